"""The default method: its policy and its parts."""

from fastdual._released import released_class

__getattr__ = released_class

"""Stationary distributions of the random surfer's chain, with bounds on their error."""

from fastdual._released import released_class

__getattr__ = released_class

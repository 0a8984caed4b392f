"""The methods of `fastdual.solve`. Pass one of these objects, or its name, as ``method=``."""

from fastdual.methods._adaptive import Adaptive
from fastdual.methods._auto import Auto
from fastdual.methods._base import Method
from fastdual.methods._fgm import FGM

__all__ = ["FGM", "Adaptive", "Auto", "Method"]

_BY_NAME: dict[str, type[Method]] = {
    "auto": Auto,
    "adaptive": Adaptive,
    "fgm": FGM,
}

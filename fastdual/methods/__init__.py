"""The methods of `solve` and `minimize`. Pass one of these objects, or its name, as ``method=``."""

from fastdual._released import publish as _publish
from fastdual.methods._adaptive import Adaptive
from fastdual.methods._auto.policy import Auto
from fastdual.methods._base import Method
from fastdual.methods._cg import CG
from fastdual.methods._coordinate import Coordinate
from fastdual.methods._ellipsoid import Ellipsoid
from fastdual.methods._fgm import FGM
from fastdual.methods._gradient import Gradient, Subgradient
from fastdual.methods._lbfgs import LBFGS
from fastdual.methods._newton import Newton
from fastdual.methods._regularized import Regularized
from fastdual.methods._restarted import Restarted
from fastdual.methods._strongly_convex import StronglyConvex
from fastdual.methods._universal import Universal

__all__ = [
    "CG",
    "FGM",
    "LBFGS",
    "Adaptive",
    "Auto",
    "Coordinate",
    "Ellipsoid",
    "Gradient",
    "Method",
    "Newton",
    "Regularized",
    "Restarted",
    "StronglyConvex",
    "Subgradient",
    "Universal",
]
_publish(globals(), __name__)

_BY_NAME: dict[str, type[Method]] = {
    "auto": Auto,
    "adaptive": Adaptive,
    "fgm": FGM,
    "universal": Universal,
    "restarted": Restarted,
    "strongly-convex": StronglyConvex,
    "regularized": Regularized,
    "ellipsoid": Ellipsoid,
    "coordinate": Coordinate,
    "cg": CG,
    "lbfgs": LBFGS,
    "newton": Newton,
}

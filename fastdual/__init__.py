"""Entropy and other strongly convex objectives under large sparse linear constraints."""

import importlib
import logging
import sys
import threading
from typing import TYPE_CHECKING, Any

from fastdual._released import publish as _publish

if TYPE_CHECKING:
    from fastdual import io, methods
    from fastdual._models.calibration.calibrate import CalibrationResult, calibrate
    from fastdual._models.least_squares import LeastSquaresResult, entropy_least_squares
    from fastdual._models.minimize.api import minimize
    from fastdual._models.minimize.driver import MinimizeResult
    from fastdual._models.pagerank.api import PageRankResult, pagerank
    from fastdual._models.solve_oracle import solve_oracle
    from fastdual._models.tables.balance import balance
    from fastdual._models.tables.gravity import Gravity, gravity
    from fastdual._models.tables.gravity_model import GravityResult
    from fastdual._models.tables.optimal_transport import TransportResult, optimal_transport
    from fastdual._models.traffic.estimate_od import estimate_od
    from fastdual._models.traffic.od_report import ODResult
    from fastdual._problem.cones import Cone
    from fastdual._problem.objectives.entropy import Entropy
    from fastdual._problem.objectives.logit import Logit
    from fastdual._problem.objectives.quadratic import Quadratic
    from fastdual._problem.objectives.separable import Separable
    from fastdual._solver.api import Solver, solve
    from fastdual._solver.result import ConvergenceWarning, Progress, Result, Status

__version__ = "0.1.0"

__all__ = [
    "CalibrationResult",
    "Cone",
    "ConvergenceWarning",
    "Entropy",
    "Gravity",
    "GravityResult",
    "LeastSquaresResult",
    "Logit",
    "MinimizeResult",
    "ODResult",
    "PageRankResult",
    "Progress",
    "Quadratic",
    "Result",
    "Separable",
    "Solver",
    "Status",
    "TransportResult",
    "balance",
    "calibrate",
    "entropy_least_squares",
    "estimate_od",
    "gravity",
    "io",
    "methods",
    "minimize",
    "optimal_transport",
    "pagerank",
    "solve",
    "solve_oracle",
]

# Names are imported at first use, so that a program loads only the parts that it calls.
_HOMES = {
    "_problem.cones": "Cone",
    "_models.minimize.api": "minimize",
    "_models.minimize.driver": "MinimizeResult",
    "_models.tables.balance": "balance",
    "_models.calibration.calibrate": "CalibrationResult calibrate",
    "_models.traffic.estimate_od": "estimate_od",
    "_models.tables.gravity": "Gravity gravity",
    "_models.tables.gravity_model": "GravityResult",
    "_models.least_squares": "LeastSquaresResult entropy_least_squares",
    "_models.traffic.od_report": "ODResult",
    "_models.tables.optimal_transport": "TransportResult optimal_transport",
    "_models.pagerank.api": "PageRankResult pagerank",
    "_models.solve_oracle": "solve_oracle",
    "_problem.objectives.entropy": "Entropy",
    "_problem.objectives.logit": "Logit",
    "_problem.objectives.quadratic": "Quadratic",
    "_problem.objectives.separable": "Separable",
    "_solver.api": "Solver solve",
    "_solver.result": "ConvergenceWarning Progress Result Status",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())


# Two threads that import overlapping modules at once can each be handed a half-run one.
_LOADING = threading.RLock()


def _load(name: str) -> Any:
    homes = [home for home, names in _HOMES.items() if name in names.split()]
    if name not in __all__:
        raise AttributeError(f"module 'fastdual' has no attribute {name!r}")
    with _LOADING:
        module = importlib.import_module(f"fastdual.{homes[0] if homes else name}")
        # A function's results need their public names too, though no one has asked for those.
        for home, names in _HOMES.items():
            if loaded := sys.modules.get(f"fastdual.{home}"):
                _publish({each: getattr(loaded, each, None) for each in names.split()}, __name__)
    globals()[name] = getattr(module, name) if homes else module
    return globals()[name]


if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

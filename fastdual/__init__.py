"""Entropy and other strongly convex objectives under large sparse linear constraints."""

import logging

from fastdual import io, methods
from fastdual._cones import Cone
from fastdual._minimize.api import minimize
from fastdual._minimize.driver import MinimizeResult
from fastdual._models.balance import balance
from fastdual._models.calibrate import CalibrationResult, calibrate
from fastdual._models.estimate_od import estimate_od
from fastdual._models.gravity import Gravity, GravityResult, gravity
from fastdual._models.least_squares import LeastSquaresResult, entropy_least_squares
from fastdual._models.od_report import ODResult
from fastdual._models.optimal_transport import TransportResult, optimal_transport
from fastdual._models.pagerank import PageRankResult, pagerank
from fastdual._models.solve_oracle import solve_oracle
from fastdual._objectives.entropy import Entropy
from fastdual._objectives.logit import Logit
from fastdual._objectives.quadratic import Quadratic
from fastdual._objectives.separable import Separable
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

logging.getLogger(__name__).addHandler(logging.NullHandler())

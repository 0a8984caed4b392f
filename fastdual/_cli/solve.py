"""Minimise entropy or a quadratic subject to A x = b, or to lower <= A x <= upper.

Files may be npz, npy, Matrix Market or text. Each V is a number or a file that holds a
vector; FILE:NAME picks a column of a table, or an array of an npz file.

example: fastdual solve A.npz b.npy --prior prior.npy -o x.npy
"""

import argparse
import contextlib
import os
import time
from typing import Any

import fastdual as fd
from fastdual._cli._flags import add_solver_flags, positive_number, solver_options, split_name
from fastdual._cli._outputs import check_outputs
from fastdual._cli._summary import conclude, matrix_size
from fastdual._problem.objectives.base import Objective
from fastdual.io._array_files import read_array, read_vector, write_vector
from fastdual.io._registry import output_format

_OBJECTIVES: dict[str, Any] = {"entropy": fd.Entropy, "quadratic": fd.Quadratic, "logit": fd.Logit}
_ONLY_FOR = {"prior": ("entropy", "logit"), "center": ("quadratic",), "total": ("entropy",)}
_ROW_VECTORS = ("b", "lower", "upper", "sigma", "warm_start")
_COLUMN_VECTORS = ("prior", "center", "cost", "weight")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("A", help="the matrix, m by n")
    parser.add_argument("b", nargs="?", help="the rows' targets, as a V")
    parser.add_argument("-o", "--output", metavar="X", help="write the solution x here")
    parser.add_argument("--dual", metavar="Y", help="write the rows' multipliers y here")
    parser.add_argument("--warm-start", metavar="Y", help="start from a file written by --dual")

    rows = parser.add_argument_group("rows")
    rows.add_argument("--lower", metavar="V", help="lower bounds on A x, in place of b")
    rows.add_argument("--upper", metavar="V", help="upper bounds on A x, in place of b")
    rows.add_argument("--sigma", metavar="V", help="where positive, the row is soft by this much")

    terms = parser.add_argument_group("objective")
    terms.add_argument(
        "--objective", choices=list(_OBJECTIVES), default="entropy", help="(default entropy)"
    )
    terms.add_argument("--prior", metavar="V", help="for entropy (default 1) and logit")
    terms.add_argument("--center", metavar="V", help="for quadratic (default 0)")
    terms.add_argument("--cost", metavar="V", help="adds cost @ x")
    terms.add_argument("--weight", metavar="V", help="multiplies each term (default 1)")
    terms.add_argument(
        "--bounds", nargs=2, metavar=("LOW", "HIGH"), help="on x; each a V, inf or -inf"
    )
    terms.add_argument(
        "--total", type=positive_number, metavar="T", help="for entropy: also require sum(x) = T"
    )
    add_solver_flags(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    outputs = {"x": args.output, "y": args.dual}
    sources = [args.A, *(getattr(args, name) for name in _ROW_VECTORS + _COLUMN_VECTORS)]
    sources += args.bounds or []
    check_outputs(outputs.values(), [split_name(text)[0] for text in sources if text is not None])
    for path in filter(None, outputs.values()):
        output_format(path, "write_array")

    A = read_array(*split_name(args.A))
    m, n = A.shape
    rows = _vectors(args, _ROW_VECTORS, m, "rows")
    objective = _objective(args, n)
    began = time.perf_counter()
    result = fd.solve(objective, A, **rows, **solver_options(args))
    seconds = time.perf_counter() - began

    for name, path in outputs.items():
        if result.success and path is not None:
            write_vector(path, getattr(result, name), name)
    return conclude(args, result, seconds, {"size": matrix_size(A)}, outputs.values())


def _check_flags(args: argparse.Namespace) -> None:
    if (args.b is None) == (args.lower is None and args.upper is None):
        raise ValueError("give either b, or one or both of --lower and --upper")
    for name, objectives in _ONLY_FOR.items():
        if getattr(args, name) is not None and args.objective not in objectives:
            raise ValueError(f"--{name} needs --objective {' or '.join(objectives)}")


def _objective(args: argparse.Namespace, n: int) -> Objective:
    terms = _vectors(args, _COLUMN_VECTORS, n, "columns")
    if args.bounds:
        terms["bounds"] = tuple(_vector("bounds", text, n, "columns") for text in args.bounds)
    if args.total is not None:
        terms["total"] = args.total
    return _OBJECTIVES[args.objective](**terms)


def _vectors(args: argparse.Namespace, names: tuple[str, ...], size: int, of: str) -> dict:
    given = ((name, getattr(args, name)) for name in names)
    return {name: _vector(name, text, size, of) for name, text in given if text is not None}


def _vector(name: str, text: str, size: int, of: str) -> Any:
    if not os.path.isfile(text):
        with contextlib.suppress(ValueError):
            return float(text)
    values = read_vector(*split_name(text))
    if len(values) != size:
        raise ValueError(f"{text}: {name} has length {len(values):,}, but A has {size:,} {of}")
    return values

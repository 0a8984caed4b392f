"""Record what a release promises: its names, parameters and flags, and pickles of its objects.

With the release first on the path: ``python -P -m tests.released.record tests/released/VERSION``.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import fastdual as fd
from fastdual._cli import build_parser
from tests.released import scalars

A, B = [[1, 1, 0], [0, 1, 2]], [8, 9]
COST = np.array([[1.0, 4.0], [3.0, 2.0]])
FILES = {
    "link.csv": "link_id,from_node_id,to_node_id,free_flow_time,capacity\n"
    "a,1,2,4,10\nb,2,3,5,20\nc,3,1,6,30\n",
    "counts.csv": "from_node_id,to_node_id,count\n1,2,7\n2,3,9\n",
    "flows.csv": "from_node_id,to_node_id,flow,cost\n1,2,7,4\n2,3,9,5\n3,1,1,6\n",
    "trips.csv": "origin,destination,trips\n1,2,5\n2,3,6\n3,1,7\n",
    "totals.csv": "zone,productions,attractions\n1,5,7\n2,6,5\n3,7,6\n",
}


def objectives():
    used = fd.Entropy([1, 3, 2], cost=[0, 1, 0.5], weight=2)
    fd.solve(used, A, B)  # which fills what it keeps for later
    return {
        "entropy": used,
        "bounded entropy": fd.Entropy([1, 3, 2], bounds=(0, 6), total=10.5),
        "quadratic": fd.Quadratic([1, 3, 2], cost=1, weight=[1, 2, 3], bounds=(0, None)),
        "logit": fd.Logit([1, 3, 2], bounds=(0, 9)),
        "separable": fd.Separable(scalars.value, scalars.derivative, strong_convexity=1),
    }


def methods():
    kinds = [getattr(fd.methods, name) for name in fd.methods.__all__ if name != "Method"]
    return {kind.__name__: kind(eps=1e-3, eps_tilde=1e-3) for kind in kinds}


def results():
    seen = []
    fd.solve(fd.Entropy(), A, B, callback=seen.append)
    with warnings.catch_warnings(action="ignore"):
        infeasible = fd.solve(fd.Entropy(), [[1, 1], [1, 1]], [1, 2])
    return {
        "solve": fd.solve(fd.Entropy([1, 3, 2]), A, B),
        "infeasible": infeasible,
        "progress": dataclasses.replace(seen[-1]),
        "balance": fd.balance(COST, [[3, 7], [4, 6]]),
        "gravity": fd.gravity(COST, [3, 7], [4, 6], beta=0.5),
        "estimate_od": fd.estimate_od(COST, [[0, 1, 1, 0]], [9]),
        "transport": fd.optimal_transport([0.3, 0.7], [0.4, 0.6], COST, 0.5),
        "calibrate": fd.calibrate({"sex": ["f", "m", "f"]}, {"sex": {"f": 6, "m": 4}}, [1, 2, 3]),
        "pagerank": fd.pagerank([[0, 1, 1], [1, 0, 0], [0, 1, 0]]),
        "least squares": fd.entropy_least_squares(A, [0.5, 1.0], mu=0.1),
        "minimize": fd.minimize(lambda x: ((x - 1) @ (x - 1), 2 * (x - 1)), [0, 3], jac=True),
        "cone": fd.Cone([0, 1], 0.5),
        "status": fd.Status.STALLED,
        "warning": fd.ConvergenceWarning("stalled"),
    }


def files():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        network = fd.io.read_network("link.csv")
        return {
            "network": network,
            "counts": fd.io.read_counts("counts.csv", network),
            "flows": fd.io.read_flows("flows.csv", network),
            "matrix": fd.io.read_matrix("trips.csv"),
            "zone totals": fd.io.read_zone_totals("totals.csv"),
        }


def traffic(network, matrix, counts):
    loaded = fd.assign(network, matrix)
    adjusted = fd.adjust_od(network, matrix, counts)
    routes = loaded.routes
    choice = routes.links, routes.pair, routes.trips()
    return {
        "assignment": loaded,
        "routes": routes,
        "adjust_od": adjusted,
        "count fit": adjusted.fit,
        "route flows": fd.route_flows(*choice, loaded.flow),
        "logit equilibrium": fd.logit_equilibrium(network, *choice, 0.5),
    }


def objects():
    read = files()
    modelled = traffic(read["network"], read["matrix"], read["counts"])
    return objectives() | methods() | results() | read | modelled


def plain(value):
    """The public content of a value, as JSON holds it."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: plain(getattr(value, name)) for name in names if name[0] != "_"}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)


def parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is p.empty] for p in listed if p.name[0] != "_"]


def modules():
    return [fd, *filter(inspect.ismodule, (getattr(fd, name) for name in fd.__all__))]


def names():
    """Each public name, with its parameters: their names, kinds, and whether they are required."""
    found = {}
    for module in modules():
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(value)
            if inspect.isclass(value):
                fields = getattr(value, "__dataclass_fields__", ())
                for member in {*dir(value), *fields} - {*dir(str), *dir(Warning)}:
                    if member[0] != "_":
                        path = f"{module.__name__}.{name}.{member}"
                        found[path] = parameters(getattr(value, member, None))
    return found


def flags():
    """Each command's flags with their choices, and the number of its positional arguments."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: list(action.choices or ())
            for place, action in enumerate(
                sorted(parser._actions, key=lambda a: bool(a.option_strings))
            )
            for flag in action.option_strings or [f"positional {place}"]
        }
        for command, parser in commands.choices.items()
    }


def private_paths(pickled):
    """The modules of ours that a pickle names and the reference does not."""
    found = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("fastdual") and "._" in module:
                found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listing(io.BytesIO(pickled)).load()
    return found


if __name__ == "__main__":
    folder, stored = Path(sys.argv[1]), objects()
    folder.mkdir(exist_ok=True)
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored))
    for file, content in {"objects": plain(stored), "names": names(), "flags": flags()}.items():
        lines = (f"{json.dumps(key)}: {json.dumps(content[key])}" for key in sorted(content))
        (folder / f"{file}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

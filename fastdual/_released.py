"""The private paths by which pickles of version 0.1.0 name their classes.

A module below that no longer exists is made up when it is imported. One whose path is now a
package's sets ``__getattr__ = released_class``.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MODULES = {
    "": "_cones _minimize _objectives",
    "_minimize": "driver",
    "_models": "calibrate gravity_model least_squares od_report optimal_transport pagerank",
    "_objectives": "entropy logit quadratic separable",
    "_solver": "result",
    "io": "_link_data _matrix _network _paths _zone_totals",
    "methods": "_adaptive _auto _cg _coordinate _ellipsoid _fgm _gradient _lbfgs _newton "
    "_regularized _restarted _strongly_convex _universal",
}


def released_class(name: str) -> Any:
    if name == "Topology":  # The one private class: a part of a Network.
        return importlib.import_module("fastdual._network.paths").Topology
    if name[:1].isupper():
        for home in map(importlib.import_module, ("fastdual", "fastdual.methods", "fastdual.io")):
            if name in home.__all__:
                return getattr(home, name)
    raise AttributeError(name)


class _OldPaths:
    """The last of Python's finders, so that it is asked only for what does not exist."""

    def find_spec(self, path: str, *_where: Any) -> ModuleSpec | None:
        folder, _, name = path.removeprefix("fastdual.").rpartition(".")
        if path.startswith("fastdual.") and name in _MODULES.get(folder, "").split():
            return ModuleSpec(path, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = released_class


def publish(namespace: dict[str, Any], package: str) -> list[str]:
    """The public names. Their classes are from now on pickled, and shown, as the package's own."""
    names = sorted(name for name in namespace if name[0] != "_")
    for value in map(namespace.get, names):
        if isinstance(value, type) and value.__module__.startswith("fastdual."):
            value.__module__ = package
    return names


sys.meta_path.append(_OldPaths())

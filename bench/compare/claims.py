"""The paper's claims against measurements: the tables and plots of docs/claims.md."""

import importlib
import pkgutil

import bench.claims
from bench.report import print_machine


def main(quick: bool, only: str = ""):
    """`only` is a comma-separated list of the modules in bench/claims."""
    found = pkgutil.iter_modules(bench.claims.__path__)
    sections = [module.name for module in found if not module.name.startswith("_")]
    chosen = only.split(",") if only else sections
    if not set(chosen) <= set(sections):
        raise SystemExit(f"the sections are {', '.join(sections)}")
    print_machine()
    for name in chosen:
        importlib.import_module(f"bench.claims.{name}").main(quick)

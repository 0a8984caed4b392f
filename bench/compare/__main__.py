"""Run one comparison, or all of them."""

import argparse
import ast
import importlib
import inspect
import subprocess
import sys
import time
from pathlib import Path

from bench.data import MissingData


def comparisons():
    """Names and summaries, found without importing any peer."""
    paths = sorted(Path(__file__).parent.glob("[!_]*.py"))
    texts = {path.stem: ast.get_docstring(ast.parse(path.read_bytes())) or "" for path in paths}
    return {name: text.partition("\n")[0] for name, text in texts.items()}


def run_one(name, argv):
    module = importlib.import_module(f"bench.compare.{name}")
    parser = argparse.ArgumentParser(
        prog=f"python -m bench.compare {name}",
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    for option in inspect.signature(module.main).parameters.values():
        if type(option.default) in (int, float, str):
            flag, default = "--" + option.name.replace("_", "-"), option.default
            parser.add_argument(flag, type=type(default), default=default, help="(%(default)r)")
    try:
        module.main(**vars(parser.parse_args(argv)))
    except MissingData as error:
        sys.exit(f"{name}: {error}")


def run_all(argv):
    """A process each, so that no peer's threads or memory disturb the next comparison."""
    failed = []
    for name in comparisons():
        print(f"\n## {name}\n", flush=True)
        began = time.perf_counter()
        if subprocess.call([sys.executable, "-m", "bench.compare", name, *argv]):
            failed.append(name)
        print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


def main():
    known = {**comparisons(), "all": "Each of the above in turn."}
    parser = argparse.ArgumentParser(
        prog="python -m bench.compare",
        epilog="\n".join(f"  {name:<14}{text}" for name, text in known.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=known, metavar="NAME")
    parser.add_argument("flags", nargs=argparse.REMAINDER, help="--quick, and see NAME --help")
    args = parser.parse_args(sys.argv[1:] or ["--help"])
    if args.name == "all":
        run_all(args.flags)
    else:
        run_one(args.name, args.flags)


if __name__ == "__main__":
    main()

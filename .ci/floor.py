"""Print, as pip's constraints, the oldest versions that pyproject.toml allows its users."""

import re
import tomllib
from pathlib import Path

DEVELOPMENT = {"test", "bench", "docs"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [
    needs for name, needs in project["optional-dependencies"].items() if name not in DEVELOPMENT
]
for need in sorted({*project["dependencies"]}.union(*extras)):
    floor = re.match(r"([\w.-]+)>=([\w.]+)", need)
    if not floor:
        raise SystemExit(f"{need} has no lower bound")
    print(f"{floor[1]}=={floor[2]}")

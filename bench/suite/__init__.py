"""The asv suite. Each case makes its own problem, and compiles in `setup`."""

import sys
from pathlib import Path

# asv imports this folder alone. The checkout goes last, so that `bench` is found there while
# `fastdual` is still the installed commit that asv is measuring.
sys.path.append(str(Path(__file__).resolve().parents[2]))

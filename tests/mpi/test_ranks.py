import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_match_one_process(ranks):
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    mpiexec = beside_python or shutil.which("mpiexec")
    if not mpiexec:
        pytest.skip("mpiexec is not installed")
    # `-m mpi4py` ends every rank when one raises.
    script = Path(__file__).with_name("ranks.py")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", script]
    # MPICH's ranks spin while they wait, which starves the others where ranks outnumber cores.
    yielding = {**os.environ, "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=yielding)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "all passed" in done.stdout

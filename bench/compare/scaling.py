"""Set-up time, pass time and memory, from 2e7 to 2e8 nonzeros. It needs about 8 GB.

The matrices are copies of a problem side by side, so the columns grow and the rows do not.
"""

import numpy as np
import scipy.sparse as sp

from bench import problems
from bench.processes import isolated, resident
from bench.report import duration, print_machine, print_table, ratio, rounded
from bench.timing import best_time, timed


def widened(problem, copies):
    """Built a row at a time, so that the peak of memory so far is the matrix itself."""
    (m, n), A = problem.A.shape, problem.A
    indices, data = np.empty(copies * A.nnz, np.int32), np.empty(copies * A.nnz)
    starts, shifts = copies * A.indptr, n * np.arange(copies)[:, None]
    for i in range(m):
        old, new = slice(*A.indptr[i : i + 2]), slice(*starts[i : i + 2])
        indices[new].reshape(copies, -1)[:] = A.indices[old] + shifts
        data[new].reshape(copies, -1)[:] = A.data[old]
    wide = sp.csr_array((data, indices, starts), shape=(m, copies * n))
    return problems.Problem(wide, copies * problem.b, np.tile(problem.prior, copies))


def measure(name, copies):
    """Nonzeros, seconds of set-up and of a pass, and peak bytes beyond the inputs."""
    base = problems.load(name)
    y = np.random.default_rng(0).normal(0, 0.01, len(base.b))
    product = base.b - base.solver().dual(y)[1]
    problem = widened(base, copies)
    before = resident()
    set_up, solver = timed(problem.solver)
    one_pass, (_, gradient) = best_time(lambda: solver.dual(y), repeat=30)
    memory = resident("VmHWM") - before
    np.testing.assert_allclose(problem.b - gradient, copies * product, rtol=1e-9)
    solver = None
    again = min(timed(problem.solver)[0] for _ in range(2))
    return problem.A.nnz, min(set_up, again), one_pass, memory


def main(quick, nonzeros=2e7):
    print_machine()
    rows = []
    for name in problems.SMALL[:1] if quick else ("city", "random"):
        problem = problems.load(name)
        problem.solve()
        copies = max(1, round((1e6 if quick else nonzeros) / problem.A.nnz))
        small, large = (isolated(measure, name, k) for k in (copies, 10 * copies))
        for size, set_up, one_pass, memory in (small, large):
            cells = duration(set_up), duration(one_pass), f"{rounded(memory / 2**20)} MiB"
            rows.append([name, f"{size:,}", *cells])
        rows.append([f"{name}, growth", *(ratio(b / a) for a, b in zip(small, large, strict=True))])
    print_table(["Copies of", "Nonzeros", "Set-up", "One pass", "Memory beyond the inputs"], rows)

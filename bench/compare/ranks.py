"""Two MPI ranks of one thread against one process of two, and the cost of their allreduce."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import fastdual as fd
from bench import problems
from bench.accuracy import require_solved
from bench.data import ROOT
from bench.report import duration, print_machine, print_table
from bench.timing import best_time, timed

REPEATS = 3


def on_each_rank(name):
    """Prints the seconds of a solve, of a pass, and of an allreduce of one and of a million."""
    from mpi4py import MPI

    comm, problem = MPI.COMM_WORLD, problems.load(name)
    mine = np.array_split(np.arange(len(problem.prior)), comm.size)[comm.rank]
    A, prior = problem.A[:, mine[0] : mine[-1] + 1], problem.prior[mine]

    def slowest(job, repeats):
        runs = [(comm.Barrier(), *timed(job)) for _ in range(repeats)]
        return min(comm.allreduce(run[1], MPI.MAX) for run in runs), runs[-1][2]

    solve, result = slowest(lambda: fd.solve(fd.Entropy(prior), A, problem.b, comm=comm), REPEATS)
    solver = fd.Solver(fd.Entropy(prior), A, problem.b, comm=comm)
    times = [solve, slowest(lambda: solver.dual(result.y), 20)[0]]
    for buffer in np.zeros(1), np.zeros(10**6):
        times.append(slowest(lambda buffer=buffer: comm.Allreduce(MPI.IN_PLACE, buffer), 20)[0])
    x = comm.gather(result.x)
    if comm.rank == 0:
        require_solved(problem, fd.Result(**{**vars(result), "x": np.concatenate(x)}))
        print(*times)


def main(quick: bool):
    name = problems.chosen("", quick, ["regional"])[0]
    problem = problems.load(name)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if not mpiexec:
        print("mpiexec is not installed.")
        return
    command = [mpiexec, "-n", "2", sys.executable, "-m", "mpi4py", "-m", __name__, name]
    solve, one_pass, latency, million = map(
        float, subprocess.check_output(command, cwd=ROOT).split()
    )
    alone, result = best_time(lambda: problem.solve(threads=2), REPEATS, 60)
    solver = problem.solver(threads=2)
    pairs = {
        "Solve": (alone, solve),
        "Pass": (best_time(lambda: solver.dual(result.y), 20)[0], one_pass),
    }
    print_machine("mpi4py")
    print_table(
        [name, "One process, two threads", "Two ranks", "Ranks / threads"],
        [(row, duration(a), duration(b), f"{b / a:.2f}x") for row, (a, b) in pairs.items()],
    )
    print(f"Allreduce of one number: {duration(latency)}; of a million: {duration(million)}")


if __name__ == "__main__":
    on_each_rank(sys.argv[1])

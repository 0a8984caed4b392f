"""One pass against what the machine allows, and the vector instructions in its code.

The memory limit is the bytes that a pass reads, at the speed of a plain read of as many bytes.
The core limit is its indexed loads, indexed updates and exponentials, each at the speed of a loop
that does nothing else within the first-level cache. The share is the larger limit over our time.
"""

import re

import numba
import numpy as np

from bench import probes, problems
from bench.report import duration, print_machine, print_table, rounded
from bench.timing import best_times
from fastdual._kernels import closed_forms, compiler, forest, response, sweep


def demands(oracle):
    """The bytes read in a pass, and its indexed loads, which are as many as its updates."""
    layout = oracle.packed.layout
    arrays = [part for part in layout if isinstance(part, np.ndarray)]
    # Some layouts hold two views of one array.
    stored = sum({part.ctypes.data: part.nbytes for part in arrays}.values())
    # A node of a tree meets its row and its parent; an entry of a slice, only its row.
    tree = isinstance(layout, forest.Forest)
    accesses = 2 * (len(layout.rows) + layout.columns) if tree else len(layout.rows)
    return stored + oracle._program.table.nbytes, accesses


def limit_row(name, rates, threads, budget):
    problem = problems.load(name)
    solver, y = problem.solver(), problem.solve().y
    (seconds,) = best_times([lambda: solver.dual(y)], budget)
    size, accesses = demands(solver._sparse)
    speed, nonzeros = probes.bandwidth(size, threads), problem.A.nnz
    memory = size / speed
    core = accesses / rates[0] + accesses / rates[1] + len(problem.prior) / rates[2]
    return [
        name,
        rounded(size / nonzeros, 2),
        f"{rounded(speed / 1e9, 2)} GB/s",
        duration(memory),
        f"{rounded(2 * accesses / nonzeros, 2)}, {rounded(accesses / nonzeros, 2)}",
        duration(core),
        duration(seconds),
        f"{max(memory, core) / seconds:.0%}",
    ]


def arithmetic(assembly):
    """The counts of vector and scalar floating-point instructions, and the widest vector."""
    names = r"^\s*v?(?:f\w*m(?:add|sub)\d*|add|sub|mul|div|max|min)"
    vector = re.findall(rf"{names}pd\s.*%([xyz])mm|^\s*f\w+(?:\.2d|\s+v\d+\.2d)", assembly, re.M)
    scalar = re.findall(rf"{names}sd\s|^\s*f(?:add|sub|mul|div|madd)\s+d\d", assembly, re.M)
    bits = max(({"y": 256, "z": 512}.get(register, 128) for register in vector), default=0)
    return len(vector), len(scalar), f"{bits} bits" if bits else "none"


def code_rows(quick):
    """Compiled afresh, as numba keeps no assembly in its cache."""
    for name in ("entropy",) if quick else ("entropy", "bounded_entropy", "quadratic", "logit"):
        source = getattr(closed_forms, name)()._pyfunc
        compiled = compiler.callback(source, response.SIGNATURE, cache=False)
        yield [f"x(y), {name.replace('_', ' ')}", *arithmetic(compiled._library.get_asm_str())]
    for name in () if quick else problems.SMALL:
        oracle = problems.load(name).solver()._sparse
        task = sweep.Task(sweep.RESPONSE, response.PRIMAL, 0, False, 0.0)
        kernel = numba.njit(**compiler.OPTIONS)(sweep.sweep_lane.py_func)
        kernel(0, oracle.packed.layout, oracle.packed.space, oracle._program, task)
        (assembly,) = kernel.inspect_asm().values()
        yield [f"the rest of a pass, {name}", *arithmetic(assembly)]


def main(quick, names=""):
    print_machine()
    threads = numba.get_num_threads()
    rates = probes.throughputs(threads)
    loads, updates, exponentials = (rounded(rate / 1e9, 2) for rate in rates)
    print(f"Per nanosecond on {threads} threads: {loads} indexed loads, {updates} indexed updates,")
    print(f"or {exponentials} exponentials.\n")
    budget = 0.05 if quick else 1.5
    rows = [limit_row(name, rates, threads, budget) for name in problems.chosen(names, quick)]
    header = ["Problem", "Bytes a nonzero", "Bandwidth", "Memory limit"]
    print_table([*header, "Loads, stores a nonzero", "Core limit", "One pass", "Share"], rows)
    header = ["Code", "Vector instructions", "Scalar instructions", "Widest vector"]
    print_table(header, code_rows(quick))

"""Time, passes and peak memory on each family of `bench.families`, at a fifth of its size."""

import functools

from bench.data import QUICK
from bench.families import FAMILIES, make
from bench.processes import peak_memory


@functools.cache
def _solved(name):
    instance = make(name, 0.02 if QUICK else 0.2)
    result = instance.solve()
    instance.require_solved(result)
    return instance, result


class Families:
    params = (["table-4"] if QUICK else list(FAMILIES),)
    param_names = ("family",)
    repeat = (3, 10, 3.0)

    def setup(self, name):
        self.instance, self.result = _solved(name)

    def time_solve(self, name):
        self.instance.solve()

    def track_passes(self, name):
        return self.result.nfev

    def track_peak_memory(self, name):
        return peak_memory(self.instance.solve)[0]

    track_passes.unit = "passes"
    track_peak_memory.unit = "bytes"

"""What a new process pays before its first answer."""

from bench.processes import SMALL_SOLVE, first_and_next, import_time


class Startup:
    """Each figure is the least of three, as a process gives only one sample."""

    unit = "seconds"

    def setup_cache(self):
        return list(map(min, *(first_and_next(SMALL_SOLVE) for _ in range(3))))

    def track_import(self, times):
        return min(import_time() for _ in range(3))

    def track_first_process_with_compiling(self, times):
        return times[0]

    def track_next_process(self, times):
        return times[1]

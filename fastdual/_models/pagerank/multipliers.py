"""The y of ``A.T @ y = -x`` below damping 1, by sweeps against the links.

The gap is second order in that equation's error, so half the digits do, both of y and of x. The
sweeps can therefore begin, on another thread, while x is still gaining the other half.
"""

import threading

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.pagerank.chain import Chain

_MOST_SWEEPS = 1000
_THREAD_ENTRIES = 20_000


class Multipliers:
    """The result is the same with or without the thread."""

    def __init__(self, chain: Chain, tol: float, threads: int) -> None:
        self._chain, self._tol = chain, tol
        self._threaded = threads > 1 and chain.entries > _THREAD_ENTRIES
        self._worker: threading.Thread | None = None
        self._early: Floats | None = None  # the x that the sweeps began with
        self._y, self._miss = np.zeros(chain.n), np.zeros(chain.n)
        self._passes, self._closed = 0, False

    def begin(self, x: Floats, norm: float) -> None:
        """Start from x, whose rows have that 1-norm, if it is the first that is good enough."""
        if self._early is None and self._chain.error(norm) <= 0.5 * self._tol**0.5:
            self._early = x / x.sum()
            if self._threaded:
                self._worker = threading.Thread(target=self._sweep, args=[self._early], daemon=True)
                self._worker.start()

    def close(self) -> None:
        self._closed = True

    def finish(self, x: Floats) -> tuple[Floats, float]:
        """y, and ``norm(x + A.T @ y)**2``."""
        used = x if self._early is None else self._early
        if self._worker:
            self._worker.join()
        if not self._passes:
            self._sweep(used)
        miss = self._miss + (x - used)
        if used is not x and miss @ miss > 0.9 * self._tol * (x @ x):
            self._sweep(x)
            used, miss = x, self._miss
        self._chain.count(self._passes)
        return np.append(self._y, -(used @ used)), float(miss @ miss)

    def _sweep(self, x: Floats) -> None:
        squares = float(x @ x)
        wanted, before = x - squares, squares
        for _ in range(_MOST_SWEEPS):
            self._chain.pull(wanted, self._y, self._miss, move=True)
            now, self._passes = float(self._miss @ self._miss), self._passes + 1
            if self._closed:
                return
            # `now` is from before the sweep, and is expected to have fallen as it last did.
            if now * min(1.0, now / (before or 1.0)) <= 0.4 * self._tol * squares:
                break
            before = now
        self._chain.pull(wanted, self._y, self._miss, move=False)
        self._passes += 1

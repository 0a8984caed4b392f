"""The callback and the progress bar."""

import math
from typing import Any

import numpy as np

from fastdual._oracles.base import Oracle
from fastdual._solver.options import Options
from fastdual._solver.result import Progress
from fastdual._solver.stopping import Figures
from fastdual.methods._base import Step


class Reporter:
    def __init__(self, oracle: Oracle, options: Options) -> None:
        self._oracle, self._options = oracle, options
        self._host_errors = np.geterr()
        self._bar: Any = None
        if options.progress and oracle.team.rank == 0:
            from tqdm.auto import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=100, bar_format=layout, leave=False, miniters=0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def report(self, nit: int, passes: int, elapsed: float, step: Step, figures: Figures) -> bool:
        """Whether the callback asks to stop."""
        if self._bar is not None:
            # The bar counts digits of accuracy.
            error = min(max(figures.residual, figures.stationarity, 1e-300), 1.0)
            done = min(100.0, 100 * math.log(error) / math.log(min(self._options.tol, 0.5)))
            self._bar.set_postfix_str(f"residual {figures.residual:.1e}, {passes} passes", False)
            self._bar.update(max(0, int(done) - self._bar.n))
        if self._options.callback is None or nit == 0:
            return False

        def recover() -> Any:
            with np.errstate(all="ignore"):
                return step.average.x() if step.average else self._oracle.recover(step.point.y).x

        progress = Progress(
            nit=nit,
            nfev=passes,
            elapsed=elapsed,
            y=self._oracle.multipliers(step.average.y if step.average else step.point.y),
            fun=figures.fun,
            gap=figures.gap,
            residual=figures.residual,
            _recover=recover if self._oracle.team.size == 1 else None,
        )
        try:
            with np.errstate(**self._host_errors):
                reply = self._options.callback(progress)
        except StopIteration:
            return True
        finally:
            object.__setattr__(progress, "_recover", None)
        return isinstance(reply, bool | np.bool_) and bool(reply)

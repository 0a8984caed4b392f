"""What a method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from fastdual._arrays import Floats, number
from fastdual._oracles.base import Oracle, Point
from fastdual._problem.rows import Rows


class Context(NamedTuple):
    oracle: Oracle
    rows: Rows
    start: Point  # its value is not finite if x(y) overflows there
    tol: float
    memory: dict[str, Any]  # kept from one solve of a `Solver` to the next
    batch: Callable[[], int] = lambda: 1  # the most iterations that the next step may stand for

    def value(self, point: Point) -> float:
        """F, less the oracle's `offset`."""
        return point.value + self.rows.value(point.y)


class Average(NamedTuple):
    """An x that is not x(y), and the multipliers that certify it."""

    product: Floats  # A x
    x: Callable[[], Floats]
    y: Floats


class Step(NamedTuple):
    """One iteration. Its answer is `average`, or else the point's y and x(y)."""

    point: Point
    average: Average | None = None
    exact: bool = True  # false on a related problem, whose points are no answers
    iterations: int = 1  # since the last step
    committed: bool = False  # part of a run whose worth shows only at its end


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The options that all methods share.

    Parameters
    ----------
    eps, eps_tilde : float, optional
        Together, they replace `tol` by the paper's absolute rule: the 2-norm of the violations is
        at most `eps_tilde`, and the objective's excess at most `eps`. That excess is the duality
        gap for an averaged x, and ``norm(y) * norm(grad F(y))`` for x(y).
    """

    eps: float | None = None
    eps_tilde: float | None = None
    _slow: ClassVar[bool] = False  # whether a long plateau is usual, and no sign of infeasibility
    _positive: ClassVar[tuple[str, ...]] = ()  # the options that are positive numbers, if given

    def __post_init__(self) -> None:
        if (self.eps is None) != (self.eps_tilde is None):
            raise ValueError("the paper's stopping rule needs both eps and eps_tilde")
        for name in "eps", "eps_tilde", *self._positive:
            if getattr(self, name) is not None:
                number(name, getattr(self, name))

    def __call__(self, fun: Callable[..., Any], x0: Any, **options: Any) -> Any:
        """Run as the ``method=`` of `scipy.optimize.minimize`."""
        # SciPy calls the method object itself, so this one call goes up the layers.
        import fastdual

        return fastdual.minimize(fun, x0, method=self, **options)._for_scipy()

    def _check(self, context: Context) -> None:
        """Raise a ValueError that names a method that can take the problem, if this one cannot."""
        return

    @abstractmethod
    def _steps(self, context: Context) -> Iterator[Step]:
        """The iterations. The driver decides when to stop; ending earlier means a stall."""

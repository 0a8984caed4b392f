"""`Auto` buys a factor of the Hessian when it pays, so a fixed price gives a classical method."""

import math
from collections.abc import Iterator
from typing import Any, cast

from fastdual._arrays import Floats
from fastdual._oracles.base import Oracle, Point
from fastdual.methods._auto.policy import Auto
from fastdual.methods._base import Context, Step


class _Priced:
    """The same oracle, with another price for any factor that fits in memory."""

    def __init__(self, oracle: Oracle, price: float) -> None:
        self._oracle, self._price = oracle, price

    def __getattr__(self, name: str) -> Any:
        return getattr(self._oracle, name)

    def with_total_as_row(self, y: Floats) -> Any:
        exposed = self._oracle.with_total_as_row(y)
        return exposed and (_Priced(exposed[0], self._price), *exposed[1:])

    def newton_steps(self, *arguments: Any) -> Iterator[Point]:
        return iter(())

    def columns(self) -> None:
        """Without them, `Auto` makes no interior-point run."""
        return None

    def factor_work(self, rows: int, spent: float) -> float:
        return self._price if self._price == math.inf or fits(self._oracle, rows) else math.inf


def fits(oracle: Oracle, rows: int) -> bool:
    return oracle.factor_work(rows, math.inf) < math.inf


def descend_at_price(context: Context, price: float) -> Iterator[Step]:
    oracle = cast(Oracle, _Priced(context.oracle, price))
    memory = context.memory.setdefault(f"price {price}", {})
    return Auto()._steps(context._replace(oracle=oracle, memory=memory))

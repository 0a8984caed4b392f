"""What a transport problem asks of the sums on one side of its table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._problem.rows import Rows


@dataclass(frozen=True, eq=False)
class Marginal:
    """Each sum is exact, or has one of two penalties. With `capped` it may also fall short."""

    totals: Floats
    variance: Floats  # where positive, a miss of d costs ``d**2 / (2 * variance)``
    strength: Floats  # where finite, a sum costs that many times its relative entropy
    capped: bool = False

    @cached_property
    def divergent(self) -> Flags:
        return self.strength < np.inf

    @cached_property
    def open(self) -> Flags:
        """The other lines carry exactly 0."""
        return (self.totals > 0) | (self.variance > 0)

    @cached_property
    def unlimited(self) -> Flags:
        return self.open & (self.divergent | (self.variance > 0))

    @cached_property
    def rows(self) -> Rows:
        """A divergence is a variable of its own, which its row sets equal to the sum."""
        upper = np.where(self.divergent, 0.0, self.totals)
        lower = np.full(len(upper), -np.inf) if self.capped else upper
        return Rows(lower, upper, self.variance).without(self.strength == 0)

    def wanted(self, y: Floats | float) -> Floats:
        """The sums that are optimal at the multipliers y."""
        used = self.divergent & (self.strength > 0) & self.open
        return np.where(
            used, self.totals * np.exp(y / self.strength), self.totals + self.variance * y
        )

    def divergence(self, y: Floats) -> tuple[Floats, float]:
        """Those variables at the multipliers y, and their part of the dual."""
        used = self.divergent & (self.strength > 0) & self.open
        variables, strength = np.zeros(len(y)), self.strength[used]
        variables[used] = self.totals[used] * np.exp(y[used] / strength)
        return variables, float((strength * self.totals[used]) @ np.expm1(y[used] / strength))

    def dual(self, y: Floats) -> float:
        """The whole of this side's part of the dual."""
        y_hard = np.where(self.divergent, 0.0, y)
        return float((self.totals + 0.5 * self.variance * y_hard) @ y_hard) + self.divergence(y)[1]

    def response(self, logs: Floats, weight: float) -> tuple[Floats, Floats, Floats]:
        """For entropy, given the logarithms of the sums at multipliers of 0.

        Returns the sums, the multipliers, and the slope of the sums' logarithms in `logs`.
        """
        own, give = np.log(self.totals), self.variance * weight
        yields = weight / (self.strength + weight)
        steps = np.where(yields < 1, (logs - own) / (1 + weight / self.strength), 0.0)
        sums = np.where(self.divergent, np.exp(yields * logs + (1 - yields) * own), self.totals)
        if (soft := give > 1e-18 * self.totals).any():
            from scipy.special import wrightomega

            # The root of ``exp(logs - step) = totals + give * step``.
            give, least = give[soft], self.totals[soft] / give[soft]
            ratios = wrightomega(logs[soft] + least - np.log(give))
            sums[soft], yields[soft] = give * ratios, 1 / (1 + ratios)
            steps[soft] = np.where(ratios > 1, logs[soft] - np.log(give * ratios), ratios - least)
        if self.capped:
            short = steps < 0
            sums[short], steps[short], yields[short] = np.exp(logs[short]), 0.0, 1.0
        return np.where(self.open, sums, 0.0), weight * np.where(self.open, steps, 0.0), yields

    def shift(self, logs: Floats, mass: float) -> float:
        """What must come off `logs` for the sums, capped at their totals, to add up to `mass`.

        That sum is the least of those in which the k fullest lines are at their caps.
        """
        logs, totals = logs[self.open], self.totals[self.open]
        order = np.argsort(np.log(totals) - logs)
        left = mass - np.append(0.0, np.cumsum(totals[order[:-1]]))
        shifts = np.logaddexp.accumulate(logs[order[::-1]])[::-1] - np.log(left)
        return float(shifts.min(where=np.isfinite(shifts), initial=np.inf))

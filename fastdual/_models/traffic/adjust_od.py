"""Adjust a trip table so that its own equilibrium fits the counts."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, Integers, flag, number, warn
from fastdual._kernels.threads import one_blas_thread
from fastdual._models.tables.variables import table_variables
from fastdual._models.traffic.assign import warn_of_pathless, zone_table
from fastdual._models.traffic.given_counts import checked_counts
from fastdual._models.traffic.loading import Host, Loader
from fastdual._models.traffic.od_report import ODResult, RowNames
from fastdual._models.traffic.prior_scale import swelling
from fastdual._models.traffic.rounds import Adjustment
from fastdual._network.counts import CountFit, Counts
from fastdual._network.equilibrium import Assignment
from fastdual._network.network import Network
from fastdual._network.selection import selection, stacked
from fastdual._problem.labels import Axis
from fastdual._solver.api import thread_count
from fastdual._solver.monitor import Monitor
from fastdual._solver.options import Callback, Options
from fastdual._solver.result import Status, warn_unless_solved

# A day's count errs by about a tenth. A summed miss above this share has some other cause.
_LARGE_MISS = 0.15
_MANY_LIMITED = 0.05  # of the trips


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustResult(ODResult):
    """An `ODResult` of `adjust_od`. Every flow is at the equilibrium of its own table.

    `residual` is how far one more estimate would move the counted flows, as a share of their sum.
    `fun`, `gap` and `y` are those of that estimate. `nit` counts rounds. Success says that the
    rounds have settled; `geh` and `held_out` say how good the table is.

    Attributes
    ----------
    prior : ndarray
        The prior, in the order of `x`.
    sigma : ndarray
        The standard error of each count that was used, as given or as judged.
    limited : ndarray of bool
        The cells that the counts would move beyond `max_change`.
    fit, held_out : CountFit
        The counts that were used, and those that were held out (None if there are none).
    link_flow, prior_link_flow : ndarray or None
        On every link. None if a host gave only the counted flows.
    assignment : Assignment or None
        The equilibrium of `x`, unless a host assigned it.
    """

    prior: Floats = field(repr=False)
    sigma: Floats
    limited: Any = field(repr=False)
    fit: CountFit = field(repr=False)
    held_out: CountFit | None = field(repr=False)
    link_flow: Floats | None = field(repr=False)
    prior_link_flow: Floats | None = field(repr=False)
    assignment: Assignment | None = field(repr=False)

    def facts(self) -> dict[str, str]:
        """What was found about the prior and the counts, in words."""
        share = self.sigma.sum() / (self.fit.counts.compared_with(self.flow).sum() or np.inf)
        held = self.x[self.limited].sum() / (self.x.sum() or np.inf)
        facts = {
            "scale": f"the prior times {self.scale:.4g}",
            "count error": f"a standard error of about {share:.1%}",
            "at the limit": f"{self.limited.sum():,} of the cells, with {held:.1%} of the trips",
        }
        if self.assignment is not None and (pathless := self.assignment.unassigned.sum()):
            facts["no path"] = f"{pathless:,.6g} trips, which are in the table but on no link"
        return facts

    def largest_changes(self, most: int = 20) -> tuple[Integers, Integers]:
        """Origins and destinations of the cells furthest, in trips, from the scaled prior."""
        change = np.abs(self.x - self.scale * self.prior).ravel()
        order = np.argsort(-change, kind="stable")[: min(most, np.count_nonzero(change))]
        return np.divmod(order, len(self.x))


def adjust_od(
    network: Network,
    prior: Any,
    counts: ArrayLike | Counts,
    *,
    links: Any = None,
    sigma: ArrayLike | None = None,
    assign: Host | None = None,
    hold_out: Any = None,
    scale: bool = True,
    max_change: float = 4.0,
    bounds: tuple[Any, Any] | None = None,
    gap: float = 1e-8,
    tol: float = 0.02,
    max_iter: int | None = 50,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> AdjustResult:
    """The table near `prior` whose user equilibrium fits the counts.

    Each round assigns the table, judges from the misfit how far the counts and the prior can be
    trusted, estimates a table as `estimate_od` does, and moves part of the way to it.

    Parameters
    ----------
    network : Network
    prior : table of zones by zones
        In the order of ``network.zones``, unless it has ids of its own. Its zeros stay zeros.
    counts : array or Counts
        `Counts` bring their links, turns, bands, sigmas and held-out counts.
    links : array or sparse array
        What each count covers, as for `Network.incidence`: usually the position of its link.
    sigma : float or array, optional
        The counts' standard errors, in vehicles. By default they grow with the count, and their
        size is judged from how well any table near the prior can explain the counts.
    assign : callable, optional
        A host's assignment, in place of ours. It takes a table, and returns ``(flow, incidence)``
        as `Assignment` has them. Either may have a row for each count, with those held out last,
        in place of each link. A host that knows no shares may return ``io.Flows(flow, cost)``, as
        `read_flows` does, and they are inferred.
    hold_out : float or array, optional
        Counts that only judge the result, as for `Counts.holding_out`.
    scale : bool
        Whether the whole prior may be scaled freely, as a sample or an old table needs.
    max_change : float
        No cell ends beyond this factor, up or down, of the scaled prior. It may be infinite.
    bounds : (low, high), optional
        Limits on the trips of each cell, as for `estimate_od`. They come before `max_change`.
    gap : float
        The relative gap of our assignments.
    tol : float
        Success needs ``residual <= tol``. Rounds go on, while they gain, to a tenth of it.
    max_iter, time_limit, threads, callback, progress
        As for `solve`. An iteration is a round.

    Returns
    -------
    AdjustResult
        `x` is in the order of ``network.zones``.

    Warns
    -----
    UserWarning
        If trips of the prior have no path, or no trips use a counted link. If the flows still miss
        the counts by more than counts usually err. If a cell with no limit swells.

    Examples
    --------
    A count on one of two roads says how many trips there are on both:

    >>> import pathlib, tempfile, fastdual as fd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "town_net.tntp")
    ...     _ = path.write_text("<NUMBER OF ZONES> 2\\n1 2 1000 1 10 ;\\n1 2 4000 1 12 ;\\n")
    ...     network = fd.io.read_network(path)
    >>> result = fd.adjust_od(network, [[0, 2500], [0, 0]], [1913], links=[1])
    >>> result.x.round(-2)
    array([[   0., 3000.],
           [   0.,    0.]])
    """
    options = Options("auto", tol, max_iter, time_limit, callback, progress)
    with Monitor(options) as monitor, one_blas_thread():
        table = zone_table("prior", prior, network).copy()
        if max_change != np.inf and number("max_change", max_change) < 1:
            raise ValueError(f"max_change is a factor of at least 1, but is {max_change}")
        used, stated = _used_counts(counts, links, sigma, hold_out, len(network.tail))
        kept = used.held_out
        counted = (
            used.links if kept is None else stacked([used.links, kept.links], len(network.tail))
        )
        cells, start, limits = _variables(table, bounds, network)
        if not len(cells):
            raise ValueError("prior has no trips")
        load = Loader(network, counted, cells, assign, number("gap", gap), thread_count(threads))
        adjustment = Adjustment(load, start, used, stated, limits, max_change)
        before = load(table.ravel()[cells], monitor)
        best, status = adjustment.run(before, flag("scale", scale), monitor)

    m, after = len(used.values), best.loading
    fit = CountFit(used, before.flow[:m], after.flow[:m])
    names = RowNames(used.labels or None, {}, np.zeros(m, bool), fit.flow == 0, "No trips use")
    doubts = [names.unused(used)]
    if status == Status.OPTIMAL:
        limited = best.x[best.limited].sum() > _MANY_LIMITED * best.x.sum()
        doubts.append(_misfit(fit, limited))
    figures = f"estimate and equilibrium {best.residual:.2%} apart"
    if best.residual == np.inf:
        figures = "no round completed"
    ending = monitor.ending(status, figures, best.advice, resume="with a looser `tol`")
    ending["message"] = " ".join(filter(None, [ending["message"], *doubts]))
    result = AdjustResult(
        x=load.table(best.x),
        y=best.estimate.y,
        fun=best.estimate.fun,
        gap=best.estimate.gap,
        residual=best.residual,
        flow=fit.flow,
        prior_flow=fit.prior_flow,
        geh=fit.geh,
        prior_geh=fit.prior_geh,
        unused=np.flatnonzero(names.tripless),
        prior=table,
        scale=best.scale,
        sigma=best.sigma,
        limited=load.table(best.limited) > 0,
        fit=fit,
        held_out=CountFit(kept, before.flow[m:], after.flow[m:]) if kept else None,
        link_flow=after.link_flow,
        prior_link_flow=before.link_flow,
        assignment=after.assignment,
        **ending,
    )
    pathless = (
        before.assignment.unassigned if before.assignment else np.isinf(network.skim()) * table
    )
    warn_of_pathless(network, pathless, "cross no count", " of the prior")
    if status in (Status.OPTIMAL, Status.STOPPED):
        if bounds is None:
            zones = [Axis(len(table), network.zones)] * 2
            doubts.append(swelling(best.x, start, fit.flow, cells, zones))
        for doubt in filter(None, doubts):
            warn(doubt)
    warn_unless_solved(result)
    return result


def _misfit(fit: CountFit, limited: bool) -> str:
    """Sentences, if the rounds agree on a table that is far from the counts that its trips use."""
    used = fit.flow > 0
    nearest = np.clip(fit.flow, *fit.counts._band())[used]
    miss = np.abs(fit.flow[used] - nearest).sum() / (nearest.sum() or np.inf)
    if miss <= _LARGE_MISS:
        return ""
    return (
        f"The flows still miss the counts by {miss:.0%}. Check that the counts are of the same "
        "links, period and vehicles as the trips, and check the network's times and capacities"
        f"{', or raise `max_change`' * bool(limited)}."
    )


def _used_counts(
    counts: Any, links: Any, sigma: Any, hold_out: Any, count: int
) -> tuple[Counts, Floats]:
    """The counts to fit, and their standard errors: NaN where none is stated."""
    if links is None and not isinstance(counts, Counts):
        raise TypeError("give links, the position of each count's link, or counts from read_counts")
    given = counts.links if links is None else links
    rows = selection(given, count)
    if not rows.shape[0]:
        raise ValueError("there are no counts")
    labels = given.index if hasattr(given, "iloc") and given.dtype.kind != "b" else None
    unstated = np.nan if sigma is None else sigma
    checked = checked_counts(Axis(rows.shape[0], labels), "links has {} entries", counts, unstated)
    used = replace(checked, links=rows)
    used = used if hold_out is None else used.holding_out(hold_out)
    return used, np.asarray(used.sigma)


def _variables(table: Floats, bounds: Any, network: Network) -> tuple[Integers, Floats, Any]:
    """The cells that can have trips, their prior, and their limits."""
    axes = [Axis(len(table), network.zones) for _ in range(2)]
    variables = table_variables("prior", table, bounds, axes)
    entropy, where = variables.objective, variables.where
    kept = np.flatnonzero(entropy._prior)
    low, high = (
        np.broadcast_to(end, entropy._prior.shape)[kept] for end in (entropy._low, entropy._high)
    )
    return kept if where is None else where[kept], entropy._prior[kept], (low, high)

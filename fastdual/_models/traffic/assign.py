"""Load a trip table on a congested network."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, number, real_array, require, warn
from fastdual._ids import quote
from fastdual._network.equilibrium import Assignment, equilibrium
from fastdual._network.network import Network
from fastdual._network.routes import Routes
from fastdual._problem.labels import Axis, align
from fastdual._solver.api import thread_count
from fastdual._solver.monitor import Monitor
from fastdual._solver.options import Callback, Options
from fastdual._solver.result import warn_unless_solved

# In `routes_behind`, a link with twice its flow costs about this share more.
_SPREAD, _FOLLOWING_GAP = 0.2, 1e-8
_MOST_PAIRS = 300_000


def assign(
    network: Network,
    trips: Any,
    *,
    gap: float = 1e-6,
    warm_start: Assignment | None = None,
    max_iter: int | None = 1000,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Assignment:
    """The user equilibrium: flows at which no trip has a cheaper path than its own.

    A link costs ``network.link_cost(network.link_time(flow))``. One with no capacity, or no
    free-flow time, never congests.

    Parameters
    ----------
    network : Network
    trips : table of zones by zones
        In the order of ``network.zones``, unless it has ids of its own.
    gap : float
        The most that trips may pay above their shortest paths, as a share of all that they pay.
    warm_start : Assignment, optional
        Of any trips, on a network with the same links and zones. Their costs may differ.
    max_iter, time_limit, threads, callback, progress
        As for `solve`. An iteration finds shortest paths once. The result is the same for any
        number of threads.

    Returns
    -------
    Assignment

    Warns
    -----
    UserWarning
        If some trips have no path. They are left off the network, and kept in `unassigned`.

    Examples
    --------
    A short, narrow road and a long, wide one share 3,000 trips so that both take as long:

    >>> import pathlib, tempfile, fastdual as fd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "town_net.tntp")
    ...     _ = path.write_text("<NUMBER OF ZONES> 2\\n1 2 1000 1 10 ;\\n1 2 4000 1 12 ;\\n")
    ...     network = fd.io.read_network(path)
    >>> loaded = fd.assign(network, [[0, 3000], [0, 0]])
    >>> loaded.flow.round(), loaded.cost.round(2)
    (array([1087., 1913.]), array([12.09, 12.09]))
    """
    options = Options("auto", number("gap", gap), max_iter, time_limit, callback, progress)
    with Monitor(options) as monitor:
        table, start = zone_table("trips", trips, network), _start(warm_start, network)
        loaded = equilibrium(network, table, start, thread_count(threads), monitor)
    warn_of_pathless(network, loaded.unassigned, "are not assigned")
    warn_unless_solved(loaded)
    return loaded


def routes_behind(
    network: Network,
    table: Floats,
    flow: Floats,
    cost: Floats,
    threads: int | None,
    seconds: float = np.inf,
) -> Routes:
    """Spread `table` over the paths of another program's assignment, given its links' figures.

    Each link costs what it did there, and a little more for each trip above the `flow` that it had.
    So the trips that were assigned there get those flows again, whatever the delay functions were,
    and others keep to paths that were nearly shortest.
    """
    skim, used = network.skim(cost), (flow > 0) & np.isfinite(cost)
    # The flows are brought to the level of these trips, which may be a sample.
    paid, joined = flow[used] @ cost[used], np.isfinite(skim)
    flow = flow * (table[joined] @ skim[joined] / paid if paid else 0.0)
    capacity = flow + 0.1 * flow.mean()
    relief = 1 - _SPREAD * flow / np.where(capacity, capacity, 1.0)
    like = replace(
        network.weighted(time=1, length=0, toll=0),
        free_flow_time=relief * cost,
        capacity=capacity,
        b=_SPREAD / relief,
        power=np.ones(len(flow)),
    )
    return inner_assignment(like, table, None, _FOLLOWING_GAP, threads, seconds).routes


def inner_assignment(
    network: Network,
    table: Floats,
    start: Routes | None,
    gap: float,
    threads: int | None,
    seconds: float,
) -> Assignment:
    """One step of a longer call, which has `seconds` left."""
    monitor = Monitor(Options(tol=gap, max_iter=1000, time_limit=max(seconds, 0.0)))
    return equilibrium(network, table, start, thread_count(threads), monitor)


def one_path_error(
    network: Network, trips: Floats, links: Any, shares: Any, threads: int | None
) -> float:
    """How far the flows on `links` move from ``shares @ trips`` as trips near their equilibrium.

    It is a share of those flows' sum. A large table is sampled.
    """
    cells = np.flatnonzero(trips)
    every, table = 1 + len(cells) // _MOST_PAIRS, np.zeros(trips.shape)
    cells = np.random.default_rng(0).permutation(cells)[::every]
    table.flat[cells] = every * trips.flat[cells]
    monitor = Monitor(Options(tol=1e-6, max_iter=2))
    loaded = equilibrium(network, table, None, thread_count(threads), monitor)
    if not loaded.nit:
        return 0.0
    before, after = (each @ table.ravel() for each in (shares, loaded.routes.incidence(links)))
    return float(np.abs(after - before).sum() / (max(before.sum(), after.sum()) or 1.0))


def zone_table(name: str, given: Any, network: Network) -> Floats:
    """Trips between the network's zones, in their order. It may share memory with `given`."""
    if not isinstance(network, Network):
        raise TypeError(f"network must come from read_network, not be a {type(network).__name__}")
    zones = network.zones
    if hasattr(given, "column_zones"):
        given = given.reorder(zones)
    given = align(name, given, Axis(len(zones), zones), Axis(len(zones), zones))
    table = real_array(name, given.toarray() if sp.issparse(given) else given)
    if table.shape != (len(zones), len(zones)):
        raise ValueError(f"{name} has shape {table.shape}, but the network has {len(zones)} zones")
    require(name, np.isfinite(table), "must be finite", table)
    require(name, table >= 0, "must be nonnegative", table)
    return table


def warn_of_pathless(network: Network, trips: Floats, fate: str, of: str = "") -> None:
    if trips.any():
        o, d = (quote(network.zones[k]) for k in np.unravel_index(trips.argmax(), trips.shape))
        warn(
            f"{trips.sum():,.6g} trips{of} have no path, and so {fate}; the most are from zone "
            f"{o} to zone {d}",
        )


def _start(earlier: Assignment | None, network: Network) -> Routes | None:
    if earlier is None:
        return None
    if not isinstance(earlier, Assignment):
        raise TypeError(f"warm_start must be a result of assign, not {type(earlier).__name__}")
    graphs = (each._topology.graph() for each in (earlier.routes.network, network))
    if not all(map(np.array_equal, *graphs)):
        raise ValueError("warm_start is of a network with other links or zones")
    return earlier.routes

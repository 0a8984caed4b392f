"""Read and write networks, zone tables, zone totals and link counts, all matched by id."""

from fastdual._network.counts import Counts
from fastdual._network.network import Network
from fastdual._network.routes import Routes
from fastdual._released import publish as _publish
from fastdual.io._link_data import Flows, read_counts, read_flows
from fastdual.io._matrix import Matrix
from fastdual.io._matrix_files import read_matrix, write_matrix
from fastdual.io._network_files import read_network
from fastdual.io._routes import read_routes
from fastdual.io._zone_totals import ZoneTotals, read_zone_totals

__all__ = [
    "Counts",
    "Flows",
    "Matrix",
    "Network",
    "Routes",
    "ZoneTotals",
    "read_counts",
    "read_flows",
    "read_matrix",
    "read_network",
    "read_routes",
    "read_zone_totals",
    "write_matrix",
]
_publish(globals(), __name__)

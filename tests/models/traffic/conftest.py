import pytest

import fastdual as fd
from bench import roads


@pytest.fixture(scope="session")
def town():
    """A congested grid, its trips, and their equilibrium."""
    network, trips = roads.town(4)
    return network, trips, fd.assign(network, trips, gap=1e-12)


@pytest.fixture
def tntp(tmp_path):
    """A network from rows of tail, head, capacity, length, time, b and power."""

    def read(zones, *rows, head=""):
        path = tmp_path / "net.tntp"
        path.write_text(f"<NUMBER OF ZONES> {zones}\n{head}\n" + "".join(f"{r} ;\n" for r in rows))
        return fd.io.read_network(path)

    return read

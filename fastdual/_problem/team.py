"""The processes that share a problem's columns: one, or the ranks of an MPI communicator."""

import contextlib
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Team:
    """One process. Every method is collective: all members call it, in the same order."""

    rank = 0
    size = 1

    def add(self, array: NDArray[Any]) -> None:
        """Sum `array` over the members, in place."""

    def share(self, array: NDArray[Any], owner: int) -> None:
        """Overwrite `array` with its owner's."""

    def gather(self, item: Any) -> list[Any]:
        return [item]

    def sum(self, value: Any) -> Any:
        """Of a number, or entry by entry of an array or tuple."""
        return value

    def max(self, value: Any) -> Any:
        return value

    def require_same(self, arguments: dict[str, Any]) -> None:
        """Raise a ValueError that names the first argument on which members differ."""

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every member what any raises inside, where there must be no collective call."""
        yield


class MpiTeam(Team):
    # MPI counts are 32-bit, and a reduction's buffers are as large as its message.
    _PIECE = 1 << 20

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm, self._in_place, self._maximum = comm, MPI.IN_PLACE, MPI.MAX
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def add(self, array: NDArray[Any]) -> None:
        for first in range(0, len(array), self._PIECE):
            self._comm.Allreduce(self._in_place, array[first : first + self._PIECE])

    def share(self, array: NDArray[Any], owner: int) -> None:
        self._comm.Bcast(array, root=owner)

    def gather(self, item: Any) -> list[Any]:
        return list(self._comm.allgather(item))

    def sum(self, value: Any) -> Any:
        total = np.array(value, dtype=float, order="C")
        self.add(total.reshape(-1))
        return total[()]

    def max(self, value: Any) -> Any:
        # MPI's maximum may drop a NaN on some ranks and keep it on others.
        largest = np.array(value, dtype=float, order="C")
        largest[np.isnan(largest)] = np.inf
        self._comm.Allreduce(self._in_place, largest.reshape(-1), op=self._maximum)
        return largest[()]

    def require_same(self, arguments: dict[str, Any]) -> None:
        everyone = self.gather({name: _checksum(value) for name, value in arguments.items()})
        for name in arguments:
            for rank, theirs in enumerate(everyone):
                if theirs[name] != everyone[0][name]:
                    raise ValueError(
                        f"{name} must be the same on every rank, but rank {rank} differs"
                    )

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            kinds = (kind for kind in (ValueError, TypeError) if isinstance(error, kind))
            self.gather((next(kinds, RuntimeError), str(error)))
            raise
        for rank, fault in enumerate(self.gather(None)):
            if fault:
                raise fault[0](f"on rank {rank}: {fault[1]}")


def _checksum(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_checksum(item) for item in value]
    return zlib.crc32((value + 0).tobytes()) if isinstance(value, np.ndarray) else value


SOLO = Team()


def in_parallel_job() -> bool:
    MPI = sys.modules.get("mpi4py.MPI")
    running = MPI is not None and MPI.Is_initialized() and not MPI.Is_finalized()
    return bool(MPI and running and MPI.COMM_WORLD.Get_size() > 1)


def team_for(comm: Any) -> Team:
    if comm is None:
        return SOLO
    if not hasattr(comm, "Allreduce"):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    return MpiTeam(comm)

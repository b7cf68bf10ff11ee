"""The communicator of a solve on one process, which needs no MPI library."""

from typing import Any, TypeVar

T = TypeVar("T")


class OneProcess:
    """The methods of mpi4py's communicator that are called when its size is 1."""

    rank, size = 0, 1

    def allreduce(self, value: T, op: Any = None) -> T:
        return value

    def bcast(self, value: T, root: int = 0) -> T:
        return value

    def allgather(self, value: T) -> list[T]:
        return [value]

    def alltoall(self, values: list[T]) -> list[T]:
        return list(values)

    def Dup(self) -> "OneProcess":
        return self

    def Barrier(self) -> None:
        """There is no one to wait for."""

    def Free(self) -> None:
        """It holds nothing."""


ONE_PROCESS = OneProcess()

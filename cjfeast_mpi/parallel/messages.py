"""Messages of any length. MPI counts in 32 bits, so long ones travel in pieces."""

import math
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np

Comm = Any
LONGEST = 1 << 30  # bytes in one call


def pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Flat views of a C-contiguous array."""
    flat, length = array.reshape(-1), max(LONGEST // array.itemsize, 1)
    return (flat[first : first + length] for first in range(0, len(flat), length))


def _outline(value: Any) -> tuple[bytes | int, np.ndarray]:
    """The pickle itself if it is short. Otherwise its length, and the bytes to send after that."""
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    is_short = len(data) <= LONGEST
    return (data, np.empty(0, np.uint8)) if is_short else (len(data), np.frombuffer(data, np.uint8))


def _room_for(outline: bytes | int) -> np.ndarray:
    return np.empty(outline if isinstance(outline, int) else 0, np.uint8)


def _value(outline: bytes | int, rest: np.ndarray) -> Any:
    return pickle.loads(rest.data if isinstance(outline, int) else outline)


def broadcast(comm: Comm, value: Any, root: int = 0) -> Any:
    if comm.size == 1:
        return value
    outline, rest = _outline(value if comm.rank == root else None)
    outline = comm.bcast(outline, root=root)
    rest = rest if comm.rank == root else _room_for(outline)
    for piece in pieces(rest):
        comm.Bcast(piece, root=root)
    return _value(outline, rest)


def send(comm: Comm, value: Any, rank: int) -> None:
    """Returns once the other rank is receiving, so that messages do not pile up there."""
    outline, rest = _outline(value)
    comm.ssend(outline, dest=rank)
    for piece in pieces(rest):
        comm.Send(piece, dest=rank)


def receive(comm: Comm, rank: int) -> Any:
    rest = _room_for(outline := comm.recv(source=rank))
    for piece in pieces(rest):
        comm.Recv(piece, source=rank)
    return _value(outline, rest)


def gathered(comm: Comm, value: Any, root: int = 0) -> list[Any]:
    """Every rank's value on the root, and nothing elsewhere."""
    if comm.rank != root:
        send(comm, value, root)
        return []
    return [value if rank == root else receive(comm, rank) for rank in range(comm.size)]


def scattered(comm: Comm, values: list[Any]) -> Any:
    """This rank's item of rank 0's list."""
    if comm.rank:
        return receive(comm, 0)
    for rank, value in enumerate(values[1:], 1):
        send(comm, value, rank)
    return values[0]


def whole(comm: Comm, rows: np.ndarray) -> np.ndarray:
    """Every rank's rows, one after the other, in a new array on every rank."""
    if comm.allreduce(rows.nbytes) <= LONGEST:
        return np.concatenate(comm.allgather(rows))
    return np.concatenate([broadcast(comm, rows, rank) for rank in range(comm.size)])


def all_to_all(
    comm: Comm,
    items: np.ndarray,
    sent: np.ndarray,
    received: np.ndarray,
    most: int,
    arrived: np.ndarray | None = None,
) -> np.ndarray:
    """With counts of rows for each rank. No rank sends or receives more than `most` in all.

    The rows are written to `arrived`, if that is given.
    """
    width = math.prod(items.shape[1:])
    if arrived is None:
        arrived = np.empty((received.sum(), *items.shape[1:]), items.dtype)
    outgoing = np.ascontiguousarray(items)
    if most * width * items.itemsize > LONGEST:
        _swap(comm, outgoing, sent, arrived, received)
    else:
        comm.Alltoallv([outgoing, sent * width], [arrived, received * width])
    return arrived


def _swap(
    comm: Comm, items: np.ndarray, sent: np.ndarray, arrived: np.ndarray, received: np.ndarray
) -> None:
    """As Alltoallv on contiguous arrays, with counts of rows, one pair of ranks at a time."""
    outgoing, incoming = (
        np.split(items, sent.cumsum()[:-1]),
        np.split(arrived, received.cumsum()[:-1]),
    )
    for shift in range(comm.size):
        target, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        requests = [comm.Irecv(piece, source=source) for piece in pieces(incoming[source])]
        requests += [comm.Isend(piece, dest=target) for piece in pieces(outgoing[target])]
        for request in requests:
            request.Wait()

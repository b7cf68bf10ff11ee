"""Which rank owns which rows, and moving rows between ranks."""

from dataclasses import dataclass

import numpy as np

from . import messages
from .collective import Comm, largest

_COLUMNS_PER_MESSAGE = 8


@dataclass(frozen=True, eq=False)
class Layout:
    """Rank r owns the consecutive rows from bounds[r] to bounds[r + 1]."""

    comm: Comm
    bounds: np.ndarray

    @classmethod
    def even(cls, comm: Comm, size: int) -> "Layout":
        """The split that PETSc chooses by default."""
        ranks = np.arange(comm.size + 1, dtype=np.int64)
        return cls(comm, ranks * (size // comm.size) + np.minimum(ranks, size % comm.size))

    @classmethod
    def on_root(cls, comm: Comm, size: int) -> "Layout":
        return cls(comm, np.array([0] + [size] * comm.size))

    @classmethod
    def of(cls, comm: Comm, local_size: int) -> "Layout":
        return cls(comm, np.cumsum([0, *comm.allgather(local_size)]))

    @property
    def size(self) -> int:
        return int(self.bounds[-1])

    @property
    def start(self) -> int:
        return int(self.bounds[self.comm.rank])

    @property
    def stop(self) -> int:
        return int(self.bounds[self.comm.rank + 1])

    @property
    def local_size(self) -> int:
        return self.stop - self.start

    @property
    def is_on_root(self) -> bool:
        """Whether one of several ranks has all rows."""
        return self.comm.size > 1 and self.bounds[1] == self.size

    def numbers(self) -> np.ndarray:
        return np.arange(self.start, self.stop, dtype=np.int64)

    def owners(self, numbers: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, numbers, side="right") - 1


def dealt_out(costs: np.ndarray, hands: int) -> tuple[list[int], float]:
    """Dearest first, to the least loaded: each item's hand, and the greatest load."""
    loads, owners = [0.0] * hands, [0] * len(costs)
    for index in np.argsort(-costs, kind="stable").tolist():
        owners[index] = loads.index(min(loads))
        loads[owners[index]] += float(costs[index])
    return owners, max(loads)


class Exchange:
    """Sends item i to rank destinations[i]; `reply` goes the other way."""

    def __init__(self, comm: Comm, destinations: np.ndarray) -> None:
        self.comm = comm
        in_order = bool((destinations[1:] >= destinations[:-1]).all())
        self.order = None if in_order else np.argsort(destinations, kind="stable")
        self.sent = np.bincount(destinations, minlength=comm.size)
        self.received = np.array(comm.alltoall(self.sent.tolist()))
        self.most_items = largest(comm, int(max(self.sent.sum(), self.received.sum())))
        self.all_stay = not largest(comm, int(len(destinations) - self.sent[comm.rank]))

    def send(self, items: np.ndarray) -> np.ndarray:
        items = items if self.order is None else items[self.order]
        return self._swap(items, self.sent, self.received)

    def reply(self, items: np.ndarray) -> np.ndarray:
        answers = self._swap(items, self.received, self.sent)
        if self.order is None:
            return answers
        unsorted = np.empty_like(answers)
        unsorted[self.order] = answers
        return unsorted

    def _swap(self, items: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        if self.all_stay:
            return items
        return messages.all_to_all(self.comm, items, sent, received, self.most_items)


class Route:
    """Links rows held anywhere, known by their global `numbers`, to their home in a layout.

    Without numbers, all rows are at home.
    """

    def __init__(self, home: Layout, numbers: np.ndarray | None) -> None:
        self.home, self.count, self.trivial = home, home.local_size, True
        if numbers is None:
            return
        self.count = len(numbers)
        at_home = self.count == home.local_size and np.array_equal(numbers, home.numbers())
        self.trivial = all(home.comm.allgather(at_home))
        if not self.trivial:
            self.exchange = Exchange(home.comm, home.owners(numbers))
            self.places = self.exchange.send(numbers) - home.start

    def fetch(self, block: np.ndarray) -> np.ndarray:
        """The numbered rows of a block that lies at home."""
        if self.trivial:
            return block
        fetched = np.empty((self.count, block.shape[1]), block.dtype, order="F")
        for part in self._parts(block):
            fetched[:, part] = self.exchange.reply(block[self.places, part])
        return fetched

    def deliver(self, block: np.ndarray) -> np.ndarray:
        """The block at home; rows that no rank holds are zero."""
        if self.trivial:
            return block
        shape = self.home.local_size, block.shape[1]
        # Untouched pages of zeros are free, but NumPy gets the others three times as fast.
        if 2 * len(self.places) < self.home.local_size:
            delivered = np.zeros(shape, block.dtype, order="F")
        else:
            delivered = np.full(shape, 0, block.dtype, order="F")
        for part in self._parts(block):
            delivered[self.places, part] = self.exchange.send(block[:, part])
        return delivered

    def _parts(self, block: np.ndarray) -> list[slice]:
        # Long columns go one at a time, which needs no transposition and little memory.
        width = _COLUMNS_PER_MESSAGE if self.home.size < 5000 * self.home.comm.size else 1
        return [slice(first, first + width) for first in range(0, block.shape[1], width)]

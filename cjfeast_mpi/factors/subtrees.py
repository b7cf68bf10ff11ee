"""Solves with whole copies of a Cholesky factor, in which each holder takes some subtrees.

A row of the factor meets only its ancestors in the elimination tree. So disjoint subtrees need
nothing of each other, and only the *trunk* above them is solved by every holder.

Reference: George, Liu and Ng, Parallel Comput. 10(3), 1989.
"""

import zlib
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from .. import kernel
from ..constants import BLOCK
from ..kernel.triangles import UpperTriangle
from ..parallel import messages
from ..parallel.layout import Exchange, Layout, dealt_out
from .triangular import PanelFactor

TRUNK = -1
_ROW_WORK = 8  # in entries of the factor
_LARGEST_SUBTREES = 1.1, 0.6, 0.3  # to choose from, as shares of one holder's work
_MOST_SLOWEST = 0.8  # of the work, for the slowest holder; dealing out columns does as well


def owners_of(triangle: UpperTriangle, holders: int) -> np.ndarray | None:
    """The holder of each group of rows, or TRUNK; None if the tree cannot be shared evenly."""
    heights, lengths = np.diff(triangle.groups[:, 0]), triangle.groups[:-1, 2]
    count, work = len(heights), heights * (lengths + _ROW_WORK)
    group_of_row = np.append(np.repeat(np.arange(count), heights), count)
    parents = group_of_row[triangle.over_patterns(np.minimum, triangle.columns, heights.sum())]
    sums = [*work.tolist(), 0]
    for child, parent in enumerate(parents.tolist()):
        sums[parent] += sums[child]
    sizes = np.array(sums)

    def split(share: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The slowest holder's work, the subtrees' roots, and their holders."""
        is_trunk = sizes > share * sizes[-1] / holders
        roots = np.flatnonzero(~is_trunk[:-1] & is_trunk[parents])
        dealt, most = dealt_out(sizes[roots], holders)
        return sizes[-1] - sizes[roots].sum() + most, roots, np.array(dealt)

    slowest, roots, dealt = min(map(split, _LARGEST_SUBTREES), key=lambda way: way[0])
    if slowest > _MOST_SLOWEST * sizes[-1]:
        return None
    owners, above = np.full(count + 1, TRUNK, np.int8), np.append(parents, count)
    owners[roots], above[roots] = dealt, roots
    while not np.array_equal(further := above[above], above):
        above = further
    owners = owners[above[:-1]]
    # A library that drops entries which cancel can leave a row that meets another's subtree.
    bits = np.where(owners == TRUNK, 0, 1 << owners.clip(0)).astype(np.uint8)
    met = triangle.over_patterns(np.bitwise_or, np.repeat(bits, heights)[triangle.columns], 0)
    return None if (met & ~bits).any() else owners


@dataclass
class SubtreeFactor:
    """The methods are collective. Only the holders have a `factor` and its groups' `owners`."""

    rows: Layout
    dtype: np.dtype
    holders: int
    factor: PanelFactor | None
    owners: np.ndarray | None

    @classmethod
    def of(cls, rows: Layout, dtype: np.dtype, holders: int, factor: Any) -> "SubtreeFactor | None":
        """None unless the kernel solves with the factor, and all holders share it out alike."""
        owners = mark = None
        if isinstance(factor, PanelFactor):
            owners = owners_of(factor.upper, holders)
        if owners is not None:
            owners = _near_their_rows(factor, owners, rows, holders)
            mark = zlib.crc32(_owners_of_rows(factor, owners).data), zlib.crc32(factor.orders[0])
        marks = set(rows.comm.allgather(mark)[:holders])
        is_agreed = len(marks) == 1 and None not in marks
        return cls(rows, dtype, holders, factor, owners) if is_agreed else None

    def __post_init__(self) -> None:
        """The work space has the factor's rows, then those that leave, then those that arrive."""
        comm, rows, factor = self.rows.comm, self.rows, self.factor
        own, owners, places = slice(rows.start, rows.stop), None, np.empty(0, np.int64)
        if factor and self.owners is not None:
            owners, places = _owners_of_rows(factor, self.owners), factor.orders[0]
        owners = messages.broadcast(comm, owners)
        goes_to = owners[own].clip(0)  # rank 0 gets the trunk's rows
        leaving = np.flatnonzero(goes_to != comm.rank)
        leaving = leaving[np.argsort(goes_to[leaving], kind="stable")]
        exchange = Exchange(comm, goes_to[leaving])
        arriving = exchange.send(rows.start + leaving)
        self._sent, self._received = exchange.sent, exchange.received
        self._slots = places[own].copy() if factor else np.empty(rows.local_size, np.int64)
        self._slots[leaving] = len(places) + np.arange(len(leaving))
        self._arrivals, self._trunk = places[arriving], places[owners[: len(places)] == TRUNK]
        self._ends = np.cumsum([len(places), len(leaving), len(arriving)]).tolist()
        self._storage = kernel.new_panel(self._ends[-1], BLOCK * self.dtype.itemsize // 8).ravel()

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The matrix is its own adjoint."""
        block, comm = block.astype(self.dtype, copy=False), self.rows.comm
        solution, most = np.empty(block.shape, self.dtype, order="F"), self.rows.size
        for first in range(0, block.shape[1], BLOCK):
            width = kernel.panel_width(part := block[:, first : first + BLOCK])
            space = self._storage[: self._ends[-1] * width].reshape(-1, width)
            panel, leaving, arriving = np.split(space, self._ends[:2])
            panel[self._trunk] = 0
            kernel.pack(part, space, self._slots)
            messages.all_to_all(comm, leaving, self._sent, self._received, most, arriving)
            _as_items(panel)[self._arrivals] = _as_items(arriving)
            self._substitute(panel)
            np.take(_as_items(panel), self._arrivals, out=_as_items(arriving), mode="clip")
            messages.all_to_all(comm, arriving, self._received, self._sent, most, leaving)
            kernel.unpack(space, solution[:, first : first + BLOCK], self._slots)
        return solution

    def _substitute(self, panel: np.ndarray) -> None:
        """Up the tree and down again."""
        factor, rank = self.factor, self.rows.comm.rank
        if not factor:
            self._sum_of_holders(panel)
            return
        factor.upper.solve(panel, True, self.owners, rank)
        panel[self._trunk] = self._sum_of_holders(panel[self._trunk])
        factor.upper.solve(panel, True, self.owners, TRUNK)
        if factor.inverse_pivots is not None:
            with np.errstate(all="ignore"):  # the other holders' rows hold anything
                panel *= factor.inverse_pivots
        for owner in (TRUNK, rank):
            factor.upper.solve(panel, False, self.owners, owner)

    def _sum_of_holders(self, trunk: np.ndarray) -> np.ndarray:
        """In one order, so that all get the same bits. The other ranks bring no rows."""
        comm, holders = self.rows.comm, self.holders
        counts, copies = len(trunk) * (np.arange(comm.size) < holders), np.tile(trunk, (holders, 1))
        parts = messages.all_to_all(comm, copies, counts, counts, holders * self.rows.size)
        return parts.reshape(holders, *trunk.shape).sum(0)


def _near_their_rows(
    factor: PanelFactor, owners: np.ndarray, rows: Layout, holders: int
) -> np.ndarray:
    """The same shares, given to the holders so that the fewest rows must travel."""
    at_homes = np.split(_owners_of_rows(factor, owners), rows.bounds[1:-1])[:holders]
    staying = np.array([[(own == share).sum() for own in at_homes] for share in range(holders)])
    best = max(permutations(range(holders)), key=lambda order: staying[:, order].trace())
    return np.array([*best, TRUNK], np.int8)[owners]


def _owners_of_rows(factor: PanelFactor, owners: np.ndarray) -> np.ndarray:
    """In the order of the matrix, given those of the factor's groups."""
    return np.repeat(owners, np.diff(factor.upper.groups[:, 0]))[factor.orders[0]]


def _as_items(panel: np.ndarray) -> np.ndarray:
    """One item for each row, which NumPy moves several times as fast."""
    return panel.view(f"V{8 * panel.shape[1]}")[:, 0]

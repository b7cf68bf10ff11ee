"""Solves with whole copies of a Cholesky factor, in which each holder takes some subtrees.

A row of the factor meets only its ancestors in the elimination tree. So disjoint subtrees need
nothing of each other, and only the *trunk* above them is solved by every holder.

Reference: George, Liu and Ng, Parallel Comput. 10(3), 1989.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernel
from ..constants import BLOCK
from ..kernel.triangles import UpperTriangle
from ..parallel import messages
from ..parallel.layout import Layout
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
        roots, loads, dealt = roots[np.argsort(-sizes[roots], kind="stable")], [0] * holders, []
        for size in sizes[roots].tolist():
            dealt.append(loads.index(min(loads)))
            loads[dealt[-1]] += size
        return sizes[-1] - sum(loads) + max(loads), roots, np.array(dealt)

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
            mark = zlib.crc32(_destinations(factor, owners).data), zlib.crc32(factor.orders[0])
        marks = set(rows.comm.allgather(mark)[:holders])
        return (
            None if None in marks or len(marks) > 1 else cls(rows, dtype, holders, factor, owners)
        )

    def __post_init__(self) -> None:
        comm, rows, factor = self.rows.comm, self.rows, self.factor
        goes_to, self._places, self._trunk = None, *np.empty((2, 0), np.int64)
        arriving = self._places
        if factor and self.owners is not None:
            goes_to, places = _destinations(factor, self.owners), factor.orders[0]
            arriving = np.flatnonzero(goes_to.clip(0) == comm.rank)  # rank 0 gets the trunk's rows
            self._places, self._trunk = places[arriving], np.sort(places[goes_to == TRUNK])
        own = messages.broadcast(comm, goes_to)[rows.start : rows.stop].clip(0)
        self._slots = np.argsort(np.argsort(own, kind="stable"), kind="stable")
        self._sent = np.bincount(own, minlength=comm.size)
        self._received = np.bincount(rows.owners(arriving), minlength=comm.size)

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The matrix is its own adjoint."""
        block, comm = block.astype(self.dtype, copy=False), self.rows.comm
        solution, most = np.empty(block.shape, self.dtype, order="F"), self.rows.size
        for first in range(0, block.shape[1], BLOCK):
            part = block[:, first : first + BLOCK]
            own = np.empty((len(part), kernel.panel_width(part)))
            kernel.pack(part, own, self._slots)
            rows = messages.all_to_all(comm, own, self._sent, self._received, most)
            self._solve_in_place(rows)
            messages.all_to_all(comm, rows, self._received, self._sent, most, own)
            kernel.unpack(own, solution[:, first : first + BLOCK], self._slots)
        return solution

    def _solve_in_place(self, rows: np.ndarray) -> None:
        factor, rank = self.factor, self.rows.comm.rank
        if not factor:
            self._sum_of_holders(rows)
            return
        panel = factor.panel(rows.shape[1])
        panel[self._trunk] = 0
        _as_items(panel)[self._places] = _as_items(rows)
        factor.upper.solve(panel, True, self.owners, rank)
        panel[self._trunk] = self._sum_of_holders(panel[self._trunk])
        factor.upper.solve(panel, True, self.owners, TRUNK)
        if factor.inverse_pivots is not None:
            with np.errstate(all="ignore"):  # the other holders' rows hold anything
                panel *= factor.inverse_pivots
        for owner in (TRUNK, rank):
            factor.upper.solve(panel, False, self.owners, owner)
        np.take(_as_items(panel), self._places, out=_as_items(rows), mode="clip")

    def _sum_of_holders(self, trunk: np.ndarray) -> np.ndarray:
        """In one order, so that all get the same bits. The other ranks bring no rows."""
        comm, holders = self.rows.comm, self.holders
        counts, copies = len(trunk) * (np.arange(comm.size) < holders), np.tile(trunk, (holders, 1))
        parts = messages.all_to_all(comm, copies, counts, counts, holders * self.rows.size)
        return parts.reshape(holders, *trunk.shape).sum(0)


def _destinations(factor: PanelFactor, owners: np.ndarray) -> np.ndarray:
    """The owner of each row of the matrix."""
    return np.repeat(owners, np.diff(factor.upper.groups[:, 0]))[factor.orders[0]]


def _as_items(panel: np.ndarray) -> np.ndarray:
    """One item for each row, which NumPy moves several times as fast."""
    return panel.view(f"V{8 * panel.shape[1]}")[:, 0]

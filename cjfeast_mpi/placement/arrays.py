"""A dense array of which each rank has consecutive rows, and the statistics of its columns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import EPSILON
from ..errors import not_finite
from ..lazy_arrays import Array, Window, mapping_of
from ..operators.table import Table
from ..parallel import messages
from ..parallel.collective import agreed, largest, total
from ..parallel.layout import Layout
from ..parallel.rows import magnitude, working_type

_LEAST_SQUARES, _MOST_SQUARES = 1e-200, 1e300
_LARGEST_PIECE = 32e6  # bytes that are read from a file at a time
_MOST_CANCELLATION = 1e3  # of a column's sum of squares, by the shift to its true mean


@dataclass(frozen=True)
class Moments:
    """Of all columns. The true mean is `mean` + `rest`, and the lengths are those about it."""

    mean: np.ndarray
    rest: np.ndarray | None  # None where it is within the rounding of the centred entries
    lengths: np.ndarray


@dataclass(frozen=True, eq=False)
class RowArray:
    local: Array
    rows: Layout
    columns: Layout  # of the right vectors that go back to the caller
    memory: float  # that a rank may use
    whole: Array | None = None  # if every rank has it

    @property
    def dtype(self) -> np.dtype:
        return working_type(self.local.dtype)

    @property
    def is_wide(self) -> bool:
        return self.rows.size < self.columns.size

    @cached_property
    def table(self) -> Table:
        """This rank's rows of the array or of its adjoint, whichever is tall."""
        own = self._own_columns().T if self.is_wide else self.local
        piece = int(min(self.memory / 8, _LARGEST_PIECE))
        room = self.memory / 2 if isinstance(own, Window) and own.may_be_loaded else piece
        with agreed(self.rows.comm):
            own = np.asarray(own) if own.nbytes <= room else own
        streams = isinstance(own, Window) or (mapping_of(own) and own.nbytes > self.memory / 2)
        return Table(own, self.is_wide, piece_bytes=largest(self.rows.comm, piece * bool(streams)))

    def _own_columns(self) -> Array:
        """If the ranks have only their rows, each sends the others their columns."""
        comm, columns, m = self.rows.comm, self.columns, self.rows.size
        if comm.size == 1 or self.whole is not None:
            whole = self.local if self.whole is None else self.whole
            return whole[:, columns.start : columns.stop]
        parts = np.split(np.asarray(self.local), columns.bounds[1:-1], axis=1)
        dtype = np.promote_types(self.local.dtype, np.float32)  # one that MPI knows
        sent, outgoing = np.array([x.size for x in parts]), np.concatenate(parts, None, dtype=dtype)
        received = np.diff(self.rows.bounds) * columns.local_size
        arrived = messages.all_to_all(comm, outgoing, sent, received, m * columns.size)
        return arrived.reshape(m, columns.local_size)

    def own_part(self, of_columns: np.ndarray | None) -> np.ndarray | None:
        """What the table needs of a vector with an entry for every column."""
        if of_columns is None or not self.is_wide:
            return of_columns
        return of_columns[self.columns.start : self.columns.stop]

    def _of_all_ranks(self, own: np.ndarray) -> np.ndarray:
        comm = self.rows.comm
        return messages.whole(comm, own) if self.is_wide and comm.size > 1 else total(comm, own)

    def _sums(self, centres: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, float]:
        """Σd and Σ|d|² over each column, with d = (entry − centre)/unit; and that unit."""
        table, unit = replace(self.table, mean=self.own_part(centres)), 1.0
        with table.reading(self.rows.comm):
            own = table.moments()
        sums, squares = map(self._of_all_ranks, own)
        if not _LEAST_SQUARES < squares.max() < _MOST_SQUARES:
            self._require_finite()
            unit = max(largest(self.rows.comm, _greatest_entry(table)), 1e-307)
            table = replace(table, column_factors=np.full(table.array.shape[1], 1 / unit))
            sums, squares = map(self._of_all_ranks, table.moments())
        return sums, squares, unit

    def frobenius(self) -> float:
        """One pass, which also refuses entries that are not finite. So does `moments`."""
        _, squares, unit = self._sums(None)
        return unit * math.sqrt(squares.sum())

    def moments(self) -> Moments:
        """The sums are taken about a typical entry of each column, so that little cancels."""
        m, centres = self.rows.size, self._typical_row()
        sums, squares, unit = self._sums(centres)
        if (abs(sums) ** 2 / m > (1 - 1 / _MOST_CANCELLATION) * squares).any():
            centres = centres + unit * (sums / m)
            sums, squares, unit = self._sums(centres)
        lengths = unit * np.sqrt(np.maximum(squares - abs(sums) ** 2 / m, 0.0))
        mean = centres + unit * (sums / m)
        rest = (centres - mean) + unit * (sums / m)
        matters = (math.sqrt(m) * abs(rest) > 4 * EPSILON * lengths).any()
        return Moments(mean, rest if matters else None, lengths)

    def weighted_sums(self, centres: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Σwd and Σw|d|² over each column, with d = entry − centre. The weights are this rank's."""
        table = replace(self.table, mean=self.own_part(centres))
        weights = messages.whole(self.rows.comm, weights) if self.is_wide else weights
        with table.reading(self.rows.comm):
            own = table.moments(weights)
        return tuple(map(self._of_all_ranks, own))

    def _typical_row(self) -> np.ndarray:
        """The median of the first three, as the first rank with rows has them."""
        table, comm = self.table, self.rows.comm
        with table.reading(comm):
            head = np.asarray(table.array.T[:3] if self.is_wide else table.array[:3], table.dtype)
        row = np.zeros(head.shape[1], table.dtype)
        if len(head) and (self.is_wide or self.rows.start == 0):
            first, second, third = head[np.arange(3) % len(head)]
            row = np.maximum(
                np.minimum(first, second), np.minimum(np.maximum(first, second), third)
            )
        row = row if comm.size == 1 else self._of_all_ranks(row)
        return np.where(np.isfinite(row), row, 0.0)

    def _require_finite(self) -> None:
        start = (self.columns if self.is_wide else self.rows).start

        def places(part: Table, rows: slice) -> list[tuple[int, int]]:
            found = []
            for run, strip in part.strips(part.dtype):
                is_bad = ~np.isfinite(strip.T if self.is_wide else strip)
                if is_bad.any():
                    i, j = map(int, np.unravel_index(is_bad.argmax(), is_bad.shape))
                    first = start + rows.start + run.start
                    found.append((i, j + first) if self.is_wide else (i + first, j))
            return found

        own = [place for found in self.table.shared_out(2, places) for place in found]
        if firsts := [x for xs in self.rows.comm.allgather(sorted(own)[:1]) for x in xs]:
            raise not_finite(*min(firsts))


def _greatest_entry(table: Table) -> float:
    def greatest(part: Table, _: slice) -> float:
        return max((magnitude(strip) for _, strip in part.strips(part.dtype)), default=0.0)

    return max(table.shared_out(2, greatest))

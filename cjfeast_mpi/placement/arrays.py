"""A dense array of which each rank holds consecutive rows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..parallel import messages
from ..parallel.collective import largest
from ..parallel.layout import Layout
from ..parallel.rows import magnitude

_LEAST_SQUARES = 1e-200


@dataclass(frozen=True, eq=False)
class RowArray:
    local: np.ndarray  # doubles, whose rows or whose columns are contiguous
    rows: Layout
    columns: Layout  # of the right vectors that go back to the caller

    @cached_property
    def size(self) -> float:
        """Between the greatest entry and the Frobenius norm; infinite if an entry is not finite."""
        entries = self.local.ravel("K")
        squares = float(np.vdot(entries, entries).real)
        own = math.sqrt(squares) if _LEAST_SQUARES < squares < math.inf else magnitude(entries)
        return largest(self.rows.comm, own if own < math.inf else math.inf)

    def adjoint(self) -> "RowArray":
        """On several ranks it is a copy, for which each sends the others their columns."""
        comm, (m, n) = self.rows.comm, (self.rows.size, self.columns.size)
        if comm.size == 1:
            return RowArray(self.local.conj().T, self.columns, self.rows)
        parts = np.split(self.local, self.columns.bounds[1:-1], axis=1)
        sent, outgoing = np.array([part.size for part in parts]), np.concatenate(parts, axis=None)
        received = np.diff(self.rows.bounds) * self.columns.local_size
        arrived = messages.all_to_all(comm, outgoing, sent, received, m * n)
        return RowArray(
            arrived.reshape(m, self.columns.local_size).conj().T, self.columns, self.rows
        )

"""A sparse matrix of which each rank holds consecutive rows, real or complex under any PETSc."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse
from . import messages
from .collective import Comm, largest
from .layout import Exchange, Layout, Route


def working_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(complex if dtype.kind == "c" else float)


def index_type(size: int) -> np.dtype:
    return np.dtype(np.int32 if size < 2**31 else np.int64)


def magnitude(entries: np.ndarray) -> float:
    """The greatest, or NaN. Real entries need no copy."""
    if entries.dtype.kind == "c":
        return float(abs(entries).max(initial=0.0))
    return float(np.maximum(entries.max(initial=0.0), -entries.min(initial=0.0)))


def absolute(matrix: sp.csr_array) -> sp.csr_array:
    """The entries' magnitudes. SciPy's own `abs` sorts the matrix's rows in place."""
    return sparse.csr((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


@dataclass(frozen=True, eq=False)
class RowMatrix:
    local: sp.csr_array  # this rank's rows, with global column numbers
    rows: Layout
    columns: Layout

    @classmethod
    def assemble(
        cls, rows: Layout, columns: Layout, i: np.ndarray, j: np.ndarray, values: np.ndarray
    ) -> "RowMatrix":
        """From entries held by any rank. Entries in one place add up."""
        if rows.comm.size > 1:
            exchange = Exchange(rows.comm, rows.owners(i))
            i, j, values = exchange.send(i) - rows.start, exchange.send(j), exchange.send(values)
        local = sparse.csr((values, (i, j)), shape=(rows.local_size, columns.size))
        return cls(local, rows, columns)

    @classmethod
    def from_rows(cls, comm: Comm, local: sp.csr_array) -> "RowMatrix":
        return cls(local, Layout.of(comm, local.shape[0]), Layout.even(comm, local.shape[1]))

    @classmethod
    def diagonal(cls, layout: Layout, entries: np.ndarray) -> "RowMatrix":
        arrays = entries, layout.numbers(), np.arange(layout.local_size + 1)
        return cls(sparse.csr(arrays, (layout.local_size, layout.size)), layout, layout)

    def plus_diagonal(self, entries: np.ndarray) -> "RowMatrix":
        added = RowMatrix.diagonal(self.rows, entries).local
        return RowMatrix(sparse.csr(self.local + added), self.rows, self.columns)

    @property
    def comm(self) -> Comm:
        return self.rows.comm

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def dtype(self) -> np.dtype:
        """That of its vectors. The entries may be in single precision."""
        return working_type(self.local.dtype)

    @cached_property
    def magnitude(self) -> float:
        """Of this rank's greatest entry."""
        return magnitude(self.local.data)

    def on(self, comm: Comm) -> "RowMatrix":
        """The same rows, for another communicator of the same ranks."""
        sides = Layout(comm, self.rows.bounds), Layout(comm, self.columns.bounds)
        return RowMatrix(self.local, *sides)

    def entry_rows(self) -> np.ndarray:
        """The global row of each local entry."""
        numbers = self.rows.numbers().astype(index_type(self.rows.size))
        return np.repeat(numbers, np.diff(self.local.indptr))

    def adjoint(self) -> "RowMatrix":
        if self.comm.size == 1:
            return RowMatrix(kernel.adjoint(self.local), self.columns, self.rows)
        comm, own = self.comm, self.columns.local_size
        if self.columns.size > comm.allreduce(self.local.nnz) / comm.size:
            # A rank may not have room for a number for each column.
            entries = self.local.indices, self.entry_rows(), self.local.data.conj()
            return RowMatrix.assemble(self.columns, self.rows, *entries)
        # Each rank transposes its rows, and the owner of a column joins the ranks' parts of it.
        part = kernel.adjoint(self.local)
        indices = np.add(part.indices, self.rows.start, dtype=index_type(self.rows.size))
        part = sparse.csr((part.data, indices, part.indptr), self.shape[::-1])
        owners = np.repeat(np.arange(comm.size), np.diff(self.columns.bounds))
        parts = RowMatrix(part, self.columns, self.rows).send_rows(owners)[0]
        parts = parts[np.arange(own * comm.size).reshape(comm.size, own).ravel("F")]
        arrays = parts.data, parts.indices, parts.indptr[:: comm.size].copy()
        return RowMatrix(sparse.csr(arrays, (own, self.rows.size)), self.columns, self.rows)

    def send_rows(self, destinations: np.ndarray) -> tuple[sp.csr_array, Exchange]:
        """The rows that arrive here, and the exchange that moves anything else with them."""
        by_row = Exchange(self.comm, destinations)
        local = self.local if by_row.order is None else self.local[by_row.order]
        sent = np.diff(local.indptr[np.cumsum([0, *by_row.sent])]).astype(np.int64)
        lengths = by_row.send(np.diff(self.local.indptr).astype(np.int64))
        starts = np.concatenate([[0], np.cumsum(lengths)])
        received = np.diff(starts[np.cumsum([0, *by_row.received])])
        most = largest(self.comm, int(max(local.nnz, starts[-1])))
        values, columns = (
            x if by_row.all_stay else messages.all_to_all(self.comm, x, sent, received, most)
            for x in (local.data, local.indices.astype(index_type(self.columns.size), copy=False))
        )
        return sparse.csr((values, columns, starts), (len(lengths), self.columns.size)), by_row

    def moved(self, layout: Layout, numbers: np.ndarray) -> "RowMatrix":
        """A square matrix, with the rows and columns of these `numbers` on this rank."""
        if (route := Route(self.rows, numbers)).trivial:
            return self
        places = route.deliver(layout.numbers()[:, None])[:, 0]
        local, ghosts = self.compressed()
        renumbered = np.append(places, Route(self.columns, ghosts).fetch(places[:, None]))
        arrays = local.data, renumbered[local.indices], local.indptr
        matrix = RowMatrix(sparse.csr(arrays, self.local.shape), self.rows, layout)
        local, by_row = matrix.send_rows(layout.owners(places))
        return RowMatrix(local[np.argsort(by_row.send(places))], layout, layout)

    def ghosts(self) -> np.ndarray:
        """The columns that this rank's rows use and other ranks own.

        Where that is most of them it is all, from the next rank's on, since runs travel faster.
        """
        indices, columns = self.local.indices, self.columns
        others = columns.size - columns.local_size
        if columns.is_on_root:
            return np.arange(others)
        if 2 * len(indices) < others:
            outside = (indices < columns.start) | (indices >= columns.stop)
            return np.unique(indices[outside]).astype(int)  # of one type on all ranks
        is_used = np.zeros(columns.size, bool)
        for part in np.split(indices, [4 * columns.size]):  # the first entries may settle it
            is_used[part] = True
            is_used[columns.start : columns.stop] = False
            if 2 * np.count_nonzero(is_used) > others:
                return np.arange(columns.stop, columns.stop + others) % columns.size
        return np.flatnonzero(is_used)

    def compressed(self) -> tuple[sp.csr_array, np.ndarray]:
        """The local rows with columns numbered own first and ghosts after, and the ghosts.

        They share their entries with this matrix. Many of SciPy's methods sort a row in place,
        which would scramble it, so the entries are read-only.
        """
        if self.comm.size == 1:
            return self.local, np.empty(0, int)
        ghosts, own, size = self.ghosts(), self.columns.local_size, self.columns.size
        indices = self.local.indices - self.local.indices.dtype.type(self.columns.start)
        if own + len(ghosts) == size:
            indices += (indices >> 8 * indices.itemsize - 1) & size  # the negative ones wrap round
        else:
            outside = np.flatnonzero((indices < 0) | (indices >= own))
            indices[outside] = own + np.searchsorted(ghosts, self.local.indices[outside])
        entries, shape = self.local.data.view(), (self.rows.local_size, own + len(ghosts))
        entries.flags.writeable = False
        return sparse.csr((entries, indices, self.local.indptr), shape=shape), ghosts


def rows_with_ghosts(compressed: sp.csr_array, own_columns: int) -> np.ndarray:
    if compressed.shape[1] == own_columns:
        return np.empty(0, np.int64)
    entries = np.flatnonzero(compressed.indices >= own_columns)
    return np.unique(np.searchsorted(compressed.indptr, entries, side="right") - 1)

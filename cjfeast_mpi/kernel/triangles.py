"""Triangular factors as the kernel solves with them."""

import ctypes
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .compiled import PATHS, Csr, library

_GROUP = 4  # rows; SUPERNODE in kernel.c


@dataclass
class UpperTriangle:
    """The entries of row r follow each other in `values`, from its diagonal at `starts[r]` on.

    A group is one row, or four that share one pattern beyond their own triangle. Its line in
    `groups` holds its first row, and the start in `columns` and the length of that pattern. A last
    line holds the number of rows.
    """

    values: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    groups: np.ndarray
    path: str

    def __post_init__(self) -> None:
        self.columns = self.columns.astype(np.int32, copy=False)
        self._inverse_diagonal = 1 / self.values[self.starts]

    @classmethod
    def of_rows(cls, matrix: sp.csr_array, path: str) -> "UpperTriangle":
        """It overwrites the matrix's indices."""
        size = matrix.shape[0]
        if not np.array_equal(matrix.indices[matrix.indptr[:-1]], np.arange(size)):
            matrix.sort_indices()  # which puts the diagonal first
        csr, groups = Csr(matrix, path, compact=False), np.empty((size + 1, 3), np.int64)
        count = library.group_rows(ctypes.addressof(csr), size, groups.ctypes.data)
        starts, columns, values = csr.arrays
        patterns = columns[: groups[count, 1]].copy()
        return cls(values, patterns, starts[:-1], groups[: count + 1].copy(), path)

    @classmethod
    def of_supernodes(
        cls,
        values: np.ndarray,
        columns: np.ndarray,
        starts_of_each: tuple[np.ndarray, ...],
        path: str,
    ) -> "UpperTriangle":
        """Each is a dense rectangle, stored by rows, whose first columns are its own rows."""
        first_rows, first_values, first_columns = starts_of_each
        heights, widths = np.diff(first_rows), np.diff(first_columns)
        node = np.repeat(np.arange(len(heights)), heights)
        inner = np.arange(len(node)) - first_rows[node]  # each row's number in its supernode
        starts = first_values[node] + inner * (widths[node] + 1)
        is_single = inner < heights[node] % _GROUP
        firsts = np.flatnonzero(is_single | ((heights[node] - inner) % _GROUP == 0))
        ends, node = inner[firsts] + np.where(is_single[firsts], 1, _GROUP), node[firsts]
        groups = np.column_stack([firsts, first_columns[node] + ends, widths[node] - ends])
        return cls(values, columns, starts, np.vstack([groups, [len(starts), 0, 0]]), path)

    def solve(self, panel: np.ndarray, adjoint: bool) -> None:
        """In place."""
        arrays = self.starts, self.columns, self.values, self.groups, self._inverse_diagonal, panel
        sizes = self.values.itemsize, len(self.groups) - 1, panel.shape[1]
        addresses = (array.ctypes.data for array in arrays)
        library.substitute(PATHS.index(self.path), *addresses, *sizes, adjoint)

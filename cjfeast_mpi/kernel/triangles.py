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
        arrays = self.starts, self.columns, self.values, self.groups, self._inverse_diagonal
        self._addresses = [array.ctypes.data for array in arrays]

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

    def over_patterns(self, reduction: np.ufunc, items: np.ndarray, empty: int) -> np.ndarray:
        """Reduce the items, one for each of the `columns`, over each group's pattern."""
        _, starts, lengths = self.groups[:-1].T
        bounds = np.column_stack([starts, starts + lengths]).ravel()
        return np.where(lengths, reduction.reduceat(np.pad(items, (0, 1)), bounds)[::2], empty)

    def solve(
        self, panel: np.ndarray, adjoint: bool, owners: np.ndarray | None = None, owner: int = 0
    ) -> None:
        """In place. Given the groups' `owners`, it takes only the groups of that one."""
        share = None if owners is None else owners.ctypes.data, owner
        sizes = self.values.itemsize, len(self.groups) - 1, panel.shape[1]
        head = PATHS.index(self.path), *self._addresses, panel.ctypes.data
        library.substitute(*head, *share, *sizes, adjoint)

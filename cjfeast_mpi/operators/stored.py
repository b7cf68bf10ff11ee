"""The operator for stored sparse matrices: the kernel on each rank's rows."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse, threads
from ..constants import LEAST_SINGLE_TOL
from ..kernel.banded import Band, band_of
from ..linalg.blocks import subtract
from ..parallel.collective import largest, total
from ..parallel.layout import Route
from ..parallel.rows import RowMatrix, rows_with_ghosts
from .base import Operator
from .halo import Halo, LocalPanel, Panel

ROW_WORK = 4.0  # starting a row, measured in the time of one multiply-add
_SCATTERED_WORK = 1.6  # times as long, for entries that meet a panel's rows outside the cache
# Wider panels spread the cost of the indices, until they crowd the cache and the memory.
_MOST_ROWS_FOR_WIDE_PANELS = 20_000
_LEAST_FOR_SINGLE = 30  # entries in a column
_WIDEST_PAIRED = 4  # doubles: half a cache line


class StoredOperator(Operator):
    def __init__(self, matrix: RowMatrix, is_hermitian: bool = False) -> None:
        super().__init__(matrix.rows, matrix.columns, matrix.dtype)
        self.is_hermitian, self.is_stored = is_hermitian, True
        self.stored, ghosts = matrix.compressed()
        self.stored = self.stored if kernel.reads_singles(self.stored) else self.local
        self.csr, self.halo = kernel.csr(self.stored), Halo(matrix.columns, ghosts)
        # The rows without ghosts come in two halves, to hide each of the two exchanges.
        self.row_sets: list[Any] = [np.arange(0), None, np.arange(0)]
        if not self.halo.is_complete:
            outer = rows_with_ghosts(self.stored, self.columns.local_size)
            inner = np.delete(np.arange(self.rows.local_size), outer)
            self.row_sets = [inner[: len(inner) // 2], outer, inner[len(inner) // 2 :]]

        self.pass_overhead *= self.csr.is_compiled
        self.entries = self.comm.allreduce(self.stored.nnz)
        self.entry_work = 4.0 if self.dtype.kind == "c" else 1.0
        if largest(self.comm, int(self.csr.scattered_entries > 0)):
            self.entry_work *= _SCATTERED_WORK
        self.product_work = self.entry_work * self.entries + ROW_WORK * self.rows.size
        itemsize = largest(self.comm, self.stored.dtype.itemsize)
        self.bytes = self.entries * (itemsize + 4) + 40 * self.rows.size
        # Each product converts its panels, which only long columns repay.
        if itemsize == 4 and self.entries >= _LEAST_FOR_SINGLE * self.columns.size:
            self.single_from = LEAST_SINGLE_TOL
        self.halo_rows = largest(self.comm, len(ghosts))
        self.neighbours = largest(self.comm, len(np.unique(self.columns.owners(ghosts))))
        if self.dtype.kind != "c" and self.columns.size <= _MOST_ROWS_FOR_WIDE_PANELS:
            self.panel_columns = kernel.WIDEST_PANEL

    @cached_property
    def local(self) -> sp.csr_array:
        """In double precision. Products do not need that."""
        stored = self.stored
        if stored.dtype == self.dtype:
            return stored
        return sparse.csr((stored.data.astype(float), stored.indices, stored.indptr), stored.shape)

    @property
    def matrix(self) -> RowMatrix:
        """The rows with their global column numbers again."""
        if self.comm.size == 1:
            return RowMatrix(self.local, self.rows, self.columns)
        numbers = np.concatenate([self.columns.numbers(), self.halo.ghosts])
        arrays = self.local.data, numbers[self.local.indices], self.local.indptr
        local = sparse.csr(arrays, shape=(self.rows.local_size, self.columns.size))
        return RowMatrix(local, self.rows, self.columns)

    def shifted(self, z: complex, sign: int = 1) -> RowMatrix:
        matrix = self.matrix
        matrix = matrix if sign > 0 else RowMatrix(-matrix.local, self.rows, self.columns)
        return matrix.plus_diagonal(np.full(self.rows.local_size, -z)) if z else matrix

    def pattern(self) -> sp.csr_array:
        local = self.matrix.local
        return sparse.csr((np.ones(local.nnz, bool), local.indices, local.indptr), local.shape)

    def bound_on_smallest(self, count: int) -> float:
        """So many singular values lie at or below this. It is low if the units are mixed.

        The shortest columns span such a space, and so do the vectors that all but the shortest
        rows take to zero. Collective.
        """
        local, own = self.local, self.columns.local_size
        squares = sparse.csr((abs(local.data) ** 2, local.indices, local.indptr), local.shape)
        panel = self.halo.panel(self.halo.width_for(np.empty((0, 1))), 0)
        panel.array[:] = (np.ones(local.shape[0]) @ squares)[:, None]
        if self.comm.size > 1:
            panel.begin_return()
            panel.end_return()
        sides = [(panel.array[:own, 0], count)]
        if (spare := self.rows.size - self.columns.size) <= count:  # or many would be gathered
            sides.append((squares @ np.ones(local.shape[1]), spare + count))
        sums = []
        for lengths, most in sides:
            shortest = np.concatenate(self.comm.allgather(np.sort(lengths)[:most]))
            sums.append(np.sort(shortest)[:most].sum())
        return float(min(sums) ** 0.5)

    def apply(self, V: np.ndarray) -> np.ndarray:
        return self._product(kernel.FORWARD, V, self.new_left(V.shape[1]))

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._product(kernel.ADJOINT, U, self.new_right(U.shape[1]))

    def cross(self, V: np.ndarray, mode: int = kernel.NORMAL) -> np.ndarray:
        return self._product(mode, V, self.new_right(V.shape[1]))

    @cached_property
    def band(self) -> Band | None:
        return band_of(self.csr) if self.comm.size == 1 else None

    def _product(self, mode: int, block: np.ndarray, image: np.ndarray) -> np.ndarray:
        band = None if mode == kernel.SINGLE_NORMAL else self.band
        multiply = band.multiply if band else self._through_panels
        for part in self.panels(block.shape[1]):
            multiply(mode, kernel.column_major(block[:, part]), image[:, part])
        self.matvecs += block.shape[1] * (1 if mode in (kernel.FORWARD, kernel.ADJOINT) else 2)
        return image

    def _through_panels(self, mode: int, block: np.ndarray, image: np.ndarray) -> None:
        if mode == kernel.FORWARD:
            source = self.halo.panel(self.halo.width_for(block), 0)
            kernel.pack(block, source.array)
            self._multiply(mode, source, source, image)
        elif mode == kernel.ADJOINT:
            target = self.halo.panel(self.halo.width_for(block), 0)
            target.array.fill(0)
            self._multiply(mode, target, target, block)
            kernel.unpack(target.array, image)
        else:
            source, target = self._source_and_target(block)
            self._multiply(mode, source, target)
            kernel.unpack(target.array, image)

    def single_cross(self, V: np.ndarray) -> np.ndarray:
        return self.cross(V, kernel.SINGLE_NORMAL)

    def centred_cross(
        self, V: np.ndarray, left: np.ndarray, right: np.ndarray, mode: int
    ) -> np.ndarray:
        """BᵀBV for a real B = A − left·rightᵀ, in one pass. `right` is as `on_panel` gives it."""
        W, own = self.new_right(V.shape[1]), right[: self.columns.local_size]
        for part in self.panels(V.shape[1]):
            source, target = self._source_and_target(V[:, part])
            centring = kernel.Centring(left, *np.zeros((2, source.array.shape[1])))
            if self.halo.is_complete and self.comm.size > 1:
                self._centre_whole_vectors(source, target, centring, right, mode)
                kernel.unpack(target.array, W[:, part])
            else:
                width = part.stop - part.start
                centring.shift[:width] = total(self.comm, own @ V[:, part])
                self._multiply(mode, source, target, None, centring)
                kernel.unpack(target.array, W[:, part])
                subtract(W[:, part], own[:, None], total(self.comm, centring.sums)[None, :width])
        return W

    def _centre_whole_vectors(
        self, source: Panel, target: Panel, centring: kernel.Centring, right: np.ndarray, mode: int
    ) -> None:
        """The term of rank one travels with the halo, and so needs no reduction of its own."""
        source.begin_fetch()
        source.end_fetch()
        centring.shift[:] = right @ source.array
        self.csr.multiply(None, mode, source.array, target.array, None, centring)
        subtract(target.array.T, centring.sums[:, None], right[None])
        target.begin_return()
        target.end_return()

    def on_panel(self, right: np.ndarray) -> np.ndarray:
        """A right vector with its ghost rows."""
        if self.comm.size == 1:
            return right
        return np.append(right, Route(self.columns, self.halo.ghosts).fetch(right[:, None]))

    def _source_and_target(self, block: np.ndarray) -> tuple[Panel, Panel]:
        """Panels that hold the block, and zeros.

        A row of A meets the same rows of both, so narrow ones share their cache lines. Threads
        would fight over those lines, and a halo moves whole rows.
        """
        width = self.halo.width_for(block)
        is_alone = self.comm.size == threads.count() == 1
        if width <= _WIDEST_PAIRED and self.csr.is_compiled and is_alone:
            both = self.halo.panel(2 * width, 0).array
            kernel.pack(block, both)
            return LocalPanel(both[:, :width]), LocalPanel(both[:, width:])
        source, target = (self.halo.panel(width, slot) for slot in (0, 1))
        kernel.pack(block, source.array)
        target.array.fill(0)
        return source, target

    def add_cross_product(self, source: Panel, target: Panel) -> None:
        self._multiply(kernel.NORMAL, source, target)

    def _multiply(self, mode: int, source: Panel, target: Panel, *more: Any) -> None:
        arguments: tuple[Any, ...] = mode, source.array, target.array, *more
        if self.comm.size == 1:
            self.csr.multiply(None, *arguments)
            return
        before, outer, after = self.row_sets
        if mode != kernel.ADJOINT:
            source.begin_fetch()
        if len(before):
            self.csr.multiply(before, *arguments)
        if mode != kernel.ADJOINT:
            source.end_fetch()
        self.csr.multiply(outer, *arguments)
        if mode != kernel.FORWARD:
            target.begin_return()
        if len(after):
            self.csr.multiply(after, *arguments)
        if mode != kernel.FORWARD:
            target.end_return()

    def close(self) -> None:
        self.halo.close()
        super().close()

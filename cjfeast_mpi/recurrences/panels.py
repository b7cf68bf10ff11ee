"""The Chebyshev recurrence in the kernel, on an explicit matrix or on Aᴴ(A·)."""

from collections.abc import Callable

import numpy as np

from .. import kernel, threads
from ..kernel.arrays import Panels
from ..operators.halo import Halo, Panel
from ..parallel.collective import largest
from ..parallel.layout import Route
from ..parallel.rows import RowMatrix, rows_with_ghosts
from . import schedule


class PanelRecurrence:
    """The state that both kinds share: two terms and the total, as panels."""

    needs_product = False

    def __init__(self, halo: Halo, places: np.ndarray | None, csr: kernel.Csr) -> None:
        self.halo, self.places, self.csr = halo, places, csr
        values, passes = csr.data, 1 + self.needs_product
        parts = 2 if values.dtype.kind == "c" else 1
        self.flops = 2.0 * parts * (parts * passes * len(values) + 3 * halo.layout.local_size)

    def begin(self, steps: np.ndarray, at: int, blocks: list[np.ndarray], dots: bool) -> None:
        self.shape, self.dtype = blocks[0].shape, blocks[0].dtype
        self.width = width = self.halo.width_for(blocks[0])
        self.panels = [self.halo.panel(width, slot) for slot in range(3 + self.needs_product)]
        arrays = [panel.array for panel in self.panels]
        for index, array in enumerate([arrays[at % 2], arrays[1 - at % 2], *arrays[2:]]):
            if index < len(blocks):
                kernel.pack(blocks[index], array, self.places)
            else:
                array.fill(0)
        self._dots = np.zeros((threads.count(), len(steps) if dots else 0, 2, width))
        product = arrays[3] if self.needs_product else None
        self.state = Panels(
            arrays[0], arrays[1], arrays[2], product, self._dots if dots else None, steps
        )
        self.recur = self.csr.stepper(self.state)

    def snapshot(self, at: int) -> list[np.ndarray]:
        return [
            kernel.unpack(
                self.panels[slot].array, np.empty(self.shape, self.dtype, "F"), self.places
            )
            for slot in (at % 2, 1 - at % 2, 2)
        ]

    def write_total(self, block: np.ndarray) -> None:
        kernel.unpack(self.panels[2].array, block, self.places)

    def dots(self) -> np.ndarray:
        parts = self.dtype.itemsize // 8
        dots = self._dots.sum(0)
        return dots.reshape(len(dots), 2, -1, parts).sum(3)[..., : self.shape[1]]

    def close(self) -> None:
        self.halo.close()


class ExplicitRecurrence(PanelRecurrence):
    """For a stored Hermitian matrix less a `shift`. Its rows are reordered in private."""

    def __init__(self, matrix: RowMatrix, shift: float = 0.0) -> None:
        self.shift = shift  # apart from the entries, which may be exact in single precision
        local, ghosts = matrix.compressed()
        layout, own = matrix.rows, matrix.rows.local_size
        self.entries = layout.comm.allreduce(local.nnz)
        on_boundary = np.zeros(own, bool)
        on_boundary[rows_with_ghosts(local, own)] = True
        route = Route(layout, ghosts)
        if layout.comm.size > 1 and not route.trivial:
            on_boundary[route.places] = True  # cancellation can make the pattern unsymmetric

        order = schedule.row_order(local, on_boundary)
        places = schedule.inverse(order)
        self.matrix = local[order]
        renumber = np.concatenate([places, own + np.arange(len(ghosts))])
        self.matrix.indices = renumber.astype(self.matrix.indices.dtype)[self.matrix.indices]
        self.inner_rows = own - int(on_boundary.sum())
        csr = kernel.csr(self.matrix, compact=True)
        self.matrix.data = csr.data  # the schedules need the pattern and the bytes alone
        self._schedules: dict[tuple[int, int], schedule.Schedule] = {}
        super().__init__(
            Halo(layout, route.fetch(layout.start + places[:, None])[:, 0]), places, csr
        )

    def begin(self, steps: np.ndarray, at: int, blocks: list[np.ndarray], dots: bool) -> None:
        if self.shift:
            steps = steps.copy()
            steps[:, 1] -= self.shift * steps[:, 0]
        super().begin(steps, at, blocks, dots)

    def _schedule(self) -> schedule.Schedule:
        if (key := (self.width, threads.count())) not in self._schedules:
            depth = members = 1
            if self.csr.is_compiled:
                depth = schedule.best_depth(self.matrix, self.inner_rows, self.width)
                members = schedule.best_team(self.matrix, self.width)
            depth = -largest(self.halo.layout.comm, -depth)  # in step, so that no rank waits
            self._schedules[key] = schedule.make_schedule(
                self.matrix, self.inner_rows, depth, members
            )
        return self._schedules[key]

    def advance(self, first: int, last: int) -> None:
        plan = self._schedule()
        if self.halo.layout.comm.size == 1:
            self.recur(plan.without_exchange, plan.depth, first, last)
            return
        for base in range(first, last, plan.depth):
            end = min(base + plan.depth, last)
            for step in range(end - base):
                current = self.panels[(base + step) % 2]
                current.begin_fetch()
                self.recur(plan.during_exchange[step], plan.depth, base, end)
                current.end_fetch()
                self.recur(plan.after_exchange[step], plan.depth, base, end)


class OnePassRecurrence(PanelRecurrence):
    """For AᴴA where it is too dense to store: each row of A is read once per step."""

    needs_product = True

    def __init__(self, halo: Halo, csr: kernel.Csr, add: Callable[[Panel, Panel], None]) -> None:
        super().__init__(halo, None, csr)
        self.add_cross_product = add
        self.all_rows = np.array([[0, 0, halo.layout.local_size, 0]], np.int64)

    def advance(self, first: int, last: int) -> None:
        product = self.panels[3]
        for step in range(first, last):
            self.add_cross_product(self.panels[step % 2], product)
            product.array[self.halo.layout.local_size :] = 0
            self.recur(self.all_rows, 1, step, step + 1)

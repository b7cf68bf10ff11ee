"""Panels with room for other ranks' rows, which a PETSc Scatter fills."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernel
from ..parallel.collective import Comm, from_root, total_on_root
from ..parallel.layout import Layout

Panel = Any  # a LocalPanel; or on several ranks a WholePanel or a petsc.scatter.LinkedPanel


@dataclass(frozen=True)
class LocalPanel:
    """Row-major vectors on one rank, which has no ghost rows."""

    array: np.ndarray


@dataclass(frozen=True)
class WholePanel:
    """Short vectors that rank 0 owns. One broadcast fills the panel, and one reduction sums it."""

    array: np.ndarray
    comm: Comm

    def begin_fetch(self) -> None:
        from_root(self.comm, self.array)

    def begin_return(self) -> None:
        total_on_root(self.comm, self.array)

    def end_fetch(self) -> None:
        """There is no row to work on meanwhile, so the exchanges end as they begin."""

    end_return = end_fetch


class Halo:
    def __init__(self, layout: Layout, ghosts: np.ndarray) -> None:
        self.layout, self.ghosts = layout, ghosts
        has_all = layout.local_size + len(ghosts) == layout.size
        self.is_complete = all(layout.comm.allgather(has_all))  # whether panels hold whole vectors
        in_order = np.array_equal(ghosts, np.arange(len(ghosts))) and layout.is_on_root
        self._is_whole = self.is_complete and all(layout.comm.allgather(in_order))
        self._panels: dict[tuple[int, int], Panel] = {}
        self._scatters: dict[int, Any] = {}
        self._storage: dict[int, np.ndarray] = {}  # by slot, for the widest panel so far
        self._widest = 0

    def width_for(self, block: np.ndarray) -> int:
        """A Scatter moves whole scalars, and PETSc's may be complex."""
        if self.layout.comm.size == 1 or self._is_whole:
            return kernel.panel_width(block)
        from ..petsc.library import COMPLEX_BUILD

        return max(kernel.panel_width(block), 1 + COMPLEX_BUILD)

    def panel(self, width: int, slot: int) -> Panel:
        """Work space, which the panels of one slot share. Collective.

        Asking for a wider panel than any before ends all the others.
        """
        if width > self._widest:
            self.close()
            self._widest = width
        if (width, slot) not in self._panels:
            self._panels[width, slot] = self._new_panel(width, slot)
        return self._panels[width, slot]

    def _new_panel(self, width: int, slot: int) -> Panel:
        rows = self.layout.local_size + len(self.ghosts)
        if slot not in self._storage:
            self._storage[slot] = kernel.new_panel(rows, self._widest).ravel()
        array = self._storage[slot][: rows * width].reshape(rows, width)
        if self.layout.comm.size == 1:
            return LocalPanel(array)
        if self._is_whole:
            return WholePanel(array, self.layout.comm)
        if width not in self._scatters:
            from ..petsc.scatter import GhostScatter

            self._scatters[width] = GhostScatter(self.layout, self.ghosts, width)
        return self._scatters[width].linked(array)

    def close(self) -> None:
        for scatter in self._scatters.values():
            scatter.close()
        self._panels, self._scatters, self._storage, self._widest = {}, {}, {}, 0

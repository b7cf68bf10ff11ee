"""Panels with room for other ranks' rows, which a PETSc Scatter fills."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernel
from ..parallel.layout import Layout

Panel = Any  # a LocalPanel, or on several ranks a petsc.scatter.LinkedPanel


@dataclass(frozen=True)
class LocalPanel:
    """Row-major vectors on one rank, which has no ghost rows."""

    array: np.ndarray


class Halo:
    def __init__(self, layout: Layout, ghosts: np.ndarray) -> None:
        self.layout, self.ghosts = layout, ghosts
        self._panels: dict[tuple[int, int], Panel] = {}
        self._scatters: dict[int, Any] = {}
        self._storage: dict[int, np.ndarray] = {}  # by slot, for the widest panel so far
        self._widest = 0

    def width_for(self, block: np.ndarray) -> int:
        """A Scatter moves whole scalars, and PETSc's may be complex."""
        return max(kernel.panel_width(block), 1 if self.layout.comm.size == 1 else 2)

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
        if width not in self._scatters:
            from ..petsc.scatter import GhostScatter

            self._scatters[width] = GhostScatter(self.layout, self.ghosts, width)
        return self._scatters[width].linked(array)

    def close(self) -> None:
        for scatter in self._scatters.values():
            scatter.close()
        self._panels, self._scatters, self._storage, self._widest = {}, {}, {}, 0

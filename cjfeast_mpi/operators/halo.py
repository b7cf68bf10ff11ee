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

    def width_for(self, block: np.ndarray) -> int:
        """A Scatter moves whole scalars, and PETSc's may be complex."""
        return max(kernel.panel_width(block), 1 if self.layout.comm.size == 1 else 2)

    def panel(self, width: int, slot: int) -> Panel:
        """A workspace panel, made on first use. Collective."""
        if (width, slot) not in self._panels:
            self._panels[width, slot] = self._new_panel(width)
        return self._panels[width, slot]

    def _new_panel(self, width: int) -> Panel:
        array = kernel.new_panel(self.layout.local_size + len(self.ghosts), width)
        if self.layout.comm.size == 1:
            return LocalPanel(array)
        if width not in self._scatters:
            from ..petsc.scatter import GhostScatter

            self._scatters[width] = GhostScatter(self.layout, self.ghosts, width)
        return self._scatters[width].linked(array)

    def close(self) -> None:
        for scatter in self._scatters.values():
            scatter.close()
        self._panels, self._scatters = {}, {}

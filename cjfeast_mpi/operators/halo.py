"""Panels with room for other ranks' rows, which a PETSc Scatter fills."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..parallel.layout import Layout
from . import kernel


class Panel:
    """Row-major vectors: this rank's rows, then the ghost rows."""

    def __init__(self, array: np.ndarray, scatter: Any = None, vecs: tuple[Any, ...] = ()) -> None:
        self.array, self.scatter, self.vecs = array, scatter, vecs

    def begin_fetch(self) -> None:
        if self.vecs:
            self.scatter.begin(*self.vecs)

    def end_fetch(self) -> None:
        if self.vecs:
            self.scatter.end(*self.vecs)

    def begin_return(self) -> None:
        """Add the ghost rows to their owners' rows."""
        if self.vecs:
            self.scatter.begin(*self.vecs[::-1], addv=True, mode=PETSc.ScatterMode.REVERSE)

    def end_return(self) -> None:
        if self.vecs:
            self.scatter.end(*self.vecs[::-1], addv=True, mode=PETSc.ScatterMode.REVERSE)


class Halo:
    def __init__(self, layout: Layout, ghosts: np.ndarray) -> None:
        self.layout, self.ghosts = layout, ghosts
        self._panels: dict[tuple[int, int], Panel] = {}
        self._scatters: dict[int, Any] = {}

    def panel(self, width: int, slot: int) -> Panel:
        """A workspace panel, made on first use. Collective."""
        if (width, slot) not in self._panels:
            self._panels[width, slot] = self._new_panel(width)
        return self._panels[width, slot]

    def _new_panel(self, width: int) -> Panel:
        own = self.layout.local_size
        array = kernel.new_panel(own + len(self.ghosts), width)
        if self.layout.comm.size == 1:
            return Panel(array)
        # The scatter only copies and adds, so PETSc's scalar type need not be the matrix's.
        scalars = array.view(PETSc.ScalarType)
        size = scalars.shape[1]
        vecs = tuple(
            PETSc.Vec().createWithArray(part.ravel(), (part.size, None), size, comm)
            for part, comm in ((scalars[:own], self.layout.comm), (scalars[own:], PETSc.COMM_SELF))
        )
        if width not in self._scatters:
            wanted = PETSc.IS().createBlock(
                size, self.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF
            )
            places = PETSc.IS().createBlock(
                size, np.arange(len(self.ghosts), dtype=PETSc.IntType), PETSc.COMM_SELF
            )
            self._scatters[width] = PETSc.Scatter().create(vecs[0], wanted, vecs[1], places)
            wanted.destroy()
            places.destroy()
        return Panel(array, self._scatters[width], vecs)

    def close(self) -> None:
        for scatter in self._scatters.values():
            scatter.destroy()
        for panel in self._panels.values():
            for vec in panel.vecs:
                vec.destroy()
        self._panels, self._scatters = {}, {}

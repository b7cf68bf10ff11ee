"""Filling a panel's ghost rows from their owners, and back, by a PETSc Scatter."""

import numpy as np

from ..parallel.layout import Layout
from .library import PETSc, require_indexable


class GhostScatter:
    """For all panels of one width: this rank's rows, then the ghost rows."""

    def __init__(self, layout: Layout, ghosts: np.ndarray, width: int) -> None:
        # The scatter only copies and adds, so PETSc's scalar type need not be the matrix's.
        self.layout, self.block = layout, width * 8 // np.dtype(PETSc.ScalarType).itemsize
        require_indexable(
            layout.size * self.block, f"entries in {width} vectors of {layout.size:,}"
        )
        own, foreign = self._as_vecs(np.zeros((layout.local_size + len(ghosts), width)))
        wanted, places = (
            PETSc.IS().createBlock(self.block, rows.astype(PETSc.IntType), PETSc.COMM_SELF)
            for rows in (ghosts, np.arange(len(ghosts)))
        )
        self.scatter = PETSc.Scatter().create(own, wanted, foreign, places)
        for finished in (wanted, places, own, foreign):
            finished.destroy()
        self._vecs: list[PETSc.Vec] = []

    def _as_vecs(self, panel: np.ndarray) -> list[PETSc.Vec]:
        scalars, own = panel.view(PETSc.ScalarType), self.layout.local_size
        return [
            PETSc.Vec().createWithArray(part.ravel(), (part.size, None), self.block, comm)
            for part, comm in ((scalars[:own], self.layout.comm), (scalars[own:], PETSc.COMM_SELF))
        ]

    def linked(self, array: np.ndarray) -> "LinkedPanel":
        own, foreign = self._as_vecs(array)
        self._vecs += [own, foreign]
        return LinkedPanel(array, self.scatter, own, foreign)

    def close(self) -> None:
        for finished in (self.scatter, *self._vecs):
            finished.destroy()


class LinkedPanel:
    def __init__(
        self, array: np.ndarray, scatter: PETSc.Scatter, own: PETSc.Vec, foreign: PETSc.Vec
    ) -> None:
        self.array, self.scatter, self.own, self.foreign = array, scatter, own, foreign

    def begin_fetch(self) -> None:
        self.scatter.begin(self.own, self.foreign)

    def end_fetch(self) -> None:
        self.scatter.end(self.own, self.foreign)

    def begin_return(self) -> None:
        """Add the ghost rows to their owners' rows."""
        self.scatter.begin(self.foreign, self.own, addv=True, mode=PETSc.ScatterMode.REVERSE)

    def end_return(self) -> None:
        self.scatter.end(self.foreign, self.own, addv=True, mode=PETSc.ScatterMode.REVERSE)

"""The triplets that a solve found."""

import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from .errors import InputError
from .io.petsc_writer import write_triplets
from .io.results import Report, write_result
from .parallel.collective import Comm, duplicate
from .parallel.layout import Layout
from .parallel.mats import ComplexMat, Mat, dense_mat


class Result:
    """Singular triplets in descending order; made by `svd_interval` and `load_result`.

    The attributes are the same on every rank. The methods, and the first use of `U` or `V`,
    are collective.

    Attributes
    ----------
    s : ndarray
        The singular values.
    residuals : ndarray
        ‖[Av − σu; Aᴴu − σv]‖ / ‖A‖₂ for each triplet.
    at_edge : ndarray of bool
        Whether the value's error bar reaches an end of the interval.
    converged : bool
        Whether every triplet meets the tolerance and none is missing.
    status : str
        "converged", "stalled", "max_iterations", "time_limit" or "interrupted".
    history : list of dict
        One entry for each test of convergence.
    report : dict
        All of the above and more, as report.json holds it.
    """

    def __init__(self, report: Report, U: np.ndarray, V: np.ndarray, comm: Comm) -> None:
        self.report = report
        self.s = np.array(report["singular_values"], float)
        self.residuals = np.array(report["residuals"], float)
        self.at_edge = np.array(report["at_edge"], bool)
        self.converged: bool = report["converged"]
        self.status: str = report["status"]
        self.history: list[dict[str, Any]] = report["history"]
        self._blocks = [U, V]
        # A PETSc object keeps the communicator alive when the caller's Mat is destroyed.
        self._anchor = PETSc.IS().createStride(0, comm=comm)

    def __len__(self) -> int:
        return len(self.s)

    def __bool__(self) -> bool:
        return True  # an empty interval is a result too

    def __repr__(self) -> str:
        a, b = self.report["interval"]
        return f"<Result: {len(self)} triplets in [{a:g}, {b or math.inf:g}], {self.status}>"

    @property
    def _comm(self) -> Comm:
        if not self._anchor:
            raise InputError("this result was destroyed: use its vectors before destroy()")
        return self._anchor.getComm().tompi4py()

    def _layouts(self, comm: Comm) -> list[Layout]:
        return [Layout.of(comm, len(block)) for block in self._blocks]

    @cached_property
    def U(self) -> Mat:
        """The left vectors: a dense Mat, or a ComplexMat, laid out like the matrix's rows."""
        return dense_mat(self._blocks[0], self._layouts(self._comm)[0])

    @cached_property
    def V(self) -> Mat:
        """The right vectors, laid out like the matrix's columns."""
        return dense_mat(self._blocks[1], self._layouts(self._comm)[1])

    def to_numpy(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, s and Vh, whole on every rank, as numpy.linalg.svd orders them."""
        comm = self._comm
        U, V = (np.concatenate(comm.allgather(b) if comm.size > 1 else [b]) for b in self._blocks)
        return U, self.s.copy(), V.conj().T

    def to_bv(self) -> tuple[Any, Any]:
        """Copies of U and V as SLEPc BVs, which the caller destroys."""
        if isinstance(self.U, ComplexMat):
            raise InputError("a BV of this real PETSc cannot hold complex vectors: use U and V")
        if not len(self):
            raise InputError("a BV cannot be empty, and this result is: test len(result) first")
        left, right = (SLEPc.BV().createFromMat(mat) for mat in (self.U, self.V))
        for vectors in (left, right):
            vectors.setType(SLEPc.BV.Type.SVEC)
        return left, right

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write s.npy, U.npy, V.npy and report.json. The folder appears whole or not at all.

        It must be new, empty, or hold only an earlier result, which is then replaced.
        """
        with duplicate(self._comm) as comm:
            write_result(Path(folder), self.report, self._blocks, self._layouts(comm))

    def save_petsc(self, path: str | os.PathLike[str]) -> None:
        """Write a new PETSc binary file with a Vec s and the dense Mats U and V, in that order."""
        with duplicate(self._comm) as comm:
            write_triplets(Path(path), self.s, self._blocks, self._layouts(comm))

    def destroy(self) -> None:
        """Free the vectors now; otherwise they go with the result, or at the next solve."""
        for name in ("U", "V"):
            if name in vars(self):
                vars(self).pop(name).destroy()
        self._anchor.destroy()
        self._blocks = [np.empty((0, 0))] * 2

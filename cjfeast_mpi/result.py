"""The triplets that a solve found."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .formats.petsc_writer import write_triplets
from .labels import Labels
from .parallel import messages
from .parallel.collective import Comm, duplicate
from .parallel.layout import Layout
from .parallel.one_process import ONE_PROCESS, OneProcess
from .petsc import bindings
from .petsc.complex_mat import ComplexMat, Mat
from .storage.results import Report, interval_of, write_result


def _vector(listed: list[Any] | None) -> np.ndarray | None:
    """The report lists a complex number as a pair."""
    if listed is None:
        return None
    numbers = np.array(listed, float)
    return numbers @ [1, 1j] if numbers.ndim == 2 else numbers


class Result:
    """Singular triplets in descending order; made by a solve or by `load_result`.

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
        "converged", "stalled", "max_iterations", "time_limit", "interrupted" or "unresolved".
    tied : bool
        Whether the last value of a count ties with the next, which was left out.
    notes : list of str
        In words, where the answer is finer than the tolerance can tell.
    mean, scale, variance_share : ndarray or None
        With `center` or `scale`: what was taken off each column, what it was divided by, and each
        value's share of the sum of squares.
    row_labels, column_labels : list of str, or None
        Those of the file or the DataFrame, for the rows of U and of V.
    history : list of dict
        One entry for each test of convergence.
    report : dict
        All of the above and more, as report.json holds it.
    """

    def __init__(
        self, report: Report, U: np.ndarray, V: np.ndarray, comm: Comm, labels: Labels | None = None
    ) -> None:
        self.report, self._labels = report, labels or Labels()
        self.row_labels, self.column_labels = self._labels.rows, self._labels.columns
        self.s = np.array(report["singular_values"], float)
        self.residuals = np.array(report["residuals"], float)
        self.at_edge = np.array(report["at_edge"], bool)
        self.converged: bool = report["converged"]
        self.status: str = report["status"]
        self.history: list[dict[str, Any]] = report["history"]
        self.tied: bool = report.get("tied", False)
        self.notes: list[str] = report.get("notes", [])
        self.mean, self.scale, self.variance_share = (
            _vector(report.get(key)) for key in ("mean", "scale", "variance_share")
        )
        self._blocks = [U, V]
        self._held, self._destroyed = None, False
        if not isinstance(comm, OneProcess):
            from .petsc.communicators import HeldCommunicator

            self._held = HeldCommunicator(comm)

    def __len__(self) -> int:
        return len(self.s)

    def __bool__(self) -> bool:
        return True  # an empty interval is a result too

    def __repr__(self) -> str:
        (a, b), tie = interval_of(self.report), ", tied with the next" * self.tied
        return f"<Result: {len(self)} triplets in [{a:g}, {b:g}], {self.status}{tie}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._comm.size > 1:
            raise InputError("a result on several ranks cannot be pickled: use save or to_numpy")
        return Result, (self.report, *self._blocks, ONE_PROCESS, self._labels)

    @property
    def _comm(self) -> Comm:
        if self._destroyed:
            raise InputError("this result was destroyed: use its vectors before destroy()")
        return self._held.comm if self._held else ONE_PROCESS

    def _layouts(self, comm: Comm) -> list[Layout]:
        return [Layout.of(comm, len(block)) for block in self._blocks]

    def _vectors(self, side: int) -> Mat:
        layout = self._layouts(self._comm)[side]
        if not bindings.is_installed():
            return self._blocks[side]
        from .petsc.mats import dense_mat

        return dense_mat(self._blocks[side], layout)

    @cached_property
    def U(self) -> Mat:
        """The left vectors, laid out like the matrix's rows.

        They are a dense Mat or a ComplexMat; where PETSc is not installed, an array.
        """
        return self._vectors(0)

    @cached_property
    def V(self) -> Mat:
        """The right vectors, laid out like the matrix's columns."""
        return self._vectors(1)

    def to_numpy(self, local_rows: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, s and Vh, whole on every rank, as numpy.linalg.svd orders them.

        With `local_rows`, U holds only the rows that this rank has of the matrix.
        """
        comm, (left, right) = self._comm, self._blocks
        U, V = (
            left.copy("K") if local_rows else messages.whole(comm, left),
            messages.whole(comm, right),
        )
        return U, self.s.copy(), V.conj().T

    def to_bv(self) -> tuple[Any, Any]:
        """Copies of U and V as SLEPc BVs, which the caller destroys."""
        bindings.require("to_bv")
        from .petsc.vectors import as_bv

        if isinstance(self.U, ComplexMat):
            raise InputError("a BV of this real PETSc cannot hold complex vectors: use U and V")
        if not len(self):
            raise InputError("a BV cannot be empty, and this result is: test len(result) first")
        return as_bv(self.U), as_bv(self.V)

    def save(self, folder: str | os.PathLike[str], csv: bool = False) -> None:
        """Write s.npy, U.npy, V.npy and report.json. The folder appears whole or not at all.

        It must be new, empty, or hold only an earlier result, which is then replaced.
        `csv` adds values.csv, scores.csv and loadings.csv.
        """
        with duplicate(self._comm) as comm:
            layouts = self._layouts(comm)
            write_result(Path(folder), self.report, self._blocks, layouts, self._labels, csv)

    def save_petsc(self, path: str | os.PathLike[str]) -> None:
        """Write a new PETSc binary file with a Vec s and the dense Mats U and V, in that order."""
        with duplicate(self._comm) as comm:
            write_triplets(Path(path), self.s, self._blocks, self._layouts(comm))

    def destroy(self) -> None:
        """Free the vectors now; otherwise they go with the result, or at the next solve."""
        for name in ("U", "V"):
            if hasattr(vectors := vars(self).pop(name, None), "destroy"):
                vectors.destroy()
        if self._held:
            self._held.release()
        self._blocks, self._destroyed = [np.empty((0, 0))] * 2, True

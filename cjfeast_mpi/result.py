"""The singular triplets, or the eigenpairs, that a solve found."""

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
from .storage.results import Report, interval_of, listed_vector, values_of, write_result
from .units import counted


class BaseResult:
    """What both kinds of result share."""

    def __init__(
        self, report: Report, blocks: list[np.ndarray], comm: Comm, labels: Labels | None
    ) -> None:
        self.report, self._labels = report, labels or Labels()
        self.row_labels, self.column_labels = self._labels.rows, self._labels.columns
        self.residuals = np.array(report["residuals"], float)
        self.at_edge = np.array(report["at_edge"], bool)
        self.converged: bool = report["converged"]
        self.status: str = report["status"]
        self.history: list[dict[str, Any]] = report["history"]
        self.tied: bool = report.get("tied", False)
        self.notes: list[str] = report.get("notes", [])
        self._blocks = blocks
        self._held, self._destroyed = None, False
        if not isinstance(comm, OneProcess):
            from .petsc.communicators import HeldCommunicator

            self._held = HeldCommunicator(comm)

    def __len__(self) -> int:
        return len(self.residuals)

    def __bool__(self) -> bool:
        return True  # an empty interval is a result too

    def __reduce__(self) -> tuple[Any, ...]:
        if self._comm.size > 1:
            raise InputError("a result on several ranks cannot be pickled: use save or to_numpy")
        return type(self), (self.report, *self._blocks, ONE_PROCESS, self._labels)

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

    def _as_bv(self, vectors: Mat) -> Any:
        bindings.require("to_bv")
        from .petsc.vectors import as_bv

        if isinstance(vectors, ComplexMat):
            raise InputError(
                "a BV of this real PETSc cannot hold complex vectors: use U and V, or X"
            )
        if not len(self):
            raise InputError("a BV cannot be empty, and this result is: test len(result) first")
        return as_bv(vectors)

    def save(self, folder: str | os.PathLike[str], csv: bool = False) -> None:
        """Write report.json, with s.npy, U.npy and V.npy or with w.npy and X.npy.

        The folder appears whole or not at all. It must be new, empty, or hold only an earlier
        result, which is then replaced. `csv` adds the same figures as tables.
        """
        with duplicate(self._comm) as comm:
            layouts = self._layouts(comm)
            write_result(Path(folder), self.report, self._blocks, layouts, self._labels, csv)

    def save_petsc(self, path: str | os.PathLike[str]) -> None:
        """Write a new PETSc binary file: a Vec of the values, then the dense Mats U and V, or X."""
        with duplicate(self._comm) as comm:
            write_triplets(Path(path), values_of(self.report), self._blocks, self._layouts(comm))

    def destroy(self) -> None:
        """Free the vectors now; otherwise they go with the result, or at the next solve."""
        for name in "UVX":
            if hasattr(vectors := vars(self).pop(name, None), "destroy"):
                vectors.destroy()
        if self._held:
            self._held.release()
        self._blocks, self._destroyed = [np.empty((0, 0))] * len(self._blocks), True


class Result(BaseResult):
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
        Whether every triplet meets the tolerance, every value has its digits, and none is missing.
    status : str
        "converged", "stalled", "max_iterations", "time_limit", "interrupted" or "unresolved".
    tied : bool
        Whether the last value of a count ties with the next, which was left out.
    notes : list of str
        In words: ties, values at an end, and how the input was taken.
    mean, scale, variance_share : ndarray or None
        With `center` or `scale`: what was taken off each column, what it was divided by, and each
        value's share of the sum of squares.
    row_labels, column_labels : list of str, or None
        Those of the file or the DataFrame, for the rows of U and of V.
    history : list of dict
        One entry for each test of convergence.
    report : dict
        All of the above and more, as report.json holds it.

    Examples
    --------
    >>> from cjfeast_mpi import partial_svd
    >>> result = partial_svd(np.diag([1.0, 2.0, 3.0]), largest=2)
    >>> U, s, Vh = result.to_numpy()
    >>> len(result), result.status, U.shape, Vh.shape
    (2, 'converged', (3, 2), (2, 3))
    """

    def __init__(
        self, report: Report, U: np.ndarray, V: np.ndarray, comm: Comm, labels: Labels | None = None
    ) -> None:
        super().__init__(report, [U, V], comm, labels)
        self.s = values_of(report)
        self.mean, self.scale, self.variance_share = (
            listed_vector(report.get(key)) for key in ("mean", "scale", "variance_share")
        )

    def __repr__(self) -> str:
        (a, b), tie = interval_of(self.report), ", tied with the next" * self.tied
        return f"<Result: {counted(len(self), 'triplet')} in [{a:g}, {b:g}], {self.status}{tie}>"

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
        return self._as_bv(self.U), self._as_bv(self.V)


class EigenResult(BaseResult):
    """Eigenpairs in ascending order; made by a solve or by `load_result`.

    It has the attributes and methods of a `Result`, with `w` and `X` for `s`, `U` and `V`.

    Attributes
    ----------
    w : ndarray
        The eigenvalues.
    residuals : ndarray
        ‖Ax − λMx‖ / ((‖A‖ + |λ|·‖M‖)·‖x‖) for each pair: the greater of that for the matrices as
        they were given, and as they were scaled to like units.

    Examples
    --------
    >>> from cjfeast_mpi import partial_eigh
    >>> w, X = partial_eigh(np.diag([-1.0, 2.0, 3.0]), lowest=2).to_numpy()
    >>> w.round(12).tolist(), X.shape
    ([-1.0, 2.0], (3, 2))
    """

    def __init__(
        self, report: Report, X: np.ndarray, comm: Comm, labels: Labels | None = None
    ) -> None:
        super().__init__(report, [X], comm, labels)
        self.w = values_of(report)

    def __repr__(self) -> str:
        span = f" from {self.w[0]:g} to {self.w[-1]:g}" if len(self) else ""
        tie = ", tied with the next" * self.tied
        return f"<EigenResult: {counted(len(self), 'pair')}{span}, {self.status}{tie}>"

    @cached_property
    def X(self) -> Mat:
        """The eigenvectors, laid out like the rows of A.

        They are a dense Mat or a ComplexMat; where PETSc is not installed, an array.
        """
        return self._vectors(0)

    def to_numpy(self, local_rows: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """w and X, whole on every rank, as numpy.linalg.eigh orders them.

        With `local_rows`, X holds only the rows that this rank has of A.
        """
        comm, (own,) = self._comm, self._blocks
        return self.w.copy(), own.copy("K") if local_rows else messages.whole(comm, own)

    def to_bv(self) -> Any:
        """A copy of X as a SLEPc BV, which the caller destroys."""
        return self._as_bv(self.X)

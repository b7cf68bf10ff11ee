"""Block Lanczos with thick restart, on any Hermitian operator.

Reference: Wu and Simon, SIAM J. Matrix Anal. Appl. 22(2), 2000.
"""

from dataclasses import dataclass

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import adjoint, inner, project_out, rotate, subtract
from ..linalg.small import small_eigh, small_svd
from ..linalg.tsqr import orthonormalise
from ..parallel.collective import on_root
from ..petsc.events import phase
from . import orthogonality
from .job import Job
from .state import Krylov

# What is left of a unit vector after a pass of Gram–Schmidt: enough to need no second pass, and
# too little to tell from rounding.
_MILD_CANCELLATION, _TOTAL_CANCELLATION = 0.5, 1e-8

_FEWEST_WORTH_SKIPPING = 3e5  # entries of the basis on a rank; fewer cost less than the estimate


@dataclass(frozen=True)
class RitzPairs:
    """Of a Krylov space, in descending order."""

    values: np.ndarray
    vectors: np.ndarray
    couplings: np.ndarray  # the residual of pair i is the next block times column i

    @classmethod
    def of(cls, job: Job, krylov: Krylov) -> "RitzPairs":
        def solve() -> "RitzPairs":
            size = krylov.size
            values, vectors = small_eigh(krylov.T[:size])
            return cls(values, vectors, krylov.T[size:] @ vectors)

        return on_root(job.operator.comm, solve)

    @property
    def residuals(self) -> np.ndarray:
        return np.sqrt((abs(self.couplings) ** 2).sum(0))

    @property
    def relative_residuals(self) -> np.ndarray:
        return self.residuals / np.maximum(self.values, 1e-300)

    def count_above(self, threshold: float) -> int:
        return int((self.values >= threshold).sum())


def complement(
    job: Job, W: np.ndarray, bases: list[np.ndarray], scale: float = 1.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q orthonormal and orthogonal to the bases, and R, with QR the part of W outside them.

    Also the coefficients of W in the last basis.
    Random vectors make up for lost rank. Q is narrower than W only when the space runs out.
    `scale` is the size of what W was computed from, and so of its rounding errors.
    """
    comm = job.operator.comm
    room = job.operator.columns.size - sum(basis.shape[1] for basis in bases)
    C = np.zeros((bases[-1].shape[1], W.shape[1]), W.dtype)
    if room == 0:
        return W[:, :0], C[:0], C
    # Normalising first lets one pass against the bases do, unless it cancels heavily.
    Q, R = orthonormalise(comm, W, roughly=True)
    for attempt in range(20):
        project_out(comm, Q, *bases[:-1])
        along = inner(comm, bases[-1], Q)
        subtract(Q, bases[-1], along)
        C += along @ R
        Q, step = orthonormalise(comm, Q)
        R = step @ R
        least = on_root(comm, np.linalg.svd, step, False, False)[-1]
        if least > _MILD_CANCELLATION and Q.shape[1] <= room:
            return Q, R, C
        if least < _TOTAL_CANCELLATION or Q.shape[1] > room:
            X, sizes, _ = on_root(comm, small_svd, R)
            X = X[:, :room]
            Q, R = rotate(Q, X), adjoint(X) @ R
            lost = sizes[:room] <= EPSILON * (scale if attempt else sizes[0])
            unit = job.operator.columns.size**-0.5
            Q[:, lost], R[lost] = job.random_right(int(lost.sum())) * unit, 0
    raise RuntimeError("the Lanczos basis cannot be extended")


def start(job: Job, W: np.ndarray, deflated: list[np.ndarray], is_random: bool) -> Krylov:
    with phase("Orthog"):
        Q, R, _ = complement(job, W, deflated)
    norm = on_root(job.operator.comm, np.linalg.norm, R, 2) if R.size else 0.0
    width = Q.shape[1]
    T = np.zeros((width, 0), Q.dtype)
    return Krylov(Q, T, 0, width if is_random else 0, float(norm), is_banded=True)


def _widened(job: Job, V: np.ndarray, columns: int, capacity: int) -> np.ndarray:
    """V with more columns: a longer view of its storage where there is one."""
    storage = V.base
    is_front = (
        isinstance(storage, np.ndarray)
        and storage.flags.f_contiguous
        and storage.shape[:-1] == V.shape[:1]
        and storage.ctypes.data == V.ctypes.data
    )
    if not is_front or storage is None or storage.shape[1] < columns:
        # Pages that are never written cost nothing, but under `ulimit -v`.
        capacity = min(capacity, max(int(job.memory / 2 / (len(V) * V.itemsize + 1)), 2 * columns))
        storage = job.operator.new_right(min(max(columns, capacity), job.operator.columns.size))
        storage[:, : V.shape[1]] = V
    return storage[:, :columns]


def _bordered(T: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """T with zeros around it: a larger view of its storage where there is one."""
    storage = T.base
    is_corner = (
        isinstance(storage, np.ndarray)
        and (storage.ctypes.data, storage.strides) == (T.ctypes.data, T.strides)
        and min(storage.shape) >= rows
    )
    if not is_corner or storage is None:
        storage = np.zeros((rows + rows // 4,) * 2, T.dtype)
        storage[: len(T), : T.shape[1]] = T
    return storage[:rows, :columns]


def extend(
    job: Job, krylov: Krylov, image: np.ndarray, deflated: list[np.ndarray], capacity: int
) -> None:
    """One step, given the operator's `image` of the next block, which it overwrites."""
    (width, size), V, comm = krylov.T.shape, krylov.V, job.operator.comm
    with phase("Orthog"):
        recent = V[:, krylov.coupled_from :]
        projection = inner(comm, recent, image)
        subtract(image, recent, projection)
        room = job.operator.columns.size - width - sum(basis.shape[1] for basis in deflated)
        growth = loss = None
        skippable = krylov.coupled_from * job.operator.columns.size / comm.size
        may_have_skipped = width * job.operator.columns.size / comm.size >= _FEWEST_WORTH_SKIPPING
        if skippable >= _FEWEST_WORTH_SKIPPING and room > 4 * image.shape[1]:
            growth = on_root(comm, orthogonality.numerator, krylov, projection)
        bases = [*deflated, V if growth is None else recent]
        Q, R, again = complement(job, image, bases, float(abs(projection).max()))
        column = np.zeros((width, image.shape[1]), V.dtype)  # all that was taken off the image
        column[krylov.coupled_from :] = projection
        column[width - len(again) :] += again
        if (
            growth is not None
            and (loss := on_root(comm, orthogonality.next_loss, growth, R)) is None
        ):
            Q, step, again = complement(job, Q, [*deflated, V])
            column, R = column + again @ R, step @ R
    krylov.losses = orthogonality.advanced(krylov.losses.astype(V.dtype), loss, width, Q.shape[1])
    diagonal = projection[size - krylov.coupled_from :]
    T = _bordered(krylov.T.astype(V.dtype, copy=False), width + len(R), width)
    T[:size, size:] = column[:size] if may_have_skipped else adjoint(krylov.T[size:])
    T[size:width, size:], T[width:, size:] = (diagonal + adjoint(diagonal)) / 2, R
    krylov.V = _widened(job, V, len(T), capacity)
    krylov.V[:, width:] = Q
    krylov.T, krylov.coupled_from = T, size
    krylov.is_banded &= len(R) == width - size


def restart(job: Job, krylov: Krylov, pairs: RitzPairs, keep: int) -> None:
    """Shrink the basis to its leading Ritz vectors and the next block."""
    V, size = krylov.V, krylov.size
    arguments = krylov.T[:size], pairs.values, pairs.vectors, keep
    vectors, projection = on_root(job.operator.comm, orthogonality.schur_form, *arguments)
    rotate(V[:, :size], vectors)
    for j in range(V.shape[1] - size):
        V[:, keep + j] = V[:, size + j]
    krylov.T = np.vstack([projection, krylov.T[size:] @ vectors])
    krylov.V, krylov.coupled_from, krylov.start_width = V[:, : len(krylov.T)], 0, 0
    krylov.losses, krylov.is_banded = np.empty(0), False

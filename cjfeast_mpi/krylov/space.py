"""The block Lanczos relation H V = V T + Q B Eᴴ, and how it grows and shrinks.

V is the basis, Q the next block, and E the last columns of the identity. H stands for the operator
with the locked vectors projected out.

References: Golub and Underwood, in Mathematical Software III, 1977; for the thick restart, Wu and
Simon, SIAM J. Matrix Anal. Appl. 22(2), 2000.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from .. import kernel
from ..kernel import compiled
from ..linalg.blocks import adjoint, rotate
from ..linalg.small import small_eigh
from ..parallel.collective import Comm, on_root
from ..parallel.machine import release_pages
from . import orthogonality
from .certificate import Origin
from .gram_schmidt import CLEAN, InnerProduct, finish, one_pass, orthonormalise

_FEWEST_WORTH_SKIPPING = 3e5  # entries of the basis on a rank; fewer cost less than the estimate
# Columns whose length is a multiple of this, as for any system of spins, would evict each other
# from the caches. So they lie some rows further apart.
_COLLIDING, _PADDING = 256, 72
_SMALL_LEAK = 1e-4  # of the next block; one pass removes that much


class RitzPairs(NamedTuple):
    """The eigenpairs of T, in descending order."""

    values: np.ndarray
    vectors: np.ndarray
    couplings: np.ndarray  # the residual of pair i is Q times column i
    residuals: np.ndarray  # their norms


@dataclass
class Space:
    """V ends with Q, and T with the rows of B Eᴴ."""

    V: np.ndarray
    T: np.ndarray
    origin: Origin
    kept: int = 0  # Ritz vectors, by the last restart
    noise: float = 0.0  # the largest error seen in a product with H
    has_drifted: bool = False  # whether V is only nearly orthonormal
    leaks: bool = True  # whether H's last image held much of the locked vectors
    losses: np.ndarray = field(default_factory=lambda: np.empty(0))  # see orthogonality.py

    def __post_init__(self) -> None:
        self._vectors, self._projection = self.V, self.T

    @property
    def size(self) -> int:
        return self.T.shape[1]

    @property
    def next_block(self) -> np.ndarray:
        return self.V[:, self.size :]

    def resize(self, size: int, width: int, capacity: int = 0) -> None:
        """V and T are views of larger arrays, whose unwritten pages cost nothing."""
        end, rows = size + width, len(self.V)
        if end > min(self._vectors.shape[1], self._projection.shape[1]):
            columns, old = max(end, capacity), self.T
            padding = _PADDING * (rows % _COLLIDING == 0 < rows)
            self._vectors = np.empty((rows + padding, columns), old.dtype, order="F")
            self._vectors[:rows, : len(old)] = self.V
            self._projection = np.zeros((columns, columns), old.dtype)
            self._projection[: len(old), : old.shape[1]] = old
        self.V, self.T = self._vectors[:rows, :end], self._projection[:end, :size]

    def release_beyond(self, count: int) -> None:
        """Only so many leading vectors are needed any more."""
        release_pages(self._vectors[:, count:])


def begin(product: InnerProduct, locked: np.ndarray, width: int) -> Space:
    """From a fresh Gaussian block."""
    Q = product.gaussian(min(width, product.dimension - locked.shape[1]))
    R = orthonormalise(product, [locked], Q) if Q.shape[1] else np.zeros((0, 0), Q.dtype)
    return Space(Q, np.zeros((len(R), 0), Q.dtype), Origin(R, np.eye(len(R), dtype=Q.dtype)))


def expand(
    space: Space, image: np.ndarray, product: InnerProduct, locked: np.ndarray, capacity: int
) -> None:
    """One step: Qⱼ₊₁ Bⱼ₊₁ = H Qⱼ − Qⱼ Aⱼ − Qⱼ₋₁ Bⱼᴴ, given the `image` HQⱼ.

    Storage is reserved for `capacity` vectors.
    """
    T, size, end, width = space.T, space.size, len(space.T), image.shape[1]
    room = product.dimension - locked.shape[1] - end
    space.resize(end, min(width, room), min(capacity, end + room))
    V, coupled = space.V[:, :end], 0 if size == space.kept else size - width
    # Between two restarts, skipping would save less than it costs to undo the drift.
    may_skip = coupled * product.rows_on_a_rank >= _FEWEST_WORTH_SKIPPING and not space.kept
    # On a small basis Python would take longer than the arithmetic, so the kernel takes the step.
    is_alone = product.comm.size == 1 and product.suits_one_call([locked, V], image)
    if is_alone and room >= width and not may_skip:
        error = compiled.lanczos_step(kernel.path(), [locked, V, image], coupled, space.T, CLEAN)
        if not math.isnan(error):
            space.noise = max(space.noise, error)
            return

    Q, column = space.next_block, space.T[:, size:]
    column[:size] = adjoint(T[size:])
    if room < width:  # whatever is left of the whole space holds the image
        if room:
            Q[:] = product.gaussian(room)
            orthonormalise(product, [locked, V], Q)
        column[size:] = product.of([space.V[:, size:]], image)
        return

    early = locked if space.leaks else locked[:, :0]  # the second pass takes them all
    first = one_pass(product, [early, V[:, coupled:]], image, Q)
    A = first.C[-width:]
    column[size:end] = (A + adjoint(A)) / 2
    # H is Hermitian, so its errors show in how far this projection is not.
    asymmetry = float(abs(first.C[early.shape[1] :] - column[coupled:end]).max())
    rounding = float(np.finfo(T.dtype).eps * abs(space.T.diagonal()).max())
    space.noise = max(space.noise, asymmetry, rounding)

    # The second pass takes in the whole basis only if orthogonality to it is being lost.
    loss = None
    if may_skip and first.size and room > 4 * width:
        small = T, space.losses, A, first.inverse, max(asymmetry, rounding / 2)
        loss = on_root(product.comm, orthogonality.next_loss, *small)
    start = 0 if loss is None else coupled
    again, column[end:] = finish(product, [locked, V[:, start:]], Q, first)
    column[start:size] += again[locked.shape[1] : -width]
    if locked.shape[1]:
        leak = abs(first.C if early.shape[1] else again)[: locked.shape[1]].max()
        space.leaks = bool(leak * abs(first.inverse).max() > _SMALL_LEAK)
    space.losses = orthogonality.advanced(space.losses, loss, end, Q) if may_skip else np.empty(0)
    space.has_drifted |= loss is not None


def ritz_pairs(comm: Comm, space: Space) -> RitzPairs:
    def solve() -> RitzPairs:
        values, vectors = small_eigh(space.T[: space.size])
        couplings = space.T[space.size :] @ vectors
        return RitzPairs(values, vectors, couplings, np.sqrt((abs(couplings) ** 2).sum(0)))

    return on_root(comm, solve)


def restart(space: Space, product: InnerProduct, pairs: RitzPairs, keep: int) -> None:
    """Shrink the basis to its leading Ritz vectors, made orthonormal again."""
    width = len(pairs.couplings)
    Y = block_diag(pairs.vectors[:, :keep], np.eye(width, dtype=space.T.dtype))
    if space.has_drifted:
        gram = product.of([space.V], space.V)
        Y = on_root(product.comm, lambda: solve_triangular(cholesky(gram), Y))
    rotate(space.V, Y)
    space.T[:] = 0
    space.resize(keep, width)
    space.T[:] = np.vstack([np.diag(pairs.values[:keep]), pairs.couplings[:, :keep]])
    space.kept, space.has_drifted, space.losses = keep, False, np.empty(0)
    space.origin.restart(pairs.values, pairs.vectors, pairs.couplings, keep)


def ritz_vectors(
    space: Space, product: InnerProduct, pairs: RitzPairs, count: int, wanted: int
) -> np.ndarray:
    """The leading ones, orthonormal, in the place of the basis.

    Hv/θ = v + Qc/θ, so the wanted ones that are near convergence get one more product for free.
    """
    values, Y = pairs.values[:count], pairs.vectors[:, :count]
    if space.has_drifted:
        small = space.T[: space.size], pairs.values, pairs.vectors, count, min(wanted, count)
        Y = on_root(product.comm, orthogonality.invariant_basis, *small)
    is_near = (pairs.residuals[:count] < 0.1 * values) & (np.arange(count) < wanted)
    steps = pairs.couplings[:, :count] * is_near / np.where(is_near, values, 1)
    vectors = rotate(space.V, np.vstack([Y, steps]))
    space.release_beyond(count)
    if space.has_drifted or abs(steps).max(initial=0.0) ** 2 > np.finfo(values.dtype).eps:
        # A triangular factor keeps the errors of the later vectors out of the earlier ones.
        gram = product.of([vectors], vectors)
        rotate(vectors, on_root(product.comm, lambda: np.linalg.inv(cholesky(gram))))
    return vectors

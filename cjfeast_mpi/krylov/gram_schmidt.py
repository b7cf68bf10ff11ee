"""Block Gram–Schmidt in any inner product, with one reduction for each pass.

A pass takes C = VᴴW and WᴴW together. The rest W − VC then has the Gram matrix WᴴW − CᴴC, by
Pythagoras, so it can be normalised as it is formed. That is rough if much cancels, and the next
pass mends it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import kernel
from ..kernel import compiled
from ..linalg.blocks import adjoint, combine, projections, suits_one_call, takes_one_call
from ..linalg.small import small_eigh
from ..parallel.collective import Comm, from_root, on_root, total
from ..parallel.one_process import ONE_PROCESS

CLEAN = 0.99  # the share of a block's squared length that a last pass must leave in each direction
_MOST_PASSES = 30


@dataclass
class InnerProduct:
    """xᴴMy, on blocks whose rows are spread over the ranks. Without a `weight`, M is the identity.

    `gaussian(count)` draws vectors whose coordinates in any orthonormal basis are normal, with a
    covariance of at least the identity. Their type sets the precision.
    """

    comm: Comm
    dimension: int
    gaussian: Callable[[int], np.ndarray]
    weight: Callable[[np.ndarray], np.ndarray] | None = None
    is_on_root: bool = False  # whether rank 0 has all rows, so that there is nothing to sum

    def __post_init__(self) -> None:
        self.rows_on_a_rank = self.dimension / (1 if self.is_on_root else self.comm.size)
        self._all_take_one_call = self.comm.size > 1 and takes_one_call(self.comm)

    def of(self, bases: Sequence[np.ndarray], W: np.ndarray) -> np.ndarray:
        own = projections(ONE_PROCESS, bases, W if self.weight is None else self.weight(W))
        return self.add_up(np.ascontiguousarray(own))

    def add_up(self, own: np.ndarray) -> np.ndarray:
        """The ranks' parts of some inner products, in place."""
        return (from_root if self.is_on_root else total)(self.comm, own)

    def suits_one_call(self, bases: Sequence[np.ndarray], W: np.ndarray) -> bool:
        """The answer is the same on all ranks."""
        if self.comm.size == 1:
            return self.weight is None and suits_one_call(bases, W)
        is_narrow = W.dtype.char == "d" and 0 < W.shape[1] <= kernel.WIDEST_PANEL
        return self.weight is None and is_narrow and self._all_take_one_call


class Pass(NamedTuple):
    """W = V C + Q R, where Q is orthonormal and orthogonal to V if the pass `is_clean`."""

    C: np.ndarray
    R: np.ndarray
    inverse: np.ndarray  # of R
    size: float  # the length of W's longest column
    is_clean: bool


def _solved(products: np.ndarray) -> Pass:
    """R comes from eigenvectors, which unlike Cholesky's factor bear a loss of rank."""
    C, gram = products[: -products.shape[1]], products[-products.shape[1] :]
    rest, largest = gram - adjoint(C) @ C, max(gram.diagonal().real.tolist())
    identity = np.eye(len(gram), dtype=gram.dtype)
    # A second pass as a rule finds so little to mend that the first order is exact.
    half = (rest - identity) / 2
    if largest < 1 / CLEAN and abs(half).max() ** 2 < np.finfo(gram.dtype).eps / 4:
        return Pass(C, identity + half, identity - half, 1.0, True)
    squares, axes = small_eigh(rest)
    lengths = np.sqrt(np.maximum(squares, np.finfo(gram.dtype).eps * largest or 1.0))
    R = adjoint(axes * lengths) * (largest > 0)
    return Pass(C, R, axes / lengths, largest**0.5, bool(squares[-1] > CLEAN * largest))


def one_pass(product: InnerProduct, bases: list[np.ndarray], W: np.ndarray, Q: np.ndarray) -> Pass:
    """Q may be W itself."""
    if product.suits_one_call([*bases, W], Q):
        terms = [kernel.column_major(block) for block in (*bases, W)]
        least, products, R, inverse = compiled.gram_schmidt(kernel.path(), terms, Q, product.add_up)
        if not math.isnan(least):
            largest = max(products[-len(R) :].diagonal().tolist())
            return Pass(products[: -len(R)], R, inverse, largest**0.5, least > CLEAN * largest)
    else:
        products = product.of([*bases, W], W)
    step = on_root(product.comm, _solved, products)
    combine(Q, [*bases, W], np.concatenate([-step.C @ step.inverse, step.inverse]))
    return step


def finish(
    product: InnerProduct, bases: list[np.ndarray], Q: np.ndarray, first: Pass
) -> tuple[np.ndarray, np.ndarray]:
    """Pass Q again until it is clean. Returns what these passes add to C, and the final R.

    Random vectors make up for lost rank.
    """
    C, R = np.zeros((1, 1), Q.dtype), first.R
    for _ in range(_MOST_PASSES):
        step = one_pass(product, bases, Q, Q)
        C, R = C + step.C @ R, step.R @ R
        if step.is_clean:
            return C, R
        epsilon, lengths = np.finfo(R.dtype).eps, np.linalg.norm(step.R, axis=1)
        lost = (np.linalg.norm(R, axis=1) <= epsilon * first.size) & (lengths**2 <= 4 * epsilon)
        if (lost := product.comm.bcast(lost)).any():
            Q[:, lost], R[lost] = product.gaussian(int(lost.sum())) / product.dimension**0.5, 0
    raise RuntimeError("the Lanczos basis cannot be extended")


def orthonormalise(product: InnerProduct, bases: list[np.ndarray], W: np.ndarray) -> np.ndarray:
    """Make W orthonormal and orthogonal to the bases, in place. Returns R."""
    return finish(product, bases, W, one_pass(product, bases, W, W))[1]

"""Whether A = Aᴴ, and if so how far its eigenvalues reach on the side of the smaller ones."""

import math
from dataclasses import dataclass

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import column_norms
from ..operators.base import Operator
from ..operators.ends import Ends
from ..operators.norm import STEPS
from ..operators.stored import StoredOperator
from ..parallel.collective import smallest
from ..parallel.rows import absolute

_LONG_RUN = 150
INDEFINITE = -0.5  # of ‖A‖: with an eigenvalue below this, filtering in A gains nothing on AᴴA


@dataclass(frozen=True)
class Symmetry:
    """Of a Hermitian A. No eigenvalue of sign·A lies below `lowest`, which is at most 0."""

    sign: int
    lowest: float
    looks_semidefinite: bool  # a Cholesky factorisation will tell


def is_hermitian(operator: Operator) -> bool:
    if operator.rows.size != operator.columns.size or not operator.sides_are_alike():
        return False
    if isinstance(operator, StoredOperator):
        return operator.is_hermitian
    if operator.is_weighted:
        return False
    x = operator.random_right(2, 0)
    image = operator.apply(x)
    sizes, differences = (
        column_norms(operator.comm, y) for y in (image, image - operator.adjoint(x))
    )
    return bool((differences <= 2 * EPSILON * sizes).all())


def _gershgorin(operator: StoredOperator, sign: int) -> float:
    diagonal = operator.local.diagonal().real
    radii = absolute(operator.local) @ np.ones(operator.local.shape[1]) - abs(diagonal)
    return smallest(operator.comm, float((sign * diagonal - radii).min(initial=math.inf)))


def symmetry_of(operator: Operator, bound: float, key: int) -> Symmetry:
    """By Gershgorin's discs if they suffice, else by Lanczos."""
    discs = {1: -bound, -1: -bound}
    if isinstance(operator, StoredOperator):
        for sign in discs:
            discs[sign] = _gershgorin(operator, sign)
            if discs[sign] >= -4 * EPSILON * bound:
                return Symmetry(sign, 0.0, True)
    ends = Ends(operator, key)
    for steps in (STEPS // 2, _LONG_RUN):
        lowest, low, high, highest = ends.bounds(steps)
        sign, lowest, low = (1, lowest, low) if high >= -low else (-1, -highest, -high)
        if low < INDEFINITE * bound:
            return Symmetry(sign, -bound, False)
    return Symmetry(sign, min(max(lowest, discs[sign]), 0.0), low > -1e-12 * bound)

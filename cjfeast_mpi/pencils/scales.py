"""How stiff the unknowns are. The ratios |Aᵢᵢ|/Mᵢᵢ do not depend on the units of the unknowns.

Each is a Rayleigh quotient, so the k-th least tells roughly how far the k lowest eigenvalues reach.
A penalty, or a mass that is next to nothing, shows as a ratio far above the others.
"""

import math

import numpy as np

from ..parallel.collective import Comm, largest, total
from ..parallel.rows import RowMatrix
from .inputs import Hermitian, at_entries

STIFF = 1024.0  # a ratio over another, beyond which rounding in the one would drown the other
_EXPONENTS = 1000  # of two, on either side of zero


def power_of_two(value: float) -> float:
    return math.ldexp(1.0, min(max(math.frexp(value)[1], -_EXPONENTS), _EXPONENTS))


class Ratios:
    """Rounded up to powers of two, so that they are the same on any number of ranks."""

    def __init__(self, comm: Comm, stiffness: np.ndarray, mass: np.ndarray) -> None:
        both = (stiffness != 0) & (mass > 0)
        exponents = np.ceil(np.log2(abs(stiffness[both])) - np.log2(mass[both]))
        bins = np.clip(exponents, -_EXPONENTS, _EXPONENTS).astype(int) + _EXPONENTS
        counts = total(comm, np.bincount(bins, minlength=2 * _EXPONENTS + 1))
        self._values = np.ldexp(1.0, np.flatnonzero(counts).astype(np.intc) - _EXPONENTS)
        self._ranks = np.cumsum(counts[counts > 0])

    def ranked(self, rank: float) -> float:
        """The one with that rank from the least, or else the greatest. 0 if there is none."""
        return float(self._values[: np.searchsorted(self._ranks, rank) + 1].max(initial=0.0))

    def greatest_below(self, limit: float) -> float:
        return float(self._values[self._values <= limit].max(initial=0.0))

    def typical(self, count: int = 1, reach: float = 0.0) -> float:
        """The median, unless that would drown the lowest `count` values or those within `reach`."""
        median = self.ranked(self._ranks.max(initial=0) / 2)
        beside_them = min(median, STIFF * max(self.ranked(count), reach))
        return max(beside_them, min(4 * reach, self.greatest_below(STIFF * reach)))


def negative_reach(A: Hermitian, mass: np.ndarray) -> float:
    """About how far below zero the principal minors of orders 1 and 2 show eigenvalues to lie."""
    comm, diagonal = A.source.rows.comm, A.diagonal
    weights = np.divide(1, np.sqrt(mass), np.zeros(len(mass)), where=mass > 0)
    reach = (-diagonal * weights**2).max(initial=0.0)
    if isinstance(A.source, RowMatrix):
        definite = np.multiply(*at_entries(A.source, np.sqrt(abs(diagonal))))
        excess = abs(A.source.local.data) - (1 + 1e-8) * definite
        reach = max(reach, (excess * np.multiply(*at_entries(A.source, weights))).max(initial=0.0))
    return float(largest(comm, reach))

"""One iteration of each of the paper's two solvers.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver; solver A is its
Algorithm "The CJ-FEAST SVDsolverA", whose step numbers the comments give.
Each returns the Ritz triplets, the filtered orthonormal block, and R, whose least singular value
estimates the least gain in the subspace. Locked triplets join the projection unfiltered.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.blocks import join
from ..linalg.tsqr import tsqr
from ..maps.filters import Filter
from ..maps.peaks import filtered
from ..maps.series import Watch
from ..operators.base import Operator, stack
from ..problems.ritz import Triplets, one_sided, two_sided
from .state import Subspace

Iterate = tuple[Triplets, np.ndarray, np.ndarray]
_NEGLIGIBLE_GAIN = 0.01  # of the window's least


@dataclass(frozen=True)
class Solver:
    """Which of the iterations below is run, and on what."""

    operator: Operator
    projector: Filter
    as_printed: bool
    watch: Watch | None
    is_polishing: bool = False  # an answer that has met the caller's tolerance, for its digits

    @property
    def is_a(self) -> bool:
        return self.projector.map.is_stacked

    @cached_property
    def stays_in_range(self) -> bool:
        """Whether u comes from Av, and is left to refinement."""
        phi, is_tall = self.projector, self.operator.rows.size > self.operator.columns.size
        passes_zero = phi.gain(phi.map.angle(0.0))[0] > _NEGLIGIBLE_GAIN * phi.least_gain
        return phi.map.is_factored or (self.is_a and is_tall and passes_zero)

    @property
    def may_refine(self) -> bool:
        is_free = self.is_a and not self.as_printed
        return is_free or self.projector.map.is_factored or self.is_polishing

    @property
    def is_two_sided(self) -> bool:
        return self.is_a and not self.stays_in_range

    @property
    def least_gain(self) -> float:
        """[v; 0] is half the eigenvector for σ and half that for −σ."""
        return self.projector.least_gain / (2 if self.is_a and self.stays_in_range else 1)

    def filtered(self, block: np.ndarray) -> np.ndarray:
        return filtered(self.projector, self.operator, block, self.watch)

    def iterate(self, subspace: Subspace) -> Iterate:
        if subspace.U is not None:
            return solver_a(self, stack(subspace.V, subspace.U), subspace.locked)
        return (solver_a_in_range if self.is_a else solver_c)(self, subspace.V, subspace.locked)


def solver_a(solver: Solver, Q: np.ndarray, locked: Triplets) -> Iterate:
    """Q is the last iteration's block; step 1 is the loop, in subspace.py."""
    operator, comm = solver.operator, solver.operator.comm
    S = solver.filtered(Q)  # 2: S = φ(S_A) Q
    Q, R = tsqr(comm, S)  # 3: S = QR,
    Y, Z = operator.split(Q)  # with Q = [Y; Z]
    Q1, _ = tsqr(comm, join(locked.V, Y))  # 4: Y = Q₁R₁
    Q2, _ = tsqr(comm, join(locked.U, Z))  # and Z = Q₂R₂
    # 5: Ā = Q₂ᴴAQ₁.  6: Ā = Ū Σ V̄ᴴ.  7: U = Q₂Ū and V = Q₁V̄.  8: the residuals.
    return two_sided(operator, Q2, Q1), Q, R


def solver_c(solver: Solver, V: np.ndarray, locked: Triplets) -> Iterate:
    """Q₁R₁ = φ(AᴴA) V and Q₂Ā = AQ₁, and then as solver A from step 6."""
    return _right_subspace(solver, solver.filtered(V), locked)


def solver_a_in_range(solver: Solver, V: np.ndarray, locked: Triplets) -> Iterate:
    """Solver A from [V; 0], for a tall matrix and an interval near zero.

    The m − n zero eigenvalues of S_A pass that filter as well as the wanted ones do, and would
    take over a free left block. This keeps the left subspace in the range of A instead.
    """
    operator = solver.operator
    S = solver.filtered(stack(V, np.zeros_like(operator.new_left(V.shape[1]))))
    return _right_subspace(solver, operator.split(S)[0], locked)


def _right_subspace(solver: Solver, filtered: np.ndarray, locked: Triplets) -> Iterate:
    Q, R = tsqr(solver.operator.comm, join(locked.V, filtered))
    active = slice(len(locked), None)
    return one_sided(solver.operator, Q.copy(order="F"), tol=0.0), Q[:, active], R[active, active]

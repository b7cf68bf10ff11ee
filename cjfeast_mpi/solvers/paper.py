"""One iteration of each of the paper's two solvers.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver; solver A is its
Algorithm "The CJ-FEAST SVDsolverA", whose step numbers the comments give.
Each returns the Ritz triplets, the filtered orthonormal block, and R, whose least singular value
estimates the least gain in the subspace. Locked triplets join the projection unfiltered.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.blocks import join
from ..linalg.ritz import Triplets, one_sided, two_sided
from ..linalg.tsqr import tsqr
from ..maps.filters import Filter
from ..operators.base import stack
from .job import Job
from .state import Subspace

Iterate = tuple[Triplets, np.ndarray, np.ndarray]
_FACTORED_DEGREE = 12  # the paper's rule for half the angles
_NEGLIGIBLE_GAIN = 0.01  # of the window's least


@dataclass(frozen=True)
class Solver:
    """Which of the iterations below a job runs."""

    projector: Filter
    is_a: bool
    stays_in_range: bool  # whether u comes from Av, and is left to refinement
    may_refine: bool

    @classmethod
    def of(cls, job: Job) -> "Solver":
        part, is_a = job.part, job.plan.method == "augmented"
        if part.projector is None:  # a factored map, which has no augmented form
            map = job.filter.map
            end = max(map.window(part.a, part.b)[1], math.pi / 2)
            phi = Filter(map, 0.0, end, job.settings.degree or _FACTORED_DEGREE)
            return cls(phi, is_a=False, stays_in_range=True, may_refine=True)
        phi, tall = part.projector, job.operator.rows.size > job.operator.columns.size
        passes_zero = phi.gain(phi.map.angle(0.0))[0] > _NEGLIGIBLE_GAIN * phi.least_gain
        return cls(phi, is_a, is_a and tall and passes_zero, is_a and not job.settings.as_printed)

    @property
    def is_two_sided(self) -> bool:
        return self.is_a and not self.stays_in_range

    @property
    def least_gain(self) -> float:
        """[v; 0] is half the eigenvector for σ and half that for −σ."""
        return self.projector.least_gain / (2 if self.is_a and self.stays_in_range else 1)

    def iterate(self, job: Job, subspace: Subspace) -> Iterate:
        if subspace.U is not None:
            return solver_a(job, self.projector, stack(subspace.V, subspace.U), subspace.locked)
        solver = solver_a_in_range if self.is_a else solver_c
        return solver(job, self.projector, subspace.V, subspace.locked)


def solver_a(job: Job, projector: Filter, Q: np.ndarray, locked: Triplets) -> Iterate:
    """Q is the last iteration's block; step 1 is the loop, in subspace.py."""
    operator, comm = job.operator, job.operator.comm
    S = job.filtered(projector, Q)  # 2: S = φ(S_A) Q
    Q, R = tsqr(comm, S)  # 3: S = QR,
    Y, Z = operator.split(Q)  # with Q = [Y; Z]
    Q1, _ = tsqr(comm, join(locked.V, Y))  # 4: Y = Q₁R₁
    Q2, _ = tsqr(comm, join(locked.U, Z))  # and Z = Q₂R₂
    # 5: Ā = Q₂ᴴAQ₁.  6: Ā = Ū Σ V̄ᴴ.  7: U = Q₂Ū and V = Q₁V̄.  8: the residuals.
    return two_sided(operator, Q2, Q1), Q, R


def solver_c(job: Job, projector: Filter, V: np.ndarray, locked: Triplets) -> Iterate:
    """Q₁R₁ = φ(AᴴA) V and Q₂Ā = AQ₁, and then as solver A from step 6."""
    return _right_subspace(job, job.filtered(projector, V), locked)


def solver_a_in_range(job: Job, projector: Filter, V: np.ndarray, locked: Triplets) -> Iterate:
    """Solver A from [V; 0], for a tall matrix and an interval near zero.

    The m − n zero eigenvalues of S_A pass that filter as well as the wanted ones do, and would
    take over a free left block. This keeps the left subspace in the range of A instead.
    """
    operator = job.operator
    S = job.filtered(projector, stack(V, np.zeros_like(operator.new_left(V.shape[1]))))
    return _right_subspace(job, operator.split(S)[0], locked)


def _right_subspace(job: Job, filtered: np.ndarray, locked: Triplets) -> Iterate:
    Q, R = tsqr(job.operator.comm, join(locked.V, filtered))
    active = slice(len(locked), None)
    return one_sided(job.operator, Q.copy(order="F")), Q[:, active], R[active, active]

"""One iteration of each of the paper's two solvers.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver; solver A is its
Algorithm "The CJ-FEAST SVDsolverA", whose step numbers the comments give.
Each returns the Ritz triplets, the filtered orthonormal block, and R, whose least singular value
estimates the least gain in the subspace. Locked triplets join the projection unfiltered.
"""

import numpy as np

from ..filters import Filter
from ..linalg.blocks import join
from ..linalg.ritz import Triplets, one_sided, two_sided
from ..linalg.tsqr import tsqr
from ..operators.base import stack
from .job import Job

Iterate = tuple[Triplets, np.ndarray, np.ndarray]


def solver_a(job: Job, projector: Filter, Q: np.ndarray, locked: Triplets) -> Iterate:
    operator, comm = job.operator, job.operator.comm
    S = job.filtered(projector, Q)  # 2: subspace iteration on φ(S_A)
    Q, R = tsqr(comm, S)  # 3: QR, and its upper and lower parts
    Y, Z = operator.split(Q)
    Q1, _ = tsqr(comm, join(locked.V, Y))  # 4: independent right and left subspaces
    Q2, _ = tsqr(comm, join(locked.U, Z))
    return two_sided(operator, Q2, Q1), Q, R  # 5 to 8: projection, small SVD, residuals


def solver_c(job: Job, projector: Filter, V: np.ndarray, locked: Triplets) -> Iterate:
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

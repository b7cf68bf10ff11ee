"""The test that nothing is missed: Lanczos from fresh random vectors on a Schur complement.

Let t be the threshold, and let a round hold the basis V, the next block Q, and Ritz values γ with
couplings c to Q. By Haynsworth's inertia formula, φ has more eigenvalues above t than T has
exactly if, on the complement of V,

    S = φ + Q (Σ c cᴴ/(t − γ)) Qᴴ,      summed over the γ < t,

has one. The other eigenvalues of S are small, so a few steps decide.
"""

import math

import numpy as np

from ..constants import BLOCK
from ..linalg.blocks import adjoint, inner, subtract
from ..parallel.collective import on_root
from ..petsc.events import phase
from . import krylov
from .cut import Cut
from .job import Job
from .krylov import RitzPairs
from .state import Krylov, Search

MISS_PROBABILITY = 1e-10
_MOST_STEPS = 8  # beyond which a new round, with the finds locked, decides sooner
_LARGEST_COUPLING = 0.25  # of the threshold; a larger one leaves the probe too narrow a gap
_LEAST_BLOCKS = 4  # of a basis that has found nothing, before it is worth deflating


def _coupling_term(pairs: RitzPairs, threshold: float) -> np.ndarray:
    """Σ c cᴴ/(t − γ)"""
    below = pairs.values < threshold
    couplings = pairs.couplings[:, below]
    return (couplings / (threshold - pairs.values[below])) @ adjoint(couplings)


def is_ready(job: Job, state: Search, space: Krylov, pairs: RitzPairs, cut: Cut) -> bool:
    """Whether a probe is the quickest way on, given that the wanted pairs have converged."""
    threshold = cut.threshold
    if cut.is_partial:
        return False
    cannot_probe_itself = not space.start_width and space.size >= _LEAST_BLOCKS * state.block
    if not (pairs.count_above(threshold) or cannot_probe_itself):
        return False
    coupling = on_root(job.operator.comm, np.linalg.norm, _coupling_term(pairs, threshold), 2)
    return bool(coupling < _LARGEST_COUPLING * threshold)


def probe(job: Job, state: Search, space: Krylov, pairs: RitzPairs, threshold: float) -> float:
    """The chance that an eigenvalue above the threshold is still unseen; 1 if it sees one."""
    comm, phi, Q = job.operator.comm, job.filter, space.next_block
    deflated, coupling, miss = [state.locked, space.basis], _coupling_term(pairs, threshold), 1.0
    with phase("Probe"):
        if state.probe is None:
            job.release_memory()
            state.probe = krylov.start(job, job.random_right(BLOCK), deflated, is_random=True)
        while miss > MISS_PROBABILITY and state.probe.size < _MOST_STEPS * BLOCK:
            image = job.filtered(phi, state.probe.next_block)
            subtract(image, Q, -coupling @ inner(comm, Q, state.probe.next_block))
            krylov.extend(job, state.probe, image, deflated, (_MOST_STEPS + 1) * BLOCK)
            del image
            seen = RitzPairs.of(job, state.probe)
            if seen.values[0] >= threshold:
                break
            miss = miss_probability(job, state.probe, seen, threshold)
    state.probe = None
    job.release_memory()
    return miss


def miss_probability(job: Job, space: Krylov, pairs: RitzPairs, threshold: float) -> float:
    """The chance that an eigenvalue at the threshold t, above all Ritz values, is still unseen.

    The Lanczos relation bounds the part of its eigenvector x in the start block Ω by
    ‖xᴴΩ‖ ≤ ‖B (t − T)⁻¹ E₁‖·‖Ω‖. A projection of a vector that is uniform in a cube has a density
    of at most 1/√2, which bounds the chance of so small a part.
    """
    if space.is_exhausted:
        return 0.0
    width = space.start_width
    if width == 0:
        return 1.0
    corner = (pairs.couplings / (threshold - pairs.values)) @ adjoint(pairs.vectors[:width])
    part = float(on_root(job.operator.comm, np.linalg.norm, corner, 2)) * space.start_norm
    radius, ball = part / math.sqrt(2), math.pi ** (width / 2) / math.gamma(width / 2 + 1)
    return min(ball * radius**width, 1.0) if radius < 1 else 1.0

"""The chance that a Lanczos space has missed an eigenvalue, from its small matrices alone.

Let Ω be the Gaussian start block of width b, and Z the Ritz vectors above the threshold. For every
eigenvector x of H with a value λ above the threshold, the Lanczos relation gives

    xᴴΩ = (xᴴZ) C + xᴴQ S(λ) + rounding,

where C is constant and the small rational matrix S has its poles at the other Ritz values. If a
window around μ Ritz values held μ + 1 eigenvalues, then μ + 1 independent Gaussian rows xᴴΩ would
all lie within some δ of the span of μ rows of C, and the chance of that falls like δ^(b − μ).
docs/methods.md has the argument in full.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from ..linalg.blocks import adjoint

# With samples this far apart in phase, a rational function is nowhere over twice their greatest.
_PHASE_STEP, _BETWEEN_SAMPLES = 1.5, 2.0
_ENTRIES_AT_ONCE = 200_000
_MOST_SPARE = 16  # columns beyond a window's copies; more would cost much and tell little
MOST_UNSEEN = 64
_LEAST_NOISE = 1e-30  # for an H that is zero


@dataclass
class Discarded:
    """The Ritz pairs that a restart dropped."""

    values: np.ndarray
    couplings: np.ndarray
    weights: np.ndarray  # their rows of P, under the rows that carry g on


@dataclass
class Origin:
    """The start block in terms of the basis: xᴴΩ = xᴴV P g(λ) for an eigenvector x with value λ.

    At first g is the constant R of Ω = QR. A discarded pair (θ, z) with the residual Qr has
    xᴴz = xᴴQ r/(λ − θ), so each restart adds rows to g that are rational in λ.
    """

    start: np.ndarray  # R
    P: np.ndarray
    discarded: list[Discarded] = field(default_factory=list)

    def restart(self, values: np.ndarray, Y: np.ndarray, couplings: np.ndarray, keep: int) -> None:
        P, width = adjoint(Y[: len(self.P)]) @ self.P, len(couplings)
        identity = np.eye(min(keep, P.shape[1]), dtype=P.dtype)
        # g never needs more rows than there are vectors.
        kept, carry = (P[:keep], identity) if P.shape[1] < keep else (identity, P[:keep])
        weights = np.vstack([carry, P[keep:]])
        self.discarded.append(Discarded(values[keep:], couplings[:, keep:], weights))
        self.P = np.zeros((keep + width, len(carry) + width), P.dtype)
        self.P[:keep, : len(carry)], self.P[keep:, len(carry) :] = kept, np.eye(width)

    def at(self, points: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """g by row, column and point; and how much the discarded pairs magnify errors in H."""
        g, growth = np.repeat(self.start[:, :columns, None], len(points), 2), np.zeros(len(points))
        for old in self.discarded:
            both, carried = _times(old.weights, g), len(old.weights) - len(old.values)
            D = both[carried:] / (points - old.values[:, None, None])
            g, growth = np.vstack([both[:carried], _times(old.couplings, D)]), growth + _norms(D)
        return g, growth


class Verdict(NamedTuple):
    chance: float
    may_fall: bool  # whether more steps from this start block could lower it
    copies: int = 0  # the most Ritz values in one window
    covered: int = 0  # all in the windows, which take in those too near the threshold to tell
    # A value that fills the block may have more copies. Then the chance holds only for the range
    # below this, and only if no more than MOST_UNSEEN other eigenvalues lie above it.
    reach: float = math.inf


def _times(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    product = matrix @ stack.reshape(len(stack), -1)
    return product.reshape(len(matrix), *stack.shape[1:])


def _norms(stack: np.ndarray) -> np.ndarray:
    """Frobenius, of the matrix at each point."""
    return np.sqrt(np.einsum("ijp,ijp->p", stack, stack.conj()).real)


def sample_points(poles: np.ndarray, lowest: float) -> np.ndarray:
    """Points from `lowest` up that bound any rational function that has these poles below them.

    With λ = lowest + y², such a function turns no faster than the cosine of the phase
    Σ 2·arctan(y/√(lowest − pole)).
    """
    roots, ends = np.sqrt(lowest - poles), 2 * len(poles)
    logs = np.arange(math.log2(roots.min() / ends), math.log2(roots.max() * ends) + 1)
    phases = 2 * np.arctan(2 ** logs[:, None] / roots).sum(1)
    even = np.append(np.arange(phases[0], phases[-1], _PHASE_STEP), phases[-1])
    return lowest + np.append(0.0, 4 ** np.interp(even, phases, logs))


def _chance(
    distance: np.ndarray, copies: np.ndarray, first: np.ndarray, b: int, parts: int
) -> np.ndarray:
    """That one of μ + 1 Gaussian rows lies within (μ + 1)δ of the others' span: a χ² tail.

    The last factors share the chance out among all the places and sizes that a window can have.
    """
    tail = gammainc(parts * (b - copies) / 2, ((copies + 1) * distance) ** 2 / 2)
    return tail * (copies + 1) * b * (first + 1) * (first + 2)


def certify(
    origin: Origin,
    values: np.ndarray,
    vectors: np.ndarray,
    couplings: np.ndarray,
    noise: float,
    threshold: float,
    allowed: float,
) -> Verdict:
    """Whether H has eigenvalues above the threshold that these Ritz pairs do not stand for."""
    b, parts = len(origin.start), 2 if vectors.dtype.kind == "c" else 1
    count, noise = int((values >= threshold).sum()), 2 * noise or _LEAST_NOISE
    share, failures = allowed / (2 * b * (count + 1) * (count + 2)), {}

    # Values share a window if rounding would keep δ too large between two windows. The fuller a
    # window is, the fewer columns it has to spare, and the further off its neighbours must be.
    for spare in sorted({max(b - 1, 1), max(b // 2, 1), 1 + (b > 2)}, reverse=True):
        resolved = 8 * noise * math.sqrt(b / gammaincinv(parts * spare / 2, share))
        ends = np.append(np.flatnonzero(-np.diff(values) > resolved) + 1, len(values))
        ends = ends[: np.searchsorted(ends, count) + 1] if count else np.zeros(1, int)
        if (key := ends.tobytes()) not in failures:
            verdict = _judge(origin, values, vectors, couplings, noise, threshold, allowed, ends)
            if verdict.chance <= allowed or verdict.may_fall:
                return verdict
            failures[key] = verdict
    return next(iter(failures.values()))


def _judge(
    origin: Origin,
    values: np.ndarray,
    vectors: np.ndarray,
    couplings: np.ndarray,
    noise: float,
    threshold: float,
    allowed: float,
    ends: np.ndarray,
) -> Verdict:
    """With windows that end before these Ritz values."""
    b, parts = len(origin.start), 2 if vectors.dtype.kind == "c" else 1
    first, count = np.append(0, ends[:-1]), int(ends[-1])
    copies, most = ends - first, int((ends - first).max())
    skipped = int(np.flatnonzero(copies >= b).max(initial=-1)) + 1  # down to the last full window
    poles = np.concatenate([values[count:], *(old.values for old in origin.discarded)])
    if count:
        threshold = min(threshold, values[count - 1])
    if skipped == len(ends) or not len(poles) or poles.max() >= threshold:
        return Verdict(1.0, not (skipped or len(poles)), most)
    borders = np.array([math.inf, *(values[ends[:-1] - 1] + values[ends[:-1]]) / 2, threshold])
    tops, bottoms, copies = borders[skipped:-1], borders[skipped + 1 :], copies[skipped:]
    first = first[skipped:] + MOST_UNSEEN * bool(skipped)
    b = min(b, int(copies.max()) + _MOST_SPARE)  # part of a Gaussian block is one too

    # A converged pair outside a window holds little of an eigenvector in it: |xᴴz| ≤ ρ/|λ − θ|.
    P, wanted = adjoint(vectors[: len(origin.P)]) @ origin.P, values[:count, None]
    C = np.einsum("ik,kji->ij", P[:count], origin.at(values[:count], b)[0])
    distances = np.maximum(bottoms - wanted, wanted - tops)
    leaks = np.linalg.norm(C, axis=1)[:, None] / np.where(distances > 0, distances, math.inf)
    signal, rounding = np.linalg.norm(couplings[:, :count], axis=0) @ leaks, noise * leaks.sum(0)

    def remainder(points: np.ndarray) -> np.ndarray:
        """The greatest ‖S‖ there, and the greatest effect of errors in H."""
        g, growth = origin.at(points, b)
        D, gaps = _times(P, g), points - values[:, None]
        D[:count] -= C[:, :, None]
        D *= 1 / np.where(abs(gaps) > noise, gaps, noise)[:, None]
        return np.array([_norms(_times(couplings, D)).max(), noise * (_norms(D) + growth).max()])

    parts_of_delta, step = np.array([signal, rounding]), _ENTRIES_AT_ONCE // (len(P) * b) + 1
    for size in set(copies.tolist()):
        alike, greatest = copies == size, np.zeros(2)
        points, known = sample_points(poles, bottoms[alike].min()), parts_of_delta[:, alike]
        for start in range(0, len(points), step):
            greatest = np.maximum(greatest, remainder(points[start : start + step]))
            parts_of_delta[:, alike] = known + _BETWEEN_SAMPLES * greatest[:, None]
            chances = _chance(parts_of_delta.sum(0), copies, first, b, parts)
            # S is as a rule greatest at the bottom, and a bound that fails needs no more samples.
            if (fails := ~(chances <= allowed))[alike].any():
                break
    may_fall = bool((parts_of_delta[0] > parts_of_delta[1])[fails].all())
    return Verdict(min(float(chances.max()), 1.0), may_fall, most, count, float(tops[0]))

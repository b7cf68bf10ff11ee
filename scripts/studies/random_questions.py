"""Seeded random questions for `partial_svd`, against dense LAPACK."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import Result, partial_svd

from .models import opaque
from .random_problems import KINDS, digits_slack, random_matrix, sometimes_special, triplet_faults

_WORDS = "largest", "largest", "smallest", "smallest", "nearest", "above", "below", "energy"


@dataclass
class Case:
    kind: str
    matrix: np.ndarray
    options: dict[str, Any]
    matrix_free: bool

    def __str__(self) -> str:
        free = " matrix-free" * self.matrix_free
        return f"{self.kind} {self.matrix.dtype} {self.matrix.shape}{free} {self.options}"

    def solve(self) -> Result:
        A = sp.csr_matrix(self.matrix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return partial_svd(opaque(A) if self.matrix_free else A, **self.options)

    def faults(self, result: Result) -> list[str]:
        return faults(self.matrix, result, **self.options)


def random_case(seed: int, largest: int = 160) -> Case:
    rng = np.random.default_rng([seed, 2])
    kind = str(rng.choice(KINDS))
    matrix = sometimes_special(random_matrix(rng, kind, largest), seed)
    s = np.linalg.svd(matrix, compute_uv=False)
    scale = 10 ** rng.uniform(-150, 150) if rng.random() < 0.2 else 1.0
    word, count = str(rng.choice(_WORDS)), int(np.ceil(len(s) * rng.random() ** 3))
    share = float(
        rng.choice([rng.random(), 10 ** rng.uniform(-15, 0), rng.choice(s) / (s[0] or 1)])
    )
    options: dict[str, Any] = {word: count if word.endswith("est") else share or 1.0}
    if word == "nearest":
        options["target"] = float(rng.choice([rng.choice(s), 1.1 * s[0] * rng.random()]) * scale)
    if word == "energy":
        options[word] = float(rng.choice([rng.random(), 0.999, 1.0]))
    if word in ("above", "energy") and rng.random() < 0.3:
        options["largest"] = count
    if rng.random() < 0.12 and len(matrix) > 2:
        options["center"] = True
    options |= {"method": str(rng.choice(["lanczos"] * 7 + ["auto"])), "seed": seed}
    options["factor"] = str(rng.choice(["yes", "no"]))
    options["tol"] = float(rng.choice([1e-14, 1e-13, 1e-12, 1e-12, 1e-9, 1e-5]))
    return Case(kind, matrix * scale, options, matrix_free=rng.random() < 0.08)


def faults(matrix: np.ndarray, result: Result, **asked: Any) -> list[str]:
    """What is wrong with an answer. A value may give way to one within the tolerance of it."""
    unit, tol = abs(matrix).max(initial=0.0) or 1.0, asked.get("tol", 1e-12)
    A, (U, s, Vh) = matrix / unit, result.to_numpy()
    A, s = A - A.mean(0) if asked.get("center") else A, s / unit
    true = np.linalg.svd(A, compute_uv=False)
    # Centring here rounds in proportion to the matrix as it was.
    norm = max(true[0], 1e-15 / tol * np.linalg.norm(matrix / unit, 2) * asked.get("center", 0))
    found = triplet_faults(A, U, s, Vh.conj().T, tol, norm)
    asked = asked | {"target": asked.get("target", 0.0) / unit}
    return found + question_faults(true, s, result.tied, norm, asked)


def question_faults(
    true: np.ndarray, s: np.ndarray, is_tied: bool, norm: float, asked: dict[str, Any]
) -> list[str]:
    tol = asked.get("tol", 1e-12)
    found, slack = [], (3 * tol + 1e-14) * norm
    fewest = most = (
        asked.get("smallest") or asked.get("nearest") or asked.get("largest") or len(true)
    )
    if share := asked.get("above"):
        fewest = min(fewest, (true > share * true[0] + slack).sum())
        most = min(most, (true >= share * true[0] - slack).sum())
    if share := asked.get("below"):
        fewest = (true < share * true[0] - 1e-14 * norm).sum()
        most = (true <= share * true[0] + slack).sum()
    if share := asked.get("energy"):
        sums, doubt = np.cumsum(true**2), len(true) * (2 * slack + 1e-13 * norm) * norm
        fewest = min(fewest, np.searchsorted(sums, share * sums[-1] - doubt) + 1)
        most = min(most, np.searchsorted(sums, share * sums[-1] + doubt) + 1)
    if not fewest <= len(s) <= most:
        return [f"{len(s)} values, not {fewest} to {most}"]

    is_top = asked.keys() & {"largest", "above", "energy"}
    target = 2 * true[0] if is_top else asked.get("target", 0.0)
    theirs, ours = (np.sort(abs(values - target)) for values in (true, s))
    values = true[np.argsort(abs(true - target), kind="stable")[: len(s)]]
    if (abs(theirs[: len(s)] - ours) > np.minimum(slack, digits_slack(values, tol, norm))).any():
        found.append(f"values are off by {abs(theirs[: len(s)] - ours).max() / norm:.1e}")
    if fewest == most and 0 < len(s) < len(true) and not asked.keys() & {"above", "below"}:
        gap = theirs[len(s)] - theirs[len(s) - 1]
        if (gap < 5e-16 * values[-1] and not is_tied) or (gap > 2 * slack and is_tied):
            found.append(f"tied is {is_tied} at a gap of {gap / norm:.1e}")
    return found

"""Checking a result folder against its matrix, trusting nothing but what was asked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .constants import EPSILON
from .errors import FactorFailed, InputError, RefusedError
from .factors.inertia import inertia_at
from .factors.resolvent import PIVOTED
from .operators.norm import STEPS, Norm
from .operators.stored import StoredOperator
from .parallel.collective import Comm
from .parallel.machine import memory_per_rank
from .parallel.rows import RowMatrix, working_type
from .petsc import bindings
from .placement.inputs import communicator_of
from .placement.placement import Placement
from .problems.merge import cut_in_gap
from .problems.ritz import measured
from .run.scope import holders_within, working_on
from .storage.results import interval_of, listed_vector, read_report, read_vectors
from .weighting.placing import Weighting

ORTHOGONALITY = 1e-12
NORM_SLACK = 1.05  # the solve and this check each estimate ‖A‖, and each round
_INERTIA_RESOLUTION = 1e-10  # of ‖A‖: nearer a shift than this, a value's side is not sure


@dataclass(frozen=True)
class Finding:
    check: str
    passed: bool
    detail: str


def verify(
    matrix: Any,
    folder: Path,
    exact_count: bool,
    weights: tuple[Any, Any] = (None, None),
    comm: Comm = None,
) -> list[Finding]:
    """The matrix is a RowMatrix; or, without the exact count, a dense array."""
    comm, dtype = communicator_of(matrix, comm), working_type(matrix.dtype)
    if exact_count:
        bindings.require("--exact-count")
        from .petsc.library import COMPLEX_BUILD, has_mumps

        if COMPLEX_BUILD or not has_mumps():
            raise InputError(
                "--exact-count needs a real PETSc built with MUMPS (--download-mumps), "
                "and this is not one: leave the option out"
            )
    report, memory = read_report(comm, folder), memory_per_rank(comm)
    if (tuple(report["shape"]), report["dtype"]) != (matrix.shape, dtype.name):
        raise InputError(
            f"{folder} is the result of a {report['dtype']} matrix of shape {report['shape']}, "
            f"and this one is {dtype} of shape {list(matrix.shape)}: name its own matrix"
        )
    standard = {"center": report.get("mean") is not None, "scale": report.get("scale") or False}
    if (is_weighted := any(weights)) != report.get("weighted", False):
        how = "without weights: leave out" if is_weighted else "with weights: add the same"
        raise InputError(f"{folder} was solved {how} --row-weights or --column-weights")
    if exact_count and (is_weighted or any(standard.values())):
        raise InputError(
            "--exact-count cannot factorise a weighted, centred or scaled matrix: leave it out"
        )
    if report.get("mean_given"):
        standard["center"] = listed_vector(report["mean"])
    if is_weighted:
        standard["weighting"] = Weighting(*weights, 0, holders_within(memory))
    with (
        working_on(matrix, comm, memory=memory, **standard) as placement,
        np.errstate(all="ignore"),
    ):
        operator, scale = placement.operator, placement.scale
        U, V = read_vectors(folder, report, [placement.rows, placement.columns])
        for block, roots in zip((U, V), placement.roots or (), strict=False):
            block *= roots[:, None]
        s, tol = np.array(report["singular_values"]), report["tol"]
        a, b = interval_of(report)
        norm = Norm(operator, 1, 2 * STEPS).estimate / scale if min(matrix.shape) else 0.0
        worst = _residuals(placement, s, U, V).max(initial=0.0) / (norm * scale or 1.0)
        slack = (tol + 8 * EPSILON) * NORM_SLACK * norm
        ordered = bool((np.diff(s) <= 0).all() and ((s >= a - slack) & (s <= b + slack)).all())
        findings = [
            Finding("status", report["converged"], f"the solve ended as {report['status']}"),
            Finding("values", ordered, f"all {len(s)} must descend, within [{a:g}, {b:g}]"),
            Finding(
                "residuals",
                bool(worst <= NORM_SLACK * tol),
                f"the largest is {worst:.1e} of the norm, and {tol:g} is allowed",
            ),
            _orthogonality("U", placement, U),
            _orthogonality("V", placement, V),
        ]
        question = report.get("question", {})
        if k := question.get("smallest") or question.get("nearest") or question.get("largest"):
            may_be_fewer = "above" in question or "energy" in question
            enough = len(s) == k or (may_be_fewer and len(s) < k)
            findings.append(Finding("number", enough, f"{len(s)} values, and {k} were asked for"))
        if exact_count and norm:
            scaled = RowMatrix(matrix.local * scale, matrix.rows, matrix.columns)
            findings.append(_count(scaled, s * scale, a * scale, b * scale, norm * scale, tol))
        return findings


def _residuals(placement: Placement, s: np.ndarray, U: np.ndarray, V: np.ndarray) -> np.ndarray:
    operator, s = placement.operator, s * placement.scale
    left, right = placement.routes()
    long, short = (V, U) if placement.flipped else (U, V)
    kept = left.fetch(long)
    residuals = measured(operator, s, kept, right.fetch(short)).residuals
    # The operator has no empty rows; what a vector holds there counts in full.
    dropped = (long[:, j : j + 1] - left.deliver(kept[:, j : j + 1]) for j in range(len(s)))
    squares = operator.comm.allreduce(np.array([np.vdot(x, x).real for x in dropped]))
    return np.hypot(residuals, s * np.sqrt(squares))


def _orthogonality(name: str, placement: Placement, block: np.ndarray) -> Finding:
    operator, is_left = placement.operator, (name == "U") != placement.flipped
    metric = operator.row_metric if is_left else operator.column_metric
    block = block if metric.is_euclidean else placement.routes()[not is_left].fetch(block)
    loss = abs(metric.inner(block, block) - np.eye(block.shape[1])).max(initial=0.0)
    return Finding(
        f"orthogonality of {name}",
        bool(loss <= ORTHOGONALITY),
        f"its columns are orthonormal to {loss:.1e}, and {ORTHOGONALITY:g} is allowed",
    )


def _counts_above(matrix: RowMatrix, shifts: list[float]) -> list[int]:
    """How many singular values exceed each positive shift, by the inertia of S_A − tI."""
    operator = StoredOperator(matrix)
    try:
        return [
            matrix.columns.size - inertia_at(operator, t, PIVOTED, 1, 0.0).below for t in shifts
        ]
    except FactorFailed as failure:
        raise RefusedError(f"{failure}; or leave out --exact-count") from None


def _count(
    matrix: RowMatrix, s: np.ndarray, a: float, b: float, norm: float, tol: float
) -> Finding:
    """Exact between shifts just inside the ends; values nearer an end may fall either way."""
    margin, size = max(_INERTIA_RESOLUTION, 4 * tol) * norm, min(matrix.shape)
    b = min(b, 2 * norm)
    outer = a - margin, b + margin
    lower = cut_in_gap(s, a + margin, a + 3 * margin) if a else -margin
    upper = max(cut_in_gap(s, b - 3 * margin, b - margin), lower)
    shifts = sorted({t for t in (*outer, lower, upper) if t >= margin})
    above = dict(zip(shifts, _counts_above(matrix, shifts), strict=True))
    if upper < margin:  # the whole interval is nearer zero than inertia can resolve
        lower = upper = outer[1]
    exact = above.get(lower, size) - above.get(upper, size)
    near_ends = above.get(outer[0], size) - above[outer[1]] - exact
    inside = int(((s > lower) & (s < upper)).sum())
    detail = f"{exact} by inertia, {inside} in the result"
    if near_ends or len(s) > inside:
        detail += (
            f"; within {3 * margin / norm:.0e}·‖A‖ of an end, where inertia cannot decide, "
            f"{near_ends} and {len(s) - inside} more"
        )
    return Finding("count", exact == inside and len(s) - inside <= near_ends, detail)

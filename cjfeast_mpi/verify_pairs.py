"""Checking a folder of eigenpairs against its matrices, trusting nothing but what was asked."""

import math
from pathlib import Path

import numpy as np

from .constants import EPSILON
from .errors import FactorFailed, InputError, RefusedError
from .factors.inertia import inertia_at
from .factors.resolvent import SHIFTED
from .linalg.blocks import column_dots, inner
from .parallel.layout import Route
from .parallel.rows import RowMatrix
from .pencils.framed import FramedOperator
from .pencils.pairs import Pairs, pairs_of
from .pencils.pencil import Pencil
from .petsc import bindings
from .problems.merge import cut_in_gap
from .run.request import prepared_pencil
from .storage.results import Report, interval_of, read_report, read_vectors, values_of
from .verify import NORM_SLACK, ORTHOGONALITY, Finding

_RESOLUTION = 1e-10  # of the scaled norm: nearer a shift than this, a value's side is not sure


def verify_pairs(
    A: RowMatrix, M: RowMatrix | None, folder: Path, exact_count: bool
) -> list[Finding]:
    report = read_report(A.comm, folder)
    if (report["mass_norm"] is None) != (M is None):
        how = "with a mass matrix: add" if M is None else "without a mass matrix: leave out"
        raise InputError(f"{folder} was solved {how} --mass")
    dtype = np.result_type(A.dtype, (M or A).dtype).name
    if (tuple(report["shape"]), report["dtype"]) != (A.shape, dtype):
        raise InputError(
            f"{folder} is the result of a {report['dtype']} matrix of shape {report['shape']}, "
            f"and this one is {dtype} of shape {list(A.shape)}: name its own matrix"
        )
    question, w, tol = dict(report["question"]), values_of(report), report["tol"]
    if "interval" in question:
        question["interval"] = interval_of(report)
    with prepared_pencil(A, M, A.comm, question, {"tol": tol}) as job, np.errstate(all="ignore"):
        pencil, count = job.pencil, job.question.count
        (X,) = read_vectors(folder, report, [pencil.home])
        V = Route(pencil.home, pencil.A.column_numbers).fetch(X)
        V = V if pencil.factors is None else V / pencil.factors[:, None]
        pairs = pairs_of(pencil, V, float(pencil.norms[0, 0]), tol, w)
        worst = np.maximum(pairs.residuals, pairs.soft_residuals).max(initial=0.0)
        a, b = question.get("interval", (-math.inf, math.inf))
        slack = (tol + 8 * EPSILON) * pairs.scales
        in_order = bool((np.diff(w) >= 0).all() and ((w >= a - slack) & (w <= b + slack)).all())
        findings = [
            Finding("status", report["converged"], f"the solve ended as {report['status']}"),
            Finding("values", in_order, f"all {len(w)} must ascend, within [{a:g}, {b:g}]"),
            Finding(
                "residuals",
                bool(worst <= (NORM_SLACK if pencil.factors is not None else 1.5) * tol),
                f"the largest is {worst:.1e}, and {tol:g} is allowed",
            ),
            _orthogonality(pencil, V, report["orthonormal_in"]),
        ]
        if count:
            detail = f"{len(w)} values, and {count} were asked for"
            findings.append(Finding("number", len(w) == count, detail))
        return findings + ([_count(pencil, pairs, report)] if exact_count else [])


def _orthogonality(pencil: Pencil, V: np.ndarray, name: str) -> Finding:
    """Beyond what rounding in the weight's own products explains."""
    form, comm = pencil.form, pencil.A.comm
    weight, factor = (pencil.M, 1.0) if form.mass else (pencil.A, form.stiffness * form.unit)
    gram = factor * inner(comm, V, weight.apply(V) if weight else V)
    loss = abs(gram - np.eye(len(gram))).max(initial=0.0)
    allowed = ORTHOGONALITY + 16 * EPSILON * abs(factor) * column_dots(comm, V, V).max(initial=0.0)
    detail = f"its columns are orthonormal in {name} to {loss:.1e}, and {allowed:.0e} is allowed"
    return Finding("orthogonality of X", bool(loss <= allowed), detail)


def _count(pencil: Pencil, pairs: Pairs, report: Report) -> Finding:
    """Between shifts just inside the ends of what the answer covers, by Sylvester's law."""
    form, (a, b), operator = (
        pencil.form,
        interval_of(report),
        FramedOperator(pencil.B, pencil.metric),
    )
    operator.factor_holders = 0 if _can_pivot() else 1
    intervals = [(-math.inf, a), (b, math.inf)] if "largest" in report["question"] else [(a, b)]
    found, norm = form.reduced(pairs.values), float(pencil.norms[0 if form.mass else 1, 0])

    def below(end: float, side: int) -> tuple[float, int]:
        """A shift on that side of the end, and the number of values under it."""
        if math.isinf(end):
            return end, operator.columns.size * (end > 0)
        margin = max(_RESOLUTION, 4 * report["tol"]) * (norm + abs(end))
        for _ in range(4):
            shift = cut_in_gap(found, *sorted(end + side * margin * np.array([1, 3])))
            inertia = inertia_at(operator, shift, SHIFTED, 1, norm)
            if inertia.error < margin:
                return shift, inertia.below
            margin = 4 * math.sqrt(margin * inertia.error)
        raise FactorFailed("the pivots are too inaccurate")

    exact = inside = 0
    try:
        for low, high in (piece for ends in intervals for piece in form.pieces(*ends)):
            (low, fewer), (high, more) = below(low, 1), below(high, -1)
            exact += (more - fewer) * (low < high)
            inside += int(((found > low) & (found < high)).sum())
    except FactorFailed as failure:
        raise RefusedError(f"{failure}; or leave out --exact-count") from None
    detail = f"{exact} by inertia, {inside} in the result"
    if len(found) > inside:
        detail += f"; {len(found) - inside} more lie at an end, where inertia cannot decide"
    return Finding("count", exact == inside, detail)


def _can_pivot() -> bool:
    if not (bindings.is_installed() and bindings.is_loaded()):
        return False
    from .petsc.library import COMPLEX_BUILD, has_mumps

    return has_mumps() and not COMPLEX_BUILD

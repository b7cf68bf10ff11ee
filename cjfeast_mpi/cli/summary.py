"""A solve's report in words."""

import numpy as np

from .. import kernel
from ..parallel.cores import blas_advice
from ..storage.results import Report, interval_of, is_eigen, values_of
from ..units import counted, duration
from .console import interval_text
from .eig import hertz_of

_MOST_ROWS = 20
_WORTH_ADVICE = 5.0  # seconds
_VERDICTS = {
    "stalled": "the residuals stopped falling; use a larger --tol or --method auto",
    "max_iterations": "it reached --max-iterations; raise that",
    "unresolved": "some values are too small beside ‖A‖ to get their digits; scale the matrix",
    "time_limit": "it reached --time-limit; raise that, or add --checkpoint to resume",
}


def verdict(report: Report) -> str:
    if report["converged"]:
        return f"converged and complete: {report['completeness']['check']}"
    reason = _VERDICTS[report["status"]]
    if report["status"] == "stalled" and report["method"] == "cross":
        reason = "solver C stalled, as it does near ε‖A‖/σ; use --method augmented or auto"
    return f"NOT CONVERGED, and values may be missing: {reason}"


def _subject(report: Report) -> str:
    question, count = report["question"], len(report["residuals"])
    noun, is_in_hertz = "eigenpair" if is_eigen(report) else "singular triplet", "hertz" in report
    unit, shown = (" Hz", hertz_of) if is_in_hertz else ("", float)
    if "nearest" in question:
        return f"the {counted(count, noun)} nearest {shown(question['target']):g}{unit}"
    if "interval" in question or "below" in question:
        ends = [shown(end) for end in interval_of(report)]
        return f"{counted(count, noun)} in {interval_text(ends)}{unit}"
    end = next((word for word in ("smallest", "lowest", "highest") if word in question), "largest")
    return f"the {counted(count, f'{end} {noun}')}"


def summary(report: Report, exact: np.ndarray | None) -> str:
    """`exact` holds the closed-form values of a gallery matrix."""
    s, (m, n) = values_of(report).tolist(), report["shape"]
    solves = f"{counted(report['solves'], 'solve')} with a factorisation, " * report["factored"]
    whole = "pencil" if report.get("mass_norm") else f"matrix of norm about {report['norm']:.3g}"
    lines = [
        f"{_subject(report)} of a {m:,} x {n:,} {whole}",
        verdict(report),
        *(f"note: {note}" for note in report["notes"]),
        f"{report['method']}: {counted(report['iterations'], 'iteration')}, "
        f"{counted(report['matvecs'], 'product')}, {solves}{duration(report['seconds'])} "
        f"on {counted(report['ranks'], 'rank')}",
    ]
    if report.get("kernel") == "scipy" and not kernel.notes():
        lines.append(
            "SciPy's products stood in for the kernel: reinstall with a C compiler for speed"
        )
    elif report["seconds"] > _WORTH_ADVICE and (advice := blas_advice(report["kernel"])):
        lines.append(advice)
    if exact is not None and len(exact) != len(s):
        lines.append(f"the closed form has {counted(len(exact), 'value')} there")
        exact = None
    title, beside = ("hertz", report["hertz"]) if "hertz" in report else ("closed form", exact)
    if s:
        known = "" if beside is None else f"{title:>24}"
        lines.append(f"{'value':>31}{known}{'residual':>10}")
    for i, value in enumerate(s):
        if min(i, len(s) - 1 - i) < _MOST_ROWS // 2:
            known = (
                "" if beside is None else f"{beside[i]:>24{'.9g' if 'hertz' in report else '.15e'}}"
            )
            edge = "  at an end" * report["at_edge"][i]
            lines.append(f"{i + 1:>7}{value:>24.15e}{known}{report['residuals'][i]:>10.1e}{edge}")
        elif i == _MOST_ROWS // 2:
            lines.append(f"{'...':>7}")
    if s and "variance_share" in report:
        lines.append(f"together {sum(report['variance_share']):.1%} of the sum of squares")
    if s:
        lines.append(f"largest residual {max(report['residuals']):.1e}, tol {report['tol']:g}")
    if s and exact is not None:
        lines.append(f"largest difference from the closed form {abs(exact - s).max():.1e}")
    return "\n".join(lines)

"""A solve's report in words."""

import numpy as np

from ..parallel.cores import blas_advice
from ..storage.results import Report
from ..units import duration
from .console import counted, interval_text

_MOST_ROWS = 20
_WORTH_ADVICE = 5.0  # seconds
_VERDICTS = {
    "stalled": "the residuals stopped falling; use a larger --tol or --method auto",
    "max_iterations": "it reached --max-iterations; raise that",
    "unresolved": "the interval lies below what the tolerance can tell; see the warning",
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
    question, count = report["question"], len(report["singular_values"])
    if "nearest" in question:
        return f"the {counted(count, 'singular triplet')} nearest {question['target']:g}"
    if "interval" in question or "below" in question:
        return f"{counted(count, 'singular triplet')} in {interval_text(report['interval'])}"
    end = "smallest" if "smallest" in question else "largest"
    return f"the {counted(count, f'{end} singular triplet')}"


def summary(report: Report, exact: np.ndarray | None) -> str:
    """`exact` holds the closed-form values of a gallery matrix."""
    s, (m, n) = report["singular_values"], report["shape"]
    solves = f"{counted(report['solves'], 'solve')} with a factorisation, " * report["factored"]
    lines = [
        f"{_subject(report)} of a {m:,} x {n:,} matrix of norm about {report['norm']:.3g}",
        verdict(report),
        *(f"note: {note}" for note in report["notes"]),
        f"{report['method']}: {counted(report['iterations'], 'iteration')}, "
        f"{counted(report['matvecs'], 'product')}, {solves}{duration(report['seconds'])} "
        f"on {counted(report['ranks'], 'rank')}",
    ]
    if report.get("kernel") == "scipy":
        lines.append(
            "SciPy's products stood in for the kernel: reinstall with a C compiler for speed"
        )
    elif report["seconds"] > _WORTH_ADVICE and (advice := blas_advice(report["kernel"])):
        lines.append(advice)
    if exact is not None and len(exact) != len(s):
        lines.append(f"the closed form has {counted(len(exact), 'value')} there")
        exact = None
    if s:
        known = "" if exact is None else f"{'closed form':>24}"
        lines.append(f"{'value':>31}{known}{'residual':>10}")
    for i, value in enumerate(s):
        if min(i, len(s) - 1 - i) < _MOST_ROWS // 2:
            known = "" if exact is None else f"{exact[i]:>24.15e}"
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

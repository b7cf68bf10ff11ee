"""Why each other member of SLEPc's class does not apply."""

import re

_REASONS = {
    "Cross|Cyclic|Lanczos|Transpose|transpose_mode|DS|^ds$|setBV|Krylov|CISS|[GJ]D|LOBPCG": (
        "it tunes or reaches into one of SLEPc's own solvers, and none of them runs here"
    ),
    "Signature": "only the standard problem is solved",
    "Deflation": "known vectors are found again at little cost, if you ask for that many more",
    "TwoSided|two_sided|Left|Comparison": "the values are real, and left vectors are right ones",
    "Stop": "a solve stops when it has converged and is complete, or at max_it",
}


def refusal(klass: str, name: str) -> str:
    reasons = (reason for pattern, reason in _REASONS.items() if re.search(pattern, name))
    reason = next(reasons, "this class is no PETSc object, and has no handle or state of one")
    return f"{klass}.{name} does not apply, as {reason}: remove it"

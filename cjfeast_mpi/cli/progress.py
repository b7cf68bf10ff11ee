"""A step of a solve in words, with the time that is left."""

from typing import Any

from ..storage.results import Report
from ..units import duration

_DOING = {
    "lanczos": "searching",
    "subspace": "iterating",
    "probe": "checking that none is missing",
    "ritz": "extracting the vectors",
    "refine": "refining",
}
_SEARCH_SHARE = 0.8  # of a slice's time
_TELLING_SHARE = 0.15  # of the work, from which its pace says more than the plan does


class Progress:
    def __init__(self, plan: Report, started: float) -> None:
        self.plan, self.started = plan, started

    def share(self, step: dict[str, Any]) -> float:
        """Of the work, roughly. Groups of ranks take their slices side by side."""
        slices = self.plan["slices"]
        part = slices[step["slice"]]
        converged = step["converged"] / max(part["expected_count"], step["found"], 1)
        if step["phase"] in ("ritz", "refine"):
            own = _SEARCH_SHARE + (1 - _SEARCH_SHARE) * converged
        else:
            own = _SEARCH_SHARE * min(max(step["iteration"] / part["expected_steps"], converged), 1)
        groups = self.plan["groups"]
        return min((step["slice"] // groups + own) / -(-len(slices) // groups), 1.0)

    def _left(self, step: dict[str, Any], now: float) -> str:
        share, spent = self.share(step), now - self.started
        left = self.plan["predicted_seconds"] * (1 - share)
        if share > _TELLING_SHARE:
            left = spent * (1 - share) / share
        if step["iteration"] > 1.5 * self.plan["slices"][step["slice"]]["expected_steps"]:
            return "longer than planned"
        return "nearly done" if left < 1 else f"about {duration(float(f'{left:.2g}'))} left"

    def sentence(self, step: dict[str, Any], now: float) -> str:
        count, found, converged = len(self.plan["slices"]), step["found"], step["converged"]
        where = f" in slice {step['slice'] + 1} of {count}" * (count > 1)
        state = f"{converged:,} of {found:,} values converged"
        if not converged:
            state = f"{found:,} values in sight" if found else "no value in sight yet"
        return f"{_DOING[step['phase']]}{where}, {state}; {self._left(step, now)}"

"""Plans and outcomes as plain data, in the caller's scale."""

import math
from dataclasses import dataclass, field
from typing import Any

from .. import __version__, kernel
from ..linalg.ritz import Triplets
from ..placement.placement import Placement
from ..plan.plans import Plan
from ..settings import Settings
from ..solvers.state import CONVERGED, SliceState
from ..storage.results import FORMAT_VERSION, Report


@dataclass
class Outcome:
    plan: Plan
    status: str
    triplets: Triplets
    states: list[SliceState] = field(default_factory=list)


def _end(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def describe_plan(plan: Plan, placement: Placement, settings: Settings) -> Report:
    scale = placement.scale
    slices = [
        {
            "interval": [part.a / scale, _end(part.b / scale)],
            "window": [end / scale for end in part.filter.values],
            "map": part.filter.map.name,
            "degree": part.filter.degree,
            "subspace": part.subspace or min(part.capacity, placement.operator.columns.size),
            "expected_count": round(part.count, 1),
        }
        for part in plan.slices
    ]
    return {
        "shape": [placement.rows.size, placement.columns.size],
        "interval": [settings.a, _end(settings.b)],
        "method": plan.method,
        "ranks": placement.operator.comm.size,
        "groups": plan.groups,
        "norm_bound": plan.bound / scale,
        "expected_count": None if plan.count is None else round(plan.count, 1),
        "predicted_seconds": plan.seconds,
        "predicted_bytes_per_rank": round(plan.memory),
        "slices": slices,
    }


def describe_step(entry: dict[str, Any], scale: float) -> dict[str, Any]:
    if "values" not in entry:
        return dict(entry)
    return entry | {"values": [value / scale for value in entry["values"]]}


def _completeness(outcome: Outcome) -> Report:
    if outcome.status != CONVERGED:
        return {"check": "none", "miss_probability": None}
    if outcome.plan.method == "dense":
        return {"check": "all singular values computed", "miss_probability": 0.0}
    if not outcome.states:
        return {"check": "the interval lies above the bound on the norm", "miss_probability": None}
    miss = sum(state.miss_probability or 0.0 for state in outcome.states)
    return {"check": "a fresh deflated probe of each slice found nothing", "miss_probability": miss}


def describe(
    outcome: Outcome, placement: Placement, settings: Settings, seconds: float, warnings: list[str]
) -> Report:
    plan, triplets, states, scale = outcome.plan, outcome.triplets, outcome.states, placement.scale
    bars, s = triplets.error_bars(plan.norm), triplets.s
    at_edge = (s - bars <= settings.a * scale) | (s + bars >= settings.b * scale)
    described = describe_plan(plan, placement, settings)
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "shape": described.pop("shape"),
        "dtype": placement.operator.dtype.name,
        "interval": described.pop("interval"),
        "tol": settings.tol,
        "norm": plan.norm / scale,
        "converged": outcome.status == CONVERGED,
        "status": outcome.status,
        "completeness": _completeness(outcome),
        "method": described.pop("method"),
        "iterations": sum(state.iterations for state in states),
        "matvecs": placement.operator.matvecs + sum(state.matvecs for state in states),
        "seconds": seconds,
        "ranks": described.pop("ranks"),
        "kernel": kernel.path(),
        "seed": settings.seed,
        "warnings": warnings,
        "plan": described,
        "singular_values": (s / scale).tolist(),
        "residuals": (triplets.residuals / (plan.norm or 1.0)).tolist(),
        "at_edge": at_edge.tolist(),
        "history": [describe_step(entry, scale) for state in states for entry in state.history],
    }

"""Plans and outcomes as plain data, in the caller's scale."""

import math
from typing import Any

import numpy as np

from .. import __version__, kernel, threads
from ..goals import Interval, Largest
from ..maps.factored import FactoredMap
from ..maps.filters import JACKSON, Filter
from ..maps.peaks import AnyFilter
from ..methods.state import BY_INERTIA, BY_SEARCH, BY_TIE, CONVERGED
from ..pencils.answer import Answer, notes_on_the_ends
from ..pencils.pencil import Pencil
from ..placement.placement import Placement
from ..plan.cost import likely_seconds
from ..plan.plans import Plan, Slice
from ..plan.sharing import reason_for
from ..settings import Settings
from ..storage.results import EIGEN_FORMAT_VERSION, FORMAT_VERSION, Report
from .outcome import Outcome
from .supervision import MISS_PROBABILITY

_CHECKS = {
    BY_SEARCH: "the search shows that it has left no value out",
    BY_INERTIA: "the inertia of two factorisations shows that no value is left out",
    BY_TIE: "no value can come before those found by more than the tolerance",
}
_BY_GRAM = "the Gram matrix, with an estimate of its rounding, shows that no value is left out"
_SUBSPACE_STEPS = 10
_SAMPLES = 61  # of a filter's gain, for `cjfeast plot`


def _end(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def _curve(phi: AnyFilter, bound: float, scale: float) -> Report:
    """For `cjfeast plot`, which rebuilds the paper's filters from their windows."""
    if (
        phi.map.name in ("cross", "augmented")
        and isinstance(phi, Filter)
        and phi.damping == JACKSON
    ):
        return {}
    lowest, highest = np.minimum(phi.values, bound)
    reach = highest - lowest
    sigma = np.linspace(max(lowest - reach, 0), min(highest + reach, bound), _SAMPLES)
    gains = phi.gain(phi.map.angle(sigma)) if isinstance(phi, Filter) else phi.gain_at(sigma)
    gains = np.nan_to_num(gains, posinf=0.0)  # a pole may lie among the samples
    gains = np.round(gains / max(gains.max(), 1e-300), 4)
    return {"gains": {"from": sigma[0] / scale, "to": sigma[-1] / scale, "samples": gains.tolist()}}


def _describe_slice(part: Slice, phi: AnyFilter, bound: float, placement: Placement) -> Report:
    def ends(values: Any) -> list[float | None]:
        return [_end(float(end)) for end in np.sort(placement.values(np.array(values)))]

    return {
        "interval": ends([part.a, part.b]),
        "window": ends(np.minimum(phi.values, bound)),
        "map": phi.map.name,
        "factorisation": phi.map.form if isinstance(phi.map, FactoredMap) else None,
        "degree": phi.degree,
        "subspace": part.subspace or min(part.capacity, placement.operator.columns.size),
        "expected_count": round(part.count, 1),
        "expected_steps": _SUBSPACE_STEPS
        if part.projector
        else math.ceil(part.vectors / part.block + 1),
    }


def describe_plan(plan: Plan, placement: Placement, settings: Settings) -> Report:
    question, ranks = settings.question.described(), placement.operator.comm.size
    is_count = bool(plan.slices) and not (settings.question.interval or settings.question.below)
    return {
        "shape": list(placement.shape),
        "question": question,
        "interval": question.get("interval"),
        "method": plan.method,
        "factored": plan.factorises,
        "ranks": ranks,
        "groups": plan.groups,
        "sharing": plan.sharing if ranks > 1 else None,
        "sharing_reason": reason_for(plan, ranks),
        "norm_bound": None if plan.frame else plan.bound / placement.scale,
        "expected_count": None if plan.count is None else round(plan.count, 1),
        "predicted_seconds": plan.seconds,
        "predicted_seconds_range": likely_seconds(plan.seconds, is_count),
        "predicted_bytes_per_rank": round(plan.memory),
        "predicted_peak_bytes_per_rank": round(plan.memory + plan.footprint),
        "routes": {
            name: {"predicted_seconds": seconds, "predicted_bytes_per_rank": round(memory)}
            for name, (seconds, memory) in plan.routes.items()
        },
        "slices": [
            _describe_slice(part, part.filter, plan.bound, placement) for part in plan.slices
        ],
    }


def describe_step(entry: dict[str, Any], placement: Placement) -> dict[str, Any]:
    if "values" not in entry:
        return dict(entry)
    return entry | {"values": placement.values(np.array(entry["values"])).tolist()}


def _completeness(status: str, outcome: Outcome, placement: Placement) -> Report:
    if status != CONVERGED:
        return {"check": "none", "miss_probability": None}
    if outcome.plan.method == "gram":
        # Nothing is drawn, but the Gram matrix's error is estimated. So it claims only the promise.
        return {"check": _BY_GRAM, "miss_probability": MISS_PROBABILITY}
    if outcome.plan.method == "dense":
        kind = "eigenvalues" if outcome.plan.frame else "singular values"
        return {"check": f"all {kind} computed", "miss_probability": 0.0}
    checks = {state.check for state in outcome.states}
    check = _CHECKS[checks.pop() if len(checks) == 1 else BY_SEARCH]
    doubt = outcome.plan.doubt(placement.operator)
    chance = sum((state.miss_probability or 0.0 for state in outcome.states), doubt)
    return {"check": check, "miss_probability": chance}


def _covered(outcome: Outcome) -> tuple[float, float]:
    """The interval whose values were all returned, but for ties on its ends."""
    goal, s = outcome.goal, outcome.triplets.s
    if isinstance(goal, Interval):
        return goal.a, goal.b
    return goal.within(float(goal.distance(s).max())) if len(s) else (0.0, math.inf)


def _at_edge(outcome: Outcome) -> np.ndarray:
    goal, s, bars = outcome.goal, outcome.triplets.s, outcome.error_bars
    if isinstance(goal, Interval):
        return (s - bars <= goal.a) | (s + bars >= goal.b)
    if isinstance(goal, Largest) and goal.above and len(s):
        return (s - bars <= goal.above * s[0]) & (goal.above < 1)
    return np.zeros(len(s), bool)


def _notes_on(outcome: Outcome, at_edge: np.ndarray) -> list[str]:
    if isinstance(goal := outcome.goal, Interval) and not goal.a:  # zero is no end to cross
        at_edge = at_edge & (outcome.triplets.s > goal.b / 2)
    return notes_on_the_ends(outcome.is_tied, int(at_edge.sum()))


def _statistics(placement: Placement, s: np.ndarray) -> Report:
    def listed(vector: np.ndarray | None) -> Any:
        if vector is not None and vector.dtype.kind == "c":
            return np.column_stack([vector.real, vector.imag]).tolist()
        return None if vector is None else vector.tolist()

    if placement.frobenius is None:
        return {}
    shares = (s / (placement.frobenius or 1.0)) ** 2
    vectors = {"mean": listed(placement.mean), "scale": listed(placement.divisors)}
    given = {"mean_given": True} if placement.is_mean_given else {}
    return {"variance_share": shares.tolist(), **vectors, **given}


def describe_triplets(outcome: Outcome, placement: Placement, settings: Settings) -> Report:
    plan, triplets, scale = outcome.plan, outcome.triplets, placement.scale
    at_edge, (a, b) = _at_edge(outcome), _covered(outcome)
    return {
        "interval": settings.question.described().get("interval") or [a / scale, _end(b / scale)],
        "norm": plan.norm / scale,
        "notes": outcome.notes + _notes_on(outcome, at_edge),
        "singular_values": (triplets.s / scale).tolist(),
        "residuals": (triplets.residuals / (plan.norm or 1.0)).tolist(),
        "at_edge": at_edge.tolist(),
        **({"weighted": True} if placement.roots else {}),
        **_statistics(placement, triplets.s / scale),
    }


def describe_pairs(answer: Answer, pencil: Pencil) -> Report:
    return {
        "format_version": EIGEN_FORMAT_VERSION,
        "interval": [_end(end) for end in answer.covered],
        "norm": float(answer.pairs.norms[0]),
        "notes": answer.notes,
        "mass_norm": float(answer.pairs.norms[1]) if pencil.has_mass else None,
        "orthonormal_in": "M" if pencil.form.mass else "A" if pencil.form.stiffness > 0 else "-A",
        "eigenvalues": answer.pairs.values.tolist(),
        "residuals": answer.pairs.residuals.tolist(),
        "at_edge": answer.at_edge.tolist(),
    }


def describe(
    outcome: Outcome,
    placement: Placement,
    settings: Settings,
    seconds: float,
    warnings: list[str],
    answer: Report,
) -> Report:
    """`answer` is what `describe_triplets` or `describe_pairs` says."""
    operator, stages = placement.operator, list(outcome.stages(placement))
    history = [
        describe_step(entry, place)
        for stage, place in stages
        for x in stage.states
        for entry in x.history
    ]
    last, placement = stages[-1]
    plan, states = last.plan, outcome.states
    described = describe_plan(plan, placement, settings)
    for index, (part, state) in enumerate(zip(plan.slices, last.states, strict=False)):
        phi = part.projector or state.filter or part.search  # the one that it ended with
        used = _describe_slice(part, phi, plan.bound, placement)
        described["slices"][index] = used | (
            {} if plan.frame else _curve(phi, plan.bound, placement.scale)
        )
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "shape": described.pop("shape"),
        "dtype": operator.dtype.name,
        "question": described.pop("question"),
        "interval": described.pop("interval"),
        "tol": settings.tol,
        "norm": answer["norm"],
        "converged": outcome.status == CONVERGED,
        "status": outcome.status,
        "completeness": _completeness(outcome.status, last, placement),
        "tied": outcome.is_tied,
        "method": described.pop("method"),
        "factored": described.pop("factored"),
        "iterations": sum(x.iterations for stage, _ in stages for x in stage.states),
        "matvecs": operator.matvecs + sum(state.matvecs for state in states),
        "solves": operator.solves + sum(state.solves for state in states),
        **({"passes": operator.passes} if operator.passes else {}),
        "seconds": seconds,
        "ranks": described.pop("ranks"),
        "threads": threads.count(),
        "kernel": kernel.path(),
        "seed": settings.seed,
        "warnings": warnings,
        "plan": described,
        **answer,
        "notes": answer["notes"] + kernel.notes(),
        "history": history,
    }

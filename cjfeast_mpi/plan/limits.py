"""The plans that are refused, with their figures and the option that would help."""

from ..maps.filters import Filter
from ..settings import Settings
from ..spelling import option
from ..units import byte_size, duration
from .plans import Plan

_LONGEST_UNRESOLVED, _LONGEST_UNSAVED, _LONGEST = 900.0, 86_400.0, 3e7
_UNRESOLVED = 10  # the windows' width over the interval's


def longest_seconds(settings: Settings) -> float:
    return _LONGEST_UNSAVED if settings.checkpoint is None else _LONGEST


def is_unresolved(plan: Plan) -> bool:
    """Whether the filters pass far more of the spectrum than was asked for."""
    windows = width = 0.0
    for part in plan.slices:
        if isinstance(phi := part.filter, Filter) and not phi.map.is_factored:
            low, high = phi.map.window(part.a, part.b)
            windows, width = windows + phi.high - phi.low, width + high - low
    return windows > _UNRESOLVED * width


def objection(plan: Plan, settings: Settings, memory: float) -> str | None:
    cost = f"about {duration(plan.seconds)} and {byte_size(plan.memory)} per rank"
    too_large, unsaved = plan.memory > memory, settings.checkpoint is None
    if is_unresolved(plan) and (too_large or (unsaved and plan.seconds > _LONGEST_UNRESOLVED)):
        may_factorise = settings.factor == "yes" or settings.may_factorise
        fix = "A factorisation needs a stored matrix and more memory than a rank has; use"
        fix = fix if may_factorise else f"Use {option('factor', 'yes')}, or"
        return (
            f"the interval is too narrow against ‖A‖ for a polynomial filter: the cheapest one "
            f"also passes some {sum(part.count for part in plan.slices):,.0f} other values and "
            f"would take {cost}. {fix} more ranks with {option('checkpoint')}"
        )
    less = "a narrower interval" if settings.question.interval else "fewer values"
    if too_large:
        if plan.method == "dense":
            fix = option("method", "auto")
        elif plan.groups > 1 and settings.groups:
            fix = f"fewer {option('groups')}"
        elif settings.slices or settings.subspace or settings.degree:
            fix = f"more {option('slices')}, a smaller {option('subspace')}, or more nodes"
        else:
            fix = f"more nodes, or {less} at a time"
        return (
            f"the solve would take {cost}, but a rank has {byte_size(memory)} "
            f"({option('memory')} overrides that): use {fix}"
        )
    if plan.seconds > longest_seconds(settings):
        fix = f", or give {option('checkpoint')} to run it all the same" if unsaved else ""
        return f"the solve would take {cost}: use more ranks or {less}{fix}"
    return None

"""A bound on ‖A‖ that holds: if a filter grows, the work starts again with a higher one."""

from collections.abc import Callable
from typing import TypeVar

from ..errors import BoundTooLow, InputError
from ..operators.base import Operator
from ..plan.norm import STEPS, estimate_norm

T = TypeVar("T")
_ATTEMPTS = 5


def with_safe_bound(
    operator: Operator,
    seed: int,
    work: Callable[[float, float], T],
    first: tuple[float, float] | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> T:
    """Call work(norm, bound), from the `first` pair or an estimate."""
    norm, bound = first or estimate_norm(operator, seed)
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            return work(norm, bound)
        except BoundTooLow:
            warn("the bound on ‖A‖ proved too low; starting again with a higher one")
            norm, higher = estimate_norm(operator, seed, STEPS * 2**attempt)
            bound = max(higher, bound * (1 + 0.01 * 2**attempt))
    raise InputError(
        "the filters grow under every bound on ‖A‖: the matrix's products must be linear"
    )

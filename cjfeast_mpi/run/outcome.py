"""What a solve has found, in the operator's scale and layout."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..goals import Goal
from ..methods.state import SliceState
from ..pencils.answer import Answer
from ..placement.placement import Placement
from ..plan.plans import Plan
from ..problems.ritz import Triplets


@dataclass
class Outcome:
    plan: Plan
    goal: Goal
    status: str
    triplets: Triplets
    states: list[SliceState] = field(default_factory=list)
    is_tied: bool = False  # whether a count's last value equals the next
    tie_gap: float = 0.0  # between those two
    is_complete: bool = False  # whether no value is left out, even if the residuals have stalled
    notes: list[str] = field(default_factory=list)
    answer: Answer | None = None  # of an eigenproblem
    own_bars: np.ndarray | None = None  # where the values are better than their residuals show
    rest: "tuple[Outcome, Placement] | None" = None  # the solve that went on beside far values

    @property
    def error_bars(self) -> np.ndarray:
        return self.triplets.error_bars(self.plan.norm) if self.own_bars is None else self.own_bars

    def stages(self, placement: Placement) -> "Iterator[tuple[Outcome, Placement]]":
        yield self, placement
        if self.rest:
            yield from self.rest[0].stages(self.rest[1])

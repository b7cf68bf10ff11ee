"""What a solve has found, in the operator's scale and layout."""

from dataclasses import dataclass, field

from ..goals import Goal
from ..methods.state import SliceState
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
    notes: list[str] = field(default_factory=list)

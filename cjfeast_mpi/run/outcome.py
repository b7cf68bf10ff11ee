"""What a solve has found, in the operator's scale and layout."""

from dataclasses import dataclass, field

from ..goals import Goal
from ..linalg.ritz import Triplets
from ..plan.plans import Plan
from ..solvers.state import SliceState


@dataclass
class Outcome:
    plan: Plan
    goal: Goal
    status: str
    triplets: Triplets
    states: list[SliceState] = field(default_factory=list)
    is_tied: bool = False  # whether a count's last value equals the next

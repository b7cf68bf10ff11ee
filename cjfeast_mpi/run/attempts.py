"""The one way to run again: an attempt that meets a setback is planned anew, and knows of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from ..errors import BoundTooLow, FactorFailed, GramFellShort, Setback
from ..methods.state import Inherited, SliceState
from ..operators.norm import Norm
from ..plan.plans import Plan
from ..plan.survey import Analyses

T = TypeVar("T")


class Outgrown(Setback):
    """A search has seen enough for a better plan. The arguments are that plan and its own state."""


@dataclass
class Evidence:
    """What the attempts so far have shown."""

    norm: Norm
    failed: dict[str, str] = field(default_factory=dict)  # forms of factorisation, and why
    plan: Plan | None = None  # for the next attempt, if that is settled
    state: SliceState = field(default_factory=SliceState)  # with which its first slice begins
    may_square: bool = True
    analyses: Analyses = field(default_factory=dict)  # of the fill
    setbacks: int = 0
    tol: float = math.inf  # that the values' digits need

    def learn(self, setback: Setback) -> None:
        self.setbacks += 1
        self.plan, self.state = (
            setback.args if isinstance(setback, Outgrown) else (None, SliceState())
        )
        if isinstance(setback, GramFellShort):
            self.may_square, self.state.stage = False, Inherited(*setback.args)
        if isinstance(setback, BoundTooLow):
            self.norm.raise_bound()
        if isinstance(setback, FactorFailed):
            self.failed[setback.form] = str(setback)


def until_done(attempt: Callable[[], T], evidence: Evidence) -> T:
    while True:
        try:
            return attempt()
        except Setback as setback:
            evidence.learn(setback)

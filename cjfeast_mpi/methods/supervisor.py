"""What a method tells whoever runs it, and what it asks in return."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..krylov.search import Test
from ..maps.peaks import PeakFilter
from ..maps.series import Watch
from ..problems.ritz import Triplets
from ..problems.svd import Problem
from .state import SliceState


class Findings(NamedTuple):
    """What a search with a peaked filter has learnt so far."""

    filter: PeakFilter
    test: Test
    known: np.ndarray  # the locked values
    interval: tuple[float, float]  # that holds the answer
    width: int  # of the block
    norm: float


class Supervisor(ABC):
    """Of one slice. The methods are collective."""

    state: SliceState
    watch: Watch | None
    key: tuple[int, ...]  # of the slice's random vectors
    chance: float  # of a missed value, that the slice may take

    @abstractmethod
    def limit_reached(self) -> str | None:
        """The status with which to stop, if the caller's iterations or time are used up."""

    @abstractmethod
    def hear(self, entry: dict[str, Any], is_new: bool) -> None:
        """Of a test of convergence, or of a step since the last."""

    @abstractmethod
    def test_cost(self, size: int, width: int) -> float:
        """What a test of so large a Lanczos basis costs, in steps."""

    @abstractmethod
    def prefers_another_plan(self, findings: Findings) -> bool: ...

    @abstractmethod
    def widen(self, findings: Findings) -> None:
        """All that the filter passes has been found, and it is too little."""

    def new_key(self) -> tuple[int, ...]:
        self.state.draws += 1
        return *self.key, self.state.draws

    def record(self, phase: str, converged: int, found: int, residual: float, **more: Any) -> None:
        entry = {"slice": self.key[-1], "iteration": self.state.iterations, "phase": phase}
        entry |= {"converged": int(converged), "found": int(found), "residual": float(residual)}
        self.hear(entry | more, is_new=True)

    def record_triplets(
        self, phase: str, problem: Problem, triplets: Triplets, shown: np.ndarray
    ) -> None:
        residuals = triplets.residuals[shown] / (problem.norm or 1.0)
        counts = problem.converged(triplets)[shown].sum(), len(residuals)
        lists = {"values": triplets.s[shown].tolist(), "residuals": residuals.tolist()}
        self.record(phase, *counts, residuals.max(initial=0.0), **lists)

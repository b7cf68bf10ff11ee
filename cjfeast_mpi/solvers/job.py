"""One slice's surroundings: the operator, the tolerance, the limits, and who is listening."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import EPSILON
from ..errors import BoundTooLow
from ..goals import Goal, Ranking
from ..linalg.blocks import column_dots, column_norms
from ..linalg.ritz import Triplets
from ..maps.peaks import AnyFilter, PowerFilter
from ..maps.series import Watch, apply_series
from ..operators.base import Operator
from ..parallel.machine import release_free_memory
from ..petsc.events import phase
from ..plan.cost import Costs
from ..plan.plans import Plan, Slice
from ..settings import Settings
from .state import OUT_OF_ITERATIONS, OUT_OF_TIME, SliceState

# Below this share of ‖A‖, a value's left vector is left to refinement.
SMALL_SHARE = 0.03


@dataclass
class Job:
    operator: Operator
    settings: Settings
    plan: Plan
    goal: Goal
    memory: float  # bytes per rank
    index: int
    state: SliceState
    watch: Watch | None
    out_of_time: Callable[[], bool]  # collective
    notify: Callable[[dict[str, Any]], None]

    @property
    def part(self) -> Slice:
        return self.plan.slices[self.index]

    @property
    def allowed_residual(self) -> float:
        return self.plan.tol * self.plan.norm

    @property
    def filter(self) -> AnyFilter:
        """The search's."""
        return self.state.filter or self.part.search

    @property
    def costs(self) -> Costs:
        return Costs.of(self.operator, self.filter.map)

    @property
    def tie(self) -> float:
        """Two values this near each other may be equal."""
        return 2 * self.allowed_residual

    def wanted(self, triplets: Triplets) -> np.ndarray:
        if isinstance(self.goal, Ranking):
            return self.goal.chosen(triplets.s, 8 * EPSILON * self.plan.norm)
        return triplets.reaching(self.part.a, self.part.b, self.plan.norm)

    def top(self, triplets: Triplets) -> float:
        """The greatest value that is wanted."""
        if isinstance(self.goal, Ranking):
            return float(triplets.s[self.wanted(triplets)].max(initial=0.0))
        return self.part.b

    def converged(self, triplets: Triplets) -> np.ndarray:
        return triplets.residuals <= self.allowed_residual

    def settled(self, triplets: Triplets) -> np.ndarray:
        """Whose right vector has converged, as far as AᴴA can tell."""
        size = np.maximum(triplets.s, SMALL_SHARE * self.plan.norm)
        cross_residuals = np.hypot(triplets.s * triplets.backward, size * triplets.forward)
        return cross_residuals <= size * max(self.allowed_residual, 1e-13 * self.plan.norm)

    def _key(self) -> tuple[int, ...]:
        self.state.draws += 1
        return self.settings.seed, self.index, self.state.draws

    def random_right(self, count: int) -> np.ndarray:
        return self.operator.random_right(count, *self._key())

    def random_left(self, count: int) -> np.ndarray:
        return self.operator.random_left(count, *self._key())

    def filtered(self, phi: AnyFilter, block: np.ndarray) -> np.ndarray:
        """φ applied to columns of at most unit length."""
        operator = self.operator
        if isinstance(phi, PowerFilter):
            if self.watch:
                self.watch.between_passes()
            with phase("Filter"):
                for _ in range(phi.degree):
                    block = phi.map.apply(operator, block)
            return block
        series = [phi.coefficients] * len(operator.panels(block.shape[1]))
        image = apply_series(operator, phi.map, series, block, self.watch)
        if not (phi.map.is_factored or (column_norms(operator.comm, image) <= phi.most_gain).all()):
            raise BoundTooLow
        return image

    def gains(self, phi: AnyFilter, block: np.ndarray) -> np.ndarray:
        """xᴴφx for each column: small for a mixture of values from outside the window."""
        return column_dots(self.operator.comm, block, self.filtered(phi, block))

    def release_memory(self) -> None:
        release_free_memory(self.operator.columns.local_size * self.operator.dtype.itemsize)

    def limit_reached(self) -> str | None:
        most = self.settings.max_iterations
        if most and self.state.iterations >= most:
            return OUT_OF_ITERATIONS
        return OUT_OF_TIME if self.out_of_time() else None

    def record(self, phase: str, converged: int, found: int, residual: float, **more: Any) -> None:
        entry = {"slice": self.index, "iteration": self.state.iterations, "phase": phase}
        entry |= {"converged": int(converged), "found": int(found), "residual": float(residual)}
        self.state.history.append(entry | more)
        self.notify(self.state.history[-1])

    def heartbeat(self, found: int | None) -> None:
        """Tell the listener of a step between two tests of convergence."""
        for last in self.state.history[-1:]:
            self.notify(
                last | {"iteration": self.state.iterations, "found": found or last["found"]}
            )

    def record_triplets(self, phase: str, triplets: Triplets, shown: np.ndarray) -> None:
        residuals = triplets.residuals[shown] / (self.plan.norm or 1.0)
        counts = self.converged(triplets)[shown].sum(), len(residuals)
        lists = {"values": triplets.s[shown].tolist(), "residuals": residuals.tolist()}
        self.record(phase, *counts, residuals.max(initial=0.0), **lists)

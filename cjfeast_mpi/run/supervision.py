"""Watching over one slice: its limits, its listeners, and whether its plan still suits it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import RefusedError
from ..maps.series import Watch
from ..methods.state import OUT_OF_ITERATIONS, OUT_OF_TIME, SliceState
from ..methods.supervisor import Findings, Supervisor
from ..parallel.collective import largest
from ..plan.cost import Costs
from ..plan.planner import Planner
from ..plan.plans import Plan
from ..plan.review import Review
from ..units import byte_size

MISS_PROBABILITY = 1e-10
_FIRST_REVIEW, _REVIEW_SPACING = 10, 1.3  # steps; and times the steps so far


@dataclass
class Supervision(Supervisor):
    planner: Planner  # on the ranks that solve the slice
    plan: Plan
    index: int
    state: SliceState
    watch: Watch | None
    deadline: float | None  # where no checkpoint looks after it
    notify: Callable[[dict[str, Any]], None]
    call_key: int
    better: Plan | None = None

    def __post_init__(self) -> None:
        self.key = self.call_key, self.plan.attempt, self.index
        doubt = self.plan.doubt(self.planner.operator)
        self.chance = (MISS_PROBABILITY - doubt) / len(self.plan.slices)
        self._began = self.state.iterations
        self._next_review = _FIRST_REVIEW + self._began / 10

    def limit_reached(self) -> str | None:
        most, comm = self.planner.settings.max_iterations, self.planner.operator.comm
        if most and self.state.iterations >= most:
            return OUT_OF_ITERATIONS
        is_late = self.deadline is not None and largest(
            comm, int(time.perf_counter() > self.deadline)
        )
        return OUT_OF_TIME if is_late else None

    def hear(self, entry: dict[str, Any], is_new: bool) -> None:
        costs, found, memory = self._costs, entry["found"], self.planner.memory
        needed = min(2 * found, costs.short) * costs.short * costs.itemsize / costs.ranks
        if needed > memory and found > self.plan.slices[self.index].count:
            raise RefusedError(
                f"the answer has at least {found:,} values, whose search needs {byte_size(needed)} "
                f"per rank, but a rank has {byte_size(memory)}: ask for fewer, or use more nodes"
            )
        self.state.history += [entry] * is_new
        self.notify(entry)

    @cached_property
    def _costs(self) -> Costs:
        return Costs.of(self.planner.operator, *self.plan.maps)

    def test_cost(self, size: int, width: int) -> float:
        phi = self.plan.slices[self.index].search
        return self._costs.test(size) / self._costs.lanczos_step(phi.map, phi.degree, width, size)

    def prefers_another_plan(self, findings: Findings) -> bool:
        steps = self.state.iterations - self._began
        if len(self.plan.slices) == 1 and steps >= self._next_review:
            self._next_review = _REVIEW_SPACING * steps
            self.better = Review(self.planner, self.plan, self._costs, findings).sharper(steps)
        return self.better is not None

    def widen(self, findings: Findings) -> None:
        self.better = Review(self.planner, self.plan, self._costs, findings).wider()

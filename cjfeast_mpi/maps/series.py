"""Chebyshev series in a spectral map, applied in bursts that a checkpoint can follow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import BoundTooLow
from ..operators.base import Operator, stack
from ..parallel.collective import total
from ..petsc.events import log_flops, phase
from ..recurrences.base import Recurrence
from .base import SpectralMap

_BURST_WORK = 5e8  # multiply-adds per rank between two looks at the clock: about 0.1 s


@dataclass
class Pass:
    """A series stopped midway: the finished columns, then the panel's three terms."""

    panel: int
    step: int
    V: np.ndarray
    U: np.ndarray | None  # the lower part, for a stacked map


class Watch(Protocol):
    def resumed_pass(self) -> Pass | None:
        """Where the first series after a restart left off; None afterwards."""

    def poll(self, snapshot: Callable[[], Pass]) -> None:
        """Collective. May write a checkpoint, and may raise Interrupted."""

    def between_passes(self) -> None:
        """The same, where there is nothing of a pass to save."""


def step_table(coefficients: np.ndarray, affine: tuple[float, float]) -> np.ndarray:
    """The steps of a Recurrence that sums the series.

    The recurrence runs forward, not as Clenshaw's: near σ = 0 Clenshaw's terms grow with the
    degree and leave their rounding errors along the large singular vectors. Adding three terms
    at every third step keeps the memory traffic below Clenshaw's.
    """
    degree = len(coefficients) - 1
    steps = np.zeros((degree, 5))
    steps[:, :2] = 2 * np.array(affine)
    steps[0, :2] /= 2
    orders = np.arange(degree + 1)
    adding_step = np.minimum(orders // 3 * 3 + 1, degree - 1)
    steps[adding_step, 3 + orders - adding_step] = coefficients
    return steps


def _burst(operator: Operator, map: SpectralMap) -> int:
    per_step = map.step_work(operator) * operator.panel_columns / operator.comm.size
    return 12 * max(min(int(_BURST_WORK / (12 * per_step + 1)), 200), 1)


def _advance(
    operator: Operator, map: SpectralMap, recurrence: Recurrence, steps: range, columns: int
) -> None:
    """The products are counted here, since only some recurrences go through the operator."""
    vector_steps, before = len(steps) * columns, operator.matvecs
    recurrence.advance(steps.start, steps.stop)
    operator.matvecs = before + map.products_per_step * vector_steps
    log_flops(vector_steps * recurrence.flops)


def apply_series(
    operator: Operator,
    map: SpectralMap,
    series: Sequence[np.ndarray],
    block: np.ndarray,
    watch: Watch | None = None,
) -> np.ndarray:
    """Σ c_j T_j(X) block, with a `step_table` for each of the operator's panels."""
    recurrence, burst = map.recurrence(operator), _burst(operator, map)
    result = np.empty(block.shape, block.dtype, order="F")
    resumed = watch.resumed_pass() if watch else None

    def snapshot() -> Pass:
        columns = np.hstack([result[:, : part.start], *recurrence.snapshot(step)])
        return Pass(panel, step, *(operator.split(columns) if map.is_stacked else (columns, None)))

    with phase("Filter"):
        for panel, part in enumerate(operator.panels(block.shape[1])):
            step, terms = 0, [block[:, part]]
            if resumed and panel < resumed.panel:
                continue
            if resumed and panel == resumed.panel:
                saved = resumed.V if resumed.U is None else stack(resumed.V, resumed.U)
                result[:, : part.start] = saved[:, : part.start]
                step, terms = resumed.step, np.hsplit(saved[:, part.start :], 3)
            recurrence.begin(steps := series[panel], step, terms, dots=False)
            while step < len(steps):
                first, step = step, min(step + burst, len(steps))
                _advance(operator, map, recurrence, range(first, step), part.stop - part.start)
                if watch:
                    watch.poll(snapshot)
            recurrence.write_total(result[:, part])
    return result


def bounded_series(
    operator: Operator,
    map: SpectralMap,
    steps: np.ndarray,
    block: np.ndarray,
    watch: Watch | None,
    most_gain: float,
) -> np.ndarray:
    """One series for all columns, of at most unit length.

    Columns that grow beyond `most_gain` are replaced by ones that are too long but cannot overflow.
    The caller finds that out by `require_bounded`, from a reduction that it needs anyway.
    """
    image = apply_series(operator, map, [steps] * block.shape[1], block, watch)
    most_gain /= math.sqrt(operator.column_metric.lowest)  # in Euclid's length
    for column in image.T if most_gain < math.inf else ():
        if not math.sqrt(np.vdot(column, column).real) <= most_gain:
            column[:] = 100 * most_gain
    return image


def require_bounded(lengths: np.ndarray, most_gain: float) -> None:
    """A filter that makes a unit vector longer than that has met a value above the bound on ‖A‖."""
    if not lengths.max(initial=0.0) <= most_gain:
        raise BoundTooLow


class Moments:
    """xᴴ T_j(X) x / xᴴx for each column x of a panel; a step of the recurrence gives two."""

    def __init__(self, operator: Operator, map: SpectralMap, probes: np.ndarray) -> None:
        self.operator, self.count, self.step = operator, probes.shape[1], 0
        metric = operator.column_metric
        self.squares = total(operator.comm, (probes.conj() * metric.weighed(probes)).real.sum(0))
        self.recurrence = map.recurrence(operator)
        self.map, self.terms = map, [probes]
        self.dots = np.empty((0, 2, self.count))

    def up_to(self, degree: int) -> np.ndarray:
        """The moments by degree and column."""
        last = -(-degree // 2)
        if last > self.step:
            if self.step:
                self.terms = self.recurrence.snapshot(self.step)
            steps = step_table(np.zeros(last + 1), self.map.affine)
            self.recurrence.begin(steps, self.step, self.terms, dots=True)
            self.terms = []
            _advance(self.operator, self.map, self.recurrence, range(self.step, last), self.count)
            new = total(self.operator.comm, self.recurrence.dots()[self.step :]) / self.squares
            if not (abs(new) <= 1.01).all():
                raise BoundTooLow
            self.dots, self.step = np.concatenate([self.dots, new]), last
        moments = np.ones((2 * self.step + 1, self.count))
        moments[2::2] = 2 * self.dots[:, 0] - 1
        moments[1::2] = 2 * self.dots[:, 1] - self.dots[0, 1]
        return moments[: degree + 1]

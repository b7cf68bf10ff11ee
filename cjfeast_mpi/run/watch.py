"""Deciding, for one group of ranks, when to write a checkpoint and when to stop."""

import time
from collections.abc import Callable
from dataclasses import replace

from ..errors import InputError, Interrupted
from ..maps.series import Pass
from ..methods.state import CONVERGED, Finished, SliceState
from ..operators.base import Operator
from ..parallel.collective import largest
from ..storage.checkpoint import Checkpoint
from .signals import StopRequest

_GO_ON, _SAVE, _STOP = range(3)
_LEAST_WORK = 0.25  # seconds that a run works before it heeds its time limit
_SLOW_DISK = 1e8  # bytes a second and rank, until a save has been timed
_SECONDS_BETWEEN_LOOKS = 0.2


class Keeper:
    """Keeps the slice that is being solved in the checkpoint; the `Watch` of its filter passes."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        operator: Operator,
        request: StopRequest,
        deadline: float,
        period: float,
        state_bytes: float,
    ) -> None:
        self.checkpoint, self.operator, self.request = checkpoint, operator, request
        self.deadline, self.period = deadline, period
        self.started = self.saved = self.looked = time.perf_counter()
        self.seconds_to_save = state_bytes / _SLOW_DISK
        self.has_passed = False

    def load(self, index: int, fresh: SliceState) -> SliceState:
        """The saved state, or else the fresh one."""
        self.index, self.counted = index, (self.operator.matvecs, self.operator.solves)
        saved = self.checkpoint.load_slice(self.operator, index)
        self.state, self.unfinished = saved or (fresh, None)
        return self.state

    def resumed_pass(self) -> Pass | None:
        unfinished, self.unfinished = self.unfinished, None
        return unfinished

    def poll(self, snapshot: Callable[[], Pass | None]) -> None:
        self.request.has_work_to_keep = True
        action = largest(self.operator.comm, self._action())
        if action == _SAVE:
            self._save_if_possible(snapshot())
        if action == _STOP:
            self._save(snapshot())
            self.request()
            raise Interrupted

    def between_passes(self) -> None:
        # Not before the first pass, so that every run makes progress.
        if self.has_passed:
            self.poll(lambda: None)
        self.has_passed = True

    def finished(self) -> None:
        if isinstance(self.state.stage, Finished) and self.state.stage.status == CONVERGED:
            self._save_if_possible(None)

    def _save_if_possible(self, unfinished: Pass | None) -> None:
        """A full disk is no reason to drop a solve that can go on."""
        try:
            self._save(unfinished)
        except InputError as error:
            self.saved = time.perf_counter()
            self.state.warning = f"a checkpoint was skipped, and the one before it stands: {error}"

    def _action(self) -> int:
        now = time.perf_counter()
        if self.operator.comm.rank == 0 and now > self.looked + _SECONDS_BETWEEN_LOOKS:
            self.looked = now
            self.request.made |= self.checkpoint.stop_file.exists()
        late = now + 2 * self.seconds_to_save > self.deadline and now > self.started + _LEAST_WORK
        if self.request.made or late:
            return _STOP
        return _SAVE if now > self.saved + self.period else _GO_ON

    def _save(self, unfinished: Pass | None) -> None:
        before, state, operator = time.perf_counter(), self.state, self.operator
        matvecs = state.matvecs + operator.matvecs - self.counted[0]
        state = replace(
            state, matvecs=matvecs, solves=state.solves + operator.solves - self.counted[1]
        )
        self.checkpoint.save_slice(operator, self.index, state, unfinished)
        self.saved = time.perf_counter()
        self.seconds_to_save = max(self.saved - before, self.seconds_to_save / 2)

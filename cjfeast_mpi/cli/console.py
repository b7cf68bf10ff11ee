"""What the command prints: answers on standard output, progress on standard error."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from ..parallel.collective import Comm
from ..storage.results import Report, interval_of
from ..system import CLOSED_PIPE
from ..units import byte_size, counted, duration
from .progress import Progress

_BAR_WIDTH = 16
_SECONDS_OF_SILENCE = 2.0
_SECONDS_BETWEEN_BARS, _SECONDS_BETWEEN_LINES = 0.1, 2.0


class Console:
    """Rank 0 speaks; in a log, so does the first rank of each other group, for its slices."""

    def __init__(self, comm: Comm, output: TextIO, started: float, quiet: bool) -> None:
        self.comm, self.output, self.started, self.quiet = comm, output, started, quiet
        self.reminder: threading.Timer | None = None
        self.is_terminal = sys.stderr.isatty()
        self.last_shown, self.bar_length = -math.inf, 0

    def answer(self, text: str) -> None:
        if self.comm.rank == 0:
            self.close_bar()
            try:
                # One write, since Open MPI 5 can move an unfinished line to standard error.
                self.output.write(text.rstrip("\n") + "\n")
                self.output.flush()
            except OSError as error:  # unless the reader has seen enough
                if error.errno not in CLOSED_PIPE:
                    raise
                os.dup2(os.open(os.devnull, os.O_WRONLY), self.output.fileno())

    def note(self, text: str) -> None:
        if self.comm.rank == 0:
            self.close_bar()
            _write(f"{text}\n")

    def close_bar(self) -> None:
        if self.bar_length:  # by blanks, since an old Windows console knows no escape codes
            _write(f"\r{' ' * self.bar_length}\r")
        self.bar_length = 0

    @contextmanager
    def while_busy(self, doing: str) -> Iterator[None]:
        """Say what is happening, if that or the wait for a plan lasts."""
        self.reminder = threading.Timer(_SECONDS_OF_SILENCE, self.note, [f"{doing} ..."])
        if not self.quiet:
            self.reminder.start()
        try:
            yield
        finally:
            self.reminder.cancel()

    def show_plan(self, plan: Report) -> None:
        if self.reminder:
            self.reminder.cancel()
        self.progress, self.plan = Progress(plan, time.perf_counter()), plan
        self.note(plan_line(plan))

    def show_step(self, step: dict[str, Any]) -> None:
        now, group_size = time.perf_counter(), self.comm.size // self.plan["groups"]
        speaks = self.comm.rank == 0 or (self.comm.rank % group_size == 0 and not self.is_terminal)
        pause = _SECONDS_BETWEEN_BARS if self.is_terminal else _SECONDS_BETWEEN_LINES
        if not (step["found"] or now > self.progress.started + _SECONDS_OF_SILENCE):
            return
        if not speaks or (now < self.last_shown + pause and "values" not in step):
            return
        self.last_shown = now
        text = f"{now - self.started:.1f} s: {self.progress.sentence(step, now)}"
        if not self.is_terminal:
            return _write(f"{text}\n")
        filled = round(_BAR_WIDTH * self.progress.share(step))
        columns = os.get_terminal_size(2).columns or 100
        bar = f"[{'#' * filled:.<{_BAR_WIDTH}}] {text}".ljust(self.bar_length)[: columns - 1]
        _write(f"\r{bar}")
        self.bar_length = len(bar)


def _write(text: str) -> None:
    sys.stderr.write(text)  # one write, so that ranks' lines do not interleave
    sys.stderr.flush()


def interval_text(ends: list[Any]) -> str:
    a, b = interval_of({"interval": ends})
    return f"[{a:.10g}, {b:.10g}]"


def plan_line(plan: Report) -> str:
    parts = [f"plan: {plan['method']}{' with a factorisation' * plan['factored']}"]
    if plan["expected_count"] is not None and plan["interval"]:
        parts.append(f"about {plan['expected_count']:,.0f} values")
    if degrees := sorted({part["degree"] for part in plan["slices"]}):
        span = degrees[0] if len(degrees) == 1 else f"{degrees[0]} to {degrees[-1]}"
        parts.append(f"{counted(len(plan['slices']), 'slice')} of degree {span}")
    groups = f" in {plan['groups']} groups" * (plan["groups"] > 1)
    time = duration(plan["predicted_seconds"])
    memory = byte_size(plan["predicted_peak_bytes_per_rank"])
    parts += [counted(plan["ranks"], "rank") + groups, f"predicted {time} and {memory} per rank"]
    return ", ".join(parts)


def plan_table(plan: Report) -> str:
    least, most = map(duration, plan["predicted_seconds_range"])
    lines = [plan_line(plan), f"time: expect between {least} and {most}"]
    footprint = plan["predicted_peak_bytes_per_rank"] - plan["predicted_bytes_per_rank"]
    for name, price in plan["routes"].items():
        time = duration(price["predicted_seconds"])
        memory = price["predicted_bytes_per_rank"] + footprint
        lines.append(f"{name} route: predicted {time} and {byte_size(memory)} per rank")
    if plan["sharing"]:
        lines.append(f"ranks: {plan['sharing_reason']}")
    if plan["slices"] and plan["interval"]:
        lines.append(f"{'slice':>6} {'degree':>8} {'basis':>7} {'values':>8}  interval")
    for number, part in enumerate(plan["slices"], 1):
        sizes = f"{part['degree']:>8} {part['subspace']:>7} {part['expected_count']:>8.0f}"
        lines.append(f"{number:>6} {sizes}  {interval_text(part['interval'])}")
    return "\n".join(lines)

"""SIGTERM, Ctrl-C and SIGUSR1 (on Windows, Ctrl-Break) as a request to stop at a checkpoint."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..system import STOP_SIGNALS


def stopped_at(folder: str | None) -> str:
    return f"stopped at a checkpoint in {folder}: the same command resumes"


class StopRequest:
    """A signal handler that remembers. It tells other groups of ranks through `file`."""

    def __init__(self) -> None:
        self.made = self.by_keyboard = self.has_work_to_keep = False
        self.file: Path | None = None

    def __call__(self, number: int = 0, _: object = None) -> None:
        if number == signal.SIGINT:
            if self.by_keyboard:  # a second Ctrl-C does not wait
                raise KeyboardInterrupt
            self.by_keyboard = True
        self.made = True
        if self.file:
            with suppress(OSError):
                self.file.touch()


@contextmanager
def catching_stop_signals(then_ignore: bool = False) -> Iterator[StopRequest]:
    """Nested uses share one request, so that a signal during start-up is not lost.

    `then_ignore` is for a process that is about to exit, and must not lose its status to a signal.
    """
    current = signal.getsignal(STOP_SIGNALS[0])
    if isinstance(current, StopRequest):
        yield current
        return
    request = StopRequest()
    is_main = threading.current_thread() is threading.main_thread()
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler  # else the caller's
    earlier = {
        number: signal.signal(number, request)
        for number in STOP_SIGNALS
        if is_main and (number != signal.SIGINT or is_usual)
    }
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if then_ignore else handler or signal.SIG_DFL)

"""SIGUSR1 and SIGTERM as a request to stop at a checkpoint."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SIGNALS = signal.SIGUSR1, signal.SIGTERM


class StopRequest:
    """A signal handler that remembers. It tells other groups of ranks through `file`."""

    def __init__(self) -> None:
        self.made = False
        self.file: Path | None = None

    def __call__(self, *_: object) -> None:
        self.made = True
        if self.file:
            with suppress(OSError):
                self.file.touch()


@contextmanager
def catching_stop_signals(then_ignore: bool = False) -> Iterator[StopRequest]:
    """Nested uses share one request, so that a signal during start-up is not lost.

    `then_ignore` is for a process that is about to exit, and must not lose its status to a signal.
    """
    current = signal.getsignal(_SIGNALS[0])
    if isinstance(current, StopRequest):
        yield current
        return
    request = StopRequest()
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, request) for number in _SIGNALS if is_main}
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if then_ignore else handler or signal.SIG_DFL)

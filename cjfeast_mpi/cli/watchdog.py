"""Ending the command on a stop signal while it has nothing to save.

Reading, planning and factorising spend long in C, where Python runs no handler. The signal's
number reaches a thread through a pair of sockets all the same.
"""

import os
import signal
import socket
import threading
import time

from ..run.signals import StopRequest
from ..system import STOP_SIGNALS

CAN_RESUME, KEYBOARD = 75, 130
_PATIENCE = 3.0  # seconds for the solve to reach its first pass, and stop by itself


def watch_for_early_stop(request: StopRequest) -> None:
    """For the rest of the process."""
    if threading.current_thread() is not threading.main_thread():
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while (number := reader.recv(1)[0]) not in STOP_SIGNALS:
            pass
        time.sleep(_PATIENCE)
        if not request.has_work_to_keep:
            os.write(2, b"stopped before there was work to save: the same command resumes\n")
            os._exit(KEYBOARD if number == signal.SIGINT else CAN_RESUME)

    threading.Thread(target=watch, daemon=True).start()

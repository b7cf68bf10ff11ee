"""This process's memory, as Linux counts it."""

import ctypes
from collections.abc import Callable
from pathlib import Path


def resident(field: str = "VmRSS") -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def peak_from_now() -> Callable[[], int]:
    """Gives the most bytes that the process has held, beyond those that it holds now."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident()
    return lambda: resident("VmHWM") - before

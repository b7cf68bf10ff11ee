"""All that differs between Linux, macOS and Windows. No other module asks which one it is on."""

import ctypes
import errno
import math
import mmap
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    STOP_SIGNALS = signal.SIGBREAK, signal.SIGTERM, signal.SIGINT
else:
    import fcntl
    import resource

    STOP_SIGNALS = signal.SIGUSR1, signal.SIGTERM, signal.SIGINT

IS_WINDOWS, IS_LINUX = sys.platform == "win32", sys.platform == "linux"
LIBRARY_SUFFIX = ".dll" if IS_WINDOWS else ".so"
# Windows reports a pipe whose reader has gone as an invalid argument.
CLOSED_PIPE = (errno.EPIPE, errno.EINVAL) if IS_WINDOWS else (errno.EPIPE,)
_UNSUPPORTED = errno.EINVAL, errno.EBADF, errno.EOPNOTSUPP, errno.ENOSYS
_SECONDS_FOR_SCANNERS = 1.0  # on Windows, a virus scanner opens each new file for a moment


def _linux_file(path: str | Path) -> str:
    """Empty where the system has no such file."""
    with suppress(OSError), open(path, "rb", buffering=0) as file:
        return os.fsdecode(file.read())
    return ""


def memory_limits() -> Iterator[int]:
    """The machine's bytes, and those of this process's control groups, in version 2 or 1."""
    if not IS_LINUX:
        import psutil

        yield psutil.virtual_memory().total
        return
    yield os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    for line in _linux_file("/proc/self/cgroup").splitlines():
        _, controller, group = line.split(":", 2)
        if controller in ("", "memory"):
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(ValueError):
                    yield int(_linux_file(f"/sys/fs/cgroup/{controller}{folder}/{name}"))


def _statm(field: int) -> int:
    fields = _linux_file("/proc/self/statm").split()
    return int(fields[field]) * mmap.PAGESIZE if fields else 0


def resident_bytes() -> int:
    if IS_LINUX:
        return _statm(1)
    import psutil

    return int(psutil.Process().memory_info().rss)


def address_space_left() -> float:
    """Under `ulimit -v` and `-d`, which also count what is mapped and never touched."""
    left = math.inf
    if sys.platform == "linux":
        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = min(left, limit - _statm(field))
    return left


def trim_heap() -> None:
    if IS_LINUX:
        with suppress(AttributeError):  # glibc alone has it
            ctypes.CDLL(None).malloc_trim(0)


def discard_pages(address: int, size: int) -> None:
    """Their contents are lost. Only Linux takes them back at once, so elsewhere they stay."""
    if sys.platform == "linux":
        arguments = ctypes.c_void_p(address), ctypes.c_size_t(size), mmap.MADV_DONTNEED
        ctypes.CDLL(None).madvise(*arguments)


def drop_mapped_pages(mapping: mmap.mmap) -> None:
    """Windows has no such call, and evicts a file's pages when it needs the room."""
    if sys.platform != "win32":
        mapping.madvise(mmap.MADV_DONTNEED)


def maps_past_the_end(error: OSError) -> bool:
    """Windows calls that a lack of memory. Elsewhere it is a ValueError."""
    return getattr(error, "winerror", None) == 8


def loaded_libraries() -> str:
    """The process's memory map, with a path at the end of each line that has a file."""
    return _linux_file("/proc/self/maps")


@cache
def _core_quota() -> float:
    """The cores that a container may keep busy."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(ValueError):
            text = " ".join(_linux_file(f"/sys/fs/cgroup/{name}") for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                return max(quota / period, 1)
    return math.inf


def usable_cores() -> int:
    if sys.platform == "linux":
        return int(min(len(os.sched_getaffinity(0)), _core_quota()))
    return os.cpu_count() or 1


def try_to_lock(descriptor: int) -> bool:
    """False if another process holds the file. Closing it, or dying, ends the lock.

    Some cluster file systems have no locks. The libraries for locking take that for a held one.
    """
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, PermissionError if IS_WINDOWS else BlockingIOError)
    return True


def reserve(descriptor: int, size: int) -> None:
    """Claim a file's space now, when a full disk is an error that is easy to report."""
    if sys.platform == "linux":
        try:
            os.posix_fallocate(descriptor, 0, size)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def flush_to_disk(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's own cache
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync(path: Path) -> None:
    """A file or a folder. Windows syncs only files, and only those that are open for writing."""
    if IS_WINDOWS and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if IS_WINDOWS else os.O_RDONLY)
    try:
        flush_to_disk(descriptor)
    except OSError as error:
        if not (path.is_dir() and error.errno in _UNSUPPORTED):
            raise  # some network file systems cannot sync a folder
    finally:
        os.close(descriptor)


def move(source: Path, target: Path) -> Path:
    """In one step, and over a file that is there. Windows moves nothing that is open or mapped."""
    give_up = time.perf_counter() + _SECONDS_FOR_SCANNERS
    while True:
        try:
            return source.replace(target)
        except PermissionError as error:
            if not IS_WINDOWS:
                raise
            if time.perf_counter() > give_up:
                advice = "a program may have it open or mapped, so close that or name another"
                raise PermissionError(error.errno, f"{error.strerror}; {advice}") from None
            time.sleep(0.05)

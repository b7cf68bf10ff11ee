"""The memory that the machine offers a rank."""

import ctypes
import math
import mmap
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from . import mpi
from .collective import Comm, smallest

_ULIMIT_SHARE, _BLAS_BUFFERS = 0.7, 150e6  # the buffers are mapped at BLAS's first calls
_WORTH_RELEASING = 2_000_000  # bytes on one rank; below it, touching the pages again costs more


def _control_group_limits() -> Iterator[int]:
    """Memory limits of this process's control group and its parents, in version 2 or 1."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{controller}{folder}", name).read_text())


@cache
def node_memory() -> int:
    """Bytes that this job may use on this node."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_control_group_limits()]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) << 20)
    with suppress(KeyError, ValueError):
        per_cpu = int(os.environ["SLURM_MEM_PER_CPU"]) << 20
        limits.append(per_cpu * int(os.environ["SLURM_CPUS_ON_NODE"]))
    return min(limit for limit in limits if limit > 0)


def _statm(field: int) -> int:
    """Bytes, of the figures in /proc/self/statm; 0 where the system has none."""
    with suppress(OSError), open("/proc/self/statm", "rb", buffering=0) as file:
        return int(file.read(256).split()[field]) * mmap.PAGESIZE
    return 0


def resident_bytes() -> int:
    return _statm(1)


def _within_ulimit() -> float:
    """`ulimit -v` and `-d` also count what is mapped and never touched."""
    left = math.inf
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, _ULIMIT_SHARE * (limit - _statm(field) - _BLAS_BUFFERS))
    return max(left, 1e6)


def memory_of_one_reader() -> float:
    return min(node_memory(), _within_ulimit())


def memory_per_rank(comm: Comm) -> float:
    """The smallest share of a node's memory among the ranks."""
    if comm.size == 1:
        return memory_of_one_reader()
    node = comm.Split_type(mpi.library().COMM_TYPE_SHARED)
    share = node_memory() / node.size
    node.Free()
    return smallest(comm, min(share, _within_ulimit()))


def release_free_memory(size: int) -> None:
    """Hand freed pages back before blocks of `size` bytes are made, if those are large.

    Some MPI transports tell malloc never to, and its holes would then add to the peak.
    """
    if size >= _WORTH_RELEASING:
        with suppress(AttributeError):  # glibc alone has it
            ctypes.CDLL(None).malloc_trim(0)


def release_pages(block: np.ndarray) -> None:
    """Hand back the memory of a contiguous part of an array, whose contents are lost."""
    first = -(-block.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    size = (block.ctypes.data + block.nbytes - first) // mmap.PAGESIZE * mmap.PAGESIZE
    if size >= _WORTH_RELEASING and block.flags.forc and hasattr(mmap, "MADV_DONTNEED"):
        ctypes.CDLL(None).madvise(ctypes.c_void_p(first), ctypes.c_size_t(size), mmap.MADV_DONTNEED)

"""The memory that the machine offers a rank."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import mpi
from .collective import Comm, smallest

_LONG_VECTOR = 2_000_000  # bytes on one rank; below it, touching the pages again costs more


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


def memory_per_rank(comm: Comm) -> float:
    """The smallest share of a node's memory among the ranks."""
    if comm.size == 1:
        return node_memory()
    node = comm.Split_type(mpi.library().COMM_TYPE_SHARED)
    share = node_memory() / node.size
    node.Free()
    return smallest(comm, share)


def resident_bytes() -> int:
    """What this process holds now; 0 where the system does not say."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return 0


def release_free_memory(vector_bytes: int) -> None:
    """Hand freed pages back before the next large blocks are made, if vectors are long.

    Some MPI transports tell malloc never to, and its holes would then add to the peak.
    """
    if vector_bytes >= _LONG_VECTOR:
        with suppress(AttributeError):  # glibc alone has it
            ctypes.CDLL(None).malloc_trim(0)

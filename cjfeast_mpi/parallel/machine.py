"""The memory that the machine offers a rank."""

import mmap
import os
from contextlib import suppress
from functools import cache

import numpy as np

from .. import system
from . import mpi
from .collective import Comm, smallest

_ULIMIT_SHARE, _BLAS_BUFFERS = 0.7, 150e6  # the buffers are mapped at BLAS's first calls
_WORTH_RELEASING = 2_000_000  # bytes on one rank; below it, touching the pages again costs more


@cache
def node_memory() -> int:
    """Bytes that this job may use on this node."""
    limits = list(system.memory_limits())
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) << 20)
    with suppress(KeyError, ValueError):
        per_cpu = int(os.environ["SLURM_MEM_PER_CPU"]) << 20
        limits.append(per_cpu * int(os.environ["SLURM_CPUS_ON_NODE"]))
    return min(limit for limit in limits if limit > 0)


def _within_ulimit() -> float:
    return max(_ULIMIT_SHARE * (system.address_space_left() - _BLAS_BUFFERS), 1e6)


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
        system.trim_heap()


def release_pages(block: np.ndarray) -> None:
    """Hand back the memory of a contiguous part of an array, whose contents are lost."""
    first = -(-block.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    size = (block.ctypes.data + block.nbytes - first) // mmap.PAGESIZE * mmap.PAGESIZE
    if size >= _WORTH_RELEASING and block.flags.forc:
        system.discard_pages(first, size)

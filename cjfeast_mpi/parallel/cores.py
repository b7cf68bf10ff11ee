"""How many threads a solve takes, and keeping BLAS from adding its own."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController

from .. import system, threads
from ..errors import InputError
from . import launcher

_MOST_UNASKED = 16  # beyond which the memory's bandwidth and the serial steps leave little to gain
_GENERIC_BLAS = "Prescott", "Katmai", "Core2", "Nehalem", "Sandybridge", "Barcelona"
_lock = threading.Lock()
_limits: list[Any] = []  # of BLAS, to be lifted when the last solve ends
_solving: list[int] = []  # the threads that are in a solve


def thread_count() -> int:
    """Where a launcher or a process pool shares out the cores, only those that were asked for."""
    own = os.environ.get("CJFEAST_THREADS")
    if own:
        if not own.isdecimal() or int(own) < 1:
            raise InputError(f"CJFEAST_THREADS={own}: give a whole number of at least 1")
        return int(own)
    cores = system.usable_cores()
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        if (asked := os.environ.get(name, "").partition(",")[0]).isdecimal():
            return max(min(int(asked), cores), 1)
    is_shared = launcher.is_launched() or multiprocessing.parent_process() is not None
    return 1 if is_shared else min(cores, _MOST_UNASKED)


@cache
def _pools(with_cvxopt: bool) -> ThreadpoolController:
    """Listing the libraries takes milliseconds, so it is done once, and again for CVXOPT's BLAS."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread(with_cvxopt: bool = False) -> Iterator[None]:
    """The limit is the whole process's."""
    with _lock:
        if with_cvxopt or not _solving:
            _limits.append(_pools(with_cvxopt).limit(limits=1, user_api="blas"))
        _solving.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _solving.remove(threading.get_ident())
            while _limits and not _solving:
                _limits.pop().restore_original_limits()


@contextmanager
def own_threads(count: int) -> Iterator[None]:
    """Solves that run at once in one process share the `count`."""
    with one_blas_thread(), threads.team_of(max(count // len(set(_solving)), 1)):
        yield


def blas_kernels() -> list[str]:
    libraries = _pools(False).select(user_api="blas").info()
    return sorted({library.get("architecture") or library["internal_api"] for library in libraries})


def blas_advice(vector_path: str) -> str | None:
    """OpenBLAS takes a processor that is newer than itself for an older one."""
    better, poorer = {
        "avx2": ("Haswell", _GENERIC_BLAS),
        "avx512": ("SkylakeX", (*_GENERIC_BLAS, "Haswell", "Zen")),
    }.get(vector_path, ("", ()))
    chosen = next((name for name in blas_kernels() if name in poorer), None)
    return chosen and (
        f"OpenBLAS runs its {chosen} kernels on a processor with {vector_path.upper()}: "
        f"set OPENBLAS_CORETYPE={better} for faster dense products"
    )

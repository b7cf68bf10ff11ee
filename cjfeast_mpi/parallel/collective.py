"""Collectives that keep all ranks on one path, errors included."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from . import messages, mpi

Comm = Any
T = TypeVar("T")
_SECONDS_FOR_OTHERS_TO_FAIL = 3.0
describe_failure: Callable[[], str] = traceback.format_exc  # the command has a shorter one


def total(comm: Comm, array: np.ndarray) -> np.ndarray:
    """The sum over ranks, in place where the array allows."""
    if comm.size == 1:
        return array
    array = np.ascontiguousarray(array)
    for piece in messages.pieces(array):
        comm.Allreduce(mpi.library().IN_PLACE, piece)
    return array


def total_on_root(comm: Comm, array: np.ndarray) -> np.ndarray:
    """The same, but only rank 0 gets the sum."""
    if comm.size == 1:
        return array
    array = np.ascontiguousarray(array)
    for piece in messages.pieces(array):
        comm.Reduce(*((piece, None) if comm.rank else (mpi.library().IN_PLACE, piece)))
    return array


def from_root(comm: Comm, array: np.ndarray) -> np.ndarray:
    """Rank 0's C-contiguous array, written over the others'."""
    for piece in messages.pieces(array) if comm.size > 1 else ():
        comm.Bcast(piece)
    return array


def largest(comm: Comm, value: Any) -> Any:
    return value if comm.size == 1 else comm.allreduce(value, op=mpi.library().MAX)


def smallest(comm: Comm, value: Any) -> Any:
    return -largest(comm, -value)


def on_root(comm: Comm, function: Callable[..., T], *arguments: Any) -> T:
    """Call on rank 0 alone; every rank gets the same bits, or the same exception."""
    if comm.size == 1:
        return function(*arguments)
    outcome: tuple[Any, Exception | None] = None, None
    if comm.rank == 0:
        try:
            outcome = function(*arguments), None
        except Exception as error:
            outcome = None, error
    value, failure = messages.broadcast(comm, outcome)
    if failure is not None:
        raise failure
    return value


@contextmanager
def agreed(comm: Comm, doing: str = "") -> Iterator[None]:
    """Raise on all ranks the first InputError or OSError of any. The body must not communicate."""
    failure: InputError | None = None
    try:
        yield
    except InputError as error:
        failure = error
    except OSError as error:
        failure = InputError(f"cannot {doing or 'go on'}: {error.strerror or error}")
    first = smallest(comm, comm.size if failure is None else comm.rank)
    if first < comm.size:
        raise comm.bcast(failure, root=first) from None


def require_same_arguments(comm: Comm, arguments: dict[str, Any]) -> None:
    first = messages.broadcast(comm, arguments)
    with agreed(comm):
        for name, value in arguments.items():
            if value != first[name]:
                raise InputError(f"the ranks differ in {name}: pass the same arguments on all")


def wait_for_all(comm: Comm, seconds: float = math.inf) -> bool:
    """A barrier that can time out, and that lets Python run signal handlers meanwhile."""
    request, start = comm.Ibarrier(), time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > seconds:
            return False
        time.sleep(min(waited / 100, 0.05))
    return True


@contextmanager
def abort_if_alone(comm: Comm) -> Iterator[None]:
    """Let an exception through if every rank has one; otherwise end the job, which would hang."""
    with duplicate(comm) as failed:
        try:
            yield
        except BaseException:
            if comm.size > 1 and not wait_for_all(failed, _SECONDS_FOR_OTHERS_TO_FAIL):
                message = (
                    f"cjfeast: rank {comm.rank} failed, ending the job: {describe_failure()}\n"
                )
                sys.stderr.write(message)
                sys.stderr.flush()
                comm.Abort(1)
            raise


@contextmanager
def duplicate(comm: Comm) -> Iterator[Comm]:
    """A private communicator, so that our messages never meet the caller's."""
    private = comm.Dup()
    try:
        yield private
    finally:
        private.Free()

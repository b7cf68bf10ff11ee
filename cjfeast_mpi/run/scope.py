"""What surrounds every collective computation on the caller's matrix."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..parallel.collective import Comm, abort_if_alone, duplicate
from ..parallel.machine import one_blas_thread
from ..petsc import bindings
from ..petsc.events import phase
from ..placement.inputs import as_source, communicator_of
from ..placement.placement import Placement, place


@contextmanager
def private(comm: Comm) -> Iterator[tuple[Comm, ExitStack]]:
    """A communicator of our own, and a stack of collective clean-ups to run before it goes."""
    if bindings.is_loaded():
        from ..petsc.communicators import collect_garbage

        collect_garbage(comm)
    with duplicate(comm) as world, ExitStack() as cleanup, one_blas_thread(), abort_if_alone(comm):
        yield world, cleanup


def placed(matrix: Any, world: Comm, cleanup: ExitStack, partition: bool | None) -> Placement:
    with phase("SetUp"):
        placement = place(as_source(matrix, world), partition)
    cleanup.callback(placement.operator.close)
    return placement


@contextmanager
def working_on(matrix: Any, comm: Any = None) -> Iterator[Placement]:
    with private(communicator_of(matrix, comm)) as (world, cleanup):
        yield placed(matrix, world, cleanup, None)

"""Entries for -log_view. They cost nothing where PETSc has not been started."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from . import bindings

_PHASES = "Solve SetUp Norm Density Factor Filter Orthog Ritz Refine Probe Merge Dense Checkpoint"


@cache
def _log() -> tuple[Any, dict[str, Any]]:
    from petsc4py import PETSc

    # All at once, since -log_view needs the same events in the same order on every rank.
    return PETSc.Log, {name: PETSc.Log.Event(f"CJF{name}") for name in _PHASES.split()}


def phase(name: str) -> AbstractContextManager[None]:
    """Show the body as the event CJF<name>."""
    return _logged(name) if bindings.is_loaded() else nullcontext()


@contextmanager
def _logged(name: str) -> Iterator[None]:
    event = _log()[1][name]
    event.begin()
    try:
        yield
    finally:
        event.end()


def log_flops(count: float) -> None:
    if bindings.is_loaded():
        _log()[0].logFlops(count)

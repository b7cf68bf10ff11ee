"""Entries for -log_view. They cost nothing where PETSc has not been started."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from . import bindings

_PHASES = "Solve SetUp Norm Density Factor Filter Orthog Ritz Refine Probe Merge Dense Checkpoint"


@cache
def _log() -> tuple[Any, dict[str, Any]]:
    from petsc4py import PETSc

    # All at once, since -log_view needs the same events in the same order on every rank.
    return PETSc.Log, {name: PETSc.Log.Event(f"CJF{name}") for name in _PHASES.split()}


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Show the body as the event CJF<name>."""
    if not bindings.is_loaded():
        yield
        return
    event = _log()[1][name]
    event.begin()
    try:
        yield
    finally:
        event.end()


def log_flops(count: float) -> None:
    if bindings.is_loaded():
        _log()[0].logFlops(count)

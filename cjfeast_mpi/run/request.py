"""From a caller's arguments to a solve that is ready to run. The command comes this way too."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..operators.weighted import WeightedOperator
from ..parallel.collective import Comm, agreed, on_root, require_same_arguments
from ..parallel.machine import memory_per_rank
from ..pencils.inputs import checked_matrices
from ..pencils.pencil import Pencil
from ..pencils.reduction import Reduction
from ..pencils.weight import Holders
from ..petsc.events import phase
from ..questions import EigenQuestion, Question
from ..settings import PAPER_METHODS, Settings
from ..storage.checkpoint import format_of
from ..weighting.placing import Weighting
from .eigen import EigenSolve
from .scope import holders_within, placed, private
from .svd import SvdSolve

_FEW = 100  # values, whose vectors one rank can orthogonalise while all make the products
_RELEASES_WITHOUT_TABLES = 1, 2  # checkpoint formats in which an array was solved as if sparse


def _switch(option: Any) -> Any:
    """A vector is compared once it has been checked."""
    return option if np.isscalar(option) else "a vector"


def _holders(settings: Settings, comm: Comm) -> Holders:
    return holders_within(settings.memory or memory_per_rank(comm), settings.factor != "no")


@contextmanager
def prepared(
    matrix: Any,
    comm: Comm,
    words: dict[str, Any],
    options: dict[str, Any],
    center: Any = False,
    scale: Any = False,
    as_tall: bool = False,
    weights: tuple[Any, Any] = (None, None),
) -> Iterator[SvdSolve]:
    """A solve with its arguments checked on all ranks and its matrix placed."""
    started = time.perf_counter()
    with private(comm) as (world, cleanup), phase("Solve"):
        with agreed(world):
            settings = Settings.of(Question(**words), options)
        shared = {"time_limit": settings.time_limit is None, "center": _switch(center)}
        shared |= {"row_weights": weights[0] is None, "column_weights": weights[1] is None}
        question, zeros = settings.question, settings.question.most_zeros
        require_same_arguments(
            world, vars(question) | vars(settings) | shared | {"scale": _switch(scale)}
        )
        begun = settings.checkpoint and on_root(world, format_of, Path(settings.checkpoint))
        if begun == 1:
            zeros = math.inf  # its vectors have parts in every empty column
        memory = None
        if settings.needs_only_products and not as_tall and begun not in _RELEASES_WITHOUT_TABLES:
            memory = settings.memory or memory_per_rank(world)
        form = settings.partition, zeros, center, scale, as_tall, memory, question.is_top
        is_few = 0 < (question.largest or 0) <= _FEW
        weighting = None
        if any(weight is not None for weight in weights):
            if as_tall:
                raise InputError("a null space has no weights: leave them out")
            weighting = Weighting(*weights, settings.seed, _holders(settings, world))
        placement = placed(matrix, world, cleanup, *form, is_few, weighting, settings.tol)
        if isinstance(placement.operator, WeightedOperator) and settings.method in PAPER_METHODS:
            raise InputError(
                f"the method {settings.method} takes weights only as vectors: use auto or lanczos"
            )
        solve = SvdSolve(placement, settings, cleanup, started)
        del matrix, placement, weights, weighting
        yield solve


@contextmanager
def prepared_pencil(
    A: Any, M: Any, comm: Comm, words: dict[str, Any], options: dict[str, Any], Minv: Any = None
) -> Iterator[EigenSolve]:
    """The same for an eigenproblem."""
    started = time.perf_counter()
    with private(comm) as (world, cleanup), phase("Solve"):
        with agreed(world):
            settings = Settings.of(question := EigenQuestion(**words), options)
        shared = {"time_limit": settings.time_limit is None, "M": M is None}
        require_same_arguments(world, vars(question) | vars(settings) | shared)
        holders = _holders(settings, world)

        def reduced(partition: bool) -> Pencil:
            with phase("SetUp"):
                return Reduction(matrices, question, settings, holders, cleanup).pencil(partition)

        with phase("SetUp"):
            matrices = checked_matrices(A, M, world, settings.tol, Minv)
        del A, M
        question.check_size((matrices.layout.size,) * 2)
        yield EigenSolve(reduced, settings, cleanup, started)

"""What surrounds every collective computation on the caller's matrix."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from .. import kernel
from ..annotated import contents
from ..local_rows import LocalRows
from ..operators.base import Operator
from ..operators.products import check_products
from ..parallel.collective import Comm, abort_if_alone, agreed, duplicate
from ..parallel.cores import own_threads, thread_count
from ..parallel.keys import key_of_entries
from ..parallel.rows import RowMatrix
from ..pencils.weight import Factoring, Holders
from ..petsc import bindings
from ..petsc.events import phase
from ..placement.arrays import RowArray
from ..placement.inputs import as_source, communicator_of, dense_array, unwrapped
from ..placement.padding import as_tall
from ..placement.placement import Placement, keyed, place, place_array, place_standardised
from ..placement.standardise import checked_center, checked_scale
from ..plan.cost import SPARSE_RATE
from ..plan.sharing import whole_factors
from ..weighting.placing import Weighting


@contextmanager
def private(comm: Comm) -> Iterator[tuple[Comm, ExitStack]]:
    """A communicator of our own, and a stack of collective clean-ups to run before it goes."""
    if bindings.is_loaded():
        from ..petsc.communicators import collect_garbage

        collect_garbage(comm)
    with duplicate(comm) as world, ExitStack() as cleanup, abort_if_alone(comm):
        with agreed(world):
            count, path = thread_count(), kernel.path()
        with own_threads(count), kernel.holding(path):
            yield world, cleanup


def placed(
    matrix: Any,
    world: Comm,
    cleanup: ExitStack,
    partition: bool | None = None,
    zeros: float = math.inf,
    center: Any = False,
    scale: Any = False,
    tall: bool = False,
    memory: float | None = None,
    is_top: bool = True,
    is_few: bool = False,
    weighting: Weighting | None = None,
    tol: float = 0.0,
) -> Placement:
    """`zeros` is how many zero values may be asked for; `tall` pads a wide matrix.

    Given the `memory` that a rank may use, the solve needs only products with the matrix. Then an
    array is read where it lies, and entries in single precision stay so.
    If it wants only a few values and they lie at the top, its short vectors may be kept whole.
    """
    with phase("SetUp"):
        with agreed(world, "read the matrix"):
            matrix = contents(unwrapped(matrix) if memory else matrix)
            if isinstance(matrix, LocalRows):
                matrix = LocalRows(contents(matrix.rows))
        array = dense_array(matrix, world, memory, is_top) if memory else None
        source = array or as_source(matrix, world, bool(memory) and not weighting)
        center = checked_center(world, center, source.columns.size, source.dtype)
        scale = checked_scale(world, scale, source.columns.size)
        trial = None if isinstance(source, RowMatrix | RowArray) else check_products(source, tol)
        noise = trial.noise if trial else 0.0
        if weighting:
            placement = weighting.place(source, center, scale, partition, is_few, noise)
        elif isinstance(source, RowArray):
            placement = place_array(source, center, scale)
        elif center is not False or scale is not False:
            placement = place_standardised(source, partition, center, scale, is_few, noise)
        else:
            padded, size = as_tall(source) if tall else source, trial and trial.size
            placement = place(padded, partition, zeros, is_few=is_few, size=size)
    cleanup.callback(placement.operator.close)
    key = key_of_entries(source) if isinstance(source, RowMatrix) else trial and trial.key
    return replace(
        keyed(placement, key, center, scale),
        noise=noise,
        is_mean_given=not isinstance(center, bool),
    )


@contextmanager
def working_on(matrix: Any, comm: Any = None, **options: Any) -> Iterator[Placement]:
    with private(communicator_of(matrix, comm)) as (world, cleanup):
        yield placed(matrix, world, cleanup, **options)


def holders_within(memory: float, may_factorise: bool = True) -> Holders:
    """How a weight may be factorised. Its factors leave room for those of the solve."""

    def holders(operator: Operator) -> Factoring | None:
        price = may_factorise and whole_factors(operator, memory / 2, is_definite=True)
        return (
            Factoring(price.holders, price.solve_work, price.seconds * SPARSE_RATE)
            if price
            else None
        )

    return holders

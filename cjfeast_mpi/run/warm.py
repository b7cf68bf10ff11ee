"""The caller's starting vectors as approximate triplets of this matrix."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..operators.base import Operator
from ..parallel.collective import agreed, largest
from ..parallel.keys import key_of, key_of_rows
from ..parallel.layout import Layout, Route
from ..petsc import bindings
from ..placement.placement import Placement
from ..problems.ritz import Triplets, one_sided, two_sided


def _at_home(name: str, vectors: Any, home: Layout, dtype: np.dtype) -> np.ndarray:
    comm, block = home.comm, None
    if bindings.is_loaded():
        from ..petsc.vectors import local_part

        block = local_part(vectors)
    if block is None:
        whole = np.asarray(vectors)
        whole = whole[:, None] if whole.ndim == 1 else whole
        size = len(whole) if whole.ndim == 2 and whole.dtype.kind in "biufc" else None
        held = home
    else:
        held = Layout.of(comm, len(block))
        size = held.size
    with agreed(comm):
        if size != home.size:
            raise InputError(
                f"{name} must hold vectors of length {home.size} as its columns: an array, a "
                "dense Mat, a BV or a list of Vecs (of to_numpy's Vh, pass Vh.conj().T)"
            )
        block = whole[home.start : home.stop] if block is None else block
        if not np.isfinite(block).all():
            raise InputError(f"{name} holds NaN or Inf: leave those vectors out")
        if dtype.kind != "c" and block.imag.any():
            raise InputError(f"{name} is complex and the matrix is real: pass real vectors")
    block = np.array(block if dtype.kind == "c" else block.real, dtype, order="F")
    block /= largest(comm, float(abs(block).max(initial=0.0))) or 1.0
    return Route(home, held.numbers()).deliver(block)


def basis_from(
    name: str, vectors: Any, placement: Placement, factors: np.ndarray | None = None
) -> tuple[np.ndarray | None, int]:
    """An orthonormal basis of the vectors divided by the `factors`, and the key of their bits.

    `name` is U0 or V0.
    """
    if vectors is None:
        return None, 0
    operator, is_left = placement.operator, (name == "U0") != placement.flipped
    route = placement.routes()[not is_left]
    block = _at_home(name, vectors, route.home, operator.dtype)
    key = key_of_rows(operator.comm, block)
    if placement.roots:
        block *= placement.roots[name == "V0"][:, None]
    block = route.fetch(block)
    if factors is not None:
        block /= factors[:, None]
    if not block.shape[1]:
        return None, key
    metric = operator.row_metric if is_left else operator.column_metric
    return metric.orthonormalise(block[:, : operator.columns.size])[0], key


def guess_from(placement: Placement, U0: Any, V0: Any) -> tuple[Triplets | None, int]:
    """With the key of the vectors' bits."""
    named = [("U0", U0), ("V0", V0)][:: -1 if placement.flipped else 1]
    (U, left_key), (V, right_key) = (basis_from(name, x, placement) for name, x in named)
    return _projected(placement.operator, U, V), key_of(left_key, right_key)


def _projected(operator: Operator, U: np.ndarray | None, V: np.ndarray | None) -> Triplets | None:
    if U is None:
        return None if V is None else one_sided(operator, V, tol=0.0)
    if V is None:
        V = operator.column_metric.orthonormalise(operator.adjoint(U))[0]
    return (
        two_sided(operator, U, V) if U.shape[1] == V.shape[1] else one_sided(operator, V, tol=0.0)
    )

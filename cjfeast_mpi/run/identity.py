"""What makes two solves the same, whatever their ranks and layouts."""

from typing import Any

import numpy as np

from .. import kernel
from ..operators.base import Operator
from ..operators.stored import StoredOperator
from ..parallel.layout import Route
from ..pencils.pencil import Pencil
from ..placement.placement import Placement
from ..settings import Settings


def _entries_checksum(operator: Operator, width: int) -> int | None:
    if not isinstance(operator, StoredOperator):
        return None
    own, local = operator.column_numbers, operator.stored
    ghosts = Route(operator.columns, operator.halo.ghosts).fetch(own[:, None])[:, 0]
    places = np.repeat(operator.row_numbers.astype(np.int64) * width, np.diff(local.indptr))
    places += np.concatenate([own, ghosts])[local.indices]
    # Adding zero turns the −0 that a conjugation may leave into 0.
    return operator.comm.allreduce(kernel.checksum(places, local.data + 0.0)) % 2**64


def _sketch(operator: Operator) -> np.ndarray:
    image = operator.apply(operator.random_right(2, 0))
    return operator.row_metric.norms(image)


def request_of(settings: Settings) -> dict[str, Any]:
    names = "tol", "method", "factor", "degree", "subspace", "norm", "slices", "seed"
    return {
        "interval": list(settings.question.interval or ()),
        "question": settings.question.described(),
    } | {name: getattr(settings, name) for name in names}


def identity_of(placement: Placement, settings: Settings) -> dict[str, Any]:
    operator = placement.operator
    return {
        "problem": "singular values",
        "shape": list(placement.shape),
        "dtype": operator.dtype.name,
        "entries": _entries_checksum(operator, placement.homes[1].size),
        "sketch": (_sketch(operator) / placement.scale).tolist(),
    } | request_of(settings)


def identity_of_pencil(pencil: Pencil, settings: Settings) -> dict[str, Any]:
    """Another question can scale the matrices otherwise, so it is compared first."""
    parts, size = [pencil.A, pencil.M or pencil.A], pencil.home.size
    checksums = [_entries_checksum(part, size) for part in parts]
    return {
        "problem": "eigenvalues",
        **request_of(settings),
        "shape": [size, size],
        "dtype": pencil.A.dtype.name,
        "entries": None if None in checksums else checksums,
        "sketch": [pencil.form.unit, *np.concatenate([_sketch(part) for part in parts]).tolist()],
    }

"""What the command does for eigenproblems alone: the mass file, and frequencies in hertz."""

import math
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.matrices import Loaded
from ..parallel.rows import RowMatrix
from ..questions import EIGEN_WORDS, EigenQuestion
from ..storage.results import Report, values_of


def eigen_words(arguments: Namespace) -> dict[str, Any]:
    words = {word: getattr(arguments, word) for word in EIGEN_WORDS}
    EigenQuestion(**words)  # so that an error speaks of the figures that were typed
    if arguments.hertz and arguments.interval:
        words["interval"] = tuple(map(_eigenvalue, arguments.interval))
    if arguments.hertz and arguments.target:
        words["target"] = _eigenvalue(arguments.target)
    return words


def _eigenvalue(hertz: float) -> float:
    return (2 * math.pi) ** 2 * hertz * abs(hertz)


def hertz_of(values: Any) -> Any:
    """A negative eigenvalue, which is no vibration, gives a negative figure."""
    return np.sign(values) * np.sqrt(np.abs(values)) / (2 * math.pi)


def with_hertz(report: Report) -> Report:
    history = report.pop("history")
    return report | {"hertz": hertz_of(values_of(report)).tolist(), "history": history}


def as_square(name: str, loaded: Loaded, labels: list[str] | None) -> RowMatrix:
    """Masses or weights, in the order of the matrix's `labels` if they have the same ones.

    One column, or one row, holds the diagonal.
    """
    matrix, own = loaded.matrix, loaded.labels.rows
    if min(matrix.shape) == 1 < max(matrix.shape):
        if matrix.shape[1] > 1:
            matrix, own = matrix.adjoint(), loaded.labels.columns
        matrix = RowMatrix.diagonal(matrix.rows, matrix.local.toarray()[:, 0])
    is_square = matrix.shape[0] == matrix.shape[1]
    if not (is_square and own and labels) or own == labels or set(own).isdisjoint(labels):
        return matrix
    places = {label: place for place, label in enumerate(own)}
    strays = sorted(places.keys() ^ set(labels))
    if strays or not len(places) == len(own) == len(labels):
        fault = f"only one of them has {strays[0]!r}" if strays else "a name comes twice"
        raise InputError(f"{name} and the matrix name their rows otherwise: {fault}; correct that")
    rows = matrix.rows
    return matrix.moved(rows, np.array([places[x] for x in labels[rows.start : rows.stop]], int))

"""What the command does for eigenproblems alone: the mass file, and frequencies in hertz."""

import math
from argparse import Namespace
from typing import Any

import numpy as np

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


def as_square(matrix: RowMatrix) -> RowMatrix:
    """One column, or one row, holds the diagonal: lumped masses, or weights."""
    if min(matrix.shape) != 1 or max(matrix.shape) == 1:
        return matrix
    column = matrix if matrix.shape[1] == 1 else matrix.adjoint()
    return RowMatrix.diagonal(column.rows, column.local.toarray()[:, 0])

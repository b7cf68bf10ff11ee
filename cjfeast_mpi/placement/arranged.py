"""A matrix whose rows and columns may have moved."""

from dataclasses import dataclass

import numpy as np

from ..parallel.rows import RowMatrix


@dataclass(frozen=True)
class Arranged:
    """A matrix with the caller's numbers for this rank's rows and columns."""

    matrix: RowMatrix
    row_numbers: np.ndarray
    column_numbers: np.ndarray

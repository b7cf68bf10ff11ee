"""A matrix as a file lists it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..labels import Labels
from ..parallel.rows import working_type

MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}


@dataclass
class Entries:
    """Some or all of them, counted from 0."""

    shape: tuple[int, int]
    i: np.ndarray
    j: np.ndarray
    values: np.ndarray
    labels: Labels = field(default_factory=Labels)
    notes: list[str] = field(default_factory=list)  # on how the file was understood

    @classmethod
    def of(cls, matrix: Any) -> "Entries":
        """From an array or a SciPy sparse matrix that a library has read."""
        if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
            raise InputError(
                f"it holds {matrix.dtype} of shape {matrix.shape}, not a numeric matrix"
            )
        try:
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            if sp.issparse(matrix):
                matrix = matrix.tocoo()
        except ValueError as error:
            raise InputError(f"its sparse matrix is damaged ({error}): write it again") from None
        if sp.issparse(matrix):
            i, j, values = matrix.row, matrix.col, matrix.data
        else:
            i, j = np.nonzero(matrix)
            values = np.asarray(matrix[i, j])
        return cls(matrix.shape, i, j, values.astype(working_type(values.dtype)))

    def mirrored(self, symmetry: str) -> "Entries":
        """With the triangle that the file leaves out."""
        if symmetry == "general":
            return self
        off = self.i != self.j
        i, j = np.concatenate([self.i, self.j[off]]), np.concatenate([self.j, self.i[off]])
        return Entries(
            self.shape, i, j, np.concatenate([self.values, MIRRORS[symmetry](self.values[off])])
        )

"""Counts of the values of a banded or small matrix, by Sylvester's law in 150 decimal digits."""

import math
from decimal import Context, Decimal, localcontext

import numpy as np

_DIGITS = Context(prec=150)
_OFF_ANY_VALUE = Decimal("1.7e-130")

Band = list[list[Decimal]]  # each row from its diagonal on


def _width(*patterns: np.ndarray) -> int:
    return int(max(abs(np.subtract(*np.nonzero(x))).max(initial=0) for x in patterns)) + 1


def _band(matrix: np.ndarray, width: int) -> Band:
    return [list(map(Decimal, row[i : i + width].tolist())) for i, row in enumerate(matrix)]


class Spectrum:
    """The eigenvalues of a real symmetric pencil with a definite mass, or their square roots."""

    def __init__(self, stiffness: Band, mass: Band, is_squared: bool = False) -> None:
        self._stiffness, self._mass, self._is_squared = stiffness, mass, is_squared

    @classmethod
    def of_pencil(cls, K: np.ndarray, M: np.ndarray) -> "Spectrum":
        width = _width(K, M)
        return cls(_band(K.astype(float), width), _band(M, width))

    @classmethod
    def of_singular_values(cls, A: np.ndarray, center: bool = False) -> "Spectrum":
        """A must not be wide."""
        pattern = (A != 0).astype(float) + center
        width, size = _width(pattern.T @ pattern), A.shape[1]
        with localcontext(_DIGITS):
            columns = []
            for column, rows in zip(A.T, map(np.flatnonzero, pattern.T), strict=True):
                entries = list(map(Decimal, column[rows].astype(float).tolist()))
                mean = sum(entries) / len(entries) if center else 0
                columns.append({i: x - mean for i, x in zip(rows.tolist(), entries, strict=True)})
            gram = [
                [
                    sum((x * other.get(i, 0) for i, x in column.items()), Decimal(0))
                    for other in columns[j : j + width]
                ]
                for j, column in enumerate(columns)
            ]
        return cls(gram, _band(np.eye(size), width), is_squared=True)

    def __len__(self) -> int:
        return len(self._mass)

    def below(self, value: float) -> int:
        """How many values lie below this one."""
        if math.isinf(value) or (self._is_squared and value <= 0):
            return len(self) * (value > 0)
        with localcontext(_DIGITS):
            shift = Decimal(value) ** (1 + self._is_squared) * (1 + _OFF_ANY_VALUE)
            shift = shift or _OFF_ANY_VALUE
            rows = [
                [k - shift * m for k, m in zip(stiffness, mass, strict=True)]
                for stiffness, mass in zip(self._stiffness, self._mass, strict=True)
            ]
            for i, row in enumerate(rows):
                for offset in range(1, len(row)):
                    factor, target = row[offset] / row[0], rows[i + offset]
                    for j, entry in enumerate(row[offset:] if factor else ()):
                        target[j] -= factor * entry
        return sum(row[0] < 0 for row in rows)

    def within(self, a: float, b: float) -> int:
        return self.below(b) - self.below(a) if a < b else 0

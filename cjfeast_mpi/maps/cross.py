"""The cross map: X = 2AᴴA/η² − 1 and θ = 2·arcsin(σ/η), for a bound η on ‖A‖."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from .. import kernel
from ..operators.base import Operator
from ..operators.stored import ROW_WORK, StoredOperator
from ..parallel.assembled import cross_matrix
from ..recurrences.base import Recurrence
from ..recurrences.blocks import BlockRecurrence
from ..recurrences.panels import ExplicitRecurrence, OnePassRecurrence
from .base import Correction, SpectralMap
from .series import apply_series, step_table

_ONE_PASS_WORK = 2.5  # an entry of Aᴴ(Ax) in one pass, measured in the time of one multiply-add


@dataclass(frozen=True)
class CrossMap(SpectralMap):
    name = "cross"

    def angle(self, sigma: Any) -> Any:
        return 2 * np.arcsin(np.clip(sigma, 0.0, self.bound) / self.bound)

    def value(self, theta: Any) -> Any:
        return self.bound * np.sin(theta / 2)

    @property
    def affine(self) -> tuple[float, float]:
        return 2 / self.bound**2, -1.0

    def recurrence(self, operator: Operator) -> Recurrence:
        if not isinstance(operator, StoredOperator):
            return BlockRecurrence(operator.cross, operator.column_metric)
        return operator.kept(self.name, lambda: _cheaper_recurrence(operator))

    def step_work(self, operator: Operator) -> float:
        if not isinstance(operator, StoredOperator):
            return 2 * (operator.product_work + operator.division_work)
        recurrence = self.recurrence(operator)
        if isinstance(recurrence, ExplicitRecurrence):
            work = operator.entry_work * recurrence.entries
        else:
            work = _one_pass_work(operator)
        return work + ROW_WORK * operator.columns.size

    @property
    def side(self) -> int:
        return 1

    def apply(self, operator: Operator, block: np.ndarray) -> np.ndarray:
        """M = AᴴA, which needs no bound."""
        return operator.cross(block)

    def gain(self, sigma: Any) -> Any:
        return np.square(sigma)

    def sides(self, gain: Any) -> tuple[Any, Any]:
        return (np.sqrt(gain),) * 2

    @property
    def correction(self) -> Correction:
        return Correction.INVERSE

    def inverse(
        self,
        operator: Operator,
        errors: np.ndarray,
        edges: np.ndarray,
        attenuations: np.ndarray,
        deflate: Callable[[np.ndarray], None],
        watch: Any,
    ) -> np.ndarray:
        series = [
            self.inverse_series(self.angle(edges[part].min()), attenuations[part].min())
            for part in operator.panels(len(edges))
        ]
        tables = [step_table(coefficients, self.affine) for coefficients in series]
        steps = apply_series(operator, self, tables, errors, watch)
        deflate(steps)
        return steps

    def inverse_series(self, edge: float, attenuation: float) -> np.ndarray:
        """1 − σ²q is the Chebyshev polynomial of the angles above the edge, scaled to 1 at σ = 0.

        It falls from there to the edge, so q amplifies nothing below the edge.
        """
        growth = 2 * math.atanh(math.sin(edge / 2))
        degree = max(math.ceil(math.acosh(1 / attenuation) / growth), 2)
        squares = np.cos(math.pi * (np.arange(degree) + 0.5) / (2 * degree)) ** 2
        cosines = np.sqrt((1 - squares) / math.cos(edge / 2) ** 2 + 0j)
        residual = np.cos(2 * degree * np.arccos(cosines)).real / math.cosh(degree * growth)
        coefficients = scipy.fft.dct((1 - residual) / (squares * self.bound**2), type=2) / degree
        coefficients[0] /= 2
        return coefficients


def _one_pass_work(operator: StoredOperator) -> float:
    return _ONE_PASS_WORK * operator.entry_work * operator.entries + ROW_WORK * operator.rows.size


def _cheaper_recurrence(operator: StoredOperator) -> Recurrence:
    """On a stored AᴴA, or on Aᴴ(A·)."""
    comm, one_pass = operator.comm, _one_pass_work(operator)
    if operator.columns.is_on_root:  # which would then make all products with a stored AᴴA
        one_pass /= comm.size
    # One long row fills AᴴA, so bound its entries before building it.
    products = comm.allreduce(kernel.cross_terms(operator.stored))
    most_entries = min(products, float(operator.columns.size) ** 2)
    if operator.entry_work * most_entries <= 4 * one_pass and products <= 100 * operator.entries:
        matrix = cross_matrix(operator.local, operator.halo.ghosts, operator.columns)
        entries = comm.allreduce(matrix.local.nnz)
        if operator.entry_work * entries <= one_pass:
            operator.bytes += entries * (operator.dtype.itemsize + 4)
            return ExplicitRecurrence(matrix)
    return OnePassRecurrence(operator.halo, operator.csr, operator.add_cross_product)

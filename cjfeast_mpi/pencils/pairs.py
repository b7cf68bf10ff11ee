"""Eigenpairs in the caller's terms, from the vectors that a solve has found."""

from dataclasses import dataclass, replace

import numpy as np

from ..constants import BLOCK, EPSILON
from ..linalg.blocks import column_dots, column_norms, permute
from ..parallel.collective import smallest
from .pencil import Pencil, infinite_at

_FOR_EACH_PAIR = "values", "lengths", "residuals", "soft_residuals", "scales", "errors"
_SOFT_ALLOWANCE = 1e3  # times the tolerance, under a scaling that the solve did not use


@dataclass
class Pairs:
    """Residuals are ‖Ax − λMx‖/((‖A‖ + |λ|‖M‖)‖x‖), under the scaling that makes them greatest."""

    values: np.ndarray
    V: np.ndarray  # the scaled vectors
    lengths: np.ndarray  # of Dv in the product in which the answer is orthonormal
    residuals: np.ndarray
    soft_residuals: np.ndarray  # they show values that stiffer unknowns have drowned
    scales: np.ndarray  # how far a value may move, for each unit of residual
    errors: np.ndarray  # how far it may move for its own residual
    norms: np.ndarray  # of the caller's A and M, from below

    def __len__(self) -> int:
        return len(self.values)

    @property
    def error_bars(self) -> np.ndarray:
        return self.errors + 4 * EPSILON * self.scales

    def select(self, index: np.ndarray) -> "Pairs":
        """It overwrites the vectors."""
        order = np.append(index, np.delete(np.arange(len(self)), index))
        V = permute(self.V, order)[:, : len(index)]
        return replace(self, V=V, **{name: getattr(self, name)[index] for name in _FOR_EACH_PAIR})


def pairs_of(
    pencil: Pencil, V: np.ndarray, least_norm: float, tol: float, given: np.ndarray | None = None
) -> Pairs:
    """With Rayleigh quotients, which are infinite where the mass is lost in the errors. Collective.

    `least_norm` is known of ‖Ã‖, and spares an estimate where nothing was scaled. Values that
    are `given` are judged in place of the quotients.
    """
    comm, form, count = pencil.A.comm, pencil.form, V.shape[1]
    scalings = pencil.scalings
    norms = pencil.norms if scalings.shape[1] > 1 else np.array([[least_norm], [1.0]])
    forms, lengths, errors = np.empty((2, count)), *np.empty((2, scalings.shape[1], count))
    values, most = np.empty(count), infinite_at(tol)
    for first in range(0, count, BLOCK):
        X = V[:, (part := slice(first, first + BLOCK))]
        AX, MX = pencil.A.apply(X), pencil.M.apply(X) if pencil.M else X
        energies, masses = forms[:, part] = [column_dots(comm, X, Y) for Y in (AX, MX)]
        is_finite = (abs(energies) < most * abs(masses)) | (not form.stiffness)
        values[part] = np.divide(energies, masses, np.full(len(masses), np.inf), where=is_finite)
        if given is not None:
            values[part], is_finite = given[part] / form.unit, np.isfinite(given[part])
        AX -= MX * np.where(is_finite, values[part], 0.0)
        for index, scaling in enumerate(scalings.T[:, :, None]):
            with np.errstate(over="ignore"):
                errors[index, part] = column_norms(comm, AX * scaling if index else AX)
                lengths[index, part] = column_norms(comm, X / scaling if index else X)
    finite = np.where(np.isfinite(values), abs(values), 0.0)
    if not pencil.M:
        norms[0, 0] = finite.max(initial=norms[0, 0])
    sizes = (norms[0][:, None] + finite * norms[1][:, None]) * lengths
    residuals = np.divide(errors, sizes, np.zeros_like(errors), where=sizes > 0)
    soft = np.zeros(count)
    if pencil.soft is not None:
        residuals, soft = residuals[:-1], residuals[-1] / _SOFT_ALLOWANCE
    squares = forms[1] if form.mass else forms[0] * form.unit
    with np.errstate(divide="ignore"):
        scales = form.unit * sizes[0] * lengths[0] / abs(forms[1])
    own = norms[:, 0] * [form.unit, 1.0]
    if pencil.factors is not None:
        own = (
            norms[:, 1] * [form.unit, 1.0] / smallest(comm, pencil.factors.min(initial=np.inf)) ** 2
        )
    moves = residuals[0] * np.where(residuals[0] > 0, scales, 0.0)
    judged = residuals.max(0), soft, scales, moves
    return Pairs(form.unit * values, V, np.sqrt(abs(squares)), *judged, own)

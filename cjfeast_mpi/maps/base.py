"""The spectral map: the one idea that carries every method.

A map takes a singular value σ to an angle θ in [0, π], and applies a Hermitian operator X whose
eigenvalues are −cos θ. Filters, the density, slicing and refinement are
Chebyshev series in X, and know nothing else of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from ..linalg.blocks import take
from ..operators.base import Operator
from ..recurrences.base import Recurrence


class Correction(Enum):
    """What a map offers refinement."""

    NONE = "nothing, so the vectors pass the filter again"
    INVERSE = "an approximate inverse of AᴴA on the values above the window"
    NEWTON = "an approximate inverse of AᴴA − σ²"


@dataclass(frozen=True)
class SpectralMap(ABC):
    """Plain numbers, so that plans can hold, send and store it. `bound` is at least ‖A‖₂."""

    bound: float

    name: ClassVar[str]  # also that of its module, and what checkpoints call it
    stored_as: ClassVar[dict[str, str]] = {"bound": "bound"}  # a checkpoint's key: the field
    is_stacked: ClassVar[bool] = False  # whether X acts on [v; u], not on v
    is_factored: ClassVar[bool] = False
    deflates: ClassVar[bool] = False  # whether some values are outliers, which must be locked
    is_signed: ClassVar[bool] = False  # whether it tells an eigenvalue −σ of A from σ

    def angle(self, sigma: Any) -> Any:
        raise NotImplementedError

    def value(self, theta: Any) -> Any:
        """The inverse of `angle`."""
        raise NotImplementedError

    @property
    def power(self) -> int:
        """The map is a function of σ to this power."""
        return 2

    @property
    def eigenvalue_sign(self) -> int:
        """The recurrence's operator has this sign times σᵖ for its eigenvalues."""
        return 1

    @property
    def least_value(self) -> float:
        """Below zero for a signed map that reaches some eigenvalues −σ."""
        return 0.0

    def is_outlier(self, sigma: Any) -> Any:
        """Whether the vectors of these values must be kept out of the map's operator."""
        return sigma > math.inf

    def without(self, operator: Operator, outliers: np.ndarray) -> Operator:
        """The operator on which a filter runs, given the outliers' vectors."""
        raise NotImplementedError

    def clear_of_outliers(self, operator: Operator, V: np.ndarray, sigma: np.ndarray) -> Operator:
        """The same, given any known vectors and their values."""
        outliers = np.flatnonzero(self.is_outlier(sigma))
        return self.without(operator, take(V, outliers)) if len(outliers) else operator

    def null_vectors(self, operator: Operator) -> np.ndarray:
        """Those of A that the map leaves out, so that no search would find them."""
        return operator.new_right(0)

    def window(self, a: float, b: float) -> tuple[float, float]:
        """The angles that hold every σ in [a, b]."""
        return float(self.angle(a)), float(self.angle(b))

    def values(self, low: float, high: float) -> tuple[float, float]:
        """The least and the greatest σ with an angle in the window."""
        return float(self.value(low)), float(self.value(high))

    @abstractmethod
    def recurrence(self, operator: Operator) -> Recurrence:
        """That of an operator S with X = αS + β, for the α and β of `affine`."""

    @property
    @abstractmethod
    def affine(self) -> tuple[float, float]: ...

    @abstractmethod
    def step_work(self, operator: Operator) -> float:
        """Multiply-adds, or their equivalent in time, of one step of the recurrence per vector."""

    @property
    def products_per_step(self) -> int:
        """With A or Aᴴ, as the report counts them."""
        return 2

    @property
    def correction(self) -> Correction:
        return Correction.NONE

    def inverse(
        self,
        operator: Operator,
        errors: np.ndarray,
        edges: np.ndarray,
        attenuations: np.ndarray,
        deflate: Callable[[np.ndarray], None],
        watch: Any,
    ) -> np.ndarray:
        """q·errors, deflated, with |1 − σ²q| below each column's attenuation above its edge.

        For the maps whose `correction` is not NONE.
        """
        raise NotImplementedError

    # The cross map and the factored maps have an operator M that is a filter as it stands.

    @property
    def side(self) -> int:
        """1 if the gain of M rises with σ, −1 if it falls, and 0 if it has a peak between."""
        raise NotImplementedError

    @property
    def highest_threshold(self) -> float:
        """The gain above which M cannot be trusted to rank the values."""
        return math.inf

    def apply(self, operator: Operator, block: np.ndarray) -> np.ndarray:
        """M·block, directly: through X, its small eigenvalues would drown in rounding."""
        raise NotImplementedError

    def gain(self, sigma: Any) -> Any:
        """The eigenvalue of M."""
        raise NotImplementedError

    def sides(self, gain: Any) -> tuple[Any, Any]:
        """The lower and the upper σ with that eigenvalue; the same unless `side` is 0."""
        raise NotImplementedError


def map_named(name: str) -> type[SpectralMap]:
    members = vars(import_module(f"{__package__}.{name}")).values()
    return next(m for m in members if isinstance(m, type) and getattr(m, "name", "") == name)

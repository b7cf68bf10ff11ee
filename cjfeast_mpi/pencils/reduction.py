"""From A and M to a pencil with a definite W, or to the reason why there is none."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..errors import FactorFailed, InputError
from ..factors.inertia import inertia_at
from ..factors.resolvent import SHIFTED
from ..linalg.metric import Metric
from ..operators.base import Operator
from ..operators.products import ProductOperator
from ..operators.stored import StoredOperator
from ..parallel.collective import largest, smallest
from ..parallel.keys import key_of
from ..parallel.layout import Route
from ..parallel.machine import memory_per_rank
from ..parallel.rows import RowMatrix
from ..placement.arranged import Arranged
from ..placement.banding import banded
from ..placement.placement import safe_scale
from ..questions import EigenQuestion
from ..settings import Settings
from .inputs import Hermitian, Matrices, at_entries, has_off_diagonal, with_entries
from .pencil import Form, Pencil, infinite_at
from .scales import STIFF, Ratios, negative_reach, power_of_two
from .sums import summed, with_diagonal
from .weight import SINGULAR_BELOW, Defect, Holders, Weight, weight_of, weight_with_inverse

_NEARLY_SINGULAR = 1e-5  # the least eigenvalue of a mass with a unit diagonal
_FACTORISE = "give both as stored matrices, and allow a factorisation and the memory for it"
_UNITS_TRIED, _UNIT_STEP = 6, 16


@dataclass
class Reduction:
    """The methods are collective. What they build is closed by `cleanup`."""

    matrices: Matrices
    question: EigenQuestion
    settings: Settings
    holders: Holders
    cleanup: ExitStack

    def __post_init__(self) -> None:
        self.home, self.comm = self.matrices.layout, self.matrices.layout.comm
        self.A, self.M, self.numbers = self.matrices.A, self.matrices.M, self.home.numbers()
        self.doubt, self.weights_tried = 0.0, 0
        self.key = key_of(self.A.key, self.M and self.M.key, self.settings.seed)

    def pencil(self, partition: bool) -> Pencil:
        self._spread(partition)
        self.mass = self.M.diagonal if self.M else np.ones(len(self.numbers))
        self._refuse_an_empty_row()
        self.ratios = Ratios(self.comm, self.A.diagonal, self.mass)
        mass, finite = self._mass()
        if mass is Defect.INDEFINITE:
            return self._for_buckling(finite)
        self.question.check_finite(finite)
        greatest, unit = self.ratios.ranked(math.inf), self._unit()
        if isinstance(mass, Defect):
            return self._with_stiffness(unit, finite, None)
        if self.question.is_from_the_top or self._reaches_the_penalties(unit):
            return self._with_mass(mass)
        if greatest > STIFF * unit or mass.lowest < _NEARLY_SINGULAR:
            return self._with_stiffness(unit, finite, mass)
        return self._with_mass(mass)

    def _reaches_the_penalties(self, unit: float) -> bool:
        """Whether the answer holds values that the form with the stiffness would crowd together."""
        question, ranked = self.question, self.ratios.ranked
        if self.least_unit > STIFF**2 * self.ratios.typical() > 0:  # a negative one sets the unit
            return True
        if question.interval:
            return min(question.interval[1], ranked(math.inf)) > STIFF * unit
        return 16 * ranked(question.count or 0) > infinite_at(self.settings.tol) * unit

    def _spread(self, partition: bool) -> None:
        """Stored matrices move together, as the pattern of A suggests."""
        parts = [part for part in (self.A, self.M) if part]
        stored = [part.source for part in parts if isinstance(part.source, RowMatrix)]
        if self.comm.size == 1 or len(stored) < len(parts):
            return
        from ..placement.balance import spread

        arranged = spread(Arranged.as_it_is(stored[0]), self.home, partition, False)
        if self.settings.partition is None and not partition:
            arranged = banded(arranged, self.settings.memory or memory_per_rank(self.comm))
        self.numbers, route = arranged.column_numbers, Route(self.home, arranged.column_numbers)

        def moved(part: Hermitian, matrix: RowMatrix) -> Hermitian:
            return replace(part, source=matrix, diagonal=route.fetch(part.diagonal[:, None])[:, 0])

        self.A = moved(self.A, arranged.matrix)
        self.M = self.M and moved(self.M, stored[1].moved(arranged.matrix.columns, self.numbers))

    def _count(self, mask: np.ndarray) -> int:
        return int(self.comm.allreduce(int(mask.sum())))

    def _first(self, mask: np.ndarray) -> int:
        """The caller's number of the first such row."""
        return int(smallest(self.comm, int(self.numbers[mask].min(initial=self.home.size))))

    def _is_empty(self, part: Hermitian) -> np.ndarray:
        is_empty = part.diagonal == 0
        if is_empty.any() and isinstance(part.source, RowMatrix):
            is_empty &= ~has_off_diagonal(part.source)
        return is_empty

    def _refuse_an_empty_row(self) -> None:
        if self.M and (
            count := self._count(both := self._is_empty(self.M) & self._is_empty(self.A))
        ):
            raise InputError(
                f"A and M share a null vector, so every number is an eigenvalue: {count:,} of "
                f"their rows hold nothing in either, first row {self._first(both)} (counted from "
                "0); remove such unknowns, or put 1 on the diagonal of A"
            )

    def _operator(self, part: Hermitian, factors: np.ndarray | None, unit: float = 1.0) -> Operator:
        """D·part·D/unit"""
        source = part.source
        if not isinstance(source, RowMatrix):
            scaled = source if factors is None else source.scaled(factors)
            return ProductOperator(scaled, scale=1 / unit)
        if factors is not None:
            weights = np.multiply(*at_entries(source, factors / math.sqrt(unit)))
            source = with_entries(source, source.local.data * weights)
        elif unit != 1:
            source = with_entries(source, source.local.data / unit)
        operator = StoredOperator(source, is_hermitian=True)
        operator.row_numbers = operator.column_numbers = self.numbers
        self.cleanup.callback(operator.close)
        return operator

    def _metric(self, W: Hermitian) -> Metric | Defect:
        """Of W, scaled to a unit diagonal."""
        if self._count(W.diagonal <= 0):
            return Defect.INDEFINITE
        if isinstance(W.source, RowMatrix):
            entries = self.comm.allreduce(np.count_nonzero(W.source.local.data))
            if entries == self.home.size:
                return Metric(self.comm)
        self.weights_tried += 1
        operator, key = self._operator(W, W.diagonal**-0.5), key_of(self.key, self.weights_tried)
        if W is self.M and (inverse := self.matrices.mass_inverse):
            weight = weight_with_inverse(
                operator, ProductOperator(inverse.scaled(W.diagonal**0.5)), key
            )
        else:
            weight = weight_of(operator, key, self.holders)
        if isinstance(weight, Weight):
            self.cleanup.callback(weight.close)
            self.doubt += weight.doubt
        return weight

    def _mass(self) -> tuple[Metric | Defect, int]:
        """What M is, and the most eigenvalues that can be finite."""
        size = self.home.size
        if not self.M:
            return Metric(self.comm), size
        massless = self._count(is_massless := self._is_empty(self.M))
        filled = with_diagonal(self.M, is_massless) if massless else self.M
        metric = self._metric(filled)
        if metric is Defect.SINGULAR:
            massless += self._nullity(self._operator(filled, filled.diagonal**-0.5))
        if isinstance(metric, Metric) and massless:
            metric.close()
            metric = Defect.SINGULAR
        return metric, size - massless

    def _nullity(self, semidefinite: Operator) -> int:
        """From the signs of its pivots; 0 if they cannot be had."""
        if not (semidefinite.is_stored and (factors := self.holders(semidefinite))):
            return 0
        semidefinite.factor_holders = factors.holders
        try:
            return inertia_at(semidefinite, 10 * SINGULAR_BELOW, SHIFTED, 1, 1.0).below
        except FactorFailed:
            return 0

    def _unit(self) -> float:
        """A size of eigenvalue that neither drowns those that are asked for, nor lies far below."""
        question, ratios = self.question, self.ratios
        greatest, (nearest, farthest) = ratios.ranked(math.inf), question.reach
        unit = ratios.typical((question.lowest or 0) + 1, farthest)
        # If most unknowns have penalties, that lies in the gap below them, and would cost digits.
        enough = max(ratios.ranked((question.count or 0) + 1), 4 * farthest)
        unit = min(unit, max(ratios.greatest_below(unit), enough))
        if question.is_from_the_top or nearest > STIFF**2 * unit:
            unit = greatest
        self.least_unit = 0.0
        if greatest > STIFF * ratios.typical() or self._count(self.mass == 0) or not unit:
            self.least_unit = 4 * negative_reach(self.A, self.mass)
        return power_of_two(max(unit, self.least_unit) or 1.0)

    def _pencil(self, form: Form, diagonal: np.ndarray, metric: Metric, finite: int) -> Pencil:
        """`diagonal` is that of W, before it is scaled."""
        factors = diagonal**-0.5 if self.M or form.stiffness else None
        W = metric.operator if isinstance(metric, Weight) else None
        if form.stiffness == 1 and not form.mass and W:
            A = W
        else:
            A = self._operator(self.A, factors, form.unit)
        M = self._operator(self._explicit_mass(), factors) if form.stiffness else W
        pencil = Pencil(form, A, M, metric, factors, self.home, self.matrices.fixed, finite)
        pencil.doubt, pencil.holders, pencil.key = self.doubt, self.holders, self.key
        pencil.noise = max(self.A.noise, self.M.noise if self.M else 0.0)
        pencil.looks_semidefinite = not self._count(self.A.diagonal < 0)
        pencil.greatest_ratio, pencil.has_mass = self.ratios.ranked(math.inf), bool(self.M)
        pencil.notes = [
            f"{name} is Hermitian to {part.asymmetry:.0e} only, so these are the pairs of its "
            "Hermitian part"
            for name, part in (("A", self.A), ("M", self.M))
            if part and part.asymmetry > self.settings.tol
        ]
        if form.mass and (self.M or not self.question.is_from_the_top):
            soft = max(self.ratios.typical(), self.least_unit)
            if soft and STIFF * soft < (form.unit if form.stiffness else pencil.greatest_ratio):
                pencil.soft = np.sqrt(diagonal / (self.mass + abs(self.A.diagonal) / soft))
        return pencil

    def _explicit_mass(self) -> Hermitian:
        if self.M:
            return self.M
        source = self.A.source
        return Hermitian(RowMatrix.diagonal(source.rows, self.mass.astype(source.dtype)), self.mass)

    def _size_beside(self, part: Hermitian, diagonal: np.ndarray) -> float:
        """The greatest entry of one matrix, once the other has a unit diagonal."""
        if isinstance(part.source, RowMatrix):
            weights = np.multiply(*at_entries(part.source, diagonal**-0.5))
            sizes = abs(part.source.local.data) * weights
        else:
            sizes = abs(part.diagonal) / diagonal
        return float(largest(self.comm, sizes.max(initial=0.0)))

    def _with_mass(self, metric: Metric) -> Pencil:
        size = max(self.ratios.ranked(math.inf), self.least_unit)
        if isinstance(source := self.A.source, RowMatrix) and not self.M:
            size = largest(self.comm, source.magnitude)
        return self._pencil(Form(0, 1, 1 / safe_scale(size)), self.mass, metric, self.home.size)

    def _with_stiffness(self, unit: float, finite: int, mass: Metric | None) -> Pencil:
        """M + A/unit is definite once −unit lies below all values; or M − A/unit, above them."""
        massless, defect = self.mass == 0, Defect.INDEFINITE
        is_negative = self._count(massless & (self.A.diagonal < 0)) > 0
        for sign in (-1,) if is_negative else (1,) if self._count(massless) or mass else (1, -1):
            for larger in unit * _UNIT_STEP ** np.arange(_UNITS_TRIED, dtype=float):
                if mass and larger > unit and STIFF * larger > self.ratios.ranked(math.inf):
                    break  # it would gain nothing on M alone
                W = summed(self._explicit_mass(), self.A, sign / larger)
                if isinstance(metric := self._metric(W), Metric):
                    return self._pencil(Form(sign, 1, float(larger)), W.diagonal, metric, finite)
                defect = metric if defect is Defect.INDEFINITE else defect
        if mass:
            return self._with_mass(mass)
        if defect is Defect.OUT_OF_REACH:
            raise InputError(f"M is {defect.value}, and so is its sum with A: {_FACTORISE}")
        if defect is Defect.SINGULAR:
            raise InputError(
                "A and M share a null vector, so every number is an eigenvalue: give mass to the "
                "motion that costs no energy, or hold it fixed"
            )
        raise InputError(
            "neither A nor M is definite: M is singular, and A is not definite on its null space, "
            "as with Lagrange multipliers; eliminate the constraints, or impose them by a penalty"
        )

    def _for_buckling(self, finite: int) -> Pencil:
        assert self.M
        sign, self.least_unit = -1 if self._count(self.A.diagonal < 0) else 1, 0.0
        metric: Metric | Defect = Defect.INDEFINITE
        if not self._count((diagonal := sign * self.A.diagonal) <= 0):
            unit = 1 / power_of_two(self._size_beside(self.M, diagonal))
            metric = self._metric(W := summed(None, self.A, sign / unit))
        if metric is Defect.OUT_OF_REACH:
            raise InputError(f"M is indefinite, and A is {metric.value}: {_FACTORISE}")
        if isinstance(metric, Defect):
            raise InputError(
                f"neither A nor M is definite: M is indefinite and A is {metric.value}, so the "
                "eigenvalues need not be real; check the signs, and hold the structure fixed"
            )
        self.question.check_finite(finite)
        return self._pencil(Form(sign, 0, unit), W.diagonal, metric, finite)

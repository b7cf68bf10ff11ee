"""The form in which a weighted matrix is solved."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..operators.products import ScaledProducts, check_products, frobenius_by_products
from ..operators.weighted import WeightedOperator
from ..parallel import messages
from ..parallel.rows import RowMatrix
from ..pencils.inputs import with_entries
from ..pencils.weight import Holders
from ..placement.arrays import RowArray
from ..placement.inputs import Source
from ..placement.placement import Placement, centred, place, place_array
from ..placement.standardise import checked_scale, divisors_for
from .columns import weighted_columns
from .weights import Weights


@dataclass(frozen=True)
class Weighting:
    """The caller's `row_weights` and `column_weights`, and what their checks need."""

    rows: Any
    columns: Any
    seed: int
    holders: Holders

    def place(
        self,
        source: Source | RowArray,
        center: bool,
        scale: Any,
        partition: bool | None,
        is_few: bool,
    ) -> Placement:
        """Collective."""
        comm, noise = source.rows.comm, 0.0
        statistics: dict[str, Any] = {}
        dtype = source.local.dtype if isinstance(source, RowArray) else source.dtype
        R = Weights.of("row_weights", self.rows, source.rows, dtype)
        C = Weights.of("column_weights", self.columns, source.columns, dtype)
        factors, offsets = messages.whole(comm, C.roots), None
        if (scale := checked_scale(comm, scale, source.columns.size)) is not False or center:
            if not isinstance(source, RowMatrix | RowArray):
                noise = check_products(source)[1]
            found = weighted_columns(source, R, noise)
            divisors = divisors_for(scale, found.lengths / found.root_of_weight, found.mean, noise)
            factors = factors if divisors is None else factors / divisors
            lengths = np.hypot(found.lengths, found.root_of_weight * abs(found.mean) * (not center))
            statistics = {
                "divisors": divisors,
                "frobenius": float(np.hypot.reduce(lengths * factors)),
            }
            if center:
                source, offsets, statistics["mean"] = found.source, found.rest, found.mean

        if isinstance(source, RowArray):
            array = source.local - (0.0 if offsets is None else offsets)
            array *= R.roots[:, None]
            array *= factors
            placement = place_array(RowArray(array, source.rows, source.columns), False, False)
        else:
            keeps_rows = center or bool(R.matrix or C.matrix)
            scaled = _scaled(source, R.roots, factors)
            placement = place(scaled, partition, keeps_rows=keeps_rows, is_few=is_few)
            if offsets is not None:
                placement = centred(placement, R.roots, offsets * factors)
        placement = replace(placement, roots=(R.roots, C.roots), **statistics)
        return self._in_their_products(placement, R, C) if R.matrix or C.matrix else placement

    def _in_their_products(self, placement: Placement, R: Weights, C: Weights) -> Placement:
        inner, (left, right) = placement.operator, (C, R) if placement.flipped else (R, C)
        metrics = (
            left.metric(inner.rows, inner.row_numbers, self.seed, self.holders),
            right.metric(inner.columns, inner.column_numbers, self.seed, self.holders),
        )
        placement = replace(placement, operator=WeightedOperator(inner, *metrics))
        if C.matrix and placement.frobenius is not None:
            frobenius = frobenius_by_products(placement.operator) / placement.scale
            return replace(placement, frobenius=frobenius)
        return placement


def _scaled(source: Source, left: np.ndarray, right: np.ndarray) -> Source:
    """`left` is for this rank's rows, and `right` for all the columns."""
    if not isinstance(source, RowMatrix):
        return ScaledProducts(source, right[source.columns.start : source.columns.stop], left)
    local = source.local
    return with_entries(
        source, local.data * np.repeat(left, np.diff(local.indptr)) * right[local.indices]
    )

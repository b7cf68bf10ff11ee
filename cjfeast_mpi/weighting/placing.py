"""The form in which a weighted matrix is solved."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.small import length_of
from ..operators.products import ScaledProducts, frobenius_by_products
from ..operators.weighted import WeightedOperator
from ..parallel import messages
from ..parallel.rows import RowMatrix
from ..pencils.inputs import with_entries
from ..pencils.weight import Holders
from ..placement.arrays import RowArray
from ..placement.inputs import Source
from ..placement.placement import Placement, centred, keyed, place, place_table
from ..placement.standardise import divisors_for, lengths_about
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
        center: Any,
        scale: Any,
        partition: bool | None,
        is_few: bool,
        noise: float,
    ) -> Placement:
        """Collective."""
        comm, is_array = source.rows.comm, isinstance(source, RowArray)
        statistics: dict[str, Any] = {}
        R = Weights.of("row_weights", self.rows, source.rows, source.dtype)
        C = Weights.of("column_weights", self.columns, source.columns, source.dtype)
        factors, taken, offsets, frobenius = messages.whole(comm, C.roots), None, None, 0.0
        if (is_standardised := center is not False or scale is not False) or is_array:
            found = weighted_columns(source, R, noise)
            divisors = divisors_for(scale, found.lengths / found.root_of_weight, found.mean, noise)
            factors = factors if divisors is None else factors / divisors
            lengths = lengths_about(center, found.mean, found.lengths, found.root_of_weight)
            frobenius = length_of(lengths * factors)
            statistics = {"divisors": divisors, "frobenius": frobenius} if is_standardised else {}
            if center is not False:
                mean = statistics["mean"] = found.mean if center is True else center
                source, taken, offsets = found.source, found.taken, found.rest + (mean - found.mean)

        if isinstance(source, RowArray):
            placement = place_table(source, frobenius, taken, offsets, factors, R.roots)
        else:
            keeps_rows = center is not False or bool(R.matrix or C.matrix)
            scaled = _scaled(source, R.roots, factors)
            placement = place(scaled, partition, keeps_rows=keeps_rows, is_few=is_few)
            if offsets is not None:
                placement = centred(placement, R.roots, offsets * factors)
        placement = replace(keyed(placement, R.key, C.key), roots=(R.roots, C.roots), **statistics)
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

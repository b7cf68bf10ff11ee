"""The price of each factorisation that a matrix allows, before any is made."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse
from ..factors import libraries
from ..factors.fill import Fill, count_fill, estimate_fill
from ..factors.libraries import Pivoting
from ..factors.resolvent import AUGMENTED, GRAM, LU, PIVOTED, SHIFTED, pivoting_of
from ..maps.cross import CrossMap
from ..operators.base import Operator
from ..parallel import messages
from ..parallel.collective import on_root
from .plans import FactorPrice

# Seconds for a column, for an entry of the factor and for a unit of Σcⱼ², measured on meshes.
_RATES = {
    "SuperLU": (5e-7, 7e-8, 2.5e-10),
    "CHOLMOD": (5e-7, 5e-8, 5e-11),
    "MUMPS": (3e-6, 7e-8, 5e-11),
}
# For an entry of a real factor: the bytes at the peak, and the share of them that stays. SuperLU's
# factors are copied for the kernel, and CHOLMOD's are read where they lie.
_BYTES = {"SuperLU": (60, 0.25), "CHOLMOD": (24, 0.7), "MUMPS": (60, 1.0)}
_SOLVE_WORK_PER_ENTRY, _SOLVE_WORK_PER_ROW = 3.5, 30.0
# Partial pivoting of the augmented matrix, against a Cholesky factorisation of AᴴA.
_PIVOTED_ENTRIES, _PIVOTED_WORK = 4.0, 8.0
# Products per entry of A to form AᴴA, from which the augmented matrix may do better.
_DENSE_ROWS = 40
_GATHERED_SHARE = 0.25  # of a rank's memory that the pattern may take during the analysis


def least_seconds(operator: Operator) -> float:
    """Of any factorisation, and of the analysis that would tell more."""
    per_column, per_entry, _ = _RATES["SuperLU"]
    return 2e-3 + per_column * operator.columns.size + per_entry * operator.entries


@dataclass(frozen=True)
class Analysis:
    """The fill of each form. On several ranks, rank 0 studies the pattern, as MUMPS itself does."""

    fills: dict[str, Fill]
    is_counted: bool

    @classmethod
    def of(cls, operator: Operator, forms: set[str], memory: float, counted: bool) -> "Analysis":
        """Among the `forms`, GRAM stands for all those of AᴴA."""
        comm = operator.comm
        if 40 * operator.entries > _GATHERED_SHARE * memory:
            return cls({}, True)
        parts = messages.gathered(comm, operator.pattern())
        limit = comm.size * memory / min(_BYTES.values())[0]
        gram = getattr(operator.if_kept(CrossMap.name), "matrix", None) if comm.size == 1 else None
        gram = None if gram is None else _pattern(gram)
        return cls(on_root(comm, _fills, parts, gram, forms, limit, counted), counted)

    def prices(self, holders: int, is_complex: bool, is_definite: bool) -> dict[str, FactorPrice]:
        prices = {}
        for form, fill in self.fills.items():
            pivoting = pivoting_of(form, is_definite)
            library = libraries.library_for(pivoting, not holders)
            sizes = fill.order, fill.matrix_entries, fill.entries
            if library == "SuperLU" and not libraries.suits_superlu(*sizes):
                continue
            (per_column, per_entry, per_work), (peak, kept) = _RATES[library], _BYTES[library]
            parts = 2 if is_complex or not is_definite else 1
            seconds = per_column * fill.order + parts * (
                per_entry * fill.entries + per_work * fill.work
            )
            triangles = 1.0 if pivoting is Pivoting.DEFINITE else 1.2
            solves = 2 if form == LU or (is_complex and not is_definite) else 1
            work = parts * _SOLVE_WORK_PER_ENTRY * fill.entries + _SOLVE_WORK_PER_ROW * fill.order
            size = parts * triangles * peak
            prices[form] = FactorPrice(
                form,
                seconds,
                size * fill.entries,
                size * fill.most_entries,
                solves * work,
                holders,
                kept,
            )
        return prices


def _pattern(matrix: sp.csr_array) -> sp.csr_array:
    return sparse.csr((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _fills(
    parts: list[sp.csr_array],
    stored_gram: sp.csr_array | None,
    forms: set[str],
    limit: float,
    counted: bool,
) -> dict[str, Fill]:
    pattern = _pattern(parts[0] if len(parts) == 1 else sparse.stacked(parts))
    (m, n), fills = pattern.shape, {}

    def fill_of(graph: sp.csr_array) -> Fill:
        return (count_fill(graph, limit) if counted else None) or estimate_fill(graph)

    if SHIFTED in forms:
        fills[SHIFTED] = fill_of(pattern)
    if LU in forms and pattern.diagonal().all():
        fills[LU] = fill_of(pattern + pattern.T)
    if GRAM not in forms:
        return fills
    products = kernel.cross_terms(pattern)
    if products > _DENSE_ROWS * pattern.nnz:
        lower = sparse.stacked([sparse.csr((n, n)), pattern])
        lower.resize(2 * lower.shape[:1])
        fills[AUGMENTED] = fill_of(lower + lower.T)
    if products <= _DENSE_ROWS * pattern.nnz or (n**2 < limit and products < 10 * limit):
        # Sums that cancelled have left the polynomial's AᴴA a little off, which an estimate bears.
        is_at_hand = stored_gram is not None and not counted
        gram = fills[GRAM] = fill_of(stored_gram if is_at_hand else kernel.cross_matrix(pattern))
        # Partial pivoting fills no more than AᴴA and AAᴴ do, of which dense columns spoil one.
        crowding = float((np.bincount(pattern.indices, minlength=n) ** 2.0).sum()) / (products + 1)
        more = max(m / n, 1.0, crowding)
        entries = min(_PIVOTED_ENTRIES * more * gram.entries, (m + n) ** 2 / 2)
        work = min(_PIVOTED_WORK * more**2 * gram.work, (m + n) ** 3 / 3)
        fills[PIVOTED] = Fill(m + n, 2 * pattern.nnz + m + n, entries, work, entries)
    return fills

"""Predicted time and memory. The rates are those of one current server core.

They are fixed, not timed, so that a plan depends on its inputs alone. docs/cluster.md has
the model and its check.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..constants import BLOCK, SMALL_SHARE
from ..factors.libraries import Pivoting
from ..factors.resolvent import pivoting_of
from ..maps.base import SpectralMap
from ..maps.factored import FactoredMap
from ..maps.filters import Filter
from ..operators.base import PASS_OVERHEAD, Operator
from ..operators.table import GRAM_ROWS
from .plans import FactorPrice, Slice

SPARSE_RATE = 7e9  # multiply-adds a second in the kernel
DENSE_RATE = 2.7e10  # flops a second in products of tall blocks
STREAM_RATE = 5e9  # bytes a second through passes over a block
LATENCY, BANDWIDTH = 1e-5, 3e9  # of a message, with the Python and PETSc calls around it
# Passes over a block in a Lanczos step, and those that fill and read the panels of a polynomial.
_STEP_PASSES, _FILTER_PASSES = 6, 8
_HALO_PASSES = 3  # a rank packs the rows that others need, sends them, and receives as many
LANCZOS_STEP_OVERHEAD, SLICE_OVERHEAD = 1.5e-4, 1e-3
_SHARED_STEP_OVERHEAD = 2e-4  # more, where the kernel cannot take a whole step
_IN_STEP = 1.3  # times as long, since ranks share the memory and each waits for the slowest
UNKNOWN_COUNT = 40  # for pricing only: a search grows as it needs
_TEST_OVERHEAD, _TESTS = 6e-4, 2.0  # seconds beside its eigenproblem; how many a round takes
_REORTHOGONALISING = 1.8  # flops' time for an entry of the final basis, with a vector
RESTARTS_DELAY = 1.3  # on the steps of a search that has to restart
_PAIR = 2  # the least block that can show a simple value to be complete
_NARROW_BLOCK = 4  # the least that can show a double value to be complete, with room for rounding
# The symmetries of an eigenproblem's model often give triple values, for which a narrow block needs
# a second round. That adds about half, and is taken to happen every other time.
_SECOND_ROUND = 1.25
_ASSEMBLY = 400  # products' time to form AᴴA and order its rows, roughly
_LANES = 4  # doubles in a row of a panel; a solve with fewer is no faster
# Flops a second: in the Gram matrix of a strip, and in the reduction of a matrix to a tridiagonal.
_GRAM_RATE, _REDUCTION_RATE = 3.5e10, 1.3e10
_GATHERING = 1.5e-9  # seconds to copy and centre an entry, or to fill in a sparse matrix's zero
_WIDEST_BLOCK = 32  # wider ones save few passes
_FEW_VALUES = 60  # more are likely to have multiple ones among them, which need a wide block
_SMALL_RESULT = 50e6  # bytes below which the basis is not held in proportion to the result
# MUMPS against the kernel, for a solve on one rank; and the power of the ranks by which it gains.
_MUMPS_SOLVE, _MUMPS_SCALING = 11.0, 0.6
_MUMPS_CALL = 1e-3  # seconds for a block, however small
_TRUNK = 0.05  # of a Cholesky factor: what all holders solve, for each doubling of their number
_PANEL_VECTORS = 8 * BLOCK  # the operator's and the recurrence's work space, and a step's


def likely_seconds(predicted: float, is_count: bool) -> list[float]:
    """A range that held the time of every benchmark problem.

    A plan for a count does not know how its values are spaced, and takes them to be well apart.
    """
    return [predicted / 2.5, predicted * (8 if is_count else 4)]


def least_basis(count: Any) -> Any:
    """With which restarts still make headway."""
    return 1.6 * count + 6 * BLOCK


def power_vectors(count: float, block: int, tol: float) -> float:
    """The basis that a power filter needs, as measured on decaying spectra and inverted grids."""
    return 2.2 * count - block * math.log10(tol) * (
        0.7 + 0.3 * math.log1p(count) / (1 + count / 60)
    )


@dataclass(frozen=True)
class Costs:
    """For one matrix on `ranks` ranks. Vectors have the short side's length unless said."""

    long: int
    short: int
    itemsize: int
    ranks: int
    halo_rows: int
    neighbours: int
    product_work: float
    step_work: dict[str, float]  # by the name of the map
    matrix_bytes: float
    is_hermitian: bool = False
    pass_overhead: float = PASS_OVERHEAD
    is_whole: bool = False  # whether rank 0 has all of each short vector
    holders: int = 1  # of whole factors; with none, MUMPS spreads them
    division_work: float = 0.0  # of a solve with the weight of a pencil
    second_round: float = 1.0  # what the risk of one multiplies a narrow block's time by
    is_table: bool = False  # a dense array, which is never copied
    single_from: float = math.inf  # the least tol at which a search multiplies in single precision

    @classmethod
    def of(cls, operator: Operator, *maps: SpectralMap) -> "Costs":
        """To price a map, the operator may build it, as it does a stored AᴴA."""
        step_work = {map.name: map.step_work(operator) for map in maps if not map.is_factored}
        return cls(
            operator.rows.size,
            operator.columns.size,
            operator.dtype.itemsize,
            operator.comm.size,
            operator.halo_rows,
            operator.neighbours,
            operator.product_work,
            step_work,
            operator.bytes,
            operator.is_hermitian,
            operator.pass_overhead,
            operator.columns.is_on_root,
            operator.factor_holders,
            operator.division_work,
            1.0 if operator.rows.size else _SECOND_ROUND,
            operator.passes is not None,
            operator.single_from,
        )

    def on(self, ranks: int, holders: int = 1) -> "Costs":
        return replace(self, ranks=ranks, holders=holders)

    @property
    def speed_up(self) -> float:
        """Of work that the ranks share in step."""
        return self.ranks / _IN_STEP if self.ranks > 1 else 1.0

    @property
    def dense_speed_up(self) -> float:
        """Of that on short vectors."""
        return 1.0 if self.is_whole else self.speed_up

    @property
    def flop_time(self) -> float:
        return (4 if self.itemsize == 16 else 1) / DENSE_RATE

    def step(self, map: SpectralMap, block: int = BLOCK) -> float:
        """One step of a recurrence, per vector of a full panel. Holders share out the block."""
        if isinstance(map, FactoredMap):
            return (1 + map.refinements) * self._solve(map, block)
        work = self.step_work.get(map.name, 2 * (self.product_work + self.division_work))
        compute = work / SPARSE_RATE
        if self.ranks == 1:
            return compute
        exchange = (4 + self.neighbours / 4) * LATENCY / BLOCK
        halo = _HALO_PASSES * self.halo_rows * self.itemsize / BANDWIDTH
        return compute / self.speed_up + exchange + halo

    def _solve(self, map: FactoredMap, block: int) -> float:
        alone, holders = map.solve_work / SPARSE_RATE, self.holders
        if self.ranks == 1:
            return alone
        if not holders:
            return alone * _MUMPS_SOLVE / self.ranks**_MUMPS_SCALING + _MUMPS_CALL / BLOCK
        fewest = _LANES // 2 if self.itemsize == 16 or map.pole.imag else _LANES
        own, whole = (max(x, fewest) + PASS_OVERHEAD for x in (block / holders, block))
        dealing = self.short * self.itemsize / BANDWIDTH + (3 + self.ranks / 4) * LATENCY
        if holders > 1 and pivoting_of(map.form, isinstance(map.pole, float)) is Pivoting.DEFINITE:
            own = whole * (1 / holders + _TRUNK * math.log2(holders))  # they share its subtrees
        return alone * own / whole * _IN_STEP + 2 * dealing / holders

    def factorisation(self, price: FactorPrice | None) -> float:
        seconds = price.seconds if price else 0.0
        if not self.holders:
            return seconds / self.ranks**_MUMPS_SCALING
        return seconds * (_IN_STEP if self.holders > 1 else 1.0)

    def assembly(self) -> float:
        """Of the matrix that a polynomial runs on, which moments need before their first step."""
        return _ASSEMBLY * self.product_work / SPARSE_RATE / self.speed_up

    def partitioning(self, entries: float) -> float:
        """Roughly that of PT-Scotch on two ranks. The gain from more is assumed."""
        return 0.05 + 1e-6 * entries / math.sqrt(self.ranks)

    def capacity(self, vectors: Any, count: Any, total_count: float, block: int = BLOCK) -> Any:
        """Of a Lanczos basis: room to spare, within twice the size of the whole result."""
        result = total_count * (max(self.long, self.short) + self.short)
        allowed = max(2 * result, _SMALL_RESULT / self.itemsize) / self.short - 8 * block
        roomy = 2 * vectors + 4 * block
        return np.minimum(roomy, np.maximum(allowed, least_basis(count) + 12 * (BLOCK - block)))

    def block(self, map: SpectralMap, degree: float, count: float, tol: float) -> int:
        """A narrow one needs fewer products, and a wide one gets them cheaper."""

        def seconds(block: int) -> float:
            vectors = power_vectors(count, block, tol)
            may_be_filled = block < BLOCK and count >= block - 1  # by the copies of one value
            steps = vectors / block * (self.second_round if may_be_filled else 1)
            return steps * self.lanczos_step(map, degree, block, vectors)

        if self.pass_overhead > _WIDEST_BLOCK:  # as from a disk, so that few passes count most
            return min(_WIDEST_BLOCK, BLOCK * (self.short // (16 * BLOCK) + 1))
        # Only spare columns lift the bound on a miss above the rounding of single precision. The
        # more values there are, the closer they lie, and the more columns that takes.
        if tol >= self.single_from:
            return BLOCK if count <= 4 * BLOCK else 2 * BLOCK
        if count > _FEW_VALUES:
            return BLOCK
        widths = (_PAIR, _NARROW_BLOCK, BLOCK) if count == 1 else (_NARROW_BLOCK, BLOCK)
        return min(widths, key=seconds)

    def reduction(self) -> float:
        return math.log2(self.ranks) * LATENCY

    def eigenproblem(self, order: Any) -> Any:
        """On one rank, while the others wait."""
        return 7 * order**3.0 * self.flop_time + 5e-8 * order**2.0

    def test(self, basis: Any) -> Any:
        """A test of convergence, whose small matrices all ranks are sent."""
        return self.eigenproblem(basis) + _TEST_OVERHEAD + _SHARED_STEP_OVERHEAD * (self.ranks > 1)

    def lanczos_step(self, map: SpectralMap, degree: Any, block: int, basis: Any) -> Any:
        """On average, while the basis grows to that size."""
        orthogonalise = self.short * (_REORTHOGONALISING * basis + 12 * block) * self.flop_time
        passes = _STEP_PASSES + _FILTER_PASSES * (degree > 1)
        stream = passes * self.short * self.itemsize / STREAM_RATE
        fixed = PASS_OVERHEAD if map.is_factored else self.pass_overhead
        products = degree * self.step(map, block) * BLOCK * (block + fixed) / (BLOCK + fixed)
        # A narrow block waits for the basis to arrive from memory.
        dense = (max(block, 6) * orthogonalise + block * stream) / self.dense_speed_up
        overhead = LANCZOS_STEP_OVERHEAD + _SHARED_STEP_OVERHEAD * (self.ranks > 1)
        return products + dense + overhead + 4 * self.reduction()

    def search(
        self, map: SpectralMap, degree: Any, vectors: Any, capacity: Any, block: int = BLOCK
    ) -> Any:
        """Block Lanczos that passes `vectors` through the filter."""
        basis = np.minimum(vectors, capacity)
        restarts = np.ceil(3 * (vectors / np.maximum(basis, 1) - 1))  # each frees a third
        rotation = 1.3 * self.short * basis**2.0 * self.flop_time / self.dense_speed_up
        steps = vectors / block * self.lanczos_step(map, degree, block, basis)
        return steps + (_TESTS + restarts) * self.test(basis) + restarts * rotation

    def extraction(self, count: Any, basis: Any, near_zero: Any) -> Any:
        """Ritz vectors, Rayleigh–Ritz and residuals; near zero, QR and refinement too."""
        refined = near_zero * (not self.is_hermitian)
        flops = self.short * count * (2 * basis + 6 * count) + refined * 8 * self.long * count**2
        crosses = (1 if self.is_table else 6) + 30 * refined  # for each triplet
        products = count * crosses * 2 * self.product_work / SPARSE_RATE
        small = (1 + 3 * refined) * self.eigenproblem(count)
        return (flops * self.flop_time + products) / self.speed_up + small + SLICE_OVERHEAD

    def lanczos(
        self,
        map: SpectralMap,
        degree: Any,
        vectors: Any,
        capacity: Any,
        count: Any,
        near_zero: Any,
        block: int = BLOCK,
    ) -> Any:
        basis = np.minimum(vectors, capacity)
        return self.search(map, degree, vectors, capacity, block) + self.extraction(
            count, basis, near_zero
        )

    def subspace_iteration(self, map: SpectralMap, degree: Any, subspace: Any) -> Any:
        """One iteration."""
        flops = (4 if map.is_stacked else 2) * 8 * (self.long + self.short) * subspace**2.0
        dense = flops * self.flop_time / self.ranks + 2 * self.eigenproblem(subspace)
        return degree * subspace * self.step(map) + dense + SLICE_OVERHEAD

    def slice(self, part: Slice, tol: float) -> float:
        if part.factor and part.factor.holders != self.holders:
            return self.on(self.ranks, part.factor.holders).slice(part, tol)
        search, projector = part.search, part.projector
        if projector is None or part.factor:
            is_top = not isinstance(search, Filter) and search.side > 0
            near_zero = search.values[0] < SMALL_SHARE * search.map.bound and not is_top
            arguments = part.vectors, part.capacity, part.count, near_zero, part.block
            seconds = self.lanczos(search.map, search.degree, *arguments)
            return float(seconds) + self.factorisation(part.factor)
        iterations = 2 + math.log(tol) / math.log(0.01)
        iteration = self.subspace_iteration(projector.map, projector.degree, part.subspace)
        return float(
            iterations * iteration + self.search(search.map, search.degree, 8 * BLOCK, 8 * BLOCK)
        )

    def dense(self) -> float:
        flops = 13 * (self.long + self.short) * self.short**2
        return flops * self.flop_time + 5e-8 * self.long * self.short + 1e-3

    def gram(self, count: float, is_few: bool, is_single: bool) -> float:
        """Unless the values are few, all the eigenvectors of the Gram matrix are computed."""
        n, parts = self.short, 4 if self.itemsize == 16 else 1
        forming = self.long * n * (n * parts / _GRAM_RATE + _GATHERING) / (1 + is_single)
        share = self.pass_overhead / (BLOCK + self.pass_overhead)
        reading = share * 2 * BLOCK * self.product_work / SPARSE_RATE
        if self.is_table:
            forming = (forming + reading) / self.speed_up
        else:  # the entries may have to come from products with the identity
            forming += n * self.product_work / SPARSE_RATE
        leading = 4 / 3 * n**3 * parts / _REDUCTION_RATE + 5e-7 * n * count
        eigenproblem = leading if is_few else self.eigenproblem(n)
        return float(forming + eigenproblem + self.extraction(count, 0, False))

    def gram_memory(self, count: float, threads: int) -> tuple[float, float]:
        """Of the work space, and of the result."""
        n = self.short
        held = threads * min(self.long, GRAM_ROWS) * n if self.is_table else self.long * n
        result = count * (self.long / self.ranks + n)
        return self.itemsize * (held + (2 * threads + 1) * n**2), self.itemsize * result

    def dense_memory(self) -> float:
        return self.itemsize * (3 * self.long * self.short + 7 * self.short**2) + self.matrix_bytes

    def memory(self, slices: list[Slice], count: float, groups: int) -> float:
        """Peak bytes per rank; `self` stands for all ranks together."""
        both = self.long + self.short
        working = small = 0.0
        for part in slices:
            if part.subspace:
                order, entries = part.subspace, 4.0 * part.subspace * both
            else:
                order = int(min(part.capacity, 1.1 * part.vectors + BLOCK, self.short))
                extraction = part.count * (2 * self.long + self.short) + BLOCK * self.long
                basis = (order + part.count + 4 * part.block) * self.short
                entries = max(basis * (self.ranks if self.is_whole else 1), extraction)
            if part.factor and not part.factor.holders:
                entries += part.factor.bytes / self.itemsize
            elif part.factor:  # as if each rank of the group were a holder
                factor = part.factor.bytes / self.itemsize * (self.ranks // groups)
                entries = max(entries + part.factor.kept_share * factor, factor)
            working, small = max(working, entries), max(small, 5.0 * order**2)
        finished = count * both * (1 - 1 / max(len(slices), 1))
        delivery = count * (both + self.long)
        entries = max(groups * working + finished, delivery) + groups * _PANEL_VECTORS * self.short
        copies = 1 if groups == 1 else 1 + groups
        spread = entries * self.itemsize + (copies + 0.5 * (not self.is_table)) * self.matrix_bytes
        return spread / self.ranks + small * self.itemsize

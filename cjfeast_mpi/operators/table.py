"""A dense array that is read where it lies, and is centred and scaled as it is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .. import kernel, threads
from ..kernel import tables
from ..lazy_arrays import Array, drop_pages
from ..linalg.blocks import adjoint, times
from ..linalg.small import length_of
from ..linalg.syrk import add_gram
from ..parallel.collective import Comm, agreed
from ..parallel.keys import bits_of
from ..parallel.rows import working_type

T = TypeVar("T")
_STRIP_BYTES, _FEWEST_ROWS = 1 << 20, 64  # of a converted strip, which should stay in the cache
GRAM_ROWS = 1024  # fewer would not repay the adding of their Gram matrix to the sum
# The most binary digits by which the factors may shift a number before the kernel's sums leave the
# range of single precision, and of double.
_SPANS = {4: 40, 8: 400}


@dataclass(frozen=True, eq=False)
class Table:
    """diag(row_factors)·(array − mean − rest)·diag(column_factors), on one rank.

    If it `is_adjoint`, the array is the transpose of the caller's. Then all of that is conjugated,
    and there is a mean for each row. `rest` is what rounding has left of a large mean.
    """

    array: Array
    is_adjoint: bool = False
    mean: np.ndarray | None = None
    rest: np.ndarray | None = None
    row_factors: np.ndarray | None = None
    column_factors: np.ndarray | None = None
    piece_bytes: int = 0  # of an array that streams from its file: how much is read at a time

    @property
    def dtype(self) -> np.dtype:
        return working_type(self.array.dtype)

    @property
    def single_type(self) -> np.dtype | None:
        """That of single-precision arithmetic, if the entries have no more digits than that."""
        stored = self.array.dtype
        if stored.char not in "efF" or self._span > _SPANS[4]:
            return None
        return np.dtype("F" if stored.kind == "c" else "f")

    @cached_property
    def _span(self) -> float:
        sides = (2, self.row_factors), (1, self.column_factors)
        return sum(n * abs(np.log2(x)).max(initial=0.0) for n, x in sides if x is not None)

    @cached_property
    def suits_kernel(self) -> bool:
        """Whether the kernel reads the entries as they are. Otherwise NumPy converts them first."""
        array = self.array if isinstance(self.array, np.ndarray) else np.empty(1, self.array.dtype)
        return tables.reads(array) and self._span <= _SPANS[8]

    def mean_norm(self) -> float:
        """That of the matrix of rank one which centring takes off."""
        assert self.mean is not None
        sides = [np.ones(size) for size in self.array.shape]
        sides[not self.is_adjoint] *= self.mean
        factors = (1.0 if x is None else x for x in (self.row_factors, self.column_factors))
        with np.errstate(over="ignore"):  # an infinite norm is as good an answer
            return math.prod(length_of(side * x) for side, x in zip(sides, factors, strict=True))

    def centred_by_rank_one(self) -> "Table":
        """The same matrix, whose products spare the kernel a subtraction for each entry."""
        assert self.mean is not None
        return replace(self, mean=None, rest=self.mean + (0.0 if self.rest is None else self.rest))

    def reading(self, comm: Comm) -> AbstractContextManager[None]:
        """Around a pass. A file can fail on one rank, and then all must hear of it."""
        return agreed(comm) if self.piece_bytes else nullcontext()

    def part(self, rows: slice) -> "Table":
        """Those rows, read from their file if need be."""
        along = ("row_factors", "mean", "rest") if self.is_adjoint else ("row_factors",)
        vectors = {name: x[rows] for name in along if (x := getattr(self, name)) is not None}
        return replace(self, array=np.asarray(self.array[rows]), piece_bytes=0, **vectors)

    def _runs(self, height: int) -> Iterator[slice]:
        size = len(self.array)
        return (slice(first, min(first + height, size)) for first in range(0, size, height))

    def shared_out(self, work: float, job: Callable[["Table", slice], T]) -> Iterator[T]:
        """One pass, in which each thread does the job on its rows. `work` is that for an entry."""
        (size, columns), itemsize = self.array.shape, self.array.dtype.itemsize
        if not (size and self.piece_bytes) and threads.worth_using(work * size * columns) == 1:
            yield job(self, slice(0, size))
            return
        for run in self._runs(-(-self.piece_bytes // (columns * itemsize)) or size):
            piece = self.part(run)

            def share(own: slice, piece: Table = piece, first: int = run.start) -> T:
                return job(piece.part(own), slice(first + own.start, first + own.stop))

            yield from threads.over_rows(len(piece.array), work * len(piece.array) * columns, share)
            del piece, share
            if self.piece_bytes:
                drop_pages(self.array)

    def entries(self, dtype: np.dtype, room: np.ndarray | None = None) -> np.ndarray:
        """All of them, in the `room` if there is any. They may be the array itself."""
        array, down = np.asarray(self.array), (slice(None), None)
        centres = [x for x in self._centres(dtype) if x is not None]
        steps: list[tuple[Any, Any]] = [
            (np.subtract, x[down] if self.is_adjoint else x) for x in centres
        ]
        if self.row_factors is not None:
            steps.append((np.multiply, self.row_factors[down]))
        if self.column_factors is not None:
            steps.append((np.multiply, self.column_factors))
        is_conjugated = self.is_adjoint and dtype.kind == "c"
        if not (steps or is_conjugated) and array.dtype == dtype and array.flags.forc:
            return array
        order = "F" if abs(array.strides[0]) < abs(array.strides[1]) else "C"
        room = np.empty(array.size, dtype) if room is None else room[: array.size]
        result = room.reshape(array.shape, order=order)  # type: ignore[call-overload]
        if array.dtype != dtype or not steps:
            result[:], array = array, result
        for operation, vector in steps:
            array = operation(array, vector.astype(dtype, copy=False), out=result)
        return np.conjugate(result, out=result) if is_conjugated else result

    def _centres(self, dtype: np.dtype) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The mean as that type can hold it, and what is left of it."""
        if self.mean is None or dtype == self.dtype:
            return self.mean, self.rest
        rounded = self.mean.astype(dtype)
        return rounded, self.mean - rounded + (0.0 if self.rest is None else self.rest)

    def strips(
        self, dtype: np.dtype, fewest: int = _FEWEST_ROWS
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """The entries of one run of rows after another. Each is overwritten by the next."""
        size, columns = self.array.shape
        height = max(_STRIP_BYTES // (columns * dtype.itemsize), fewest)
        room = np.empty(min(height, size) * columns, dtype)
        for run in self._runs(height):
            yield run, self.part(run).entries(dtype, room)

    def multiply(
        self, V: np.ndarray | None, image: np.ndarray | None, adds: bool, dtype: np.dtype
    ) -> Any:
        """One pass, in that arithmetic. With V it makes image = T V, and else reads the image.

        If it `adds`, it returns Tᴴ·image. Without an image to write to, that is not kept.
        """
        width = next(block for block in (V, image) if block is not None).shape[1]
        V = None if V is None else np.asfortranarray(V)
        way = Table._by_kernel if self.suits_kernel else Table._by_strips

        def job(part: Table, rows: slice) -> Any:
            product = np.zeros((self.array.shape[1], width), self.dtype, "F") if adds else None
            way(part, V, None if image is None else image[rows], product, dtype)
            return product

        return _sum(self.shared_out(max(width, 4) / 2, job))

    def _by_kernel(self, V: Any, image: Any, product: Any, real: np.dtype) -> None:
        """The factors go on the vectors. What is left of the mean is the term left·rightᵀ."""
        array, factors = np.asarray(self.array), self.column_factors
        centres, rest = self._centres(real)
        V = V if V is None or factors is None else np.multiply(V, factors[:, None], order="F")
        centring = None
        if rest is not None:
            ones = np.ones(array.shape[self.is_adjoint])
            left, right = (rest, ones) if self.is_adjoint else (ones, rest)
            sums = np.zeros((V if product is None else product).shape[1])
            centring = kernel.Centring(left, sums if V is None else right @ V, sums)
        blocks = V, image, product, self.row_factors, centring
        tables.sweep(array, real, centres, int(not self.is_adjoint), *blocks)
        if product is not None and centring:
            product -= times(right[:, None], centring.sums[None])
        if product is not None and factors is not None:
            product *= factors[:, None]

    def _by_strips(self, V: Any, image: Any, product: Any, dtype: np.dtype) -> None:
        narrow = None if V is None else V.astype(dtype, copy=False)
        for run, strip in self.strips(dtype):
            own = None if image is None else image[run]
            if tables.reads(strip):
                tables.sweep(strip, dtype, None, 0, V, own, product)
                continue
            middle: Any = own if narrow is None else times(strip, narrow)
            if own is not None and narrow is not None:
                own[:] = middle
            if product is not None:  # the narrow block is the cheaper to conjugate
                product += adjoint(adjoint(middle) @ strip)

    def gram(self, dtype: np.dtype) -> np.ndarray:
        """TᴴT's lower triangle. Strips are multiplied in that arithmetic, and add up in doubles."""
        columns = self.array.shape[1]

        def job(part: Table, _: slice) -> np.ndarray:
            gram = np.zeros((columns, columns), self.dtype, "F")
            for _, strip in part.strips(dtype, GRAM_ROWS):
                add_gram(gram, strip)
            return gram

        return _sum(self.shared_out(columns / 6, job))

    def sums_of_bits(self) -> np.ndarray:
        """For each column of the array itself, and for its imaginary part."""
        is_plain = self.array.dtype in (np.float32, np.float64)

        def sums(numbers: np.ndarray) -> np.ndarray:
            bits = bits_of(numbers)
            return bits.sum(0, bits.dtype)

        def job(part: Table, _: slice) -> np.ndarray:
            if is_plain:
                return sums(np.asarray(part.array))
            total = np.zeros((2, part.array.shape[1]), np.uint64)
            for _, strip in Table(part.array).strips(self.dtype):
                total += sums(strip.real), sums(strip.imag)
            return total

        return _sum(self.shared_out(1, job))

    def moments(self, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Σd and Σ|d|² over the entries d in each of the caller's columns, perhaps weighted."""
        axis = int(not self.is_adjoint)
        is_plain = self.suits_kernel and not self._span and self.rest is None and weights is None

        def job(part: Table, rows: slice) -> np.ndarray:
            if is_plain:
                centres = np.zeros(part.array.shape[axis]) if part.mean is None else part.mean
                return tables.moments(np.asarray(part.array), centres, axis)
            sums = np.zeros((2, part.array.shape[axis]), self.dtype)
            for run, strip in part.strips(self.dtype):
                lines, place = (strip.T, run) if self.is_adjoint else (strip, slice(None))
                with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for both
                    terms = lines
                    if weights is not None:
                        terms = (
                            lines * (weights if self.is_adjoint else weights[rows][run])[:, None]
                        )
                    sums[:, place] += terms.sum(0), np.einsum("ij,ij->j", terms, lines.conj())
            return sums

        parts = self.shared_out(2, job)
        sums, squares = np.hstack(list(parts)) if self.is_adjoint else _sum(parts)
        return sums.conj() if self.is_adjoint else sums, squares.real


def _sum(parts: Iterator[Any]) -> Any:
    total = next(parts)
    for part in parts:
        if part is not None:
            total += part
    return total

"""The one interface through which the solvers see a matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .. import kernel
from ..linalg.metric import Metric
from ..parallel.layout import Layout
from ..parallel.machine import release_free_memory
from ..parallel.rows import RowMatrix

T = TypeVar("T")
CALL_WORK = 5e4  # of a product that Python makes, for each vector, in multiply-adds
PASS_OVERHEAD = 5.0  # in the kernel


class Operator(ABC):
    """A matrix A whose methods are collective and act on this rank's rows of a block.

    A block of the augmented matrix is [V; U] on each rank.
    """

    def __init__(self, rows: Layout, columns: Layout, dtype: np.dtype) -> None:
        self.rows, self.columns, self.dtype = rows, columns, np.dtype(dtype)
        self.comm = rows.comm
        # The inner products of the left and of the right vectors, in which `adjoint` is one.
        self.row_metric = self.column_metric = Metric(self.comm)
        self.origin = 0.0  # that is taken off the eigenvalues of a pencil
        self.matvecs = self.solves = 0
        self.is_stored, self.entries = False, 0
        self.panel_columns = 8
        self.pass_overhead = PASS_OVERHEAD  # reading the matrix costs as much as so many vectors
        self.single_from = math.inf  # the least tol at which `single_cross` is the better product
        self.passes: int | None = None  # over a dense array
        self.is_hermitian = False  # as far as stored entries tell
        self.factor_holders = 1  # ranks that each hold all of a factorisation; with 0 it is spread
        # Real multiply-adds of one product with one vector; the cost model's unit of work.
        self.product_work = 0.0
        self.division_work = 0.0  # the same, of the solve that a pencil adds to a product
        self.halo_rows = self.neighbours = 0  # the most that any rank receives, and from how many
        self.bytes = 0.0  # over all ranks
        # Of a product with a unit vector, where cancellation lifts it above ε‖A‖.
        self.rounding = 0.0
        self._kept: dict[str, tuple[Hashable, Any]] = {}

    @cached_property
    def row_numbers(self) -> np.ndarray:
        """The caller's numbers for our rows. Placement sets them, where it has moved rows."""
        return self.rows.numbers()

    @cached_property
    def column_numbers(self) -> np.ndarray:
        return self.columns.numbers()

    @property
    def is_weighted(self) -> bool:
        return not (self.row_metric.is_euclidean and self.column_metric.is_euclidean)

    @property
    def worst_rounding(self) -> float:
        """Where the terms of each sum have one sign, and their errors add up."""
        return self.rounding * math.sqrt(self.rows.size + self.columns.size)

    @abstractmethod
    def apply(self, V: np.ndarray) -> np.ndarray:
        """A V"""

    @abstractmethod
    def adjoint(self, U: np.ndarray) -> np.ndarray:
        """Aᴴ U"""

    def paired(self, V: np.ndarray) -> np.ndarray:
        """That whose plain products with left vectors are their inner products with AV."""
        return self.row_metric.weighed(self.apply(V))

    def shifted(self, z: complex, sign: int = 1) -> RowMatrix:
        """sign·A − z, as it is factorised. This and the next two need stored entries."""
        raise NotImplementedError

    def pattern(self) -> sp.csr_array:
        """Of this rank's rows."""
        raise NotImplementedError

    def copied(self, copy: Callable[["Operator"], "Operator | None"]) -> "Operator | None":
        """With each of its stored matrices as `copy` makes it."""
        return copy(self)

    def kept(self, key: str, build: Callable[[], T], version: Hashable = None) -> T:
        """What `build` makes from this matrix, kept until another version of it is asked for."""
        if key in self._kept and self._kept[key][0] != version:
            self.forget(key)
        if key not in self._kept:
            self._kept[key] = version, build()
        return self._kept[key][1]

    def forget(self, key: str) -> None:
        if key in self._kept:
            self._kept.pop(key)[1].close()

    def if_kept(self, key: str) -> Any:
        return self._kept.get(key, (None, None))[1]

    def close(self) -> None:
        """Free the work space. PETSc's part of it needs a collective call."""
        self.release_kept()

    def release_kept(self) -> None:
        for _, kept in self._kept.values():
            kept.close()
        self._kept = {}

    def release_memory(self) -> None:
        release_free_memory(self.columns.local_size * self.dtype.itemsize)

    def sides_are_alike(self) -> bool:
        """Whether a left vector can serve as a right one."""
        return all(self.comm.allgather(np.array_equal(self.row_numbers, self.column_numbers)))

    def cross(self, V: np.ndarray) -> np.ndarray:
        """Aᴴ(A V), always from A itself."""
        return self.adjoint(self.apply(V))

    def single_cross(self, V: np.ndarray) -> np.ndarray:
        """The same in single precision, where the entries have no more digits than that."""
        return self.cross(V)

    def image_and_cross(self, V: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """A V; and Aᴴ times that, if the same pass over A can give it."""
        return self.apply(V), None

    def augmented(self, block: np.ndarray) -> np.ndarray:
        V, U = self.split(block)
        return stack(self.adjoint(U), self.apply(V))

    def split(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return block[: self.columns.local_size], block[self.columns.local_size :]

    def new_right(self, count: int) -> np.ndarray:
        return np.empty((self.columns.local_size, count), self.dtype, order="F")

    def new_left(self, count: int) -> np.ndarray:
        return np.empty((self.rows.local_size, count), self.dtype, order="F")

    def unit_vectors(self, numbers: np.ndarray) -> np.ndarray:
        """Those columns of the identity, as right vectors."""
        return (numbers[:, None] == self.columns.numbers()).T.astype(self.dtype)

    def random_right(self, count: int, *key: int) -> np.ndarray:
        """Random vectors that are the same on any number of ranks."""
        return kernel.random_block(self.column_numbers, count, self.dtype, 0, *key)

    def gaussian_right(self, count: int, *key: int) -> np.ndarray:
        """The same, but with standard normal real and imaginary parts."""
        return kernel.gaussian_block(self.column_numbers, count, self.dtype, 0, *key)

    def random_left(self, count: int, *key: int) -> np.ndarray:
        return kernel.random_block(self.row_numbers, count, self.dtype, 1, *key)

    def panels(self, count: int) -> list[slice]:
        width = self.panel_columns
        return [slice(first, min(first + width, count)) for first in range(0, count, width)]


def stack(V: np.ndarray, U: np.ndarray) -> np.ndarray:
    block = np.empty((len(V) + len(U), V.shape[1]), V.dtype, order="F")
    block[: len(V)], block[len(V) :] = V, U
    return block

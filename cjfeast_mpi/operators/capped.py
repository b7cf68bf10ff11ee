"""An operator whose far greater values are cut down to the size of the others.

Both sides are projected off the far vectors, before and after each product. What rounding leaves
of a far value on one side is thereby removed on the other, so it costs ε² of itself and not ε.
"""

from typing import NamedTuple

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import column_norms, inner, subtract
from ..parallel.collective import Comm, largest
from ..parallel.rows import RowMatrix, magnitude
from .base import Operator
from .deflated import deflation_work
from .stored import StoredOperator


class Side(NamedTuple):
    """The far vectors of one side, with dualᴴ·basis = I."""

    basis: np.ndarray
    dual: np.ndarray

    def take_out(self, comm: Comm, block: np.ndarray) -> np.ndarray:
        """In place, and twice, which leaves ε² of them. Returns the block's coordinates."""
        subtract(block, self.basis, coordinates := inner(comm, self.dual, block))
        subtract(block, self.basis, inner(comm, self.dual, block))
        return coordinates


class CappedOperator(Operator):
    """scale·(the rest of `inner`), plus the far vectors with the values `caps`."""

    def __init__(self, inner: Operator, left: Side, right: Side, is_hermitian: bool) -> None:
        super().__init__(inner.rows, inner.columns, inner.dtype)
        self.inner, self.left, self.right, self.is_hermitian = inner, left, right, is_hermitian
        self.scale, self.caps = 1.0, np.zeros(right.basis.shape[1])
        self.row_numbers, self.column_numbers = inner.row_numbers, inner.column_numbers
        self.row_metric, self.column_metric = inner.row_metric, inner.column_metric
        self.halo_rows, self.neighbours, self.bytes = inner.halo_rows, inner.neighbours, inner.bytes
        self.pass_overhead, self.panel_columns = inner.pass_overhead, inner.panel_columns
        self.product_work = inner.product_work + 4 * deflation_work(inner, len(self.caps))

    def _multiply(self, block: np.ndarray, is_adjoint: bool) -> np.ndarray:
        source, target = (self.left, self.right) if is_adjoint else (self.right, self.left)
        self.matvecs += block.shape[1]
        coordinates = source.take_out(self.comm, block := block.copy(order="F"))
        image = self.inner.adjoint(block) if is_adjoint else self.inner.apply(block)
        target.take_out(self.comm, image)
        image *= self.scale
        subtract(image, target.basis, -self.caps[:, None] * coordinates)
        return image

    def apply(self, V: np.ndarray) -> np.ndarray:
        return self._multiply(V, False)

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._multiply(U, not self.is_hermitian)

    def greatest_entry(self) -> float:
        """Of the image of a random vector."""
        return largest(self.comm, magnitude(self.apply(self.random_right(1, 0))))

    def size_and_noise(self) -> tuple[float, float]:
        """The Frobenius norms of the operator and of its products' errors, from random vectors."""
        found = []
        for multiply, draw in ((self.apply, self.random_right), (self.adjoint, self.random_left)):
            block = draw(2, 0) * 3**0.5
            image = multiply(block)
            errors = multiply(0.7 * block) / 0.7 - image  # scaling changes only how it rounds
            found.append([column_norms(self.comm, x).max() for x in (image, errors)])
        size, noise = np.max(found, axis=0)
        return float(size), float(noise)


def huge_entries(operator: Operator, share: float) -> np.ndarray:
    """If a few rows or columns dwarf most others by that share: a value for each, with its sign.

    They are the huge entries of a product with a random vector, on the side that has fewer.
    """
    comm, sides = operator.comm, []
    for is_adjoint in (False,) if operator.is_hermitian else (False, True):
        vector = operator.random_left(1, 0) if is_adjoint else operator.random_right(1, 0)
        image = (operator.adjoint(vector) if is_adjoint else operator.apply(vector))[:, 0]
        sizes = abs(image)
        is_huge = sizes > share * largest(comm, sizes.max(initial=0.0))
        count, filled = comm.allreduce(np.array([is_huge.sum(), np.count_nonzero(sizes)]))
        if 2 * count < filled:
            signs = np.sign((image * vector[:, 0].conj()).real) if operator.is_hermitian else 1
            sides.append(np.concatenate(comm.allgather((signs * sizes)[is_huge])))
    return min(sides, key=len, default=np.empty(0))


def as_stored(capped: CappedOperator, greatest: float) -> StoredOperator | None:
    """The same to rounding, if the far values are those of a few entries, as penalties are.

    Then their rows and columns can be cleared, and the rest can still be factorised. What that
    leaves out is at most the `greatest` far value times the vectors' other parts on both sides.
    """
    whole, comm, count = capped.inner, capped.comm, len(capped.caps)
    if not isinstance(whole, StoredOperator):
        return None
    places, error = [], greatest * capped.scale
    for side, layout in ((capped.left, whole.rows), (capped.right, whole.columns)):
        weights = (abs(side.basis) ** 2).sum(1)
        places.append(np.concatenate(comm.allgather(layout.numbers()[weights > 0.5])))
        others = comm.allreduce(weights[weights <= 0.5].sum()) ** 0.5
        if len(places[-1]) != count or others**2 > EPSILON:
            return None
        error *= others
    if error > EPSILON * capped.caps[0]:
        return None
    (rows, columns), matrix = places, whole.matrix
    i, j = matrix.entry_rows(), matrix.local.indices
    kept = ~(np.isin(i, rows) | np.isin(j, columns))
    own = slice(None if comm.rank == 0 else 0)
    entries = (
        np.append(i[kept], rows[own]),
        np.append(j[kept], columns[own]),
        np.append(matrix.local.data[kept] * capped.scale, capped.caps[own]),
    )
    stored = StoredOperator(
        RowMatrix.assemble(whole.rows, whole.columns, *entries), whole.is_hermitian
    )
    stored.row_numbers, stored.column_numbers = whole.row_numbers, whole.column_numbers
    return stored

"""The entries of a square matrix that is known by its products, where they are worth finding.

If no entry lies more than w from the diagonal, columns that are 2w + 1 apart share no row, and one
product gives them all (Curtis, Powell and Reid, J. Inst. Math. Appl. 13(1), 1974).
"""

import numpy as np

from .. import sparse
from ..constants import BLOCK, EPSILON
from ..operators.base import Operator
from ..parallel.collective import largest
from ..parallel.layout import Route
from ..parallel.rows import RowMatrix, absolute

SMALL = 2000  # columns of a matrix whose entries are worth a product for each, however many
_MOST_IN_A_ROW = 100  # entries of a larger one, on average
_STRIP = 4 * BLOCK
_MARGIN = 1.25  # on the width of the band that a few columns show


def assembled(operator: Operator, most_products: int, noise: float) -> RowMatrix | None:
    """None if that would take more products, or much memory. Collective.

    `noise` is the relative error of a product.
    """
    size, rows = operator.columns.size, operator.columns.numbers()
    sample = np.unique(np.linspace(0, size - 1, 2 * BLOCK).astype(int))
    i, j = np.nonzero(operator.apply(operator.unit_vectors(sample)))
    reach = int(_MARGIN * largest(operator.comm, int(abs(rows[i] - sample[j]).max(initial=0))))
    if (period := 2 * reach + 1) <= min(most_products, size // 2):
        matrix = _by_combs(operator, period)
        if matrix is None or _agrees(matrix, operator, noise):
            return matrix
    return _by_combs(operator, size) if size <= most_products else None


def _by_combs(operator: Operator, period: int) -> RowMatrix | None:
    """Each entry of a product is put in the column of its comb that is nearest the diagonal."""
    layout, rows, parts, entries = operator.columns, operator.columns.numbers(), [], 0
    most = max(SMALL**2, _MOST_IN_A_ROW * layout.size)
    for first in range(0, period, _STRIP):
        teeth = np.arange(first, min(first + _STRIP, period))
        images = operator.apply((teeth[:, None] == rows % period).T.astype(operator.dtype)).T
        places = np.flatnonzero(images != 0)
        comb, i = np.divmod(places, max(len(rows), 1))
        leftmost = rows[i] - period // 2
        j = (leftmost + (teeth[comb] - leftmost) % period) % layout.size
        parts.append((images.ravel()[places], i, j))
        entries += layout.comm.allreduce(len(places))
        if entries * period > most * (first + len(teeth)):
            return None
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return RowMatrix(sparse.csr((values, (i, j)), (len(rows), layout.size)), layout, layout)


def _agrees(matrix: RowMatrix, operator: Operator, noise: float) -> bool:
    """On a random vector, in units in which no column hides another."""
    (local, ghosts), own = matrix.compressed(), matrix.rows.local_size
    diagonal = abs(local.diagonal())[:own, None]
    units = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    both = np.hstack([units * operator.random_right(1, 0), units])
    image = operator.apply(np.asfortranarray(both[:, :1]))[:, 0]
    if matrix.comm.size > 1:
        both = np.vstack([both, Route(matrix.columns, ghosts).fetch(both)])
    allowed = 50 * max(EPSILON, noise) * (absolute(local) @ both[:, 1].real)
    return all(matrix.comm.allgather(bool((abs(image - local @ both[:, 0]) <= allowed).all())))

"""Dropping empty rows and columns, which stand for nothing but zeros."""

import numpy as np

from .. import sparse
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from .arranged import Arranged

_WORTH_DROPPING = 0.9  # of the rows hold entries; putting the others back takes a copy of U


def trimmed(matrix: RowMatrix, zeros: float) -> tuple[Arranged, bool]:
    """The matrix or its adjoint, whichever is tall, and whether it is the adjoint.

    With z empty rows and z empty columns kept, it has z zero values if the whole has as many.
    """
    arranged, flipped = Arranged.as_it_is(matrix), False
    short = min(matrix.shape)
    # Columns cost a transposition to drop, so only where that halves the short side.
    if 2 * zeros < short and 2 * (_most_rank(matrix, short / 2) + zeros) < short:
        spare = max(int(zeros), 1)
        arranged = _with_spare_rows(_with_spare_rows(arranged, spare).adjoint(), spare)
        flipped = True
    if arranged.matrix.rows.size < arranged.matrix.columns.size:
        arranged, flipped = arranged.adjoint(), not flipped
    filled = matrix.comm.allreduce(np.count_nonzero(np.diff(arranged.matrix.local.indptr)))
    # Fewer rows than columns would leave no room for the left vectors of the zeros.
    if arranged.matrix.columns.size <= filled < _WORTH_DROPPING * arranged.matrix.rows.size:
        arranged = _with_spare_rows(arranged, 0)
    return arranged, flipped


def _most_rank(matrix: RowMatrix, enough: float) -> int:
    """A bound, from the rows and the columns that hold entries; or `enough` if it is more."""
    local, is_used = matrix.local, np.zeros(matrix.columns.size, bool)  # untouched pages are free
    for columns in np.split(local.indices, int(enough) * 2 ** np.arange(1, 6)):
        if np.count_nonzero(is_used) < enough:  # the first entries may settle it
            is_used[columns] = True
    counts = np.array([np.count_nonzero(np.diff(local.indptr)), np.count_nonzero(is_used)])
    return int(matrix.comm.allreduce(counts).min())


def _with_spare_rows(arranged: Arranged, spare: int) -> Arranged:
    """Without the empty rows after the first `spare`."""
    matrix, local = arranged.matrix, arranged.matrix.local
    is_kept = local.indptr[1:] != local.indptr[:-1]
    earlier = sum(matrix.comm.allgather(len(is_kept) - is_kept.sum())[: matrix.comm.rank])
    if (mine := spare - earlier) > 0:
        is_kept[np.flatnonzero(~is_kept[: mine + local.nnz])[:mine]] = True
    kept = np.flatnonzero(is_kept)
    starts = np.append(local.indptr[kept], local.indptr[-1])
    local = sparse.csr((local.data, local.indices, starts), (len(kept), local.shape[1]))
    smaller = RowMatrix(local, Layout.of(matrix.comm, len(kept)), matrix.columns)
    return Arranged(smaller, arranged.row_numbers[kept], arranged.column_numbers)

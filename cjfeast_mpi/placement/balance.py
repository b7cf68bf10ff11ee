"""Spreading a sparse matrix so that ranks have equal work and small halos."""

import numpy as np
import scipy.sparse as sp

from ..parallel.layout import Exchange, Layout, Route
from ..parallel.rows import RowMatrix
from ..petsc.partition import partitioner, parts_of
from .arranged import Arranged

# Partition when the ghosts are this large a share of the columns, and ranks have enough to gain.
_SCATTERED_SHARE, _FEWEST_COLUMNS_PER_RANK = 0.25, 10_000
_UNEVEN = 1.1  # the most entries on a rank, over the mean


def spread(arranged: Arranged, partition: bool | None) -> Arranged:
    """Split by nonzeros; partition too if asked, or if None and the pattern is scattered."""
    comm, columns = arranged.matrix.comm, arranged.matrix.columns.size
    split = _split_by_work(arranged)
    ghosts = comm.allreduce(len(split.matrix.ghosts()))
    if partition is None:
        large = columns >= _FEWEST_COLUMNS_PER_RANK * comm.size
        partition = large and ghosts > _SCATTERED_SHARE * columns
    if partition and ghosts and partitioner() and np.diff(split.matrix.columns.bounds).all():
        parted = _split_by_work(_partition_columns(split))
        if (fewer := comm.allreduce(len(parted.matrix.ghosts()))) < ghosts:
            split, ghosts = parted, fewer
    entries = comm.allgather(split.matrix.local.nnz)
    is_uneven = max(entries) > _UNEVEN * sum(entries) / comm.size
    return _split_apart(split) if is_uneven and ghosts > _SCATTERED_SHARE * columns else split


def _split_apart(arranged: Arranged) -> Arranged:
    """Equal entries and equal columns, where the halos are large whoever holds a row."""
    matrix, comm = arranged.matrix, arranged.matrix.comm
    work = np.diff(matrix.local.indptr) + 1.0
    sums = np.cumsum([0, *comm.allgather(work.sum())])
    middles = sums[comm.rank] + np.cumsum(work) - work / 2
    local, by_row = matrix.send_rows((middles * comm.size / sums[-1]).astype(np.int64))
    columns = Layout.even(comm, matrix.columns.size)
    by_column = Exchange(comm, columns.owners(matrix.columns.numbers()))
    moved = RowMatrix(local, Layout.of(comm, local.shape[0]), columns)
    return Arranged(
        moved, by_row.send(arranged.row_numbers), by_column.send(arranged.column_numbers)
    )


def rows_like_columns(arranged: Arranged, home: Layout) -> Arranged:
    """Put each row of a square matrix where the column of its number is."""
    matrix, columns = arranged.matrix, arranged.matrix.columns
    by_number = Route(home, arranged.column_numbers).deliver(columns.numbers()[:, None])
    places = Route(home, arranged.row_numbers).fetch(by_number)[:, 0]
    local, by_row = matrix.send_rows(columns.owners(places))
    moved = RowMatrix(local[np.argsort(by_row.send(places))], columns, columns)
    return Arranged(moved, arranged.column_numbers, arranged.column_numbers)


def _anchors(arranged: Arranged) -> np.ndarray:
    """One column of each row. Taken in turn, so that a dense column does not draw every row."""
    local, numbers = arranged.matrix.local, arranged.row_numbers
    lengths = np.diff(local.indptr)
    anchors = numbers % max(local.shape[1], 1)
    filled = np.flatnonzero(lengths)
    anchors[filled] = local.indices[local.indptr[filled] + numbers[filled] % lengths[filled]]
    return anchors


def _split_by_work(arranged: Arranged) -> Arranged:
    """Cut the columns into runs of equal work, and send each row to the run of its anchor."""
    matrix, anchors = arranged.matrix, _anchors(arranged)
    comm, old = matrix.comm, matrix.columns
    to_anchor = Exchange(comm, old.owners(anchors))
    places, lengths = to_anchor.send(anchors) - old.start, np.diff(matrix.local.indptr) + 1.0
    work = np.bincount(places, to_anchor.send(lengths), old.local_size)
    # A column costs dense work of its own, whatever its entries.
    work = work + max(comm.allreduce(work.sum()) / max(old.size, 1) / 2, 1.0)
    sums = np.cumsum([0, *comm.allgather(work.sum())])
    middles = sums[comm.rank] + np.cumsum(work) - work / 2
    cuts = np.searchsorted(middles, np.linspace(0, sums[-1], comm.size + 1))
    columns = Layout(comm, comm.allreduce(cuts))

    local, by_row = matrix.send_rows(columns.owners(anchors))
    column_numbers = Exchange(comm, columns.owners(old.numbers())).send(arranged.column_numbers)
    moved = RowMatrix(local, Layout.of(comm, local.shape[0]), columns)
    return Arranged(moved, by_row.send(arranged.row_numbers), column_numbers)


def _partition_columns(arranged: Arranged) -> Arranged:
    """Renumber the columns so that each part of their graph is one run."""
    matrix, comm, old = arranged.matrix, arranged.matrix.comm, arranged.matrix.columns
    # Linking a row's entries to its anchor alone keeps the graph as sparse as A.
    i, j = np.repeat(_anchors(arranged), np.diff(matrix.local.indptr)), matrix.local.indices
    i, j = np.concatenate([i[i != j], j[i != j]]), np.concatenate([j[i != j], i[i != j]])
    graph = RowMatrix.assemble(old, old, i, j, np.ones(len(i)))
    by_column = Exchange(comm, parts_of(graph))

    column_numbers = by_column.send(arranged.column_numbers)
    columns = Layout.of(comm, len(column_numbers))
    renumbered = by_column.reply(columns.numbers())
    local, ghosts = matrix.compressed()
    renumbered = np.concatenate([renumbered, Route(old, ghosts).fetch(renumbered[:, None])[:, 0]])
    local = sp.csr_matrix((local.data, renumbered[local.indices], local.indptr), matrix.local.shape)
    return Arranged(RowMatrix(local, matrix.rows, columns), arranged.row_numbers, column_numbers)

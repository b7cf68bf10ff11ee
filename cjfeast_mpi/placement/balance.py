"""Spreading a sparse matrix so that ranks have equal work and small halos."""

import math

import numpy as np

from .. import sparse
from ..parallel.layout import Exchange, Layout, Route
from ..parallel.rows import RowMatrix
from ..petsc.partition import partitioner, parts_of
from .arranged import Arranged

_SCATTERED_SHARE = 0.2  # of the entries: with so many in other ranks' columns, no row has a home
_NO_GAIN = 0.02  # of the entries, brought home by moving the rows
_UNEVEN = 1.1  # the most entries, or columns, on a rank over the mean
_SAMPLED_ENTRIES = 2000
_ROW_WEIGHT = 0.1  # of an entry, so that empty rows are shared out too
# Whole short vectors leave the dense work to one rank; a halo takes a message to every rank.
_WHOLE_COLUMNS_PER_RANK, _MOST_WHOLE_COLUMNS, _ENTRIES_PER_WHOLE_COLUMN = 1500, 50_000, 50


def spread(arranged: Arranged, home: Layout | None, partition: bool, is_few: bool) -> Arranged:
    """Equal entries on each rank, and each row near its columns. Nothing moves without a gain.

    With the caller's layout as a `home`, each row stays with the column of its number.
    """
    matrix, is_aligned = arranged.matrix, home is not None
    away, away_at_best = _shares_away(arranged, is_aligned)
    if partition and partitioner() and away:
        return _partitioned(arranged, home)
    entries, columns = matrix.comm.allgather(matrix.local.nnz), np.diff(matrix.columns.bounds)
    is_even = all(max(x) <= _UNEVEN * sum(x) / len(x) for x in (entries, columns))
    if away_at_best > _SCATTERED_SHARE and (is_few or not is_aligned):
        split = arranged if is_even else _split_apart(arranged)
        return _with_whole_columns(split) if is_few and _is_short(matrix, sum(entries)) else split
    is_home = not is_aligned or np.array_equal(matrix.rows.bounds, matrix.columns.bounds)
    if is_even and is_home and away <= away_at_best + _NO_GAIN:
        return arranged
    return _split_by_work(arranged, is_aligned)


def _shares_away(arranged: Arranged, is_aligned: bool) -> np.ndarray:
    """Of the entries, in other ranks' columns: now, and once the rows are with their anchors."""
    matrix, local = arranged.matrix, arranged.matrix.local
    sample = np.arange(0, local.nnz, local.nnz // _SAMPLED_ENTRIES | 1, local.indptr.dtype)
    rows = np.searchsorted(local.indptr, sample, side="right") - 1
    owners, homes = (
        matrix.columns.owners(x)
        for x in (local.indices[sample], _anchors(arranged, is_aligned, rows))
    )
    counts = [(owners != matrix.comm.rank).sum(), (owners != homes).sum(), len(sample)]
    *away, entries = matrix.comm.allreduce(np.array(counts) * local.nnz / max(len(sample), 1))
    return np.array(away) / max(entries, 1)


def _is_short(matrix: RowMatrix, entries: int) -> bool:
    ranks = matrix.comm.size
    most = min(_WHOLE_COLUMNS_PER_RANK * ranks / math.log2(ranks), _MOST_WHOLE_COLUMNS)
    return matrix.columns.size <= min(most, entries / ranks / _ENTRIES_PER_WHOLE_COLUMN)


def _with_whole_columns(arranged: Arranged) -> Arranged:
    matrix, comm = arranged.matrix, arranged.matrix.comm
    numbers = Exchange(comm, np.zeros(matrix.columns.local_size, int)).send(arranged.column_numbers)
    whole = RowMatrix(matrix.local, matrix.rows, Layout.on_root(comm, matrix.columns.size))
    return Arranged(whole, arranged.row_numbers, numbers)


def _partitioned(arranged: Arranged, home: Layout | None) -> Arranged:
    """The partitioner's order is kept if it shrinks the halos."""
    comm, split = arranged.matrix.comm, _split_by_work(arranged, home is not None)
    if not np.diff(split.matrix.columns.bounds).all():
        return split
    parted = _split_by_work(_partition_columns(split), False)
    parted = parted if home is None else _rows_like_columns(parted, home)
    return min(split, parted, key=lambda one: comm.allreduce(len(one.matrix.ghosts())))


def _split_apart(arranged: Arranged) -> Arranged:
    """Equal entries and equal columns, where the halos are large whoever holds a row."""
    matrix, comm = arranged.matrix, arranged.matrix.comm
    work = np.diff(matrix.local.indptr) + _ROW_WEIGHT
    sums = np.cumsum([0, *comm.allgather(work.sum())])
    middles = sums[comm.rank] + np.cumsum(work) - work / 2
    local, by_row = matrix.send_rows((middles * comm.size / sums[-1]).astype(np.int64))
    columns = Layout.even(comm, matrix.columns.size)
    by_column = Exchange(comm, columns.owners(matrix.columns.numbers()))
    moved = RowMatrix(local, Layout.of(comm, local.shape[0]), columns)
    return Arranged(
        moved, by_row.send(arranged.row_numbers), by_column.send(arranged.column_numbers)
    )


def _rows_like_columns(arranged: Arranged, home: Layout) -> Arranged:
    """Put each row of a square matrix where the column of its number is."""
    matrix, columns = arranged.matrix, arranged.matrix.columns
    by_number = Route(home, arranged.column_numbers).deliver(columns.numbers()[:, None])
    places = Route(home, arranged.row_numbers).fetch(by_number)[:, 0]
    local, by_row = matrix.send_rows(columns.owners(places))
    moved = RowMatrix(local[np.argsort(by_row.send(places))], columns, columns)
    return Arranged(moved, arranged.column_numbers, arranged.column_numbers)


def _anchors(arranged: Arranged, is_aligned: bool, rows: np.ndarray) -> np.ndarray:
    """One column of each of these rows: its own, or else one of its entries'.

    Those are taken in turn, so that a dense column does not draw every row.
    """
    local, numbers = arranged.matrix.local, arranged.row_numbers[rows]
    if is_aligned:
        return arranged.matrix.rows.start + rows
    starts = local.indptr[rows]
    lengths, anchors = local.indptr[rows + 1] - starts, numbers % max(local.shape[1], 1)
    filled = np.flatnonzero(lengths)
    anchors[filled] = local.indices[starts[filled] + numbers[filled] % lengths[filled]]
    return anchors


def _split_by_work(arranged: Arranged, is_aligned: bool) -> Arranged:
    """Cut the columns into runs of equal work, and send each row to the run of its anchor."""
    matrix = arranged.matrix
    anchors = _anchors(arranged, is_aligned, np.arange(matrix.rows.local_size))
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
    anchors = _anchors(arranged, False, np.arange(matrix.rows.local_size))
    i, j = np.repeat(anchors, np.diff(matrix.local.indptr)), matrix.local.indices
    i, j = np.concatenate([i[i != j], j[i != j]]), np.concatenate([j[i != j], i[i != j]])
    graph = RowMatrix.assemble(old, old, i, j, np.ones(len(i)))
    by_column = Exchange(comm, parts_of(graph))

    column_numbers = by_column.send(arranged.column_numbers)
    columns = Layout.of(comm, len(column_numbers))
    renumbered = by_column.reply(columns.numbers())
    local, ghosts = matrix.compressed()
    renumbered = np.concatenate([renumbered, Route(old, ghosts).fetch(renumbered[:, None])[:, 0]])
    local = sparse.csr((local.data, renumbered[local.indices], local.indptr), matrix.local.shape)
    return Arranged(RowMatrix(local, matrix.rows, columns), arranged.row_numbers, column_numbers)

"""Lists of entries: `i j value`, the edges of a graph as SNAP has them, and libsvm."""

import re
from itertools import islice
from typing import IO

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..labels import Labels
from . import text
from .entries import Entries
from .hints import Hints
from .limits import require_fit
from .table_layout import TableLayout

LIBSVM = re.compile(rb"^[^\s:#%]*[ \t]+(qid:\d+[ \t]+)?\d+:[-+.\deE]+(\s+\d+:|[ \t]*(#|$))", re.M)
_NAMES_OF_PLACES = [
    (re.compile(rows, re.IGNORECASE), re.compile(columns, re.IGNORECASE))
    for rows, columns in (
        ("i", "j"),
        ("rows?", "col(umn)?s?"),
        (r"source|src|from(node)?(_?id)?|node_?1", r"target|dst|to(node)?(_?id)?|node_?2"),
    )
]
_SNAP_SIZE = re.compile(r"Nodes:\s*(\d{1,18})\s+Edges:", re.IGNORECASE)
_MOST_COLUMNS = 5  # of numbers; among more, an i and a j are a table's columns like any others
_LARGEST_INDEX = 2.0**53


def _are_indices(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= 0) & (numbers < _LARGEST_INDEX) & (numbers == np.floor(numbers))


def _has_named_places(layout: TableLayout) -> bool:
    return layout.text_columns == [0, 1] and layout.value_columns[0] == 2


def _places_by_header(layout: TableLayout) -> list[int] | None:
    """Among the columns of values, those that the header calls the row and the column."""
    names = [layout.header[j] for j in layout.value_columns] if layout.header else []
    for patterns in _NAMES_OF_PLACES if len(names) <= _MOST_COLUMNS else ():
        found = [[j for j, name in enumerate(names) if x.fullmatch(name)] for x in patterns]
        if all(found):
            return [matches[0] for matches in found]
    return None


def is_one(layout: TableLayout, table: sp.csr_matrix, hints: Hints) -> bool:
    """Raises where it could be either."""
    if hints.format or hints.index_base is not None:
        return hints.format != "table"
    if _places_by_header(layout) or any(map(_SNAP_SIZE.search, layout.comments)):
        return True
    if _has_named_places(layout):
        could_be = table.shape[1] == 1
    else:
        could_be = layout.value_columns in ([0, 1], [0, 1, 2])
        could_be = could_be and bool(_are_indices(table[:, :2].data).all())
    if could_be:
        raise InputError(
            f"its {layout.width} columns may be a table, or a list of entries that each start "
            "with a row and a column: say --format table or "
            "--format entries (format=)"
        )
    return False


def _index_base(places: np.ndarray, stated_size: int | None, hints: Hints) -> int:
    has_zero = places.min() == 0
    if hints.index_base == 1 and has_zero:
        raise InputError("an index is 0, so they cannot count from 1: say --index-base 0")
    if hints.index_base is not None:
        return hints.index_base
    if not (has_zero or places.max() == stated_size):
        raise InputError(
            "no index is 0, so they may count from 0 or from 1: say --index-base 0 or "
            "--index-base 1 (index_base=)"
        )
    return int(not has_zero)


def from_table(
    layout: TableLayout, table: np.ndarray, words: list[list[str]], hints: Hints, memory: float
) -> Entries:
    if _has_named_places(layout):
        (rows, i), (columns, j) = (
            np.unique(np.array(x, object), return_inverse=True) for x in words
        )
        notes = [f"read {len(i):,} entries, by the names of their rows and columns"]
        labels = Labels(rows.tolist(), columns.tolist())
        return Entries((len(rows), len(columns)), i, j, table[:, 0].copy(), labels, notes)
    if places_first := _places_by_header(layout):
        table = table[:, places_first + sorted(set(range(table.shape[1])) - set(places_first))]
    elif layout.value_columns[:2] != [0, 1]:
        raise InputError("a list of entries starts each line with a row and a column: add them")
    if not (is_whole := _are_indices(table[:, :2]).all(1)).all():
        raise InputError(
            f"entry {is_whole.argmin() + 1:,} has a row or a column that is negative or not whole: "
            "correct it, or say --format table"
        )
    comments = "\n".join(layout.comments)
    snap, places = _SNAP_SIZE.search(comments), table[:, :2].astype(np.int64)
    base = _index_base(places, int(snap[1]) if snap else None, hints)
    (i, j), is_graph = (places - base).T, bool(snap) or table.shape[1] == 2
    m, n = (int(places.max()) + 1 - base,) * 2 if is_graph else (int(i.max()) + 1, int(j.max()) + 1)
    require_fit((m, n), len(i), memory, one_reader=True)
    found = Entries((m, n), i, j, table[:, 2].copy() if table.shape[1] > 2 else np.ones(len(i)))
    notes = [f"read {len(i):,} entries of a {m:,} x {n:,} matrix, with indices from {base}"]
    if snap and "undirected" in comments.lower():
        pattern = sp.csr_matrix((np.ones(len(i)), (i, j)), (m, n))
        if not sp.triu(pattern.multiply(pattern.T), 1).nnz:
            found = found.mirrored("symmetric")
            notes.append("added the other direction of each edge, as the graph is undirected")
    found.notes = notes + ["took the first other column for the values"] * (table.shape[1] > 3)
    return found


def _libsvm_row(number: int, line: str) -> tuple[str, np.ndarray]:
    words = line.split()
    label = "" if ":" in words[0] else words.pop(0)
    pairs = [word.split(":") for word in words if not word.startswith("qid:")]
    try:
        numbers = np.array(pairs, float).reshape(len(pairs), 2)
        if (
            np.isfinite(numbers).all()
            and _are_indices(numbers[:, 0]).all()
            and "_" not in line[len(label) :]
        ):
            return label, numbers
    except ValueError:
        pass
    raise InputError(
        f"line {number}: expected a label and then pairs such as 7:0.5, found {line.strip()[:60]!r}"
    )


def read_libsvm(file: IO[bytes], hints: Hints, memory: float) -> Entries:
    """Its indices count from 1, unless one is 0. The targets become the row labels."""
    lines = ((n, line.partition("#")[0]) for n, line in enumerate(text.lines_of(file), 1))
    rows = (_libsvm_row(n, line) for n, line in lines if line.strip() and line[:3] != "```")
    labels: list[str] = []
    lengths: list[int] = []
    blocks, count = [np.empty((0, 2))], 0
    while part := list(islice(rows, 1000)):
        labels += (label for label, _ in part)
        lengths += (len(pairs) for _, pairs in part)
        blocks.append(np.concatenate([pairs for _, pairs in part]))
        require_fit((len(labels), 0), count := count + len(blocks[-1]), memory, one_reader=True)
    pairs = np.concatenate(blocks)
    if not len(pairs):
        raise InputError("it has no pair such as 7:0.5: check that it is a libsvm file")
    places = pairs[:, 0].astype(np.int64)
    base = _index_base(places, int(places.max()), hints)
    shape = len(labels), int(places.max()) + 1 - base
    require_fit(shape, count, memory, one_reader=True)
    notes = [f"read {shape[0]:,} x {shape[1]:,} in libsvm's format, with indices from {base}"]
    i = np.repeat(np.arange(shape[0]), lengths)
    return Entries(shape, i, places - base, pairs[:, 1].copy(), Labels(labels), notes)

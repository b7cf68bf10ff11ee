"""Lists of entries: `i j value`, the edges of a graph as SNAP has them, and libsvm."""

import re
import unicodedata
from itertools import islice
from typing import IO

import numpy as np
import scipy.sparse as sp

from .. import sparse
from ..errors import InputError
from ..labels import Labels
from ..spelling import either, option
from . import text
from .column_names import is_id, is_time, is_value, may_be_weight, row_and_column
from .entries import Entries
from .hints import Hints
from .limits import require_fit
from .table_layout import TableLayout

LIBSVM = re.compile(rb"^[^\s:#%]*[ \t]+(qid:\d+[ \t]+)?\d+:[-+.\deE]+(\s+\d+:|[ \t]*(#|$))", re.M)
_UNIX_SECONDS = 6e8, 4e9  # the years 1989 to 2096
_SNAP_SIZE = re.compile(r"Nodes:\s*(\d{1,18})\s+Edges:", re.IGNORECASE)
_MOST_COLUMNS = 5  # of numbers; among more, an i and a j are a table's columns like any others
_LARGEST_INDEX = 2.0**53


def _are_indices(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= 0) & (numbers < _LARGEST_INDEX) & (numbers == np.floor(numbers))


def _has_named_places(layout: TableLayout) -> bool:
    return layout.is_graph or layout.text_columns[:2] == [0, 1]


def _places_by_header(layout: TableLayout) -> list[int] | None:
    """Among the columns of values, those that the header calls the row and the column."""
    names = [layout.header[j] for j in layout.value_columns] if layout.header else []
    return row_and_column(names) if len(names) <= _MOST_COLUMNS else None


def _is_never_an_id(name: str) -> bool:
    return is_value(name) or is_time(name)


def _may_be_ratings(layout: TableLayout, table: sp.csr_array, words: list[list[str]]) -> bool:
    """Two ids and a value. The header tells; or, as in MovieLens, a fourth column of times."""
    if not 3 <= layout.width <= _MOST_COLUMNS:
        return False
    names = layout.header or []
    if any(map(_is_never_an_id, names[:2])):  # the ids may follow
        return len(list(filter(is_id, names))) == 2
    if layout.value_columns[-1] < 2:
        return False
    firsts = words[0] if 0 in layout.text_columns else table[:, [0]].toarray()[:, 0].tolist()
    if len(set(firsts)) == len(firsts):  # then they name the rows of a table
        return False
    if layout.header:
        return all(map(is_id, layout.header[:2]))
    times = table[:, [-1]].toarray()
    are_times = _are_indices(times) & (times > _UNIX_SECONDS[0]) & (times < _UNIX_SECONDS[1])
    return layout.width == 4 and bool(are_times.all())


def is_one(layout: TableLayout, table: sp.csr_array, words: list[list[str]], hints: Hints) -> bool:
    """Raises where it could be either."""
    if hints.takes_a_vector and len(layout.value_columns) == 1 and not _has_named_places(layout):
        return False
    if hints.format or hints.index_base is not None or hints.undirected is not None:
        return hints.format != "table"
    if layout.is_graph or _places_by_header(layout) or any(map(_SNAP_SIZE.search, layout.comments)):
        return True
    if _has_named_places(layout):
        could_be = layout.value_columns == [2] and len(layout.text_columns) == 2
    else:
        could_be = layout.value_columns in ([0, 1], [0, 1, 2])
        could_be = could_be and bool(_are_indices(table[:, :2].data).all())
    if _may_be_ratings(layout, table, words):
        third = f", or {option('format', 'entries')} if the ids are indices" * could_be
        raise InputError(
            f"its {layout.width} columns may be a table, or ratings that each start with two ids, "
            f"such as a user's and an item's: say {either('format', 'table', 'ratings')}{third}"
        )
    if could_be:
        raise InputError(
            f"its {layout.width} columns may be a table, or a list of entries that each start "
            f"with a row and a column: say {either('format', 'table', 'entries')}"
        )
    return False


def _index_base(places: np.ndarray, stated_size: int | None, hints: Hints) -> int:
    has_zero = places.min() == 0
    if hints.index_base == 1 and has_zero:
        raise InputError(
            f"an index is 0, so they cannot count from 1: say {option('index_base', 0)}"
        )
    if hints.index_base is not None:
        return hints.index_base
    if not (has_zero or places.max() == stated_size):
        raise InputError(
            f"no index is 0, so they may count from 0 or from 1: say {either('index_base', 0, 1)}"
        )
    return int(not has_zero)


def _numbered(ids: list[str]) -> tuple[list[str], np.ndarray]:
    """The different ones in order, which for whole numbers is by size; and each one's place."""
    different = set(ids)
    are_numbers = all(map(str.isdecimal, different))
    names = sorted(different, key=lambda name: (are_numbers * len(name), name))
    places = {name: place for place, name in enumerate(names)}
    return names, np.fromiter(map(places.get, ids), np.int64, len(ids))


def _on_look_alikes(names: list[str]) -> list[str]:
    """Names that may be slips of one, as a note."""
    first: dict[str, str] = {}
    for name in names:
        other = first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return [f"took {other!r} and {name!r} for different names"]
    return []


def _by_names(
    layout: TableLayout, table: np.ndarray, words: list[list[str]], hints: Hints
) -> Entries:
    if hints.index_base is not None and hints.format == "ratings":
        raise InputError(f"ids are not indices: leave out {option('index_base')}")
    for name in layout.header[:2] if layout.header and hints.format == "ratings" else ():
        if _is_never_an_id(name):
            raise InputError(f"ratings start with two ids, not with {name!r}: put the ids first")
    for ids in (ids for ids in words if "" in ids):
        raise InputError(f"entry {ids.index('') + 1:,} lacks one of its two ids: fill it in")
    if hints.undirected or layout.is_graph:  # both ends are of one set of nodes
        rows, both = _numbered(words[0] + words[1])
        columns, (i, j) = rows, both.reshape(2, -1)
    else:
        (rows, i), (columns, j) = map(_numbered, words)
    names = [layout.header[k] if layout.header else f"column {k + 1}" for k in layout.value_columns]
    notes = [f"read {len(i):,} entries, by the names of their rows and columns"]
    notes += _on_look_alikes(rows) + _on_look_alikes(columns) * (columns is not rows)
    if layout.is_graph and not any(map(may_be_weight, names)):
        values = np.ones(len(i))
    else:
        ranks = [(not is_value(name), not may_be_weight(name)) for name in names]
        chosen = ranks.index(min(ranks)) if hints.format == "ratings" or layout.is_graph else 0
        notes += [f"took {names[chosen]} for the values"] * (len(names) > 1)
        values = table[:, chosen].copy()
    found = Entries((len(rows), len(columns)), i, j, values, Labels(rows, columns), notes)
    return _both_ways(found) if hints.undirected else found


def _both_ways(found: Entries) -> Entries:
    """An edge that is listed in both directions counts once, and must have one weight."""
    given = sparse.csr((found.values, (found.i, found.j)), found.shape)
    is_given = sparse.csr(given != 0)
    twice = given.multiply(is_given.T)
    for i, j in zip(*(twice != twice.T).nonzero(), strict=True):
        names = found.labels.rows or range(given.shape[0])
        raise InputError(
            f"the edge between {names[i]} and {names[j]}{' (counted from 0)' * (not found.labels)} "
            f"has one weight in each direction: correct it, or say {option('undirected', False)}"
        )
    both = Entries.of(given + (given - twice).T)
    both.labels = found.labels
    both.notes = [
        *found.notes,
        "added the other direction of each edge, as the graph is undirected",
    ]
    return both


def from_table(
    layout: TableLayout, table: np.ndarray, words: list[list[str]], hints: Hints, memory: float
) -> Entries:
    if _has_named_places(layout):
        return _by_names(layout, table, words, hints)
    if places_first := _places_by_header(layout):
        table = table[:, places_first + sorted(set(range(table.shape[1])) - set(places_first))]
    elif layout.value_columns[:2] != [0, 1]:
        raise InputError(
            "a list of entries starts each line with a row and a column: add them, or say "
            f"{option('format', 'ratings')} if they are ids"
        )
    if not (is_whole := _are_indices(table[:, :2]).all(1)).all():
        raise InputError(
            f"entry {is_whole.argmin() + 1:,} has a row or a column that is negative or not whole: "
            f"correct it, or say {either('format', 'table', 'ratings')}"
        )
    comments = "\n".join(layout.comments)
    snap, places = _SNAP_SIZE.search(comments), table[:, :2].astype(np.int64)
    base = _index_base(places, int(snap[1]) if snap else None, hints)
    (i, j), is_graph = (places - base).T, bool(snap or hints.undirected) or table.shape[1] == 2
    m, n = (int(places.max()) + 1 - base,) * 2 if is_graph else (int(i.max()) + 1, int(j.max()) + 1)
    require_fit((m, n), len(i), memory, one_reader=True)
    found = Entries((m, n), i, j, table[:, 2].copy() if table.shape[1] > 2 else np.ones(len(i)))
    found.notes = [f"read {len(i):,} entries of a {m:,} x {n:,} matrix, with indices from {base}"]
    found.notes += ["took the first other column for the values"] * (table.shape[1] > 3)
    is_undirected = hints.undirected
    if is_undirected is None and snap and "undirected" in comments.lower():
        pattern = sparse.csr((np.ones(len(i)), (i, j)), (m, n))
        is_undirected = not sp.triu(pattern.multiply(pattern.T), 1).nnz
    return _both_ways(found) if is_undirected else found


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

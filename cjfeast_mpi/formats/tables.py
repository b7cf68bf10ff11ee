"""Tables of numbers: CSV, TSV and the like. The csv module splits them, and NumPy converts."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import IO

import numpy as np
import scipy.sparse as sp

from .. import sparse
from ..errors import InputError
from ..labels import Labels
from ..spelling import either, option
from . import entry_lists, text
from .entries import Entries
from .hints import Hints
from .limits import require_fit
from .table_layout import Row, TableLayout, layout_of, rows_of

_SAMPLED_LINES, _SAMPLED_BYTES = 200, 400_000
_CELLS_AT_ONCE = 200_000
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale?|totaal):?", re.IGNORECASE)
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks"}


def _sample(lines: Iterator[str]) -> list[str]:
    sample, count, size = [], 0, 0
    for line in lines:
        sample.append(line)
        if line.strip() and not line.startswith(text.COMMENTS):
            count, size = count + 1, size + len(line)
        if count >= _SAMPLED_LINES or (size > _SAMPLED_BYTES and count >= 6):
            break
    return sample


def _fault(layout: TableLayout, line: int, column: int, cell: str) -> InputError:
    name = f" ({layout.header[column]})" if layout.header and layout.header[column] else ""
    place, cell = f"line {line}, column {column + 1}{name}", cell.strip()
    if not cell or text.is_missing(cell):
        found = repr(cell) if cell else "empty"
        return InputError(f"{place} is {found}, and a matrix needs every value: fill it in")
    if text.is_number(cell):
        return InputError(
            f"{place}: {cell!r} does not go with the decimal mark {layout.decimal!r}: correct it, "
            f"or name the other with {option('decimal')}"
        )
    hint = "row_labels" if column == 0 else "header" * (line == layout.first_line)
    fix = hint and f", or say {option(hint, True)}"
    return InputError(f"{place}: {cell[:40]!r} is not a number: correct it{fix}")


def _is_a_tag(layout: TableLayout, cell: str) -> bool:
    """A node such as #news, which is no comment."""
    return layout.is_graph and cell[1:2].isalnum()


def _checked(layout: TableLayout, rows: Iterable[Row]) -> Iterator[Row]:
    """Without comments, and with as many cells as the layout has."""
    used = {*layout.value_columns, *layout.text_columns}
    empty = [j for j in range(layout.width) if j not in used]
    last = max(layout.value_columns or layout.text_columns[:2])
    for line, cells in rows:
        if cells[0].startswith(text.COMMENTS) and not text.is_missing(cells[0].strip()):
            is_labelled = layout.text_columns[:1] == [0] and len(cells) == layout.width
            if not (is_labelled and (text.is_number(cells[last]) or _is_a_tag(layout, cells[0]))):
                continue
        if len(cells) > layout.width or len(cells) < last:
            raise InputError(
                f"line {line} has {len(cells)} cells parted by {_NAMES[layout.separator]}, where "
                f"the table has {layout.width}: correct it, or name the {option('separator')}"
            )
        cells += [""] * (layout.width - len(cells))
        for j in (j for j in empty if cells[j].strip()):
            raise InputError(
                f"line {line}, column {j + 1} is filled, and above it empty: fill them"
            )
        yield line, cells


def _values(layout: TableLayout, rows: list[Row]) -> np.ndarray:
    if not (columns := layout.value_columns):
        return np.empty((len(rows), 0))
    pick = itemgetter(*columns)
    joined = (";".join(pick(cells)) if len(columns) > 1 else pick(cells) for _, cells in rows)
    if layout.decimal == ",":
        joined = (line.replace(".", "?").replace(",", ".") for line in joined)
    values = _plainly(list(joined), ";", len(columns))
    if values is not None and len(values) == len(rows):
        return values
    values = np.empty((len(rows), len(columns)))
    for i, (line, cells) in enumerate(rows):
        for k, j in enumerate(columns):
            if (value := text.number(cells[j], layout.decimal)) is None:
                raise _fault(layout, line, j, cells[j])
            values[i, k] = value
    return values


def _plainly(lines: list[str], separator: str | None, width: int) -> np.ndarray | None:
    """The fast way; None unless all are plain finite numbers."""
    if not any(map(str.strip, lines)):
        return None
    try:
        values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == width and np.isfinite(values).all() else None


def _blocks(layout: TableLayout, lines: Iterator[str]) -> Iterator[tuple[np.ndarray, list[Row]]]:
    """The values of some rows, and those rows if they have text."""
    count, line, separator = _CELLS_AT_ONCE // layout.width + 1, layout.first_line, layout.separator
    if len(layout.value_columns) < layout.width or layout.decimal == ",":
        rows = _checked(layout, rows_of(lines, separator, line))
        while part := list(islice(rows, count)):
            yield _values(layout, part), part
        return
    while chunk := list(islice(lines, count)):
        values = _plainly(chunk, None if separator == " " else separator, layout.width)
        if values is None:
            values = _values(layout, list(_checked(layout, rows_of(chunk, separator, line))))
        line += len(chunk)
        yield values, []


def _without_totals(matrix: sp.csr_array, labels: list[str], notes: list[str]) -> sp.csr_array:
    if len(labels) < 3 or not _TOTAL.fullmatch(labels[-1]):
        return matrix
    rest, last = matrix[:-1], matrix[-1:].toarray()
    if not (abs(rest.sum(0) - last) <= 0.01 * abs(rest).sum(0)).all():
        raise InputError(
            f"the last row is called {labels[-1]!r}, but does not hold the sums of the others: "
            "remove it, or give it another name"
        )
    notes.append(f"left out the last row, {labels.pop()!r}, which sums the others")
    return rest


def read_table(file: IO[bytes], hints: Hints, memory: float) -> Entries:
    """A matrix as a table, or as the list of entries that the table turns out to be."""
    lines = text.lines_of(file)
    sample = _sample(lines) or ["\n"]
    layout = layout_of(sample, hints)
    blocks, entries, width = [], 0, len(layout.value_columns)
    words: list[list[str]] = [[] for _ in layout.text_columns[:2]]
    for values, rows in _blocks(layout, chain(sample[layout.first_line - 1 :], lines)):
        blocks.append(sparse.csr(values))
        entries += blocks[-1].nnz + len(values)
        require_fit((0, width), entries // (1 if width > 3 else 2), memory, one_reader=True)
        for column, kept in zip(layout.text_columns, words, strict=False):
            kept += (text.label(cells[column].strip()) for _, cells in rows)
    matrix = sparse.stacked(blocks)
    del blocks

    if entry_lists.is_one(layout, matrix, words, hints):
        found = entry_lists.from_table(layout, matrix.toarray(), words, hints, memory)
    else:
        hints.require_only("a table", *set(Hints.names()) - {"undirected"})
        if hints.index_base is not None and not hints.is_for_two_files:
            raise InputError(
                f"a table has no indices: leave out {option('index_base')}, "
                f"or say {option('format', 'entries')}"
            )
        found = _as_table(layout, matrix, words[0] if words else [], hints)
    if found.labels and not text.is_utf8(file):
        note = f"took the labels for cp1252, as they are not UTF-8; see {option('encoding')}"
        found.notes.append(note)
    return found


def _as_table(
    layout: TableLayout, matrix: sp.csr_array, labels: list[str], hints: Hints
) -> Entries:
    notes: list[str] = []
    matrix, header = _without_totals(matrix, labels, notes), layout.header
    if hints.row_labels is None and not labels and matrix.shape[0] > 4 and matrix.shape[1] > 1:
        first = matrix[:, :1].toarray()[:, 0]
        if first[0] in (0, 1) and (np.diff(first) == 1).all():
            raise InputError(
                f"its first column counts up from {first[0]:g}, and so may number the rows: say "
                f"{either('row_labels', True, False)}"
            )
    features = ["a header"] * bool(header) + ["row labels"] * bool(labels)
    features += [
        f"{_NAMES[layout.separator]} between cells",
        *["decimal commas"] * (layout.decimal == ","),
    ]
    size = f"{matrix.shape[0]:,} x {matrix.shape[1]:,}"
    notes.insert(
        0, f"read a table of {size} from line {layout.first_line} on, with {', '.join(features)}"
    )
    if skipped := layout.text_columns[1:]:
        names = (repr(header[j]) if header else str(j + 1) for j in skipped[:10])
        notes.append(f"left out the columns of text {', '.join(names)}")
    found = Entries.of(matrix)
    found.labels = Labels(labels or None, header and [header[j] for j in layout.value_columns])
    found.notes = notes
    return found

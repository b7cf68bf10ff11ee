"""How a text table is laid out, from its first lines: separator, header, labels and values."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from ..errors import InputError
from .hints import Hints
from .text import COMMENTS, decimal_mark, is_missing, is_number, label

Row = tuple[int, list[str]]  # the number of its first line, and its cells
_SEPARATORS = "\t", ";", ",", "|", " "
_NAMES_OF_A_NUMBERING = re.compile(r"|id|index|row|no\.?|#|unnamed: 0|\w+[ _]id", re.IGNORECASE)
_CELLS_TO_JUDGE_BY = 200  # of a row, for the separator and the decimal mark


class NotATable(InputError):
    """The text holds no rows of numbers."""


@dataclass(frozen=True)
class TableLayout:
    separator: str
    decimal: str
    first_line: int  # of the values
    width: int  # cells in a row, without empty ones at its end
    value_columns: list[int]
    text_columns: list[int]  # the first holds the row labels
    header: list[str] | None  # one name for each cell
    comments: list[str]  # above the values


def rows_of(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """Those that hold anything. Comments come too, with their mark in the first cell."""
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    # A quote that a comment opens would otherwise swallow the lines after it.
    lines = (
        x.replace('"', "") if x.startswith(COMMENTS) and x.count('"') % 2 else x for x in lines
    )
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), first_line
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"line {line}: a cell has no end: close its quote") from None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(COMMENTS) and not is_missing(cells[0])


def _stripped_rows(lines: list[str], separator: str) -> list[Row]:
    return [(line, [c.strip() for c in cells]) for line, cells in rows_of(lines, separator)]


def _separator(lines: list[str]) -> str:
    """The one under which most cells of the later lines are numbers."""
    data = [line[:4000] for line in lines if line.strip() and not line.startswith(COMMENTS)]

    def score(separator: str) -> tuple[float, bool]:
        rows = [cells for _, cells in rows_of(data[len(data) // 2 :][-20:], separator)]
        cells = [cell for row in rows for cell in row[:_CELLS_TO_JUDGE_BY] if cell]
        share = sum(is_number(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)
        return share, len(cells) > len(rows)

    return max(_SEPARATORS, key=score)


def _holds_value(cells: list[str], column: int) -> bool:
    return column < len(cells) and (is_number(cells[column]) or is_missing(cells[column]))


def _counts_up(cells: list[str]) -> bool:
    if not all(cell.isascii() and cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def _first_of_the_values(rows: list[Row], columns: list[int], width: int, hints: Hints) -> int:
    """Rows with a value are values too, unless a header follows, or they are mostly words."""
    shares = [sum(_holds_value(cells, j) for j in columns) / len(columns) for _, cells in rows]
    is_wide = [len(cells) >= width - 1 for _, cells in rows]
    start = next((i for i, share in enumerate(shares) if share == 1), len(rows) - 1)
    if hints.header is not False and start + 1 < len(rows):
        (line, first), below = rows[start], rows[start + 1][1]
        names = [first[j] for j in columns if j < len(first)]
        has_empty_corner = not first[0] and bool(below[0])
        if has_empty_corner or (hints.header and not (start and is_wide[start - 1])):
            return start + 1
        is_numbering = len(names) > 3 and _counts_up(names) and not _counts_up(below[-len(names) :])
        if is_numbering and not start:
            raise InputError(
                f"line {line} counts up from {names[0]}, and so may name the columns: "
                "say --header or --no-header (header=)"
            )
    while start and shares[start - 1] > (
        0.5 if is_wide[start - 1] and hints.header is not False else 0
    ):
        first = rows[start - 1][1]
        if hints.header or (start == 1 and not first[0] and all(map(str.isdecimal, first[1:]))):
            break  # the latter as pandas numbers its columns
        start -= 1
    return start


def _header(above: list[Row], comments: list[Row], width: int, hints: Hints) -> list[str] | None:
    """Of several rows, such as groups, names and units, the one with the most different words."""
    wide = [
        cells for _, cells in above[-3:] if max(width - 1, min(width, 2)) <= len(cells) <= width
    ]
    if hints.header is False:
        return None
    if not wide and comments:  # as NumPy and SNAP write it
        cells = comments[-1][1]
        cells = [cell for cell in (cells[0].lstrip("#% "), *cells[1:]) if cell]
        cells = cells[0].split() if len(cells) == 1 else cells
        wide = [cells] if len(cells) == width and not any(map(is_number, cells)) else []
    if not wide:
        return None
    names = max(wide, key=lambda cells: (len(cells) == width, len(set(cells) - {""})))
    return [""] * (width - len(names)) + [label(name) for name in names]  # R leaves the corner out


def layout_of(lines: list[str], hints: Hints) -> TableLayout:
    separator = {"tab": "\t", "space": " "}.get(hints.separator or "", hints.separator)
    if declared := re.fullmatch(r'"?sep=(\S|\t)"?\n', lines[0], re.IGNORECASE):
        separator, lines = separator or declared[1], ["\n", *lines[1:]]
    separator = separator or _separator(lines)
    everything = _stripped_rows(lines, separator)
    rows = [row for row in everything if not _is_comment(row[1])]
    later = [cells for _, cells in rows[len(rows) // 2 :]]
    width = max(Counter(map(len, later)).items(), key=lambda item: item[::-1], default=(0, 0))[0]

    values: list[int] = []
    texts: list[int] = []
    for j in range(width):
        cells = [row[j] for row in later if j < len(row) and row[j]]
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
        if cells:
            is_text = 2 * numbers < len(cells) or (j == 0 and hints.row_labels)
            (texts if is_text and (j or hints.row_labels is not False) else values).append(j)
    if not values:
        raise NotATable

    start = _first_of_the_values(rows, values, width, hints)
    first_line = rows[start][0]
    # Labels may start as comments do.
    for line, cells in reversed([row for row in everything if row[0] < first_line]):
        if not (_is_comment(cells) and 0 in texts and len(cells) == width):
            break
        if all(is_number(cells[j]) for j in values):
            first_line = line
    comments = [row for row in everything if row[0] < first_line and _is_comment(row[1])]
    header = _header(rows[:start], comments, width, hints)
    # A named column that starts empty, or ends in words, has faults to report and is not skipped.
    for j in sorted(set(range(width)) - set(values)):
        cells = [row[j] if j < len(row) else "" for _, row in rows[start:]]
        if j and (2 * sum(map(is_number, cells)) >= len(cells) or (j not in texts and any(cells))):
            values, texts = sorted([*values, j]), [k for k in texts if k != j]
    if hints.row_labels is None and values[0] == 0 and len(values) > 1 and header:
        is_an_index = len(values) > 3 or not header[0]  # else it may be a list of entries
        if _NAMES_OF_A_NUMBERING.fullmatch(header[0]) and is_an_index and hints.format != "entries":
            values, texts = values[1:], [0, *texts]

    marked = (
        (line, row[j])
        for line, row in rows[start:]
        for j in islice(values, _CELLS_TO_JUDGE_BY)
        if j < len(row) and ("," in row[j] or "." in row[j])
    )
    decimal = hints.decimal or decimal_mark(marked, separator)
    notes = [separator.join(cells) for _, cells in comments]
    return TableLayout(separator, decimal, first_line, width, values, texts, header, notes)

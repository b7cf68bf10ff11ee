"""How a text table is laid out, from its first lines: separator, header, labels and values."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from ..errors import InputError
from ..spelling import either, option
from .column_names import ends_of_an_edge, is_value, may_be_weight
from .hints import Hints
from .text import COMMENTS, decimal_mark, is_missing, is_number, label

Row = tuple[int, list[str]]  # the number of its first line, and its cells
_SEPARATORS = "\t", ";", ",", "|", " "
_NAMES_OF_A_NUMBERING = re.compile(r"|id|index|row|no\.?|#|unnamed: 0|\w+[ _]id", re.IGNORECASE)
_MOST_ABOVE_A_HEADER, _WIDEST_EDGE = 6, 12  # lines, and cells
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
    is_graph: bool = False  # then the first two text columns name the ends of each edge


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


def _header_of_edges(rows: list[Row]) -> tuple[int, list[int]] | None:
    """Which of the first rows it is, and the columns of an edge's two ends."""
    for place, (_, cells) in enumerate(rows[:_MOST_ABOVE_A_HEADER]):
        if len(cells) <= _WIDEST_EDGE and (ends := ends_of_an_edge(cells)):
            below = [len(cells) for _, cells in rows[place + 1 :]]
            if not below or max(ends) < max(below) <= len(cells) + 1:
                return place, ends
    return None


def _separator(lines: list[str]) -> str:
    """The one under which a header names edges, or most cells of the later lines are numbers."""
    data = [line[:4000] for line in lines if line.strip() and not line.startswith(COMMENTS)]

    def score(separator: str) -> tuple[bool, bool, float, bool]:
        rows = [cells for _, cells in rows_of(data[len(data) // 2 :][-20:], separator)]
        cells = [cell for row in rows for cell in row[:_CELLS_TO_JUDGE_BY] if cell]
        share = sum(is_number(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)
        # Decimal commas and blanks look like separators, but tabs and semicolons seldom stray.
        is_regular = len(set(map(len, rows))) == 1 and all(x[1:] and is_number(x[-1]) for x in rows)
        names_edges = bool(_header_of_edges(_stripped_rows(data[:_MOST_ABOVE_A_HEADER], separator)))
        return names_edges, is_regular and separator in "\t;", share, len(cells) > len(rows)

    return max(_SEPARATORS, key=score)


def _holds_value(cells: list[str], column: int) -> bool:
    return column < len(cells) and (is_number(cells[column]) or is_missing(cells[column]))


def _counts_up(cells: list[str]) -> bool:
    if not all(cell.isascii() and cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def _is_header_of_numbers(row: Row, below: list[str], columns: list[int], is_top: bool) -> bool:
    """Of a row that could be values. Raises where it could be either."""
    line, cells = row
    if not cells[0] and below[0]:  # an empty corner above the row labels
        return True
    names = [cells[j] for j in columns if j < len(cells)]
    if is_top and len(names) > 3 and _counts_up(names) and not _counts_up(below[-len(names) :]):
        raise InputError(
            f"line {line} counts up from {names[0]}, and so may name the columns: "
            f"say {either('header', True, False)}"
        )
    return False


def _first_of_the_values(rows: list[Row], columns: list[int], width: int, hints: Hints) -> int:
    """The first row that is all values; or faulty rows above it, whose faults must be reported."""
    shares = [sum(_holds_value(cells, j) for j in columns) / len(columns) for _, cells in rows]
    may_be_header = [len(cells) >= width - 1 and hints.header is not False for _, cells in rows]
    start = next((i for i, share in enumerate(shares) if share == 1), len(rows) - 1)
    if hints.header is not False and start + 1 < len(rows):
        if hints.header and not (start and may_be_header[start - 1]):
            return start + 1
        if _is_header_of_numbers(rows[start], rows[start + 1][1], columns, is_top=not start):
            return start + 1
    while start and not hints.header:
        above = rows[start - 1][1]
        # Below a whole row of names, one that has any number is a faulty row of values.
        is_below_names = (
            start > 1 and not shares[start - 2] and len(rows[start - 2][1]) == width > 1
        )
        most_numbers = 0.5 if may_be_header[start - 1] and not is_below_names else 0
        is_mostly_words = shares[start - 1] <= most_numbers
        if is_below_names and columns == [1]:  # a row's only value may be the fault
            is_mostly_words &= len(above) > 1 and not any(map(is_number, above[1].split()))
        is_numbered_by_pandas = start == 1 and not above[0] and all(map(str.isdecimal, above[1:]))
        lacks_its_value = len(above) == columns[0] > 1 and not any(map(is_number, above))
        if (is_mostly_words and not lacks_its_value) or is_numbered_by_pandas:
            break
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


def _values_and_texts(
    rows: list[list[str]], width: int, hints: Hints
) -> tuple[list[int], list[int]]:
    """The columns, by what most of their cells hold. Empty ones are in neither list."""
    values: list[int] = []
    texts: list[int] = []
    for j in range(width):
        if cells := [row[j] for row in rows if j < len(row) and row[j]]:
            is_text = 2 * sum(is_number(cell) or is_missing(cell) for cell in cells) < len(cells)
            if j == 0 and hints.row_labels is not None:
                is_text = hints.row_labels
            is_text = is_text or (j < 2 and hints.format == "ratings")
            (texts if is_text else values).append(j)
    return values, texts


def _is_faulty_column_of_values(rows: list[Row], column: int, is_text: bool) -> bool:
    """One that ends empty, or in words, has faults to report and must not be left out."""
    cells = [row[column] if column < len(row) else "" for _, row in rows]
    return 2 * sum(map(is_number, cells)) >= len(cells) or (not is_text and any(cells))


def _first_labelled_line(above: list[Row], line: int, values: list[int], width: int) -> int:
    """Rows above that line are values too if only their labels start as comments do."""
    for earlier, cells in reversed(above):
        if not (_is_comment(cells) and len(cells) == width):
            break
        if all(is_number(cells[j]) for j in values):
            line = earlier
    return line


def _names_a_numbering(header: list[str] | None, values: list[int], hints: Hints) -> bool:
    """Whether the first column, though of numbers, is headed as row labels are."""
    if hints.row_labels is not None or hints.format == "entries" or not header or values[0]:
        return False
    may_be_entries = len(values) <= 3 and bool(header[0])
    is_named_so = bool(_NAMES_OF_A_NUMBERING.fullmatch(header[0]))
    return len(values) > 1 and is_named_so and not may_be_entries


def _decimal(rows: list[Row], values: list[int], separator: str, hints: Hints) -> str:
    marked = (
        (line, row[j])
        for line, row in rows
        for j in islice(values, _CELLS_TO_JUDGE_BY)
        if j < len(row) and ("," in row[j] or "." in row[j])
    )
    return hints.decimal or decimal_mark(marked, separator)


def _graph(rows: list[Row], separator: str, hints: Hints) -> TableLayout | None:
    """If a header names the ends of edges, and these are names too and not just indices."""
    if hints.header is False or not (found := _header_of_edges(rows)):
        return None
    place, ends = found
    (line, header), edges = rows[place], [cells for _, cells in rows[place + 1 :]]
    if edges and min(map(len, edges)) > len(header):  # R leaves the corner out
        header, ends = ["", *header], [j + 1 for j in ends]
    has_names = [any(x[j:] and x[j] and not _holds_value(x, j) for x in edges) for j in ends]
    if not (all(has_names) or (any(has_names) and max(ends) == 1)):
        return None
    numeric = _values_and_texts(edges, len(header), Hints())[0]
    weights = [j for j, name in enumerate(header) if j not in ends and is_value(name)]
    weights = weights or [j for j in numeric if j not in ends and may_be_weight(header[j])]
    if len(weights) > 1 and not (hints.format or hints.undirected):
        return None  # a table with several figures for each pair
    texts = ends + [j for j in range(len(header)) if j not in ends + weights]
    decimal = _decimal(rows[place + 1 :], weights, separator, hints)
    return TableLayout(separator, decimal, line + 1, len(header), weights, texts, header, [], True)


def _pairs_of_names(rows: list[Row], separator: str, hints: Hints) -> TableLayout:
    """Edges without weights, and without a header that says so."""
    if hints.format != "entries" and hints.undirected is None:
        raise InputError(
            "it has no row of numbers: if each line names the two ends of an edge, say "
            f"{option('format', 'entries')}"
        )
    (line, first), *others = rows[[len(cells) for _, cells in rows].index(2) :]
    if hints.header is None and not any(set(first) & set(cells) for _, cells in others):
        raise InputError(
            f"the names on line {line} do not come again, and so may be those of the columns: say "
            f"{either('header', True, False)}"
        )
    return TableLayout(separator, ".", line + bool(hints.header), 2, [], [0, 1], None, [], True)


def layout_of(lines: list[str], hints: Hints) -> TableLayout:
    """The later half of the lines shows the columns; the values then start where those hold."""
    separator = {"tab": "\t", "space": " "}.get(hints.separator or "", hints.separator)
    if declared := re.fullmatch(r'"?sep=(\S|\t)"?\n', lines[0], re.IGNORECASE):
        separator, lines = separator or declared[1], ["\n", *lines[1:]]
    separator = separator or _separator(lines)
    everything = _stripped_rows(lines, separator)
    rows = [row for row in everything if not _is_comment(row[1])]
    if hints.format in (None, "entries") and (graph := _graph(rows, separator, hints)):
        return graph
    later = [cells for _, cells in rows[len(rows) // 2 :]]
    width = max(Counter(map(len, later)).items(), key=lambda item: item[::-1], default=(0, 0))[0]
    values, texts = _values_and_texts(later, width, hints)
    if not values and width == 2 and len(rows) > 1:
        return _pairs_of_names(rows, separator, hints)
    if not values:
        raise NotATable

    start = _first_of_the_values(rows, values, width, hints)
    first_line = rows[start][0]
    if 0 in texts:
        above = [row for row in everything if row[0] < first_line]
        first_line = _first_labelled_line(above, first_line, values, width)
    comments = [row for row in everything if row[0] < first_line and _is_comment(row[1])]
    header = _header(rows[:start], comments, width, hints)

    for j in sorted(set(range(1 + (hints.format == "ratings"), width)) - set(values)):
        if _is_faulty_column_of_values(rows[start:], j, j in texts):
            values, texts = sorted([*values, j]), [k for k in texts if k != j]
    if _names_a_numbering(header, values, hints):
        values, texts = values[1:], [0, *texts]

    decimal = _decimal(rows[start:], values, separator, hints)
    notes = [separator.join(cells) for _, cells in comments]
    return TableLayout(separator, decimal, first_line, width, values, texts, header, notes)

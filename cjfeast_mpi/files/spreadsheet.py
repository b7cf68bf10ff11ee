"""CSV that a spreadsheet opens as it is meant."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from itertools import repeat
from typing import IO, Any

import numpy as np

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_FORMULA = "[-=+@－＝＋＠]"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_KEPT_AS_TEXT = re.compile(
    rf"\s*({_FORMULA}|['#]|[$€£(.,]*\d|({_MONTHS})[a-z]*\W*\d|(true|false)$)", re.IGNORECASE
)
# A spreadsheet that expects another separator begins a new cell there, whatever the quotes say.
_INNER = r"""(?<=[;\t\r\n]){0}(?=[ "]*({1}|'))|(?<=,){0}(?=[ "]*[=＝'])"""
_INNER_FORMULA, _INNER_GUARD = (re.compile(_INNER.format(guard, _FORMULA)) for guard in ("", "'"))
_LONGEST_LITERAL = 250  # characters in a formula's string


def as_text(label: str) -> str:
    """Where it would not stay text, a formula whose value is that text; or else apostrophes."""
    guarded = _INNER_FORMULA.sub("'", label)
    if guarded == label and not _NOT_KEPT_AS_TEXT.match(label):
        return label
    if guarded != label or len(label) > _LONGEST_LITERAL or not label.isprintable():
        return f"'{guarded}"
    return '="' + label.replace('"', '""') + '"'


def as_label(cell: str) -> str:
    """What `as_text` was given."""
    if len(cell) > 3 and cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].replace('""', '"')
    if cell.startswith("'") and as_text(label := _INNER_GUARD.sub("", cell[1:])) == cell:
        return label
    return cell


def write_table(
    file: IO[bytes],
    header: list[str] | None,
    labels: Iterable[str | int] | None,
    blocks: Iterable[np.ndarray],
    separator: str = ",",
) -> None:
    """As UTF-8 with a byte-order mark, without which Excel takes it for a code page."""

    def write(rows: Iterable[list[Any]]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter=separator, lineterminator="\r\n").writerows(rows)
        file.write(text.getvalue().encode(errors="replace"))

    file.write(codecs.BOM_UTF8)
    write([list(map(as_text, header))] if header else [])
    fronts = (
        repeat([])
        if labels is None
        else ([as_text(x) if isinstance(x, str) else x] for x in labels)
    )
    for block in blocks:
        write([*front, *row] for row, front in zip(block.tolist(), fronts, strict=False))

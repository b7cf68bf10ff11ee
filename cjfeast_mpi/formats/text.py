"""Text as people save it: lines in any usual encoding, and numbers in any usual spelling."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import IO, Any

from ..errors import InputError
from ..files.spreadsheet import as_label
from ..spelling import either
from . import limits

COMMENTS = "#", "%", "```"
_MISSING = re.compile(
    r"[+-]?(nan|inf(inity)?|∞)|n/?a|<na>|null|none|#n/a|#[a-z/0]+[!?]|[-?.]", re.I
)
_GAP = "[ '’\u00a0\u202f]"
_SPELLINGS = {  # by the decimal mark
    mark: re.compile(
        rf"([+-]?)(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}(?:(?:\{other}|{_GAP})\d{{3}})+)"
        rf"(?:\{mark}(\d{'+' if mark == ',' else '*'}))?(?:[eEdD]([+-]?\d+))?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TRUTHS = {"true": 1.0, "false": 0.0}
_LONGEST_NUMBER = 400  # characters; the largest double has 309 digits


def _as_windows_wrote_it(error: Any) -> tuple[str, int]:
    """Lone surrogates would do as well, but could not be saved with the result."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("cjfeast_cp1252", _as_windows_wrote_it)


def is_utf8(file: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    file.seek(0)
    try:
        while piece := file.read(1 << 22):
            decoder.decode(piece)
    except UnicodeDecodeError:
        return False
    return True


def lines_of(file: IO[bytes]) -> Iterator[str]:
    """From UTF-8, with any other bytes taken as cp1252, and any kind of line end."""
    file.seek(0)
    text, skipped = io.TextIOWrapper(file, "utf-8-sig", "cjfeast_cp1252"), 0  # type: ignore[type-var]
    try:
        while line := text.readline(limits.LONGEST_LINE + 1):
            if len(line) > limits.LONGEST_LINE:
                raise limits.line_too_long()
            if line.isspace() or line[0] in "#%":
                limits.require_content(skipped := skipped + 1)
            else:
                skipped = 0
            yield line.replace("\0", "")
    finally:
        if not file.closed:
            text.detach()


def number(cell: str, decimal: str) -> float | None:
    """None if it is none, or is not finite."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    cell = cell.strip()
    if cell[:1] == "(" and cell[-1:] == ")":  # as accountants write negative numbers
        cell = f"-{cell[1:-1]}"
    elif cell[-1:] == "-":
        cell = f"-{cell[:-1]}"
    if not (match := _SPELLINGS[decimal].fullmatch(cell)):
        return _TRUTHS.get(cell.lower())
    sign, whole, fraction, exponent = match.groups("0")
    value = float(f"{sign}0{''.join(filter(str.isdigit, whole))}.{fraction}e{exponent}")
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """From the cells, with their lines, that only one mark explains."""
    doubtful = None
    for line, cell in cells:
        with_point, with_comma = number(cell, "."), number(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "," if with_point is None else "."
        # Semicolons part the cells where the comma is the decimal mark.
        if with_point != with_comma and ("," in cell or separator == ";"):
            doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: the mark in {doubtful[1]!r} may set off decimals or thousands: "
            f"name the decimal mark, with {either('decimal', '.', ',')}"
        )
    return "."


def label(cell: str) -> str:
    """Without what keeps it text in a spreadsheet."""
    return unicodedata.normalize("NFC", as_label(cell))

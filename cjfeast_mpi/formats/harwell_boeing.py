"""Harwell–Boeing and Rutherford–Boeing. SciPy reads only their real unsymmetric square kind."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .entries import Entries
from .limits import require_fit

TYPE_LINE = re.compile(rb"\s*([rcpiq])([suhzr])([ae])((?:\s+\d{1,18}){3,4})\s*$", re.IGNORECASE)
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_FORMAT = re.compile(
    r"\((?:([+-]?\d{1,2})P,?)?(\d{0,3})(?:I|E[SN]?|D|F|G)([1-9]\d?)(?:\.(\d{1,2})(?:E\d)?)?\)"
)
_GROUP = re.compile(r"\(([+-]?\d{1,2}P,?)?(\d{0,3})\((?:(\d)X,?)?([^()]*)\)\)")  # (3(1X,E12.4))
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]([+-]?\d{1,4})|([+-]\d{1,4}))?")


@dataclass(frozen=True)
class _Format:
    """A Fortran edit descriptor such as (1P,5D16.9)."""

    scale: int
    repeat: int
    width: int
    decimals: int

    @classmethod
    def parse(cls, text: str) -> "_Format":
        plain, groups, blanks = text.upper().replace(" ", ""), 1, 0
        if group := _GROUP.fullmatch(plain):
            plain, groups, blanks = (
                f"({group[1] or ''}{group[4]})",
                int(group[2] or 1),
                int(group[3] or 0),
            )
        match = _FORMAT.fullmatch(plain)
        if not match or not groups or (blanks and int(match[2] or 1) > 1):
            raise InputError(
                f"line 4: the format {text[:30]} is not one like (16I5) or (1P,4E20.12)"
            )
        scale, repeat, width, decimals = (int(group or 0) for group in match.groups())
        return cls(scale, groups * (repeat or 1), blanks + width, decimals)

    def real(self, field: str) -> float:
        """As Fortran reads it: blanks vanish, the E may be missing, a point may be implied."""
        match = _REAL.fullmatch(field.upper().replace(" ", ""))
        if not match:
            raise ValueError
        exponent = int(match[2] or match[3] or -self.scale)
        return float(f"{match[1]}e{exponent - self.decimals * ('.' not in match[1])}")


class _Cards:
    """The lines of data, read field by field."""

    def __init__(self, lines: list[str], position: int) -> None:
        self.lines, self.position = lines, position

    def read(self, layout: _Format, count: int, what: str) -> np.ndarray:
        first, needed = self.position, -(-count // layout.repeat)
        if first + needed > len(self.lines):
            raise InputError(
                f"it ends at line {len(self.lines)}, before the {count:,} {what} that line 3 "
                "promises: the file is cut short, so copy it again"
            )
        self.position += needed
        is_real = what == "values"
        numbers = np.empty(count, float if is_real else np.int64)
        for offset, line in enumerate(self.lines[first : self.position]):
            target = numbers[offset * layout.repeat : (offset + 1) * layout.repeat]
            try:
                fields = self._fields(line, layout.width, len(target))
                target[:] = [layout.real(f) if is_real else _whole(f) for f in fields]
                if not np.isfinite(target).all():
                    raise ValueError
            except (ValueError, OverflowError):
                raise InputError(
                    f"line {first + offset + 1}: expected {len(target)} {what} of {layout.width} "
                    f"characters each, with decimal points, found {line[:80]!r}"
                ) from None
        return numbers

    @staticmethod
    def _fields(line: str, width: int, count: int) -> list[str]:
        words = line.split()
        # Some writers, SciPy among them, keep the count but not the width.
        if len(words) == count and not any(word[-1] in "EeDd" for word in words):
            return words
        # Columns 73 to 80 of a card may hold its number.
        if len(line) < width * count or line[width * count : 72].strip():
            raise ValueError
        return [line[k * width : (k + 1) * width] for k in range(count)]


def _whole(field: str) -> int:
    if not (field.isascii() and field.strip().isdecimal()):
        raise ValueError
    return int(field)


def read_harwell_boeing(content: str, memory: float) -> Entries:
    lines = content.rstrip().split("\n")
    if not (match := len(lines) > 2 and TYPE_LINE.match(lines[2].encode())):
        raise InputError("line 3: expected a type such as RUA, and the sizes")
    field, structure, storage = (letter.decode().lower() for letter in match.groups()[:3])
    m, n, count = map(int, match[4].split()[:3])
    symmetry = _SYMMETRIES.get(structure, "general")
    if storage == "e":
        raise InputError("line 3: this is an elemental matrix; assemble it and write it again")
    if field == "q":
        raise InputError("line 3: the values are in another file; write the matrix with its values")
    if symmetry != "general" and m != n:
        raise InputError(f"line 3: a {symmetry} matrix must be square; make its type ?RA")
    require_fit((m, n), min(count, len(content)), memory, one_reader=True)
    formats = re.findall(r"\((?:[^()]|\([^()]*\))*\)", lines[3][:200]) if len(lines) > 3 else []
    card_counts = lines[1].split()
    if not 4 <= len(card_counts) <= 5 or not all(
        word.isascii() and word.isdecimal() for word in card_counts
    ):
        raise InputError("line 2: expected four or five counts of lines")
    if len(formats) < (2 if field == "p" else 3):
        raise InputError("line 4: expected the Fortran formats of pointers, indices and values")

    # Right-hand sides add a line to the header; they follow the matrix and are not read.
    cards = _Cards(lines, 4 + any(word.strip("0") for word in card_counts[4:]))
    pointers_at, index_format = cards.position, _Format.parse(formats[1])
    starts = cards.read(_Format.parse(formats[0]), n + 1, "column pointers") - 1
    if starts[0] != 0 or starts[-1] != count or (np.diff(starts) < 0).any():
        raise InputError(
            f"line {pointers_at + 1} on: the column pointers must rise from 1 to {count + 1}, "
            "counting from 1"
        )
    indices_at, i = cards.position, cards.read(index_format, count, "row indices") - 1
    if (outside := (i < 0) | (i >= m)).any():
        line = indices_at + outside.argmax() // index_format.repeat + 1
        raise InputError(f"line {line}: a row index lies outside 1 to {m}; they count from 1")
    values = np.ones(count)
    if field != "p":
        values = cards.read(_Format.parse(formats[2]), count * (1 + (field == "c")), "values")
    j = np.repeat(np.arange(n), np.diff(starts))
    if symmetry != "general" and (i < j).any() and (i > j).any():
        raise InputError(f"line 3 says {symmetry}, but both triangles are stored: make it ?UA")
    return Entries((m, n), i, j, values.view(complex) if field == "c" else values).mirrored(
        symmetry
    )

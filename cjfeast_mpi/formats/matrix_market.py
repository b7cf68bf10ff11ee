"""Matrix Market. Each rank can parse its own run of lines, and errors name the line.

NumPy parses the numbers. SciPy's reader cannot read in parts, and lets some faults through.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from ..errors import InputError
from ..parallel.collective import Comm, agreed
from ..parallel.rows import index_type
from .entries import MIRRORS, Entries
from .limits import BlankRun, require_content, require_fit, rest_of_line

BANNER = re.compile(rb"(?:\xef\xbb\xbf)?\s*%+[ \t]*matrixmarket", re.IGNORECASE)
_NUMBERS = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_CHUNK, _LONGEST_SHOWN = 1 << 22, 10_000
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_REAL = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([edED][+-]?\d+)?")


@dataclass(frozen=True)
class Header:
    shape: tuple[int, int]
    count: int  # of the lines of data
    is_array: bool
    numbers: int  # in a value
    symmetry: str
    lines: int
    end: int


@dataclass(frozen=True)
class _Chunk:
    text: bytes
    first_line: int

    def lines(self) -> Iterator[tuple[int, list[bytes]]]:
        for number, line in enumerate(self.text.split(b"\n"), self.first_line):
            if words := line[:_LONGEST_SHOWN].partition(b"%")[0].split():
                yield number, words

    def line_of(self, entry: int) -> int:
        return [number for number, _ in self.lines()][entry]


def _shown(words: list[bytes]) -> str:
    return repr(b" ".join(words)[:60].decode("latin-1"))


def _filled_lines(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    for number, line in enumerate(iter(lambda: rest_of_line(file), b""), 1):
        require_content(number)
        if line.strip(b"\xef\xbb\xbf \t\r\n"):
            yield number, line[:_LONGEST_SHOWN]


def _read_header(file: IO[bytes]) -> Header:
    lines = _filled_lines(file)
    number, banner = next(lines)
    words = BANNER.sub(b"", banner, 1).decode("latin-1").lower().split()
    choices = ("matrix", "vector"), ("coordinate", "array"), tuple(_NUMBERS), tuple(MIRRORS)
    if len(words) != 4 or words[1:3] == ["array", "pattern"]:
        raise InputError(
            f"line {number}: expected a banner like '%%MatrixMarket matrix coordinate real general'"
        )
    for word, allowed in zip(words, choices, strict=True):
        if word not in allowed:
            raise InputError(f"line {number}: {word[:30]!r} must be one of {', '.join(allowed)}")
    is_vector, is_array, symmetry = words[0] == "vector", words[1] == "array", words[3]
    if is_vector:
        raise InputError(f"line {number}: this is a vector; write it as a matrix of one column")

    data = ((n, line.partition(b"%")[0].split()) for n, line in lines)
    number, sizes = next(((n, words) for n, words in data if words), (number, []))
    if len(sizes) != (2 if is_array else 3) or not all(s.isdigit() and len(s) < 19 for s in sizes):
        expected = "rows and columns" if is_array else "rows, columns and entries"
        found = _shown(sizes) if sizes else "the end of the file"
        raise InputError(f"line {number}: expected the numbers of {expected}, found {found}")
    m, n, *given = map(int, sizes)
    if symmetry != "general" and m != n:
        raise InputError(f"line {number}: a {symmetry} matrix must be square; say 'general'")
    triangle = n * (n - 1) // 2 + n * (symmetry != "skew-symmetric")
    count = given[0] if given else m * n if symmetry == "general" else triangle
    return Header((m, n), count, is_array, _NUMBERS[words[2]], symmetry, number, file.tell())


def _fault(header: Header, words: list[bytes]) -> str | None:
    indices = 0 if header.is_array else 2
    if any(b"," in word for word in words):
        return "has a comma: write decimal points, and blanks between numbers"
    if len(words) != indices + header.numbers:
        return f"has {len(words)} numbers where the banner calls for {indices + header.numbers}"
    if not all(_REAL.fullmatch(word) for word in words):
        return "has a word that is not a number: correct it"
    return None


def _parse(header: Header, chunk: _Chunk) -> tuple[np.ndarray, np.ndarray]:
    """The indices from 0, one row for each entry, and the values."""
    # Indices are read as floats too: NumPy 1 would round 2.5 to an integer without complaint.
    kind = np.dtype([("at", float, (2 - 2 * header.is_array,)), ("x", float, (header.numbers,))])
    table: np.ndarray = np.empty(0, kind)
    if re.search(rb"^[^\S\n]*[^%\s]", chunk.text, re.MULTILINE):
        if len(chunk.text) > _CHUNK + _LONGEST_SHOWN * 100:
            raise InputError(f"line {chunk.first_line} or later is too long to be one entry")
        text = io.BytesIO(chunk.text.translate(_FORTRAN_EXPONENTS))
        try:
            table = np.loadtxt(text, kind, comments="%", ndmin=1, encoding="latin-1")
        except ValueError:
            for number, words in chunk.lines():
                if fault := _fault(header, words):
                    raise InputError(f"line {number}: {_shown(words)} {fault}") from None
            raise InputError(
                f"line {chunk.first_line} or later has a stray control character"
            ) from None
    at, x = table["at"] - 1, table["x"]
    checks = [(~np.isfinite(x).all(1), "the value is NaN or Inf: replace or remove it")]
    if not header.is_array:
        m, n = header.shape
        checks += [
            ((at != np.floor(at)).any(1), "the row and the column must be whole numbers"),
            (
                (at == -1).any(1),
                "an index is 0, but Matrix Market counts from 1: add 1 to all indices",
            ),
            (
                ((at < 0) | (at >= header.shape)).any(1),
                f"the entry lies outside the {m} × {n} matrix",
            ),
        ]
    for faulty, message in checks:
        if faulty.any():
            raise InputError(f"line {chunk.line_of(int(faulty.argmax()))}: {message}")
    values = (
        x[:, 0] + 1j * x[:, 1]
        if header.numbers == 2
        else x[:, 0].copy()
        if x.shape[1]
        else np.ones(len(x))
    )
    return at.astype(index_type(max(header.shape))), values


def _line_start(file: IO[bytes], header: Header, position: int) -> int:
    """Where the first line starts that does not start before `position`."""
    if position <= header.end:
        return header.end
    file.seek(position - 1)
    rest_of_line(file)
    return file.tell()


def _texts(file: IO[bytes], start: int, stop: int) -> Iterator[bytes]:
    file.seek(start)
    blanks = BlankRun()
    while (left := stop - file.tell()) > 0 and (text := file.read(min(_CHUNK, left))):
        blanks.follow(text)
        yield text if text.endswith(b"\n") else text + rest_of_line(file)


def read_matrix_market(comm: Comm, file: IO[bytes], memory: float) -> Entries:
    """This rank's share of the entries. Every rank has the same file open."""
    with agreed(comm, "read it"):
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        header = _read_header(file)
        if 2 * header.count > size - header.end + 1:
            raise InputError(
                f"line {header.lines} promises {header.count:,} entries, more than the "
                f"{size:,} bytes can hold: the file is cut short, so copy it again"
            )
        require_fit(header.shape, header.count, memory, one_reader=False)
        ends = (header.end + (size - header.end) * (comm.rank + k) // comm.size for k in (0, 1))
        start, stop = (_line_start(file, header, end) for end in ends)
        line_count = sum(text.count(b"\n") for text in _texts(file, start, stop))
    line = header.lines + 1 + sum(comm.allgather(line_count)[: comm.rank])

    parts, triangles = [_parse(header, _Chunk(b"", line))], {}
    with agreed(comm, "read it"):
        for text in _texts(file, start, stop):
            chunk = _Chunk(text, line)
            parts.append(_parse(header, chunk))
            line += text.count(b"\n")
            if header.symmetry != "general" and not header.is_array:
                i, j = parts[-1][0].T
                for side, inside in (("below", i > j), ("above", i < j)):
                    if side not in triangles and inside.any():
                        triangles[side] = chunk.line_of(int(inside.argmax()))
    at, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    del parts

    counts, last_lines, sides = zip(*comm.allgather((len(values), line, triangles)), strict=True)
    _check_totals(header, sum(counts), last_lines[-1] - 1, sides)
    if header.is_array:
        return _from_array(header, sum(counts[: comm.rank]), values).mirrored(header.symmetry)
    return Entries(header.shape, at[:, 0], at[:, 1], values).mirrored(header.symmetry)


def _check_totals(header: Header, count: int, last: int, sides: tuple[dict[str, int], ...]) -> None:
    if count != header.count:
        fix = "it is cut short, so copy it again" if count < header.count else "correct the count"
        raise InputError(
            f"line {header.lines} promises {header.count:,} entries, but the file has {count:,} "
            f"up to its end at line {last}: {fix}"
        )
    first = {side: line for seen in reversed(sides) for side, line in seen.items()}
    if len(first) == 2:
        raise InputError(
            f"line {first['below']} is below the diagonal and line {first['above']} above, but a "
            f"{header.symmetry} file holds one triangle: drop the other, or say 'general'"
        )


def _from_array(header: Header, first: int, values: np.ndarray) -> Entries:
    """An array lists its columns in turn, a symmetric one from the diagonal down."""
    (m, n), places = header.shape, first + np.flatnonzero(values)
    tops = np.zeros(n, int)
    if header.symmetry != "general":
        tops = np.arange(n) + (header.symmetry == "skew-symmetric")
    starts = np.cumsum(m - tops) - (m - tops)
    j = np.searchsorted(starts, places, side="right") - 1
    return Entries(header.shape, tops[j] + places - starts[j], j, values[places - first])

"""Refusing a file that is past all real use, before it costs time or memory."""

from typing import IO

from ..errors import InputError, RefusedError
from ..units import byte_size

_BYTES_PER_ENTRY, _BYTES_PER_ROW = 40, 24  # while entries are parsed, sent and sorted
LONGEST_LINE = 64_000_000  # bytes; a table's row of three million numbers
LONGEST_BLANK = 16_000_000  # bytes of white space in a run
MOST_SKIPPED_LINES = 1_000_000  # blank ones and comments, in a run
HIGHEST_RATIO, FREELY_UNPACKED = 2000, 64_000_000  # of compression; bytes for which any will do


def require_fit(shape: tuple[int, int], entries: int, memory: float, one_reader: bool) -> None:
    """`memory` is that of all ranks which share the reading."""
    if min(*shape, entries) < 0:
        raise InputError("its header has a negative size: the file is damaged")
    needed = _BYTES_PER_ENTRY * int(entries) + _BYTES_PER_ROW * (int(shape[0]) + int(shape[1]))
    if needed > memory:
        parallel = ", with the matrix as PETSc binary or plain Matrix Market" if one_reader else ""
        raise RefusedError(
            f"a {shape[0]:,} × {shape[1]:,} matrix with {entries:,} entries needs "
            f"{byte_size(min(needed, 10**30))} of memory and {byte_size(memory)} is there: "
            f"check those sizes, or use more nodes{parallel}"
        )


def line_too_long() -> InputError:
    return RefusedError(
        f"it has a line of over {byte_size(LONGEST_LINE)}, which is the limit: check that it is a "
        "matrix, or save it in a binary format such as .npz"
    )


def rest_of_line(file: IO[bytes]) -> bytes:
    if len(line := file.readline(LONGEST_LINE + 1)) > LONGEST_LINE:
        raise line_too_long()
    return line


def require_content(skipped_lines: int) -> None:
    if skipped_lines > MOST_SKIPPED_LINES:
        raise RefusedError(
            f"it has over {MOST_SKIPPED_LINES:,} blank or comment lines in a run, which is the "
            "limit: remove them"
        )


class BlankRun:
    """Watches the pieces of a file for white space without end."""

    def __init__(self) -> None:
        self.length = 0

    def follow(self, piece: bytes) -> None:
        self.length = self.length + len(piece) if piece.isspace() else 0
        if self.length > LONGEST_BLANK:
            raise RefusedError(
                f"it has over {byte_size(LONGEST_BLANK)} of blanks in a run, which is the limit: "
                "check that it is a matrix"
            )

"""10x Genomics' three files, in a folder or an archive, and features of several kinds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import PurePosixPath
from typing import IO

import numpy as np

from ..errors import InputError
from ..labels import Labels
from ..spelling import option
from . import text
from .entries import Entries

CELLS_AS_ROWS = "turned the matrix, so that cells are its rows and features its columns"
_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")
_BESIDE_IT = ("barcodes.tsv",), ("features.tsv", "genes.tsv")


def _is_hidden(name: str) -> bool:
    """As the twin is that macOS adds to each file of an archive."""
    return PurePosixPath(name).name.startswith(".")


def _named(names: Iterable[str], prefix: str, *endings: str) -> list[str]:
    pattern = f"{re.escape(prefix)}[^/]*({'|'.join(map(re.escape, endings))})(\\.gz)?"
    return [name for name in names if re.fullmatch(pattern, name) and not _is_hidden(name)]


def files_of_a_folder(names: list[str]) -> list[str]:
    """The matrix, the barcodes and the features. Each may be gzipped, or have a prefix."""
    files = []
    for endings in (("matrix.mtx",), *_BESIDE_IT):
        if len(found := _named(names, "", *endings)) != 1:
            raise InputError(
                f"it is a directory with {len(found) or 'no'} files like {endings[0]}, where a 10x "
                "Genomics folder has one: name such a folder, or a file"
            )
        files += found
    return files


def files_with(member: str, names: list[str]) -> list[str] | None:
    """The same three, if this member of an archive is such a matrix."""
    if not (match := _MATRIX.fullmatch(member)):
        return None
    beside = [_named(names, match[1], *endings) for endings in _BESIDE_IT]
    return [member, beside[0][0], beside[1][0]] if all(len(x) == 1 for x in beside) else None


def joined(
    stored: Entries, files: list[str], opened: Callable[[str], IO[bytes]], wanted: str | None
) -> Entries:
    """The matrix as it is `stored`, with the names in the other two `files`."""

    def rows_of(name: str, count: int) -> list[list[str]]:
        with opened(name) as file:
            rows = [line.rstrip("\n").split("\t") for line in text.lines_of(file) if line.strip()]
        if len(rows) != count:
            raise InputError(
                f"{PurePosixPath(name).name} has {len(rows):,} lines, where the matrix calls for "
                f"{count:,}: take all three files from one run"
            )
        return rows

    cells, features = rows_of(files[1], stored.shape[1]), rows_of(files[2], stored.shape[0])
    labels = Labels([row[0] for row in cells], [row[:2][-1] for row in features])
    found = Entries(stored.shape[::-1], stored.j, stored.i, stored.values, labels, [CELLS_AS_ROWS])
    kinds = [row[2] for row in features] if all(row[2:] for row in features) else None
    return of_one_kind(found, kinds, wanted)


def of_one_kind(found: Entries, kinds: list[str] | None, wanted: str | None) -> Entries:
    """Only the columns of the `wanted` kind. Without one, a mixture gets a note."""
    counts = Counter(kinds or ())
    listed = ", ".join(f"{count:,} of {kind!r}" for kind, count in counts.items())
    if wanted is None:
        if len(counts) > 1:
            choice = option("features", counts.most_common(1)[0][0])
            found.notes.append(f"its features are mixed: {listed}; {choice} takes one kind alone")
        return found
    if wanted not in counts:
        fix = f"it has {listed}" if counts else "it gives no kinds, so leave that out"
        raise InputError(
            f"no feature is of the kind that {option('features', wanted)} names: {fix}"
        )
    is_kept, names = np.array(kinds, object) == wanted, found.labels.columns
    columns, chosen = np.cumsum(is_kept) - 1, is_kept[found.j]
    labels = Labels(found.labels.rows, names and [names[j] for j in np.flatnonzero(is_kept)])
    entries = found.i[chosen], columns[found.j[chosen]], found.values[chosen]
    notes = [*found.notes, f"took the {counts[wanted]:,} features of {wanted!r}"]
    return Entries((found.shape[0], counts[wanted]), *entries, labels, notes)

"""What may be wrapped around a matrix: compression, an archive, a text encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import tarfile
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any

from ..errors import InputError, RefusedError
from ..units import byte_size
from . import limits, single_cells
from .containers import chosen, library_errors
from .hints import Hints

_COMPRESSORS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ENCODINGS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PAPERWORK = re.compile(r"\.|read_?me|licen[cs]e", re.IGNORECASE)
_MOST_LAYERS, _PIECE = 5, 1 << 22
ZIP = b"PK\x03\x04"
Archive = tuple[list[str], Callable[[str], IO[bytes]]]  # its members, and what unpacks one


def all_of(stream: IO[bytes], memory: float, packed: float = math.inf) -> IO[bytes]:
    """`packed` is the size of the file that it is being unpacked from."""
    content, blanks = io.BytesIO(), limits.BlankRun()
    while piece := stream.read(_PIECE):
        blanks.follow(piece)
        content.write(piece)
        if content.tell() > memory / 3:
            raise RefusedError(
                f"it unpacks to more than one rank can parse in {byte_size(memory)}: "
                "unpack it to a file, which all ranks read together"
            )
        if content.tell() > max(limits.FREELY_UNPACKED, limits.HIGHEST_RATIO * packed):
            raise RefusedError(
                f"it unpacks to over {limits.HIGHEST_RATIO:,} times its size, which is the limit: "
                "if it is a matrix, unpack it first"
            )
    return content


def _require_distinct(names: list[str]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            places = ", ".join(str(place) for place, x in enumerate(names, 1) if x == name)
            raise InputError(
                f"its members {places[:80]} are all named {name!r}: unpack the one that you mean"
            )


def _member(names: list[str], variable: str | None) -> str:
    _require_distinct(names)
    paths = {PurePosixPath(name): name for name in names}
    files = [path for path in paths if not _PAPERWORK.match(path.name)]
    matrices = [path for path in files if path.suffix.lower() != ".txt" and not variable] or files
    if not variable:
        matrices = [x for x in matrices if single_cells.files_with(paths[x], names)] or matrices
    # The collection's archives hold name/name.mtx, beside vectors such as name/name_b.mtx.
    main = [path for path in matrices if path.stem == path.parent.name and not variable] or matrices
    if variable in names:
        return variable
    uses = Counter(path.name for path in main)
    return chosen({p.name if uses[p.name] == 1 else paths[p]: paths[p] for p in main}, variable)


def _encoding(head: bytes) -> str | None:
    for mark, name in _ENCODINGS.items():
        if head.startswith(mark):
            return name
    for name, letters, zeros in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if len(head) >= 16 and min(head[letters:32:2]) >= 9 and not any(head[zeros:32:2]):
            return name
    return None


def _archive(file: IO[bytes], memory: float, packed: float) -> Archive | None:
    """None if it is no tar or zip file, or if it is an .npz file."""
    head = file.read(512)
    file.seek(0)
    if is_tar := head[257:262] == b"ustar":
        with library_errors(kind := "archive"):
            archive: Any = tarfile.open(fileobj=file)  # noqa: SIM115  (it owns no file)
            names = [member.name for member in archive if member.isfile()]
    elif head.startswith(ZIP):
        with library_errors(kind := "zip or .npz file"):
            archive = zipfile.ZipFile(file)
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise InputError("it is a spreadsheet's own file: save the sheet as CSV")
        if all(name.endswith(".npy") for name in names):
            _require_distinct(names)
            return None
    else:
        return None

    def opened(name: str) -> IO[bytes]:
        with library_errors(kind):
            content = all_of(
                (archive.extractfile if is_tar else archive.open)(name), memory, packed
            )
        content.seek(0)
        return content

    return names, opened


def archive_of_cells(file: IO[bytes], hints: Hints, memory: float) -> Archive | None:
    """The three files of 10x Genomics, in an archive that `unwrapped` has left for that reason."""
    packed = file.seek(0, io.SEEK_END)
    file.seek(0)
    archive = _archive(file, memory, packed)
    file.seek(0)
    files = archive and single_cells.files_with(_member(archive[0], hints.variable), archive[0])
    return (files, archive[1]) if archive and files else None


def _one_layer_in(
    file: IO[bytes], hints: Hints, memory: float, packed: int
) -> tuple[IO[bytes], Hints] | None:
    head = file.read(512)
    file.seek(0)
    for magic, module in _COMPRESSORS.items():
        if head.startswith(magic):
            with library_errors("compressed file"):
                return all_of(module.open(file), memory, packed), hints
    if archive := _archive(file, memory, packed):
        names, opened = archive
        if single_cells.files_with(member := _member(names, hints.variable), names):
            return None
        return opened(member), replace(hints, variable=None)
    if head.startswith(ZIP):
        return None
    if encoding := _encoding(head) or hints.encoding:
        with library_errors(f"{encoding} text"):
            recoded = codecs.EncodedFile(file, "utf-8", encoding)
            return all_of(recoded, memory), replace(hints, encoding=None)  # type: ignore[arg-type]
    return None


def unwrapped(file: IO[bytes], hints: Hints, memory: float) -> tuple[IO[bytes], Hints]:
    """The innermost file, with any text as UTF-8, and the hints that are left for it."""
    packed = file.seek(0, io.SEEK_END)
    for _ in range(_MOST_LAYERS + 1):
        file.seek(0)
        inner = _one_layer_in(file, hints, memory, packed)
        if inner is None:
            file.seek(0)
            return file, hints
        file, hints = inner
    raise RefusedError(f"it is packed over {_MOST_LAYERS} layers deep: unpack it first")


def has_bare_returns(head: bytes) -> bool:
    """Whether lines end as on the classic Mac OS."""
    return b"\r" in head and b"\n" not in head and b"\0" not in head

"""What may be wrapped around a matrix: compression, an archive, a text encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import PurePosixPath
from typing import IO

from ..errors import RefusedError
from ..units import byte_size
from .containers import chosen, library_errors

_COMPRESSORS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ENCODINGS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ZIP = b"PK\x03\x04"


def _all_of(stream: IO[bytes], memory: float) -> IO[bytes]:
    content = io.BytesIO()
    while chunk := stream.read(1 << 24):
        content.write(chunk)
        if content.tell() > memory / 3:
            raise RefusedError(
                f"it unpacks to more than one rank can parse in {byte_size(memory)}: "
                "unpack it to a file, which all ranks read together"
            )
    return content


def _member(names: list[str], variable: str | None) -> str:
    paths = [PurePosixPath(name) for name in names]
    matrices = [p for p in paths if p.suffix.lower() != ".txt" and not p.name.startswith(".")]
    # The collection's archives hold name/name.mtx, beside vectors such as name/name_b.mtx.
    main = [p for p in matrices if p.stem == p.parent.name and variable is None]
    return chosen({p.name: names[paths.index(p)] for p in main or matrices}, variable)


def _encoding(head: bytes) -> str | None:
    for mark, name in _ENCODINGS.items():
        if head.startswith(mark):
            return name
    for name, letters, zeros in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if len(head) >= 32 and all(head[letters:32:2]) and not any(head[zeros:32:2]):
            return name
    return None


def unwrapped(
    file: IO[bytes], head: bytes, variable: str | None, memory: float
) -> tuple[IO[bytes], str | None] | None:
    """What lies one layer further in, and the variable still to be found; None if nothing does."""
    for magic, module in _COMPRESSORS.items():
        if head.startswith(magic):
            with library_errors("compressed file"):
                return _all_of(module.open(file), memory), variable
    if head[257:262] == b"ustar":
        with library_errors("archive"), tarfile.open(fileobj=file) as tar:
            member = tar.extractfile(_member([m.name for m in tar if m.isfile()], variable))
            assert member is not None
            return _all_of(member, memory), None
    if head.startswith(ZIP):
        with library_errors("zip or .npz file"), zipfile.ZipFile(file) as archive:
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
            if all(name.endswith(".npy") for name in names):
                return None
            return _all_of(archive.open(_member(names, variable)), memory), None
    if encoding := _encoding(head):
        with library_errors(f"{encoding} text"):
            text = codecs.decode(file.read(), encoding)
        return io.BytesIO(text.encode("latin-1", "replace")), variable
    return None


def has_bare_returns(head: bytes) -> bool:
    """Whether lines end as on the classic Mac OS."""
    return b"\r" in head and b"\n" not in head and b"\0" not in head

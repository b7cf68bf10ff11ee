"""Files of named arrays, read by their own libraries: MATLAB up to v7, and .npz."""

import inspect
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import numpy as np
import scipy.io
import scipy.sparse as sp

from .. import sparse
from ..errors import InputError
from ..spelling import option
from .entries import Entries
from .limits import require_fit

T = TypeVar("T")
_MOST_LISTED = 30
_COLLECTION_NAME = "Problem.A"  # where the SuiteSparse collection keeps its matrix


def chosen(found: Mapping[str, T], variable: str | None) -> T:
    names = ", ".join(list(found)[:_MOST_LISTED]) + ", …" * (len(found) > _MOST_LISTED)
    if variable is not None and variable not in found:
        raise InputError(f"it has no matrix named {variable!r}: choose from {names or 'none'}")
    if variable is not None:
        return found[variable]
    if _COLLECTION_NAME in found or len(found) == 1:
        return found[_COLLECTION_NAME if _COLLECTION_NAME in found else next(iter(found))]
    if not found:
        raise InputError("it holds no numeric matrix: save one in it")
    raise InputError(f"it holds several matrices: choose from {names} with {option('variable')}")


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """A library may raise anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"this {kind} claims more than the memory holds: check it") from None
    except Exception as error:
        raise InputError(f"this {kind} is cut short or damaged ({error}): copy it again") from None


def _fitting(matrix: Any, memory: float) -> Entries:
    if matrix.ndim == 2:
        require_fit(matrix.shape, matrix.size, memory, one_reader=True)
    return Entries.of(matrix)


def without_scalars(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> list[str]:
    """A saved workspace often has scalars beside its matrix."""
    proper = [name for name, shape in shapes.items() if tuple(shape) != (1, 1)]
    return proper if proper and variable is None else list(shapes)


def _matrices_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for member in value.dtype.names:
            yield from _matrices_in(f"{name}.{member}", value[member].item())
    elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biufc":
        yield name, value


def is_matlab(head: bytes) -> bool:
    """Version 4 has no signature, but five integers of which three are small, and then a name."""
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return True
    for order, machine in (("<", 0), (">", 1)):
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", head[:20].ljust(20))
        if kind // 100 == 10 * machine and is_complex < 2 and 1 < length < 100:
            return head[19 + length : 20 + length] == b"\0"
    return False


def read_matlab(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    # A SciPy that offers the choice of sparse type warns unless it is made.
    has_choice = "spmatrix" in inspect.signature(scipy.io.loadmat).parameters
    with library_errors("MATLAB file"):
        contents = scipy.io.loadmat(file, **({"spmatrix": False} if has_choice else {}))
    public = (item for item in contents.items() if not item[0].startswith("__"))
    found = dict(pair for item in public for pair in _matrices_in(*item))
    names = without_scalars({name: matrix.shape for name, matrix in found.items()}, variable)
    return _fitting(chosen({name: found[name] for name in names}, variable), memory)


def _from_parts(arrays: Any, memory: float) -> Entries:
    """The arrays of a CSR, CSC or COO matrix, as numpy.savez keeps them."""
    data, shape = arrays["data"], tuple(map(int, arrays["shape"])) if "shape" in arrays else None
    if "indptr" not in arrays:
        return _fitting(sp.coo_array((data, (arrays["row"], arrays["col"])), shape), memory)
    parts = data, arrays["indices"], arrays["indptr"]
    by_rows = shape is None or len(parts[2]) == shape[0] + 1
    found = _fitting((sparse.csr if by_rows else sparse.csc)(parts, shape), memory)
    found.notes.append(f"read its arrays as those of a {'CSR' if by_rows else 'CSC'} matrix")
    return found


def read_npz(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    with library_errors(".npz file"), np.load(file, allow_pickle=False) as arrays:
        stored = sum(member.file_size for member in arrays.zip.infolist())
        require_fit((0, 0), stored // 16, memory, one_reader=True)
        try:
            names = set(arrays.files)
            has_parts = {"data", "indices", "indptr"} <= names or {"data", "row", "col"} <= names
            if has_parts and "format" not in names and variable is None:
                return _from_parts(arrays, memory)
            if not {"format", "shape", "data"} <= names:
                return _fitting(arrays[chosen({n: n for n in arrays.files}, variable)], memory)
            file.seek(0)
            return _fitting(sp.load_npz(file), memory)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise InputError(
                "it holds a pickle, which is never loaded: write it with scipy.sparse.save_npz"
            ) from None

"""Files of named arrays, read by their own libraries: MATLAB v5 and v7.3, and .npz."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, TypeVar

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import InputError
from .entries import Entries
from .limits import require_fit

T = TypeVar("T")
_COLLECTION_NAME = "Problem.A"  # where the SuiteSparse collection keeps its matrix


def chosen(found: Mapping[str, T], variable: str | None) -> T:
    names = ", ".join(found)
    if variable is not None and variable not in found:
        raise InputError(f"it has no matrix named {variable!r}: choose from {names or 'none'}")
    if variable is not None:
        return found[variable]
    if _COLLECTION_NAME in found or len(found) == 1:
        return found[_COLLECTION_NAME if _COLLECTION_NAME in found else next(iter(found))]
    if not found:
        raise InputError("it holds no numeric matrix: save one in it")
    raise InputError(f"it holds several matrices: choose from {names} with --variable (variable=)")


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


def _without_scalars(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> list[str]:
    """A saved workspace often has scalars beside its matrix."""
    proper = [name for name, shape in shapes.items() if tuple(shape) != (1, 1)]
    return proper if proper and variable is None else list(shapes)


def _matrices_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for member in value.dtype.names:
            yield from _matrices_in(f"{name}.{member}", value[member].item())
    elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biufc":
        yield name, value


def read_matlab(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    with library_errors("MATLAB file"):
        contents = scipy.io.loadmat(file)
    public = (item for item in contents.items() if not item[0].startswith("__"))
    found = dict(pair for item in public for pair in _matrices_in(*item))
    names = _without_scalars({name: matrix.shape for name, matrix in found.items()}, variable)
    return _fitting(chosen({name: found[name] for name in names}, variable), memory)


def _numbers(dataset: Any) -> np.ndarray:
    data = dataset[()]
    return data["real"] + 1j * data["imag"] if data.dtype.names else data


def _hdf5_sparse(group: Any, shape: tuple[int, int]) -> sp.csc_matrix:
    # A matrix of zeros has neither values nor row indices.
    values, rows = (_numbers(group[key]) if key in group else np.empty(0) for key in ("data", "ir"))
    return sp.csc_matrix((values, rows.astype(np.int64), group["jc"][()].astype(np.int64)), shape)


def read_matlab_hdf5(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    try:
        import h5py
    except ImportError:
        raise InputError("MATLAB v7.3 files need h5py: pip install h5py") from None
    found: dict[str, tuple[tuple[int, int], int, Callable[[], Any]]] = {}

    def visit(path: str, node: Any) -> None:
        name, kind = path.replace("/", "."), bytes(node.attrs.get("MATLAB_class", b""))
        numeric = kind in (b"double", b"single", b"logical") or b"int" in kind
        if not numeric or path.startswith("#") or "MATLAB_empty" in node.attrs:
            return
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
            count = node["ir"].size if "ir" in node else 0
            found[name] = shape, count, partial(_hdf5_sparse, node, shape)
        elif node.ndim == 2:
            found[name] = node.shape[::-1], node.size, lambda: _numbers(node).T

    with library_errors("MATLAB v7.3 file"), h5py.File(file, "r") as root:
        root.visititems(visit)
        names = _without_scalars({name: item[0] for name, item in found.items()}, variable)
        shape, count, read = chosen({name: found[name] for name in names}, variable)
        require_fit(shape, count, memory, one_reader=True)
        return Entries.of(read())


def read_npz(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    with library_errors(".npz file"), np.load(file, allow_pickle=False) as arrays:
        stored = sum(member.file_size for member in arrays.zip.infolist())
        require_fit((0, 0), stored // 16, memory, one_reader=True)
        try:
            if not {"format", "shape", "data"} <= set(arrays.files):
                return _fitting(arrays[chosen({n: n for n in arrays.files}, variable)], memory)
            file.seek(0)
            return _fitting(sp.load_npz(file), memory)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise InputError(
                "it holds a pickle, which is never loaded: write it with scipy.sparse.save_npz"
            ) from None

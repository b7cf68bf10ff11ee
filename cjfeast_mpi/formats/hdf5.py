"""HDF5 files, by h5py: AnnData's .h5ad, 10x Genomics' .h5, MATLAB v7.3 and plain datasets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..labels import Labels
from .containers import chosen, library_errors, without_scalars
from .entries import Entries
from .limits import require_fit

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
CELLS_AS_ROWS = "turned the matrix, so that cells are its rows and features its columns"


@dataclass(frozen=True)
class _Stored:
    shape: tuple[int, int]
    entries: int
    read: Callable[[], Any]


def is_hdf5(head: bytes) -> bool:
    """A block of the writer's own may come first, as MATLAB's does."""
    return any(head.startswith(_SIGNATURE, start) for start in (0, 512, 1024, 2048))


def _text(value: Any) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _numbers(dataset: Any) -> np.ndarray:
    data = dataset[()]
    return data["real"] + 1j * data["imag"] if data.dtype.names else data


def _matlab_sparse(group: Any, shape: tuple[int, int]) -> sp.csc_matrix:
    # A matrix of zeros has neither values nor row indices.
    values, rows = (_numbers(group[key]) if key in group else np.empty(0) for key in ("data", "ir"))
    return sp.csc_matrix((values, rows.astype(np.int64), group["jc"][()].astype(np.int64)), shape)


def _matlab(path: str, node: Any) -> _Stored | None:
    kind = _text(node.attrs.get("MATLAB_class", ""))
    numeric = kind in ("double", "single", "logical") or "int" in kind
    if not numeric or path.startswith("#") or "MATLAB_empty" in node.attrs:
        return None
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
        count = node["ir"].size if "ir" in node else 0
        return _Stored(shape, count, partial(_matlab_sparse, node, shape))
    return (
        _Stored(node.shape[::-1], node.size, lambda: _numbers(node).T) if node.ndim == 2 else None
    )


def _compressed(group: Any, kind: Any, shape: tuple[int, int]) -> Any:
    indices, starts = (group[key][()].astype(np.int64) for key in ("indices", "indptr"))
    return kind((group["data"][()], indices, starts), shape)


def _plain(_: str, node: Any) -> _Stored | None:
    if hasattr(node, "dtype"):
        is_matrix = node.ndim == 2 and node.dtype.kind in "biufc"
        return _Stored(node.shape, node.size, lambda: node[()]) if is_matrix else None
    if not {"data", "indices", "indptr"} <= set(node):
        return None
    sizes = (
        node["shape"]
        if "shape" in node
        else node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    )
    m, n = map(int, sizes[:2])
    form = _text(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format", "")))
    by_columns = "csc" in form or "barcodes" in node or node["indptr"].size != m + 1
    count = max(node[key].size for key in ("data", "indices", "indptr"))
    return _Stored(
        (m, n),
        count,
        partial(_compressed, node, sp.csc_matrix if by_columns else sp.csr_matrix, (m, n)),
    )


def _strings(node: Any, count: int) -> list[str] | None:
    """An array of strings, or AnnData's nullable or categorical form of one."""
    if "categories" in getattr(node, "keys", tuple)():
        values = node["categories"][()][node["codes"][()]] if node["codes"].size == count else None
    else:
        node = node if hasattr(node, "dtype") else node["values"]
        values = node[()] if node.shape == (count,) else None
    return None if values is None else list(map(_text, values))


def _index_of(frame: Any, count: int) -> list[str] | None:
    if frame is None or "_index" not in frame.attrs:
        return None
    return _strings(frame[_text(frame.attrs["_index"])], count)


def _labelled(root: Any, path: str, matrix: Any) -> Entries:
    node, (m, n) = root[path], matrix.shape
    if not hasattr(node, "dtype") and "barcodes" in node:
        found = Entries.of(matrix.T)
        names = next((node[key] for key in ("features/name", "gene_names") if key in node), None)
        found.labels = Labels(_strings(node["barcodes"], n), names and _strings(names, m))
        found.notes.append(CELLS_AS_ROWS)
        return found
    found, kind = Entries.of(matrix), path.partition("/")[0]
    sides = {"X": ("obs", "var"), "layers": ("obs", "var"), "raw": ("obs", "raw/var")}
    sides |= {
        "obsm": ("obs", "?"),
        "obsp": ("obs", "obs"),
        "varm": ("var", "?"),
        "varp": ("var", "var"),
    }
    if kind in sides:
        found.labels = Labels(
            *(_index_of(root.get(x), size) for x, size in zip(sides[kind], (m, n), strict=True))
        )
    return found


def read_hdf5(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    try:
        import h5py
    except ImportError:
        raise InputError("HDF5, .h5ad and MATLAB v7.3 files need h5py: pip install h5py") from None
    is_matlab, found = file.read(6) == b"MATLAB", {}

    def visit(path: str, node: Any) -> None:
        if stored := (_matlab if is_matlab else _plain)(path, node):
            found[path.replace("/", ".") if is_matlab else path] = stored

    with (
        library_errors("MATLAB v7.3 file" if is_matlab else "HDF5 file"),
        h5py.File(file, "r") as root,
    ):
        root.visititems(visit)
        if not is_matlab:
            visit("/", root)
            variable = variable or ("X" if "X" in found and "obs" in root else None)
        names = without_scalars({name: stored.shape for name, stored in found.items()}, variable)
        name = chosen({name: name for name in names}, variable)
        require_fit(found[name].shape, found[name].entries, memory, one_reader=True)
        matrix = found[name].read()
        return Entries.of(matrix) if is_matlab else _labelled(root, name, matrix)

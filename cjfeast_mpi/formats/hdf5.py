"""HDF5 files, by h5py: AnnData's .h5ad, 10x Genomics' .h5, MATLAB v7.3 and plain datasets."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from .. import sparse
from ..datasets import require_sources
from ..errors import InputError
from ..labels import Labels
from ..lazy_arrays import Array, opened
from ..spelling import option
from .containers import chosen, library_errors, without_scalars
from .entries import Entries
from .hints import Hints
from .limits import require_fit
from .single_cells import CELLS_AS_ROWS, of_one_kind

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "zstd", 32026: "Blosc2"}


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
    require_sources(dataset)
    data = dataset[()]
    return data["real"] + 1j * data["imag"] if data.dtype.names else data


def _matlab_sparse(group: Any, shape: tuple[int, int]) -> sp.csc_array:
    # A matrix of zeros has neither values nor row indices.
    values, rows = (_numbers(group[key]) if key in group else np.empty(0) for key in ("data", "ir"))
    return sparse.csc((values, rows.astype(np.int64), group["jc"][()].astype(np.int64)), shape)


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
    indices, starts = (_numbers(group[key]).astype(np.int64) for key in ("indices", "indptr"))
    return kind((_numbers(group["data"]), indices, starts), shape)


def _plain(_: str, node: Any) -> _Stored | None:
    if hasattr(node, "dtype"):
        is_matrix = node.ndim == 2 and node.dtype.kind in "biufc"
        return (
            _Stored(node.shape, node.size, lambda: np.asarray(opened(node))) if is_matrix else None
        )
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
        partial(_compressed, node, sparse.csc if by_columns else sparse.csr, (m, n)),
    )


def _strings(node: Any, count: int) -> list[str] | None:
    """An array of strings, or AnnData's nullable or categorical form of one."""
    if hasattr(node, "dtype"):
        return list(map(_text, node[()])) if node.shape == (count,) else None
    if "categories" in node:  # the code -1 stands for a missing label, and so takes the last
        names = [*(_strings(node["categories"], _length(node["categories"])) or ()), ""]
        codes = node["codes"]
        return [names[code] for code in codes[()].tolist()] if codes.shape == (count,) else None
    values = _strings(node["values"], count)
    masks = node["mask"][()] if "mask" in node else [False] * count
    return values and ["" if masked else x for x, masked in zip(values, masks, strict=True)]


def _length(node: Any) -> int:
    return len(node if hasattr(node, "dtype") else node["values"])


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
    found = Entries.of(matrix)
    found.labels = _annotations(root, path, (m, n))
    return found


def _kinds_of_features(root: Any, path: str, count: int) -> list[str] | None:
    frame = {"X": "var", "layers": "var", "raw": "raw/var"}.get(path.partition("/")[0])
    where = f"{frame}/feature_types" if frame else f"{path}/features/feature_type"
    is_group = not hasattr(root.get(frame or path), "dtype")
    node = root.get(where) if is_group else None
    is_text = node is not None and getattr(node, "dtype", np.dtype("O")).kind in "OSU"
    return _strings(node, count) if is_text else None


def _annotations(root: Any, path: str, shape: tuple[int, ...]) -> Labels:
    """The names that AnnData keeps for the matrix at that path."""
    sides = {"X": ("obs", "var"), "layers": ("obs", "var"), "raw": ("obs", "raw/var")}
    sides |= {
        "obsm": ("obs", "?"),
        "obsp": ("obs", "obs"),
        "varm": ("var", "?"),
        "varp": ("var", "var"),
    }
    if not (frames := sides.get(path.partition("/")[0])):
        return Labels()
    return Labels(*(_index_of(root.get(x), size) for x, size in zip(frames, shape, strict=True)))


def _library() -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError("HDF5, .h5ad and MATLAB v7.3 files need h5py: pip install h5py") from None
    with suppress(ImportError):
        import_module("hdf5plugin")  # which adds zstd, Blosc and other filters
    return h5py


def _missing_filters(node: Any) -> list[str]:
    """Of a dataset: the kinds of compression that this h5py cannot undo."""
    if not hasattr(node, "chunks"):
        return []
    settings, is_known = node.id.get_create_plist(), _library().h5z.filter_avail
    filters = map(settings.get_filter, range(settings.get_nfilters()))
    return [
        f"{code} ({_FILTERS.get(code) or _text(name) or 'unnamed'})"
        for code, _, _, name in filters
        if not is_known(code)
    ]


@contextmanager
def _naming_missing_filters(root: Any) -> Iterator[None]:
    try:
        yield
    except (OSError, InputError):
        if missing := root.visititems(lambda _, node: _missing_filters(node) or None):
            raise InputError(
                f"it is compressed by the HDF5 filter {missing[0]}, which h5py lacks: "
                "pip install hdf5plugin"
            ) from None
        raise


def _members(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Groups and datasets by their paths, through links too. What a broken link names is None."""
    h5py = _library()
    seen.add(group)
    for name in group:
        is_external = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
        # Read through a Python object, every other file would be this one again.
        node = None if is_external and group.file.driver == "fileobj" else group.get(name)
        if not isinstance(node, h5py.Datatype):
            yield prefix + name, node
        if isinstance(node, h5py.Group) and node not in seen:
            yield from _members(node, f"{prefix}{name}/", seen)


def _chosen(root: Any, variable: str | None, is_matlab: bool) -> tuple[str, _Stored]:
    """The path of the matrix that is meant, and its description."""
    found, is_anndata = {}, not is_matlab and "obs" in root and "var" in root

    def visit(path: str, node: Any) -> None:
        # AnnData's `uns` may hold anything, and what we do not understand there is no matrix.
        with suppress(*(TypeError, ValueError, AttributeError) * path.startswith("uns/")):
            if stored := (_matlab if is_matlab else _plain)(path, node):
                found[path.replace("/", ".") if is_matlab else path] = path, stored

    members = dict(_members(root, "", set()))
    is_linked = "X" in members and not isinstance(root.get("X", getlink=True), _library().HardLink)
    for path, node in members.items():
        if node is not None:
            visit(path, node)
    if not is_matlab:
        visit("/", root)
        is_main = "X" in found or ("X" in members and members["X"] is None)
        variable = variable or ("X" if is_main and ("obs" in root or is_linked) else None)
    for path in (path for path, node in members.items() if node is None):
        if not variable or f"{variable}/".startswith(f"{path}/") or path.startswith(f"{variable}/"):
            raise InputError(
                f"its {path} is a link to a file or a dataset that is not there: put that beside "
                f"this file, with neither packed, or name another {option('variable')}"
            )
    if not variable:  # a matrix with several names is still one
        names_of = {root[path]: name for name, (path, _) in reversed(found.items())}
        found = {name: found[name] for name in found if name in names_of.values()}
    if is_anndata and found and not variable:
        raise InputError(
            f"it is an AnnData file without X: choose from {', '.join(found)} with "
            f"{option('variable')}"
        )
    names = without_scalars({name: stored.shape for name, (_, stored) in found.items()}, variable)
    return chosen({name: found[name] for name in names}, variable)


def _by_name(path: Path) -> Any:
    """So that HDF5 finds the files that this one refers to."""
    h5py = _library()
    try:
        return h5py.File(path.absolute(), "r", locking=False)
    except OSError:  # this process may have it open with a lock, and HDF5 wants the same setting
        return h5py.File(path.absolute(), "r")


def read_hdf5(file: IO[bytes], hints: Hints, memory: float) -> Entries:
    h5py, is_matlab = _library(), file.read(6) == b"MATLAB"
    is_on_disk = isinstance(file, io.BufferedReader) and os.path.isfile(file.name)
    with (
        library_errors("MATLAB v7.3 file" if is_matlab else "HDF5 file"),
        _by_name(Path(file.name)) if is_on_disk else h5py.File(file, "r") as root,
        _naming_missing_filters(root),
    ):
        path, stored = _chosen(root, hints.variable, is_matlab)
        require_fit(stored.shape, stored.entries, memory, one_reader=True)
        matrix = stored.read()
        found = Entries.of(matrix) if is_matlab else _labelled(root, path, matrix)
        kinds = None if is_matlab else _kinds_of_features(root, path, found.shape[1])
        return of_one_kind(found, kinds, hints.features)


def open_dense(file: Path, variable: str | None, is_matlab: bool) -> tuple[Array, Labels] | None:
    """The matrix, if it is a plain dataset. That keeps the file open for as long as it lives."""
    with library_errors("HDF5 file"):
        root = _by_name(file)
        path, stored = _chosen(root, variable, is_matlab)
        if not (hasattr(node := root[path], "dtype") and node.dtype.kind in "biufc"):
            return None
        kinds = None if is_matlab else _kinds_of_features(root, path, stored.shape[1])
        if _missing_filters(node) or len(set(kinds or ())) > 1:  # `read_hdf5` tells of both
            return None
        array = opened(node, may_be_loaded=True)
        return (array.T, Labels()) if is_matlab else (array, _annotations(root, path, stored.shape))

"""Arrays that stay in their files: a mapped one, or a dataset of a library such as h5py."""

import mmap
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .datasets import Packing, require_sources
from .errors import InputError
from .system import drop_mapped_pages


@dataclass(frozen=True, eq=False)
class Window:
    """Part of a dataset. It can be sliced and transposed, and only `np.asarray` reads it."""

    dataset: Any
    ranges: tuple[range, range]  # of the dataset's own axes
    may_be_loaded: bool  # whole, if there is room; or else the caller wants it left in its file
    packing: Packing | None
    is_transposed: bool = False
    ndim = 2

    @property
    def dtype(self) -> np.dtype:
        return self.packing.dtype if self.packing else np.dtype(self.dataset.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))[:: -1 if self.is_transposed else 1]

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    @property
    def T(self) -> "Window":
        return replace(self, is_transposed=not self.is_transposed)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: slice | tuple[slice, slice]) -> "Window":
        parts = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = parts[::-1] if self.is_transposed else parts
        return replace(self, ranges=(self.ranges[0][rows], self.ranges[1][columns]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not self.nbytes:
            return np.empty(self.shape, dtype or self.dtype)
        key = tuple(slice(axis.start, axis.stop, axis.step) for axis in self.ranges)
        try:
            part = self.dataset[key]
        except (OSError, RuntimeError) as error:
            raise InputError(f"the matrix's file cannot be read ({error}): copy it again") from None
        part = np.asarray(self.packing.unpacked(part) if self.packing else part, dtype)
        return part.T if self.is_transposed else part


Array = np.ndarray | Window


def is_dataset(matrix: Any) -> bool:
    """Whether it is a matrix of h5py or Zarr, which both tell their chunks."""
    is_chunked = hasattr(matrix, "chunks") and hasattr(matrix, "attrs")
    is_xarray = hasattr(matrix, "coords")
    return is_chunked and not is_xarray and len(matrix.shape or ()) == 2


def opened(dataset: Any, may_be_loaded: bool = False) -> Array:
    """An HDF5 dataset that lies in one piece is mapped, which spares a copy in every pass."""
    require_sources(dataset)
    packing = Packing.of(dataset)
    with suppress(AttributeError, OSError, TypeError, ValueError):
        file, offset, stored = dataset.file, dataset.id.get_offset(), dataset.id.get_type()
        is_plain = file.mode == "r" and file.driver in ("sec2", "windows") and not packing
        is_whole = dataset.id.get_storage_size() == dataset.nbytes
        if is_plain and is_whole and offset and stored.get_precision() == 8 * stored.get_size():
            with open(file.filename, "rb") as named:
                # The name may be another file's by now, or belong to another working folder.
                if os.path.sameopenfile(named.fileno(), file.id.get_vfd_handle()):
                    return np.memmap(named, dataset.dtype, "r", offset, dataset.shape)
    ranges = range(dataset.shape[0]), range(dataset.shape[1])
    return Window(dataset, ranges, may_be_loaded, packing)


def mapping_of(array: Array) -> mmap.mmap | None:
    """That of the file behind it, unless its pages may hold changes that the file lacks."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        if isinstance(owner, np.memmap) and isinstance(owner.base, mmap.mmap):
            return None if owner.mode == "c" else owner.base
        owner = owner.base
    return None


def is_in_a_file(array: Array) -> bool:
    return isinstance(array, Window) or mapping_of(array) is not None


def drop_pages(array: Array) -> None:
    """Hand back the memory that reading a mapped array has taken."""
    if mapping := mapping_of(array):
        drop_mapped_pages(mapping)

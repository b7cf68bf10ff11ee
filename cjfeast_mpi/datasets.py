"""What can stand between an HDF5 dataset and its values: NetCDF's packing, and other files.

Reference: the CF Conventions, sections 2.5.1 (missing data) and 8.1 (packed data).
"""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

_MARKS_OF_NETCDF = "_Netcdf4Coordinates", "_Netcdf4Dimid", "DIMENSION_LIST"


@dataclass(frozen=True, eq=False)
class Packing:
    """A value is stored·scale + offset, unless the stored number marks it as missing."""

    stored_type: np.dtype
    scale: float
    offset: float
    marks: np.ndarray
    valid: tuple[float, float]

    @classmethod
    def of(cls, dataset: Any) -> "Packing | None":
        """None if the stored numbers are the values."""
        attributes, dtype = dataset.attrs, np.dtype(dataset.dtype)
        if dtype.kind not in "iuf":
            return None
        is_unsigned = dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower()
        stored_type = np.dtype(dtype.str.replace("i", "u")) if is_unsigned else dtype

        def numbers(name: str, default: Any = ()) -> np.ndarray:
            given = np.ravel(attributes.get(name, default))
            if given.dtype.kind not in "iuf":
                return np.ravel(default)
            return given.view(stored_type) if given.dtype == dtype else given

        # NetCDF fills what was never written, and names that number only if it is not the default.
        is_filled = dtype.itemsize > 1 and any(name in attributes for name in _MARKS_OF_NETCDF)
        unwritten = getattr(dataset, "fillvalue", None) if is_filled else None
        marks = np.append(numbers("_FillValue", unwritten or ()), numbers("missing_value"))
        marks = marks[~np.isnan(marks)].astype(stored_type)
        least, greatest = numbers("valid_range", (-math.inf, math.inf))[[0, -1]]
        valid = numbers("valid_min", least)[0], numbers("valid_max", greatest)[0]
        scale, offset = float(numbers("scale_factor", 1)[0]), float(numbers("add_offset", 0)[0])
        is_plain = (scale, offset, *valid) == (1, 0, -math.inf, math.inf) and not is_unsigned
        if is_plain and not len(marks):
            return None
        return cls(stored_type, scale, offset, marks, valid)

    @property
    def dtype(self) -> np.dtype:
        is_kept = self.stored_type.kind == "f" and (self.scale, self.offset) == (1, 0)
        return self.stored_type.newbyteorder("=") if is_kept else np.dtype(float)

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        """With NaN for a missing value."""
        stored = stored.view(self.stored_type)
        values = stored.astype(self.dtype) * self.scale + self.offset
        is_invalid = (stored < self.valid[0]) | (stored > self.valid[1])
        values[np.isin(stored, self.marks) | is_invalid] = np.nan
        return values


def require_sources(dataset: Any) -> None:
    """Where a virtual dataset's source is missing, HDF5 reads zeros without a word."""
    if not getattr(dataset, "is_virtual", False):
        return
    for name, path in sorted({(x.file_name, x.dset_name) for x in dataset.virtual_sources()}):
        if name != "." and dataset.file.driver == "fileobj":
            raise InputError(f"its values lie in {name}: unpack it beside that file, and name it")
        is_pattern = "%b" in name + path  # the dataset then ends where its sources do
        if not (is_pattern or _has_source(dataset.file, name, path)):
            raise InputError(
                f"the virtual dataset {dataset.name} takes values from {path} in {name}, which is "
                "missing: put that file beside this one"
            )


def _has_source(file: Any, name: str, path: str) -> bool:
    """In the first of the places where HDF5 looks that has the file."""
    if name == ".":
        return path in file
    given, beside = Path(name), Path(file.filename).parent
    relative = given.name if given.is_absolute() else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(beside))
    folders = [*filter(None, prefixes.split(os.pathsep)), str(beside), "."]
    for place in [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]:
        with suppress(OSError), type(file)(place, "r") as source:
            require_sources(source.get(path))
            return source.get(path) is not None
    return False

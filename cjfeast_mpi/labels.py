"""The names of a matrix's rows and columns, which go with its result."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .local_rows import LocalRows

_ATTRIBUTE = "cjfeast_labels"


@dataclass(frozen=True)
class Labels:
    rows: list[str] | None = None
    columns: list[str] | None = None

    def __bool__(self) -> bool:
        return bool(self.rows or self.columns)


def _holder(matrix: Any) -> Any:
    return matrix.real if type(matrix).__name__ == "ComplexMat" else matrix


def with_labels(matrix: Any, labels: Labels) -> Any:
    """The same SciPy matrix, Mat or ComplexMat."""
    if labels:
        holder = _holder(matrix)
        getattr(holder, "setAttr", holder.__setattr__)(_ATTRIBUTE, labels)
    return matrix


def labels_of(matrix: Any) -> Labels:
    """Those of a loaded file or a DataFrame, whose default numbering is none."""
    if isinstance(matrix, LocalRows):  # each rank has the names of its own rows alone
        return Labels(None, labels_of(matrix.rows).columns)
    if hasattr(matrix, "iloc") and hasattr(matrix, "columns"):
        axes = matrix.index, matrix.columns
        return Labels(*(None if hasattr(axis, "step") else list(map(str, axis)) for axis in axes))
    holder = _holder(matrix)
    with suppress(AttributeError):
        return getattr(holder, "getAttr", holder.__getattribute__)(_ATTRIBUTE) or Labels()
    return Labels()

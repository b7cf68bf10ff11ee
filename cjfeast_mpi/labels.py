"""The names of a matrix's rows and columns, which go with its result."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .annotated import is_anndata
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


def _is_plain_count(axis: Any) -> bool:
    return (getattr(axis, "start", None), getattr(axis, "step", None)) == (0, 1)


def labels_of(matrix: Any) -> Labels:
    """Those of a loaded file, an AnnData or a DataFrame, whose default numbering is none."""
    if isinstance(matrix, LocalRows):  # each rank has the names of its own rows alone
        return Labels(None, labels_of(matrix.rows).columns)
    if hasattr(matrix, "iloc") and hasattr(matrix, "columns"):
        axes = matrix.index, matrix.columns
        return Labels(*(None if _is_plain_count(axis) else list(map(str, axis)) for axis in axes))
    if is_anndata(matrix):
        return Labels(*(list(map(str, x.tolist())) for x in (matrix.obs_names, matrix.var_names)))
    holder = _holder(matrix)
    with suppress(AttributeError):
        return getattr(holder, "getAttr", holder.__getattribute__)(_ATTRIBUTE) or Labels()
    return Labels()

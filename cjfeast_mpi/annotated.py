"""AnnData objects, which are recognised by their attributes so that anndata is never imported."""

from typing import Any

from .errors import InputError


def is_anndata(matrix: Any) -> bool:
    return all(hasattr(type(matrix), name) for name in ("X", "obs_names", "var_names"))


def stored_in(matrix: Any) -> Any:
    """An AnnData's X, which may still be in its file; anything else as it is."""
    if not is_anndata(matrix):
        return matrix
    if (stored := matrix.X) is None:
        layers = ", ".join(repr(name) for name in matrix.layers if name) or "none"
        raise InputError(f"the AnnData has no X: pass one of its layers, which are {layers}")
    return stored


def contents(matrix: Any) -> Any:
    """The same, but a sparse matrix that is backed by a file is read."""
    stored = stored_in(matrix)
    return (
        stored.to_memory() if hasattr(stored, "to_memory") and hasattr(stored, "format") else stored
    )

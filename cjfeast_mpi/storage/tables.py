"""A result's CSV files: values.csv, with scores.csv and loadings.csv or with modes.csv."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..files.spreadsheet import write_table
from ..labels import Labels
from ..parallel.collective import Comm, agreed
from ..parallel.messages import receive, send
from ..system import sync

FILES = "values.csv", "scores.csv", "loadings.csv", "modes.csv"
_ROWS_AT_ONCE = 4096


def _write_rows(comm: Comm, path: Path, header: list[str], labels: Any, own: np.ndarray) -> None:
    """Rank 0 writes each rank's rows in turn."""

    def blocks() -> Iterator[np.ndarray]:
        for rank in range(comm.size):
            rows = receive(comm, rank) if rank else own
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                yield np.ascontiguousarray(rows[first : first + _ROWS_AT_ONCE]).view(float)

    with agreed(comm, f"write in {path.parent.parent}"):
        if comm.rank:
            return send(comm, own, 0)
        arriving = blocks()
        try:
            with path.open("wb") as file:
                write_table(file, header, labels, arriving)
            sync(path)
        finally:
            for _ in arriving:  # after a failure too, or the other ranks would wait
                pass


def _write_values(comm: Comm, folder: Path, word: str, columns: dict[str, Any]) -> None:
    values = np.column_stack(list(columns.values()))
    numbers = range(1, len(values) + 1)
    _write_rows(
        comm, folder / FILES[0], [word, *columns], numbers, values[: 0 if comm.rank else None]
    )


def _names(word: str, block: np.ndarray) -> list[str]:
    parts = ("_real", "_imag") if block.dtype.kind == "c" else ("",)
    return [f"{word}_{i + 1}{part}" for i in range(block.shape[1]) for part in parts]


def write_tables(
    comm: Comm, folder: Path, report: dict[str, Any], labels: Labels, U: np.ndarray, V: np.ndarray
) -> None:
    s, (m, n) = np.array(report["singular_values"], float), report["shape"]
    columns = {"value": s, "residual": report["residuals"]}
    if "variance_share" in report:
        columns["variance_share"] = report["variance_share"]
    _write_values(comm, folder, "component", columns)
    names = _names("component", U)
    _write_rows(comm, folder / FILES[1], ["row", *names], labels.rows or range(1, m + 1), U * s)
    _write_rows(comm, folder / FILES[2], ["column", *names], labels.columns or range(1, n + 1), V)


def write_modes(
    comm: Comm, folder: Path, report: dict[str, Any], labels: Labels, X: np.ndarray
) -> None:
    keys = {"value": "eigenvalues", "hertz": "hertz", "residual": "residuals"}
    columns = {name: report[key] for name, key in keys.items() if key in report}
    _write_values(comm, folder, "mode", columns)
    rows = labels.rows or range(1, report["shape"][0] + 1)
    _write_rows(comm, folder / FILES[3], ["row", *_names("mode", X)], rows, X)

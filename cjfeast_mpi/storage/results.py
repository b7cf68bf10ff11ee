"""The result folder: report.json with s.npy, U.npy and V.npy, or with w.npy and X.npy.

It may hold labels and tables too.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import folders, shared_file
from ..files.npy import mapped, read_block, write_block
from ..labels import Labels
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout, Route
from ..parallel.messages import broadcast
from ..system import sync
from . import tables

FORMAT_VERSION, EIGEN_FORMAT_VERSION = 1, 2
_LABELS = "labels.json"
_REQUIRED = "shape", "interval", "tol", "norm", "residuals", "at_edge", "dtype"
Report = dict[str, Any]


def is_eigen(report: Report) -> bool:
    return "eigenvalues" in report


def _names(report: Report) -> tuple[str, str, str]:
    """The report's key for the values, their file, and the files of the vectors."""
    return ("eigenvalues", "w", "X") if is_eigen(report) else ("singular_values", "s", "UV")


def values_of(report: Report) -> np.ndarray:
    return np.array(report[_names(report)[0]], float)


def interval_of(report: Report) -> tuple[float, float]:
    a, b = report["interval"]
    return -math.inf if a is None else a, math.inf if b is None else b


def _holds_result(folder: Path) -> bool:
    try:
        _, values, vectors = _names(_read_report(folder))
    except (InputError, OSError):
        return False
    files = {"report.json", *(f"{name}.npy" for name in values + vectors)}
    return folders.names_in(folder) - {_LABELS, *tables.FILES} == files


def check_destination(comm: Comm, folder: Path) -> None:
    """A result goes to a new folder, an empty one, or one that holds just an earlier result."""
    with agreed(comm, f"write the output folder {folder}"):
        if comm.rank == 0:
            target = folder.resolve()
            if target.exists() and not target.is_dir():
                raise InputError(f"the output folder {folder} is a file: name a new folder")
            if target.exists() and folders.names_in(target) and not _holds_result(target):
                raise InputError(f"the output folder {folder} holds other files: name a new one")
            if target == Path.cwd() or os.path.ismount(target):
                raise InputError(f"the output folder {folder} cannot be replaced: name one inside")
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"the output folder {folder} is not writable: name another")
            nearest = next(parent for parent in target.parents if parent.exists())
            trial = folders.draft_name(nearest / target.name)
            try:
                trial.mkdir()
                shared_file.create(trial / "trial", b"trial", 4096)
                sync(trial / "trial")
            except OSError as error:
                raise InputError(
                    f"cannot write the output folder {folder}: {error.strerror} in {nearest}; "
                    "name a folder in a writable place"
                ) from None
            finally:
                if os.path.exists(trial):
                    folders.remove(trial)


def write_result(
    folder: Path,
    report: Report,
    blocks: list[np.ndarray],
    layouts: list[Layout],
    labels: Labels,
    csv: bool,
) -> None:
    comm, (_, values, vectors) = layouts[0].comm, _names(report)
    check_destination(comm, folder)
    with folders.drafted(comm, folder.resolve()) as draft:
        for name, block, layout in zip(vectors, blocks, layouts, strict=True):
            write_block(draft / f"{name}.npy", block, Route(layout, layout.numbers()))
        with agreed(comm, f"write {folder}"):
            if comm.rank == 0:
                np.save(draft / f"{values}.npy", values_of(report))
                sync(draft / f"{values}.npy")
                folders.write_synced(draft / "report.json", to_json(report).encode())
                if labels:
                    folders.write_synced(draft / _LABELS, to_json(vars(labels)).encode())
        if csv:
            write_tables = tables.write_modes if is_eigen(report) else tables.write_tables
            write_tables(comm, draft, report, labels, *blocks)


def to_json(report: Report) -> str:
    """One line for each key, so that long lists do not bury the rest."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in report.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _read_report(folder: Path) -> Report:
    path = folder / "report.json"
    if not path.is_file():
        raise InputError(f"{folder} has no report.json: name a folder that a solve wrote")
    try:
        report = json.loads(path.read_text("utf-8"))
        version = int(report["format_version"])
        missing = [key for key in (*_REQUIRED, _names(report)[0]) if key not in report]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not from cjfeast: solve again") from None
    if version > (EIGEN_FORMAT_VERSION if is_eigen(report) else FORMAT_VERSION):
        raise InputError(f"{folder} is in the later format {version}: upgrade cjfeast-mpi")
    if missing:
        raise InputError(f"{path} is damaged, it lacks {missing[0]!r}: solve again")
    return report


def read_report(comm: Comm, folder: Path) -> Report:
    """The report, with the values of s.npy or w.npy."""
    report: Report = {}
    with agreed(comm, f"read the result {folder}"):
        if comm.rank == 0:
            key, name, _ = _names(report := _read_report(folder))
            values = mapped(folder / f"{name}.npy")
            if values.shape != (len(report[key]),) or values.dtype.kind != "f":
                raise InputError(f"{folder}/{name}.npy does not match report.json: solve again")
            report[key] = values.tolist()
    return broadcast(comm, report)


def read_labels(comm: Comm, folder: Path) -> Labels:
    labels, path = Labels(), folder / _LABELS
    with agreed(comm, f"read {path}"):
        if comm.rank == 0 and path.exists():
            try:
                labels = Labels(**json.loads(path.read_text("utf-8")))
            except (ValueError, TypeError):
                raise InputError(f"{path} is damaged: remove it, or solve again") from None
    return broadcast(comm, labels)


def read_vectors(folder: Path, report: Report, layouts: list[Layout]) -> list[np.ndarray]:
    comm, count = layouts[0].comm, len(values_of(report))
    try:
        seen = (folder / "report.json").read_bytes()
    except OSError:
        seen = b""
    shared = all(comm.allgather(seen == broadcast(comm, seen)))
    dtype = np.dtype(complex if report["dtype"] == "complex128" else float)
    return [
        read_block(folder / f"{name}.npy", Route(layout, layout.numbers()), count, dtype, shared)[0]
        for name, layout in zip(_names(report)[2], layouts, strict=False)
    ]


def listed_vector(listed: list[Any] | None) -> np.ndarray | None:
    """The report lists a complex number as a pair."""
    if listed is None:
        return None
    numbers = np.array(listed, float)
    return numbers @ [1, 1j] if numbers.ndim == 2 else numbers

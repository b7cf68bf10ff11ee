"""The checkpoint folder: a manifest with the plan, and the latest state of each slice.

Vectors are stored in the caller's row order, so any number of ranks can resume. A new state is
a new folder, renamed into place before the old one goes. docs/formats.md has the layout.
"""

import io
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..files import folders
from ..files.npy import read_block, write_block
from ..maps.series import Pass
from ..methods.state import SliceState
from ..operators.base import Operator
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout, Route
from ..parallel.messages import broadcast
from ..petsc.events import phase
from ..plan.plans import Plan
from ..system import move, try_to_lock
from . import schema, sealing
from .migration import from_format_1, from_format_2
from .schema import FORMAT_VERSION

_SIDES = {"left": "U", "right": "V"}
_MANIFEST, _LOCK, _STOP = "manifest", "lock", "stop"
REST = "rest-"  # begins the name of the folder of a solve that goes on beside far values
_SECONDS_FOR_LOCK = 10.0  # the ranks of a killed job may take a moment to go


def _no_arrays(*_: Any) -> NoReturn:
    raise TypeError("a plan holds no arrays")


def _current(record: dict[str, Any], key: str) -> Any:
    """In today's format. A resumed folder can hold records of several."""
    data, version = record[key], record.get("format_version", 1)
    data = from_format_1(data) if version == 1 else data
    return from_format_2(data) if version <= 2 else data


def format_of(folder: Path) -> int | None:
    """That in which the solve in this folder was begun; None if there is none to read."""
    with suppress(OSError):
        return (sealing.unsealed((folder / _MANIFEST).read_bytes()) or {}).get("format_version")
    return None


class Checkpoint:
    """`identity` tells this solve from others; `sizes` are the left and right vectors' lengths."""

    def __init__(
        self, folder: Path, world: Comm, identity: dict[str, Any], sizes: tuple[int, int]
    ) -> None:
        self.folder, self.world, self.identity, self.sizes = folder, world, identity, sizes
        self.stop_file = folder / _STOP
        self.shared, self._lock = True, -1
        self._plan: Plan | None = None

    def open(self) -> Plan | None:
        """Claim the folder. Returns the plan of the solve that it holds, if any."""
        world, plan = self.world, None
        mark = self.folder / world.bcast(folders.draft_name(self.stop_file).name)
        with agreed(world, f"use the checkpoint folder {self.folder}"):
            if world.rank == 0:
                plan = self._claim()
                mark.touch()
        self.shared = folders.is_shared(world, mark)
        if world.rank == 0:
            mark.unlink()
        self._plan = world.bcast(plan)
        return self._plan

    def holds(self, plan: Plan | None) -> bool:
        """Whether this is the plan that `open` found, and its slices' states are still here."""
        return plan is not None and plan is self._plan and bool(plan.slices)

    def close(self) -> None:
        if self._lock >= 0:
            os.close(self._lock)

    def _claim(self) -> Plan | None:
        self.folder.mkdir(parents=True, exist_ok=True)
        names = folders.names_in(self.folder)
        drafts = {name for name in names if name[0] == "." and folders.DRAFT_MARK in name}
        if _MANIFEST not in names and names - drafts - {_LOCK} - {
            x for x in names if x.startswith(REST)
        }:
            if any(name.startswith("slice-") for name in names):
                raise self._damaged("its manifest is missing")
            raise InputError(
                f"the checkpoint folder {self.folder} holds other files: name a new one"
            )
        plan = self._read_plan() if _MANIFEST in names else None
        self._take_lock()
        for name in {*drafts, _STOP}:
            folders.remove(self.folder / name)
        return plan

    def _take_lock(self) -> None:
        self._lock = os.open(self.folder / _LOCK, os.O_CREAT | os.O_RDWR, 0o666)
        give_up = time.perf_counter() + _SECONDS_FOR_LOCK
        while not try_to_lock(self._lock):
            if time.perf_counter() > give_up:
                raise InputError(
                    f"another job is using the checkpoint {self.folder}: wait for it to end"
                )
            time.sleep(0.1)

    def _damaged(self, how: str) -> InputError:
        return InputError(
            f"the checkpoint {self.folder} is damaged ({how}): delete it to start anew"
        )

    def _read_sealed(self, path: Path) -> Any:
        data = sealing.unsealed(path.read_bytes()) if path.is_file() else None
        if data is None:
            raise self._damaged(f"{path.relative_to(self.folder)} is missing or altered")
        return data

    def _read_plan(self) -> Plan:
        manifest = self._read_sealed(self.folder / _MANIFEST)
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"the checkpoint {self.folder} is in a later format: upgrade cjfeast-mpi"
            )
        for key, then in ({"problem": "singular values"} | manifest["identity"]).items():
            now = self.identity[key]
            if then == now or (key == "sketch" and np.allclose(then, now, rtol=1e-9, atol=0)):
                continue
            is_matrix = key in ("shape", "dtype", "entries", "sketch")
            if key == "entries" and None in (then, now):
                continue
            other = (
                "another matrix"
                if is_matrix
                else f"{key} {then}, not {now}".removeprefix("problem ")
            )
            raise InputError(
                f"the checkpoint {self.folder} is for {other}: repeat the first command, "
                "or name a new folder"
            )
        return schema.decode(_current(manifest, "plan"), _no_arrays)

    def save_plan(self, plan: Plan) -> None:
        """Start afresh: the states of another plan's slices are of no use."""
        self._plan = None
        manifest = {"format_version": FORMAT_VERSION, "identity": self.identity}
        manifest["plan"] = schema.encode(plan, _no_arrays)
        target = self.folder / _MANIFEST
        with (
            folders.drafted(self.world, target, folder=False) as draft,
            agreed(self.world, f"write {target}"),
        ):
            if self.world.rank == 0:
                folders.write_synced(draft, sealing.sealed(manifest))
                for old in sorted(self.folder.glob("slice-*")):
                    self._discard(old)

    @staticmethod
    def _discard(state: Path) -> None:
        # Renamed first, so that a kill leaves no half of a state under a state's name.
        with suppress(OSError):
            folders.remove(move(state, folders.draft_name(state)))

    def _generations(self, comm: Comm, index: int) -> list[Path]:
        found = (
            sorted(self.folder.glob(f"slice-{index:04}-{'[0-9]' * 8}")) if comm.rank == 0 else []
        )
        return comm.bcast(found)

    def _route(self, operator: Operator, side: str) -> Route:
        numbers = operator.row_numbers if side == "U" else operator.column_numbers
        return Route(Layout.even(operator.comm, self.sizes[side == "V"]), numbers)

    def save_slice(
        self, operator: Operator, index: int, state: SliceState, unfinished: Pass | None
    ) -> None:
        """Collective on the operator's ranks."""
        comm, small = operator.comm, io.BytesIO()
        old = self._generations(comm, index)
        target = self.folder / f"slice-{index:04}-{int(old[-1].name[-8:]) + 1 if old else 0:08}"
        files: list[str] = []

        def put(key: str, array: np.ndarray) -> dict[str, Any]:
            if key not in _SIDES:
                offset = small.tell()
                np.save(small, array)
                return {"offset": offset}
            files.append(f"{_SIDES[key]}{len(files)}.npy")
            checksum = write_block(draft / files[-1], array, self._route(operator, _SIDES[key]))
            return {"file": files[-1], "columns": array.shape[1], "checksum": checksum}

        with phase("Checkpoint"), folders.drafted(comm, target) as draft:
            record = {"state": schema.encode([state, unfinished], put)}
            record["format_version"] = FORMAT_VERSION
            record["small"] = sealing.digest(small.getvalue())
            with agreed(comm, f"write the checkpoint {self.folder}"):
                if comm.rank == 0:
                    folders.write_synced(draft / "small", small.getvalue())
                    folders.write_synced(draft / "state", sealing.sealed(record))
        for path in old if comm.rank == 0 else ():
            self._discard(path)

    def load_slice(self, operator: Operator, index: int) -> tuple[SliceState, Pass | None] | None:
        comm = operator.comm
        generations = self._generations(comm, index)
        if not generations:
            return None
        source, content = generations[-1], None
        with agreed(comm, f"read the checkpoint {self.folder}"):
            if comm.rank == 0:
                record, path = self._read_sealed(source / "state"), source / "small"
                content = (
                    _current(record, "state"),
                    path.read_bytes() if path.is_file() else b"missing",
                )
                if sealing.digest(content[1]) != record["small"]:
                    raise self._damaged(f"{source.name}/small is missing or altered")
        data, small = broadcast(comm, content)

        def get(entry: dict[str, Any]) -> np.ndarray:
            if "offset" in entry:
                return np.load(io.BytesIO(small[entry["offset"] :]))
            path, route = source / entry["file"], self._route(operator, entry["file"][0])
            with suppress(InputError):
                block, checksum = read_block(
                    path, route, entry["columns"], operator.dtype, self.shared
                )
                if checksum == entry["checksum"]:
                    return block
            raise self._damaged(f"{source.name}/{entry['file']} is missing or altered")

        with phase("Checkpoint"):
            state, unfinished = schema.decode(data, get)
        return state, unfinished

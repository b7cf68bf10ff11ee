"""Files and folders that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..parallel.collective import Comm, agreed
from ..system import move, sync

DRAFT_MARK = ".draft-"
_OF_A_FILE_BROWSER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def names_in(folder: Path) -> set[str]:
    """Without what Finder or Explorer leaves in a folder that it has shown.

    On a disk of another system, macOS also keeps the attributes of each NAME in a file ._NAME.
    """
    names = {entry.name for entry in folder.iterdir()}
    return names - _OF_A_FILE_BROWSER - {f"._{name}" for name in names}


def write_synced(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    sync(path)


def draft_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}{DRAFT_MARK}{secrets.token_hex(6)}")


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def is_shared(comm: Comm, new_path: Path) -> bool:
    """Whether every rank sees what rank 0 has just made under a name of its own."""
    return all(comm.allgather(new_path.exists()))


@contextmanager
def drafted(comm: Comm, target: Path, folder: bool = True) -> Iterator[Path]:
    """A new folder, or empty file, that takes the target's place if the body succeeds."""
    draft, doing = target.with_name(comm.bcast(draft_name(target).name)), f"write {target}"
    try:
        with agreed(comm, doing):
            if comm.rank == 0:
                target.parent.mkdir(parents=True, exist_ok=True)
                draft.mkdir() if folder else draft.touch()
        yield draft
        with agreed(comm, doing):
            if comm.rank == 0:
                _publish(draft, target)
    finally:
        if comm.rank == 0 and os.path.exists(draft):
            remove(draft)


def _publish(draft: Path, target: Path) -> None:
    sync(draft)
    if draft.is_dir() and target.is_dir():
        old = move(target, draft_name(target))
        try:
            move(draft, target)
        except OSError:
            move(old, target)
            raise
        remove(old)
    else:
        move(draft, target)
    sync(target.parent)

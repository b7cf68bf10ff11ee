"""The command's output folder: tried before the solve, and never the end of a finished one."""

import os
import shutil
import tempfile
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, RefusedError
from ..parallel.collective import Comm, agreed
from ..result import BaseResult
from ..storage.results import Report
from ..units import byte_size

_SURE_SHARE = 0.7  # of an estimated count


def require_room(comm: Comm, folder: Path, plan: Report, itemsize: int, rows: int) -> None:
    """Refuse a solve whose vectors, of so many rows in all, could not be written."""
    question, count = plan["question"], 0.0
    if plan["interval"] and len(plan["slices"]) > 1:  # which it takes a resolved density to cut
        count = _SURE_SHARE * plan["expected_count"]
    elif not {"above", "energy"} & question.keys():
        words = "largest", "smallest", "nearest", "lowest", "highest"
        count = sum(question.get(word, 0) for word in words)
    needed = count * rows * itemsize
    with agreed(comm, f"write the output folder {folder}"):
        if comm.rank == 0:
            nearest = next(parent for parent in folder.resolve().parents if parent.exists())
            if needed > (free := shutil.disk_usage(nearest).free):
                raise RefusedError(
                    f"the result needs at least {byte_size(needed)}, but {nearest} has "
                    f"{byte_size(free)} free: make room, or name another --out"
                )


def _refuges(name: str) -> list[Path]:
    """Those that outlast a job come first."""
    places = [".", os.environ.get("SCRATCH"), os.environ.get("HOME")]
    with suppress(OSError):
        places.append(tempfile.gettempdir())
    name = f"{name}-rescued-{os.urandom(3).hex()}"
    return [Path(place, name).absolute() for place in places if place and os.path.isdir(place)]


def save(result: BaseResult, arguments: Namespace, comm: Comm) -> InputError | None:
    """None if it is where it was asked for. Else the error to end with, which says where it is."""
    try:
        result.save(arguments.out, csv=arguments.csv)
        return None
    except InputError as error:
        failure = error
    for refuge in comm.bcast(_refuges(arguments.out.name[:100]) if comm.rank == 0 else None):
        with suppress(InputError):
            result.save(refuge, csv=arguments.csv)
            return InputError(f"{failure}. The result is whole in {refuge} instead: move it")
    way = (
        f"make room and repeat the command, which resumes from {arguments.checkpoint}"
        if arguments.checkpoint
        else "the values were printed, but the vectors need a new solve"
    )
    return InputError(f"{failure}, nor in the working, scratch, home or temporary folder: {way}")

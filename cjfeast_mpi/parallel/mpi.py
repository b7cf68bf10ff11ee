"""mpi4py, loaded on first use. Loading it starts MPI, which one process can do without."""

import sys
from importlib.util import find_spec
from typing import Any

from . import launcher


def is_installed() -> bool:
    return find_spec("mpi4py") is not None


def is_loaded() -> bool:
    return "mpi4py.MPI" in sys.modules


def library() -> Any:
    from mpi4py import MPI

    return MPI


def load_without_starting() -> None:
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    library()


def start() -> Any:
    """The world, once the launcher and the loaded libraries are known to match."""
    MPI = library()
    launcher.check_loaded_libraries()
    if not MPI.Is_initialized():
        launcher.check_before_init(MPI.Get_library_version())
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    launcher.check_world(MPI.COMM_WORLD.size)
    return MPI.COMM_WORLD


def have_same_ranks(comm: Any, other: Any) -> bool:
    MPI = library()
    return MPI.Comm.Compare(comm, other) in (MPI.IDENT, MPI.CONGRUENT)


def versions() -> dict[str, str]:
    import mpi4py

    version = library().Get_library_version()
    return {
        "mpi4py": mpi4py.__version__,
        "MPI library": " ".join(version.splitlines()[0].split(",")[0].strip("\0").split()),
        "srun --mpi": launcher.srun_plugin(version),
    }

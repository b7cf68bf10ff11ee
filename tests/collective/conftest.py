"""The tests of this folder run on one rank here, and on 2 and 3 through test_ranks.py."""

from pathlib import Path

import pytest
from support import HAS_PETSC

from cjfeast_mpi.placement.inputs import communicator

if HAS_PETSC:
    import mpi4py.MPI  # noqa: F401  (so that one rank, too, goes through MPI here)
else:
    collect_ignore = ["test_slepc.py", "test_petsc.py", "test_svd_class.py"]


@pytest.fixture
def comm():
    return communicator(None)


@pytest.fixture(autouse=True)
def skip_repeats(request, comm):
    if comm.size > 1 and request.node.get_closest_marker("one_rank"):
        pytest.skip("the number of ranks plays no part in it")


@pytest.fixture
def folder(comm, tmp_path):
    """One temporary folder for all ranks."""
    yield Path(comm.bcast(tmp_path))
    comm.Barrier()


@pytest.fixture
def on_root(comm):
    """Does something on rank 0 while the others wait, and gives all its value."""

    def call(action):
        comm.Barrier()
        return comm.bcast(action() if comm.rank == 0 else None)

    return call

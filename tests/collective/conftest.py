"""The tests of this folder run on one rank here, and on 2 and 3 through test_ranks.py."""

from pathlib import Path

import pytest
from support import HAS_PETSC, NO_OTHER_RANK

from cjfeast_mpi.factors.libraries import has_parallel_solver
from cjfeast_mpi.placement.inputs import communicator
from cjfeast_mpi.plan.sharing import Sharing, factor_room

if HAS_PETSC:
    import mpi4py.MPI  # noqa: F401  (so that one rank, too, goes through MPI here)
else:
    collect_ignore = ["test_slepc.py", "test_petsc.py", "test_svd_class.py", "test_eps_class.py"]


@pytest.fixture
def comm():
    return communicator(None)


@pytest.fixture(autouse=True)
def skip_repeats(request, comm):
    if comm.size > 1 and request.node.get_closest_marker("one_rank"):
        pytest.skip("the number of ranks plays no part in it")


@pytest.fixture(autouse=True)
def all_ranks_work(request, monkeypatch):
    """The matrices here are so small that one rank would solve most of them alone."""
    if not request.node.get_closest_marker("may_idle"):
        monkeypatch.setattr(Sharing, "may_idle", False)


@pytest.fixture
def by_mumps(comm, monkeypatch):
    """As if no rank had room for a whole factorisation, unless each is to be a group."""
    if comm.size == 1:
        pytest.skip(NO_OTHER_RANK)
    if not has_parallel_solver():
        pytest.skip("needs MUMPS")

    def less_room(memory, ranks, holders):
        return factor_room(memory, ranks, holders) * (not holders or ranks == 1)

    for module in ("sharing", "factored"):
        monkeypatch.setattr(f"cjfeast_mpi.plan.{module}.factor_room", less_room)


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

"""The tests of this folder run on one rank here, and on 2 and 3 through test_ranks.py."""

from pathlib import Path

import pytest
from mpi4py import MPI


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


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

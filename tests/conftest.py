import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")


@pytest.fixture(scope="session")
def data():
    """The folder with cases.json, check_result.py, matrices/ and formats/."""
    folder = os.environ.get("CJFEAST_TEST_DATA")
    if not folder:
        pytest.skip("CJFEAST_TEST_DATA does not name the folder of test matrices")
    return Path(folder)


@pytest.fixture(scope="session")
def checker(data):
    """The data's own check_result module."""
    sys.path.append(str(data))
    sys.dont_write_bytecode = True
    import check_result

    return check_result


def pytest_runtest_logreport(report):
    # Under mpirun the other ranks would wait for this one for ever.
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.COMM_WORLD.size > 1:
        os.write(2, f"rank {mpi.COMM_WORLD.rank}: {report.nodeid}\n{report.longrepr}\n".encode())
        mpi.COMM_WORLD.Abort(1)

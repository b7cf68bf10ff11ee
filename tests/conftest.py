import os
import random
import sys
from collections import defaultdict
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


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not os.environ.get("CJFEAST_TEST_EVERY_CASE"):
        pytest.skip("it takes long; CJFEAST_TEST_EVERY_CASE=1 runs it")


def pytest_collection_modifyitems(config, items):
    """A run that repeats the one-process run takes each test, but only a share of its cases.

    Three ranks and the plain install take an eighth of them, and two ranks another quarter.
    CJFEAST_TEST_EVERY_CASE=1 runs them all.
    """
    from support import HAS_PETSC

    mpi = sys.modules.get("mpi4py.MPI")
    ranks = mpi.COMM_WORLD.size if mpi else 1
    if os.environ.get("CJFEAST_TEST_EVERY_CASE") or (ranks == 1 and HAS_PETSC):
        return
    cases, kept = defaultdict(list), set()
    for item in items:
        cases[item.path, item.originalname].append(item)
    for group in cases.values():
        random.Random(0).shuffle(group)
        first = -(-len(group) // 8)
        marker = "every_install" if ranks == 1 else "every_rank_count"
        if len(group) == 1 or group[0].get_closest_marker(marker):
            kept.update(group)
        else:
            kept.update(group[first : 3 * first] if ranks == 2 else group[:first])
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]

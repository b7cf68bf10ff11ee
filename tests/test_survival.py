"""The command killed, signalled and starved of disk, then resumed on another number of ranks."""

import fcntl
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, ENVIRONMENT, assert_closed_form, cjfeast, needs_petsc, on_ranks, run

pytestmark = pytest.mark.alone
NAME, INTERVAL = "gallery:gradient2d:70", (0, 0.5)


def job(folder, *more):
    options = "--slices", 3, "--checkpoint", folder / "saved", "--out", folder / "out"
    return ["solve", NAME, "--interval", *INTERVAL, *options, *more]


def started(arguments, ranks):
    """The launcher, once it has a plan, and the ids of its ranks."""
    command = on_ranks(ranks, [*COMMAND, *arguments])
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(command, env=ENVIRONMENT, **pipes)
    assert process.stderr.readline().startswith("plan:")
    if command[0] != "mpirun":
        return process, [process.pid]
    parents = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(status.parent.name)] = int(status.read_text().rpartition(")")[2].split()[1])
    return process, [child for child, parent in parents.items() if parent == process.pid]


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.long) for s in (0, 2))])
def test_killed_at_random_moments(tmp_path, seed):
    rng, ranks, killed = np.random.default_rng(seed), seed % 3 + 1, 0
    arguments = job(tmp_path, "--checkpoint-every", 0.02)
    for _ in range(3):
        process, ids = started(arguments, ranks)
        time.sleep(rng.uniform(0.05, 0.5))
        for victim in ids if rng.random() < 0.5 else ids[-1:]:
            with suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
        process.communicate(timeout=60)
        killed += process.returncode != 0
        ranks = ranks % 3 + 1
    assert killed and list((tmp_path / "saved").glob("slice-*"))
    cjfeast(*arguments, "--checkpoint-every", 60, ranks=ranks % 3 + 1)
    assert_closed_form(tmp_path / "out", NAME, *INTERVAL)


@needs_petsc
def test_signal_is_heard_inside_a_long_pass(tmp_path):
    process, ids = started(job(tmp_path, "--degree", 10**6, "--groups", 2), ranks=2)
    os.kill(ids[-1], signal.SIGUSR1)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 75 and "the same command resumes" in errors
    assert not (tmp_path / "out").exists()


def test_time_limit_exits_75_until_done(tmp_path):
    statuses = []
    while statuses[-1:] in ([], [75]) and len(statuses) < 60:
        limited = job(tmp_path, "--time-limit", 0.01)
        statuses.append(cjfeast(*limited, status=None, ranks=len(statuses) % 2 + 1).returncode)
    assert (statuses[0], statuses[-1]) == (75, 0)
    assert_closed_form(tmp_path / "out", NAME, *INTERVAL)


def test_checkpoint_in_use_is_refused(tmp_path, monkeypatch):
    from cjfeast_mpi import InputError, svd_interval

    monkeypatch.setattr("cjfeast_mpi.storage.checkpoint._SECONDS_FOR_LOCK", 0.1)
    with (tmp_path / "lock").open("w") as lock, pytest.raises(InputError, match="another job"):
        fcntl.flock(lock, fcntl.LOCK_EX)
        svd_interval(np.eye(3), 0, 2, checkpoint=tmp_path)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", disk]
    if not shutil.which("mount") or run(mount, status=None).returncode:
        pytest.skip("mounting a small file system needs root")
    yield disk
    run(["umount", disk])


def test_full_disk_loses_nothing(small_disk):
    cjfeast(*job(small_disk, "--time-limit", 0.01), status=75)
    ballast = small_disk / "ballast"
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - 50_000))
    done = cjfeast(*job(small_disk), ranks=2, status=2)
    assert done.stderr.count("No space left") == 1 and not (small_disk / "out").exists()
    ballast.unlink()
    cjfeast(*job(small_disk), ranks=3)
    assert_closed_form(small_disk / "out", NAME, *INTERVAL)

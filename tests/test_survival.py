"""The command killed, signalled and starved of disk, then resumed on another number of ranks."""

import os
import shutil
import signal
import subprocess

import numpy as np
import pytest
from studies import kills
from support import (
    COMMAND,
    ENVIRONMENT,
    HAS_PETSC,
    assert_closed_form,
    cjfeast,
    needs_petsc,
    run,
)

pytestmark = pytest.mark.alone
NAME, INTERVAL = "gallery:gradient2d:80", (0, 0.5)


def job(folder, *more):
    options = (
        "--slices",
        3,
        "--factor",
        "no",
        "--checkpoint",
        folder / "saved",
        "--out",
        folder / "out",
    )
    return ["solve", NAME, "--interval", *INTERVAL, *options, *more]


def started(arguments, ranks):
    return kills.started(
        [*COMMAND, *map(str, arguments)], ranks if HAS_PETSC else 1, env=ENVIRONMENT
    )


@pytest.mark.parametrize("seed", [0, 1, 4, 13, 15])
def test_killed_at_a_random_moment(seed):
    assert kills.trial(seed, 3 if HAS_PETSC else 1, env=ENVIRONMENT).startswith("right")


def test_ctrl_c_saves_and_exits_130(tmp_path):
    # A shell's background job ignores Ctrl-C, and the command would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process, ids = started(job(tmp_path), ranks=1)
    signal.signal(signal.SIGINT, before)
    os.kill(ids[0], signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "the same command resumes" in errors
    assert list((tmp_path / "saved").glob("slice-*"))
    cjfeast(*job(tmp_path))
    assert_closed_form(tmp_path / "out", NAME, *INTERVAL)


def test_signal_ends_a_read_that_never_would(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    words = "solve", tmp_path / "pipe", "--largest", "1", "--checkpoint", tmp_path / "saved"
    process = subprocess.Popen(
        [*COMMAND, *words], env=ENVIRONMENT, stderr=subprocess.PIPE, text=True
    )
    with (tmp_path / "pipe").open("w"):  # returns once the command has opened it
        process.send_signal(signal.SIGTERM)
        errors = process.communicate(timeout=30)[1]
    assert process.returncode == 75 and "the same command resumes" in errors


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
    from cjfeast_mpi.system import try_to_lock

    monkeypatch.setattr("cjfeast_mpi.storage.checkpoint._SECONDS_FOR_LOCK", 0.1)
    with (tmp_path / "lock").open("w") as lock, pytest.raises(InputError, match="another job"):
        assert try_to_lock(lock.fileno())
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


def test_full_disk_loses_nothing(small_disk, tmp_path):
    cjfeast(*job(small_disk, "--time-limit", 0.01), status=75)
    ballast = small_disk / "ballast"
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - 50_000))
    done = cjfeast(*job(small_disk), ranks=2, status=2)
    assert done.stderr.count("the result needs at least") == 1 and not (small_disk / "out").exists()
    done = cjfeast(*job(small_disk), "--out", tmp_path / "out", ranks=2)
    assert "a checkpoint was skipped" in done.stderr and "No space left" in done.stderr
    assert_closed_form(tmp_path / "out", NAME, *INTERVAL)

"""What must hold on every system and with every build of the kernel."""

import mmap
import os
import re
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from support import ROOT, assert_closed_form, cjfeast, differences, needs_petsc, needs_posix, run

from cjfeast_mpi import InputError, load_result, partial_svd, system
from cjfeast_mpi.errors import FactorFailed
from cjfeast_mpi.factors import libraries
from cjfeast_mpi.factors.cholmod import by_cholmod, has_cholmod
from cjfeast_mpi.factors.fill import Fill
from cjfeast_mpi.kernel import compiled
from cjfeast_mpi.parallel import cores
from cjfeast_mpi.plan.analysis import Analysis

PACKAGE = ROOT / "cjfeast_mpi"
OF_ONE_SYSTEM = re.compile(
    r"import (fcntl|resource|msvcrt|psutil)|sys\.platform|os\.name|CDLL\(None\)|\"/(proc|sys)/"
    r"|os\.(sysconf|pread|pwrite|fsync|sched_|posix_)|signal\.SIG(USR|BREAK)|MADV_"
)


def test_one_module_knows_the_operating_system():
    knowing = [x.name for x in PACKAGE.rglob("*.py") if OF_ONE_SYSTEM.search(x.read_text("utf-8"))]
    assert knowing == ["system.py"]


def test_no_clock_is_coarse():
    """Before Python 3.13, time.monotonic ticks every 16 ms on Windows. Many solves are shorter."""
    assert [x.name for x in PACKAGE.rglob("*.py") if b"time.monotonic" in x.read_bytes()] == []


def test_memory_is_measured():
    before, size = system.resident_bytes(), 50_000_000
    with mmap.mmap(-1, size) as fresh:  # an array might reuse pages that the heap holds
        fresh.write(bytes(size))
        assert system.resident_bytes() - before > size / 2
    assert min(limit for limit in system.memory_limits() if limit > 0) > before


def test_a_lock_keeps_others_out_until_it_is_closed(tmp_path):
    first, second = (os.open(tmp_path / "lock", os.O_CREAT | os.O_RDWR) for _ in range(2))
    assert system.try_to_lock(first) and not system.try_to_lock(second)
    os.close(first)
    assert system.try_to_lock(second)
    os.close(second)


def test_a_result_that_is_mapped_is_replaced_or_kept_whole(tmp_path):
    first, second = (partial_svd(differences(30), largest=k) for k in (2, 3))
    first.save(tmp_path / "out")
    mapped, expected = np.load(tmp_path / "out/V.npy", "r"), second
    try:
        second.save(tmp_path / "out")
    except InputError as error:
        assert system.IS_WINDOWS and "open or mapped" in str(error)
        expected = first
    np.testing.assert_array_equal(load_result(tmp_path / "out").s, expected.s)
    np.testing.assert_array_equal(mapped, first.to_numpy()[2].T)


STOPPED = """
import os, signal, sys, time
from cjfeast_mpi.cli import commands, console, main, watchdog

watchdog._PATIENCE = 0.1
{}
sys.exit(main.main())
"""
AT_A_STEP = "console.Console.show_step = lambda _, step: step['iteration'] > 9 and {}"


@pytest.mark.parametrize(
    ("stop", "status", "saves"),
    [
        (AT_A_STEP.format("signal.raise_signal(signal.SIGINT)"), 130, True),
        (AT_A_STEP.format("signal.raise_signal(signal.SIGTERM)"), 75, True),
        (AT_A_STEP.format("os._exit(9)"), 9, False),
        ("commands.load = lambda *_: signal.raise_signal(2) or time.sleep(60)", 130, False),
    ],
    ids=["Ctrl-C", "terminated", "killed", "Ctrl-C while reading"],
)
def test_a_stopped_command_resumes(tmp_path, stop, status, saves):
    name, saved = "gallery:gradient2d:40", tmp_path / "saved"
    job = "solve", name, "--interval", 0, 0.5, "--method", "lanczos", "--factor", "no"
    job += "--slices", 2, "--checkpoint", saved, "--out", tmp_path / "out"
    script = "import signal; signal.signal(2, signal.default_int_handler)" + STOPPED.format(stop)
    run([sys.executable, "-c", script, *job], status=status, timeout=50)
    assert bool(list(saved.glob("slice-*"))) == saves
    cjfeast(*job)
    cjfeast(*job[:-4], "--start", tmp_path / "out", *job[-2:])  # which it reads and replaces
    assert_closed_form(tmp_path / "out", name, 0, 0.5)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_console_without_our_symbols_gets_words(encoding):
    words = "solve", "gallery:gradient2d:300", "--interval", 1, 1.000001, "--memory", "1M"
    options = {"env": {"PYTHONIOENCODING": encoding}, "status": 2, "encoding": encoding}
    message = cjfeast(*words, **options).stderr
    assert "||A||" in message and "--checkpoint" in message and "?" not in message


def test_python_callers_are_told_of_arguments():
    with pytest.raises(InputError, match=r"\(memory= overrides that\): use method='auto'"):
        partial_svd(differences(3000), largest=2, method="dense", memory="1M")


def test_a_kernel_that_does_not_load_costs_a_note(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("_kernel.*"))
    (tmp_path / PACKAGE.name / "kernel" / compiled.LIBRARY_FILE.name).write_text("not a library")
    script = (
        "import numpy, cjfeast_mpi;"
        "r = cjfeast_mpi.partial_svd(numpy.diag(numpy.arange(900.0)), largest=1, method='lanczos');"
        "print(round(r.s[0], 9), r.report['kernel'], ascii(r.notes))"
    )
    printed = run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path).stdout
    assert printed.startswith("899.0 scipy") and "kernel does not load" in printed


def test_superlu_is_not_given_more_than_its_sizes_hold():
    def forms(order, entries):
        fill = Fill(order, entries, 3.0 * entries, 1e9, 3.0 * entries)
        return list(Analysis({"lu": fill}, True).prices(1, False, True))

    assert forms(10**6, 7e7) == ["lu"] and forms(10**6, 7.2e7) == forms(4 * 10**7, 4e7) == []
    with pytest.raises(FactorFailed, match="32-bit"):
        libraries.superlu(sp.coo_array((4 * 10**7,) * 2), libraries.Pivoting.STATIC)


@pytest.mark.skipif(not (compiled.library and has_cholmod()), reason="needs CHOLMOD and the kernel")
def test_cholmod_neither_heeds_nor_shows_options_of_other_threads(monkeypatch):
    from cvxopt import cholmod

    monkeypatch.setattr(cholmod, "options", own := {"supernodal": 0})
    A, errors, seen = sp.csr_matrix(differences(400) @ differences(400).T), [], set()

    def factorise():
        for _ in range(20):
            errors.append(abs(A @ by_cholmod(A).solve(np.ones((399, 1))) - 1).max())

    threads, interval = (
        [threading.Thread(target=factorise) for _ in range(3)],
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-6)
    try:
        for thread in threads:
            thread.start()
        while any(thread.is_alive() for thread in threads):
            seen.add(cholmod.options is own)
    finally:
        sys.setswitchinterval(interval)
    assert len(errors) == 60 and max(errors) < 1e-9 and seen == {True}


@needs_petsc
def test_advice_fits_the_code_of_mumps():
    from cjfeast_mpi.petsc.mumps import advice_on

    for code, words in {-9: "-a_mat_mumps_icntl_14", -10: "singular", -13: "out of memory"}.items():
        assert words in advice_on(code, "a_")
    assert "icntl_4" in advice_on(-1, "a_")


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs GCC, to check the standard")
@needs_posix("GCC")
def test_the_plain_kernel_is_standard_c():
    for source in (PACKAGE / "kernel").glob("*.c"):
        command = ["gcc", "-DPLAIN_C", "-std=c11", "-pedantic-errors", "-Werror=vla", source]
        subprocess.run([*command, "-fsyntax-only"], check=True)
        expanded = subprocess.run([*command, "-E"], check=True, capture_output=True, text=True)
        # Only team.c may use macros of the system's headers, which have extensions of their own.
        pieces = re.findall(r'^# \d+ "(.*)"([ \d]*)\n((?:(?!# \d).*\n)*)', expanded.stdout, re.M)
        ours = "".join(text for file, flags, text in pieces if "3" not in flags)
        assert "Int" in ours and not re.search("__attribute__|__builtin|__asm|#pragma", ours)


def test_folders_that_a_file_browser_has_shown_are_still_ours(tmp_path):
    for folder in ("out", "saved"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / ".DS_Store").touch()
    result = partial_svd(differences(300), largest=2, checkpoint=tmp_path / "saved")
    result.save(tmp_path / "out")
    for name in ("Thumbs.db", "._s.npy"):
        (tmp_path / "out" / name).touch()
    result.save(tmp_path / "out")
    assert (load_result(tmp_path / "out").s == result.s).all()
    (tmp_path / "out/._notes").touch()  # the attributes of no file here
    with pytest.raises(InputError, match="holds other files"):
        result.save(tmp_path / "out")


def test_a_blas_whose_threads_cannot_be_limited(monkeypatch):
    """threadpoolctl does not see Apple's Accelerate."""
    nothing = cores._pools(False).select(internal_api="accelerate")
    monkeypatch.setattr(cores, "_pools", lambda _: nothing)
    assert cores.blas_kernels() == [] and cores.blas_advice("avx2") is None
    s = partial_svd(sp.diags(np.arange(1.0, 2001)), largest=2, method="lanczos").s
    np.testing.assert_allclose(s, [2000, 1999])

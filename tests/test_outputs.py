"""File systems that refuse, and the command's answer, which must outlive them."""

import errno
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from support import COMMAND, ENVIRONMENT, assert_closed_form, cjfeast, needs_posix, report_of, run

from cjfeast_mpi import InputError, load_result, svd_interval
from cjfeast_mpi.parallel.one_process import ONE_PROCESS
from cjfeast_mpi.storage.results import check_destination

NAME = "gallery:gradient1d:200"
JOB = "solve", NAME, "--interval", 0.5, 0.9, "--method", "lanczos"
# The command, with the writes of vectors failing below some folders.
FAILING_DISK = """
import errno, io, os, pathlib, sys
from cjfeast_mpi.cli import main

class Full(io.FileIO):
    def write(self, _):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

def opened(path, mode="r", *rest, real=pathlib.Path.open, **more):
    is_full = mode == "r+b" and os.path.abspath(path).startswith(sys.argv[1])
    return Full(path, "r+") if is_full else real(path, mode, *rest, **more)

pathlib.Path.open = opened
sys.exit(main.main(sys.argv[2:]))
"""


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@needs_posix("fallocate")
@pytest.mark.parametrize("code", [errno.EOPNOTSUPP, errno.EBADF])
def test_file_system_without_fallocate(tmp_path, monkeypatch, code):
    monkeypatch.setattr(os, "posix_fallocate", failing(code))
    options = {"method": "lanczos", "checkpoint": tmp_path / "saved"}
    result = svd_interval(np.diag(np.arange(30.0)), 1.5, 4.5, **options)
    result.save(tmp_path / "out")
    np.testing.assert_allclose(load_result(tmp_path / "out").s, [4, 3, 2])
    assert not result.report["warnings"]


def test_output_is_tried_by_writing(tmp_path, monkeypatch):
    monkeypatch.setattr("cjfeast_mpi.system.reserve", failing(errno.ENOSPC))
    with pytest.raises(InputError, match="No space"):
        check_destination(ONE_PROCESS, tmp_path / "out")
    assert not list(tmp_path.iterdir())


@needs_posix("colons in the names of files")
def test_long_name_with_a_colon(tmp_path):
    out = tmp_path / ("ufs:" + "x" * 245)
    cjfeast(*JOB, "--out", out, ranks=2)
    assert_closed_form(out, NAME, 0.5, 0.9)


def test_failed_write_is_rescued(tmp_path):
    (tmp_path / "full").mkdir()
    (tmp_path / "scratch").mkdir()
    command = [sys.executable, "-c", FAILING_DISK, tmp_path / "full", *JOB, "--out", "out"]
    done = run(command, 2, status=2, cwd=tmp_path / "full", env={"SCRATCH": f"{tmp_path}/scratch"})
    assert "quota" in done.stderr and not list((tmp_path / "full").iterdir())
    assert_closed_form(re.search(r"is whole in (\S+)", done.stderr)[1], NAME, 0.5, 0.9)


def test_values_are_printed_if_nothing_can_be_written(tmp_path):
    command = [sys.executable, "-c", FAILING_DISK, "", *JOB, "--out", "out"]
    done = run(command, status=2, cwd=tmp_path, env={"HOME": str(tmp_path)})
    assert "27 singular triplets" in done.stdout and "the values were printed" in done.stderr


def test_table_from_standard_input_to_tables_and_a_scree_plot(tmp_path):
    table = "who;x;y\na;1,5;2\nb;3;1\nc;0;7\n"
    words = "solve", "-", "--largest", "2", "--center", "--out", tmp_path / "out", "--csv"
    done = subprocess.run(
        [*COMMAND, *words], input=table, text=True, capture_output=True, env=ENVIRONMENT
    )
    assert "read a table of 3 x 2" in done.stderr and "decimal commas" in done.stderr
    A = np.array([[1.5, 2], [3, 1], [0, 7]])
    values = np.loadtxt(tmp_path / "out/values.csv", delimiter=",", skiprows=1, encoding="utf-8")
    np.testing.assert_allclose(values[:, 1], np.linalg.svd(A - A.mean(0))[1])
    assert "\nb," in (tmp_path / "out/scores.csv").read_text("utf-8")
    cjfeast("plot", tmp_path / "out", "--out", tmp_path / "scree.svg")
    assert "Scree plot" in (tmp_path / "scree.svg").read_text("utf-8")


def test_values_over_decades_get_a_logarithmic_axis():
    from cjfeast_mpi import plots

    for values, scale in ((np.geomspace(1, 1e-9, 50), "log"), (np.linspace(1, 0, 50), "linear")):
        figure = plots.new_figure(plots.Path("x.png"), 4, 4)
        plots.draw_spectrum(figure, values, 1.0, "A", None)
        assert figure.axes[1].get_xscale() == scale
    figure = plots.new_figure(plots.Path("x.png"), 4, 4)
    plots.draw_result(figure, report_of("solve", NAME, "--smallest", 5))
    assert (figure.axes[0].get_title(), figure.axes[0].get_yscale()) == ("Smallest values", "log")


@needs_posix("ulimit")
def test_ulimit_bounds_the_plan():
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    job = "solve", "gallery:gradient2d:200", "--largest", 2000, "--dry-run"
    assert "but a rank has" in cjfeast(*job, preexec_fn=limit, status=2).stderr
    assert "predicted" in cjfeast(*job, "--memory", "20G").stdout


def test_help_shows_the_defaults():
    text = " ".join(cjfeast("solve", "--help").stdout.split())
    assert "(default: 1e-12)" in text and "(default: planned)" in text and "130 Ctrl-C" in text

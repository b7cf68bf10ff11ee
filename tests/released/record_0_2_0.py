"""Wrote the folder 0.2.0. It calls that release's private names, so it runs on 41bd556 alone:

PYTHONPATH=CHECKOUT python record_0_2_0.py CHECKOUT 0.2.0
"""

import shutil
import sys
import tempfile
from pathlib import Path

from cjfeast_mpi.solvers import lanczos
from problems import QUESTIONS, asked
from surface import record_surface

import cjfeast_mpi
from cjfeast_mpi.maps import series
from cjfeast_mpi.run import watch

SAVE, SIFT = watch.Keeper._save, lanczos._without_mixtures


def phase_of(keeper):
    stage = keeper.state.stage
    search = getattr(stage, "search", stage)
    name = "probe" if getattr(search, "probe", None) else type(stage).__name__.lower()
    if name == "search" and (search.locked.shape[1] or search.round_began):
        name = "later-round"
    return f"{name}-{keeper.index}"


def store(folder, name):
    """The result, the finished checkpoint, and a checkpoint from within each phase."""
    (A, arguments), work, seen = QUESTIONS[name], folder / "work", set()

    def action(keeper):
        under_way = keeper.state.iterations > 1 and phase_of(keeper) not in seen
        return watch._SAVE if under_way else watch._GO_ON

    def save_and_copy(keeper, unfinished):
        SAVE(keeper, unfinished)
        if not phase_of(keeper).startswith("finished"):
            seen.add(phase_of(keeper))
            shutil.copytree(work, folder / f"{name}.{phase_of(keeper)}")

    def sift_after_saving(job, triplets):
        job.watch._save(None)  # this phase seldom has a filter pass to stop in
        return SIFT(job, triplets)

    lanczos._without_mixtures = sift_after_saving
    watch.Keeper._action, watch.Keeper._save, series._BURST_WORK = action, save_and_copy, 0
    result = asked(cjfeast_mpi, A, arguments | {"checkpoint": work})
    assert result.converged
    work.rename(folder / f"{name}.done")
    result.save(folder / f"{name}.result")


def main(checkout, target):
    target.mkdir(exist_ok=True)
    record_surface(checkout, target)
    with tempfile.TemporaryDirectory() as folder:
        for name in QUESTIONS:
            store(Path(folder), name)
        shutil.make_archive(str(target / "stored"), "xztar", folder)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

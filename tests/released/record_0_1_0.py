"""Wrote the folder 0.1.0. It calls that release's private names, so it runs on 03bb264 alone:

PYTHONPATH=CHECKOUT python record_0_1_0.py CHECKOUT 0.1.0
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from cjfeast_mpi.solvers import lanczos
from problems import PROBLEMS
from surface import record_surface

import cjfeast_mpi
from cjfeast_mpi.operators import series
from cjfeast_mpi.run import watch

METHODS = "auto", "lanczos", "augmented", "cross", "feast", "dense"


def store(folder, problem, method):
    """The result, the finished checkpoint, and a checkpoint from within each phase."""
    A, interval, options = PROBLEMS[problem]
    options, work, stem = options | {"method": method}, folder / "work", f"{problem}.{method}"
    save, seen = watch.Keeper._save, set()

    def phase_of(keeper):
        state = keeper.state
        probing = state.search is not None and state.search.probe is not None
        return f"{'probe' if probing else state.stage}-{keeper.index}"

    def action(keeper):
        state = keeper.state
        under_way = state.iterations > 1 or state.stage not in ("search", "iterate")
        return watch._SAVE if under_way and phase_of(keeper) not in seen else watch._GO_ON

    def save_and_copy(keeper, unfinished):
        save(keeper, unfinished)
        if keeper.state.stage != "done":
            seen.add(phase_of(keeper))
            shutil.copytree(work, folder / f"{stem}.{phase_of(keeper)}")

    def sift_after_saving(job, triplets):
        job.watch._save(None)  # this phase seldom has a filter pass to stop in
        return sift(job, triplets)

    sift, lanczos._without_mixtures = lanczos._without_mixtures, sift_after_saving
    watch.Keeper._action, watch.Keeper._save, series._BURST_WORK = action, save_and_copy, 0
    result = cjfeast_mpi.svd_interval(A, *interval, checkpoint=work, **options)
    watch.Keeper._save, lanczos._without_mixtures = save, sift
    if result.converged:
        work.rename(folder / f"{stem}.done")
        result.save(folder / f"{stem}.result")
    else:
        for path in [work, *folder.glob(f"{stem}.*")]:
            shutil.rmtree(path)


def main(checkout, target):
    warnings.simplefilter("ignore")
    record_surface(checkout, target)
    with tempfile.TemporaryDirectory() as folder:
        for problem in PROBLEMS:
            for method in METHODS if problem in ("real", "complex") else METHODS[1:4]:
                store(Path(folder), problem, method)
        for path in Path(folder).glob("*.done"):
            if path.name.split(".")[0] not in ("real", "complex", "sliced"):
                shutil.rmtree(path)
        shutil.make_archive(str(target / "stored"), "xztar", folder)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

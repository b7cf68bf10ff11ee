"""PCA beside scikit-learn's, the memory beyond a large array, and the growth with its rows."""

import argparse
import math
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import cjfeast_mpi
from cjfeast_mpi import partial_svd, svds

from .memory import peak_from_now
from .models import table
from .processes import log, print_table
from .scipy_routes import centred
from .scoreboard import timed, use_threads
from .sets import SETS


def _errors(estimator: Any, s: np.ndarray, Vh: np.ndarray) -> str:
    """The worst relative error of a value, and the sine of the widest angle to the subspace."""
    angle = scipy.linalg.subspace_angles(estimator.components_.T.astype(float), Vh.T).max()
    return f"{abs(estimator.singular_values_ / s - 1).max():.0e}, {math.sin(angle):.0e}"


def race(other_sizes: bool, seconds: float) -> None:
    from sklearn.decomposition import PCA

    rows, ratios = [], []
    for name, entries in SETS["tables"].items():
        X, k = entries[other_sizes].build(), entries[other_sizes].question["largest"]
        sides, times = (cjfeast_mpi.PCA(k), PCA(k, random_state=0)), [math.inf] * 2
        deadline = time.monotonic() + seconds
        while times[0] == math.inf or time.monotonic() < deadline:
            times = [
                min(best, timed(lambda x=x, X=X: x.fit(X))[0])
                for best, x in zip(times, sides, strict=True)
            ]
        _, s, Vh = spla.svds(centred(X.astype(float)), k, random_state=0)  # the truth, by ARPACK
        ratios.append(times[1] / times[0])
        ours, theirs = (f"{1e3 * x:,.0f}" for x in times)
        rows.append([name, ours, f"{theirs}, {sides[1]._fit_svd_solver}", f"{ratios[-1]:.2f}"])
        rows[-1] += [_errors(side, s[::-1], Vh) for side in sides]
        log(*rows[-1])
    header = ["problem", "ours, ms", "scikit-learn, ms", "ratio", "our errors", "its errors"]
    mean = ["geometric mean", "", "", f"{geometric_mean(ratios):.2f}", "", ""]
    print_table("PCA().fit", header, [*rows, mean])


def _large_table(m: int, n: int, dtype: str, order: str) -> np.ndarray:
    """Rows of a smaller table, drawn at random and with noise of their own."""
    rng, A = np.random.default_rng(0), np.empty((m, n), dtype, order)
    small = table(min(m, 2000), n, dtype="f")
    for part in np.array_split(A, A.size // 2_000_000 + 1):
        noise = rng.random(part.shape, "f")
        part[:] = 8 * (small[rng.integers(len(small), size=len(part))] + noise)
    return A


def _measured(A: Any, **options: Any) -> tuple[float, float, Any]:
    """Seconds, and the peak bytes beyond the result."""
    peak = peak_from_now()
    seconds, result = timed(lambda: partial_svd(A, center=True, **options))
    assert result.converged
    return seconds, peak() - 8 * len(result) * sum(A.shape), result


def memory() -> None:
    rows = []
    for m, n, dtype, order, options in [
        (64_000, 1_000, "f8", "C", {"largest": 20}),
        (320_000, 200, "f8", "F", {"largest": 20}),
        (128_000, 1_000, "f4", "C", {"largest": 50, "scale": True}),
        (2_000, 64_000, "f4", "C", {"largest": 10, "tol": 1e-5}),
        (8_000, 8_000, "f8", "C", {"largest": 50}),
        (256_000, 1_000, "i2", "C", {"largest": 10}),
    ]:
        A = _large_table(m, n, dtype, order)
        seconds, extra, result = _measured(A, **options)
        rows.append([f"{m:,} × {n:,} {A.dtype}, {order}", options, result.report["method"]])
        rows[-1] += [f"{seconds:.2f}", f"{extra / 1e6:.0f}", f"{extra / A.nbytes:.1%}"]
        log(*rows[-1])
        del A, result
    header = ["array", "question", "method", "s", "MB beyond the result", "of the array"]
    print_table("Memory beyond an array of 512 MB", header, rows)


def streaming() -> None:
    rows = []
    for m, n in ((200_000, 640), (16_000, 8_000)):
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "A.npy"), _large_table(m, n, "f4", "C"))
            seconds, extra, result = _measured(np.load(path, "r"), largest=10, memory="100M")
        rows.append([f"{m:,} × {n:,}", result.report["method"], result.report["passes"]])
        rows[-1] += [f"{seconds:.2f}", f"{extra / 1e6:.0f}"]
    header = ["array", "method", "passes", "s", "MB beyond the result"]
    print_table("A mapped file of 512 MB, with 100 MB allowed", header, rows)


def growth() -> None:
    rows = []
    for m, n, dtype in ((20_000, 1_000, "f8"), (100_000, 200, "f8"), (10_000, 3_000, "f4")):
        arrays = [_large_table(size, n, dtype, "C") for size in (m, 10 * m)]
        turns = [[_measured(A, largest=20)[:2] for A in arrays] for _ in range(7)]
        # The fastest of short runs would be luckier than the fastest of long ones.
        figures = np.median(turns, axis=0) + [(0, 8 * 20 * sum(A.shape)) for A in arrays]
        del arrays
        ratios = (f"{ratio:.1f}" for ratio in figures[1] / figures[0])
        rows.append([f"{m:,} × {n:,} {np.dtype(dtype)}", *ratios])
    print_table("At ten times the rows", ["array", "time", "memory, with the result"], rows)


def pool() -> None:
    A, rows = sp.random(4000, 1500, 0.01, "csr", random_state=0), []
    for name, solve in (("ours", svds), ("SciPy", spla.svds)):

        def twelve(workers: int, solve: Any = solve) -> None:
            with ThreadPoolExecutor(workers) as executor:
                list(executor.map(lambda _: solve(A, 10), range(12)))

        times = [[timed(lambda n=n: twelve(n))[0] for n in (1, 4)] for _ in range(4)]
        rows.append([name, *(f"{x:.2f}" for x in np.min(times, axis=0))])
    print_table("Twelve calls of svds", ["", "one after another, s", "from 4 threads, s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study tables", description=__doc__)
    others = {study.__name__: study for study in (memory, streaming, growth, pool)}
    parser.add_argument("studies", nargs="+", choices=["sklearn", *others])
    parser.add_argument("--other-sizes", action="store_true", help="and other seeds and counts")
    parser.add_argument("--threads", type=int, default=1, help="for each side")
    parser.add_argument("--seconds", type=float, default=4.0, help="of turns, for each problem")
    arguments = parser.parse_args()
    use_threads(arguments.threads)
    partial_svd(table(2000, 100), largest=2)  # so that no problem pays for the imports
    for name in arguments.studies:
        others.get(name, lambda: race(arguments.other_sizes, arguments.seconds))()


if __name__ == "__main__":
    main()

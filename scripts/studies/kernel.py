"""One step of the filter against the roofline: the longer of its flops' and its bytes' time."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.maps.series import apply_series
from cjfeast_mpi.recurrences import schedule
from cjfeast_mpi.run.scope import working_on

from .problems import Problem

DEGREE, WIDTH, ROUNDS, ORDER = 96, 8, 5, 800


def _fastest(runs: dict[str, Callable[[], object]]) -> dict[str, float]:
    """They take turns, so that all meet the same noise."""
    seconds = dict.fromkeys(runs, np.inf)
    for _ in range(ROUNDS):
        for name, run in runs.items():
            before = time.perf_counter()
            run()
            seconds[name] = min(seconds[name], time.perf_counter() - before)
    return seconds


def main(source: str, norm: float) -> None:
    A, phi = Problem.read(source), Filter(CrossMap(1.01 * norm), 1.0, 1.3, DEGREE)
    with working_on(A) as blocked, working_on(A) as plain:
        block = blocked.operator.random_right(WIDTH, 0)
        runs = {
            name: lambda one=placement.operator: apply_series(one, phi.map, [phi.steps], block)
            for name, placement in (("blocked", blocked), ("plain", plain))
        }
        runs["blocked"]()
        schedule.best_depth = lambda *_: 1
        np.testing.assert_array_equal(runs["plain"](), runs["blocked"]())

        # A step reads the matrix and one term, rewrites the other, and every third the total.
        recurrence = phi.map.recurrence(blocked.operator)
        matrix_bytes = sum(array.nbytes for array in recurrence.csr.arrays)
        moved = matrix_bytes + (3 + 2 / 3) * block.nbytes
        x, y = np.ones((2, (matrix_bytes + 3 * block.nbytes) // 16))  # as much as the step touches
        repeats, square = int(1e9 / x.nbytes) + 1, np.ones((ORDER, ORDER))
        runs["stream"] = lambda: [np.add(x, y, out=x) is None for _ in range(repeats)]
        runs["peak"] = lambda: square @ square.copy()
        seconds = _fastest(runs)
    bandwidth, peak = 3 * x.nbytes * repeats / seconds["stream"], 2 * ORDER**3 / seconds["peak"]
    flops = WIDTH * recurrence.flops
    roofline = DEGREE * max(moved / bandwidth, flops / peak)
    rates = {"bytes": 2 * x.nbytes, "bandwidth": bandwidth, "peak": peak}
    rates["rate"] = DEGREE * flops / seconds["blocked"]
    print(json.dumps(rates | {name: roofline / seconds[name] for name in ("plain", "blocked")}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

"""The time and memory of one interval, by the public interface, so that any release can run it."""

import json
import sys

from .memory import peak_from_now

_SECONDS_OF_REPEATS = 4


def main(
    source: str, interval: list[float], tol: float, checkout: str | None = None, **options: str
) -> None:
    sys.path[:0] = [checkout] if checkout else []
    from cjfeast_mpi import load_matrix, svd_interval

    svd_interval(load_matrix("gallery:gradient2d:50"), 0.5, 0.6, factor="no")  # for the imports
    A, times = load_matrix(source), []
    peak, row = peak_from_now(), {}
    while sum(times) < _SECONDS_OF_REPEATS and len(times) < 30:
        result = svd_interval(A, *interval, tol, **options)
        times.append(result.report["seconds"])
        row = row or {"bytes": peak(), "count": len(result) * result.converged}
    print(json.dumps(row | {"seconds": min(times)}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

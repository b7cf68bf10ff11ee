"""The time of one interval, through the public interface alone, so that any release can run it."""

import json
import sys

_SECONDS_OF_REPEATS = 4


def main(
    source: str, interval: list[float], tol: float, checkout: str | None = None, **options: str
) -> None:
    sys.path[:0] = [checkout] if checkout else []
    from cjfeast_mpi import load_matrix, svd_interval

    A, times = load_matrix(source), [0.0]
    while sum(times) < _SECONDS_OF_REPEATS and len(times) <= 30:
        result = svd_interval(A, *interval, tol, **options)
        times.append(result.report["seconds"])
    print(json.dumps({"seconds": min(times[1:]), "count": len(result) * result.converged}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

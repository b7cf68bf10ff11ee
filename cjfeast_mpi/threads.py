"""The threads of one solve. They share out rows; BLAS itself stays on one thread in each."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")
_LEAST_SHARE = 2e6  # multiply-adds: some 0.3 ms, against 0.05 to hand a share over
_team: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("team", default=(1, None))


@contextmanager
def team_of(size: int) -> Iterator[None]:
    """The threads start when they are first needed. In them the team is of one again."""
    with ThreadPoolExecutor(max(size - 1, 1), "cjfeast") as pool:
        token = _team.set((size, pool))
        try:
            yield
        finally:
            _team.reset(token)


def count() -> int:
    return _team.get()[0]


def worth_using(work: float, least_share: float = _LEAST_SHARE) -> int:
    return max(min(count(), int(work / least_share)), 1)


def over(bounds: list[int], function: Callable[[slice], T]) -> list[T]:
    """The function on each run of rows between the bounds, all at once."""
    (own, *others), pool = (slice(*ends) for ends in pairwise(bounds)), _team.get()[1]
    if not (others and pool):
        return [function(rows) for rows in (own, *others)]
    futures = [pool.submit(function, rows) for rows in others]
    try:
        return [function(own), *(future.result() for future in futures)]
    finally:
        wait(futures)  # they write to the caller's arrays


def over_rows(rows: int, work: float, function: Callable[[slice], T]) -> list[T]:
    """In equal runs, as many as `work` multiply-adds in all are worth."""
    if (size := worth_using(work)) == 1:  # small products come by the ten thousand
        return [function(slice(0, rows))]
    return over([rows * member // size for member in range(size + 1)], function)

"""The threads of one solve. They share out rows; BLAS itself stays on one thread in each."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")

_LEAST_SHARE = 2e6  # multiply-adds: some 0.3 ms, against 0.05 to hand a share over


class _Helpers:
    """A pool of threads. The standard library's takes no work once the main script has ended."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._threads: list[Thread] = []
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[slice], Any], slice] | None]
        self._jobs = SimpleQueue()

    def submit(self, function: Callable[[slice], T], rows: slice) -> Future[T]:
        if len(self._threads) < self._most:
            with suppress(RuntimeError):  # some Pythons start no thread then either
                (thread := Thread(target=self._work, name="cjfeast", daemon=True)).start()
                self._threads.append(thread)
        future: Future[T] = Future()
        if self._threads:
            self._jobs.put((future, function, rows))
        else:
            future.set_result(function(rows))
        return future

    def _work(self) -> None:
        for future, function, rows in iter(self._jobs.get, None):
            try:
                future.set_result(function(rows))
            except BaseException as error:
                future.set_exception(error)
            del future, function  # which hold the caller's arrays

    def close(self) -> None:
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()


_team: ContextVar[tuple[int, _Helpers | None]] = ContextVar("team", default=(1, None))


@contextmanager
def team_of(size: int) -> Iterator[None]:
    """The threads start when they are first needed. In them the team is of one again."""
    token = _team.set((size, helpers := _Helpers(size - 1)))
    try:
        yield
    finally:
        _team.reset(token)
        helpers.close()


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

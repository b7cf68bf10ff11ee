"""What every recurrence offers."""

from typing import Protocol

import numpy as np


class Recurrence(Protocol):
    """The Chebyshev recurrence of a Hermitian operator S, on one panel of vectors.

    Row j of `steps` holds α, β and three weights: T_{j+1} = α S T_j + β T_j − T_{j−1}, and the
    weighted T_{j−1}, T_j and T_{j+1} are added to the total.
    """

    flops: float  # of this rank, per step and vector, that PETSc does not count itself

    def begin(self, steps: np.ndarray, at: int, blocks: list[np.ndarray], dots: bool) -> None:
        """Stand before step `at`. `blocks` is [T_0], or what `snapshot` gave."""

    def advance(self, first: int, last: int) -> None: ...

    def snapshot(self, at: int) -> list[np.ndarray]:
        """T_at, T_{at−1} and the total."""

    def write_total(self, block: np.ndarray) -> None: ...

    def dots(self) -> np.ndarray:
        """This rank's part of T_{j+1}·T_{j+1} and T_{j+1}·T_j, by step, kind and column."""

    def close(self) -> None: ...

"""All that a slice needs to go on from where it stands; a checkpoint stores exactly this.

A solver changes its state only between two filter passes, so that starting it again on the same
state asks for the same pass. Fields named V and U are distributed blocks of right and left
vectors. Renaming a class or a field changes the checkpoint format.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..linalg.ritz import Triplets

CONVERGED, STALLED, OUT_OF_ITERATIONS, OUT_OF_TIME, INTERRUPTED = (
    "converged",
    "stalled",
    "max_iterations",
    "time_limit",
    "interrupted",
)


@dataclass
class Krylov:
    """φ V[:, :k] = V T, where T has k columns; the last columns of V are the next block."""

    V: np.ndarray
    T: np.ndarray
    coupled_from: int  # the first column that the next block is coupled to
    start_width: int  # 0 once a restart has mixed the random start away
    start_norm: float


@dataclass
class Search:
    """Rounds of block Lanczos; V holds what they have locked."""

    V: np.ndarray
    block: int
    capacity: int
    krylov: Krylov | None = None
    probe: Krylov | None = None
    steps: int = 0
    next_check: int = 0
    last_check: tuple[int, float] | None = None  # its step and its worst residual
    miss_probability: float | None = None  # set when a probe comes back empty


@dataclass
class Progress:
    most_found: int = 0
    fewest_decades: float = float("inf")  # of residual still to go, summed over the triplets
    idle_iterations: int = 0


@dataclass
class Subspace:
    """The block that subspace iteration filters next."""

    V: np.ndarray
    U: np.ndarray | None
    locked: Triplets
    progress: Progress = field(default_factory=Progress)


@dataclass
class SliceState:
    stage: str = "start"
    status: str | None = None
    iterations: int = 0
    matvecs: int = 0
    draws: int = 0  # of random blocks, so that each is new
    sweeps: int = 0
    search: Search | None = None
    subspace: Subspace | None = None
    triplets: Triplets | None = None
    miss_probability: float | None = None
    history: list[dict[str, Any]] = field(default_factory=list)

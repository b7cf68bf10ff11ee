"""All that a slice needs to go on from where it stands; a checkpoint stores exactly this.

A solver changes its state only between two filter passes, so that starting it again on the same
state asks for the same pass. V and U are distributed blocks of right and left vectors.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..linalg.ritz import Triplets
from ..maps.peaks import AnyFilter

CONVERGED, STALLED, OUT_OF_ITERATIONS, OUT_OF_TIME, INTERRUPTED = (
    "converged",
    "stalled",
    "max_iterations",
    "time_limit",
    "interrupted",
)
UNRESOLVED = "unresolved"
BY_PROBE, BY_PIVOTS, BY_TIE = "probe", "pivots", "tie"  # how completeness was shown


@dataclass
class Krylov:
    """φ V[:, :k] = V T, where T has k columns; the last columns of V are the next block.

    T is Hermitian but for the small terms of reorthogonalisation, which lie above its diagonal.
    """

    V: np.ndarray
    T: np.ndarray
    coupled_from: int  # the first column that the next block is coupled to
    start_width: int  # 0 once a restart has mixed the random start away
    start_norm: float
    losses: np.ndarray = field(default_factory=lambda: np.empty(0))  # see orthogonality.py
    is_banded: bool = False  # whether T is block tridiagonal, with blocks of one width

    @property
    def size(self) -> int:
        return self.T.shape[1]

    @property
    def basis(self) -> np.ndarray:
        return self.V[:, : self.size]

    @property
    def next_block(self) -> np.ndarray:
        return self.V[:, self.size :]

    @property
    def is_exhausted(self) -> bool:
        """Whether the basis and what was deflated span the whole space."""
        return self.V.shape[1] == self.size


@dataclass
class Search:
    """Rounds of block Lanczos."""

    locked: np.ndarray
    block: int
    capacity: int
    krylov: Krylov | None = None  # None between two rounds
    probe: Krylov | None = None  # while the round is being probed
    steps: int = 0
    next_test: int = 0
    last_test: tuple[int, float] | None = None  # its step and its worst residual
    round_began: int = 0  # the step
    # With a peaked filter: the locked vectors' values; the interval of those that would beat a tie
    # at a count's cut, once there is one; and whether sharper factors are still worth trying.
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    untied: tuple[float, float] | None = None
    may_sharpen: bool = True


@dataclass
class Progress:
    most_found: int = 0
    fewest_decades: float = float("inf")  # of residual still to go, summed over the triplets
    idle_iterations: int = 0


@dataclass
class Subspace:
    """The block that subspace iteration filters next."""

    V: np.ndarray
    U: np.ndarray | None  # for solver A
    locked: Triplets
    progress: Progress = field(default_factory=Progress)


@dataclass
class Iterating:
    subspace: Subspace
    triplets: Triplets  # of the last iteration
    is_screening: bool = False  # testing whether the unconverged ones are spurious


@dataclass
class Probing:
    """Subspace iteration has converged, and a search looks for what it missed."""

    subspace: Subspace
    triplets: Triplets
    search: Search


@dataclass
class Extracted:
    triplets: Triplets


@dataclass
class Refining:
    triplets: Triplets
    sweeps: int = 0


@dataclass
class Finished:
    triplets: Triplets
    status: str
    is_tied: bool = False  # whether a count's last value equals the next


Stage = Search | Extracted | Iterating | Probing | Refining | Finished


@dataclass
class SliceState:
    stage: Stage | None = None  # None before the start
    iterations: int = 0
    matvecs: int = 0
    solves: int = 0
    draws: int = 0  # of random blocks, so that each is new
    miss_probability: float | None = None  # set when a probe comes back empty
    check: str = BY_PROBE
    filter: AnyFilter | None = None  # if it is not the plan's
    threshold: float | None = None  # the gain down to which the search has locked
    resolution: float = 0.0  # of a tie, where that is coarser than the tolerance
    warning: str | None = None  # of this run alone, and so not stored
    history: list[dict[str, Any]] = field(default_factory=list)

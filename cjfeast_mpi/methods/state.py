"""All that a slice needs to go on from where it stands; a checkpoint stores exactly this.

A method changes its state only between two filter passes, so that starting it again on the same
state asks for the same pass. V and U are distributed blocks of right and left vectors.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..krylov.search import Search
from ..maps.peaks import AnyFilter
from ..problems.ritz import Triplets

CONVERGED, STALLED, OUT_OF_ITERATIONS, OUT_OF_TIME, INTERRUPTED, UNRESOLVED = (
    *("converged", "stalled", "max_iterations", "time_limit", "interrupted", "unresolved"),
)
BY_SEARCH, BY_TIE, BY_INERTIA = "search", "tie", "inertia"  # how completeness was shown


@dataclass
class Inherited:
    """Right vectors that an earlier plan, or an earlier release, has found."""

    V: np.ndarray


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
class Checking:
    """Subspace iteration has converged, and a search looks for what it missed."""

    subspace: Subspace
    triplets: Triplets
    search: Search | None = None


@dataclass
class Refining:
    triplets: Triplets
    sweeps: int = 0


@dataclass
class Finished:
    triplets: Triplets
    status: str
    is_tied: bool = False  # whether a count's last value equals the next
    tie_gap: float = 0.0  # between those two


@dataclass
class SliceState:
    stage: Inherited | Search | Iterating | Checking | Refining | Finished | None = None
    iterations: int = 0
    matvecs: int = 0
    solves: int = 0
    draws: int = 0  # of random blocks, so that each is new
    rounds: int = 0  # of the searches before this one
    norm: float = 0.0  # the greatest value met
    miss_probability: float | None = None  # set when a search has shown that it is complete
    check: str = BY_SEARCH
    filter: AnyFilter | None = None  # the plan's, as the search has adjusted it
    untied: tuple[float, float] | None = None  # where a value would beat a tie at a count's cut
    resolution: float = 0.0  # of that tie
    warning: str | None = None  # of this run alone, and so not stored
    history: list[dict[str, Any]] = field(default_factory=list)

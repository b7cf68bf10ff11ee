"""What a solve is going to do."""

from dataclasses import dataclass, field

from ..maps.base import SpectralMap
from ..maps.filters import Filter


@dataclass(frozen=True)
class Slice:
    """A part of the interval that is solved on its own. It overlaps its neighbours a little."""

    a: float
    b: float
    count: float  # expected in the filter's window
    search: Filter  # for Lanczos, which is also every method's probe
    vectors: float  # expected to pass through `search`
    block: int
    capacity: int  # of the Lanczos basis, before it restarts
    projector: Filter | None = None  # for subspace iteration
    subspace: int = 0

    @property
    def filter(self) -> Filter:
        return self.projector or self.search


@dataclass(frozen=True)
class Plan:
    method: str
    norm: float  # an estimate from below, which scales the tolerance
    bound: float  # a bound from above, which scales the filters
    tol: float  # for each slice; at most the caller's
    count: float | None = None  # expected in the interval
    slices: list[Slice] = field(default_factory=list)  # from the largest values down
    groups: int = 1
    seconds: float = 0.0
    memory: float = 0.0  # bytes per rank

    @property
    def maps(self) -> list[SpectralMap]:
        filters = (phi for part in self.slices for phi in (part.search, part.filter))
        return list(dict.fromkeys(phi.map for phi in filters))

"""What a solve is going to do."""

from dataclasses import dataclass, field

from ..maps.base import SpectralMap
from ..maps.filters import Filter
from ..maps.peaks import AnyFilter, is_direct
from ..operators.base import Operator
from ..pencils.frames import Frame

ROWS, SLICES, COLUMNS, MUMPS, IDLE = "rows", "slices", "columns", "MUMPS", "idle"


@dataclass(frozen=True)
class FactorPrice:
    """Of one form of factorisation, as if one rank did all of it."""

    form: str
    seconds: float
    bytes: float
    most_bytes: float  # if the estimate of the fill is as wrong as it can be
    solve_work: float  # for one vector, in multiply-adds
    holders: int = 1  # ranks of a group that each hold all of it; with none, MUMPS spreads it
    kept_share: float = 0.25  # of the bytes, while it is solved with


@dataclass(frozen=True)
class Slice:
    """A part of the interval that is solved on its own. It overlaps its neighbours a little."""

    a: float
    b: float
    count: float  # expected in the filter's window
    search: AnyFilter  # for Lanczos, which also shows that the paper's methods are complete
    vectors: float  # expected to pass through `search`
    block: int
    capacity: int  # of the Lanczos basis, before it restarts
    projector: Filter | None = None  # for subspace iteration
    subspace: int = 0
    factor: FactorPrice | None = None

    @property
    def filter(self) -> AnyFilter:
        return self.projector or self.search


@dataclass(frozen=True)
class Plan:
    method: str
    norm: float  # an estimate from below, which scales the tolerance; 0 until a search finds it
    bound: float  # a bound from above, which scales the filters; 0 if they need none
    tol: float  # for each slice; at most the caller's
    count: float | None = None  # expected in the interval
    slices: list[Slice] = field(default_factory=list)  # from the largest values down
    groups: int = 1
    seconds: float = 0.0
    memory: float = 0.0  # bytes per rank
    is_hermitian: bool = False  # so that u = ±v
    routes: dict[str, list[float]] = field(default_factory=dict)  # seconds and bytes, as priced
    footprint: float = 0.0  # bytes that a rank held before the solve
    ways: dict[str, float] = field(default_factory=dict)  # the best seconds of each `sharing`
    frame: Frame | None = None  # of an eigenproblem
    most: int | None = None  # values that the slices can hold, where inertia has shown that
    attempt: int = 0  # how many came before it, so that it draws none of their random vectors

    def doubt(self, operator: Operator) -> float:
        """The chance that a bound on which the search rests is wrong."""
        if self.frame:
            return self.frame.doubt
        return operator.row_metric.doubt + operator.column_metric.doubt

    @property
    def sharing(self) -> str:
        """How the ranks share the work."""
        if self.groups > len(self.slices):
            return IDLE
        if self.groups > 1:
            return SLICES
        holders = [part.factor.holders for part in self.slices if part.factor] or [1]
        return MUMPS if not min(holders) else COLUMNS if max(holders) > 1 else ROWS

    @property
    def factorises(self) -> bool:
        return any(part.factor for part in self.slices)

    @property
    def maps(self) -> list[SpectralMap]:
        filters = (phi for part in self.slices for phi in (part.search, part.filter))
        built = (phi.map for phi in filters if phi.map.is_signed or not is_direct(phi))
        return list(dict.fromkeys(built))

"""What the caller asks for, checked in one place before any work starts."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from .errors import InputError

METHODS = ("auto", "lanczos", "augmented", "cross", "feast", "dense")
DEFAULT_TOL, SMALLEST_TOL = 1e-12, 1e-14


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a real number, not {value!r}")
    return float(value)


def checked_interval(a: Any, b: Any) -> tuple[float, float]:
    a, b = _number("the interval's lower end", a), _number("the interval's upper end", b)
    if a < 0:
        raise InputError(f"the interval starts at {a:g}, but no singular value is negative: use 0")
    if not a < b:
        raise InputError(f"the interval [{a:g}, {b:g}] needs a < b: swap or widen its ends")
    return a, b


def checked_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def checked_positive(name: str, value: Any) -> float:
    if not 0 < _number(name, value) < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value!r}")
    return float(value)


@dataclass
class Settings:
    """The arguments of `svd_interval`, which documents them."""

    a: float
    b: float
    tol: float = DEFAULT_TOL
    method: str = "auto"
    degree: int | None = None
    subspace: int | None = None
    norm: float | None = None
    max_iterations: int | None = None
    seed: int = 0
    slices: int | None = None
    groups: int | None = None
    partition: bool | None = None
    memory: float | None = None
    checkpoint: str | None = None
    checkpoint_every: float = 600.0
    time_limit: float | None = None

    def __post_init__(self) -> None:
        self.a, self.b = checked_interval(self.a, self.b)
        self.tol = _number("tol", self.tol)
        if not SMALLEST_TOL <= self.tol < 1:
            raise InputError(
                f"tol {self.tol:g} is out of reach: it is relative to ‖A‖ in double precision, "
                f"so choose it from {SMALLEST_TOL:g} to below 1"
            )
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}: choose from {', '.join(METHODS)}")
        self.seed = checked_count("seed", self.seed, 0)
        for name in ("degree", "subspace", "max_iterations", "slices", "groups"):
            if getattr(self, name) is not None:
                least = 2 if name == "degree" else 1
                setattr(self, name, checked_count(name, getattr(self, name), least))
        for name in ("norm", "memory", "time_limit"):
            if getattr(self, name) is not None:
                setattr(self, name, checked_positive(name, getattr(self, name)))
        self.checkpoint_every = checked_positive("checkpoint_every", self.checkpoint_every)
        if self.partition not in (None, True, False):
            raise InputError(f"partition must be True, False or None, not {self.partition!r}")

    @property
    def asks_for_iteration(self) -> bool:
        """Whether an option is set that the dense method would have to ignore."""
        return any((self.degree, self.subspace, self.slices, self.groups, self.max_iterations))

    @property
    def as_printed(self) -> bool:
        """Whether the subspace methods follow the paper to the letter."""
        return all((self.degree, self.subspace, self.norm))

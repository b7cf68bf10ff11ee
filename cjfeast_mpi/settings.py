"""How the caller wants a question answered, checked in one place before any work starts."""

import os
from copy import copy
from dataclasses import dataclass, fields
from typing import Any

from .checks import checked_count, checked_number, checked_positive
from .errors import InputError
from .questions import EigenQuestion, Question
from .units import parsed_bytes

PAPER_METHODS = ("augmented", "cross", "feast")
METHODS = ("auto", "lanczos", *PAPER_METHODS, "dense")
FACTOR_CHOICES = ("auto", "yes", "no")
DEFAULT_TOL, SMALLEST_TOL = 1e-12, 1e-14


@dataclass
class Settings:
    """The arguments of `svd_interval`, which documents them."""

    question: Question
    tol: float = DEFAULT_TOL
    method: str = "auto"
    factor: str = "auto"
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

    is_tightened = False  # beyond the caller's tolerance

    @classmethod
    def of(cls, question: Question, options: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)[1:]]
        for name in sorted(options.keys() - known):
            raise InputError(f"there is no option {name!r}: choose from {', '.join(known)}")
        return cls(question, **options)

    def __post_init__(self) -> None:
        self.checkpoint = None if self.checkpoint is None else os.fspath(self.checkpoint)
        self.memory = parsed_bytes(self.memory) if isinstance(self.memory, str) else self.memory
        self.tol = checked_number("tol", self.tol)
        if not SMALLEST_TOL <= self.tol < 1:
            raise InputError(
                f"tol {self.tol:g} is out of reach: it is relative to ‖A‖ in double precision, "
                f"so choose it from {SMALLEST_TOL:g} to below 1"
            )
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}: choose from {', '.join(METHODS)}")
        if isinstance(self.question, EigenQuestion) and self.method in PAPER_METHODS:
            raise InputError(
                f"the method {self.method} finds singular values only: use auto, lanczos or dense"
            )
        if not isinstance(self.factor, str) or self.factor not in FACTOR_CHOICES:
            raise InputError(f"factor must be 'auto', 'yes' or 'no', not {self.factor!r}")
        if not (self.question.interval or self.question.below):
            self._check_for_a_count()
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

    def _check_for_a_count(self) -> None:
        """A count has no window to give a filter until its search has found one."""
        if self.method in PAPER_METHODS:
            raise InputError(
                f"the method {self.method} solves an interval: give one, or use auto or lanczos"
            )
        if self.degree is not None:
            raise InputError("degree applies to an interval, not to this question: leave it out")
        for name in ("slices", "groups"):
            if getattr(self, name) not in (None, 1) and not self.question.can_be_sliced:
                raise InputError(
                    f"{name} applies to an interval and to the smallest or nearest values, not to "
                    "this question: leave it out"
                )

    def tightened(self, tol: float) -> "Settings":
        """A solve may ask more of itself than a caller may."""
        if tol >= self.tol:
            return self
        tighter = copy(self)
        tighter.tol, tighter.is_tightened = tol, True
        return tighter

    def for_part(self, question: Question) -> "Settings":
        """For a solve within this one. Options that describe a filter do not carry over."""
        is_general = self.method not in PAPER_METHODS
        method = self.method if is_general or question.interval else "lanczos"
        kept = "tol", "max_iterations", "seed", "memory", "checkpoint_every", "time_limit"
        options = {name: getattr(self, name) for name in kept}
        factor = "auto" if self.may_factorise else "no"
        return Settings(question, method=method, factor=factor, partition=False, **options)

    @property
    def may_factorise(self) -> bool:
        """The paper's methods, and a given degree, mean the polynomial unless told otherwise."""
        is_free = self.method in ("auto", "lanczos") and not self.degree
        return self.factor == "yes" or (self.factor == "auto" and is_free)

    @property
    def leaves_the_filter_open(self) -> bool:
        """Whether the filter and the slices are ours to choose."""
        return self.method in ("auto", "lanczos") and not (
            self.degree or self.slices or self.groups
        )

    @property
    def asks_for_iteration(self) -> bool:
        """Whether an option is set that the dense method would have to ignore."""
        counts = self.degree, self.subspace, self.slices, self.groups, self.max_iterations
        return any(counts) or self.factor == "yes"

    @property
    def needs_only_products(self) -> bool:
        """Whether a dense array need not be made sparse, as a factorisation or a group needs it."""
        is_open = self.method in ("auto", "dense") and not self.asks_for_iteration
        return self.question.is_top or is_open

    @property
    def as_printed(self) -> bool:
        """Whether the subspace methods follow the paper to the letter."""
        return all((self.degree, self.subspace, self.norm))

"""What the caller asks of the matrix, checked before any work starts."""

import math
from dataclasses import dataclass, replace
from typing import Any

from .checks import checked_count, checked_interval, checked_number
from .errors import InputError

WORDS = "interval", "largest", "smallest", "nearest", "target", "above", "below", "energy"
EIGEN_WORDS = "interval", "lowest", "highest", "largest", "nearest", "target"
_COMBINABLE = {"largest", "above", "energy"}


def _share(name: str, value: Any, meaning: str) -> float:
    if not 0 < checked_number(name, value) <= 1:
        raise InputError(f"{name} is {meaning}, so it must lie in (0, 1], not be {value!r}")
    return float(value)


@dataclass
class Question:
    """The arguments of `partial_svd` that say what is wanted, or `svd_interval`'s interval."""

    interval: tuple[float, float] | None = None
    largest: int | None = None
    smallest: int | None = None
    nearest: int | None = None
    target: float | None = None
    above: float | None = None
    below: float | None = None
    energy: float | None = None

    is_signed = False

    def __post_init__(self) -> None:
        asked = [word for word in WORDS if word != "target" and getattr(self, word) is not None]
        if self.target is not None and self.nearest is None:
            raise InputError("target goes with nearest: add nearest, the number of values")
        if not asked:
            raise InputError(
                "no question was asked: give largest, smallest, nearest with target, above, "
                "below, energy or an interval"
            )
        if len(asked) > 1 and not set(asked) <= _COMBINABLE:
            raise InputError(
                f"{' and '.join(asked)} are {len(asked)} questions: ask one at a time "
                "(only largest, above and energy combine)"
            )
        if self.interval is not None:
            self.interval = checked_interval(*self.interval)
        for word in {"largest", "smallest", "nearest"}.intersection(asked):
            setattr(self, word, checked_count(word, getattr(self, word)))
        for word in {"above", "below"}.intersection(asked):
            setattr(self, word, _share(word, getattr(self, word), "relative to the largest value"))
        if self.energy is not None:
            self.energy = _share("energy", self.energy, "a share of the sum of squares")
        if self.nearest is not None:
            if self.target is None:
                raise InputError("nearest needs a target: add the value that they are to be near")
            if not 0 <= checked_number("target", self.target) < math.inf:
                raise InputError(f"target must be finite and at least 0, not {self.target!r}")
            self.target = float(self.target)

    @property
    def count(self) -> int | None:
        return self.largest or self.smallest or self.nearest

    def with_count(self, count: int) -> "Question":
        words = "largest", "smallest", "nearest", "lowest", "highest"
        changed: dict[str, Any] = {word: count for word in words if getattr(self, word, None)}
        return replace(self, **changed)

    def rank(self, values: Any) -> Any:
        """A count takes the values for which this is least."""
        return -values if self.is_top else abs(values - (self.target or 0.0))

    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest magnitude that the question names."""
        a, b = self.interval or (self.target or 0.0,) * 2
        return max(a, -b, 0.0), max((abs(end) for end in (a, b) if math.isfinite(end)), default=0.0)

    @property
    def is_top(self) -> bool:
        """Whether it asks for the values from the largest down."""
        return bool(self.largest or self.above or self.energy)

    @property
    def can_be_sliced(self) -> bool:
        """Of a count."""
        return bool(self.smallest or self.nearest)

    @property
    def most_zeros(self) -> float:
        """How many zero values the answer, and the test for a tie after it, can need."""
        if self.count:
            return self.count + 1
        return math.inf if self.below or (self.interval and self.interval[0] == 0) else 0

    def check_size(self, shape: tuple[int, int]) -> None:
        if self.count and self.count > min(shape):
            raise InputError(
                f"{self.count:,} values were asked for, but a {shape[0]:,} × {shape[1]:,} matrix "
                f"has {min(shape):,}: ask for at most that many"
            )

    def described(self) -> dict[str, Any]:
        """For the report. JSON has no infinity."""
        given = {word: getattr(self, word) for word in WORDS if getattr(self, word) is not None}
        if self.interval:
            given["interval"] = [end if end < math.inf else None for end in self.interval]
        return given


@dataclass
class EigenQuestion(Question):
    """The arguments of `partial_eigh` that say what is wanted, or `eigh_interval`'s interval."""

    lowest: int | None = None
    highest: int | None = None

    is_signed = True

    def __post_init__(self) -> None:
        asked = [w for w in EIGEN_WORDS if w != "target" and getattr(self, w) is not None]
        if self.target is not None and self.nearest is None:
            raise InputError("target goes with nearest: add nearest, the number of values")
        if not asked:
            raise InputError(
                "no question was asked: give lowest, highest, largest, nearest with target, or an "
                "interval"
            )
        if len(asked) > 1:
            raise InputError(f"{' and '.join(asked)} are {len(asked)} questions: ask one at a time")
        if self.interval is not None:
            self.interval = checked_interval(*self.interval, is_signed=True)
        else:
            setattr(self, asked[0], checked_count(asked[0], getattr(self, asked[0])))
        if self.nearest is not None:
            if self.target is None:
                raise InputError("nearest needs a target: add the value that they are to be near")
            if not math.isfinite(checked_number("target", self.target)):
                raise InputError(f"target must be finite, not {self.target!r}")
            self.target = float(self.target)

    @property
    def count(self) -> int | None:
        return self.lowest or self.highest or self.largest or self.nearest

    @property
    def can_be_sliced(self) -> bool:
        return not self.largest

    @property
    def is_from_the_top(self) -> bool:
        return bool(self.highest or self.largest)

    def rank(self, values: Any) -> Any:
        if self.nearest:
            return abs(values - self.target)
        return values if self.lowest else -values if self.highest else -abs(values)

    def up_to(self, rank: float) -> list[tuple[float, float]]:
        """The intervals of the values that rank no later."""
        if self.target is not None:
            return [(self.target - rank, self.target + rank)] * (rank >= 0)
        if self.largest and rank >= 0:
            return [(-math.inf, math.inf)]
        return [(-math.inf, rank)] * (not self.highest) + [(-rank, math.inf)] * (not self.lowest)

    def check_finite(self, finite: int) -> None:
        if self.count and self.count > finite:
            raise InputError(
                f"{self.count:,} values were asked for, but M is singular, and only {finite:,} "
                "are finite: ask for at most that many"
            )

    def described(self) -> dict[str, Any]:
        given = {w: getattr(self, w) for w in EIGEN_WORDS if getattr(self, w) is not None}
        if self.interval:
            given["interval"] = [end if math.isfinite(end) else None for end in self.interval]
        return given

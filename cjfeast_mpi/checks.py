"""Checks of single arguments, whose messages name the fix."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError


def scalar(value: Any) -> Any:
    """The number inside an array without axes; anything else as it is."""
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def checked_number(name: str, value: Any) -> float:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a real number, not {value!r}")
    return float(value)


def checked_interval(a: Any, b: Any, is_signed: bool = False) -> tuple[float, float]:
    a, b = (
        checked_number("the interval's lower end", a),
        checked_number("the interval's upper end", b),
    )
    if a < 0 and not is_signed:
        raise InputError(f"the interval starts at {a:g}, but no singular value is negative: use 0")
    if not a < b:
        raise InputError(f"the interval [{a:g}, {b:g}] needs a < b: swap or widen its ends")
    return a, b


def checked_count(name: str, value: Any, least: int = 1) -> int:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def checked_positive(name: str, value: Any) -> float:
    if not 0 < checked_number(name, value) < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value!r}")
    return float(value)

"""The errors that every rank raises together, and warnings."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """In the name of the line that called the package, however deep inside it this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, level)


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class RefusedError(InputError):
    """The job would not fit in memory or end in useful time. The message has the figures."""


def not_finite(row: int, column: int) -> InputError:
    return InputError(
        f"the matrix holds NaN or Inf, first at row {row}, column {column} (counted from 0): "
        "replace or remove such entries"
    )


class Setback(Exception):
    """An attempt has shown that the solve needs another plan."""


class BoundTooLow(Setback):
    """A Chebyshev recurrence grew, so the matrix has a singular value above the norm bound."""


class BelowTheOrigin(Setback):
    """An eigenvalue lies below the origin of its frame. The argument says by how much."""


class Interrupted(Exception):
    """The solve was asked to stop, and its state is in the checkpoint."""


class FactorFailed(Setback):
    """A factorisation broke down or proved inaccurate. The message says which."""

    form = ""  # set where it is known


class GramFellShort(Setback):
    """Rounding in AᴴA hides what the question needs. The argument holds its right vectors."""

"""The -svd_ and -eps_ entries of PETSc's options database."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import filterfalse
from typing import TypeVar

from ..errors import InputError
from .library import PETSc

T = TypeVar("T")
_SHARED_VIEWS = "view", "view_values", "converged_reason", "error_absolute", "error_relative"
VIEWS = *_SHARED_VIEWS, "error_norm", "error_backward"
TESTS = "conv_abs", "conv_rel", "conv_norm"
_SHARED = {
    *("interval", "threshold_absolute", "threshold_relative", "stop_basic", "stop_threshold"),
    *("tol", "max_it", "ncv", "mpd", "type"),
    *("monitor", "monitor_all", "monitor_conv", "monitor_cancel", *_SHARED_VIEWS, *TESTS),
}
_TEXT_FORMATS = "", "default", "ascii_info", "ascii_info_detail"
_NAMED_COUNTS = {"default": PETSc.DECIDE, "decide": PETSc.DECIDE, "determine": PETSc.DECIDE}
_NAMED_COUNTS["unlimited"] = PETSc.DECIDE


@dataclass(frozen=True)
class Destination:
    file: str  # "" for standard output
    appends: bool


class Options:
    """Those under one prefix. Reading them marks them as used, for -options_left."""

    def __init__(self, prefix: str, own: frozenset[str], is_tuning: Callable[[str], bool]) -> None:
        database, known = PETSc.Options(), _SHARED | own
        self.prefix, self.all = prefix, list(database.getAll())
        names = (key for key in self.all if key.startswith(prefix))
        self.given = {key[len(prefix) :]: database.getString(key, "") for key in names}
        for name in filterfalse(is_tuning, sorted(self.given.keys() - known)):
            raise InputError(
                f"-{self.prefix}{name} is for one of SLEPc's own solvers, problems or viewers: "
                "remove it. "
                f"These apply: {', '.join(sorted(known))}"
            )

    def is_on(self, name: str) -> bool:
        return self.given.get(name, "no").lower() not in ("no", "false", "off", "0")

    def get(self, name: str, convert: Callable[[str], T], form: str) -> T | None:
        if name not in self.given:
            return None
        try:
            return convert(self.given[name])
        except ValueError:
            raise InputError(
                f"-{self.prefix}{name} takes {form}, not {self.given[name]!r}"
            ) from None

    def count(self, name: str) -> int | None:
        word = self.given.get(name, "").lower().removeprefix("petsc_")
        return _NAMED_COUNTS.get(word) or self.get(name, int, "a whole number")

    def destination_of(self, name: str) -> Destination | None:
        """From PETSc's description of a viewer: [ascii][:[file][:[format][:append]]]."""
        if not self.is_on(name):
            return None
        kind, file, form, mode = [*self.given[name].split(":"), "", "", ""][:4]
        if kind.lower() not in ("", "ascii", "true", "yes", "on", "1") or form not in _TEXT_FORMATS:
            raise InputError(
                f"-{self.prefix}{name} writes plain text: use ascii:FILE, not {self.given[name]}"
            )
        if mode.lower() not in ("", "write", "append"):
            raise InputError(f"-{self.prefix}{name} can write or append, not {mode}")
        return Destination("" if file == "stdout" else file, mode.lower() == "append")


def pair(text: str) -> tuple[float, float]:
    a, b = map(float, text.split(","))
    return a, b

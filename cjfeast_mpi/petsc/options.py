"""The -svd_ entries of PETSc's options database."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ..errors import InputError
from .library import PETSc

T = TypeVar("T")
VIEWS = "view", "view_values", "converged_reason", "error_absolute", "error_relative", "error_norm"
TESTS = "conv_abs", "conv_rel", "conv_norm"
_KNOWN = {
    *("interval", "largest", "smallest", "threshold_absolute", "threshold_relative", "standard"),
    *("tol", "max_it", "nsv", "ncv", "mpd", "type", "stop_basic", "stop_threshold"),
    *("monitor", "monitor_all", "monitor_conv", "monitor_cancel", *VIEWS, *TESTS),
}
_TEXT_FORMATS = "", "default", "ascii_info", "ascii_info_detail"
_NAMED_COUNTS = {"default": PETSc.DECIDE, "decide": PETSc.DECIDE, "determine": PETSc.DECIDE}
_NAMED_COUNTS["unlimited"] = PETSc.DECIDE


@dataclass(frozen=True)
class Destination:
    file: str  # "" for standard output
    appends: bool


class SvdOptions:
    """Those under one prefix. Reading them marks them as used, for -options_left."""

    def __init__(self, prefix: str | None) -> None:
        self.prefix, database = f"{prefix or ''}svd_", PETSc.Options()
        names = (key for key in database.getAll() if key.startswith(self.prefix))
        self.given = {key[len(self.prefix) :]: database.getString(key, "") for key in names}
        for name in sorted(self.given.keys() - _KNOWN):
            raise InputError(
                f"-{self.prefix}{name} is for one of SLEPc's own solvers, problems or viewers: "
                "remove it. "
                f"These apply: {', '.join(sorted(_KNOWN))}"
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

"""The -svd_ entries of PETSc's options database."""

from collections.abc import Callable
from typing import TypeVar

from ..errors import InputError
from .library import PETSc

T = TypeVar("T")
VIEWS = "view", "converged_reason", "error_absolute", "error_relative", "error_norm"
TESTS = "conv_abs", "conv_rel", "conv_norm"
_KNOWN = {"interval", "tol", "max_it", "nsv", "ncv", "type", "monitor", *VIEWS, *TESTS}


class SvdOptions:
    """Those under one prefix. Reading them marks them as used, for -options_left."""

    def __init__(self, prefix: str | None) -> None:
        self.prefix, database = f"{prefix or ''}svd_", PETSc.Options()
        names = (key for key in database.getAll() if key.startswith(self.prefix))
        self.given = {key[len(self.prefix) :]: database.getString(key, "") for key in names}
        for name in sorted(self.given.keys() - _KNOWN):
            raise InputError(
                f"-{self.prefix}{name} does not apply to an interval solver: remove it. "
                f"These do: {', '.join(sorted(_KNOWN))}"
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

    def file_of(self, name: str) -> str | None:
        """The file in a viewer's description, [ascii]:[file][:format]; "" for standard output."""
        if not self.is_on(name):
            return None
        kind, _, rest = self.given[name].partition(":")
        if kind.lower() not in ("", "ascii", "true", "yes", "on", "1"):
            raise InputError(f"-{self.prefix}{name} writes text only: use ascii, not {kind}")
        return rest.partition(":")[0].replace("stdout", "")


def pair(text: str) -> tuple[float, float]:
    a, b = map(float, text.split(","))
    return a, b

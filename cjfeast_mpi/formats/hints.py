"""What the caller may say of a file, where its content leaves a doubt."""

import codecs
from dataclasses import dataclass, fields
from typing import Any

from ..errors import InputError
from ..spelling import option

CHOICES: dict[str, tuple[Any, ...]] = {
    "format": ("table", "entries", "ratings", "libsvm"),
    "index_base": (0, 1),
    "separator": ("tab", ";", ",", "|", "space"),
    "decimal": (".", ","),
    "header": (True, False),
    "row_labels": (True, False),
    "undirected": (True, False),
    "scalar": ("float32", "float64", "float128", "complex64", "complex128", "complex256"),
}
_FOR_TEXT = (*(name for name in CHOICES if name != "scalar"), "encoding")
_LACKS = {
    "variable": "has no named matrices",
    "undirected": "is not a list of edges",
    "features": "gives no kinds of features",
}


@dataclass(frozen=True)
class Hints:
    """The arguments of `load_matrix`, which documents them. None leaves it to the reader."""

    variable: str | None = None
    format: str | None = None
    index_base: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    scalar: str | None = None
    undirected: bool | None = None
    features: str | None = None

    takes_a_vector = is_for_two_files = False

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, **given: Any) -> "Hints":
        for name, value in given.items():
            if name not in cls.names():
                raise InputError(
                    f"there is no option {name!r}: choose from {', '.join(cls.names())}"
                )
            if value is not None and value not in CHOICES.get(name, [value]):
                raise InputError(f"{name} must be one of {CHOICES[name]}, not {value!r}")
        try:
            codecs.encode(" ", given.get("encoding") or "ascii").decode(
                given.get("encoding") or "ascii"
            )
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"there is no text encoding {given['encoding']!r}: name one such as cp1251"
            ) from None
        return cls(**given)

    def require_only(self, kind: str, *applying: str) -> None:
        applying += _FOR_TEXT * self.is_for_two_files
        for name in self.names():
            if getattr(self, name) is not None and name not in applying:
                lacks = _LACKS.get(name, "settles that itself")
                raise InputError(f"{kind} {lacks}: leave out {option(name)}")


class PencilHints(Hints):
    """For A or M. What describes a list or a table may be meant for the other file."""

    is_for_two_files = True


class DiagonalHints(PencilHints):
    """For masses or weights, of which a vector is read as one column."""

    takes_a_vector = True

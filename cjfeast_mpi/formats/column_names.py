"""What the names in a header say of their columns."""

import re

_ENDS_OF_AN_EDGE = (
    r"(source|src|from)([ _.-]?node)?([ _.-]?id)?|node[ _]?1",
    r"(target|dst|destination|to)([ _.-]?node)?([ _.-]?id)?|node[ _]?2",
)
_PLACES = ("i", "j"), ("rows?", "col(umn)?s?"), _ENDS_OF_AN_EDGE
_ID = (
    r"(.*[ _.-])?(user|item|movie|product|customer|book|song|artist|doc|term|word)s?"
    r"|.*([ _.-]id|(?-i:[a-z]I[dD]))|(u|user|item|movie|product)id|asin|isbn"
)
_VALUE = r"(.*[ _.-])?(rating|weight|score|count|value|stars)s?"
_TIME = r"(.*[ _.-])?(unix)?(date|time|datetime)(stamp)?([ _.-].*)?|ts"


def _is(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, name, re.IGNORECASE))


def is_id(name: str) -> bool:
    return _is(_ID, name)


def is_value(name: str) -> bool:
    return _is(_VALUE, name)


def is_time(name: str) -> bool:
    return _is(_TIME, name)


def may_be_weight(name: str) -> bool:
    return not (is_time(name) or is_id(name) or name.lower() in ("", "id", "index"))


def _columns(patterns: tuple[str, str], names: list[str]) -> list[int] | None:
    found = [[j for j, name in enumerate(names) if _is(pattern, name)] for pattern in patterns]
    return [matches[0] for matches in found] if all(found) else None


def ends_of_an_edge(names: list[str]) -> list[int] | None:
    """The columns of its source and its target."""
    return _columns(_ENDS_OF_AN_EDGE, names)


def row_and_column(names: list[str]) -> list[int] | None:
    """The columns that hold an entry's place."""
    return next(filter(None, (_columns(patterns, names) for patterns in _PLACES)), None)

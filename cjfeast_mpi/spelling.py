"""Messages in the reader's own terms: flags or arguments, and the letters that a console has."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_in_flags = ContextVar("in_flags", default=False)
_SYMBOLS = {"‖": "||", "×": "x", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "·": "*", "±": "+-"}
_SYMBOLS |= {"∞": "inf", "√": "sqrt ", "ᴴ": "^H", "ᵀ": "^T", "²": "^2", "λ": "lambda"}


@contextmanager
def in_flags() -> Iterator[None]:
    """While the command runs."""
    token = _in_flags.set(True)
    try:
        yield
    finally:
        _in_flags.reset(token)


def option(name: str, value: Any = None) -> str:
    """Without a value, only its name."""
    if not _in_flags.get():
        return f"{name}={'' if value is None else repr(value)}"
    flag = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--{'no-' * (value is False)}{flag}"
    return f"--{flag} {value!r}" if " " in str(value) else f"--{flag} {value}"


def either(name: str, *values: Any) -> str:
    return " or ".join(option(name, value) for value in values)


def _in_ascii(letter: str) -> str:
    name = unicodedata.name(letter, "")
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    greek = name.split()[-1].lower() if name.startswith("GREEK SMALL") else ""
    return _SYMBOLS.get(letter) or greek or plain or "?"


def spelt_out(error: UnicodeError) -> tuple[str, int]:
    """An error handler for encodings that lack our symbols, as those of Windows do."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end

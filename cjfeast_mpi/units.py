"""Counts, sizes and times as people write them."""

import re

from .errors import InputError


def parsed_bytes(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) ?([kmgt]?)i?b?", text.strip().lower())
    if not match:
        raise InputError(f"{text!r} is not a size such as 500M or 16G")
    return float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")


def parsed_seconds(text: str) -> float:
    """Seconds, or SLURM's M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text.strip())
    if not match or (match[1] is None and ":" not in text):
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{text!r} is not a time such as 90, 1:30:00 or 2-12") from None
    parts = [int(part) for part in match[2].split(":")]
    missing = [0] * (3 - len(parts))
    hours, minutes, seconds = missing + parts if match[1] is None else parts + missing
    return float(((int(match[1] or 0) * 24 + hours) * 60 + minutes) * 60 + seconds)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def byte_size(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"

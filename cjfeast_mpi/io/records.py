"""Nested dataclasses as sealed JSON, with their arrays set aside."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ..filters import Filter
from ..linalg.ritz import Triplets
from ..operators.series import Pass
from ..plan.plans import Plan, Slice
from ..solvers.state import Krylov, Progress, Search, SliceState, Subspace

_CLASSES = {
    kind.__name__: kind
    for kind in (
        Filter,
        Krylov,
        Pass,
        Plan,
        Progress,
        Search,
        Slice,
        SliceState,
        Subspace,
        Triplets,
    )
}


def encode(value: Any, put: Callable[[str, np.ndarray], Any], name: str = "") -> Any:
    """Plain data, in which `put(field name, array)` stands for each array."""
    if is_dataclass(value):
        members = {f.name: encode(getattr(value, f.name), put, f.name) for f in fields(value)}
        return {"class": type(value).__name__, "fields": members}
    if isinstance(value, np.ndarray):
        return {"array": put(name, value)}
    if isinstance(value, list | tuple):
        return [encode(item, put) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(data: Any, get: Callable[[Any], np.ndarray]) -> Any:
    if isinstance(data, list):
        return [decode(item, get) for item in data]
    if isinstance(data, dict) and "class" in data:
        members = {name: decode(member, get) for name, member in data["fields"].items()}
        return _CLASSES[data["class"]](**members)
    return get(data["array"]) if isinstance(data, dict) and "array" in data else data


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def sealed(data: Any) -> bytes:
    """Two lines: the SHA-256 of the second, and the JSON."""
    body = json.dumps(data).encode()
    return digest(body).encode() + b"\n" + body


def unsealed(content: bytes) -> Any:
    """None if the content is not what was sealed."""
    seal, _, body = content.partition(b"\n")
    return json.loads(body) if seal == digest(body).encode() else None

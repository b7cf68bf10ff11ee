"""JSON that shows whether it has been altered."""

import hashlib
import json
from typing import Any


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

"""Keys for random vectors, made from the bits of all that a call is given.

A matrix or a start vector may have been built from an earlier result, and so from the random
vectors of that call. With its bits in the key, the new vectors are independent of it all the same.
Sums of bits are exact, so a key does not depend on how the ranks share the rows.
"""

from hashlib import blake2b
from typing import Any

import numpy as np

from .collective import Comm
from .rows import RowMatrix

_LANES = 509  # sums, to which the numbers are dealt in turn; a prime, so no stride keeps to one


def key_of(*parts: Any) -> int:
    """Of plain data and of arrays that are the same on every rank."""
    plain = [
        blake2b(part.tobytes()).digest() if isinstance(part, np.ndarray) else part for part in parts
    ]
    return int.from_bytes(blake2b(repr(plain).encode(), digest_size=16).digest(), "little")


def bits_of(numbers: np.ndarray) -> np.ndarray:
    """Real numbers as unsigned integers, whose sums wrap round and so lose nothing to rounding."""
    return numbers.view(f"u{numbers.itemsize}")


def key_of_sums(comm: Comm, own_sums: np.ndarray) -> int:
    """Of the ranks' sums of bits, added up. Collective."""
    return key_of(np.sum(comm.allgather(own_sums), axis=0, dtype=own_sums.dtype))


def key_of_rows(comm: Comm, own_rows: np.ndarray) -> int:
    """Of an array whose rows follow each other from rank to rank. Collective."""
    numbers = np.ascontiguousarray(own_rows).reshape(-1)
    words = bits_of(numbers.view(numbers.real.dtype))
    whole = len(words) - len(words) % _LANES
    sums = words[:whole].reshape(-1, _LANES).sum(0, words.dtype)
    sums[: len(words) - whole] += words[whole:]
    if comm.size > 1:
        sums = np.roll(sums, sum(comm.allgather(len(words))[: comm.rank]) % _LANES)
    return key_of_sums(comm, sums)


def key_of_entries(matrix: RowMatrix) -> int:
    """Collective."""
    local = matrix.local
    places = (x.astype(np.int32, copy=False) for x in (np.diff(local.indptr), local.indices))
    return key_of(matrix.shape, *(key_of_rows(matrix.comm, x) for x in (*places, local.data)))

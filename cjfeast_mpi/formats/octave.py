"""Octave's text format: for each variable some lines `# key: value`, and then its numbers."""

import re
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from ..errors import InputError
from . import text
from .containers import chosen
from .entries import Entries
from .limits import require_fit

START = re.compile(rb"^[#%] name: .*\s+[#%] type: ", re.MULTILINE | re.IGNORECASE)
_KEY = re.compile(r"[#%] (\w+): *(.*?)\s*")
_PUNCTUATION = str.maketrans("(),", "   ")


@dataclass
class _Variable:
    line: int
    keys: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def matrix(self, memory: float) -> Entries:
        kind, lines = self.keys["type"].split(), self.lines
        parts = 2 if "complex" in kind else 1
        by_columns = "ndims" in self.keys  # and then its sizes come first
        m, n = map(
            int, lines.pop(0).split() if by_columns else (self.keys[k] for k in ("rows", "columns"))
        )
        count = (
            int(self.keys["nnz"])
            if "sparse" in kind
            else min(m, n)
            if "diagonal" in kind
            else m * n
        )
        require_fit((m, n), count, memory, one_reader=True)
        words = " ".join(lines).translate(_PUNCTUATION).split()
        numbers = np.array(words, float).reshape(count, parts + 2 * ("sparse" in kind))
        if not np.isfinite(numbers).all():
            raise InputError(f"line {self.line} on: a value is NaN or Inf: replace or remove it")
        values = numbers[:, -2] + 1j * numbers[:, -1] if parts == 2 else numbers[:, -1].copy()
        if "diagonal" in kind:
            return Entries((m, n), np.arange(count), np.arange(count), values)
        if "sparse" not in kind:
            return Entries.of(values.reshape((m, n), order="F" if by_columns else "C"))
        places = numbers[:, :2] - 1
        if not ((places >= 0) & (places < (m, n)) & (places == np.floor(places))).all():
            raise ValueError
        return Entries((m, n), places[:, 0].astype(np.int64), places[:, 1].astype(np.int64), values)


def read_octave(file: IO[bytes], variable: str | None, memory: float) -> Entries:
    variables = [_Variable(0)]
    for number, line in enumerate(text.lines_of(file), 1):
        if key := _KEY.fullmatch(line):
            variables += [_Variable(number)] * (key[1].lower() == "name")
            variables[-1].keys[key[1].lower()] = (
                key[2] if key[1].lower() == "name" else key[2].lower()
            )
        elif line.strip() and not line.startswith(text.COMMENTS):
            variables[-1].lines.append(line)
    kinds = {v.keys.get("name", ""): (v.keys.get("type", ""), v) for v in variables[1:]}
    matrices = {
        n: v for n, (t, v) in kinds.items() if t.endswith("matrix") and "permutation" not in t
    }
    found = chosen(matrices, variable)
    try:
        return found.matrix(memory)
    except InputError:
        raise
    except (ValueError, KeyError, IndexError):
        raise InputError(
            f"line {found.line} on: the numbers do not match the sizes of a matrix with two axes: "
            "it is cut short or damaged, so save it again"
        ) from None

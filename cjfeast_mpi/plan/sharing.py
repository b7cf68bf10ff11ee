"""The ways in which ranks can share a solve, and in words why one was chosen."""

import math

from ..units import duration
from .plans import COLUMNS, IDLE, MUMPS, ROWS, SLICES, Plan

_WORDS = {
    ROWS: "sharing out the rows",
    SLICES: "sharing out the slices",
    COLUMNS: "sharing out the block's columns among whole copies of the factors",
    MUMPS: "spreading the factors by MUMPS",
    IDLE: "leaving ranks idle",
}


def reason_for(plan: Plan, ranks: int) -> str:
    if ranks == 1:
        return "there is one rank"
    chosen = _WORDS[plan.sharing]
    if plan.sharing == ROWS and plan.factorises:
        chosen += ", while one rank holds the factors,"
    if plan.sharing == IDLE:
        busy = ranks // plan.groups * len(plan.slices) or 1
        chosen = f"leaving {ranks - busy} of {ranks} ranks idle"
    others = [
        f"{_WORDS[way]} would {f'take {duration(seconds)}' if seconds < math.inf else 'not fit'}"
        for way, seconds in sorted(plan.ways.items(), key=lambda item: item[1])
        if way != plan.sharing
    ]
    if not others:
        return f"{chosen} is the only way that is open to this matrix, question and options"
    own = duration(plan.ways.get(plan.sharing, plan.seconds))
    return f"{chosen} is predicted to take {own}; {'; '.join(others)}"

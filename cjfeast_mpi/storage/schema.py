"""What a checkpoint stores, and under which keys. docs/formats.md describes the folder.

The left of each pair is the stored key and belongs to the format; the right is the field that
holds it today. Renaming a class or a field changes the right alone. A key that a file lacks takes
the field's default, so a new field needs no migration; any other change needs one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..krylov.certificate import Discarded, Origin
from ..krylov.search import Search
from ..krylov.space import Space
from ..maps.base import SpectralMap, map_named
from ..maps.filters import Filter
from ..maps.peaks import ChebyshevFilter, DolphFilter, PowerFilter
from ..maps.series import Pass
from ..methods import state
from ..pencils.frames import Frame
from ..plan.plans import FactorPrice, Plan, Slice
from ..problems.ritz import Triplets

FORMAT_VERSION = 3

_RECORDS: dict[str, tuple[type, dict[str, str]]] = {
    "plan": (Plan, {
        "method": "method", "norm": "norm", "bound": "bound", "tol": "tol",
        "expected_count": "count", "slices": "slices", "groups": "groups",
        "seconds": "seconds", "bytes": "memory", "hermitian": "is_hermitian",
        "routes": "routes", "frame": "frame", "most": "most", "attempt": "attempt",
    }),
    "frame": (Frame, {
        "sign": "sign", "origin": "origin", "bound": "bound", "norm": "norm",
        "two_sided": "is_two_sided", "surveyed": "is_surveyed", "sure": "is_sure", "step": "step",
        "cover": "cover", "doubt": "doubt",
    }),
    "factorisation": (FactorPrice, {
        "form": "form", "seconds": "seconds", "bytes": "bytes", "most_bytes": "most_bytes",
        "solve_work": "solve_work", "holders": "holders", "kept_share": "kept_share",
    }),
    "slice": (Slice, {
        "a": "a", "b": "b", "expected_count": "count", "search_filter": "search",
        "expected_vectors": "vectors", "block": "block", "capacity": "capacity",
        "subspace_filter": "projector", "subspace": "subspace", "factorisation": "factor",
    }),
    "step_filter": (Filter, {
        "map": "map", "low": "low", "high": "high", "degree": "degree", "damping": "damping",
    }),
    "power_filter": (PowerFilter, {
        "map": "map", "degree": "degree", "lowest": "lowest", "highest": "highest",
    }),
    "chebyshev_filter": (ChebyshevFilter, {
        "map": "map", "degree": "degree", "lowest": "lowest", "highest": "highest",
        "edge": "edge", "side": "side",
    }),
    "dolph_filter": (DolphFilter, {
        "map": "map", "degree": "degree", "lowest": "lowest", "highest": "highest",
        "centre": "centre", "lobe": "lobe",
    }),
    "state": (state.SliceState, {
        "stage": "stage", "iterations": "iterations", "products": "matvecs", "draws": "draws",
        "miss_probability": "miss_probability", "history": "history", "solves": "solves",
        "check": "check", "filter": "filter", "resolution": "resolution", "untied": "untied",
        "rounds": "rounds", "norm": "norm",
    }),
    "inherited": (state.Inherited, {"right": "V"}),
    "search": (Search, {
        "right": "locked", "values": "labels", "block": "width", "capacity": "capacity",
        "rounds": "rounds", "guards": "guards", "round": "space", "steps": "steps",
        "next_test": "next_test", "countdown": "countdown", "best": "best",
        "overdraft": "overdraft",
    }),
    "lanczos_relation": (Space, {
        "right": "V", "projection": "T", "origin": "origin", "kept": "kept", "noise": "noise",
        "drifted": "has_drifted", "leaks": "leaks", "losses": "losses",
    }),
    "origin": (Origin, {"start": "start", "weights": "P", "discarded": "discarded"}),
    "discarded": (Discarded, {"values": "values", "couplings": "couplings", "weights": "weights"}),
    "iterating": (state.Iterating, {
        "subspace": "subspace", "triplets": "triplets", "screening": "is_screening",
    }),
    "checking": (state.Checking, {
        "subspace": "subspace", "triplets": "triplets", "search": "search",
    }),
    "refining": (state.Refining, {"triplets": "triplets", "sweeps": "sweeps"}),
    "finished": (state.Finished, {
        "triplets": "triplets", "status": "status", "tied": "is_tied", "tie_gap": "tie_gap",
    }),
    "subspace": (state.Subspace, {
        "right": "V", "left": "U", "locked": "locked", "progress": "progress",
    }),
    "progress": (state.Progress, {
        "most_found": "most_found", "fewest_decades": "fewest_decades",
        "idle_iterations": "idle_iterations",
    }),
    "triplets": (Triplets, {
        "values": "s", "left": "U", "right": "V", "forward": "forward", "backward": "backward",
    }),
    "pass": (Pass, {"panel": "panel", "step": "step", "right": "V", "left": "U"}),
}  # fmt: skip
_KINDS = {kind: (name, keys) for name, (kind, keys) in _RECORDS.items()}


def encode(value: Any, put: Callable[[str, np.ndarray], Any], key: str = "") -> Any:
    """Plain data, in which `put(key, array)` stands for each array.

    The arrays under the keys "left" and "right" are distributed blocks of such vectors.
    """
    if isinstance(value, SpectralMap):
        members = {key: encode(getattr(value, f), put) for key, f in value.stored_as.items()}
        return {"record": "map", "name": value.name} | members
    if type(value) in _KINDS:
        name, keys = _KINDS[type(value)]
        return {"record": name} | {k: encode(getattr(value, f), put, k) for k, f in keys.items()}
    if isinstance(value, np.ndarray):
        return {"array": put(key, value)}
    if isinstance(value, list | tuple):
        return [encode(item, put) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(data: Any, get: Callable[[Any], np.ndarray]) -> Any:
    if isinstance(data, list):
        return [decode(item, get) for item in data]
    if not isinstance(data, dict) or not data.keys() & {"record", "array"}:
        return data
    if "array" in data:
        return get(data["array"])
    if data["record"] == "map":
        kind: Any = map_named(data["name"])
        keys = kind.stored_as
    else:
        kind, keys = _RECORDS[data["record"]]
    return kind(**{field: decode(data[key], get) for key, field in keys.items() if key in data})

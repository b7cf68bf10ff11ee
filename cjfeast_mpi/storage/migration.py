"""Each earlier checkpoint format as the plain data of the next.

Format 1, of release 0.1.0, wrote {"class": name, "fields": {...}} for each of its dataclasses.
Format 2, of release 0.2.0, did not record where a Lanczos round began, without which the round
cannot show that it is complete. So its locked vectors are kept, and the search starts again.
"""

import math
from typing import Any

Data = dict[str, Any]
# class: its record, and the keys that have changed
_RENAMED = {
    "Plan": ("plan", {"count": "expected_count", "memory": "bytes"}),
    "Slice": ("slice", {
        "count": "expected_count", "search": "search_filter", "vectors": "expected_vectors",
        "projector": "subspace_filter",
    }),
    "Search": ("search", {
        "V": "right", "krylov": "round", "next_check": "next_test", "last_check": "last_test",
    }),
    "Krylov": ("lanczos_relation", {"V": "right", "T": "projection"}),
    "Subspace": ("subspace", {"V": "right", "U": "left"}),
    "Progress": ("progress", {}),
    "Triplets": ("triplets", {"s": "values", "V": "right", "U": "left"}),
    "Pass": ("pass", {"V": "right", "U": "left"}),
}  # fmt: skip


def from_format_1(data: Any) -> Any:
    if isinstance(data, list):
        return [from_format_1(item) for item in data]
    if not (isinstance(data, dict) and "class" in data):
        return data
    fields = {name: from_format_1(member) for name, member in data["fields"].items()}
    if data["class"] == "Filter":
        return _filter(fields)
    if data["class"] == "SliceState":
        return fields | {"record": "state", "products": fields["matvecs"], "stage": _stage(fields)}
    record, keys = _RENAMED[data["class"]]
    return {"record": record} | {keys.get(name, name): member for name, member in fields.items()}


def _filter(old: Data) -> Data:
    """Format 1 gave every window in the angles of the cross map."""
    name = "augmented" if old["augmented"] else "cross"
    ends = {k: (math.pi + old[k]) / 2 if old["augmented"] else old[k] for k in ("low", "high")}
    map = {"record": "map", "name": name, "bound": old["bound"]}
    return {"record": "step_filter", "map": map, "degree": old["degree"]} | ends


def _stage(old: Data) -> Data | None:
    """Format 1 named the stage, and had the members of all stages side by side."""
    if old["subspace"] is None:
        records = {"sift": "extracted", "refine": "refining", "done": "finished"}
        return old | {"record": records[old["stage"]]} if old["stage"] in records else old["search"]
    records = {"iterate": "iterating", "sift": "iterating", "search": "probing"}
    # During a filter pass it held no triplets but the locked ones.
    triplets = old["triplets"] or old["subspace"]["locked"]
    stage = {"record": records.get(old["stage"], "refining"), "screening": old["stage"] == "sift"}
    return old | stage | {"triplets": triplets}


def from_format_2(data: Any) -> Any:
    """A plan, or a slice's state with its unfinished filter pass."""
    if isinstance(data, dict):
        return data | {"slices": [_slice(part) for part in data["slices"]]}
    state, unfinished = data
    state = state | {"filter": _peak(state.get("filter"))}
    state["check"] = "tie" if state.get("check") == "tie" else "search"
    stage = state["stage"] or {"record": None}
    if stage["record"] in ("search", "extracted"):
        right = stage.get("triplets", stage) if stage["record"] == "extracted" else stage
        return [state | {"stage": {"record": "inherited", "right": right["right"]}}, None]
    if stage["record"] == "probing":
        return [state | {"stage": stage | {"record": "checking", "search": None}}, None]
    return [state, None if stage["record"] == "refining" else unfinished]


def _slice(part: Data) -> Data:
    phi = _peak(part["search_filter"])
    if part["subspace"] and not part["subspace_filter"]:  # the paper's methods on a factored map
        window = {"low": 0.0, "high": math.pi / 2, "degree": max(phi["degree"], 12)}
        part = part | {"subspace_filter": {"record": "step_filter", "map": phi["map"]} | window}
    return part | {"search_filter": phi}


def _peak(phi: Any) -> Any:
    """Format 2 wrote the Chebyshev polynomial as a Dolph filter at an end of the spectrum."""
    if (
        not phi
        or phi["record"] != "dolph_filter"
        or (0 < phi["centre"] < math.pi and phi["degree"] > 1)
    ):
        return phi
    side, map = 1 if phi["centre"] == math.pi else -1, phi["map"]
    share = math.sin((math.pi * (side > 0) - side * phi["lobe"]) / 2)
    lowest = map.get("lowest")
    edge = map["bound"] * share if lowest is None else lowest + (map["bound"] - lowest) * share**2
    degree = phi["degree"] | (side < 0)
    return phi | {"record": "chebyshev_filter", "edge": edge, "side": side, "degree": degree}

"""Checkpoint format 1, of release 0.1.0, as the plain data of format 2.

Format 1 wrote {"class": name, "fields": {...}} for each of that release's dataclasses.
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

"""Which instance of one run is which of another. They are matched by content, not by name or order."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..files.runs import Entry, Run, is_proved
from ..model import LABELS
from ..numerics import Array

# Generating an instance involves BLAS too, so its data can differ in the last digits.
_SAME_DATA = 1e-9


def numbers(value: Any) -> Array:
    """Whatever a run holds in place of numbers, flat, with NaN for anything that is not a finite one."""
    try:
        X = np.ravel(np.array(value, dtype=float))
    except (TypeError, ValueError, OverflowError):
        return np.array([np.nan])
    return np.where(np.isfinite(X), X, np.nan)


def _sums(value: Any, path: str = "") -> Iterator[tuple[str, tuple[Any, Any]]]:
    """For each array of a problem, a weighted sum and the sum of its sizes. Words and lengths go in the key."""
    if isinstance(value, dict):
        for key in value.keys() - {*LABELS, "time_axis"}:
            yield from _sums(value[key], f"{path} {key}")
    elif isinstance(value, list) and path == " constraints":
        yield from _sums(dict(enumerate(value)), path)
    elif isinstance(value, str | None):
        yield f"{path} {value}", (0, 0)
    else:
        X = numbers(value)
        yield f"{path} {len(X)}", (X @ np.sin(1 + np.arange(len(X))), np.abs(X).sum())


def _slim(entry: Entry) -> Entry:
    """The entry with a few sums in place of its problem, which keeps a large run small."""
    return {
        **{key: entry[key] for key in ("name", "verdict", "reason", "rerun", "measures", "sides")},
        "content": str(entry.get("digest") or entry["name"]),
        "sums": dict(_sums(entry.get("problem"))),
        "proved": is_proved(entry),
    }


def _same_data(old: Entry, new: Entry) -> bool:
    """Of the `_sums` of two problems."""
    return old.keys() == new.keys() and all(
        abs(weighted - new[key][0]) <= _SAME_DATA * size for key, (weighted, size) in old.items()
    )


def paired_instances(old: Run, new: Run) -> Iterator[tuple[Entry | None, Entry | None]]:
    """Each old instance with its new one. None stands for one that the other run lacks."""
    waiting = defaultdict(list)
    added = defaultdict(list)
    for entry in map(_slim, old):
        waiting[entry["content"]].append(entry)
    for entry in map(_slim, new):
        if twins := waiting[entry["content"]]:
            yield twins.pop(next((i for i, twin in enumerate(twins) if twin["name"] == entry["name"]), 0)), entry
        else:
            added[entry["name"]].append(entry)
    for entry in chain(*waiting.values()):
        namesakes = added[entry["name"]]
        yield entry, namesakes.pop(0) if namesakes and _same_data(entry["sums"], namesakes[0]["sums"]) else None
    yield from ((None, entry) for entry in chain(*added.values()))


def paired_sides(old: Entry, new: Entry) -> Iterator[tuple[Entry, Entry]]:
    """Each old side with its namesake, or else with the next that has none, as after a renaming."""
    renamed = []
    unclaimed = list(new["sides"])
    for side in old["sides"]:
        if twin := next((other for other in unclaimed if other["method"] == side["method"]), None):
            unclaimed.remove(twin)
            yield side, twin
        else:
            renamed.append(side)
    for side in renamed:
        absent = {"method": side["method"], "standing": "not run", "failure": "it is not in the new run"}
        yield side, unclaimed.pop(0) if unclaimed else absent

"""What changed between two runs. Instances are matched by content, not by name or order."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..files.runs import Entry, Run
from ..model.problem import LABELS
from ..model.tolerances import DEFAULT
from ..numerics.arrays import Array

# Another processor moves a rounding error by a small factor, so a loss counts from this factor on, and only
# above the floor. A solver that changes its precision can move anywhere below what it accepts in float64.
_LOSS, _FLOOR, _FLOAT_ACCEPTS = 100, 1e-12, 1e-9
# Generating an instance involves BLAS too, so its data can differ in the last digits.
_SAME_DATA = 1e-9


class Change(NamedTuple):
    name: str
    kind: str
    detail: str
    regression: bool
    rerun: str = ""


@dataclass
class Diff:
    changes: list[Change] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    matched: int = 0
    context: list[str] = field(default_factory=list)  # versions and settings that differ
    time_ratios: dict[str, float] = field(default_factory=dict)

    @property
    def regressions(self) -> list[Change]:
        return [change for change in self.changes if change.regression]

    @property
    def headline(self) -> str:
        count = len(self.regressions)
        return f"{self.matched} matched, {len(self.unchanged)} unchanged, {count} regression{'s' * (count != 1)}."


def _fields(problem: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each key with its value, and each constraint's keys under a name of their own."""
    for key, value in problem.items():
        if key == "constraints":
            yield from (
                (f"{i} {name}", x) for i, table in enumerate(value) for name, x in table.items() if name != "name"
            )
        elif key not in (*LABELS, "time_axis"):
            yield key, value


def _numbers(value: Any) -> Array:
    """Whatever a run holds in place of numbers, flat, with NaN for anything that is not a finite one."""
    try:
        X = np.ravel(np.array(value, dtype=float))
    except (TypeError, ValueError, OverflowError):
        return np.array([np.nan])
    return np.where(np.isfinite(X), X, np.nan)


def _number(value: Any) -> float:
    return float(X[0]) if len(X := _numbers(value)) == 1 else math.nan


def _slim(entry: Entry) -> Entry:
    """The entry with a few sums in place of its problem, which keeps a large run small."""
    sketch = {}
    try:
        for key, value in _fields(entry.get("problem") or {}):
            if isinstance(value, list | float | int):
                X = _numbers(value)
                sketch[key] = (len(X), float(X @ np.sin(1 + np.arange(len(X)))), float(np.abs(X).sum()))
            else:
                sketch[f"{key} {value}"] = (0, 0.0, 0.0)
    except (AttributeError, TypeError):
        sketch = {"damaged": (0, math.nan, 0.0)}
    bulky, proof = ("problem", "by_step", "picture", "proof"), entry.get("proof")
    proved = proof.get("proved") is True if isinstance(proof, dict) else None
    return {key: value for key, value in entry.items() if key not in bulky} | {"sketch": sketch, "proved": proved}


def _same_data(old: Entry, new: Entry) -> bool:
    return old["sketch"].keys() == new["sketch"].keys() and all(
        size == new["sketch"][key][0] and abs(mixed - new["sketch"][key][1]) <= _SAME_DATA * total
        for key, (size, mixed, total) in old["sketch"].items()
    )


def _pairs(old: Run, new: Run) -> tuple[list[tuple[Entry, Entry]], list[Entry], list[Entry]]:
    waiting, pairs, added = defaultdict(list), [], defaultdict(list)
    for entry in map(_slim, old):
        waiting[str(entry.get("digest") or entry["name"])].append(entry)
    for entry in map(_slim, new):
        if twins := waiting.get(str(entry.get("digest") or entry["name"])):
            pairs.append((twins.pop(next((i for i, e in enumerate(twins) if e["name"] == entry["name"]), 0)), entry))
        else:
            added[entry["name"]].append(entry)
    missing = []
    for entry in (entry for twins in waiting.values() for entry in twins):
        namesakes = added.get(entry["name"])
        if namesakes and _same_data(entry, namesakes[0]):
            pairs.append((entry, namesakes.pop(0)))
        else:
            missing.append(entry)
    return pairs, missing, [entry for entries in added.values() for entry in entries]


def _sides(old: Entry, new: Entry) -> Iterator[tuple[Entry, Entry]]:
    """Each side with its namesake, and the others in order."""
    before, after = list(old["sides"]), []
    for side in new["sides"]:
        if twin := next((other for other in before if other["method"] == side["method"]), None):
            before.remove(twin)
            yield twin, side
        else:
            after.append(side)
    yield from zip(before, after, strict=False)


def _worse(name: str, was: Any, now: Any, allowed: float) -> list[str]:
    """A figure that the old run has must be a number in both runs, and within what is allowed."""
    before, after = _number(was), _number(now)
    if (was is None and (now is None or not math.isnan(after))) or (after <= allowed and not math.isnan(before)):
        return []
    return [f"{name} {before:.1e} -> {after:.1e}"]


def _accuracy_lost(old: Entry, new: Entry) -> list[str]:
    sides, lost = list(_sides(old, new)), []
    rebased = any(a["stats"].get("bits") != b["stats"].get("bits") for a, b in sides if a["method"] == b["method"])
    floor = _FLOAT_ACCEPTS if rebased else _FLOOR
    before = {key: np.nan_to_num(_number(value)) for key, value in old["measures"].items()}
    for key in old["measures"] | new["measures"]:
        was, now = old["measures"].get(key), new["measures"].get(key)
        # The policy's difference is a maximum over many entries. The others can be tiny by luck.
        usual = before.get(key, 0.0) if key == "policy_difference" else max(before.values(), default=0.0)
        if new["verdict"] == "agree" or None not in (was, now):
            lost += _worse(key.replace("_", " "), was, now, max(_LOSS * usual, floor))
    for a, b in sides:
        if (now := b.get("true_error")) is not None:  # the referee may not have run
            was = a.get("true_error")
            lost += _worse(f"true error of {b['method']}", was, now, max(floor, _LOSS * _number(was)))
    return lost


def _answers_changed(old: Entry, new: Entry) -> list[str]:
    changed, sides = [], [(a, b) for a, b in _sides(old, new) if not a.get("failure")]
    if new["verdict"] == "agree" and sum(not b.get("failure") for _, b in sides) < 2:
        changed.append("fewer than two sides have an answer in both runs")
    for a, b in sides:
        if b.get("failure"):
            changed += [f"{b['method']} fails: {b['failure']}"] * (new["verdict"] == "agree")
            continue
        for key, scale in (("cost", _number(a.get("cost_scale") or 1.0)), ("kl", max(1.0, _number(a["kl"])))):
            was, now = _number(a[key]), _number(b[key])
            if (a[key], b[key]) != (None, None) and not abs(was - now) <= getattr(DEFAULT, key) * scale:
                changed.append(f"{key} of {b['method']} {was:.12g} -> {now:.12g}")
        if a.get("fingerprint") is not None:
            one, other = _numbers(a["fingerprint"]), _numbers(b.get("fingerprint"))
            moved = np.abs(one - other).max(initial=0.0) if one.shape == other.shape else math.nan
            changed += [] if moved <= DEFAULT.policy else [f"policy of {b['method']} moved by {moved:.1e}"]
    return changed


def _changes(old: Entry, new: Entry) -> list[Change]:
    found = []
    if old["verdict"] != new["verdict"]:
        worse = old["verdict"] in ("agree", "infeasible") or new["verdict"] == "disagree"
        detail = f"{old['verdict']} -> {new['verdict']}" + (f": {new['reason']}" if new["reason"] else "")
        found.append(("verdict changed", detail, worse))
    elif lost := _accuracy_lost(old, new):
        found.append(("accuracy lost", "; ".join(lost), True))
    if old["verdict"] == "agree" and (changed := _answers_changed(old, new)):
        found.append(("answer changed", "; ".join(changed), True))
    if old["proved"] and new["proved"] is False and old["verdict"] == new["verdict"]:
        found.append(("proof lost", "the verdict was proved, and no longer is", True))
    return [Change(new["name"], *change, new["rerun"]) for change in found]


def _context(old: Run, new: Run) -> list[str]:
    def facts(run: Run) -> dict[str, Any]:
        settings = {key: run.settings.get(key) for key in ("methods", "tolerances", "referee")}
        return {**run.environment.get("versions", {}), "cpu": run.environment.get("cpu"), **settings}

    before, after = facts(old), facts(new)
    return [
        f"{key}: {before.get(key)} -> {after.get(key)}" for key in before | after if before.get(key) != after.get(key)
    ]


def diff(old: Run, new: Run, max_slowdown: float | None = None) -> Diff:
    pairs, missing, added = _pairs(old, new)
    result = Diff(matched=len(pairs), context=_context(old, new))
    before: defaultdict[str, float] = defaultdict(float)
    after: defaultdict[str, float] = defaultdict(float)
    for was, now in pairs:
        changes = _changes(was, now)
        result.changes += changes
        result.unchanged += [] if changes else [now["name"]]
        for a, b in _sides(was, now):
            if a["seconds"] and b["seconds"]:
                before[b["method"]] += _number(a["seconds"])
                after[b["method"]] += _number(b["seconds"])
    result.changes += [
        Change(e["name"], "missing", "not in the new run, or its data changed", True, e["rerun"]) for e in missing
    ]
    result.changes += [Change(e["name"], "new", e["verdict"], e["verdict"] == "disagree", e["rerun"]) for e in added]
    result.time_ratios = {method: after[method] / (before[method] or math.nan) for method in before}
    for method, ratio in result.time_ratios.items():
        if max_slowdown and not 0 < ratio <= max_slowdown:
            result.changes.append(Change(method, "slower", f"{ratio:.2f} times the time, above {max_slowdown:g}", True))
    result.changes.sort(key=lambda change: not change.regression)
    return result

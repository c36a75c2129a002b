"""What changed between two runs. Instances are matched by content, not by name or order."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..files.runs import Entry, Run
from ..model.problem import LABELS
from ..model.tolerances import DEFAULT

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
            yield from ((f"{i} {name}", x) for i, table in enumerate(value) for name, x in table.items())
        elif key not in LABELS:
            yield key, value


def _slim(entry: Entry) -> Entry:
    """The entry with a few sums in place of its problem, which keeps a large run small."""
    sketch = {}
    for key, value in _fields(entry.get("problem") or {}):
        if isinstance(value, list | float | int):
            X = np.ravel(value)
            sketch[key] = (len(X), float(X @ np.sin(1 + np.arange(len(X)))), float(np.abs(X).sum()))
        else:
            sketch[f"{key} {value}"] = (0, 0.0, 0.0)
    bulky = ("problem", "by_step", "picture", "proof")
    return {key: value for key, value in entry.items() if key not in bulky} | {"sketch": sketch}


def _same_data(old: Entry, new: Entry) -> bool:
    return old["sketch"].keys() == new["sketch"].keys() and all(
        size == other[0] and abs(mixed - other[1]) <= _SAME_DATA * total
        for (size, mixed, total), other in zip(old["sketch"].values(), new["sketch"].values(), strict=True)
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


def _accuracy_lost(old: Entry, new: Entry) -> list[str]:
    floor = _FLOOR
    if any(
        a["stats"].get("bits") != b["stats"].get("bits")
        for a, b in zip(old["sides"], new["sides"], strict=False)
        if a["method"] == b["method"]
    ):
        floor = _FLOAT_ACCEPTS
    before = {key: value or 0.0 for key, value in old["measures"].items()}
    lost = []
    for key, value in new["measures"].items():
        # The policy's difference is a maximum over many entries. The others can be tiny by luck.
        usual = before.get(key, 0.0) if key == "policy_difference" else max(before.values(), default=0.0)
        if value is not None and old["measures"].get(key) is not None and value > max(_LOSS * usual, floor):
            lost.append(f"{key.replace('_', ' ')} {before[key]:.1e} -> {value:.1e}")
    for a, b in zip(old["sides"], new["sides"], strict=False):
        if None not in (was := a.get("true_error"), now := b.get("true_error")) and now > max(_LOSS * was, floor):
            lost.append(f"true error of {b['method']} {was:.1e} -> {now:.1e}")
    return lost


def _answers_changed(old: Entry, new: Entry) -> list[str]:
    changed = []
    for a, b in zip(old["sides"], new["sides"], strict=False):
        if a.get("failure") or b.get("failure"):
            continue
        for key, scale in (("cost", a.get("cost_scale") or 1.0), ("kl", max(1.0, a["kl"] or 0.0))):
            if None not in (a[key], b[key]) and abs(a[key] - b[key]) > getattr(DEFAULT, key) * scale:
                changed.append(f"{key} of {b['method']} {a[key]:.12g} -> {b[key]:.12g}")
        if a.get("fingerprint") and b.get("fingerprint"):
            moved = np.abs(np.subtract(a["fingerprint"], b["fingerprint"])).max()
            changed += [f"policy of {b['method']} moved by {moved:.1e}"] if moved > DEFAULT.policy else []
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
    before: Counter[str] = Counter()
    after: Counter[str] = Counter()
    for was, now in pairs:
        changes = _changes(was, now)
        result.changes += changes
        result.unchanged += [] if changes else [now["name"]]
        for a, b in zip(was["sides"], now["sides"], strict=False):
            if a["seconds"] and b["seconds"]:
                before[b["method"]] += a["seconds"]
                after[b["method"]] += b["seconds"]
    result.changes += [
        Change(e["name"], "missing", "not in the new run, or its data changed", True, e["rerun"]) for e in missing
    ]
    result.changes += [Change(e["name"], "new", e["verdict"], e["verdict"] == "disagree", e["rerun"]) for e in added]
    result.time_ratios = {method: after[method] / before[method] for method in before}
    for method, ratio in result.time_ratios.items():
        if max_slowdown and ratio > max_slowdown:
            result.changes.append(Change(method, "slower", f"{ratio:.2f} times the time, above {max_slowdown:g}", True))
    result.changes.sort(key=lambda change: not change.regression)
    return result

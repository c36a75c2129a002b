"""What became better and what worse between two runs, method by method. docs/regression.md has the rules."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..files.runs import Entry, Run, has_policy
from ..model import InvalidProblem, Table, Tolerances
from .entries import MEASURES, held_to
from .matching import numbers, paired_instances, paired_sides

# A figure has changed if it moves by this factor, and is far inside its tolerance below this share of it.
FACTOR, MARGIN = 2.0, 0.1
# Below this, errors are rounding, which another processor does otherwise.
_ROUNDING = 1e-12
# A wrong answer is worse than none. An old format's standing may be None.
_RANK = {"wrong": 0, "skipped": 1, "no answer": 1, "not run": 1, "unknown": 2, "optimal": 3, "infeasible": 3}
_SILENT = ("skipped", "no answer", "not run")
# Each figure of accuracy, with the tolerance that it is held to.
_FIGURES = {"error": "policy", "cost_error": "cost", **MEASURES}

REGRESSED, WORSE, IMPROVED, NEW = TRENDS = ("Regressions", "Worse, but not failing", "Improved", "New")
_Found = Iterator[tuple[str, str, str]]  # a trend, a kind and the detail


class Change(NamedTuple):
    name: str
    trend: str
    kind: str
    detail: str
    rerun: str = ""


class Diff:
    def __init__(self, old: Run, new: Run) -> None:
        before, after = (
            {
                **run.environment.get("versions", {}),
                "cpu": run.environment.get("cpu"),
                **{key: run.settings.get(key) for key in ("methods", "tolerances", "referee", "prove")},
            }
            for run in (old, new)
        )
        # The versions and the settings that differ.
        self.context = [
            f"{key}: {before.get(key)} -> {after.get(key)}"
            for key in before | after
            if before.get(key) != after.get(key)
        ]
        self.changes: list[Change] = []
        self.unchanged: list[str] = []
        self.counts: Counter[str] = Counter()  # of matched instances, by their worst change
        self.time_ratios: dict[str, float] = {}

    @property
    def by_trend(self) -> dict[str, list[Change]]:
        return {trend: [change for change in self.changes if change.trend == trend] for trend in TRENDS}

    @property
    def regressions(self) -> list[Change]:
        return self.by_trend[REGRESSED]

    @property
    def headline(self) -> str:
        counts = self.counts
        failing = len(self.regressions)
        return (
            f"{counts.total()} matched, {counts['unchanged']} unchanged, {counts[IMPROVED]} improved, "
            f"{counts[WORSE] + counts[REGRESSED]} worse: {failing} regression{'s' * (failing != 1)}."
        )


def _is_damaged(entry: Entry) -> bool:
    """We write null for what is not finite. So anything else is an edit, and would compare as no change."""
    keys = (*_FIGURES, "true_error", "cost", "cost_scale", "kl", "seconds")
    figures = (table.get(key) or 0 for table in (entry["measures"], *entry["sides"]) for key in keys)
    are_finite = all(isinstance(x, int | float) and abs(x) <= sys.float_info.max for x in figures)
    return not (are_finite and entry["measures"].keys() >= MEASURES.keys())


def _size(key: str, was: float, now: float) -> str:
    name = "policy error" if key == "error" else key.replace("_", " ")
    small, large = sorted((was, now))
    factor = f", {large / small:.3g} times {'larger' if now > was else 'smaller'}" if 0 < small < large else ""
    return f"{name} {was:.1e} -> {now:.1e}{factor}"


@dataclass
class _Rules:
    old: Tolerances
    new: Tolerances
    factor: float
    margin: float

    def instance(self, old: Entry, new: Entry) -> _Found:
        if _is_damaged(old) or _is_damaged(new):
            yield REGRESSED, "damaged", "one of its figures is not a number"
            return
        sides = list(paired_sides(old, new))
        found = [
            (trend, kind, f"{b['method']}: {detail}") for a, b in sides for trend, kind, detail in self._method(a, b)
        ]
        was = old["verdict"]
        now = new["verdict"]
        was_decided = was in ("agree", "infeasible")
        if was != now and (not found or (was_decided and all(trend != REGRESSED for trend, *_ in found))):
            trend = REGRESSED if was_decided or now == "disagree" else WORSE if now == "undecided" else IMPROVED
            found.append((trend, "verdict changed", f"{was} -> {now}: {new['reason']}".removesuffix(": ")))
        if not found and any(has_policy(side) and side.get("error") is None for pair in sides for side in pair):
            # With no certified optimum, or in an old format, the differences between the sides stand in.
            found += self._accuracy(old["measures"], new["measures"])
        yield from found
        if old["proved"] != new["proved"]:
            lost = REGRESSED, "proof lost", "the verdict was proved, and no longer is"
            yield lost if old["proved"] else (IMPROVED, "proof gained", "the verdict is now proved")

    def _method(self, old: Entry, new: Entry) -> _Found:
        was = old["standing"]
        now = new["standing"]
        step = f"{was or 'an answer'} -> {now or 'no answer'}" + f": {new.get('failure')}" * bool(new.get("failure"))
        lost_policy = has_policy(old) and not has_policy(new) and now != "infeasible"
        if was in _SILENT and now in _SILENT and old.get("failure") == new.get("failure"):
            return  # an old format does not tell a skip from a crash
        if lost_policy or (now in _SILENT and was not in (now, None)):
            yield REGRESSED, "skipped" if now == "skipped" else "answer lost", step
        elif was and now and was != now and (was, now) != ("wrong", "unknown"):  # doubt is no gain
            error = new.get("error")
            # Inexact is not wrong enough to be worse than silence.
            is_repaired = was in _SILENT and error is not None and error <= Tolerances.conic().policy
            size = f" ({_size('error', old['error'], new['error'])})" if None not in (old.get("error"), error) else ""
            yield IMPROVED if _RANK[now] > _RANK[was] or is_repaired else REGRESSED, "standing changed", step + size
        elif has_policy(new) and not has_policy(old):
            yield IMPROVED, "answer gained", step
        else:
            yield from self._accuracy(old, new)
            if was == now == "optimal":
                yield from self._answer(old, new)

    def _accuracy(self, old: Entry, new: Entry) -> _Found:
        # An older format lacks some figures. One that has become null counts as infinite.
        was = {key: old[key] for key in _FIGURES if old.get(key) is not None and key in new}
        now = {key: math.inf if new[key] is None else new[key] for key in was}
        allowed = {key: held_to(new, getattr(self.new, _FIGURES[key])) for key in was}

        # The referee runs on a disagreement. Without it, the side that the others are measured by has only a bound on
        # its error. So a change of yardstick moves small errors by itself.
        is_rebased = (old.get("true_error") is None) != (new.get("true_error") is None)

        def has_grown(key: str, before: Entry, after: Entry) -> bool:
            # A policy's error is a maximum over many entries. The others can be tiny by luck, so they are set against
            # the worst figure, each as a share of its tolerance. That excuses no figure that crosses its own tolerance.
            usual = before[key]
            tolerance = allowed[key]
            if _FIGURES[key] != "policy" and not usual <= tolerance < after[key]:
                usual = max(before[other] / allowed[other] for other in was) * tolerance
            return bool(after[key] > max(self.factor * usual, _ROUNDING, is_rebased * tolerance))

        if changed := [key for key in was if has_grown(key, was, now)]:
            trend = REGRESSED if any(now[key] > self.margin * allowed[key] for key in changed) else WORSE
            kind = "accuracy lost" + ", far inside the tolerance" * (trend == WORSE)
        else:
            changed = [key for key in was if has_grown(key, now, was)]
            trend = IMPROVED
            kind = "accuracy gained"
        if changed:
            yield trend, kind, "; ".join(_size(key, was[key], now[key]) for key in changed)

    def _answer(self, old: Entry, new: Entry) -> _Found:
        """Two optimal answers to one problem are within a tolerance each of the optimum, unless that has moved."""
        for key, name, scale in (
            ("cost", "cost", old.get("cost_scale") or 1.0),
            ("kl", "kl", max(1.0, old["kl"] or 0.0)),
            ("fingerprint", "policy", 1.0),
        ):
            was = numbers(old.get(key))
            now = numbers(new.get(key))
            moved = np.abs(was - now).max(initial=0.0) / scale if was.shape == now.shape else math.nan
            allowed = held_to(old, getattr(self.old, name)) + held_to(new, getattr(self.new, name))
            if old.get(key) is not None and not moved <= allowed:
                yield REGRESSED, "answer changed", f"its {name} moved by {moved:.1e}"


def diff(old: Run, new: Run, max_slowdown: float | None = None, factor: float = FACTOR, margin: float = MARGIN) -> Diff:
    if not (1 < factor < math.inf and 0 <= margin <= 1 and (max_slowdown is None or max_slowdown > 0)):
        raise InvalidProblem("--factor must be above 1, --margin from 0 to 1, and --max-slowdown above 0.")
    rules = _Rules(old.tolerances, new.tolerances, factor, margin)
    result = Diff(old, new)
    seconds: Table = defaultdict(int)  # by method: the old total and the new, where it has a policy in both runs
    for was, now in paired_instances(old, new):
        entry = now or was or {}
        if was and now:
            found = list(rules.instance(was, now))
            result.counts[min((trend for trend, *_ in found), key=TRENDS.index, default="unchanged")] += 1
            result.unchanged += [] if found else [now["name"]]
            for a, b in paired_sides(was, now):
                if all(has_policy(side) and side["seconds"] for side in (a, b)):
                    seconds[b["method"]] += numbers([a["seconds"], b["seconds"]])
        elif was:
            found = [(REGRESSED, "missing", "not in the new run, or its data changed")]
        else:
            found = [(REGRESSED if entry["verdict"] == "disagree" else NEW, "new", entry["verdict"])]
        result.changes += [Change(entry["name"], *change, entry["rerun"]) for change in found]
    for method, (before, after) in seconds.items():
        ratio = result.time_ratios[method] = float(after / before)
        detail = f"{ratio:.3g} times the time"
        if max_slowdown and not ratio <= max_slowdown:
            result.changes.append(Change(method, REGRESSED, "slower", f"{detail}, above {max_slowdown:g}"))
        elif not 1 / factor <= ratio <= factor:
            result.changes.append(Change(method, *((WORSE, "slower") if ratio > 1 else (IMPROVED, "faster")), detail))
    return result

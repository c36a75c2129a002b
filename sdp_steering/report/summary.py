"""A run's totals by family and by method, in constant memory."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from ..api.vary import MEASURES as VARIED
from ..catalog.families import FAMILIES
from ..files.runs import STANDINGS, VERDICTS, Entry, Run, is_proved
from ..harness.entries import MEASURES
from .text import figure, number
from .wording import FINDING, REMARK, urgency

Table = tuple[list[str], list[list[str]]]  # the headings, and the rows

SHOWN, _SHOWN_OTHERS = 20, 3
# qpbenchmark's low, middle and high accuracy. Times are shifted by this many seconds, so that tiny ones count little.
_ACCURACIES, _SHIFT = (1e-3, 1e-6, 1e-9), 0.01


class Totals:
    """Some figures added up, and the worst of others."""

    def __init__(self) -> None:
        self.sums: Counter[Any] = Counter()
        self.worst: dict[str, float] = {}

    def add(self, sums: Mapping[Any, Any], figures: Mapping[str, float | None]) -> None:
        self.sums.update(sums)
        for key, value in figures.items():
            if value is not None:
                self.worst[key] = max(value, self.worst.get(key, 0.0))

    def counts(self, keys: list[str]) -> list[str]:
        return [str(self.sums[key] or ".") for key in keys]


class Summary:
    def __init__(self, run: Run) -> None:
        self.settings, self.environment = run.settings, run.environment
        self.methods = [*run.settings["methods"], *["scs"] * bool(run.settings.get("outside"))]
        self.with_proofs = bool(run.settings.get("prove"))
        self.families: defaultdict[str, Totals] = defaultdict(Totals)
        self.sides = [Totals() for _ in self.methods]
        self.counts: Counter[str] = Counter()
        self.findings = self.wrong_claims = 0
        self.points: list[dict[str, Any]] = []  # of --vary, which limits their number
        for entry in run:
            self._add(entry)
        ranked = heapq.nlargest(SHOWN, run, lambda entry: (urgency(entry), entry["measures"]["policy_difference"] or 0))
        self.is_short = self.counts.total() <= SHOWN
        self.listed = list(run) if self.is_short else []
        self.worst = [entry for entry in ranked if entry["verdict"] == "agree"][:_SHOWN_OTHERS]
        # The most urgent first. A long run's infeasible instances are left to its reports.
        self.remarkable = [e for e in ranked if urgency(e) >= REMARK or (self.is_short and e["verdict"] != "agree")]

    def _add(self, entry: Entry) -> None:
        verdict, family = entry["verdict"], self.families[entry["family"]]
        self.counts[verdict] += 1
        self.findings += urgency(entry) >= FINDING
        self.wrong_claims += verdict == "infeasible" and urgency(entry) >= FINDING
        if "point" in entry:
            self.points.append(entry["point"] | {"verdict": verdict} | entry.get("optimum", {}))
        family.add({verdict: 1, "proved": int(is_proved(entry))}, entry["measures"])
        for index, (side, totals) in enumerate(zip(entry["sides"], self.sides, strict=False)):
            if side["seconds"]:
                family.add({("seconds", index): side["seconds"], ("timed", index): 1}, {})
            totals.add({side["standing"]: 1}, {key: side.get(key) for key in ("error", "true_error", "difference")})
            if verdict != "infeasible":
                errors = [side.get(key) for key in ("error", "cost_error", "landing_error")]
                solved = {level: all(x is not None and x <= level for x in errors) for level in _ACCURACIES}
                seconds = (side["seconds"] or 0.0) if solved[_ACCURACIES[0]] else self.settings["time_limit"]
                totals.add({"ranked": 1, "log time": math.log(seconds + _SHIFT), **solved}, {})

    @property
    def _counted(self) -> list[str]:
        return [*VERDICTS, *["proved"] * self.with_proofs]

    @property
    def columns(self) -> list[str]:
        return ["family", *self._counted, "policy", "cost", "KL", "landing", *(f"{name} ms" for name in self.methods)]

    def _row(self, name: str, totals: Totals) -> list[str]:
        sums, worst = totals.sums, [figure(totals.worst.get(key)) for key in MEASURES]
        times = [
            f"{1e3 * sums['seconds', i] / sums['timed', i]:.1f}" if sums["timed", i] else "-"
            for i in range(len(self.methods))
        ]
        return [name, *totals.counts(self._counted), *worst, *times]

    @property
    def table(self) -> list[list[str]]:
        return [self._row(*family) for family in self.families.items()]

    def brief(self, most_rows: int | None, width: int) -> Table:
        """The table of families for a terminal: no verdict that never occurs, and times only if they fit.

        Past `most_rows`, the random families with no finding share a row.
        """
        rows = dict(self.families)
        quiet = [name for name in rows if name in FAMILIES and not {"disagree", "undecided"} & set(rows[name].sums)]
        if most_rows and len(rows) > most_rows and len(quiet) > 1:
            shared = rows[f"{len(quiet)} random families"] = Totals()
            for totals in map(rows.pop, quiet):
                shared.add(totals.sums, totals.worst)
        columns = list(zip(self.columns, *(self._row(*row) for row in rows.items()), strict=True))
        columns = [column for column in columns if column[0] not in VERDICTS or self.counts[column[0]]]
        if sum(2 + max(map(len, column)) for column in columns) - 2 > width:
            columns = columns[: -len(self.methods)]
        heading, *body = map(list, zip(*columns, strict=True))
        return heading, body

    @property
    def ranking(self) -> Table:
        """Each method's standings and worst error, its share solved at each accuracy, and its time. Best first."""
        standings, rows = (
            [word for word in STANDINGS if word != "not run" and any(side.sums[word] for side in self.sides)],
            [],
        )
        for name, side in zip(self.methods, self.sides, strict=True):
            count = side.sums["ranked"] or 1
            shares = [side.sums[level] / count for level in _ACCURACIES]
            seconds = math.exp(side.sums["log time"] / count) - _SHIFT
            # Rounded down, so that 100% means all.
            scores = [*(f"{100 * side.sums[level] // count}%" for level in _ACCURACIES), f"{1e3 * seconds:.1f}"]
            row = [name, *side.counts(standings), figure(side.worst.get("error"))]
            rows.append(([-share for share in shares], seconds, row + (scores if side.sums["ranked"] else ["-"] * 4)))
        heading = ["method", *standings, "error", *(f"{level:.0e}" for level in _ACCURACIES), "ms"]
        return heading, [row for *_, row in sorted(rows)]

    @property
    def curves(self) -> Table:
        """For each point of --vary its verdict, and the optimum's cost with each part of it that is ever not zero."""
        parts = [key for key in VARIED if key.endswith(("cost", "kl"))]
        keys = [
            *self.settings["vary"],
            "verdict",
            *(key for key in parts if any(point.get(key) for point in self.points)),
        ]
        return keys, [[number(point.get(key)) for key in keys] for point in self.points]

    @property
    def ranking_note(self) -> str:
        return (
            "Best first: each method's standings, its worst policy error, its share of the feasible instances solved "
            f"to each accuracy, and its shifted geometric mean time, with the time limit for one not solved to "
            f"{_ACCURACIES[0]:.0e}."
        )

    @property
    def headline(self) -> str:
        total = self.counts.total()
        counts = ", ".join(f"{self.counts[verdict]} {verdict}" for verdict in VERDICTS)
        proved = f" {sum(family.sums['proved'] for family in self.families.values())} proved." * self.with_proofs
        return f"{' against '.join(self.settings['methods'])}, {total} instance{'s' * (total != 1)}: {counts}.{proved}"

    @property
    def notes(self) -> list[str]:
        tolerances = ", ".join(f"{key} {value:g}" for key, value in self.settings["tolerances"].items())
        notes, true_errors = [f"Worst relative differences. Tolerances: {tolerances}."], []
        for name, side in zip(self.methods, self.sides, strict=True):
            if within := side.worst.get("difference"):
                notes.append(
                    f"{name}, an outside solver, is held to its own accuracy. Its policies are within {figure(within)}."
                )
            if "true_error" in side.worst:
                true_errors.append(f"{name} {figure(side.worst['true_error'])}")
        return notes + [f"Worst true error in the policy, by the referee: {', '.join(true_errors)}."] * bool(
            true_errors
        )

    @property
    def machine(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.environment["versions"].items())
        return f"{self.environment['cpu']}, {self.environment['system']}, one BLAS thread. {versions}."

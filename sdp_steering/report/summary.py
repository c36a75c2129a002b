"""A run's totals by family and by method, in constant memory."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from ..api.vary import MEASURES as VARIED
from ..catalog.families import FAMILIES
from ..files.runs import STANDINGS, VERDICTS, Entry, Run, is_proved
from ..harness.entries import MEASURES
from .wording import FINDING, REMARK, figure, is_notable, number, urgency

Grid = tuple[list[str], list[list[str]]]  # the headings, and the rows

SHOWN, _SHOWN_OTHERS = 20, 3
# qpbenchmark's low, middle and high accuracy. Times are shifted by this many seconds, so that tiny ones count little.
_ACCURACIES, _SHIFT = (1e-3, 1e-6, 1e-9), 0.01


class Totals:
    """Some figures added up, and the worst of others: of a family, or of one `method`."""

    def __init__(self, method: str = "") -> None:
        self.method = method
        self.sums: Counter[Any] = Counter()
        self.worst: dict[str, float] = {}
        self.log_time = 0.0

    def keep_worst(self, figures: Entry, keys: Iterable[str]) -> None:
        for key in keys:
            if figures.get(key) is not None:
                self.worst[key] = max(figures[key], self.worst.get(key, 0.0))

    def counts(self, keys: list[str]) -> list[str]:
        return [str(self.sums[key] or ".") for key in keys]


class Summary:
    """`findings` counts the instances that fail the run, and `wrong` those of them on which a method is wrong."""

    ranking_note = (
        "Best first: each method's standings, its worst policy error, its share of the feasible instances solved "
        "to each accuracy, and its shifted geometric mean time, with the time limit for one not solved to "
        f"{_ACCURACIES[0]:.0e}."
    )

    def __init__(self, run: Run) -> None:
        self.settings, environment = run.settings, run.environment
        versions = ", ".join(f"{name} {version}" for name, version in environment["versions"].items())
        self.machine = f"{environment['cpu']}, {environment['system']}, one BLAS thread. {versions}."
        self.methods = run.settings["methods"] + ["scs"] * bool(run.settings.get("outside"))
        self.with_proofs = bool(run.settings.get("prove"))
        self._counted = [*VERDICTS, *["proved"] * self.with_proofs]
        times = [f"{name} ms" for name in self.methods]
        self.columns = ["family", *self._counted, "policy", "cost", "KL", "landing", *times]
        self.families: dict[str, Totals] = defaultdict(Totals)
        self.sides = [Totals(name) for name in self.methods]
        self.counts: Counter[str] = Counter()
        self.findings = self.wrong = 0
        self.points: list[Entry] = []  # of --vary, which limits their number
        for entry in run:
            self._add(entry)
        self.table = self._rows(self.families)
        ranked = heapq.nlargest(SHOWN, run, lambda entry: (urgency(entry), entry["measures"]["policy_difference"] or 0))
        self.listed = list(run) if self.counts.total() <= SHOWN else []
        self.worst = [entry for entry in ranked if entry["verdict"] == "agree"][:_SHOWN_OTHERS]
        # The most urgent first. A long run's infeasible instances are left to its reports.
        self.remarkable = [
            entry for entry in ranked if (is_notable(entry) if self.listed else urgency(entry) >= REMARK)
        ]

    def _add(self, entry: Entry) -> None:
        verdict = entry["verdict"]
        family = self.families[entry["family"]]
        self.counts[verdict] += 1
        self.findings += urgency(entry) >= FINDING
        self.wrong += urgency(entry) > FINDING
        if "point" in entry:
            self.points.append(entry["point"] | {"verdict": verdict} | entry.get("optimum", {}))
        family.sums.update([verdict], proved=int(is_proved(entry)))
        family.keep_worst(entry["measures"], MEASURES)
        for side, totals in zip(entry["sides"], self.sides, strict=False):
            # A family's times are kept under each method's own totals, since two methods may have one name.
            if seconds := side["seconds"] or 0.0:
                family.sums.update({("seconds", totals): seconds, ("timed", totals): 1})
            totals.sums[side["standing"]] += 1
            totals.keep_worst(side, ("error", "true_error", "difference"))
            if verdict != "infeasible":
                errors = [side.get(key) for key in ("error", "cost_error", "landing_error")]
                solved = [level for level in _ACCURACIES if all(x is not None and x <= level for x in errors)]
                charged = seconds if solved else self.settings["time_limit"]
                totals.sums.update(["ranked", *solved])
                totals.log_time += math.log(charged + _SHIFT)

    def _rows(self, families: dict[str, Totals]) -> list[list[str]]:
        rows = []
        for name, totals in families.items():
            sums = totals.sums
            worst = [figure(totals.worst.get(key)) for key in MEASURES]
            times = [
                f"{1e3 * sums['seconds', side] / sums['timed', side]:.1f}" if sums["timed", side] else "-"
                for side in self.sides
            ]
            rows.append([name, *totals.counts(self._counted), *worst, *times])
        return rows

    def brief(self, most_rows: int | None, width: int) -> Grid:
        """The table of families for a terminal: no verdict that never occurs, and times only if they fit.

        Past `most_rows`, the random families with no finding share a row.
        """
        rows = dict(self.families)
        quiet = [name for name in rows if name in FAMILIES and not {"disagree", "undecided"} & set(rows[name].sums)]
        if most_rows and len(rows) > most_rows and len(quiet) > 1:
            shared = rows[f"{len(quiet)} random families"] = Totals()
            for totals in map(rows.pop, quiet):
                shared.sums += totals.sums
                shared.keep_worst(totals.worst, MEASURES)
        columns = [
            column
            for column in zip(self.columns, *self._rows(rows), strict=True)
            if column[0] not in VERDICTS or self.counts[column[0]]
        ]
        if sum(2 + max(map(len, column)) for column in columns) - 2 > width:
            columns = columns[: -len(self.methods)]
        heading, *body = map(list, zip(*columns, strict=True))
        return heading, body

    @property
    def ranking(self) -> Grid:
        """Each method's standings and worst error, its share solved at each accuracy, and its time. Best first."""
        standings = [word for word in STANDINGS if word != "not run" and any(side.sums[word] for side in self.sides)]
        rows = []
        for side in self.sides:
            count = side.sums["ranked"]
            solved = [side.sums[level] for level in _ACCURACIES]
            seconds = math.exp(side.log_time / (count or 1)) - _SHIFT
            # Rounded down, so that 100% means all.
            scores = [*(f"{100 * part // count}%" for part in solved), f"{1e3 * seconds:.1f}"] if count else ["-"] * 4
            row = [side.method, *side.counts(standings), figure(side.worst.get("error")), *scores]
            rows.append(([-part / (count or 1) for part in solved], seconds, row))
        heading = ["method", *standings, "error", *(f"{level:.0e}" for level in _ACCURACIES), "ms"]
        return heading, [row for *_, row in sorted(rows)]

    @property
    def curves(self) -> Grid:
        """For each point of --vary its verdict, and the optimum's cost with each part of it that is ever not zero."""
        parts = [key for key in VARIED if key.endswith(("cost", "kl")) and any(point.get(key) for point in self.points)]
        keys = [*self.settings["vary"], "verdict", *parts]
        return keys, [[number(point.get(key)) for key in keys] for point in self.points]

    @property
    def headline(self) -> str:
        total = self.counts.total()
        counts = ", ".join(f"{self.counts[verdict]} {verdict}" for verdict in VERDICTS)
        proved = f" {sum(family.sums['proved'] for family in self.families.values())} proved." * self.with_proofs
        return f"{' against '.join(self.settings['methods'])}, {total} instance{'s' * (total != 1)}: {counts}.{proved}"

    @property
    def notes(self) -> list[str]:
        tolerances = ", ".join(f"{key} {value:g}" for key, value in self.settings["tolerances"].items())
        notes = [f"Worst relative differences. Tolerances: {tolerances}."]
        true_errors = []
        for side in self.sides:
            if within := side.worst.get("difference"):
                notes.append(
                    f"{side.method}, an outside solver, is held to its own accuracy. "
                    f"Its policies are within {figure(within)}."
                )
            if "true_error" in side.worst:
                true_errors.append(f"{side.method} {figure(side.worst['true_error'])}")
        if true_errors:
            notes.append(f"Worst true error in the policy, by the referee: {', '.join(true_errors)}.")
        return notes

"""A run's totals by family, in one pass and in constant memory."""

import heapq
from collections import Counter
from dataclasses import dataclass, field

from ..files.runs import Entry, Run
from ..harness.entries import MEASURES
from ..judge.verdict import VERDICTS
from .text import figure

_SHOWN_FINDINGS, _SHOWN_OTHERS = 20, 3
_URGENCY = {"disagree": 3, "undecided": 2, "infeasible": 0, "agree": 1}


@dataclass
class Row:
    counts: Counter[str] = field(default_factory=Counter)
    worst: dict[str, float] = field(default_factory=dict)
    seconds: list[list[float]] = field(default_factory=lambda: [[0.0, 0], [0.0, 0]])

    def add(self, entry: Entry) -> None:
        self.counts[entry["verdict"]] += 1
        for key, value in entry["measures"].items():
            if value is not None:
                self.worst[key] = max(value, self.worst.get(key, 0.0))
        for total, side in zip(self.seconds, entry["sides"], strict=True):
            if side["seconds"]:
                total[0], total[1] = total[0] + side["seconds"], total[1] + 1

    def cells(self) -> list[str]:
        times = [f"{1e3 * total / count:.1f}" if count else "-" for total, count in self.seconds]
        counts = [str(self.counts[verdict] or ".") for verdict in VERDICTS]
        return [*counts, *(figure(self.worst.get(key)) for key in MEASURES), *times]


class Summary:
    def __init__(self, run: Run) -> None:
        self.settings, self.environment = run.settings, run.environment
        self.rows: dict[str, Row] = {}
        self.total, self.true_errors = Row(), dict[str, float]()
        kept: list[tuple[int, float, int, Entry]] = []
        for index, entry in enumerate(run):
            self.rows.setdefault(entry["family"], Row()).add(entry)
            self.total.add(entry)
            for side in entry["sides"]:
                if side.get("true_error") is not None:
                    self.true_errors[side["method"]] = max(side["true_error"], self.true_errors.get(side["method"], 0))
            rank = (_URGENCY[entry["verdict"]], entry["measures"].get("policy_difference") or 0.0, -index, entry)
            (heapq.heappush if len(kept) < _SHOWN_FINDINGS else heapq.heappushpop)(kept, rank)
        self.counts = self.total.counts
        self.findings = self.counts["disagree"] + self.counts["undecided"]
        everything = self.counts.total() <= _SHOWN_FINDINGS and self.counts["infeasible"]
        self.worst = [rank[-1] for rank in sorted(kept, reverse=True)][
            : None if everything else max(self.findings, _SHOWN_OTHERS)
        ]

    @property
    def columns(self) -> list[str]:
        return [
            "family",
            *VERDICTS,
            "policy",
            "cost",
            "KL",
            "landing",
            *(f"{name} ms" for name in self.settings["methods"]),
        ]

    @property
    def table(self) -> list[list[str]]:
        return [[name, *row.cells()] for name, row in self.rows.items()]

    @property
    def headline(self) -> str:
        total = self.counts.total()
        counts = ", ".join(f"{self.counts[verdict]} {verdict}" for verdict in VERDICTS)
        return f"{' against '.join(self.settings['methods'])}, {total} instance{'s' * (total != 1)}: {counts}."

    @property
    def notes(self) -> list[str]:
        tolerances = ", ".join(f"{key} {value:g}" for key, value in self.settings["tolerances"].items())
        notes = [f"Worst relative differences, and mean times. Tolerances: {tolerances}."]
        if self.true_errors:
            errors = ", ".join(f"{name} {figure(error)}" for name, error in self.true_errors.items())
            notes.append(f"Worst true error in the policy, by the referee: {errors}.")
        return notes

    @property
    def machine(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.environment["versions"].items())
        return f"{self.environment['cpu']}, {self.environment['system']}, one BLAS thread. {versions}."


def describe(entry: Entry) -> str:
    return entry["reason"] or f"policies differ by {figure(entry['measures']['policy_difference'])}"

"""A run's totals by family, in one pass and in constant memory."""

import heapq
from collections import Counter
from dataclasses import dataclass, field

from ..catalog.families import FAMILIES
from ..files.runs import Entry, Run
from ..harness.entries import MEASURES
from ..judge.verdict import VERDICTS
from .text import figure

_SHOWN_FINDINGS, _SHOWN_OTHERS = 20, 3
_URGENCY = {"disagree": 4, "undecided": 3, "infeasible": 0, "agree": 1}
_REMARKED = 2


@dataclass
class Row:
    counts: Counter[str] = field(default_factory=Counter)
    worst: dict[str, float] = field(default_factory=dict)
    seconds: dict[int, list[float]] = field(default_factory=dict)  # by side: the total, and the count
    proved: int = 0

    def add(self, entry: Entry) -> None:
        self.counts[entry["verdict"]] += 1
        for key, value in entry["measures"].items():
            if value is not None:
                self.worst[key] = max(value, self.worst.get(key, 0.0))
        self.proved += is_proved(entry)
        for index, side in enumerate(entry["sides"]):
            if side["seconds"]:
                total = self.seconds.setdefault(index, [0.0, 0])
                total[0], total[1] = total[0] + side["seconds"], total[1] + 1

    def merge(self, other: "Row") -> None:
        self.counts += other.counts
        self.proved += other.proved
        for key, value in other.worst.items():
            self.worst[key] = max(value, self.worst.get(key, 0.0))
        for index, (seconds, count) in other.seconds.items():
            total = self.seconds.get(index, [0.0, 0])
            self.seconds[index] = [total[0] + seconds, total[1] + count]

    def cells(self, sides: int, with_proofs: bool) -> list[str]:
        times = [
            f"{1e3 * total / count:.1f}" if count else "-"
            for total, count in (self.seconds.get(i, (0, 0)) for i in range(sides))
        ]
        counts = [str(self.counts[verdict] or ".") for verdict in VERDICTS]
        return [
            *counts,
            *[str(self.proved or ".")] * with_proofs,
            *(figure(self.worst.get(key)) for key in MEASURES),
            *times,
        ]


class Summary:
    def __init__(self, run: Run) -> None:
        self.settings, self.environment = run.settings, run.environment
        self.methods = [*run.settings["methods"], *["scs"] * bool(run.settings.get("outside"))]
        self.with_proofs = bool(run.settings.get("prove"))
        self.rows: dict[str, Row] = {}
        self.total, self.true_errors = Row(), dict[str, float]()
        self.outside = 0.0
        kept: list[tuple[int, float, int, Entry]] = []
        for index, entry in enumerate(run):
            self.rows.setdefault(entry["family"], Row()).add(entry)
            self.total.add(entry)
            for side in entry["sides"]:
                if side.get("true_error") is not None:
                    self.true_errors[side["method"]] = max(side["true_error"], self.true_errors.get(side["method"], 0))
                self.outside = max(self.outside, side.get("difference") or 0.0)
            rank = (urgency(entry), entry["measures"].get("policy_difference") or 0.0, -index, entry)
            (heapq.heappush if len(kept) < _SHOWN_FINDINGS else heapq.heappushpop)(kept, rank)
        self.counts = self.total.counts
        self.only = kept[0][-1] if self.counts.total() == 1 else None
        self.findings = self.counts["disagree"] + self.counts["undecided"]
        ranked = [rank[-1] for rank in sorted(kept, reverse=True)]
        self.worst = [entry for entry in ranked if entry["verdict"] == "agree"][:_SHOWN_OTHERS]
        is_short = self.counts.total() <= _SHOWN_FINDINGS
        # The most urgent first. A long run's infeasible instances are left to its reports.
        self.remarkable = [e for e in ranked if urgency(e) >= _REMARKED or (is_short and e["verdict"] == "infeasible")]

    @property
    def columns(self) -> list[str]:
        return [
            "family",
            *VERDICTS,
            *["proved"] * self.with_proofs,
            "policy",
            "cost",
            "KL",
            "landing",
            *(f"{name} ms" for name in self.methods),
        ]

    @property
    def table(self) -> list[list[str]]:
        return [[name, *row.cells(len(self.methods), self.with_proofs)] for name, row in self.rows.items()]

    def brief(self, most_rows: int | None, width: int) -> tuple[list[str], list[list[str]]]:
        """The columns and the table, for a terminal: no verdict that never occurs, and times only if they fit.

        Past `most_rows`, the random families with no finding share a row.
        """
        rows, quiet = dict(self.rows), Row()
        folded = [name for name in rows if name in FAMILIES and not {"disagree", "undecided"} & set(rows[name].counts)]
        if most_rows and len(rows) > most_rows and len(folded) > 1:
            for name in folded:
                quiet.merge(rows.pop(name))
            rows[f"{len(folded)} random families"] = quiet
        table = [[name, *row.cells(len(self.methods), self.with_proofs)] for name, row in rows.items()]
        columns = list(zip(self.columns, *table, strict=True))
        columns = [column for column in columns if column[0] not in VERDICTS or self.counts[column[0]]]
        if sum(2 + max(map(len, column)) for column in columns) - 2 > width:
            columns = columns[: -len(self.methods)]
        heading, *body = map(list, zip(*columns, strict=True))
        return heading, body

    @property
    def headline(self) -> str:
        total = self.counts.total()
        counts = ", ".join(f"{self.counts[verdict]} {verdict}" for verdict in VERDICTS)
        proved = f" {self.total.proved} proved." * self.with_proofs
        return f"{' against '.join(self.settings['methods'])}, {total} instance{'s' * (total != 1)}: {counts}.{proved}"

    @property
    def notes(self) -> list[str]:
        tolerances = ", ".join(f"{key} {value:g}" for key, value in self.settings["tolerances"].items())
        notes = [f"Worst relative differences. Tolerances: {tolerances}."]
        if self.outside:
            notes.append(
                f"scs, an outside solver, is held to its own accuracy. Its policies are within {figure(self.outside)}."
            )
        if self.true_errors:
            errors = ", ".join(f"{name} {figure(error)}" for name, error in self.true_errors.items())
            notes.append(f"Worst true error in the policy, by the referee: {errors}.")
        return notes

    @property
    def machine(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.environment["versions"].items())
        return f"{self.environment['cpu']}, {self.environment['system']}, one BLAS thread. {versions}."


def is_proved(entry: Entry) -> bool:
    return isinstance(entry.get("proof"), dict) and entry["proof"].get("proved") is True


def proof_mark(entry: Entry) -> str:
    if not isinstance(proof := entry.get("proof"), dict):
        return ""
    return f"{'Proved' if is_proved(entry) else 'Not proved'}: {proof.get('reason')}"


def urgency(entry: Entry) -> int:
    has_remark = entry["reason"] or ("proof" in entry and not is_proved(entry))
    return _REMARKED if entry["verdict"] == "agree" and has_remark else _URGENCY[entry["verdict"]]


def describe(entry: Entry) -> str:
    text = entry["reason"] or f"policies differ by {figure(entry['measures']['policy_difference'])}"
    return f"{text.rstrip('.')}. {proof_mark(entry)}" if proof_mark(entry) else text

"""A run as Markdown, HTML and CSV, and a diff as Markdown and JUnit XML. Layout is in templates/."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..files.runs import Run
from ..files.tables import PathLike
from ..files.writing import whole_file
from ..harness.diff import Diff
from ..harness.entries import MEASURES
from . import text
from .summary import Summary, describe, is_proved, proof_mark, urgency

REPORTS = ("report.md", "report.html", "instances.csv")
_INSTANCE = ("name", "family", "n", "m", "N", "epsilon", "verdict")
_SIDE = ("method", "seconds", "cost", "kl", "landing_error", "true_error", "failure")
_PLOTTED_STEPS = 400
_PLAIN = {"verdict": "agree", "reason": ""}
# A page carries the pictures of this many findings, and of this many other instances.
_PICTURES = 300
# Markdown lists the details of this many instances. The page has them all.
_DETAILED = 50


def _render(template: str, path: PathLike, **values: Any) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=jinja2.select_autoescape(["html", "xml"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"md": text.markdown, "printable": text.printable, "describe": describe}
    with whole_file(path) as stream:
        stream.writelines(environment.get_template(template).generate(values))


def write_reports(run: Run, folder: Path) -> None:
    summary = Summary(run)
    findings = (entry for entry in run if entry["verdict"] != "agree" or urgency(entry) > urgency(_PLAIN))
    detailed = islice((entry for entry in run if entry.get("details")), _DETAILED)
    _render("run.md", folder / "report.md", summary=summary, findings=findings, detailed=detailed)
    _render("run.html", folder / "report.html", summary=summary, rows=_rows(run))
    with whole_file(folder / "instances.csv") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*_INSTANCE, *_SIDE, *MEASURES[:3], "reason", *["proved"] * summary.with_proofs])
        for entry in run:
            for side in entry["sides"]:
                row = [*(entry[key] for key in _INSTANCE), *(side[key] for key in _SIDE)]
                row += [*(entry["measures"][key] for key in MEASURES[:3]), entry["reason"]]
                writer.writerow(map(text.cell, row + [is_proved(entry)] * summary.with_proofs))


def _rows(run: Run) -> Iterator[dict[str, Any]]:
    """What the page's script needs of each instance, to three digits."""

    def short(value: float | None) -> float | None:
        return value and float(f"{value:.3g}")

    drawn: Counter[bool] = Counter()
    for entry in run:
        row = {key: entry[key] for key in (*_INSTANCE, "reason", "rerun")} | {"epsilon": short(entry["epsilon"])}
        row |= {key: short(entry["measures"][key]) for key in MEASURES}
        for index, side in enumerate(entry["sides"]):
            row |= {f"time{index}": short(side["seconds"]), f"error{index}": short(side["true_error"])}
        row |= {"details": entry["details"]} if entry.get("details") else {}
        if "proof" in entry:
            row |= {"proved": is_proved(entry), "proof": proof_mark(entry)}
        if entry.get("picture") and drawn[is_finding := entry["verdict"] != "agree"] < _PICTURES:
            row["picture"] = entry["picture"]
            drawn[is_finding] += 1
        if steps := entry.get("by_step"):
            # Long horizons are thinned by taking maxima, so that a fault at one step still shows.
            stride = row["stride"] = -(-entry["N"] // _PLOTTED_STEPS)
            row["steps"] = {
                key: [max(x or 0 for x in part[k : k + stride]) for k in range(0, len(part), stride)]
                for key, part in steps.items()
            }
        yield row


def write_diff(result: Diff, markdown: PathLike | None, junit: PathLike | None) -> None:
    if markdown:
        _render("diff.md", markdown, diff=result)
    if junit:
        _render("diff.xml", junit, diff=result)

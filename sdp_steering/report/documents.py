"""A run as Markdown, HTML and CSV, and a diff as Markdown and JUnit XML. Layout is in templates/."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import filterfalse, islice
from pathlib import Path
from typing import Any

from ..api.vary import MEASURES as VARIED
from ..files.reading import PathLike
from ..files.runs import Entry, Run, is_proved
from ..files.writing import json_line, whole_file
from ..harness.entries import MEASURES
from . import text
from .summary import Summary
from .wording import describe, entry_lines, first_few, is_notable, tracebacks, urgency

REPORTS = ("report.md", "report.html", "instances.csv")
_INSTANCE = ("name", "family", "n", "m", "N", "epsilon", "verdict")
_PLOTTED_STEPS = 400
# A page carries the pictures of this many findings, and of this many other instances.
_PICTURES = 300
# Markdown lists the details of this many instances. The page has them all.
_DETAILED = 50


def render(template: str, path: PathLike, **values: Any) -> None:
    """Writes the template of this name, such as "diff.md", to `path`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=jinja2.select_autoescape(["html", "xml"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "md": text.markdown,
        "printable": text.printable,
        "first_few": first_few,
        "describe": describe,
        "entry_lines": entry_lines,
        "tracebacks": tracebacks,
    }
    with whole_file(path) as stream:
        stream.writelines(environment.get_template(template).generate(values))


def write_reports(run: Run, folder: Path) -> Summary:
    summary = Summary(run)
    findings = filter(is_notable, run)
    detailed = islice(filterfalse(is_notable, run), _DETAILED)
    render("run.md", folder / "report.md", summary=summary, findings=findings, detailed=detailed)
    render("run.html", folder / "report.html", summary=summary, rows=_rows(run))
    with whole_file(folder / "instances.csv") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for index, row in enumerate(_csv_row(entry, side) for entry in run for side in entry["sides"]):
            row = {key: text.cell(value) for key, value in row.items() if key != "proved" or summary.with_proofs}
            writer.writerows([row.values()] if index else [row, row.values()])
    return summary


def _picked(table: Entry, *keys: str) -> Entry:
    return {key: table.get(key) for key in keys}


def _csv_row(entry: Entry, side: Entry) -> Entry:
    """Newer columns come last, so that each keeps its place."""
    low, high = entry.get("cost_bounds") or (None, None)
    return {
        **_picked(entry, *_INSTANCE),
        **_picked(side, "method", "seconds", "cost", "kl", "landing_error", "true_error", "failure"),
        **_picked(entry["measures"], "policy_difference", "cost_difference", "kl_difference"),
        "reason": entry["reason"],
        "proved": is_proved(entry),
        **_picked(side, "standing", "error", "cost_error"),
        "cost_lower_bound": low,
        "cost_upper_bound": high,
        "stats": json_line(side["stats"]),
        **{f"varied_{key}": value for key, value in entry.get("point", {}).items()},
        **{f"optimal_{key}": entry.get("optimum", {}).get(key) for key in VARIED if "point" in entry},
    }


def _rows(run: Run) -> Iterator[Entry]:
    """What the page's script needs of each instance, to three digits."""

    def short(value: float | None) -> float | None:
        return value and float(f"{value:.3g}")

    drawn: Counter[bool] = Counter()
    for entry in run:
        row = {
            **_picked(entry, *_INSTANCE, "rerun"),
            **{key: short(entry["measures"][key]) for key in MEASURES},
            "epsilon": short(entry["epsilon"]),
            "details": entry_lines(entry),
            "tracebacks": tracebacks(entry),
            "proved": is_proved(entry),
            "reason": describe(entry),
            "urgency": urgency(entry),
        }
        for index, side in enumerate(entry["sides"]):
            row |= {
                f"seconds{index}": short(side["seconds"]),
                f"error{index}": short(side.get("error")),
                f"standing{index}": side["standing"],
            }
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

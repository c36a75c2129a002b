"""What the studies share: where they write, and how they measure an error."""

import csv
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import closed_form
from sdp_steering import Policy, Problem, SteeringError

RESULTS = Path(__file__).parent.parent / "results"
FLOOR = 1e-17  # where an exact zero is drawn on a log axis


def panels(columns: int, rows: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.1 * columns, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def save_figure(figure: Figure, name: str) -> str:
    figure.savefig(RESULTS / f"{name}.png", dpi=130, metadata={"Software": None})
    return f"![{name}]({name}.png)"


def _text(value: Any) -> str:
    return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def save_table(name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    with open(RESULTS / f"{name}.csv", "w", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(
            [columns, *([_text(x) if x is not None else "" for x in row] for row in rows)]
        )
    return f"Data: [{name}.csv]({name}.csv)."


def markdown_table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(_text, line)) + " |" for line in lines)


def ends(problem: Problem) -> tuple[Any, ...]:
    return problem.A, problem.B, problem.Sigma0, problem.SigmaN, problem.epsilon


def precise_policy(problem: Problem) -> Policy:
    """The optimum in 256-bit arithmetic or more, for the paper's setting."""
    found = closed_form.steer(*ends(problem), mu0=problem.mu0, muN=problem.muN, bits=256)
    return Policy(found.K, found.v, found.V)


def error(policy: Policy, truth: Policy) -> float:
    """The largest error in K or V, relative to the largest entry of each."""
    pairs = ((policy.K, truth.K), (policy.V, truth.V))
    return max(FLOOR, *(float(np.abs(X - Y).max() / np.abs(Y).max()) for X, Y in pairs))


def error_or_none(solver: Callable[[], Policy], truth: Policy) -> float | None:
    import cvxpy

    try:
        return error(solver(), truth)
    except (SteeringError, cvxpy.SolverError, np.linalg.LinAlgError):
        return None


def checked(*arguments: str) -> list[dict[str, Any]]:
    """The instances of a run of `sdp-steering check`, as run.json holds them."""
    with tempfile.TemporaryDirectory() as folder:
        check(*arguments, "--out", folder)
        return json.loads(Path(folder, "run.json").read_text())["instances"]


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def verdicts(entries: Sequence[dict[str, Any]]) -> str:
    return tally(Counter(entry["verdict"] for entry in entries))


def causes(entries: Sequence[dict[str, Any]], expected: str = "agree") -> str:
    """A list of every instance with another verdict, and why."""
    return "\n".join(f"- `{e['name']}`, {e['verdict']}: {e['reason']}" for e in entries if e["verdict"] != expected)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "scs", "clarabel"))
    cpu = names[0].partition(": ")[2] if names else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, one BLAS thread; Python {platform.python_version()}, {packages}."


def by_family(entries: Sequence[dict[str, Any]]) -> str:
    """The verdicts of a refereed run, each family's worst true errors, and the cause of whatever is not `agree`."""
    agreed, rows = [entry for entry in entries if entry["verdict"] == "agree"], []
    for family in dict.fromkeys(entry["family"] for entry in entries):
        own = [entry for entry in entries if entry["family"] == family]
        errors = [[entry["sides"][side]["true_error"] or 0.0 for entry in own] for side in (0, 1)]
        rows.append([f"`{family}`", verdicts(own), *(f"{max(each):.0e}" for each in errors)])
    finding = (
        f"Of {len(entries):,} draws: {verdicts(entries)}. The referee overturned "
        f"{sum('false agree' in entry['reason'] for entry in entries)}, and had no answer for "
        f"{sum(entry['sides'][0]['true_error'] is None for entry in agreed)} that are `agree`. "
        f"{sum('local only' in entry['reason'] for entry in agreed)} optima are certified as local only."
    )
    table = markdown_table(["family", "verdicts", "worst true error: `closed-form`", "`sdp`"], rows)
    return "\n\n".join([finding, table, causes(entries)]).strip()


def check(*arguments: str) -> None:
    """Runs `sdp-steering check`. A finding is a result, and only bad input is an error."""
    status = subprocess.run(
        [sys.executable, "-m", "sdp_steering", "check", *arguments], stdout=subprocess.DEVNULL
    ).returncode
    if status not in (0, 1, 3):
        raise SystemExit(status)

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
from sdp_steering.files.runs import VERDICTS
from sdp_steering.model.tolerances import DEFAULT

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


def cause(entry: dict[str, Any]) -> str:
    """The gravest thing that a side's standing, status and terminal residual show."""
    if entry["verdict"] in ("agree", "infeasible"):
        return f"`{entry['verdict']}`"
    lacking = [side for side in entry["sides"] if side["standing"] != "optimal"]
    if any(side["standing"] == "wrong" and not side["failure"] for side in lacking):
        return "with a wrong side"
    if any(side["landing_error"] is None for side in lacking):
        return "without a policy"
    if any(side["failure"] for side in lacking):  # by its own status
        return "not converged"
    if any(side["landing_error"] > DEFAULT.landing for side in lacking):
        return "off target by rounding"
    return "without a certificate"


def causes(name: str, entries: Sequence[dict[str, Any]], expected: str = "agree") -> str:
    """A sentence that counts the instances with another verdict by cause, if there are any. `name`.csv lists them."""
    others = [entry for entry in entries if entry["verdict"] != expected]
    rows = [
        [e["name"], e["verdict"], cause(e), " / ".join(side["standing"] for side in e["sides"]), e["reason"]]
        for e in others
    ]
    if not rows:
        (RESULTS / f"{name}.csv").unlink(missing_ok=True)
        return ""
    save_table(name, ["name", "verdict", "cause", "standings", "reason"], rows)
    return f"[The findings]({name}.csv), by cause: {tally(Counter(map(cause, others)))}."


def is_refereed(entry: dict[str, Any]) -> bool:
    return any(side["true_error"] is not None for side in entry["sides"])


def is_overturned(entry: dict[str, Any]) -> bool:
    """The sides match each other, and the referee's optimum shows one to be wrong."""
    apart = entry["measures"]["policy_difference"]
    return entry["verdict"] == "disagree" and is_refereed(entry) and apart is not None and apart <= 2 * DEFAULT.policy


def refereeing(entries: Sequence[dict[str, Any]]) -> str:
    """How many of the instances that may have an optimum the referee answered on, and what it found."""
    feasible = [entry for entry in entries if entry["verdict"] != "infeasible"]
    return (
        f"The referee answered on {sum(map(is_refereed, feasible)):,} of {len(feasible):,}, "
        f"and overturned {sum(map(is_overturned, feasible))}."
    )


def worst_true_errors(entries: Sequence[dict[str, Any]]) -> list[float]:
    """Of each side, among the instances that agree."""
    agreed = [entry for entry in entries if entry["verdict"] == "agree"]
    return [max((entry["sides"][side]["true_error"] or 0.0 for entry in agreed), default=0.0) for side in (0, 1)]


def by_family(name: str, entries: Sequence[dict[str, Any]]) -> str:
    """A refereed run in some 50 words. `name`.csv has a row for each family, and `name`-findings.csv each finding."""
    rows = []
    for family in dict.fromkeys(entry["family"] for entry in entries):
        own = [entry for entry in entries if entry["family"] == family]
        counts = [sum(entry["verdict"] == verdict for entry in own) for verdict in VERDICTS]
        rows.append([family, *counts, sum(map(is_refereed, own)), *worst_true_errors(own)])
    save_table(name, ["family", *VERDICTS, "refereed", "worst true error of closed-form", "of sdp"], rows)
    unproved = [entry for entry in entries if entry["verdict"] != "infeasible"]
    # An optimum that is certified as local only gives no lower bound on the cost.
    local = sum(entry["verdict"] == "agree" and entry["cost_bounds"][0] is None for entry in entries)
    sentences = [
        f"Of [{len(entries):,} draws]({name}.csv): {verdicts(entries)}.",
        refereeing(entries),
        "Where they agree, the true error is at most {:.0e} for `closed-form` and {:.0e} for `sdp`.".format(
            *worst_true_errors(entries)
        ),
        f"{local} optima are only local." * bool(local),
        causes(f"{name}-findings", unproved),
    ]
    return " ".join(filter(None, sentences))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "scs", "clarabel"))
    cpu = names[0].partition(": ")[2] if names else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, one BLAS thread; Python {platform.python_version()}, {packages}."


def check(*arguments: str) -> None:
    """Runs `sdp-steering check`. A finding is a result, and only bad input is an error."""
    status = subprocess.run(
        [sys.executable, "-m", "sdp_steering", "check", *arguments], stdout=subprocess.DEVNULL
    ).returncode
    if status not in (0, 1, 3):
        raise SystemExit(status)

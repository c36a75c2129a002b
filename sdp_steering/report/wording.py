"""Results in words, for the terminal and for every report."""

import numpy as np

from ..api.details import Details
from ..files.runs import Entry, is_proved
from ..judge import in_bounds
from ..model import Solution
from .text import figure, number

# How urgent an instance is. From FINDING on, it fails the run.
REMARK, FINDING = 2, 3
_URGENCY = {"infeasible": 0, "agree": 1, "undecided": FINDING, "disagree": FINDING + 1}
_MOST_CONSTRAINTS, _MOST_EIGENVALUES = 4, 12


def urgency(entry: Entry) -> int:
    verdict, standings = entry["verdict"], {side["standing"] for side in entry["sides"]}
    if verdict == "infeasible" and standings & {"wrong", "no answer"}:
        return _URGENCY["disagree"] if "wrong" in standings else REMARK
    has_remark = entry["reason"] or ("proof" in entry and not is_proved(entry))
    return REMARK if verdict == "agree" and has_remark else _URGENCY[verdict]


def is_notable(entry: Entry) -> bool:
    """Whether there is more to say than that the methods agree."""
    return urgency(entry) != _URGENCY["agree"]


def proof_mark(proved: bool, reason: object) -> str:
    return f"{'Proved' if proved else 'Not proved'}: {reason}"


def describe(entry: Entry) -> str:
    text = entry["reason"] or f"policies differ by {figure(entry['measures']['policy_difference'])}"
    if isinstance(proof := entry.get("proof"), dict):
        return f"{text.rstrip('.')}. {proof_mark(is_proved(entry), proof.get('reason'))}"
    return text


def _stats(stats: Entry) -> Details:
    return [(key.replace("_", " "), number(stats[key], 3)) for key in stats if key not in ("seconds", "landing_error")]


def bounds_of(entry: Entry) -> str:
    """A run has null for an end that is not known."""
    low, high = entry["cost_bounds"]
    return in_bounds((-np.inf if low is None else low, np.inf if high is None else high)) or "none is known"


def entry_lines(entry: Entry) -> Details:
    """The bounds on the optimal cost, each method's standing with a user's own stats, and what binds.

    What the reason says is not repeated.
    """
    reason, bounds = entry["reason"], [("bounds", bounds_of(entry))] if entry.get("cost_bounds") else []
    standings = []
    for side in entry["sides"]:
        if side["standing"] not in (None, "not run"):
            said = [side["standing"]] + [f"error {figure(side.get('error'))}"] * (side.get("error") is not None)
            said += map(" ".join, _stats(side["stats"]) if ":" in side["method"] else ())
            failure = side.get("failure") or ""
            standings.append((side["method"], ", ".join(said) + f": {failure}" * (failure not in reason)))
    return standings + [line for line in (*bounds, *entry.get("details", ())) if line[1] not in reason]


def tracebacks(entry: Entry) -> list[str]:
    return list(dict.fromkeys(side["traceback"] for side in entry["sides"] if side.get("traceback")))


def solution_lines(solution: Solution, details: Details, verbose: bool) -> Details:
    lines = [("cost", f"{solution.cost:.15g}"), ("landing error", f"{solution.stats['landing_error']:.1e}")]
    count = len(solution.constraints)
    shown = [
        (i, one) for i, one in enumerate(solution.constraints) if verbose or one.binds or count <= _MOST_CONSTRAINTS
    ]
    lines += [(f"constraint {i}", report.describe()) for i, report in shown]
    lines += [("slack", f"{count - len(shown)} of the {count} constraints")] * (count > len(shown))
    lines += details
    if solution.kl is not None or verbose:
        lines.append(
            ("KL", "undefined: there is no reference process" if solution.kl is None else f"{solution.kl:.15g}")
        )
    lines.append(("method", f"{solution.method}, in {solution.stats['seconds']:.2g} s"))
    lines += _stats(solution.stats) if verbose else ()
    if verbose and solution.F is not None and np.isfinite(solution.F).all():
        values = [f"{value:.10g}" for value in np.linalg.eigvalsh(solution.F)]
        few = values if len(values) <= _MOST_EIGENVALUES else [*values[:3], "...", *values[-3:]]
        lines.append(("eigenvalues of F", ", ".join(few)))
    return lines

"""Results in words, for the terminal and for every report."""

from collections.abc import Iterator

import numpy as np

from ..api.details import Details
from ..files.runs import Entry, is_proved
from ..judge import in_bounds
from ..model import Solution

# How urgent an instance is. From FINDING on, it fails the run. At the last level a method is wrong.
_INFEASIBLE, _AGREED, REMARK, FINDING, _WRONG = range(5)
_MOST_CONSTRAINTS, _MOST_EIGENVALUES, _MOST_NAMES = 4, 12, 20


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.0e}" if value else "0"


def first_few(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)


def number(value: object, digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def urgency(entry: Entry) -> int:
    verdict = entry["verdict"]
    standings = {side["standing"] for side in entry["sides"]}
    if verdict == "infeasible":
        return _WRONG if "wrong" in standings else REMARK if "no answer" in standings else _INFEASIBLE
    if verdict == "agree":
        return REMARK if entry["reason"] or ("proof" in entry and not is_proved(entry)) else _AGREED
    return _WRONG if verdict == "disagree" else FINDING


def is_notable(entry: Entry) -> bool:
    """Whether there is more to say than that the methods agree."""
    return urgency(entry) != _AGREED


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
    reason = entry["reason"]
    bounds = [("bounds", bounds_of(entry))] if entry.get("cost_bounds") else []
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


def solution_lines(solution: Solution, details: Details, verbose: bool) -> Iterator[tuple[str, str]]:
    yield "cost", f"{solution.cost:.15g}"
    yield "landing error", f"{solution.stats['landing_error']:.1e}"
    count = len(solution.constraints)
    left_out = 0
    for index, report in enumerate(solution.constraints):
        if verbose or report.binds or count <= _MOST_CONSTRAINTS:
            yield f"constraint {index}", report.describe()
        else:
            left_out += 1
    if left_out:
        yield "slack", f"{left_out} of the {count} constraints"
    yield from details
    if solution.kl is not None or verbose:
        yield "KL", "undefined: there is no reference process" if solution.kl is None else f"{solution.kl:.15g}"
    yield "method", f"{solution.method}, in {solution.stats['seconds']:.2g} s"
    if verbose:
        yield from _stats(solution.stats)
        if solution.F is not None and np.isfinite(solution.F).all():
            values = [f"{value:.10g}" for value in np.linalg.eigvalsh(solution.F)]
            few = values if len(values) <= _MOST_EIGENVALUES else [*values[:3], "...", *values[-3:]]
            yield "eigenvalues of F", ", ".join(few)

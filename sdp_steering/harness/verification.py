"""Checks the proofs and witnesses that a run has stored, with no solver, and that its entries say what those prove."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..api.verbs import verify_witness
from ..files.problems import problem_from_table
from ..files.runs import Entry, Run
from ..judge import Witness
from ..mixtures.plan_certificate import PlanWitness
from ..model import InvalidProblem, Problem, Tolerances
from ..proving.proving import rejection
from .entries import MEASURES, held_to

# An agreeing side's cost may be this many tolerances from the optimum: its gap, its residual's cost and their rounding.
_TOLERANCES = 4
# The entropy of one input is within this many ε of zero, in any units that float64 can square.
_ENTROPY = 200


def _witness(stored: Any) -> Witness | PlanWitness:
    if stored["kind"] == "plan":
        return PlanWitness(**stored | {"pairs": tuple((i, j, _witness(pair)) for i, j, pair in stored["pairs"])})
    # A file has null in place of a number that outgrew float64.
    return Witness(**stored | {key: math.inf for key in ("asked", "reachable") if stored[key] is None})


def _figures(text: str) -> list[str]:
    return re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", text)


def _largest_cost_scale(problem: Problem, cost: float) -> float:
    """A ceiling on a side's stated scale: the terms of the cost, or where those vanish, the effort of one step."""
    moved = np.trace(problem.Sigma0) + np.trace(problem.W, axis1=1, axis2=2).max() + problem.mu0 @ problem.mu0
    effort = np.abs(problem.R).max() * moved / (np.square(problem.B).max() or 1.0) + np.abs(problem.Q).max() * moved
    return float(_ENTROPY * (abs(cost) + problem.epsilon * problem.N * problem.m) + effort)


def _against_agreement(entry: Entry, sides: list[Entry], problem: Problem, tolerances: Tolerances) -> Iterator[str]:
    """The sides must be near each other, and their cost and KL near the intervals of the proof."""
    if len(sides) < 2:
        yield "its verdict is agree, though fewer than two sides have an answer"
    for table in (entry["measures"], *sides):
        for key, name in MEASURES.items():
            allowed = _TOLERANCES * max(held_to(side, getattr(tolerances, name)) for side in sides)
            if table.get(key) is not None and not table[key] <= allowed:
                yield f"its verdict is agree, though its {key.replace('_', ' ')} is {table[key]!r}"
    data = entry["proof"]["data"]
    low, high = data["cost"]
    for side in sides:
        scale = min(side["cost_scale"], _largest_cost_scale(problem, low))
        give = _TOLERANCES * held_to(side, tolerances.cost) * scale
        if not low - give <= side["cost"] <= (math.inf if high is None else high) + give:
            yield f"the cost of {side['method']} is {side['cost']!r}, which its proof rules out"
        if data["kl"] and side["kl"] is not None:
            # The KL is not stationary at the optimum, so it is as close as the policy is.
            give = _TOLERANCES * held_to(side, max(tolerances.policy, tolerances.kl)) * max(1.0, data["kl"][1])
            if not data["kl"][0] - give <= side["kl"] <= data["kl"][1] + give:
                yield f"the KL of {side['method']} is {side['kl']!r}, which its proof rules out"


def _against_proof(entry: Entry, problem: Any, tolerances: Tolerances) -> Iterator[str]:
    proof = entry["proof"]
    verdict = entry["verdict"]
    if why := rejection(problem, proof["data"]) if isinstance(problem, Problem) else "no proof covers its problem":
        yield why
    low, high = proof["data"]["cost"]
    if not proof["reason"].endswith(f"It is {low!r}." if high is None else f"cost is in [{low!r}, {high!r}]"):
        yield "the cost that it says is proved is not its proof's"
    sides = [side for side in entry["sides"] if not side.get("failure") and side["landing_error"] is not None]
    if verdict == "agree":
        yield from _against_agreement(entry, sides, problem, tolerances)
    within = [
        0 <= far <= held_to(side, tolerances.policy) for far, side in zip(proof["distances"], sides, strict=False)
    ]
    if verdict == "agree" and not all(within):
        yield "its verdict is agree, though a policy is beyond its tolerance of the optimum"
    follows = {"agree": len(within) == len(sides), "disagree": not all(within) or len(proof["distances"]) > len(sides)}
    if proof["proved"] and not (high is not None and follows.get(verdict)):
        yield f"its verdict, {verdict}, is marked as proved, and does not follow from its proof"


def _objections(entry: Entry, tolerances: Tolerances) -> Iterator[str]:
    """Each is looked for only if there has been none before it."""
    problem = problem_from_table(entry["problem"])
    if any(entry[key] != getattr(problem, key) for key in ("digest", "n", "m", "N", "epsilon")):
        yield "its problem is not the one that it names"
    if entry.get("witness"):
        if entry["verdict"] != "infeasible":
            yield f"its verdict is {entry['verdict']}, though it has a witness of infeasibility"
        if not verify_witness(problem, witness := _witness(entry["witness"]), tolerances.landing):
            yield "its witness does not hold"
        # Another release may word the reason otherwise, or add a note.
        if (due := _figures(str(witness))) != _figures(entry["reason"])[: len(due)]:
            yield "its reason is not what its witness shows"
    elif entry["verdict"] == "infeasible":
        yield "its verdict is infeasible, though it has no witness"
    if (entry.get("proof") or {}).get("data"):
        yield from _against_proof(entry, problem, tolerances)
    elif not entry.get("witness"):
        yield "it is marked as proved, and has no proof"


def _claims_a_proof(entry: Entry) -> bool:
    proof = entry.get("proof") or {}
    has_proof = not isinstance(proof, dict) or proof.get("data") or proof.get("proved")
    return bool(has_proof or entry.get("witness") or entry["verdict"] == "infeasible")


def verified(run: Run) -> Iterator[tuple[str, str | None]]:
    """The name of each instance that has or needs a proof or a witness, and why that is rejected, if it is."""
    for entry in filter(_claims_a_proof, run):
        try:
            why = next(_objections(entry, run.tolerances), None)
        except (InvalidProblem, TypeError, AttributeError, KeyError, ValueError, OverflowError):
            why = "its record is damaged"
        yield entry["name"], why

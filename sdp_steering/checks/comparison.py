"""`compare`: two or more methods on one problem. Each gets its standing, and the standings give the verdict."""

import traceback
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from ..judge import (
    OPTIMAL,
    UNKNOWN,
    WRONG,
    Assessment,
    Differences,
    Distance,
    Entry,
    Evidence,
    Measures,
    check_known,
    in_bounds,
    in_tolerances,
    standing,
)
from ..judge.differences import differences
from ..judge.verdict import verdict
from ..model import HypothesisNotMet, Infeasible, InvalidProblem, Problem, SolverFailed, SteeringError, Tolerances
from ..solvers.methods import Method, Solver, check_memory, find_method
from .feasibility import check_feasible
from .gathering import SOLVERS, Gathered, gather, refereed, sufficient_tolerances
from .results import Comparison, Side, exacting, joined
from .solving import Run, in_words, run

DEFAULT_METHODS = SOLVERS
MAX_METHODS = 12
NO_ANSWER = "no answer"
SKIPPED = "skipped"


class Contestant(NamedTuple):
    """A side with its part in the verdict, that part in words, and the judge's assessment of its policy."""

    side: Side
    entry: Entry = Entry(SKIPPED, claims=False)
    finding: str = ""
    judged: Assessment | None = None


Contest: TypeAlias = tuple[Comparison, list[Contestant]]


def find_methods(methods: Sequence[str | Solver | Method]) -> list[Method]:
    if isinstance(methods, str) or not 2 <= len(methods) <= MAX_METHODS:
        raise InvalidProblem(
            "methods must name at least two methods to compare, such as closed-form and sdp, "
            f"and at most {MAX_METHODS}."
        )
    return [find_method(method) for method in methods]


def contest(
    problem: Problem, methods: list[Method], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Contestant], Evidence]:
    """The comparison of a linear-Gaussian problem, with the assessments and the evidence behind it."""
    for method in methods:
        check_memory(problem, method)
    runs: list[Run] = []
    try:
        check_known(problem)
        check_feasible(problem, tolerances)
        runs.extend(run(problem, method, tolerances) for method in methods)
        gathered = gather(problem, tolerances, runs, referee=referee)
    except Infeasible as proof:
        runs += [
            run(problem, one, tolerances) if one.role == "user" else Run(problem, one) for one in methods[len(runs) :]
        ]
        entrants = list(map(_beside_a_witness, runs))
        result = Comparison("infeasible", str(proof), sides_of(entrants), tolerances, witness=proof.witness)
        return result, entrants, Evidence(tolerances)
    except SolverFailed as error:
        entrants = [Contestant(Side(method.name)) for method in methods]
        reason = f"no side was run: {error}"
        result = Comparison("undecided", reason, sides_of(entrants), tolerances, cost_bounds=(-np.inf, np.inf))
        return result, entrants, Evidence(tolerances)

    entrants = [_contestant(done, gathered.evidence) for done in runs]
    if any(one.entry.is_convicted and one.judged for one in entrants):
        gathered = refereed(problem, gathered)
        entrants = [_contestant(done, gathered.evidence) for done in runs]
    result = _decided(entrants, gathered, referee)
    # Other classes of problem take their sides from the entrants, so those need an outside solver's `difference` too.
    entrants = [one._replace(side=side) for one, side in zip(entrants, result.sides, strict=True)]
    return result, entrants, gathered.evidence


def sides_of(entrants: list[Contestant]) -> tuple[Side, ...]:
    return tuple(one.side for one in entrants)


def odd_one_out(entrants: list[Contestant]) -> str | None:
    """The method that is wrong, where just one is."""
    convicted = [one.side.method for one in entrants if one.entry.is_convicted]
    return convicted[0] if len(convicted) == 1 else None


def _without_a_policy(done: Run) -> Contestant:
    name = done.method.name
    error = done.error
    skips = done.method.role == "user" and isinstance(error, NotImplementedError | HypothesisNotMet)
    word = SKIPPED if skips else NO_ANSWER
    failure = done.why_none()
    crash = None if skips or isinstance(error, SteeringError) else "".join(traceback.format_exception(error))
    side = Side(name, done.seconds, failure=failure, standing=word, traceback=crash)
    finding = f"{name} skips this problem: {failure}" if skips else f"{name} has no answer: {failure}"
    return Contestant(side, Entry(word, False, skips or done.method.role == "outside"), finding)


def _beside_a_witness(done: Run) -> Contestant:
    """On an infeasible problem a user's solver is right if it says so. The other methods have no part."""
    side = Side(done.method.name, done.seconds)
    if done.method.role != "user":
        return Contestant(side)
    if isinstance(done.error, Infeasible):
        return Contestant(replace(side, standing="infeasible"))
    if done.judged:
        return Contestant(replace(side, standing=WRONG, failure="it returned a policy, and none is feasible"))
    return _without_a_policy(done)


def _contestant(done: Run, evidence: Evidence) -> Contestant:
    name = done.method.name
    judged = done.judged
    is_outside = done.method.role == "outside"
    if isinstance(done.error, Infeasible) and any(policy.is_feasible for policy in evidence.policies):
        claim = f"it calls the problem infeasible ({in_words(done.error)}), and a feasible policy exists"
        side = Side(name, done.seconds, failure=claim, standing=WRONG)
        return Contestant(side, Entry(WRONG, True), f"{name} is wrong: {claim}")
    if not (judged and done.answer):
        return _without_a_policy(done)

    word, reason, apart = standing(evidence, judged)
    error, cost_error = _errors(apart, judged, evidence) if apart else (None, None)
    failure = None if done.claims or word == OPTIMAL else done.why_none(reason)
    side = Side(
        name,
        done.seconds,
        done.solution,
        Measures(judged),
        failure,
        true_error=error if evidence.is_refereed else None,
        accuracy=done.answer.stats["accuracy"] if is_outside else None,
        standing=word,
        error=error,
        cost_error=cost_error,
    )
    found = {OPTIMAL: "is right", WRONG: f"is wrong: {reason}", UNKNOWN: f"is not proved optimal: {reason}"}
    finding = found[word] if failure is None else f"does not claim to have converged: {failure}"
    return Contestant(side, Entry(word, done.claims, is_outside), f"{name} {finding}", judged)


def _errors(apart: Differences, judged: Assessment, evidence: Evidence) -> tuple[float, float]:
    """The relative errors of a policy and of its cost."""
    optimum = evidence.optimum
    if not (optimum and optimum.policy is judged.policy):
        return apart.policy, apart.cost
    # It is its own measure. Its certificate bounds its error, and another answer may show it to be less.
    others = [found for other in evidence.policies if other is not judged and (found := evidence.apart(other))]
    return (
        min([optimum.certificate.distance, *(found.policy for found in others)]),
        min([optimum.certificate.relative_gap, *(found.cost for found in others)]),
    )


def _decided(entrants: list[Contestant], gathered: Gathered, referee: bool) -> Comparison:
    evidence = gathered.evidence
    word = verdict([one.entry for one in entrants])
    optimum = evidence.optimum
    ranked = sorted(entrants, key=lambda one: (not one.entry.is_convicted, one.entry.word == OPTIMAL))
    said = [one.finding for one in ranked if word != "agree" or one.entry.word != OPTIMAL]
    judged = [one.judged for one in entrants if one.judged]
    if word == "agree" and optimum:
        said += ["the optimum is certified as local only"] * (optimum.optimality == "local")
        if ties := [apart.tie for apart in map(evidence.apart, judged) if apart and apart.tie]:
            said.append(f"the optimum is not unique: the policies differ by {max(ties):.1e}, at the same cost")
    if word == "undecided":
        said.append(in_bounds(evidence.cost_bounds))
        if len(judged) == len(entrants) and (enough := sufficient_tolerances(evidence, judged)):
            said.append(f"the sides would agree at {in_tolerances(enough)}")
    if gathered.silence and (referee or word != "agree"):
        said.append(f"the referee has no answer: {gathered.silence}")
    result = Comparison(
        word,
        joined(*said),
        sides_of(entrants),
        evidence.tolerances,
        odd_one_out=odd_one_out(entrants),
        optimality=optimum.optimality if optimum and word == "agree" else None,
        cost_bounds=evidence.cost_bounds,
    )
    return _with_differences(result, entrants, evidence) if len(judged) > 1 else result


def _with_differences(result: Comparison, entrants: list[Contestant], evidence: Evidence) -> Comparison:
    """The largest differences between any two sides. They inform, and decide nothing."""
    pairs = [
        ({id(x.side), id(y.side)}, _apart(x.judged, y.judged, evidence))
        for x, y in combinations(entrants, 2)
        if x.judged and y.judged
    ]
    held = set(map(id, exacting(result.sides)))
    apart = [found for both, found in pairs if both <= held]
    by_step = Distance(*np.max([found.by_step for found in apart], axis=0))
    sides = tuple(
        replace(side, difference=max(found.policy for both, found in pairs if id(side) in both))
        if side.accuracy
        else side
        for side in result.sides
    )
    return replace(
        result,
        sides=sides,
        policy_difference=by_step.worst,
        cost_difference=max(found.cost for found in apart),
        kl_difference=None if apart[0].kl is None else max(found.kl or 0.0 for found in apart),
        by_step=by_step,
    )


def _apart(one: Assessment, other: Assessment, evidence: Evidence) -> Differences:
    optimum = evidence.optimum
    if optimum and optimum.policy is one.policy and (known := evidence.apart(other)):
        return known
    return differences(one, other, optimum.sizes_as_optimum if optimum else None)

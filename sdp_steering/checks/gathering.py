"""Gathers the evidence on a problem. `compare` and `audit` gather the same, whichever policies they were given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..judge import OPTIMAL, UNKNOWN, Assessment, Evidence, doubt, standing
from ..model import Problem, SolverFailed, Tolerances
from .referee import true_optimum
from .solving import Run, own_run

SOLVERS = ("closed-form", "sdp")
# The factors by which the tolerances are widened, to say at which a policy would be optimal.
_LOOSER = (1e1, 1e2, 1e3, 1e4)


class Gathered(NamedTuple):
    """`lacking` says why the solvers certify no optimum, and `silence` why the referee, if called, has none."""

    evidence: Evidence
    lacking: str = ""
    silence: str = ""


def gather(
    problem: Problem,
    tolerances: Tolerances,
    runs: Sequence[Run] = (),
    given: Sequence[Assessment] = (),
    referee: bool = False,
) -> Gathered:
    """Pools the sides' `runs` and `given` policies with our solvers' answers. Raises Infeasible on a conflict.

    The referee is called on request, and where a solver's answer is not optimal or any standing is left unknown.
    """
    own: list[Run] = []
    for name in SOLVERS:
        side = next((done for done in runs if (done.method.name, done.method.role) == (name, "checked")), None)
        if side or not Evidence(tolerances, _judged(own)).is_confirmed:
            own.append(side or own_run(problem, name, tolerances))
    solved = _judged(own)
    evidence = Evidence(tolerances, solved, [policy for policy in (*_judged(runs), *given) if policy not in solved])
    found = Gathered(evidence, "" if evidence.optimum else _lacking(own[0]))
    is_settled = all(standing(evidence, policy).word == OPTIMAL for policy in solved) and (
        evidence.is_confirmed or all(standing(evidence, policy).word != UNKNOWN for policy in evidence.given)
    )
    return refereed(problem, found) if referee or not is_settled else found


def _judged(runs: Sequence[Run]) -> list[Assessment]:
    return [done.judged for done in runs if done.judged]


def _lacking(done: Run) -> str:
    return done.why_none("; ".join(done.judged.faults()) or doubt(done.judged) or "" if done.judged else "")


def refereed(problem: Problem, found: Gathered) -> Gathered:
    """With the referee's optimum in the pool. It starts from the best of the solvers' answers."""
    evidence = found.evidence
    if evidence.refereed or found.silence:
        return found
    starts = sorted(evidence.solved, key=lambda policy: standing(evidence, policy).word != OPTIMAL)
    try:
        return found._replace(evidence=replace(evidence, refereed=true_optimum(problem, evidence.tolerances, *starts)))
    except SolverFailed as error:
        return found._replace(silence=str(error))


def certified_optimum(problem: Problem, tolerances: Tolerances) -> Assessment:
    """The first of our own solvers' answers that the judge certifies at these tolerances."""
    for name in SOLVERS:
        if optimum := Evidence(tolerances, _judged([own_run(problem, name, tolerances)])).optimum:
            return optimum
    raise SolverFailed(_lacking(own_run(problem, SOLVERS[0], tolerances)))


def sufficient_tolerances(evidence: Evidence, policies: Sequence[Assessment]) -> Tolerances | None:
    """The tightest of a few wider tolerances at which all these policies are optimal, if there are any."""
    places = [evidence.policies.index(policy) for policy in policies]
    found = None
    for factor in reversed(_LOOSER):
        looser = evidence.loosened(factor)
        if any(standing(looser, looser.policies[place]).word != OPTIMAL for place in places):
            break
        found = looser.tolerances
    return found

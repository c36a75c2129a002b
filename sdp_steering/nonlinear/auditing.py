"""`audit`: whether a policy that was computed elsewhere is the optimum of the linearization about its own means."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..checks import auditing
from ..checks.auditing import Audit
from ..checks.results import joined
from ..judge import Assessment, find_slips
from ..model import DEFAULT, InvalidProblem, Policy, SolverFailed, Tolerances, label, over_horizon
from ..solvers.methods import METHODS
from .judging import StatedMeasures, linearized, off_by
from .model import Diverges, Linearizable, finer
from .results import ON_LINEARIZATION, SettledAudit, as_local
from .verbs import Entrant

# A polytope's own risk is sampled, so within this share of the limit it decides nothing.
_SAMPLED = 0.1


class _Found(NamedTuple):
    """`off` is how far the policy is from passing."""

    result: Audit
    judged: Assessment | None = None
    off: float = np.inf


@auditing.naming_transposed_gains
def audit(problem: Linearizable, policy: Policy, tolerances: Tolerances) -> SettledAudit:
    problem, (result, judged, _) = _on_the_ode(problem, policy, tolerances)
    # A slip of convention moves the means, and with them the linearization. It shows only beside the optimum.
    if result.verdict == "fail" and (optimum := _optimum(problem)):
        result = replace(
            result, slips=tuple(find_slips(over_horizon(policy, optimum.problem), optimum)) or result.slips
        )
    result = replace(result, measures=judged and StatedMeasures(problem, judged))
    return as_local(SettledAudit, result, problem, judged, judged.cost if judged and judged.is_feasible else np.inf)


def _undecided(result: Audit, reason: str) -> Audit:
    return replace(result, verdict="undecided", reason=reason, finding=None, slips=())


def _on_the_ode(problem: Linearizable, policy: Policy, tolerances: Tolerances) -> tuple[Linearizable, _Found]:
    """A policy may be right for the ODE and not for its `substeps`. It fails only where more of them change little."""
    stated = last = _audited(problem, policy, tolerances)
    refined = problem
    while not last.result and (more := finer(refined)):
        refined, before, last = more, last, _audited(more, policy, tolerances)
        said = f"with {more.given['substeps']} substeps, which are nearer to the ODE than those stated"
        if last.result:
            return more, last._replace(
                result=replace(last.result, reason=joined(f"it passes {said}", last.result.reason))
            )
        if before.off < np.inf and 0.9 * before.off <= last.off <= 1.1 * before.off:
            break
    if stated.result.verdict == "fail" and last.off < stated.off / 2:
        reason = f"it is off by {stated.off:.0e}, but only by {last.off:.0e} {said}. Give the substeps it was made for"
        return problem, stated._replace(result=_undecided(stated.result, reason))
    return problem, stated


def _audited(problem: Linearizable, policy: Policy, tolerances: Tolerances) -> _Found:
    try:
        found = linearized(problem, policy)
    except Diverges as error:
        return _Found(Audit("fail", str(error), finding="misses"))
    judged = Assessment(found.problem, policy, tolerances)
    result = auditing.audit(found.problem, policy, tolerances)
    if judged.defect:
        return _Found(result, judged)
    result = result or replace(result, reason=ON_LINEARIZATION + result.reason)
    if result.finding == "violates":
        result = _by_own_risks(problem, judged, result)
    off = 0.0 if result else off_by(judged, result.policy_difference)
    if cause := found.doubt(judged, off):
        result = _undecided(result, cause)
    return _Found(result, judged, off)


def _by_own_risks(problem: Linearizable, judged: Assessment, result: Audit) -> Audit:
    """A wall is more cautious than its obstacle. A policy that crosses it may still meet the keep-out as stated."""
    walls, told, is_met, is_clear = list(judged.problem.constraints), [], True, True
    reports = zip(problem.constraints, StatedMeasures(problem, judged).constraints, judged.reports, strict=True)
    for index, (each, own, wall) in enumerate(reports):
        if not (crossed := wall.margin < -judged.tolerances.landing).any():
            continue
        if each.kind != "keep-out" or own.risk is None:
            is_met = False
            continue
        worst = int(np.argmax(own.risk * crossed))
        told.append(
            f"the risk of being inside {label(index, each)} is {own.risk[worst]:.3g} at step {own.steps[worst]}"
        )
        # With `sigmas`, or for any distribution, the wall is itself what was stated.
        share = np.inf if each.risk is None or each.distribution else (own.risk / each.risk)[crossed].max()
        unknown = _SAMPLED * (each.radius is None)
        is_met, is_clear = is_met and share <= 1 + unknown, is_clear and share <= 1 - unknown
        walls[index] = replace(walls[index], b=np.where(crossed, np.inf, walls[index].b))
    if not is_met:
        return replace(result, reason=joined(result.reason, *told))
    said = joined("it crosses the wall that stands for a keep-out, but meets that keep-out as stated", *told)
    without = auditing.audit(judged.problem.replace(constraints=walls), judged.policy, judged.tolerances)
    if without and is_clear:
        return replace(without, reason=joined(said, without.reason))
    return _undecided(result, f"{said}; only a policy that keeps to those walls can be compared with their optimum")


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def _optimum(problem: Linearizable) -> Assessment | None:
    try:
        return Entrant(problem, METHODS["closed-form"], DEFAULT).certified()[1]
    except (SolverFailed, InvalidProblem):  # such as a wrong Jacobian, which an audit does not use
        return None

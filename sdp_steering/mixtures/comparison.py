"""`compare` for mixtures: every pair is a contest of its own, and then each side's plan is certified."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..checks import comparison
from ..checks.results import Comparison, Side
from ..model.errors import Infeasible, SolverFailed
from ..model.tolerances import Tolerances
from ..numerics.arrays import Array
from ..solvers.methods import Method, Solver
from . import solving
from .measures import MixtureAssessment, MixtureMeasures
from .plan_certificate import PairCosts, check_plan
from .problem import SCOPE, MixtureProblem, MixtureSolution, Pair


@dataclass(frozen=True, repr=False)
class MixtureComparison(Comparison):
    """The differences are the largest over all pairs. `duals` are the f and g that certify the first side's plan, and
    no policy of any kind costs less than `lower_bound`, if known."""

    duals: tuple[Array, Array] | None = None
    lower_bound: float | None = None

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        heading, rows = super()._summary()
        return heading, [*rows, ("optimal", self.optimality and SCOPE), ("bound on all policies", self.lower_bound)]


class Entrant(NamedTuple):
    side: Side
    judged: MixtureAssessment | None = None


def contest(
    problem: MixtureProblem, methods: Sequence[str | Solver], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Entrant]]:
    found = comparison.find_methods(methods)
    for method in found:
        solving.check_memory(problem, method)
    results, costs = _pairs(problem, methods, tolerances, referee)
    idle = [Entrant(Side(method.name)) for method in found]
    result = MixtureComparison("undecided", "", tuple(entrant.side for entrant in idle), tolerances)
    witnesses = {pair: one.witness for pair, one in results.items() if one.witness}
    if witnesses and isinstance(error := solving.no_plan(problem, witnesses, tolerances), Infeasible):
        return replace(result, verdict="infeasible", reason=str(error), witness=error.witness), idle

    entrants = [_entrant(problem, method, results, index) for index, method in enumerate(found)]
    result = _measured(replace(result, sides=tuple(entrant.side for entrant in entrants)), list(results.values()))
    for verdict in ("disagree", "undecided"):
        if pairs := [pair for pair, one in results.items() if one.verdict == verdict]:
            (i, j), others = pairs[0], f" (and {len(pairs) - 1} more)" * (len(pairs) > 1)
            named = {results[pair].odd_one_out for pair in pairs}
            odd = named.pop() if len(named) == 1 else None
            reason = f"pair {i}→{j}{others}: {results[i, j].reason}"
            return replace(result, verdict=verdict, reason=reason, odd_one_out=odd), entrants
    is_global = all(one.optimality == "global" for one in results.values() if not one.witness)
    return _plans_judged(problem, result, found, costs, is_global), entrants


def _pairs(
    problem: MixtureProblem, methods: Sequence[str | Solver], tolerances: Tolerances, referee: bool
) -> tuple[dict[Pair, Comparison], PairCosts]:
    """Each pair's verdict without its bulky measures, the best lower bound on its cost, and the sides' higher cost."""
    results, table = {}, np.full((3, *problem.shape), np.inf)
    for i, j in problem.pairs():
        result, entrants = comparison.contest(problem.pair(i, j), methods, tolerances, referee)
        results[i, j] = replace(result, sides=tuple(replace(side, measures=None) for side in result.sides))
        if result.verdict == "agree":
            held = [
                entrant.judged for entrant in entrants if entrant.judged and entrant.judged.tolerances == tolerances
            ]
            bounds = [solving.certified_bounds(judged) for judged in held] or [(-np.inf, np.inf, np.inf)]
            table[:, i, j] = np.max(bounds, axis=0)
    return results, PairCosts(*table)


def _entrant(problem: MixtureProblem, method: Method, results: dict[Pair, Comparison], index: int) -> Entrant:
    """One side's own plan, from its own answers for the pairs."""
    started = time.perf_counter()
    own = {pair: result.sides[index] for pair, result in results.items() if not result.witness}
    worst: dict[str, Any] = {
        key: _largest(getattr(side, key) for side in own.values()) for key in ("true_error", "accuracy", "difference")
    }
    side = Side(method.name, sum(side.seconds for side in own.values()), **worst)
    for (i, j), one in own.items():
        if one.failure or not one.solution:
            return Entrant(replace(side, failure=f"pair {i}→{j}: {one.failure or 'it was not run'}"))
    try:
        solution = solving.planned(problem, method, lambda pair: own[pair].solution if pair in own else None)
    except SolverFailed as error:
        return Entrant(replace(side, failure=str(error)))
    if solution is None:
        return Entrant(
            replace(side, failure="the pairs that have a policy leave it no plan, by less than can be proved")
        )
    solution.stats["seconds"] = seconds = side.seconds + time.perf_counter() - started
    judged = MixtureAssessment(problem, solution.policy)
    return Entrant(
        replace(side, seconds=seconds, solution=solution, measures=cast(Any, MixtureMeasures(judged))), judged
    )


def _largest(values: Any) -> float | None:
    return max((value for value in values if value is not None), default=None)


def _measured(result: MixtureComparison, pairs: list[Comparison]) -> MixtureComparison:
    worst = max(pairs, key=lambda one: (one.verdict == "disagree", one.policy_difference or 0.0))
    return replace(
        result,
        policy_difference=_largest(one.policy_difference for one in pairs),
        cost_difference=_largest(one.cost_difference for one in pairs),
        kl_difference=_largest(one.kl_difference for one in pairs),
        by_step=worst.by_step,
    )


def _plans_judged(
    problem: MixtureProblem, result: MixtureComparison, methods: list[Method], costs: PairCosts, is_global: bool
) -> MixtureComparison:
    """The pairs agree, so only the plans are left. They need not be equal: each must be certified by itself."""
    failures = [f"{side.method} has no answer: {side.failure}" for side in result.sides if side.failure]
    checks = [
        (side.method, check_plan(side.solution.policy.plan, costs, max(result.tolerances.cost, side.accuracy or 0.0)))
        for side in result.sides
        if isinstance(side.solution, MixtureSolution)
    ]
    if wrong := [f"the plan of {name} is not the best: {check.fault}" for name, check in checks if check.is_proved]:
        return replace(result, verdict="disagree", reason="; ".join(wrong))
    doubts = [f"the plan of {name} is not certified: {check.fault}" for name, check in checks if not check.duals]
    is_silent = any(
        side.failure and method.role != "outside" for side, method in zip(result.sides, methods, strict=True)
    )
    if doubts or is_silent or len(checks) < 2:
        return replace(result, reason="; ".join([*failures, *doubts]))
    return replace(
        result,
        verdict="agree",
        reason="; ".join(failures + ["the optimum is certified as local only"] * (not is_global)),
        optimality="global" if is_global else "local",
        duals=checks[0][1].duals,
        lower_bound=solving.bound_on_all_policies(problem),
    )

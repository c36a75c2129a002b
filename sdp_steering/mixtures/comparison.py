"""`compare` for mixtures: every pair is a contest of its own, and then each side's plan is certified."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

from ..checks import comparison
from ..checks.comparison import Contestant
from ..checks.results import Comparison, Side
from ..judge.verdict import OPTIMAL, Entry, verdict
from ..model.errors import Infeasible, SolverFailed
from ..model.tolerances import Tolerances
from ..numerics.arrays import Array
from ..solvers.methods import Method, Solver
from . import solving
from .evidence import PlanEvidence, first_of
from .measures import MixtureAssessment, MixtureMeasures
from .problem import SCOPE, MixtureProblem, Pair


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
    entry: Entry = Entry("skipped", claims=False)
    finding: str = ""
    judged: MixtureAssessment | None = None
    duals: tuple[Array, Array] | None = None


def contest(
    problem: MixtureProblem, methods: Sequence[str | Solver], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Entrant]]:
    found, evidence = comparison.find_methods(methods), PlanEvidence(problem)
    for method in found:
        solving.check_memory(problem, method)
    results: dict[Pair, Comparison] = {}
    parts: list[dict[Pair, Contestant]] = [{} for _ in found]
    for pair in problem.pairs():
        result, own, pooled = comparison.contest_with_evidence(problem.pair(*pair), found, tolerances, referee)
        if result.witness:
            evidence.witnesses[pair] = result.witness
            continue
        evidence.add(pair, pooled)
        results[pair] = replace(result, sides=())
        for part, one in zip(parts, own, strict=True):  # without the bulky measures
            part[pair] = one._replace(side=replace(one.side, measures=None), judged=None)
    if evidence.witnesses and isinstance(error := solving.no_plan(problem, evidence.witnesses, tolerances), Infeasible):
        idle = [Entrant(Side(method.name)) for method in found]
        sides = tuple(entrant.side for entrant in idle)
        return MixtureComparison("infeasible", str(error), sides, tolerances, witness=error.witness), idle

    entrants = [_entrant(method, part, evidence, tolerances) for method, part in zip(found, parts, strict=True)]
    word, convicted = (
        verdict([one.entry for one in entrants]),
        [x.side.method for x in entrants if x.entry.is_convicted],
    )
    said = [one.finding for one in entrants]
    said += ["the optimum is certified as local only"] * (word == "agree" and evidence.optimality == "local")
    worst = max(results.values(), key=lambda one: one.policy_difference or 0.0, default=None)
    return MixtureComparison(
        word,
        "; ".join(filter(None, said)),
        tuple(one.side for one in entrants),
        tolerances,
        _largest(results.values(), "policy_difference"),
        _largest(results.values(), "cost_difference"),
        _largest(results.values(), "kl_difference"),
        by_step=None if worst is None else worst.by_step,
        odd_one_out=convicted[0] if len(convicted) == 1 else None,
        optimality=evidence.optimality if word == "agree" else None,
        cost_bounds=evidence.cost_bounds,
        duals=next((one.duals for one in entrants if one.duals and word == "agree"), None),
        lower_bound=solving.bound_on_all_policies(problem) if word == "agree" else None,
    ), entrants


def _entrant(method: Method, pairs: dict[Pair, Contestant], evidence: PlanEvidence, tolerances: Tolerances) -> Entrant:
    """One side's own plan, from its own answers for the pairs. Its standing is that of its worst part."""
    started, problem, sides = time.perf_counter(), evidence.problem, [one.side for one in pairs.values()]
    worst = {key: _largest(sides, key) for key in ("true_error", "accuracy", "difference", "error", "cost_error")}
    side, judged, duals = Side(method.name, sum(one.seconds for one in sides), **worst), None, None
    flawed = {pair: one for pair, one in pairs.items() if one.entry.is_convicted} or {
        pair: one for pair, one in pairs.items() if one.entry.word != OPTIMAL
    }
    try:
        for (i, j), one in pairs.items():
            if one.side.failure or not one.side.solution:
                side = replace(side, traceback=one.side.traceback)
                raise SolverFailed(f"pair {i}→{j}: {one.side.failure or 'it was not run'}")
        solution = solving.planned(problem, method, lambda pair: pairs[pair].side.solution if pair in pairs else None)
        if solution is None:
            raise SolverFailed("the pairs that have a policy leave it no plan, by less than can be proved")
    except SolverFailed as error:
        side, entry = replace(side, failure=str(error)), Entry("no answer", False, method.role == "outside")
        finding = f"{method.name} has no answer: {error}"
    else:
        solution.stats["seconds"] = seconds = side.seconds + time.perf_counter() - started
        judged = MixtureAssessment(problem, solution.policy)
        side = replace(side, seconds=seconds, solution=solution, measures=cast(Any, MixtureMeasures(judged)))
        own, duals = evidence.standing(solution.policy.plan, max(tolerances.cost, side.accuracy or 0.0))
        entry, finding = Entry(own.word, True), own.reason and f"{method.name}: {own.reason}"
    if flawed:  # a plan that was made from such pairs says nothing more
        entry, finding = next(iter(flawed.values())).entry, first_of({p: one.finding for p, one in flawed.items()})[0]
    return Entrant(replace(side, standing=entry.word), entry, finding, judged, duals)


def _largest(values: Iterable[object], key: str) -> Any:
    return max((x for value in values if (x := getattr(value, key)) is not None), default=None)

"""`solve` for mixtures: one method's cost for each pair, its own plan, and the bound on all policies."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np

from closed_form.pair_costs import Ends, Plant, pair_costs

from ..checks import solving
from ..checks.gathering import certified_optimum
from ..model import DEFAULT, PAPER_KEYS, Infeasible, InvalidProblem, Solution, SolverFailed, Tolerances, output_matrix
from ..numerics import Array
from ..solvers import memory, methods
from ..solvers.methods import Method
from .measures import averaged, pooled_moments
from .plan_certificate import PlanWitness, Witnesses, margin_error, verify_plan_witness
from .problem import ENDS, MixturePolicy, MixtureProblem, MixtureSolution, Pair, pairs_in
from .transport import best_plan, overloaded_starts

# Keys that the shared formula covers. Any other, even one that is added later, has its pairs solved one by one.
_FORMULA_KEYS = {*PAPER_KEYS, *ENDS, "Q", "R", "cross_weight", "drift", "reference", "outputs"}
# With these, the cost depends on the moments alone, and no policy can know more than the state.
_BOUND_KEYS = _FORMULA_KEYS | {"W", "noise_matrix", "terminal", "constraints"}
# The formula's costs are believed if they match the judge's this well, on each pair that the plan uses.
_MATCH = DEFAULT.cost / 100


def check_memory(problem: MixtureProblem, method: Method) -> None:
    """The pairs are solved in turn. Their policies are kept, and the assessments of those in use."""
    first = problem.pair(0, 0)
    starts, targets = problem.shape
    methods.check_memory(first, method)
    policy = 8.0 * problem.N * problem.m * (problem.n + problem.m + 1)
    if (needed := 2 * starts * targets * policy + (starts + targets) * memory.sweep(first)) > memory.MAX_BYTES:
        raise InvalidProblem(
            f"{starts} by {targets} components would need about {needed / 1e9:.0f} GB at n = {problem.n} and "
            f"N = {problem.N}, above the limit of {memory.MAX_BYTES / 1e9:.0f} GB. Fit fewer components."
        )


def solve(problem: MixtureProblem, method: Method, start: object) -> MixtureSolution:
    """It has no use for a `start`."""
    check_memory(problem, method)
    started = time.perf_counter()
    witnesses: Witnesses = {}

    @cache
    def solve_pair(pair: Pair) -> Solution | None:
        try:
            return solving.solve(problem.pair(*pair), method)
        except Infeasible as error:
            witnesses[pair] = error.witness
            return None
        except SolverFailed as error:
            raise SolverFailed(f"For the pair {pair[0]}→{pair[1]}, {error}") from None

    try:
        solution = planned(problem, method, solve_pair)
    except SolverFailed as error:
        raise no_plan(problem, witnesses, DEFAULT) or error from None
    solution.stats["seconds"] = time.perf_counter() - started
    return solution


def planned(problem: MixtureProblem, method: Method, solve_pair: Callable[[Pair], Solution | None]) -> MixtureSolution:
    """A method's answer, from its Solution for each pair that has one."""

    def cost_of(pair: Pair) -> float:
        solution = solve_pair(pair)
        if solution and not np.isfinite(solution.cost):
            raise SolverFailed(f"its policy for the pair {pair[0]}→{pair[1]} has no finite cost")
        return solution.cost if solution else np.inf

    route = "shared Gramian"
    costs = _by_formula(problem, method)
    plan = best_plan(costs, problem.weights0, problem.weightsN)
    if plan is None or not all(math.isclose(costs[pair], cost_of(pair), rel_tol=_MATCH) for pair in pairs_in(plan)):
        route = "pair by pair"
        for pair in problem.pairs():
            costs[pair] = cost_of(pair)
        if (plan := best_plan(costs, problem.weights0, problem.weightsN)) is None:
            raise SolverFailed("the pairs that have a policy leave it no plan, by less than can be proved")
    missed, where = margin_error(problem, plan)
    if missed > DEFAULT.landing:
        raise SolverFailed(f"its plan misses a margin: {where}")
    pairs = {pair: solution for pair in pairs_in(plan) if (solution := solve_pair(pair))}
    landing = max(missed, *(solution.stats["landing_error"] for solution in pairs.values()))
    return MixtureSolution(
        method.name,
        policy=MixturePolicy(plan, {pair: solution.policy for pair, solution in pairs.items()}),
        F=None,
        cost=averaged(plan, pairs, "cost"),
        kl=averaged(plan, pairs, "kl"),
        stats={"route": route, "pairs": int(np.isfinite(costs).sum()), "landing_error": landing},
        pair_costs=costs,
        pairs=pairs,
        lower_bound=bound_on_all_policies(problem),
    )


def _by_formula(problem: MixtureProblem, method: Method) -> Array:
    """The closed form's costs of all pairs from one Riccati sweep. They are inf where that formula does not apply."""
    is_closed_form = (method.name, method.role) == ("closed-form", "checked")
    if is_closed_form and problem.SigmaN is not None and problem.given.keys() <= _FORMULA_KEYS:
        one = problem.pair(0, 0)
        ends = (Ends(problem.mu0, problem.Sigma0), Ends(problem.muN, problem.SigmaN))
        plant = Plant(one.A, one.B, one.Q, one.R, one.cross_weight, one.drift, one.reference, output_matrix(one))
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            has_weight = np.outer(problem.weights0 > 0, problem.weightsN > 0)
            return np.where(has_weight, pair_costs(plant, *ends, problem.epsilon), np.inf)
    return np.full(problem.shape, np.inf)


def no_plan(problem: MixtureProblem, witnesses: Witnesses, tolerances: Tolerances) -> Infeasible | None:
    """The error to raise, if the judge accepts the proof that the pairs with a policy leave no plan."""
    if not witnesses:
        return None
    allowed = np.zeros(problem.shape, bool)
    for pair in problem.pairs():
        allowed[pair] = pair not in witnesses
    starts = overloaded_starts(allowed, problem.weights0, problem.weightsN)
    targets = tuple(sorted({j for i, j in pairs_in(allowed) if i in starts}))
    pairs = tuple((i, j, proof) for (i, j), proof in witnesses.items() if i in starts and j not in targets)
    supply = math.fsum(problem.weights0[list(starts)])
    demand = math.fsum(problem.weightsN[list(targets)])
    witness = PlanWitness(starts, targets, supply, demand, pairs)
    return Infeasible(str(witness), witness) if verify_plan_witness(problem, witness, tolerances.landing) else None


@lru_cache(maxsize=1)
def bound_on_all_policies(problem: MixtureProblem) -> float | None:
    """The optimum between two Gaussians with the mixtures' own moments, without the constraints.

    A quadratic cost sees only moments, and given those no policy has more entropy than a Gaussian one.
    """
    if problem.SigmaN is None or problem.terminal not in ("equal", "at-most") or problem.given.keys() - _BOUND_KEYS:
        return None
    mu0, Sigma0 = pooled_moments(problem.weights0, problem.mu0, problem.Sigma0)
    muN, SigmaN = pooled_moments(problem.weightsN, problem.muN, problem.SigmaN)
    with suppress(InvalidProblem, Infeasible, SolverFailed):
        gaussian = problem.pair(0, 0).replace(mu0=mu0, Sigma0=Sigma0, muN=muN, SigmaN=SigmaN, constraints=None)
        bound = certified_optimum(gaussian, DEFAULT).lower_bound
        return bound if np.isfinite(bound) else None
    return None

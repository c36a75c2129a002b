"""`solve` for mixtures: one method's cost for each pair, its own plan, and the bound on all policies."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np

from closed_form.pair_costs import Ends, Plant, pair_costs

from ..checks import solving
from ..checks.gathering import certified_optimum
from ..judge.infeasibility import Witness
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Solution
from ..model.problem import PAPER_KEYS
from ..model.tolerances import DEFAULT, Tolerances
from ..model.views import output_matrix
from ..numerics.arrays import Array
from ..solvers import memory, methods
from ..solvers.methods import Method, Solver, find_method
from .measures import averaged
from .plan_certificate import PlanWitness, margin_error, verify_plan_witness
from .problem import ENDS, MixturePolicy, MixtureProblem, MixtureSolution, Pair
from .transport import best_plan, overloaded_starts

# Keys that the shared formula covers. Any other, even one that is added later, has its pairs solved one by one.
_FORMULA_KEYS = {*PAPER_KEYS, *ENDS, "Q", "R", "cross_weight", "drift", "reference", "outputs"}
# With these, the cost depends on the moments alone, and no policy can know more than the state.
_BOUND_KEYS = _FORMULA_KEYS | {"W", "noise_matrix", "terminal", "constraints"}
# The formula's costs are believed if they match the judge's this well, on each pair that the plan uses.
_MATCH = DEFAULT.cost / 100


def check_memory(problem: MixtureProblem, method: Method) -> None:
    """The pairs are solved in turn. Their policies are kept, and the assessments of those in use."""
    first, (starts, targets) = problem.pair(0, 0), problem.shape
    methods.check_memory(first, method)
    policy = 8.0 * problem.N * problem.m * (problem.n + problem.m + 1)
    if (needed := 2 * starts * targets * policy + (starts + targets) * memory.sweep(first)) > memory.MAX_BYTES:
        raise InvalidProblem(
            f"{starts} by {targets} components would need about {needed / 1e9:.0f} GB at n = {problem.n} and "
            f"N = {problem.N}, above the limit of {memory.MAX_BYTES / 1e9:.0f} GB. Fit fewer components."
        )


def solve(problem: MixtureProblem, method: str | Solver | Method = "closed-form") -> MixtureSolution:
    started, found = time.perf_counter(), find_method(method)
    check_memory(problem, found)
    witnesses: dict[Pair, Witness] = {}

    @cache
    def solve_pair(pair: Pair) -> Solution | None:
        try:
            return solving.solve(problem.pair(*pair), found)
        except Infeasible as error:
            witnesses[pair] = error.witness
            return None
        except SolverFailed as error:
            raise SolverFailed(f"For the pair {pair[0]}→{pair[1]}, {error}") from None

    if (solution := planned(problem, found, solve_pair)) is None:
        raise no_plan(problem, witnesses, DEFAULT)
    solution.stats["seconds"] = time.perf_counter() - started
    return solution


def planned(
    problem: MixtureProblem, method: Method, solve_pair: Callable[[Pair], Solution | None]
) -> MixtureSolution | None:
    """A method's answer, from its Solution for each pair that has one. None if those leave no plan."""
    route, costs = (
        "shared Gramian",
        _by_formula(problem) if (method.name, method.role) == ("closed-form", "checked") else None,
    )
    plan = None if costs is None else best_plan(costs, problem.weights0, problem.weightsN)
    if costs is None or plan is None or not all(_matches(costs[pair], solve_pair(pair)) for pair in _used(plan)):
        route, costs = "pair by pair", np.full(problem.shape, np.inf)
        for pair in problem.pairs():
            if solution := solve_pair(pair):
                if not np.isfinite(solution.cost):
                    raise SolverFailed(f"its policy for the pair {pair[0]}→{pair[1]} has no finite cost")
                costs[pair] = solution.cost
        if (plan := best_plan(costs, problem.weights0, problem.weightsN)) is None:
            return None
    missed, where = margin_error(problem, plan)
    if missed > DEFAULT.landing:
        raise SolverFailed(f"its plan misses a margin: {where}")
    pairs = {pair: solution for pair in _used(plan) if (solution := solve_pair(pair))}
    masses = [float(plan[pair]) for pair in pairs]
    landing = max(missed, *(solution.stats["landing_error"] for solution in pairs.values()))
    return MixtureSolution(
        method.name,
        MixturePolicy(plan, {pair: solution.policy for pair, solution in pairs.items()}),
        None,
        math.fsum(plan[pair] * solution.cost for pair, solution in pairs.items()),
        averaged(masses, (solution.kl for solution in pairs.values())),
        {"route": route, "pairs": int(np.isfinite(costs).sum()), "landing_error": landing},
        pair_costs=costs,
        pairs=pairs,
        lower_bound=bound_on_all_policies(problem),
    )


def _used(plan: Array) -> list[Pair]:
    return [(int(i), int(j)) for i, j in np.argwhere(plan)]


def _matches(cost: float, solution: Solution | None) -> bool:
    return solution is not None and abs(cost - solution.cost) <= _MATCH * abs(solution.cost)


def _by_formula(problem: MixtureProblem) -> Array | None:
    if problem.SigmaN is None or not problem.given.keys() <= _FORMULA_KEYS:
        return None
    one = problem.pair(0, 0)
    plant = Plant(one.A, one.B, one.Q, one.R, one.cross_weight, one.drift, one.reference, output_matrix(one))
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        costs = pair_costs(plant, Ends(problem.mu0, problem.Sigma0), Ends(problem.muN, problem.SigmaN), problem.epsilon)
        return np.where(np.outer(problem.weights0 > 0, problem.weightsN > 0), costs, np.inf)
    return None


def no_plan(problem: MixtureProblem, witnesses: Mapping[Pair, Witness], tolerances: Tolerances) -> Exception:
    """Infeasible, if the judge accepts the proof that the pairs with a policy leave no plan."""
    allowed = np.zeros(problem.shape, bool)
    for pair in problem.pairs():
        allowed[pair] = pair not in witnesses
    witness = PlanWitness.of(problem, overloaded_starts(allowed, problem.weights0, problem.weightsN), witnesses)
    if verify_plan_witness(problem, witness, tolerances.landing):
        return Infeasible(str(witness), witness)
    return SolverFailed("the pairs that have a policy miss the weights by less than the landing tolerance can tell")


@lru_cache(maxsize=1)
def bound_on_all_policies(problem: MixtureProblem) -> float | None:
    """The optimum between two Gaussians with the mixtures' own moments, without the constraints.

    A quadratic cost sees only moments, and given those no policy has more entropy than a Gaussian one.
    """
    if problem.SigmaN is None or not problem.given.keys() <= _BOUND_KEYS:
        return None
    if problem.terminal not in ("equal", "at-most"):
        return None
    mu0, Sigma0 = _moments(problem.weights0, problem.mu0, problem.Sigma0)
    muN, SigmaN = _moments(problem.weightsN, problem.muN, problem.SigmaN)
    with suppress(InvalidProblem, Infeasible, SolverFailed):
        gaussian = problem.pair(0, 0).replace(mu0=mu0, Sigma0=Sigma0, muN=muN, SigmaN=SigmaN, constraints=None)
        bound = certified_optimum(gaussian, DEFAULT).lower_bound
        return bound if np.isfinite(bound) else None
    return None


def _moments(weights: Array, mu: Array, Sigma: Array) -> tuple[Array, Array]:
    mean = mu[0] + weights @ (mu - mu[0])
    apart = (mu - mean)[..., None]
    return mean, np.tensordot(weights, Sigma + apart @ apart.mT, 1)

"""A mixture's evidence: the bounds on each pair's optimal cost, and the duals of a plan over them."""

import math

import numpy as np

from ..judge.evidence import Evidence
from ..judge.infeasibility import Witness
from ..judge.verdict import OPTIMAL, UNKNOWN, WRONG, Standing
from ..numerics.arrays import Array
from .plan_certificate import PairCosts, check_plan
from .problem import MixtureProblem, Pair
from .transport import best_plan


class PlanEvidence:
    """It is filled pair by pair, and keeps only numbers. `open` lists the pairs with neither optimum nor witness."""

    def __init__(self, problem: MixtureProblem) -> None:
        self.problem, self.costs = problem, PairCosts(*np.full((4, *problem.shape), np.inf))
        self.optima = np.full(problem.shape, np.inf)
        self.witnesses: dict[Pair, Witness] = {}
        self.open: list[Pair] = []
        self.optimality = "global"

    def add(self, pair: Pair, evidence: Evidence) -> None:
        (lower, upper), optimum = evidence.cost_bounds, evidence.optimum
        if not (optimum and optimum.certificate):
            self.open.append(pair)
            self.costs.lower[pair], self.costs.upper[pair] = lower, upper
            return
        if optimum.optimality == "local":  # the plan is then the best for these local optima
            self.optimality, lower = "local", optimum.cost - optimum.certificate.gap
        self.optima[pair] = optimum.cost
        for table, value in zip(self.costs, (lower, upper, optimum.cost_scale, optimum.sizes.spread_cost), strict=True):
            table[pair] = value

    def least(self, costs: Array) -> float:
        """The cost of the best plan at these costs of the pairs; infinite if there is none."""
        plan = best_plan(costs, self.problem.weights0, self.problem.weightsN)
        return np.inf if plan is None else math.fsum(plan[plan > 0] * costs[plan > 0])

    @property
    def cost_bounds(self) -> tuple[float, float]:
        """Among policies with one affine law to a pair."""
        is_bounded = self.optimality == "global" and (self.costs.lower > -np.inf).all()
        lower = self.least(self.costs.lower) if is_bounded else -np.inf
        # That there is no plan is for a witness to say.
        return lower if lower < np.inf else -np.inf, self.least(self.costs.upper)

    def standing(self, plan: Array, tolerance: float) -> tuple[Standing, tuple[Array, Array] | None]:
        """Of a plan with the right margins, and the duals that certify it."""
        for i, j in self.open:
            return Standing(UNKNOWN, f"the pair {i}→{j} has no certified optimum"), None
        check = check_plan(plan, self.costs, tolerance)
        if check.duals:
            return Standing(OPTIMAL), check.duals
        word, finding = (WRONG, "the best") if check.is_proved else (UNKNOWN, "certified")
        return Standing(word, f"the plan is not {finding}: {check.fault}"), None


def first_of(findings: dict[Pair, str]) -> list[str]:
    """The finding on the first pair, and how many more there are."""
    others = f" (and {len(findings) - 1} more)" * (len(findings) > 1)
    return [f"pair {i}→{j}{others}: {finding}" for (i, j), finding in list(findings.items())[:1]]

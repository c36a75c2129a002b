"""Whether a mixture's plan has the right margins and the least cost, or whether there is none. No solver is asked."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from ..judge import OPTIMAL, UNKNOWN, WRONG, Witness, verify_witness
from ..model import DEFAULT
from ..numerics import EPS, Array, Mask
from .problem import MixtureProblem, Pair, listed_pairs, pairs_in

Duals: TypeAlias = tuple[Array, Array]  # f for the starts, and g for the targets
Witnesses: TypeAlias = dict[Pair, Witness]  # for the pairs that have no policy

# The weights sum to one, so their sums and differences are known to 1e-13. A lighter weight than this could not be met
# to the landing tolerance, and is measured as if it were this heavy.
_LIGHTEST = 1e-13 / DEFAULT.landing
# Every float64 is a whole multiple of the inverse of this.
_WHOLE = 2**1074
# A side's own costs may be off by a few times the width of the judge's bounds, and decide a near tie the other way.
_MARGIN = 8


def margin_error(problem: MixtureProblem, plan: Array) -> tuple[float, str]:
    """The worst miss of a margin, relative to that component's own weight, and where it is."""
    worst = 0.0
    where = ""
    for end, weights, sums in (("start", problem.weights0, plan.sum(1)), ("target", problem.weightsN, plan.sum(0))):
        errors = np.abs(sums - weights) / (weights + _LIGHTEST)
        if errors[index := int(errors.argmax())] > worst:
            worst = float(errors[index])
            where = f"it gives {end} {index} a mass of {sums[index]:.10g}, where its weight is {weights[index]:.10g}"
    return worst, where


class PairCosts(NamedTuple):
    """Each pair's optimal cost is between `lower` and `upper`, which are inf for a pair that is left out. `scale` is
    what the cost tolerance is relative to, and `covariance_scale` the covariance's part of that."""

    lower: Array
    upper: Array
    scale: Array
    covariance_scale: Array


class PlanStanding(NamedTuple):
    """As a policy's Standing. A plan that is optimal has the `duals` that certify it."""

    word: str
    reason: str = ""
    duals: Duals | None = None


def check_plan(plan: Array, costs: PairCosts, tolerance: float) -> PlanStanding:
    """Seeks f and g with f_i + g_j ≤ lower_ij on every pair, and equal to the pair's cost wherever the plan has mass.

    Equality is asked of each pair within its own tolerance, so that a heavy or costly pair hides no other.
    """
    lower, upper, scale, covariance_scale = costs
    used = plan > 0
    for i, j in pairs_in(~(lower > -np.inf)):
        return PlanStanding(
            UNKNOWN, f"the plan is not certified: the pair {i}→{j} has no certified lower bound on its cost"
        )
    for i, j in pairs_in(used & ~np.isfinite(upper)):
        return PlanStanding(WRONG, f"the plan is not the best: it uses the pair {i}→{j}, which has no policy")
    stake, unknown = _at_stake(lower, upper)
    slack = tolerance * _scales(plan, np.minimum(scale, stake + unknown / tolerance))
    duals, _ = _potentials(lower, upper - slack, used)
    if duals and unknown > tolerance**0.5 * (stake + covariance_scale.min()):
        # A long trip that all pairs share leaves their costs too coarse for a tie. The plan must win by a clear margin.
        incidence = np.hstack([np.eye(size)[ends] for size, ends in zip(used.shape, used.nonzero(), strict=True)])
        has_cycle = np.linalg.matrix_rank(incidence) < used.sum()
        cheapest = np.where(used, upper, lower - used.sum() * slack.max())
        duals = None if has_cycle else _potentials(cheapest, upper, used)[0]
    if duals:
        return PlanStanding(OPTIMAL, duals=duals)

    _, cycle = _potentials(upper, lower - slack, used)
    if not cycle:
        return PlanStanding(
            UNKNOWN,
            "the plan is not certified: the bounds on the pairs' costs are too wide to tell whether it is the best",
        )
    gains, loses = (sorted(pair for pair, sign in cycle if sign == wanted) for wanted in (1, -1))
    mass = min(plan[pair] for pair in loses)
    saving = -mass * math.fsum(sign * upper[pair] for pair, sign in cycle)
    move = f"moving a mass of {mass:.4g} from {listed_pairs(loses)} to {listed_pairs(gains)} saves {saving:.4g}"
    return PlanStanding(WRONG, f"the plan is not the best: {move}")


def _at_stake(lower: Array, upper: Array) -> tuple[float, float]:
    """What a choice of plan can change, so that a cost that every plan pays hides nothing; and what is not known."""
    allowed = np.isfinite(upper)
    reduced = np.ma.masked_invalid(upper)
    for axis in (1, 0):
        reduced = reduced - reduced.min(axis=axis, keepdims=True)
    upper = upper[allowed]
    lower = lower[allowed]
    return reduced.max(), _MARGIN * (np.abs(upper - lower) + 32 * EPS * np.abs(upper)).max()


def _scales(plan: Array, scale: Array) -> Array:
    """A trace of mass, as an interior-point method leaves, may sit on a worse pair while it wastes next to nothing."""
    used = plan > 0
    scale = np.where(used, scale, 0.0)
    capacity = np.minimum.outer(plan.sum(1), plan.sum(0))
    waste = np.minimum(scale * capacity, np.sum(plan * scale) / used.sum())
    with np.errstate(over="ignore"):
        return np.asarray(np.maximum(scale, waste / np.where(used, plan, 1.0)))


def _potentials(at_most: Array, at_least: Array, used: Mask) -> tuple[Duals | None, set[tuple[Pair, int]]]:
    """f and g with f_i + g_j ≤ at_most on every pair and ≥ at_least on those `used`, wherever the bound is finite.

    Or else a cycle that forbids them: its pairs, each with 1 if it should gain mass and −1 if it should lose some.
    This is Bellman and Ford's method in whole numbers, so no rounding decides. The nodes are f and then −g.
    """
    count = len(at_most)
    arcs = [(count + j, i, at_most[i, j], ((i, j), 1)) for i, j in pairs_in(np.isfinite(at_most))]
    arcs += [(i, count + j, -at_least[i, j], ((i, j), -1)) for i, j in pairs_in(used & np.isfinite(at_least))]
    whole = [(tail, head, int(Fraction(length) * _WHOLE), move) for tail, head, length, move in arcs]
    distance = [0] * sum(used.shape)
    reached_by = {}
    for _ in range(len(distance) + 1):
        node = -1
        for tail, head, length, move in whole:
            if distance[tail] + length < distance[head]:
                distance[head] = distance[tail] + length
                reached_by[head] = (tail, move)
                node = head
        if node < 0:
            values = np.array([value / _WHOLE for value in distance])
            return (values[:count], -values[count:]), set()
    # Walking back, as many steps as there are nodes lead into the cycle, and as many again go all round it.
    walk = []
    for _ in 2 * distance:
        node, move = reached_by[node]
        walk.append(move)
    return None, set(walk[len(distance) :])


@dataclass(frozen=True)
class PlanWitness:
    """A proof that no plan exists: the `starts` outweigh the `targets`, and have no policy to any other target.

    `pairs` holds (i, j, Witness) for each of those other pairs. A policy that splits a component is not ruled out.
    """

    starts: tuple[int, ...]
    targets: tuple[int, ...]
    supply: float
    demand: float
    pairs: tuple[tuple[int, int, Witness], ...]
    kind: str = "plan"

    def __str__(self) -> str:
        def named(end: str, indices: tuple[int, ...]) -> str:
            return f"{end}{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}"

        reach = f"only {named('target', self.targets)}, of weight {self.demand:.10g}" if self.targets else "no target"
        example = "".join(f" For the pair {i}→{j}: {witness}" for i, j, witness in self.pairs[:1])
        return (
            f"No plan with one affine law to a pair exists: {named('start', self.starts)}, of weight "
            f"{self.supply:.10g}, can reach {reach}.{example}"
        )


def verify_plan_witness(problem: MixtureProblem, witness: object, tolerance: float) -> bool:
    """Hall's condition fails by more than the margins' tolerance, and each pair that is left out has its own proof."""
    if not isinstance(witness, PlanWitness):
        return False
    starts = set(witness.starts)
    targets = set(witness.targets)
    if not (starts <= set(range(problem.shape[0])) and targets <= set(range(problem.shape[1]))):
        return False
    supply = math.fsum(problem.weights0[list(starts)])
    demand = math.fsum(problem.weightsN[list(targets)])
    allowance = tolerance * (supply + demand + sum(problem.shape) * _LIGHTEST)
    if (supply, demand) != (witness.supply, witness.demand) or not supply - demand > allowance:
        return False
    proofs = {(i, j): proof for i, j, proof in witness.pairs}
    return all(
        (i, j) in proofs and verify_witness(problem.pair(i, j), proofs[i, j], tolerance)
        for i, j in problem.pairs()
        if i in starts and j not in targets
    )

"""Whether a mixture's plan has the right margins and the least cost, or whether there is none. No solver is asked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..judge.infeasibility import Witness, verify_witness
from ..model.tolerances import DEFAULT
from ..numerics.arrays import EPS, Array
from .problem import MixtureProblem, Pair, listed_pairs

# The weights sum to one, so sums and differences of them are not known better than this.
_ROUNDING = 1e-13
# A side's own costs may be off by a few times the width of the judge's bounds, and decide a near tie the other way.
_MARGIN = 8


def margin_error(problem: MixtureProblem, plan: Array) -> tuple[float, str]:
    """The worst miss of a margin, relative to that component's own weight, and where it is."""
    worst, where = 0.0, ""
    for end, weights, sums in (("start", problem.weights0, plan.sum(1)), ("target", problem.weightsN, plan.sum(0))):
        errors = np.abs(sums - weights) / (weights + _ROUNDING / DEFAULT.landing)
        if errors[index := int(errors.argmax())] > worst:
            worst = float(errors[index])
            where = f"it gives {end} {index} a mass of {sums[index]:.10g}, where its weight is {weights[index]:.10g}"
    return worst, where


class PairCosts(NamedTuple):
    """Each pair's optimal cost is between `lower` and `upper`, which are inf for a pair that is left out. `scale` is
    what the cost tolerance is relative to, and `spread` the covariance's part of that."""

    lower: Array
    upper: Array
    scale: Array
    spread: Array


class PlanCheck(NamedTuple):
    """Either the `duals` f and g that certify the plan, or a `fault`, which `is_proved` if it surely costs more."""

    duals: tuple[Array, Array] | None
    fault: str = ""
    is_proved: bool = False


def check_plan(plan: Array, costs: PairCosts, tolerance: float) -> PlanCheck:
    """Seeks f and g with f_i + g_j ≤ lower_ij on every pair, and equal to the pair's cost wherever the plan has mass.

    Equality is asked of each pair within its own tolerance, so that a heavy or costly pair hides no other.
    """
    for i, j in np.argwhere(~(costs.lower > -np.inf)):
        return PlanCheck(None, f"the pair {i}→{j} has no certified lower bound on its cost")
    used = plan > 0
    if not np.isfinite(costs.upper[used]).all():
        i, j = np.argwhere(used & ~np.isfinite(costs.upper))[0]
        return PlanCheck(None, f"it uses the pair {i}→{j}, which has no policy", True)
    stake, unknown = _at_stake(costs)
    slack = tolerance * _scales(plan, np.minimum(costs.scale, stake + unknown / tolerance))
    duals, _ = _potentials(costs.lower, np.where(used, costs.upper - slack, np.inf))
    if duals and unknown > tolerance**0.5 * (stake + costs.spread.min()):
        # A long trip that all pairs share leaves their costs too coarse for a tie. The plan must win by a clear margin.
        incidence = np.hstack([np.eye(size)[ends] for size, ends in zip(used.shape, used.nonzero(), strict=True)])
        has_cycle = np.linalg.matrix_rank(incidence) < used.sum()
        cheapest = np.where(used, costs.upper, costs.lower - used.sum() * slack.max())
        duals = None if has_cycle else _potentials(cheapest, np.where(used, costs.upper, np.inf))[0]
    if duals:
        return PlanCheck(duals)
    _, cycle = _potentials(costs.upper, np.where(used, costs.lower - slack, np.inf))
    if not cycle:
        return PlanCheck(None, "the bounds on the pairs' costs are too wide to tell whether it is the best")
    gains, loses = cycle
    mass = min(plan[pair] for pair in loses)
    saving = mass * math.fsum([*(costs.upper[pair] for pair in loses), *(-costs.upper[pair] for pair in gains)])
    fault = f"moving a mass of {mass:.4g} from {listed_pairs(loses)} to {listed_pairs(gains)} saves {saving:.4g}"
    return PlanCheck(None, fault, True)


def _at_stake(costs: PairCosts) -> tuple[float, float]:
    """What a choice of plan can change, so that a cost that every plan pays hides nothing; and what is not known."""
    allowed = np.isfinite(costs.upper)
    reduced = np.ma.masked_invalid(costs.upper)
    for axis in (1, 0):
        reduced = reduced - reduced.min(axis=axis, keepdims=True)
    upper, lower = costs.upper[allowed], costs.lower[allowed]
    unknown = _MARGIN * (np.abs(upper - lower) + 32 * EPS * np.abs(upper)).max()
    return float(reduced.max()), float(unknown)


def _scales(plan: Array, scale: Array) -> Array:
    """A trace of mass, as an interior-point method leaves, may sit on a worse pair while it wastes next to nothing."""
    used = plan > 0
    scale = np.where(used, scale, 0.0)
    capacity = np.minimum.outer(plan.sum(1), plan.sum(0))
    waste = np.minimum(scale * capacity, np.sum(plan * scale) / used.sum())
    with np.errstate(over="ignore"):
        return np.asarray(np.maximum(scale, waste / np.where(used, plan, 1.0)))


def _potentials(
    at_most: Array, at_least: Array
) -> tuple[tuple[Array, Array] | None, tuple[list[Pair], list[Pair]] | None]:
    """f and g with at_least ≤ f_i + g_j ≤ at_most wherever those are finite, or else a cycle that forbids them.

    This is Bellman and Ford's method in whole numbers, so no rounding decides. The nodes are f and then −g.
    """
    count = len(at_most)
    arcs = [(count + j, i, Fraction(at_most[i, j])) for i, j in np.argwhere(np.isfinite(at_most)).tolist()]
    arcs += [(i, count + j, -Fraction(at_least[i, j])) for i, j in np.argwhere(np.isfinite(at_least)).tolist()]
    unit = max((length.denominator for _, _, length in arcs), default=1)
    whole = [(tail, head, length.numerator * (unit // length.denominator)) for tail, head, length in arcs]
    distance, parent = [0] * sum(at_most.shape), dict[int, int]()
    for _ in range(len(distance) + 1):
        last = None
        for tail, head, length in whole:
            if distance[tail] + length < distance[head]:
                distance[head], parent[head], last = distance[tail] + length, tail, head
        if last is None:
            values = np.array([value / unit for value in distance])
            return (values[:count], -values[count:]), None
    assert last is not None
    for _ in distance:
        last = parent[last]
    cycle = [last]
    while parent[cycle[-1]] != last:
        cycle.append(parent[cycle[-1]])
    gains = sorted((node, parent[node] - count) for node in cycle if node < count)
    return None, (gains, sorted((parent[node], node - count) for node in cycle if node >= count))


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

    @classmethod
    def of(cls, problem: MixtureProblem, starts: tuple[int, ...], witnesses: Mapping[Pair, Witness]) -> "PlanWitness":
        targets = tuple(sorted({j for i, j in problem.pairs() if i in starts and (i, j) not in witnesses}))
        pairs = tuple((i, j, witness) for (i, j), witness in witnesses.items() if i in starts and j not in targets)
        supply, demand = math.fsum(problem.weights0[list(starts)]), math.fsum(problem.weightsN[list(targets)])
        return cls(starts, targets, supply, demand, pairs)

    def __str__(self) -> str:
        def named(end: str, indices: tuple[int, ...]) -> str:
            return f"{end}{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}"

        reach = f"only {named('target', self.targets)}, of weight {self.demand:.10g}" if self.targets else "no target"
        example = "".join(f" For the pair {i}→{j}: {witness}" for i, j, witness in self.pairs[:1])
        return (
            f"No plan with one affine law to a pair exists: {named('start', self.starts)}, of weight "
            f"{self.supply:.10g}, can reach {reach}.{example}"
        )


def verify_plan_witness(problem: MixtureProblem, witness: Any, tolerance: float = DEFAULT.landing) -> bool:
    """Hall's condition fails by more than the margins' tolerance, and each pair that is left out has its own proof."""
    if not isinstance(witness, PlanWitness):
        return False
    starts, targets = set(witness.starts), set(witness.targets)
    if not (starts <= set(range(problem.shape[0])) and targets <= set(range(problem.shape[1]))):
        return False
    supply, demand = math.fsum(problem.weights0[list(starts)]), math.fsum(problem.weightsN[list(targets)])
    allowance = tolerance * (supply + demand + sum(problem.shape) * _ROUNDING / DEFAULT.landing)
    if (supply, demand) != (witness.supply, witness.demand) or not supply - demand > allowance:
        return False
    proofs = {(i, j): proof for i, j, proof in witness.pairs}
    return all(
        (i, j) in proofs and verify_witness(problem.pair(i, j), proofs[i, j], tolerance)
        for i, j in problem.pairs()
        if i in starts and j not in targets
    )

"""The optimality conditions, as plain equations in the multipliers and in high precision. No kind is named here."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ...model.convention import Convention
from ...model.problem import Problem
from ...numerics import recursions
from ...numerics.arrays import EPS, RANK_CUT, ROUNDING, Array
from ...numerics.linalg import distinct, reciprocal, root, sym, triangle
from ...numerics.wide import Reals, inverse, lift, lower, solve, stack
from ..facts.filtering import kalman_steps
from ..facts.loop import loop_of
from ..facts.plant import has_free_input, has_means, plant_of
from ..facts.regulator import mean_path, riccati
from ..kinds.base import ConstraintValue, Dual, Point, Unknowns
from ..kinds.targets import target_of
from .lagrangian import Lagrangian, linear_terms, mean_of, weight_terms, weighted
from .means import Means
from .sizes import usual_curvature


class Start(NamedTuple):
    """The whitened F, in either arithmetic, and the constraints' multipliers, with their values at the start."""

    F: Reals
    epsilon: float
    bits: int
    duals: tuple[tuple[ConstraintValue, Dual], ...] = ()


@dataclass
class Spread:
    K: Reals
    V: Reals
    Sigma: Reals  # of what the policy sees
    closed: Reals
    means: Means | None


class Conditions:
    """The unknowns are F and the weights, which the spread depends on; then the linear terms, which the means depend
    on; and then what only the conditions hold."""

    def __init__(self, problem: Problem, start: Start) -> None:
        self.problem, self.bits, self.epsilon = problem, start.bits, problem.epsilon or start.epsilon
        self.target, self.plant = target_of(problem, self.bits), plant_of(problem, self.bits)
        self.filter_gains: Array | None = None
        self.errors = lift(np.zeros((problem.N + 1, problem.n, problem.n)), self.bits)
        if problem.measurement_matrix is not None:
            self._separate()
        if has_free_input(problem) and not problem.epsilon and start.duals:  # so that a flat direction has a gain
            least = lift(ROUNDING * usual_curvature(problem, start.duals[0][0].course.moments), self.bits)
            self.plant = replace(self.plant, R=self.plant.R + least)
        self.blocks = [(own, Unknowns(dual, dual.is_active, dual.is_active)) for own, dual in start.duals]
        self.stiffness = Lagrangian(problem, list(start.duals)).stiffness(self.bits)
        self.means = Means(problem, self.bits, self.stiffness) if has_means(problem) or self.blocks else None
        self.base = self._base()
        # A bound that is slack in every direction has no multiplier to find.
        self.is_slack = self.target.may_be_slack and not lower(start.F).any()
        self._lay_out(start.F)
        if self.blocks:  # a float64 policy blurs the small σ that tell a corner from a tangent
            points = self.points(self.first, self.spread(self.first), self.base)
            self.blocks = [
                (own, own.unknowns(dual, root(lower(sym(at.covariance))), self.epsilon > 0))
                for (own, dual), at in zip(start.duals, points, strict=True)
            ]
            self._lay_out(start.F)

    def _separate(self) -> None:
        """The estimate is driven by what each measurement takes off the error, and ends as the true state."""
        gains, errors, _, priors = map(stack, map(list, zip(*kalman_steps(self.problem, self.bits), strict=True)))
        plant, learnt = self.plant, priors - errors
        last = plant.A[-1] @ errors[-1] @ plant.A[-1].T + (0 if plant.W is None else plant.W[-1])
        self.plant = replace(plant, Sigma0=learnt[0], W=stack([*learnt[1:], last]))
        self.filter_gains, self.errors = lower(gains), stack([*errors, last * 0])

    def _base(self) -> tuple[Reals, Reals]:
        """The path from which the means' step is taken."""
        K: Reals = np.zeros(self.problem.B.mT.shape)
        v: Array = np.zeros(K.shape[:2])
        if self.blocks:
            K, v = self.blocks[0][0].course.policy.K, self.blocks[0][0].course.policy.v
        elif self.means:
            K = self.means.K
        return mean_path(self.plant, lift(K, self.bits), lift(v, self.bits))

    def _lay_out(self, F: Reals) -> None:
        """Sets the `first` values of the unknowns, the `sizes` of their changes, and where each part ends."""
        entries = np.abs(lower(F))[triangle(len(F))]
        floor = entries.max(initial=0.0)
        weights = [(F[triangle(len(F))], np.where(entries > EPS * floor, entries, floor))]
        linear, extra = [], []
        for evaluated, (dual, of_mean, of_spread, more) in self.blocks:
            weight, (i, j) = dual.weight[of_spread], triangle(dual.weight.shape[1])
            weights.append((weight[:, i, j].ravel(), np.abs(weight).max(axis=(1, 2), initial=0.0).repeat(len(i))))
            size = np.maximum(np.abs(dual.linear), dual.stiffness * evaluated.rows.scale)
            linear.append((dual.linear[of_mean].ravel(), size[of_mean].ravel()))
            extra.append((more, np.abs(more)))
        values, sizes = zip(*weights, *linear, *extra, strict=True)
        self.ends = np.cumsum([len(part) for part in values])
        weights_end, linear_end = self.ends[len(self.blocks)], self.ends[2 * len(self.blocks)]
        self.of_spread, self.of_means = range(weights_end), range(weights_end, linear_end)
        if self.plant.G is not None:
            self.of_spread = self.of_means = range(linear_end)
        self.first = lift(np.concatenate([lift(part, self.bits) for part in values]), self.bits)
        self.sizes = np.where(np.concatenate(sizes) > 0, np.concatenate(sizes), 1.0)

    def _part(self, x: Reals, group: int, block: int) -> Reals:
        index = group * len(self.blocks) + block
        return x[self.ends[index] : self.ends[index + 1]]

    def terminal(self, x: Reals) -> Reals:
        (i, j), F = triangle(len(self.target.white)), lift(np.zeros((len(self.target.white),) * 2), self.bits)
        F[i, j] = F[j, i] = x[: len(i)]
        return F * (not self.is_slack)

    def _weight(self, x: Reals, block: int) -> Reals:
        start = self.blocks[block][1]
        weight, (i, j) = lift(np.array(start.dual.weight), self.bits), triangle(start.dual.weight.shape[1])
        free = np.flatnonzero(start.weight)[:, None]
        weight[free, i, j] = weight[free, j, i] = self._part(x, 0, block).reshape(len(free), len(i))
        return weight

    def _linear(self, x: Reals, block: int) -> Reals:
        start = self.blocks[block][1]
        linear = lift(np.array(start.dual.linear), self.bits)
        linear[start.linear] = self._part(x, 1, block).reshape(-1, linear.shape[1])
        return linear

    def spread(self, x: Reals) -> Spread:
        plant, terminal = self.plant, self.target.terminal_weight(self.terminal(x), in_the_limit=True)
        if self.blocks:
            weights = [(evaluated.rows, self._weight(x, block)) for block, (evaluated, _) in enumerate(self.blocks)]
            plant, extra = weighted(plant, weight_terms(self.problem, weights, self.bits))
            terminal = terminal + extra
        K, H, _ = regulator = riccati(plant, terminal)
        V, closed, means = inverse(H) * self.epsilon if self.epsilon else H * 0, plant.A + plant.B @ K, self.means
        if plant.G is None:
            added = plant.B @ V @ plant.B.mT + (0 if plant.W is None else plant.W)
            return Spread(K, V, recursions.covariances(closed, plant.Sigma0, added), closed, means)
        means = means and Means(self.problem, self.bits, self.stiffness, regulator)
        loop = loop_of(self.problem, K, None, self.bits).along(*self.path(x, means))
        return Spread(K, V, loop.covariances(V), closed, means)

    def path(self, x: Reals, means: Means | None) -> tuple[Reals, Reals]:
        if means is None:
            return self.base
        duals = [(evaluated.rows, self._linear(x, block)) for block, (evaluated, _) in enumerate(self.blocks)]
        step = means.step(*self.base, linear_terms(self.problem, duals, self.bits))
        return self.base[0] + step.states, self.base[1] + step.inputs

    def landed(self, spread: Spread) -> Reals:
        return sym(self.target.white @ spread.Sigma[-1] @ self.target.white.T)

    def points(self, x: Reals, spread: Spread, path: tuple[Reals, Reals]) -> list[Point]:
        found = []
        for block, (evaluated, start) in enumerate(self.blocks):
            rows, paid = evaluated.rows, start.linear | start.weight
            E, k = lift(rows.E[paid], self.bits), rows.steps[paid]
            K, covariance = spread.K, lift(np.zeros(start.dual.weight.shape), self.bits)
            whole = (
                K[k] @ spread.Sigma[k] @ K[k].mT + spread.V[k] if rows.on_input else spread.Sigma[k] + self.errors[k]
            )
            covariance[paid] = E @ whole @ E.mT
            mean = mean_of(rows, *path)
            linear = self._linear(x, block) + (mean - mean_of(rows, *self.base)) * start.dual.stiffness
            found.append(Point(linear, self._weight(x, block), self._part(x, 2, block), mean, covariance))
        return found

    def residuals(self, x: Reals, spread: Spread, path: tuple[Reals, Reals]) -> Reals:
        F = self.terminal(x)
        found = [self.target.residual(F, self.landed(spread))[triangle(len(F))]] if len(F) else []
        for (evaluated, start), point in zip(self.blocks, self.points(x, spread, path), strict=True):
            found += evaluated.conditions(start, point)
        return lift(np.array([entry for part in found for entry in part.flat], dtype=object), self.bits)

    def wrong_sign(self, x: Reals, spread: Spread) -> float:
        return self.target.wrong_sign(F, self.landed(spread)) if len(F := self.terminal(x)) else 0.0

    def vanishing(self, x: Reals, spread: Spread, convention: Convention) -> tuple[float, float]:
        """The convention's ε beside this policy, and the share of the terminal variance that its noise supplies."""
        plant, problem, Sigma, white = self.plant, self.problem, spread.Sigma, self.target.white
        U = spread.K @ Sigma[:-1]
        effort = (plant.R @ spread.K * U).sum() + (plant.R * spread.V).sum() + (plant.Q * Sigma[:-1]).sum()
        effort = effort if plant.S is None else effort + 2 * (plant.S.mT * U).sum()
        if not self.target.hard and (fixed := self.target.fixed_weight()) is not None:
            effort += (self.target.E.T @ fixed @ self.target.E * Sigma[-1]).sum()
        dual = np.inf if has_free_input(problem) else -np.linalg.eigvalsh(lower(self.terminal(x))).min(initial=0.0)
        level = convention.level(float(effort) / (problem.N * problem.m), dual, _unit_cost(problem, lower(white)))
        noise = recursions.covariances(spread.closed, plant.Sigma0 * 0, plant.B @ spread.V @ plant.B.mT)[-1]
        shares = np.linalg.eigvals(lower(solve(self.landed(spread), white @ noise @ white.T)))
        return level, float(shares.real.max(initial=0.0))


def _unit_cost(problem: Problem, white: Array) -> float:
    """The convention's effort that moves `white`·x_N by one: in one step, or a millionth of that of the last n/m."""
    R_root = root(distinct(problem.R))
    scale = reciprocal(np.linalg.norm(R_root, axis=2))[..., None]
    pushes = problem.B @ cast(Array, scale * np.linalg.pinv(scale * R_root, rtol=RANK_CUT).mT)
    first, rows, late = problem.N + problem.n // -problem.m, white, np.zeros(len(white))
    for k in reversed(range(problem.N)):
        late += np.square(rows @ pushes[k]).sum(axis=1) * ((k >= first) | (late == 0))
        if k <= first and late.all():
            break
        rows = rows @ problem.A[k]
    reach = max(float(np.square(white @ pushes).sum()), late.sum() / 1e6)
    return 1 / reach if reach > 0 else 1.0

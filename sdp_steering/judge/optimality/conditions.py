"""The optimality conditions, as plain equations in the multipliers and in high precision. No kind is named here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model import Convention, Problem
from ...numerics import (
    EPS,
    RANK_CUT,
    Array,
    Mask,
    Reals,
    covariances,
    distinct,
    eigenvalues,
    inverse,
    lengths,
    lift,
    lower,
    reciprocal,
    root,
    solve,
    sym,
    triangle,
)
from ..facts.filtering import kalman_steps
from ..facts.loop import loop_of, rounded_root
from ..facts.plant import has_free_input, has_means, late_sum, plant_of
from ..facts.regulator import mean_path, riccati
from ..facts.rows import Rows
from ..kinds.base import ConstraintValue, Dual, Point, Unknowns
from ..kinds.constraints import Case
from ..kinds.targets import target_of
from .lagrangian import Lagrangian, lagrangian_of
from .means import Means
from .sizes import with_least_curvature


class Start(NamedTuple):
    """The whitened F, in either arithmetic. With constraints, also the policy whose multipliers these are."""

    F: Reals
    epsilon: float
    bits: int
    case: Case | None = None


class ClosedLoop(NamedTuple):
    K: Reals
    V: Reals
    Sigma: Reals  # of what the policy sees
    terminal: Reals  # the whitened covariance of the outputs at the end
    means: Means | None


class Iterate(NamedTuple):
    """The unknowns x, the policy and the means that they give, and what the conditions make of those."""

    x: Reals
    loop: ClosedLoop
    path: tuple[Reals, Reals]
    points: list[Point]
    residuals: Reals

    @property
    def error(self) -> float:
        return float(np.abs(lower(self.residuals)).max(initial=0.0))


class Conditions:
    """The unknowns are F and the weights, which the covariances depend on; then the linear terms, which the means
    depend on; and then what only the conditions hold."""

    def __init__(self, problem: Problem, start: Start) -> None:
        bits, case = start.bits, start.case
        self.problem = problem
        self.bits = bits
        self.epsilon = problem.epsilon or start.epsilon
        self.target = target_of(problem, bits)
        self.plant = plant_of(problem, bits)
        self.filter_gains: Array | None = None
        self.errors = lift(np.zeros((problem.N + 1, problem.n, problem.n)), bits)
        if problem.measurement_matrix is not None:
            # The estimate is driven by what each measurement takes off the error, and ends as the true state.
            gains, self.errors[:-1], priors = kalman_steps(problem, bits)
            self.plant = self.plant._replace(Sigma0=self.plant.Sigma0 - self.errors[0], W=priors - self.errors[1:])
            self.filter_gains = lower(gains)
        duals = lagrangian_of(case, retaken=True).duals if case else []
        lagrangian = Lagrangian(problem, duals, bits)
        self.means = lagrangian.means() if has_means(problem) or duals else None
        K = self.means.K if self.means else problem.B.mT * 0
        v = problem.B[:, 0] * 0
        if case and duals:
            self.plant = with_least_curvature(self.plant, case)
            K, v = case.policy.K, case.policy.v
        # The path from which the means' step is taken.
        self.base = mean_path(self.plant, K, v)
        self.blocks: list[tuple[ConstraintValue, Unknowns]] = []
        if duals:  # a float64 policy blurs the small σ that tell a corner from a tangent
            loop = self._closed_loop(start.F, lagrangian)
            for own, dual in duals:
                best = rounded_root(self._covariance(own.rows, dual.is_active, loop))
                self.blocks.append((own, own.unknowns(dual, best, self.epsilon > 0)))
        self._lay_out(start.F)

    def _lay_out(self, F: Reals) -> None:
        """Sets the `first` values of the unknowns, the `sizes` of their changes, and how to read each part."""
        self.first = lift(np.zeros(0), self.bits)
        self.sizes = np.zeros(0)
        entries = np.abs(lower(F))
        floor = entries.max(initial=0.0)
        # A bound that is slack in every direction has no multiplier to find.
        is_free = floor > 0 or not self.target.may_be_slack
        self.terminal = self._add(F, np.where(entries > EPS * floor, entries, floor), is_free, symmetric=True)
        self._weights = [
            self._add(dual.weight, np.abs(dual.weight).max(axis=(1, 2), keepdims=True), free[:, None, None], True)
            for _, (dual, _, free, _) in self.blocks
        ]
        weights_end = len(self.first)
        self._linears = [
            self._add(dual.linear, np.maximum(np.abs(dual.linear), dual.stiffness * own.rows.scale), free[:, None])
            for own, (dual, free, _, _) in self.blocks
        ]
        self._of_covariances = range(weights_end)
        self._of_means = range(weights_end, len(self.first))
        if self.plant.G is not None:
            self._of_covariances = self._of_means = range(len(self.first))
        self._extras = [self._add(start.extra, np.abs(start.extra)) for _, start in self.blocks]

    def _add(
        self, start: Reals, sizes: Array, free: Mask | bool = True, symmetric: bool = False
    ) -> Callable[[Reals], Reals]:
        """Makes unknowns of the `free` entries of an array. Returns what reads the array from the unknowns."""
        start = lift(start, self.bits)
        begin = len(self.first)
        mask = np.full(start.shape, free)
        mask = np.triu(mask) if symmetric else mask
        self.first = lift(np.append(self.first, start[mask]), self.bits)
        self.sizes = np.append(self.sizes, np.full(start.shape, np.where(sizes > 0, sizes, 1.0))[mask])

        def read(x: Reals) -> Reals:
            X = np.array(start, subok=True)
            X[mask] = (X.mT if symmetric else X)[mask] = x[begin : begin + mask.sum()]
            return X

        return read

    def lagrangian(self, x: Reals) -> Lagrangian:
        parts = zip(self.blocks, self._linears, self._weights, strict=True)
        duals = [(own, Dual(linear(x), weight(x), start.dual.stiffness)) for (own, start), linear, weight in parts]
        return Lagrangian(self.problem, duals, self.bits)

    def _closed_loop(self, F: Reals, lagrangian: Lagrangian) -> ClosedLoop:
        plant = lagrangian.weighted(self.plant)
        K, H, _ = regulator = riccati(plant, self.target.terminal_weight(F, in_the_limit=True))
        V = inverse(H) * self.epsilon if self.epsilon else H * 0
        means = self.means
        if plant.G is None:
            added = plant.B @ V @ plant.B.mT + plant.W
            Sigma = covariances(plant.A + plant.B @ K, plant.Sigma0, added)
        else:
            means = means and lagrangian.means(regulator)
            Sigma = loop_of(self.problem, K, bits=self.bits).along(*self.path(lagrangian, means)).covariances(V)
        white = self.target.white
        return ClosedLoop(K, V, Sigma, sym(white @ Sigma[-1] @ white.T), means)

    def path(self, lagrangian: Lagrangian, means: Means | None) -> tuple[Reals, Reals]:
        if means is None:
            return self.base
        step = means.step(*self.base, lagrangian.linear())
        return self.base[0] + step.states, self.base[1] + step.inputs

    def _covariance(self, rows: Rows, paid: Mask, loop: ClosedLoop) -> Reals:
        """Of the rows at the steps that are `paid` for, and zero at the others."""
        K, V, Sigma, *_ = loop
        E = rows.E[paid]
        k = rows.steps[paid]
        whole = K[k] @ Sigma[k] @ K[k].mT + V[k] if rows.on_input else Sigma[k] + self.errors[k]
        covariance = lift(rows.root @ rows.root.mT * 0, self.bits)
        covariance[paid] = E @ whole @ E.mT
        return covariance

    def at(self, x: Reals, near: Iterate | None = None, index: int = 0) -> Iterate:
        """If x differs from an iterate `near` it only at `index`, what does not depend on that is kept."""
        F = self.terminal(x)
        lagrangian = self.lagrangian(x)
        points = []
        loop = near.loop if near and index not in self._of_covariances else self._closed_loop(F, lagrangian)
        path = near.path if near else self.base
        if self.blocks and (not near or index in self._of_means):
            path = self.path(lagrangian, loop.means)
        found = [self.target.residual(F, loop.terminal)[triangle(len(F))]] if len(F) else []
        for (own, dual), (_, start), extra in zip(lagrangian.duals, self.blocks, self._extras, strict=True):
            mean = own.rows.mean_along(path)
            covariance = self._covariance(own.rows, start.linear | start.weight, loop)
            linear = dual.linear + (mean - own.rows.mean_along(self.base)) * dual.stiffness
            points.append(Point(linear, dual.weight, extra(x), mean, covariance))
            found += own.conditions(start, points[-1])
        return Iterate(x, loop, path, points, lift(np.concatenate([[], *found], axis=None), self.bits))

    def vanishing(self, at: Iterate, convention: Convention) -> tuple[float, float]:
        """The convention's ε beside this policy, and the share of the terminal variance that its noise supplies."""
        plant = self.plant
        problem = self.problem
        target = self.target
        white = target.white
        K, V, Sigma, *_ = at.loop
        cross = K @ Sigma[:-1]
        effort = plant.second_moment(Sigma[:-1], cross @ K.mT + V, cross)
        if not target.hard and (fixed := target.fixed_weight()) is not None:
            effort += float((target.E.T @ fixed @ target.E * Sigma[-1]).sum())
        dual = np.inf if has_free_input(problem) else -eigenvalues(lower(self.terminal(at.x))).min(initial=0.0)
        level = convention.level(effort / (problem.N * problem.m), dual, _unit_cost(problem, lower(white)))
        noise = covariances(plant.A + plant.B @ K, plant.Sigma0 * 0, plant.B @ V @ plant.B.mT)[-1]
        shares = np.linalg.eigvals(lower(solve(at.loop.terminal, white @ noise @ white.T)))
        return level, float(shares.real.max(initial=0.0))


def _unit_cost(problem: Problem, white: Array) -> float:
    """The convention's effort that moves `white`·x_N by one: in one step, or a millionth of that of the last n/m."""
    R_root = root(distinct(problem.R))
    scale = reciprocal(lengths(R_root))[..., None]
    pushes = problem.B @ (scale * np.linalg.pinv(scale * R_root, rtol=RANK_CUT).mT)
    late = late_sum(problem.A, problem.m, white, lambda k, rows: lengths(rows @ pushes[k]) ** 2)
    reach = max(float(np.square(white @ pushes).sum()), late.sum() / 1e6)
    return 1 / reach if reach > 0 else 1.0

"""The true optimum in high precision: a starting point goes in, and a policy that meets the optimality conditions
comes out. Nothing but the start is a solver's: not the sweep, not ε, not the filter and not the means.

The conditions are plain equations in the multipliers. A start that does not solve them is moved by Newton's method,
with a Jacobian from differences, which at this precision are exact enough and can share no mistake with a solver.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from numpy.linalg import LinAlgError

from ..model.convention import Convention
from ..model.errors import SolverFailed
from ..model.policy import Multipliers, Policy
from ..model.posedness import has_free_input
from ..model.problem import Problem, has_means, stages_of, sweep_work
from ..model.validation import first_indefinite
from ..numerics import sweeps
from ..numerics.arrays import EPS, TINY, Array
from ..numerics.linalg import sym, triangle
from ..numerics.tracking import Pull, unit_cost
from ..numerics.wide import Reals, cholesky, inverse, lift, lower, precision, solve, stack
from .filtering import kalman_steps
from .limits import Reading, Tube, Wall
from .scales import tracker
from .targets import PINNING_BITS, complementarity, outside_cones, target_of

# A start this near needs no step. The second is accepted where steps gain no more: a target that matches an
# unreachable part, or a constraint that repeats another, does so only to the rounding of the data.
_SOLVED, _ACCEPTED = 1e-15, 1e-11
_MAX_JACOBIANS = 12
# The stand-in for ε = 0 has settled when it changes by less than this.
_SAME_LEVEL = 1e-7
# An idle gain this many times the others is dropped. A smaller one is kept, as a policy with vanishing noise feels it.
_HUGE = 100
# N(n + m)³ times the number of sweeps. One sweep at the first limit takes seconds, and a Jacobian at the second
# minutes.
_MAX_SWEEP, _MAX_JACOBIAN = 2e7, 2e8
# A limit with less room than this at the start binds. A σ below the second share of the spread around it is a corner
# of the norm, which is rounded off by that little.
_BINDS, _CORNER = 1e-6, 1e-8


class Start(NamedTuple):
    """The whitened F, in either arithmetic. `readings` are those of the start's policy, if there are constraints."""

    F: Reals
    epsilon: float
    bits: int
    multipliers: Multipliers | None = None
    readings: tuple[Reading, ...] = ()


@dataclass
class _Spread:
    K: Reals
    V: Reals
    Sigma: Reals  # of what the policy sees
    closed: Reals


class _Conditions:
    """The unknowns are the covariance's multipliers, and then the means'. Each part has a pass of its own."""

    def __init__(self, problem: Problem, start: Start) -> None:
        self.problem, self.bits, self.epsilon = (
            problem,
            start.bits,
            start.epsilon * (not problem.epsilon) or problem.epsilon,
        )
        self.target, self.stages = target_of(problem, self.bits), stages_of(problem, self.bits)
        self.filter_gains: Array | None = None
        self.errors = lift(np.zeros((1, problem.n, problem.n)), self.bits)
        if problem.measurement_matrix is not None:
            self._separate()
        self.tracker = tracker(problem, self.bits) if has_means(problem) else None
        self.tubes: list[Reading] = []
        self.walls: list[Wall] = []
        self.points: list[Reading] = []
        self.corners: list[float] = []
        # A bound that is slack in every direction has no multiplier to find.
        self.is_slack = self.target.may_be_slack and not lower(start.F).any()
        self.first = self._unknowns(start)

    def _separate(self) -> None:
        """The estimate is driven by what each measurement takes off the error, and ends as the true state."""
        gains, errors, _, priors = map(stack, map(list, zip(*kalman_steps(self.problem, self.bits), strict=True)))
        stages, learnt = self.stages, priors - errors
        last = stages.A[-1] @ errors[-1] @ stages.A[-1].T + (0 if stages.W is None else stages.W[-1])
        self.stages = replace(stages, Sigma0=learnt[0], W=stack([*learnt[1:], last]))
        self.filter_gains, self.errors = lower(gains), stack([*errors, last * 0])

    def _unknowns(self, start: Start) -> Reals:
        hint = start.multipliers
        weights, variances, pulls, prices = [start.F[triangle(len(start.F))]], [], [], []
        for reading, value, variance in zip(start.readings, hint.limits, hint.variances, strict=True) if hint else ():
            if reading.margin > _BINDS:
                continue
            if isinstance(reading, Tube):
                L = np.linalg.cholesky(reading.limit.bound)
                self.tubes.append(reading)
                weights.append((L.T @ value @ L)[triangle(len(L))])
            elif isinstance(reading, Wall):
                sigma, assumed = np.linalg.norm(reading.root), value[0] * reading.quantile / (2 * variance + TINY)
                at_corner = variance > 0 and assumed < _CORNER * reading.around[0]
                self.walls.append(reading)
                self.corners.append(max(assumed**2 - sigma**2, 0.0) if at_corner else 0.0 if variance else np.nan)
                variances.append(np.array([variance]))
                pulls.append(value)
            else:
                self.points.append(reading)
                prices.append(value)
        self.split = sum(map(len, weights + variances))
        return lift(np.concatenate([lift(part, self.bits) for part in weights + variances + pulls + prices]), self.bits)

    def matrices(self, x: Reals) -> tuple[list[Reals], Reals]:
        """F and each tube's weight, and then the walls' ρ."""
        found = []
        for size in (len(self.target.white), *(len(tube.limit.rows) for tube in self.tubes)):
            (i, j), X = triangle(size), lift(np.zeros((size, size)), self.bits)
            X[i, j] = X[j, i] = x[: len(i)]
            found.append(X)
            x = x[len(i) :]
        return [found[0] * (not self.is_slack), *found[1:]], x

    def _tube_rows(self, tube: Reading) -> Reals:
        return solve(cholesky(lift(tube.limit.bound, self.bits)), tube.limit.rows)

    def spread(self, x: Reals) -> _Spread:
        (F, *weights), variances = self.matrices(x[: self.split])
        stages, terminal = self.stages, self.target.terminal_weight(F, PINNING_BITS)
        if self.tubes or self.walls:
            parts = stack([*stages.Q, terminal]), stack(list(stages.R))
            for tube, weight in zip(self.tubes, weights, strict=True):
                rows = self._tube_rows(tube)
                parts[tube.limit.on_input][tube.limit.step] += rows.T @ weight @ rows * 2
            for wall, variance in zip(self.walls, variances, strict=True):
                rows = lift(wall.limit.rows, self.bits)
                parts[wall.limit.on_input][wall.limit.step] += rows.T @ rows * (2 * variance)
            stages, terminal = replace(stages, Q=parts[0][:-1], R=parts[1]), parts[0][-1]
        K, H = sweeps.lqr(stages, terminal)
        V, closed = inverse(H) * self.epsilon if self.epsilon else H * 0, stages.A + stages.B @ K
        return _Spread(K, V, sweeps.covariances(closed, stages.Sigma0, stages.added(V)), closed)

    def path(self, x: Reals) -> tuple[Reals, Reals]:
        problem, own, x = self.problem, self.tracker, x[self.split :]
        mu, u = (lift(np.zeros(shape), self.bits) for shape in ((problem.N + 1, problem.n), (problem.N, problem.m)))
        if own is None:
            return mu, u
        pull = Pull(mu, u)
        for limit in (reading.limit for reading in (*self.walls, *self.points)):
            pull[limit.on_input][limit.step] += x[: len(limit.rows)] @ limit.rows
            x = x[len(limit.rows) :]
        mu, u = sweeps.means(own.stages, own.K, u * 0)
        states, inputs, _ = own.step(mu, u, pull)
        return mu + states, u + inputs

    def _covariance(self, reading: Reading, rows: Reals, spread: _Spread) -> Reals:
        k = reading.limit.step
        if reading.limit.on_input:
            return cast(Reals, rows @ (spread.K[k] @ spread.Sigma[k] @ spread.K[k].T + spread.V[k]) @ rows.T)
        return cast(Reals, rows @ (spread.Sigma[k] + self.errors[k % len(self.errors)]) @ rows.T)

    def _ends(self, x: Reals, spread: _Spread) -> list[tuple[Reals, Reals]]:
        """Each matrix multiplier with its whitened covariance."""
        white = self.target.white
        tubes = (self._covariance(tube, self._tube_rows(tube), spread) for tube in self.tubes)
        return list(zip(self.matrices(x)[0], (sym(white @ spread.Sigma[-1] @ white.T), *tubes), strict=True))

    def residuals(self, x: Reals, spread: _Spread, path: tuple[Reals, Reals] | None) -> Reals:
        (F, Sigma), *tubes = self._ends(x, spread)
        blocks = [self.target.residual(F, Sigma) if len(F) else F, *(complementarity(*tube) for tube in tubes)]
        found = [entry for X in blocks for entry in X[triangle(len(X))]]
        walls, start = len(self.walls), self.first
        for index, reading in enumerate((*self.walls, *self.points)):
            assert path is not None
            limit, rows = reading.limit, lift(reading.limit.rows, self.bits)
            off = rows @ path[limit.on_input][limit.step] - limit.bound
            if isinstance(reading, Wall):
                variance, pull = x[self.split - walls + index], x[self.split + index] * reading.quantile
                s, corner = abs(self._covariance(reading, rows, spread)[0, 0]).mid(), self.corners[index]
                sigma = (s + (0.0 if np.isnan(corner) else corner)).sqrt().mid()
                # With no weight at the start, the wall is linear: no policy changes its σ, or its risk is ½.
                tangency = 2 * variance * sigma - pull
                found.append(
                    variance if np.isnan(corner) else tangency / (start[self.split + index] * reading.quantile)
                )
                off = off + sigma * reading.quantile
            found.extend(off / np.maximum(reading.ruler, reading.around))
        return lift(np.array(found, dtype=object), self.bits)

    def wrong_sign(self, x: Reals, spread: _Spread) -> float:
        (F, Sigma), *tubes = self._ends(x, spread)
        pulls = lower(x[self.split :][: len(self.walls)])
        negative = -pulls.min(initial=0.0) / (np.abs(pulls).max(initial=0.0) + TINY)
        return max(
            negative, self.target.wrong_sign(F, Sigma) if len(F) else 0.0, *(outside_cones(*tube) for tube in tubes)
        )

    def vanishing(self, x: Reals, spread: _Spread, convention: Convention) -> tuple[float, float]:
        """The convention's ε beside this policy, and the share of the terminal variance that its noise supplies."""
        stages, problem, Sigma = self.stages, self.problem, spread.Sigma
        U, (F, reached) = spread.K @ Sigma[:-1], self._ends(x, spread)[0]
        effort = (stages.R @ spread.K * U).sum() + (stages.R * spread.V).sum() + (stages.Q * Sigma[:-1]).sum()
        effort = effort if stages.S is None else effort + 2 * (stages.S.mT * U).sum()
        if not self.target.hard and (fixed := self.target.fixed_weight()) is not None:
            effort += (self.target.E.T @ fixed @ self.target.E * Sigma[-1]).sum()
        plain = stages_of(problem)
        price = np.inf if has_free_input(plain) else -np.linalg.eigvalsh(lower(F)).min(initial=0.0)
        level = convention.level(
            float(effort) / (problem.N * problem.m), price, unit_cost(plain, lower(self.target.white))
        )
        noise = sweeps.covariances(spread.closed, stages.Sigma0 * 0, stages.B @ spread.V @ stages.B.mT)[-1]
        white = self.target.white
        return level, float(np.linalg.eigvals(lower(solve(reached, white @ noise @ white.T))).real.max(initial=0.0))


def check_size(problem: Problem) -> None:
    if sweep_work(problem) > _MAX_SWEEP:
        raise SolverFailed("the problem is too large for high precision")


def _size(residuals: Reals) -> float:
    return float(np.abs(lower(residuals)).max(initial=0.0))


def _solved(conditions: _Conditions, x: Reals) -> tuple[Reals, _Spread]:
    """Raises LinAlgError unless the conditions end up met."""
    needs_path = bool(conditions.walls or conditions.points)

    def evaluate(x: Reals) -> tuple[_Spread, tuple[Reals, Reals] | None, Reals]:
        spread, path = conditions.spread(x), conditions.path(x) if needs_path else None
        return spread, path, conditions.residuals(x, spread, path)

    spread, path, residuals = evaluate(x)
    for _ in range(_MAX_JACOBIANS):
        if (before := _size(residuals)) <= _SOLVED:
            break
        step = _linearized(conditions, x, spread, path, residuals)
        while _size(residuals) > _SOLVED**1.5:
            last, change = _size(residuals), step(residuals)
            for length in 0.25 ** np.arange(8 if last == before > _ACCEPTED else 1):
                with suppress(LinAlgError):
                    if _size((found := evaluate(x + change * length))[2]) < last:
                        x, (spread, path, residuals) = lift(x + change * length, conditions.bits), found
                        break
            if not _size(residuals) < last / 10:  # the Jacobian is out of date
                break
        if not _size(residuals) < before * 0.999 or _SOLVED < before <= _ACCEPTED:
            break
    if not (off := max(_size(residuals), conditions.wrong_sign(x, spread))) <= _ACCEPTED:
        raise LinAlgError(f"the optimality conditions keep a residual of {off:.1e}")
    return x, spread


def _linearized(
    conditions: _Conditions, x: Reals, spread: _Spread, path: tuple[Reals, Reals] | None, residuals: Reals
) -> Callable[[Reals], Reals]:
    """Newton's step as a function of the residuals. A little damping picks the shortest where many would do."""
    if len(x) * sweep_work(conditions.problem) > _MAX_JACOBIAN:
        raise LinAlgError("its start is not the optimum, and the problem is too large to correct it in high precision")
    sizes = np.abs(lower(x))
    sizes = np.where(sizes > EPS * sizes.max(), sizes, sizes.max() or 1.0)
    nudge, columns = 2.0 ** -(conditions.bits // 3), []
    for index, size in enumerate(sizes):
        moved = x.copy()
        moved[index] += size * nudge
        in_spread = index < conditions.split
        found = conditions.spread(moved) if in_spread else spread, path if in_spread else conditions.path(moved)
        columns.append((conditions.residuals(moved, *found) - residuals) / nudge)
    J = stack(columns).T
    normal = J.T @ J + np.eye(len(x)) * nudge**1.25
    return lambda left: -solve(normal, J.T @ left[:, None])[:, 0] * sizes


def optimum(problem: Problem, start: Start, convention: Convention) -> tuple[Policy, Array]:
    """The optimal policy, rounded, and the free part of its terminal weight on the outputs."""
    with precision(start.bits):
        try:
            conditions = _Conditions(problem, start)
            x, spread = _solved(conditions, conditions.first)
            if conditions.epsilon and not problem.epsilon:
                x, spread = _by_convention(conditions, x, spread, convention)
            mu, u = conditions.path(x)
            K = _without_idle_gains(problem, spread)
        except LinAlgError as error:
            raise SolverFailed(str(error)) from None
        left, F = conditions.target.left, conditions.matrices(x)[0][0]
        v = lower(u) if conditions.tracker is None else conditions.tracker.rounded_offsets(K, mu, u)
        return Policy(K, v, lower(sym(spread.V)), conditions.filter_gains), lower(left.T @ F @ left)


def _by_convention(conditions: _Conditions, x: Reals, spread: _Spread, convention: Convention) -> tuple[Reals, _Spread]:
    """The start's stand-in for ε = 0 is only a first guess at the convention's."""
    for _ in range(_MAX_JACOBIANS):
        level, share = conditions.vanishing(x, spread, convention)
        if abs(level / conditions.epsilon - 1) < _SAME_LEVEL:
            break
        conditions.epsilon = level
        x, spread = _solved(conditions, x)
    else:
        raise LinAlgError("the stand-in for epsilon = 0 does not settle")
    if share < convention.NOISE_SHARE:
        conditions.epsilon = 0.0
        with suppress(LinAlgError):
            return _solved(conditions, x)
    return x, spread


def _without_idle_gains(problem: Problem, spread: _Spread) -> Array:
    """Gains on states that never occur can be huge, and rounding them would spoil the rest."""
    K = lower(spread.K)
    if problem.measurement_matrix is None and first_indefinite(problem.Sigma0, strict=True) is None:
        return K
    for k in reversed(range(min(problem.n, problem.N))):
        Sigma = spread.Sigma[k]
        variances = np.diagonal(lower(Sigma))
        used = lower(solve(Sigma + np.diag(np.where(variances > 0, variances * EPS**2, 1.0)), Sigma @ spread.K[k].T).T)
        # The median, since the last gains before a narrow target can be as huge, and are no measure of the rest.
        usual = np.median(np.abs(K[k + 1 :]).max(axis=(1, 2))) if k + 1 < problem.N else 0.0
        if np.abs(K[k]).max() > _HUGE * max(np.abs(used).max(), usual):
            K[k] = used
    return K

"""The true optimum in high precision: a starting point goes in, and a policy that meets the optimality conditions
comes out. Nothing but the start is a solver's: not the sweep, not ε, not the filter and not the means.

A start that does not solve the conditions is moved by Newton's method, with a Jacobian from differences, which at this
precision are exact enough and can share no mistake with a solver.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ...model.convention import Convention
from ...model.errors import SolverFailed
from ...model.policy import Policy
from ...model.problem import Problem
from ...model.tolerances import DEFAULT
from ...numerics.arrays import EPS, Array
from ...numerics.linalg import root, sym
from ...numerics.wide import Reals, lift, lower, precision, solve, stack
from ..facts.plant import is_singular, work
from ..kinds.base import Dual
from .certificate import MAX_PRECISE_WORK
from .conditions import Conditions, Spread, Start

# A start this near needs no step. The second is accepted where steps gain no more: a target that matches an
# unreachable part, or a constraint that repeats another, does so only to the rounding of the data.
_SOLVED, _ACCEPTED = 4 * EPS, DEFAULT.landing / 1000
_MAX_JACOBIANS = 12


class Found(NamedTuple):
    """The optimal policy, rounded, and the free part of its terminal weight on the outputs. For each of the start's
    multipliers, its final value and a root of its rows' covariance."""

    policy: Policy
    terminal: Array
    duals: list[tuple[Dual, Array]]


def check_size(problem: Problem) -> None:
    if work(problem) > MAX_PRECISE_WORK:
        raise SolverFailed("the problem is too large for high precision")


def optimum(problem: Problem, start: Start, convention: Convention) -> Found:
    with precision(start.bits), np.errstate(all="ignore"):
        try:
            conditions = Conditions(problem, start)
            x, spread = _solved(conditions, conditions.first)
            if conditions.epsilon and not problem.epsilon:
                x, spread = _by_convention(conditions, x, spread, convention)
            mu, u = conditions.path(x, spread.means)
            K = _without_idle_gains(problem, spread)
        except LinAlgError as error:
            raise SolverFailed(str(error)) from None
        v = lower(u) if conditions.means is None else conditions.means.rounded_offsets(K, mu, u)
        duals = []
        for (_, dual), at in zip(start.duals, conditions.points(x, spread, (mu, u)), strict=True):
            risk = float(lower(at.extra[0])) if dual.risk else 0.0
            final = replace(dual, linear=lower(at.linear), weight=lower(at.weight), risk=risk)
            duals.append((final, root(lower(sym(at.covariance)))))
        left = conditions.target.left
        terminal = lower(left.T @ conditions.terminal(x) @ left)
        return Found(Policy(K, v, lower(sym(spread.V)), conditions.filter_gains), terminal, duals)


def _size(residuals: Reals) -> float:
    return float(np.abs(lower(residuals)).max(initial=0.0))


def _solved(conditions: Conditions, x: Reals) -> tuple[Reals, Spread]:
    """Raises LinAlgError unless the conditions end up met."""

    def evaluate(x: Reals) -> tuple[Spread, tuple[Reals, Reals], Reals]:
        spread = conditions.spread(x)
        path = conditions.path(x, spread.means) if conditions.blocks else conditions.base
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
        if not _size(residuals) < before * 0.999 or before <= _ACCEPTED:
            break
    if not (off := np.max([_size(residuals), conditions.wrong_sign(x, spread)])) <= _ACCEPTED:
        raise LinAlgError(f"the optimality conditions keep a residual of {off:.1e}")
    return x, spread


def _linearized(
    conditions: Conditions, x: Reals, spread: Spread, path: tuple[Reals, Reals], residuals: Reals
) -> Callable[[Reals], Reals]:
    """Newton's step as a function of the residuals. A little damping picks the shortest where many would do."""
    if len(x) * work(conditions.problem) > 10 * MAX_PRECISE_WORK or len(x) ** 3 > 10 * MAX_PRECISE_WORK:
        raise LinAlgError("its start is not the optimum, and the problem is too large to correct it in high precision")
    nudge, columns = 2.0 ** -(conditions.bits // 3), []
    for index, size in enumerate(conditions.sizes):
        moved = x.copy()
        moved[index] += size * nudge
        new_spread = conditions.spread(moved) if index in conditions.of_spread else spread
        new_path = conditions.path(moved, new_spread.means) if index in conditions.of_means else path
        columns.append((conditions.residuals(moved, new_spread, new_path) - residuals) / nudge)
    if not columns:
        raise LinAlgError("the optimality conditions have no unknowns left")
    J = stack(columns).T
    normal = J.T @ J + np.eye(len(x)) * nudge**1.25
    return lambda left: -solve(normal, J.T @ left[:, None])[:, 0] * conditions.sizes


def _by_convention(conditions: Conditions, x: Reals, spread: Spread, convention: Convention) -> tuple[Reals, Spread]:
    """The start's stand-in for ε = 0 is only a first guess at the convention's."""
    for _ in range(_MAX_JACOBIANS):
        level, share = conditions.vanishing(x, spread, convention)
        if abs(level / conditions.epsilon - 1) < DEFAULT.policy / 10:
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


def _without_idle_gains(problem: Problem, spread: Spread) -> Array:
    """Gains on states that never occur can be huge, and rounding them would spoil the rest.

    One that is a hundred times the others is dropped. A smaller one is kept, as a policy with vanishing noise feels it.
    """
    K = lower(spread.K)
    if problem.measurement_matrix is None and not is_singular(problem.Sigma0[None]):
        return K
    for k in reversed(range(min(problem.n, problem.N))):
        Sigma = spread.Sigma[k]
        variances = np.diagonal(lower(Sigma))
        used = lower(solve(Sigma + np.diag(np.where(variances > 0, variances * EPS**2, 1.0)), Sigma @ spread.K[k].T).T)
        # The median, since the last gains before a narrow target can be as huge, and are no measure of the rest.
        usual = np.median(np.abs(K[k + 1 :]).max(axis=(1, 2))) if k + 1 < problem.N else 0.0
        if np.abs(K[k]).max() > 100 * max(np.abs(used).max(), usual):
            K[k] = used
    return K

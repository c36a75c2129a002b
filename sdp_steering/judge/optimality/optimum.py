"""The true optimum in high precision: a starting point goes in, and a policy that meets the optimality conditions
comes out. Nothing but the start is a solver's: not the sweep, not ε, not the filter and not the means.

A start that does not solve the conditions is moved by Newton's method, with a Jacobian from differences, which at this
precision are exact enough and can share no mistake with a solver.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ...model import DEFAULT, Convention, Policy, Problem, SolverFailed
from ...numerics import EPS, Array, Reals, lift, lower, precision, solve, stack, sym
from ..facts.loop import rounded_root
from ..facts.plant import is_singular, quietly, work
from ..kinds.base import Dual, largest
from .certificate import MAX_PRECISE_WORK
from .conditions import ClosedLoop, Conditions, Iterate, Start

# A start this near needs no step. The second is accepted where steps gain no more: a target that matches an
# unreachable part, or a constraint that repeats another, does so only to the rounding of the data.
_SOLVED, _ACCEPTED = 4 * EPS, DEFAULT.landing / 1000
_MAX_JACOBIANS = 12


class Found(NamedTuple):
    """The optimal policy, rounded, and the free part of its terminal weight on the outputs. By the index of each
    constraint that has multipliers: their final values, and a root of its rows' covariance."""

    policy: Policy
    terminal: Array
    duals: dict[int, tuple[Dual, Array]]


@quietly
def optimum(problem: Problem, start: Start, convention: Convention) -> Found:
    with precision(start.bits):
        try:
            conditions = Conditions(problem, start)
            at = _solved(conditions, conditions.first)
            if conditions.epsilon and not problem.epsilon:
                at = _by_convention(conditions, at, convention)
            mu, u = conditions.path(conditions.lagrangian(at.x), at.loop.means)
            K = _without_idle_gains(problem, at.loop)
        except LinAlgError as error:
            raise SolverFailed(str(error)) from None
        v = lower(u) if conditions.means is None else conditions.means.rounded_offsets(K, mu, u)
        duals = {}
        left = conditions.target.left
        for (own, (dual, *_)), point in zip(conditions.blocks, at.points, strict=True):
            risk = dual.risk and float(point.extra[0])
            duals[own.source] = (
                Dual(lower(point.linear), lower(point.weight), dual.stiffness, risk),
                rounded_root(point.covariance),
            )
        terminal = lower(left.T @ conditions.terminal(at.x) @ left)
        return Found(Policy(K, v, lower(sym(at.loop.V)), conditions.filter_gains), terminal, duals)


def _solved(conditions: Conditions, x: Reals) -> Iterate:
    """Raises LinAlgError unless the conditions end up met."""
    at = conditions.at(x)
    for _ in range(_MAX_JACOBIANS):
        if (before := at.error) <= _SOLVED:
            break
        step = _linearized(conditions, at)
        while (last := at.error) > _SOLVED**1.5:
            change = step(at.residuals)
            for length in 0.25 ** np.arange(8 if last == before > _ACCEPTED else 1):
                with suppress(LinAlgError):
                    if (trial := conditions.at(lift(at.x + change * length, conditions.bits))).error < last:
                        at = trial
                        break
            if not at.error < last / 10:  # the Jacobian is out of date
                break
        if not at.error < before * 0.999 or before <= _ACCEPTED:
            break
    F = conditions.terminal(at.x)
    wrong_sign = conditions.target.wrong_sign(F, at.loop.terminal) if len(F) else 0.0
    if not (off := largest(at.error, wrong_sign)) <= _ACCEPTED:
        raise LinAlgError(f"the optimality conditions keep a residual of {off:.1e}")
    return at


def _linearized(conditions: Conditions, at: Iterate) -> Callable[[Reals], Reals]:
    """Newton's step as a function of the residuals. A little damping picks the shortest where many would do."""
    count = len(at.x)
    nudge = 2.0 ** -(conditions.bits // 3)
    columns = []
    if count * max(work(conditions.problem), count**2) > 10 * MAX_PRECISE_WORK:
        raise LinAlgError("its start is not the optimum, and the problem is too large to correct it in high precision")
    if not count:
        raise LinAlgError("the optimality conditions have no unknowns left")
    for index, size in enumerate(conditions.sizes):
        moved = at.x.copy()
        moved[index] += size * nudge
        columns.append((conditions.at(moved, at, index).residuals - at.residuals) / nudge)
    J = stack(columns).T
    normal = J.T @ J + np.eye(count) * nudge**1.25
    return lambda left: -solve(normal, J.T @ left[:, None])[:, 0] * conditions.sizes


def _by_convention(conditions: Conditions, at: Iterate, convention: Convention) -> Iterate:
    """The start's regularization of ε = 0 is only a first guess at the convention's."""
    for _ in range(_MAX_JACOBIANS):
        level, share = conditions.vanishing(at, convention)
        if abs(level / conditions.epsilon - 1) < DEFAULT.policy / 10:
            break
        conditions.epsilon = level
        at = _solved(conditions, at.x)
    else:
        raise LinAlgError("the regularization of epsilon = 0 does not converge")
    if share < convention.NOISE_SHARE:
        conditions.epsilon = 0.0
        with suppress(LinAlgError):
            return _solved(conditions, at.x)
    return at


def _without_idle_gains(problem: Problem, loop: ClosedLoop) -> Array:
    """Gains on states that never occur can be huge, and rounding them would spoil the rest.

    One that is a hundred times the others is dropped. A smaller one is kept, as a policy with vanishing noise feels it.
    """
    K = lower(loop.K)
    if problem.measurement_matrix is None and not is_singular(problem.Sigma0[None]):
        return K
    for k in reversed(range(min(problem.n, problem.N))):
        Sigma = loop.Sigma[k]
        variances = np.diagonal(lower(Sigma))
        used = lower(solve(Sigma + np.diag(np.where(variances > 0, variances * EPS**2, 1.0)), Sigma @ loop.K[k].T).T)
        # The median, since the last gains before a narrow target can be as huge, and are no measure of the rest.
        usual = np.median(np.abs(K[k + 1 :]).max(axis=(1, 2))) if k + 1 < problem.N else 0.0
        if np.abs(K[k]).max() > 100 * max(np.abs(used).max(), usual):
            K[k] = used
    return K

"""Witnesses against a hard target. One direction of the state always suffices; docs/infeasibility.md says why."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...model import DEFAULT, InvalidProblem, Problem, axes
from ...numerics import (
    FLOAT_BITS,
    ROUNDING,
    TINY,
    Array,
    Reals,
    cholesky,
    correlation,
    lift,
    lower,
    precision,
    reciprocal,
    solve,
    sym,
)
from ...verifier.balls import Balls, absolute, dot, exact, form, mapped, matrix, number
from ...verifier.lqr import outputs
from .exact import Blind, blind_spots, is_noisy, rational, surely_reachable
from .rounding import filter_errors, rounding_of
from .witness import Witness

_BITS = 512
# How closely the numbers that a witness states must match the exact ones.
_STATED = 1e-6
# Gives a target with no variance in some coordinate a metric all the same. Far below what float64 can state.
_RIDGE = 2.0**-160
# A longer horizon is sought only for systems up to this size, where the search is quick.
_MOST_STATES, _MOST_STEPS = 20, 500
# An input that moves a direction by less than this share of its terms is taken not to, which can only add alarms.
_BLIND = 1e-9
# A floor below this share of the target is clear of it, whatever the rounding here.
_CLEAR = 0.999
# The hard targets, and whether each refuses a variance for being too small. Nothing is claimed against any other.
_REFUSES_LESS = {"equal": True, "at-most": False}


def hard_covariance(problem: Problem) -> Array | None:
    """SigmaN, if the outputs must end within it and with the mean muN."""
    return problem.SigmaN if problem.terminal in _REFUSES_LESS else None


def _metric(problem: Problem) -> Reals:
    """SigmaN, made definite whatever its rounding."""
    SigmaN = cast(Array, problem.SigmaN)
    diagonal = np.diagonal(SigmaN)
    least = np.linalg.eigvalsh(correlation(SigmaN)[0])[0]
    ridge = np.where(diagonal > 0, diagonal * (ROUNDING - 2 * min(least, 0)), (diagonal.max() or 1.0) * _RIDGE)
    return cast(Reals, lift(SigmaN, _BITS) + np.diag(ridge))


def _approximate(X: Any) -> Array:
    return lift(np.array(X.tolist()), _BITS)


def _explained(problem: Problem, claim: Witness, c: Balls, reachable: Any) -> Any:
    """How much of a miss along the column c the rounding of the data explains."""
    rounding = rounding_of(problem)
    E = exact(outputs(problem).T)
    size = absolute(c)
    carried = E * c
    rows = []
    for k in reversed(range(claim.step, problem.N + 1)):
        rows.append((k, carried))
        carried = (exact(problem.A[k - 1].T) * carried).mid()
    rows.append((problem.N, absolute(E) * size))
    if claim.kind == "mean":
        return rounding.of_mean(rows) + ROUNDING * dot(size, exact(abs(problem.muN)))
    return rounding.of_variance(rows, reachable) + ROUNDING * form(size, exact(abs(cast(Array, problem.SigmaN))))


def _claim(problem: Problem, blind: Blind, kind: str, direction: Array, notable: float) -> tuple[Witness, float]:
    """The exact claim for the blind direction nearest to `direction`, and the relative size of its miss.

    A size from `notable` up is what is left of the miss once the rounding of the data is allowed for.
    """
    basis = _approximate(blind.basis)
    weighed = basis @ _metric(problem)
    weights = solve(weighed @ basis.T, weighed @ direction[:, None])
    # Any rational weights give a direction that is exactly blind; from here on the claim is not rounded.
    y = type(blind.basis)([[w.fmpq() for w in weights[:, 0]]])
    c = y * blind.basis
    asked = mapped(c, rational(cast(Array, problem.SigmaN)))[0, 0]
    reachable = mapped(y, blind.covariance)[0, 0]
    scale = number(asked)
    two_sided = kind == "variance" and _REFUSES_LESS[problem.terminal]
    if kind == "mean":
        asked = (c * rational(problem.muN))[0, 0]
        reachable = (y * blind.mean)[0, 0]
        two_sided = True
        # A pinned direction has no variance to measure by, only how far it is asked to travel.
        start = (c * rational(outputs(problem)) * rational(problem.mu0))[0, 0]
        scale = scale.sqrt() if scale > 0 else number(abs(asked - start))
    # What the projection's own rounding leaves in place of a zero is not stated.
    column = matrix(c.transpose().tolist())
    along = lower(list(column))
    along[np.abs(along) < np.abs(along).max() * _RIDGE**2] = 0.0
    found = Witness(
        kind,
        tuple(along.tolist()),
        blind.step,
        float(number(asked)),
        float(number(reachable)),
        names=problem.state_names if problem.outputs is None else None,
        measured=problem.measurement_matrix is not None,
    )
    miss = number(abs(reachable - asked) if two_sided else reachable - asked)
    if (size := _ratio(miss, scale)) < notable:
        return found, size
    explained = _explained(problem, found, column, number(reachable))
    if miss > explained:
        return found, _ratio(miss - explained, scale)
    return found, 0.0 if blind.step and number(reachable) > explained else -np.inf


def _ratio(miss: Any, scale: Any) -> float:
    """A miss over a scale that may be zero. Where both are, there is no claim."""
    return float(miss / scale) if scale > 0 else np.inf if miss > 0 else -np.inf


def _kinds(problem: Problem, step: int) -> tuple[str, ...]:
    """What can be claimed. Multiplicative noise may widen even a direction that no input moves."""
    return ("noise",) if step else ("variance" if problem.noise_gains is None else "noise", "mean")


def _claims(problem: Problem) -> Iterator[tuple[Witness, float]]:
    for blind in blind_spots(problem):
        basis = _approximate(blind.basis)
        white = solve(cholesky(basis @ _metric(problem) @ basis.T), np.eye(len(basis)))
        ratio = sym(white @ _approximate(blind.covariance) @ white.T)
        vectors = np.linalg.eigh(_scaled(ratio))[1]
        miss = _scaled(white @ (_approximate(blind.mean)[:, 0] - basis @ problem.muN))
        tried = {"noise": [vectors[:, -1]], "variance": [vectors[:, -1], vectors[:, 0]], "mean": [miss]}
        for kind in _kinds(problem, blind.step):
            for direction in filter(np.any, (lower(axis @ white @ basis) for axis in tried[kind])):
                direction /= direction[np.abs(direction).argmax()]
                yield _claim(problem, blind, kind, direction, 0.0 if blind.step else DEFAULT.landing)


def _scaled(X: Array) -> Array:
    """X in float64 up to a positive factor: an unstable mode can outgrow float64's range."""
    return lower(X / (max(map(abs, X.flat)) + TINY))


def _is_clear(problem: Problem, SigmaN: Array) -> bool:
    """Whether the inputs reach every direction, and the noise that they cannot undo fits well inside the target.

    This is a look in float64, so that the exact search runs only to confirm an obstacle. It may raise false alarms.
    """
    target = axes(SigmaN, FLOAT_BITS)
    if len(target.pinned):
        return False
    if not is_noisy(problem):
        return surely_reachable(problem)
    rows = target.left @ outputs(problem)
    floor = 0 * SigmaN
    errors = filter_errors(problem)
    for k in reversed(range(problem.N)):
        floor = floor + rows @ problem.W[k] @ rows.T
        pushes = rows @ problem.B[k]
        terms = np.abs(rows) @ np.abs(problem.B[k])
        rows = rows @ problem.A[k]
        unknown = rows @ errors[k] @ rows.T
        if not (np.isfinite(rows).all() and np.isfinite(floor + unknown).all()):
            break
        left, values, _ = np.linalg.svd(pushes * reciprocal(terms.max(axis=0)))
        kept = left[:, np.count_nonzero(values > _BLIND) :]
        if kept.shape[1] < len(rows) and not np.linalg.eigvalsh(floor + unknown)[-1] < _CLEAR:
            return False
        if not kept.size:
            # Rounding can pass for reach where the true reach is exactly zero, once the steps before were weak.
            return bool(values.min() > _BLIND**0.5 and k == problem.N - 1) or surely_reachable(problem)
        rows = kept.T @ rows
        floor = kept.T @ floor @ kept
    return False


def obstacle(problem: Problem) -> tuple[Witness | None, float]:
    """The strongest claim against the target, and its size. Above the landing tolerance it is a proof."""
    claims = []
    if (SigmaN := hard_covariance(problem)) is None or _is_clear(problem, SigmaN):
        return None, -np.inf
    with precision(_BITS):
        for claim, size in _claims(problem):
            if claim.step:
                claims.append((claim, size))
            elif size > DEFAULT.landing:  # a target that matches an unreachable part more closely is met
                return claim, size
    return max(claims, key=lambda claim: claim[1], default=(None, -np.inf))


def _idle_directions(problem: Problem) -> int:
    return max((blind.basis.nrows() for blind in blind_spots(problem) if blind.step == 0), default=0)


def _with_longer_horizons(problem: Problem, witness: Witness) -> Iterator[Witness]:
    """The witness with each horizon at which the target has no obstacle, once the constraints are left out.

    If it names a horizon, only that one is tried. None is under multiplicative noise, where a target with no obstacle
    may still be out of reach.
    """
    N, n = problem.N, problem.n
    if n > _MOST_STATES or N > _MOST_STEPS or problem.noise_gains is not None:
        return
    for horizon in *range(N + 1, n + 1), 2 * N, 4 * N, 8 * N:
        with suppress(InvalidProblem):  # matrices that vary with time say nothing of later steps
            if witness.horizon in (None, horizon):
                later = problem.replace(N=horizon, constraints=None)
                if obstacle(later)[1] < 0:
                    is_reached = _idle_directions(later) < _idle_directions(problem)
                    yield replace(witness, horizon=horizon, reached_later=is_reached)


def with_horizon(problem: Problem, witness: Witness) -> Witness:
    """Adds a longer horizon that removes every obstacle, if the system is time-invariant and has one."""
    return witness if witness.kind == "noise" else next(_with_longer_horizons(problem, witness), witness)


def _horizon_holds(problem: Problem, witness: Witness) -> bool:
    if witness.horizon is None:
        return not witness.reached_later
    return any(due.reached_later or not witness.reached_later for due in _with_longer_horizons(problem, witness))


def proves_target_unreachable(problem: Problem, witness: Witness, tolerance: float) -> bool:
    direction = lower(witness.direction)
    stated = lower([witness.asked, witness.reachable])
    if hard_covariance(problem) is None or direction.shape != problem.muN.shape or not np.isfinite(direction).all():
        return False
    if witness.kind not in _kinds(problem, witness.step) or witness.conflict or witness.multipliers:
        return False
    for blind in blind_spots(problem):
        if blind.step != witness.step:
            continue
        with precision(_BITS):
            true, size = _claim(problem, blind, witness.kind, direction, tolerance)
            off = direction - true.direction
            metric = _metric(problem)
            is_near = off @ metric @ off <= _STATED**2 * (direction @ metric @ direction)
        is_same = is_near or np.allclose(direction, true.direction, rtol=_STATED**2, atol=0)
        # The direction is rounded, so a mean of zero is matched only to a share of the miss.
        slack = np.nan_to_num(_STATED * abs(true.reachable - true.asked), posinf=0) if witness.kind == "mean" else 0
        is_as_stated = witness.measured == true.measured and np.allclose(
            stated, [true.asked, true.reachable], _STATED, slack
        )
        if size > tolerance and is_same and is_as_stated:
            return _horizon_holds(problem, witness)
    return False

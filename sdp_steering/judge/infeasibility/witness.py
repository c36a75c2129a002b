"""Proofs of infeasibility. One direction of the state always suffices; docs/mathematics.md says why."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ...model.display import listed_steps
from ...model.errors import InvalidProblem
from ...model.problem import Problem, output_matrix, target_covariance
from ...model.targets import KINDS
from ...model.tolerances import DEFAULT
from ...numerics.arrays import TINY, Array
from ...numerics.linalg import sym
from ...numerics.wide import Reals, cholesky, lift, lower, precision, solve
from .exact import Blind, blind_spots, rational
from .screen import is_clear

_BITS = 512
# How closely the numbers that a witness states must match the exact ones.
_STATED = 1e-6


# Gives a target with no variance in some direction a metric all the same. Far below what float64 can state.
_RIDGE = 2.0**-160
# A longer horizon is sought only for systems up to this size, where the search is quick.
_MOST_STATES, _MOST_STEPS = 20, 500


@dataclass(frozen=True)
class Witness:
    """A proof that no policy exists.

    No input from `step` on moves c'x_N, where c is `direction`, and the target asks for something else. With
    `outputs`, c is a direction of those. `kind` is "noise" (the variance cannot go below `reachable`), "variance" or
    "mean" (it is fixed at `reachable`). `horizon` is a longer N at which the judge finds no obstacle, if it found one,
    and `reached_later` says that inputs then move the direction. `measured` says that the filter's error is counted.

    The kind "conflict" is for constraints. `conflict` then lists the (constraint, step) pairs that cannot all hold,
    and `multipliers` holds the weights of the sum that shows it.
    """

    kind: str
    direction: tuple[float, ...]
    step: int
    asked: float
    reachable: float
    horizon: int | None = None
    reached_later: bool = False
    names: tuple[str, ...] | None = None
    conflict: tuple[tuple[int, int], ...] = ()
    multipliers: dict[str, Any] | None = field(default=None, hash=False, repr=False)
    measured: bool = False

    def __str__(self) -> str:
        if self.kind == "conflict":
            return self._conflict()
        digits = next((d for d in range(4, 17) if f"{self.asked:.{d}g}" != f"{self.reachable:.{d}g}"), 17)
        asked, reachable = f"{self.asked:.{digits}g}", f"{self.reachable:.{digits}g}"
        along = "along [" + ", ".join(f"{x + 0.0:.4g}" for x in self.direction) + "]"
        if len(self.direction) > 8 or self.names:
            names = self.names or [f"x[{i}]" for i in range(len(self.direction))]
            along = "along " + " ".join(f"{x:+.4g} {name}" for name, x in zip(names, self.direction, strict=True) if x)
        if self.kind == "noise":
            cause, fix = (" and the filter's error put", " or measurement_noise") if self.measured else (" puts", "")
            return (
                f"The target asks for a variance of {asked} {along}, but the noise from step {self.step - 1} on"
                f"{cause} at least {reachable} there before any input can act. Widen SigmaN there or reduce W{fix}."
            )
        opening = f"The target asks for a {self.kind} of {asked} {along}, but"
        if self.reached_later:
            return (
                f"{opening} the horizon is too short for the inputs to reach that direction, and it ends at "
                f"{reachable}. A longer horizon would help: N = {self.horizon} is enough."
            )
        later = f" Left to itself it gets there in time: N = {self.horizon} is enough." if self.horizon else ""
        return (
            f"{opening} that direction is unreachable: no input moves it, and it ends at {reachable}. "
            f"Match the target to that, or add an input that reaches it.{later}"
        )

    def _conflict(self) -> str:
        steps: dict[int, list[int]] = {}
        for source, step in self.conflict:
            steps.setdefault(source, []).append(step)
        parts = [f"constraint {source} at {listed_steps(at)}" for source, at in steps.items()]
        if self.multipliers and self.multipliers.get("with_target"):
            parts.append("the target")
        listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
        ending = " together. Loosen one of them." if len(parts) > 1 else ". Loosen it."
        return f"No policy meets {listed}{ending}"


def _metric(problem: Problem) -> Reals:
    diagonal = np.diagonal(target_covariance(problem))
    return cast(
        Reals,
        lift(target_covariance(problem), _BITS)
        + np.diag(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)) * _RIDGE,
    )


def _approximate(X: Any) -> Array:
    return lift(np.array(X.tolist(), dtype=object), _BITS)


def _claim(problem: Problem, blind: Blind, kind: str, direction: Array) -> tuple[Witness, float]:
    """The exact claim for the blind direction nearest to `direction`, and its relative size."""
    basis, target = _approximate(blind.basis), _metric(problem)
    weights = solve(basis @ target @ basis.T, basis @ target @ direction[:, None])[:, 0]
    # Any rational weights give a direction that is exactly blind; from here on nothing is rounded.
    y = type(blind.basis)([[w.mid().fmpq() for w in weights]])
    c = y * blind.basis
    variance = (c * rational(target_covariance(problem)) * c.transpose())[0, 0]
    if not any(c.entries()):
        return Witness(kind, (0.0,) * len(direction), blind.step, 0.0, 0.0), 0.0
    if kind == "mean":
        asked, reachable = (c * rational(problem.muN).transpose())[0, 0], (y * blind.mean)[0, 0]
        # A pinned direction has no spread to measure by, so its miss is relative to the terms of its mean.
        terms = np.abs(direction) @ (np.abs(problem.muN) + np.abs(output_matrix(problem)) @ np.abs(problem.mu0))
        size = (
            _ratio((reachable - asked) ** 2, variance if variance > 0 else rational(np.array(terms))[0, 0] ** 2) ** 0.5
        )
    else:
        asked, reachable = variance, (y * blind.covariance * y.transpose())[0, 0]
        size = _ratio(reachable - asked, asked)
        if kind == "variance" and problem.terminal == "equal":
            size = abs(size)
    names = problem.state_names if problem.outputs is None else None
    direction_found = tuple(map(_float, c.entries()))
    found = Witness(kind, direction_found, blind.step, _float(asked), _float(reachable), names=names)
    return replace(found, measured=problem.measurement_matrix is not None), size


def _ratio(x: Any, scale: Any) -> float:
    """x over a scale that may be zero. Where both are, there is no claim."""
    return _float(x / scale) if scale > 0 else np.inf if x > 0 else 0.0


def _float(x: Any) -> float:
    from flint import arb

    return float(arb(x))


def _claims(problem: Problem) -> Iterator[tuple[Witness, float]]:
    for blind in blind_spots(problem):
        basis = _approximate(blind.basis)
        white = solve(cholesky(basis @ _metric(problem) @ basis.T), np.eye(len(basis)))
        ratio = sym(white @ _approximate(blind.covariance) @ white.T)
        vectors = np.linalg.eigh(_scaled(ratio))[1]
        tries = [("noise", vectors[:, -1])]
        if blind.step == 0:
            miss = white @ (_approximate(blind.mean)[:, 0] - basis @ problem.muN)
            tries = [("variance", vectors[:, -1]), ("variance", vectors[:, 0]), ("mean", _scaled(miss))]
        for kind, axis in tries:
            direction = lower(axis @ white @ basis)
            if direction.any():
                yield _claim(problem, blind, kind, direction / direction[np.abs(direction).argmax()])


def _scaled(X: Array) -> Array:
    """X in float64 up to a positive factor: an unstable mode can outgrow float64's range."""
    entries: list[Any] = X.ravel().tolist()
    return lower(X / (max(abs(x).mid() for x in entries) + TINY))


def obstacle(problem: Problem) -> tuple[Witness | None, float]:
    """The strongest claim against the target, and its size. Above the landing tolerance it is a proof."""
    claims = []
    if not KINDS[problem.terminal].hard or is_clear(problem):
        return None, -np.inf
    with precision(_BITS):
        for claim, size in _claims(problem):
            if claim.kind == "noise" and (claim.asked or claim.reachable):
                claims.append((claim, size))
            elif size > DEFAULT.landing:  # a target that matches an unreachable part more closely is met
                return claim, size
    return max(claims, key=lambda claim: claim[1], default=(None, -np.inf))


def with_horizon(problem: Problem, witness: Witness) -> Witness:
    """Adds a longer horizon that removes every obstacle, if the system is time-invariant and has one."""
    N, n = problem.N, problem.n
    if witness.kind == "noise" or n > _MOST_STATES or N > _MOST_STEPS:
        return witness
    for longer in (*range(N + 1, n + 1), 2 * N, 4 * N, 8 * N):
        try:
            later = problem.replace(N=longer, constraints=None)
        except InvalidProblem:  # the matrices vary with time, and say nothing of later steps
            break
        if obstacle(later)[1] < 0:
            reached = _idle_directions(later) < _idle_directions(problem)
            return replace(witness, horizon=longer, reached_later=reached)
    return witness


def _idle_directions(problem: Problem) -> int:
    return max((blind.basis.nrows() for blind in blind_spots(problem) if blind.step == 0), default=0)


def proves_target_unreachable(problem: Problem, witness: Witness, tolerance: float) -> bool:
    direction = np.array(witness.direction, dtype=float)
    kinds = ("variance", "mean") if witness.step == 0 else ("noise",)
    if direction.shape != problem.muN.shape or not np.isfinite(direction).all() or witness.kind not in kinds:
        return False
    candidates = (blind for blind in blind_spots(problem) if blind.step == witness.step)
    return KINDS[problem.terminal].hard and any(_proves(problem, blind, witness, tolerance) for blind in candidates)


def _proves(problem: Problem, blind: Blind, witness: Witness, tolerance: float) -> bool:
    direction = np.array(witness.direction, dtype=float)
    with precision(_BITS):
        exact, size = _claim(problem, blind, witness.kind, direction)
        off, metric = direction - exact.direction, _metric(problem)
        same = float(off @ metric @ off) <= _STATED**2 * float(direction @ metric @ direction) or np.allclose(
            direction, exact.direction, rtol=_STATED**2, atol=0
        )
    stated = np.array([witness.asked, witness.reachable])
    slack = _STATED * np.abs(stated[np.isfinite(stated)]).max(initial=0) if witness.kind == "mean" else 0
    return bool(size > tolerance and same and np.allclose(stated, [exact.asked, exact.reachable], _STATED, slack))

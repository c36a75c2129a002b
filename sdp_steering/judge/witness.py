"""Proofs of infeasibility. One direction of the state always suffices; docs/mathematics.md says why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ..numerics.linalg import sym
from ..numerics.wide import Array, cholesky, lift, lower, precision, solve
from ._exact import Blind, blind_spots, rational

_BITS = 512
# How closely the numbers that a witness states must match the exact ones.
_STATED = 1e-6


@dataclass(frozen=True)
class Witness:
    """No input from `step` on moves c'x_N, where c is `direction`, and the target asks for something else.

    `kind` is "noise" (the variance cannot go below `reachable`), "variance" or "mean" (it is fixed at
    `reachable`). `horizon` is a longer N at which the judge finds no obstacle, if it found one.
    """

    kind: str
    direction: tuple[float, ...]
    step: int
    asked: float
    reachable: float
    horizon: int | None = None

    def __str__(self) -> str:
        digits = next((d for d in range(4, 17) if f"{self.asked:.{d}g}" != f"{self.reachable:.{d}g}"), 17)
        asked, reachable = f"{self.asked:.{digits}g}", f"{self.reachable:.{digits}g}"
        along = "along [" + ", ".join(f"{x + 0.0:.4g}" for x in self.direction) + "]"
        if len(self.direction) > 8:
            along = "along " + " ".join(f"{x:+.4g} x[{i}]" for i, x in enumerate(self.direction) if x)
        if self.kind == "noise":
            text = (
                f"The target asks for a variance of {asked} {along}, but the noise from step {self.step - 1} on "
                f"puts at least {reachable} there before any input can act. Widen SigmaN there or reduce W."
            )
        else:
            text = (
                f"The target asks for a {self.kind} of {asked} {along}, but that direction is unreachable: no input "
                f"moves it, and it ends at {reachable}. Match the target to that, or add an input that reaches it."
            )
        return text + (f" A longer horizon would help: N = {self.horizon} is enough." if self.horizon else "")


def _approximate(X: Any) -> Array:
    return lift(np.array(X.tolist(), dtype=object), _BITS)


def _claim(problem: Problem, blind: Blind, kind: str, direction: Array) -> tuple[Witness, float]:
    """The exact claim for the blind direction nearest to `direction`, and its relative size."""
    basis, target = _approximate(blind.basis), lift(problem.SigmaN, _BITS)
    weights = solve(basis @ target @ basis.T, basis @ target @ direction[:, None])[:, 0]
    # Any rational weights give a direction that is exactly blind; from here on nothing is rounded.
    y = type(blind.basis)([[w.mid().fmpq() for w in weights]])
    c = y * blind.basis
    variance = (c * rational(problem.SigmaN) * c.transpose())[0, 0]
    if variance == 0:
        return Witness(kind, (0.0,) * problem.n, blind.step, 0.0, 0.0), 0.0
    if kind == "mean":
        asked, reachable = (c * rational(problem.muN).transpose())[0, 0], (y * blind.mean)[0, 0]
        size = _float((reachable - asked) ** 2 / variance) ** 0.5
    else:
        asked, reachable = variance, (y * blind.covariance * y.transpose())[0, 0]
        size = _float(reachable / asked - 1)
        if kind == "variance" and problem.terminal == "equal":
            size = abs(size)
    return Witness(kind, tuple(map(_float, c.entries())), blind.step, _float(asked), _float(reachable)), size


def _float(x: Any) -> float:
    from flint import arb

    return float(arb(x))


def _claims(problem: Problem) -> Iterator[tuple[Witness, float]]:
    for blind in blind_spots(problem):
        basis = _approximate(blind.basis)
        white = solve(cholesky(basis @ lift(problem.SigmaN, _BITS) @ basis.T), np.eye(len(basis)))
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
    return lower(X / (max(abs(x).mid() for x in X.flat) + 1e-300))


def obstacle(problem: Problem) -> tuple[Witness | None, float]:
    """The strongest claim against feasibility, and its size. Above the landing tolerance it is a proof."""
    claims = []
    with precision(_BITS):
        for claim, size in _claims(problem):
            if claim.kind == "noise":
                claims.append((claim, size))
            elif size > DEFAULT.landing:  # a target that matches an unreachable part more closely is met
                return claim, size
    return max(claims, key=lambda claim: claim[1], default=(None, -np.inf))


def with_horizon(problem: Problem, witness: Witness) -> Witness:
    """Adds a longer horizon that removes every obstacle, if the system is time-invariant and has one."""
    N, n = problem.N, problem.n
    if witness.kind == "noise" or n > 20 or N > 500:
        return witness
    for longer in (*range(N + 1, n + 1), 2 * N, 4 * N, 8 * N):
        try:
            if obstacle(problem.replace(N=longer))[1] < 0:
                return replace(witness, horizon=longer)
        except InvalidProblem:  # the matrices vary with time, and say nothing of later steps
            break
    return witness


def verify_witness(problem: Problem, witness: Witness, tolerance: float = DEFAULT.landing) -> bool:
    """Whether the witness proves, in exact arithmetic, that no policy lands within `tolerance`."""
    direction = np.array(witness.direction, dtype=float)
    kinds = ("variance", "mean") if witness.step == 0 else ("noise",)
    if direction.shape != (problem.n,) or not np.isfinite(direction).all() or witness.kind not in kinds:
        return False
    candidates = (blind for blind in blind_spots(problem) if blind.step == witness.step)
    return any(_proves(problem, blind, witness, tolerance) for blind in candidates)


def _proves(problem: Problem, blind: Blind, witness: Witness, tolerance: float) -> bool:
    direction = np.array(witness.direction, dtype=float)
    with precision(_BITS):
        exact, size = _claim(problem, blind, witness.kind, direction)
    off = direction - exact.direction
    same = off @ problem.SigmaN @ off <= _STATED**2 * (direction @ problem.SigmaN @ direction)
    stated = np.array([witness.asked, witness.reachable])
    slack = _STATED * np.abs(stated[np.isfinite(stated)]).max(initial=0) if witness.kind == "mean" else 0
    return bool(size > tolerance and same and np.allclose(stated, [exact.asked, exact.reachable], _STATED, slack))

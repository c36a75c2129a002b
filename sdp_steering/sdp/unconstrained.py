"""The optimality conditions with a target alone, at the entropy weight `level`, and their Newton system:

    HK + B'PA + S' = 0,   HV = level·I,   and the target's own equation.

The log-det is the cone's own barrier, so the optima for falling ε are the central path. The KKT system is block-banded,
and eliminating it stage by stage leaves one system, in the change of F. Only the residuals ever need more than float64.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..numerics import (
    FLOAT_BITS,
    TINY,
    Array,
    Pairs,
    Reals,
    eigenvalues,
    lift,
    like,
    lower,
    norms,
    pack,
    reach_axes,
    reached,
    recursions,
    sweeps,
    sym,
    whitening,
)
from .driver import is_near, resumable
from .kinds.targets import fall
from .linear.terminal import TerminalSystem
from .program import Program
from .scaling import Frame

# A step in the policy below this, in the cone's own metric, is taken in K itself. A slow mode's variance, which a step
# in the moments can raise only by half, then follows at once.
_SMALL_STEP = 0.1
# The neighbourhood of the path: the slope is at most the first in the cone's own metric, and no eigenvalue of ZV is
# below the level by more than the second factor.
_SLOPE, _CENTRAL = 3.0, 6.0
# The least error of a point whose path has not arrived, however little the policy still changes.
UNDER_WAY = 1e-5
# At ε = 0 the input can vanish at a step, and is then measured against this share of its largest σ.
_OF_PEAK = 1e-2


class Point(NamedTuple):
    """The moments, the scaled multiplier Z ≈ C'HC of their cone, the whitened F, and the target's own S.

    `barrier` is 0 once the path has arrived, and only Newton's method is left. The rest follow from the others: the
    scaled slope and H, the whitened Σ_N, and the distance from the path.
    """

    conditions: "Conditions"
    frame: Frame
    Z: Array
    F: Reals
    S: Reals
    barrier: float
    slope: Array
    H: Array
    Sigma: Reals
    deviation: float = 0.0

    def epsilon(self) -> float:
        """ε, or its regularization where it is 0."""
        if self.conditions.is_silent:
            return 0.0
        return self.frame.program.epsilon or self.frame.regularization(lower(self.F))


class Step(NamedTuple):
    """`X` is the change of the moments in the frame."""

    aim: float
    X: Array
    Z: Array
    F: Reals
    S: Reals


class Conditions:
    """With residuals in `bits`. If `is_silent` the policy has no noise, and C only scales the inputs."""

    def __init__(self, program: Program, bits: int, is_silent: bool = False) -> None:
        self.program = program
        self.bits = bits
        self.is_silent = is_silent
        self.stages = program.stages.lifted(bits)
        if bits > FLOAT_BITS:
            # Near the edge one rounding of the data shows, so it is taken as given. But a start that is singular must
            # stay exactly so, and a filter gives only roots.
            start, *noise = (lift(X, bits) for X in (program.start, *program.noise))
            if program.filter or not program.start.any(axis=0).all():
                self.stages = replace(self.stages, Sigma0=start @ start.T)
            if program.filter:
                self.stages = replace(self.stages, W=noise[0] @ noise[0].mT)
        self.target = program.target_in(bits)

    def point(self, frame: Frame, Z: Array, F: Reals, S: Reals, barrier: float) -> Point:
        stages, white = self.stages, self.target.white
        K, C, T = (lift(X, self.bits) for X in (frame.gains, frame.C, frame.T))
        slope, H = sweeps.gradients(stages, K, self.target.terminal_weight(F))
        Sigma = frame.landed @ frame.landed.T
        if self.bits > FLOAT_BITS:
            added = stages.B @ (C @ C.mT) @ stages.B.mT + (0 if stages.W is None else stages.W)
            Sigma = recursions.covariances(stages.A + stages.B @ K, stages.Sigma0, added)
            # The float64 T leaks onto states that never occur, where the gains are arbitrary and the slope is large.
            T = Sigma[:-1] @ frame.T_inv.mT
            Sigma = sym(white @ Sigma[-1] @ white.T)
        return Point(self, frame, Z, F, S, barrier, lower(C.mT @ slope @ T), lower(sym(C.mT @ H @ C)), Sigma)

    def at(self, frame: Frame, Z: Array, F: Reals, S: Reals, barrier: float) -> Point:
        """From the numbers of a guess, of another arithmetic, or of a nearby problem."""
        if self.bits > FLOAT_BITS or frame.program is not self.program:
            frame = Frame(self.program, lift(frame.K, self.bits), frame.C)
        return self.point(frame, Z, lift(lower(F), self.bits), lift(lower(S), self.bits), barrier)

    def resumable(self, trail: list[Point]) -> Point | None:
        """The latest of those iterates that the driver can go on from."""
        return resumable(Newton, (self.at(x.frame, x.Z, x.F, x.S, x.barrier) for x in trail[::-1]))


def _lowest(X: Array) -> float:
    """The least eigenvalue, or a bound on it that is too small to matter."""
    return -size if (size := float(norms(X).max())) < 0.1 else float(eigenvalues(X)[..., 0].min())


def _deviation(point: Point, level: float) -> float:
    slope = norms(whitening(point.Z) @ point.slope).max() / np.sqrt(level) / _SLOPE
    low = 1 + _lowest(point.Z / level - np.eye(point.Z.shape[1]))
    return float(max(slope, (1 / low - 1) / (_CENTRAL - 1)))


class Newton:
    """In the axes U of the inputs' reach, where step k moves Σ_N through b (the noise) and a (the state)."""

    residual = 1.0  # not measured, so the error alone ranks these iterates

    def __init__(self, point: Point) -> None:
        self.point, frame = point, point.frame
        self.target = target = point.conditions.target
        self.epsilon = point.epsilon()
        self.white = whitening(point.Z)
        self.Z_inv = self.white.mT @ self.white
        self.U, values = reach_axes(frame.pushes @ self.white.mT)
        self.barrier = point.barrier
        self.deviation = point.deviation
        scale = 1 / (values[0] ** 2 + TINY)
        if 0 < self.barrier <= self.epsilon and target.has_converged(
            lower(point.F), lower(point.S), self.barrier, scale
        ):
            self.barrier = 0.0
        self.last: Step | None = None
        self.falls = 0.0, 0.0
        self.b, self.a = b, a = self.U.T @ frame.pushes, self.U.T @ frame.Psi[:-1] @ frame.T
        self.response = Pairs(b @ self.Z_inv @ b.mT, a @ a.mT + b @ b.mT / 2)
        self.idle = ~reached(values)
        self.system = self._system(0.0)

    def _system(self, aim: float) -> TerminalSystem:
        equation = self.target.equation(self.point.Sigma, self.point.F, self.point.S, aim, self.U)
        return TerminalSystem(equation, self.response, self.idle)

    def step(self, aim: float, predictor: Step | None = None, share: float = 0.0) -> Step:
        point = self.point
        a = self.a
        b = self.b
        U = self.U
        Z_inv = self.Z_inv
        n = point.frame.n
        gain = -Z_inv @ point.slope
        noise = Z_inv * max(self.epsilon, aim) - Z_inv @ point.H
        system = self._system(aim) if self.target.is_stiffened(aim) else self.system
        right = system.equation.right
        if predictor:  # K = UΣ⁻¹ and V = Y − KU' are not linear in the moments either
            second = share * (predictor.X[:, n:, :n] @ predictor.X[:, :n] - Z_inv @ predictor.Z @ predictor.X[:, n:])
            gain += second[..., :n]
            noise += second[..., n:]
            if self.target.has_signed_weight:
                products = aim * self.target.identity - share * U.T @ sym(lower(predictor.S) @ lower(predictor.F)) @ U
                right = right + 2 * pack(products)
        # ΔΣ_N = free − response·ΔF
        free = 2 * sym((b @ (gain @ a.mT + noise @ b.mT / 2)).sum(axis=0))
        change = system.solve(free, right)
        turn = like(U, point.F)
        F = sym(turn @ like(change, point.F) @ turn.T)
        S = point.S
        if len(S):
            S = system.equation.cone_step(sym(U @ (free - self.response.of(change)) @ U.T), F)

        bF = b.mT @ change
        dynamics = point.frame.dynamics[:-1]  # the last step's moments feed no later Σ
        X = np.zeros((len(a), *dynamics.shape[2:] * 2))
        added = bF @ b
        X[:, n:, :n] = gain - Z_inv @ bF @ a
        X[:, n:, n:] = sym(noise - Z_inv @ added)
        X[:, :n, n:] = X[:, n:, :n].mT
        if not point.conditions.is_silent and (self.barrier or norms(X[:, n:]).max() >= _SMALL_STEP):
            pushed = dynamics @ X[:-1] @ dynamics.mT
            X[:, :n, :n] = sym(recursions.covariances(dynamics[..., :n], np.zeros((n, n)), pushed))
        return Step(aim, X, point.H + added - point.Z, F, S)

    def error(self, predictor: Step) -> float:
        """The residual, or the largest change that the predictor makes to the input at any one step, relatively."""
        frame = self.point.frame
        n = frame.n
        gain = predictor.X[:, n:, :n]
        noise = predictor.X[:, n:, n:]
        C = frame.C
        sigma = norms(frame.inputs)
        of_noise = norms(noise)
        if not frame.program.epsilon:  # V itself tends to zero, so its change counts against the input as a whole
            sigma += _OF_PEAK * max(sigma.max(), np.sqrt(frame.program.unit_cost) * _OF_PEAK) + TINY
            of_noise = norms(C @ noise @ C.mT) / sigma**2
        size = max((norms(C @ gain) / sigma).max(), of_noise.max())
        return float(np.max([size, np.abs(self.system.residual).max(initial=0.0), UNDER_WAY * bool(self.barrier)]))

    def infeasibility(self, predictor: Step) -> float:
        cost = abs(float(np.vdot(self.U @ self.system.residual @ self.U.T, lower(predictor.F))))
        return cost / self.point.Z[..., 0].size if self.target.is_hard else 0.0

    def fall(self, step: Step) -> float:
        if step is self.last:
            return max(self.falls)
        point, self.last = self.point, step
        primal = dual = 0.0
        if not point.conditions.is_silent:
            primal = -_lowest(step.X)
            dual = -_lowest(self.white @ step.Z @ self.white.mT)
        if not self.target.has_signed_weight:
            dual = max(dual, fall(point.S, step.S))
        elif self.barrier:  # at the end of the path, a bound's slack and weight may pass through zero
            primal = max(primal, fall(point.S, step.S))
            dual = max(dual, fall(point.F, step.F))
        self.falls = primal, dual
        return max(primal, dual)

    def moved(self, step: Step, length: float) -> Point | None:
        """The side whose cones are further away goes as much further."""
        point = self.point
        conditions = point.conditions
        is_bound = self.target.has_signed_weight
        most = max(self.falls)
        barrier = (1 - length) * self.barrier + length * step.aim
        primal = dual = length
        if length < 1 and most > 0:
            primal, dual = (length * most / max(own, length * most) for own in self.falls)
        F = point.F + step.F * dual
        S = point.S + step.S * (primal if is_bound else dual)
        if barrier and is_bound:
            barrier = max(barrier, float((F * S).sum()) / len(F))
        X = primal * step.X
        n = point.frame.n
        gain: Array = X[:, n:, :n]
        factor: Array = np.eye(gain.shape[1])
        try:
            if not conditions.is_silent:  # the policy whose moments are I + X
                gain = np.linalg.solve(np.eye(n) + X[:, :n, :n], X[:, :n, n:]).mT
                factor = np.linalg.cholesky(sym(factor + X[:, n:, n:] - gain @ X[:, :n, n:]))
            frame = point.frame.changed(gain, factor)
            found = conditions.point(frame, sym(factor.mT @ (point.Z + dual * step.Z) @ factor), F, S, barrier)
            if conditions.is_silent or (not barrier and most < _SMALL_STEP):
                return found
            deviation = _deviation(found, max(self.epsilon, barrier))
        except LinAlgError:
            return None
        return found._replace(deviation=deviation) if is_near(deviation, self.deviation, length) else None

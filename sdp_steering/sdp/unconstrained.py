"""The optimality conditions with a target alone, at the entropy weight `level`, and their Newton system:

    HK + B'PA + S' = 0,   HV = level·I,   and the target's own equation.

The log-det is the cone's own barrier, so the optima for falling ε are the central path. The KKT system is block-banded,
and eliminating it stage by stage leaves one system, in the change of F. Only the residuals ever need more than float64.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..numerics import recursions, sweeps
from ..numerics.arrays import TINY, Array
from ..numerics.linalg import Pairs, eigenvalues, norms, pack, reach_axes, reached, sym, whitening
from ..numerics.wide import FLOAT_BITS, Reals, cholesky, lift, lower, solve
from .driver import is_near
from .kinds.targets import target_of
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


class Point(NamedTuple):
    """The moments, the scaled multiplier Z ≈ C'HC of their cone, the whitened F, and the target's own S.

    `barrier` is 0 once the path has arrived, and only Newton's method is left. The rest follow from the others: the
    scaled slope and H, the whitened Σ_N, and the distance from the path.
    """

    frame: Frame
    Z: Array
    F: Reals
    S: Reals | None
    barrier: float
    slope: Array
    H: Array
    Sigma: Reals
    deviation: float = 0.0


class Step(NamedTuple):
    """`X` is the change of the moments in the frame."""

    aim: float
    X: Array
    Z: Array
    F: Reals
    S: Reals | None


class Conditions:
    """With residuals in `bits`. If `is_silent` the policy has no noise, and C only scales the inputs."""

    def __init__(self, program: Program, bits: int, is_silent: bool = False) -> None:
        self.program, self.bits, self.is_silent, self.stages = program, bits, is_silent, program.stages.lifted(bits)
        if bits > FLOAT_BITS:
            # Near the edge one rounding of the data shows, so it is taken as given. But a start that is singular must
            # stay exactly so, and a filter gives only roots.
            start, *noise = (lift(X, bits) for X in (program.start, *program.noise))
            if program.filter or not program.start.any(axis=0).all():
                self.stages = replace(self.stages, Sigma0=start @ start.T)
            if program.filter:
                self.stages = replace(self.stages, W=noise[0] @ noise[0].mT)
        self.target = program.target if bits == FLOAT_BITS else target_of(program.problem, bits)

    def point(self, frame: Frame, Z: Array, F: Reals, S: Reals | None, barrier: float) -> Point:
        stages, white = self.stages, self.target.white
        K, C, T = (lift(X, self.bits) for X in (frame.gains, frame.C, frame.T[:-1]))
        slope, H = sweeps.gradients(stages, K, self.target.terminal_weight(F))
        Sigma = frame.landed @ frame.landed.T
        if self.bits > FLOAT_BITS:
            added = stages.B @ (C @ C.mT) @ stages.B.mT + (0 if stages.W is None else stages.W)
            Sigma = recursions.covariances(stages.A + stages.B @ K, stages.Sigma0, added)
            # The float64 T leaks onto states that never occur, where the gains are arbitrary and the slope is large.
            T, Sigma = Sigma[:-1] @ frame.T_inv.mT, sym(white @ Sigma[-1] @ white.T)
        return Point(frame, Z, F, S, barrier, lower(C.mT @ slope @ T), lower(sym(C.mT @ H @ C)), Sigma)

    def at(self, K: Array, C: Array, Z: Array, F: Reals, S: Reals | None, barrier: float) -> Point:
        """From the numbers of a guess, of another arithmetic, or of a nearby problem."""
        frame, own = Frame(self.program, lift(K, self.bits), C), None if S is None else lift(lower(S), self.bits)
        return self.point(frame, Z, lift(lower(F), self.bits), own, barrier)

    def epsilon(self, point: Point) -> float:
        """ε, or what stands in for 0."""
        return 0.0 if self.is_silent else self.program.epsilon or point.frame.regularization(lower(point.F))

    def linearized(self, point: Point) -> "Newton":
        return Newton(self, point)


def _fall(X: Reals, step: Reals) -> float:
    L = cholesky(X)
    return -float(eigenvalues(lower(solve(L, solve(L, step).mT))).min())


def _lowest(X: Array) -> float:
    """The least eigenvalue, or a bound on it that is too small to matter."""
    return -size if (size := float(norms(X).max())) < 0.1 else float(eigenvalues(X)[..., 0].min())


def _deviation(point: Point, white: Array, level: float) -> float:
    slope = norms(white @ point.slope).max() / np.sqrt(level) / _SLOPE
    low = 1 + _lowest(point.Z / level - np.eye(point.Z.shape[1]))
    return float(max(slope, (1 / low - 1) / (_CENTRAL - 1)))


class Newton:
    """In the axes U of the inputs' reach, where step k moves Σ_N through b (the noise) and a (the state)."""

    residual = 1.0  # not measured, so the error alone ranks these iterates

    def __init__(self, conditions: Conditions, point: Point) -> None:
        self.conditions, self.point, self.target, frame = conditions, point, conditions.target, point.frame
        self.epsilon, self.white = conditions.epsilon(point), whitening(point.Z)
        self.Z_inv, self.n = self.white.mT @ self.white, frame.K.shape[2]
        self.U, values = reach_axes(frame.pushes @ self.white.mT)
        self.barrier = 0.0 if self._has_arrived(1 / (values[0] ** 2 + TINY)) else point.barrier
        self.deviation = point.deviation
        self.last: Step | None = None
        self.falls = 0.0, 0.0
        self.b, self.a = b, a = self.U.T @ frame.pushes, self.U.T @ frame.Psi[:-1] @ frame.T[:-1]
        self.response, self.idle = Pairs(b @ self.Z_inv @ b.mT, a @ a.mT + b @ b.mT / 2), ~reached(values)
        self.equation = self.target.equation(point.Sigma, point.F, point.S, 0.0, self.U)
        self.system = TerminalSystem(self.equation, self.response, self.idle)
        self.target_residual = self.equation.residual * (
            self.equation.on_F is not None or ~np.outer(self.idle, self.idle)
        )

    def _has_arrived(self, scale: float) -> bool:
        point = self.point
        if not point.barrier or point.barrier > self.epsilon or point.S is None:
            return point.barrier <= self.epsilon
        return self.target.is_settled(lower(point.F), lower(point.S), point.barrier, scale)

    def _target(self, aim: float, predictor: Step | None, share: float) -> tuple[TerminalSystem, Array]:
        """The target's equation at `aim`. Only a soft one has another matrix there."""
        point, U = self.point, self.U
        if self.target.is_stiffened(aim):
            equation = self.target.equation(point.Sigma, point.F, point.S, aim, U)
            return TerminalSystem(equation, self.response, self.idle), equation.right
        if not (predictor and predictor.S is not None and self.target.has_signed_weight):
            return self.system, self.equation.right
        products = aim * np.eye(len(U)) - share * U.T @ sym(lower(predictor.S) @ lower(predictor.F)) @ U
        return self.system, self.equation.right + 2 * pack(products)

    def step(self, aim: float, predictor: Step | None = None, share: float = 0.0) -> Step:
        point, a, b, U, Z_inv, n = self.point, self.a, self.b, self.U, self.Z_inv, self.n
        gain, noise = -Z_inv @ point.slope, Z_inv * max(self.epsilon, aim) - Z_inv @ point.H
        if predictor:  # K = UΣ⁻¹ and V = Y − KU' are not linear in the moments either
            second = share * (predictor.X[:, n:, :n] @ predictor.X[:, :n] - Z_inv @ predictor.Z @ predictor.X[:, n:])
            gain, noise = gain + second[..., :n], noise + second[..., n:]
        # ΔΣ_N = free − response·ΔF
        free = 2 * sym((b @ (gain @ a.mT + noise @ b.mT / 2)).sum(axis=0))
        system, right = self._target(aim, predictor, share)
        change, turn = system.solve(free, right), lift(U, self.conditions.bits)
        F, S = sym(turn @ lift(change, self.conditions.bits) @ turn.T), None
        if point.S is not None:
            S = self.target.cone_step(
                point.Sigma, point.F, point.S, aim, sym(U @ (free - self.response.of(change)) @ U.T), F
            )

        bF, dynamics = b.mT @ change, point.frame.dynamics
        X, added = np.zeros((len(a), *dynamics.shape[2:] * 2)), bF @ b
        X[:, n:, :n], X[:, n:, n:] = gain - Z_inv @ bF @ a, sym(noise - Z_inv @ added)
        X[:, :n, n:] = X[:, n:, :n].mT
        if not self.conditions.is_silent and (self.barrier or norms(X[:, n:]).max() >= _SMALL_STEP):
            pushed = dynamics[:-1] @ X[:-1] @ dynamics[:-1].mT
            X[:, :n, :n] = sym(recursions.covariances(dynamics[:-1, :, :n], np.zeros((n, n)), pushed))
        return Step(aim, X, point.H + added - point.Z, F, S)

    def error(self, predictor: Step) -> float:
        size = self.point.frame.relative(predictor.X[:, self.n :, : self.n], predictor.X[:, self.n :, self.n :])
        return float(np.max([size, np.abs(self.target_residual).max(initial=0.0), UNDER_WAY * bool(self.barrier)]))

    def infeasibility(self, predictor: Step) -> float:
        priced = abs(float(np.vdot(self.U @ self.target_residual @ self.U.T, lower(predictor.F))))
        return priced / self.point.Z[..., 0].size if self.target.is_hard else 0.0

    def fall(self, step: Step) -> float:
        if step is self.last:
            return max(self.falls)
        point, primal, dual, self.last = self.point, 0.0, 0.0, step
        if not self.conditions.is_silent:
            primal, dual = -_lowest(step.X), -_lowest(self.white @ step.Z @ self.white.mT)
        if point.S is not None and step.S is not None:
            if not self.target.has_signed_weight:
                dual = max(dual, _fall(point.S, step.S))
            elif self.barrier:  # at the end of the path, a bound's slack and weight may pass through zero
                primal, dual = max(primal, _fall(point.S, step.S)), max(dual, _fall(point.F, step.F))
        self.falls = primal, dual
        return max(primal, dual)

    def moved(self, step: Step, length: float) -> Point | None:
        """The side whose cones are further away goes as much further."""
        point, conditions = self.point, self.conditions
        barrier, primal, dual = (1 - length) * self.barrier + length * step.aim, length, length
        if length < 1 and max(self.falls) > 0:
            primal, dual = (length * max(self.falls) / max(fall, length * max(self.falls)) for fall in self.falls)
        S = point.S
        if S is not None and step.S is not None:
            S = S + step.S * (primal if self.target.has_signed_weight else dual)
        try:
            if conditions.is_silent:
                factor: Array = np.eye(point.Z.shape[1])
                frame = point.frame.changed(primal * step.X[:, self.n :, : self.n], factor)
            else:
                frame, factor = point.frame.moved(primal * step.X)
            Z = sym(factor.mT @ (point.Z + dual * step.Z) @ factor)
            F = point.F + step.F * dual
            if barrier and S is not None and self.target.has_signed_weight:
                barrier = max(barrier, float((F * S).sum()) / len(F))
            found = conditions.point(frame, Z, F, S, barrier)
            if conditions.is_silent or (not barrier and max(self.falls) < _SMALL_STEP):
                return found
            deviation = _deviation(found, whitening(Z), max(self.epsilon, barrier))
        except LinAlgError:
            return None
        return found._replace(deviation=deviation) if is_near(deviation, self.deviation, length) else None

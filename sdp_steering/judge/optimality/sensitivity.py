"""How the terminal covariance answers the terminal weight, to first order. It serves two ends: fitting a weight to a
policy that comes with none, and estimating how far a small miss puts a policy from the true optimum."""

from collections.abc import Iterator

import numpy as np

from ...numerics import (
    EPS,
    FLOAT_BITS,
    TINY,
    Array,
    Reals,
    lift,
    lower,
    pack,
    pair_operator,
    reach_axes,
    reached,
    reciprocal,
    sym,
    unpack,
)
from ..facts.effects import effects_of
from ..facts.moments import Moments
from ..facts.plant import Plant
from ..facts.regulator import gradients
from ..kinds.targets import Target


class Response:
    """For inputs scaled by C, on the orthonormal terminal `axes`.

    A change ΔF moves the gains by −C b'ΔF a on the states that occur, and the terminal covariance by −pair(ΔF).
    """

    def __init__(self, moments: Moments, axes: Array, C: Array) -> None:
        B = moments.problem.B
        Psi = axes.T @ moments.target.left @ moments.carry
        turn, values = reach_axes(Psi[1:] @ B @ C)
        self.axes = axes @ turn
        Psi = turn.T @ Psi
        pushes = Psi[1:] @ B
        self.b = pushes @ C
        self.a = Psi[:-1] @ moments.spread.T[:-1]
        self.noise = pushes @ moments.noise_root
        pair = pair_operator(self.b @ self.b.mT, self.a @ self.a.mT + self.noise @ self.noise.mT / 2)
        idle = 1.0 - reached(values)
        self._scale = np.where(pack(np.outer(idle, idle)) > 0, 0.0, (np.diagonal(pair) + TINY) ** -0.5)
        self._inverse = np.linalg.pinv(pair * self._scale * self._scale[:, None], rtol=5 * EPS, hermitian=True)

    def solve(self, change: Array) -> Array:
        """The ΔF, in this response's axes, that takes `change` off the terminal covariance."""
        return unpack(self._scale * (self._inverse @ (self._scale * pack(change))), len(change))


def fitted_weights(moments: Moments, plant: Plant, target: Target, axes: Array) -> Iterator[Reals]:
    """Least squares on the conditions HK + B'PA = 0 and HV = εI, which are linear in F, with refinement."""
    problem = moments.problem
    V_root = moments.noise_root
    bits = target.bits
    noisy = problem.epsilon > 0 and np.linalg.slogdet(V_root)[0].all()
    C = V_root if noisy else reciprocal(effects_of(problem).weights)[..., None] * np.eye(problem.m)
    response = Response(moments, axes, C)
    U = lift(response.axes, bits)
    F = lift(np.zeros((len(U), len(U))), bits)
    for _ in range(2 if bits == FLOAT_BITS else 4):
        slope, H = gradients(plant, moments.policy.K, target.terminal_weight(F))
        entropy = lower(C.mT @ H @ V_root - noisy * problem.epsilon * np.eye(problem.m))
        moved = lower(C.mT @ slope @ moments.spread.T[:-1]) @ response.a.mT + entropy @ response.noise.mT / 2
        F = F - U @ response.solve(2 * sym((response.b @ moved).sum(axis=0))) @ U.T
        yield F


def effect_of_residual(moments: Moments, axes: Array, H_root_inv: Array) -> tuple[Array, Array]:
    """ΔK·T and ΔV of the Newton step that would land the policy exactly."""
    response = Response(moments, axes, H_root_inv)
    gain_change = H_root_inv @ response.b.mT @ response.solve(response.axes.T @ moments.spread.excess @ response.axes)
    return gain_change @ response.a, sym(gain_change @ response.noise @ moments.noise_root.mT)

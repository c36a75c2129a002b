"""The covariances' part of a constrained iterate: its residuals, and how a step moves it.

Everything is in the frame, where the huge weight at a corner meets a tiny row before anything else. The equations are

    slope = HK + B'PA + S' = 0,        Z = H,        ZV = level·I.
"""

import numpy as np

from ..numerics import Array, eigenvalues, norms, recursions, sweeps, sym, whitening
from .driver import is_near
from .kinds.cone import share_of_reset
from .scaling import Frame

# A step that leaves a state less than this share of its variance does not raise the gain on it to make up for that.
_COLLAPSED = 0.1


def regulator(dynamics: Array, weights: Array, terms: Array | None = None) -> tuple[Array, Array]:
    """The LQR gain and H, for the dynamics [A B] and the `weights` on (state, input) at k = 0..N."""
    W = weights[:-1]
    n = dynamics.shape[1]
    zero = np.zeros(0)
    blocks = dynamics[..., :n], dynamics[..., n:], W[:, :n, :n], W[:, n:, n:], W[:, :n, n:]
    return sweeps.lqr(sweeps.Stages(*blocks, None, zero, zero, None, None, terms), weights[-1, :n, :n])


def centred(frame: Frame, weights: Array, level: float) -> tuple[Frame, Array]:
    """The frame and the Z that meet all three equations for these `weights` on (z, w)."""
    gain, H = regulator(frame.dynamics, weights, frame.terms[:, 1:] if frame.terms.ndim == 4 else None)
    factor = np.sqrt(level) * whitening(H).mT
    return frame.changed(gain, factor), sym(factor.mT @ H @ factor)


def curvature(frame: Frame, weights: Array, loop: Array | None = None) -> tuple[Array, Array]:
    """[slope, H] at each step, and the next step's P. With a `loop` = [I; gain], after that change of the gain.

    Under multiplicative noise the dynamics have an axis of terms, which are summed.
    """
    D = frame.terms
    n = frame.n
    W = weights[:-1]
    closed = D[..., :n]
    cost = W[:, :n, :n]
    if loop is not None:
        closed = D @ (loop if D.ndim == 3 else loop[:, None])
        cost = loop.mT @ W @ loop
    P = sweeps.cost_to_go(closed, cost, weights[-1, :n, :n])
    B = D[..., n:]
    return W[:, n:] + (B.mT @ P @ D if D.ndim == 3 else (B.mT @ P[:, None] @ D).sum(axis=1)), P


def _markov_gain(frame: Frame, gain: Array, noise: Array) -> Array:
    """The problem is convex in the responses to each noise, so the step is taken in those: the input gains
    gain·z + noise·w/2 on the old z. This is the gain on the new state that has the same covariance with it."""
    n = gain.shape[2]
    A = frame.dynamics[:-1, :, :n]
    B = frame.dynamics[:-1, :, n:]
    zero = np.zeros((n, n))
    on_state = B @ gain[:-1]
    on_noise = B @ noise[:-1] / 2
    cross = recursions.covariances(A, zero, on_state @ A.mT + on_noise @ B.mT)
    added = (2 * A @ cross[:-1] + on_state) @ on_state.mT + on_noise @ on_noise.mT
    with_old = (1 + _COLLAPSED) * np.eye(n) + cross
    return np.linalg.solve(with_old + cross.mT + sym(recursions.covariances(A, zero, added)), with_old @ gain.mT).mT


class Linearized:
    """At one point. `white` is the inverse of a root of Z, and `deviation` the residual of the first two equations."""

    def __init__(self, frame: Frame, Z: Array, weights: Array, level: float) -> None:
        self.frame = frame
        self.n = frame.n
        self.identity = np.eye(Z.shape[1])
        self.root = np.linalg.cholesky(Z)
        unscaled, self.P = curvature(frame, weights)
        self.white = np.linalg.inv(self.root)
        self.scaled = self.white @ unscaled
        lowest = eigenvalues(self.scaled[..., self.n :] @ self.white.mT).min()
        self.deviation = float(max(norms(self.scaled[..., : self.n]).max() / np.sqrt(level), 1 - lowest))

    def descent(self, level: float) -> Array:
        """[Δgain, ΔV] times Z's root, if no multiplier changed."""
        found = -self.scaled
        found[..., self.n :] += level * self.white
        return found

    def Z_step(self, change: Array, level: float) -> Array:
        """ΔZ, relative to Z, that goes with `change` = [Δgain, ΔV]."""
        step = level * self.white @ self.white.mT - sym(self.root.mT @ change[..., self.n :] @ self.white.mT)
        return step - self.identity

    def moved(
        self, change: Array, Z_step: Array, length: float, weights: Array, levels: tuple[float, float]
    ) -> tuple[Frame, Array] | None:
        """The point after the step, under the new `weights`. `levels` are the one aimed at and the one reached."""
        n, white, identity = self.n, self.white, self.identity
        gain = _markov_gain(self.frame, length * change[..., :n], length * sym(change[..., n:]))
        loop = sweeps.feedback(np.eye(n), gain, identity)[:-1, :, :n]
        true = white @ curvature(self.frame, weights, loop)[0]

        # Z moves on to the true H. V and the gain follow only a large move: where H is flat, a small one is rounding or
        # of second order, and V must keep to Newton's step to meet the target.
        Z = identity + length * Z_step
        residual = sym(true[..., n:] @ white.mT) - Z
        inverse = whitening(Z)
        relative = eigenvalues(inverse @ residual @ inverse.mT)[..., None]
        residual *= share_of_reset(-relative[:, :1])
        values, axes = np.linalg.eigh(Z + np.minimum(4 * np.square(relative).max(axis=1, keepdims=True), 1) * residual)

        # Where Z has grown, as toward a corner, the gain and V follow from it. Where it has shrunk they would follow
        # badly, and keep to Newton's step.
        values = values[..., None]
        slope = axes.mT @ true @ loop
        grown = np.maximum(values, 1)
        left = grown**-2
        deviation = max(norms(slope * left / np.sqrt(values * levels[1])).max(), -relative.min())
        if not is_near(deviation, self.deviation, length):
            return None
        gain = gain - white.mT @ axes @ ((1 - left) / grown * slope)
        product = axes.mT @ self.root.mT @ self.root @ axes
        shrunk = np.sqrt(np.maximum(1 - values, 0))
        factor = np.linalg.cholesky((1 - length + shrunk * shrunk.mT) * product + length * levels[0] * identity)
        factor = axes @ (factor / np.sqrt(grown))
        return self.frame.changed(gain, white.mT @ factor), sym(factor.mT @ (Z + residual) @ factor)

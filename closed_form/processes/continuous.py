"""The Gaussian Schrödinger bridge of a linear system in continuous time (Chen, Georgiou and Pavon).

The published form goes through the Hamiltonian's flow over the whole horizon, which grows exponentially. This one goes
through the least cost of joining two states, which stays bounded. It is ill-conditioned over short times instead, as a
Gramian is, so each result is computed in high precision until it meets the target and two precisions match.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from ..arithmetic import (
    Array,
    Floats,
    agree,
    cholesky,
    identity_like,
    inv,
    is_definite,
    max_norm,
    narrow,
    precision,
    scalar,
    sqrtm,
    sym,
    whitener,
    widen,
)
from ..stable.optimum import SteeringFailed
from .arguments import numbers, reachable_rank, semidefinite, vector
from .process import Gaussian, joint

MAX_STATES = 40
# The precision doubles from the first number of bits while n²·bits stays below the second.
_FIRST_BITS, _MOST_WORK, _MOST_BITS = 96, 1e7, 1e5
# If a precision is this near the next, the next has every digit of float64 and many to spare.
_MATCH = 1e-9
# A time that was summed from many steps may pass the horizon by this share of it.
_SUMMED = 1e-10


class _Action(NamedTuple):
    """The least ∫½|u|² + ½x'Qx that takes x to y in a given time is ½x'Px − x'My + ½y'Ry."""

    P: Array
    M: Array
    R: Array


def _in_high_precision(compute: Callable[[], list[Array]], n: int, bits: int) -> tuple[list[Floats], int]:
    """The result, and the least precision from `bits` on that gave it."""
    before = None
    while bits <= min(_MOST_WORK / n**2, _MOST_BITS):
        with suppress(LinAlgError), precision(bits), np.errstate(all="ignore"):
            found = [narrow(X) for X in compute()]
            if agree(found, before, _MATCH):
                return found, bits // 2
            before = found
        bits *= 2
    raise SteeringFailed(
        f"the bridge needs more than {bits // 2} bits: the horizon is so many time constants long that the end forgets "
        "the start. Shorten T, or give epsilon a small positive value"
    )


class _Instant(NamedTuple):
    """The law of x_t, and the control u = K(x − mean) + mean_input."""

    mean: Floats
    covariance: Floats
    K: Floats
    mean_input: Floats


@dataclass(frozen=True, eq=False)
class ContinuousBridge:
    """dx = drift(t, x) dt + σB dW from `start` at t = 0 to `end` at t = T. `cross` is Cov(x_0, x_T)."""

    A: Floats
    B: Floats
    Q: Floats
    start: Gaussian
    end: Gaussian
    epsilon: float
    T: float
    cross: Floats = field(init=False)
    _bits: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        (cross,), bits = _in_high_precision(lambda: [self._ends()[2]], len(self.A), _FIRST_BITS)
        vars(self).update(cross=cross, _bits=bits)

    @property
    def sigma(self) -> float:
        return math.sqrt(self.epsilon)

    @property
    def coupling(self) -> Gaussian:
        """The joint law of [x_0; x_T]: the entropic transport plan."""
        return joint(self.start, self.end, self.cross)

    def marginal(self, t: float) -> Gaussian:
        """The law of x_t."""
        now = self._at(t)
        return Gaussian(now.mean.copy(), now.covariance.copy())

    def control(self, t: float, x: ArrayLike) -> Floats:
        """The optimal input −B'(Π(t)x + r(t)), for one state or for rows of them."""
        now = self._at(t)
        return now.mean_input + (self._states(x) - now.mean) @ now.K.T

    def drift(self, t: float, x: ArrayLike) -> Floats:
        """Ax + B·control(t, x)."""
        return self._states(x) @ self.A.T + self.control(t, x) @ self.B.T

    def _states(self, x: ArrayLike) -> Floats:
        if (states := np.atleast_1d(narrow(x))).shape[-1] != len(self.A):
            raise ValueError(
                f"x has shape {states.shape}; it must be a state of {len(self.A)} entries, or rows of them"
            )
        return states

    def _at(self, t: float) -> _Instant:
        if not 0 <= t <= self.T * (1 + _SUMMED):
            raise ValueError(f"t is {t}; it must be from 0 to {self.T:g}")
        return self._remembered(min(float(t), self.T))

    @lru_cache(maxsize=4)  # noqa: B019 (it keeps no more bridges alive than that)
    def _remembered(self, t: float) -> _Instant:
        """A simulation asks about one time for many states."""
        return _Instant(*_in_high_precision(lambda: self._instant(t), len(self.A), self._bits)[0])

    def _action(self, time: Any) -> _Action:
        """From the Hamiltonian's flow Φ over a time in which it barely grows, and then by doubling."""
        from flint import arb_mat

        n = len(self.A)
        B = widen(self.B)
        hamiltonian = widen(np.block([[self.A, -(B @ B.T)], [-self.Q, -self.A.T]]))
        rate = np.abs(np.linalg.eigvals(narrow(hamiltonian))).max()
        doublings = max(0, math.ceil(math.log2(rate) + math.log2(float(time)))) if rate else 0
        Phi = widen(arb_mat((hamiltonian * time / 2**doublings).tolist()).mid().exp().tolist())
        M = -inv(Phi[:n, n:])
        P = sym(M @ Phi[:n, :n])
        R = sym(Phi[n:, n:] @ M)
        for _ in range(doublings):  # twice the time: minimize over the state in the middle
            middle = inv(R + P)
            P, M, R = sym(P - M @ middle @ M.T), M @ middle @ M, sym(R - M.T @ middle @ M)
        return _Action(P, M, R)

    def _ends(self) -> tuple[_Action, Array, Array]:
        """The whole horizon's action, the terminal weight Π(T), and Cov(x_0, x_T).

        With D = R + Π(T), x_T given x_0 is N(D⁻¹M'x_0, εD⁻¹). So Sigma1 = LL' is met when Y = L'DL solves
        Y² − εY = L'M'·Sigma0·ML, and only the larger root leaves D positive definite.
        """
        whole = self._action(self.T)
        Sigma0 = widen(self.start.covariance)
        L = cholesky(widen(self.end.covariance))
        carried = whole.M @ L
        half = identity_like(L) * self.epsilon / 2
        Y = half + sqrtm(sym(half @ half + carried.T @ Sigma0 @ carried))
        back = inv(L)
        F = sym(back.T @ Y @ back) - whole.R
        return whole, F, Sigma0 @ self._transition(whole, F, Sigma0).T

    def _transition(self, rest: _Action, F: Array, covariance: Array) -> Array:
        """The slope of x_T on x_t, for the `rest` of the horizon. Raises LinAlgError unless it meets the target.

        A fast mode's part of M decays exponentially. Two precisions can lose it alike, but then miss the target.
        """
        compliance = inv(rest.R + F)
        white = whitener(widen(self.end.covariance))
        slope = compliance @ rest.M.T
        reached = white @ (slope @ covariance @ slope.T + compliance * self.epsilon) @ white.T
        if not max_norm(reached - np.eye(len(F))) <= _MATCH:
            raise LinAlgError("the bridge misses its target")
        return slope

    def _instant(self, t: float) -> list[Array]:
        whole, F, cross = self._ends()
        mu0, Sigma0 = map(widen, self.start)
        mu1, Sigma1 = map(widen, self.end)
        B = widen(self.B)
        if t == self.T:
            return [mu1, Sigma1, -(B.T @ F), B.T @ (whole.R @ mu1 - whole.M.T @ mu0)]
        rest, mean, covariance = whole, mu0, Sigma0
        if t:
            # Given both ends, x_t is N(first·x_0 + last·x_T, ε·middle).
            past = self._action(t)
            rest = self._action(scalar(self.T, B) - t)
            middle = inv(past.R + rest.P)
            first = middle @ past.M.T
            last = middle @ rest.M
            mean = first @ mu0 + last @ mu1
            covariance = first @ Sigma0 @ first.T + last @ Sigma1 @ last.T + first @ cross @ last.T * 2
            covariance = sym(covariance + middle * self.epsilon)
        Pi = rest.P - rest.M @ self._transition(rest, F, covariance)
        return [mean, covariance, -(B.T @ Pi), B.T @ (rest.M @ mu1 - rest.P @ mean)]


def continuous_bridge(
    A: ArrayLike,
    B: ArrayLike,
    Sigma0: ArrayLike,
    Sigma1: ArrayLike,
    epsilon: float,
    Q: ArrayLike | None = None,
    mu0: ArrayLike | None = None,
    mu1: ArrayLike | None = None,
    T: float = 1,
) -> ContinuousBridge:
    """Steer dx = (Ax + Bu)dt + √ε·B dw from N(mu0, Sigma0) to N(mu1, Sigma1) at the least E∫½|u|² + ½x'Qx over [0, T].

    A and B are constant and controllable. Sigma0 may be singular where ε > 0. A symmetric matrix may be given as a
    number or a diagonal, and a single input's B as a flat list.
    """
    dynamics = np.atleast_2d(numbers("A", A))
    inputs = numbers("B", B)
    n = len(dynamics)
    if dynamics.shape != (n, n) or n > MAX_STATES:
        raise ValueError(f"A has shape {dynamics.shape}; it must be one square matrix, with at most {MAX_STATES} rows")
    inputs = inputs.reshape(n, -1) if inputs.ndim < 2 and n in (1, inputs.size) else inputs
    if inputs.ndim != 2 or len(inputs) != n:
        raise ValueError(f"B has shape {inputs.shape}; it must be one matrix with {n} rows")
    noise = numbers("epsilon", epsilon)
    horizon = numbers("T", T)
    if noise.ndim or horizon.ndim or noise < 0 or horizon <= 0:
        raise ValueError(f"epsilon is {epsilon} and T is {T}; epsilon must be 0 or more, and T above 0")
    start = Gaussian(vector("mu0", mu0, n), semidefinite("Sigma0", Sigma0, n))
    end = Gaussian(vector("mu1", mu1, n), semidefinite("Sigma1", Sigma1, n))
    if not is_definite(end.covariance):
        raise ValueError("Sigma1 must be positive definite; to end at a point, give it a small variance")
    if not noise and not is_definite(start.covariance):
        raise ValueError("Sigma0 must be positive definite when epsilon is 0, since no noise can widen it")
    if reachable_rank(np.stack([dynamics] * n), np.stack([inputs] * n)) < n:
        raise SteeringFailed("(A, B) is not controllable, so some direction of the state cannot be steered")
    return ContinuousBridge(dynamics, inputs, semidefinite("Q", Q, n), start, end, float(noise), float(horizon))

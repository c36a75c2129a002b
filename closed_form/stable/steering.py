"""Theorem 1 and Corollary 1, evaluated stably, and their extensions to state cost, noise and bounds."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, is_wide, narrow, precision, sym
from . import dual, formula
from .loop import Loop, System

# An answer is accepted at this estimated error, which leaves a margin below the 1e-10 that we aim for.
_ACCEPTED = 2e-11
# Where high precision would take minutes, a float64 answer this good is returned with its estimate.
_TOLERATED = 1e-8
_SLOW_WORK, _MAX_WORK = 2e7, 8e9
_BITS = (256, 512, 1024, 2048, 4096)
# The convention for ε = 0, stated in docs/mathematics.md.
_VANISHING, _NOISE_SHARE = 1e-11, 0.1


class SteeringFailed(ArithmeticError):
    """No precision within reach gave a policy that lands."""


@dataclass(frozen=True, eq=False)
class Steering:
    """The policy u = K_k x + v_k + N(0, V_k), and the terminal weight F = Q_{-,N}⁻¹ that it is optimal for.

    `error` estimates the policy's relative error, `bits` is the precision that was needed, and `route`
    is "formula" or "newton". `epsilon` is the problem's, or the vanishing one that stands in for 0.
    """

    K: Array
    v: Array
    V: Array
    F: Array
    error: float
    bits: int
    route: str
    newton_steps: int
    epsilon: float
    _exact_F: Array = field(repr=False)  # to every digit, for a caller that verifies it in high precision


class _Solved(NamedTuple):
    answer: Steering
    vanishing: float  # the ε that would be negligible beside this answer's effort
    reach: float  # the share of the target's variance that each unit of ε supplies


class _Landed(NamedTuple):
    loop: Loop
    miss: float
    next_step: Array
    newton_steps: int


def steer(
    A: Array,
    B: Array,
    Sigma0: Array,
    SigmaN: Array,
    epsilon: float,
    *,
    mu0: Array | None = None,
    muN: Array | None = None,
    Q: Array | None = None,
    R: Array | None = None,
    W: Array | None = None,
    at_most: bool = False,
    bits: int = 53,
) -> Steering:
    """The optimal policy of Theorem 1 and Corollary 1. A is (N, n, n) and B is (N, n, m).

    Q, R and W are one matrix or N. `at_most` makes SigmaN an upper bound. A_k and Sigma0 may be singular and
    ε may be 0. Starts at `bits` of precision and raises it until the error estimate is small.
    """
    A, B = narrow(A), narrow(B)
    if A.ndim != 3 or B.ndim != 3 or B.shape[:2] != A.shape[:2]:
        raise ValueError(f"A and B must be stacked as (N, n, n) and (N, n, m), not {A.shape} and {B.shape}")
    N, n, m = B.shape
    data = {"A": A, "B": B, "Sigma0": narrow(Sigma0), "SigmaN": narrow(SigmaN)}
    data |= {"epsilon": float(epsilon), "at_most": at_most}
    for name, mean in (("mu0", mu0), ("muN", muN)):
        data[name] = np.zeros(n) if mean is None else narrow(mean)
    for name, X, size in (("Q", Q, n), ("R", R, m), ("W", W, n)):
        data[name] = None if X is None or not np.any(X) else np.broadcast_to(narrow(X), (N, size, size))

    return _climb(data, bits).answer if epsilon else _classical(data, bits)


def _climb(data: dict[str, Any], bits: int, most: int = _BITS[-1]) -> _Solved:
    """The answer at the first precision whose error estimate is small."""
    N, n, m = data["B"].shape
    work, cause = N * (n + m) ** 3, "the problem is too large for high precision"
    if data["at_most"] or data["W"] is not None:
        most = min(most, 512)  # Newton's step is float64 at any precision, so more digits do not help it
    for level in (bits, *(level for level in _BITS if bits < level <= most)):
        if level > 53 and work * level > _MAX_WORK:
            break
        try:
            with np.errstate(all="ignore"), precision(level) if level > 53 else nullcontext():
                solved = _attempt(System.of(data, wide=level > 53), level)
        except LinAlgError as error:
            cause = f"at {level} bits: {str(error).lower()}"
            continue
        if solved.answer.error <= (_TOLERATED if level == 53 and work > _SLOW_WORK else _ACCEPTED):
            return solved
        cause = f"at {level} bits the estimated error is {solved.answer.error:.1e}"
    raise SteeringFailed(cause)


def _classical(data: dict[str, Any], bits: int) -> Steering:
    """ε = 0. The deterministic optimum, unless it needs noise or is too fragile for float64 gains.

    It is fragile when it lets a direction decay to rounding level and then amplifies it to the target. A
    vanishing ε then stands in, which seeds that direction with noise.
    """
    with suppress(SteeringFailed):
        exact = _climb(data, bits, most=bits)
        if exact.vanishing * exact.reach < _NOISE_SHARE / 10:
            return exact.answer
    level = 1e-6 * System.of(data, wide=False).unit_cost
    for _ in range(6):
        solved = _climb(data | {"epsilon": level}, bits)
        if abs(solved.vanishing / level - 1) < 1e-7:
            break
        level = solved.vanishing
    if level * solved.reach < _NOISE_SHARE:
        with suppress(SteeringFailed):
            return _climb(data, bits, most=512).answer
    return solved.answer


def _land(system: System) -> _Landed:
    wide, epsilon = is_wide(system.A), system.epsilon
    goal = 1e-22 if wide else 1e-13
    if system.at_most:
        with suppress(LinAlgError):
            free = Loop(system, system.identity * 0)
            if np.linalg.eigvalsh(narrow(free.excess(epsilon)))[-1] <= 0:
                return _Landed(free, 0.0, free.F, 0)
    # Any admissible weight will do. This one keeps the closed loop from growing, and absorbs Q and R.
    first = Loop(system, system.identity * (epsilon + system.unit_cost))
    if system.at_most:
        loop, slack, steps = dual.meet_bound(first, epsilon, goal)
        step = dual.bound_step(loop, slack, epsilon, 0.0)[0]
        return _Landed(loop, dual.bound_miss(loop, epsilon), step, steps)
    if system.W is None:
        loop = formula.minus_branch(first, epsilon, goal)
        return _Landed(loop, formula.miss(loop, epsilon), formula.refinement(loop, epsilon), 0)
    starts = [first]
    with suppress(LinAlgError):
        starts.append(Loop(system, first.F + formula.weight_change(first, epsilon)))
    loop, steps = dual.hit_target(starts, epsilon, goal)
    return _Landed(loop, formula.miss(loop, epsilon), dual.newton_step(loop, epsilon), steps)


def _policy(loop: Loop, epsilon: float) -> tuple[Array, Array, Array]:
    return loop.sweep.K, loop.offsets(), loop.H_root_inv @ loop.H_root_inv.mT * epsilon


def _attempt(system: System, bits: int) -> _Solved:
    (loop, miss, next_step, steps), epsilon = _land(system), system.epsilon
    K, v, V = _policy(loop, epsilon)
    error = miss
    if bits > 53:
        # A sweep that is not refined carries its rounding into the miss, so a tiny miss vouches for it.
        error = max(miss * 1e3, float(np.finfo(float).eps))
        if not narrow(system.start[:, -1]).any():
            K, v = loop.without_idle_gains(v, epsilon)
    else:
        # Landing does not show an error in K. A second sweep, corrected and with other rounding, does.
        other, units = system.in_other_units()
        K2, v2, V2 = _policy(Loop(other, loop.F + next_step), epsilon)
        error = np.maximum(miss, _distance(system, (K, v, V), (K2 * units, v2, V2)))  # keeps a NaN
    if system.to_input is not None:
        C = system.to_input
        K, v, V = C @ K, (C @ v[..., None])[..., 0], C @ V @ C.mT
    F = sym(system.white.T @ loop.F @ system.white)
    K, v, V = narrow(K), narrow(v), narrow(sym(V))
    if not (np.isfinite(error) and all(np.isfinite(X).all() for X in (K, v, V, narrow(F)))):
        raise LinAlgError("the policy overflows float64")
    route = "newton" if system.at_most or system.W is not None else "formula"
    vanishing = _VANISHING * (loop.effort(epsilon) / v.size + 1e-3 * system.unit_cost)
    answer = Steering(K, v, V, narrow(F), float(error), bits, route, steps, epsilon, F)
    return _Solved(answer, vanishing, float(loop.axes[1][0] ** 2))


def _distance(system: System, one: tuple[Any, ...], other: tuple[Any, ...]) -> float:
    """The largest relative difference at any step, with each state measured in its own spread."""
    spread = 1 / np.sqrt(np.square(system.white).sum(axis=0))
    (K, v, V), (K2, v2, V2) = one, other
    noise = np.abs(V).max(axis=(1, 2))
    size = np.abs(K * spread).max(axis=(1, 2)) + np.sqrt(noise)
    size += 1e-3 * size.max() + 1e-300
    gains = np.abs((K - K2) * spread).max(axis=(1, 2)) / size
    offsets = np.abs(v - v2).max(axis=1) / (size + np.abs(v).max(axis=1))
    return float(np.max([gains, offsets, np.abs(V - V2).max(axis=(1, 2)) / (noise + 1e-300)]))

"""Theorem 1 and Corollary 1, evaluated stably, and their extensions to state cost, noise and bounds."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from . import _dual, _formula
from ._arithmetic import Array, is_wide, narrow, precision, sym
from ._loop import Loop, System

# An answer is accepted at this estimated error, which leaves a margin below the 1e-10 that we aim for.
_ACCEPTED = 2e-11
# Where high precision would take minutes, a float64 answer this good is returned with its estimate.
_TOLERATED = 1e-8
_SLOW_WORK, _MAX_WORK = 2e7, 2e9
_BITS = (256, 512, 1024, 2048, 4096)


class SteeringFailed(ArithmeticError):
    """No precision within reach gave a policy that lands."""


@dataclass(frozen=True, eq=False)
class Steering:
    """The policy u = K_k x + v_k + N(0, V_k), and the terminal weight F = Q_{-,N}⁻¹ that it is optimal for.

    `error` estimates the policy's relative error, `bits` is the precision that was needed, and `route`
    is "formula" or "newton".
    """

    K: Array
    v: Array
    V: Array
    F: Array
    error: float
    bits: int
    route: str
    newton_steps: int
    # F to every digit, and the ε it belongs to, for a caller that verifies it in high precision.
    _exact: tuple[Array, float] = field(repr=False)


class _Landed(NamedTuple):
    loop: Loop
    epsilon: float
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

    work, cause = N * (n + m) ** 3, "the problem is too large for high precision"
    for level in _ladder(bits, work):
        try:
            with np.errstate(all="ignore"), precision(level) if level > 53 else nullcontext():
                answer = _attempt(System.of(data, wide=level > 53), level)
        except LinAlgError as error:
            cause = f"at {level} bits: {error}"
            continue
        if answer.error <= (_TOLERATED if level == 53 and work > _SLOW_WORK else _ACCEPTED):
            return answer
        cause = f"at {level} bits the estimated error is {answer.error:.1e}"
    raise SteeringFailed(cause)


def _ladder(bits: int, work: float) -> Iterator[int]:
    if bits <= 53:
        yield 53
    for level in (bits, *(level for level in _BITS if level > bits)):
        if level > 53 and work * level <= _MAX_WORK * 4:
            yield level


def _land(system: System) -> _Landed:
    wide, epsilon = is_wide(system.A), system.epsilon
    goal = 1e-22 if wide else 1e-13
    if system.at_most:
        with suppress(LinAlgError):
            free = Loop(system, system.identity * 0)
            if np.linalg.eigvalsh(narrow(free.excess(epsilon)))[-1] <= 0:
                return _Landed(free, epsilon, 0.0, free.F, 0)
    # Any admissible weight will do. This one keeps the closed loop from growing, and absorbs Q and R.
    first = Loop(system, system.identity * (epsilon + system.unit_cost))
    if system.at_most:
        loop, slack, steps = _dual.meet_bound(first, epsilon, goal)
        step = _dual.bound_step(loop, slack, epsilon, 0.0)[0]
        return _Landed(loop, epsilon, _dual.bound_miss(loop, epsilon), step, steps)
    if wide and epsilon == 0:
        # The classical optimum may need noise, and then some H_k is singular: take it as the limit ε → 0.
        epsilon = system.unit_cost * (1e-50 if system.W is None else 1e-18)
    if system.W is None:
        loop = _formula.minus_branch(first, epsilon, goal)
        return _Landed(loop, epsilon, _formula.miss(loop, epsilon), _formula.refinement(loop, epsilon), 0)
    starts = [first]
    with suppress(LinAlgError):
        starts.append(Loop(system, first.F + _formula.weight_change(first, epsilon)))
    loop, steps = _dual.hit_target(starts, epsilon, goal)
    return _Landed(loop, epsilon, _formula.miss(loop, epsilon), _dual.newton_step(loop, epsilon), steps)


def _policy(loop: Loop, epsilon: float) -> tuple[Array, Array, Array]:
    return loop.sweep.K, loop.offsets(), loop.H_root_inv @ loop.H_root_inv.mT * epsilon


def _attempt(system: System, bits: int) -> Steering:
    loop, epsilon, miss, next_step, steps = _land(system)
    K, v, V = _policy(loop, epsilon)
    error = miss
    if bits > 53:
        # A sweep that is not refined carries its rounding into the miss, so a tiny miss vouches for it.
        error = max(miss * 1e3, float(np.finfo(float).eps))
    else:
        # Landing does not show an error in K. A second sweep, corrected and with other rounding, does.
        other, units = system.in_other_units()
        K2, v2, V2 = _policy(Loop(other, loop.F + next_step), epsilon)
        error = max(miss, _distance(system, (K, v, V), (K2 * units, v2, V2)))
    if system.epsilon == 0 and np.square(narrow(loop.reach)).sum() * epsilon < 1e-14:
        V = V * 0
    if system.to_input is not None:
        C = system.to_input
        K, v, V = C @ K, (C @ v[..., None])[..., 0], C @ V @ C.mT
    F = sym(system.white.T @ loop.F @ system.white)
    K, v, V = narrow(K), narrow(v), narrow(sym(V))
    if not (np.isfinite(error) and all(np.isfinite(X).all() for X in (K, v, V, narrow(F)))):
        raise LinAlgError("the policy overflows float64")
    route = "newton" if system.at_most or system.W is not None else "formula"
    return Steering(K, v, V, narrow(F), float(error), bits, route, steps, (F, epsilon))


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

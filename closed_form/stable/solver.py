"""A Spec in, its optimal policy out, at the first precision whose error estimate is small."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .. import vanishing
from ..arithmetic import (
    EPS,
    FLOAT_BITS,
    TINY,
    Array,
    Floats,
    gram,
    max_norm,
    narrow,
    precision,
    row_norms,
    times,
    widen,
)
from ..printed.gramians import transitions
from . import routes
from .dual import ascend
from .loop import Loop
from .means import Means
from .optimum import Optimum, SteeringFailed, described
from .spec import Spec
from .system import SLOW_WORK, System, work

# An answer is accepted at this estimated error, which leaves a margin below the 1e-10 that we aim for.
_ACCEPTED = 2e-11
# Where high precision would take seconds or more, a float64 answer this good is returned with its estimate.
_TOLERATED = 1e-8
_MAX_WORK = 8e9
_BITS = (256, 512, 1024, 2048, 4096)
HIGH_BITS, MOST_BITS = _BITS[0], _BITS[-1]
# Newton's step is float64 at any precision, so more digits than these do not help it.
_MOST_NEWTON_BITS = 512
# A sweep that is not refined carries its rounding into the residual, so this multiple of it bounds the error.
_RESIDUAL_TO_ERROR = 1e3
# An input that is below this share of the largest is measured against that share.
_OF_PEAK = 1e-3


def solve(spec: Spec, bits: int = FLOAT_BITS, most_bits: int = MOST_BITS, near: Optimum | None = None) -> Optimum:
    """For a Spec without limits, and as yet without `offset`. `near` is an answer to start from."""
    assert not spec.limits and spec.G is None
    if spec.epsilon or spec.terminal in ("at-most", "free"):
        return _climb(spec, spec.epsilon, near, bits, most_bits)
    # The target may need noise at ε = 0, and the rest is the convention of `vanishing`.
    if bits == FLOAT_BITS or spec.W is None:
        with suppress(SteeringFailed):
            if (exact := _climb(spec, 0.0, None, bits, bits)).noise_share < vanishing.NOISE_SHARE / 10:
                return exact
    found = _climb(spec, None, near, bits, most_bits)
    if found.noise_share < vanishing.NOISE_SHARE:
        # Whether the exact optimum is usable must not depend on the precision that the caller tries first.
        with suppress(SteeringFailed):
            return _climb(spec, 0.0, found, found.bits, _MOST_NEWTON_BITS)
    return found


def _ladder(spec: Spec, bits: int, most: int) -> list[tuple[int, float]]:
    """The precisions to try, each with the error at which its answer is accepted."""
    levels = (bits, *(level for level in _BITS if bits < level <= most))
    return [
        (level, _TOLERATED if level == FLOAT_BITS and work(spec.B) > SLOW_WORK else _ACCEPTED)
        for level in levels
        if level == FLOAT_BITS or work(spec.B) * level <= _MAX_WORK
    ]


def _climb(spec: Spec, epsilon: float | None, near: Optimum | None, bits: int, most: int) -> Optimum:
    """Up the ladder, each precision from the answer before it. An `epsilon` of None asks for the vanishing one."""
    cause = "the problem is too large for high precision"
    best = None
    if not spec.has_formula:
        most = min(most, _MOST_NEWTON_BITS)
        if bits > FLOAT_BITS and not near:
            with suppress(SteeringFailed):  # float64 finds the neighbourhood a hundred times faster
                near = _climb(spec, epsilon, None, FLOAT_BITS, FLOAT_BITS)
    for level, accepted in _ladder(spec, bits, most):
        try:
            with np.errstate(all="ignore"), precision(level):
                found = _attempt(spec.at(level), epsilon, near, level)
        except LinAlgError as error:
            cause, near = f"at {level} bits: {str(error).lower()}", near if level == FLOAT_BITS else None
            continue
        if found.error <= accepted:
            return found
        cause = f"at {level} bits the estimated error is {found.error:.1e}"
        best = best if best and best.error < found.error else found
        near = found if found.error < _OF_PEAK else None
    raise SteeringFailed(cause, best)


def _attempt(spec: Spec, epsilon: float | None, near: Optimum | None, bits: int) -> Optimum:
    loop, residual, next_step = routes.land(System.of(spec), epsilon, near)
    K, C = loop.policy()
    if bits > FLOAT_BITS:
        error = max(residual * _RESIDUAL_TO_ERROR, EPS)
        K = loop.without_idle_gains() if loop.system.has_idle_states else K
    else:
        error = max_norm([residual, _second_opinion(spec, loop, next_step)])  # keeps a NaN
    return described(
        spec,
        loop.system,
        loop.weight,
        K,
        C,
        loop.epsilon,
        error=error,
        bits=bits,
        route="formula" if spec.has_formula else "newton",
        newton_steps=loop.steps,
        noise_share=0.0 if spec.epsilon else loop.noise_share(),
        carry=np.abs(narrow(loop.Phi)),
    )


def _deviations(system: System) -> Floats:
    """A standard deviation for each state: where it starts or, if that is less, what the target allows it."""
    first = row_norms(narrow(system.start))
    last = 1 / row_norms(narrow(system.white).T)
    known = np.where(np.isfinite(last) & (not system.target.is_bound), last, np.minimum(first, last))
    known = np.where(known > 0, known, last)
    return np.where(np.isfinite(known), known, 1.0)


def _second_opinion(spec: Spec, loop: Loop, next_step: Array) -> float:
    """Meeting the target does not show an error in K. A second sweep, corrected and with other rounding, does."""
    epsilon = loop.epsilon
    sigma = _deviations(loop.system)
    other, units = spec.in_other_units()
    system = System.of(other, unit_cost=loop.system.unit_cost)
    if loop.system.offset and not spec.epsilon:
        system = system.on_occurring_states()
    twin = Loop(system, loop.weight + next_step, epsilon)
    if loop.system.offset:
        twin = ascend(twin.recentred(), system.goal)
    K, C = loop.policy()
    K2, C2 = twin.policy()
    V = gram(C) * epsilon
    V2 = gram(C2) * epsilon
    noise = V.diagonal(axis1=1, axis2=2) ** 0.5
    size = np.abs(K * sigma).max(axis=2) + noise
    size += _OF_PEAK * size.max() + TINY
    scale = noise if spec.epsilon else size
    errors = [np.abs((K - K2 * units) * sigma) / size[..., None]]
    errors.append(np.abs(V - V2) / (scale[..., None] * scale[:, None] + TINY))
    if loop.system.filter and system.filter:
        L = loop.system.filter.gains / sigma[:, None]
        L2 = system.filter.gains / (units * sigma)[:, None]
        errors.append(np.abs(L - L2).max(axis=(1, 2)) / (np.abs(L).max(axis=(1, 2)) + TINY))
    return max_norm([error.max() for error in errors])


def offset(spec: Spec, found: Optimum, bits: int = FLOAT_BITS) -> Optimum:
    """v = ū − Kμ, for the gains as they are rounded. The means have a ladder of their own."""
    if not any(X.any() for X in (spec.mu0, spec.muN, spec.drift, spec.reference)):
        return found
    cause = "the means are too large for float64, and the problem for high precision"
    best = None
    for level, accepted in _ladder(spec, bits, MOST_BITS):
        with np.errstate(all="ignore"), precision(level), suppress(LinAlgError):
            means = Means(spec.at(level))
            mu, u = means.optimum()
            v = means.rounded_offsets(found.K, mu, u)
            error = _error_of_means(spec, found, mu, u) if level == FLOAT_BITS else EPS
            if np.isfinite(v).all():
                best = replace(found, v=v, error=max(found.error, error), bits=max(found.bits, level))
                if error <= accepted:
                    return best
            cause = f"at {level} bits the means' estimated error is {error:.1e}"
    raise SteeringFailed(cause, best)


def offsets_along(spec: Spec, K: Floats, white: Floats, mu: Floats, u: Floats) -> Floats:
    """v = ū − Kμ for a given path. In high precision if K would amplify its rounding into an error in `white`·x_N."""
    carry = np.abs(transitions(spec.A + spec.B @ K, white))
    if not len(white) or _rounding_of_landing(spec, K, carry, mu) <= _ACCEPTED:
        return u - times(K, mu[:-1])
    with precision(HIGH_BITS):
        return Means(spec.at(HIGH_BITS)).rounded_offsets(K, widen(mu), widen(u))


def _rounding_of_landing(spec: Spec, K: Floats, carry: Floats, mu: Floats) -> float:
    terms = times(np.abs(spec.A) + np.abs(spec.B) @ np.abs(K), np.abs(mu[:-1]))
    return EPS * max_norm(times(carry[1:], terms))


def _error_of_means(spec: Spec, found: Optimum, mu: Floats, u: Floats) -> float:
    """The same means in other units, and what the rounding of the offsets could do to the landing."""
    other, units = spec.in_other_units()
    mu2, u2 = Means(other).optimum()
    moved = u - u2 - times(found.K, (mu - mu2 / units)[:-1])
    size = np.minimum(np.abs(u).max(axis=0), np.abs(u).max(axis=1, keepdims=True))
    rounding = 0.0 if found.carry is None else _rounding_of_landing(spec, found.K, found.carry, mu)
    return max_norm(np.append(moved / (size + _OF_PEAK * size.max() + TINY), rounding))

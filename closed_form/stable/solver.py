"""A Spec in, its optimal policy out, at the first precision whose error estimate is small."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .. import vanishing
from ..arithmetic import EPS, FLOAT_BITS, TINY, Array, Floats, like, narrow, precision, sym, times
from ..printed.gramians import transitions
from . import routes
from .dual import ascend
from .loop import Loop
from .means import Means, has_means
from .routes import Landed, Request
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
# A sweep that is not refined carries its rounding into the miss, so this multiple of a tiny miss vouches for it.
_MISS_TO_ERROR = 1e3
# An input that is below this share of the largest is measured against that share.
_OF_PEAK = 1e-3


class SteeringFailed(ArithmeticError):
    """No precision within reach gave a policy that lands. `best` is the nearest to it, if there was any."""

    def __init__(self, cause: str, best: "Optimum | None" = None) -> None:
        super().__init__(cause)
        self.best = best and replace(best, stalled=cause)


@dataclass(frozen=True)
class Optimum:
    """The policy and how it was found. `weight` is the whitened F to every digit, and `priced` its part on the
    outputs; `F` is the whole terminal weight on the state. `stalled` says why it may not be the optimum."""

    K: Floats
    v: Floats
    V: Floats
    filter_gains: Floats | None
    F: Floats
    priced: Floats
    weight: Array
    epsilon: float
    error: float = np.inf
    bits: int = FLOAT_BITS
    route: str = "newton"
    newton_steps: int = 0
    noise_share: float = 0.0  # of the vanishing ε, whichever ε this was solved at
    carry: Floats | None = None  # |Φ(N,k)|, whitened
    multipliers: tuple[Any, ...] = ()
    iterate: Any = None
    stalled: str | None = None


def solve(
    spec: Spec,
    bits: int = FLOAT_BITS,
    with_offsets: bool = True,
    most_bits: int = MOST_BITS,
    near: tuple[Array, float] | None = None,
) -> Optimum:
    """For a Spec without limits. `near` is a whitened terminal weight and an ε to start from."""
    assert not spec.limits and spec.G is None
    if spec.epsilon or not may_need_noise(spec):
        found = _climb(spec, Request(spec.epsilon, near), bits, most_bits)
    else:
        found = _classical(spec, bits, most_bits, near)
    return offset(spec, found, bits) if with_offsets else found


def has_formula(spec: Spec) -> bool:
    return spec.terminal == "free" or (spec.terminal == "equal" and spec.W is None and spec.C is None)


def may_need_noise(spec: Spec) -> bool:
    return spec.terminal not in ("at-most", "free")


def _ladder(spec: Spec, bits: int, most: int) -> list[tuple[int, float]]:
    """The precisions to try, each with the error at which its answer is accepted."""
    levels = (bits, *(level for level in _BITS if bits < level <= most))
    return [
        (level, _TOLERATED if level == FLOAT_BITS and work(spec.B) > SLOW_WORK else _ACCEPTED)
        for level in levels
        if level == FLOAT_BITS or work(spec.B) * level <= _MAX_WORK
    ]


def _climb(spec: Spec, request: Request, bits: int, most: int) -> Optimum:
    cause, best = "the problem is too large for high precision", None
    if not has_formula(spec):
        most = min(most, _MOST_NEWTON_BITS)
        if bits > FLOAT_BITS and not request.near:
            with suppress(SteeringFailed):  # float64 finds the neighbourhood a hundred times faster
                rough = _climb(spec, request, FLOAT_BITS, FLOAT_BITS)
                request = request._replace(near=(rough.weight, rough.epsilon))
    for level, accepted in _ladder(spec, bits, most):
        try:
            with np.errstate(all="ignore"), precision(level):
                found = _attempt(spec.widened() if level > FLOAT_BITS else spec, request, level)
        except LinAlgError as error:
            cause = f"at {level} bits: {str(error).lower()}"
            request = request if level == FLOAT_BITS else request._replace(near=None)
            continue
        if found.error <= accepted:
            return found
        cause = f"at {level} bits the estimated error is {found.error:.1e}"
        best = best if best and best.error < found.error else found
        near = (found.weight, found.epsilon) if found.error < _OF_PEAK else None
        request = request._replace(near=near)
    raise SteeringFailed(cause, best)


def _classical(spec: Spec, bits: int, most: int, near: tuple[Array, float] | None) -> Optimum:
    """ε = 0, by the convention of `vanishing`."""
    with suppress(SteeringFailed):
        exact = _climb(spec, Request(0.0), bits, most=bits) if bits == FLOAT_BITS or spec.W is None else None
        if exact and exact.noise_share < vanishing.NOISE_SHARE / 10:
            return exact
    found = _climb(spec, Request(None, near), bits, most)
    if found.noise_share < vanishing.NOISE_SHARE:
        # Whether the exact optimum is usable must not depend on the precision that the caller tries first.
        with suppress(SteeringFailed):
            return _climb(spec, Request(0.0, (found.weight, 0.0)), found.bits, _MOST_NEWTON_BITS)
    return found


def _attempt(spec: Spec, request: Request, bits: int) -> Optimum:
    landed = routes.land(System.of(spec), request)
    loop, epsilon = landed.loop, landed.epsilon
    K, C = loop.policy()
    if bits > FLOAT_BITS:
        error = max(landed.miss * _MISS_TO_ERROR, EPS)
        K = loop.without_idle_gains(epsilon) if loop.system.has_idle_states else K
    else:
        error = float(np.maximum(landed.miss, _second_opinion(spec, landed)))  # keeps a NaN
    share = loop.noise_share(loop.vanishing_level(epsilon)) if not spec.epsilon else 0.0
    found = described(spec, loop.system, loop.weight, K, C, epsilon)
    return replace(
        found,
        error=error,
        bits=bits,
        route=landed.route,
        newton_steps=landed.newton_steps,
        noise_share=share,
        carry=np.abs(narrow(loop.Phi)),
    )


def described(spec: Spec, system: System, weight: Array, K: Array, C: Array, epsilon: float) -> Optimum:
    """The answer in float64, as yet without offsets or an error estimate."""
    E = spec.outputs
    priced, fixed = sym(system.target.left.T @ weight @ system.target.left), system.target.fixed_weight(spec)
    F = narrow(E.T @ (priced if fixed is None else priced + fixed) @ E)
    K, V = narrow(K), narrow(sym(C @ C.mT) * epsilon)
    if not all(np.isfinite(X).all() for X in (K, V, F)):
        raise LinAlgError("the policy overflows float64")
    gains = None if system.filter is None else narrow(system.filter.gains)
    return Optimum(K, np.zeros(K.shape[:2]), V, gains, F, narrow(priced), weight, epsilon)


def _spreads(loop: Loop) -> Floats:
    """A standard deviation for each state: where it starts or, if that is less, what the target allows it."""
    system = loop.system
    first = np.linalg.norm(narrow(system.start), axis=1)
    with np.errstate(divide="ignore"):
        last = 1 / np.linalg.norm(narrow(system.white), axis=0)
    known = np.where(np.isfinite(last) & (not system.target.is_bound), last, np.minimum(first, last))
    known = np.where(known > 0, known, last)
    return np.where(np.isfinite(known), known, 1.0)


def _second_opinion(spec: Spec, landed: Landed) -> float:
    """Landing does not show an error in K. A second sweep, corrected and with other rounding, does."""
    loop, epsilon, spread = landed.loop, landed.epsilon, _spreads(landed.loop)
    other, units = spec.in_other_units()
    system = System.of(other, unit_cost=loop.system.unit_cost)
    if loop.system.offset and not spec.epsilon:
        system = system.on_occurring_states()
    twin = Loop(system, loop.weight + landed.next_step)
    if loop.system.offset:
        twin = ascend(twin.recentred(), epsilon, routes.goal(system))[0]
    (K, C), (K2, C2) = loop.policy(), twin.policy()
    V, V2 = C @ C.mT * epsilon, C2 @ C2.mT * epsilon
    noise = V.diagonal(axis1=1, axis2=2) ** 0.5
    size = np.abs(K * spread).max(axis=2) + noise
    size += _OF_PEAK * size.max() + TINY
    ruler = noise if spec.epsilon else size
    errors = [np.abs((K - K2 * units) * spread) / size[..., None]]
    errors.append(np.abs(V - V2) / (ruler[..., None] * ruler[:, None] + TINY))
    if loop.system.filter and system.filter:
        L, L2 = loop.system.filter.gains / spread[:, None], system.filter.gains / (units * spread)[:, None]
        errors.append(np.abs(L - L2).max(axis=(1, 2)) / (np.abs(L).max(axis=(1, 2)) + TINY))
    return float(np.max([error.max() for error in errors]))


def offset(spec: Spec, found: Optimum, bits: int = FLOAT_BITS) -> Optimum:
    """v = ū − Kμ, for the gains as they are rounded. The means have a ladder of their own."""
    if not has_means(spec):
        return found
    cause, best = "the means are too large for float64, and the problem for high precision", None
    for level, accepted in _ladder(spec, bits, _BITS[-1]):
        with np.errstate(all="ignore"), precision(level), suppress(LinAlgError):
            exact = spec.widened() if level > FLOAT_BITS else spec
            means = Means(exact)
            mu, u = means.optimum()
            v, error = means.rounded_offsets(found.K, mu, u), EPS
            if level == FLOAT_BITS:
                error = _error_of_means(spec, found, mu, u)
            if np.isfinite(v).all():
                best = replace(found, v=v, error=max(found.error, error), bits=max(found.bits, level))
                if error <= accepted:
                    return best
            cause = f"at {level} bits the means' estimated error is {error:.1e}"
    raise SteeringFailed(cause, best)


def offsets_along(spec: Spec, K: Floats, white: Floats, mu: Floats, u: Floats) -> Floats:
    """v = ū − Kμ for a given path. In high precision if K would amplify its rounding into a miss of `white`·x_N."""
    carry = np.abs(transitions(spec.A + spec.B @ K, white))
    if not len(white) or _rounding_of_landing(spec, K, carry, mu) <= _ACCEPTED:
        return u - times(K, mu[:-1])
    with precision(HIGH_BITS):
        exact = spec.widened()
        return Means(exact).rounded_offsets(K, like(mu, exact.A), like(u, exact.A))


def _rounding_of_landing(spec: Spec, K: Floats, carry: Floats, mu: Floats) -> float:
    terms = times(np.abs(spec.A) + np.abs(spec.B) @ np.abs(K), np.abs(mu[:-1]))
    return EPS * float(times(carry[1:], terms).max(initial=0.0))


def _error_of_means(spec: Spec, found: Optimum, mu: Floats, u: Floats) -> float:
    """The same means in other units, and what the rounding of the offsets could do to the landing."""
    other, units = spec.in_other_units()
    mu2, u2 = Means(other).optimum()
    moved = np.abs(u - u2 - times(found.K, (mu - mu2 / units)[:-1]))
    size = np.minimum(np.abs(u).max(axis=0), np.abs(u).max(axis=1, keepdims=True))
    rounding = 0.0 if found.carry is None else _rounding_of_landing(spec, found.K, found.carry, mu)
    return float(np.max([(moved / (size + _OF_PEAK * size.max() + TINY)).max(), rounding]))

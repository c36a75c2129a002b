"""Where the terminal weight may be indefinite, the entropy is the barrier of H ≻ 0, and ε follows the central path."""

from typing import Any

import numpy as np

from .. import vanishing
from ..arithmetic import times
from .iterate import Iterate

# Where H has fallen to this share of the reference's, it is a difference that a sweep from the data cannot resolve.
_EDGE = 1e-3
# The policy's noise is ε/H, and in one step H falls no further than to this share.
_FALL = 1e-2
# Noise that still supplies this share of the terminal variance at a vanishing ε is needed: it would not go with ε.
_NEEDED = 1e-5
# An input whose terms are this many times its standard deviation has lost that many of its digits.
_STRAINED = 1e5
# A direction has ceased to occur when its σ is this share of its terms.
_IDLE = 1e-6
# At ε = 0, noise with less than this share of the terminal variance is dropped.
_SILENT = 1e-11


def noise_share(point: Iterate) -> float:
    """The largest share of the terminal variance, in any direction, that the policy's noise supplies."""
    if not (point.program.may_need_noise and point.policy):
        return 0.0
    whole, noise = (point.program.end.rows[0] @ X[-1] for X in (point.law.roots, point.gramian))
    return point.epsilon * float(np.linalg.norm(np.linalg.pinv(whole, rtol=1e-7) @ noise, 2)) ** 2


def goal(point: Iterate) -> float:
    """The problem's ε, or the one that stands in for 0 by the convention of `vanishing`."""
    program = point.program
    if program.spec.epsilon or not program.may_need_noise:
        return program.spec.epsilon
    # Noise goes with ε, unless H does.
    if noise_share(point) < (_NEEDED if is_at_edge(point) else vanishing.NOISE_SHARE):
        return 0.0
    system, (N, n, m) = program.system, program.spec.B.shape
    roots = point.law.roots[..., : n + m]
    effort = float(np.square(program.cost @ roots).sum() + program.regularization * np.square(roots[:, n:]).sum())
    price = np.inf if system.has_free_input else -float(np.linalg.eigvalsh(point.kinds[-1].whole_weight).min())
    # Where an input is free, H is made of the multipliers alone, and cannot fall below their rounding.
    return max(vanishing.level(effort / (N * m), price, system.unit_cost), point.rounding * program.has_free_input)


def kept(point: Iterate) -> float:
    """The ε of the answer's noise."""
    return point.program.spec.epsilon or point.epsilon * (noise_share(point) > _SILENT)


def following(point: Iterate, goal: float, barrier: float) -> float:
    """The ε to aim for beside this barrier parameter."""
    if point.epsilon == goal:
        return goal
    fall = max(_FALL * min(1.0, noise_share(point) / _NEEDED), min(point.deviation, 1.0))
    return max(goal, min(barrier, point.epsilon), point.epsilon * fall)


def _steps_at_edge(point: Iterate) -> Any:
    assert point.policy
    return np.abs(point.program.whitening @ point.policy.C).max(axis=(1, 2)) ** 2 > 1 / _EDGE


def is_at_edge(point: Iterate) -> bool:
    return bool(point.program.may_need_noise and point.policy and _steps_at_edge(point).any())


def without_idle_gains(point: Iterate) -> Iterate:
    """Drops the gains on states that have all but ceased to occur, where their rounding outweighs their effect.

    Where H vanishes with ε, the gain on a direction that a wall holds at σ = 0 grows like 1/ε. Later sweeps add to
    this policy, and so do not bring it back.
    """
    program = point.program
    policy = point.policy
    law = point.law
    n = point.program.n
    if program.spec.epsilon or not (program.may_need_noise and policy):
        return point
    terms = law.sigma_terms[:-1].copy()
    if policy.G is not None:  # a vanishing input makes a vanishing noise, which then is all of a state's terms
        terms[:, :n] = law.sigma_terms[:, :n].max(axis=0)
    is_strained = (times(np.abs(policy.K), terms[:, :n]) > _STRAINED * terms[:, n:]).any(axis=1)
    is_strained &= _steps_at_edge(point)
    if not is_strained.any():
        return point
    units = np.where(terms[:, :n] > 0, terms[:, :n], 1.0)[..., None]
    axes, sigma, _ = np.linalg.svd(point.state_roots[:-1] / units)
    axes = axes * (is_strained[:, None] & (sigma < _IDLE))[:, None]
    K = policy.K - policy.K @ (units * axes) @ (axes / units).mT
    dynamics = policy.dynamics.copy()
    dynamics[is_strained, ..., :n] = program.open_loop.then(K, policy.C).dynamics[is_strained, ..., :n]
    policy = policy._replace(K=K, dynamics=dynamics)
    return Iterate(program, point.kinds, law.means, point.costates, policy, point.epsilon)

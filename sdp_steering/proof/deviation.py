"""An enclosure of the optimum and a policy go in, and upper bounds on how differently they act come out."""

from typing import Any

import numpy as np

from ..model.policy import Policy
from ..numerics.arrays import Array
from .balls import Balls, exact, outward
from .enclosure import Enclosure


def _above_root(square: Any) -> float:
    return outward(abs(square).upper().sqrt())[1]


def _norm(X: Balls) -> float:
    return _above_root((X.transpose() * X).trace())


def deviations(found: Enclosure, policy: Policy, metric: Array, noise_ruler: Array) -> Array:
    """By step, on the optimum's states: ‖M ΔK Σ^½‖, ΔKμ + Δv and Δv in M's norm, and ‖ruler ΔV ruler'‖."""
    rows = []
    for k, (K, H_inv) in enumerate(zip(found.loop.K, found.loop.H_inv, strict=True)):
        M, ruler, own = exact(metric[k]), exact(noise_ruler[k]), exact(policy.K[k])
        gain, shift = M * (own - K), M * (own * found.mu[k] + exact(policy.v[k]) - found.u[k])
        moved = M * (K * found.mu[k] + exact(policy.v[k]) - found.u[k])
        noise = ruler * (exact(policy.V[k]) - H_inv * found.data.epsilon) * ruler.transpose()
        feedback = _above_root((gain * found.Sigma[k] * gain.transpose()).trace())
        rows.append((feedback, _norm(shift), _norm(moved), _norm(noise)))
    return np.array(rows).T


def filter_deviations(found: Enclosure, gains: Array, weights: Array) -> Array:
    """By step: the size of ΔL times the innovation, with each state weighted."""
    sizes = []
    for (L, innovation), own, weight in zip(found.data.filter, gains, weights, strict=True):
        change = exact(np.diag(weight)) * (exact(own) - L)
        sizes.append(_above_root((change * innovation * change.transpose()).trace()))
    return np.array(sizes)

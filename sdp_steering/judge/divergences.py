"""KL divergences from the reference process u ~ N(0, εR⁻¹), summed over the transitions. None uses the cost."""

import numpy as np

from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics.linalg import root, times
from ..numerics.wide import Array
from .moments import Moments


def spread_divergence(factor: Array) -> Array:
    """KL(N(0, CC') ‖ N(0, I)) = ½ Σ (λ − 1 − log λ) for each factor C."""
    values = np.abs(factor[..., 0]) if factor.shape[-1] == 1 else np.linalg.svd(factor, compute_uv=False)
    return np.maximum(values**2 - 1 - 2 * np.log(values), 0).sum(axis=-1) / 2


def kl_over_controls(problem: Problem, moments: Moments) -> float:
    """Σ_k E KL(π_k(·|x) ‖ N(0, εR⁻¹)), the divergence of the joint process of states and inputs."""
    spread = spread_divergence(moments.R_root @ moments.noise_root / np.sqrt(problem.epsilon))
    return float(moments.action_cost / problem.epsilon + spread.sum())


def kl_over_states(problem: Problem, policy: Policy, moments: Moments) -> float:
    """Σ_k E KL(p(x⁺|x) ‖ reference(x⁺|x)), on the subspace that the transition can move in.

    x⁺ − Ax is a linear image of the whitened pair (u, w), and reveals just its part in that map's row space.
    """
    n, m, scale = problem.n, problem.m, moments.R_root / np.sqrt(problem.epsilon)
    image = problem.B @ np.linalg.inv(scale)
    if problem.uses("W"):
        image = np.concatenate([image, root(problem.W)], axis=2)
    rows = np.linalg.norm(image, axis=2, keepdims=True)
    _, values, basis = np.linalg.svd(image / np.where(rows > 0, rows, 1), full_matrices=False)
    hidden = values <= 1e-14 * max(n, m)
    basis = basis * ~hidden[..., None]
    seen = basis[..., :m] @ scale
    shift = np.square(seen @ policy.K @ moments.T[:-1]).sum() + np.square(times(seen, moments.u_mean)).sum()
    filler = hidden[..., None] * np.eye(values.shape[1])
    factor = np.concatenate([seen @ moments.noise_root, basis[..., m:], filler], axis=2)
    return float(shift / 2 + spread_divergence(factor).sum())

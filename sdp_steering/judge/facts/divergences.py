"""KL divergences from the reference process u ~ N(0, εR⁻¹), summed over the transitions. None uses the cost."""

from typing import cast

import numpy as np

from ...model import Problem
from ...numerics import EPS, Array, lengths, reciprocal, times
from .plant import sources_of


def covariance_divergence(factor: Array) -> Array:
    """KL(N(0, CC') ‖ N(0, I)) = ½ Σ (λ − 1 − log λ) for each factor C."""
    values = np.abs(factor[..., 0]) if factor.shape[-2:] == (1, 1) else np.linalg.svdvals(factor)
    # Near λ = 1 the terms cancel, and log1p keeps what is left.
    rise = (values - 1) * (values + 1)
    logarithm = np.where(np.abs(rise) < 0.5, np.log1p(np.maximum(rise, -0.5)), 2 * np.log(values))
    return cast(Array, np.maximum(rise - logarithm, 0).sum(axis=-1) / 2)


def kl_over_states(problem: Problem, scale: Array, feedback: Array, mean: Array, noise_root: Array) -> float:
    """Σ_k E KL(p(x⁺|x) ‖ reference(x⁺|x)), on the subspace that the transition can move in.

    `scale` whitens the reference's input. x⁺ − Ax − drift is a linear image of the whitened pair (u, w), and reveals
    just its part in that map's row space.
    """
    _, n, m = problem.B.shape
    _, process = sources_of(problem)
    image = np.concatenate([problem.B @ np.linalg.inv(scale), *process], axis=2)
    _, values, basis = np.linalg.svd(image * reciprocal(lengths(image))[..., None], full_matrices=False)
    hidden = values <= 50 * EPS * max(n, m)
    basis = basis * ~hidden[..., None]
    seen = basis[..., :m] @ scale
    shift = np.square(seen @ feedback).sum() + np.square(times(seen, mean)).sum()
    filler = hidden[..., None] * np.eye(values.shape[1])
    factor = np.concatenate([seen @ noise_root, basis[..., m:], filler], axis=2)
    return float(shift / 2 + covariance_divergence(factor).sum())

"""Corollary 1 as printed. `steer` evaluates the same policy along the closed loop, where nothing grows."""

from ..arithmetic import Array, solve, times
from .gramians import reachability_gramian, trajectory, transitions


def mean_steering(A: Array, B: Array, mu0: Array, muN: Array) -> tuple[Array, Array]:
    """ū_k = B'Φ(N,k+1)'Gr⁻¹(muN − Φ mu0), shape (N, m), and the means μ_k, (N+1, n), of Corollary 1.

    The policy's offset is v_k = ū_k − K_k μ_k.
    """
    Phi = transitions(A)
    multiplier = solve(reachability_gramian(A, B), (muN - Phi[0] @ mu0)[:, None])
    inputs = ((Phi[1:] @ B).mT @ multiplier)[..., 0]
    return inputs, trajectory(A, times(B, inputs), mu0)

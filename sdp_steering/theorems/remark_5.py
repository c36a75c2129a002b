"""Remark 5. If Σ_N = ΦΣ_0Φ' + εGr then 𝓕 = 0, and pure noise steers the state. If Σ_0 = Φ⁻¹Σ_NΦ⁻ᵀ + εGc then
𝓑 = 0, and pure noise steers the time-reversed system."""

import numpy as np

import closed_form
from closed_form.arithmetic import inv

from ..numerics import covariances
from ._paper import DENSITIES, Case, mismatch, statement


@statement("Remark 5", DENSITIES)
def residual(case: Case) -> float:
    """Builds each exceptional covariance from the Gramians; checks 𝓕 and 𝓑, and the noise's step-by-step effect."""
    A, B, Sigma0, SigmaN, epsilon = case.data
    Phi = closed_form.transitions(A)[0]
    back = inv(A)
    forward = Phi @ Sigma0 @ Phi.T + closed_form.reachability_gramian(A, B) * epsilon
    backward = inv(Phi) @ SigmaN @ inv(Phi).T + closed_form.controllability_gramian(A, B) * epsilon
    first = closed_form.boundary_matrices(A, B, Sigma0, forward, epsilon)
    second = closed_form.boundary_matrices(A, B, backward, SigmaN, epsilon)
    noise = B @ B.mT * epsilon
    identity = np.eye(len(Phi))
    return max(
        mismatch(first.forward, 0 * identity, first.backward),
        mismatch(second.backward, 0 * identity, second.forward),
        mismatch(first.backward, identity),  # 𝓕 + 𝓑 = I
        mismatch(second.forward, identity),
        mismatch(covariances(A, Sigma0, noise)[-1], forward),
        mismatch(covariances(back[::-1], SigmaN, (back @ noise @ back.mT)[::-1])[-1], backward),
    )

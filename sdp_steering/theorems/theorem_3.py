"""Theorem 3. The optimal process is the Schrödinger bridge: (i) its endpoint coupling minimizes the divergence,
and (ii) its pinned process is the reference's. Remark 1 carries this from ε = 1 to any ε."""

import numpy as np

import closed_form
from closed_form.arithmetic import cholesky, inv, logdet, sym, trace

from ..judge.assessment import Assessment
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ..model.views import target_covariance
from ._hypotheses import PROPOSITION_3
from ._precision import in_float64
from ._routes import from_optimum, mismatch, pinned_kernels, printed_policy, sdp_optimum
from ._statement import statement

# `kl_split` factors a dense matrix of order Nm along the open loop, which keeps its digits only up to this growth.
_MOST_INPUTS, _MOST_GROWTH = 400, 1e4


@in_float64
def _of_library(problem: Problem, optimum: Assessment) -> float:
    """`bridge` against the SDP's policy, and `kl_split` against the judge's KL, there and with twice the noise."""
    A, B, epsilon = problem.A, problem.B, problem.epsilon
    bridge = closed_form.bridge(A, B, problem.Sigma0, target_covariance(problem), epsilon)
    errors = [from_optimum(optimum, bridge.K, bridge.v, bridge.V) * DEFAULT.kl / DEFAULT.policy]
    if bridge.v.size <= _MOST_INPUTS and np.abs(closed_form.transitions(A)).max() < _MOST_GROWTH:
        noisier = closed_form.controlled_process(A, B, bridge.K, bridge.v, 2 * bridge.V, problem.Sigma0)
        whole, noisier_whole = optimum.kl or 0.0, Assessment(optimum.problem, Policy(bridge.K, V=noisier.V)).kl or 0.0
        errors += [
            abs(part - wanted) / max(1.0, whole)
            for part, wanted in zip(closed_form.kl_split(bridge, epsilon), (whole, 0), strict=True)
        ]
        errors.append(abs(sum(closed_form.kl_split(noisier, epsilon)) - noisier_whole) / max(1.0, noisier_whole))
    return max(errors)


@statement("Theorem 3", *PROPOSITION_3)
def residual(problem: Problem) -> float:
    """Both parts, and the KL three ways: the coupling's against the SDP policy's over controls and over states."""
    A, B, Sigma0, SigmaN = problem.A, problem.B * problem.epsilon**0.5, problem.Sigma0, target_covariance(problem)
    K, V = printed_policy(problem)
    A_Q, B_Q = A + problem.B @ K, problem.B @ cholesky(sym(V))
    Phi, Phi_Q, G = (
        closed_form.transitions(A)[0],
        closed_form.transitions(A_Q)[0],
        closed_form.reachability_gramian(A, B),
    )
    given_start = sym(SigmaN - Phi_Q @ Sigma0 @ Phi_Q.T)
    coupling = mismatch(Phi_Q.T @ inv(given_start), Phi.T @ inv(G))

    reference, optimal = pinned_kernels(A, B), pinned_kernels(A_Q, B_Q)
    pinned = max(map(mismatch, reference, optimal, (A, reference[1], B @ B.mT)))

    moved = (Phi_Q - Phi) @ Sigma0 @ (Phi_Q - Phi).T + given_start
    kl = float(trace(inv(G) @ moved) - problem.n + logdet(sym(G)) - logdet(given_start)) / 2
    optimum = sdp_optimum(problem, with_means=False)
    assert optimum.kl is not None and optimum.kl_states is not None
    library = _of_library(problem, optimum)
    return max(
        coupling, pinned, library, *(abs(kl - other) / max(1.0, other) for other in (optimum.kl, optimum.kl_states))
    )

"""Theorem 3. The optimal process is the Schrödinger bridge: (i) its endpoint coupling minimizes the divergence,
and (ii) its pinned process is the reference's. Remark 1 carries this from ε = 1 to any ε."""

from closed_form import reachability_gramian, transitions
from closed_form.arithmetic import cholesky, inv, logdet, sym, trace

from ..model.problem import Problem
from ._hypotheses import PROPOSITION_3
from ._routes import mismatch, pinned_kernels, printed_policy, sdp_optimum
from ._statement import statement


@statement("Theorem 3", *PROPOSITION_3)
def residual(problem: Problem) -> float:
    """Both parts, and the KL three ways: the coupling's against the SDP policy's over controls and over states."""
    A, B, Sigma0, SigmaN = problem.A, problem.B * problem.epsilon**0.5, problem.Sigma0, problem.SigmaN
    K, V = printed_policy(problem)
    A_Q, B_Q = A + problem.B @ K, problem.B @ cholesky(sym(V))
    Phi, Phi_Q, G = transitions(A)[0], transitions(A_Q)[0], reachability_gramian(A, B)
    given_start = sym(SigmaN - Phi_Q @ Sigma0 @ Phi_Q.T)
    coupling = mismatch(Phi_Q.T @ inv(given_start), Phi.T @ inv(G))

    reference, optimal = pinned_kernels(A, B), pinned_kernels(A_Q, B_Q)
    pinned = max(map(mismatch, reference, optimal, (A, reference[1], B @ B.mT)))

    moved = (Phi_Q - Phi) @ Sigma0 @ (Phi_Q - Phi).T + given_start
    kl = float(trace(inv(G) @ moved) - problem.n + logdet(sym(G)) - logdet(given_start)) / 2
    optimum = sdp_optimum(problem, with_means=False)
    assert optimum.kl is not None and optimum.kl_states is not None
    return max(coupling, pinned, *(abs(kl - other) / max(1.0, other) for other in (optimum.kl, optimum.kl_states)))

"""Theorem 3. The optimal process is the Schrödinger bridge: (i) its endpoint coupling minimizes the divergence,
and (ii) its pinned process is the reference's. Remark 1 carries this from ε = 1 to any ε."""

from functools import lru_cache

import closed_form
from closed_form.arithmetic import cholesky, inv, largest, logdet, sym, trace

from ..judge import Assessment
from ..model import DEFAULT, Policy
from ._paper import PROPOSITION_3, Case, from_optimum, mismatch, pinned_kernels, statement

# `kl_split` factors a dense matrix of order Nm along the open loop, which keeps its digits only up to this growth.
_MOST_INPUTS, _MOST_GROWTH = 400, 1e4


@lru_cache(maxsize=2)
def _of_library(optimum: Assessment) -> float:
    """`bridge` against the SDP's policy, and `kl_split` against the judge's KL, there and with twice the noise."""
    A, B, Sigma0, _, epsilon = data = Case(optimum.problem).data
    bridge = closed_form.bridge(*data)
    errors = [from_optimum(optimum, bridge.K, bridge.v, bridge.V) * DEFAULT.kl / DEFAULT.policy]
    if bridge.v.size <= _MOST_INPUTS and largest(closed_form.transitions(A)) < _MOST_GROWTH:
        noisier = closed_form.controlled_process(A, B, bridge.K, bridge.v, 2 * bridge.V, Sigma0)
        whole = optimum.kl or 0.0
        noisier_whole = Assessment(optimum.problem, Policy(bridge.K, V=noisier.V)).kl or 0.0
        of_coupling, of_pinned = closed_form.kl_split(bridge, epsilon)
        errors += [
            abs(of_coupling - whole) / max(1.0, whole),
            abs(of_pinned) / max(1.0, whole),
            abs(sum(closed_form.kl_split(noisier, epsilon)) - noisier_whole) / max(1.0, noisier_whole),
        ]
    return max(errors)


@statement("Theorem 3", PROPOSITION_3)
def residual(case: Case) -> float:
    """Both parts, and the KL three ways: the coupling's against the SDP policy's over controls and over states."""
    A, B, Sigma0, SigmaN, epsilon = case.data
    K, _, V = case.printed_policy
    # The optimal process, and the reference with its noise as an input at ε = 1.
    A_Q = A + B @ K
    B_Q = B @ cholesky(sym(V))
    B = B * epsilon**0.5
    Phi = closed_form.transitions(A)[0]
    Phi_Q = closed_form.transitions(A_Q)[0]
    G = closed_form.reachability_gramian(A, B)
    given_start = sym(SigmaN - Phi_Q @ Sigma0 @ Phi_Q.T)
    coupling = mismatch(Phi_Q.T @ inv(given_start), Phi.T @ inv(G))

    reference = pinned_kernels(A, B)
    optimal = pinned_kernels(A_Q, B_Q)
    pinned = max(map(mismatch, reference, optimal, (A, reference[1], B @ B.mT)))

    moved = (Phi_Q - Phi) @ Sigma0 @ (Phi_Q - Phi).T + given_start
    kl = float(trace(inv(G) @ moved) - len(G) + logdet(sym(G)) - logdet(given_start)) / 2
    optimum = case.optimum(with_means=False)
    assert optimum.kl is not None and optimum.kl_states is not None
    kl_errors = [abs(kl - other) / max(1.0, other) for other in (optimum.kl, optimum.kl_states)]
    return max(coupling, pinned, _of_library(optimum), *kl_errors)

"""Section VI: the Schrödinger bridge, and the split of its divergence."""

import numpy as np

from ._arithmetic import Array, logdet, root
from .gramians import reachability_gramian, transitions
from .process import Process, controlled_process
from .steering import steer


def bridge(
    A: Array,
    B: Array,
    Sigma0: Array,
    SigmaN: Array,
    epsilon: float = 1.0,
    mu0: Array | None = None,
    muN: Array | None = None,
) -> Process:
    """The bridge of Theorem 3 from N(mu0, Sigma0) to N(muN, SigmaN), with reference input N(0, εI)."""
    optimum = steer(A, B, Sigma0, SigmaN, epsilon, mu0=mu0, muN=muN)
    return controlled_process(A, B, optimum.K, optimum.v, optimum.V, Sigma0, mu0)


def kl_split(process: Process, epsilon: float) -> tuple[float, float]:
    """The two terms of Section VI's decomposition: the endpoint coupling's KL, and the pinned part's.

    The reference is the same system driven by N(0, εI), and the pinned part is taken over the inputs, so the two
    add up to the KL over controls. It factors a dense matrix of order Nm and uses the open-loop Gramian: it is
    meant for short horizons, and for a process with no W.
    """
    A, B, (N, n, m) = process.A, process.B, process.B.shape
    Phi = transitions(A)
    # x_N − Φ x_0 is N(0, εGr) under the reference.
    mean, joint = process.coupling
    residual, reference = np.hstack([-Phi[0], np.eye(n)]), epsilon * reachability_gramian(A, B)
    second = residual @ (joint + np.outer(mean, mean)) @ residual.T
    given_start = controlled_process(A, B, process.K, process.v, process.V, np.zeros((n, n))).covariance[-1]
    endpoints = np.trace(np.linalg.solve(reference, second)) - n + logdet(reference) - logdet(given_start)

    # The inputs as an affine map of (1, x_0's noise, the policy's noise).
    x = np.hstack([process.mean[0][:, None], root(process.covariance[0]), np.zeros((n, N * m))])
    inputs = np.empty((N, m, 1 + n + N * m))
    for k in range(N):
        inputs[k] = process.K[k] @ x
        inputs[k, :, 0] += process.v[k]
        inputs[k, :, 1 + n + k * m : 1 + n + (k + 1) * m] += root(process.V[k])
        x = A[k] @ x + B[k] @ inputs[k]
    # The first n of these axes fix x_N. The rest are free, and N(0, εI) under the reference.
    axes = np.linalg.qr((Phi[1:] @ B).mT.reshape(N * m, n), mode="complete")[0]
    turned = axes.T @ inputs.reshape(N * m, -1) / np.sqrt(epsilon)
    conditional = np.abs(np.diagonal(np.linalg.qr(turned[:, 1 + n :].T, mode="r")))[n:]
    pinned = np.square(turned[n:]).sum() - (N * m - n) - 2 * np.log(conditional).sum()
    return float(endpoints / 2), float(pinned / 2)

"""Section VI: the Schrödinger bridge, and the split of its divergence."""

import numpy as np

from ..arithmetic import Array, logdet, precision, root, solve, sym, trace, widen
from ..printed.gramians import reachability_gramian, transitions
from ..stable.steering import steer
from .process import Process, controlled_process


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
    add up to the KL over controls. It factors a dense matrix of order Nm along the open loop: it is
    meant for short horizons, and for a process with no W.
    """
    A, B, (N, n, m) = process.A, process.B, process.B.shape
    Phi = transitions(A)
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
    return _endpoint_kl(process, epsilon), float(pinned / 2)


def _endpoint_kl(process: Process, epsilon: float) -> float:
    """x_N − Φx_0 is N(0, εGr) under the reference. In high precision, since Gr is ill-conditioned."""
    with precision(1024):
        A, B, K, v, V = map(widen, (process.A, process.B, process.K, process.v, process.V))
        closed = transitions(A + B @ K)
        reference = reachability_gramian(A, B) * epsilon
        pushes = closed[1:] @ B
        steered = closed[0] - transitions(A)[0]
        given_start = sym((pushes @ V @ pushes.mT).sum(axis=0))
        mean = steered @ process.mean[0][:, None] + (pushes @ v[..., None]).sum(axis=0)
        second = steered @ process.covariance[0] @ steered.T + given_start + mean @ mean.T
        return float(trace(solve(reference, second)) - len(mean) + logdet(reference) - logdet(given_start)) / 2

"""A linear system under a Gaussian policy: its moments, kernels, endpoint coupling and samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arithmetic import Array, gram, narrow, root, times
from ..printed.gramians import trajectory, transitions


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array

    def sample(self, count: int, seed: int | np.random.Generator = 0) -> Array:
        """Shape (count, dimension)."""
        noise = np.random.default_rng(seed).standard_normal((count, len(self.mean)))
        return self.mean + noise @ root(self.covariance).T


def joint(start: Gaussian, end: Gaussian, cross: Array) -> Gaussian:
    """The law of [x; y], where `cross` is Cov(x, y)."""
    return Gaussian(np.append(start.mean, end.mean), np.block([[start.covariance, cross], [cross.T, end.covariance]]))


class Kernels(NamedTuple):
    """x_{k+1} | x_k ~ N(matrix_k x_k + offset_k, covariance_k). Theorem 3 calls them A_Q and B_Q B_Q'."""

    matrix: Array
    offset: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Process:
    """x⁺ = Ax + Bu + w with u = Kx + v + N(0, V). `controlled_process`, `bridge` and `pinned_process` make one."""

    A: Array
    B: Array
    K: Array
    v: Array
    _start: Gaussian
    _policy_root: Array
    _noise_root: Array
    _moments: tuple[Array, Array] | None = None  # if known to more digits than the rounded gains would give

    @property
    def V(self) -> Array:
        return gram(self._policy_root)

    @cached_property
    def _disturbance(self) -> Array:
        return np.concatenate([self.B @ self._policy_root, self._noise_root], axis=2)

    @cached_property
    def kernels(self) -> Kernels:
        return Kernels(self.A + self.B @ self.K, times(self.B, self.v), gram(self._disturbance))

    @cached_property
    def mean(self) -> Array:
        """E x_k for k = 0..N."""
        return (
            self._moments[0]
            if self._moments
            else trajectory(self.kernels.matrix, self.kernels.offset, self._start.mean)
        )

    @cached_property
    def covariance(self) -> Array:
        """Cov x_k for k = 0..N, propagated as square roots."""
        if self._moments:
            return self._moments[1]
        roots = [root(self._start.covariance)]
        for matrix, noise in zip(self.kernels.matrix, self._disturbance, strict=True):
            roots.append(np.linalg.qr(np.hstack([matrix @ roots[-1], noise]).T).R.T)
        return gram(np.array(roots))

    @cached_property
    def coupling(self) -> Gaussian:
        """The joint law of [x_0; x_N]. For the bridge it is the entropic transport plan of Theorem 3, part (i)."""
        cross = transitions(self.kernels.matrix)[0] @ self._start.covariance
        return joint(self._start, Gaussian(self.mean[-1], self.covariance[-1]), cross.T)

    def sample(self, count: int, seed: int = 0) -> tuple[Array, Array]:
        """States (count, N+1, n) and inputs (count, N, m)."""
        rng = np.random.default_rng(seed)
        N, n, m = self.B.shape
        x = np.empty((N + 1, count, n))
        u = np.empty((N, count, m))
        x[0] = self._start.sample(count, rng)
        for k in range(N):
            u[k] = x[k] @ self.K[k].T + self.v[k] + rng.standard_normal((count, m)) @ self._policy_root[k].T
            w = rng.standard_normal((count, self._noise_root.shape[2])) @ self._noise_root[k].T
            x[k + 1] = x[k] @ self.A[k].T + u[k] @ self.B[k].T + w
        return x.swapaxes(0, 1), u.swapaxes(0, 1)


def controlled_process(
    A: Array, B: Array, K: Array, v: Array, V: Array, Sigma0: Array, mu0: Array | None = None, W: Array | None = None
) -> Process:
    """The process of any policy, from x_0 ~ N(mu0, Sigma0), with optional process noise W (N, n, n)."""
    A = narrow(A)
    B = narrow(B)
    start = Gaussian(np.zeros(B.shape[1]) if mu0 is None else narrow(mu0), narrow(Sigma0))
    noise = B[..., :0]
    if W is not None and np.any(W):
        noise = np.array([root(W_k) for W_k in np.broadcast_to(narrow(W), A.shape)])
    return Process(A, B, narrow(K), narrow(v), start, np.array([root(V_k) for V_k in narrow(V)]), noise)

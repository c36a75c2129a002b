"""The closed loop of one terminal weight, seen from the terminal time in the frame where SigmaN = I."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arithmetic import (
    Array,
    cholesky,
    inv,
    is_wide,
    largest,
    like,
    logdet,
    narrow,
    root,
    scalar,
    solve,
    sym,
    trace,
    widen,
    working_bits,
)
from ..printed.gramians import transitions
from ..printed.riccati import riccati_sweep

# A direction is left alone when the inputs reach it only at rounding level and it is on target anyway.
_NO_REACH = 1e-13
_ON_TARGET = 1e-9
# A gain that no state excites is dropped when it is this many times those that act.
_IDLE_GAIN = 10


@dataclass(frozen=True)
class System:
    """A problem with its inputs scaled so that R = I. `to_input` takes them back; `white` is L⁻¹."""

    A: Array
    B: Array
    Q: Array | None
    W: Array | None
    start: Array  # a square root of Sigma0
    white: Array
    to_input: Array | None
    mu0: Array
    muN: Array
    epsilon: float
    at_most: bool

    @classmethod
    def of(cls, data: dict[str, Any], wide: bool) -> "System":
        x = {k: widen(v) if wide and isinstance(v, np.ndarray) else v for k, v in data.items()}
        to_input = None if x["R"] is None else inv(cholesky(x["R"])).mT
        B = x["B"] if to_input is None else x["B"] @ to_input
        start, white = root(x["Sigma0"]), inv(cholesky(x["SigmaN"]))
        ends = x["mu0"], x["muN"], x["epsilon"], x["at_most"]
        return cls(x["A"], B, x["Q"], x["W"], start, white, to_input, *ends)

    @cached_property
    def identity(self) -> Array:
        return like(np.eye(len(self.white)), self.white)

    @cached_property
    def unit_cost(self) -> float:
        """The order of the effort that moves the terminal state by one standard deviation."""
        reach = float(np.square(narrow(self.white) @ narrow(self.B)).sum())
        return 1 / reach if reach > 0 else 1.0

    @cached_property
    def has_means(self) -> bool:
        return bool(narrow(self.mu0).any() or narrow(self.muN).any())

    def in_other_units(self) -> tuple["System", Array]:
        """The same system with state i scaled by d_i, which changes every rounding error and nothing else."""
        d = 1 + np.sqrt(np.arange(2, len(self.white) + 2) + 0.3) % 1
        column = d[:, None]
        moved = replace(
            self,
            A=self.A * (column / d),
            B=self.B * column,
            Q=None if self.Q is None else self.Q / (column * d),
            W=None if self.W is None else self.W * (column * d),
            start=self.start * column,
            white=self.white / d,
            mu0=self.mu0 * d,
            muN=self.muN * d,
        )
        return moved, d


class Loop:
    """The LQR policy for the whitened terminal weight F. Raises LinAlgError if F is inadmissible."""

    def __init__(self, system: System, F: Array) -> None:
        self.system, self.F = system, F
        self.sweep = riccati_sweep(system.A, system.B, sym(system.white.T @ F @ system.white), system.Q)
        self.H_root_inv = inv(cholesky(self.sweep.H)).mT

    @cached_property
    def Phi(self) -> Array:
        return transitions(self.sweep.closed_loop, self.system.white)

    @cached_property
    def pushes(self) -> Array:
        """Φ(N,k+1) B H^-½ for each k."""
        return self.Phi[1:] @ self.system.B @ self.H_root_inv

    @cached_property
    def reach(self) -> Array:
        """The reachability matrix, n × Nm."""
        return self.pushes.transpose(1, 0, 2).reshape(len(self.F), -1)

    @cached_property
    def gramian(self) -> Array:
        return self.reach @ self.reach.T

    @cached_property
    def carried(self) -> Array:
        """A square root of what Sigma0 contributes to the terminal covariance."""
        return self.Phi[0] @ self.system.start

    @cached_property
    def noise(self) -> Array:
        """What each W_k contributes to the terminal covariance."""
        return self.Phi[1:] @ self.system.W @ self.Phi[1:].mT

    def excess(self, epsilon: float) -> Array:
        """Σ_N − I, which is twice the gradient of the dual."""
        Sigma = self.carried @ self.carried.T + self.gramian * epsilon
        if self.system.W is not None:
            Sigma = Sigma + self.noise.sum(axis=0)
        return sym(Sigma) - self.system.identity

    @cached_property
    def _value(self) -> Any:
        system, Pi = self.system, self.sweep.Pi
        value = trace(system.start.T @ Pi[0] @ system.start) - trace(self.F)
        return value if system.W is None else value + np.asarray(Pi[1:] * system.W).sum()

    def dual_value(self, epsilon: float) -> Any:
        """Twice the dual function, up to a constant."""
        return self._value + logdet(self.sweep.H) * epsilon

    def effort(self, epsilon: float) -> float:
        """Σ E[x'Qx + u'u] about the means, for a loop that lands: the LQR value less the terminal cost."""
        return max(0.0, float(self._value) + epsilon * self.reach.shape[1])

    @cached_property
    def axes(self) -> tuple[Array, Array, int]:
        """The Gramian's axes U, the square roots of its eigenvalues, and how many axes are steered."""
        reach, n = narrow(self.reach), len(self.F)
        if reach.shape[1] < n:
            reach = np.hstack([reach, np.zeros((n, n))])
        U, s, _ = np.linalg.svd(reach, full_matrices=False)
        rank = int((s > _NO_REACH * s[0]).sum())
        if rank < n:
            idle = U[:, rank:]
            drift = idle.T @ narrow(self.excess(0.0)) @ idle
            off = np.linalg.eigvalsh(drift)[-1] if self.system.at_most else np.abs(drift).max()
            if off > _ON_TARGET:
                rank = n
        return U, s, rank

    def steered(self, X: Array) -> Array:
        """X in the Gramian's axes, in float64, without the block that no input can change."""
        U, _, rank = self.axes
        X = U.T @ narrow(X) @ U
        X[rank:, rank:] = 0
        return X

    def without_idle_gains(self, v: Array, epsilon: float) -> tuple[Array, Array]:
        """K and v, less any huge gains on states that never occur, whose rounding would spill onto those that do.

        Only a singular Sigma0 has such states, and only in the first steps. For high precision only.
        """
        system, K, v = self.system, self.sweep.K.copy(), like(v, self.F)
        Sigma, mu = system.start @ system.start.T, system.mu0
        ridge = inv(system.white.T @ system.white) * scalar(2, K) ** (-working_bits(K) // 2)
        for k in range(min(len(K), len(mu))):
            closed, push = self.sweep.closed_loop[k], system.B[k] @ self.H_root_inv[k]
            used, next_mu = solve(Sigma + ridge, Sigma @ K[k].T).T, closed @ mu + system.B[k] @ v[k]
            if largest(K[k]) > _IDLE_GAIN * (largest(used) + largest(system.white) * system.unit_cost**0.5):
                K[k], v[k] = used, v[k] + (K[k] - used) @ mu
            Sigma = closed @ Sigma @ closed.T + push @ push.T * epsilon + (0 if system.W is None else system.W[k])
            mu = next_mu
        return K, v

    def offsets(self) -> Array:
        """v_k = −H⁻¹B'Φ(N,k+1)'λ, with λ = Ḡ⁻¹(Φ mu0 − muN): Corollary 1 along the closed loop."""
        system = self.system
        N, _, m = system.B.shape
        if not system.has_means:
            return np.zeros((N, m))
        U, s, rank = self.axes
        U = U[:, :rank]
        reach, miss = U.T @ self.reach, U.T @ (self.Phi[0] @ system.mu0 - system.white @ system.muN)[:, None]
        if is_wide(reach):
            pushes = reach.T @ solve(reach @ reach.T, miss)
        else:
            pushes = reach.T @ (miss / s[:rank, None] ** 2)
            pushes += reach.T @ ((miss - reach @ pushes) / s[:rank, None] ** 2)
        return -(self.H_root_inv @ pushes.reshape(N, m, 1))[..., 0]

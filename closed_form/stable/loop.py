"""A terminal weight in, its LQR policy and terminal covariance out, in coordinates where SigmaN = I."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from .. import vanishing
from ..arithmetic import (
    RANK_CUT,
    Array,
    Floats,
    gram,
    largest,
    like,
    logdet,
    max_norm,
    narrow,
    scalar,
    solve,
    sym,
    trace,
    whitener,
    working_bits,
)
from ..printed.gramians import transitions
from ..printed.riccati import riccati_sweep
from .system import Offset, System
from .targets import Target

# A direction is left alone when the inputs reach it only at rounding level and it is this near the target anyway.
_ON_TARGET = 1e-9
# A gain that no state excites is dropped when it is this many times those that act.
_IDLE_GAIN = 10
# From this many entries on, it pays to compress the reachability matrix before its SVD.
_LONG_REACH = 2000


class Loop:
    """The LQR policy for the whitened terminal weight F, with the noise of the entropy weight `epsilon`.

    `steps` counts the Newton steps that led to it. Raises LinAlgError if F is inadmissible.
    """

    def __init__(self, system: System, F: Array, epsilon: float, steps: int = 0) -> None:
        self.system = system
        self.F = F
        self.epsilon = epsilon
        self.steps = steps
        self.asked, self.softness = system.target.asked(self.weight)
        terminal = sym(system.white.T @ F @ system.white) + system.fixed
        self.sweep = riccati_sweep(system.A, system.B, terminal, *system.cost)
        self.H_root_inv = whitener(self.sweep.H).mT

    @property
    def weight(self) -> Array:
        """The whole of F, with what recentring has moved into the system."""
        return self.F if self.system.offset is None else self.F + self.system.offset.F

    def moved(self, step: Array) -> "Loop":
        return Loop(self.system, self.F + step, self.epsilon, self.steps + 1)

    def at(self, epsilon: float) -> "Loop":
        """The gains do not depend on ε, so this takes no sweep. Nothing that does depend on it may be cached."""
        found = copy(self)
        found.epsilon = epsilon
        return found

    def aiming(self, target: Target) -> "Loop":
        if target.weight == self.system.target.weight:
            return self
        return Loop(replace(self.system, target=target), self.F, self.epsilon, self.steps)

    def policy(self) -> tuple[Array, Array]:
        """K, and C with CC' = H⁻¹, in the problem's own inputs."""
        offset = self.system.offset
        if offset is None:
            return self.sweep.K, self.H_root_inv
        return offset.K + offset.C @ self.sweep.K, offset.C @ self.H_root_inv

    def recentred(self) -> "Loop":
        """The same policy as the loop of F = 0, in a system of the paper's own kind for A + BK and BH^-½.

        Near the edge of the admissible set, H is a small difference that a sweep from the whole F cannot resolve.
        Here it is a product of factors, each of which keeps its digits.
        """
        A = self.sweep.closed_loop
        B = self.system.B @ self.H_root_inv
        offset = Offset(*self.policy(), self.weight, self.value)
        moved = replace(self.system, A=A, B=B, cost=(), fixed=0.0, offset=offset)
        return Loop(moved, self.F * 0, self.epsilon, self.steps)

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
        N, rows, m = self.pushes.shape
        return self.pushes.transpose(1, 0, 2).reshape(rows, N * m)

    @cached_property
    def gramian(self) -> Array:
        return gram(self.reach)

    @cached_property
    def carried(self) -> Array:
        """A square root of what Sigma0 contributes to the terminal covariance."""
        return cast(Array, self.Phi[0] @ self.system.start)

    @cached_property
    def noise(self) -> Array | None:
        """What each W_k contributes to the terminal covariance."""
        return None if self.system.W is None else self.Phi[1:] @ self.system.W @ self.Phi[1:].mT

    @cached_property
    def _without_policy_noise(self) -> Array:
        Sigma = gram(self.carried)
        return Sigma if self.noise is None else Sigma + self.noise.sum(axis=0)

    @property
    def excess(self) -> Array:
        """Σ_N less what the target asks for, which is twice the gradient of the dual."""
        return sym(self._without_policy_noise + self.gramian * self.epsilon - self.asked)

    def relative(self, X: Array) -> Floats:
        """A change of the terminal covariance, relative to what the target asks for."""
        if self.softness is None:
            return narrow(X)
        white = whitener(self.asked)
        return narrow(white @ X @ white.T)

    @property
    def residual(self) -> float:
        """The size of the terminal residual, as far as the inputs can change it."""
        return max_norm(self.steered(self.excess) if self.softness is None else self.relative(self.excess))

    @cached_property
    def _own_value(self) -> Any:
        system, Pi = self.system, self.sweep.Pi
        value = trace(system.start.T @ Pi[0] @ system.start)
        return value if system.W is None else value + np.asarray(Pi[1:] * system.W).sum()

    @property
    def value(self) -> float:
        """Twice the LQR value of the whole weight, without the policy's noise."""
        return float(self._own_value) + (self.system.offset.value if self.system.offset else 0.0)

    def dual_value(self) -> Any:
        """Twice the dual function, up to a constant of the system."""
        F = self.F if self.softness is None else self.weight
        return self._own_value - self.system.target.conjugate(F) + logdet(self.sweep.H) * self.epsilon

    def vanishing_level(self) -> float:
        """The ε that stands in for 0 beside this policy."""
        F = narrow(self.weight)
        count = self.reach.shape[1]
        terminal = float(np.sum(F * narrow(self.excess + self.asked)))
        effort = max(0.0, (self.value - terminal) / count + self.epsilon)
        price = np.inf if self.system.has_free_input else -np.linalg.eigvalsh(F).min(initial=0.0)
        return vanishing.level(effort, float(price), self.system.unit_cost)

    def noise_share(self) -> float:
        """The largest share of the terminal variance, in any direction, that the vanishing ε's noise would supply."""
        return self.vanishing_level() * max_norm(np.linalg.eigvalsh(self.relative(self.gramian)))

    @cached_property
    def axes(self) -> tuple[Floats, Floats, int]:
        """The Gramian's axes U, the square roots of its eigenvalues, and how many axes are steered."""
        reach = narrow(self.reach)
        n = len(self.F)
        if reach.shape[1] < n:
            reach = np.hstack([reach, np.zeros((n, n))])
        elif reach.size > _LONG_REACH:
            reach = cast(Floats, np.linalg.qr(reach.T, mode="r")).T
        U, s, _ = np.linalg.svd(reach, full_matrices=False)
        rank = int((s > RANK_CUT * s.max(initial=0.0)).sum())
        idle = U[:, rank:]
        if rank < n and (
            self.softness is not None or max_norm(idle.T @ narrow(self.at(0.0).excess) @ idle) > _ON_TARGET
        ):
            rank = n
        return U, s, rank

    def in_axes(self, X: Array) -> Floats:
        """A matrix, or a stack of them, in the Gramian's axes and in float64."""
        U = self.axes[0]
        return U.T @ narrow(X) @ U

    def from_axes(self, X: Floats) -> Array:
        """Back from those axes, in the loop's own arithmetic."""
        U = self.axes[0]
        return U @ like(X, self.F) @ U.T

    def steered(self, X: Array) -> Floats:
        """X in the Gramian's axes, without the block that no input can change."""
        X = self.in_axes(X)
        rank = self.axes[2]
        X[rank:, rank:] = 0
        return X

    def without_idle_gains(self) -> Array:
        """K, less any huge gains on states that never occur, whose rounding would spill onto those that do.

        Only a singular start has such states, and only in the first steps. For high precision only.
        """
        system = self.system
        K, _ = self.policy()
        K = K.copy()
        Sigma = gram(system.start)
        n = len(system.start)
        usual = largest(system.white) * system.unit_cost**0.5 if len(system.white) else 0.0
        for k in range(min(len(K), n)):
            closed = self.sweep.closed_loop[k]
            push = system.B[k] @ self.H_root_inv[k]
            ridge = Sigma.diagonal() * scalar(2, K) ** (-working_bits(K) // 2) + (narrow(Sigma.diagonal()) == 0)
            used = solve(Sigma + np.eye(n) * ridge, Sigma @ K[k].T).T
            if largest(K[k]) > _IDLE_GAIN * (largest(used) + usual):
                K[k] = used
            Sigma = closed @ Sigma @ closed.T + gram(push) * self.epsilon + (0 if system.W is None else system.W[k])
        return K

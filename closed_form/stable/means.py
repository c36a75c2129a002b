"""The means' problem: Corollary 1 with drift and a reference, along a closed loop of its own where nothing grows."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..arithmetic import (
    RANK_CUT,
    Array,
    Floats,
    gram,
    is_wide,
    like,
    narrow,
    reciprocal,
    solve,
    sym,
    times,
    whitener,
)
from ..printed.gramians import trajectory, transitions
from ..printed.riccati import riccati_sweep
from .spec import Spec
from .system import late_reach
from .targets import TARGETS


def _landing_weights(spec: Spec) -> Floats:
    """The cost of moving each output by one unit. An input that R leaves free counts with what Q makes it pay."""
    E = narrow(spec.outputs)
    B = narrow(spec.B)
    reach = late_reach(spec, E)
    if spec.R is not None and not reach.all():
        through_state = narrow(spec.R) + (0 if spec.Q is None else B.mT @ narrow(spec.Q) @ B)
        for R in (through_state, None):
            reach = np.where(reach > 0, reach, late_reach(replace(spec, R=R), E))
    return reciprocal(reach)


class Means:
    """The LQR of the mean. A target that must be hit gets a weight too, which changes nothing once it is hit."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec = spec.for_means()
        E = spec.outputs
        weight = TARGETS[spec.terminal].of(spec).mean_weight()
        self.must_land = weight is None
        if weight is None:
            weight = like(np.diag(_landing_weights(spec)), E)
        self.on_target = E.T @ weight
        self.sweep = riccati_sweep(spec.A, spec.B, sym(self.on_target @ E), *spec.cost)
        self.C = whitener(self.sweep.H).mT

    def free_offsets(self) -> Array:
        """The offsets that go with the sweep's gains, before any multiplier."""
        spec, (Pi, K, _, closed) = self.spec, self.sweep
        on_input = K[..., 0] * 0 if spec.S is None else -times(spec.S.mT, spec.reference)
        stage = times(K.mT, on_input) - (0 if spec.Q is None else times(spec.Q, spec.reference))
        carried = times(Pi[1:], spec.drift)
        # The slope of the cost to go runs backward, from step N to step 1.
        last = carried[-1] - self.on_target @ spec.muN
        slopes = trajectory(closed.mT[:0:-1], (carried[:-1] + stage[1:])[::-1], last)[::-1]
        return -times(gram(self.C), on_input + times(spec.B.mT, slopes))

    def path(self, v: Array) -> tuple[Array, Array]:
        """The states' means for k = 0..N and the inputs' for k < N, under the sweep's gains and the offsets v."""
        spec = self.spec
        mu = trajectory(self.sweep.closed_loop, times(spec.B, v) + spec.drift, spec.mu0)
        return mu, times(self.sweep.K, mu[:-1]) + v

    def optimum(self) -> tuple[Array, Array]:
        """v_k = −H⁻¹B'Φ(N,k+1)'λ is added, with λ = Ḡ⁻¹(μ_N − muN)."""
        spec = self.spec
        v = self.free_offsets()
        mu, u = self.path(v)
        if not self.must_land:
            return mu, u
        Phi = transitions(self.sweep.closed_loop, spec.outputs)[1:]
        reach = (Phi @ spec.B @ self.C).transpose(1, 0, 2).reshape(len(spec.muN), -1)
        terms = (np.abs(narrow(Phi)) @ np.abs(narrow(spec.B)) @ np.abs(narrow(self.C))).max(axis=(0, 2))
        white = steerable(narrow(reach), terms)
        reach = white @ reach
        for _ in range(1 if is_wide(reach) else 2):
            residual = white @ (spec.outputs @ mu[-1] - spec.muN)[:, None]
            v = v - times(self.C, (reach.T @ solve(gram(reach), residual)).reshape(v.shape))
            mu, u = self.path(v)
        return mu, u

    def rounded_offsets(self, K: Floats, mu: Array, u: Array) -> Floats:
        """v = ū − Kμ in float64. In high precision each step also steers out what rounding has done so far."""
        if not is_wide(mu):
            return u - times(K, mu[:-1])
        spec = self.spec
        x = mu[0]
        offsets = []
        for k, gain in enumerate(like(K, mu)):
            offsets.append(narrow(u[k] + self.sweep.K[k].dot(x - mu[k]) - gain.dot(x)))
            x = spec.A[k].dot(x) + spec.B[k].dot(gain.dot(x) + offsets[-1]) + spec.drift[k]
        return np.array(offsets)


def steerable(reach: Floats, terms: Floats, cut: float = RANK_CUT) -> Floats:
    """Rows that make `reach` orthonormal on the directions that it moves.

    `terms` is the size of each row's terms, and a direction with less than the share `cut` of these is not moved.
    """
    scale = reciprocal(terms)
    U, s, _ = np.linalg.svd(reach * scale[:, None], full_matrices=False)
    moved = s > cut * s.max(initial=1.0)
    return cast(Floats, (U[:, moved] / s[moved]).T * scale)

"""The closed loop, path by path: a plant, and a controller that knows only its model of that plant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..model import InvalidProblem, Limit, Policy, Problem, first_indefinite
from ..numerics import Array, root
from .sources import Sources

# From a root of a covariance, or one for each path, to a disturbance for each path.
Draw: TypeAlias = Callable[[Array], Array]
# From the step k and each path's state to its input. It is called once for each step, in order.
Controller: TypeAlias = Callable[[int, Array], Array]


class Paths(NamedTuple):
    """`states` is (samples, N+1, n) and `inputs` is (samples, N, m)."""

    states: Array
    inputs: Array


def values_at(limit: Limit, paths: Paths) -> Array:
    """The limit's rows·z on each path."""
    return (paths.inputs if limit.on_input else paths.states)[:, limit.step] @ limit.rows.T


@dataclass(frozen=True)
class System:
    """The start, the sensors and the dynamics of a problem. A subclass may have other dynamics."""

    linear: Problem

    def advance(self, x: Array, u: Array, k: int, draw: Draw | None = None) -> Array:
        """The next state of each path. Without `draw` there is no process noise."""
        after: Array = x @ self.linear.A[k].T + u @ self.linear.B[k].T + self.linear.drift[k]
        return after + draw(self.noise_root(k)) if draw else after

    def noise_root(self, k: int) -> Array:
        return root(self.linear.W[k]) if self.linear.noise_matrix is None else self.linear.noise_matrix[k]


def run(plant: System, start: Array, controller: Controller, sources: Sources) -> Paths:
    N, n, m = plant.linear.B.shape
    x = np.empty((N + 1, sources.count, n))
    u = np.empty((N, sources.count, m))
    x[0] = start
    for k in range(N):
        u[k] = controller(k, x[k])
        if isinstance(sources.noise, np.ndarray):
            x[k + 1] = plant.advance(x[k], u[k], k) + sources.noise[:, k]
        else:
            x[k + 1] = plant.advance(x[k], u[k], k, partial(sources.draw, law=sources.noise))
        if (G := plant.linear.noise_gains) is not None:  # Σ δ_i G_i z, with a Gaussian δ for each path and term
            x[k + 1] += sources.draw((G[k] @ np.hstack([x[k], u[k]]).T).T)
    return Paths(x.swapaxes(0, 1), u.swapaxes(0, 1))


def simulate(model: System, policy: Policy, sources: Sources, plant: System | None = None) -> Paths:
    """`policy` has an entry for each step, and its filter's gains if there are measurements.

    The filter starts and predicts by the `model`. The `plant` is what moves, and what is measured.
    """
    if (bad := first_indefinite(policy.V, strict=False)) is not None:
        raise InvalidProblem(
            f"V is not a covariance at step {bad}: it has a negative eigenvalue, so it cannot be sampled."
        )
    plant = plant or model
    real = plant.linear
    prior = model.linear.mu0
    sensors = real.measurement_matrix, real.measurement_noise, model.linear.measurement_matrix, policy.filter_gains

    on_history = policy.history and policy.history.controller()
    is_measured = real.measurement_matrix is not None

    def controller(k: int, x: Array) -> Array:
        nonlocal prior
        if on_history:
            return on_history(x)
        if is_measured:  # the policy sees the estimate in place of the state
            C, noise, expected, L = (X[k] for X in sensors if X is not None)
            x = prior + (x @ C.T + sources.draw(root(noise)) - prior @ expected.T) @ L.T
        u: Array = x @ policy.K[k].T + policy.v[k] + sources.draw(root(policy.V[k]))
        if is_measured:
            prior = model.advance(x, u, k)
        return u

    return run(plant, sources.start(real.mu0, root(real.Sigma0)), controller, sources)

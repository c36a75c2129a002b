"""Plants that are solved by successive linearization.

Their functions take one point to a column. Horizons, covariances and ε are our own choices, but for `drag`.
"""

from typing import Any

import numpy as np

from ..model import Constraint, Problem
from ..nonlinear.model import NonlinearProblem
from ..numerics import Array
from .plants import by_name, labelled, sampled

_PLANAR = "x (m), y (m), x rate (m/s), y rate (m/s)"


def drag_rate(x: Array, u: Array, t: Any) -> Array:
    return np.concatenate([x[2:], u - 0.005 * np.sqrt(x[2] ** 2 + x[3] ** 2) * x[2:]])


def drag() -> NonlinearProblem:
    """A point mass with quadratic drag: the example of Ridderhof, Okamoto and Tsiotras (arXiv 1903.10919). Its units
    are nominal. The running cost is 10|ū|² + 5|x − x̄|² + |u − ū|². Their terminal mean is priced; ours is exact."""
    dt = 15 / 25
    return NonlinearProblem(
        rate=drag_rate,
        inputs=2,
        vectorized=True,
        dt=dt,
        N=25,
        noise_intensity=[0, 0, 1e-4, 1e-4],
        mu0=[1, 8, 2, 0],
        Sigma0=0.01,
        muN=[1, 2, -1, 0],
        SigmaN=0.1,
        terminal="at-most",
        epsilon=0,
        Q=2 * 5 * dt,
        R=2 * dt,
        mean_Q=0,
        mean_R=2 * 10 * dt,
        # P(|x| ≤ 6) ≥ 0.9. The walls are dozens of σ apart, so at any step one of them has the whole risk.
        constraints=[Constraint("chance", a=[side, 0, 0, 0], b=6, risk=0.1) for side in (-1, 1)],
        **labelled("A point mass with drag", _PLANAR, "x acceleration (m/s²), y acceleration (m/s²)"),
    )


def unicycle_step(x: Array, u: Array, k: Any) -> Array:
    heading = x[2] + 0.1 * u[1]  # at the middle of the step
    velocity: Array = np.array([u[0] * np.cos(heading), u[0] * np.sin(heading), u[1]])
    return x + 0.2 * velocity


def unicycle() -> NonlinearProblem:
    """A wheeled robot that changes lane from rest, sampled at 0.2 s.
    State: position (m) and heading (rad). Input: speed (m/s) and turn rate (rad/s)."""
    return NonlinearProblem(
        unicycle_step,
        inputs=2,
        vectorized=True,
        N=25,
        W=1e-5,
        mu0=[0, 0, 0],
        Sigma0=np.square([0.1, 0.1, 0.03]),
        muN=[4, 2, 0],
        SigmaN=np.square([0.05, 0.05, 0.03]),
        epsilon=0.002,
        **labelled("A unicycle changes lane", "x (m), y (m), heading (rad)", "speed (m/s), turn rate (rad/s)"),
    )


def pendulum_rate(x: Array, u: Array, t: Any) -> Array:
    return np.array([x[1], u[0] - 9.81 * np.sin(x[0]) - 0.1 * x[1]])


def pendulum() -> NonlinearProblem:
    """A damped pendulum of 1 kg and 1 m (nominal) that swings up, sampled at 0.05 s.
    State: angle from hanging (rad) and its rate. Input: torque (N m)."""
    return NonlinearProblem(
        rate=pendulum_rate,
        inputs=1,
        vectorized=True,
        dt=0.05,
        substeps=2,
        N=40,
        noise_intensity=[0, 1e-3],
        mu0=[0, 0],
        Sigma0=0.05**2,
        muN=[np.pi, 0],
        SigmaN=np.square([0.03, 0.08]),
        epsilon=0.01,
        **labelled("A pendulum swings up", "angle (rad), rate (rad/s)", "torque (N m)"),
    )


def ball(center: Any, radius: float, n: int, risk: float = 0.01) -> Constraint:
    """An obstacle in the plane of the first two of n states."""
    return Constraint("keep-out", E=np.eye(2, n), center=center, radius=radius, risk=risk)


def obstacles() -> Problem:
    """A free mass of 1 kg (nominal) in the plane, which passes two round obstacles, sampled at 0.4 s.
    State: position (m) and velocity (m/s). Input: force (N)."""
    return Problem(
        *sampled(0.4, np.eye(2)),
        N=25,
        W=[0, 0, 1e-4, 1e-4],
        Sigma0=np.square([0.2, 0.2, 0.05, 0.05]),
        muN=[10, 0, 0, 0],
        SigmaN=0.1**2,
        terminal="at-most",
        epsilon=0.001,
        constraints=[ball([3, 0.4], 1.0, 4), ball([7, -0.5], 1.2, 4)],
        **labelled("A mass passes two obstacles", _PLANAR, "x force (N), y force (N)"),
    )


PLANTS = by_name(drag, unicycle, pendulum, obstacles)

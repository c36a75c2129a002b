"""A mass in a corridor with obstacles, built around a path that is known to pass them."""

import numpy as np

from ...judge import evaluate
from ...model import Constraint, Policy, Problem, box
from ...numerics import Array
from ..plants import sampled
from .draws import Draw

_LENGTH, _DURATION = 10.0, 10.0
# The obstacles, the walls and the limits on the force keep this many of the known policy's standard deviations away.
_CLEAR = 3.5


def built_around(draw: Draw) -> tuple[Problem, Policy]:
    """Two to six balls and polygons beside a winding path, and a policy that follows it and meets every constraint."""
    N = draw.fixed.get("N", draw.whole(20, 51))
    A, B = sampled(dt := _DURATION / N, np.eye(2))  # a free unit mass in the plane
    epsilon = draw.fixed.get("epsilon", draw.decades(-4, -2.5) * draw.flip())
    time = (np.arange(N) + 0.5) / N
    # Of each wave in the force, only what leaves the end at rest on the axis is kept.
    ends = np.array([np.ones(N), 1 - time])
    u = np.c_[np.zeros(N), np.cos(np.pi * np.outer(time, [2, 3, 4])) @ draw.randn(3) * 0.35]
    u += np.linalg.pinv(ends) @ ([[0, 0], [_LENGTH / (_DURATION * dt), 0]] - ends @ u)
    K = -np.kron([1.0, 1.5], np.eye(2))
    x = np.zeros((N + 1, 4))
    for k in range(N):
        x[k + 1] = A @ x[k] + B @ u[k]
    policy = Policy(K, u - x[:-1] @ K.T, epsilon)
    Sigma0 = np.repeat([1, 0.1], 2) * draw.decades(-3, -2)
    W = np.repeat([0, dt], 2) * draw.decades(-4, -3)
    free = Problem(A, B, N, Sigma0, W=W, epsilon=epsilon, terminal="free", muN=[_LENGTH, 0, 0, 0])
    known = evaluate(free, policy)
    clear = _CLEAR * np.sqrt(known.Sigma[:, 0, 0])
    risk = draw.decades(-2.5, -1.5)
    obstacles = [_beside(draw, x[:, :2], clear, risk) for _ in range(draw.whole(2, 7))]
    width = np.abs(x[:, 1]).max() + clear.max() + draw.uniform(0.2, 1.5)
    force = (np.abs(u) + _CLEAR * np.sqrt(known.input_Sigma[:, :1, 0])).max() * draw.uniform(1, 1.5)
    walls = [Constraint("chance", a=[0, side, 0, 0], b=width, risk=risk) for side in (-1, 1)]
    limits = [*obstacles, *walls, *box(-force, force, risk, on="input")]
    return free.replace(terminal="at-most", SigmaN=2 * np.diagonal(known.Sigma[-1]), constraints=limits), policy


def _beside(draw: Draw, path: Array, clear: Array, risk: float) -> Constraint:
    """It starts on the straight line between the ends, and moves sideways until the path is clear of it."""
    center = np.array([draw.uniform(0.15, 0.85) * _LENGTH, 0.0])
    radius = draw.uniform(0.3, 0.9)
    faces = draw.pick(0, 0, 0, 3, 4, 5, 6)
    way = [0, draw.pick(-0.05, 0.05)]
    angles = draw.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(faces) / max(faces, 1)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    while True:
        distance = ((path - center) @ normals.T).max(axis=1) if faces else np.linalg.norm(path - center, axis=1)
        if (distance >= radius + clear).all():
            shape = {"a": normals, "b": radius + normals @ center} if faces else {"center": center, "radius": radius}
            return Constraint("keep-out", E=np.eye(2, 4), risk=risk, **shape)
        center += way


def cluttered(draw: Draw) -> Problem:
    return built_around(draw)[0]

"""The judge's own linearization, about the means that a policy itself produces in the true dynamics.

It takes nothing from the solvers' loop, and never uses the user's Jacobian. It differentiates each part of the step as
a black box, by differences always, and by complex steps too where those confirm them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.constraints import Constraint, per_step, steps_of
from ..model.errors import InvalidProblem
from ..model.policy import Policy, over_horizon
from ..model.problem import Problem
from ..numerics.arrays import Array
from ..numerics.linalg import sym, times
from .derivatives import complex_steps, differences
from .dynamics import Dynamics, Points
from .model import Path, Settling, dynamics_in, linear_part, scale_of

# Complex steps that are this near the differences, beyond the error of those, are confirmed.
_CONFIRMED = 1e-11
# Other steps than the loop's, so that the two do not share their errors.
_OWN_STEPS = 0.7
# Rounding of the dynamics, relative to the state's size, that a closed loop may gather.
_FOLLOWS = 1e-9
# A state this many times as large as the problem's own has lost them to rounding.
_DIVERGED = 1e20


class Diverges(InvalidProblem):
    """The policy has no path to linearize about."""


class Linearization(NamedTuple):
    """The linear `problem` about `path`, with a wall for each keep-out.

    `error` is the worst estimated error of a derivative, relative to the scales of its two coordinates, and `where`
    says which derivative that is. Complex steps that were confirmed are `exact`, whatever that error.
    """

    problem: Problem
    path: Path
    error: float = 0.0
    where: str = ""
    exact: bool = True

    def doubt(self, means: Array, tolerance: float) -> str | None:
        """Why a verdict on the linear problem, under which the policy has these means, would say nothing."""
        if not self.error <= tolerance:
            return f"the dynamics have no derivative that can be trusted: {self.where} is uncertain by {self.error:.0e}"
        x = self.path.x
        if not (np.abs(means - x) <= tolerance * np.ptp(x, axis=0) + _FOLLOWS * np.abs(x).max()).all():
            return "the closed loop amplifies rounding so much that its means do not follow the true dynamics"
        return None


def own_path(problem: Settling, policy: Policy) -> Path:
    """The closed loop from mu0 with no noise."""
    part, dynamics = linear_part(problem), dynamics_in(problem)
    policy = over_horizon(policy, part)
    x, u = np.tile(part.mu0, (part.N + 1, 1)), np.empty((part.N, part.m))
    farthest = _DIVERGED * max(1.0, np.abs(part.mu0).max(), np.abs(part.muN).max(), part.Sigma0.max() ** 0.5)
    with np.errstate(all="ignore"):
        for k in range(part.N):
            u[k] = policy.K[k] @ x[k] + policy.v[k]
            if dynamics is None:
                x[k + 1] = part.A[k] @ x[k] + part.B[k] @ u[k] + part.drift[k]
            else:
                x[k + 1] = dynamics.advance(x[[k]], u[[k]], np.array([k]))[0]
            if not np.abs(x[k + 1]).max() <= farthest:
                raise Diverges(
                    f"The policy diverges: with no noise, a state is {np.abs(x[k + 1]).max():.0e} at step {k + 1}."
                )
    return Path(x, u)


def linearized(problem: Settling, policy: Policy) -> Linearization:
    part, dynamics, path = linear_part(problem), dynamics_in(problem), own_path(problem, policy)
    walls = [_wall(each, path) if each.kind == "keep-out" else each for each in part.constraints]
    if dynamics is None:
        return Linearization(part.replace(constraints=walls), path)
    by_part, error, where, exact = _derivatives(dynamics, path, scale_of(problem, path))
    # Backward over the parts: `A` takes the state after a part to the end of the step.
    n, W = part.n, np.zeros((part.N, part.n, part.n))
    A, B, intensity = np.eye(n), np.zeros((part.N, n, part.m)), dynamics.noise_intensity
    for index in reversed(range(dynamics.substeps + 1)):
        if intensity is not None:
            W = W + dynamics.noise_times[index] * A @ intensity @ A.mT
        if index:
            A, B = A @ by_part[index - 1, ..., :n], B + A @ by_part[index - 1, ..., n:]
    keys: dict[str, Any] = {"A": A, "B": B, "drift": path.x[1:] - times(A, path.x[:-1]) - times(B, path.u)}
    if (noise := sym(W) if intensity is not None else dynamics.noise_at(*path)) is not None:
        keys["W"] = noise
    return Linearization(part.replace(epsilon=problem.epsilon, constraints=walls, **keys), path, error, where, exact)


def _derivatives(dynamics: Dynamics, path: Path, scale: Array) -> tuple[Array, float, str, bool]:
    """Each part's Jacobian (substeps, N, n, n + m), and the last three fields of a Linearization."""
    f, (N, n), x, starts = dynamics.function, path.x[1:].shape, path.x[:-1], []
    for index in range(dynamics.substeps):
        starts.append(dynamics.points(np.hstack([x, path.u]), np.arange(N), index))
        x = dynamics.part(starts[-1], f)
    points = Points(*map(np.concatenate, zip(*starts, strict=True)))
    found = differences(lambda at: dynamics.part(at, f.where_defined), points, scale * _OWN_STEPS)
    exact = complex_steps(lambda at: dynamics.part(at, f.unchecked), points)
    if exact is not None and found.contradicts(exact, scale, _CONFIRMED):
        exact = None
    relative = found.error * scale / scale[:n, None]
    point, row, column = np.unravel_index(np.argmax(relative), relative.shape)
    by = f"x[{column}]" if column < n else f"u[{column - n}]"
    where = f"that of x[{row}] by {by} {f.where(points, int(point))}"
    J = found.value if exact is None else exact
    return J.reshape(dynamics.substeps, N, n, -1), float(relative.max()), where, exact is not None


def _wall(ball: Constraint, path: Path) -> Constraint:
    """The wall that touches the ball and faces the mean: n'(Ez − center) ≥ radius."""
    steps = list(steps_of(ball, len(path.u)))
    z = (path.u if ball.on == "input" else path.x)[steps]
    E = per_step(np.eye(z.shape[1]) if ball.E is None else ball.E, 3, len(steps))
    normal = times(E, z) - ball.center
    normal[~normal.any(axis=1), 0] = 1.0  # at the very center, every wall is violated alike
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    a, b = -times(E.mT, normal), -ball.radius - (normal * ball.center).sum(axis=1)
    return replace(ball, kind="chance", a=a, b=b, E=None, center=None, radius=None)

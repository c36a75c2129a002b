"""The linear problem about a path, with derivatives from the user, by complex steps or by differences."""

from typing import Any

import numpy as np

from ..model.errors import InvalidProblem
from ..numerics.arrays import Array
from ..numerics.linalg import sym, times
from .derivatives import Differences, complex_steps, differences, noise_of
from .dynamics import Dynamics, DynamicsError, Points, runge_kutta
from .model import Linearizable, Path, scale_of

USER, COMPLEX, DIFFERENCES = "the user's Jacobian", "complex steps", "extrapolated differences"
# Relative differences below these are none. A user's formula may hold constants that were typed to nine digits.
_COMPLEX_FLOOR, _USER_FLOOR = 1e-11, 1e-8
# How many times the function's noise a path may wander, since differences amplify it.
_AMPLIFIED = 1e3


class Linearizer:
    """`source` says where the derivatives come from, and `note` why complex steps were given up, if they were.

    `accuracy` is how far a path can converge, relative to its scales, given the `noise` of the function.
    """

    def __init__(self, problem: Linearizable, dynamics: Dynamics) -> None:
        self.problem, self.dynamics = problem, dynamics
        self.source, self.note = USER if dynamics.jacobian else COMPLEX, ""
        self.noise, self.accuracy = np.zeros(problem.n), 0.0

    def confirm(self, path: Path) -> bool:
        """Checks the derivatives against differences. Raises if the user's are wrong; False if complex steps were."""
        f, scale = self.dynamics.function, scale_of(self.problem, path)
        points = self.dynamics.points(np.hstack([path.x[:-1], path.u]), np.arange(len(path.u)))
        self.noise = np.maximum(self.noise, noise_of(f.where_defined, points, scale))
        self.accuracy = _AMPLIFIED * (self.dynamics.dt or 1.0) * float((self.noise / scale[: f.n]).max())
        if self.source == DIFFERENCES:
            return True
        found = differences(f.where_defined, points, scale, self.noise)
        if self.dynamics.jacobian:
            J = self.dynamics.jacobian(points)
            if entry := found.contradicts(J, scale, _USER_FLOOR):
                raise InvalidProblem(
                    f"jacobian is wrong: {self._told(entry, points, J, found)}. Mend it, or leave it out."
                )
        elif (exact := complex_steps(f.unchecked, points)) is None:
            self._give_up("takes no complex numbers")
        elif entry := found.contradicts(exact, scale, _COMPLEX_FLOOR):
            self._give_up(
                f"drops imaginary parts, as abs and norm do: by complex steps {self._told(entry, points, exact, found)}"
            )
        return self.source != DIFFERENCES

    def __str__(self) -> str:
        noisy = f"its values have noise of {self.noise.max():.0e}" if self.noise.any() else ""
        return "; ".join(filter(None, [self.source, self.note, noisy]))

    def _give_up(self, cause: str) -> None:
        self.source, self.note = DIFFERENCES, f"{self.dynamics.function.name} {cause}"

    def _entry(self, row: int, column: int) -> str:
        f = self.dynamics.function
        return f"∂{f.name}[{row}]/∂" + (f"x[{column}]" if column < f.n else f"u[{column - f.n}]")

    def _told(self, entry: tuple[int, int, int], points: Points, J: Array, found: Differences) -> str:
        where = self.dynamics.function.where(points, entry[0])
        given, right = J[entry] + 0.0, found.value[entry]
        return f"{self._entry(*entry[1:])} is {given:.9g} {where}, where differences give {right:.9g}"

    def _jacobians(self, points: Points, scale: Array) -> Array:
        f = self.dynamics.function
        if self.dynamics.jacobian:
            return self.dynamics.jacobian(points)
        if self.source == COMPLEX:
            if (exact := complex_steps(f.unchecked, points)) is not None:
                return exact
            self._give_up("takes no complex numbers")
        found = differences(f.where_defined, points, scale, self.noise)
        if not np.isfinite(found.error).all():
            point, row, column = np.argwhere(~np.isfinite(found.error))[0]
            raise DynamicsError(
                f"{self._entry(row, column)} does not exist {f.where(points, point)}: {f.name} has no value on one "
                "side. Keep the path inside its domain, by a guess or a constraint."
            )
        return found.value

    def about(self, path: Path) -> dict[str, Any]:
        """A, B and drift; and W, if it depends on the path."""
        dynamics, scale, x, u = self.dynamics, scale_of(self.problem, path), path.x[:-1], path.u
        if dynamics.dt is None:
            points = dynamics.points(np.hstack([x, u]), np.arange(len(u)))
            after, J, W = dynamics.function(points), self._jacobians(points, scale), None
        else:
            after, J, W = self._integrated(x, u, scale, dynamics.dt / dynamics.substeps)
        A, B = np.split(J, [x.shape[1]], axis=2)
        W = dynamics.noise_at(*path) if W is None else W
        return {"A": A, "B": B, "drift": after - times(A, x) - times(B, u)} | ({} if W is None else {"W": W})

    def _integrated(self, x: Array, u: Array, scale: Array, h: float) -> tuple[Array, Array, Array | None]:
        """The ODE with its variational equations, on all steps at once. Each row of y is (x, ∂x/∂x₀, ∂x/∂u)."""
        dynamics, (N, n), size = self.dynamics, x.shape, len(scale)
        steps, intensity = np.arange(N), dynamics.noise_intensity

        def rate(y: Array, t: Array) -> Array:
            points = Points(np.hstack([y[..., 0], u]), steps, t)
            value, J = dynamics.function(points), self._jacobians(points, scale)
            change = J[..., :n] @ y
            change[..., 0] = value
            change[..., 1 + n :] += J[..., n:]
            return change

        whole = fresh = np.broadcast_to(np.eye(n, size), (N, n, size))
        W = np.zeros((n, n)) if intensity is None else dynamics.noise_times[0] * intensity
        for part in range(dynamics.substeps):
            y = runge_kutta(
                rate, np.concatenate([x[..., None], fresh], axis=2), dynamics.points(x, steps, part).when, h
            )
            x, A = y[..., 0], y[..., 1 : 1 + n]
            whole = A @ whole + y[..., 1:] * (np.arange(size) >= n)
            if intensity is not None:
                W = A @ W @ A.mT + dynamics.noise_times[part + 1] * intensity
        return x, whole, None if intensity is None else sym(W)

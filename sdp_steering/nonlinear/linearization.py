"""The linear problem about a path, with derivatives from the user, by complex steps or by differences."""

import numpy as np

from ..model import InvalidProblem
from ..numerics import Array, sym, times
from .derivatives import complex_steps, differences, noise_of
from .dynamics import Dynamics, DynamicsError, Points, runge_kutta
from .model import Linearizable, Path, scale_of

# Relative differences below these are none. A user's formula may hold constants that were typed to nine digits.
_COMPLEX_FLOOR = 1e-11
_USER_FLOOR = 1e-8
# How many times the function's noise a path may wander, since differences amplify it.
_AMPLIFIED = 1e3


class Linearizer:
    """It takes the user's Jacobian, or else complex steps. If there is an `objection` to those, it takes differences.

    `accuracy` is how far a path can converge, relative to its scales, given the `noise` of the function.
    """

    def __init__(self, problem: Linearizable, dynamics: Dynamics) -> None:
        self.problem = problem
        self.dynamics = dynamics
        self.f = dynamics.function
        self.objection = ""
        self.noise = np.zeros(problem.n)
        self.accuracy = 0.0

    def __str__(self) -> str:
        source = "the user's Jacobian" if self.dynamics.jacobian else "complex steps"
        if self.objection:
            source = f"extrapolated differences; {self.f.name} {self.objection}"
        return source + f"; its values have noise of {self.noise.max():.0e}" * bool(self.noise.any())

    def confirm(self, path: Path) -> bool:
        """Checks the derivatives against differences. Raises if the user's are wrong; False if complex steps were."""
        f = self.f
        scale = scale_of(self.problem, path)
        points = self.dynamics.points(*path)
        self.noise = np.maximum(self.noise, noise_of(f.where_defined, points, scale))
        self.accuracy = _AMPLIFIED * (self.dynamics.dt or 1.0) * (self.noise / scale[: f.n]).max()
        if self.objection:
            return True
        if (J := self._exact(points)) is None:
            return False
        found = differences(f.where_defined, points, scale, self.noise)
        if entry := found.contradicts(J, scale, _USER_FLOOR if self.dynamics.jacobian else _COMPLEX_FLOOR):
            point, row, column = entry
            told = (
                f"∂{f.name}[{row}]/∂{f.argument(column)} is {J[entry] + 0.0:.9g} {f.where(points, point)}, where "
                f"differences give {found.value[entry]:.9g}"
            )
            if self.dynamics.jacobian:
                raise InvalidProblem(f"jacobian is wrong: {told}. Mend it, or leave it out.")
            self.objection = f"drops imaginary parts, as abs and norm do: by complex steps {told}"
        return not entry

    def _exact(self, points: Points) -> Array | None:
        if self.dynamics.jacobian:
            return self.dynamics.jacobian(points)
        if (J := complex_steps(self.f.unchecked, points)) is None:
            self.objection = "takes no complex numbers"
        return J

    def _jacobians(self, points: Points, scale: Array) -> Array:
        if not self.objection and (exact := self._exact(points)) is not None:
            return exact
        J, error = differences(self.f.where_defined, points, scale, self.noise)
        for point, row, column in np.argwhere(~np.isfinite(error)):
            raise DynamicsError(
                f"∂{self.f.name}[{row}]/∂{self.f.argument(column)} does not exist {self.f.where(points, point)}: "
                f"{self.f.name} has no value on one side. Keep the path inside its domain, by a guess or a constraint."
            )
        return J

    def about(self, path: Path) -> dict[str, Array]:
        """A, B and drift; and W, if it depends on the path."""
        dynamics = self.dynamics
        scale = scale_of(self.problem, path)
        x = path.x[:-1]
        u = path.u
        if dynamics.dt is None:
            points = dynamics.points(x, u)
            after = self.f(points)
            J = self._jacobians(points, scale)
            W = None
        else:
            after, J, W = self._integrated(x, u, scale, dynamics.dt / dynamics.substeps)
        A, B = np.dsplit(J, [self.f.n])
        W = dynamics.noise_at(x, u) if W is None else W
        return {"A": A, "B": B, "drift": after - times(A, x) - times(B, u)} | ({} if W is None else {"W": W})

    def _integrated(self, x: Array, u: Array, scale: Array, h: float) -> tuple[Array, Array, Array | None]:
        """The ODE with its variational equations, on all steps at once. Each row of y is (x, ∂x/∂x₀, ∂x/∂u)."""
        dynamics = self.dynamics
        N, n = x.shape
        size = len(scale)
        intensity = self.dynamics.noise_intensity

        def rate(y: Array, t: Array) -> Array:
            points = Points(np.hstack([y[..., 0], u]), np.arange(N), t)
            value = self.f(points)
            J = self._jacobians(points, scale)
            change = J[..., :n] @ y
            change[..., 0] = value
            change[..., 1 + n :] += J[..., n:]
            return change

        whole = fresh = np.tile(np.eye(n, size), (N, 1, 1))
        W = None if intensity is None else dynamics.noise_times[0] * intensity
        for part in range(dynamics.substeps):
            y = runge_kutta(rate, np.dstack([x, fresh]), dynamics.points(x, u, part=part).when, h)
            x = y[..., 0]
            A = y[..., 1 : 1 + n]
            whole = A @ whole + y[..., 1:] * (np.arange(size) >= n)
            if W is not None:
                W = sym(A @ W @ A.mT) + dynamics.noise_times[part + 1] * intensity
        return x, whole, W

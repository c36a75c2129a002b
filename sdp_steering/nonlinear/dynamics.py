"""The user's functions, called on many points at once, and the step that they define.

A point is a row z = (x, u). Whatever goes wrong in a user's function is reported with its step and its arguments.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..model import InvalidProblem, validation
from ..numerics import Array, root
from ..sampling.loop import Draw, System

UserFunction: TypeAlias = Callable[..., Any]  # of x, u, and the step or the time
READINGS = {"step": "it returns the next state", "rate": "it returns dx/dt"}


class DynamicsError(InvalidProblem):
    """A user's function has no usable value at some point."""


class Points(NamedTuple):
    """Rows z = (x, u), the step `k` of each, and its third argument: k again, or the time in an ODE."""

    z: Array
    k: Any
    when: Any

    def taken(self, index: Any) -> "Points":
        return Points(*(X[index] for X in self))

    def probed(self, f: "Evaluation", shifts: Any) -> Array:
        """f at the points plus `shifts`, in one call. They are (..., points, n + m), or (..., 1, n + m) for all."""
        z = self.z + shifts
        rows = z.reshape(-1, z.shape[-1])
        copies = self.taken(np.arange(len(rows)) % len(self.z))
        return f(copies._replace(z=rows)).reshape(*z.shape[:-1], -1)


# One of the ways to call a Function, or a step that is made of such calls.
Evaluation: TypeAlias = Callable[[Points], Array]


@dataclass(frozen=True)
class Function:
    """f(x, u, when), with a value of this `shape`. If `vectorized` it takes and gives one point to a column."""

    name: str
    f: UserFunction
    n: int
    shape: tuple[int, ...]
    vectorized: bool = False
    clock: str = "k"

    def __call__(self, points: Points) -> Array:
        """A finite value for each point, or DynamicsError."""
        try:
            values = self.unchecked(points)
        except Exception as error:
            raise self._located(points, error) from error
        if not (is_usable := np.abs(values) <= validation.LARGEST).all():
            i = np.argwhere(~is_usable)[0, 0]
            raise DynamicsError(
                f"{self.name} returned {_listed(values[i])} {self.where(points, i)}; it must be finite and below "
                f"{validation.LARGEST:.0e}."
            )
        return values

    def where_defined(self, points: Points) -> Array:
        """NaN where it has no value. A probe for a derivative may leave the function's domain, through no fault."""
        with suppress(Exception):
            return self.unchecked(points)
        if len(points.z) == 1:
            return np.full((1, *self.shape), np.nan)
        halves = np.array_split(np.arange(len(points.z)), 2)
        return np.concatenate([self.where_defined(points.taken(half)) for half in halves])

    def unchecked(self, points: Points) -> Array:
        z, n = points.z.copy(), self.n  # the function may write into its arguments
        values = np.empty((len(z), *self.shape), z.dtype)
        with np.errstate(all="ignore"):
            if self.vectorized:
                values.T[:] = self._accepted(self.f(z.T[:n], z.T[n:], points.when.copy()), values.T.shape, z)
            else:
                for i, when in enumerate(points.when.tolist()):
                    values[i] = self._accepted(self.f(z[i, :n], z[i, n:], when), self.shape, z)
        return values

    def _accepted(self, value: Any, shape: tuple[int, ...], z: Array) -> Any:
        is_pair = isinstance(value, tuple) or (isinstance(value, list) and value and np.ndim(value[0]) == len(shape))
        if len(self.shape) == 2 and is_pair:  # a Jacobian as (A, B)
            value = np.hstack([np.reshape(part, (self.n, -1)) if np.ndim(part) < 2 else part for part in value])
        X = np.asarray(value)
        if X.dtype == z.dtype and X.shape == shape:
            return X
        if X.dtype.kind not in "iufc":
            raise _Unusable(f"returned {validation.brief(value)}", "it must return numbers")
        if X.dtype.kind == "c" and z.dtype.kind != "c":
            raise _Unusable("returned complex numbers", "it must be real for real arguments")
        if X.squeeze().shape != tuple(size for size in shape if size != 1):
            raise _Unusable(f"returned shape {X.shape}", f"it must return shape {shape}")
        return X.reshape(shape)

    def _located(self, points: Points, error: Exception) -> DynamicsError:
        """The error of the first point that has one by itself, or else that of all together."""
        for i in range(len(points.z)):
            try:
                self.unchecked(points.taken([i]))
            except Exception as alone:
                error = alone
                hint = ""
                break
        else:
            i = 0
            hint = " It works on one column, so it may not be vectorized." * self.vectorized
        where = self.where(points, i)
        if isinstance(error, _Unusable):
            return DynamicsError(f"{self.name} {error.args[0]} {where}; {error.args[1]}.{hint}")
        call = f" It is called as {self.name}(x, u, {self.clock})." * isinstance(error, TypeError)
        return DynamicsError(
            f"{self.name} raised {type(error).__name__} {where}: {str(error).rstrip('.')}.{call}{hint}"
        )

    def argument(self, column: int) -> str:
        """The name of an entry of z."""
        return f"x[{column}]" if column < self.n else f"u[{column - self.n}]"

    def where(self, points: Points, i: int) -> str:
        time = f", t = {points.when[i]:g}" * (self.clock == "t")
        x, u = np.split(points.z[i], [self.n])
        return f"at step {points.k[i]}, with x = {_listed(x)}, u = {_listed(u)}{time}"


class _Unusable(Exception):
    """What a function returned, and what it should have."""


def _listed(x: Array) -> str:
    return "[" + ", ".join(f"{entry:.6g}" for entry in x.ravel()[:12]) + (", ...]" if x.size > 12 else "]")


def runge_kutta(rate: Callable[[Array, Array], Array], y: Array, t: Array, h: float) -> Array:
    """One step of the classical fourth-order method for y' = rate(y, t)."""
    first = rate(y, t)
    second = rate(y + h / 2 * first, t + h / 2)
    third = rate(y + h / 2 * second, t + h / 2)
    return y + h / 6 * (first + 2 * (second + third) + rate(y + h * third, t + h))


@dataclass(frozen=True)
class Dynamics:
    """A step in `substeps` parts: the user's step function whole, or Runge–Kutta steps of an ODE with its input held.

    An ODE's noise enters at the ends of the parts, with the weights of Simpson's rule.
    """

    function: Function
    jacobian: Function | None = None
    dt: float | None = None
    substeps: int = 1
    noise_intensity: Array | None = None
    W: UserFunction | None = None

    def __str__(self) -> str:
        sampled = f", sampled every {self.dt:g} in {self.substeps} substeps" if self.dt else ""
        return f"a {self.function.name}: {READINGS[self.function.name]}{sampled}"

    def points(self, x: Array, u: Array, k: Any = None, part: int = 0) -> Points:
        """Rows of states and inputs at the step or steps `k`, and before this part. Without `k` they are a path."""
        k = np.arange(len(u)) if k is None else np.full(len(u), k)
        return Points(np.hstack([x[: len(u)], u]), k, k if self.dt is None else self.dt * (k + part / self.substeps))

    def part(self, points: Points, f: Evaluation) -> Array:
        """The state after one part, where `f` is one of the ways to call `function`."""
        if self.dt is None:
            return f(points)
        x, u = np.hsplit(points.z, [self.function.n])
        with np.errstate(all="ignore"):
            return runge_kutta(
                lambda y, t: f(Points(np.concatenate([y, u], 1), points.k, t)), x, points.when, self.dt / self.substeps
            )

    def advance(self, x: Array, u: Array, k: Any = None, probing: bool = False) -> Array:
        """The next state without noise, at what `points` takes. A probe may come out as NaN."""
        f = self.function.where_defined if probing else self.function
        for part in range(self.substeps):
            x = self.part(self.points(x, u, k, part), f)
        return x

    @property
    def noise_times(self) -> Array:
        """For how long the noise that enters before each part, and after the last, has gathered."""
        weights = np.where(np.arange(self.substeps + 1) % 2, 4.0, 2.0)
        weights[[0, -1]] = 1.0
        return weights * (self.dt or 0.0) / (3 * self.substeps)

    def noise_at(self, x: Array, u: Array, k: Any = None) -> Array | None:
        """The function W, if there is one, at what `points` takes. Its third argument is the step, in an ODE too."""
        if self.W is None:
            return None
        n = self.function.n
        given = self.W

        def matrix(*arguments: Any) -> Any:
            value = np.asarray(given(*arguments))
            return validation.square(value, n) if value.dtype.kind in "iuf" else value

        z, steps, _ = self.points(x, u, k)
        function = Function("W", matrix, n, (n, n))
        points = Points(z, steps, steps)
        found = function(points)
        with suppress(InvalidProblem):
            return validation.definite("W", found, strict=False)
        for i, W in enumerate(found):  # one by one, to name the point
            try:
                found[i] = validation.definite("W", W, strict=False)
            except InvalidProblem as error:
                raise DynamicsError(f"W returned no covariance {function.where(points, i)}. {error}") from None
        return found


@dataclass(frozen=True)
class NonlinearSystem(System):
    """The start and the sensors of the `linear` problem, with these dynamics."""

    dynamics: Dynamics

    def advance(self, x: Array, u: Array, k: int, draw: Draw | None = None) -> Array:
        dynamics = self.dynamics
        intensity = dynamics.noise_intensity
        if draw is None:
            return dynamics.advance(x, u, k)
        if intensity is None:
            W = dynamics.noise_at(x, u, k)  # an execution error is that of the input as applied
            return dynamics.advance(x, u, k) + draw(self.noise_root(k) if W is None else root(W))
        for part, time in enumerate(dynamics.noise_times):
            x = x + draw(root(intensity * time))
            if part < dynamics.substeps:
                x = dynamics.part(dynamics.points(x, u, k, part), dynamics.function)
        return x

"""The cones of a limit on a mean: the nonnegative numbers, and the second-order cone."""

from typing import NamedTuple

import numpy as np

from ...arithmetic import Floats


class Step(NamedTuple):
    z: Floats
    s: Floats


def until_zero(fall: float) -> float:
    """The step length that a relative fall allows."""
    return 1 / float(fall) if fall > 0 else np.inf


class Orthant(NamedTuple):
    z: Floats
    s: Floats
    floor: Floats

    def gaps(self, step: Step | None = None, length: float = 0.0) -> Floats:
        return self.z * self.s if step is None else (self.z + length * step.z) * (self.s + length * step.s)

    def centring(self, barrier: float, predictor: Step | None, correction: float) -> Floats:
        right = np.maximum(barrier, self.floor) - self.z * self.s
        return right if predictor is None else right - correction * predictor.z * predictor.s

    def step(self, dz: Floats, centring: Floats | float) -> Step:
        return Step(dz, (centring - self.s * dz) / self.z)

    def longest(self, step: Step) -> float:
        return until_zero(-min((step.z / self.z).min(), (step.s / self.s).min()))

    def moved(self, step: Step, length: float) -> "Orthant":
        return Orthant(self.z + length * step.z, self.s + length * step.s, self.floor)


def _jordan(a: Floats, b: Floats) -> Floats:
    """a∘b = (a·b, a₀b₁ + b₀a₁)."""
    found = a[..., :1] * b + b[..., :1] * a
    found[..., 0] = (a * b).sum(axis=-1)
    return found


def _minkowski(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 0] - (a[..., 1:] * b[..., 1:]).sum(axis=-1))


def _fall(x: Floats, dx: Floats) -> float:
    """Minus the least eigenvalue of dx, in the frame in which x is the cone's unit."""
    size = np.sqrt(_minkowski(x, x))[:, None]
    x, dx = x / size, dx / size
    first = _minkowski(x, dx)
    rest = dx[:, 1:] - ((first + dx[:, 0]) / (1 + x[:, 0]))[:, None] * x[:, 1:]
    return float((np.linalg.norm(rest, axis=1) - first).max())


class SecondOrder(NamedTuple):
    """Vectors (x₀, x₁) with ‖x₁‖ ≤ x₀."""

    z: Floats
    s: Floats
    floor: Floats

    @classmethod
    def centred(cls, s: Floats, barrier: float) -> "SecondOrder":
        z = -barrier * s / _minkowski(s, s)[:, None]
        z[:, 0] *= -1
        return cls(z, s, np.zeros(len(s)))

    def gaps(self, step: Step | None = None, length: float = 0.0) -> Floats:
        point = self if step is None else self.moved(step, length)
        return np.asarray((point.z * point.s).sum(axis=1))

    def centring(self, barrier: float, predictor: Step | None, correction: float) -> Floats:
        right = -_jordan(self.z, self.s)
        right[:, 0] += np.maximum(barrier, self.floor)
        return right if predictor is None else right - correction * _jordan(*predictor)

    def step(self, dz: Floats, centring: Floats | float, first: Floats | None = None) -> Step:
        """Solves z∘Δs = centring − Δz∘s. Near the boundary Δs₀ is ill-conditioned, so give it if it is known."""
        right = centring - _jordan(dz, self.s)
        first = _minkowski(self.z, right) / _minkowski(self.z, self.z) if first is None else first
        ds = (right - first[..., None] * self.z) / self.z[:, :1]
        ds[..., 0] = first
        return Step(dz, ds)

    def longest(self, step: Step) -> float:
        return until_zero(max(_fall(self.z, step.z), _fall(self.s, step.s)))

    def moved(self, step: Step, length: float) -> "SecondOrder":
        return SecondOrder(self.z + length * step.z, self.s + length * step.s, self.floor)

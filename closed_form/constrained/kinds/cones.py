"""What a cone is, and the cones of a limit on a mean: the nonnegative numbers, and the second-order cone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ...arithmetic import Floats, row_norms
from ..cheap import cached

# z and s are central while √(det z·det s) is this share of z·s, and near a solution when z·s is this share of z₀s₀.
_CENTRAL, _NEAR = 0.5, 1e-6


class Cone(Protocol):
    """Multipliers z and slacks s, inside a cone, with z∘s = μe on the central path. A step starts (Δz, Δs).

    Each complementary pair has a `floor`, the least μ that rounding lets it resolve.
    """

    @property
    def floor(self) -> Floats: ...

    def gaps(self, step: Any, length: float) -> Floats:
        """z·s for each pair, after a step if there is one."""

    def centring(self, barrier: float, predictor: Any, correction: float) -> Floats:
        """μe − z∘s − correction·Δz∘Δs: the right side of the linearized complementarity, as Mehrotra has it."""

    def fall(self, step: Any) -> float:
        """The inverse of the step length at which z or s leaves the cone. It is at most 0 if neither ever does."""


class Aim(NamedTuple):
    """What a Newton step is to reach: the barrier parameter, and the `centring` of each of a kind's cones.

    It removes a `share` of the residuals of the linear equations, and the share `nonlinear` of the others'. A coupled
    kind is also told the change of its `shared` unknown, and the `Response.downdate` to expect.
    """

    barrier: float
    centring: Sequence[Floats | float]
    share: float
    nonlinear: float = 1.0
    shared: float = 0.0
    downdate: Floats | float = 0.0


# Aiming at nothing leaves the linear part of the equations alone. It serves a kind with up to two cones.
LINEAR = Aim(0.0, (0.0, 0.0), 0.0, 0.0)


class Step(NamedTuple):
    z: Floats
    s: Floats


@dataclass(frozen=True)
class _Vectors:
    """A cone whose z and s are plain vectors."""

    z: Floats
    s: Floats
    floor: Floats

    def moved(self, step: Step, length: float) -> Self:
        return type(self)(self.z + length * step.z, self.s + length * step.s, self.floor)

    def gaps(self, step: Step | None, length: float) -> Floats:
        return self.z * self.s if step is None else (self.z + length * step.z) * (self.s + length * step.s)


class Orthant(_Vectors):
    def centring(self, barrier: float, predictor: Step | None, correction: float) -> Floats:
        right = np.maximum(barrier, self.floor) - self.z * self.s
        return right if predictor is None else right - correction * predictor.z * predictor.s

    def step(self, dz: Floats, centring: Floats | float) -> Step:
        return Step(dz, (centring - self.s * dz) / self.z)

    def fall(self, step: Step) -> float:
        return -float(min((step.z / self.z).min(), (step.s / self.s).min()))


def _jordan(a: Floats, b: Floats) -> Floats:
    """a∘b = (a·b, a₀b₁ + b₀a₁)."""
    found = a[..., :1] * b + b[..., :1] * a
    found[..., 0] = (a * b).sum(axis=-1)
    return found


def _minkowski(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 0] - (a[..., 1:] * b[..., 1:]).sum(axis=-1))


def _fall(x: Floats, dx: Floats) -> float:
    """Minus the least eigenvalue of dx, in the coordinates in which x is the cone's unit."""
    size = np.sqrt(_minkowski(x, x))[:, None]
    x = x / size
    dx = dx / size
    first = _minkowski(x, dx)
    rest = dx[:, 1:] - ((first + dx[:, 0]) / (1 + x[:, 0]))[:, None] * x[:, 1:]
    return float((row_norms(rest) - first).max())


class SecondOrder(_Vectors):
    """Vectors (x₀, x₁) with ‖x₁‖ ≤ x₀."""

    @classmethod
    def centred(cls, s: Floats, barrier: float) -> Self:
        z = -barrier * s / _minkowski(s, s)[:, None]
        z[:, 0] *= -1
        return cls(z, s, np.zeros(len(s)))

    def gaps(self, step: Step | None, length: float) -> Floats:
        return np.asarray(super().gaps(step, length).sum(axis=1))

    def centring(self, barrier: float, predictor: Step | None, correction: float) -> Floats:
        right = -_jordan(self.z, self.s)
        right[:, 0] += np.maximum(barrier, self.floor)
        return right if predictor is None else right - correction * _jordan(*predictor)

    @cached
    def _is_askew(self) -> Any:
        z = self.z
        s = self.s
        gaps = self.gaps(None, 0.0)
        is_askew = _minkowski(z, z) * _minkowski(s, s) < (_CENTRAL * gaps) ** 2
        return np.asarray(is_askew & (gaps > _NEAR * z[:, 0] * s[:, 0]))[:, None]

    def _times_slack(self, dz: Floats) -> Floats:
        """Δz∘s, as Alizadeh, Haeberly and Overton have it. That jams far from the central path, so there it is
        z∘{s, Δz, z⁻¹}, which gives the direction of Helmberg, Kojima and Monteiro."""
        z = self.z
        s = self.s
        found = _jordan(dz, self.s)
        if not self._is_askew.any():
            return found
        flip = np.where(np.arange(z.shape[1]), -1.0, 1.0)
        triple = s * _minkowski(dz, z)[..., None] + flip * (z * found[..., :1] - dz * self.gaps(None, 0.0)[:, None])
        return np.where(self._is_askew, _jordan(z, triple) / _minkowski(z, z)[:, None], found)

    def step(self, dz: Floats, centring: Floats | float, first: Floats | None = None) -> Step:
        """Solves z∘Δs = centring − Δz∘s. Near the boundary Δs₀ is ill-conditioned, so give it if it is known."""
        right = centring - self._times_slack(dz)
        first = _minkowski(self.z, right) / _minkowski(self.z, self.z) if first is None else first
        ds = (right - first[..., None] * self.z) / self.z[:, :1]
        ds[..., 0] = first
        return Step(dz, ds)

    def fall(self, step: Step) -> float:
        return max(_fall(self.z, step.z), _fall(self.s, step.s))

"""A joint risk: walls whose risks Φ(−q) sum to at most `risk`, at one multiplier ν.

The best division has ν·φ(q) = λτ on every face and step, which gives each quantile q from the other unknowns.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.linalg import LinAlgError

from ...arithmetic import TINY, Floats, max_norm
from ...stable.spec import Limits
from ..cheap import cached, replace
from ..law import Law, denoised
from .base import Duals, Response
from .cones import Aim
from .spread import Spread
from .walls import Walls

# How far from its linear prediction a step may take a quantile.
_SURPRISE = 1.0
# The division converges quadratically, so a last step from this relative excess leaves rounding alone.
_CONVERGED, _MOST_STEPS = 1e-9, 20


def _tail(q: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(-q))


def _density(q: Floats) -> Floats:
    return np.asarray(np.exp(-(q**2) / 2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class JointRisk(Walls):
    """Taking more risk never costs anything, so every iterate spends it all."""

    spread: Spread
    nu: float
    is_coupled = True

    @classmethod
    def members(cls, limits: Limits) -> Limits:
        """One for each face and step, with the risk divided evenly."""
        from scipy.special import ndtri

        count, faces, width = limits.rows.shape
        each = limits._replace(rows=limits.risk, bound=limits.risk).only(np.repeat(np.arange(count), faces))
        rows = limits.rows.reshape(-1, 1, width)
        bound = limits.bound.reshape(-1, 1)
        return each._replace(rows=rows, bound=bound, quantile=-ndtri(each.risk / (count * faces + 1)))

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        """That at an even division, unless another division meets them all."""
        slack = law.offset(limits)[:, 0]
        sigma = law.sigma(limits)
        even = limits.quantile * sigma - slack
        return np.minimum(even, -TINY) if _tail(slack / (sigma + TINY)).sum() < limits.risk[0] else even

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Walls:
        walls = Walls.start(limits, law, barrier)
        if walls.spread is None:  # nothing is random, so no face takes any risk
            return walls
        return cls(**vars(walls), nu=0.0).divided()

    def divided(self) -> Self:
        """With the best division for these multipliers, by Newton's method on the least q², in which it is convex."""
        from scipy.special import ndtri

        risk = self.limits.risk[0]
        worth = self.cone.z * self.spread.radius
        above = 2 * np.log(worth.max() / worth)
        least = ndtri(risk) ** 2
        for _ in range(_MOST_STEPS):
            q = np.sqrt(least + above)
            spent = _tail(q).sum()
            least += 2 * spent * np.log(spent / risk) / (_density(q) / q).sum()
            if not spent > risk * (1 + _CONVERGED):
                break
        limits = self.limits._replace(quantile=np.sqrt(least + above))
        return replace(self, limits=limits, nu=float(worth.max() / _density(np.sqrt(least))))

    @property
    def error(self) -> float:
        """The risk that is really taken, above the budget. The rest of the faces' residuals counts in the gap."""
        spent = _tail(self.limits.quantile + (self.cone.s + self.residual) / self.spread.radius).sum()
        return max(min(super().error, float(spent / self.limits.risk[0] - 1)), self.spread.error)

    @property
    def hidden_gap(self) -> float:
        mismatch = np.abs(denoised(self.mismatch, 4 * self.spread.trace))
        return super().hidden_gap + float(mismatch @ self.spread.radius + np.abs(self.residual) @ self.cone.z)

    @cached
    def concavity(self) -> Floats:
        """A face that widens is given more risk, so its margin qτ costs ½(λτ/q)(Δτ/τ)² less than its tangent."""
        return np.sqrt(self.cone.z * self.spread.radius / self.limits.quantile)

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        """The shared unknown is Δν/ν."""
        q = self.limits.quantile
        spread = self.spread
        z = self.cone.z
        step = self.cone.step(multiplier[..., 0], aim.centring[0])
        change = q * step.z + (aim.nonlinear * self.mismatch - aim.downdate * self.concavity / spread.radius)
        growth = spread.growth(unknown, change)
        dq = (aim.shared - step.z / z - growth) / q
        rise = 2 * change + z * (dq + growth / q)
        weight = unknown + spread.weight * (rise / spread.trace)[..., None, None]
        wide = spread.step(weight, growth, aim)
        mean = aim.share * self.residual - step.s - spread.radius * (q * growth + dq)
        balance = float((_density(q) * dq).sum())
        downdate = self.concavity * growth
        return Response(mean[..., None], wide.covariance, weight, (step, wide), dq, balance, downdate)

    def moved(self, response: Response, length: float) -> Self:
        found = super().moved(response, length).divided()
        if max_norm(found.limits.quantile - self.limits.quantile - length * response.own) > _SURPRISE:
            raise LinAlgError("a quantile has left its linearization")
        return found

    def resumed(self, earlier: Self) -> Self:
        return super().resumed(earlier).divided()

    def duals(self) -> Duals:
        return super().duals()._replace(risk=self.nu)

    @classmethod
    def idle(cls, limits: Limits) -> Duals:
        return super().idle(limits)._replace(variance=np.zeros(limits.bound.shape), risk=0.0)

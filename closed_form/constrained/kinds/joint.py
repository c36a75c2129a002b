"""A joint risk: walls whose risks Φ(−q) sum to at most `risk`, at one price ν.

The best division has ν·φ(q) = λτ on every face and step, which gives each quantile q from the other unknowns.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.linalg import LinAlgError

from ...arithmetic import TINY, Floats
from ...stable.spec import Limit
from ..cheap import cached, replace
from .base import ROUNDING, Aim, Cone, Law, Limits, Price, Response, denoised
from .cones import Orthant
from .walls import Walls

_PEAK_DENSITY = 1 / np.sqrt(2 * np.pi)
# How far from its linear prediction a step may take a quantile.
_SURPRISE = 1.0


def _tail(q: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(-q))


def _density(q: Floats) -> Floats:
    return np.asarray(_PEAK_DENSITY * np.exp(-(q**2) / 2))


@dataclass(frozen=True)
class JointRisk(Walls):
    """`budget` holds ν and the risk that is left."""

    budget: Orthant
    is_coupled = True

    @staticmethod
    def priced(rows: int) -> tuple[int, int]:
        return rows, rows

    @classmethod
    def members(cls, limits: Limits) -> Limits:
        """One for each face and step, with the risk divided evenly."""
        from scipy.special import ndtri

        count, faces, width = limits.rows.shape
        each = limits.only(np.repeat(np.arange(count), faces))
        rows, bound = limits.rows.reshape(-1, 1, width), limits.bound.reshape(-1, 1)
        return each._replace(rows=rows, bound=bound, quantile=-ndtri(each.risk / (count * faces + 1)))

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        """That at an even division, unless another division meets them all."""
        room, sigma = (limits.bound - law.mean(limits.step, limits.rows))[:, 0], law.sigma(limits.step, limits.rows)
        even = limits.quantile * sigma - room
        return np.minimum(even, -TINY) if _tail(room / (sigma + TINY)).sum() < limits.risk[0] else even

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Walls:
        walls = Walls.start(limits, law, barrier)
        if walls.spread is None:  # nothing is random, so no face takes any risk
            return walls
        price = (walls.cone.z * walls.spread.radius / _density(limits.quantile)).max() + barrier / limits.risk[:1]
        return cls(**vars(walls), budget=Orthant(price, barrier / price, price * 0)).divided()

    def divided(self) -> Self:
        """With the quantiles of the best division for these multipliers."""
        assert self.spread
        squares = 2 * np.log(_PEAK_DENSITY * self.budget.z / (self.cone.z * self.spread.radius))
        if not (squares > 0).all():
            raise LinAlgError("a face takes a risk above one half")
        return replace(self, limits=self.limits._replace(quantile=np.sqrt(squares)))

    @property
    def cones(self) -> tuple[Cone, ...]:
        return (*super().cones, self.budget)

    def measured(self, law: Law) -> Self:
        budget = self.budget._replace(floor=ROUNDING * self.budget.z * self.limits.risk[0])
        return replace(super().measured(law), budget=budget)

    @cached
    def _unspent(self) -> float:
        """The budget's residual."""
        risk = self.limits.risk[:1]
        return float(denoised(risk - _tail(self.limits.quantile).sum() - self.budget.s, 4 * risk)[0])

    @property
    def miss(self) -> float:
        return max(super().miss, abs(self._unspent) / float(self.limits.risk[0]))

    @property
    def error(self) -> float:
        """A face that takes no risk to speak of need not know its quantile."""
        assert self.spread
        risk, off = self.limits.risk[0], np.abs(self.residual)
        faces = np.minimum(off / self.terms, _tail(self.limits.quantile - off / self.spread.radius) / risk)
        return float(max(faces.max(), self.spread.error, abs(self._unspent) / risk))

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        """The shared unknown is Δν/ν."""
        assert self.spread
        q, spread, multiplier = self.limits.quantile, self.spread, self.cone.z
        step = self.cone.step(pull[..., 0], aim.centring[0] if aim else 0.0)
        price = q * step.z + (q * multiplier - spread.price if aim else 0.0)
        growth = spread.growth(unknown, price)
        dq = (shared - step.z / multiplier - growth) / q
        weight = unknown + spread.weight * ((2 * price + multiplier * dq) / spread.price)[..., None, None]
        wide = spread.step(weight, growth, aim.centring[1] if aim else None)
        mean = (aim.share * self.residual if aim else 0.0) - step.s - spread.radius * (q * growth + dq)
        total = self.budget.step(self.budget.z * shared, aim.centring[2] if aim else 0.0)
        balance = (_density(q) * dq).sum() - total.s[0] + (self._unspent if aim else 0.0)
        return Response(mean[..., None], wide.covariance, weight, (step, wide, total), dq, float(balance))

    def moved(self, response: Response, length: float) -> Self:
        budget = self.budget.moved(response.steps[2], length)
        found = replace(super().moved(response, length), budget=budget).divided()
        if np.abs(found.limits.quantile - self.limits.quantile - length * response.own).max() > _SURPRISE:
            raise LinAlgError("a quantile has left its linearization")
        return found

    def resumed(self, earlier: Self) -> Self:
        return replace(super().resumed(earlier), budget=earlier.budget).divided()

    def prices(self) -> list[Price]:
        return [price._replace(risk=float(self.budget.z[0])) for price in super().prices()]

    @classmethod
    def idle(cls, limit: Limit) -> Price:
        return Price(np.zeros(len(limit.rows)), np.zeros(len(limit.rows)), 0.0)

    @classmethod
    def joined(cls, prices: list[Price]) -> Price:
        multipliers, variances, risks = zip(*prices, strict=True)
        return Price(np.concatenate(multipliers), np.array(variances), risks[0] or 0.0)

"""Σ Φ(−z) ≤ risk over all faces and steps, where z = (b − a·mean)/σ. Each face at each step is one wall.

With ν the multiplier of the total risk, a face whose multiplier is λ is best given the quantile q at which λσ = νφ(q).
"""

import math
from functools import cached_property
from typing import cast

import numpy as np

from ...model import DEFAULT
from ...numerics import EPS, TINY, Array, Reals, reciprocal
from ..facts.rows import Rows
from .base import Dual, DualEstimate, Point, Slackness, Unknowns, largest, square_root
from .chance import Tangents
from .hessian import Changes, HessianTerm
from .wall import Wall, tail

_ROOT_TWO_PI = math.sqrt(math.tau)


def _density(z: Array) -> Array:
    return np.exp(-np.square(z) / 2) / _ROOT_TWO_PI


class Joint(Wall):
    keys = ("a", "b", "risk")
    axes = 1
    has_risk_multiplier = True
    reported = slice(None)

    def selection(self) -> Array:
        return self.each(self.constraint.a, 2)

    def read(self) -> None:
        """`alone` is the slack of each face if it took all of the risk, and `quantile` what it must then keep."""
        on_input, steps, *parts = self.rows
        self.limit = float(np.ravel(self.constraint.risk)[0])
        self.faces = self.rows.mean.shape[1]
        self.rows = Rows(on_input, np.repeat(steps, self.faces), *(X.reshape(-1, 1, *X.shape[2:]) for X in parts))
        super().read()
        self.alone = alone = self.slack
        # Each face's clearance in σ, with the benefit of rounding. Infinite where σ is zero.
        self.z = np.where(alone.is_certain, np.inf, (self.clearance + alone.resolution) * reciprocal(self.sigma))
        self.risks = np.where(alone.is_certain, alone.margin() < -DEFAULT.landing, tail(self.z))
        self.shift = self._shift()
        # A face that carries risk has no slack of its own.
        self.slack = alone._replace(left=np.where(tail(self.z) > EPS * self.limit, self.shift * self.sigma, alone.left))

    def _shift(self) -> float:
        """How many standard deviations nearer all faces could come, together."""
        from scipy.special import log_ndtr

        least = float(self.z.min())
        if not np.isfinite(least):
            return least
        # The logarithm of the total is nearly linear, and the nearest face alone gives a start from above.
        ahead = self.z[np.isfinite(self.z)] - least
        nearest = float(self.quantile[0])
        for _ in range(50):
            total = np.exp(log_ndtr(-nearest - ahead) - np.log(self.limit)).sum()
            slope = np.exp(-np.square(nearest + ahead) / 2 - np.log(self.limit)).sum() / _ROOT_TWO_PI
            nearest += (step := np.log(total) * total / slope)
            if abs(step) <= 8 * EPS * (1 + nearest):
                return float(least - nearest)
        return np.nan

    @cached_property
    def margin(self) -> Array:
        """The slack is shared, so it is the same at every step, unless a face whose σ is zero has less."""
        slack = self.alone
        # The slack that rounding lent, and that the landing tolerance explains, on the face with the most risk.
        spare = ((2 * slack.resolution + DEFAULT.landing * slack.size) / slack.unit)[np.argmin(self.z)]
        alone = np.where(slack.is_certain, slack.margin(), np.inf).reshape(-1, self.faces).min(axis=1)
        return cast(Array, np.minimum(alone, 0.0 if 0 <= self.shift <= spare else self.shift))

    @property
    def risk(self) -> Array:
        return cast(Array, self.risks.reshape(-1, self.faces).sum(axis=1))

    def complaint(self, index: int) -> str:
        return f": the true risks of its faces and steps sum to {self.risks.sum():.9g}, and the limit is {self.limit:g}"

    def worst(self) -> int:
        return int(np.argmax(np.where(self.margin == self.margin.min(), self.risk, -1)))

    def count_violated(self, tolerance: float) -> int:
        return min(super().count_violated(tolerance), 1)

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        is_random = self.sigma > tolerance * self.scale
        lent = (_density(self.z) * self.scale * reciprocal(self.sigma))[np.isfinite(self.z)].sum()
        # A face with next to no variance takes any share at no cost, so only the others fix the risk's multiplier.
        is_spent = self.limit - self.risks.sum() <= tolerance * lent and self.risks[is_random].sum() > self.limit / 2
        dual = np.maximum(estimate.limits.ravel(), 0)
        weight = np.maximum(estimate.variances.ravel(), 0)
        quantile = self._best_quantile(dual, estimate.risk)  # which means nothing unless that multiplier is positive
        if retaken and self.problem.epsilon:  # no σ is then zero, however small it is
            is_spent |= tail(quantile)[self.sigma > 0].sum() > self.limit * (1 - 1e-3)
        if not (estimate.risk > 0 and is_spent):
            return super().dual(estimate, tolerance, retaken)
        left = self.clearance - quantile * self.sigma
        kept = (dual > 0) & (np.abs(left) <= tolerance * self.scale) & ~(is_random & retaken)
        z = np.where(np.isfinite(self.z), np.maximum(self.clearance * reciprocal(self.sigma), 0), np.inf)
        density = _density(z)
        implied = estimate.risk * density * reciprocal(self.sigma) * (density > EPS * density.max())
        dual = np.where(kept, dual, implied)
        weight = np.where(kept, weight, np.where(implied > 0, implied * z * reciprocal(2 * self.sigma), 0))
        return self.tangents(dual, weight, estimate.risk)

    def _best_quantile(self, dual: Array, risk_multiplier: float) -> Array:
        density = np.clip(_ROOT_TWO_PI * dual * self.sigma / risk_multiplier, TINY, 1)
        return cast(Array, np.sqrt(-2 * np.log(density)))

    def quantile_for(self, dual: Dual) -> Array:
        return self._best_quantile(dual.linear[:, 0], dual.risk) if dual.risk else self.quantile

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        walls = super().slackness(dual, root)
        if not dual.risk:
            return walls
        unspent = abs(self.limit - np.where(dual.is_active, tail(self.quantile_for(dual)), self.risks).sum())
        moved = dual.risk * unspent / ((np.abs(dual.linear[:, 0]) * self.scale).sum() + TINY)
        return Slackness(walls.gap + dual.risk * unspent, largest(walls.distance, moved))

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        """Faces may trade risk. One that uses e more, of which s by its σ, adds ((ze)² − 2es − s²)/λzσ."""
        if not dual.risk:
            return super().hessian_term(dual, changes)
        own = Tangents(self, dual, changes)
        trades = own.worth[:, 0] > 0
        z = self.z[dual.is_active][trades, None]
        concave = own.concave[trades]
        traded = z * own.used[trades] / np.sqrt(own.worth[trades]) - concave / z
        total = own.used[trades].sum(axis=0) / (dual.risk * self.limit)
        down = [concave * np.sqrt(1 + z**-2), own.back]
        return HessianTerm(up=[traded], down=down, held=[total, own.relative[~own.is_random]])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        found = super().unknowns(dual, root, noisy)
        return found._replace(extra=np.array([dual.risk])) if dual.risk else found

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        if not len(start.extra):
            return super().conditions(start, at)
        free = start.weight
        corner = start.linear & ~free
        sigma = square_root(at.covariance[:, 0, 0])
        clearance = self.b - at.mean[:, 0]
        z = clearance[free] / sigma[free]
        dual = at.linear[free, 0]
        first = start.dual.linear[free, 0]
        density = np.array([(-x * x / 2).exp() / _ROOT_TWO_PI for x in z])
        total = sum((x / np.sqrt(2)).erfc() / 2 for x in z)
        return [
            (dual - density * at.extra[0] / sigma[free]) / first,
            (at.weight[free, 0, 0] * sigma[free] * 2 - dual * z) / first,
            np.array([total / self.limit - 1] * bool(free.any()), dtype=object),
            ((clearance - sigma * self.quantile_for(start.dual)) / self.scale)[corner],
        ]

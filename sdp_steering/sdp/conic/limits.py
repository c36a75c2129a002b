"""Each kind of constraint in cvxpy. A new kind is a function and a line in `_KINDS`.

A standard deviation is concave in the moments, so q·σ is replaced by the bound (q²/t + t·σ²)/2, which is exact at
t = q/σ. For a fixed q that is the usual tangent. Solving and taking it again is the convex–concave procedure.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model import InvalidProblem, Limit
from ...numerics import Array, eigenvalues, whitening
from ..kinds.joint import quantile_of

# A tangent is kept above this share of its constraint's largest. At zero it is vertical, and a conic solver resolves
# a variance to about 1e-8.
_LEAST_TANGENT = 1e-4
# The quantiles of a joint risk's faces are taken within these. Past the second, a face's risk is below 1e-15.
_QUANTILES = (1e-2, 8.0)


class Seen(NamedTuple):
    """A limit, with the mean and the covariance of its rows as expressions, and a unit for each row."""

    limit: Limit
    mean: Any
    covariance: Any
    unit: Array


class Margin(NamedTuple):
    """`used` + q·σ ≤ 0, or a cost if the limit has a price. σ² is the largest eigenvalue of `covariance`.

    For a joint limit q is a variable, and the risks Φ(−q) of all margins of the limit's source sum to its risk.
    """

    limit: Limit
    used: Any
    covariance: Any
    unit: float


Parts = tuple[list[Any], list[Margin]]


def _waypoint(seen: Seen) -> Parts:
    return [(seen.mean - seen.limit.bound) / seen.unit == 0], []


def _tube(seen: Seen) -> Parts:
    white = whitening(seen.limit.bound)
    return [white @ seen.covariance @ white.T << np.eye(len(white))], []


def _faces(seen: Seen) -> Parts:
    limit, mean, covariance, units = seen
    return [], [
        Margin(limit, mean[i] - limit.bound[i], covariance[i : i + 1, i : i + 1], unit) for i, unit in enumerate(units)
    ]


def _norm(seen: Seen) -> Parts:
    import cvxpy as cp

    limit = seen.limit
    unit = float(seen.unit.max())
    return [], [Margin(limit, unit * cp.norm((seen.mean - limit.bound) / unit) - limit.radius, seen.covariance, unit)]


_KINDS: dict[str, Callable[[Seen], Parts]] = {
    "mean": _waypoint,
    "covariance": _tube,
    "chance": _faces,
    "joint": _faces,
    "norm": _norm,
    "fuel": _norm,
}


def parts(seen: Seen) -> Parts:
    """A limit's convex constraints, and its margins."""
    if seen.limit.kind not in _KINDS:
        raise InvalidProblem(f"The cvxpy model has no convex form of {seen.limit}; use solve or compare.")
    return _KINDS[seen.limit.kind](seen)


class Margins:
    """All margins, added to the model's `constraints` or priced in `cost`. Parameters hold the tangents, so that they
    compile once.

    Each limit may be crossed by `give` times its entry of `slack`, in its own unit. That makes the model elastic, for
    tangents that are too far off to leave any room.
    """

    def __init__(self, margins: list[Margin], constraints: list[Any]) -> None:
        import cvxpy as cp

        owners, used, self._covariances, units = zip(*margins, strict=True)
        self.units = np.array(units)
        self.count = len(margins)
        self._sources, self._prices, self._quantiles, risks, kinds = (
            np.array([getattr(limit, key) for limit in owners])
            for key in ("source", "price", "quantile", "risk", "kind")
        )
        self._shared = kinds == "joint"
        self._risks = risks[self._shared]
        self._on, self._slope, self._offset, self._curve = (cp.Parameter(self.count, nonneg=True) for _ in range(4))
        self.give = cp.Parameter(nonneg=True, value=0.0)
        self.slack = cp.Variable(self.count, nonneg=True)
        self.constraints, self.least = constraints, _LEAST_TANGENT

        self._used = cp.hstack(used) / self.units
        variances = cp.hstack([self._largest(x.covariance / x.unit**2) for x in margins])
        total = cp.multiply(self._on, self._used) + cp.multiply(self._slope, variances) + self._offset
        if self._shared.any():
            total += cp.multiply(self._curve, np.eye(self.count)[:, self._shared] @ cp.square(self._share_risks()))
        if len(limited := np.flatnonzero(self._prices == 0)):
            self.constraints.append(total[limited] <= 1 - self._on[limited] + self.give * self.slack[limited])
        self.cost = (self._prices * self.units) @ total if self._prices.any() else 0

    def _largest(self, covariance: Any) -> Any:
        import cvxpy as cp

        if covariance.size == 1:
            return covariance[0, 0]
        largest = cp.Variable()
        self.constraints.append(covariance << largest * np.eye(covariance.shape[0]))
        return largest

    def _share_risks(self) -> Any:
        """The faces' quantiles. Each share log(Φ(−q)/risk) is concave in q, and is replaced by its tangent too."""
        import cvxpy as cp

        sources = self._sources[self._shared]
        q = cp.Variable(len(sources))
        self._share_line = cp.Parameter((2, len(sources)))
        shares = cp.exp(self._share_line[0] + cp.multiply(self._share_line[1], q))
        self.constraints += [cp.sum(shares[sources == source]) <= 1 for source in np.unique(sources)]
        even = self._risks / np.bincount(sources)[sources]
        self._quantiles[self._shared] = np.clip(quantile_of(even), *_QUANTILES)
        return q

    def place(self, tangents: Array | None) -> None:
        """With None the limits are left out, and a price takes its unit for its tangent."""
        from scipy.special import log_ndtr

        on: Array = 1.0 * (self._prices > 0) if tangents is None else np.ones(self.count)
        q = self._quantiles
        sigma = 1.0 if tangents is None else tangents / self.units
        fixed = on * ~self._shared
        self._on.value = on
        self._slope.value = on * q / (2 * sigma)
        self._offset.value = fixed * q * sigma / 2
        if self._shared.any():
            self._curve.value = on * sigma / (2 * np.maximum(q, _QUANTILES[0]))
            q = q[self._shared]
            hazard = np.exp(-(q**2) / 2 - log_ndtr(-q)) / np.sqrt(2 * np.pi)
            self._share_line.value = np.array([log_ndtr(-q) - np.log(self._risks) + hazard * q, -hazard])

    def retaken(self, before: Array | None) -> tuple[Array, float]:
        """The last solution's σ, and the largest move: of a σ over its constraint's largest, or of a share of risk."""
        from scipy.special import ndtr

        if self._used.value is None:
            raise InvalidProblem("The model has no solution to take tangents from; call solve first.")
        sigmas = np.sqrt([max(eigenvalues(covariance.value)[-1], 0) for covariance in self._covariances])
        largest = np.zeros(self._sources.max() + 1)
        np.maximum.at(largest, self._sources, np.maximum(sigmas, self.least * self.units))
        tangents = np.maximum(sigmas, self.least * largest[self._sources])
        if before is None:
            return tangents, np.inf
        moved = float((np.abs(tangents - before) / largest[self._sources]).max())
        if self._shared.any() and not self.give.value:
            q = np.clip((-self._used.value * self.units / tangents)[self._shared], *_QUANTILES)
            moved = max(moved, float(np.abs((ndtr(-q) - ndtr(-self._quantiles[self._shared])) / self._risks).max()))
            self._quantiles[self._shared] = q
        return tangents, moved

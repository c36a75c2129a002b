"""Each kind of target in cvxpy: its cost, and its constraints. A new kind is a function and a line in `TERMS`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..numerics.linalg import triangle
from .coordinates import Coordinates
from .program import Program


class End(NamedTuple):
    """The terminal covariance in the model's coordinates, and the miss of the outputs' mean."""

    program: Program
    coordinates: Coordinates
    Sigma: Any
    miss: Any

    def covariance(self, rows: Array) -> Any:
        """Of `rows`·x_N."""
        seen = rows @ self.coordinates.T[-1]
        return seen @ self.Sigma @ seen.T


Terms = tuple[Any, list[Any]]


def equal(left: Any, right: Any) -> Any:
    return (left - right)[triangle(left.shape[0])] == 0  # both triangles would make the rows dependent


def _hard(end: End, relation: Callable[[Any, Any], Any]) -> Terms:
    rows, units = end.coordinates.rows, np.abs(end.program.target.E) @ end.coordinates.units[0][-1]
    spread = [relation(end.covariance(rows), end.coordinates.goal)] if len(rows) else []
    return 0, [*spread, end.miss / units == 0]


def _of_mean(end: End) -> Any:
    import cvxpy as cp

    return cp.quad_form(end.miss, end.program.target.mean_weight(), assume_PSD=True) / 2


def _free(end: End) -> Terms:
    import cvxpy as cp

    target = end.program.target
    return cp.trace(target.mean_weight() @ end.covariance(target.E)) / 2 + _of_mean(end), []


def _divergence(end: End) -> Terms:
    import cvxpy as cp

    whitened = end.covariance(end.program.target.white)
    spread = cp.trace(whitened) - cp.log_det(whitened) - whitened.shape[0]
    return (end.program.problem.weight or 0.0) / 2 * spread + _of_mean(end), []


def _wasserstein(end: End) -> Terms:
    """W₂² is the least E‖y − Lξ‖² over couplings with a standard normal ξ."""
    import cvxpy as cp

    target, n = end.program.target, end.Sigma.shape[0]
    weight, spread = end.program.problem.weight or 0.0, cp.trace(end.covariance(target.E)) + np.square(target.L).sum()
    if not target.L.size:
        return weight * spread + _of_mean(end), []
    coupling = cp.Variable((n, target.L.shape[1]))
    spread = spread - 2 * cp.trace(target.L.T @ target.E @ end.coordinates.T[-1] @ coupling)
    joint = cp.bmat([[end.Sigma, coupling], [coupling.T, np.eye(target.L.shape[1])]])
    return weight * spread + _of_mean(end), [joint >> 0]


TERMS: dict[str, Callable[[End], Terms]] = {
    "equal": lambda end: _hard(end, equal),
    "at-most": lambda end: _hard(end, lambda left, right: left << right),
    "free": _free,
    "kl": _divergence,
    "wasserstein": _wasserstein,
}

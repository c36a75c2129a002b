"""Each kind of target in cvxpy: its cost, and its constraints. A new kind is a function and a line in `KINDS`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array, triangle
from ..kinds.targets import Equal


class End(NamedTuple):
    """x_N has the covariance T·Sigma·T'. A hard target is `rows`·x_N ~ `goal`, with the scaled mean `residual`."""

    target: Equal
    T: Array
    Sigma: Any
    rows: Array
    goal: Array | None
    residual: Any

    def covariance(self, rows: Array) -> Any:
        """Of `rows`·x_N."""
        return rows @ self.T @ self.Sigma @ (rows @ self.T).T


Terms = tuple[Any, list[Any]]


def equal(left: Any, right: Any) -> Any:
    return (left - right)[triangle(left.shape[0])] == 0  # both triangles would make the rows dependent


def _hard(end: End, relation: Callable[[Any, Any], Any]) -> Terms:
    spread = [relation(end.covariance(end.rows), end.goal)] if len(end.rows) else []
    return 0, [*spread, end.residual == 0]


def _free(end: End) -> Terms:
    import cvxpy as cp

    return cp.trace(end.target.mean_weight @ end.covariance(end.target.E)) / 2, []


def _divergence(end: End) -> Terms:
    import cvxpy as cp

    whitened = end.covariance(end.target.white)
    return end.target.problem.weight * (cp.trace(whitened) - cp.log_det(whitened) - whitened.shape[0]) / 2, []


def _wasserstein(end: End) -> Terms:
    """W₂² is the least E‖y − Lξ‖² over couplings with a standard normal ξ."""
    import cvxpy as cp

    L = end.target.L
    E = end.target.E
    weight = end.target.problem.weight
    variances = cp.trace(end.covariance(E)) + np.square(L).sum()
    if not L.size:
        return weight * variances, []
    coupling = cp.Variable((E.shape[1], L.shape[1]))
    joint = cp.bmat([[end.Sigma, coupling], [coupling.T, np.eye(L.shape[1])]])
    return weight * (variances - 2 * cp.trace(L.T @ E @ end.T @ coupling)), [joint >> 0]


# Each leaves out the cost of the mean.
KINDS: dict[str, Callable[[End], Terms]] = {
    "equal": lambda end: _hard(end, equal),
    "at-most": lambda end: _hard(end, lambda left, right: left << right),
    "free": _free,
    "kl": _divergence,
    "wasserstein": _wasserstein,
}

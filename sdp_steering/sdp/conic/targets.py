"""Each kind of target in cvxpy: its cost, and its constraints. A new kind is a function and a line in `_KINDS`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model.problem import Problem
from ...model.targets import axes
from ...model.views import output_matrix, target_covariance
from ...numerics.arrays import Array
from ...numerics.linalg import triangle
from ...numerics.wide import FLOAT_BITS


class End(NamedTuple):
    """x_N has the covariance T·Sigma·T'. A hard target is `rows`·x_N ~ `goal`, and its mean is off by `miss` units."""

    problem: Problem
    T: Array
    Sigma: Any
    rows: Array
    goal: Array | None
    miss: Any

    def covariance(self, rows: Array) -> Any:
        """Of `rows`·x_N."""
        return rows @ self.T @ self.Sigma @ (rows @ self.T).T


Terms = tuple[Any, list[Any]]


def equal(left: Any, right: Any) -> Any:
    return (left - right)[triangle(left.shape[0])] == 0  # both triangles would make the rows dependent


def _hard(end: End, relation: Callable[[Any, Any], Any]) -> Terms:
    spread = [relation(end.covariance(end.rows), end.goal)] if len(end.rows) else []
    return 0, [*spread, end.miss == 0]


def _final_weight(problem: Problem) -> Array:
    return np.zeros((len(problem.muN),) * 2) if problem.QN is None else problem.QN


def _free(end: End) -> Terms:
    import cvxpy as cp

    return cp.trace(_final_weight(end.problem) @ end.covariance(output_matrix(end.problem))) / 2, []


def _divergence(end: End) -> Terms:
    import cvxpy as cp

    whitened = end.covariance(axes(target_covariance(end.problem), FLOAT_BITS).left @ output_matrix(end.problem))
    return (end.problem.weight or 0.0) / 2 * (cp.trace(whitened) - cp.log_det(whitened) - whitened.shape[0]), []


def _wasserstein(end: End) -> Terms:
    """W₂² is the least E‖y − Lξ‖² over couplings with a standard normal ξ."""
    import cvxpy as cp

    L, E = axes(target_covariance(end.problem), FLOAT_BITS).L, output_matrix(end.problem)
    weight, spread = end.problem.weight or 0.0, cp.trace(end.covariance(E)) + np.square(L).sum()
    if not L.size:
        return weight * spread, []
    coupling = cp.Variable((end.problem.n, L.shape[1]))
    joint = cp.bmat([[end.Sigma, coupling], [coupling.T, np.eye(L.shape[1])]])
    return weight * (spread - 2 * cp.trace(L.T @ E @ end.T @ coupling)), [joint >> 0]


class _Kind(NamedTuple):
    """`terms` leaves out the cost ½(μ − muN)'P(μ − muN), where P is `mean_weight`, or None if the mean must land."""

    terms: Callable[[End], Terms]
    mean_weight: Callable[[Problem], Array | None] = lambda _: None


_KINDS = {
    "equal": _Kind(lambda end: _hard(end, equal)),
    "at-most": _Kind(lambda end: _hard(end, lambda left, right: left << right)),
    "free": _Kind(_free, _final_weight),
    "kl": _Kind(_divergence, lambda problem: (problem.weight or 0.0) * np.linalg.inv(target_covariance(problem))),
    "wasserstein": _Kind(_wasserstein, lambda problem: 2 * (problem.weight or 0.0) * np.eye(len(problem.muN))),
}


def terms(end: End) -> Terms:
    return _KINDS[end.problem.terminal].terms(end)


def mean_weight(problem: Problem) -> Array | None:
    return _KINDS[problem.terminal].mean_weight(problem)

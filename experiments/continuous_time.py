"""Is the continuous bridge the limit of the SDP on finer grids, and would a wrong sign show?"""

from unittest.mock import patch

import numpy as np
from scipy.linalg import expm, sqrtm

from closed_form import continuous_bridge
from closed_form.processes import continuous
from sdp_steering import SolverFailed
from sdp_steering.theorems import _grids

from .common import FLOOR, panels, save_figure

COUNT, TOLERANCE = 100, 1e-7


def draw(seed: int) -> _grids.System:
    """Up to 5 states and a horizon up to 3, with Q in every other one. Most are unstable."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    m = int(rng.integers(1 + (n > 3), n + 1))
    Sigma0, Sigma1, Q = (X @ X.T / (2 * n) for X in rng.standard_normal((3, n, 2 * n)))
    A, B, means = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, m)), 2 * rng.standard_normal((2, n))
    return _grids.System(A, B, Sigma0, Sigma1, 10 ** rng.uniform(-2, 1), Q * (seed % 2), *means, rng.uniform(1, 3))


def with_wrong_sign(system: _grids.System) -> _grids.Readings:
    """The other square root in Π(T). Its process meets both ends too, so only a cross-check can tell."""
    right = continuous.sqrtm
    with patch.object(continuous, "sqrtm", lambda X: -right(X)):
        return _grids.of_bridge(continuous_bridge(*system))


def published_error(system: _grids.System) -> float:
    """The error in the first gain of the published formula, in float64, against the bridge."""
    A, B, Sigma0, Sigma1, epsilon, Q, _, _, T = system
    n, S = len(A), sqrtm(Sigma0)
    Phi = expm(T * np.block([[A, -B @ B.T], [-Q, -A.T]]))
    try:
        back, S_inv = np.linalg.inv(Phi[:n, n:]), np.linalg.inv(S)
    except np.linalg.LinAlgError:
        return np.inf
    radical = sqrtm(epsilon**2 / 4 * np.eye(n) + S @ back @ Sigma1 @ back.T @ S).real
    gain = -B.T @ (epsilon / 2 * S_inv @ S_inv - back @ Phi[:n, :n] - S_inv @ radical @ S_inv)
    ours = continuous_bridge(A, B, Sigma0, Sigma1, epsilon, Q, T=T).control(0, np.eye(n)).T
    return max(FLOOR, float(np.abs(gain - ours).max() / np.abs(ours).max()))


def run() -> str:
    figure, (left, right) = panels(2)
    errors, planted, orders = [], [], []
    for seed in range(COUNT):
        system = draw(seed)
        try:
            limit = _grids.extrapolated(system)
        except SolverFailed:  # it counts as no match
            continue
        truth = _grids.of_bridge(continuous_bridge(*system))
        errors.append(_grids.difference(system, limit.readings, truth))
        planted.append(_grids.difference(system, limit.readings, with_wrong_sign(system)))
        orders += filter(None, [_grids.order(system, limit, truth)])
        by_grid = [_grids.difference(system, truth, readings) for readings in limit.by_grid.values()]
        left.loglog(list(limit.by_grid), by_grid, color="C0", alpha=0.2)
        left.loglog(max(limit.by_grid), max(FLOOR, errors[-1]), ".", color="C1")
    left.set(xlabel="steps", ylabel="difference from the bridge", title="Each grid (lines), extrapolated (dots)")
    horizons = np.geomspace(1, 100, 15)
    lost = np.array([[published_error(draw(seed)._replace(T=T)) for T in horizons] for seed in range(1, 20, 2)])
    right.loglog(horizons, np.minimum(lost, 1).T, color="C0", alpha=0.5)
    right.set(xlabel="T", ylabel="error of the first gain", title="The published formula in float64")
    return (
        f"On {sum(error <= TOLERANCE for error in errors)} of {COUNT} random systems the continuous bridge matches the "
        f"SDP, extrapolated over finer grids, to 1e-7: {np.median(errors):.0e} in the median and {max(errors):.0e} at "
        f"worst. The order of convergence is {min(orders):.2f} to {max(orders):.2f}. A wrong sign on the square root "
        f"is caught on {sum(not error <= TOLERANCE for error in planted)} of {len(planted)}. At T = {horizons[-1]:g} "
        f"the published formula in float64 has no correct digit on {(~(lost[:, -1] < 0.1)).sum()} of {len(lost)} "
        "systems.\n\n" + save_figure(figure, "continuous-time")
    )

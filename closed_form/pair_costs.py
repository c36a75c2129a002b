"""The optimal costs between many starts and many targets of one system, from one Riccati sweep.

Completing the square about any stabilizing LQR leaves a Schrödinger bridge whose prior is N(Φx_0, εG), with Φ and G the
closed loop's transition matrix and Gramian. Its value needs only the singular values s of (G^-½ ΣN^½)'(G^-½ Φ Σ0^½):
with M = ε/2 + (ε²/4 + s²)^½, each canonical correlation of x_0 and x_N is s/M.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .arithmetic import Floats, reciprocal, row_norms, stacked_roots
from .printed.gramians import transitions
from .printed.riccati import riccati_sweep
from .stable.means import steerable

# Past this condition number of the reachability matrix, whitening by it loses half of the digits.
_MOST_CONDITION = 1e7


class Ends(NamedTuple):
    """Means and covariances, stacked by component."""

    mu: Floats
    Sigma: Floats


class Plant(NamedTuple):
    """x⁺ = Ax + Bu + drift at the cost ½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru, time first, with the target on E x_N."""

    A: Floats
    B: Floats
    Q: Floats
    R: Floats
    S: Floats
    drift: Floats
    reference: Floats
    E: Floats


def pair_costs(plant: Plant, starts: Ends, targets: Ends, epsilon: float) -> Floats:
    """The cost from each start to each `equal` target, with no process noise.

    Raises LinAlgError where the Gramian is too near singular for float64.
    """
    N, n, m = plant.B.shape
    p = len(plant.E)
    origin, aim = starts.mu.mean(axis=0), targets.mu.mean(axis=0)  # so that a far origin costs no digits
    A, B, Q, S, E = _homogeneous(plant, origin, aim)
    F = _stabilizing_weight(plant)
    sweep = riccati_sweep(A, B, E.T @ F @ E, Q, plant.R, S)
    H_root = np.linalg.cholesky(sweep.H)
    Phi = transitions(sweep.closed_loop, E)
    reach = np.linalg.solve(H_root, (Phi[1:] @ B).mT).reshape(N * m, p).T
    white = steerable(reach, row_norms(reach), 1 / _MOST_CONDITION)  # G^-½, without forming G
    if len(white) < p:
        raise LinAlgError("a direction is out of reach, or nearly")

    x = np.insert(starts.mu - origin, n, 1, axis=1)
    y = targets.mu - aim
    a = white @ Phi[0, :, :n] @ stacked_roots(starts.Sigma)
    b = white @ stacked_roots(targets.Sigma)
    Pi = sweep.Pi[0]
    of_start = np.vecdot(x @ Pi, x) + np.tensordot(starts.Sigma, Pi[:n, :n]) + np.sum(a * a, axis=(1, 2))
    of_target = np.sum(b * b, axis=(1, 2)) - np.vecdot(y @ F, y) - np.tensordot(targets.Sigma, F)
    of_means = row_norms((y - (x @ Phi[0].T)[:, None]) @ white.T) ** 2
    s = np.array([np.linalg.svdvals(b.mT @ one) for one in a])
    M = epsilon / 2 + np.hypot(epsilon / 2, s)
    costs: Floats = (of_start[:, None] + of_target + of_means) / 2 - M.sum(axis=2)
    if epsilon:
        noise = N * m * np.log(2 * np.pi * epsilon) - 2 * np.linalg.slogdet(H_root)[1].sum()
        costs += epsilon / 2 * (p + np.log(M).sum(axis=2) - 2 * np.linalg.slogdet(b)[1] - noise)
    if not np.isfinite(costs).all():
        raise LinAlgError("a cost is not finite")
    return costs


def _homogeneous(plant: Plant, origin: Floats, aim: Floats) -> tuple[Floats, ...]:
    """A, B, Q, S and E for the state (x − origin, 1), which absorbs the drift and the reference."""
    N, n, _ = plant.B.shape
    A = np.zeros((N, n + 1, n + 1))
    A[:, :n, :n] = plant.A
    A[:, :n, n] = plant.drift + (plant.A - np.eye(n)) @ origin
    A[:, n, n] = 1
    error = np.dstack([np.broadcast_to(np.eye(n), (N, n, n)), origin - plant.reference])
    E = np.column_stack([plant.E, plant.E @ origin - aim])
    return A, np.insert(plant.B, n, 0, axis=1), error.mT @ plant.Q @ error, error.mT @ plant.S, E


def _stabilizing_weight(plant: Plant) -> Floats:
    """Any terminal weight gives the same costs. A light one tames unstable modes, and cancels against little."""
    N, n, _ = plant.B.shape
    last = slice(-n, None)
    pushes = transitions(plant.A[last], plant.E)[1:] @ plant.B[last]
    reach = np.sum(pushes * np.linalg.solve(plant.R[last], pushes.mT).mT, axis=(0, 2))
    return np.diag(reciprocal(N**2 * reach))

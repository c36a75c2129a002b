"""The scaled SDP as cone data for SCS, assembled directly: compiling a cvxpy model costs more than solving it.

In the frame of the guess, and up to multiples of the constraints, the objective is Σ_k tr Y_k − log det V_k.
One cone of order n + 2m holds both the moment inequality and the log-det's epigraph:

    [[X, (0; Z)], [(0; Z)', diag Z]] ⪰ 0,   Z lower triangular,   t_i ≤ log Z_ii.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.linalg import pack, triangle, unpack
from ..numerics.wide import Array
from .scaling import Guess

# Newton's method gains digits far faster than SCS does, so SCS only has to come near.
_TOLERANCE, _ITERATIONS = 1e-2, 25
# The frame has already done what SCS's own scaling would. On this block-banded system QDLDL factors several
# times faster than the MKL backend that SCS prefers.
_SETTINGS = {"normalize": False, "scale": 0.5, "adaptive_scale": False, "linear_solver": "qdldl", "verbose": False}
# Past this many nonzeros SCS's factorization takes minutes and gigabytes.
MAX_NONZEROS = 10_000_000

_STATUSES = {
    1: "solved",
    2: "iteration limit",
    -1: "unbounded",
    -2: "infeasible",
    -3: "indeterminate",
    -4: "failed",
    -5: "interrupted",
    -6: "unbounded, inaccurate",
    -7: "infeasible, inaccurate",
}


class ConicAnswer(NamedTuple):
    """The scaled moments X_k and the whitened weight F, or None where the status promises no point."""

    X: Array | None
    F: Array | None
    status: str
    iterations: int


def nonzeros(N: int, n: int, m: int) -> int:
    return N * (n * (n + 1) // 2) * ((n + m) * (n + m + 1) // 2)


def _congruence(M: Array) -> Array:
    """The matrix of X ↦ M X M' on packed matrices, for each M."""
    (i, j), (a, b) = triangle(M.shape[1]), triangle(M.shape[2])
    weights = np.where(i == j, np.sqrt(0.5), 1.0)[:, None] * np.where(a == b, np.sqrt(0.5), 1.0)
    return (M[:, i][:, :, a] * M[:, j][:, :, b] + M[:, i][:, :, b] * M[:, j][:, :, a]) * weights


def _positions(order: int) -> Array:
    return np.rint(unpack(pack(np.ones((order, order))) * np.arange(order * (order + 1) // 2), order)).astype(int)


def cone_data(start: Guess) -> tuple[dict[str, Any], dict[str, Any], slice]:
    """SCS's data and cones, and the rows of the terminal constraint."""
    from scipy.sparse import coo_array

    frame, problem = start.frame, start.frame.problem
    N, n, m, at_most = problem.N, problem.n, problem.m, problem.terminal == "at-most"
    in_X, in_cone = _positions(n + m), _positions(n + 2 * m)
    s, p, q = (order * (order + 1) // 2 for order in (n, n + m, n + 2 * m))
    z_row, z_column = np.tril_indices(m)
    width = p + len(z_row) + m  # X, Z and t of one step
    Z, t = p + np.arange(len(z_row)), width - m + np.arange(m)
    Z_diagonal, k, each = Z[z_row == z_column], np.arange(N)[:, None], np.arange(m)
    cones, exponentials = (N + 1) * s + q * k, (N + 1) * s + N * q + 3 * (m * k + each)

    dynamics, noise = frame.dynamics.copy(), frame.noise.copy()
    dynamics[-1], noise[-1] = frame.landed @ dynamics[-1], frame.landed @ noise[-1]
    maps = _congruence(dynamics)
    blocks = [  # rows, columns, values
        (s * k + np.arange(s), width * k + in_X[triangle(n)], -1.0),
        ((s * (k + 1) + np.arange(s))[..., None], (width * k + np.arange(p))[:, None], maps),
        (cones + in_cone[triangle(n + m)], width * k + np.arange(p), -1.0),
        (cones + in_cone[n + z_row, n + m + z_column], width * k + Z, -np.sqrt(2)),
        (cones + in_cone[n + m + each, n + m + each], width * k + Z_diagonal, -1.0),
        (exponentials, width * k + t, -1.0),
        (exponentials + 2, width * k + Z_diagonal, -1.0),
    ]
    parts = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    rows, columns, values = (np.concatenate([X.ravel() for X in part]) for part in parts)

    terminal, identity = slice(N * s, (N + 1) * s), pack(np.eye(n))
    b = np.zeros((N + 1) * s + N * (q + 3 * m))
    b[:s], b[s : terminal.stop], b[exponentials + 1] = -identity, -pack(noise @ noise.mT).ravel(), 1.0
    b[terminal] += identity
    c = np.zeros((N, width))
    c[:, in_X[n + each, n + each]], c[:, t] = 1.0, -1.0
    if at_most:
        c[-1, :p] -= identity @ maps[-1]  # the guess's terminal cost is constant only on an equality
    A = coo_array((values, (rows, columns)), shape=(len(b), N * width)).tocsc()
    cone = {"z": (N + 1 - at_most) * s, "s": [n] * at_most + [n + 2 * m] * N, "ep": N * m}
    return {"A": A, "b": b, "c": c.ravel()}, cone, terminal


def solve_conic(start: Guess, tolerance: float = _TOLERANCE, iterations: int = _ITERATIONS) -> ConicAnswer:
    """The SDP at the guess's level of ε, by SCS."""
    import scs

    problem = start.frame.problem
    N, n, m = problem.N, problem.n, problem.m
    if nonzeros(N, n, m) > MAX_NONZEROS:
        return ConicAnswer(None, None, "skipped: too large", 0)
    data, cone, terminal = cone_data(start)
    result = scs.solve(data, cone, eps_abs=tolerance, eps_rel=tolerance, max_iters=iterations, **_SETTINGS)
    code, used = result["info"]["status_val"], int(result["info"]["iter"])
    if code == -5:
        raise KeyboardInterrupt  # SCS catches Ctrl-C itself
    if code not in (1, 2) or not np.isfinite(result["x"]).all():
        return ConicAnswer(None, None, _STATUSES.get(code, "failed"), used)
    X = unpack(result["x"].reshape(N, -1)[:, : (n + m) * (n + m + 1) // 2], n + m)
    F = unpack(result["y"][terminal], n) + (problem.terminal == "equal") * np.eye(n)
    return ConicAnswer(X, start.level * F, _STATUSES[code], used)

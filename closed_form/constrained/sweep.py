"""The policy that minimizes the Lagrangian: a Riccati sweep, with the multipliers' weights added to the cost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, Indices, gram, inv, whitener
from .cheap import identity, lower_triangle


class Weights(NamedTuple):
    """The costs ½ z'·rows'·matrix·rows·z on z = (x, u) at each of `step`."""

    step: Indices
    rows: Floats
    matrix: Floats


def _substituted(rows: Floats, K: Floats, C: Floats) -> Floats:
    """Rows on (x, u) as rows on (x, ũ), where u = Kx + Cũ."""
    n = K.shape[-1]
    return np.concatenate([rows[..., :n] + rows[..., n:] @ K, rows[..., n:] @ C], axis=-1)


class Feedback(NamedTuple):
    """u = Kx + Cũ. After a sweep CC' = H⁻¹, so that ũ costs ½|ũ|².

    `dynamics` is (N, terms, n, n + m). Its first term takes (x, ũ) to the next state, and the others are those of the
    multiplicative noise `G`. Under such noise the means need the cost-to-go matrices `Pi` too, for k = 1..N.
    """

    K: Floats
    C: Floats
    dynamics: Floats
    G: Floats | None = None
    Pi: Floats | float = 0.0

    @classmethod
    def none(cls, A: Floats, B: Floats, G: Floats | None = None) -> "Feedback":
        N, n, m = B.shape
        dynamics = np.concatenate([A, B], axis=2)[:, None]
        dynamics = dynamics if G is None else np.hstack([dynamics, G])
        return cls(np.zeros((N, m, n)), np.broadcast_to(np.eye(m), (N, m, m)), dynamics, G)

    def then(self, K: Floats, C: Floats, Pi: Floats | float = 0.0) -> "Feedback":
        """With ũ = Kx + Cû, which adds `Pi` to the cost to go."""
        dynamics = _substituted(self.dynamics, K[:, None], C[:, None])
        return Feedback(self.K + self.C @ K, self.C @ C, dynamics, self.G, self.Pi + Pi)

    def influences(self, stacks: Sequence[tuple[Indices, Floats]]) -> Floats:
        """How each row of some stacks of (steps, rows) depends on the (x, ũ) of each step: (N + 1, rows, n + m)."""
        dynamics = self.dynamics[:, 0]
        N, m, n = self.K.shape
        step = np.concatenate([step.repeat(rows.shape[1]) for step, rows in stacks])
        on = np.zeros((N + 1, len(step), n + m))
        on[step, np.arange(len(step))] = np.concatenate([self.through(*x).reshape(-1, n + m) for x in stacks])
        for k in reversed(range(step.max())):
            on[k] += on[k + 1, :, :n].dot(dynamics[k])
        return on

    def through(self, step: Indices, rows: Floats) -> Floats:
        """Rows on (x, u) as rows on (x, ũ). Those at step N have no part on u."""
        k = np.minimum(step, len(self.K) - 1)
        return _substituted(rows, self.K[k], self.C[k])


def swept(base: Feedback, cost: Floats | None, weights: Sequence[Weights]) -> Feedback:
    """The LQR policy for the stage costs ½|cost_k·(x, ũ)|², k = 0..N, and `weights`. Raises LinAlgError unless H ≻ 0.

    Without `cost`, `base` is itself the result of a sweep and `weights` are added to those that it had: this is
    completing the square. Positive weights go through a square-root sweep, since that of a σ near zero is huge.
    """
    step, rows, values = _diagonalized(weights, base.dynamics.shape[-1])
    rising = values > 0
    falling = values < 0
    if cost is not None or rising.any():
        base = _square_root_sweep(base, cost, step[rising], rows[rising])
    return _relieved(base, step[falling], rows[falling]) if falling.any() else base


def _diagonalized(weights: Sequence[Weights], width: int) -> list[Any]:
    """Steps, single rows that are each scaled by the root of its weight's size, and those weights."""
    parts: list[Any] = [(np.zeros(0, dtype=int), np.zeros((0, 1, width)), np.zeros(0))]
    for step, rows, matrix in (weight for weight in weights if weight.rows.size):
        size = rows.shape[1]
        values = matrix
        if size > 1:
            values, axes = np.linalg.eigh(matrix)
            rows = axes.mT @ rows
        scaled = rows.reshape(-1, 1, width) * np.sqrt(np.abs(values)).reshape(-1, 1, 1)
        parts.append((step.repeat(size), scaled, values.ravel()))
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _stages(base: Feedback, step: Indices, rows: Floats, blank: int) -> Floats:
    """For each step k = 0..N, `blank` rows of zeros and then its own rows on (x, ũ), padded with zeros."""
    order = step.argsort(kind="stable")
    step = step[order]
    rows = rows[order]
    place = blank + np.arange(len(step)) - step.searchsorted(step)
    found = np.zeros((len(base.K) + 1, place.max(initial=blank - 1) + 1, rows.shape[2]))
    found[step, place] = base.through(step, rows)[:, 0]
    return found


def _inputs_first(rows: Floats, n: int) -> Floats:
    return np.concatenate([rows[..., n:], rows[..., :n]], axis=-1)


def _square_root_sweep(base: Feedback, cost: Floats | None, step: Indices, rows: Floats) -> Feedback:
    """With Π = U'U, a QR factorization of [U·[B A]; the stage's rows] gives [[H^½, −H^½K], [0, the next U]]."""
    from scipy.linalg import lapack

    (N, m, n), height = base.K.shape, base.dynamics[0, ..., 0].size
    own = np.broadcast_to(np.eye(m, n + m, n), (N + 1, m, n + m)) if cost is None else cost
    # Transposed, which is the order that LAPACK works in.
    stages = _inputs_first(np.concatenate([_stages(base, step, rows, height), own], axis=1), n).mT.copy()
    dynamics = _inputs_first(base.dynamics, n).transpose(0, 3, 1, 2).reshape(N, -1, n)
    lower = lower_triangle(n)
    U = lapack.dgeqrf(stages[N, m:].T)[0][:n].T * lower
    roots = []
    for stage, term in zip(stages[-2::-1], dynamics[::-1], strict=True):
        roots.append(U)
        stage[:, :height] = term.dot(U).reshape(-1, height)
        stage[:] = lapack.dgeqrf(stage.T, overwrite_a=True)[0].T
        U = stage[m:, m : m + n] * lower
    C = inv((stages[:N, :m, :m] * lower_triangle(m)).mT)
    if not np.isfinite(C).all():
        raise LinAlgError("the sweep overflows")
    return base.then(-C @ stages[:N, m:, :m].mT, C, _cost_to_go(base, roots))


def _cost_to_go(base: Feedback, roots: list[Floats]) -> Floats | float:
    """From its roots, last step first."""
    return 0.0 if base.G is None else gram(np.array(roots[::-1]))


def _relieved(base: Feedback, step: Indices, rows: Floats) -> Feedback:
    """Less the costs ½|rows·(x, ũ)|², with Π = −U'U.

    A QR factorization of [U·[B A]; the stage's rows] gives [[X, Y], [0, Z]]. Then H = I − X'X, and with
    LL' = I − XX' the next U is [L⁻¹Y; Z].
    """
    from scipy.linalg import lapack

    N, m, n = base.K.shape
    dynamics = _inputs_first(base.dynamics, n)
    height = (n + m) * dynamics.shape[1]
    upper = lower_triangle(n + m).T
    roots = []
    stages = _inputs_first(_stages(base, step, rows, height), n)
    U = lapack.dgeqrf(stages[N, :, m:])[0][: n + m] * upper[:, :n]
    tops = np.empty((N, m, n + m))
    for k in reversed(range(N)):
        roots.append(U.T)
        stages[k, :height] = U.dot(dynamics[k]).reshape(height, -1)
        R = lapack.dgeqrf(stages[k])[0][: n + m] * upper
        tops[k] = R[:m]
        X = R[:m, :m]
        U = R[:, m:]
        L, failed = lapack.dpotrf(identity(m) - X.dot(X.T), lower=True)
        if failed:
            raise LinAlgError("H is not positive definite")
        U[:m] = lapack.dtrtrs(L, U[:m], lower=True)[0]
    X = tops[..., :m]
    Y = tops[..., m:]
    C = whitener(identity(m) - X.mT @ X).mT
    return base.then(C @ (C.mT @ (X.mT @ Y)), C, -_cost_to_go(base, roots))


def covariance_roots(feedback: Feedback, start: Floats, noise: Floats, epsilon: float) -> Floats:
    """Roots of the covariance of (x, u) for k = 0..N, when ũ ~ N(0, εI). Their first n columns are the state's.

    Roots keep the digits of a standard deviation that is far below the others.
    """
    from scipy.linalg import lapack

    N, m, n = feedback.K.shape
    terms = feedback.dynamics.swapaxes(1, 2)
    closed_loop = terms[..., :n]
    pushes = terms[..., n:]
    width = closed_loop[0, 0].size
    sources = np.concatenate([np.zeros((N, n, width)), np.sqrt(epsilon) * pushes.reshape(N, n, -1), noise], axis=2)
    roots = np.zeros((N + 1, n + m, n + m))
    lower = lower_triangle(n)
    roots[0, :n, : start.shape[1]] = start
    X = roots[0, :n, :n]
    for k, (closed, source) in enumerate(zip(closed_loop.reshape(N, -1, n), sources, strict=True), 1):
        source[:, :width] = closed.dot(X).reshape(n, -1)
        roots[k, :n, :n] = X = lapack.dgeqrf(source.T, overwrite_a=True)[0][:n].T * lower
    roots[:N, n:, :n] = feedback.K @ roots[:N, :n, :n]
    roots[:N, n:, n:] = np.sqrt(epsilon) * feedback.C
    return roots


def response_roots(feedback: Feedback) -> Floats:
    """Roots of the closed loop's Gramians: how far (x, u) moves for inputs with Σ|ũ|² = 1."""
    N, _, n = feedback.K.shape
    return covariance_roots(feedback, np.zeros((n, 0)), np.zeros((N, n, 0)), 1.0)

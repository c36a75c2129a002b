"""The policy that minimizes the Lagrangian: a Riccati sweep, with the multipliers' weights added to the cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, Indices, cholesky, inv
from .cheap import identity, lower_triangle


class Weights(NamedTuple):
    """The costs ½ z'·rows'·matrix·rows·z on z = (x, u) at each of `step`."""

    step: Indices
    rows: Floats
    matrix: Floats


class Feedback(NamedTuple):
    """u = Kx + Cũ, which makes x⁺ = closed_loop·x + pushes·ũ. After a sweep CC' = H⁻¹, so that ũ costs ½|ũ|².

    Under multiplicative noise with the terms `G`, the means need its cost-to-go matrices `Pi` too, for k = 1..N.
    """

    K: Floats
    C: Floats
    closed_loop: Floats
    pushes: Floats
    G: Floats | None = None
    Pi: Floats | float = 0.0

    @classmethod
    def none(cls, A: Floats, B: Floats, G: Floats | None = None) -> "Feedback":
        N, n, m = B.shape
        return cls(np.zeros((N, m, n)), np.broadcast_to(np.eye(m), (N, m, m)), A, B, G)

    def then(self, K: Floats, C: Floats, Pi: Floats | float = 0.0) -> "Feedback":
        """With ũ = Kx + Cû, which adds `Pi` to the cost to go."""
        closed_loop, pushes = self.closed_loop + self.pushes @ K, self.pushes @ C
        return Feedback(self.K + self.C @ K, self.C @ C, closed_loop, pushes, self.G, self.Pi + Pi)

    def terms(self) -> tuple[Floats, Floats]:
        """`closed_loop` and `pushes`, and after them those of each term of the noise, along a second axis."""
        closed_loop, pushes = self.closed_loop[:, None], self.pushes[:, None]
        if self.G is None:
            return closed_loop, pushes
        A, B = np.split(self.G, [self.K.shape[2]], axis=3)
        return np.hstack([closed_loop, A + B @ self.K[:, None]]), np.hstack([pushes, B @ self.C[:, None]])

    @property
    def dynamics(self) -> Floats:
        """From (x, ũ) to the next state."""
        return np.concatenate([self.closed_loop, self.pushes], axis=2)

    def influences(self, stacks: Sequence[tuple[Indices, Floats]]) -> Floats:
        """How each row of some stacks of (steps, rows) depends on the (x, ũ) of each step: (N + 1, rows, n + m)."""
        dynamics, (N, n, m) = self.dynamics, self.pushes.shape
        step = np.concatenate([np.repeat(step, rows.shape[1]) for step, rows in stacks])
        on = np.zeros((N + 1, len(step), n + m))
        on[step, np.arange(len(step))] = np.concatenate([self.through(*x).reshape(-1, n + m) for x in stacks])
        for k in reversed(range(step.max())):
            on[k] += on[k + 1, :, :n].dot(dynamics[k])
        return on

    def through(self, step: Indices, rows: Floats) -> Floats:
        """Rows on (x, u) as rows on (x, ũ). Those at step N have no part on u."""
        N, _, n = self.K.shape
        k, on_input = np.minimum(step, N - 1), rows[..., n:]
        return np.concatenate([rows[..., :n] + on_input @ self.K[k], on_input @ self.C[k]], axis=-1)


def swept(base: Feedback, cost: Floats | None, weights: Sequence[Weights]) -> Feedback:
    """The LQR policy for the stage costs ½|cost_k·(x, ũ)|², k = 0..N, and `weights`. Raises LinAlgError unless H ≻ 0.

    Without `cost`, `base` is itself the result of a sweep and `weights` are added to those that it had: this is
    completing the square. Positive weights go through a square-root sweep, since that of a σ near zero is huge.
    """
    step, rows, values = _diagonalized(base, weights)
    rising, falling = values > 0, values < 0
    found = base
    if cost is not None or rising.any():
        found = _square_root_sweep(base, cost, step[rising], base.through(step[rising], rows[rising])[:, 0])
    if falling.any():
        found = _relieved(found, step[falling], found.through(step[falling], rows[falling])[:, 0])
    return found


def _diagonalized(base: Feedback, weights: Sequence[Weights]) -> tuple[Indices, Floats, Floats]:
    """Single rows, each scaled by the root of its weight's size, and those weights."""
    width = sum(base.K.shape[1:])
    steps: list[Indices] = [np.zeros(0, dtype=int)]
    rows: list[Floats] = [np.zeros((0, width))]
    values: list[Floats] = [np.zeros(0)]
    for step, turned, matrix in (weight for weight in weights if weight.rows.size):
        size, diagonal = matrix.shape[-1], matrix[..., 0] if matrix.shape[-1] == 1 else None
        if diagonal is None:
            diagonal, axes = np.linalg.eigh(matrix)
            turned = axes.mT @ turned
        steps.append(np.repeat(step, size))
        rows.append((turned * np.sqrt(np.abs(diagonal))[..., None]).reshape(-1, width))
        values.append(diagonal.ravel())
    return np.concatenate(steps), np.concatenate(rows)[:, None], np.concatenate(values)


def _by_step(step: Indices, rows: Floats, N: int) -> Floats:
    """The rows of each step k = 0..N, padded with zeros."""
    order, counts = np.argsort(step, kind="stable"), np.bincount(step, minlength=N + 1)
    step = step[order]
    found = np.zeros((N + 1, counts.max(), rows.shape[1]))
    found[step, np.arange(len(step)) - (np.cumsum(counts) - counts)[step]] = rows[order]
    return found


def _square_root_sweep(base: Feedback, cost: Floats | None, step: Indices, rows: Floats) -> Feedback:
    """With Π = U'U, a QR factorization of [U·[B A]; the stage's rows] gives [[H^½, −H^½K], [0, the next U]]."""
    from scipy.linalg import lapack

    (N, n, m), dynamics = base.pushes.shape, np.concatenate(base.terms()[::-1], axis=3)
    own = np.broadcast_to(np.eye(m, n + m, n), (N + 1, m, n + m)) if cost is None else cost
    width = n * dynamics.shape[1]
    stages = np.concatenate([np.zeros((N + 1, width, n + m)), _by_step(step, rows, N), own], axis=1)
    # Transposed, which is the order that LAPACK works in, and with the inputs first.
    stages = np.concatenate([stages.mT[:, n:], stages.mT[:, :n]], axis=1)
    dynamics, lower = dynamics.transpose(0, 3, 1, 2).reshape(N, -1, n), lower_triangle(n)
    U, roots = lapack.dgeqrf(stages[N, m:].T)[0][:n].T * lower, []
    for k in reversed(range(N)):
        roots.append(U)
        stage = stages[k]
        stage[:, :width] = dynamics[k].dot(U).reshape(-1, width)
        stage[:] = lapack.dgeqrf(stage.T, overwrite_a=True)[0].T
        U = stage[m:, m : m + n] * lower
    C = inv((stages[:N, :m, :m] * lower_triangle(m)).mT)
    if not np.isfinite(C).all():
        raise LinAlgError("the sweep overflows")
    return base.then(-C @ stages[:N, m:, :m].mT, C, _cost_to_go(base, roots))


def _cost_to_go(base: Feedback, roots: list[Floats]) -> Floats | float:
    """From its roots, last step first."""
    return 0.0 if base.G is None else (U := np.array(roots[::-1])) @ U.mT


def _relieved(base: Feedback, step: Indices, rows: Floats) -> Feedback:
    """Less the costs ½|rows·(x, ũ)|², with Π = −U'U.

    A QR factorization of [U·[B A]; the stage's rows] gives [[X, Y], [0, Z]]. Then H = I − X'X, and with
    LL' = I − XX' the next U is [L⁻¹Y; Z].
    """
    from scipy.linalg import lapack

    (N, n, m), dynamics = base.pushes.shape, np.concatenate(base.terms()[::-1], axis=3)
    height, upper, roots = (n + m) * dynamics.shape[1], lower_triangle(n + m).T, []
    stages = np.roll(np.concatenate([np.zeros((N + 1, height, n + m)), _by_step(step, rows, N)], axis=1), m, axis=2)
    U, tops = lapack.dgeqrf(stages[N, :, m:])[0][: n + m] * upper[:, :n], np.empty((N, m, n + m))
    for k in reversed(range(N)):
        roots.append(U.T)
        stages[k, :height] = U.dot(dynamics[k]).reshape(height, -1)
        R = lapack.dgeqrf(stages[k])[0][: n + m] * upper
        tops[k], X, U = R[:m], R[:m, :m], R[:, m:]
        L, failed = lapack.dpotrf(identity(m) - X.dot(X.T), lower=True)
        if failed:
            raise LinAlgError("H is not positive definite")
        U[:m] = lapack.dtrtrs(L, U[:m], lower=True)[0]
    X, Y = tops[..., :m], tops[..., m:]
    C = inv(cholesky(identity(m) - X.mT @ X)).mT
    return base.then(C @ (C.mT @ (X.mT @ Y)), C, -_cost_to_go(base, roots))


def covariance_roots(feedback: Feedback, start: Floats, noise: Floats, epsilon: float) -> Floats:
    """Roots of the covariance of (x, u) for k = 0..N, when ũ ~ N(0, εI). Their first n columns are the state's.

    Roots keep the digits of a standard deviation that is far below the others.
    """
    from scipy.linalg import lapack

    (N, n, m), (closed_loop, pushes) = feedback.pushes.shape, (X.swapaxes(1, 2) for X in feedback.terms())
    width = closed_loop[0, 0].size
    sources = np.concatenate([np.zeros((N, n, width)), np.sqrt(epsilon) * pushes.reshape(N, n, -1), noise], axis=2)
    roots, lower = np.zeros((N + 1, n + m, n + m)), lower_triangle(n)
    roots[0, :n, : start.shape[1]] = start
    X = roots[0, :n, :n]
    for k, (closed, source) in enumerate(zip(closed_loop.reshape(N, -1, n), sources, strict=True), 1):
        source[:, :width] = closed.dot(X).reshape(n, -1)
        roots[k, :n, :n] = X = lapack.dgeqrf(source.T, overwrite_a=True)[0][:n].T * lower
    roots[:N, n:, :n], roots[:N, n:, n:] = feedback.K @ roots[:N, :n, :n], np.sqrt(epsilon) * feedback.C
    return roots


def response_roots(feedback: Feedback) -> Floats:
    """Roots of the closed loop's Gramians: how far (x, u) moves for inputs with Σ|ũ|² = 1."""
    N, n, _ = feedback.pushes.shape
    return covariance_roots(feedback, np.zeros((n, 0)), np.zeros((N, n, 0)), 1.0)

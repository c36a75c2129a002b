"""The means' part of a problem as penalty terms, and the cone program that minimizes them within a trust region.

The unknown is the whole path z, with a row (x_k, u_k) for each step. `scale` has a length for each entry of a row.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics import TINY, Array, Indices, times

# In units of the path's scales. A bound that is further away is as good as none, and would only cost digits.
FAR = 1e4


class Term(NamedTuple):
    """Constraints ‖rows·z.flat[start:] − bound‖ ≤ radius, one for each entry of `start`. A wall has max for ‖·‖.

    Under a covariance, each keeps a margin of `quantile` standard deviations. What one exceeds its radius by is its
    buffer, or for the dynamics its virtual control. That is paid for at the exact penalty; or at its own `weight`,
    which makes the term a cost, as fuel is.
    """

    start: Indices
    rows: Array
    bound: Array
    radius: Any = 0.0
    quantile: Any = 0.0
    is_wall: bool = False
    weight: Any = None

    @property
    def columns(self) -> Indices:
        return self.start[:, None] + np.arange(self.rows.shape[2])

    def _scaled(self, scale: Array) -> Array:
        return self.rows * scale[self.columns % len(scale)][:, None]

    def _residual(self, z: Array) -> Array:
        return times(self.rows, z.take(self.columns)) - self.bound

    def lengths(self, scale: Array) -> Array:
        """How far each row moves when z moves by its scales. The rows of a ball share one length, to keep it round."""
        found: Array = np.linalg.norm(self._scaled(scale), axis=2) + TINY
        is_round = not self.is_wall and (self.weight is not None or np.any(self.radius))
        return found.max(axis=1, keepdims=True) if is_round else found

    def about(self, z: Array, scale: Array) -> "Term":
        """The same in the step d, which leads to z + scale·d, with rows of unit length."""
        lengths = self.lengths(scale)
        return self._replace(
            rows=self._scaled(scale) / lengths[..., None],
            bound=-self._residual(z) / lengths,
            radius=self.radius / lengths[:, 0],
            weight=self.weight and self.weight * lengths[:, 0],
        )

    def excess(self, z: Array) -> Array:
        """Negative where there is slack."""
        off = self._residual(z)
        found: Array = (off.max(axis=1) if self.is_wall else np.linalg.norm(off, axis=1)) - self.radius
        return found


def penalties(terms: list[Term], z: Array) -> tuple[float, float]:
    """What the terms with a weight cost, and the sum of the others' buffers."""
    cost = buffers = 0.0
    for term in terms:
        excess = term.excess(z).clip(0)
        if term.weight is None:
            buffers += excess.sum()
        else:
            cost += float(term.weight @ excess)
    return cost, buffers


def stacked(blocks: Sequence[tuple[Array, Indices]], width: int) -> Any:
    """A sparse matrix from stacks of dense blocks, one below the other, each with the columns that it goes to."""
    from scipy.sparse import csr_array

    values = np.concatenate([X for X, _ in blocks], axis=None)
    columns = np.concatenate([np.repeat(at, X.shape[1], axis=0) for X, at in blocks], axis=None)
    ends = np.concatenate([[0], *(np.full(X.shape[0] * X.shape[1], X.shape[2]) for X, _ in blocks)]).cumsum()
    found = csr_array((values, columns, ends), shape=(len(ends) - 1, width)).tocsc()
    found.eliminate_zeros()
    return found


class Model(NamedTuple):
    """½d'Hd + gradient'd + the terms' costs + penalty·buffers, as a function of the step d, in units of cost `unit`.

    H has a block for each step. The first term is the dynamics.
    """

    H: Array
    gradient: Array
    terms: list[Term]
    unit: float
    penalty: float

    def merit(self, d: Array, penalty: float) -> float:
        cost, buffers = penalties(self.terms, d)
        return float(np.vdot(d, times(self.H, d) / 2 + self.gradient)) + cost / self.unit + penalty * buffers

    def minimized(self, n: int, trust: float) -> tuple[Array, Array, float]:
        """The best step with |d| ≤ trust that leaves the first n entries, x_0, as they are; the multipliers of the
        dynamics; and the least penalty that is safely exact for it, with which a merit can still see the cost."""
        import clarabel

        # The unknowns are d, and then a buffer for each constraint of each term.
        terms = self.terms
        size = self.gradient.size
        counts = [len(term.start) for term in self.terms]
        width = size + sum(counts)
        steps, buffers = np.split(np.arange(width)[:, None], [size])
        boxed = steps[n : size * (trust < np.inf)]
        blocks = [
            (np.ones((n, 1, 1)), steps[:n]),
            (np.tile([[1.0], [-1.0]], (len(boxed), 1, 1)), boxed),
            (-np.ones((len(buffers), 1, 1)), buffers),
        ]
        bounds = [np.zeros(n), np.full(2 * len(boxed), trust), np.zeros(len(buffers))]
        cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(2 * len(boxed) + len(buffers))]
        for term, own in zip(terms, np.split(buffers, np.cumsum(counts)), strict=False):
            # A ball is a second-order cone, whose first row holds its radius and its buffer.
            count, rows, columns = term.rows.shape
            first = int(not term.is_wall)
            block = np.zeros((count, first + rows, columns + 1))
            bound = np.zeros((count, first + rows))
            block[:, first:, :-1] = term.rows
            bound[:, first:] = term.bound
            buffered = slice(first or None)
            block[:, buffered, -1] = -1
            bound[:, buffered] = np.minimum(bound[:, buffered] + term.radius[:, None], FAR)
            blocks.append((block, np.hstack([term.columns, own])))
            bounds.append(bound)
            cones += [clarabel.NonnegativeConeT(rows) if term.is_wall else clarabel.SecondOrderConeT(1 + rows)] * count
        P = stacked([(np.triu(self.H), steps.reshape(self.gradient.shape))], size)
        P.resize(width, width)
        weights = [self.penalty if term.weight is None else term.weight / self.unit for term in terms]
        q = np.concatenate([self.gradient, *map(np.broadcast_to, weights, counts)], axis=None)

        settings = clarabel.DefaultSettings()
        settings.verbose = settings.iterative_refinement_enable = False
        A = stacked(blocks, width)
        b = np.concatenate(bounds, axis=None)
        found = clarabel.DefaultSolver(P, q, A, b, cones, settings).solve()
        duals = np.split(np.nan_to_num(found.z), np.cumsum([bound.size for bound in bounds]))[3:]
        multipliers = [
            y.reshape(len(term.start), -1)[:, not term.is_wall :]
            for y, term in zip(duals, terms, strict=False)
            if term.weight is None
        ]
        largest = max(np.linalg.norm(y, axis=1).max() for y in multipliers)
        d = np.nan_to_num(found.x[:size]).reshape(self.gradient.shape)
        return d, multipliers[0], min(self.penalty, 2 * largest)

"""The means' part of a problem as penalty terms, and the cone program that minimizes them within a trust region.

The unknown is the whole path z = (x_0, u_0, x_1, …, x_N, 0), flattened.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.constraints import Limit
from ..numerics.arrays import TINY, Array, Indices
from ..numerics.linalg import times

# In units of the path's scales. A bound that is further away is as good as none, and would only cost digits.
FAR = 1e4


class Term(NamedTuple):
    """Constraints ‖rows·z[start:] − bound‖ ≤ radius, one for each entry of `start`. A wall has max in place of ‖·‖.

    What one exceeds its radius by is its buffer, or for the dynamics its virtual control. That is paid for at the
    exact penalty; or at its own `price`, which makes the term a cost, as fuel is. A constraint with a spread keeps a
    margin of `quantile` standard deviations.
    """

    start: Indices
    rows: Array
    bound: Array
    radius: Any = 0.0
    is_wall: bool = False
    price: Any = None
    quantile: Any = 0.0

    @classmethod
    def of(cls, limits: Sequence[Limit], n: int, m: int) -> "Term":
        """From the steps of one constraint."""
        first = limits[0]
        steps, rows, bound, radius, quantile = (
            np.array([getattr(each, key) for each in limits]) for key in ("step", "rows", "bound", "radius", "quantile")
        )
        is_wall = first.kind in ("chance", "joint")
        return cls(steps * (n + m) + n * first.on_input, rows, bound, radius, is_wall, first.price or None, quantile)

    @property
    def columns(self) -> Indices:
        return self.start[:, None] + np.arange(self.rows.shape[2])

    def lengths(self, scale: Array) -> Array:
        """How far each row moves when z moves by its scales. The rows of a ball share one length, to keep it round."""
        found = np.linalg.norm(self.rows * scale[self.columns][:, None], axis=2) + TINY
        is_round = not self.is_wall and (self.price is not None or np.any(self.radius))
        return np.asarray(found.max(axis=1, keepdims=True) if is_round else found)

    def about(self, z: Array, scale: Array) -> "Term":
        """The same in the step d, which leads to z + scale·d, with rows of unit length."""
        lengths = self.lengths(scale)
        return self._replace(
            rows=self.rows * scale[self.columns][:, None] / lengths[..., None],
            bound=(self.bound - times(self.rows, z[self.columns])) / lengths,
            radius=self.radius / lengths[:, 0],
            price=self.price and self.price * lengths[:, 0],
        )

    def excess(self, z: Array) -> Array:
        """Negative where there is slack."""
        off = times(self.rows, z[self.columns]) - self.bound
        found: Array = (off.max(axis=1) if self.is_wall else np.linalg.norm(off, axis=1)) - self.radius
        return found


def penalties(terms: Sequence[Term], z: Array) -> tuple[float, float]:
    """What the priced terms cost, and the sum of the others' buffers."""
    cost = sum(np.sum(term.price * term.excess(z).clip(0)) for term in terms if term.price is not None)
    return float(cost), float(sum(term.excess(z).clip(0).sum() for term in terms if term.price is None))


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
    """½d'Hd + gradient'd + the terms' prices + penalty·buffers, as a function of the step d, in units of cost `unit`.

    H has a block for each step. The first term is the dynamics.
    """

    H: Array
    gradient: Array
    terms: list[Term]
    unit: float
    penalty: float

    def merit(self, d: Array, penalty: float) -> float:
        rows, (priced, buffers) = d.reshape(len(self.H), -1), penalties(self.terms, d)
        return float(
            np.vdot(rows, times(self.H, rows)) / 2 + self.gradient @ d + priced / self.unit + penalty * buffers
        )

    def minimized(self, n: int, trust: float) -> tuple[Array, Array, float]:
        """The best step with |d| ≤ trust that leaves the first n entries, x_0, as they are; the multipliers of the
        dynamics; and the least penalty that is safely exact for it, with which a merit can still see the cost."""
        import clarabel

        H, terms = self.H, self.terms
        size, counts = len(self.gradient), [len(term.start) for term in terms]
        every, width = np.arange(size + sum(counts))[:, None], size + sum(counts)
        boxed = every[n : size * (trust < np.inf)]
        blocks = [
            (np.ones((n, 1, 1)), every[:n]),
            (np.tile([[1.0], [-1.0]], (len(boxed), 1, 1)), boxed),
            (-np.ones((width - size, 1, 1)), every[size:]),
        ]
        bounds = [np.zeros(n), np.full(2 * len(boxed), trust), np.zeros(width - size)]
        cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(2 * len(boxed) + width - size)]
        for term, buffers in zip(terms, np.split(every[size:], np.cumsum(counts)), strict=False):
            # A ball is a second-order cone, whose first row holds its radius and its buffer.
            (count, rows, columns), first = term.rows.shape, int(not term.is_wall)
            block, bound = np.zeros((count, first + rows, columns + 1)), np.zeros((count, first + rows))
            block[:, first:, :-1], bound[:, first:], buffered = term.rows, term.bound, slice(first or None)
            block[:, buffered, -1] = -1
            bound[:, buffered] = np.minimum(bound[:, buffered] + term.radius[:, None], FAR)
            blocks.append((block, np.hstack([term.columns, buffers])))
            bounds.append(bound)
            cones += (
                [clarabel.SecondOrderConeT(1 + rows)] * count if first else [clarabel.NonnegativeConeT(count * rows)]
            )
        P = stacked(
            [(np.triu(H), every[:size].reshape(len(H), -1)), (np.zeros((width - size, 1, 1)), every[size:])], width
        )
        prices = [self.penalty if term.price is None else term.price / self.unit for term in terms]
        q = np.concatenate([self.gradient, *map(np.broadcast_to, prices, counts)])
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.iterative_refinement_enable = False
        found = clarabel.DefaultSolver(P, q, stacked(blocks, width), np.concatenate(bounds, axis=None), cones, settings)
        found = found.solve()
        duals = np.split(np.nan_to_num(found.z), np.cumsum([bound.size for bound in bounds]))
        own = [y.reshape(len(term.start), -1)[:, not term.is_wall :] for y, term in zip(duals[3:], terms, strict=False)]
        largest = max(np.linalg.norm(y, axis=1).max() for y, term in zip(own, terms, strict=True) if term.price is None)
        return np.nan_to_num(found.x[:size]), own[0], min(self.penalty, 2 * largest)

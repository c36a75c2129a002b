"""What the constraints see of a policy: the outputs of all Blocks in one vector, and their weights on the stages."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..numerics import Array, Indices, sweeps, times, triangle, unpack
from .kinds.base import Blocks
from .linear.chains import MeanChain, Pairing, through
from .means import Departures
from .scaling import Frame


def _sums(step: Indices, N: int) -> Callable[[Array], Array]:
    """Adds up what shares a step, for k = 0..N. It is several times as fast as np.add.at."""
    order = np.argsort(step, kind="stable")
    steps, starts = np.unique(step[order], return_index=True)

    def summed(X: Array) -> Array:
        total = np.zeros((N + 1, *X.shape[1:]))
        total[steps] = np.add.reduceat(X[order], starts)
        return total

    return summed


class Outputs:
    """`of_mean` and `of_spread` are the places of the two parts in the vector. `places` has those of each group, with
    a row for each block, and `step` is the step of each output."""

    def __init__(self, means: Departures, groups: list[Blocks]) -> None:
        self.program = program = means.program
        self.means = means
        self.groups = groups
        N, m, n = means.K.shape
        self.places: list[Indices] = []
        self._row_places: list[Indices] = []
        self.total, row, parts = 0, 0, []
        for group in groups:
            i, j = triangle(group.size)
            count = len(group.step)
            r = group.means
            own = self.total + np.arange(count * (r + len(i))).reshape(count, -1)
            at = row + np.arange(count * group.size).reshape(count, group.size)
            steps = group.step.repeat(own.shape[1]), group.step.repeat(group.size)
            parts.append((own[:, :r], own[:, r:], at[:, i], at[:, j], *steps, group.centre))
            self.places.append(own)
            self._row_places.append(at)
            self.total += own.size
            row += at.size
        self.of_mean, self.of_spread, first, second, self.step, row_step, self._centre = (
            np.concatenate(part, axis=None) for part in zip(*parts, strict=True)
        )
        step = self.step[self.of_mean]
        self.pairing = Pairing(row_step, first, second, np.where(first == second, 0.5, np.sqrt(0.5)))
        self.of_variance = self.of_spread[first == second]
        self._mean_sums = _sums(step, N)
        self._spread_sums = _sums(row_step, N)

        self.on_mean = np.concatenate([group.on_mean.reshape(-1, n + m) for group in groups])
        self.on_spread = rows = np.concatenate([group.on_spread.reshape(-1, n + m) for group in groups])
        self.chain = MeanChain(self.of_mean, step, means, self.on_mean)
        # What the outputs are at the base, and the size of the terms that rounding acts on.
        self.fixed, self.terms = np.zeros((2, self.total))
        self.fixed[self.of_mean], self.terms[self.of_mean] = self.along(means.base)
        answered = times(np.abs(means.feedback[:, n:, :n]), np.abs(means.base[:, :n]))
        self.terms[self.of_mean] += (np.abs(self.on_mean[:, n:]) * answered[step]).sum(axis=1)
        if program.filter:  # the state is its estimate plus an independent error
            self.fixed[self.of_spread] = self._paired(through(rows[:, :n], program.filter.errors[row_step]))
        if program.face:
            rows = through(rows, sweeps.feedback(np.eye(n), *program.face)[row_step])
        self._reduced = rows

    def along(self, path: Array) -> tuple[Array, Array]:
        """The means' outputs along a path of (x, u), and the size of their terms."""
        terms = self.on_mean * path[self.chain.step]
        return terms.sum(axis=1) - self._centre, np.abs(terms).sum(axis=1) + np.abs(self._centre)

    def _paired(self, rows: Array) -> Array:
        _, first, second, factor = self.pairing
        return np.asarray(2 * factor * (rows[first] * rows[second]).sum(axis=1))

    def each(self, *given: Array | Sequence[Any]) -> Iterator[Any]:
        """Each group, with its part of each vector, or its own entry of each sequence."""
        parts = [[x[own] for own in self.places] if isinstance(x, np.ndarray) else x for x in given]
        return zip(self.groups, *parts, strict=True)

    def of(self, frame: Frame | None, w: Array) -> tuple[Array, Array]:
        """The outputs, and the rows of the covariances in the frame. Without a frame the policy adds no variance."""
        o = self.fixed.copy()
        rows = self._reduced
        o[self.of_mean] += (self.chain.rows * self.means.path(w)[self.chain.step]).sum(axis=1)
        if frame:
            rows = through(rows, frame.scaling[self.pairing.step])
            o[self.of_spread] += self._paired(rows)
        return o, rows

    def gradient(self, y: Array) -> Array:
        """The multipliers' gradient in the means' departures."""
        return self.means.gradient(self._mean_sums(y[self.of_mean, None] * self.chain.rows))

    def weights(self, y: Array, rows: Array) -> Array:
        """The multipliers' weight on the frame's (z, w), for k = 0..N."""
        weighted = np.empty(rows.shape)
        for group, own, at in self.each(y, self._row_places):
            packed = own[:, group.means :]
            weighted[at] = packed[..., None] * rows[at] if group.size == 1 else unpack(packed, group.size) @ rows[at]
        return self._spread_sums(rows[..., None] * weighted[:, None])

    def responses(self) -> Array:
        """For each block, how far a unit of cost can move its rows."""
        reach = np.zeros(self.total)
        reach[self.of_mean] = self.means.reach(self.on_mean, self.chain.step)
        if self.program.is_random:
            reach[self.of_spread] = self.means.reach(self.on_spread, self.pairing.step)[self.pairing.first]
        return np.concatenate([np.sqrt(x.max(axis=1)) for _, x in self.each(reach)])

"""The linear program that picks a conflict's weights on the means. Nothing here is trusted.

Its unknowns are those weights and the costates, so it is sparse, and its size is linear in the horizon.
A vertex has few weights, and makes a witness that names few constraints.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import RANK_CUT, Array
from ...numerics.linalg import reciprocal
from ...numerics.wide import lower
from ...verifier.kinds import Limit
from .rounding import input_units, rounding_of, state_units
from .screen import filter_errors

# The tightest tolerances that HiGHS takes.
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "time_limit": 20.0}
# Far above rounding, and too little to decide a sum.
_PAD = 1e-6


class Column(NamedTuple):
    """A weight on limit number `limit` in one direction, what it adds to the sum, and its unit."""

    limit: int
    direction: Array
    gain: float
    unit: float


def _floors(problem: Problem, limits: Sequence[Limit]) -> Array:
    """Each wall's standard deviation from what enters after the last input that can move it."""
    variances, errors = np.zeros(len(limits)), filter_errors(problem)
    arriving: dict[int, list[int]] = {}
    for index, limit in enumerate(limits):
        if limit.one_sided and not limit.on_input:
            arriving.setdefault(limit.step, []).append(index)
    live, rows = np.zeros(0, dtype=int), np.zeros((0, problem.n))
    for k in reversed(range(problem.N + 1)):
        live = np.append(live, np.array(arriving.get(k, []), dtype=int))
        rows = np.vstack([rows, *(limits[index].rows for index in arriving.get(k, []))])
        variances[live] += (rows @ (problem.W[k - 1] if k else problem.Sigma0) * rows).sum(axis=1)
        if k:
            moved, rows = (rows @ problem.B[k - 1]).any(axis=1), rows @ problem.A[k - 1]
            variances[live[moved]] += (rows[moved] @ errors[k - 1] * rows[moved]).sum(axis=1)
            live, rows = live[~moved], rows[~moved]
    return lower(np.sqrt(np.nan_to_num(np.maximum(variances, 0))))


class MeanProgram:
    """`hints` has a solver's weights on the means of each limit, if there are any."""

    def __init__(self, problem: Problem, limits: Sequence[Limit], hints: dict[int, Array]) -> None:
        self.limits, floors, inputs = limits, _floors(problem, limits), input_units(problem)
        units = state_units(problem, ((B * inputs**2) @ B.T for B in problem.B)), inputs
        # The inputs cancel, so the sum is the same on every path that the dynamics allow.
        paths = [lower([x.entries() for x in part]) for part in rounding_of(problem)[:2]]
        self.columns: list[Column] = []
        for index, limit in enumerate(limits):
            directions = limit.directions(hints.get(index, []))
            if len(directions):
                gains = directions @ (limit.rows @ paths[limit.on_input][limit.step] - limit.bound) - limit.radius
                gains += float(limit.sigmas) * floors[index]
                response = np.linalg.norm(limit.rows * units[limit.on_input])
                unit = 1 / (response or np.abs(gains).max() or 1.0)
                self.columns += [Column(index, *own, unit) for own in zip(directions, gains, strict=True)]
        self.cancellation = self._cancellation(problem, units)

    def _cancellation(self, problem: Problem, units: tuple[Array, Array]) -> Any:
        """p_k = A'p_{k+1} + the states' weights for k = 1..N, and 0 = B'p_{k+1} + the inputs' weights."""
        from scipy import sparse

        (N, n, m), per_state = problem.B.shape, reciprocal(units[0])[:, None]
        A, B = (
            sparse.block_diag(list((per_state * X * own).mT))
            for X, own in zip((problem.A, problem.B), units, strict=True)
        )
        later = sparse.eye(N * n, k=n)
        weights = sparse.lil_matrix((N * (n + m), len(self.columns)))
        for place, (index, direction, _, unit) in enumerate(self.columns):
            limit = self.limits[index]
            first = N * n + limit.step * m if limit.on_input else (limit.step - 1) * n
            if first >= 0:
                row = unit * direction @ limit.rows * units[limit.on_input]
                weights[first : first + len(row), place] = row[:, None]
        return sparse.hstack([weights, sparse.vstack([later @ A - sparse.eye(N * n), B])])

    def _sums(self, indices: Sequence[int]) -> Any:
        """A row for each of these limits, which adds up its columns."""
        from scipy import sparse

        rows = {index: row for row, index in enumerate(indices)}
        sums = sparse.lil_matrix((len(rows), self.cancellation.shape[1]))
        for place, column in enumerate(self.columns):
            if column.limit in rows:
                sums[rows[column.limit], place] = 1.0
        return sums

    def padded(self, means: dict[int, Array]) -> dict[int, Array]:
        """With a little weight on every limit. The program takes a coupling at rounding level for none, so its own
        choice may leave an input uncancelled."""
        used = [np.abs(means[x.limit]).max() / x.unit for x in self.columns if x.limit in means]
        worth = sum(abs(x.gain * (x.direction @ means[x.limit])) for x in self.columns if x.limit in means)
        found = {}
        for index, direction, gain, unit in self.columns:
            pad = _PAD * min(max(used) * unit, worth / abs(gain) / len(self.columns))
            found[index] = np.where((y := means.get(index, 0 * direction)) != 0, y, pad)
        return found

    def solve(self, least: dict[int, float]) -> dict[int, Array] | None:
        """The weights that make the sum largest, where some limits must have at least a given weight."""
        from scipy.optimize import linprog

        count, width = len(self.columns), self.cancellation.shape[1]
        gains = np.array([column.gain * column.unit for column in self.columns])
        units = {column.limit: column.unit for column in self.columns}
        bounds = np.array([weight / units[index] for index, weight in least.items()])
        scale = bounds.max(initial=0.0) or 1.0
        size = gains.max(initial=0.0) or np.abs(gains).min(initial=1.0, where=gains != 0)
        # With nothing required the best weights are a ray, and one of length 1 is taken.
        required = (-self._sums(list(least)), -bounds / scale) if least else ([np.arange(width) < count], [1.0])
        found = linprog(
            np.pad(np.minimum(-gains / size, 1 / RANK_CUT), (0, width - count)),
            *required,
            self.cancellation,
            np.zeros(self.cancellation.shape[0]),
            [(0, None)] * count + [(None, None)] * (width - count),
            method="highs-ds",
            options=_OPTIONS,
        )
        if not found.success:
            return None
        means: dict[int, Array] = {}
        for x, (index, direction, _, unit) in zip(found.x, self.columns, strict=False):
            if x > 0:
                means[index] = means.get(index, 0.0) + x * scale * unit * direction
        return means

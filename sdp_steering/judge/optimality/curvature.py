"""The second-order test, which tells a local minimum from a saddle. No kind is named here.

In the moments everything is convex but each σ = √variance, and the division of a joint risk. Near its minimizer the
Lagrangian grows by ½‖w‖², where w holds the whitened changes of the gains, the noises and the offsets. A tangent lies
above its σ, so the true problem curves less. What is left must be positive wherever the binding constraints still hold.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ...model import Problem
from ...numerics import RANK_CUT, Array, Indices, eigenvalues, lengths
from ..facts.loop import triangular
from ..facts.moments import Moments
from ..kinds.hessian import Changes
from .lagrangian import Lagrangian
from .means import Means

# The test is dense in the entries of the covariances with a multiplier, by as many again or by the policy's entries.
MAX_ENTRIES = 5000


class Probes:
    """Groups of rows on the state or the input, each at one step, as one list of rows on both together.

    A group says whether it is on the input, and gives its steps and its rows there. `places` finds them in the list.
    """

    def __init__(self, problem: Problem, groups: list[tuple[bool, Indices, Array]]) -> None:
        self.problem = problem
        self.places = list[Indices]()
        self.steps = np.zeros(0)
        self.rows = np.zeros((0, problem.n + problem.m))
        for on_input, steps, E in groups:
            rows = np.pad(E.reshape(-1, E.shape[2]), ((0, 0), (problem.n, 0) if on_input else (0, problem.m)))
            self.places.append(len(self.rows) + np.arange(len(rows)).reshape(E.shape[:2]))
            self.steps = np.append(self.steps, steps.repeat(E.shape[1]))
            self.rows = np.vstack([self.rows, rows])

    def pullbacks(self, K: Array) -> Iterator[tuple[int, Array, Array]]:
        """Backwards in time: what the state and the input of each step do to the rows, under the gains K."""
        problem, n = self.problem, self.problem.n
        of_state = self.rows[:, :n] * (self.steps == problem.N)[:, None]
        for k in reversed(range(problem.N)):
            now = self.rows * (self.steps == k)[:, None]
            of_input = of_state @ problem.B[k] + now[:, n:]
            of_state = of_state @ problem.A[k] + now[:, :n] + of_input @ K[k]
            yield k, of_state, of_input

    def mean_changes(self, means: Means) -> list[Array]:
        """How each group's means answer w, shaped (steps, rows, w)."""
        packed = _compressed(of_input @ means.C[k] for k, _, of_input in self.pullbacks(means.K))
        return [packed[own] for own in self.places]

    def covariance_changes(self, moments: Moments, C: Array) -> list[Array]:
        """The same for their covariances, shaped (steps, rows, rows, w). C whitens the inputs."""
        # An entry of a covariance belongs to two rows, and is numbered by them, whatever their order.
        count = len(self.rows)
        columns = [own[..., None] for own in self.places]
        entries = [np.minimum(own, own.mT) * count + np.maximum(own, own.mT) for own in columns]
        distinct = np.unique(np.concatenate(entries, axis=None))
        i, j = np.divmod(distinct, count)

        def blocks() -> Iterator[Array]:
            for k, of_state, of_input in self.pullbacks(moments.policy.K):
                seen = np.hstack([of_state @ moments.spread.T[k], of_input @ moments.noise_root[k] / np.sqrt(2)])
                pushed = (of_input @ C[k])[..., None]
                seen = seen[:, None]
                yield (pushed[i] * seen[j] + pushed[j] * seen[i]).reshape(len(i), -1)

        packed = _compressed(blocks())
        return [packed[distinct.searchsorted(own)] for own in entries]


def _compressed(blocks: Iterator[Array]) -> Array:
    """The blocks side by side, in as few columns as keep the products of their rows."""
    kept = []
    for block in blocks:
        kept.append(block)
        if sum(part.shape[1] for part in kept) > 3 * len(block):
            kept = [triangular(np.hstack(kept))]
    return triangular(np.hstack(kept))


def least_curvature(moments: Moments, lagrangian: Lagrangian, H_root: Array, cost: float) -> float:
    """Of the true problem along the binding constraints, as a share of the Lagrangian's. Negative at a saddle.

    What it leaves out is convex, so a minimum may be missed, and none is invented. NaN if it is too large, and
    with multiplicative noise, where every problem that is taken is convex.
    """
    problem, target = moments.problem, moments.target
    groups = [
        (own.rows.on_input, own.rows.steps[dual.is_active], own.rows.E[dual.is_active])
        for own, dual in lagrangian.duals
    ]
    N, n, m = problem.B.shape
    entries = sum(len(E) * E.shape[1] ** 2 for *_, E in groups) + len(target.white) ** 2
    if problem.noise_gains is not None or entries * min(entries, N * m * (n + m + 1)) > MAX_ENTRIES**2:
        return np.nan
    means = lagrangian.means()
    goal = means.white @ means.E if target.hard else means.E[:0]
    on_means, on_covariances = (
        Probes(problem, [*groups, (False, np.array([N]), E[None])]) for E in (goal, target.white)
    )
    of_means = on_means.mean_changes(means)
    of_covariances = on_covariances.covariance_changes(moments, np.linalg.inv(H_root))
    # The means and the covariances each have their own part of w.
    first = of_means[0].shape[-1]
    second = of_covariances[0].shape[-1]
    *changes, at_end = (
        Changes(np.pad(mean, [(0, 0)] * 2 + [(0, second)]), np.pad(covariance, [(0, 0)] * 3 + [(first, 0)]))
        for mean, covariance in zip(of_means, of_covariances, strict=True)
    )
    terms = [own.hessian_term(dual, change) for (own, dual), change in zip(lagrangian.duals, changes, strict=True)]
    terms.append(target.hessian_term(at_end, moments.spread.excess, moments.spread.ends, moments.tolerances.policy))
    up, down, held = (
        np.concatenate([[], *chain(*part)], axis=None).reshape(-1, first + second) for part in zip(*terms, strict=True)
    )
    # Each held row is a relative change. One that the whole cost moves by no more than rounding holds nothing.
    held *= np.sqrt(cost)
    held /= np.maximum(lengths(held), 1)[:, None]
    _, values, axes = np.linalg.svd(held, full_matrices=len(held) < first + second)
    free = axes[(values > RANK_CUT).sum() :].T
    up = up @ free
    down = down @ free
    return float(1 + eigenvalues(up.T @ up - down.T @ down).min(initial=0.0))

"""The second-order test, which tells a local minimum from a saddle. No kind is named here.

In the moments everything is convex but each σ = √variance, and the division of a joint risk. Near its minimizer the
Lagrangian grows by ½‖w‖², where w holds the whitened changes of the gains, the noises and the offsets. A tangent lies
above its σ, so the true problem curves less. What is left must be positive wherever the binding constraints still hold.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import RANK_CUT, Array, Indices
from ...numerics.linalg import triangle
from ...numerics.wide import FLOAT_BITS, lower
from ..kinds.base import ConstraintValue, Dual
from ..kinds.hessian import Changes
from .evidence import Case
from .lagrangian import Lagrangian
from .means import Means

# The test is dense in the entries of the covariances with a multiplier, by as many again or by the policy's entries.
MAX_ENTRIES = 5000


class Probes(NamedTuple):
    """Rows on the state and the input together, each at one step."""

    steps: Indices
    rows: Array


def _probes(case: Case, on_input: bool, steps: Indices, E: Array) -> Probes:
    """E is (steps, rows, n or m)."""
    padding = (case.problem.n, 0) if on_input else (0, case.problem.m)
    return Probes(np.repeat(steps, E.shape[1]), np.pad(E.reshape(-1, E.shape[2]), ((0, 0), padding)))


def _pullbacks(case: Case, K: Array, probes: list[Probes]) -> Iterator[tuple[int, Array, Array]]:
    """Backwards in time: what the state and the input of each step do to the probes, under the gains K."""
    problem, (steps, rows) = case.problem, map(np.concatenate, zip(*probes, strict=True))
    of_state = rows[:, : problem.n] * (steps == problem.N)[:, None]
    for k in reversed(range(problem.N)):
        now = rows * (steps == k)[:, None]
        of_input = of_state @ problem.B[k] + now[:, problem.n :]
        of_state = of_state @ problem.A[k] + now[:, : problem.n] + of_input @ K[k]
        yield k, of_state, of_input


def _triangular(blocks: list[Array]) -> Array:
    return np.asarray(np.linalg.qr(np.hstack(blocks).T, mode="r")).T


def _compressed(blocks: Iterator[Array]) -> Array:
    """The blocks side by side, in as few columns as keep the products of their rows."""
    kept = [next(blocks)]
    for block in blocks:
        kept.append(block)
        if sum(part.shape[1] for part in kept) > 3 * len(block):
            kept = [_triangular(kept)]
    return _triangular(kept)


def _covariance_changes(case: Case, H_root: Array, groups: list[tuple[bool, Indices, Array]]) -> list[Array]:
    """How the covariance of each group of rows answers w, shaped (steps, rows, rows, w)."""
    first, pairs = 0, []
    for _, _, E in groups:
        pairs.append(first + E.shape[1] * np.arange(len(E))[:, None] + np.array(triangle(E.shape[1]))[:, None])
        first += len(E) * E.shape[1]
    (i, j), C = np.hstack([own.reshape(2, -1) for own in pairs]), np.linalg.inv(H_root)

    def blocks() -> Iterator[Array]:
        for k, of_state, of_input in _pullbacks(case, case.policy.K, [_probes(case, *group) for group in groups]):
            seen = np.hstack([of_state @ case.moments.spread.T[k], of_input @ case.moments.noise_root[k] / np.sqrt(2)])
            pushed, seen = (of_input @ C[k])[:, :, None], seen[:, None]
            yield (pushed[i] * seen[j] + pushed[j] * seen[i]).reshape(len(i), -1)

    packed, found = _compressed(blocks()), []
    for own, (_, _, E) in zip(np.split(packed, np.cumsum([own[0].size for own in pairs])), groups, strict=False):
        (a, b), changes = triangle(E.shape[1]), np.zeros((*E.shape[:2], E.shape[1], packed.shape[1]))
        changes[:, a, b] = changes[:, b, a] = own.reshape(len(E), len(a), packed.shape[1])
        found.append(changes)
    return found


def _mean_changes(case: Case, means: Means, groups: list[tuple[bool, Indices, Array]]) -> list[Array]:
    """The same for their means, shaped (steps, rows, w)."""
    pulled = _pullbacks(case, lower(means.K), [_probes(case, *group) for group in groups])
    packed = _compressed(of_input @ lower(means.C[k]) for k, _, of_input in pulled)
    parts = np.split(packed, np.cumsum([len(E) * E.shape[1] for _, _, E in groups]))
    return [own.reshape(*E.shape[:2], packed.shape[1]) for own, (_, _, E) in zip(parts, groups, strict=False)]


def _paid(evaluated: ConstraintValue, dual: Dual) -> tuple[bool, Indices, Array]:
    return evaluated.on_input, evaluated.rows.steps[dual.is_active], evaluated.rows.E[dual.is_active]


def least_curvature(case: Case, lagrangian: Lagrangian, H_root: Array, cost: float) -> float:
    """Of the true problem along the binding constraints, as a share of the Lagrangian's. Negative at a saddle.

    What it leaves out is convex, so a minimum may be missed, and none is invented. NaN if it is too large, and
    with multiplicative noise, where every problem that is taken is convex.
    """
    problem, target, spread = case.problem, case.moments.target, case.moments.spread
    if problem.noise_gains is not None:
        return np.nan
    groups = [_paid(*pair) for pair in lagrangian.duals]
    entries = sum(len(E) * E.shape[1] ** 2 for _, _, E in groups) + len(target.white) ** 2
    if entries * min(entries, problem.N * problem.m * (problem.n + problem.m + 1)) > MAX_ENTRIES**2:
        return np.nan
    means, end = Means(problem, FLOAT_BITS, lagrangian.stiffness(FLOAT_BITS)), np.array([problem.N])
    goal = lower(means.white @ means.E) if means.must_land else np.zeros((0, problem.n))
    of_means = _mean_changes(case, means, [*groups, (False, end, goal[None])])
    of_spread = _covariance_changes(case, H_root, [*groups, (False, end, lower(target.white)[None])])
    widths = of_means[0].shape[-1], of_spread[0].shape[-1]
    changes = [
        Changes(np.pad(mean, [(0, 0)] * 2 + [(0, widths[1])]), np.pad(covariance, [(0, 0)] * 3 + [(widths[0], 0)]))
        for mean, covariance in zip(of_means, of_spread, strict=True)
    ]
    hessian_terms = [
        evaluated.hessian_term(dual, own) for (evaluated, dual), own in zip(lagrangian.duals, changes, strict=False)
    ]
    hessian_terms.append(target.hessian_term(changes[-1], spread.excess, spread.ends, case.tolerances.policy))
    # Each held row is a relative change. One that the whole cost moves by no more than rounding holds nothing.
    held = np.vstack([hessian_term.held for hessian_term in hessian_terms]) * np.sqrt(cost)
    held /= np.maximum(np.linalg.norm(held, axis=1, keepdims=True), 1)
    _, values, axes = np.linalg.svd(held, full_matrices=len(held) < held.shape[1])
    free = axes[(values > RANK_CUT).sum() :].T
    form = np.eye(free.shape[1])
    for hessian_term in hessian_terms:
        up, down = hessian_term.up @ free, hessian_term.down @ free
        form += up.T @ up - down.T @ down
    return float(np.linalg.eigvalsh(form).min(initial=1.0))

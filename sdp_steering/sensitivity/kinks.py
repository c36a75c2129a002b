"""Where the optimal cost may have no derivative: at the edge of a key's range, or where the optimum is degenerate."""

from collections.abc import Iterator

import numpy as np

from ..model import DEFAULT, is_singular
from ..numerics import RANK_CUT, lengths, reciprocal, root, sym
from .lagrangian import Lagrangian, Term

# The derivatives by these keys take no multiplier.
_COSTS = ("epsilon", "Q", "R", "mean_Q", "mean_R", "cross_weight", "reference", "fuel_weight", "fuel_risk")
_NOT_UNIQUE = (
    "the multipliers may not be unique: what binds is repeated, or no input moves it. This entry is one of several, "
    "and the cost may have a kink here"
)
_SINGULAR = "it is singular, and so is the state's covariance. The cost may rise as a square root from here"
_MAY_TIE = "with fuel and a singular R, several policies may be optimal. This entry is that of one of them"


def kinks_of(at: Lagrangian, keys: list[str]) -> dict[str, str]:
    problem = at.problem
    found = {}
    for key in ("Sigma0", "SigmaN", "W"):
        if (X := getattr(problem, key)) is not None and is_singular(X) and is_singular(at.moments.Sigma):
            found[key] = _SINGULAR
    if not problem.epsilon:
        found["epsilon"] = "the cost leaves epsilon = 0 with an infinite slope"
    if not (at.is_reachable and _are_independent(at)):
        found |= {key: _NOT_UNIQUE for key in keys if key not in _COSTS}
    if problem.fuel_weight and is_singular(at.plant.mean_R):
        found = dict.fromkeys(keys, _MAY_TIE) | found
    return found


def _are_independent(at: Lagrangian) -> bool:
    """Whether the gradients of all that binds are linearly independent, which makes the multipliers unique.

    Random changes of the policy are followed along the loop, a few more than there are equations.
    """
    binds = [report.binds for report in at.judged.reports]
    terms = [term for term in at.terms if term.limit.price or term.limit.step in binds[term.limit.source]]
    if not terms:
        return True
    equations = [each for term in (*terms, at.target) for each in _equations(at, term)]
    # The steps of a joint risk make one equation.
    columns = [term.limit.source if term.limit.kind == "joint" else -1 - i for i, term in enumerate(equations)]
    columns = np.unique(columns, return_inverse=True)[1].tolist()
    n = at.n
    count = len(set(columns))
    rng = np.random.default_rng(0)
    trials = count + 5
    changes = np.zeros((trials, count))
    mean = np.zeros((trials, n))
    Sigma = np.zeros((trials, n, n))
    for k, J in enumerate(at.J):
        # New offsets, gains and noise: the input changes by a mix of 1 and of what the controller knows.
        known = at.covariance[k].copy()
        mix = rng.standard_normal((trials, len(J), len(J) + 1))
        known[:n, :n] -= at.unseen[k]
        mix *= np.append(np.zeros(n), at.input_sizes)[:, None]
        mean = mean @ J.T + mix[..., 0]
        Sigma = J @ Sigma @ J.T + 2 * sym(mix[..., 1:] @ root(known).T)
        for column, (limit, E, linear, weight, _) in zip(columns, equations, strict=True):
            if limit.step == k:
                changes[:, column] += mean @ (linear @ E) + np.tensordot(Sigma, E.T @ weight @ E)
        if k < len(at.G):
            G = at.G[k]
            made = at.made(k, Sigma + 2 * sym(mean[..., None] * at.mean[k]))
            mean = mean @ G.T
            Sigma = G @ Sigma @ G.T + made
    scaled = changes * reciprocal(lengths(changes.T))
    return not equations or bool(np.linalg.matrix_rank(scaled, RANK_CUT) == count)


def _equations(at: Lagrangian, term: Term) -> Iterator[Term]:
    """A term for each direction in which this term's multiplier is free."""
    limit = term.limit
    problem = at.problem
    rows = np.eye(len(term.E))
    is_target = term is at.target
    if is_target and problem.terminal not in ("equal", "at-most"):
        return
    bound = problem.SigmaN if is_target else limit.bound
    assert bound is not None
    if bound.ndim == 2:  # each entry of the covariance, on the axes where it meets its bound
        white = np.linalg.pinv(root(bound))
        shares, axes = np.linalg.eigh(white @ at.seen(term)[1] @ white.T)
        axes = axes.T[shares > 1 - DEFAULT.policy] @ white
        for i, j in zip(*np.triu_indices(len(axes)), strict=True):
            yield term._replace(linear=0 * term.linear, weight=np.outer(axes[i], axes[j]))
    elif limit.risk > 0 or limit.quantile:  # a wall or a ball has one multiplier, and fuel's is given
        yield from [term] * (not limit.price)
    # The mean is held by a target or a waypoint, or at the tip of a cone.
    is_at_tip = (limit.radius or limit.price) and lengths(term.linear) < (1 - DEFAULT.policy) * term.multiplier
    if is_target or limit.kind == "mean" or is_at_tip:
        yield from (term._replace(linear=row, weight=0 * rows) for row in rows)

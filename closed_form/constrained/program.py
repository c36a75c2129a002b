"""A Spec as the interior-point method sees it: the data that no iteration changes, and the moments of a policy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, gram, inv, reciprocal, row_norms, stacked_roots, times
from ..stable.spec import Limits, Spec
from ..stable.system import System, late_reach
from .kinds.base import Kind
from .law import Law
from .means import MeanEquations
from .sweep import Feedback, Weights, covariance_roots, response_roots, swept

# A pinned direction is held by a weight of this many times the effort that moves it.
_PINNED = 1e14
# The means count this little in the effort, and no more than the covariances, which must converge however cheap.
_OF_MEANS = 1e-4
# An input whose cost is below this share of the whole counts as unused.
_SMALLEST_PART = 1e-14


def _regularized(spec: Spec, weight: float) -> Spec:
    """With the further cost `weight`·½|u|²."""
    if not weight:
        return spec
    N, _, m = spec.B.shape
    R = np.broadcast_to(np.eye(m), (N, m, m)) if spec.R is None else spec.R
    added = weight * np.eye(m)
    return replace(spec, R=R + added, mean_R=None if spec.mean_R is None else spec.mean_R + added)


class Program:
    """z = (x, u) has N + 1 steps, and its last input is a dummy that stays at zero.

    The `reference` policy gives every quantity a unit. It pays `regularization`·½|u|² for what is not quadratic.
    """

    # Means that constraints hold at zero have no terms of their own. The search sets these, from the free means.
    least_terms: Floats | float = 0.0

    def __init__(self, spec: Spec, regularization: float = 0.0) -> None:
        self.spec, self.regularization = spec, regularization
        self.N, self.n, self.m = spec.B.shape
        self.unlimited = replace(_regularized(spec, regularization), limits=())
        self.system = system = System.of(self.unlimited, pins=False)
        self.target, self.end = system.target, self.at_the_end(system.white, system.identity)
        self.noise = spec.B[..., :0] if system.W is None else stacked_roots(system.W)
        self.noise = self.noise[..., self.noise.any(axis=(0, 1))]
        # A bound never gains from noise, but another target may need it.
        self.may_need_noise = bool(len(system.white)) and not self.target.is_bound
        has_noise = self.noise.size or spec.G is not None
        self.is_random = bool(spec.epsilon or system.start.any() or has_noise or self.may_need_noise)

        self.has_free_input = spec.has_free_input if regularization else system.has_free_input
        self.may_be_tied = self.has_free_input and self.is_random and not (spec.epsilon or self.may_need_noise)

        self.open_loop = Feedback.none(spec.A, spec.B, spec.G)
        self.reference = self.lqr(spec.epsilon + system.unit_cost)
        self.response = response_roots(self.reference._replace(dynamics=self.reference.dynamics[:, :1]))
        self.furthest: Floats = row_norms(self.response).max(axis=0)
        self.whitening = inv(self.reference.C)  # H^½
        self.means = MeanEquations(spec, self.target.mean_weight(), self.units)
        self._freedom, self._magnitudes = row_norms(self.reference.C), np.abs(self.means.dynamics)
        if self.may_need_noise and not spec.epsilon and spec.G is None:
            self.open_loop = Feedback.none(system.on_occurring_states().A, spec.B)

    def at_the_end(self, rows: Floats, bound: Floats) -> Limits:
        """A limit on `rows`·x_N that is none of the user's."""
        rows = np.hstack([rows, np.zeros((len(rows), self.m))])
        return Limits(np.array([-1]), rows[None], np.array([self.N]), bound[None], *np.zeros((4, 1)))

    @cached_property
    def cost(self) -> Floats:
        """Roots of the weights that the covariances pay at k = 0..N."""
        N, n, m = self.spec.B.shape
        found = np.zeros((N + 1, n + m, n + m))
        found[:N] = stacked_roots(self.spec.stage_weights()).mT
        found[N:, :n, :n] = stacked_roots(np.array([self.system.fixed])).mT
        return found[:, found.any(axis=(0, 2))]

    @cached_property
    def pins(self) -> list[Weights]:
        rows = self.target.pinned @ self.spec.outputs
        if self.spec.epsilon or not len(rows):
            return []
        weights = np.diag(_PINNED * reciprocal(late_reach(self.unlimited, rows)))
        return [Weights(self.end.step, self.at_the_end(rows, weights).rows, weights[None])]

    def policy_of(self, kinds: Sequence[Kind]) -> Feedback:
        weights = [Weights(kind.step, kind.covariance_rows, kind.weight) for kind in kinds]
        return swept(self.open_loop, self.cost, self.pins + weights)

    def lqr(self, terminal: float) -> Feedback:
        """The policy for the whitened terminal weight `terminal`·I, with the regularization."""
        N, n, m = self.spec.B.shape
        weights = [Weights(self.end.step, self.end.rows, terminal * self.end.bound)]
        if self.regularization:
            inputs = np.broadcast_to(np.eye(m, n + m, n), (N, m, n + m))
            weights.append(Weights(np.arange(N), inputs, self.regularization * gram(inputs)))
        return swept(self.open_loop, self.cost, self.pins + weights)

    @cached_property
    def units(self) -> Floats:
        """For each step and entry of z, how far a cost of ½ moves it. A state that nothing moves has its own cost's."""
        n = self.n
        found = row_norms(self.response)
        states = self.furthest[:n]
        weights = np.square(self.cost[..., :n]).sum(axis=1).max(axis=0)
        found[:, :n] = np.where(states > 0, states, np.where(weights > 0, weights, 1.0) ** -0.5)
        found[-1, n:] = 1.0
        return found

    def distance(self, z: Floats) -> float:
        """The root of twice the reference's cost of a change of the means."""
        x, u = np.hsplit(z[:-1], [self.n])
        return float(np.linalg.norm(times(self.whitening, u - times(self.reference.K, x))))

    def spent(self, law: Law) -> Floats:
        """Twice the reference's cost of each input's variance, and in a second row that of its mean."""
        inputs = np.s_[:-1, self.n :]
        moments = np.array([row_norms(law.roots[inputs]), law.means[inputs]])
        return np.asarray(np.square(moments / self.units[inputs]).sum(axis=1))

    @cached_property
    def usual(self) -> Law:
        """The reference policy's law about zero."""
        return self.law(self.units * 0, self.reference if self.is_random else None, self.spec.epsilon)

    @cached_property
    def _usual_variance(self) -> float:
        return float(self.spent(self.usual)[0].sum())

    def effort(self, law: Law) -> float:
        """What a gap is measured against: the cost of the least used input, so that a small part converges too."""
        variances, means = self.spent(law)
        means *= _OF_MEANS if self.is_random else 1.0
        each = variances + np.minimum(means, self._usual_variance or np.inf)
        return float(max(each.min(), _SMALLEST_PART * (variances + means).sum()))

    @cached_property
    def _errors(self) -> Floats:
        """Roots of the filter's error, which a state has beside its estimate's covariance."""
        assert self.system.filter
        return np.pad(stacked_roots(self.system.filter.errors), ((0, 1), (0, self.m), (0, 0)))

    def law(self, means: Floats, policy: Feedback | None, epsilon: float) -> Law:
        """Without a policy, that of the means alone."""
        if policy is None:
            return Law(means, np.zeros((*means.shape, 0)), means * 0 + self.least_terms, self.response)
        noise = self.noise if policy.G is None else np.dstack([self.noise, times(policy.G, means[:-1, None]).mT])
        roots = covariance_roots(policy, self.system.start, noise, epsilon)
        roots = np.dstack([roots, self._errors]) if self.system.filter else roots
        n = self.n
        terms = row_norms(roots)
        if not np.isfinite(terms).all():
            raise LinAlgError("the covariances overflow")
        terms[1:, :n] += times(self._magnitudes, terms[:-1])
        # A gain's rounding goes with H^-½, so an input that a heavy weight holds still keeps its digits.
        freedom = np.minimum(row_norms(policy.C) / self._freedom, 1.0)
        terms[:-1, n:] = np.maximum(terms[:-1, n:], freedom * terms[:, n:].max(axis=0))
        return Law(means, roots, terms, self.response)

"""A Spec as the interior-point method sees it: the data that no iteration changes, and the moments of a policy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, inv, stacked_roots, times
from ..stable.spec import Spec
from ..stable.system import System, late_reach
from .kinds.base import Kind
from .law import Law
from .means import MeanEquations
from .sweep import Feedback, Weights, covariance_roots, response_roots, swept

# A pinned direction is held by a weight of this many times the effort that moves it.
_PINNED = 1e14
# The means count this little in the effort, and no more than the spread, which must converge however little it costs.
_OF_MEANS = 1e-4
# An input whose cost is below this share of the whole counts as unused.
_SMALLEST_PART = 1e-14


def _stage_weights(spec: Spec) -> Floats:
    """[[Q, S], [S', R]] for k < N."""
    N, n, m = spec.B.shape
    varies = any(X is not None and X.strides[0] for X in (spec.Q, spec.R, spec.S))
    count = N if varies else 1
    found = np.zeros((count, n + m, n + m))
    found[:, :n, :n] = 0 if spec.Q is None else spec.Q[:count]
    found[:, n:, n:] = np.eye(m) if spec.R is None else spec.R[:count]
    found[:, :n, n:] = 0 if spec.S is None else spec.S[:count]
    found[:, n:, :n] = found[:, :n, n:].mT
    return np.broadcast_to(found, (N, n + m, n + m))


def _with_input_price(spec: Spec, price: float) -> Spec:
    if not price:
        return spec
    N, _, m = spec.B.shape
    R = np.broadcast_to(np.eye(m), (N, m, m)) if spec.R is None else spec.R
    mean_R = None if spec.mean_R is None else spec.mean_R + price * np.eye(m)
    return replace(spec, R=R + price * np.eye(m), mean_R=mean_R)


class Program:
    """z = (x, u) has N + 1 steps, and its last input is a dummy that stays at zero.

    The `reference` policy gives every quantity a unit. It pays `regularization`·½|u|² for what is not quadratic.
    """

    def __init__(self, spec: Spec, regularization: float = 0.0) -> None:
        self.spec, self.regularization, (N, n, _) = spec, regularization, spec.B.shape
        self.unlimited = replace(_with_input_price(spec, regularization), limits=())
        self.system = system = System.of(self.unlimited, pins=False)
        self.target, self._magnitudes = system.target, np.abs(np.concatenate([spec.A, spec.B], axis=2))
        self.last, self.end_rows = np.array([N]), self.on_state(system.white)[None]
        self.noise = np.zeros((N, n, 0)) if system.W is None else stacked_roots(system.W)
        self.noise = self.noise[..., self.noise.any(axis=(0, 1))]
        # A bound never gains from noise, but another target may need it.
        self.may_need_noise = bool(len(system.white)) and not self.target.is_bound
        has_noise = self.noise.size or spec.G is not None
        self.is_random = bool(spec.epsilon or system.start.any() or has_noise or self.may_need_noise)

        self.has_free_input = spec.has_free_input
        self.may_be_tied = self.has_free_input and self.is_random and not (spec.epsilon or self.may_need_noise)

        self.mean_weight = self.target.mean_weight()
        self.open_loop = Feedback.none(spec.A, spec.B, spec.G)
        self.reference = self.lqr(spec.epsilon + system.unit_cost)
        self.response = response_roots(self.reference._replace(G=None))
        self._freedom = np.linalg.norm(self.reference.C, axis=2)
        self.furthest: Floats = np.linalg.norm(self.response, axis=2).max(axis=0)
        if self.may_need_noise and not spec.epsilon and spec.G is None:
            self.open_loop = Feedback.none(system.on_occurring_states().A, spec.B)

    def mean_equations(self, regularization: float) -> MeanEquations:
        stage = _stage_weights(_with_input_price(self.spec, regularization).for_means())
        return MeanEquations(self.spec, stage, self.mean_weight, self.units)

    @cached_property
    def means(self) -> MeanEquations:
        return self.mean_equations(0.0)

    def on_state(self, rows: Floats) -> Floats:
        return np.hstack([rows, np.zeros((len(rows), self.spec.B.shape[2]))])

    @cached_property
    def cost(self) -> Floats:
        """Roots of the weights that the covariances pay at k = 0..N."""
        spec, (N, n, m) = self.spec, self.spec.B.shape
        found = np.zeros((N + 1, n + m, n + m))
        found[:N] = stacked_roots(_stage_weights(spec)).mT
        found[N, :n, :n] = stacked_roots(np.array([self.system.fixed]))[0].T
        return found[:, found.any(axis=(0, 2))]

    @cached_property
    def pins(self) -> list[Weights]:
        rows = self.target.pinned @ self.spec.outputs
        if self.spec.epsilon or not len(rows):
            return []
        reach = late_reach(self.unlimited, rows)
        weights = np.diag(_PINNED / np.where(reach > 0, reach, np.inf))
        return [Weights(self.last, self.on_state(rows)[None], weights[None])]

    def policy_of(self, kinds: Sequence[Kind]) -> Feedback:
        weights = [Weights(kind.step, kind.covariance_rows, kind.weight) for kind in kinds]
        return swept(self.open_loop, self.cost, [*self.pins, *weights])

    def lqr(self, terminal: float) -> Feedback:
        """The policy for the whitened terminal weight `terminal`·I, with the stand-in."""
        (N, n, m), size = self.spec.B.shape, len(self.system.white)
        weights = [*self.pins, Weights(self.last, self.end_rows, terminal * np.eye(size)[None])]
        if self.regularization:
            inputs = np.broadcast_to(np.eye(m, n + m, n), (N, m, n + m))
            weights.append(Weights(np.arange(N), inputs, np.broadcast_to(self.regularization * np.eye(m), (N, m, m))))
        return swept(self.open_loop, self.cost, weights)

    @cached_property
    def units(self) -> Floats:
        """For each step and entry of z, how far a cost of ½ moves it. A state that nothing moves has its own cost's."""
        n = self.spec.B.shape[1]
        found: Floats = np.linalg.norm(self.response, axis=2)
        states, weights = found[:, :n].max(axis=0), np.square(self.cost[..., :n]).sum(axis=1).max(axis=0)
        found[:, :n], found[-1, n:] = np.where(states > 0, states, np.where(weights > 0, weights, 1.0) ** -0.5), 1.0
        return found

    @cached_property
    def whitening(self) -> Floats:
        """H^½ of the reference policy."""
        return inv(self.reference.C)

    def distance(self, z: Floats) -> float:
        """The root of twice the reference's cost of a change of the means."""
        n = self.spec.B.shape[1]
        return float(np.linalg.norm(times(self.whitening, z[:-1, n:] - times(self.reference.K, z[:-1, :n]))))

    def _spent(self, law: Law) -> tuple[Floats, Floats]:
        """On each input's spread, and on its mean."""
        n = self.spec.B.shape[1]
        units, roots = self.units[:-1, n:] ** -2.0, law.roots[:-1, n:]
        return np.einsum("kij,kij,ki->i", roots, roots, units), (law.means[:-1, n:] ** 2 * units).sum(axis=0)

    @cached_property
    def usual(self) -> Law:
        """The reference policy's law about zero."""
        return self.law(self.units * 0, self.reference if self.is_random else None, self.spec.epsilon)

    @cached_property
    def _usual_spread(self) -> float:
        return float(self._spent(self.usual)[0].sum())

    def effort(self, law: Law) -> float:
        """What a gap is measured against: the cost of the least used input, so that a small part converges too."""
        spread, means = self._spent(law)
        means *= _OF_MEANS if self.is_random else 1.0
        each = spread + np.minimum(means, self._usual_spread or np.inf)
        return float(max(each.min(), _SMALLEST_PART * (spread + means).sum()))

    def whole_effort(self, law: Law) -> float:
        return float(np.sum(self._spent(law)))

    @cached_property
    def _errors(self) -> Floats:
        """Roots of the filter's error, which a state has beside its estimate's spread."""
        N, n, m = self.spec.B.shape
        found = np.zeros((N + 1, n + m, n if self.system.filter else 0))
        if self.system.filter:
            found[:N, :n] = stacked_roots(self.system.filter.errors)
        return found

    def law(self, means: Floats, policy: Feedback | None, epsilon: float) -> Law:
        """Without a policy, that of the means alone."""
        if policy is None:
            return Law(means, np.zeros((*means.shape, 0)), means * 0, self.response)
        noise = self.noise if policy.G is None else np.dstack([self.noise, times(policy.G, means[:-1, None]).mT])
        roots = covariance_roots(policy, self.system.start, noise, epsilon)
        roots = np.concatenate([roots, self._errors], axis=2) if self._errors.size else roots
        n, terms = self.spec.B.shape[1], np.sqrt(np.einsum("kij,kij->ki", roots, roots))
        if not np.isfinite(terms).all():
            raise LinAlgError("the covariances overflow")
        terms[1:, :n] += times(self._magnitudes, terms[:-1])
        # A gain's rounding goes with H^-½, so an input that a heavy weight holds still keeps its digits.
        freedom = np.minimum(np.linalg.norm(policy.C, axis=2) / self._freedom, 1.0)
        terms[:-1, n:] = np.maximum(terms[:-1, n:], freedom * terms[:, n:].max(axis=0))
        return Law(means, roots, terms, self.response)

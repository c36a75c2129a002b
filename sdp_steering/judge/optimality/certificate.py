"""Evidence that a policy is optimal, whoever computed it. Moments and dual estimates go in; a Certificate comes out.

For any admissible multipliers the Lagrangian is minimized by an LQR policy π_F, and a policy's excess over it is

    Σ_k ½E‖u − u*‖²_H + (ε/2) Σ_i (λ_i − 1 − log λ_i),    λ = eig(HV/ε).

Every term is non-negative, so the multipliers may come from anywhere: poor ones only make the bound weak. A small gap
is not enough, since a large cost that no policy can avoid makes any gap look small. So the policy must also be near
π_F, for multipliers that are complementary.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ...model import DEFAULT, Tolerances
from ...numerics import FLOAT_BITS, ROUNDING, Array, Reals, cholesky, inverse, lift, lower, precision, sym, times
from ..facts.effects import gain_terms
from ..facts.loop import covariances_under, loop_of
from ..facts.moments import Moments
from ..facts.plant import has_free_input, has_means, is_singular, plant_of, work
from ..facts.regulator import Regulator, mean_path, noise_weight, riccati
from ..kinds.base import Slackness, largest
from ..kinds.constraints import Case
from ..kinds.targets import target_of
from .curvature import least_curvature
from .distance import by_input, contrast, gap_terms
from .lagrangian import Lagrangian, lagrangian_of
from .means import Step
from .sensitivity import effect_of_residual, fitted_weights
from .sizes import FLAT, Sizes, curved_part, sizes_of, usual_curvature, with_least_curvature

# The response to F is a dense system of n(n+1)/2 unknowns.
_MAX_FITTED_STATES = 120
_MAX_CORRECTED_STATES = 40
# High precision costs N(n+m)³ slow multiplications.
MAX_PRECISE_WORK = 2e7
_BITS = 256

PARTS = ("covariance", "mean", "constraints")


class Certificate(NamedTuple):
    """For each of `PARTS`, `errors` has a row: its duality gap on its own scale, and its relative distance from π_F.

    A policy that lands costs at most `gap` more than the optimum. Any policy costs at most `above` more, which
    counts what its miss of the target is worth, and is infinite unless it holds globally.

    `H_root`'·`H_root` is the curvature of π_F, and `sizes` are π_F's. Unless `is_global`, `gap` holds only nearby,
    and only if the least `curvature` along the binding constraints is not negative. `residual` is what its misses of
    the target and of the binding constraints are worth, at the multipliers.
    """

    errors: Array = np.full((3, 2), np.inf)
    gap: float = np.inf
    above: float = np.inf
    H_root: Array | None = None
    sizes: Sizes | None = None
    is_global: bool = False
    residual: float = 0.0
    noise_weight: Array | None = None  # what multiplicative noise adds to the weight on (x, u)
    curvature: float = 0.0

    @property
    def relative_gap(self) -> float:
        return largest(self.errors[:, 0])

    @property
    def distance(self) -> float:
        return largest(self.errors[:, 1])

    def doubt(self, tolerances: Tolerances) -> float:
        """In tolerances. NaN counts as infinite."""
        return largest(self.errors / (tolerances.cost, tolerances.policy), -self.curvature / tolerances.policy)


def linear_cost(case: Case) -> Array | None:
    """What the inputs pay, if optima can tie at it.

    Fuel is linear along each input's own direction. Unless R curves it, only the cost tells policies apart. The middle
    entry, for the means, is the whole. The outer two are the covariances' part, so that large means hide no dear gain.
    """
    problem = case.problem
    fuel = sum(case.fuel_costs)
    feedback = case.spread.feedback_cost
    effort = feedback + case.path.effort
    if not (problem.fuel_weight and fuel + effort):
        return None
    if not (effort <= FLAT * fuel or has_free_input(problem) or is_singular(plant_of(problem).mean_R)):
        return None
    part = whole = fuel + effort
    if case.spread.X.any():  # else there is no gain to hide
        part = max(case.fuel_costs[1] + feedback, ROUNDING / DEFAULT.cost * whole)
    return np.array([part, whole, part])


def by_excess_cost(trial: Certificate, paid: Array, tolerances: Tolerances) -> Certificate:
    """For each part its own errors, or the whole gap over the linear cost `paid`, whichever leaves less doubt."""
    allowed = np.array([tolerances.cost, tolerances.policy])
    doubts = trial.gap / paid[:, None] / tolerances.cost
    is_own = (trial.errors / allowed <= doubts).all(axis=1, keepdims=True)
    return trial._replace(errors=np.where(is_own, trial.errors, doubts * allowed))


def certify(case: Case) -> Certificate:
    """The best of what the estimate, the policy's own moments and a fit suggest, with more bits if none will do."""
    best = Certificate()
    least_gap = above = np.inf
    tolerances = case.tolerances
    paid = linear_cost(case)
    for bits in (FLOAT_BITS, _BITS):
        moments = case if bits == FLOAT_BITS else Moments(case.problem, case.policy, tolerances, exactly=True)
        with precision(bits):
            for trial in _trials(case, moments, bits):
                least_gap = min(least_gap, trial.gap if trial.is_global else np.inf)
                above = min(above, trial.above)
                trial = trial if paid is None else by_excess_cost(trial, paid, tolerances)
                best = min(best, trial, key=lambda found: (found.doubt(tolerances), found.gap))
                # An estimate that certifies needs no rival. Without one, a further fit is cheap and sharpens the gap.
                if best.doubt(tolerances) <= (1 if case.estimate else 0.01):
                    break
        if best.doubt(tolerances) <= 1 or work(case.problem) > MAX_PRECISE_WORK:
            break
    curvature = 0.0
    if not best.is_global and best.H_root is not None and best.sizes and best.relative_gap <= tolerances.cost:
        curvature = np.nan
        with suppress(LinAlgError):
            curvature = least_curvature(moments, lagrangian_of(case), best.H_root, best.sizes.cost)
    return best._replace(gap=min(best.gap, least_gap), above=above, curvature=curvature)


def _trials(case: Case, moments: Moments, bits: int) -> Iterator[Certificate]:
    """The estimate as it is, then with its tangents retaken, and last with terminal weights of the judge's own."""
    search = None
    has_tangents = case.estimate and any(own.is_tangent for own in case.constraint_values)
    for retaken in (False, True) if has_tangents else (False,):
        with suppress(LinAlgError):
            search = _Search(moments, lagrangian_of(case, retaken, bits))
            if (F := case.terminal_multiplier(bits)) is not None:
                yield from search.trials(F)
    if search:
        for F in search.weights():
            yield from search.trials(lift(F, bits))


class _Search:
    """Tries terminal weights F, in one arithmetic and with one set of multipliers on the constraints."""

    def __init__(self, moments: Moments, lagrangian: Lagrangian) -> None:
        self.moments = moments
        self.lagrangian = lagrangian
        self.problem = moments.problem
        self.bits = lagrangian.bits
        self.target = target_of(self.problem, self.bits)
        self.plain = plant_of(self.problem, self.bits)
        self.plant = with_least_curvature(lagrangian.weighted(self.plain), moments)
        self.binding = self.target.binding(moments.spread.excess, moments.tolerances.policy)
        # Without multiplicative noise, the means do not depend on F.
        self.step = self._step(None) if self.plant.G is None else None

    def _step(self, regulator: Regulator | None) -> Step:
        """The means' problem is quadratic, so one Newton step from the policy's own path reaches its optimum."""
        mu, u, *_ = self.moments.path
        policy = self.moments.policy
        linear = self.lagrangian.linear()
        if not (linear or has_means(self.problem) or policy.v.any()):
            return Step(mu, u, 0.0, 0.0)
        if self.bits > FLOAT_BITS:
            mu, u = mean_path(self.plain, policy.K, policy.v)
        return self.lagrangian.means(regulator).step(mu, u, linear)

    def weights(self) -> Iterator[Reals]:
        """Those that need no solver's estimate."""
        size = len(self.target.white)
        yield from self.target.natural_weights(self.moments.spread.ends)
        yield from self._fitted(self.binding)
        # Always admissible, so that even a poor policy gets a finite bound.
        yield np.zeros((size, size))
        if self.binding.shape[1] < size:
            yield from self._fitted(np.eye(size))

    def _fitted(self, axes: Array) -> Iterator[Reals]:
        if axes.size and len(axes) <= _MAX_FITTED_STATES:
            with suppress(LinAlgError):
                yield from fitted_weights(self.moments, self.plant, self.target, axes)

    def trials(self, weight: Reals) -> Iterator[Certificate]:
        if not np.isfinite(lower(weight)).all():
            return
        exact = self.target.complementary(weight, self.moments.spread.excess, self.moments.tolerances.policy)
        if trial := self._nudged(exact):
            yield trial
        # The weight as it is may give the better bound on the cost, but is not complementary and cannot certify.
        if exact is not weight and (trial := self._nudged(weight)):
            trial.errors[0] = np.inf
            yield trial

    def _nudged(self, F: Reals) -> Certificate | None:
        """At ε = 0 the optimal F can lie on the edge of the admissible set, and rounding may put it outside."""
        size = np.diag(np.abs(lower(F)).max(axis=1, initial=0.0))
        for nudge in (0.0,) if self.problem.epsilon else (0.0, ROUNDING, 256 * ROUNDING):
            with suppress(LinAlgError, ValueError):
                return self._against(F + nudge * size)
        return None

    def _against(self, F: Reals) -> Certificate:
        problem = self.problem
        moments = self.moments
        target = self.target
        G = self.plant.G
        policy, excess = moments.policy, moments.spread.excess

        # π_F, and the policy's excess over it.
        K, H, P = regulator = riccati(self.plant, target.terminal_weight(F))
        step = self.step or self._step(regulator)
        H_root = lower(cholesky(H)).mT
        H_root_inv = np.linalg.inv(H_root)
        V = sym(problem.epsilon * H_root_inv @ H_root_inv.mT)
        found = contrast(moments, K, policy.v)
        at_end, mismatch = target.gap(F, excess, moments.spread.ends)
        gap = float(gap_terms(moments, found, H_root)[::2].sum()) + at_end

        # At ε = 0 the Lagrangian may have many minimizers. The policy is compared with the nearest.
        curved: Array = np.eye(problem.m)
        if not problem.epsilon:
            curved = curved_part(H, FLAT * usual_curvature(moments))
            if len(target.pinned):  # the gap needs a finite weight there, and the distance is to the limit
                K, H, P = riccati(self.plant, target.terminal_weight(F, in_the_limit=True))
                found = contrast(moments, K, policy.v)
            flat = np.eye(problem.m) - curved
            K = K + flat @ (policy.K - K)
            found = found._replace(feedback=found.feedback + flat @ found.change)

        # The policy's distance from π_F, input by input.
        states, inputs, gains = map(lower, (step.states, step.inputs, K))
        found = found._replace(shift=inputs - times(policy.K, states[:-1]), mean=moments.path.u + inputs)
        noise = policy.V if moments.is_regularized else V
        terms = gain_terms(problem, gains, lower(H), lower(P))
        sizes = sizes_of(moments, gains, noise, found.feedback, found.mean, curved, terms)
        apart = by_input(found, policy.V - V, sizes)
        is_coupled = bool(self.lagrangian.duals) or G is not None
        # The change that would remove the miss counts too. Where H is flat, the landing alone fixes the gains.
        is_plain = target.hard and not (is_coupled or moments.is_regularized)
        if is_plain and 0 < self.binding.shape[1] <= _MAX_CORRECTED_STATES:
            moved, widened = effect_of_residual(moments, self.binding, H_root_inv)
            apart[::2] += by_input(found._replace(change=moved), widened, sizes)[::2]

        slack = self._slackness(K, H, step)
        is_global = self._is_global(F)
        errors = [
            # A soft target's mismatch is a miss of the covariance that F asks for, and is held to a digit more.
            (gap / (sizes.cost if is_coupled else sizes.spread_cost), largest(apart[::2], 10 * mismatch)),
            (step.gap / (sizes.cost if is_coupled else sizes.mean_cost), largest(apart[1])),
            (slack.gap / sizes.cost, slack.distance),
        ]
        total = largest(gap + step.gap + slack.gap)
        worth = step.worth + target.hard * abs(float(np.sum(lower(F) * excess))) / 2
        above = total + worth if is_global else np.inf
        of_noise = None if G is None else lower(noise_weight(G, P))
        return Certificate(np.array(errors), total, above, H_root, sizes, is_global, worth + slack.gap, of_noise)

    def _slackness(self, K: Reals, H: Reals, step: Step) -> Slackness:
        """The σ of each tangent is that of π_F. The policy's own would make any σ near zero look like a corner."""
        problem, moments = self.problem, self.moments
        best = moments.spread.covariances
        if self.lagrangian.has_tangents:
            if moments.is_regularized:  # noise minimizes the Lagrangian only along its flat directions
                flat = FLAT * usual_curvature(moments)
                # From its root, since the rounding of V itself would give a corner a σ of 1e-8.
                noise = inverse(H + flat) @ flat @ moments.noise_root
                V = noise @ noise.mT
            else:
                V = sym(inverse(H)) * problem.epsilon if problem.epsilon else H * 0
            mu, u, *_ = moments.path
            best = covariances_under(loop_of(problem, K, bits=self.bits).along(step.states + mu, step.inputs + u), V)
        return self.lagrangian.slackness(step, best, corners_only=moments.is_regularized)

    def _is_global(self, F: Reals) -> bool:
        """Without the tangents' weights, the Lagrangian must still be convex in the responses to each noise."""
        if any(dual.risk for _, dual in self.lagrangian.duals):
            return False
        if not self.lagrangian.has_tangents or self.target.is_convex(F):
            return True
        if self.plain.G is None:
            plant = self.lagrangian.weighted(self.plain, tangents=False)
            with suppress(LinAlgError):
                return bool(riccati(plant, self.target.terminal_weight(F)))
        return False

"""Evidence that a policy is optimal, whoever computed it. Moments and dual estimates go in; a Certificate comes out.

For any admissible multipliers the Lagrangian is minimized by an LQR policy π_F, and a policy's excess over it is

    Σ_k ½E‖u − u*‖²_H + (ε/2) Σ_i (λ_i − 1 − log λ_i),    λ = eig(HV/ε).

Every term is non-negative, so the multipliers may come from anywhere: poor ones only make the bound weak. A small gap
is not enough, since a large cost that no policy can avoid makes any gap look small. So the policy must also be near
π_F, for multipliers that are complementary.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from ...model.policy import Multipliers
from ...model.tolerances import DEFAULT
from ...numerics.arrays import ROUNDING, Array
from ...numerics.linalg import sym, times
from ...numerics.wide import FLOAT_BITS, Reals, cholesky, inverse, lift, lower, precision
from ..facts.effects import gain_terms
from ..facts.landing import propagate
from ..facts.loop import loop_of
from ..facts.moments import covariances_under
from ..facts.plant import diagonal, has_free_input, has_means, plant_of, spreads, work
from ..facts.regulator import Regulator, mean_path, noise_weight, riccati
from ..kinds.base import Slackness, largest
from ..kinds.constraints import estimates_for
from ..kinds.targets import target_of
from .curvature import least_curvature
from .distance import Contrast, by_input, contrast, gap_terms
from .evidence import Case, Certificate, Evidence, by_excess_cost, linear_cost
from .lagrangian import Lagrangian
from .means import Means, Step
from .sensitivity import effect_of_miss, fitted_weights
from .sizes import FLAT, Law, Optimum, curved_part, needs_noise, sizes_of, usual_curvature

# The response to F is a dense system of n(n+1)/2 unknowns; high precision costs N(n+m)³ slow multiplications.
_MAX_FITTED_STATES, _MAX_CORRECTED_STATES, MAX_PRECISE_WORK, _BITS = 120, 40, 2e7, 256


def lagrangian_of(case: Case, estimate: Multipliers | None, retaken: bool = False) -> Lagrangian:
    if estimate and estimate.refereed is not None and not retaken:
        return Lagrangian(
            case.problem, [(case.constraint_values[source], dual) for source, dual in estimate.refereed.items()]
        )
    pairs = zip(case.constraint_values, estimates_for(case.constraint_values, estimate), strict=True)
    tolerance = case.tolerances.policy
    return Lagrangian(
        case.problem, [(own, own.dual(part, tolerance, retaken) if part else own.zero_dual()) for own, part in pairs]
    )


def certify(case: Case, estimate: Multipliers | None) -> Certificate:
    """The best of what the estimate, the policy's own moments and a fit suggest, with more bits if none will do."""
    best, least_gap, above, paid = Certificate(), np.inf, np.inf, linear_cost(case)
    for bits in (FLOAT_BITS, _BITS):
        if bits > FLOAT_BITS:
            if best.doubt(case.tolerances) <= 1 or work(case.problem) > MAX_PRECISE_WORK:
                break
            case = replace(case, moments=propagate(case.problem, case.policy, case.tolerances.landing, exactly=True))
        with precision(bits):
            for trial in _trials(case, estimate, bits):
                least_gap = min(least_gap, trial.gap) if trial.is_global else least_gap
                above = min(above, trial.above)
                trial = by_excess_cost(trial, paid, case.tolerances)
                best = min(best, trial, key=lambda found: (found.doubt(case.tolerances), found.gap))
                # An estimate that certifies needs no rival. Without one, a further fit is cheap and sharpens the gap.
                if best.doubt(case.tolerances) <= (1 if estimate else 0.01):
                    break
    if not best.is_global and best.H_root is not None and best.sizes and best.relative_gap <= case.tolerances.cost:
        try:
            curvature = least_curvature(case, lagrangian_of(case, estimate), best.H_root, best.sizes.cost)
        except LinAlgError:
            curvature = np.nan
        best = replace(best, curvature=curvature)
    return replace(best, gap=min(best.gap, least_gap), above=above)


def _trials(case: Case, estimate: Multipliers | None, bits: int) -> Iterator[Certificate]:
    searches = []
    for retaken in (
        (False, True) if estimate and any(evaluated.is_tangent for evaluated in case.constraint_values) else (False,)
    ):
        with suppress(LinAlgError):
            searches.append(search := _Search(case, lagrangian_of(case, estimate, retaken), bits))
            if estimate and estimate.terminal is not None:
                yield from search.trials(search.target.L.T @ lift(estimate.terminal, bits) @ search.target.L)
    for search in searches[-1:]:
        for weight in search.weights():
            yield from search.trials(weight)


class _Search:
    """Tries terminal weights F, in one arithmetic and with one set of multipliers on the constraints."""

    def __init__(self, case: Case, lagrangian: Lagrangian, bits: int) -> None:
        self.case, self.lagrangian, self.bits = case, lagrangian, bits
        self.target, self.plain = target_of(case.problem, bits), plant_of(case.problem, bits)
        self.plant, self.extra = lagrangian.weighted(self.plain, bits)
        if not case.problem.epsilon and has_free_input(case.problem):  # so that a flat direction still has a gain
            self.plant = replace(self.plant, R=self.plant.R + ROUNDING * usual_curvature(case.problem, case.moments))
        self.binding = self.target.binding(case.moments.spread.excess, case.tolerances.policy)
        self.is_regularized = needs_noise(case.problem, case.moments)
        # Without multiplicative noise, the means do not depend on F.
        self.step = self._step(None) if self.plain.G is None else None

    def _step(self, regulator: Regulator | None) -> Step:
        """The means' problem is quadratic, so one Newton step from the policy's own path reaches its optimum."""
        problem, policy, path, bits = self.case.problem, self.case.policy, self.case.moments.path, self.bits
        linear = self.lagrangian.linear(bits)
        if not (has_means(problem) or policy.v.any() or linear):
            return Step(path.mu, path.u, 0.0, 0.0)
        mu, u = path.mu, path.u
        if bits > FLOAT_BITS:
            mu, u = mean_path(self.plain, lift(policy.K, bits), lift(policy.v, bits))
        return Means(problem, bits, self.lagrangian.stiffness(bits), regulator).step(mu, u, linear)

    def weights(self) -> Iterator[Reals]:
        """Those that need no solver's estimate."""
        natural, size = self.target.natural_weights(self.case.moments.spread.ends), len(self.target.white)
        yield from (lift(F, self.bits) for F in natural if np.isfinite(F).all())
        if self.binding.size and size <= _MAX_FITTED_STATES:
            yield from self._fitted(self.binding)
        # Always admissible, so that even a poor policy gets a finite bound.
        yield lift(np.zeros((size, size)), self.bits)
        if self.binding.shape[1] < size <= _MAX_FITTED_STATES:
            yield from self._fitted(np.eye(size))

    def _fitted(self, axes: Array) -> Iterator[Reals]:
        case = self.case
        with suppress(LinAlgError):
            yield from fitted_weights(
                case.problem, case.policy, case.moments, self.plant, self.target, self.extra, axes
            )

    def trials(self, weight: Reals) -> Iterator[Certificate]:
        if not np.isfinite(lower(weight)).all():
            return
        exact = self.target.complementary(weight, self.case.moments.spread.excess, self.case.tolerances.policy)
        yield from self._nudged(exact)
        if exact is not weight:  # it may give the better bound on the cost, but seldom certifies
            certifies = self._only_breaks_ties(lower(weight - exact))
            yield from (trial if certifies else replace(trial, spread=Evidence()) for trial in self._nudged(weight))

    def _only_breaks_ties(self, part: Array) -> bool:
        """Whether this part of F is too small to move any gain but along a flat direction, where it picks one."""
        problem, moments = self.case.problem, self.case.moments
        pushes = moments.target.left @ moments.carry[1:] @ problem.B
        curvature, usual = diagonal(pushes.mT @ part @ pushes), diagonal(usual_curvature(problem, moments))
        return not problem.epsilon and has_free_input(problem) and bool((curvature <= DEFAULT.cost * usual).all())

    def _nudged(self, F: Reals) -> Iterator[Certificate]:
        """At ε = 0 the optimal F can lie on the edge of the admissible set, and rounding may put it outside."""
        size = np.abs(lower(F)).max(axis=1, initial=0.0)
        for nudge in (0.0,) if self.case.problem.epsilon else (0.0, ROUNDING, 256 * ROUNDING):
            try:
                trial = self._against(F + np.diag(nudge * size))
            except (LinAlgError, ValueError):
                continue
            yield trial
            return

    def _against(self, F: Reals) -> Certificate:
        case, G = self.case, self.plain.G
        problem, policy, moments, spread = case.problem, case.policy, case.moments, case.moments.spread
        regulator = riccati(self.plant, self.target.terminal_weight(F) + self.extra)
        step, H_root = self.step or self._step(regulator), lower(cholesky(regulator.H)).mT
        H_root_inv, curved = np.linalg.inv(H_root), curved_part(problem, moments, regulator.H)
        V = sym(problem.epsilon * H_root_inv @ H_root_inv.mT)
        found = contrast(problem, policy, moments, policy, Law(regulator.K, policy.v, V))
        at_end, mismatch = self.target.gap(F, spread.excess, spread.ends)
        gap = float(gap_terms(problem, found, moments.noise_root, H_root)[[0, 2]].sum()) + at_end
        if len(self.target.pinned) and not problem.epsilon:
            # The gap needs a finite weight on the pinned directions. The distance is to the limit.
            regulator = riccati(self.plant, self.target.terminal_weight(F, in_the_limit=True) + self.extra)
            found = contrast(problem, policy, moments, policy, Law(regulator.K, policy.v, V))
        K, feedback, inputs = regulator.K, found.feedback, lower(step.inputs)
        if curved is not None:  # along a flat direction, the policy's own gains minimize the Lagrangian too
            flat = np.eye(problem.m) - curved
            K, feedback = K + lift(flat, self.bits) @ (policy.K - K), feedback + flat @ found.change
        shift = inputs - times(policy.K, lower(step.states)[:-1])
        found = Contrast(found.change, shift, feedback, moments.path.u + inputs)
        best = Law(lower(K), policy.v, policy.V if self.is_regularized else V)
        optimum = Optimum(best, spreads(feedback), found.mean, curved, gain_terms(problem, regulator._replace(K=K)))
        sizes = sizes_of(problem, moments, optimum)
        apart = by_input(found, policy.V - V, sizes)
        if self._can_correct():
            moved, widened = effect_of_miss(problem, moments, self.binding, H_root_inv)
            apart[[0, 2]] += by_input(replace(found, change=moved), widened, sizes)[[0, 2]]
        slack = self._slackness(K, regulator.H, step)
        # A soft target's mismatch is a miss of the covariance that F asks for, and is held to a digit more.
        distance = largest(apart[[0, 2]], 10 * mismatch)
        miss = step.miss + self.target.hard * abs(float(np.sum(lower(F) * spread.excess))) / 2
        total, is_global = gap + step.gap + slack.gap, self._is_global(F)
        of_spread, of_means = (sizes.cost,) * 2 if self._is_coupled else (sizes.spread_cost, sizes.mean_cost)
        return Certificate(
            Evidence(gap / of_spread, distance),
            Evidence(step.gap / of_means, largest(apart[1])),
            Evidence(slack.gap / sizes.cost, slack.distance),
            np.inf if np.isnan(total) else total,
            total + miss if is_global else np.inf,
            H_root,
            sizes,
            is_global,
            residual=miss + slack.gap,
            noise_weight=None if G is None else lower(noise_weight(G, regulator.P)),
        )

    @property
    def _is_coupled(self) -> bool:
        return bool(self.lagrangian.duals) or self.plain.G is not None

    def _can_correct(self) -> bool:
        """Whether to add the change that would remove the miss. Where H is flat, the landing alone fixes the gains."""
        is_plain = self.target.hard and not self._is_coupled and not self.is_regularized
        return is_plain and 0 < self.binding.shape[1] <= _MAX_CORRECTED_STATES

    def _slackness(self, K: Reals, H: Reals, step: Step) -> Slackness:
        """The σ of each tangent is that of π_F. The policy's own would make any σ near zero look like a corner."""
        case, problem = self.case, self.case.problem
        best = case.moments.spread.covariances
        if self.lagrangian.has_tangents:
            if problem.epsilon:
                V = sym(inverse(H)) * problem.epsilon
            else:  # from its root, since the rounding of V itself would give a corner a σ of 1e-8
                flat = lift(FLAT * usual_curvature(problem, case.moments), self.bits)
                # Noise minimizes the Lagrangian only along its flat directions.
                noise = (
                    inverse(H + flat) @ flat @ lift(case.moments.noise_root, self.bits)
                    if self.is_regularized
                    else H * 0
                )
                V = noise @ noise.mT
            loop, path = loop_of(problem, K, None, self.bits), case.moments.path
            best = covariances_under(loop.along(step.states + path.mu, step.inputs + path.u), V)
        return self.lagrangian.slackness(step, best, corners_only=self.is_regularized)

    def _is_global(self, F: Reals) -> bool:
        """Without the tangents' weights, the Lagrangian must still be convex in the responses to each noise."""
        if not all(evaluated.is_convex(dual) for evaluated, dual in self.lagrangian.duals):
            return False
        if not self.lagrangian.has_tangents or self.target.is_convex(F):
            return True
        if self.plain.G is not None:
            return False
        plant, extra = self.lagrangian.weighted(self.plain, self.bits, tangents=False)
        try:
            riccati(plant, self.target.terminal_weight(F) + extra)
        except LinAlgError:
            return False
        return True

"""Everything that the judge knows of one policy on one problem. Each part is computed when it is first asked for."""

from copy import copy
from functools import cached_property

import numpy as np

from ..model.policy import Answer, ConstraintReport, Multipliers, Policy, over_horizon
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..model.validation import first_indefinite
from ..numerics.arrays import EPS, ROUNDING, TINY, Array
from ..numerics.linalg import correlation, distinct, norms, root
from ..numerics.wide import lower
from .facts.divergences import kl_over_states, spread_divergence
from .facts.landing import propagate
from .facts.plant import has_free_input, is_coupled, spreads
from .kinds.base import ConstraintValue, largest
from .kinds.constraints import check_known, constraint_values_of, estimates_for
from .optimality.certificate import certify
from .optimality.evidence import Case, Certificate
from .optimality.sizes import Optimum, Sizes, sizes_of
from .wording import beyond, miss_in_words, violation_in_words


class Assessment:
    """The cost and the KL are each held as the means' part and the spread's, so that neither can hide the other.

    `defect` says why the policy is no policy at all, if so; its measures are then infinite. Raises SolverFailed on a
    kind of target or constraint that the judge does not know.
    """

    answer: Answer | None = None  # what the method returned, if the policy came from one

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        tolerances: Tolerances = DEFAULT,
        estimate: Multipliers | None = None,
    ) -> None:
        check_known(problem)
        self.problem, self.policy = problem, over_horizon(policy, problem)
        self.tolerances, self.estimate = tolerances, estimate
        with np.errstate(all="ignore"):
            self._measure(exactly=False)
            # What rounding in the closed loop, or of the policy's offsets, does to each constraint.
            self.rounding = [evaluated.slack.error for evaluated in self.constraint_values]
            if any(evaluated.is_blurred(tolerances.landing) for evaluated in self.constraint_values):
                self._measure(exactly=True)
            self.landing_error = np.inf if self.defect else self.moments.landing_error
            # The worst violation of a constraint, in its own standard deviations.
            self.violation = np.inf if self.defect else largest(0.0, *(-own.margin for own in self.constraint_values))
            self.mean_cost, self.spread_cost = (np.inf, np.inf) if self.defect else self._costs()
            self.kl_parts = self._kl_parts()

    def __getstate__(self) -> dict[str, object]:
        """A method's answer may hold anything, and serves only the next warm start."""
        return {key: value for key, value in vars(self).items() if key != "answer"}

    def with_multipliers(self, estimate: Multipliers | None) -> "Assessment":
        """The same facts, to be certified by other multipliers."""
        if estimate is self.estimate:
            return self
        other = copy(self)
        for derived in ("certificate", "sizes_as_optimum", "reports"):
            vars(other).pop(derived, None)
        other.estimate = estimate
        return other

    def loosened(self, factor: float) -> "Assessment":
        other = Assessment(self.problem, self.policy, loosened(self.tolerances, factor), self.estimate)
        other.answer = self.answer
        return other

    def _measure(self, exactly: bool) -> None:
        self.moments = propagate(self.problem, self.policy, self.tolerances.landing, exactly)
        self.defect = _defect(self.policy, self.moments.landing_error)
        self.constraint_values: list[ConstraintValue] = (
            [] if self.defect else constraint_values_of(self.problem, self.policy, self.moments)
        )

    def _costs(self) -> tuple[float, float]:
        problem, target, path, spread = self.problem, self.moments.target, self.moments.path, self.moments.spread
        of_means = path.quadratic_cost + sum(evaluated.costs[0] for evaluated in self.constraint_values)
        of_spread = (
            spread.quadratic_cost
            + target.spread_cost(spread.ends)
            + sum(own.costs[1] for own in self.constraint_values)
        )
        if (weight := target.mean_weight()) is not None:
            of_means += float(path.miss @ weight @ path.miss) / 2
        if problem.epsilon:
            constant = problem.N * problem.m * np.log(2 * np.pi * np.e) / 2
            of_spread -= problem.epsilon * float(constant + np.linalg.slogdet(self._own_noise)[1].sum())
        return of_means, of_spread

    @property
    def _own_noise(self) -> Array:
        """A policy on the history has none: its V is what it makes of earlier states."""
        return self.moments.noise_root * (self.policy.history is None)

    @cached_property
    def _whitening(self) -> Array:
        """Of the reference's input, u ~ N(0, εR⁻¹)."""
        whitening: Array = root(self.problem.R).mT / np.sqrt(self.problem.epsilon)
        return whitening

    def _kl_parts(self) -> tuple[float, float] | None:
        """Σ_k E KL(π_k ‖ N(0, εR⁻¹)). With a singular R that reference does not exist."""
        moments, epsilon = self.moments, self.problem.epsilon
        if not epsilon or has_free_input(self.problem):
            return None
        if self.defect:
            return np.inf, np.inf
        noise = float(spread_divergence(self._whitening @ self._own_noise).sum())
        return moments.path.effort / epsilon, moments.spread.feedback_cost / epsilon + noise

    @property
    def cost(self) -> float:
        return self.mean_cost + self.spread_cost

    @property
    def kl(self) -> float | None:
        return None if self.kl_parts is None else sum(self.kl_parts)

    @cached_property
    def kl_states(self) -> float | None:
        """With measurements the state alone is not Markov, and with multiplicative noise it is not Gaussian."""
        if self.problem.measurement_matrix is not None or self.problem.noise_gains is not None:
            return None
        if self.kl is None or self.defect:
            return self.kl
        with np.errstate(all="ignore"):
            feedback = self.moments.spread.feedback
            return kl_over_states(self.problem, self._whitening, feedback, self.moments.path.u, self._own_noise)

    @property
    def kl_rounding(self) -> float:
        """What the rounding of V's entries leaves unknown of Σ log det V."""
        with np.errstate(all="ignore"):
            scaled = correlation(self.policy.V)[0]
            return EPS * float(np.abs(np.linalg.pinv(scaled, rtol=0, hermitian=True) * scaled).sum())

    @cached_property
    def sizes(self) -> Sizes:
        """What differences from this policy are relative to, by its own moments."""
        return self._sizes(None)

    def _sizes(self, curved: Array | None) -> Sizes:
        feedback = spreads(self.policy.K @ self.moments.spread.T[:-1])
        with np.errstate(all="ignore"):
            return sizes_of(self.problem, self.moments, Optimum(self.policy, feedback, self.moments.path.u, curved))

    @cached_property
    def sizes_as_optimum(self) -> Sizes:
        """The same, if this policy is known to be optimal. Its certificate then tells a zero from a solver's dust."""
        found = self.certificate
        if found is None or found.sizes is None:
            return self.sizes
        return found.sizes if found.doubt(self.tolerances) <= 1 else self._sizes(found.sizes.curved)

    @property
    def cost_scale(self) -> float:
        """What the cost's tolerance is relative to: the size of its terms, since the cost can cancel to zero."""
        return np.inf if self.defect else self.sizes.cost

    @cached_property
    def reports(self) -> tuple[ConstraintReport, ...]:
        with np.errstate(all="ignore"):
            pairs = zip(self.constraint_values, estimates_for(self.constraint_values, self.estimate), strict=True)
            return tuple(report for evaluated, estimate in pairs if (report := evaluated.report(estimate)))

    @property
    def case(self) -> Case:
        return Case(self.problem, self.policy, self.moments, self.constraint_values, self.tolerances)

    @cached_property
    def certificate(self) -> Certificate | None:
        with np.errstate(all="ignore"):
            return None if self.defect else certify(self.case, self.estimate)

    @property
    def optimality(self) -> str | None:
        """Either "global" or "local", among affine Gaussian policies, for a policy that is certified."""
        if self.certificate is None:
            return None
        return "global" if self.certificate.is_global else "local"

    @property
    def lower_bound(self) -> float:
        """No feasible affine Gaussian policy costs less. −∞ if that is not certified."""
        found = self.certificate
        if found is None:
            return -np.inf
        bound = self.cost - found.above - ROUNDING * max(self.cost_scale, abs(self.cost))
        return bound if np.isfinite(bound) else -np.inf

    @property
    def upper_bound(self) -> float:
        """The optimum costs no more. A near miss counts with what it is worth, if certified multipliers can say."""
        if self.defect:
            return np.inf
        found, is_feasible = self.certificate, max(self.landing_error, self.violation) <= DEFAULT.landing
        is_priced = self.is_feasible and found is not None and found.doubt(self.tolerances) <= 1
        if not (is_feasible or is_priced):
            return np.inf
        residual = found.residual if found and np.isfinite(found.residual) else 0.0
        return self.cost + 2 * residual + ROUNDING * max(self.cost_scale, abs(self.cost))

    @property
    def lands(self) -> bool:
        return self.landing_error <= self.tolerances.landing

    @property
    def meets_constraints(self) -> bool:
        return self.violation <= self.tolerances.landing

    @property
    def is_feasible(self) -> bool:
        return self.lands and self.meets_constraints

    def faults(self) -> list[str]:
        """Why the policy is not feasible, in words."""
        if self.defect:
            return [self.defect]
        tolerance = self.tolerances.landing
        found = [] if self.lands else [miss_in_words(self.problem, self.moments, tolerance)]
        with np.errstate(all="ignore"):
            return found if self.meets_constraints else [*found, violation_in_words(self.constraint_values, tolerance)]

    @property
    def allowed_shift(self) -> float:
        """How far one answer's miss may move its cost and KL, so that two such answers still match."""
        return min(self.tolerances.cost, self.tolerances.kl) / 2

    def cost_shift(self) -> float:
        """How much the covariance's miss changes its cost and its KL, relatively, by the solver's multiplier."""
        problem, target, spread = self.problem, self.moments.target, self.moments.spread
        if not (self.estimate and self.estimate.terminal is not None and len(target.white)):
            return 0.0
        weight: Array = target.L.T @ self.estimate.terminal @ target.L
        scale = spread.quadratic_cost + problem.epsilon * self.policy.v.size / 2
        if not target.hard:  # it is missed when the policy does not end where its own weight asks
            try:
                with np.errstate(all="ignore"):
                    gap = target.gap(weight, spread.excess, spread.ends)[0]
            except np.linalg.LinAlgError:  # the weight is on the edge of its domain, to rounding
                return 0.0
            return gap / (scale + target.spread_cost(spread.ends) + TINY)
        if is_coupled(problem):  # an interior-point method leaves a trace of weight on a bound that is slack
            weight = lower(target.complementary(weight, spread.excess, self.tolerances.policy))
        shift, blur = abs(float(np.sum(weight * spread.excess))) / 2, float(norms(weight)) * spread.rounding / 2
        if is_coupled(problem):
            scale = self.cost_scale
        elif self.kl_parts is not None and not distinct(problem.Q).any():  # the cost is then ε·KL and a constant
            scale = min(scale, problem.epsilon * max(1.0, self.kl_parts[1]))
        elif shift + blur > self.allowed_shift * scale:
            scale = self.sizes.spread_cost
        if abs(shift - self.allowed_shift * scale) < blur:  # at this multiplier, the judge's own rounding would decide
            with np.errstate(all="ignore"):
                excess = propagate(problem, self.policy, self.tolerances.landing, exactly=True).spread.excess
            shift = abs(float(np.sum(weight * excess))) / 2
        return shift / scale if shift else 0.0


def loosened(tolerances: Tolerances, factor: float) -> Tolerances:
    return Tolerances(*(min(float(f"{value * factor:.6g}"), max(value, 0.1)) for value in vars(tolerances).values()))


def doubt(assessment: Assessment, by_cost_alone: bool = False) -> str | None:
    """Why the policy is not certified optimal by its multipliers, if it is not."""
    certificate, tolerances = assessment.certificate, assessment.tolerances
    if certificate is None or certificate.H_root is None:
        return "no multipliers were found for which the Lagrangian is convex"
    for name, part in certificate.parts.items():
        if not part.relative_gap <= tolerances.cost:
            return f"the relative duality gap of its {name} is {beyond(part.relative_gap, tolerances.cost)}"
        if not (by_cost_alone or part.distance <= tolerances.policy):
            residual = beyond(part.distance, tolerances.policy)
            return f"its cost is optimal, but the optimality conditions on its {name} have a residual of {residual}"
    if np.isnan(certificate.curvature):
        return "it is stationary, but too large or too ill-conditioned for the test that tells a minimum from a saddle"
    if certificate.curvature < -tolerances.policy:
        return "it is stationary, but may be a saddle: the cost curves down along the constraints that bind"
    return None


def _defect(policy: Policy, landing_error: float) -> str | None:
    try:
        np.linalg.cholesky(policy.V)
    except np.linalg.LinAlgError:
        if (k := first_indefinite(policy.V, strict=False)) is not None:
            return f"V is not a covariance at step {k}: it has a negative eigenvalue"
    return None if np.isfinite(landing_error) else "the state overflows float64"

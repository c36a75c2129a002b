"""Everything that the judge knows of one policy on one problem. Each part is computed when it is first asked for."""

from copy import copy
from functools import cached_property
from operator import add

import numpy as np

from ..model import DEFAULT, Answer, ConstraintReport, Multipliers, Policy, Problem, Tolerances, over_horizon
from ..numerics import EPS, ROUNDING, TINY, Array, correlation, distinct, norms, root
from .facts.divergences import covariance_divergence, kl_over_states
from .facts.moments import Moments
from .facts.plant import has_free_input, is_coupled, quietly
from .kinds.base import largest
from .kinds.constraints import Case, check_known
from .optimality.certificate import PARTS, Certificate, certify
from .optimality.sizes import Sizes, sizes_of
from .wording import beyond, residual_in_words, violation_in_words


class Assessment(Case):
    """The cost and the KL are each held as the means' part and the covariances', so that neither can hide the other.

    A policy with a `defect` has infinite measures. Raises SolverFailed on a kind of target or constraint that the judge
    does not know.
    """

    answer: Answer | None = None  # what the method returned, if the policy came from one

    @quietly
    def __init__(
        self, problem: Problem, policy: Policy, tolerances: Tolerances = DEFAULT, estimate: Multipliers | None = None
    ) -> None:
        check_known(problem)
        super().__init__(problem, over_horizon(policy, problem), tolerances)
        # What rounding in the closed loop, or of the policy's offsets, does to each constraint.
        self.estimate = estimate
        self.rounding = [own.slack.error for own in self.constraint_values]
        if any(own.is_blurred(tolerances.landing) for own in self.constraint_values):
            super().__init__(problem, self.policy, tolerances, exactly=True)
        # A policy on the history has no noise of its own: its V is what it makes of earlier states.
        self._own_noise = self.noise_root * (self.policy.history is None)
        if self.defect:
            self.landing_error = self.violation = self.mean_cost = self.spread_cost = np.inf
        else:
            # The worst violation of a constraint, in its own standard deviations.
            self.violation = largest(0.0, *(-own.margin for own in self.constraint_values))
            self.mean_cost, self.spread_cost = map(add, self.costs, self.fuel_costs)
            if problem.epsilon:
                constant = self.path.u.size * np.log(2 * np.pi * np.e) / 2
                self.spread_cost -= problem.epsilon * float(constant + np.linalg.slogdet(self._own_noise)[1].sum())
        self.cost = self.mean_cost + self.spread_cost
        self.kl_parts = self._kl_parts()
        self.kl = None if self.kl_parts is None else sum(self.kl_parts)
        self.lands = self.landing_error <= tolerances.landing
        self.meets_constraints = self.violation <= tolerances.landing
        self.is_feasible = self.lands and self.meets_constraints
        # How far one answer's miss may move its cost and KL, so that two such answers still match.
        self.allowed_shift = min(tolerances.cost, tolerances.kl) / 2

    def __getstate__(self) -> dict[str, object]:
        """A method's answer may hold anything, and serves only the next warm start."""
        return vars(self) | {"answer": None}

    def with_multipliers(self, estimate: Multipliers | None) -> "Assessment":
        """The same facts, to be certified by other multipliers."""
        if estimate is self.estimate:
            return self
        other = copy(self)
        for derived in ("estimates", "certificate", "sizes_as_optimum", "reports"):
            vars(other).pop(derived, None)
        other.estimate = estimate
        return other

    def loosened(self, factor: float) -> "Assessment":
        other = Assessment(self.problem, self.policy, loosened(self.tolerances, factor), self.estimate)
        other.answer = self.answer
        return other

    @property
    def has_vanishing_noise(self) -> bool:
        return not self.problem.epsilon and bool(self.policy.V.any())

    @cached_property
    def _whitening(self) -> Array:
        """Of the reference's input, u ~ N(0, εR⁻¹)."""
        whitening: Array = root(self.problem.R).mT / np.sqrt(self.problem.epsilon)
        return whitening

    def _kl_parts(self) -> tuple[float, float] | None:
        """Σ_k E KL(π_k ‖ N(0, εR⁻¹)). With a singular R that reference does not exist."""
        epsilon = self.problem.epsilon
        if not epsilon or has_free_input(self.problem):
            return None
        if self.defect:
            return np.inf, np.inf
        noise = float(covariance_divergence(self._whitening @ self._own_noise).sum())
        return self.path.effort / epsilon, self.spread.feedback_cost / epsilon + noise

    @cached_property
    @quietly
    def kl_states(self) -> float | None:
        """With measurements the state alone is not Markov, and with multiplicative noise it is not Gaussian."""
        if self.problem.measurement_matrix is not None or self.problem.noise_gains is not None:
            return None
        if self.kl is None or self.defect:
            return self.kl
        return kl_over_states(self.problem, self._whitening, self.spread.feedback, self.path.u, self._own_noise)

    @property
    @quietly
    def kl_rounding(self) -> float:
        """What the rounding of V's entries leaves unknown of Σ log det V."""
        scaled = correlation(self.policy.V)[0]
        return EPS * float(np.abs(np.linalg.pinv(scaled, rtol=0, hermitian=True) * scaled).sum())

    @cached_property
    def sizes(self) -> Sizes:
        """What differences from this policy are relative to, by its own moments."""
        return self._sizes(np.eye(self.problem.m))

    @quietly
    def _sizes(self, curved: Array) -> Sizes:
        K = self.policy.K
        return sizes_of(self, K, self.policy.V, K @ self.spread.T[:-1], self.path.u, curved)

    @cached_property
    def sizes_as_optimum(self) -> Sizes:
        """The same, if this policy is known to be optimal. Its certificate then tells a zero from a solver's dust."""
        found = self.certificate
        if found.sizes is None:
            return self.sizes
        return found.sizes if found.doubt(self.tolerances) <= 1 else self._sizes(found.sizes.curved)

    @property
    def cost_scale(self) -> float:
        """What the cost's tolerance is relative to: the size of its terms, since the cost can cancel to zero."""
        return np.inf if self.defect else self.sizes.cost

    @cached_property
    @quietly
    def reports(self) -> tuple[ConstraintReport, ...]:
        """Of the constraints. The fuel, which comes after them, has none."""
        return tuple(own.report(estimate) for own, estimate in self.estimates[: len(self.problem.constraints)])

    @cached_property
    @quietly
    def certificate(self) -> Certificate:
        return Certificate() if self.defect else certify(self)

    @property
    def optimality(self) -> str | None:
        """Either "global" or "local", among affine Gaussian policies, for a policy that is certified."""
        return None if self.defect else "global" if self.certificate.is_global else "local"

    @property
    def _cost_allowance(self) -> float:
        return ROUNDING * max(self.cost_scale, abs(self.cost))

    @property
    def lower_bound(self) -> float:
        """No feasible affine Gaussian policy costs less. −∞ if that is not certified."""
        bound = self.cost - self.certificate.above - self._cost_allowance
        return bound if np.isfinite(bound) else -np.inf

    @property
    def upper_bound(self) -> float:
        """The optimum costs no more. A near miss counts with what it is worth, if certified multipliers can say."""
        found = self.certificate
        is_feasible = max(self.landing_error, self.violation) <= DEFAULT.landing
        if not (is_feasible or (self.is_feasible and found.doubt(self.tolerances) <= 1)):
            return np.inf
        return self.cost + 2 * (found.residual if np.isfinite(found.residual) else 0.0) + self._cost_allowance

    @quietly
    def faults(self) -> list[str]:
        """Why the policy is not feasible, in words."""
        if self.defect:
            return [self.defect]
        found = [] if self.lands else [residual_in_words(self)]
        return found if self.meets_constraints else [*found, violation_in_words(self)]

    @quietly
    def cost_shift(self) -> float:
        """How much the covariance's miss changes its cost and its KL, relatively, by the solver's multiplier."""
        problem = self.problem
        target = self.target
        spread = self.spread
        weight = self.terminal_multiplier()
        if weight is None or not len(weight):
            return 0.0
        scale = self.costs[1] + problem.epsilon * self.policy.v.size / 2
        if not target.hard:  # it is missed when the policy does not end where its own weight asks
            try:
                return target.gap(weight, spread.excess, spread.ends)[0] / (scale + TINY)
            except np.linalg.LinAlgError:  # the weight is on the edge of its domain, to rounding
                return 0.0
        if is_coupled(problem):  # an interior-point method leaves a trace of weight on a bound that is slack
            weight = target.complementary(weight, spread.excess, self.tolerances.policy)
        shift = abs(np.vdot(weight, spread.excess)) / 2
        blur = norms(weight) * spread.rounding / 2
        if not (shift or blur):  # whatever the scale, which is dear to compute
            return 0.0
        if is_coupled(problem):
            scale = self.cost_scale
        elif self.kl_parts is not None and not distinct(problem.Q).any():  # the cost is then ε·KL and a constant
            scale = min(scale, problem.epsilon * max(1.0, self.kl_parts[1]))
        elif shift + blur > self.allowed_shift * scale:
            scale = self.sizes.spread_cost
        if abs(shift - self.allowed_shift * scale) < blur:  # at this multiplier, the judge's own rounding would decide
            shift = abs(np.vdot(weight, Moments(problem, self.policy, self.tolerances, exactly=True).spread.excess)) / 2
        return float(shift / scale) if shift else 0.0

    def oversensitivity(self) -> str | None:
        """Why the cost cannot be trusted, if the miss of the target moves it by more than is allowed."""
        if (shift := self.cost_shift()) <= self.allowed_shift:
            return None
        return (
            f"the cost is so sensitive to the target that the rounding of the landing changes it by "
            f"{beyond(shift, self.allowed_shift)}, where each side is allowed {self.allowed_shift:g}, as happens close "
            "to the edge of what is feasible"
        )


def loosened(tolerances: Tolerances, factor: float) -> Tolerances:
    return Tolerances(*(min(float(f"{value * factor:.6g}"), max(value, 0.1)) for value in vars(tolerances).values()))


def doubt(assessment: Assessment, by_cost_alone: bool = False) -> str | None:
    """Why the policy is not certified optimal by its multipliers, if it is not."""
    certificate = assessment.certificate
    tolerances = assessment.tolerances
    if certificate.H_root is None:
        return "no multipliers were found for which the Lagrangian is convex"
    for name, (gap, distance) in zip(PARTS, certificate.errors, strict=True):
        if not gap <= tolerances.cost:
            return f"the relative duality gap of its {name} is {beyond(gap, tolerances.cost)}"
        if not (by_cost_alone or distance <= tolerances.policy):
            residual = beyond(distance, tolerances.policy)
            return f"its cost is optimal, but the optimality conditions on its {name} have a residual of {residual}"
    if np.isnan(certificate.curvature):
        return "it is stationary, but too large or too ill-conditioned for the test that tells a minimum from a saddle"
    if certificate.curvature < -tolerances.policy:
        return "it is stationary, but may be a saddle: the cost curves down along the constraints that bind"
    return None

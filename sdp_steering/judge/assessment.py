"""Everything that the judge knows of one policy on one problem. Each part is computed when it is first asked for."""

from functools import cached_property

import numpy as np

from ..model.policy import ConstraintReport, Multipliers, Policy, over_horizon
from ..model.posedness import has_free_input
from ..model.problem import Problem, stages_of, uses
from ..model.tolerances import DEFAULT, Tolerances
from ..model.validation import first_indefinite
from ..numerics.arrays import EPS, TINY, Array
from ..numerics.linalg import correlation, norms, times
from . import limits
from .certificate import Case, Certificate, certify
from .divergences import kl_over_states, spread_divergence
from .moments import propagate, spreads
from .scales import Scales, scales_of


class Assessment:
    """The cost and the KL are each held as the means' part and the spread's, so that neither can hide the other.

    `defect` says why the policy is no policy at all, if so; its measures are then infinite.
    """

    def __init__(
        self, problem: Problem, policy: Policy, tolerances: Tolerances = DEFAULT, hint: Multipliers | None = None
    ) -> None:
        self.problem, self.policy = problem, over_horizon(policy, problem)
        self.tolerances, self.hint = tolerances, hint
        with np.errstate(all="ignore"):
            self.moments = propagate(problem, self.policy, tolerances.landing)
            self.defect = _defect(self.policy, self.moments.landing_error)
            self.landing_error = np.inf if self.defect else self.moments.landing_error
            self.mean_cost, self.spread_cost = (np.inf, np.inf) if self.defect else self._costs()
            self.kl_parts = self._kl_parts()

    def _costs(self) -> tuple[float, float]:
        problem, target, path, spread = self.problem, self.moments.target, self.moments.path, self.moments.spread
        of_means, of_spread = path.quadratic_cost, spread.quadratic_cost + target.spread_cost(spread.ends)
        if (weight := target.mean_weight()) is not None:
            of_means += float(path.miss @ weight @ path.miss) / 2
        if problem.epsilon:
            constant = problem.N * problem.m * np.log(2 * np.pi * np.e) / 2
            of_spread -= problem.epsilon * float(constant + np.linalg.slogdet(self.moments.noise_root)[1].sum())
        return of_means, of_spread

    def _kl_parts(self) -> tuple[float, float] | None:
        """Σ_k E KL(π_k ‖ N(0, εR⁻¹)). With a singular R that reference does not exist."""
        problem, moments, epsilon = self.problem, self.moments, self.problem.epsilon
        if not epsilon or (uses(problem, "R") and has_free_input(stages_of(problem))):
            return None
        if self.defect:
            return np.inf, np.inf
        noise = float(spread_divergence(moments.metric @ moments.noise_root / np.sqrt(epsilon)).sum())
        return moments.path.effort / epsilon, moments.spread.feedback_cost / epsilon + noise

    @property
    def cost(self) -> float:
        return self.mean_cost + self.spread_cost

    @property
    def kl(self) -> float | None:
        return None if self.kl_parts is None else sum(self.kl_parts)

    @cached_property
    def kl_states(self) -> float | None:
        """With measurements the state alone is not Markov, so its transitions define no divergence."""
        if self.problem.measurement_matrix is not None:
            return None
        if self.kl is None or self.defect:
            return self.kl
        moments, scale = self.moments, self.moments.metric / np.sqrt(self.problem.epsilon)
        with np.errstate(all="ignore"):
            feedback = self.policy.K @ moments.spread.T[:-1]
            return kl_over_states(stages_of(self.problem), scale, feedback, moments.path.u, moments.noise_root)

    @cached_property
    def scales(self) -> Scales:
        return (
            self._plain_scales.at_corner()
            if any(reading.at_corner for reading in self.readings)
            else self._plain_scales
        )

    @cached_property
    def scales_as_optimum(self) -> Scales:
        """What other policies are measured by, if this one is known to be optimal."""
        return self.scales.beside(self.scales)

    @cached_property
    def _plain_scales(self) -> Scales:
        with np.errstate(all="ignore"):
            return scales_of(self.problem, self.policy, self.moments)

    @property
    def case(self) -> Case:
        return Case(self.problem, self.policy, self.moments, self.scales, self.tolerances)

    @cached_property
    def readings(self) -> list[limits.Reading]:
        if self.defect or not self.problem.constraints:
            return []
        with np.errstate(all="ignore"):
            return limits.readings(self.problem, self.policy, self.moments, self._plain_scales)

    @cached_property
    def violation(self) -> float:
        """The worst violation of a constraint, in its own standard deviations."""
        return np.inf if self.defect else float(np.max([0.0, *(-reading.margin for reading in self.readings)]))

    @cached_property
    def reports(self) -> tuple[ConstraintReport, ...]:
        return limits.reports(self.problem, self.readings, self.hint) if self.readings else ()

    @cached_property
    def certificate(self) -> Certificate | None:
        with np.errstate(all="ignore"):
            return None if self.defect else certify(self.case, self.readings, self.hint)

    @property
    def optimality(self) -> str | None:
        """Either "global" or "local", among affine Gaussian policies, for a policy that is certified."""
        if self.certificate is None:
            return None
        return "global" if self.certificate.is_global else "local"

    @property
    def lands(self) -> bool:
        return self.landing_error <= self.tolerances.landing

    @property
    def is_feasible(self) -> bool:
        return self.lands and self.violation <= self.tolerances.landing

    def faults(self) -> list[str]:
        """Why the policy is not feasible, in words."""
        if self.defect:
            return [self.defect]
        found = (
            []
            if self.lands
            else [f"it misses the target by {beyond(self.landing_error, self.tolerances.landing)}{self._where()}"]
        )
        violated = [reading for reading in self.readings if not reading.margin >= -self.tolerances.landing]
        if violated:
            others = f" (and at {len(violated) - 1} more of the constraints' steps)" if len(violated) > 1 else ""
            found.append(min(violated, key=lambda reading: reading.margin).complaint() + others)
        return found

    def _where(self) -> str:
        """The state that misses most, where the states have names and the target is on them."""
        problem, moments = self.problem, self.moments
        if not problem.state_names or problem.outputs is not None or problem.SigmaN is None:
            return ""
        wanted = np.sqrt(np.diagonal(problem.SigmaN)) + TINY
        wider = spreads(moments.spread.ends) / wanted - 1
        off = np.maximum(wider if moments.target.may_be_slack else np.abs(wider), np.abs(moments.path.miss) / wanted)
        return f", most of all in {problem.state_names[int(np.argmax(off))]}"

    def strain(self) -> str:
        """What makes the policy hard to hold in float64, for one that misses."""
        moments, policy = self.moments, self.policy
        if moments.target.landing_error(moments.spread.excess) > self.tolerances.landing or not moments.path.mu.any():
            text = f"largest gain {np.abs(policy.K).max():.1e}"
            condition = np.linalg.cond(policy.V).max() if policy.V.any() else 1.0
            return text if condition * EPS < DEFAULT.landing / 100 else f"{text}, condition number of V {condition:.0e}"
        mu, left = moments.path.mu, np.abs(moments.target.left @ moments.target.E)
        far = float(times(left[None], np.abs(mu)).max(initial=0.0))
        if (
            growth := np.linalg.norm(
                moments.target.left @ moments.carry * spreads(moments.spread.X[-1]), axis=(1, 2)
            ).max()
        ) > far:
            return f"the mean misses, and the closed loop amplifies its rounding {growth:.0e} times"
        travel = float(times(left[None], np.abs(mu - mu[-1])).max())
        fix = (
            "move the origin to the target"
            if travel < far / 10
            else "widen the target, or loosen the landing tolerance"
        )
        return f"the mean is {far:.0e} standard deviations of the target from the origin, too far for float64; {fix}"

    def cost_shift(self) -> float:
        """How much the covariance's miss changes its cost and its KL, relatively, at the hinted price."""
        target, problem = self.moments.target, self.problem
        if not (self.hint and self.hint.terminal is not None and len(target.white)):
            return 0.0
        if not target.hard:
            return self._soft_shift(self.hint.terminal)
        weight: Array = target.L.T @ self.hint.terminal @ target.L
        spread = self.moments.spread
        shift, blur = abs(float(np.sum(weight * spread.excess))) / 2, float(norms(weight)) * spread.rounding / 2
        scale = spread.quadratic_cost + problem.epsilon * self.policy.v.size / 2
        if self.kl_parts is not None and not uses(problem, "Q"):  # the cost is then ε·KL and a constant
            scale = min(scale, problem.epsilon * max(1.0, self.kl_parts[1]))
        elif shift + blur > self.allowed_shift * scale:
            scale = self.scales_as_optimum.spread_cost
        if abs(shift - self.allowed_shift * scale) < blur:  # at this price, the judge's own rounding would decide
            with np.errstate(all="ignore"):
                excess = propagate(problem, self.policy, self.tolerances.landing, exactly=True).spread.excess
            shift = abs(float(np.sum(weight * excess))) / 2
        return shift / scale if shift else 0.0

    def _soft_shift(self, priced: Array) -> float:
        """A soft target is missed when the policy does not end where its own weight asks."""
        target, spread = self.moments.target, self.moments.spread
        try:
            with np.errstate(all="ignore"):
                gap = target.gap(target.L.T @ priced @ target.L, spread.excess, spread.ends)[0]
        except np.linalg.LinAlgError:  # the weight is on the edge of its domain, to rounding
            return 0.0
        return gap / (spread.quadratic_cost + target.spread_cost(spread.ends) + self.problem.epsilon + TINY)

    @property
    def kl_rounding(self) -> float:
        """What the rounding of V's entries leaves unknown of Σ log det V."""
        with np.errstate(all="ignore"):
            scaled = correlation(self.policy.V)[0]
            return EPS * float(np.abs(np.linalg.pinv(scaled, rtol=0, hermitian=True) * scaled).sum())

    @property
    def allowed_shift(self) -> float:
        """How far one answer's miss may move its cost and KL, so that two such answers still match."""
        return min(self.tolerances.cost, self.tolerances.kl) / 2


def beyond(value: float, tolerance: float) -> str:
    """A number that is above its tolerance, with enough digits to show that."""
    return next((text for digits in range(1, 17) if float(text := f"{value:.{digits}e}") > tolerance), f"{value:.1e}")


def _defect(policy: Policy, landing_error: float) -> str | None:
    try:
        np.linalg.cholesky(policy.V)
    except np.linalg.LinAlgError:
        if (k := first_indefinite(policy.V, strict=False)) is not None:
            return f"V is not a covariance at step {k}: it has a negative eigenvalue"
    return None if np.isfinite(landing_error) else "the state overflows float64"

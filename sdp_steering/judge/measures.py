"""`evaluate`, and the view of an assessment that users get."""

from functools import cached_property

from ..model import ConstraintReport, InvalidProblem, Policy, Problem
from ..numerics import Array
from .assessment import Assessment
from .kinds.joint import Joint
from .kinds.norm import Fuel
from .parts import Parts, entropy_cost, moments_of, parts_of
from .sampling import FuelUse, JointRisk, fuel_use, joint_risk


class Measures:
    """What the judge finds for one policy, from the policy alone.

    `cost` is the objective, with the entropy's constants. `kl` is the divergence from the reference process, or None
    where there is none. `landing_error` is the relative terminal residual, and `violation` the worst violation of a
    constraint, in its own standard deviations, or 0 if there is none. `defect` says why the policy is no policy at all,
    if so; its measures are then infinite.

    `mu` has the state's means for k = 0..N, and `input_mu` the input's for k < N.
    """

    def __init__(self, judged: Assessment) -> None:
        self._assessment = judged
        self.policy = judged.policy
        self.cost = judged.cost
        self.kl = judged.kl
        self.landing_error = judged.landing_error
        self.violation = judged.violation
        self.defect = judged.defect
        self.mu = judged.path.mu
        self.input_mu = judged.path.u

    @cached_property
    def Sigma(self) -> Array:
        """The state's covariances for k = 0..N."""
        roots = self._assessment.spread.X
        return roots @ roots.mT

    @cached_property
    def input_Sigma(self) -> Array:
        """The input's covariances for k < N."""
        roots = self._assessment.spread.U
        return roots @ roots.mT

    @cached_property
    def parts(self) -> Parts:
        """The cost as effort, state, entropy, terminal and fuel, each for the means and for the covariance."""
        if self.defect:
            raise InvalidProblem(f"The cost has no parts: {self.defect}.")
        problem = self._assessment.problem
        return parts_of(problem, moments_of(self._assessment), entropy_cost(problem.epsilon, self.policy))

    @property
    def kl_states(self) -> float | None:
        """The divergence of the state paths alone. At most `kl`, and equal at an optimum with no W."""
        return self._assessment.kl_states

    @property
    def gap(self) -> float:
        """If the policy lands, its cost exceeds the optimum by at most this."""
        return self._assessment.certificate.gap

    @property
    def constraints(self) -> tuple[ConstraintReport, ...]:
        """Each constraint's margin and risk by step."""
        return self._assessment.reports

    @cached_property
    def joint_risks(self) -> tuple[JointRisk, ...]:
        """For each joint constraint, its sum of risks beside the sampled probability of crossing any face at all."""
        return tuple(joint_risk(x, self.policy) for x in self._assessment.constraint_values if isinstance(x, Joint))

    @cached_property
    def fuel(self) -> FuelUse | None:
        """The bound on the fuel beside the sampled quantile of what is really used, if fuel has a price."""
        return next((fuel_use(x, self.policy) for x in self._assessment.constraint_values if isinstance(x, Fuel)), None)

    def __repr__(self) -> str:
        return f"Measures(cost={self.cost!r}, kl={self.kl!r}, landing_error={self.landing_error:.1e})"


def require_policy(policy: object, kind: type = Policy) -> None:
    if not isinstance(policy, kind):
        raise InvalidProblem(
            f"Expected a {kind.__name__}, not a {type(policy).__name__}; for a Solution, pass its .policy."
        )


def evaluate(problem: Problem, policy: Policy) -> Measures:
    """Measure a policy on a problem, from the policy alone."""
    require_policy(policy)
    return Measures(Assessment(problem, policy))

"""A cross-checker for entropy-regularized covariance steering.

The names below, and `sdp_steering.sdp.build_model`, are the public interface. Everything else may change.
"""

from .checks.auditing import audit
from .checks.comparison import compare
from .checks.solving import solve
from .files.problems import load, load_policy, save
from .harness.instances import instance
from .judge.infeasibility import verify_witness
from .judge.measures import evaluate
from .judge.witness import Witness
from .model.errors import HypothesisNotMet, Infeasible, InputWarning, InvalidProblem, SolverFailed, SteeringError
from .model.policy import Policy, Solution
from .model.problem import Problem
from .model.tolerances import Tolerances
from .report.figures import plot

__all__ = [
    "HypothesisNotMet",
    "Infeasible",
    "InputWarning",
    "InvalidProblem",
    "Policy",
    "Problem",
    "Solution",
    "SolverFailed",
    "SteeringError",
    "Tolerances",
    "Witness",
    "audit",
    "compare",
    "evaluate",
    "instance",
    "load",
    "load_policy",
    "plot",
    "save",
    "solve",
    "verify_witness",
]

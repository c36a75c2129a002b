"""A cross-checker for entropy-regularized covariance steering.

The names below, and `sdp_steering.sdp.build_model`, are the public interface. Everything else may change.
"""

from .auditing import audit
from .comparison import compare
from .errors import HypothesisNotMet, Infeasible, InvalidProblem, SolverFailed, SteeringError
from .files.problems import load, load_policy, save
from .harness.instances import instance
from .judge.measures import evaluate
from .judge.witness import Witness, verify_witness
from .methods import solve
from .policy import Policy, Solution
from .problem import Problem
from .report.figures import plot
from .tolerances import Tolerances

__all__ = [
    "HypothesisNotMet",
    "Infeasible",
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

"""For a user's own test suite."""

from .api.verbs import AnyPolicy, AnyProblem, audit
from .model import DEFAULT, Solution, Tolerances

__all__ = ["assert_optimal"]


def assert_optimal(problem: AnyProblem, policy: AnyPolicy | Solution, *, tolerances: Tolerances = DEFAULT) -> None:
    """Raise AssertionError, in the audit's words, unless the policy passes `audit`. `undecided` fails too."""
    __tracebackhide__ = True  # pytest then points at the caller's line
    if not (result := audit(problem, policy.policy if isinstance(policy, Solution) else policy, tolerances=tolerances)):
        raise AssertionError(repr(result))

"""The errors that users see. Each message names the cause and, where there is one, the fix."""

from typing import Any


class SteeringError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidProblem(SteeringError, ValueError):
    """A problem, policy, file or setting that cannot be used as given."""


class Infeasible(SteeringError):
    """No policy exists. `witness` is the proof, which the judge has verified."""

    def __init__(self, message: str, witness: Any = None) -> None:
        super().__init__(message)
        self.witness = witness


class SolverFailed(SteeringError):
    """A method has no answer that it claims is optimal. The problem may still have one."""


class Diverged(SolverFailed):
    """A method's multipliers grew without end along `ray`, which suggests that no policy exists."""

    def __init__(self, message: str, ray: Any = None) -> None:
        super().__init__(message)
        self.ray = ray


class HypothesisNotMet(SteeringError):
    """Raised by a conjecture on a problem that it says nothing about. The message names the hypothesis."""


class InputWarning(UserWarning):
    """Input that was used, though perhaps not as its author meant."""

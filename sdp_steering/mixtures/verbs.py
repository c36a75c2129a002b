"""The verbs for a MixtureProblem. Each pair of components goes through the verbs for a Problem."""

from .auditing import audit
from .comparison import contest
from .simulation import simulate
from .solving import check_memory, solve

__all__ = ["audit", "check_memory", "contest", "simulate", "solve"]

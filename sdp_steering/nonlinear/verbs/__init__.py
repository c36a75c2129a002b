"""The verbs for a problem that settles by successive linearization: nonlinear dynamics, or a keep-out."""

from .audits import audit
from .verbs import applies, assess, check_memory, contest, details, evaluate, simulate, solve

__all__ = ["applies", "assess", "audit", "check_memory", "contest", "details", "evaluate", "simulate", "solve"]

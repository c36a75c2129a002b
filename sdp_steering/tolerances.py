"""What "agree" means, in one value."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """Every tolerance is relative and free of units. docs/verdicts.md defines the measures."""

    landing: float = 1e-8
    policy: float = 1e-6
    cost: float = 1e-8
    kl: float = 1e-8


DEFAULT = Tolerances()

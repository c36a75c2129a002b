"""What "agree" means, in one value."""

from dataclasses import dataclass

from .errors import InvalidProblem


@dataclass(frozen=True)
class Tolerances:
    """Every tolerance is relative and free of units. docs/verdicts.md defines the measures."""

    landing: float = 1e-8
    policy: float = 1e-6
    cost: float = 1e-8
    kl: float = 1e-8

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if not (isinstance(value, float) and 0 < value < 1):
                raise InvalidProblem(f"The {key} tolerance is {value!r}; it must be above 0 and below 1.")

    @classmethod
    def conic(cls) -> "Tolerances":
        """What a general conic solver reaches at its default settings."""
        return cls(landing=1e-4, policy=1e-2, cost=1e-4, kl=1e-2)


DEFAULT = Tolerances()

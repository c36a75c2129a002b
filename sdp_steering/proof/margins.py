"""How many standard deviations a risk asks for. Each is exact and a hair too small, which only loosens a limit."""

from functools import lru_cache
from typing import Any

from ..numerics.wide import precision
from .balls import greatest, number, root_below

_BITS, _BISECTIONS = 128, 80


@lru_cache(maxsize=4096)
def of_wall(risk: float, any_law: bool) -> Any:
    """q, from the normal law or from Cantelli's inequality."""
    with precision(_BITS):
        return root_below(1 / number(risk) - 1) if any_law else _normal(risk)


def _normal(risk: float) -> Any:
    return greatest((number(2).sqrt() * (2 * number(risk)).erfcinv()).lower(), 0)


@lru_cache(maxsize=4096)
def of_ball(risk: float, any_law: bool, rows: int) -> Any:
    """r, from the χ² law or from Markov's inequality."""
    with precision(_BITS):
        if any_law:
            return root_below(rows / number(risk))
        # Laurent and Massart's bound puts r² below `high`. Only `low` is relied on, and each of its values is checked.
        low, high = number(0), (2 * rows - 3 * number(risk).log()).mid()
        for _ in range(_BISECTIONS):
            middle = ((low + high) / 2).mid()
            is_short = (middle / 2).gamma_upper(number(rows) / 2, regularized=1) >= risk
            low, high = (middle, high) if is_short else (low, middle)
        return root_below(low)

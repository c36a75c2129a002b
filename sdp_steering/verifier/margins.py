"""How many standard deviations a risk asks for. Each is exact and a hair too small, which only loosens a constraint."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ..numerics.wide import precision
from .balls import greatest, number, root_above, root_below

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


def of_sharing(risk: float, weights: Sequence[Any]) -> Any:
    """A lower bound on Σ c_i(q_i − q) when the risks Φ(−q_i) sum to at most `risk`, and q is its own quantile.

    Φ(−q_i) is convex, so it lies above its tangent at any t_i ≥ 0. With a price ν on the risk and νφ(t_i) ≤ c_i, the
    sum is therefore at least ν·(Σ Φ(−t_i) + φ(t_i)(t_i − q)) − ν·risk. The best ν makes Σ Φ(−t_i) the whole risk.
    """
    with precision(_BITS):
        logs = [c.lower().log() for c in weights if c > 0]
        if not logs:
            return number(0)
        rough = [float(x) for x in logs]
        low, high = min(rough), max(rough) + math.log(len(rough) / risk)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            spent = sum(math.erfc(math.sqrt(max(middle - x, 0))) / 2 for x in rough)
            low, high = (middle, high) if spent > risk else (low, middle)
        root = (2 * number(0).pi()).sqrt()
        tangents, q = [root_above(2 * (high - x)) for x in logs], of_wall(risk, False)
        total = sum((t / number(2).sqrt()).erfc() / 2 + (-t * t / 2).exp() / root * (t - q) for t in tangents)
        return greatest((number(high).exp() * root * (total - risk)).lower(), 0)

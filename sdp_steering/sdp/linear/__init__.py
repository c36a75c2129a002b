"""The linear solves of a Newton step: one for a target alone, and two for constraints, chosen by size."""

from collections.abc import Callable
from typing import NamedTuple

from .chains import Solver, System
from .dense import Dense
from .stagewise import Stagewise

# In the time of one multiplication inside LAPACK: an entry of an array that NumPy passes over, and Python's loop over
# one step.
_ENTRY, _LOOP = 100, 1e6


class Plan(NamedTuple):
    """A linear solve, with its work in multiplications and its memory in bytes."""

    work: float
    memory: float
    solver: Callable[[System], Solver]


def plan(N: int, n: int, m: int, outputs: int, spreads: int, widest: int) -> Plan:
    """The cheaper solve for so many outputs, of which `spreads` are covariances and `widest` share one step."""
    states, inputs = n + bool(spreads) * n * (n + 1) // 2, m + bool(spreads) * m * (n + m)
    features, stage = spreads * N * inputs + (outputs - spreads) * N * m, states + widest
    dense = 0.7 * outputs**3 + 3 * _ENTRY * outputs**2 + spreads * N * inputs * (spreads + _ENTRY)
    stagewise = N * (6 * stage**3 + stage * inputs * (stage + _ENTRY) + _LOOP)
    if dense < stagewise:
        return Plan(dense, 8.0 * (4 * outputs**2 + 4 * features), Dense)
    return Plan(stagewise, 8.0 * N * stage * (5 * stage + 4 * inputs), Stagewise)

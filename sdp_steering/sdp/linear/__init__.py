"""The linear solves of a Newton step: one for a target alone, and two for constraints, chosen by size."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...model import Problem
from .chains import System
from .dense import Dense
from .stagewise import Stagewise

# In the time of one multiplication inside LAPACK: an entry of an array that NumPy passes over, and Python's loop over
# one step.
_ENTRY, _LOOP = 100, 1e6
# Fewer outputs than this at a time would only lengthen that loop.
_LEAST_CHUNK = 32


class Plan(NamedTuple):
    """A linear solve, with its work in multiplications and its memory in bytes."""

    work: float
    memory: float
    solver: Callable[[System], Dense | Stagewise]


def plan(problem: Problem, outputs: int, spreads: int, widest: int) -> Plan:
    """The cheapest solve for so many outputs, of which `spreads` are covariances and `widest` share one step."""
    N, n, m = problem.B.shape
    states = n + bool(spreads) * n * (n + 1) // 2
    inputs = m + bool(spreads) * m * (n + m)
    features = spreads * N * inputs + (outputs - spreads) * N * m
    chunk = max(states + inputs, _LEAST_CHUNK)
    dense = 0.7 * outputs**3 + 3 * _ENTRY * outputs**2 + spreads * N * inputs * (spreads + _ENTRY)

    def stagewise(steps: float, stage: int, chunk: int) -> Plan:
        work = steps * (6 * stage**3 + stage * inputs * (stage + _ENTRY) + _LOOP)
        return Plan(work, 8.0 * steps * stage * (7 * stage + 4 * inputs), partial(Stagewise, chunk=chunk))

    return min(
        Plan(dense, 8.0 * (4 * outputs**2 + 4 * features), Dense),
        stagewise(N, states + widest, 0),
        stagewise(2 * N + outputs / chunk, states + inputs + chunk, chunk),
        key=lambda found: found.work,
    )

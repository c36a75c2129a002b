"""Makes a counterexample small: fewer states, a shorter horizon, rounder numbers."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.stacks import STACKS

_MAX_TRIALS = 3000
_DEFAULTS = {"mu0": None, "muN": None, "Q": None, "R": None, "W": None, "terminal": "equal"} | dict.fromkeys(
    ("constraints", "drift", "reference", "cross_weight", "noise_matrix", "state_names", "input_names")
)
# Which axes of each field run over the states, and which over the inputs.
_STATES = {
    "A": (-2, -1),
    "B": (-2,),
    "Q": (-2, -1),
    "W": (-2, -1),
    "Sigma0": (0, 1),
    "SigmaN": (0, 1),
    "mu0": (0,),
    "muN": (0,),
    "drift": (-1,),
    "reference": (-1,),
    "cross_weight": (-2,),
    "noise_matrix": (-2,),
    "measurement_matrix": (-1,),
    "QN": (0, 1),
}
_INPUTS = {"B": (-1,), "R": (-2, -1), "cross_weight": (-1,)}


def _without(given: dict[str, Any], axes: dict[str, tuple[int, ...]], index: int) -> dict[str, Any]:
    smaller = {key: given[key] for key in axes if key in given}
    for key in smaller:
        for axis in axes[key]:
            smaller[key] = np.delete(smaller[key], index, axis)
    return smaller


def _simpler(problem: Problem) -> Iterator[dict[str, Any]]:
    """Changes to try, the boldest first. Each lowers a size or a count of digits, so the search ends."""
    given = problem.given
    stacks = [key for key, axes in STACKS.items() if np.ndim(given.get(key, 0)) == axes]
    yield from ({key: default} for key, default in _DEFAULTS.items() if key in given)
    yield from ({key: given[key][0]} for key in stacks)
    for N in sorted({1, 2, 3, problem.N // 2, problem.N - 1} & set(range(1, problem.N))):
        yield {"N": N, **{key: given[key][:N] for key in stacks}}
    yield from (_without(given, _STATES, i) for i in range(problem.n) if problem.n > 1)
    yield from (_without(given, _INPUTS, j) for j in range(problem.m) if problem.m > 1)
    for key, value in given.items():
        if isinstance(value, np.ndarray | float):
            X = np.asarray(value)
            unit = np.eye(*X.shape) if X.ndim == 2 else np.ones(X.shape)
            if np.array_equal(X, unit):
                continue
            rounded = [np.array([float(f"{x:.{digits}g}") for x in X.flat]).reshape(X.shape) for digits in (1, 2, 3)]
            yield from ({key: Y} for Y in (unit, np.round(X), *rounded) if not np.array_equal(X, Y))


def shrink(problem: Problem, fails: Callable[[Problem], bool]) -> Problem:
    """A problem on which `fails` is still true, and that no single simplification keeps failing."""
    tried = {problem.digest}
    while len(tried) < _MAX_TRIALS:
        for change in _simpler(problem):
            try:
                candidate = problem.replace(**change)
            except InvalidProblem:
                continue
            if candidate.digest not in tried:
                tried.add(candidate.digest)
                if fails(candidate):
                    problem = candidate
                    break
        else:
            break
    return problem

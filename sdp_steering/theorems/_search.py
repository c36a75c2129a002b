"""Looks for a counterexample near the worst draws, and makes it small: fewer states and steps, rounder numbers."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import cycle, takewhile

import numpy as np

from ..model import STACKS, InvalidProblem, Problem, Table
from ._statement import FAILS, HOLDS, Statement, check, numeric_keys

# The last axes of each key: n runs over the states, m over the inputs, and a dot over anything else.
_SHAPES = {
    "A": "nn",
    "Q": "nn",
    "W": "nn",
    "Sigma0": "nn",
    "SigmaN": "nn",
    "QN": "nn",
    "mu0": "n",
    "muN": "n",
    "drift": "n",
    "reference": "n",
    "measurement_matrix": "n",
    "B": "nm",
    "cross_weight": "nm",
    "R": "mm",
    "noise_matrix": "n.",
}


def _without(problem: Problem, size: str, index: int) -> Table:
    """The keys that change when a state or an input is removed, for the `size` "n" or "m"."""
    smaller: Table = {}
    for key, X in problem.given.items():
        letters = _SHAPES.get(key, "")
        for axis, letter in enumerate(letters, -len(letters)):
            if letter == size:
                X = smaller[key] = np.delete(X, index, axis)
    return smaller


def _simpler(problem: Problem) -> Iterator[Table]:
    """Changes to try, the boldest first. Each lowers a size or a count of digits, so the search ends."""
    given = problem.given
    stacks = [key for key, axes in STACKS.items() if np.ndim(given.get(key, 0)) == axes]
    # A key that cannot be left out makes no problem, and is passed over like any other change that does not.
    yield from ({key: "equal" if key == "terminal" else None} for key in given)
    yield from ({key: given[key][0]} for key in stacks)
    for N in sorted({1, 2, 3, problem.N // 2, problem.N - 1} & set(range(1, problem.N))):
        yield {"N": N, **{key: given[key][:N] for key in stacks}}
    for size, count in (("n", problem.n), ("m", problem.m)):
        yield from (_without(problem, size, index) for index in range(count) if count > 1)
    for key, value in numeric_keys(problem).items():
        X = np.asarray(value)
        unit = np.eye(*X.shape) if X.ndim == 2 else np.ones(X.shape)
        if not np.array_equal(X, unit):
            rounded = [np.reshape([float(f"{x:.{digits}g}") for x in X.flat], X.shape) for digits in (1, 2, 3)]
            yield from ({key: Y} for Y in (unit, np.round(X), *rounded))


def shrink(problem: Problem, fails: Callable[[Problem], bool], seconds: float = np.inf) -> Problem:
    """Takes each simplification on which `fails` is true, until there is none or the time is up."""
    tried = {problem.digest}
    deadline = time.monotonic() + seconds
    changes = _simpler(problem)
    while time.monotonic() < deadline and (change := next(changes, None)):
        with suppress(InvalidProblem):
            candidate = problem.replace(**change)
            if candidate.digest not in tried:
                tried.add(candidate.digest)
                if fails(candidate):
                    problem, changes = candidate, _simpler(candidate)
    return problem


def _mutated(problem: Problem, rng: np.random.Generator) -> Problem:
    """The entries of one key, each moved by a few percent or by as much as its own size. Zeros and symmetry stay."""
    key = str(rng.choice(list(numeric_keys(problem))))
    X = problem.given[key]
    noise = rng.normal(size=np.shape(X))
    if noise.ndim > 1 and np.array_equal(X, X.mT):
        noise = (noise + noise.mT) / 2
    return problem.replace(**{key: X * (1 + 10 ** rng.uniform(-1.5, 0) * noise)})


def _violations(claim: Statement, starts: list[Problem], seconds: float) -> Iterator[Problem]:
    """The starts on which the claim does not hold, and then what random hill climbing finds from each of the others.

    The climb stays where the claim holds, so it cannot follow rounding error into ever worse conditioning.
    """
    best = []
    for start in starts:
        if (outcome := check(claim, start)).status == HOLDS:
            best.append((outcome.margin, start))
        else:
            yield start
    rng = np.random.default_rng(0)
    deadline = time.monotonic() + seconds
    for index in takewhile(lambda _: time.monotonic() < deadline, cycle(range(len(best)))):
        with suppress(InvalidProblem):
            candidate = _mutated(best[index][1], rng)
            status, margin, *_ = check(claim, candidate)
            if status == HOLDS and margin > best[index][0]:
                best[index] = margin, candidate
            elif status != HOLDS and not np.isnan(margin):
                yield candidate


def counterexample(claim: Statement, climbing: float, shrinking: float, starts: list[Problem]) -> Problem | None:
    """An undecided violation is shrunk too: a simpler problem is better conditioned, and may decide it."""

    def fails(problem: Problem) -> bool:
        return check(claim, problem).status == FAILS

    shrunk = (shrink(problem, fails, shrinking) for problem in _violations(claim, starts, climbing))
    return next(filter(fails, shrunk), None)

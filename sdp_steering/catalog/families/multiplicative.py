"""Noise in proportion to the state or the input, with each target and constraint that it combines with."""

from functools import partial

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from . import limits, wider
from .constrained import Maker, around, small_plant, tube, wall, waypoint
from .draws import Draw


def _term(problem: Problem, draw: Draw) -> dict[str, Array]:
    """An error of 1% to 30% on A, on B or on both. That on B acts through the inputs, or in any direction."""
    (N, n, m), rng = problem.B.shape, draw.rng
    steps = (N,) * (rng.random() < 0.25)
    B = problem.B[0] @ draw.normal(*steps, m, m) if rng.random() < 0.5 else draw.normal(*steps, n, m) * problem.B.std()
    both = {"A": draw.normal(*steps, n, n) / np.sqrt(n), "B": B / np.sqrt(m)}
    return {key: both[key] * draw.decades(-2, -0.5) for key in ("A", "B", "AB")[rng.integers(3)]}


def multiplicative(draw: Draw) -> Problem:
    problem, rng = small_plant(draw), draw.rng
    if rng.random() < 0.2:
        problem = problem.replace(B=problem.B * rng.uniform(0.7, 1.3, (problem.N, 1, problem.m)))
    for feature in (wider.drift, wider.cross_weight, wider.reference, wider.outputs, wider.free):
        if rng.random() < 0.2:
            problem = feature(problem, draw)
    problem = problem.replace(multiplicative_noise=[_term(problem, draw) for _ in range(rng.integers(1, 4))])
    if problem.terminal == "equal":
        return around(problem, draw, [])
    style = limits.STYLES[rng.integers(3)]
    makers: list[Maker] = [wall, tube, waypoint, partial(limits.ball, style=style), partial(limits.walls, style=style)]
    problem = around(problem, draw, [make for make in makers if rng.random() < 0.25])
    return limits.with_mean_weights(problem, draw) if rng.random() < 0.2 else problem


FAMILIES = {"multiplicative": multiplicative}

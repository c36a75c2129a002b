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
    N, n, m = problem.B.shape
    steps = (N,) * draw.flip(0.25)
    B = problem.B[0] @ draw.normal(*steps, m, m) if draw.flip() else draw.normal(*steps, n, m) * problem.B.std()
    both = {"A": draw.normal(*steps, n, n) / np.sqrt(n), "B": B / np.sqrt(m)}
    return {key: both[key] * draw.decades(-2, -0.5) for key in draw.pick("A", "B", "AB")}


def multiplicative(draw: Draw) -> Problem:
    problem = small_plant(draw)
    if draw.flip(0.2):
        problem = problem.replace(B=problem.B * draw.rng.uniform(0.7, 1.3, (problem.N, 1, problem.m)))
    problem = draw.sometimes(problem, 0.2, wider.drift, wider.cross_weight, wider.reference, wider.outputs, wider.free)
    problem = problem.replace(multiplicative_noise=[_term(problem, draw) for _ in range(draw.whole(1, 4))])
    if problem.terminal == "equal":
        return around(problem, draw, [])
    style = draw.pick(*limits.STYLES)
    makers: list[Maker] = [wall, tube, waypoint, partial(limits.ball, style=style), partial(limits.walls, style=style)]
    problem = around(problem, draw, [make for make in makers if draw.flip(0.25)])
    return draw.sometimes(problem, 0.2, limits.with_mean_weights)


FAMILIES = {"multiplicative": multiplicative}

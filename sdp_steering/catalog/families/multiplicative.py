"""Noise in proportion to the state or the input, with each target and constraint that it combines with."""

import numpy as np

from ...model import Problem, Table
from .constrained import around, small_plant, tube, wall, waypoint
from .draws import Draw, sometimes
from .limits import STYLES, in_style, with_mean_weights
from .wider import cross_weight, drift, free, outputs, reference


def _term(problem: Problem, draw: Draw) -> Table:
    """An error of 1% to 30% on A, on B or on both. That on B acts through the inputs, or in any direction."""
    N, n, m = problem.B.shape
    steps = (N,) * draw.flip(0.25)
    B = problem.B[0] @ draw.randn(*steps, m, m) if draw.flip() else draw.randn(*steps, n, m) * problem.B.std()
    both = {"A": draw.randn(*steps, n, n) / np.sqrt(n), "B": B / np.sqrt(m)}
    return {key: both[key] * draw.decades(-2, -0.5) for key in draw.pick("A", "B", "AB")}


def multiplicative(draw: Draw) -> Problem:
    problem = small_plant(draw)
    if draw.flip(0.2):
        problem = problem.replace(B=problem.B * draw.uniform(0.7, 1.3, (problem.N, 1, problem.m)))
    problem = sometimes(0.2, drift, cross_weight, reference, outputs, free)(problem, draw)
    problem = problem.replace(multiplicative_noise=[_term(problem, draw) for _ in range(draw.whole(1, 4))])
    if problem.terminal == "equal":
        return around(problem, draw)
    makers = draw.some(0.25, wall, tube, waypoint, *in_style(draw.pick(*STYLES)))
    problem = around(problem, draw, *makers)
    return with_mean_weights(problem, draw) if draw.flip(0.2) else problem

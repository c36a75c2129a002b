"""An estimate of the bytes that the `sdp` method needs."""

from contextlib import suppress

import numpy as np

from ..model import Problem, SolverFailed
from . import linear
from .kinds import blocks_of
from .linear.terminal import MOST_DENSE_STATES
from .program import is_random


def memory(problem: Problem) -> float:
    """Two dozen stacks of stage matrices, and the Newton system as it would be if every constraint were near."""
    N, n, m = problem.N, problem.n, problem.m
    sweeps = 8.0 * 24 * N * (n + m) ** 2 + 4000.0 * N
    packed = n * (n + 3) // 2
    random, groups = is_random(problem), []
    with suppress(SolverFailed):  # a kind that it lacks is this side's failure, and is reported when it runs
        groups = blocks_of(problem, random)
    if not groups and problem.noise_gains is None:
        return sweeps + 8.0 * 6 * packed**2 * (n <= MOST_DENSE_STATES or problem.terminal == "at-most")
    counts = np.zeros(N + 1)
    spreads = 0
    if problem.terminal != "free":
        counts[N] = packed if random else n
        spreads = (packed - n) * random
    for blocks in groups:
        own = blocks.size * (blocks.size + 1) // 2
        counts += np.bincount(blocks.step, minlength=N + 1) * (blocks.means + own)
        spreads += own * len(blocks.step)
    return 2 * sweeps + linear.plan(problem, int(counts.sum()), spreads, int(counts.max())).memory

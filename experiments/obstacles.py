"""Do the sides find a good way past several obstacles, and the same one?"""

import time
from collections import Counter

import numpy as np

from sdp_steering import compare, evaluate
from sdp_steering.catalog.families import stream
from sdp_steering.catalog.families.obstacles import built_around

from .common import tally

COUNT, SECONDS = 200, 30


def trial(index: int) -> tuple[str, float, float, int]:
    """The verdict, its seconds, its cost over that of the known policy, and how many choices of sides were planned."""
    problem, known = built_around(stream("cluttered", 0, index))
    feasible, started = evaluate(problem, known), time.process_time()
    assert max(feasible.landing_error, feasible.violation) < 1e-8
    result = compare(problem)
    choices = max((len(side.solution.stats["sides"]) for side in result.sides if side.solution), default=0)
    return result.verdict, time.process_time() - started, result.cost_bounds[1] / feasible.cost, choices


def run(count: int = COUNT) -> str:
    verdicts, seconds, ratios, choices = map(np.array, zip(*map(trial, range(count)), strict=True))
    good = (verdicts == "agree") & (seconds <= SECONDS) & (ratios <= 1)
    others = ", ".join(f"`cluttered:0:{index}`" for index in np.flatnonzero(~good))
    return (
        f"{count} draws of `cluttered`, each with two to six balls and polygons, two walls, a bounded force and N from "
        f"20 to 50: {tally(Counter(verdicts.tolist()))}. {good.sum()} agree within {SECONDS} s of processor time, "
        f"at most as dear as the policy that they were built around.{f' The others are {others}.' * bool(others)} "
        f"`compare` takes a median of {np.median(seconds):.1f} s and at most {seconds.max():.1f} s. The cost is a "
        f"median of {np.median(ratios):.0%} of that policy's, and a solver weighs up to {choices.max()} ways past."
    )

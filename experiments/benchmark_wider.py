"""How fast are constraints against hand-written cvxpy, and what does each further key cost?"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from sdp_steering import Problem, box, instance, solve

from .baseline import with_tangents
from .common import markdown_table

SIDES = ("closed-form", "sdp")


def medians(runs: list[Callable[[], object]], rounds: int) -> np.ndarray:
    """The runs take turns, so that a slow spell of the machine hits them all."""
    seconds = np.zeros((rounds, len(runs)))
    for turn, index in np.ndindex(seconds.shape):
        started = time.perf_counter()
        runs[index]()
        seconds[turn, index] = time.perf_counter() - started
    return np.median(seconds, axis=0)


def limited_speed(N: int) -> Problem:
    """A planar double integrator that travels for 6 s in N steps, with limits on its speed and its inputs."""
    dt, none = 6 / N, [None, None]
    A, B = np.eye(4) + dt * np.eye(4, k=2), np.kron([[dt**2 / 2], [dt]], np.eye(2))
    limits = [*box([*none, None, None], [*none, 2.2, 1.2], 0.02), *box([-2.5, -2.5], [2.5, 2.5], 0.04, on="input")]
    keys = {"Q": 0.1 * dt, "R": dt, "W": 1e-3 * dt, "terminal": "at-most", "constraints": limits}
    return Problem(A, B, N, [0.1, 0.1, 0.01, 0.01], 0.02, 0.0, [-10, -5, 0, 0], **keys)


def against_tangents() -> str:
    problems = {f"limited speed, n = 4, N = {N}": limited_speed(N) for N in (20, 60)}
    rows = []
    for name, problem in (problems | {"`waypoints`, n = 6, N = 60": instance("waypoints")}).items():
        started, cost = time.perf_counter(), with_tangents(problem)
        slow, ours = time.perf_counter() - started, medians([partial(solve, problem, side) for side in SIDES], 3)
        cells = (f"{seconds:.2f} s (**{slow / seconds:.1f}×**)" for seconds in ours)
        rows.append([name, f"{slow:.1f} s, {abs(cost / solve(problem).cost - 1):.0e}", *cells])
    return markdown_table(["problem", "baseline: time, error of its cost", *(f"`{side}`" for side in SIDES)], rows)


def growth_in_horizon() -> str:
    short, long = medians([partial(solve, limited_speed(N), "sdp") for N in (30, 300)], 3)
    return f"With limited speed, N = 300 costs `sdp` {long / short:.1f}× the time of N = 30."


def price_of_keys() -> str:
    base = instance("gentle:0:1:n=4:m=2:N=30").replace(Q=0.1, W=1e-3, terminal="at-most")
    base = base.replace(SigmaN=base.SigmaN / 2)
    features = {
        "drift": {"drift": [0.1, 0, -0.1, 0]},
        "reference": {"reference": [1, 0, 1, 0]},
        "cross_weight": {"cross_weight": 0.1 * np.eye(4, 2)},
        "noise_matrix": {"noise_matrix": 0.03 * np.eye(4, 2)},
        "outputs": {"outputs": np.eye(2, 4), "SigmaN": base.SigmaN[:2, :2], "muN": base.muN[:2]},
        "free": {"terminal": "free", "QN": 1},
        "wasserstein": {"terminal": "wasserstein", "weight": 10},
        "kl": {"terminal": "kl", "weight": 10},
        "measurement_matrix": {"measurement_matrix": np.eye(3, 4), "measurement_noise": 1e-3},
    }
    problems = [base, *(base.replace(**keys) for keys in features.values())]
    # A fresh copy each time, so that nothing is remembered of the problem.
    times = [medians([lambda p=p, side=side: solve(p.replace(), side) for p in problems], 7) for side in SIDES]
    rows = [[f"`{side}`", *(f"{x:.1f}×" for x in own[1:] / own[0])] for side, own in zip(SIDES, times, strict=True)]
    return markdown_table(["time, over that with `at-most`", *(f"`{key}`" for key in features)], rows)


def run() -> str:
    with_tangents(limited_speed(10).replace(mu0=[-1, 0, 0, 0]))  # imports are not part of anyone's time
    method = (
        "The baseline is [a cvxpy model](../experiments/baseline.py) under Clarabel. "
        "It is compiled once, and takes its "
        "tangents again until the cost changes by less than 1e-6. Our times include the judge's certificate. "
        "The machine is that of the benchmark above."
    )
    return "\n\n".join([method, against_tangents(), growth_in_horizon(), price_of_keys()])

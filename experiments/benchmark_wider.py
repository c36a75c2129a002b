"""How fast are constraints against hand-written cvxpy, and what does each further key cost?"""

import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import product

import numpy as np

from sdp_steering import Constraint, Problem, SolverFailed, box, instance, solve

from .baseline import cone_program, with_tangents
from .benchmark import peak_memory
from .common import save_table
from .setups import fuel_rendezvous

SIDES = ("closed-form", "sdp")


def medians(runs: list[Callable[[], object]], rounds: int) -> np.ndarray:
    """The runs take turns, so that a slow spell of the machine hits them all. One with no answer gets NaN."""
    seconds = np.full((rounds, len(runs)), np.nan)
    for turn, index in np.ndindex(seconds.shape):
        with suppress(SolverFailed):
            started = time.perf_counter()
            runs[index]()
            seconds[turn, index] = time.perf_counter() - started
    return np.median(seconds, axis=0)


def _cost(problem: Problem) -> float:
    for side in SIDES:
        with suppress(SolverFailed):
            return solve(problem, side).cost
    return np.nan


def _solve_anew(problem: Problem, side: str) -> object:
    """On a fresh copy, so that nothing is remembered of the problem."""
    return solve(copy(problem), side)


def limited_speed(N: int) -> Problem:
    """A planar double integrator that travels for 6 s in N steps, with limits on its speed and its inputs."""
    dt, none = 6 / N, [None, None]
    A, B = np.eye(4) + dt * np.eye(4, k=2), np.kron([[dt**2 / 2], [dt]], np.eye(2))
    limits = [*box([*none, None, None], [*none, 2.2, 1.2], 0.02), *box([-2.5, -2.5], [2.5, 2.5], 0.04, on="input")]
    keys = {"Q": 0.1 * dt, "R": dt, "W": 1e-3 * dt, "terminal": "at-most", "constraints": limits}
    return Problem(A, B, N, [0.1, 0.1, 0.01, 0.01], 0.02, 0.0, [-10, -5, 0, 0], **keys)


def against_tangents() -> list[list]:
    """The baseline has the moments, and takes its tangents again until the cost changes by less than 1e-6."""
    problems = {f"limited speed, n = 4, N = {N}": limited_speed(N) for N in (20, 60)}
    rows = []
    for name, problem in (problems | {"waypoints, n = 6, N = 60": instance("waypoints")}).items():
        started, cost = time.perf_counter(), with_tangents(problem)
        slow, ours = time.perf_counter() - started, medians([partial(_solve_anew, problem, side) for side in SIDES], 3)
        rows.append(["against tangents", name, slow, *ours, abs(cost / _cost(problem) - 1)])
    return rows


def regulator(name: str, N: int, start: list[float], limit: float, noise: float) -> Problem:
    """A plant brought to rest from `start` with |u| ≤ limit, as model predictive control would."""
    plant = instance(name)
    walls = box([-limit] * plant.m, [limit] * plant.m, 0.01 * plant.m, on="input")
    keys = {"Q": 1, "R": 0.1, "QN": 10, "terminal": "free", "W": noise, "constraints": walls}
    return Problem(plant.A[0], plant.B[0], N, noise, epsilon=0, mu0=np.pad(start, (0, plant.n - len(start))), **keys)


def regulators(noise: float) -> dict[str, Problem]:
    settings = {
        "double-integrator": (20, [-5], 1.0),
        "cart-pole": (30, [0.5, 0.1], 1.0),
        "mass-spring": (20, [2, -1, 1, 2], 0.5),
        "quadrotor": (15, [1, -1, 1], 1.0),
    }
    return {f"{name}, N = {N}": regulator(name, N, *rest, noise) for name, (N, *rest) in settings.items()}


def thrust_and_fuel() -> dict[str, Problem]:
    def limited(N: int) -> Problem:
        return limited_speed(N).replace(constraints=[Constraint("norm", "input", radius=2.2, risk=0.01)])

    problems = {f"limited thrust, n = 4, N = {N}": limited(N) for N in (12, 25)}
    problems["limited thrust and fuel, n = 4, N = 12"] = limited(12).replace(fuel_weight=0.5, R=0)
    return problems | {"rendezvous on fuel, n = 6, N = 14": fuel_rendezvous()}


def against_cone_program() -> list[list]:
    """The baseline has the responses to each noise. Without noise it is a vectorized quadratic program."""
    groups = {"no noise": regulators(0.0), "noise": regulators(1e-5), "norms": thrust_and_fuel()}
    rows = []
    for group, problems in groups.items():
        for name, problem in problems.items():
            runs = [partial(cone_program, problem), *(partial(_solve_anew, problem, side) for side in SIDES)]
            rows.append([group, name, *medians(runs, 3), abs(cone_program(problem) / _cost(problem) - 1)])
    return rows


def with_tube(N: int) -> Problem:
    """`limited_speed`, with a tube on the position at every step in place of its walls."""
    width = np.interp(np.arange(1, N) / N, [0, 0.3, 1], [0.12, 0.02, 0.02])
    tube = Constraint("covariance", E=np.eye(2, 4), at_most=width[:, None, None] * np.eye(2))
    return limited_speed(N).replace(constraints=[tube])


def growth_in_horizon(makers: list[Callable[[int], Problem]]) -> str:
    growth = []
    for make, side in product(makers, SIDES):
        runs = [partial(_solve_anew, make(N), side) for N in (30, 300)]
        growth.append([long / short for short, long in (medians(runs, 3), map(peak_memory, runs))])
    return "Ten times the horizon costs at most {:.1f}× the time and {:.1f}× the memory.".format(
        *np.max(growth, axis=0)
    )


def price_of_keys() -> list[list]:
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
    times = [medians([partial(_solve_anew, p, side) for p in problems], 5) for side in SIDES]
    return [["further keys", key, None, *own, None] for key, *own in zip(["none", *features], *times, strict=True)]


def run() -> str:
    easy = limited_speed(10).replace(mu0=[-1, 0, 0, 0])
    for method in (with_tangents, cone_program, *(partial(_solve_anew, side=side) for side in SIDES)):
        method(easy)  # imports are not part of anyone's time
    rows = [*against_cone_program(), *against_tangents(), *price_of_keys()]

    def gains(group: str) -> str:
        seconds = np.array([row[2:5] for row in rows if row[0] == group])
        return "{:.1f}× and {:.1f}×".format(*np.exp(np.log(seconds[:, :1] / seconds[:, 1:]).mean(axis=0)))

    columns = ["group", "problem", "cvxpy (s)", *(f"{side} (s)" for side in SIDES), "error of cvxpy's cost"]
    return (
        "Against [the convex form](../experiments/baseline.py) under Clarabel, compilation included, `closed-form` and "
        f"`sdp` are {gains('noise')} as fast on four regulators with noise, {gains('no noise')} without noise, and "
        f"{gains('norms')} on four problems with thrust or fuel. Against repeated tangents they are "
        f"{gains('against tangents')}. These are geometric means of medians, with the judge's certificate. "
        f"{growth_in_horizon([limited_speed, with_tube])} {save_table('benchmark-constraints', columns, rows)}"
    )

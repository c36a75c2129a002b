"""How fast and how accurate is each method, against a hand-written cvxpy model?"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import expm

from sdp_steering import Policy, Problem, instance, solve

from .baseline import baseline
from .common import error, error_or_none, panels, precise_policy, save_figure, save_table

METHODS = ("closed-form", "sdp", "lyapunov", "baseline SCS", "baseline CLARABEL", "baseline SCS tight")
# The largest n at which each side is run.
LARGEST = {"closed-form": 500, "sdp": 100}
NOISE = 0.01
# Each series grows in one size. An entry is n, m, N and the multiple of I that W is. The last two have the sizes of
# Tables I and II of Rapakoulias and Tsiotras (arXiv 2302.14296), but not their systems.
SERIES = {
    "states": [(n, n // 2, 30, 0) for n in (4, 8, 20, 50, 100, 200, 500)],
    "few inputs": [(50, 10, 50, 0)],
    "states with noise": [(50, 25, 30, NOISE), (100, 50, 30, NOISE)],
    "Table I": [(n, n // 2, 32, NOISE) for n in (4, 8, 16, 32)],
    "Table II": [(8, 4, N, NOISE) for N in (8, 16, 32, 64, 128, 256)],
}
# Turns go on for this many rounds, or until this many seconds have passed.
MOST_ROUNDS, PATIENCE = 15, 3.0
TIGHT = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000}


def solver(problem: Problem, method: str) -> Callable[[], Policy]:
    if method.startswith("baseline"):
        return partial(baseline, problem, method.split()[1], **(TIGHT if method.endswith("tight") else {}))
    return lambda: solve(problem, method).policy


def sweep(problem: Problem) -> None:
    """One backward Riccati sweep in plain NumPy: the least that any method must do."""
    P = np.eye(problem.n)
    for A, B in zip(problem.A[::-1], problem.B[::-1], strict=True):
        pulled = B.T @ P
        P = A.T @ (P - pulled.T @ np.linalg.solve(np.eye(problem.m) + pulled @ B, pulled)) @ A
        P = (P + P.T) / 2


def timed(
    solvers: dict[str, Callable[[], Policy]], truth: Policy, rounds: int
) -> dict[str, tuple[float, float | None]]:
    """Median time and error. The solvers take turns, so that a slow spell of the machine hits them all."""
    times, errors = {name: [] for name in solvers}, {}
    for _ in range(rounds):
        for name, run in solvers.items():
            batch = []
            while sum(batch) < 0.1:
                started = time.perf_counter()
                errors[name] = error_or_none(run, truth)
                batch.append(time.perf_counter() - started)
            times[name].append(np.median(batch))
    return {name: (float(np.median(times[name])), errors[name]) for name in solvers}


def gentle(n: int, m: int, N: int, noise: float = 0.0) -> Problem:
    """A = expm(0.1·randn/√n), B = 0.3·randn, covariances of condition 10, and ε = 1."""
    rng = np.random.default_rng(0)
    A, B = expm(0.1 * rng.standard_normal((n, n)) / np.sqrt(n)), 0.3 * rng.standard_normal((n, m))
    axes = np.linalg.qr(rng.standard_normal((2, n, n)))[0]
    Sigma0, SigmaN = axes * np.geomspace(10**-0.5, 10**0.5, n) @ axes.mT
    return Problem(A, B, N, Sigma0, SigmaN, 1, W=noise or None)


def peak_memory(run: Callable[[], Policy]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_baseline(rows: list[list]) -> str:
    gains, errors = [], []
    for name in ("paper", "gentle:0:0:n=6:m=2:N=50", "generic:0:0:n=6:m=2:N=50"):
        problem = instance(name)
        found = timed({method: solver(problem, method) for method in METHODS}, precise_policy(problem), rounds=3)
        rows += [[name, problem.n, problem.m, problem.N, method, *found[method]] for method in METHODS]
        default = min(found[method] for method in METHODS[3:5] if found[method][1])
        gains.append([default[0] / found[method][0] for method in METHODS[:2]])
        errors.append([default[1], max(found[method][1] for method in METHODS[:2])])
    (least, most), (theirs, ours) = np.quantile(gains, [0, 1], axis=0), np.max(errors, axis=0)
    return (
        "On three instances with n ≤ 6 and N = 50, against [cvxpy](../experiments/baseline.py) at its defaults, "
        f"compilation included: `closed-form` is {least[0]:.0f} to {most[0]:.0f} times as fast, and `sdp` "
        f"{least[1]:.0f} to {most[1]:.0f}. The worst true errors are {ours:.0e} against {theirs:.0e}."
    )


def growth_in_horizon(rows: list[list]) -> str:
    problems = {N: instance(f"gentle:0:0:n=6:m=2:N={N}") for N in (50, 500, 5000)}
    cases = {N: (problem, precise_policy(problem)) for N, problem in problems.items()}
    growth = []
    for method in METHODS[:2]:
        runs = {N: solver(problem, method) for N, (problem, _) in cases.items()}
        rounds = [{N: timed({method: run}, cases[N][1], 1)[method] for N, run in runs.items()} for _ in range(3)]
        seconds = np.median([[found[0] for found in each.values()] for each in rounds], axis=0)
        memory = np.array([peak_memory(run) for run in runs.values()])
        rows += [["horizon", 6, 2, N, method, float(t), rounds[0][N][1]] for N, t in zip(cases, seconds, strict=True)]
        growth.append([(X[1:] / X[:-1]).max() for X in (seconds, memory)])
    return "Ten times the horizon costs at most {:.1f}× the time and {:.1f}× the memory.".format(
        *np.max(growth, axis=0)
    )


def against_sweep(problem: Problem) -> tuple[dict[str, float], float | None]:
    """The median times of the sweep and of both sides, which take turns, and how far the sides' policies differ."""
    runs = {"sweep": partial(sweep, problem)}
    runs |= {method: solver(problem, method) for method in METHODS[:2] if problem.n <= LARGEST[method]}
    times, policies, started = {name: [] for name in runs}, {}, time.perf_counter()
    while len(times["sweep"]) < MOST_ROUNDS and time.perf_counter() - started < PATIENCE:
        for name, run in runs.items():
            before = time.perf_counter()
            policies[name] = run()
            times[name].append(time.perf_counter() - before)
    apart = error(policies["sdp"], policies["closed-form"]) if "sdp" in policies else None
    return {name: float(np.median(found)) for name, found in times.items()}, apart


def growth_in_size(rows: list[list]) -> str:
    largest = {}
    for series, sizes in SERIES.items():
        for n, m, N, noise in sizes:
            seconds, apart = against_sweep(gentle(n, m, N, noise))
            rows += [
                [series, n, m, N, name, found, apart if name == "sdp" else None] for name, found in seconds.items()
            ]
            largest |= {name: (n, found) for name, found in seconds.items() if series == "states"}
    return "At N = 30, `closed-form` solves n = {} in {:.1f} s, and `sdp` n = {} in {:.1f} s.".format(
        *largest["closed-form"], *largest["sdp"]
    )


def draw(rows: list[list]) -> str:
    figure, (accuracy, states, horizon) = panels(3)
    for index, method in enumerate(METHODS):
        own, style = (
            [row for row in rows if row[4] == method],
            {"color": f"C{index}", "marker": "osD^v<>"[index], "markersize": 4},
        )
        accuracy.loglog(
            *zip(*(row[5:] for row in own if row[6] and row[3] == 50), strict=True),
            linestyle="",
            label=method,
            **style,
        )
        if by_n := [(row[1], row[5]) for row in own if row[0] == "states"]:
            states.loglog(*zip(*by_n, strict=True), **style)
        if by_N := [(row[3], row[5]) for row in own if row[0] == "horizon"]:
            horizon.loglog(*zip(*by_N, strict=True), **style)
    swept = [(row[1], row[5]) for row in rows if row[0] == "states" and row[4] == "sweep"]
    states.loglog(*zip(*swept, strict=True), color="gray", linestyle="--", label="one sweep")
    accuracy.set(xlabel="seconds (n ≤ 6, N = 50)", ylabel="true error")
    states.set(xlabel="states n (N = 30)", ylabel="seconds")
    horizon.set(xlabel="horizon N (n = 6)", ylabel="seconds")
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    return save_figure(figure, "benchmark")


def run() -> str:
    for method in METHODS:
        solver(instance("paper").replace(N=5), method)()  # imports are not part of anyone's time
    rows: list[list] = []
    findings = [against_baseline(rows), growth_in_horizon(rows), growth_in_size(rows)]
    data = save_table("benchmark", ["case", "n", "m", "N", "method", "seconds", "error"], rows)
    return f"{' '.join(findings)} Times are medians, with the judge's check. {data}\n\n{draw(rows)}"

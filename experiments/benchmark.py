"""How fast and how accurate is each method, against a hand-written cvxpy model?"""

import os
import platform
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

import closed_form
from sdp_steering import Policy, Problem, instance, solve

from .baseline import baseline
from .common import error_or_none, markdown_table, panels, precise_policy, save_figure, save_table

METHODS = ("closed-form", "sdp", "lyapunov", "baseline SCS", "baseline CLARABEL", "baseline SCS tight")
# The largest n at which a method is run: beyond it, the cvxpy models take many minutes.
LARGEST = dict(zip(METHODS, (100, 50, 100, 4, 12, 0), strict=True))
SIZES = [(4, 2, 50), (12, 3, 50), (20, 5, 50), (50, 10, 50), (100, 20, 50), (20, 5, 100), (100, 20, 1000)]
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


def with_truth(n: int, m: int, N: int) -> tuple[Problem, Policy]:
    problem = instance(f"gentle:0:0:n={n}:m={m}:N={N}")
    if n <= 20:
        return problem, precise_policy(problem)
    # Too large for high precision: plant a terminal weight, whose policy is then the optimum.
    K, V = closed_form.lqr_policy(problem.A, problem.B, np.linalg.inv(problem.SigmaN), problem.epsilon)
    reached = closed_form.controlled_process(problem.A, problem.B, K, K[..., 0] * 0, V, problem.Sigma0).covariance[-1]
    return problem.replace(SigmaN=reached), Policy(K, V=V)


def peak_memory(run: Callable[[], Policy]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_baseline(rows: list[list]) -> str:
    table = []
    for name in ("paper", "gentle:0:0:n=6:m=2:N=50", "generic:0:0:n=6:m=2:N=50"):
        problem = instance(name)
        found = timed({method: solver(problem, method) for method in METHODS}, precise_policy(problem), rounds=3)
        rows += [[name, problem.n, problem.m, problem.N, method, *found[method]] for method in METHODS]
        default = min(found[method] for method in METHODS[3:5] if found[method][1])
        table.append([f"`{name}`", *(f"{t:.2f} s, {error or np.nan:.0e}" for t, error in (default, found[METHODS[5]]))])
        for seconds, error in (found[method] for method in METHODS[:2]):
            table[-1].append(f"{1e3 * seconds:.1f} ms (**{default[0] / seconds:.0f}×**), {error:.0e}")
    return markdown_table(
        ["instance", "baseline at defaults: time, error", "SCS at 1e-9", "`closed-form`", "`sdp`"], table
    )


def growth_in_horizon(rows: list[list]) -> str:
    cases = {N: with_truth(6, 2, N) for N in (50, 500, 5000)}
    table = []
    for method in METHODS[:2]:
        runs = {N: solver(problem, method) for N, (problem, _) in cases.items()}
        rounds = [{N: timed({method: run}, cases[N][1], 1)[method] for N, run in runs.items()} for _ in range(3)]
        seconds = np.median([[found[0] for found in each.values()] for each in rounds], axis=0)
        memory = np.array([peak_memory(run) for run in runs.values()])
        rows += [["horizon", 6, 2, N, method, float(t), rounds[0][N][1]] for N, t in zip(cases, seconds, strict=True)]
        table.append([f"`{method}`", *(f"{x:.1f}×" for X in (seconds, memory) for x in X[1:] / X[:-1])])
    return markdown_table(["n = 6, m = 2", "time, N 50 → 500", "500 → 5000", "memory, 50 → 500", "500 → 5000"], table)


def growth_in_states(rows: list[list]) -> str:
    table = []
    for n, m, N in SIZES:
        problem, truth = with_truth(n, m, N)
        found = timed({method: solver(problem, method) for method in METHODS if n <= LARGEST[method]}, truth, rounds=1)
        rows += [["states", n, m, N, method, *found[method]] for method in found]
        cells = [found.get(method) for method in METHODS[:2]]
        least = min(timeit.repeat(partial(sweep, problem), number=1, repeat=5))
        table.append(
            [
                f"{n}, {m}, {N}",
                f"{1e3 * least:.1f} ms",
                *(cell and f"{cell[0]:.2g} s, " + (f"{cell[1]:.0e}" if cell[1] else "failed") for cell in cells),
            ]
        )
    return markdown_table(["n, m, N", "one Riccati sweep", "`closed-form`: time, error", "`sdp`"], table)


def draw(rows: list[list]) -> str:
    figure, (accuracy, states, horizon) = panels(3)
    for index, method in enumerate(METHODS):
        own, style = (
            [row for row in rows if row[4] == method],
            {"color": f"C{index}", "marker": "osD^v<>"[index], "markersize": 4},
        )
        accuracy.loglog(
            *zip(*(row[5:] for row in own if row[6] and row[1] <= 12 and row[3] == 50), strict=True),
            linestyle="",
            label=method,
            **style,
        )
        by_n = [row for row in own if row[3] == 50 and row[0] in ("paper", "states", "gentle:0:0:n=6:m=2:N=50")]
        states.loglog(*zip(*sorted((row[1], row[5]) for row in by_n), strict=True), **style)
        if by_N := [(row[3], row[5]) for row in own if row[0] == "horizon"]:
            horizon.loglog(*zip(*by_N, strict=True), **style)
    accuracy.set(xlabel="seconds (n ≤ 12, N = 50)", ylabel="true error")
    states.set(xlabel="states n (N = 50)", ylabel="seconds")
    horizon.set(xlabel="horizon N (n = 6)", ylabel="seconds")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return save_figure(figure, "benchmark")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "scs", "clarabel"))
    cpu = names[0].partition(": ")[2] if names else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, one BLAS thread; Python {platform.python_version()}, {packages}."


def run() -> str:
    for method in METHODS:
        solver(instance("paper").replace(N=5), method)()  # imports are not part of anyone's time
    rows: list[list] = []
    tables = [against_baseline(rows), growth_in_horizon(rows), growth_in_states(rows)]
    method = (
        "Times are medians for `solve`, its own check included. The baseline is [a stage-by-stage cvxpy model]"
        "(../experiments/baseline.py), compilation included: at the defaults of the faster of SCS and Clarabel, which "
        "the ratios refer to, and under SCS at a tolerance of 1e-9 with at most 20,000 iterations. "
        "Errors are relative, "
        "in K and V, against a 256-bit solution, or a planted one above n = 20. Memory is Python's and NumPy's peak. "
        "`sdp` is run up to n = 50. A time jumps where a method goes to high precision."
    )
    data = save_table("benchmark", ["case", "n", "m", "N", "method", "seconds", "error"], rows)
    return "\n\n".join([f"{method} {machine()}", *tables, draw(rows), data])

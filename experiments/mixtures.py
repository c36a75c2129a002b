"""How often do the sides agree between mixtures, and what do many components cost?"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from sdp_steering import MixtureProblem, instance, solve

from .common import causes, checked, save_table, verdicts

PLANTS, COMPONENTS = ("paper", "rendezvous", "quadrotor"), 50


def crowd(plant: str, count: int, seed: int) -> MixtureProblem:
    """`count` components at each end, scattered over three of the start's standard deviations."""
    base, rng = instance(plant), np.random.default_rng(seed)
    ends = {}
    for end in "0N":
        ends[f"weights{end}"] = rng.dirichlet(np.full(count, 5.0))
        scatter = 3 * np.sqrt(base.Sigma0.diagonal()) * rng.standard_normal((count, base.n))
        ends[f"mu{end}"] = getattr(base, f"mu{end}") + scatter
        factors = np.linalg.cholesky(getattr(base, f"Sigma{end}"))
        factors = factors @ (np.eye(base.n) + 0.3 * rng.standard_normal((count, base.n, base.n)) / base.n**0.5)
        ends[f"Sigma{end}"] = factors @ factors.mT
    return MixtureProblem(**base.given | ends)


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def benchmark() -> str:
    rows = []
    for plant in PLANTS:
        solve(crowd(plant, 2, 0))  # imports are no part of the time
        problems = [crowd(plant, COMPONENTS, seed) for seed in range(3)]
        whole = np.median([_seconds(partial(solve, problem)) for problem in problems])
        single = np.median([_seconds(partial(solve, problems[0].pair(i, i))) for i in range(COMPONENTS)])
        rows.append([plant, problems[0].n, problems[0].N, 1e3 * single, whole, round(whole / single)])
    columns = ["plant", "n", "N", "one pair, ms", "all pairs, s", "in single solves"]
    return (
        f"On three plants with no noise, {COMPONENTS} × {COMPONENTS} components take the closed form "
        f"{min(row[-1] for row in rows)} to {max(row[-1] for row in rows)} times one pair's processor time. "
        f"{save_table('mixtures', columns, rows)}"
    )


def run() -> str:
    entries = checked("mixtures", "--count", "200", "--seed", "2026")
    constrained = sum("constraints" in entry["problem"] for entry in entries)
    finding = f"Of {len(entries)} draws of `mixtures`, {constrained} of them with constraints: {verdicts(entries)}."
    return " ".join(filter(None, [finding, causes("mixtures-findings", entries), benchmark()]))

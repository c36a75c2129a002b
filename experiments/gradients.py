"""Does `gradient` match central differences of the optimal cost?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdp_steering import Problem, SteeringError, gradient, instance, solve
from sdp_steering.catalog.families import DEFAULT_FAMILIES

from .common import markdown_table

TOLERANCE, COUNT = 1e-5, 3
# The relative steps that are tried, in turn. Too long a one crosses a change of what binds, and too short a one drowns.
STEPS = (1e-4, 1e-5, 1e-6, 1e-3, 1e-2, 1e-7)
SYMMETRIC = ("Sigma0", "SigmaN", "W", "Q", "R", "QN", "mean_Q", "mean_R", "measurement_noise", "at_most")


def direction(key: str, value: Any, rng: np.random.Generator) -> Any:
    """A random change of about the key's own size. A covariance keeps its rank, and "no limit" stays."""
    X = np.where(np.abs(value) < 1e30, value, 0.0)
    if key in SYMMETRIC:
        scale = np.sqrt(X.diagonal(0, -2, -1))[..., None]
        change = X @ (rng.normal(size=X.shape) * np.divide(1, scale, out=0 * scale, where=scale > 0) * scale.mT)
        return (change + change.mT) / 2
    size = np.abs(X) if X.any() else 0.01 * (key in ("mu0", "muN", "drift", "reference", "center", "value", "b"))
    return size * rng.normal(size=X.shape)


def errors(problem: Problem, found: Any = None, only: Any = None) -> Iterator[tuple[str, float, bool]]:
    """For each key: the relative error of its derivative along a random direction, and whether a kink is declared.

    The error is relative to the sum of the derivative's terms in size, plus the rounding of the difference.
    """
    solution, rng = solve(problem), np.random.default_rng(0)
    found = gradient(problem, solution) if found is None else found
    keys = [(None, key, slope) for key, slope in found.items() if key != "constraints"]
    keys += [(index, *item) for index, slopes in enumerate(found["constraints"]) for item in slopes.items()]
    for index, key, slope in keys:
        value = getattr(problem if index is None else problem.constraints[index], key)
        change = direction(key, value, rng)
        if not change.any() or (only and key not in only) or (key == "fuel_risk" and not problem.fuel_weight):
            continue

        def cost(step: float, index: Any = index, key: str = key, value: Any = value, change: Any = change) -> float:
            changes = {key: value + step * change}
            if index is not None:
                old = problem.constraints
                changes = {"constraints": [*old[:index], replace(old[index], **changes), *old[index + 1 :]]}
            return solve(problem.replace(**changes)).cost

        claimed, size, least = np.sum(slope * change), np.abs(slope * change).sum(), np.inf
        for step in STEPS:
            try:
                difference = (cost(step) - cost(-step)) / (2 * step)
            except SteeringError:
                continue
            # A key that hardly matters is held to a ten-thousandth of the cost, which is all that a difference shows.
            least = min(least, abs(difference - claimed) / max(size, 1e-4 * abs(solution.cost), 1e-300))
            if least < TOLERANCE:
                break
        yield (
            key if index is None else f"{key} of constraint {index}",
            least,
            (key if index is None else "constraints") in found.kinks,
        )


def run() -> str:
    rows, misses = [], []
    for family in DEFAULT_FAMILIES:
        found = []
        for name in (f"{family}:2026:{index}" for index in range(COUNT)):
            try:
                found += [(name, *each) for each in errors(instance(name))]
            except SteeringError:  # it has no optimum
                continue
        smooth = [error for _, _, error, is_kink in found if not is_kink and error < np.inf]
        kinked = [error for _, _, error, is_kink in found if is_kink]
        misses += [
            f"- `{name}`, {key}: {x:.0e}" for name, key, x, is_kink in found if not is_kink and TOLERANCE < x < np.inf
        ]
        if found:
            unsolved = len(found) - len(smooth) - len(kinked)
            rows.append(
                [
                    family,
                    len(smooth),
                    max(smooth, default=None),
                    len(kinked),
                    sum(x < TOLERANCE for x in kinked),
                    unsolved,
                ]
            )
    columns = ["family", "derivatives", "largest error", "declared kinks", "of those, matching", "no difference"]
    return "\n\n".join([markdown_table(columns, rows), "\n".join(misses)])

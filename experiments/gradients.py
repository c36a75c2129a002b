"""Does `gradient` match central differences of the optimal cost?"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sdp_steering import Problem, SteeringError, gradient, instance, solve
from sdp_steering.catalog.families import DEFAULT_FAMILIES
from sdp_steering.model.constraints import table

from .common import save_table

TOLERANCE, COUNT = 1e-5, 3
# The relative steps that are tried, in turn. Too long a one crosses a change of what binds, and too short a one drowns.
STEPS = (1e-4, 1e-5, 1e-6, 1e-3, 1e-2, 1e-7)
LISTS = ("constraints", "multiplicative_noise")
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
    keys = [(None, 0, key, slope) for key, slope in found.items() if key not in LISTS]
    keys += [(name, i, *item) for name in LISTS for i, slopes in enumerate(found[name]) for item in slopes.items()]
    for listing, index, key, slope in keys:
        tables = [table(one) if listing == "constraints" else one for one in getattr(problem, listing or "", ())]
        value = tables[index][key] if listing else getattr(problem, key)
        change = direction(key, value, rng)
        if not change.any() or (only and key not in only) or (key == "fuel_risk" and not problem.fuel_weight):
            continue

        def cost(
            step: float, at: Any = (listing, tables, index, key), value: Any = value, change: Any = change
        ) -> float:
            listing, old, index, key = at
            changes = {key: value + step * change}
            if listing:
                changes = {listing: [*old[:index], old[index] | changes, *old[index + 1 :]]}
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
        yield f"{key} of {listing}[{index}]" if listing else key, least, (listing or key) in found.kinks


def run() -> str:
    rows, solved = [], 0
    for name in (f"{family}:2026:{index}" for family in DEFAULT_FAMILIES for index in range(COUNT)):
        with suppress(SteeringError):  # it has no optimum
            rows += [(name, *each) for each in errors(instance(name))]
            solved += 1
    smooth = [error for *_, error, is_kink in rows if not is_kink and error < np.inf]
    kinked = [error for *_, error, is_kink in rows if is_kink]
    doubtful = [row for row in rows if not row[2] < TOLERANCE]
    return (
        f"`gradient` against central differences along a random direction of each key, on {solved} draws of "
        f"{len(DEFAULT_FAMILIES)} families, with and without constraints. Of {len(smooth):,} derivatives with no "
        f"declared kink, {sum(error < TOLERANCE for error in smooth):,} match to {TOLERANCE:g}; the largest error is "
        f"{max(smooth):.0e}. Of {len(kinked)} at a declared kink, {sum(error < TOLERANCE for error in kinked)} match. "
        f"For {len(rows) - len(smooth) - len(kinked)} more, no changed problem was solved. "
        + save_table("gradients", ["instance", "key", "error", "declared kink"], doubtful)
    )

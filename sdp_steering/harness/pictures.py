"""The few numbers that a report needs to draw an instance: each side's mean and spread, thinned and rounded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..judge.assessment import Assessment
from ..judge.distance import Distance
from ..judge.moments import spreads
from ..numerics.arrays import TINY, Array

_POINTS, _STATES = 21, 2
# Curves are stored as whole numbers up to this, which is finer than a chart's pixels.
_LEVELS = 999


def _bands(judged: Assessment) -> list[Array]:
    """Mean ± 3σ of the first states and of the first input, each (2, steps)."""
    moments = judged.moments
    inputs = moments.input_roots(judged.policy.K)
    means = [*moments.path.mu.T[:_STATES], np.append(moments.path.u[:, 0], moments.path.u[-1, 0])]
    widths = [*spreads(moments.spread.X).T[:_STATES], np.append(spreads(inputs)[:, 0], spreads(inputs)[-1, 0])]
    return [np.array([mean - 3 * width, mean + 3 * width]) for mean, width in zip(means, widths, strict=True)]


def picture(assessments: Sequence[Assessment | None], by_step: Distance | None) -> dict[str, Any] | None:
    drawn = {index: _bands(judged) for index, judged in enumerate(assessments) if judged and not judged.defect}
    drawn = {index: bands for index, bands in drawn.items() if np.isfinite(bands).all()}
    if not drawn:
        return None
    problem = next(judged.problem for judged in assessments if judged)
    steps = np.unique(np.linspace(0, problem.N, _POINTS).round().astype(int))
    states = problem.state_names or [f"x[{i}]" for i in range(min(problem.n, _STATES))]
    panels = []
    for place, name in enumerate([*states[:_STATES], (problem.input_names or ["u[0]"])[0]]):
        bands = np.array([sides[place][:, steps] for sides in drawn.values()])
        levels = np.rint((bands - bands.min()) / (np.ptp(bands) + TINY) * _LEVELS).astype(int)
        panels.append({"name": name, "range": [float(f"{x:.7g}") for x in (bands.min(), bands.max())], "bands": levels})
    found = {"steps": steps, "sides": list(drawn), "panels": panels}
    if by_step is not None:  # the worst of each stretch, so that a fault at one step still shows
        worst = np.maximum.reduceat(np.max(by_step, axis=0), steps[:-1])
        found["apart"] = [float(f"{x:.0e}") for x in worst]
    return found

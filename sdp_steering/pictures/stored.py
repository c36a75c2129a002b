"""The few numbers that a run keeps to draw an instance: each side's band and the limits, thinned and rounded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..api.verbs import AnyProblem, Pieces
from ..model import Table
from ..numerics import TINY, Array
from .timelines import Mark, Scene, Track, extent, in_view

_POINTS, _STATES, _INPUTS, _MOST_LIMITS = 21, 2, 1, 200
# Curves are stored as whole numbers up to this, which is finer than a chart's pixels.
_LEVELS = 999


def picture(problem: AnyProblem, sides: dict[int, Pieces], by_step: Sequence[Array] | None) -> Table | None:
    """Two states and one input, the constrained ones first, and the tightest limits that no one coordinate shows."""
    drawn = {}
    for index, pieces in sides.items():
        tracks = [Track(*piece) for piece in pieces]
        if all(np.isfinite(X).all() for track in tracks for X in track.means + track.covariances):
            drawn[index] = tracks
    if not drawn:
        return None
    scene = Scene(problem, drawn[min(drawn)])
    timelines = []
    panels = []
    for on_input, size, count in ((False, problem.n, _STATES), (True, problem.m, _INPUTS)):
        chosen = list(dict.fromkeys([*scene.constrained(on_input), *range(size)]))[:count]
        timelines += [scene.coordinate(on_input, index) for index in sorted(chosen)]
    steps = scene.steps(_POINTS)
    for timeline in timelines + scene.oblique([]):
        bands = np.array([timeline.band(tracks).take(steps, axis=1, mode="clip") for tracks in drawn.values()])
        marks = [
            mark
            for mark in timeline.marks
            if in_view(mark.level, extent(bands)) and (mark.role != "tube" or len(scene.tracks) == 1)
        ]
        if marks or timeline.coordinate is not None:
            panels.append({"name": timeline.name} | _packed(bands, marks))
    found = {"steps": steps, "sides": list(drawn), "panels": panels}
    if by_step is not None:  # the worst of each stretch, so that a fault at one step still shows
        worst = np.maximum.reduceat(np.max(by_step, axis=0), steps[:-1])
        found["apart"] = [float(f"{x:.0e}") for x in worst]
    return found


def _packed(bands: Array, marks: list[Mark]) -> Table:
    """Each limit becomes [role, first step, last step, level]."""
    low, high = extent([*bands.flat, *(mark.level for mark in marks)])

    def rounded(X: Any) -> Any:
        return np.rint((X - low) / (high - low + TINY) * _LEVELS).astype(int)

    panel = {"range": [float(f"{x:.7g}") for x in (low, high)], "bands": rounded(bands)}
    runs: list[list[Any]] = []
    for role, level, step in sorted({(mark.role, int(rounded(mark.level)), mark.limit.step) for mark in marks}):
        if runs and runs[-1][0] == role and runs[-1][2:] == [step - 1, level] and role != "waypoint":
            runs[-1][2] = step
        else:
            runs.append([role, step, step, level])
    if runs:
        panel["limits"] = runs[:: 1 + len(runs) // _MOST_LIMITS]
    return panel

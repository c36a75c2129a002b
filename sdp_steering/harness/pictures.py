"""The few numbers that a report needs to draw an instance: each side's band and the limits, thinned and rounded."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..api.verbs import AnyProblem, Pieces
from ..judge.assessment import Assessment
from ..judge.measures import Measures
from ..model.constraints import Limit
from ..numerics.arrays import TINY, Array
from .shapes import DISTANCES, SIGMAS, levels, limits_on, shapes

_POINTS, _STATES, _OBLIQUE, _MOST_LIMITS = 21, 2, 2, 200
# Curves are stored as whole numbers up to this, which is finer than a chart's pixels.
_LEVELS = 999
# A limit further from the band than this many times its height is left out of view.
FAR = 1.0


class Course(NamedTuple):
    """The state's moments for k = 0..N, and the input's for k < N."""

    mu: Array
    Sigma: Array
    input_mu: Array
    input_Sigma: Array

    def means(self, on_input: bool) -> Array:
        return self.input_mu if on_input else self.mu

    def band(self, on_input: bool, index: int) -> Array:
        """Mean ± 3σ of one coordinate, (2, steps)."""
        width = SIGMAS * np.sqrt(np.abs((self.input_Sigma if on_input else self.Sigma)[:, index, index]))
        mean = self.means(on_input)[:, index]
        return np.array([mean - width, mean + width])


def course_of(judged: Assessment) -> Course:
    measures = Measures(judged)
    return Course(measures.mu, measures.Sigma, measures.input_mu, measures.input_Sigma)


def envelope(courses: Sequence[Course], on_input: bool, index: int) -> Array:
    bands = np.array([course.band(on_input, index) for course in courses])
    return np.array([bands[:, 0].min(axis=0), bands[:, 1].max(axis=0)])


def in_view(level: float, low: float, high: float) -> bool:
    return low - FAR * (high - low) <= level <= high + FAR * (high - low)


def picture(problem: AnyProblem, sides: dict[int, Pieces], by_step: Sequence[Array] | None) -> dict[str, Any] | None:
    """Two states and one input, the constrained ones first, and the tightest limits that no one coordinate shows."""
    drawn = {index: [course_of(judged) for _, judged in pieces] for index, pieces in sides.items()}
    drawn = {
        index: courses for index, courses in drawn.items() if all(np.isfinite(X).all() for c in courses for X in c)
    }
    if not drawn:
        return None
    steps, panels = np.unique(np.linspace(0, problem.N, _POINTS).round().astype(int)), []
    for on_input, names, letter, size, count in (
        (False, problem.state_names, "x", problem.n, _STATES),
        (True, problem.input_names, "u", problem.m, 1),
    ):
        stated = limits_on(problem, on_input)
        is_free = ~np.any([np.zeros(size), *(limit.rows.any(axis=0) for limit in stated)], axis=0)
        for index in sorted(np.argsort(is_free, kind="stable")[:count].tolist()):
            panel = _panel(list(drawn.values()), stated, on_input, index, steps)
            panels.append({"name": names[index] if names else f"{letter}[{index}]"} | panel)
    panels += _oblique_panels(problem, list(drawn.values()), steps)
    found = {"steps": steps, "sides": list(drawn), "panels": panels}
    if by_step is not None:  # the worst of each stretch, so that a fault at one step still shows
        worst = np.maximum.reduceat(np.max(by_step, axis=0), steps[:-1])
        found["apart"] = [float(f"{x:.0e}") for x in worst]
    return found


def _panel(sides: list[list[Course]], stated: list[Limit], on_input: bool, index: int, steps: Any) -> dict[str, Any]:
    bands = np.array([envelope(courses, on_input, index).take(steps, axis=1, mode="clip") for courses in sides])
    marks = [
        (role, limit.step, level)
        for limit, shape in shapes(stated, [index], sides[0][0].means(on_input))
        for role, level in levels(shape)
        if in_view(level, bands.min(), bands.max()) and (role != "tube" or len(sides[0]) == 1)
    ]
    return _packed(bands, marks)


def _reading(course: Course, limit: Limit, face: int, step: int) -> Array:
    """Mean ± 3σ of what the limit bounds: a·z for a wall, or the distance from a ball's centre."""
    step = min(step, len(course.means(limit.on_input)) - 1)
    mean, covariance = (
        course.means(limit.on_input)[step],
        (course.input_Sigma if limit.on_input else course.Sigma)[step],
    )
    rows = limit.rows if limit.kind in DISTANCES else limit.rows[[face]]
    value, spread = rows[0] @ mean, rows @ covariance @ rows.T
    variance = np.linalg.eigvalsh(np.nan_to_num(spread))[-1]  # a diverging policy may overflow
    if limit.kind in DISTANCES:
        value = np.linalg.norm(offset := rows @ mean - limit.bound)
        if limit.kind == "keep-out" and value:  # only the spread toward an obstacle counts
            variance = offset / value @ spread @ offset / value
    return np.asarray(value + SIGMAS * np.sqrt(abs(variance)) * np.array([-1, 1]))


def _mark(limit: Limit, face: int) -> tuple[str, int, float]:
    level = limit.radius if limit.kind in DISTANCES else float(limit.bound[face])
    return DISTANCES.get(limit.kind, "ceiling"), limit.step, level


def _room(course: Course, limits: list[Limit], face: int) -> float:
    """The least gap between the band and the limit, over the band's range."""
    bands = np.array([_reading(course, limit, face, limit.step) for limit in limits])
    roles, _, bounds = zip(*(_mark(limit, face) for limit in limits), strict=True)
    gaps = bands[:, 0] - bounds if roles[0] == "floor" else bounds - bands[:, 1]
    return float(gaps.min()) / (float(np.ptp(bands)) + TINY)


def _oblique_panels(problem: AnyProblem, sides: list[list[Course]], steps: Any) -> list[dict[str, Any]]:
    faces: dict[tuple[int, int], list[Limit]] = defaultdict(list)
    for limit in limits_on(problem, False) + limits_on(problem, True):
        if limit.kind in DISTANCES and np.count_nonzero(limit.rows) > 1:
            faces[limit.source, 0].append(limit)
        elif limit.kind in ("chance", "joint"):
            for face in np.flatnonzero(np.count_nonzero(limit.rows, axis=1) > 1).tolist():
                faces[limit.source, face].append(limit)
    panels = []
    for source, face in sorted(sorted(faces, key=lambda key: _room(sides[0][0], faces[key], key[1]))[:_OBLIQUE]):
        limits = faces[source, face]
        nearest = np.abs(steps[:, None] - [limit.step for limit in limits]).argmin(axis=1)
        at = [(limits[index], face, step) for index, step in zip(nearest, steps, strict=True)]
        each = [np.array([[_reading(course, *place) for place in at] for course in courses]) for courses in sides]
        bands = np.array([[X[..., 0].min(axis=0), X[..., 1].max(axis=0)] for X in each])
        marks = [mark for limit in limits if in_view((mark := _mark(limit, face))[2], bands.min(), bands.max())]
        what = "distance" if limits[0].kind in DISTANCES else "a·u" if limits[0].on_input else "a·x"
        panels.append({"name": f"{limits[0].name or f'constraint {source}'}: {what}"} | _packed(bands, marks))
    return [panel for panel in panels if "limits" in panel]


def _packed(bands: Array, marks: list[tuple[str, int, float]]) -> dict[str, Any]:
    """Each limit becomes [role, first step, last step, level]."""
    values = [bands.min(), bands.max(), *(level for _, _, level in marks)]
    low, high = min(values), max(values)

    def rounded(X: Any) -> Any:
        return np.rint((X - low) / (high - low + TINY) * _LEVELS).astype(int)

    panel = {"range": [float(f"{x:.7g}") for x in (low, high)], "bands": rounded(bands)}
    runs: list[list[Any]] = []
    for role, level, step in sorted({(role, int(rounded(level)), step) for role, step, level in marks}):
        if runs and runs[-1][0] == role and runs[-1][2:] == [step - 1, level] and role != "waypoint":
            runs[-1][2] = step
        else:
            runs.append([role, step, step, level])
    return panel | ({"limits": runs[:: 1 + len(runs) // _MOST_LIMITS]} if runs else {})

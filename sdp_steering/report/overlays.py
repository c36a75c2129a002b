"""Constraints on a figure's panels, with the forbidden side shaded and a mark wherever one binds."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..model import DEFAULT, Limit, Table
from ..numerics import TINY, Array, lengths, root
from ..pictures.shapes import SIGMAS
from ..pictures.timelines import Mark, Scene, Visit, extent, in_view
from .text import printable

# Red is for what is forbidden, and for nothing else.
RED, GREEN = "#b3201b", "#009e73"
_SHADE = {"color": RED, "alpha": 0.12, "linewidth": 0, "zorder": 0}
_BINDS = {"marker": "o", "color": "black", "mfc": "white", "ms": 4, "linestyle": "", "zorder": 6, "label": "binds"}
_LIMIT = {"color": RED, "label": "limit", "solid_capstyle": "butt"}
_STYLES: dict[str, Table] = {
    "tube": _LIMIT | {"color": GREEN, "label": "tube, 3σ"},
    "waypoint": {"color": GREEN, "label": "waypoint", "marker": "*", "ms": 12, "linestyle": "", "zorder": 5},
    "obstacle": _LIMIT | {"label": "obstacle"},
}
CENTERED = {"ha": "center", "va": "center", "size": "small"}
_NAME = CENTERED | {"textcoords": "offset points", "parse_math": False, "zorder": 5, "in_layout": False}
_MOST_SHAPES = 200
# A limit binds where its margin is this near to zero. Further below zero it is violated, and has no mark.
_TIGHT = DEFAULT.policy
# What is this many times the size of a picture stands for no limit.
_HUGE = 1e3


def _draw(axes: Any, limit: Limit, role: str, points: Array, at: Any, side: Any = (0, 1)) -> None:
    """Draws a limit, and once to a panel its name, on this `side` of the point `at`."""
    from matplotlib.patheffects import withStroke

    style = _STYLES.get(role, _LIMIT)
    text = printable(limit.name or "")[:30]
    axes.plot(*points.T, **style)
    if text and text not in [written.get_text() for written in axes.texts]:
        look = {
            "color": style["color"],
            "rotation": 90 * (abs(side[0]) > 0.9),
            "path_effects": [withStroke(linewidth=2.5, foreground="white")],  # legible over sample paths
        }
        axes.annotate(text, at, 8 * np.array(side), **look, **_NAME)


def over_time(axes: Any, marks: list[Mark], view: Array, dt: float) -> None:
    """Draws the marks that have no slack or are near the `view` of the paths, and sets the axis to hold both."""
    near = [mark for mark in marks if mark.margin <= _TIGHT or in_view(mark.level, view)]
    low, high = extent([*view, *(mark.level for mark in near)])
    margin = 0.08 * (high - low) or 0.05 * abs(high) or 1.0
    axes.set_ylim(low - margin, high + margin)
    edges = {"floor": view[0] - _HUGE * margin, "ceiling": view[1] + _HUGE * margin}  # a user may widen the view
    runs: dict[tuple[int, str], list[Mark]] = defaultdict(list)
    for mark in near:
        runs[mark.limit.source, mark.role].append(mark)
    for (_, role), run in runs.items():
        steps = np.array([mark.limit.step for mark in run])
        values = [mark.level for mark in run]
        points = np.column_stack([steps * dt, values])
        dashes = points[:, None] + np.outer([-0.5, 0.5, np.nan], [dt, 0])
        drawn = points if role == "waypoint" else dashes.reshape(-1, 2)
        _draw(axes, run[0].limit, role, drawn, points[len(run) // 2], (0, -1 if role == "ceiling" else 1))
        if role in edges:
            tightest = np.full(steps.max() + 2, edges[role])
            (np.minimum if role == "ceiling" else np.maximum).at(tightest, steps, values)
            axes.fill_between((np.arange(len(tightest)) - 0.5) * dt, tightest, edges[role], step="post", **_SHADE)
    if tight := [(mark.limit.step * dt, mark.level) for mark in near if abs(mark.margin) <= _TIGHT]:
        axes.plot(*np.transpose(tight), **_BINDS)


def in_plane(axes: Any, scene: Scene, pair: list[int], view: Array) -> list[Array]:
    """Draws the shapes over `view`, the lower left corner and the upper right. Returns the outlines of the near ones.

    A wall or a ball that holds throughout is drawn whole, and any other with a thin shade beside its own steps.
    """
    alike: dict[Any, list[Visit]] = defaultdict(list)
    for visit in scene.visits(False, pair):
        alike[visit.limit.source, visit.shape.points.tobytes(), visit.shape.b].append(visit)
    size = view[1] - view[0]
    near = []
    for visits in list(alike.values())[:: 1 + len(alike) // _MOST_SHAPES]:
        limit, (role, edge, _), *_ = visits[0]
        is_lasting = len({visit.limit.step for visit in visits}) >= scene.problem.N - 1
        if role == "wall":
            edge, at, side = _wall(visits, size, is_lasting)
            shade = np.vstack([edge, edge[::-1] + side * size * (10 if is_lasting else 0.04)])
        else:
            shade = edge = cut_down(edge, view)
            at = edge[edge[:, 1].argmax()]
            side = np.array([0, -1 if role == "ball" else 1])
            if role == "obstacle":
                at = np.clip(edge[1:], view[0] - size / 4, view[1] + size / 4).mean(axis=0)
                side = 0 * side
            elif role == "ball":
                outward = (edge - edge[1:].mean(axis=0)) * (_HUGE if is_lasting else 0.08)
                shade = np.vstack([edge, (edge + outward)[::-1]])
        if np.abs((at - view[0]) / size).max() < _HUGE:
            _draw(axes, limit, role, edge, at, side)
            if role not in ("tube", "waypoint"):
                axes.fill(*shade.T, **_SHADE)
        for *_, mean, Sigma, margin in visits:
            if abs(margin) <= _TIGHT:
                axes.plot(*_nearest(edge, mean, Sigma + np.diag(size / _HUGE) ** 2), **_BINDS)
        near.append(at[None] if role == "wall" else edge)
    return [points for points in near if in_view(points, view)]


def cut_down(points: Array, view: Array) -> Array:
    """What is far beyond the view is brought in to where it can be drawn."""
    return points.clip(*(view + np.outer([-_HUGE, _HUGE], view[1] - view[0])))


def _wall(visits: list[Visit], size: Array, is_lasting: bool) -> tuple[Array, Array, Array]:
    """Its two ends, its point that is nearest to a mean, and its normal in units of the view's `size`."""
    _, (a,), b = visits[0].shape
    length = np.linalg.norm(a * size)
    normal = a * size / length
    means = np.array([visit.mean for visit in visits])
    along = np.array([-normal[1], normal[0]])
    slack = (b - means @ a) / length
    nearest = means[slack.argmin()] + normal * size * slack.min()
    gauge = along / size  # takes a point to its place along the wall
    places = (means - nearest) @ gauge
    widths = SIGMAS * np.sqrt([abs(visit.Sigma @ gauge @ gauge) for visit in visits]) + 0.01
    span = (-10, 10) if is_lasting else ((places - widths).min(), (places + widths).max())
    return nearest + np.outer(span, along * size), nearest, normal


def _nearest(edge: Array, mean: Array, Sigma: Array) -> Array:
    """The point of an outline that is the fewest standard deviations away."""
    L = root(Sigma)
    white = np.linalg.solve(L, (edge - mean).T)
    sides = np.diff(white)
    shares = -np.sum(white[:, :-1] * sides, axis=0) / (np.sum(sides**2, axis=0) + TINY)
    points = white[:, :-1] + np.clip(shares, 0, 1) * sides
    return np.asarray(mean + L @ points[:, lengths(points.T).argmin()])

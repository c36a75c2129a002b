"""Constraints on a figure's panels, with the forbidden side shaded and a mark wherever one binds."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..harness.pictures import Course, in_view
from ..harness.shapes import SIGMAS, Ellipse, Shape, Wall, Waypoint, levels, shapes
from ..model.constraints import Limit
from ..numerics.arrays import TINY, Array
from .text import printable

# Red is for what is forbidden, and for nothing else.
RED, GREEN = "#b3201b", "#009e73"
_SHADE = {"color": RED, "alpha": 0.12, "linewidth": 0, "zorder": 0}
_EDGE = {"color": RED, "linewidth": 1.5}
_TUBE = {"color": GREEN, "linewidth": 1.3}
_WAYPOINT = {"marker": "*", "color": GREEN, "markersize": 12, "linestyle": "", "zorder": 5}
_BINDS = {"marker": "o", "color": "black", "markerfacecolor": "white", "markersize": 4, "linestyle": "", "zorder": 6}
_WORDS = {"ceiling": "limit", "floor": "limit", "ball": "limit", "tube": "tube, 3σ"}
# A shape is cut down to this many times the picture's size, since a huge one only stands for no limit.
_HUGE = 1e3
_MOST_SHAPES = 200


class Piece(NamedTuple):
    """One linear-Gaussian part of a policy: its moments, and each (constraint, step) at which it has no room left."""

    course: Course
    binds: set[tuple[int, int]]


def outline(center: Array, axes: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, 200)
    return cast(Array, center[:, None] + axes @ np.array([np.cos(angles), np.sin(angles)]))


def bounded(axes: Array, view: Array) -> Array:
    """An ellipse's axes, with a side that is far beyond the view cut down to what can be drawn."""
    reach = np.linalg.norm(axes, axis=1, keepdims=True) + TINY
    return cast(Array, axes * np.minimum(1, _HUGE * np.ptp(view, axis=1, keepdims=True) / reach))


def _label(role: str) -> str:
    return _WORDS.get(role, role)


def _name(axes: Any, limit: Limit, at: Any, role: str, below: bool = False, sideways: float = 0) -> None:
    """Writes a constraint's name beside it, once to a panel. `sideways` is ±1 to stand it up on that side."""
    from matplotlib.patheffects import withStroke

    text = printable(limit.name or "")[:30]
    if text and text not in [written.get_text() for written in axes.texts]:
        style = {"color": GREEN if role in ("tube", "waypoint") else RED, "fontsize": "small", "parse_math": False}
        place = {"ha": "center", "va": "center", "rotation": 90 * abs(sideways), "textcoords": "offset points"}
        offset = 8 * sideways, 0 if sideways else -8 if below else 8
        written = axes.annotate(text, at, offset, **style, **place, zorder=5, in_layout=False)
        written.set_path_effects([withStroke(linewidth=2.5, foreground="white")])  # legible over sample paths


class Mark(NamedTuple):
    """A limit's level at its step, in one coordinate."""

    limit: Limit
    role: str
    level: float
    binds: bool


def marks_on(stated: Sequence[Limit], pieces: Sequence[Piece], on_input: bool, index: int) -> list[Mark]:
    return [
        Mark(
            limit,
            role,
            level,
            (limit.source, limit.step) in piece.binds
            and _is_tight(limit, shape, level, piece.course.means(on_input)[limit.step, index]),
        )
        for piece in pieces
        for limit, shape in shapes(stated, [index], piece.course.means(on_input))
        for role, level in levels(shape)
    ]


def _is_tight(limit: Limit, shape: Shape, level: float, mean: float) -> bool:
    """A limit on several rows binds as a whole, and not on any one coordinate. An interval binds at its nearer end."""
    if isinstance(shape, Ellipse) and shape.role != "tube" and (level - shape.center[0]) * (mean - shape.center[0]) < 0:
        return False
    return len(limit.rows) == 1 and not isinstance(shape, Waypoint)


def over_time(axes: Any, marks: Iterable[Mark], low: float, high: float) -> None:
    """Draws the marks that are near the range of the paths, and sets the axis to hold both."""
    near = [mark for mark in marks if mark.binds or in_view(mark.level, low, high)]
    low, high = min([low, *(mark.level for mark in near)]), max([high, *(mark.level for mark in near)])
    margin = 0.08 * (high - low) or 0.05 * abs(high) or 1.0
    edges = {"floor": low - margin, "ceiling": high + margin}
    runs: dict[tuple[int, str], list[Mark]] = defaultdict(list)
    for mark in near:
        runs[mark.limit.source, mark.role].append(mark)
    for (_, role), run in runs.items():
        label, (steps, values) = _label(role), np.array([(m.limit.step, m.level) for m in run]).T
        middle = len(run) // 2
        _name(axes, run[0].limit, (steps[middle], values[middle]), role, below=role == "ceiling")
        if role == "waypoint":
            axes.plot(steps, values, label=label, **_WAYPOINT)
            continue
        gap = np.full(len(steps), np.nan)
        across, up = np.ravel([steps - 0.5, steps + 0.5, gap], "F"), np.ravel([values, values, gap], "F")
        axes.plot(across, up, label=label, solid_capstyle="butt", **(_TUBE if role == "tube" else _EDGE))
        if role in edges:
            tightest = np.full(int(steps.max()) + 2, edges[role])
            (np.minimum if role == "ceiling" else np.maximum).at(tightest, steps.astype(int), values)
            axes.fill_between(np.arange(len(tightest)) - 0.5, tightest, edges[role], step="post", **_SHADE)
    if tight := [(mark.limit.step, mark.level) for mark in near if mark.binds]:
        axes.plot(*np.transpose(tight), label="binds", **_BINDS)
    axes.set_ylim(edges["floor"], edges["ceiling"])


class _Placed(NamedTuple):
    """A shape at one step of one piece, with that piece's mean and covariance there."""

    limit: Limit
    shape: Any
    mean: Array
    Sigma: Array
    binds: bool


def in_plane(axes: Any, stated: Sequence[Limit], pieces: Sequence[Piece], pair: list[int], view: Array) -> Array:
    """Draws the shapes over `view`, which is [[left, right], [bottom, top]]. Returns it widened to the near ones."""
    alike: dict[bytes, list[_Placed]] = defaultdict(list)
    for course, binds in pieces:
        for limit, shape in shapes(stated, pair, course.mu):
            moments = course.mu[limit.step, pair], course.Sigma[limit.step][np.ix_(pair, pair)]
            key = repr((limit.source, [np.asarray(part).tolist() for part in shape])).encode()
            alike[key].append(_Placed(limit, shape, *moments, (limit.source, limit.step) in binds))
    groups, steps = list(alike.values())[:: 1 + len(alike) // _MOST_SHAPES], len(pieces[0].course.mu) - 1
    points = [view.T]
    for group in groups:
        extent = _DRAW[type(group[0].shape)](axes, group, view, len({one.limit.step for one in group}) >= steps - 1)
        if all(in_view(value, *limits) for point in extent for value, limits in zip(point, view, strict=True)):
            points.append(extent)
    return np.array([np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)]).T


def _wall(axes: Any, group: list[_Placed], view: Array, is_lasting: bool) -> Array:
    """A wall that holds throughout is drawn whole. Any other is drawn beside the steps at which it holds."""
    size, (a, b) = np.ptp(view, axis=1), group[0].shape
    length = np.linalg.norm(a * size)  # in the view's own units, where it is a unit square
    normal = a * size / length
    out, along = normal * size, np.array([-normal[1], normal[0]])
    means = np.array([one.mean for one in group])
    room = (b - means @ a) / length
    nearest = means[room.argmin()] + out * room.min()
    if room.min() > _HUGE:
        return np.array([nearest])
    places = (means - nearest) @ (along / size)
    widths = np.array([SIGMAS * np.sqrt(abs(one.Sigma @ (along / size) @ (along / size))) for one in group]) + 0.01
    span = (-10, 10) if is_lasting else ((places - widths).min(), (places + widths).max())
    ends = nearest + np.outer(span, along * size)
    axes.plot(*ends.T, label=_label("limit"), **_EDGE)
    _name(
        axes, group[0].limit, nearest, "wall", below=normal[1] < 0, sideways=np.sign(normal[0]) * (abs(normal[0]) > 0.9)
    )
    axes.fill(*np.vstack([ends, ends[::-1] + out * (10 if is_lasting else 0.04)]).T, **_SHADE)
    for one in (one for one in group if one.binds and len(one.limit.rows) == 1):
        toward = one.Sigma @ a if a @ one.Sigma @ a > 0 else out
        axes.plot(*(one.mean + toward * (b - a @ one.mean) / (a @ toward)), label="binds", **_BINDS)
    return np.array([nearest])


def _ellipse(axes: Any, group: list[_Placed], view: Array, is_lasting: bool) -> Array:
    center, root, role = group[0].shape
    edge, label = outline(center, bounded(root, view)), _label(role)
    axes.plot(*edge, label=label, **(_TUBE if role == "tube" else _EDGE))
    _name(axes, group[0].limit, center if role == "obstacle" else edge[:, edge[1].argmax()], role, below=role == "ball")
    if role == "obstacle":
        axes.fill(*edge, **_SHADE)
    elif role == "ball":
        outer = center[:, None] + (edge - center[:, None]) * (_HUGE if is_lasting else 1.08)
        axes.fill(*np.hstack([edge, outer[:, ::-1]]), **_SHADE)
    for one in (one for one in group if one.binds):
        offsets = edge - one.mean[:, None]
        metric = np.linalg.pinv(one.Sigma if role == "tube" else root @ root.T)
        axes.plot(*edge[:, np.argmin(np.sum(offsets * (metric @ offsets), axis=0))], label="binds", **_BINDS)
    return edge.T


def _waypoint(axes: Any, group: list[_Placed], view: Array, is_lasting: bool) -> Array:
    axes.plot(*group[0].shape.at, label=_label("waypoint"), **_WAYPOINT)
    _name(axes, group[0].limit, group[0].shape.at, "waypoint")
    return np.array([group[0].shape.at])


# Each draws one shape, and returns the points that the view should hold if they are near.
_DRAW: dict[type, Callable[[Any, list[_Placed], Array, bool], Array]] = {
    Wall: _wall,
    Ellipse: _ellipse,
    Waypoint: _waypoint,
}

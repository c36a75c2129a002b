"""The panels of a figure: the plane of two states, and one number against time."""

from typing import Any, NamedTuple

import numpy as np

from ..model import Table, output_matrix
from ..numerics import Array
from ..pictures.shapes import ellipse, selection
from ..pictures.timelines import Scene, Timeline, Track, extent, in_view
from ..sampling.loop import Paths
from . import overlays
from .text import printable

# Inputs jump about, so more sample paths than these would only fill the panel.
_INPUT_PATHS = 12
# A mixture's pairs are labelled with their probabilities, up to this many.
_MOST_MASSES = 12
_DARK = "#0b3558"
_TARGET = {"color": "black", "linewidth": 2.4, "label": "target, 3σ"}
_START = {"color": "black", "linewidth": 1.2, "linestyle": "-.", "label": "start, 3σ"}
_REACHED = {"color": "#ffb000", "linestyle": "--", "zorder": 4, "label": "reached, 3σ"}
_PLATE = overlays.CENTERED | {"zorder": 7, "bbox": {"color": "white", "alpha": 0.8, "pad": 1}}


class Layer(NamedTuple):
    """One policy. If it has a `label`, that is all that the legend says of it."""

    tracks: list[Track]
    paths: Paths | None
    color: str
    label: str | None

    def style(self, part: str, width: float, color: str = "") -> Table:
        """Of the line of one `part`. The parts of a policy with no label have their own names, and some a `color`."""
        own = self.color if self.label else color or self.color
        return {"color": own, "label": self.label or part, "linewidth": width}


def _name(axis: Any, timeline: Timeline) -> None:
    """A user's name is never read as mathematics."""
    axis.set_label_text(timeline.symbol or printable(timeline.name)[:40], parse_math=bool(timeline.symbol))


def _targets(scene: Scene, coordinates: list[int]) -> list[Array]:
    """The outline of each target's 3σ ellipse on these coordinates, if it has any."""
    found = []
    for track in scene.tracks:
        linear = track.linear
        picked = selection(output_matrix(linear), coordinates)
        if picked is not None and not (linear.SigmaN is None and linear.QN is None):
            Sigma = 0 * picked @ picked.T if linear.SigmaN is None else picked @ linear.SigmaN @ picked.T
            found.append(ellipse(picked @ linear.muN, Sigma))
    return found


def _paths(axes: Any, lines: Array, layer: Layer) -> None:
    from matplotlib.collections import LineCollection

    look = {"alpha": np.clip(35 / len(lines), 0.1, 0.35), "rasterized": len(lines) > 300}
    axes.add_collection(LineCollection(list(lines), colors=layer.color, linewidths=0.5, **look))
    if not layer.label:
        axes.plot([], [], **layer.style("sample paths", 0.8))


def plane(axes: Any, scene: Scene, layers: list[Layer], pair: list[int]) -> None:
    N, points = scene.problem.N, []
    steps = scene.steps(2 + (11 if scene.limits else 5) // len(scene.tracks))
    for layer in layers:
        if layer.paths:
            _paths(axes, lines := layer.paths.states[..., pair], layer)
            points.append(lines.reshape(-1, 2))
        for track in layer.tracks:
            means = track.means[0][:, pair]
            if layer.label or not layer.paths:
                axes.plot(*means.T, **layer.style("mean", 1.3))
            for k in steps:
                points.append(ellipse(*track.at(k, pair)))
                style = layer.style("3σ on the way", 0.6, "0.4")
                axes.plot(*points[-1].T, **_START if k == 0 else _REACHED if k == N and not layer.label else style)
            if 1 < len(layer.tracks) <= _MOST_MASSES:
                axes.text(*(means[N // 2] + means[N - N // 2]) / 2, f"{100 * track.mass:.3g}%", **_PLATE)
    view = _holding(points)
    for edge in _targets(scene, pair):
        point = {} if np.ptp(edge, axis=0).any() else {"marker": "+", "ms": 10, "linestyle": "", "label": "target"}
        axes.plot(*overlays.cut_down(edge, view).T, **_TARGET | point)
        points.append(np.where(list(map(in_view, edge.T, view.T)), edge, view[0]))
    view = _holding(points + overlays.in_plane(axes, scene, pair, _holding(points)))
    size = view[1] - view[0]
    margin = 0.06 * size
    if any(limit.radius and not limit.on_input for limit in scene.limits) and size.max() < 5 * size.min():
        axes.set_aspect("equal")  # so that a ball is round
        margin += np.maximum(0.7 * size[::-1] - size, 0) / 2
    view += [-margin, margin]
    axes.set(xlim=view[:, 0], ylim=view[:, 1])
    for axis, index in zip((axes.xaxis, axes.yaxis), pair, strict=True):
        _name(axis, scene.coordinate(False, index))


def _holding(points: list[Array]) -> Array:
    """The corners of the least view that holds the points, and has some size."""
    low, high = extent(np.vstack(points), axis=0)
    pad = np.where(high > low, 0.0, 0.05 * np.abs(high) + (high == 0))
    return np.array([low - pad, high + pad])


def over_time(axes: Any, scene: Scene, layers: list[Layer], timeline: Timeline, dt: float | None) -> None:
    on_input = timeline.on_input
    unit = dt or 1.0
    k = np.arange(len(timeline.rows))
    # An input is held over its step.
    times, held = (np.ravel([k - 0.5, k + 0.5], "F") * unit, k.repeat(2)) if on_input else (k * unit, k)
    shown: list[Array] = [np.zeros(1)] * (timeline.center is not None)
    for layer in layers:
        if layer.paths:
            shown.append(timeline.values(layer.paths[on_input][: _INPUT_PATHS if on_input else None]))
            _paths(axes, np.stack(np.broadcast_arrays(times, shown[-1][:, held]), axis=-1), layer)
        edge, middle = ("mean ± 3σ", "mean") if len(layer.tracks) == 1 else ("outermost ± 3σ", "each pair's mean")
        for track in layer.tracks:
            axes.plot(times, timeline.values(track.means[on_input])[held], **layer.style(middle, 1.3, _DARK))
        shown.append(timeline.band(layer.tracks))
        axes.plot(times, shown[-1].T[held], "--", **layer.style(edge, 0.8, _DARK))
    view = extent(np.concatenate(shown, axis=None))
    if timeline.coordinate is not None and not on_input:
        view = _aims(axes, scene, timeline.coordinate, unit, view)
    overlays.over_time(axes, timeline.marks, view, unit)
    axes.set(xlabel="time" if dt else "step $k$", xlim=(-0.5 * unit, (len(k) * (1.02 - 0.02 * on_input) - 0.5) * unit))
    axes.locator_params(axis="x", integer=not dt, min_n_ticks=1)
    _name(axes.yaxis, timeline)


def _aims(axes: Any, scene: Scene, index: int, dt: float, view: Array) -> Array:
    """Draws the reference and the targets, and widens the view to those of their levels that are near.

    A huge bound is not.
    """
    linear = scene.tracks[0].linear
    levels = list(view)
    if linear.reference.any() and linear.Q[:, index, index].any():
        path = linear.reference[:, index]
        axes.plot(np.arange(linear.N) * dt, path, "k:", linewidth=1, label="reference")
        levels += [level for level in path if in_view(level, view)]
    for ends in map(extent, _targets(scene, [index])):
        if in_view(ends, view):
            levels.extend(ends)
            point = {} if np.ptp(ends) else {"label": "target"}
            axes.plot([linear.N * dt] * 2, ends, marker="_", ms=8, **_TARGET | point)
    return extent(levels)

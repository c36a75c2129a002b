"""Walls, waypoints and tubes on a figure's panels, with a mark wherever one binds."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..judge.limits import Reading
from ..model.tolerances import DEFAULT
from ..numerics.arrays import RANK_CUT, Array
from ..numerics.linalg import root

SIGMAS = 3
# A limit further than this many times the picture's own extent is left out of view.
FAR = 3.0
_WALL = {"color": "#b3201b", "linewidth": 1.6, "label": "wall"}
_TUBE = {"color": "#009e73", "linewidth": 1.4, "label": "tube, 3σ"}
_WAYPOINT = {"marker": "*", "color": "#009e73", "markersize": 12, "linestyle": "", "label": "waypoint", "zorder": 5}
_BINDS = {
    "marker": "o",
    "color": "#b3201b",
    "markerfacecolor": "white",
    "markersize": 5,
    "linestyle": "",
    "label": "binds",
    "zorder": 6,
}


def outline(mean: Array, covariance: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, 200)
    return cast(Array, mean[:, None] + SIGMAS * root(covariance) @ np.array([np.cos(angles), np.sin(angles)]))


def selection(rows: Array, coordinates: Sequence[int]) -> Array | None:
    """The combination of these rows that gives just these coordinates, if there is one."""
    wanted = np.eye(rows.shape[1])[list(coordinates)]
    found = wanted @ np.linalg.pinv(rows)
    return found if np.abs(found @ rows - wanted).max() < RANK_CUT**0.5 else None


def _on(readings: Sequence[Reading], coordinates: Sequence[int], on_input: bool) -> list[Reading]:
    """Those that say something of these coordinates alone."""
    own = [reading for reading in readings if reading.limit.on_input == on_input]
    return [
        r
        for r in own
        if not np.delete(r.limit.rows, coordinates, axis=1).any() or selection(r.limit.rows, coordinates) is not None
    ]


def _binds(reading: Reading) -> bool:
    return reading.margin <= DEFAULT.policy


def over_time(axes: Any, readings: Sequence[Reading], i: int, on_input: bool) -> None:
    low, high = axes.dataLim.intervaly
    for reading in _on(readings, [i], on_input):
        limit, k = reading.limit, reading.limit.step
        if (picked := selection(limit.rows, [i])) is None:
            continue
        if limit.kind == "covariance":
            centre, reach = (picked @ reading.mean)[0], SIGMAS * np.sqrt((picked @ limit.bound @ picked.T)[0, 0])
            levels, style = [centre - reach, centre + reach], _TUBE
        else:
            levels, style = list(picked @ limit.bound), _WALL
        for level in (
            level for level in levels if abs(level - (low + high) / 2) <= FAR * (high - low) or _binds(reading)
        ):
            if limit.kind == "mean":
                axes.plot(k, level, **_WAYPOINT)
                continue
            axes.plot([k - 0.5, k + 0.5], [level] * 2, solid_capstyle="butt", **style)
            if _binds(reading):
                axes.plot(k, level, **_BINDS)


def in_plane(axes: Any, readings: Sequence[Reading], pair: list[int], mean: Array, covariance: Array) -> None:
    lines: dict[tuple[float, ...], tuple[Array, float]] = {}
    for reading in _on(readings, pair, on_input=False):
        limit, k, picked = reading.limit, reading.limit.step, selection(reading.limit.rows, pair)
        if limit.kind == "chance":
            a, b = limit.rows[0, pair], float(limit.bound[0])
            lines[*a, b] = a, b
            if _binds(reading):  # the likeliest point at which the wall is crossed
                toward = covariance[k] @ a if a @ covariance[k] @ a > 0 else a
                axes.plot(*(mean[k] + toward * (b - a @ mean[k]) / (a @ toward)), **_BINDS)
        elif limit.kind == "mean":
            axes.plot(*mean[k] if picked is None else picked @ limit.bound, **_WAYPOINT)
        elif picked is not None:
            axes.plot(*(edge := outline(mean[k], picked @ limit.bound @ picked.T)), **_TUBE)
            if _binds(reading):
                offsets = edge - mean[k][:, None]
                axes.plot(
                    *edge[:, np.argmin(np.sum(offsets * (np.linalg.pinv(covariance[k]) @ offsets), axis=0))], **_BINDS
                )
    axes.autoscale_view()
    view = np.array([axes.get_xlim(), axes.get_ylim()])
    for a, b in lines.values():
        foot = view.mean(axis=1) + a * (b - a @ view.mean(axis=1)) / (a @ a)
        axes.axline(foot, foot + np.array([-a[1], a[0]]) / np.linalg.norm(a) * np.ptp(view, axis=1).min(), **_WALL)
    margin = np.ptp(view, axis=1, keepdims=True) * [-0.08, 0.08] * bool(lines)
    axes.set(xlim=(view + margin)[0], ylim=(view + margin)[1])

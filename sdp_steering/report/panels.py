"""The panels of a figure: the plane of two states, one coordinate against time, and a norm against time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..api.verbs import AnyProblem
from ..harness.pictures import envelope, in_view
from ..harness.shapes import DISTANCES, SIGMAS, limits_on, selection
from ..model.constraints import Limit
from ..model.problem import Problem
from ..model.views import output_matrix, uses
from ..numerics.arrays import Array
from ..numerics.linalg import root, times
from ..sampling.loop import Paths
from . import overlays
from .overlays import Mark, Piece, bounded, outline
from .text import printable

_PATH, _BAND, _REACHED = "#0072b2", "#0b3558", "#ffb000"
# Inputs jump about, so more sample paths than these would only fill the panel.
_INPUT_PATHS = 12
# A mixture's pairs are labelled with their probabilities, up to this many.
_MOST_MASSES = 12
_PLATE = {"color": "white", "alpha": 0.8, "pad": 1}


class Scene(NamedTuple):
    """What is drawn. `linear` has the linear-Gaussian problem of each of the `pieces`, and `masses` its probability."""

    problem: AnyProblem
    pieces: list[Piece]
    linear: list[Problem]
    masses: list[float]
    samples: Paths


def _name(problem: AnyProblem, on_input: bool, index: int) -> dict[str, Any]:
    """A label's arguments. A user's name is never read as mathematics."""
    names, letter, size = (problem.input_names, "u", problem.m) if on_input else (problem.state_names, "x", problem.n)
    usual = f"${letter}^{{({index + 1})}}$" if size > 1 else f"${letter}$"
    return {"text": printable(names[index])[:40] if names else usual, "parse_math": not names}


def _target(problem: Problem, coordinates: Sequence[int]) -> tuple[Array, Array] | None:
    """The target's mean and the axes of its 3σ ellipse on these coordinates, if it has any."""
    picked = selection(output_matrix(problem), coordinates)
    if picked is None or (problem.SigmaN is None and problem.QN is None):
        return None
    Sigma = np.zeros((len(picked),) * 2) if problem.SigmaN is None else picked @ problem.SigmaN @ picked.T
    return picked @ problem.muN, SIGMAS * root(Sigma)


def _paths(axes: Any, lines: Array) -> None:
    from matplotlib.collections import LineCollection

    alpha = float(np.clip(35 / len(lines), 0.1, 0.35))
    axes.add_collection(
        LineCollection(list(lines), colors=_PATH, alpha=alpha, linewidths=0.5, rasterized=len(lines) > 300)
    )
    axes.plot([], [], color=_PATH, linewidth=0.8, label="sample paths")


def _curve(values: Array, on_input: bool) -> tuple[Any, Array]:
    """Steps and values to plot. An input is held over its step."""
    k = np.arange(values.shape[-1])
    return (np.ravel([k - 0.5, k + 0.5], "F"), values.repeat(2, axis=-1)) if on_input else (k, values)


def _against_time(axes: Any, values: Array, on_input: bool) -> Array:
    """Draws some of the samples' values, and returns those."""
    shown, k = values[:_INPUT_PATHS] if on_input else values, np.arange(values.shape[1])
    _paths(axes, np.stack(np.broadcast_arrays(*_curve(shown, on_input)), axis=-1))
    axes.set(xlabel="step $k$", xlim=(-0.5, k[-1] + 0.5 + 0.02 * len(k) * (not on_input)))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    return shown


def plane(axes: Any, scene: Scene, pair: list[int]) -> None:
    problem, x = scene.problem, scene.samples.states[..., pair]
    _paths(axes, x)
    count = 2 + (11 if problem.constraints else 5) // len(scene.pieces)
    points = [x.reshape(-1, 2)]
    for course, _ in scene.pieces:
        for k in np.unique(np.linspace(0, problem.N, count).round().astype(int)):
            style = {"label": "3σ on the way", "color": "0.4", "linewidth": 0.6}
            if k == 0:
                style = {"label": "start, 3σ", "color": "black", "linewidth": 1.2, "linestyle": "-."}
            elif k == problem.N:
                style = {"label": "reached, 3σ", "color": _REACHED, "linewidth": 1.5, "linestyle": "--", "zorder": 4}
            points.append(outline(course.mu[k, pair], SIGMAS * root(course.Sigma[k][np.ix_(pair, pair)])).T)
            axes.plot(*points[-1].T, **style)
    if 1 < len(scene.pieces) <= _MOST_MASSES:
        for mass, (course, _) in zip(scene.masses, scene.pieces, strict=True):
            at = (course.mu[problem.N // 2, pair] + course.mu[-(-problem.N // 2), pair]) / 2
            axes.text(*at, f"{100 * mass:.3g}%", ha="center", va="center", fontsize="small", zorder=7, bbox=_PLATE)
    view = _holding(np.vstack(points))
    for mean, reach in filter(None, (_target(linear, pair) for linear in scene.linear)):
        edge = outline(mean, bounded(reach, view))
        if reach.any():
            axes.plot(*edge, label="target, 3σ", color="black", linewidth=2.4)
        else:
            axes.plot(*mean, "+", label="target", color="black", markersize=10)
        near = [all(in_view(value, *ends) for value in row) for row, ends in zip(edge, view, strict=True)]
        points.append(np.where(near, edge.T, points[0][0]))
    view = overlays.in_plane(axes, limits_on(problem, False), scene.pieces, pair, _holding(np.vstack(points)))
    size = np.ptp(view, axis=1, keepdims=True)
    view = view + size * [-0.06, 0.06]
    if any(limit.kind in DISTANCES for limit in limits_on(problem, False)) and size.max() < 5 * size.min():
        axes.set_aspect("equal")  # so that a ball is round
        view = view + np.maximum(0.7 * size[::-1] - size, 0) * [-0.5, 0.5]
    axes.set(xlim=view[0], ylim=view[1])
    for axis, index in zip((axes.xaxis, axes.yaxis), pair, strict=True):
        axis.label.set(**_name(problem, False, index))


def _holding(points: Array) -> Array:
    """The least view that holds the points, and has some size."""
    low, high = points.min(axis=0), points.max(axis=0)
    pad = np.where(high > low, 0.0, 0.05 * np.abs(high) + (high == 0))
    return np.array([low - pad, high + pad]).T


def coordinate(axes: Any, scene: Scene, on_input: bool, index: int) -> None:
    problem, courses = scene.problem, [piece.course for piece in scene.pieces]
    shown = _against_time(axes, (scene.samples.inputs if on_input else scene.samples.states)[..., index], on_input)
    band = envelope(courses, on_input, index)
    edge, middle = ("mean ± 3σ", "mean") if len(courses) == 1 else ("outermost ± 3σ", "each pair's mean")
    for values in band:
        axes.plot(*_curve(values, on_input), color=_BAND, linewidth=0.8, linestyle="--", label=edge)
    for course in courses:
        axes.plot(*_curve(course.means(on_input)[:, index], on_input), color=_BAND, linewidth=1.3, label=middle)
    values = np.concatenate([shown.ravel(), band.ravel()])
    low, high = float(values.min()), float(values.max())
    if not on_input:
        low, high = _aims(axes, scene, index, low, high)
    overlays.over_time(axes, overlays.marks_on(limits_on(problem, on_input), scene.pieces, on_input, index), low, high)
    axes.yaxis.label.set(**_name(problem, on_input, index))


def _aims(axes: Any, scene: Scene, index: int, low: float, high: float) -> tuple[float, float]:
    """Draws the reference and the targets, and widens the range to them. A huge bound is left out."""
    first, levels = scene.linear[0], [low, high]
    if uses(first, "reference") and first.Q[:, index, index].any():
        axes.plot(first.reference[:, index], ":", color="black", linewidth=1, label="reference")
        levels += [level for level in first.reference[:, index] if in_view(level, low, high)]
    for mean, reach in filter(None, (_target(linear, [index]) for linear in scene.linear)):
        ends = [mean[0] - abs(reach.item()), mean[0] + abs(reach.item())]
        if all(in_view(end, low, high) for end in ends):
            label = "target, 3σ" if reach.any() else "target"
            axes.plot([first.N] * 2, ends, marker="_", color="black", linewidth=2.4, markersize=8, label=label)
            levels += ends
    return min(levels), max(levels)


def _at_every_step(limits: list[Limit], count: int) -> list[Limit]:
    """One constraint's limit at each step, or else the next that it has, or its last."""
    found = np.searchsorted([limit.step for limit in limits], np.arange(count))
    return [limits[i] for i in np.minimum(found, len(limits) - 1)]


def oblique(axes: Any, scene: Scene, limits: list[Limit]) -> None:
    """a·z against its bound, for a wall across several coordinates."""
    first = limits[0]
    z = scene.samples.inputs if first.on_input else scene.samples.states
    a = np.array([limit.rows[0] for limit in _at_every_step(limits, z.shape[1])])
    shown = _against_time(axes, np.sum(a * z, axis=2), first.on_input)
    binds = set().union(*(piece.binds for piece in scene.pieces))
    marks = [Mark(one, "ceiling", float(one.bound[0]), (one.source, one.step) in binds) for one in limits]
    overlays.over_time(axes, marks, float(shown.min()), float(shown.max()))
    axes.set_ylabel(f"a·{'u' if first.on_input else 'x'} of constraint {first.source}")


def distance(axes: Any, scene: Scene, limits: list[Limit]) -> None:
    """‖Ez − center‖ against its radius, for the limits of one constraint."""
    first = limits[0]
    z = scene.samples.inputs if first.on_input else scene.samples.states
    held = _at_every_step(limits, z.shape[1])
    offsets = times(np.array([limit.rows for limit in held]), z) - np.array([limit.bound for limit in held])
    shown = _against_time(axes, np.linalg.norm(offsets, axis=2), first.on_input)
    binds = set().union(*(piece.binds for piece in scene.pieces))
    marks = [Mark(one, DISTANCES[one.kind], one.radius, (one.source, one.step) in binds) for one in limits]
    overlays.over_time(axes, marks, 0.0, float(shown.max()))
    letter = "u" if first.on_input else "x"
    of = letter if np.array_equal(first.rows, np.eye(z.shape[2])) else f"E{letter}"
    axes.set_ylabel(f"‖{of}{' − center' * bool(first.bound.any())}‖", parse_math=False)

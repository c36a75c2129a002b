"""`plot`: sample paths, 3σ ellipses or bands, the target and the constraints. Needs no display."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.verbs import AnyPolicy, AnyProblem, verbs_of
from ..files.tables import PathLike
from ..files.writing import whole_file
from ..harness.pictures import course_of
from ..harness.shapes import DISTANCES, limits_on
from ..model.constraints import Limit
from ..model.errors import InvalidProblem
from . import panels
from .overlays import Piece
from .text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VIEWS = ("plane", "time")
_MOST_STATES, _MOST_INPUTS, _MOST_OWN, _MOST_POINTS = 12, 4, 2, 5e7
# The kinds that bound a single number, which can then be drawn against time.
_PANELS = {"chance": panels.oblique, **dict.fromkeys(DISTANCES, panels.distance)}


def plot(
    problem: AnyProblem,
    policy: AnyPolicy,
    *,
    coordinates: Sequence[int] | None = None,
    samples: int = 200,
    seed: int = 0,
    view: str | None = None,
) -> "Figure":
    """A matplotlib figure. The `view` "plane" shows two `coordinates` (counted from 0), and "time" shows each state.

    The plane is the default when n = 2, or when the constraints on the state use just two coordinates. The first 12
    states and the first 4 inputs are drawn against time. A constraint is drawn wherever all its coordinates are,
    and two walls or norms that are in no such panel get their own.
    """
    from matplotlib.figure import Figure

    verbs = verbs_of(problem)
    N, n, m, pair = problem.N, problem.n, problem.m, _plane_of(problem, view, coordinates)
    if not 1 <= samples <= _MOST_POINTS / (N * (n + m)):
        raise InvalidProblem(f"samples is {samples}; it must be from 1 to {_MOST_POINTS / (N * (n + m)):.0f} here.")
    drawn = verbs.simulate(problem, policy, samples=samples, seed=seed)
    if (judged := verbs.assess(problem, policy)).defect:
        raise InvalidProblem(f"The policy cannot be drawn: {judged.defect}.")
    masses, parts = zip(*verbs.pieces(judged), strict=True)
    pieces = [
        Piece(course_of(part), {(index, step) for index, report in enumerate(part.reports) for step in report.binds})
        for part in parts
    ]
    scene = panels.Scene(problem, pieces, [part.problem for part in parts], list(masses), drawn)

    timelines: list[Callable[[Any, panels.Scene], None]] = [
        *(partial(panels.coordinate, on_input=False, index=i) for i in range(0 if pair else min(n, _MOST_STATES))),
        *(partial(panels.coordinate, on_input=True, index=j) for j in range(min(m, _MOST_INPUTS))),
        *_own_panels(scene, pair),
    ]
    count = len(timelines)
    if pair:
        figure = Figure(figsize=(10, max(4.8, 1.5 * count + 0.9)), layout="constrained")
        grid = figure.add_gridspec(count, 2, width_ratios=(1.3, 1))
        panels.plane(figure.add_subplot(grid[:, 0]), scene, pair)
        places, columns = [figure.add_subplot(grid[row, 1]) for row in range(count)], 1
    else:
        columns = 2 if count <= 4 else 3 if count <= 9 else 4
        rows = -(-count // columns)
        figure = Figure(figsize=(max(9, 3.1 * columns), 2.1 * rows + 1), layout="constrained")
        places = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for draw, axes in zip(timelines, places, strict=True):
        draw(axes, scene)
    for axes in places[:-columns]:
        axes.set_xlabel("")
    _caption(figure, problem)
    return figure


def _caption(figure: "Figure", problem: AnyProblem) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    title = printable(problem.name)[:70] if problem.name else "Covariance steering"
    figure.suptitle(f"{title} (ε = {problem.epsilon:.3g}, N = {problem.N})", parse_math=False)


def _plane_of(problem: AnyProblem, view: str | None, coordinates: Sequence[int] | None) -> list[int]:
    """The two states to draw against each other, or none."""
    if view not in (None, *VIEWS) or (view == "time" and coordinates is not None):
        raise InvalidProblem(f'view is {view!r}; it must be "plane", or "time" with no coordinates.')
    used = sorted({int(i) for limit in limits_on(problem, False) for i in np.flatnonzero(limit.rows.any(axis=0))})
    if coordinates is None and view != "plane" and (view == "time" or 2 not in (problem.n, len(used))):
        return []
    pair = list(coordinates) if coordinates is not None else used if len(used) == 2 else [0, 1]
    if len(set(pair)) != 2 or len(pair) != 2 or not set(pair) <= set(range(problem.n)):
        raise InvalidProblem(f"coordinates are {pair}; they must be two different states from 0 to {problem.n - 1}.")
    return pair


def _own_panels(scene: panels.Scene, pair: list[int]) -> list[Callable[[Any, panels.Scene], None]]:
    """A panel for each constraint on several coordinates that the plane does not show whole, those that bind first."""
    found: dict[int, list[Limit]] = {}
    for limit in (*limits_on(scene.problem, True), *limits_on(scene.problem, False)):
        used = set(np.flatnonzero(limit.rows.any(axis=0)).tolist())
        if limit.kind in _PANELS and len(used) > 1 and (limit.on_input or not used <= set(pair)):
            found.setdefault(limit.source, []).append(limit)
    tight = {source for piece in scene.pieces for source, _ in piece.binds}
    chosen = sorted(found, key=lambda source: source not in tight)[:_MOST_OWN]
    ordered = [sorted(found[source], key=lambda limit: limit.step) for source in chosen]
    return [partial(_PANELS[limits[0].kind], limits=limits) for limits in ordered]


def figure_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise InvalidProblem(f"{path}: The name must end in .png, .svg or .pdf.")
    return suffix[1:]


def save_figure(figure: "Figure", path: PathLike) -> None:
    import matplotlib

    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with whole_file(path, binary=True) as stream, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=figure_format(path), dpi=200)

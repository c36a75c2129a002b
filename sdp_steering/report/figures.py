"""`plot`: sample paths, 3σ ellipses or bands, the target, the constraints and sample controls. Needs no display."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks.simulation import simulate
from ..files.tables import PathLike
from ..files.writing import whole_file
from ..judge.assessment import Assessment
from ..judge.measures import require_pair
from ..judge.moments import spreads
from ..model.errors import InvalidProblem
from ..model.policy import Policy
from ..model.problem import Problem, limits_of, output_matrix, uses
from ..numerics.arrays import Array
from . import overlays
from .overlays import SIGMAS, outline, selection
from .text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTROLS, _MOST_PANELS, _MOST_POINTS = 5, 12, 5e7
_PATH, _SPREAD = "#0072b2", "#d55e00"


def plot(
    problem: Problem, policy: Policy, *, coordinates: Sequence[int] | None = None, samples: int = 200, seed: int = 0
) -> "Figure":
    """A matplotlib figure: the plane of two `coordinates` (counted from 0), or else bands over time.

    The plane is the default when n = 2, or when the constraints on the state use just two coordinates. Bands show the
    first 12 states, and the first 4 inputs are drawn. A constraint is drawn wherever all its coordinates are.
    """
    from matplotlib.figure import Figure

    require_pair("plot", problem, policy)
    N, n, m = problem.N, problem.n, problem.m
    pair = _default_plane(problem) if coordinates is None else list(coordinates)
    if coordinates is not None and (len(set(pair)) != 2 or len(pair) != 2 or not set(pair) <= set(range(n))):
        raise InvalidProblem(f"coordinates are {pair}; they must be two different states from 0 to {n - 1}.")
    if not 1 <= samples <= _MOST_POINTS / (N * (n + m)):
        raise InvalidProblem(f"samples is {samples}; it must be from 1 to {_MOST_POINTS / (N * (n + m)):.0f} here.")
    judged = Assessment(problem, policy)
    if judged.defect:
        raise InvalidProblem(f"The policy cannot be drawn: {judged.defect}.")
    x, u = simulate(problem, policy, samples=samples, seed=seed)

    inputs = min(m, 4)
    if pair:
        figure = Figure(figsize=(9, 4.4), layout="constrained")
        grid = figure.add_gridspec(inputs, 2, width_ratios=(1.15, 1))
        _plane(figure.add_subplot(grid[:, 0]), judged, x, pair)
        controls = [figure.add_subplot(grid[j, 1]) for j in range(inputs)]
    else:
        states = min(n, _MOST_PANELS)
        columns = min(states + inputs, 2 if states + inputs <= 4 else 3 if states + inputs <= 9 else 4)
        rows = -(-(states + inputs) // columns)
        figure = Figure(figsize=(max(8, 2.9 * columns), 2.1 * rows + 0.8), layout="constrained")
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(states + inputs)]
        for i in range(states):
            _band(panels[i], judged, x, i)
        controls = panels[states:]
    for j, axes in enumerate(controls):
        axes.step(np.arange(N), u[:_CONTROLS, :, j].T, where="mid", linewidth=0.9, marker="." if N < 5 else "")
        overlays.over_time(axes, judged.readings, j, on_input=True)
        axes.set_xlabel("step $k$")
        _label(axes.set_ylabel, problem.input_names, j, f"$u^{{({j + 1})}}$" if m > 1 else "$u$")
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    title = f"{printable(problem.name)[:70]}, " if problem.name else ""
    figure.suptitle(f"{title}ε = {problem.epsilon:g}, N = {N}", parse_math=False)
    return figure


def _default_plane(problem: Problem) -> list[int]:
    used = {
        int(i) for limit in limits_of(problem) if not limit.on_input for i in np.flatnonzero(limit.rows.any(axis=0))
    }
    return [0, 1] if problem.n == 2 else sorted(used) if len(used) == 2 else []


def _label(setter: Any, names: Sequence[str] | None, index: int, usual: str) -> None:
    setter(printable(names[index])[:40] if names else usual, parse_math=not names)


def _target(problem: Problem, coordinates: Sequence[int]) -> tuple[Array, Array | None] | None:
    """The target's mean and covariance on these coordinates, if it has any."""
    picked = selection(output_matrix(problem), coordinates)
    if picked is None or (problem.SigmaN is None and problem.QN is None):
        return None
    return picked @ problem.muN, None if problem.SigmaN is None else picked @ problem.SigmaN @ picked.T


def _paths(axes: Any, lines: Array) -> None:
    from matplotlib.collections import LineCollection

    alpha = float(np.clip(25 / len(lines), 0.1, 0.7))
    axes.add_collection(
        LineCollection(list(lines), colors=_PATH, alpha=alpha, linewidths=0.5, rasterized=len(lines) > 300)
    )
    axes.plot([], [], color=_PATH, linewidth=0.8, label=f"{len(lines)} sample paths")


def _plane(axes: Any, judged: Assessment, x: Array, pair: list[int]) -> None:
    problem, mean, roots = judged.problem, judged.moments.path.mu[:, pair], judged.moments.spread.X[:, pair]
    covariance = roots @ roots.mT
    _paths(axes, x[..., pair])
    for k in np.unique(np.linspace(0, problem.N, 13 if problem.constraints else 7).round().astype(int))[1:-1]:
        axes.plot(*outline(mean[k], covariance[k]), label="3σ on the way", color="0.45", linewidth=0.6)
    axes.plot(*outline(mean[0], covariance[0]), label="start, 3σ", color="black", linewidth=1.2, linestyle="-.")
    if target := _target(problem, pair):
        if target[1] is None:
            axes.plot(*target[0], "+", color="black", markersize=10, label="target")
        else:
            axes.plot(*outline(target[0], target[1]), label="target, 3σ", color="black", linewidth=2.4)
    axes.plot(*outline(mean[-1], covariance[-1]), label="reached, 3σ", color="#ffb000", linewidth=1.5, linestyle="--")
    overlays.in_plane(axes, judged.readings, pair, mean, covariance)
    for setter, i in zip((axes.set_xlabel, axes.set_ylabel), pair, strict=True):
        _label(setter, problem.state_names, i, f"$x^{{({i + 1})}}$")


def _band(axes: Any, judged: Assessment, x: Array, i: int) -> None:
    problem, k = judged.problem, np.arange(judged.problem.N + 1)
    _paths(axes, np.stack(np.broadcast_arrays(k, x[..., i]), axis=-1))
    mean, width = judged.moments.path.mu[:, i], SIGMAS * spreads(judged.moments.spread.X)[:, i]
    axes.plot(k, mean - width, color=_SPREAD, linewidth=1, label="mean ± 3σ")
    axes.plot(k, mean + width, color=_SPREAD, linewidth=1)
    if uses(problem, "reference") and problem.Q[:, i, i].any():
        axes.plot(k[:-1], problem.reference[:, i], ":", color="black", linewidth=1, label="reference")
    if target := _target(problem, [i]):
        reach = 0.0 if target[1] is None else SIGMAS * float(np.sqrt(target[1][0, 0]))
        if reach < overlays.FAR * (
            np.ptp(mean) + width.max()
        ):  # a huge bound means no limit, and would flatten the rest
            axes.errorbar(
                problem.N, target[0][0], reach, color="black", capsize=3, label="target, 3σ" if reach else "target"
            )
    overlays.over_time(axes, judged.readings, i, on_input=False)
    axes.set_xlabel("step $k$")
    _label(axes.set_ylabel, problem.state_names, i, f"$x^{{({i + 1})}}$")


def figure_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise InvalidProblem(f"{path}: The name must end in .png, .svg or .pdf.")
    return suffix[1:]


def save_figure(figure: "Figure", path: PathLike) -> None:
    import matplotlib

    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with whole_file(path, binary=True) as stream, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=figure_format(path), dpi=200)

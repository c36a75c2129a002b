"""Sample paths, 3σ ellipses or bands, the target and sample controls. Needs no display."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from closed_form import Process, controlled_process

from ..files.tables import PathLike
from ..files.writing import whole_file
from ..model.errors import InvalidProblem
from ..model.policy import Policy, over_horizon
from ..model.problem import Problem
from ..numerics.arrays import Array
from ..numerics.linalg import root
from .text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGMAS, _CONTROLS, _MOST_PANELS, _MOST_POINTS = 3, 5, 12, 5e7
_PATH, _SPREAD = "#0072b2", "#d55e00"


def plot(
    problem: Problem, policy: Policy, *, coordinates: Sequence[int] | None = None, samples: int = 200, seed: int = 0
) -> "Figure":
    """A matplotlib figure: the plane of two `coordinates` (counted from 0), or else bands over time.

    The plane is the default when n = 2. Bands show the first 12 states, and the first 4 inputs are drawn.
    """
    from matplotlib.figure import Figure

    N, n, m = problem.N, problem.n, problem.m
    pair = [0, 1] if coordinates is None and n == 2 else coordinates and list(coordinates)
    if pair is not None and (len(set(pair)) != 2 or len(pair) != 2 or not set(pair) <= set(range(n))):
        raise InvalidProblem(f"coordinates are {pair}; they must be two different states from 0 to {n - 1}.")
    if not 1 <= samples <= _MOST_POINTS / (N * (n + m)):
        raise InvalidProblem(f"samples is {samples}; it must be from 1 to {_MOST_POINTS / (N * (n + m)):.0f} here.")
    policy = over_horizon(policy, problem)
    process = controlled_process(
        problem.A, problem.B, policy.K, policy.v, policy.V, problem.Sigma0, problem.mu0, problem.W
    )
    x, u = process.sample(samples, seed)

    inputs = min(m, 4)
    if pair:
        figure = Figure(figsize=(9, 4.4), layout="constrained")
        grid = figure.add_gridspec(inputs, 2, width_ratios=(1.15, 1))
        _plane(figure.add_subplot(grid[:, 0]), problem, process, x, pair)
        controls = [figure.add_subplot(grid[j, 1]) for j in range(inputs)]
    else:
        states = min(n, _MOST_PANELS)
        columns = min(states + inputs, 2 if states + inputs <= 4 else 3 if states + inputs <= 9 else 4)
        rows = -(-(states + inputs) // columns)
        figure = Figure(figsize=(max(8, 2.9 * columns), 2.1 * rows + 0.8), layout="constrained")
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(states + inputs)]
        for i in range(states):
            _band(panels[i], problem, process, x, i)
        controls = panels[states:]
    for j, axes in enumerate(controls):
        axes.step(np.arange(N), u[:_CONTROLS, :, j].T, where="mid", linewidth=0.9, marker="." if N < 5 else "")
        axes.set(xlabel="step $k$", ylabel=f"$u^{{({j + 1})}}$" if m > 1 else "$u$")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    title = f"{printable(problem.name)[:70]}, " if problem.name else ""
    figure.suptitle(f"{title}ε = {problem.epsilon:g}, N = {N}", parse_math=False)
    return figure


def _paths(axes: Any, lines: Array) -> None:
    from matplotlib.collections import LineCollection

    alpha = float(np.clip(25 / len(lines), 0.1, 0.7))
    axes.add_collection(LineCollection(lines, colors=_PATH, alpha=alpha, linewidths=0.5, rasterized=len(lines) > 300))
    axes.plot([], [], color=_PATH, linewidth=0.8, label=f"{len(lines)} sample paths")


def _plane(axes: Any, problem: Problem, process: Process, x: Array, pair: Sequence[int]) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)

    def ellipse(mean: Array, covariance: Array, label: str | None, **style: Any) -> None:
        outline = _SIGMAS * root(covariance[np.ix_(pair, pair)]) @ [np.cos(angles), np.sin(angles)]
        axes.plot(*(mean[pair, None] + outline), label=label, **style)

    _paths(axes, x[..., pair])
    for index, k in enumerate(np.unique(np.linspace(0, problem.N, 7).round().astype(int))[1:-1]):
        label = None if index else "3σ on the way"
        ellipse(process.mean[k], process.covariance[k], label, color="0.45", linewidth=0.6)
    ellipse(problem.mu0, problem.Sigma0, "start, 3σ", color="black", linewidth=1.2, linestyle="-.")
    ellipse(problem.muN, problem.SigmaN, "target, 3σ", color="black", linewidth=2.4)
    ellipse(process.mean[-1], process.covariance[-1], "reached, 3σ", color="#ffb000", linewidth=1.5, linestyle="--")
    axes.set(xlabel=f"$x^{{({pair[0] + 1})}}$", ylabel=f"$x^{{({pair[1] + 1})}}$")


def _band(axes: Any, problem: Problem, process: Process, x: Array, i: int) -> None:
    k = np.arange(problem.N + 1)
    _paths(axes, np.stack(np.broadcast_arrays(k, x[..., i]), axis=-1))
    mean, width = process.mean[:, i], _SIGMAS * np.sqrt(process.covariance[:, i, i])
    axes.plot(k, mean - width, color=_SPREAD, linewidth=1, label="mean ± 3σ")
    axes.plot(k, mean + width, color=_SPREAD, linewidth=1)
    target = _SIGMAS * np.sqrt(problem.SigmaN[i, i])
    axes.errorbar(problem.N, problem.muN[i], target, color="black", capsize=3, label="target, 3σ")
    axes.set(xlabel="step $k$", ylabel=f"$x^{{({i + 1})}}$")


def figure_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise InvalidProblem(f"{path}: The name must end in .png, .svg or .pdf.")
    return suffix[1:]


def save_figure(figure: "Figure", path: PathLike) -> None:
    import matplotlib

    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with whole_file(path, binary=True) as stream, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=figure_format(path), dpi=200)

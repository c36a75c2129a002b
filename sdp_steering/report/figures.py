"""`plot`: sample paths, 3σ ellipses or bands, the target and the constraints. Needs no display."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.verbs import AnyPolicy, AnyProblem, simulate, verbs_of
from ..files.reading import PathLike
from ..files.writing import whole_file
from ..model import InvalidProblem, Solution, Table, validation
from ..pictures.timelines import Scene, Track
from . import panels
from .panels import Layer
from .text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Coordinate = tuple[bool, int]  # whether it is an input, and its number

VIEWS = ("plane", "time")
_MOST_STATES, _MOST_INPUTS, _MOST_POINTS = 12, 4, 50_000_000
# Neither red nor green, which are for constraints.
_COLORS = ("#0072b2", "#e69f00", "#882ea0", "#56b4e9", "#7f5a34", "#cc79a7", "#555555")


def plot(
    problem: AnyProblem,
    policy: AnyPolicy | Solution | Mapping[Any, AnyPolicy | Solution],
    *,
    coordinates: Sequence[int | str] | None = None,
    samples: int = 200,
    seed: int = 0,
    view: str | None = None,
    ax: Any = None,
    dt: float | None = None,
) -> "Figure":
    """A matplotlib figure of a policy or a solution, or of a dict of them by their labels.

    The `view` "plane" shows two states, and "time" shows each state against the step, or against time if `dt` is given.
    `coordinates` chooses them, by name or by number from 0. Against time it may name inputs too.
    The plane is the default for two coordinates: when they are chosen, or n = 2, or the constraints use just two.

    Otherwise the first 12 states and the first 4 inputs are drawn. A constraint is drawn wherever all its coordinates
    are, and the two tightest walls or norms that are in no such panel get their own. With `ax`, one Axes or several,
    the first panels are drawn into those. `samples=0` leaves out the sample paths.
    """
    pair, chosen = check_options(problem, coordinates, samples, view, dt)
    named = policy if isinstance(policy, Mapping) and policy else {None: policy}
    verbs = verbs_of(problem)
    layers = []
    for (label, given), color in zip(named.items(), cycle(_COLORS)):
        if not isinstance(drawn := given.policy if isinstance(given, Solution) else given, AnyPolicy):
            raise InvalidProblem(
                f"plot takes a Policy, a Solution or a dict of them by label, not {validation.brief(drawn)}."
            )
        if (judged := verbs.assess(problem, drawn)).defect:
            raise InvalidProblem(f"The policy cannot be drawn: {judged.defect}.")
        paths = simulate(problem, drawn, samples=samples, seed=seed) if samples else None
        tracks = [Track(*piece) for piece in verbs.pieces(judged)]
        layers.append(Layer(tracks, paths, color, None if label is None else printable(label)))

    scene = Scene(problem, [track for layer in layers for track in layer.tracks])
    timelines = [scene.coordinate(*each) for each in chosen]
    if pair or coordinates is None:
        timelines += [scene.coordinate(True, j) for j in range(min(problem.m, _MOST_INPUTS))] + scene.oblique(pair)

    places, columns = _layout(len(timelines), bool(pair)) if ax is None else (list(np.ravel(ax)), 0)
    if not (places and all(hasattr(axes, "plot") for axes in places)):
        raise InvalidProblem("ax must be a matplotlib Axes, or a list of them.")
    if pair:
        panels.plane(places[0], scene, layers, pair)
    for axes, timeline in zip(places[bool(pair) :], timelines, strict=False):
        panels.over_time(axes, scene, layers, timeline, dt)

    figure: Figure = places[0].figure
    entries = _legend_entries(places)
    if ax is None:
        for axes in places[bool(pair) : -columns]:
            axes.set_xlabel("")
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
        title = printable(problem.name)[:70] if problem.name else "Covariance steering"
        figure.suptitle(f"{title} (ε = {problem.epsilon:.3g}, N = {problem.N})", parse_math=False)
    elif own := {layer.label: entries[layer.label] for layer in layers if layer.label}:
        places[0].legend(own.values(), own)
    return figure


def check_options(
    problem: AnyProblem, coordinates: Any, samples: int, view: str | None, dt: float | None
) -> tuple[list[int], list[_Coordinate]]:
    """Either the two states of the plane, or what to draw against time."""
    verbs_of(problem)
    validation.whole_number("samples", samples, 0, _MOST_POINTS // (problem.N * (problem.n + problem.m)))
    if dt is not None and not validation.number("dt", dt) > 0:
        raise InvalidProblem(f"dt is {dt:g}; it must be above 0.")
    if view is not None:
        validation.choice("view", view, VIEWS)
    n = problem.n
    used = Scene(problem, []).constrained(False)
    if coordinates is None:
        is_plane = view == "plane" or (view is None and 2 in (n, len(used)))
        coordinates = (used if len(used) == 2 else [0, 1]) if is_plane else range(min(n, _MOST_STATES))
    chosen = [_coordinate(problem, each) for each in np.ravel(np.array(coordinates, object))]
    pair = [index for on_input, index in chosen if not on_input]
    is_pair = len(set(pair)) == len(chosen) == 2
    if not chosen or (view == "plane" and not is_pair):
        raise InvalidProblem(f"coordinates are {coordinates}; a plane needs two different states.")
    return (pair, []) if is_pair and view != "time" else ([], chosen)


def _coordinate(problem: AnyProblem, given: Any) -> _Coordinate:
    """A name may be given without its unit, such as "speed" for "speed (m/s)"."""
    states = problem.state_names or ()
    inputs = problem.input_names or ()
    known: dict[Any, _Coordinate] = {key: (False, i) for i in range(problem.n) for key in (i, str(i))}
    for on_input, names in ((True, inputs), (False, states)):
        known |= {key: (on_input, i) for i, name in enumerate(names) for key in (name.partition(" (")[0], name)}
    if given not in list(known):
        listed = "".join(f", {name}" for name in (*states, *inputs))
        raise InvalidProblem(f"coordinates has {given!r}; use the states 0 to {problem.n - 1}{listed}.")
    return known[given]


def _layout(count: int, has_plane: bool) -> tuple[list[Any], int]:
    """New axes for the plane, if any, and for this many timelines; and how many columns those have."""
    from matplotlib.figure import Figure

    if has_plane:
        figure = Figure(figsize=(10, max(4.8, 1.5 * count + 0.9)), layout="constrained")
        figure.subplot_mosaic([["plane", row] for row in range(count)], width_ratios=(1.3, 1))
        return figure.axes, 1
    columns = min(count, 2 if count <= 4 else 3 if count <= 9 else 4)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(9, 3.1 * columns), 2.1 * rows + 1), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)], columns


def _legend_entries(places: list[Any]) -> Table:
    """The first line of each label. The others lose theirs, so that a user's own legend repeats nothing."""
    entries: Table = {}
    for axes in places:
        for line in axes.lines:
            label = line.get_label()
            if not label.startswith("_child") and entries.setdefault(label, line) is not line:
                line.set_label("_child")
    return entries


def figure_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise InvalidProblem(f"{path}: The name must end in .png, .svg or .pdf.")
    return suffix[1:]


def save_figure(figure: "Figure", path: PathLike) -> None:
    import matplotlib

    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with whole_file(path, binary=True) as stream, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=figure_format(path), dpi=200)

"""One number against time, with its band and its limits: a coordinate, a·z of a wall, or the distance from a point."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..api.verbs import AnyProblem
from ..judge import Assessment, Measures
from ..model import Limit, limits
from ..model.kinds import KINDS
from ..numerics import TINY, Array, reciprocal, times
from .shapes import SIGMAS, Shape, faces_of, is_within, shapes_of

_MOST_OBLIQUE = 2
# An unbounded obstacle is cut off at this many times the range of the bands.
_REACH = 30


class Track:
    """One linear-Gaussian part of a policy, with its probability. `means` and `covariances` are (state's, input's)."""

    def __init__(self, mass: float, judged: Assessment) -> None:
        own = Measures(judged)
        self.mass = mass
        self.linear = judged.problem
        self.means = (own.mu, own.input_mu)
        self.covariances = (own.Sigma, own.input_Sigma)
        self._margins = {
            (index, step): margin
            for index, report in enumerate(own.constraints)
            for step, margin in zip(report.steps, report.margin, strict=True)
        }

    def margin(self, limit: Limit) -> float:
        """Its slack in standard deviations, which is negative where it is violated."""
        return float(self._margins.get((limit.source, limit.step), np.inf))

    def at(self, step: int, coordinates: list[int], on_input: bool = False) -> tuple[Array, Array]:
        """The mean and the covariance of these coordinates."""
        return self.means[on_input][step, coordinates], self.covariances[on_input][step][
            np.ix_(coordinates, coordinates)
        ]


class Visit(NamedTuple):
    """A track's mean and covariance at the step of a limit, and the limit's shape, all in the coordinates drawn.

    `margin` is infinite where the shape shows only a part of the limit, and so cannot be said to bind.
    """

    limit: Limit
    shape: Shape
    mean: Array
    Sigma: Array
    margin: float


class Mark(NamedTuple):
    """A limit's level at its step. Its role is "ceiling", "floor", "tube", "waypoint" or "obstacle".

    `margin` is as in a Visit.
    """

    limit: Limit
    role: str
    level: float
    margin: float


class Timeline(NamedTuple):
    """`rows`·z at each step, or its distance from `center`.

    `coordinate` is its number, if it is one. One that the user has not named has a `symbol`, in TeX.
    """

    name: str
    on_input: bool
    rows: Array
    marks: list[Mark]
    center: Array | None = None
    coordinate: int | None = None
    symbol: str = ""

    def values(self, z: Array) -> Array:
        """Of states or inputs, (..., steps, size)."""
        seen = times(self.rows, z)
        return seen[..., 0] if self.center is None else np.linalg.norm(seen - self.center, axis=-1)

    def band(self, tracks: Sequence[Track]) -> Array:
        """The outermost mean ± 3σ, (2, steps). The σ of a distance is the widest, but toward an obstacle its own."""
        edges = []
        for track in tracks:
            rows = self.rows
            mean = track.means[self.on_input]
            middle = self.values(mean)
            if self.center is not None and self.marks[0].role == "floor":
                rows = ((times(rows, mean) - self.center) * reciprocal(middle)[:, None])[:, None] @ rows
            Sigma = np.nan_to_num(rows @ track.covariances[self.on_input] @ rows.mT)  # a wild policy may overflow
            width = SIGMAS * np.sqrt(np.abs(np.linalg.eigvalsh(Sigma)[:, -1]))
            edges += [middle - width, middle + width]
        return extent(edges, axis=0)


def extent(values: ArrayLike, axis: int | None = None) -> Array:
    """The least of the values and the greatest."""
    return np.array([np.min(values, axis), np.max(values, axis)])


def in_view(level: Array | float, view: Array) -> bool:
    """What is further from an extent than its own height is left out of view."""
    low, high = view
    return bool(np.all((2 * low - high <= level) & (level <= 2 * high - low)))


class Scene:
    """A problem's limits, and the tracks that are drawn among them."""

    def __init__(self, problem: AnyProblem, tracks: list[Track]) -> None:
        self.problem, self.tracks = problem, tracks
        self.limits = limits(problem.constraints, problem.N, problem.n, problem.m)

    def constrained(self, on_input: bool) -> list[int]:
        """The coordinates that any constraint is on."""
        return sorted({int(i) for x in self.limits if x.on_input == on_input for i in x.rows.nonzero()[1]})

    def steps(self, count: int) -> list[int]:
        """At most so many, evenly spaced from 0 to N."""
        return sorted(set(map(round, np.linspace(0, self.problem.N, count))))

    def visits(self, on_input: bool, coordinates: list[int]) -> Iterator[Visit]:
        """Of each track to each limit that these coordinates show."""
        low, high = np.transpose([extent(self._plain(on_input, index).band(self.tracks)) for index in coordinates])
        reach = _REACH * np.where(high > low, high - low, 1.0)
        box = np.array([low - reach, high + reach])
        for limit, track in product((limit for limit in self.limits if limit.on_input == on_input), self.tracks):
            mean, Sigma = track.at(limit.step, coordinates, on_input)
            for shape in shapes_of(limit, coordinates, mean, box):
                # A limit on several rows binds as a whole, and not at one wall or on one coordinate.
                is_whole = len(limit.rows) == 1 or (shape.role != "wall" and len(coordinates) > 1)
                can_bind = is_whole and shape.role != "waypoint"
                yield Visit(limit, shape, mean, Sigma, track.margin(limit) if can_bind else np.inf)

    def coordinate(self, on_input: bool, index: int) -> Timeline:
        timeline = self._plain(on_input, index)
        for limit, (role, points, b), mean, _, margin in self.visits(on_input, [index]):
            low, high = extent(points)
            if role == "wall":
                ends = [("ceiling" if low > 0 else "floor", b / low)]
            else:
                ends = [("floor", low), ("ceiling", high)] if role == "ball" else [(role, low), (role, high)]
            # An interval binds at its nearer end, and a tube at both.
            nearest = min(abs(level - mean[0]) for _, level in ends)
            for name, level in ends:
                can_bind = role == "tube" or abs(level - mean[0]) == nearest
                timeline.marks.append(Mark(limit, name, level, margin if can_bind else np.inf))
        return timeline

    def _plain(self, on_input: bool, index: int) -> Timeline:
        steps, size = self.tracks[0].means[on_input].shape
        z = "xu"[on_input]
        names = self.problem.input_names if on_input else self.problem.state_names
        rows = np.broadcast_to(np.eye(1, size, index), (steps, 1, size))
        symbol = f"${z}^{{({index + 1})}}$" if size > 1 else f"${z}$"
        name, symbol = (names[index], "") if names else (f"{z}[{index}]", symbol)
        return Timeline(name, on_input, rows, [], None, index, symbol)

    def oblique(self, plane: list[int]) -> list[Timeline]:
        """The tightest walls and balls that neither one coordinate nor the `plane` of states shows whole."""
        found: dict[tuple[int, int], list[tuple[Array, Mark]]] = defaultdict(list)
        for limit in sorted(self.limits, key=lambda limit: limit.step):
            role = "floor" if KINDS[limit.kind].outer else "ceiling"
            parts = [(limit.rows, limit.radius)] if limit.radius else [(a[None], b) for a, b in faces_of(limit)]
            margin = min((track.margin(limit) for track in self.tracks), key=abs) if len(parts) == 1 else np.inf
            for face, (rows, level) in enumerate(parts):
                if rows.any(axis=0).sum() > 1 and (limit.on_input or not is_within(rows, plane)):
                    found[limit.source, face].append((rows, Mark(limit, role, level, margin)))
        timelines = [self._along(*zip(*found[key], strict=True)) for key in sorted(found)]
        tightest = np.argsort([self._slack(timeline) for timeline in timelines])[:_MOST_OBLIQUE]
        return [timelines[i] for i in sorted(tightest)]

    def _along(self, rows: Sequence[Array], marks: Sequence[Mark]) -> Timeline:
        """At a step where the constraint does not hold, it has the rows of its next step, or else of its last."""
        first = marks[0].limit
        steps = np.searchsorted([mark.limit.step for mark in marks[:-1]], range(self.problem.N + 1 - first.on_input))
        z = "xu"[first.on_input]
        center = None
        what = f"a·{z}"
        if first.radius:
            center = np.array([mark.limit.bound for mark in marks])[steps]
            is_all = np.array_equal(first.rows, np.eye(first.rows.shape[1]))
            what = f"‖{'E' * (not is_all)}{z}{' − center' * bool(center.any())}‖"
        name = f"{first.name or f'constraint {first.source}'}: {what}"
        return Timeline(name, first.on_input, np.array(rows)[steps], list(marks), center)

    def _slack(self, timeline: Timeline) -> float:
        """The least gap between the band and the limit, over the band's range."""
        band = timeline.band(self.tracks)
        gaps = [
            band[0, x.limit.step] - x.level if x.role == "floor" else x.level - band[1, x.limit.step]
            for x in timeline.marks
        ]
        return float(min(gaps) / (np.ptp(band) + TINY))

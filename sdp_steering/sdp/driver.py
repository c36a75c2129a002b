"""Mehrotra's predictor–corrector method from an infeasible start. It knows a problem only through `Newton`."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

Point = TypeVar("Point")
Step = TypeVar("Step")
# Is given the error of each iterate.
Tell: TypeAlias = Callable[[float], None]

# A step this short adds nothing of second order, so it is never turned down.
_SHORT = 0.005
# At a degenerate optimum Newton's steps only halve the error, which must still count as progress.
_GAIN = 0.6
# A step is not idle if the cones or the neighbourhood cut it below the first length, or if it leaves less than the
# second share of the last error: then it is on its way back to the path after a fall of μ.
_FULL, _RETURNING = 0.95, 0.1
_LEAST_MARGIN = 1e-2
# An iterate is kept for warm starts each time that μ has fallen by this factor.
_TRAIL = 30.0
# Iterates rank by their residual down to this, and then by their error. Where optima tie, only the first falls.
_SMALL_RESIDUAL = 1e-9
# The least share of the barrier parameter that a corrector aims for, and the most from a point on the path.
_LEAST_CENTRING, _MOST_CENTRING = 1e-3, 0.5
# The least share once the gap is below the cost; and the step length below which μ then rises.
_CONSTRAINED_CENTRING, _JAMMED = 0.1, 0.3
# The share of the way to the edge of the cones: after a predictor that was blocked at once, and after a full one.
_AFTER_BLOCKED, _AFTER_FULL = 0.8, 0.99
# Below this residual, μ may fall faster and the steps go nearer to the edge.
_END_GAME = 1e-4
_SHORTEST_STEP = 1e-6
# Once μ has changed by this factor, one end of the path is lost in the rounding of the other.
_DIVERGENCE = 1e32


class Settings(NamedTuple):
    # The predictor estimates the error of the point that it starts from. Below this, the next would be rounding.
    tolerance: float = 1e-11
    # So many iterations that halve neither the error nor μ have met rounding: above the `acceptable` error, and below.
    patience: tuple[int, int] = (12, 3)
    acceptable: float = 1e-7
    max_iterations: int = 150
    # Long steps can keep an iterate at the edge of the neighbourhood, where it crawls. After so many iterations each
    # step recentres first, as in the method of Mizuno, Todd and Ye, and has no second-order term.
    long_steps: float = np.inf


class Status(Enum):
    SOLVED = "it has the accuracy that was asked for"
    STALLED = "rounding stops Newton's steps"
    JAMMED = "the steps shrink to nothing"
    SINGULAR = "the Newton system is singular"
    DIVERGED = "the multipliers grow without end"
    EXHAUSTED = "the iterations run out"

    def at(self, error: float) -> str:
        return f"{self.value}, at a relative error of {error:.1e}"


class Newton(Protocol[Point, Step]):
    """The optimality conditions, linearized and factored at one `point`.

    `barrier` is the barrier parameter μ there, and 0 if only Newton's method is left. `deviation` is the distance from
    the central path in those equations that are not linear, where 1 is the edge of the neighbourhood that the iterates
    keep to. `residual` is the larger of the relative duality gap and the relative violation of the constraints.
    """

    point: Point
    barrier: float
    deviation: float
    residual: float

    def step(self, aim: float, predictor: Step | None = None, share: float = 0.0) -> Step:
        """Toward the path at μ = `aim`, with a `share` of the predictor's second-order term."""

    def error(self, predictor: Step) -> float:
        """How far the point is from the optimum, relatively."""

    def infeasibility(self, predictor: Step) -> float:
        """What the primal residuals would cost to remove, for each complementarity product."""

    def fall(self, step: Step) -> float:
        """The inverse of the step length at which a variable leaves its cone."""

    def moved(self, step: Step, length: float) -> Point | None:
        """The next point, unless it is outside the neighbourhood."""


@dataclass
class Outcome(Generic[Point]):
    """`point` is the best that was seen. `trail` has a point for every decade or two of μ, and ends with the last."""

    status: Status
    point: Point
    residual: float
    error: float
    trail: list[Point]


def minimize(
    linearized: Callable[[Point], Newton[Point, Step]], point: Point, settings: Settings, tell: Tell
) -> Outcome[Point]:
    best = point
    rank = np.inf, np.inf
    status = Status.EXHAUSTED
    watch = _Watch(settings)
    trail: list[Point] = []
    marked, length = np.inf, 1.0
    for iteration in range(settings.max_iterations):
        try:
            newton = linearized(point)
            predictor = newton.step(0.0)
            tell(error := newton.error(predictor))
            if (own := (max(newton.residual, _SMALL_RESIDUAL), error)) < rank or error <= settings.tolerance:
                best, rank = point, own
            if newton.barrier < marked / _TRAIL:
                trail, marked = [*trail, point], newton.barrier
            if error <= settings.tolerance:
                status = Status.SOLVED
                best = (None if newton.barrier else newton.moved(predictor, 1.0)) or point
                break
            reach = 1 / max(newton.fall(predictor), 1.0)
            if trouble := watch.trouble(error, newton.barrier, min(reach, length)):
                status = trouble
                break
            following, length = _advanced(newton, predictor, reach, iteration < settings.long_steps, length)
        except LinAlgError:
            status = Status.SINGULAR
            break
        if following is None:
            status = Status.JAMMED
            break
        point = following
    return Outcome(status, best, *rank, [*trail, point])


class _Watch:
    """Notices when further iterations are of no use. The nearer the error is to rounding, the less counts as use."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.first, self.idle = settings, 0.0, 0
        self.error = self.barrier = self.last = np.inf

    def trouble(self, error: float, barrier: float, reach: float) -> Status | None:
        settings = self.settings
        self.first = self.first or barrier
        is_almost = self.error <= 10 * settings.acceptable
        is_close = bool(self.error <= settings.acceptable)
        if error <= _GAIN * self.error or (self.first / _DIVERGENCE < barrier < self.barrier / 2 and not is_close):
            self.error = min(error, self.error)
            self.barrier = barrier
            self.idle = 0
        elif (is_almost or reach >= _FULL) and error > _RETURNING * self.last:
            self.idle += 1
        self.last = error
        if not np.isfinite(error):
            return Status.SINGULAR
        if self.idle >= settings.patience[is_close]:
            return Status.STALLED
        return Status.DIVERGED if barrier > _DIVERGENCE * self.first else None


def _advanced(
    newton: Newton[Point, Step], predictor: Step, reach: float, is_long: bool, last: float
) -> tuple[Point | None, float]:
    """The point after as much of the corrector as stays in the cones and near the path, and that share.

    `last` is that share in the iteration before.
    """
    # Mehrotra cubes 1 − reach. Here a full step to a nearer aim keeps to the path better than a short one to a far aim.
    # A predictor that is blocked at once says little about a nearer aim, so it never holds μ where it is.
    infeasibility = newton.infeasibility(predictor) if newton.barrier else 0.0
    blocked = 1 - reach if infeasibility > newton.barrier else min(1 - reach, _MOST_CENTRING)
    # Both margins shrink with the residual, which makes the last steps superlinear.
    margin = min(max(newton.residual / _END_GAME, _LEAST_MARGIN), 1.0)
    centring = max(blocked, min(newton.deviation * (1 if is_long else 4), 1.0) ** 2, _LEAST_CENTRING * margin)
    # A start can underrate the multipliers by any factor. Then μ must rise, as a homogeneous embedding would let it.
    aim = centring * max(newton.barrier, infeasibility)
    if newton.residual < 1:  # a μ that has outrun the constraints leaves their multipliers no room to grow
        aim = max(aim, _CONSTRAINED_CENTRING * margin * newton.barrier)
        if max(last, reach) < _JAMMED:
            aim = max(aim, newton.barrier / max(reach, _LEAST_MARGIN))
            centring = 1.0
    step = newton.step(aim, predictor, reach * (1 - centring) * is_long) if newton.barrier else predictor
    share = (1 - reach) * _AFTER_BLOCKED + reach * (1 - (1 - _AFTER_FULL) * margin)
    length = share / max(newton.fall(step), share)
    while length >= _SHORTEST_STEP:
        if (point := newton.moved(step, length)) is not None:
            return point, length
        # What is left of μ goes with 1 − length, so a long step gives way by little.
        length = max(1 - 4 * (1 - min(length, 0.975)), 0.6 * length)
    return None, 0.0


def is_near(deviation: float, before: float, length: float) -> bool:
    """Whether a step stays in the neighbourhood, or at least gets hardly further from it."""
    return bool(deviation <= max(1.0, 1.1 * before) or (length <= _SHORT and np.isfinite(deviation)))


def resumable(linearized: Callable[[Point], Newton[Point, Step]], points: Iterable[Point]) -> Point | None:
    """The first of a nearby problem's iterates whose μ covers the change, and that allows half a centring step."""
    for point in points:
        with suppress(LinAlgError):
            newton = linearized(point)
            step = newton.step(newton.barrier)
            is_small = not newton.barrier or newton.infeasibility(step) <= newton.barrier
            if is_small and max(newton.deviation, newton.fall(step)) <= 2:
                return point
    return None

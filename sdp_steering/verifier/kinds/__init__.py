"""Each kind of constraint, as a term of a Lagrangian. One that is not in `KINDS` is not proved."""

from .ball import Ball
from .base import StepConstraint
from .joint import Face
from .tube import Tube
from .wall import Wall
from .waypoint import Waypoint

KINDS: dict[str, type[StepConstraint]] = {
    "mean": Waypoint,
    "covariance": Tube,
    "chance": Wall,
    "joint": Face,
    "norm": Ball,
}

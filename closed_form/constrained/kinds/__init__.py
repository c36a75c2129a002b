"""The kinds of constraint. A new one is a `Constraint` in this folder and a line in `KINDS`."""

from .base import Constraint
from .joint import JointRisk
from .norms import Fuel, Norms
from .tubes import Tubes
from .walls import Walls
from .waypoints import Waypoints

KINDS: dict[str, type[Constraint]] = {
    "mean": Waypoints,
    "covariance": Tubes,
    "chance": Walls,
    "norm": Norms,
    "fuel": Fuel,
    "joint": JointRisk,
}

"""Draws around the plants that are solved by successive linearization."""

import numpy as np

from ...model import BaseProblem, Table, box
from ..nonlinear_plants import PLANTS, ball
from .draws import Draw


def _drag_draw(draw: Draw) -> Table:
    shift = draw.randn(2, 4) * [1, 1, 0.3, 0.3]
    return {"mu0": [1, 8, 2, 0] + shift[0], "muN": [1, 2, -1, 0] + shift[1]}


def _unicycle_draw(draw: Draw) -> Table:
    """To anywhere on a ring, sideways and backward too. A third have an obstacle in the way."""
    bearing = draw.uniform(-np.pi, np.pi)
    distance = draw.uniform(2, 5)
    goal = distance * np.array([np.cos(bearing), np.sin(bearing)])
    balls = [ball(goal / 2 + 0.3 * draw.randn(2), 0.15 * distance, 3)] * draw.flip(1 / 3)
    return {"muN": [*goal, draw.uniform(-1.5, 1.5)], "constraints": balls}


def _pendulum_draw(draw: Draw) -> Table:
    """Half have too little torque to lift the pendulum straight up."""
    limit = draw.uniform(7, 10)
    torque = box(-limit, limit, risk=0.02, on="input") * draw.flip()
    return {"mu0": 0.5 * draw.randn(2), "muN": [draw.uniform(1, np.pi), 0], "constraints": torque}


def _obstacles_draw(draw: Draw) -> Table:
    places = draw.permutation([2.5, 5, 7.5])[: draw.whole(1, 4)]
    risk = draw.decades(-3, -1)
    return {"constraints": [ball([x, draw.uniform(-1, 1)], draw.uniform(0.5, 1.1), 4, risk) for x in places]}


_DRAWS = {"drag": _drag_draw, "unicycle": _unicycle_draw, "pendulum": _pendulum_draw, "obstacles": _obstacles_draw}


def nonlinear(draw: Draw) -> BaseProblem:
    """One of the plants, with other ends, covariances, obstacles, ε and kind of target. It keeps its own n and m."""
    name = draw.pick(*_DRAWS)
    plant = PLANTS[name]()
    keys = _DRAWS[name](draw)
    keys |= {"Sigma0": plant.Sigma0 * draw.decades(-1, 0.5), "SigmaN": plant.given["SigmaN"] * draw.decades(0, 0.5)}
    terminal = draw.pick("equal", "at-most")
    epsilon = draw.fixed.get("epsilon", 0.0 if terminal == "at-most" and draw.flip() else draw.decades(-3, -1.5))
    return plant.replace(name=None, N=draw.fixed.get("N", plant.N), terminal=terminal, epsilon=epsilon, **keys)

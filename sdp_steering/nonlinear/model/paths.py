"""What the loop and the judge both read of a problem that settles: its parts, its first guess and its scales."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...model.problem import Problem
from ...model.validation import NO_LIMIT
from ...model.views import output_matrix
from ...numerics.arrays import Array
from .dynamics import Dynamics

if TYPE_CHECKING:
    from .problem import Settling


class Path(NamedTuple):
    """Mean states (N + 1, n) and mean inputs (N, m)."""

    x: Array
    u: Array


def dynamics_in(problem: "Settling") -> Dynamics | None:
    return vars(problem).get("_dynamics")


def linear_part(problem: "Settling") -> Problem:
    """A Problem with the same cost, ends and constraints. For a nonlinear one its A, B and ε mean nothing."""
    found: Problem = vars(problem).get("_shared", problem)
    return found


def driven(dynamics: Dynamics, start: Array, u: Array) -> Path:
    """Where these inputs lead, with no noise and no feedback."""
    x = np.tile(start, (len(u) + 1, 1))
    for k in range(len(u)):
        x[k + 1] = dynamics.advance(x[[k]], u[[k]], np.array([k]))[0]
    return Path(x, u)


def first_guess(problem: "Settling") -> Path:
    """The user's states, or where the user's inputs lead; or else a straight line to the target, with no input."""
    part = linear_part(problem)
    x, u = (getattr(problem, key, None) for key in ("guess_states", "guess_inputs"))
    if x is None and u is not None and (dynamics := dynamics_in(problem)):
        return driven(dynamics, part.mu0, u)
    if x is None:
        E, aims = output_matrix(part), part.terminal != "free" or part.QN is not None
        x = np.linspace(part.mu0, part.mu0 + aims * np.linalg.pinv(E) @ (part.muN - E @ part.mu0), part.N + 1)
    return Path(x, np.zeros((part.N, part.m)) if u is None else u)


def scale_of(problem: "Settling", path: Path) -> Array:
    """A length for each coordinate: a state's travel and spread, and an input's size and that of a unit cost."""
    part = linear_part(problem)
    spread, price = np.sqrt(np.diagonal(part.Sigma0)), np.diagonal(part.R, axis1=1, axis2=2).max(axis=0)
    if part.SigmaN is not None and not spread.all():  # a state that is known at the start has a spread at the end
        ends = np.diagonal(part.SigmaN) * (np.diagonal(part.SigmaN) < NO_LIMIT)
        spread = np.where(spread > 0, spread, np.abs(np.linalg.pinv(output_matrix(part))) @ np.sqrt(ends))
    travel = np.ptp(path.x, axis=0) + np.where(spread > 0, spread, 1.0)
    return np.concatenate([travel, np.abs(path.u).max(axis=0) + np.where(price > 0, price, 1.0) ** -0.5])

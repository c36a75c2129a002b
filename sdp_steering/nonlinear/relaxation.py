"""What to solve in place of a linearization that has no policy, so that the loop can move to one that has."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.views import output_matrix
from ..numerics.arrays import TINY, Array
from .model import Path

# The price of missing the target by a state's whole scale, in units of the effort of moving that far.
_PENALTY = 1e4
# How far a nudge moves the states, as a share of their scales.
_NUDGE = 0.5


def relaxations(linear: Problem, scale: Array) -> Iterator[Problem]:
    """A price in place of the target: with every constraint, with those on the input, and then with none."""
    n, E = linear.n, output_matrix(linear)
    reach = np.square(linear.B * scale[n:] / scale[:n, None]).sum(axis=(0, 1))
    effort = np.diagonal(linear.R, axis1=1, axis2=2).mean(axis=0) * scale[n:] ** 2 + linear.fuel_weight * scale[n:]
    with np.errstate(all="ignore"):
        unit = min((x for x in effort / reach if 0 < x < np.inf), default=1.0)
    priced = {"terminal": "free", "QN": _PENALTY * unit / (np.abs(E) @ scale[:n]) ** 2}
    on_input = [each for each in linear.constraints if each.on == "input"]
    tried = {len(linear.constraints)} if linear.terminal == "free" else set()
    for kept in (linear.constraints, on_input, []):
        if len(kept) not in tried:
            tried.add(len(kept))
            with suppress(InvalidProblem):  # an input that costs nothing may have no effect here
                yield linear.replace(constraints=kept, **({} if linear.terminal == "free" else priced))


def nudged(linear: Problem, path: Path, scale: Array) -> Path:
    """The path with a wave added to each input. At rest, a unicycle's linearization shows no way sideways."""
    N, n, m = linear.B.shape
    effect = np.abs(linear.B / scale[:n, None]).max(axis=1).sum(axis=0)
    size = np.where(effect > TINY, _NUDGE / np.maximum(effect, TINY), _NUDGE * scale[n:])
    wave = np.cos(np.outer(np.linspace(0, np.pi, N), np.arange(1, m + 1)) + 0.5) * size
    shift = np.zeros_like(path.x)
    for k in range(N):
        shift[k + 1] = shift[k] + linear.B[k] @ wave[k]
    return Path(path.x + shift, path.u + wave)

"""Seeded random problems. An instance depends on its family, seed, index and stated sizes alone."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ...model.problem import Problem
from . import (
    basic,
    constrained,
    engineering,
    limits,
    lopsided,
    mixtures,
    multiplicative,
    nonlinear,
    obstacles,
    predictive,
    wider,
)
from .draws import Draw

_WITH_LIMITS = constrained.FAMILIES | predictive.FAMILIES | limits.FAMILIES
_LINEAR: dict[str, Callable[[Draw], Problem]] = (
    basic.FAMILIES | engineering.FAMILIES | lopsided.FAMILIES | wider.FAMILIES | _WITH_LIMITS
) | (multiplicative.FAMILIES)
FAMILIES: dict[str, Callable[[Draw], Any]] = {
    **_LINEAR,
    **mixtures.FAMILIES,
    **nonlinear.FAMILIES,
    **obstacles.FAMILIES,
}
# The families whose draws are a plain Problem, and those of them with constraints or fuel.
LINEAR_FAMILIES, CONSTRAINED_FAMILIES = tuple(_LINEAR), tuple(_WITH_LIMITS)
PAPER_FAMILIES = tuple(FAMILIES)[:10]
# These are often undecided by design, since they go to the edge of what float64 can state. They run only when named.
EDGE_FAMILIES = ("boundary", *lopsided.FAMILIES)
DEFAULT_FAMILIES = tuple(name for name in LINEAR_FAMILIES if name not in EDGE_FAMILIES)
# What `check` runs with no arguments: four draws of each of the first, and two of each of the second. Users diff such
# runs against stored ones, so these stay as they are.
BASIC_FAMILIES = tuple(name for name in basic.FAMILIES if name in DEFAULT_FAMILIES)
FURTHER_FAMILIES = (*engineering.FAMILIES, *wider.FAMILIES, *constrained.FAMILIES)


def stream(family: str, seed: int, index: int, **fixed: Any) -> Draw:
    return Draw(np.random.default_rng([zlib.crc32(family.encode()), seed, index]), index % 2 == 1, fixed)

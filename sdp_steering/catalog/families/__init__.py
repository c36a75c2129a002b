"""Seeded random problems. An instance depends on its family, seed, index and stated sizes alone."""

from collections.abc import Callable
from typing import Any

from . import basic, constrained, limits, lopsided, mixtures, multiplicative, nonlinear, obstacles, predictive, wider
from .draws import Draw

_WITH_LIMITS = constrained.FAMILIES | predictive.FAMILIES | limits.FAMILIES
_LINEAR = {
    **basic.FAMILIES,
    "engineering": basic.engineering,
    **lopsided.FAMILIES,
    **wider.FAMILIES,
    **_WITH_LIMITS,
    "multiplicative": multiplicative.multiplicative,
}
FAMILIES: dict[str, Callable[[Draw], Any]] = {
    **_LINEAR,
    "mixtures": mixtures.mixtures,
    "nonlinear": nonlinear.nonlinear,
    "cluttered": obstacles.cluttered,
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
FURTHER_FAMILIES = ("engineering", *wider.FAMILIES, *constrained.FAMILIES)

# `stream(family, seed, index)` is what a family is called with.
stream = Draw

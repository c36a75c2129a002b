"""Noise that multiplies: x⁺ gains Σ δ_i (A_i x + B_i u), with independent δ_i of mean 0 and variance 1."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from . import spelling, validation
from .errors import InvalidProblem, blaming, note
from .stacks import MAX_ENTRIES
from .tables import Items, Table, leaves, present, varying

KEY = "multiplicative_noise"
# A term's keys, with their number of axes when they differ from step to step.
TERM = {"A": 3, "B": 3}
APPROXIMATE_RISK = (
    "With multiplicative_noise the state is not Gaussian, so a Gaussian risk is an approximation. simulate gives the "
    'sampled risk, and distribution = "any" a guarantee.'
)


def listed(value: Any) -> Items:
    """Each term's place and keys. One term may stand for a list of one."""
    items = []
    for place, item in leaves(KEY, value, depth=1):
        if not isinstance(item, Mapping):
            raise InvalidProblem(
                f"{place} is {validation.brief(item)}; each term must be a table with A, B or both. "
                'An error of 5% in the input is [{"B": 0.05 * B}].'
            )
        items.append((place, present(item)))
    return items


def term(given: Table, N: int, n: int, m: int) -> Table:
    """Its A and its B, as far as they are given: each one matrix, or a stack of N."""
    if not given:
        raise InvalidProblem("It is empty; give A, B or both.")
    found = {}
    for key, value in given.items():
        if key not in TERM:
            raise spelling.unknown_key(key, list(TERM), given, spelling.IN_A_TERM)
        X = validation.numeric(key, value)
        shape = (n, n if key == "A" else m)
        if X.size == 1 < n * shape[1]:
            if X.any():
                raise InvalidProblem(
                    f"{key} is one number; it must be a matrix of shape {shape}. For an error in proportion to the "
                    f"problem's {key}, give that matrix times {X.item():g}."
                )
            X = np.zeros(shape)
        elif 1 in shape and validation.is_vector(X, n * shape[1]):
            X = X.reshape(shape)
        found[key] = validation.shaped(key, X, *shape, N)
    return found


def validated(value: Any, keys: Table) -> Table:
    """The terms, and `noise_gains`. `keys` are the problem's other validated fields."""
    (N, n, m), terms = keys["B"].shape, []
    for count, (place, given) in enumerate(listed(value), 1):
        if count * N * n * (n + m) > MAX_ENTRIES:
            raise InvalidProblem(
                f"{KEY} is past the limit of {MAX_ENTRIES:,} for terms·N·n(n + m). "
                "Use fewer terms, a smaller model or a longer time step."
            )
        with blaming(place):
            terms.append(term(given, N, n, m))
    G = np.zeros((N if any(varying(one, TERM) for one in terms) else 1, len(terms), n, n + m))
    for i, one in enumerate(terms):
        G[:, i, :, :n] = one.get("A", 0)
        G[:, i, :, n:] = one.get("B", 0)
    gains = None
    if G.any():
        gains = np.broadcast_to(G, (N, *G.shape[1:]))
        _check_scope(keys)
        if any(one.risk is not None and one.distribution != "any" for one in keys["constraints"]):
            note(APPROXIMATE_RISK, quietly=True)
    return {KEY: tuple(map(MappingProxyType, terms)), "noise_gains": gains}


def _check_scope(keys: Table) -> None:
    terminal = keys["terminal"]
    if keys["measurement_matrix"] is not None:
        raise refusal("measurement_matrix", "the filter and the controller no longer separate. Remove one of the two")
    if terminal not in ("equal", "at-most", "free"):
        raise refusal(f'terminal = "{terminal}"', 'use "equal", "at-most" or "free"')
    if terminal != "free" and validation.is_singular(keys["SigmaN"]):
        raise refusal("a singular SigmaN", "the last input's own error leaves some variance. Give SigmaN some too")
    if keys["fuel_weight"]:
        raise refusal("fuel_weight", "price the input with R, or limit it with a norm constraint")
    for kind in {one.kind for one in keys["constraints"]} - {"mean", "covariance", "chance", "norm"}:
        raise refusal(f"a {kind} constraint", "use walls, each with a risk of its own")
    for key in ("constraints", "mean_Q", "mean_R") if terminal == "equal" else ():
        if keys[key] is not None and len(keys[key]):
            raise refusal(f'{key} under terminal = "equal"', 'that is not convex. Set terminal = "at-most"')


def refusal(other: str, fix: str) -> InvalidProblem:
    return InvalidProblem(f"{KEY} does not combine with {other}: {fix}.")

"""Constraints on the way: as users write them, and as one `Limit` for each step, which is what solvers take.

A new kind is a line in `_KINDS`, and one piece each in the two sides' and the judge's `limits` modules.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from . import validation
from .errors import InvalidProblem

# Constraints times their steps.
MAX_LIMITS = 200_000


@dataclass(frozen=True, eq=False)
class Constraint:
    """A constraint on z = x_k, or with `on="input"` on z = u_k, at each of `steps`.

    - `kind="mean"`: E·mean(z) = `value`, a waypoint.
    - `kind="covariance"`: E·Cov(z)·E' ⪯ `at_most`, a tube.
    - `kind="chance"`: P(`a`·z > `b`) ≤ `risk`, at each step by itself.
    - `kind="norm"`: ‖E·mean(z) − `center`‖ + r·σ_max ≤ `radius`, so that Ez leaves that ball with at most `risk`.
    - `kind="joint"`: the risks of all faces `a`·z ≤ `b`, at all of `steps`, sum to at most `risk`.

    A chance or norm constraint takes `sigmas`, its margin in standard deviations, in place of `risk`. With
    `distribution="any"` its risk holds for every law with the same mean and covariance.

    `E` defaults to the identity, and `steps` to 1 … N−1 for a state and 0 … N−1 for an input. Each of the other
    keys is one value, or one for each of `steps`. `Problem` validates it.
    """

    kind: str
    on: str = "state"
    steps: Any = None
    E: Any = None
    value: Any = None
    at_most: Any = None
    a: Any = None
    b: Any = None
    risk: Any = None
    center: Any = None
    radius: Any = None
    sigmas: Any = None
    distribution: str | None = None


class Limit(NamedTuple):
    """Constraint number `source` at one step, on `rows`·z. `bound` is its value, matrix, b or center.

    `quantile` is the q of mean + q·σ ≤ b, or the r of a norm. A joint limit has a row for each face, and shares its
    `risk` with the others of its `source`. The fuel at a step is a limit too: a norm with a `price` and no `radius`.
    """

    kind: str
    source: int
    step: int
    on_input: bool
    rows: Array
    bound: Array
    risk: float = math.nan
    quantile: float = 0.0
    radius: float = 0.0
    price: float = 0.0

    def __str__(self) -> str:
        return (
            f"constraint {self.source} ({self.kind}, "
            f"on the {'input' if self.on_input else 'state'}) at step {self.step}"
        )


def table(constraint: Constraint) -> dict[str, Any]:
    """The keys that differ from their defaults."""
    given = {field.name: getattr(constraint, field.name) for field in fields(constraint)}
    return {key: value for key, value in given.items() if value is not None and not (key == "on" and value == "state")}


def _compact(X: Array) -> Array:
    return X if X.strides[0] and len(X) > 1 else X[0]


def _selection(given: dict[str, Any], size: int, count: int) -> tuple[dict[str, Any], int]:
    """E, if it is given, and how many rows it has."""
    if "E" not in given:
        return {}, size
    E = np.atleast_2d(validation.numeric("E", given["E"]))
    E = validation.shaped("E", E, E.shape[-2], size, count)
    if not E.any(axis=-1).all():
        raise InvalidProblem("E has a row of zeros; remove it.")
    return {"E": validation.frozen(E)}, E.shape[-2]


def _mean(given: dict[str, Any], size: int, count: int) -> dict[str, Any]:
    found, rows = _selection(given, size, count)
    return found | {"value": _compact(validation.vectors("value", given["value"], rows, count))}


def _covariance(given: dict[str, Any], size: int, count: int) -> dict[str, Any]:
    found, rows = _selection(given, size, count)
    X = validation.numeric("at_most", given["at_most"])
    X = X.reshape(count, 1, 1) if rows == 1 and X.size == count else validation.square(X, rows)
    X = validation.shaped("at_most", X, rows, rows, count)
    return found | {"at_most": validation.frozen(validation.definite("at_most", X, strict=True))}


def _numbers(given: dict[str, Any], key: str, count: int) -> Array:
    return validation.vectors(key, given[key], 1, count)[:, 0]


def _risk(given: dict[str, Any], count: int) -> Array:
    risk = _numbers(given, "risk", count)
    if (wrong := (risk <= 0) | (risk > 0.5)).any():
        raise InvalidProblem(
            f"risk is {risk[wrong][0]:g}; it must be above 0 and at most 0.5. It is the probability of crossing "
            "the wall, such as 0.01, and not of staying behind it."
        )
    return _compact(risk)


def _caution(given: dict[str, Any], count: int) -> dict[str, Any]:
    """How far a limit keeps away: `sigmas`, or `risk` with its `distribution`."""
    distribution = given.get("distribution", "gaussian")
    if not isinstance(distribution, str) or distribution not in ("gaussian", "any"):
        raise InvalidProblem(f'distribution is {validation.brief(distribution)}; it must be "gaussian" or "any".')
    if "sigmas" not in given:
        if "risk" not in given:
            raise InvalidProblem("It has no risk. Give risk, such as 0.01, or a margin in sigmas, such as 3.")
        return {"risk": _risk(given, count), "distribution": "any" if distribution == "any" else None}
    if "risk" in given:
        raise InvalidProblem("risk and sigmas both set the margin; keep one.")
    if distribution == "any":
        raise InvalidProblem('distribution = "any" turns a risk into a margin, which sigmas already is; remove it.')
    if ((sigmas := _numbers(given, "sigmas", count)) < 0).any():
        raise InvalidProblem(f"sigmas is {sigmas.min():g}; it must be 0 or more.")
    return {"sigmas": _compact(sigmas)}


def _chance(given: dict[str, Any], size: int, count: int) -> dict[str, Any]:
    a = validation.vectors("a", given["a"], size, count)
    if not a.any(axis=1).all():
        raise InvalidProblem("a is zero; give the normal of the wall a·z ≤ b.")
    return {"a": _compact(a), "b": _compact(_numbers(given, "b", count))} | _caution(given, count)


def _norm(given: dict[str, Any], size: int, count: int) -> dict[str, Any]:
    found, rows = _selection(given, size, count)
    if ((radius := _numbers(given, "radius", count)) <= 0).any():
        raise InvalidProblem(f"radius is {radius.min():g}; it must be above 0.")
    center = validation.vectors("center", given.get("center"), rows, count)
    return found | {"center": _compact(center), "radius": _compact(radius)} | _caution(given, count)


def _joint(given: dict[str, Any], size: int, count: int) -> dict[str, Any]:
    a = np.atleast_2d(validation.numeric("a", given["a"]))
    a = validation.shaped("a", a, a.shape[-2], size, count)
    if not a.any(axis=-1).all():
        raise InvalidProblem("a has a row of zeros; give the normal of each face a·z ≤ b.")
    b = validation.vectors("b", given["b"], a.shape[-2], count)
    return {"a": validation.frozen(a), "b": _compact(b), "risk": _risk(given, 1)}


def wall_quantile(risk: float, rows: int, any_law: bool) -> float:
    """q, from the normal law or from Cantelli's inequality."""
    return math.sqrt((1 - risk) / risk) if any_law else abs(NormalDist().inv_cdf(risk))


def norm_quantile(risk: float, rows: int, any_law: bool) -> float:
    """r, from the χ² law or from Markov's inequality."""
    from scipy.special import chdtri

    return math.sqrt(rows / risk if any_law else chdtri(rows, risk))


class _Kind(NamedTuple):
    needs: tuple[str, ...]
    takes: tuple[str, ...]
    validate: Callable[[dict[str, Any], int, int], dict[str, Any]]
    bound: str
    bound_axes: int
    quantile: Callable[[float, int, bool], float] | None = None


_KINDS = {
    "mean": _Kind(("value",), ("E",), _mean, "value", 1),
    "covariance": _Kind(("at_most",), ("E",), _covariance, "at_most", 2),
    "chance": _Kind(("a", "b"), ("risk", "sigmas", "distribution"), _chance, "b", 0, wall_quantile),
    "norm": _Kind(("radius",), ("E", "center", "risk", "sigmas", "distribution"), _norm, "center", 1, norm_quantile),
    "joint": _Kind(("a", "b", "risk"), (), _joint, "b", 1),
}


def _steps(constraint: Constraint, N: int) -> Sequence[int]:
    return range(constraint.on == "state", N) if constraint.steps is None else constraint.steps


def _valid_steps(value: Any, last: int) -> tuple[int, ...]:
    steps = validation.numeric("steps", list(value) if isinstance(value, range) else value).ravel()
    if (wrong := (steps != np.round(steps)) | (steps < 0) | (steps > last)).any():
        raise InvalidProblem(f"steps holds {steps[wrong][0]:g}; each must be a whole number from 0 to {last}.")
    return tuple(int(step) for step in steps)


def _validated(item: Any, N: int, n: int, m: int) -> Constraint:
    if not isinstance(item, Constraint | Mapping):
        raise InvalidProblem(f"It is {validation.brief(item)}; it must be a table with a kind, or a Constraint.")
    given = (
        table(item) if isinstance(item, Constraint) else {k: value for k, value in item.items() if value is not None}
    )
    name, on = given.pop("kind", None), given.pop("on", "state")
    if not isinstance(name, str) or name not in _KINDS:
        raise InvalidProblem(f"kind is {validation.brief(name)}; it must be one of {', '.join(_KINDS)}.")
    if not isinstance(on, str) or on not in ("state", "input"):
        raise InvalidProblem(f'on is {validation.brief(on)}; it must be "state" or "input".')
    kind, steps = _KINDS[name], given.pop("steps", None)
    keys = f"A {name} constraint takes {', '.join((*kind.needs, *kind.takes))}, on and steps."
    if extra := [key for key in given if key not in kind.needs + kind.takes]:
        raise InvalidProblem(f"The key {validation.brief(extra[0])} does not belong. {keys}")
    if missing := [key for key in kind.needs if key not in given]:
        raise InvalidProblem(f"It has no {missing[0]}. {keys}")
    steps = None if steps is None else _valid_steps(steps, N if on == "state" else N - 1)
    count = len(_steps(Constraint(name, on, steps), N))
    if not count:
        raise InvalidProblem("With N = 1 there is no state between the two ends; give steps = [1].")
    return Constraint(name, on, steps, **kind.validate(given, n if on == "state" else m, count))


def validated(value: Any, N: int, n: int, m: int) -> tuple[Constraint, ...]:
    listed = [] if value is None else [value] if isinstance(value, Constraint | Mapping) else value
    if not isinstance(listed, list | tuple):
        raise InvalidProblem(f"constraints is {validation.brief(value)}; it must be a list of tables.")
    found, total = [], 0
    for index, item in enumerate(listed):
        try:
            found.append(_validated(item, N, n, m))
        except InvalidProblem as error:
            raise InvalidProblem(f"constraints[{index}]: {error}") from None
        if (total := total + len(_steps(found[-1], N))) > MAX_LIMITS:
            raise InvalidProblem(
                f"constraints has more than the limit of {MAX_LIMITS:,}, counting each of their steps."
            )
    return tuple(found)


def _quantiles(constraint: Constraint, rows: int) -> Any:
    if (quantile := _KINDS[constraint.kind].quantile) is None:
        return 0.0
    if constraint.sigmas is not None:
        return constraint.sigmas
    return [quantile(risk, rows, constraint.distribution == "any") for risk in np.atleast_1d(constraint.risk)]


def fuel_limits(weight: float, risk: float, source: int, N: int, m: int) -> tuple[Limit, ...]:
    rows, center, r = np.eye(m), np.zeros(m), norm_quantile(risk, m, False)
    return tuple(Limit("fuel", source, k, True, rows, center, risk, r, price=weight) for k in range(N))


def limits(constraints: Sequence[Constraint], N: int, n: int, m: int) -> tuple[Limit, ...]:
    """In the order of the constraints, and within each of its steps."""
    found = []
    for source, constraint in enumerate(constraints):
        kind, steps, on_input = _KINDS[constraint.kind], _steps(constraint, N), constraint.on == "input"
        rows = np.eye(m if on_input else n) if constraint.E is None else constraint.E
        if constraint.a is not None:
            rows = constraint.a if kind.bound_axes else constraint.a[..., None, :]
        bound, count = np.asarray(getattr(constraint, kind.bound)), len(steps)
        each = zip(
            steps,
            np.broadcast_to(rows, (count, *rows.shape[-2:])),
            np.broadcast_to(bound, (count, *bound.shape[bound.ndim - kind.bound_axes :])),
            np.broadcast_to(math.nan if constraint.risk is None else constraint.risk, count).tolist(),
            np.broadcast_to(_quantiles(constraint, rows.shape[-2]), count).tolist(),
            np.broadcast_to(0.0 if constraint.radius is None else constraint.radius, count).tolist(),
            strict=True,
        )
        found += [
            Limit(constraint.kind, source, step, on_input, E, np.atleast_1d(value), *numbers)
            for step, E, value, *numbers in each
        ]
    return tuple(found)


def polytope(a: Any, b: Any, risk: float, *, on: str = "state", steps: Any = None) -> list[Constraint]:
    """Chance constraints that keep z in {z : a·z ≤ b}, with one face to each row of `a`.

    The joint `risk` is divided evenly among the faces, so z leaves the set at any one step with at most that risk.
    """
    normals = np.atleast_2d(validation.numeric("a", a))
    if normals.ndim != 2:
        raise InvalidProblem(f"a has shape {normals.shape}; it must have one row for each face.")
    bounds = validation.numeric("b", b)
    bounds = validation.vector("b", np.full(len(normals), bounds) if not bounds.ndim else bounds, len(normals), "face")
    if not 0 < (joint := validation.number("risk", risk)) < 1:
        raise InvalidProblem(f"risk is {joint:g}; it must be above 0 and below 1.")
    share = joint / len(normals)
    return [
        Constraint("chance", on, steps, a=row, b=bound, risk=share) for row, bound in zip(normals, bounds, strict=True)
    ]


def box(lower: Any, upper: Any, risk: float, *, on: str = "state", steps: Any = None) -> list[Constraint]:
    """`polytope` for lower ≤ z ≤ upper. An entry that is None or infinite sets no limit."""
    try:
        low, high = (np.atleast_1d(np.array(side, dtype=float)) for side in (lower, upper))
    except (TypeError, ValueError):
        raise InvalidProblem("lower and upper must be lists of numbers, with None for no limit.") from None
    if low.ndim != 1 or low.shape != high.shape or (low > high).any():
        raise InvalidProblem("lower and upper must have one entry for each coordinate, with lower at most upper.")
    bounds, identity = np.concatenate([-low, high]), np.eye(len(low))
    if not (limited := np.isfinite(bounds)).any():
        raise InvalidProblem("The box has no face; give a finite entry in lower or upper.")
    return polytope(np.vstack([0.0 - identity, identity])[limited], bounds[limited], risk, on=on, steps=steps)

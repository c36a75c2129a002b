"""Turns a problem's `constraints`, as people list them, into a flat tuple of validated ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from . import spelling, steps, validation
from .constraints import Constraint, per_step, rejoined, steps_of, table
from .errors import InvalidProblem
from .kinds import KINDS
from .kinds.kind import Kind, Table
from .kinds.sets import SETS, Set, written_out
from .notes import collected
from .shapes import WrongShape

# All that `kind` may be. A set is written out as its faces.
FORMS: dict[str, Kind | Set] = KINDS | SETS
KEYS = ["kind", "name", "on", "steps", *dict.fromkeys(key for f in FORMS.values() for key in f.needs + f.takes)]
_MAX_NESTING = 16


def _leaves(place: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, list | tuple) or depth > _MAX_NESTING:
        yield from [] if value is None else [(place, value)]  # None is an empty cell of MATLAB's
        return
    for index, item in enumerate(value):
        yield from _leaves(f"{place}[{index}]", item, depth + 1)


def flattened(value: Any) -> list[tuple[str, Any]]:
    """Each constraint of a list that may hold lists, with its place there, such as "constraints[2][0]"."""
    listed = [] if value is None else [value] if isinstance(value, Constraint | Mapping) else value
    if not isinstance(listed, list | tuple):
        raise InvalidProblem(f"constraints is {validation.brief(value)}; it must be a list of tables.")
    found = list(islice(_leaves("constraints", listed, 0), steps.MAX_LIMITS + 1))
    steps.check_count(len(found))
    return list(rejoined(found))


def _get(item: Any, key: str) -> Any:
    return item.get(key) if isinstance(item, Mapping) else getattr(item, key, None)


def check_count(items: Sequence[tuple[str, Any]], N: int) -> None:
    """Refuses too many at once, since to validate them first would take minutes."""
    steps.check_count(sum(steps.least_count(_get(item, "steps"), N) for _, item in items))


@contextmanager
def blaming(place: str, item: Any) -> Iterator[None]:
    """Names the constraint in every error and note."""
    place += f" ({validation.brief(name)}): " if isinstance(name := _get(item, "name"), str) else ": "
    try:
        with collected(place):
            yield
    except InvalidProblem as error:
        raise InvalidProblem(f"{place}{error}") from None


def gathered(
    items: Sequence[tuple[str, Any]], build: Callable[[str, Any], list[Constraint]], N: int
) -> tuple[Constraint, ...]:
    found, total = [], 0
    for place, item in items:
        with blaming(place, item):
            found += (made := build(place, item))
        steps.check_count(total := total + sum(len(steps_of(constraint, N)) for constraint in made))
    return tuple(found)


def validated(value: Any, N: int, n: int, m: int) -> tuple[Constraint, ...]:
    check_count(items := flattened(value), N)
    return gathered(items, lambda _, item: validated_item(item, N, n, m), N)


def given_keys(item: Any) -> Table:
    if not isinstance(item, Constraint | Mapping):
        raise InvalidProblem(f"It is {validation.brief(item)}; it must be a table with a kind, or a Constraint.")
    return table(item) if isinstance(item, Constraint) else {key: x for key, x in item.items() if x is not None}


def validated_item(item: Any, N: int, n: int, m: int) -> list[Constraint]:
    """One item of the list. A set gives several constraints, and one that limits nothing gives none."""
    given = given_keys(item)
    _check_keys(given)
    if not isinstance(on := given.get("on", "state"), str) or on not in ("state", "input"):
        raise InvalidProblem(f'on is {validation.brief(on)}; it must be "state" or "input".')
    chosen = steps.validated(given["steps"], on, N) if "steps" in given else None
    if not chosen and not steps.default(on, N):
        raise InvalidProblem("With N = 1 there is no state between the two ends; give steps = [1].")
    opening = Constraint(given["kind"], on, chosen, name=validation.label("name", given.get("name")))
    try:
        return _built(opening, given, N, n if on == "state" else m)
    except WrongShape as error:
        error.args = (f"{error}{_likely_cause(opening, given, error.fit[0], N, m)}",)
        raise


def _likely_cause(opening: Constraint, given: Table, key: str, N: int, m: int) -> str:
    """Of a key's wrong shape."""
    if key in ("at_most", "lower", "upper") and np.size(given[key]) == len(steps_of(opening, N)) > 1:
        return " A value for each step must be a whole vector or matrix, and not one number."
    if opening.on == "state" and _fits(opening, given, N, m):
        return ' It has the size of the input: if it is on that, add on = "input".'
    if key == "a" and opening.kind == "chance" and np.ndim(given["a"]) == 2:
        return ' If its rows are several walls, use kind = "polytope".'
    if opening.steps is None and {N, N + 1} & set(np.shape(given[key])):
        return f" Without steps, it holds at steps {steps.default(opening.on, N).start} to {N - 1}."
    return ""


def _fits(opening: Constraint, given: Table, N: int, size: int) -> bool:
    try:
        _built(opening, given, N, size)
    except InvalidProblem:
        return False
    return True


def _check_keys(given: Table) -> None:
    if unknown := [key for key in given if key not in KEYS]:
        raise spelling.unknown_key(unknown[0], KEYS, given, spelling.IN_A_CONSTRAINT)
    if not isinstance(kind := given.get("kind"), str) or kind not in FORMS:
        fault = f"kind is {validation.brief(kind)}" if "kind" in given else "It has no kind"
        raise InvalidProblem(f"{fault}; it must be one of {', '.join(FORMS)}.")
    own = FORMS[kind].needs + FORMS[kind].takes
    keys = f"A {kind} constraint takes {', '.join(own)}, on, steps and name."
    if extra := [key for key in given if key not in (*own, "kind", "name", "on", "steps")]:
        raise InvalidProblem(f"The key {validation.brief(extra[0])} does not belong. {keys}")
    if missing := [key for key in FORMS[kind].needs if key not in given]:
        raise InvalidProblem(f"It has no {missing[0]}. {keys}")


def _built(opening: Constraint, given: Table, N: int, size: int) -> list[Constraint]:
    """`opening` has the validated kind, on, steps and name, and `given` the other keys."""
    at = steps_of(opening, N)
    if opening.kind in SETS:
        faces = written_out(opening.kind, given, size, len(at), opening.name)
        steps.check_count(len(faces) * len(at))
        openings = [Constraint(face["kind"], opening.on, opening.steps, name=face["name"]) for face in faces]
        tables = [{key: value for key, value in face.items() if value is not None} for face in faces]
        return [made for pair in zip(openings, tables, strict=True) for made in _built(*pair, N, size)]
    kind = KINDS[opening.kind]
    keys = table(opening) | kind.validate(given, size, len(at))
    if kind.open_ended and np.isinf(keys[kind.open_ended]).any():
        keys = _where_limited(keys, kind, kind.open_ended, at, size)
        return [Constraint(**keys | kind.validate(keys, size, len(keys.get("steps", at))))] if keys else []
    return [Constraint(**keys)]


def _where_limited(keys: Table, kind: Kind, key: str, at: Sequence[int], size: int) -> Table:
    """The keys without the steps and rows at which `key` is inf, or none if that is all of them."""
    keys = {name: value for name, value in keys.items() if value is not None}
    X = per_step(keys[key], kind.stacks[key], len(at))
    limited = np.isfinite(np.diagonal(X, axis1=1, axis2=2) if X.ndim == 3 else X.reshape(len(at), -1))
    if not limited.any():
        return {}
    if not (rows := limited.any(axis=0)).all():
        on_z = "a" if "a" in keys else "E"
        keys[on_z] = keys.get(on_z, np.eye(size))[..., rows, :]
        X = X[:, rows][..., rows] if X.ndim == 3 else X[:, rows]
    keys[key] = validation.capped(X)  # a row that is limited only at times
    if not (kept := limited.any(axis=1)).all():
        keys |= {name: per_step(keys[name], axes, len(at))[kept] for name, axes in kind.stacks.items() if name in keys}
        keys["steps"] = tuple(np.array(at)[kept].tolist())
    return keys

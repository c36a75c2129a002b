"""Turns a problem's `constraints`, as people list them, into a flat tuple of validated ones."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice
from operator import call
from typing import Any

import numpy as np

from . import spelling, steps
from .constraints import Constraint, per_step, rejoined, table
from .errors import InvalidProblem, WrongShape, blaming
from .kinds import KINDS
from .kinds.kind import COMMON, Given
from .kinds.sets import SETS, written_out
from .tables import Items, Table, Tables, leaves, present, varying
from .validation import brief, capped, choice, label

# All that `kind` may be. A set is written out as its faces.
FORMS = KINDS | SETS
KEYS = [*COMMON, *{key: None for form in FORMS.values() for key in form.keys}]
_MAX_NESTING = 17

# Validates one constraint. A set gives several, and what limits nothing gives none.
Build = Callable[[Table], Tables]


def flattened(value: Any) -> Items:
    """The constraints of a list that may hold lists."""
    listed = [value] if isinstance(value, Constraint | Mapping) else value
    found = list(islice(leaves("constraints", listed, _MAX_NESTING), steps.MAX_LIMITS + 1))
    steps.check_count(len(found))
    items = []
    for place, item in rejoined(found):
        if not isinstance(given := table(item) if isinstance(item, Constraint) else item, Mapping):
            raise InvalidProblem(f"{place} is {brief(item)}; it must be a table with a kind, or a Constraint.")
        name = f" ({brief(given['name'])})" if isinstance(given.get("name"), str) else ""
        items.append((place + name, present(given)))
    return items


def validated(items: Items, N: int, n: int, m: int, read: Callable[[Build, Table], Tables] = call) -> Tables:
    """The keys of each `Constraint` that the items stand for. With `read`, a file tries its time axes."""
    # The steps come first: too many are then refused at once, where to validate them would take minutes.
    placed, total = [], 0
    for place, given in items:
        with blaming(place):
            on = choice("on", given.get("on", "state"), ("state", "input"))
            placed.append((place, given := given | {"steps": steps.validated(given.get("steps"), on, N)}))
        steps.check_count(total := total + len(_steps(given, N)))
    found, total = [], 0
    for place, given in placed:
        with blaming(place):
            found += (made := read(lambda keys: _validated(keys, N, n, m), given))
        steps.check_count(total := total + sum(len(_steps(one, N)) for one in made))
    return found


def _steps(given: Table, N: int) -> Any:
    return given["steps"] or steps.default(given.get("on", "state"), N)


def _validated(given: Table, N: int, n: int, m: int) -> Tables:
    if unknown := [key for key in given if key not in KEYS]:
        raise spelling.unknown_key(unknown[0], KEYS, given, spelling.IN_A_CONSTRAINT)
    form = FORMS[kind := choice("kind", given.get("kind"), FORMS)]
    takes = f"A {kind} constraint takes {', '.join(form.keys)}, on, steps and name."
    if extra := [key for key in given if key not in (*COMMON, *form.keys)]:
        raise InvalidProblem(f"The key {brief(extra[0])} does not belong. {takes}")
    if missing := [key for key in form.needs if key not in given]:
        raise InvalidProblem(f"It has no {missing[0]}. {takes}")
    given = given | {"name": label("name", given.get("name"))}
    try:
        return _built(given, N, m if given.get("on") == "input" else n)
    except WrongShape as error:
        error.args = (f"{error}{_likely_cause(given, error.fit[0], N, n, m)}",)
        raise


def _likely_cause(given: Table, key: str, N: int, n: int, m: int) -> str:
    """Of a key's wrong shape."""
    shape = np.shape(given[key])
    at = _steps(given, N)
    hint = ""
    if key in ("at_most", "lower", "upper") and np.size(given[key]) == len(at) > 1:
        hint += " A value for each step must be a whole vector or matrix, and not one number."
    if given.get("on") != "input":
        if "E" not in given and max(shape[-1:], default=1) < n:
            fix = "give E, to pick them out" if "E" in FORMS[given["kind"]].keys else "give an entry for each"
            hint += f" If it is on some of the states, such as the position, {fix} of the {n}."
        with suppress(InvalidProblem):
            _built(given, N, m)
            return hint + ' It has the size of the input: if it is on that, add on = "input".'
    if key == "a" and given["kind"] == "chance" and len(shape) == 2:
        return ' If its rows are several walls, use kind = "polytope".'
    if not given["steps"] and {N, N + 1} & set(shape):
        hint += f" Without steps, it holds at steps {at[0]} to {N - 1}."
    return hint


def _built(keys: Table, N: int, size: int) -> Tables:
    at = _steps(keys, N)
    given = Given(keys, size, len(at))
    if keys["kind"] in SETS:
        faces = written_out(given)
        steps.check_count(len(faces) * len(at))
        return [made for face in faces for made in _built(face, N, size)]
    kind = KINDS[keys["kind"]]
    keys = given.only(*COMMON, "E") | kind.validate(given)
    if not (key := kind.open_ended) or np.isfinite(keys[key]).all():
        return [keys]
    # The steps and rows at which the bound is inf are left out.
    X = per_step(keys[key], kind.keys[key], len(at))
    limited = np.isfinite(np.linalg.diagonal(X) if X.ndim == 3 else X.reshape(len(at), -1))
    if not limited.any():
        return []
    if not (rows := limited.any(axis=0)).all():
        on_z = "a" if "a" in keys else "E"
        keys[on_z] = keys.get(on_z, np.eye(size))[..., rows, :]
        X = X[:, rows][..., rows] if X.ndim == 3 else X[:, rows]
    keys[key] = capped(X)  # a row that is limited only at times
    if not (kept := limited.any(axis=1)).all():
        keys |= varying(keys, kind.keys, kept) | {"steps": tuple(np.array(at)[kept].tolist())}
    return _built(keys, N, size)

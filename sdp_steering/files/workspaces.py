"""Which variables of a MATLAB workspace are read. The rest are named, so that nothing is dropped in silence."""

import re
from collections.abc import Iterator, Sequence
from itertools import filterfalse
from pathlib import Path
from typing import Any

from ..model import InvalidProblem, Table, note, steps
from .keys import Keys
from .matlab import Grid, MatlabObject, Variable, variables_in

_SHOWN = 30
# A terminal that format 1 does not have shows that the file means a later one.
_OLD_TERMINALS = r"\s*(equal|at[-_ ]most)\s*"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")


def _parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The value, and all the fields and cells inside it, as MATLAB names them."""
    yield name, value
    for key, part in value.items() if isinstance(value, dict) else ():
        yield from _parts(f"{name}.{key}", part)
    for index, part in enumerate(value, 1) if isinstance(value, tuple) else ():
        yield from _parts(f"{name}{{{index}}}", part)


def _value(variable: Variable, key: str) -> Any:
    if key == "constraints":
        steps.check_count(variable.size)
    for name, part in _parts(variable.name, value := variable.read()):
        if isinstance(part, MatlabObject):
            if key in ("name", "method"):
                return None
            raise InvalidProblem(
                f"{name} holds a MATLAB object, such as a string in double quotes, which only MATLAB can read. "
                "Save it as numbers, or as text in single quotes."
            )
        # Constraints may be laid out in a grid, since their order changes nothing. Steps may not.
        if isinstance(part, Grid) and not all(isinstance(cell, dict | tuple | None) for cell in part):
            raise InvalidProblem(
                f"{name} is a cell array with both rows and columns, so the order of its cells is in doubt. "
                f"Make it one row or one column: {name}(:) takes them down the columns."
            )
    return value


def read_workspace(path: Path, keys: Keys) -> tuple[Table, Keys]:
    """The workspace's variables or the fields of its only struct, with None for those unread, and the keys that apply.

    A name such as `weight` or `constraints` often means something else there, so the keys beyond format 1 are read
    only in a file that asks for them. A note names each that was not read.
    """
    variables = variables_in(path.read_bytes())
    beside = []
    names = [v.name for v in variables]
    structs = {v.name: v.fields for v in variables if v.fields}
    if len(structs) == 1 and {"A", "K", "plan", "gains"}.isdisjoint(names):
        [fields] = structs.values()
        beside = [name for name in names if name not in structs]
        variables = fields()
        names = [v.name for v in variables]
    keys = keys.among(names)
    if not any(keys.find(name) in keys.names[:2] for name in names):
        held = _listed(beside + names) or "no variable"
        raise InvalidProblem(
            f"It has no {keys.names[0]}. It holds {held}. Save {', '.join(keys.names[:3])} and the rest as "
            "variables of their own, or as the fields of the file's only struct."
        )
    readers = {keys.find(v.name): v.read for v in variables}
    version, terminal = (readers[key]() if key in readers else None for key in ("format", "terminal"))
    new_terminal = isinstance(terminal, str) and not re.fullmatch(_OLD_TERMINALS, terminal, re.IGNORECASE)
    is_newer = new_terminal or re.findall(r"\d+", str(version))[:1] not in ([], ["1"])
    usable = keys if is_newer else Keys([name for name in keys.names if name not in keys.newer], keys.aliases)
    table = {v.name: _value(v, key) if (key := usable.find(v.name)) else None for v in variables}

    unread = list(filterfalse(usable.find, table))
    rest = []
    if newer := list(filter(keys.find, unread)):
        note(f"{_listed(newer)} was not read. To have it read, add the variable format = 3.")
    if outside := list(filter(keys.find, beside)):
        note(f"{_listed(outside)} is beside the struct and was not read. Move it inside.")
    for name in filterfalse(keys.find, unread + beside):
        if meaning := keys.lookalikes.get(name):
            proviso = ", and add format = 3" * (not is_newer and meaning.split()[-1] in keys.newer)
            note(f"{name} was not read. If it is {meaning}{proviso}.")
        else:
            rest.append(name)
    if rest:
        note(f"These variables were not read: {_listed(rest)}.", quietly=True)
    return table, usable

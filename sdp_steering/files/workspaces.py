"""Which variables of a MATLAB workspace are read. The rest are named, so that nothing is dropped in silence."""

import logging
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..model.errors import InputWarning, InvalidProblem
from . import matlab
from .keys import Keys

_SHOWN = 30
# A terminal that format 1 does not have shows that the file means format 2.
_OLD_TERMINALS = r"\s*(equal|at[-_ ]most)\s*"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")


def _holds_object(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ()
    return isinstance(value, matlab.MatlabObject) or any(map(_holds_object, parts))


def _value(variable: matlab.Variable, key: str) -> Any:
    if not _holds_object(value := variable.read()):
        return value
    if key in ("name", "method"):
        return None
    raise InvalidProblem(
        f"{variable.name} holds a MATLAB object, such as a string in double quotes, which only MATLAB can read. "
        "Save it as numbers, or as text in single quotes."
    )


def _asks_for_format_2(found: dict[str | None, matlab.Variable]) -> bool:
    version, terminal = (found[key].read() if key in found else None for key in ("format", "terminal"))
    new_terminal = isinstance(terminal, str) and not re.fullmatch(_OLD_TERMINALS, terminal, re.IGNORECASE)
    return new_terminal or "2" in re.findall(r"\d+", str(version))[:1]


def read_workspace(path: Path, keys: Keys) -> tuple[dict[str, Any], Keys]:
    """The workspace's variables or the fields of its only struct, with None for those unread, and the keys that apply.

    A name such as `weight` or `constraints` often means something else there, so the keys of format 2 are read only
    in a file that asks for them.
    """
    variables, beside = matlab.variables(path), []
    structs = [variable for variable in variables if variable.fields]
    if len(structs) == 1 and structs[0].fields and not {"A", "K"} & {variable.name for variable in variables}:
        beside, variables = [v.name for v in variables if v is not structs[0]], structs[0].fields()
    usable = keys if _asks_for_format_2({keys.find(v.name): v for v in variables}) else keys.of_format_1()
    table = {v.name: _value(v, key) if (key := usable.find(v.name)) else None for v in variables}

    unread = [name for name in table if not usable.find(name)]
    newer = [name for name in unread if keys.find(name)]
    outside = [name for name in beside if keys.find(name)]
    notes = [f"{_listed(newer)} was not read. To have it read, add the variable format = 2."] * bool(newer)
    notes += [f"{_listed(outside)} is beside the struct and was not read. Move it inside."] * bool(outside)
    likely = {name: meaning for name in (*unread, *beside) if (meaning := keys.lookalikes.get(name))}
    notes += [f"{name} was not read. If it is {meaning}." for name, meaning in likely.items()]
    for note in notes:
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=2)
    if rest := [name for name in (*unread, *beside) if name not in (*newer, *outside, *likely)]:
        logging.getLogger("sdp_steering").info("%s: These variables were not read: %s.", path, _listed(rest))
    return table, usable

"""A file's terms of multiplicative noise: their matrices as text, and which axis of their stacks is time."""

from functools import partial
from typing import Any

from ..model import multiplicative
from ..model.kinds.kind import Table
from ..model.multiplicative import KEY, TERM
from ..model.notes import blaming
from . import matrices, text, time_axis
from .keys import Keys
from .writing import plain


def listed(value: Any, problem_keys: Keys) -> list[tuple[str, Table]]:
    items = list(multiplicative.listed(text.parse_json(value) if isinstance(value, str) else value))
    for place, item in items:
        with blaming(place):
            problem_keys.check_not_inside(KEY, item.keys() - TERM)
    return items


def read(items: list[tuple[str, Table]], N: int, n: int, m: int, axis: str | None) -> list[Table]:
    found = []
    for place, item in items:
        with blaming(place):
            given = {key: matrices.from_text(key, X) if key in TERM else X for key, X in item.items()}
            found.append(time_axis.read(given, TERM, partial(multiplicative.term, N=N, n=n, m=m), plain, axis))
    return found


def stored(term: Table, time_last: bool, matlab: bool) -> Table:
    return term | time_axis.nested({key: X for key, X in term.items() if X.ndim == 3}, time_last, matlab)

"""The keys of one kind of file, however they are spelt, and what the text in their values means."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import filterfalse
from typing import Any

import numpy as np

from ..model import LABELS, InvalidProblem, Table, present, suggestion, unknown_key
from .binary import LISTS
from .matrices import from_text
from .text import parse_json

# A key means the same in a problem, a constraint and a policy. Text in any but these spells numbers.
_CHOICES = ("terminal", "time_axis", "kind", "on", "distribution")
_NOT_NUMBERS = (*_CHOICES, *LABELS, *LISTS, "time_varying", "steps", "joint", "vectorized")

# In a workspace, a variable that resembles one of these is no sign of a slip.
_COMMON_WORDS = ("name", "format", "cost", "method", "time_varying")


def word(value: Any) -> Any:
    """A choice such as "at-most", however it is capitalized and spaced."""
    if not isinstance(value, str):
        return value
    return re.sub("[_ ]", "-", unicodedata.normalize("NFKC", value).strip().lower())


def parsed(table: Table) -> Table:
    """The table with its text replaced by what that spells."""
    found = dict(table)
    for key, value in table.items():
        if key in LISTS and isinstance(value, str):
            found[key] = parse_json(value)
        elif key not in _NOT_NUMBERS:
            found[key] = from_text(key, value)
    return found


@lru_cache(maxsize=1024)
def _fold(key: str) -> str:
    key = key.strip()
    return key if len(key) == 1 else re.sub(r"[\s_-]", "", key).lower()


@dataclass
class Keys:
    """The keys of one kind of file. Longer ones may differ in case, `_` and `-`, or go by an alias.

    `newer` are those that format 1 lacks. `lookalikes` says, for a variable that is no key, what to do if it was
    meant as one. A file that lacks the first of `names`, and has the first of `otherwise`, has those keys instead.
    """

    names: Sequence[str]
    aliases: dict[str, str] = field(default_factory=dict)
    newer: Sequence[str] = ()
    lookalikes: dict[str, str] = field(default_factory=dict)
    otherwise: "Keys | None" = None

    def __post_init__(self) -> None:
        self._spellings = {_fold(name): name for name in self.names} | self.aliases

    def among(self, held: Collection[str]) -> "Keys":
        """The keys that apply to a file with these names."""
        choices = filter(None, (self, self.otherwise))
        return next((keys for keys in choices if keys.names[0] in map(keys.find, held)), self)

    def find(self, key: str) -> str | None:
        return self._spellings.get(_fold(key))

    def select(self, raw: Table, workspace: bool = False) -> Table:
        """In a MATLAB workspace, an unknown name is an error only if it looks like a key that is missing."""
        table: Table = {}
        spelt: dict[str, str] = {}
        for key, value in raw.items():
            if name := self.find(key):
                if name in spelt and not (workspace and np.array_equal(value, table[name])):
                    raise InvalidProblem(f"{spelt[name]!r} and {key!r} both give {name}; keep one.")
                table[name], spelt[name] = value, key
        for key in filterfalse(self.find, raw):
            if not workspace:
                raise unknown_key(key, self.names, table, self.lookalikes)
            spellings = [
                name for name in self.names if len(name) > 2 and name not in (*table, *_COMMON_WORDS, *self.newer)
            ]
            folded = _fold(key)
            cutoff = 0.6 if re.fullmatch("mu.", folded) else 0.81  # one wrong letter is a third of mu0 or muN
            if len(key) > 2 and (close := suggestion(folded, spellings, cutoff)):
                raise InvalidProblem(f"The variable {key!r} looks like a misspelt {close}. Rename it, or clear it.")
        return {name: word(value) if name in _CHOICES else value for name, value in present(table).items()}

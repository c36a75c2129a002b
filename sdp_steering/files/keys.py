"""The keys of one kind of file, however they are spelt, and what to say of one that is unknown."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..model.errors import InvalidProblem
from ..model.spelling import suggestion, unknown_key

# In a workspace, a variable that resembles one of these is no sign of a slip.
_COMMON_WORDS = ("name", "format", "cost", "method", "time_varying")


def word(value: Any) -> Any:
    """A choice such as "at-most", however it is capitalized and spaced."""
    if not isinstance(value, str):
        return value
    return re.sub("[_ ]", "-", unicodedata.normalize("NFKC", value).strip().lower())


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
    aliases: Mapping[str, str] = field(default_factory=dict)
    newer: Sequence[str] = ()
    lookalikes: Mapping[str, str] = field(default_factory=dict)
    otherwise: "Keys | None" = None

    def __post_init__(self) -> None:
        self._spellings = {_fold(name): name for name in self.names} | dict(self.aliases)

    def among(self, present: Collection[str]) -> "Keys":
        """The keys that apply to a file with these names."""
        choices = filter(None, (self, self.otherwise))
        return next((keys for keys in choices if keys.names[0] in map(keys.find, present)), self)

    def find(self, key: str) -> str | None:
        return self._spellings.get(_fold(key))

    def check_not_inside(self, listing: str, strangers: Iterable[str]) -> None:
        """`strangers` are the keys that a table of the list `listing` holds, and does not know."""
        for key in filter(self.find, strangers):
            raise InvalidProblem(
                f"{key} is a key of the problem, and not of its {listing}. Move it out: in TOML, where every "
                f"line below [[{listing}]] belongs to it, move it above the first [[{listing}]]."
            )

    def select(self, raw: Mapping[str, Any], workspace: bool = False) -> dict[str, Any]:
        """In a MATLAB workspace, an unknown name is an error only if it looks like a key that is missing."""
        table: dict[str, Any] = {}
        spelt: dict[str, str] = {}
        for key, value in raw.items():
            if name := self.find(key):
                if name in spelt and not (workspace and np.array_equal(value, table[name])):
                    raise InvalidProblem(f"{spelt[name]!r} and {key!r} both give {name}; keep one.")
                table[name], spelt[name] = value, key
        for key in (key for key in raw if not self.find(key)):
            if not workspace:
                raise unknown_key(key, self.names, table, self.lookalikes)
            spellings = [
                name for name in self.names if len(name) > 2 and name not in (*table, *_COMMON_WORDS, *self.newer)
            ]
            folded = _fold(key)
            cutoff = 0.6 if re.fullmatch("mu.", folded) else 0.81  # one wrong letter is a third of mu0 or muN
            if len(key) > 2 and (close := suggestion(folded, spellings, cutoff)):
                raise InvalidProblem(f"The variable {key!r} looks like a misspelt {close}. Rename it, or clear it.")
        return {name: value for name, value in table.items() if value is not None}

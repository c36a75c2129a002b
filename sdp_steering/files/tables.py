"""Any supported file as a table of known keys, and the one place that decides which axis is time."""

import difflib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..model import validation
from ..model.errors import InvalidProblem
from . import binary, matrices, text

FORMAT = 1
# YAML and TOML parse some ten times slower than JSON.
MAX_MEGABYTES = {".json": 64, ".toml": 8, ".yaml": 8, ".yml": 8, ".npz": 256, ".mat": 256}

PathLike = str | os.PathLike[str]
Value = TypeVar("Value")


@contextmanager
def about(path: PathLike) -> Iterator[None]:
    """Names the file in every error."""
    try:
        yield
    except InvalidProblem as error:
        raise InvalidProblem(f"{os.fspath(path)}: {error}") from None
    except OSError as error:
        raise InvalidProblem(f"{os.fspath(path)}: {error.strerror or error}.") from None
    except MemoryError:
        raise InvalidProblem(f"{os.fspath(path)}: It does not fit in memory. Use a smaller model.") from None


def suggestion(word: str, known: Sequence[str], cutoff: float = 0.6) -> str | None:
    lowered = {name.lower(): name for name in reversed(known)}
    close = difflib.get_close_matches(re.sub("o$", "0", word.lower()[:100]), lowered, n=1, cutoff=cutoff)
    return lowered[close[0]] if close else None


class Keys:
    """The keys of one kind of file. Longer ones may differ in case, `_` and `-`, or go by an alias."""

    def __init__(self, names: Sequence[str], aliases: Mapping[str, str] | None = None) -> None:
        self.names = names
        self._spellings = {self._fold(name): name for name in names} | dict(aliases or {})

    @staticmethod
    def _fold(key: str) -> str:
        key = key.strip()
        return key if len(key) == 1 else re.sub(r"[\s_-]", "", key).lower()

    def find(self, key: str) -> str | None:
        return self._spellings.get(self._fold(key))

    def select(self, raw: Mapping[str, Any], workspace: bool = False) -> dict[str, Any]:
        """In a MATLAB workspace, an unknown name is an error only if it looks like a key that is missing."""
        table: dict[str, Any] = {}
        spelt: dict[str, str] = {}
        for key, value in raw.items():
            if name := self.find(key):
                if name in spelt and not (workspace and np.array_equal(value, table[name])):
                    raise InvalidProblem(f"{spelt[name]!r} and {key!r} both give {name}; keep one.")
                table[name], spelt[name] = value, key
        absent = [name for name in self.names if name not in table]
        for key in (key for key in raw if not self.find(key)):
            if not workspace:
                close = suggestion(key, absent) or suggestion(key, self.names)
                hint = f"Did you mean {close}?" if close else f"The keys are {', '.join(self.names)}."
                raise InvalidProblem(f"The key {validation.brief(key)} is unknown. {hint}")
            spellings = [name for name in absent if len(name) > 2 and name not in ("name", "format", "cost", "method")]
            folded = self._fold(key)
            cutoff = 0.6 if re.fullmatch("mu.", folded) else 0.81  # one wrong letter is a third of mu0 or muN
            if len(key) > 2 and (close := suggestion(folded, spellings, cutoff)):
                raise InvalidProblem(f"The variable {key!r} looks like a misspelt {close}. Rename it, or clear it.")
        return {name: value for name, value in table.items() if value is not None}


def read_raw(path: Path, keys: Keys) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix == ".txt":  # Notepad appends it
        suffix = Path(path.stem).suffix.lower()
    size = path.stat().st_size
    if not path.is_file():
        raise InvalidProblem("It is not a regular file.")
    if suffix not in MAX_MEGABYTES:
        raise InvalidProblem(f"Its type is unknown. The name must end in one of {', '.join(MAX_MEGABYTES)}.")
    if size > MAX_MEGABYTES[suffix] * 2**20:
        raise InvalidProblem(f"It is larger than the limit of {MAX_MEGABYTES[suffix]} MB for a {suffix} file.")
    if size and suffix in (".npz", ".mat"):
        return binary.read_npz(path) if suffix == ".npz" else binary.read_mat(path, lambda key: bool(keys.find(key)))
    content = text.decode(path.read_bytes())
    parse = {".json": text.parse_json, ".toml": text.parse_toml}.get(suffix, text.parse_yaml)
    table = parse(content) if content.strip() else {}
    if not isinstance(table, dict):
        raise InvalidProblem(f"It must hold keys and values, such as {', '.join(keys.names[:3])}.")
    if not table:
        raise InvalidProblem(f"It is empty. It needs keys such as {', '.join(keys.names[:3])}.")
    return table


def read_table(path: PathLike, keys: Keys) -> dict[str, Any]:
    file = Path(path)
    raw, suffix = read_raw(file, keys), file.suffix.lower()
    if raw.get("format") is not None:  # first, since a later format may have other keys
        check_format(validation.number("format", matrices.from_text("format", raw["format"])))
    return keys.select(raw, workspace=suffix == ".mat")


def check_format(version: Any) -> None:
    if version != FORMAT:
        raise InvalidProblem(
            f"Its format is {validation.brief(version)}, and this release reads {FORMAT}. Upgrade sdp-steering."
        )


def oriented(
    table: dict[str, Any],
    dimensions: Mapping[str, int],
    build: Callable[[dict[str, Any]], Value],
    same: Callable[[Value, Value], bool],
) -> Value:
    """Builds the value with time first, with time last, or as `time_axis` says; and refuses to guess.

    `dimensions` gives each array's number of axes when it varies with time.
    """
    axis = table.get("time_axis")
    if not (axis is None or (isinstance(axis, str) and axis in ("first", "last"))):
        raise InvalidProblem(f'time_axis is {validation.brief(axis)}; it must be "first" or "last".')
    given = {key: matrices.from_text(key, table[key]) for key in dimensions if key in table}
    first = {key: validation.numeric(key, value) for key, value in given.items()}
    for key, X in first.items():
        if isinstance(given[key], tuple) and X.ndim == 3 and dimensions[key] == 2:
            first[key] = X.reshape(len(X), -1)
    movable = [key for key, X in first.items() if X.ndim >= dimensions[key] and not isinstance(given[key], tuple)]
    last = first | {key: np.moveaxis(first[key], -1, 0) for key in movable}
    if axis or not movable:
        return build(last if axis == "last" else first)
    found, errors = [], []
    for reading in (first, last):
        try:
            found.append(build(reading))
        except InvalidProblem as error:
            errors.append(error)
    if not found:
        # A reading that gets past the shapes has the more useful complaint.
        raise min(errors, key=lambda error: "has shape" in str(error))
    if len(found) == 2 and not same(*found):
        raise InvalidProblem(
            f"{movable[0]} has shape {first[movable[0]].shape}, which is ambiguous: time could be its first axis or "
            'its last. Add time_axis = "first", or "last" as in MATLAB\'s A(:,:,k).'
        )
    return found[0]

"""run.json, and the journal from which an unfinished run resumes. Both hold one instance a line, so that neither
is ever in memory whole."""

import json
import os
from array import array
from collections.abc import Iterable, Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

from ..judge import VERDICTS as VERDICTS
from ..model import DEFAULT, InvalidProblem, Table, Tolerances
from . import text
from .reading import PathLike, about, check_format
from .writing import json_line, whole_file

Entry = Table

STANDINGS = ("optimal", "wrong", "unknown", "infeasible", "no answer", "skipped", "not run")

_OPENING = ',"instances":[\n'
_MAX_REFORMATTED = 256 * 2**20
_NOT_A_RUN = "It is cut short, damaged or not a run. Write one with `sdp-steering check --out DIR`."
_NUMBER = (int, float, type(None))
_HEADER = {"format": int, "environment": dict, "settings": dict, "instances": list}
_ENTRY = {"name": str, "family": str, "verdict": str, "reason": str, "rerun": str, "measures": dict, "sides": list}
_SIDE = {"method": str, "seconds": _NUMBER, "cost": _NUMBER, "kl": _NUMBER, "stats": dict}


def _fits(table: Any, types: Table) -> bool:
    return isinstance(table, dict) and all(key in table and isinstance(table[key], kind) for key, kind in types.items())


def _is_whole(entry: Any) -> bool:
    return (
        _fits(entry, _ENTRY)
        and entry["verdict"] in VERDICTS
        and all(_fits(side, _SIDE) and side.get("standing") in (None, *STANDINGS) for side in entry["sides"])
        and all(isinstance(value, _NUMBER) for value in entry["measures"].values())
    )


def is_proved(entry: Entry) -> bool:
    return isinstance(entry.get("proof"), dict) and entry["proof"].get("proved") is True


def has_policy(side: Entry) -> bool:
    return any(side.get(key) is not None for key in ("cost", "landing_error"))


def _with_standing(side: Entry, verdict: str) -> Entry:
    """Formats 1 to 3 store neither a standing nor an error. This is what they imply, or None."""
    if "standing" in side:
        return side
    standing = "optimal" if verdict == "agree" else None
    if side.get("failure") and (standing or not has_policy(side)):
        standing = "no answer"
    return side | {"standing": standing} | ({} if side.get("true_error") is None else {"error": side["true_error"]})


def _parsed(line: str | bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        raise InvalidProblem(_NOT_A_RUN) from None


class Run:
    """A finished run. Iterating reads its instances from disk."""

    def __init__(self, path: PathLike) -> None:
        path = Path(path)
        self.path = path / "run.json" if path.is_dir() else path
        with about(self.path):
            if (path / Journal.NAME).exists():  # any run.json beside it is from an earlier run
                raise InvalidProblem("The run is unfinished. Repeat its `check` command to finish it.")
            with self.path.open("rb") as stream:
                first = stream.readline(_MAX_REFORMATTED)
                self._is_streamed = first.startswith(b"{") and first.endswith(_OPENING.encode())
                if self._is_streamed:
                    header = _parsed(first + b"]}")
                elif self.path.stat().st_size > _MAX_REFORMATTED:
                    raise InvalidProblem(f"A reformatted run is limited to {_MAX_REFORMATTED >> 20} MB.")
                else:  # another program has rewritten it
                    header = _parsed(text.decode(first + stream.read()))
            if isinstance(header, dict) and "format" in header:
                check_format(header["format"])
            if not (_fits(header, _HEADER) and _fits(header["settings"], {"methods": list, "tolerances": dict})):
                raise InvalidProblem(_NOT_A_RUN)
            self.environment = header["environment"]
            self.settings = header["settings"]
            self._loaded = header["instances"]
            self.tolerances = Tolerances(*map(self.settings["tolerances"].get, vars(DEFAULT)))

    def __iter__(self) -> Iterator[Entry]:
        with about(self.path):
            for entry in self._streamed() if self._is_streamed else self._loaded:
                if not _is_whole(entry):
                    raise InvalidProblem(_NOT_A_RUN)
                yield entry | {"sides": [_with_standing(side, entry["verdict"]) for side in entry["sides"]]}

    def _streamed(self) -> Iterator[Entry]:
        with self.path.open("rb") as stream:
            stream.readline()
            for line in filter(None, map(bytes.strip, stream)):
                if line == b"]}":
                    return
                yield _parsed(line.removesuffix(b","))
        raise InvalidProblem(_NOT_A_RUN)


def write_run(path: Path, header: Table, entries: Iterable[Entry]) -> None:
    with whole_file(path) as stream:
        stream.write(json_line(header)[:-1] + _OPENING)
        for index, entry in enumerate(entries):
            stream.write((",\n" if index else "") + json_line(entry))
        stream.write("\n]}\n")


class Journal:
    """A header, then [position, entry] for each finished instance, in the order that they finished."""

    NAME = "journal.jsonl"

    def __init__(self, folder: Path) -> None:
        self.path = folder / self.NAME
        self._offsets = array("q")  # by position, and 0 for an instance that has not finished
        self.finished = 0

    def has(self, position: int) -> bool:
        return position < len(self._offsets) and self._offsets[position] > 0

    def _index(self, position: int, offset: int) -> None:
        self.finished += not self.has(position)
        self._offsets.extend(repeat(0, position + 1 - len(self._offsets)))
        self._offsets[position] = offset

    def header(self) -> Any:
        with about(self.path), self.path.open("rb") as stream:
            return _parsed(stream.readline())

    def start(self, header: Table) -> None:
        with whole_file(self.path) as stream:
            stream.write(json_line(header) + "\n")

    def recover(self, count: int) -> None:
        """Index the finished ones of `count` instances, and drop the line that a kill or a full disk cut short."""
        with about(self.path), self.path.open("r+b") as stream:
            offset = len(stream.readline())
            for line in stream:
                try:
                    position, _ = json.loads(line if line.endswith(b"\n") else b"")
                except (ValueError, TypeError):
                    break
                if not (isinstance(position, int) and 0 <= position < count):
                    break
                self._index(position, offset)
                offset += len(line)
            stream.truncate(offset)

    def append(self, position: int, entry: Entry) -> None:
        with self.path.open("ab") as stream:
            offset = stream.tell()
            stream.write(json_line([position, entry]).encode() + b"\n")
            stream.flush()
            os.fsync(stream.fileno())
        self._index(position, offset)

    def __iter__(self) -> Iterator[Entry]:
        with self.path.open("rb") as stream:
            for offset in filter(None, self._offsets):
                stream.seek(offset)
                yield json.loads(stream.readline())[1]

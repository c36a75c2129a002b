"""Any supported file as a table of known keys, with the limits on its size."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..model import InvalidProblem, Notes, Table, blaming, validation
from . import binary, matrices, text
from .keys import Keys
from .workspaces import read_workspace

# The newest that we read. Format 2 added keys; from format 3, `time_axis` holds inside constraints too; format 4 has
# obstacles with faces, multiplicative noise and policies on the history. What needs none is written as format 3.
FORMAT = 4
# YAML and TOML parse some ten times slower than JSON.
MAX_MEGABYTES = {".json": 64, ".toml": 8, ".yaml": 8, ".yml": 8, ".npz": 256, ".mat": 256}

PathLike = str | os.PathLike[str]


@contextmanager
def about(path: PathLike) -> Iterator[Notes]:
    """Names the file in every error and warning."""
    with blaming(os.fspath(path)) as notes:
        try:
            yield notes
        except OSError as error:
            raise InvalidProblem(f"{error.strerror or error}.") from None
        except MemoryError:
            raise InvalidProblem("It does not fit in memory. Use a smaller model.") from None


def read_raw(path: Path, keys: Keys) -> tuple[Table, Keys]:
    """The file's own names and values, and the keys that apply to it."""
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
    if size and suffix == ".mat":
        return read_workspace(path, keys)
    if size and suffix == ".npz":
        return (arrays := binary.read_npz(path)), keys.among(arrays)
    content = text.decode(path.read_bytes())
    parse = {".json": text.parse_json, ".toml": text.parse_toml}.get(suffix, text.parse_yaml)
    table = parse(content) if content.strip() else {}
    if not isinstance(table, dict):
        raise InvalidProblem(f"It must hold keys and values, such as {', '.join(keys.names[:3])}.")
    if not table:
        raise InvalidProblem(f"It is empty. It needs keys such as {', '.join(keys.names[:3])}.")
    return table, keys.among(table)


def read_table(path: PathLike, keys: Keys) -> Table:
    raw, keys = read_raw(Path(path), keys)
    version_of(raw)  # first, since a later format may have other keys
    return keys.select(raw, workspace=Path(path).suffix.lower() == ".mat")


def version_of(table: Table) -> float | None:
    if table.get("format") is None:
        return None
    check_format(version := validation.number("format", matrices.from_text("format", table["format"])))
    return version


def check_format(version: Any) -> None:
    if version not in range(1, FORMAT + 1):
        raise InvalidProblem(
            f"Its format is {validation.brief(version)}, and this release reads 1 to {FORMAT}. Upgrade sdp-steering."
        )

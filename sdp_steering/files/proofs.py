"""A proof's data, to and from a JSON file."""

from pathlib import Path

from ..model import Table
from .keys import Keys
from .reading import PathLike, about, check_format, read_raw
from .writing import json_line, whole_file


def save_proof(data: Table, path: PathLike) -> None:
    with whole_file(path) as stream:
        stream.write(json_line(data) + "\n")


def load_proof(path: PathLike) -> Table:
    with about(path):
        data = read_raw(Path(path), Keys(["digest", "kind", "bits"]))[0]
        check_format(data.get("format", 2))
    return data

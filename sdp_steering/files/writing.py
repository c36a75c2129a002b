"""A table in, a JSON, TOML, YAML, .npz or .mat file out. A file is written whole or not at all, and JSON strictly."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..model import InvalidProblem, Table
from .reading import MAX_MEGABYTES, PathLike, about


@contextmanager
def whole_file(path: PathLike, binary: bool = False) -> Iterator[IO[Any]]:
    target = Path(os.path.realpath(path))  # a link stays a link
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.partial")
    with about(path):
        if target.exists() and not target.is_file():
            raise InvalidProblem("It is a directory or a device; name a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with (
                partial.open("wb")
                if binary
                else partial.open("w", encoding="utf-8", errors="replace", newline="") as stream
            ):
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """Lists and Python numbers in place of NumPy's, and null in place of NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False, separators=(",", ":"))


def writable_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in MAX_MEGABYTES:
        raise InvalidProblem(f"{path}: The name must end in .json, .toml, .yaml, .npz or .mat.")
    return suffix


def _is_list_of(value: Any, kind: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and isinstance(value[0], kind)


def _for_numpy(value: Any) -> Any:
    """An .npz holds no tables without pickling them, so those go in as JSON."""
    if _is_list_of(value, dict):
        return json.dumps(plain(value))
    return np.zeros(0) if value is None else value


def _for_matlab(value: Any) -> Any:
    """A list becomes a cell array, and a table a struct."""
    if isinstance(value, dict):
        return {key: _for_matlab(item) for key, item in value.items()}
    if _is_list_of(value, str | dict | np.ndarray):
        return np.fromiter(map(_for_matlab, value), object)
    # MATLAB's integers round every product that they enter.
    return np.zeros(0) if value is None else value if isinstance(value, str) else np.asarray(value, dtype=float)


def write_table(table: Table, path: PathLike, comments: Mapping[str, str] | None = None) -> None:
    suffix = writable_suffix(path)
    with whole_file(path, binary=suffix in (".npz", ".mat")) as stream:
        if suffix == ".npz":
            np.savez_compressed(stream, **{key: _for_numpy(value) for key, value in table.items()})
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(stream, _for_matlab(table), oned_as="column")
        else:
            stream.write(table_text(table, suffix, comments or {}))


def _written(value: Any, suffix: str) -> str:
    """JSON's values are valid TOML and YAML too, but for tables and for exponents."""
    if isinstance(value, dict):
        pairs = (f"{_key(key, suffix)} {_written(item, suffix)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(pairs) + "}"
    if _is_list_of(value, dict):
        return "[" + ", ".join(_written(item, suffix) for item in value) + "]"
    text = json.dumps(value, ensure_ascii=suffix == ".json")
    # JSON may hold these characters as they are. TOML and YAML may not, or `decode` would tidy them away.
    text = re.sub("[\x7f-\xa0\u200b\u2028\u2029\ufeff\ufffe\uffff]", lambda c: f"\\u{ord(c[0]):04x}", text)
    if suffix == ".json" or '"' in text:
        return text
    # YAML 1.1, which most readers follow, takes 1e-05 for text and 1.0e-05 for a number.
    return text.replace("null", "nan") if suffix == ".toml" else re.sub(r"(?<![\d.])(\d+)e", r"\1.0e", text)


def _key(key: str, suffix: str) -> str:
    if suffix == ".toml":
        return f"{key} ="
    return f'"{key}":' if suffix == ".json" or key == "on" else f"{key}:"  # YAML 1.1 takes a bare on for true


def table_text(table: Table, suffix: str, comments: Mapping[str, str]) -> str:
    """`comments` go above their keys, and that of "" goes last. JSON has none."""

    def comment(key: str) -> list[str]:
        return [f"# {line}".rstrip() if line else "" for line in comments.get(key, "").splitlines()]

    lines = []
    for key, value in plain(table).items():
        written = _written(value, suffix)
        if _is_list_of(value, list | dict) and len(written) > 70:
            written = "[\n  " + ",\n  ".join(_written(item, suffix) for item in value) + "\n ]"
        if suffix == ".json":
            lines.append(f" {_key(key, suffix)} {written}")
        elif value is not None:
            lines += [*comment(key), f"{_key(key, suffix)} {written}"]
    return "{\n" + ",\n".join(lines) + "\n}\n" if suffix == ".json" else "\n".join(lines + comment("")) + "\n"

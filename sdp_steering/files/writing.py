"""Writes a file whole or not at all, and JSON strictly."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .tables import PathLike, about


@contextmanager
def whole_file(path: PathLike, binary: bool = False) -> Iterator[IO[Any]]:
    target = Path(path)
    partial = target.with_name(f".{target.name[:100]}.partial")
    with about(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with (
                open(partial, "wb")
                if binary
                else open(partial, "w", encoding="utf-8", errors="replace", newline="") as stream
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
        if np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False, separators=(",", ":"))

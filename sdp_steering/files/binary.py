"""NumPy .npz, and what every binary reader shares. Sizes are checked before anything is unpacked."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.lib.format import read_array, read_array_header_1_0, read_array_header_2_0, read_magic

from ..model import InvalidProblem, Table

MAX_UNPACKED = 256 * 2**20
# The keys that hold tables. A file that cannot nest has them as JSON text.
LISTS = ("constraints", "multiplicative_noise")


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InvalidProblem:
        raise
    except Exception:  # the readers raise a dozen types on a damaged file
        raise InvalidProblem(f"It is cut short, damaged or not {kind} file. Save it again.") from None


def check_size(size: float) -> None:
    if size > MAX_UNPACKED:
        raise InvalidProblem(f"It unpacks to more than the limit of {MAX_UNPACKED >> 20} MB. Save a smaller model.")


class Budget:
    """The bytes unpacked from one file."""

    used = 0.0

    def spend(self, size: float) -> None:
        self.used += size
        check_size(self.used)


def plain_value(X: Any) -> Any:
    """Of an array: text is a string, and what is empty is None."""
    if X.dtype.kind in "US" and X.size == 1:
        return X.astype(str).item()
    return X if X.size else None


def read_npz(path: Path) -> Table:
    with damaged("a NumPy .npz"), zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        table = {}
        budget = Budget()
        for name in archive.namelist():
            with archive.open(name) as stream:
                read = read_array_header_1_0 if read_magic(stream) == (1, 0) else read_array_header_2_0
                shape, _, dtype = read(stream)
                key = name.removesuffix(".npy")
                if dtype.hasobject:
                    form = "JSON text, with json.dumps" if key in LISTS else "a plain array"
                    raise InvalidProblem(f"{key} is a pickled object, which is never loaded. Save it as {form}.")
                budget.spend(8 * math.prod(shape))
                stream.seek(0)
                table[key] = plain_value(read_array(stream, allow_pickle=False))
        return table

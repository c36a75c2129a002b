"""NumPy .npz and MATLAB .mat. Sizes are checked before anything is unpacked."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import InvalidProblem

MAX_UNPACKED = 256 * 2**20
_COMPRESSED = 15  # the MAT-file tag of a zlib stream


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InvalidProblem:
        raise
    except Exception:  # the readers raise a dozen types on a damaged file
        raise InvalidProblem(f"It is cut short, damaged or not {kind} file. Save it again.") from None


def _check_size(size: float) -> None:
    if size > MAX_UNPACKED:
        raise InvalidProblem(f"It unpacks to more than the limit of {MAX_UNPACKED >> 20} MB. Save a smaller model.")


def _plain(X: Any) -> Any:
    if isinstance(X, np.ndarray) and X.dtype.kind in "US" and X.size == 1:
        return X.astype(str).item()
    return None if isinstance(X, np.ndarray) and not X.size else X


def read_npz(path: Path) -> dict[str, Any]:
    with _damaged("a NumPy .npz"), zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        table, entries = {}, 0
        for name in archive.namelist():
            with archive.open(name) as stream:
                version = np.lib.format.read_magic(stream)
                read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
                shape, _, dtype = read(stream)
                key = name.removesuffix(".npy")
                if dtype.hasobject:
                    raise InvalidProblem(f"{key} is a pickled object, which is never loaded. Save it as a plain array.")
                entries += math.prod(shape)
                _check_size(8 * entries)
                stream.seek(0)
                table[key] = _plain(np.lib.format.read_array(stream, allow_pickle=False))
        return table


def _unpacked_sizes(raw: bytes, wanted: list[bool]) -> Iterator[int]:
    """The bytes that the wanted variables really unpack to, a piece at a time."""
    order, offset = "<" if raw[126:128] == b"IM" else ">", 128
    for is_wanted in wanted:
        kind, length = struct.unpack_from(order + "II", raw, offset)
        data, offset = raw[offset + 8 : offset + 8 + length], offset + 8 + length
        if len(data) < length:
            raise EOFError
        stream = zlib.decompressobj()
        while is_wanted and kind == _COMPRESSED and data and not stream.eof:
            yield len(stream.decompress(data, 2**22))
            data = stream.unconsumed_tail


def _from_matlab(X: Any) -> Any:
    """A cell array becomes a tuple: its time axis is beyond doubt."""
    if hasattr(X, "toarray"):
        _check_size(8 * math.prod(X.shape))
        return X.toarray()
    if isinstance(X, np.ndarray) and X.dtype == object:
        return tuple(_from_matlab(cell) for cell in X.ravel())
    return _plain(X)


def read_mat(path: Path, is_key: Callable[[str], bool]) -> dict[str, Any]:
    """The workspace's variables, or the fields of its only struct. Those that are no key are left unread."""
    from scipy.io import loadmat, whosmat

    raw = path.read_bytes()
    if raw.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InvalidProblem("It is a MATLAB v7.3 (HDF5) or Octave text file. Save it with save('name.mat', '-v7').")
    with _damaged("a MATLAB .mat"):
        variables = whosmat(path)
        names = [name for name, _, _ in variables if is_key(name)]
        structs = [name for name, shape, kind in variables if kind == "struct" and shape == (1, 1)]
        nested = len(structs) == 1 and not {"A", "K"} & set(names)
        names = structs if nested else names
        _check_size(8 * sum(math.prod(shape) for name, shape, _ in variables if name in names))
        total = 0
        for size in _unpacked_sizes(raw, [name in names for name, _, _ in variables]) if raw[:4] == b"MATL" else ():
            _check_size(total := total + size)
        found = loadmat(path, variable_names=names)
        if nested:
            record = found[names[0]][0, 0]
            return {name: _from_matlab(record[name]) if is_key(name) else None for name in record.dtype.names}
        return {name: _from_matlab(found[name]) if name in names else None for name, _, _ in variables}

"""A MATLAB workspace in, a table of its variables out.

Only wanted variables are unpacked, after a check of their size.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..model import InvalidProblem, Shape
from .binary import Budget, check_size, damaged, plain_value

_KIND, _HDF5, _HEADER = "a MATLAB .mat", "a MATLAB v7.3", 128
# MAT-file tags: a zlib stream, and the class of an object such as ss, string or table.
_COMPRESSED, _OPAQUE = 15, 17
_NUMBERS = ("double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
# Cells may refer to one another in a circle, so their depth and their number are bounded.
MAX_NESTING = 6
_BYTES_PER_CELL = 2000


class Variable(NamedTuple):
    """`read` unpacks the value. `fields` lists those of a single struct, and is None for anything else.

    `size` is its number of entries, where the file tells that without unpacking it.
    """

    name: str
    read: Callable[[], Any]
    fields: Callable[[], "Variables"] | None = None
    size: int = 0


Variables = list[Variable]


class MatlabObject:
    """An instance of a class, whose value only MATLAB can read."""


class Grid(tuple[Any, ...]):
    """A cell or struct array with both rows and columns."""


def cells(items: Iterable[Any], shape: Shape) -> tuple[Any, ...]:
    """`items` are in MATLAB's order, which is down the columns."""
    return Grid(items) if sum(length > 1 for length in shape) > 1 else tuple(items)


def chooses_nothing(shape: Shape) -> bool:
    """[] is a field left out. An empty row or column is what find(...) or 8:6 gives, which is no such thing."""
    return 0 in shape and any(shape)


@damaged(_KIND)
def variables_in(raw: bytes) -> Variables:
    """Of a file of any version."""
    from scipy.io import whosmat

    if raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _version_7_3(raw)
    if raw.startswith((b"# Created by Octave", b"Octave-1-")):
        raise InvalidProblem("It is in Octave's own format. Save it with save('-v7', 'name.mat').")
    budget = Budget()
    if raw[126:128] in (b"IM", b"MI"):
        return list(_version_5(raw, budget))
    return [Variable(name, partial(_read, raw, name, shape, budget)) for name, shape, _ in whosmat(io.BytesIO(raw))]


def _version_5(raw: bytes, budget: Budget) -> Iterator[Variable]:
    """Versions 5 to 7. Each variable is opened as a file of its own, so one that SciPy cannot list spoils no other."""
    from scipy.io import whosmat

    order = "<" if raw[126:128] == b"IM" else ">"
    offset = _HEADER
    while offset < len(raw):
        kind, length = struct.unpack_from(order + "II", raw, offset)
        element = raw[offset : offset + 8 + length]
        offset = offset + 8 + length
        if len(element) < 8 + length:
            raise EOFError
        opening = zlib.decompressobj().decompress(element[8:], 4096) if kind == _COMPRESSED else element
        if struct.unpack_from(order + "I", opening, 16)[0] & 0xFF == _OPAQUE:
            tag, size = struct.unpack_from(order + "II", opening, 24)
            # A name of up to four bytes shares its tag's eight.
            spelt = opening[28:][: tag >> 16] if tag >> 16 else opening[32:][:size]
            yield Variable(spelt.decode("latin-1"), MatlabObject)
            continue
        alone = raw[:_HEADER] + element
        [(name, shape, matlab_class)] = whosmat(io.BytesIO(alone))
        if not name.startswith("__"):  # the objects' own data, which has no name in MATLAB
            read = partial(_read, alone, name, shape, budget, element[8:] if kind == _COMPRESSED else b"")
            fields = partial(_fields, read) if matlab_class == "struct" and shape == (1, 1) else None
            yield Variable(name, read, fields, math.prod(shape))


@damaged(_KIND)
def _read(raw: bytes, name: str, shape: Shape, budget: Budget, packed: bytes = b"") -> Any:
    from scipy.io import loadmat

    check_size(8 * math.prod(shape))
    stream = zlib.decompressobj()
    while packed and not stream.eof:  # what it really unpacks to, a piece at a time
        budget.spend(len(stream.decompress(packed, 2**22)))
        packed = stream.unconsumed_tail
    # Only `mat_dtype` tells a logical mask from small whole numbers, but it would drop imaginary parts.
    warnings.simplefilter("error", np.exceptions.ComplexWarning)
    try:
        loaded = loadmat(io.BytesIO(raw), variable_names=[name], mat_dtype=True)
    except np.exceptions.ComplexWarning:
        loaded = loadmat(io.BytesIO(raw), variable_names=[name])
    return _from_scipy(loaded[name], budget)


def _fields(read: Callable[[], Any]) -> Variables:
    fields = read() or {}
    return [Variable(name, partial(fields.get, name)) for name in fields]


def _from_scipy(X: Any, budget: Budget, depth: int = 0) -> Any:
    """A cell array or struct array becomes a tuple, whose time axis is beyond doubt, and a struct a dict."""
    if hasattr(X, "toarray"):
        budget.spend(8 * math.prod(X.shape))
        return X.toarray()
    if depth > MAX_NESTING or type(X).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction"):
        return MatlabObject()
    if not isinstance(X, np.ndarray):
        return X
    if X.dtype.hasobject and X.size:
        read = partial(_from_scipy, budget=budget, depth=depth + 1)
        if not X.dtype.names:
            return cells(map(read, X.ravel("F")), X.shape)
        records = [{key: read(one[key]) for key in X.dtype.names} for one in X.ravel("F")]
        return records[0] if len(records) == 1 else cells(records, X.shape)
    return X if depth and chooses_nothing(X.shape) and X.dtype.kind in "iufb" else plain_value(X)


@damaged(_HDF5)
def _version_7_3(raw: bytes) -> Variables:
    """It is HDF5, with MATLAB's classes in attributes and its axes reversed. h5py reads the container."""
    import h5py

    if not raw.startswith(b"MATLAB 7.3"):
        raise InvalidProblem("It is plain HDF5, as from Octave's -hdf5. Save it with save('-v7', 'name.mat').")
    return _members(h5py.File(io.BytesIO(raw), "r"), Budget())


def _children(group: Any) -> list[tuple[str, Any]]:
    """Links are never followed: they could lead to another file."""
    import h5py

    names = [name for name in group if not name.startswith("#")]
    return [(name, group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None) for name in names]


@damaged(_HDF5)
def _members(group: Any, budget: Budget) -> Variables:
    read = damaged(_HDF5)(_value)
    return [
        Variable(
            name, partial(read, node, budget), partial(_members, node, budget) if _is_single_struct(node) else None
        )
        for name, node in _children(group)
    ]


def _class_of(node: Any) -> str:
    name = b"" if node is None else node.attrs.get("MATLAB_class", b"")
    return name.decode() if isinstance(name, bytes) else str(name)


def _is_single_struct(node: Any) -> bool:
    """The fields of a struct array are bare lists of references, with no class."""
    is_struct = _class_of(node) == "struct" and hasattr(node, "keys")
    return is_struct and all(child is None or _class_of(child) for _, child in _children(node))


def _array(dataset: Any, budget: Budget) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InvalidProblem("It keeps data in another file, which is never opened. Save it again from MATLAB.")
    budget.spend(
        math.prod(dataset.shape) * (_BYTES_PER_CELL if dataset.dtype.hasobject else max(8, dataset.dtype.itemsize))
    )
    X = np.asarray(dataset[()]).T
    return X["real"] + 1j * X["imag"] if X.dtype.names else X


def _cells(dataset: Any, budget: Budget, depth: int) -> tuple[Any, ...]:
    links = _array(dataset, budget)
    return cells((_value(dataset.file[link], budget, depth + 1) for link in links.ravel("F")), links.shape)


def _sparse(group: Any, budget: Budget) -> Any:
    from scipy.sparse import csc_array

    parts = {name: _array(node, budget) for name, node in _children(group)}
    shape = int(group.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1
    budget.spend(8 * math.prod(shape))
    if "data" not in parts:
        return np.zeros(shape)
    X = csc_array((parts["data"], parts["ir"].astype(int), parts["jc"].astype(int)), shape)
    X.check_format()
    return X.toarray()


def _value(node: Any, budget: Budget, depth: int = 0) -> Any:
    matlab_class = _class_of(node)
    if depth > MAX_NESTING or matlab_class not in (*_NUMBERS, "char", "cell", "struct", "canonical empty"):
        return MatlabObject()
    if node.attrs.get("MATLAB_empty"):  # its data is its shape
        is_choice = depth and matlab_class in _NUMBERS and chooses_nothing(tuple(_array(node, budget).ravel()))
        return np.zeros((1, 0)) if is_choice else None
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node, budget)
    if _is_single_struct(node):
        budget.spend(_BYTES_PER_CELL * len(node))
        return {name: _value(child, budget, depth + 1) for name, child in _children(node)}
    if matlab_class == "struct":
        columns = {name: _cells(child, budget, depth) for name, child in _children(node)}
        return tuple(dict(zip(columns, record, strict=True)) for record in zip(*columns.values(), strict=True))
    if matlab_class == "cell":
        return _cells(node, budget, depth)
    X = _array(node, budget)
    if matlab_class == "char":
        encoding, unit = ("utf-32-le", "<u4") if X.itemsize == 4 else ("utf-16-le", "<u2")
        rows = np.atleast_2d(X).astype(unit)
        return plain_value(np.array([row.tobytes().decode(encoding, "replace") for row in rows]))
    return X.astype(bool) if matlab_class == "logical" else X

"""MATLAB v7.3, which is HDF5 with MATLAB's classes in attributes and its axes reversed. h5py reads the container."""

import io
import math
from functools import partial
from typing import Any

import numpy as np

from ..model import InvalidProblem
from .binary import damaged, plain_value
from .matlab import MAX_NESTING, Budget, MatlabObject, Variable, cells, chooses_nothing

_KIND = "a MATLAB v7.3"
_NUMBERS = ("double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
# Cells may refer to one another in a circle, so their depth and their number are bounded.
_BYTES_PER_CELL = 2000


@damaged(_KIND)
def hdf5_variables(raw: bytes) -> list[Variable]:
    import h5py

    if not raw.startswith(b"MATLAB 7.3"):
        raise InvalidProblem("It is plain HDF5, as from Octave's -hdf5. Save it with save('-v7', 'name.mat').")
    return _members(h5py.File(io.BytesIO(raw), "r"), Budget())


def _children(group: Any) -> list[tuple[str, Any]]:
    """Links are never followed: they could lead to another file."""
    import h5py

    names = [name for name in group if not name.startswith("#")]
    return [(name, group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None) for name in names]


@damaged(_KIND)
def _members(group: Any, budget: Budget) -> list[Variable]:
    read = damaged(_KIND)(_value)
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

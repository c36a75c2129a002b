"""Turns what users pass into validated, read-only arrays. Every message names the field and the fix."""

import numbers
import re
from collections.abc import Collection
from typing import Any, cast

import numpy as np

from ..numerics import EPS, Array, correlation, sym
from .errors import InvalidProblem, note, wrong_shape

# Relative to the diagonal. Generous enough for a matrix computed in float64 or printed to 12 digits.
_ASYMMETRY = 1e-10
_NEGATIVE = 1e-12
# Up to this, it is what float32, six printed digits or a difference of large moments leaves, and is mended with a note.
_ROUNDED = 1e-5
# Squares and products of entries must stay inside float64's range.
LARGEST = 1e100
# Stands for inf where part of a bound is no limit: a standard deviation of 1e20 in any units, whose powers still fit in
# float64.
NO_LIMIT = 1e40
_TRUE, _FALSE = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")


def brief(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple | dict | np.ndarray):
        return "a table" if isinstance(value, dict) else "a list"
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def direction(x: Array) -> str:
    """A direction, scaled to unit length and short enough for a message."""
    shown = x[:12] / np.linalg.norm(x) + 0.0
    return "[" + ", ".join(f"{entry:.2f}" for entry in shown) + (", ...]" if len(x) > 12 else "]")


def _first_non_number(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return next((found for item in value if (found := _first_non_number(item)) is not None), None)
    if isinstance(value, np.ndarray):
        return None if value.dtype.kind in "iufcb" else _first_non_number(value.tolist())
    return None if isinstance(value, numbers.Number) and not isinstance(value, bool) else brief(value)


def numeric(name: str, value: Any, open_ended: int = False) -> Array:
    """A finite float64 array that the caller does not share. A bound may also hold `open_ended` (±1) times inf."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "__array__"):
        value = np.asanyarray(value)
    if (found := _first_non_number(value)) is not None:
        raise InvalidProblem(f"{name} holds {found}; it must hold only numbers.")
    try:
        X = np.asarray(value)
        if X.ndim == 3 and X.size and not X.strides[0]:
            return np.broadcast_to(numeric(name, X[0], open_ended), X.shape)
        if X.dtype.kind == "c" and X.imag.any():
            raise InvalidProblem(f"{name} has complex entries; it must be real.")
        X = np.array(X.real, dtype=float, order="C")
    except InvalidProblem:
        raise
    except OverflowError:
        raise InvalidProblem(f"{name} has an entry too large for float64; change its units.") from None
    except (ValueError, TypeError):
        raise InvalidProblem(f"{name} has rows of different lengths; give every row the same length.") from None
    if not X.size:
        raise InvalidProblem(f"{name} is empty; give it entries.")
    if not np.abs(X).max() <= LARGEST:
        no_limit = open_ended * np.inf  # NaN, which equals nothing, unless it is open-ended
        for index in np.argwhere(~(np.abs(X) <= LARGEST) & (no_limit != X))[:1].tolist():
            at = f" at step {index[0]}, entry {index[1:]}" if X.ndim == 3 else f" at {index}"
            none = f", or {no_limit} for no limit" if open_ended else ""
            raise InvalidProblem(
                f"{name} is {X[*index]}{at if index else ''}; every entry must be finite and below {LARGEST:.0e}{none}."
            )
    return X


def flag(name: str, value: Any) -> bool:
    word = str(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value).strip().lower()
    if word not in _TRUE + _FALSE:
        raise InvalidProblem(f"{name} is {brief(value)}; it must be true or false.")
    return word in _TRUE


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        *others, last = (f'"{option}"' for option in options)
        raise InvalidProblem(f"{name} is {brief(value)}; it must be {', '.join(others)} or {last}.")
    return value


def label(name: str, value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise InvalidProblem(f"{name} is {brief(value)}; it must be text.")
    # One line, without a terminal's colour codes or other control characters.
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[\0-\x1f\x7f]", " ", value or "").split()) or None


def number(name: str, value: Any) -> float:
    X = numeric(name, value)
    if X.size != 1:
        raise InvalidProblem(f"{name} has shape {X.shape}; it must be a single number.")
    return float(X.item())


def at_least_zero(name: str, value: Any) -> float:
    if (x := number(name, value)) < 0:
        raise InvalidProblem(f"{name} is {x:g}; it must be 0 or more.")
    return x


def nearly_whole(x: Any) -> Any:
    """A count that was computed as t/dt is off by rounding."""
    return np.where(np.abs(x - np.rint(x)) < 1e-9, np.rint(x), x)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    x = float(nearly_whole(number(name, value)))
    if x != int(x) or x < least:
        raise InvalidProblem(f"{name} is {x:.12g}; it must be a whole number of at least {least}.")
    if x > most:
        raise InvalidProblem(f"{name} is {x:,.0f}, above the limit of {most:,}; use a smaller value.")
    return int(x)


def is_vector(X: Array, size: int) -> bool:
    """A flat list, a row and a column all are."""
    return X.size == size and X.squeeze().ndim < 2


def unflattened(X: Array, rows: int, columns: int) -> Array:
    """A matrix with one row or one column may be written as a flat list."""
    return X.reshape(rows, columns) if 1 in (rows, columns) and X.ndim < 2 and X.size == rows * columns else X


def vector(name: str, value: Any, n: int, of: str = "state") -> Array:
    X = numeric(name, 0 if value is None else value)
    if X.size == 1 and not X.any():
        X = np.zeros(n)
    if not is_vector(X, n):
        raise InvalidProblem(f"{name} has shape {X.shape}; it must be a vector of {n}, one for each {of}.")
    return frozen(X.reshape(n))


def vectors(name: str, value: Any, size: int, steps: int, open_ended: bool = False) -> Array:
    """One vector or one a step, as a read-only stack."""
    X = np.zeros(size) if value is None else numeric(name, value, open_ended)
    if is_vector(X, size):
        X = X.reshape(size)
    elif X.shape in ((steps, size), (steps, size, 1), (steps, 1, size)) or (
        size == 1 and X.shape in ((steps,), (1, steps))
    ):
        X = compact(X.reshape(steps, size))
    elif not X.any():
        if X.size > 1 and size not in X.shape:
            note(f"{name} has shape {X.shape}, and is read as {size} zeros. To say so, write {name} = 0.")
        X = np.zeros(size)
    else:
        raise wrong_shape(name, X.shape, (size,), steps)
    return np.broadcast_to(X, (steps, size))


def names(name: str, value: Any, count: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    listed = [value] if isinstance(value, str) else value.tolist() if isinstance(value, np.ndarray) else value
    # MATLAB's empty text is read as None.
    if not isinstance(listed, list | tuple) or not all(isinstance(item, str | None) for item in listed):
        raise InvalidProblem(f"{name} is {brief(value)}; it must be a list of {count} names, each of them text.")
    if len(listed) != count:
        raise InvalidProblem(f"{name} has {len(listed)} names; it needs {count}.")
    return tuple((item or "").strip() for item in listed)


def square(X: Array, size: int) -> Array:
    """Expands the shorthands for a symmetric matrix: a scalar times I, or a diagonal."""
    if X.size == 1 or X.shape in ((size,), (1, size), (size, 1)):
        return np.diag(np.full(size, X.ravel()))
    return X


def compact(stack: Array) -> Array:
    """Its one value, if it repeats one. That is a copy where it lets the rest be freed."""
    first: Array = stack[0]
    if not stack.strides[0]:
        return first
    return first.copy() if (first == stack).all() else stack


def shaped(name: str, X: Array, rows: int, columns: int, N: int | None = None) -> Array:
    """One read-only matrix or, if N is given, a stack of N. A stack of equal matrices collapses to one."""
    if X.shape == (rows, columns):
        return frozen(X)
    # Another Problem's constant matrix fits any horizon, as in replace(problem, N=...).
    if N and X.shape[1:] == (rows, columns) and (len(X) == N or not X.strides[0]):
        return frozen(compact(X))
    raise wrong_shape(name, X.shape, (rows, columns), N)


def with_columns(name: str, X: Array, columns: int, N: int) -> Array:
    """`shaped`, for a matrix with any number of rows."""
    transposed = X.ndim == 2 and len(X) == columns
    return shaped(name, X, X.shape[-1 if transposed else -2], columns, N)


def _at(step: list[int]) -> str:
    return f" at step {step[0]}" if step else ""


def symmetric(name: str, X: Array) -> Array:
    scale = correlation(X)[1]
    allowed = _ASYMMETRY * scale * scale.mT + 4 * EPS * np.abs(X).max(axis=(-2, -1), keepdims=True)
    beyond = np.abs(X - X.mT) - allowed
    for *step, i, j in np.argwhere(beyond > _ROUNDED * scale * scale.mT)[:1]:
        raise InvalidProblem(
            f"{name} is not symmetric{_at(step)}: entry [{i}, {j}] is {X[*step, i, j]:.15g} "
            f"but [{j}, {i}] is {X[*step, j, i]:.15g}. Make them equal."
        )
    if beyond.max() > 0:
        note(f"{name} is asymmetric by rounding, as from float32 or few digits. Its symmetric part is used.")
    return sym(X)


def without_dust(X: Array) -> Array:
    """Zeroes each row and column whose diagonal is not positive and whose entries are all rounding."""
    diagonal = np.linalg.diagonal(X)
    dust = (diagonal <= 0) & (np.abs(X).max(axis=-1) <= 16 * EPS * diagonal.max(axis=-1, keepdims=True))
    return cast(Array, X * ~dust[..., None] * ~dust[..., None, :] + 0.0)


def first_indefinite(X: Array, strict: bool) -> int | None:
    """The first step whose matrix is not positive (semi)definite, judged free of units."""
    steps = X.reshape(-1, *X.shape[-2:])
    scaled, scale = correlation(steps)
    smallest = np.linalg.eigvalsh(scaled)[:, 0]
    bad = smallest <= 4 * EPS * X.shape[-1] if strict else smallest < -_NEGATIVE
    bad |= ((scale == 0) & (steps != 0)).any(axis=(1, 2))
    return int(bad.argmax()) if bad.any() else None


def definite(name: str, given: Array, strict: bool) -> Array:
    X = symmetric(name, given) if strict else without_dust(symmetric(name, given))
    if (k := first_indefinite(X, strict)) is None:
        return X
    scaled, scale = correlation(X)
    values, axes = np.linalg.eigh(scaled)
    if not strict and -_ROUNDED * np.sqrt(X.shape[-1]) <= values.min() < -_NEGATIVE and not (X * (scale == 0)).any():
        note(f"{name} is indefinite by rounding, as from float32 or few digits. Negative eigenvalues count as 0.")
        return sym((axes * np.maximum(values, 0)[..., None, :] @ axes.mT) * scale * scale.mT)
    step = [k] if X.ndim == 3 else []
    values, axes = np.linalg.eigh(X[*step])
    kind, needed = ("definite", "above 0, beyond rounding") if strict else ("semidefinite", "0 or more")
    raise InvalidProblem(
        f"{name} is not positive {kind}{_at(step)}: its smallest eigenvalue is {values[0]:.3g}, "
        f"along {direction(axes[:, 0])}. Every eigenvalue must be {needed}."
    )


def is_singular(X: Array) -> bool:
    """Of a semidefinite matrix, or of any in a stack."""
    return first_indefinite(X, strict=True) is not None


def capped(X: Array) -> Array:
    return np.where(np.isinf(X), NO_LIMIT, X)


def covariance(
    name: str, value: Any, size: int, N: int | None = None, strict: bool = False, open_ended: bool = False
) -> Array:
    """A symmetric matrix in any shorthand, or N of them. If `open_ended`, inf on the diagonal is no limit."""
    X = numeric(name, value, open_ended)
    X = X.reshape(N, 1, 1) if N and size == 1 and is_vector(X, N) else square(X, size)
    X = shaped(name, X, size, size, N)
    if (np.isinf(X) & ~np.eye(size, dtype=bool)).any():
        raise InvalidProblem(f"{name} has inf off its diagonal. For no limit on a row, put inf on the diagonal alone.")
    return frozen(np.where(np.isinf(X), X, definite(name, capped(X), strict)))


def frozen(X: Array) -> Array:
    X.flags.writeable = False
    return X

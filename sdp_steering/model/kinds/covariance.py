"""A tube: E·Cov(z)·E' ⪯ at_most."""

from .. import validation
from .kind import Kind, Table, selection


def _validate(given: Table, size: int, count: int) -> Table:
    found, rows = selection(given, size, count)
    X = validation.numeric("at_most", given["at_most"], open_ended=True)
    X = X.reshape(count, 1, 1) if rows == 1 and X.size == count else validation.square(X, rows)
    X = validation.shaped("at_most", X, rows, rows, count)
    return found | {"at_most": validation.frozen(validation.variance_bound("at_most", X, strict=True))}


COVARIANCE = Kind(("at_most",), ("E",), {"E": 3, "at_most": 3}, _validate, "at_most", open_ended="at_most")

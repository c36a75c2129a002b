"""A tube: E·Cov(z)·E' ⪯ at_most."""

import numpy as np

from .. import validation
from ..notes import note
from .kind import Kind, Table, selection


def _validate(given: Table, size: int, count: int) -> Table:
    found, rows = selection(given, size, count)
    X = validation.covariance("at_most", given["at_most"], rows, count, strict=True, open_ended=True)
    if np.size(given["at_most"]) == count == rows > 1:
        note("at_most is read as one diagonal, and not as a number for each step. To say so, write it as a matrix.")
    return found | {"at_most": X}


COVARIANCE = Kind({"at_most": 3, "E": 3}, ("at_most",), _validate, "at_most", open_ended="at_most")

"""A tube: E·Cov(z)·E' ⪯ at_most."""

import numpy as np

from .. import validation
from ..errors import note
from ..tables import Table
from .kind import Given, Kind


def _validate(given: Given) -> Table:
    X = validation.covariance("at_most", given["at_most"], given.size, given.count, strict=True, open_ended=True)
    if np.size(given["at_most"]) == given.count == given.size > 1:
        note("at_most is read as one diagonal, and not as a number for each step. To say so, write it as a matrix.")
    return {"at_most": X}


COVARIANCE = Kind({"at_most": 3, "E": 3}, ("at_most",), _validate, "at_most", open_ended="at_most")

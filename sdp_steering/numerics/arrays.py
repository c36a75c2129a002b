"""The array types, and the constants of float64 that thresholds are derived from."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[np.floating[Any]]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[np.integer[Any]]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]

EPS = float(np.finfo(float).eps)
# Keeps a quotient finite where both of its terms are zero.
TINY = 1e-300
# A singular value below this share of the largest is rounding.
RANK_CUT = 1e-13
# A result that takes a few hundred operations is taken to be uncertain by this share of the size of their terms.
ROUNDING = 256 * EPS

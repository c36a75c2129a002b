"""The kinds of constraint. A new one is an entry in `convex.py`, and one piece in each side and the judge."""

from .convex import CONVEX
from .keep_out import KEEP_OUT

KINDS = CONVEX | {"keep-out": KEEP_OUT}

"""Checks claims about steering problems: your own with `check_claim`, and the paper's, which are one to a file."""

from importlib import import_module

from ._relations import at_most, equal, psd_at_most
from ._statement import Statement
from ._survey import Findings, check_claim

__all__ = ["Findings", "at_most", "check_claim", "equal", "psd_at_most"]

# In the paper's order; and then its limit in continuous time.
_FILES = (
    "proposition_1 remark_1 proposition_2 remark_2 proposition_3 theorem_1 remark_3 remark_4 remark_5 "
    "corollary_1 corollary_2 proposition_4 theorem_2 theorem_3 continuous_time"
)
STATEMENTS: list[Statement] = [import_module(f"{__name__}.{name}").residual for name in _FILES.split()]

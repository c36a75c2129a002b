"""The paper's numbered statements, one to a file, in the paper's order; and then its limit in continuous time."""

from importlib import import_module

from ._statement import Statement

_FILES = (
    "proposition_1 remark_1 proposition_2 remark_2 proposition_3 theorem_1 remark_3 remark_4 remark_5 "
    "corollary_1 corollary_2 proposition_4 theorem_2 theorem_3 continuous_time"
)
STATEMENTS: list[Statement] = [import_module(f"{__name__}.{name}").residual for name in _FILES.split()]

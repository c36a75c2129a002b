"""A commented problem file to start from."""

import inspect

from ..files.problems import problem_table
from .instances import named
from .plants import PLANTS

_COMMENTS = {
    "A": "\nx+ = A x + B u + w. Give one matrix, or a list of N for a system that varies with time.",
    "N": "\nThe number of steps.",
    "Sigma0": "\nThe covariances of the start and of the target. A number or a diagonal will do too.",
    "epsilon": "\nThe weight of the entropy. 0 is classical covariance steering.",
    "mu0": "\nThe mean of the start; zero if left out.",
    "muN": "\nThe mean of the target; zero if left out.",
    "Q": "\nThe state cost x'Qx/2; zero if left out.",
    "R": "\nThe input cost u'Ru/2; the identity if left out.",
    "W": "\nThe covariance of the process noise w; zero if left out.",
    "terminal": '\n"equal", or "at-most" to make SigmaN an upper bound; "equal" if left out.',
    "time_axis": '\nWhich axis of a stack is time: "first" or "last".',
}
_OPTIONAL = ("mu0", "muN", "Q", "R", "W", "terminal")


def starter(name: str) -> tuple[dict[str, object], dict[str, str]]:
    """The problem's table, and the comment that goes before each key; the one under "" goes last."""
    table = problem_table(named(name).problem())
    about = inspect.getdoc(PLANTS[name]) if name in PLANTS else f"The instance {name}."
    unused = [f"{key}: {_COMMENTS[key].strip()}" for key in _OPTIONAL if key not in table]
    ending = "\n".join(["", "Optional keys:", *unused]) if unused else ""
    return table, _COMMENTS | {"format": f"{about}\nCheck it with: sdp-steering check THIS-FILE", "": ending}

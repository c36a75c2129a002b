"""What to say of a key that is unknown."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .errors import InvalidProblem
from .validation import brief

# Other names for a problem's keys. A file may use them.
ALIASES = {"eps": "epsilon", "ε": "epsilon", "horizon": "N", "sigmaf": "SigmaN", "muf": "muN"}
# Names that are no keys, with what they may stand for and what to do then.
IN_A_PROBLEM = {
    **dict.fromkeys(("D", "G", "Dk", "Gk"), "the noise matrix, rename it noise_matrix"),
    **dict.fromkeys(("d", "dk", "c"), "a constant in the dynamics, rename it drift"),
    **dict.fromkeys(("r", "xref", "x_ref", "ref"), "the path to track, rename it reference"),
    **dict.fromkeys(("Qf", "Q_f", "QT", "Q_T"), "a terminal weight, rename it QN"),
    **dict.fromkeys(("x0", "x_0"), "the mean of the start, rename it mu0"),
    **dict.fromkeys(("xf", "xN", "x_f", "x_N"), "the mean of the target, rename it muN"),
    **dict.fromkeys(("umax", "u_max", "umin", "u_min"), "a limit on the input, state it in constraints"),
    **dict.fromkeys(("xmax", "x_max", "xmin", "x_min"), "a limit on the state, state it in constraints"),
    "constraint": "a constraint on the way, rename it constraints",
    "S": "the cross weight, rename it cross_weight",
    "C": "what is measured, rename it measurement_matrix",
    "E": "what the target is on, rename it outputs",
}
IN_PYTHON = IN_A_PROBLEM | {
    **dict.fromkeys(("weights0", "weightsN"), "a mixture's weights, use MixtureProblem"),
    **dict.fromkeys(("step", "rate", "inputs"), "part of nonlinear dynamics, use NonlinearProblem"),
}
IN_A_CONSTRAINT = {
    **dict.fromkeys(
        ("sense", "op", "operator", "relation", "direction", "sign"),
        "the side of a wall, remove it: a wall is always a·z ≤ b, so for a·z ≥ b negate both a and b",
    ),
    **dict.fromkeys(
        ("probability", "prob", "p", "confidence"), "the chance of staying inside, give 1 minus it as risk"
    ),
    **dict.fromkeys(("delta", "alpha"), "the probability of crossing, rename it risk"),
    **dict.fromkeys(("k", "t", "time", "times"), "when the constraint holds, rename it steps"),
    **dict.fromkeys(("min", "lb", "max", "ub"), 'a bound on z, use kind = "box" with lower and upper'),
    "A": "the normals of the faces, rename it a",
    "sigma": "a margin in standard deviations, rename it sigmas",
    "type": "the kind of constraint, rename it kind",
    "label": "what to call the constraint, rename it name",
}


class UnknownKey(InvalidProblem, TypeError):
    """Python raises a TypeError for an unknown keyword, and callers may count on that."""


def suggestion(word: str, known: Sequence[str], cutoff: float = 0.6) -> str | None:
    lowered = {name.lower(): name for name in reversed(known)}
    close = difflib.get_close_matches(re.sub("o$", "0", word.lower()[:100]), lowered, n=1, cutoff=cutoff)
    return lowered[close[0]] if close else None


def unknown_key(key: Any, names: Sequence[str], given: Collection[str], lookalikes: Mapping[str, str]) -> UnknownKey:
    word, absent = str(key), [name for name in names if name not in given]
    alias = ALIASES.get(word.lower().replace("_", ""))
    close = alias if alias in names else suggestion(word, absent) or suggestion(word, names)
    hint = f"Did you mean {close}?" if close else f"The keys are {', '.join(names)}."
    hint = f"If it is {lookalikes[word]}." if word in lookalikes else hint
    return UnknownKey(f"The key {brief(key)} is unknown. {hint}")

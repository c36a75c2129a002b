"""What to say of a key that is unknown."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .errors import InvalidProblem
from .validation import brief


def _by_name(meanings: dict[str, str]) -> dict[str, str]:
    return {name: meaning for names, meaning in meanings.items() for name in names.split()}


# Other names for a problem's keys. A file may use them.
ALIASES = _by_name({"eps ε": "epsilon", "horizon": "N", "sigmaf": "SigmaN", "muf": "muN"})
# Words that are not read as these keys, though they most likely mean them. They are in lower case, without `_`.
_LIKELY = ALIASES | _by_name(
    {
        "steps": "N",
        "fuel fuelcost": "fuel_weight",
        "noise processnoise noisecov noisecovariance disturbance sigmaw": "W",
        "measurement measurements": "measurement_matrix",
        "multiplicative multnoise statedependentnoise controldependentnoise executionerror": "multiplicative_noise",
        "sigmav": "measurement_noise",
        "terminalcost terminalweight qf": "QN",
        "p0 sigmai": "Sigma0",
        "pf terminalcovariance": "SigmaN",
        "entropy temperature": "epsilon",
        "obstacle obstacles bounds limits": "constraints",
        "ninputs numinputs": "inputs",
        "bound limit offset": "b",
        "r rad": "radius",
        "state states input": "on",
        "indices rows coordinates dims": "E",
        "dist": "distribution",
    }
)
# Names that are no keys, with what they may stand for and what to do then. In a workspace, each gets a warning.
IN_A_PROBLEM = _by_name(
    {
        "D G Dk Gk": "the noise matrix, rename it noise_matrix",
        "d dk c": "a constant in the dynamics, rename it drift",
        "r xref x_ref ref": "the path to track, rename it reference",
        "Qf Q_f QT Q_T": "a terminal weight, rename it QN",
        "x0 x_0": "the mean of the start, rename it mu0",
        "xf xN x_f x_N": "the mean of the target, rename it muN",
        "umax u_max umin u_min": "a limit on the input, state it in constraints",
        "xmax x_max xmin x_min": "a limit on the state, state it in constraints",
        "constraint": "a constraint on the way, rename it constraints",
        "S": "the cross weight, rename it cross_weight",
        "C": "what is measured, rename it measurement_matrix",
        "E": "what the target is on, rename it outputs",
        "step rate dynamics jacobian": "a function, remove it: a file holds no code, so name it with --dynamics",
    }
)
IN_PYTHON = IN_A_PROBLEM | _by_name(
    {
        "weights0 weightsN": "a mixture's weights, use MixtureProblem",
        "step rate dynamics jacobian inputs": "part of nonlinear dynamics, use NonlinearProblem",
        "dt": "the time step of a continuous system, use Problem.from_system",
        "n m": "a size, remove it: A and B give the sizes",
    }
)
IN_A_CONSTRAINT = _by_name(
    {
        "sense op operator relation direction sign": (
            "the side of a wall, remove it: a wall is always a·z ≤ b, so for a·z ≥ b negate both a and b"
        ),
        "probability prob p confidence": "the chance of staying inside, give 1 minus it as risk",
        "delta alpha eps epsilon": "the probability of crossing, rename it risk",
        "k t time times at": "when the constraint holds, rename it steps",
        "min lb max ub": 'a bound on z, use kind = "box" with lower and upper',
        "A": "the normals of the faces, rename it a",
        "sigma": "a margin in standard deviations, rename it sigmas",
        "Sigma": "a bound on the covariance, rename it at_most",
        "vertices": "the corners of a polytope, give its faces a·z ≤ b instead",
        "type": "the kind of constraint, rename it kind",
        "label": "what to call the constraint, rename it name",
    }
)
IN_A_TERM = _by_name(
    {
        "sigma std scale gain level": "the standard deviation of δ, which is always 1, multiply A and B by it",
        "variance var": "the variance of δ, which is always 1, multiply A and B by its square root",
        "steps": "when the term acts, give a matrix for each step, with zeros at the others",
    }
)
# The share of letters that two swapped ones leave in a word of four.
_SLIP = 0.75


class UnknownKey(InvalidProblem, TypeError):
    """Python raises a TypeError for an unknown keyword, and callers may count on that."""


def suggestion(word: str, known: Sequence[str], cutoff: float = 0.6) -> str | None:
    lowered = {name.lower(): name for name in reversed(known)}
    close = difflib.get_close_matches(re.sub("o$", "0", word.lower()[:100]), lowered, n=1, cutoff=cutoff)
    return lowered[close[0]] if close else None


def unknown_key(key: Any, names: Sequence[str], given: Collection[str], lookalikes: Mapping[str, str]) -> UnknownKey:
    word = str(key)
    # Only a slip of the fingers counts: words that merely share letters, as step and substeps do, mean other things.
    alike = [name for name in names if abs(len(name) - len(word)) < 2]
    absent = [name for name in alike if name not in given]
    likely = _LIKELY.get(word.lower().replace("_", ""))
    close = likely if likely in names else suggestion(word, absent, _SLIP) or suggestion(word, alike, _SLIP)
    hint = f"Did you mean {close}?" if close else f"The keys are {', '.join(names)}."
    hint = f"If it is {lookalikes[word]}." if word in lookalikes else hint
    return UnknownKey(f"The key {brief(key)} is unknown. {hint}")

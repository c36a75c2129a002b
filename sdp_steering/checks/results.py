"""What `compare` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..judge import Distance, Measures, Witness
from ..model import Solution, Summarized, Summary, Tolerances, roughly


@dataclass(frozen=True)
class Side:
    """One method's part. `failure` says why it claims no optimum; `true_error` is the referee's.

    `standing` is the judge's word on it: "optimal", "wrong" or "unknown" for a policy; "infeasible" for saying so of a
    problem that is; "no answer", with the `traceback` if it crashed; or "skipped", where it declined the problem or was
    not run. `error` is its policy's distance from the certified optimum, and `cost_error` its cost's, both relative.

    An outside solver has the `accuracy` that it is held to, and its largest `difference` in policy from the others.
    """

    method: str
    seconds: float = 0.0
    solution: Solution | None = None
    measures: Measures | None = None
    failure: str | None = None
    true_error: float | None = None
    accuracy: float | None = None
    difference: float | None = None
    standing: str = "skipped"
    error: float | None = None
    cost_error: float | None = None
    traceback: str | None = None


@dataclass(frozen=True, repr=False)
class Comparison(Summarized):
    """The verdict, its reason, and each measure behind it. A measure that could not be taken is None.

    The differences are the largest between any two sides, leaving out an outside solver where there are two others,
    and `by_step` splits the policies' by part and step.
    `odd_one_out` names the method that is wrong, where just one is. `optimality` says of an `agree`
    whether the optimum is certified as "global" or only as "local", among affine Gaussian policies.

    `cost_bounds` holds the best lower and upper bound on the optimal cost, in floating point. An end that is not known
    is infinite, and an infeasible problem has None. The result is true only for `agree`.
    """

    verdict: str
    reason: str
    sides: tuple[Side, ...]
    tolerances: Tolerances
    policy_difference: float | None = None
    cost_difference: float | None = None
    kl_difference: float | None = None
    witness: Witness | None = None
    by_step: Distance | None = field(default=None, repr=False)
    odd_one_out: str | None = None
    optimality: str | None = None
    cost_bounds: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "agree"

    @property
    def landing_error(self) -> float | None:
        """The worst of the sides' landing errors."""
        return max((side.measures.landing_error for side in exacting(self.sides) if side.measures), default=None)

    def _summary(self) -> Summary:
        return f"Comparison: {self.verdict}", [
            ("reason", self.reason),
            *((f"cost by {side.method}", side.solution.cost) for side in self.sides if side.solution),
            ("cost bounds", self.cost_bounds and "{:.12g} to {:.12g}".format(*self.cost_bounds)),
            ("policy difference", roughly(self.policy_difference)),
            ("cost difference", roughly(self.cost_difference)),
            ("KL difference", roughly(self.kl_difference)),
            ("landing error", roughly(self.landing_error)),
        ]


def joined(*findings: str | None) -> str:
    """A reason, from those findings that there are."""
    return "; ".join(filter(None, findings))


def exacting(sides: Sequence[Side]) -> Sequence[Side]:
    """The sides that are held to the caller's tolerances, if there are two. An outside opinion has its own."""
    held = [side for side in sides if side.accuracy is None]
    return held if sum(bool(side.measures) for side in held) > 1 else sides

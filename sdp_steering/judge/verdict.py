"""The rule. Evidence and a policy give that policy's standing, and the sides' standings give the verdict."""

from collections.abc import Sequence
from typing import NamedTuple

from .assessment import Assessment
from .differences import Differences
from .evidence import Evidence
from .uncertainty import is_at_rest, is_rounding, why_in_doubt

VERDICTS = ("agree", "disagree", "infeasible", "undecided")
OPTIMAL, WRONG, UNKNOWN = "optimal", "wrong", "unknown"


class Standing(NamedTuple):
    """`reason` says what is wrong or unknown, and `apart` how far the policy is from the certified optimum."""

    word: str
    reason: str = ""
    apart: Differences | None = None


def standing(evidence: Evidence, policy: Assessment) -> Standing:
    """Whether a policy is optimal, wrong or neither, at its own tolerances. It is not told whose policy this is."""
    faults = policy.faults()
    apart = evidence.apart(policy)
    beyond = apart.beyond(policy.tolerances) if apart and not policy.defect else []
    differs = [f"it differs from the optimum in {', '.join(beyond)}"] * bool(beyond)

    if apart and not faults and not differs:
        return Standing(OPTIMAL, "", apart)
    if (not faults or is_rounding(policy)) and (why := why_in_doubt(evidence, policy)):
        return Standing(UNKNOWN, why, apart)
    if not policy.defect and (best := evidence.optimum) and is_at_rest(best) and is_at_rest(policy):
        return Standing(UNKNOWN, "like the optimum it uses next to no input, and the rest has no scale", apart)
    return Standing(WRONG, "; ".join(faults + differs) or "another feasible policy costs less", apart)


class Entry(NamedTuple):
    """One side: its standing's word, whether it `claims` to have converged, and whether it may give no answer."""

    word: str
    claims: bool
    may_abstain: bool = False

    @property
    def is_convicted(self) -> bool:
        return self.claims and self.word == WRONG


def verdict(sides: Sequence[Entry]) -> str:
    """For a problem that is not proved infeasible."""
    if any(side.is_convicted for side in sides):
        return "disagree"
    present = [side.word for side in sides if side.claims or side.word == OPTIMAL or not side.may_abstain]
    return "agree" if len(present) >= 2 and set(present) == {OPTIMAL} else "undecided"

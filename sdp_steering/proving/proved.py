"""A verdict goes in, and comes out marked as proved or not. A proof that contradicts the verdict overturns it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..judge import beyond
from ..model import Infeasible, Policy, Problem, SolverFailed, Table
from .proving import prove


class Claim(NamedTuple):
    """A policy, and the tolerance that it is held to."""

    name: str
    policy: Policy
    tolerance: float


class Marked(NamedTuple):
    """`reason` says what is proved, or why nothing is. `data` is the proof to store, if there is one."""

    proved: bool
    reason: str
    overturned: bool = False
    data: Table | None = None
    distances: tuple[float, ...] = ()


def marked(problem: Problem, verdict: str, claims: Sequence[Claim]) -> Marked:
    """For a verdict of `check` or of `audit`, with the policies that it is about."""
    if verdict == "infeasible":
        return Marked(True, "its witness is checked in exact arithmetic")
    try:
        proof = prove(problem)
    except Infeasible:
        return Marked(verdict == "fail", "no policy exists, by a witness that is checked in exact arithmetic")
    except SolverFailed as error:
        return Marked(False, str(error))
    if proof.unproved:
        return Marked(False, f"{proof.unproved} It is {proof.cost[0]!r}.", data=proof.data)
    # The balls are far narrower than any tolerance, so a bound above one shows that the policy is off.
    distances = tuple(proof.distance(claim.policy) for claim in claims)
    cost = f"the optimal cost is in [{proof.cost[0]!r}, {proof.cost[1]!r}]"
    if not all(map(math.isfinite, distances)):
        return Marked(False, f"no bound on a policy's distance from the optimum was found; {cost}", data=proof.data)
    off = [
        f"{claim.name} is {beyond(distance, claim.tolerance)} from the optimum"
        for claim, distance in zip(claims, distances, strict=True)
        if distance > claim.tolerance
    ]
    is_clean = verdict in ("agree", "pass")
    if off:
        is_proved = is_clean or verdict in ("disagree", "fail")
        return Marked(is_proved, f"{'; '.join(off)}; {cost}", is_clean, proof.data, distances)
    if not claims:
        return Marked(False, cost, data=proof.data)
    subject = "each policy" if len(claims) > 1 else "the policy"
    return Marked(is_clean, f"{subject} is within its tolerance of the optimum; {cost}", False, proof.data, distances)

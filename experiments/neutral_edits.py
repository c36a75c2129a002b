"""Does a verdict survive an edit that restates the problem and changes nothing?"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from sdp_steering import Policy, Problem, SteeringError, audit, compare, instance, solve
from sdp_steering.catalog.families import LINEAR_FAMILIES
from sdp_steering.catalog.families.known import moments_of
from sdp_steering.numerics.linalg import times

from .common import save_table, tally
from .edits import EDITS

# The draws of the families in turn, and then those with multiplicative noise.
DRAWS, MULTIPLIED, SEED, EDITS_EACH = 1070, 60, 2026, 5
# The first two have no optimum to restate.
FEASIBLE = tuple(name for name in LINEAR_FAMILIES if name not in ("infeasible", "conflict", "multiplicative"))
WAYS = ("compare", "audit of the optimum", "audit of a wrong policy", "the wrong policy as both sides")
# The verdicts that would be false in each way.
FALSE = ({"disagree", "infeasible"}, {"fail"}, {"pass"}, {"agree", "infeasible"})


def another_cost(problem: Problem, best: Policy, rng: np.random.Generator) -> Policy:
    """Feasible, and optimal for inputs that are dearer at some steps."""
    extra = (problem.R if problem.R.any() else np.eye(problem.m)) * rng.random((problem.N, 1, 1))
    return solve(problem.replace(R=problem.R + extra * 10 ** rng.uniform(-2, 0))).policy


def another_limit(problem: Problem, best: Policy, rng: np.random.Generator) -> Policy:
    """The optimum without one constraint, or else for a target that is a little off."""
    if problem.constraints:
        left_out = rng.integers(len(problem.constraints))
        return solve(
            problem.replace(constraints=[c for i, c in enumerate(problem.constraints) if i != left_out])
        ).policy
    sigmas = 1.0 if problem.SigmaN is None else np.sqrt(np.diagonal(problem.SigmaN)).min()
    return solve(problem.replace(muN=problem.muN + sigmas * 10 ** rng.uniform(-4, -1))).policy


def scaled_gain(problem: Problem, best: Policy, rng: np.random.Generator) -> Policy:
    """One step's feedback is off, about the same means."""
    change = best.K * (np.arange(problem.N) == rng.integers(problem.N))[:, None, None] * 10 ** rng.uniform(-4, -1)
    return replace(best, K=best.K + change, v=best.v - times(change, moments_of(problem, best).means["state"][:-1]))


PLANTS: tuple[Callable[[Problem, Policy, np.random.Generator], Policy], ...] = (
    another_cost,
    another_limit,
    scaled_gain,
)


class Trial(NamedTuple):
    """An edit of an instance, with a verdict and a reason for each of WAYS."""

    name: str
    edit: str
    verdicts: tuple[str, ...]
    reasons: tuple[str, ...]

    @property
    def false(self) -> list[str]:
        found = zip(WAYS, self.verdicts, self.reasons, FALSE, strict=True)
        return [f"{way}: {verdict}, {reason}" for way, verdict, reason, false in found if verdict in false]


def _wrong_policy(problem: Problem, best: Policy, rng: np.random.Generator) -> Policy | None:
    for index in rng.permutation(len(PLANTS)):
        try:
            wrong = PLANTS[index](problem, best, rng)
        except SteeringError:
            continue
        if audit(problem, wrong).verdict == "fail":
            return wrong
    return None


def cases(index: int, seed: int = SEED, count: int = EDITS_EACH) -> list[tuple[str, str, Problem, Policy, Policy]]:
    """Edits of one draw: its name, the edit's, and the edited problem, optimum and wrong policy.

    There are none unless the draw is `agree` as it stands, and a planted policy gets `fail`.
    """
    rng = np.random.default_rng([seed, index])
    (number, place), n = divmod(index, len(FEASIBLE)), int(rng.integers(2, 4))
    family, number = (FEASIBLE[place], number) if index < DRAWS else ("multiplicative", index - DRAWS)
    name = f"{family}:{seed}:{number}:n={n}:m={rng.integers(1, n + 1)}:N={rng.integers(5, 9)}"
    problem = instance(name)
    if (result := compare(problem)).verdict != "agree":
        return []
    best = result.sides[rng.integers(2)].solution.policy
    if (wrong := _wrong_policy(problem, best, rng)) is None:
        return []
    found = []
    for edit in map(str, rng.permutation(list(EDITS))):
        if len(found) < count and (edited := EDITS[edit](problem, best, rng)):
            found.append((name, edit, edited[0], edited[1](best), edited[1](wrong)))
    return found


def trials(index: int, seed: int = SEED, count: int = EDITS_EACH) -> list[Trial]:
    found = []
    try:
        edited = cases(index, seed, count)
    except SteeringError as error:  # an edit that is refused loses its verdicts too
        return [Trial(f"draw {index}", "not stated", ("refused",) * len(WAYS), (str(error),) * len(WAYS))]
    for name, edit, problem, best, wrong in edited:
        given = [lambda _, wrong=wrong: wrong] * 2
        results = compare(problem), audit(problem, best), audit(problem, wrong), compare(problem, given)
        found.append(Trial(name, edit, *zip(*((result.verdict, result.reason) for result in results), strict=True)))
    return found


def run() -> str:
    found: list[Trial] = []
    draws = used = 0
    for own in Parallel(n_jobs=-1, return_as="generator", batch_size=1)(
        map(delayed(trials), range(DRAWS + MULTIPLIED))
    ):
        found, draws, used = found + own, draws + 1, used + bool(own)
        for trial in (trial for trial in own if trial.false):
            print(f"  {trial.name}, {trial.edit}: {trial.false}", flush=True)
        if not draws % 100:
            print(f"  {len(found)} edits of {draws} draws", flush=True)
    rows = [
        [edit, *(tally(Counter(t.verdicts[way] for t in found if edit in (t.edit, "all"))) for way in range(len(WAYS)))]
        for edit in (*EDITS, "all")
    ]
    false = [f"`{trial.name}`, {trial.edit}, {line}" for trial in found for line in trial.false]
    lost = [[t.name, t.edit, t.verdicts[0], t.reasons[0]] for t in found if t.verdicts[0] != "agree"]
    save_table("neutral-edits", ["edit", *WAYS], rows)
    save_table("neutral-edits-findings", ["instance", "edit", "verdict", "reason"], lost)
    return (
        f"[{len(found):,} restatements](neutral-edits.csv) of {used:,} draws at n = 2 or 3 change units by up to 1e±8, "
        "move the origin by up to 1e6 standard deviations, or add what cannot matter. Each is compared, and its "
        f"optimum and a wrong policy are judged. {draws - used} more draws had no certified optimum or no wrong one. "
        f"False verdicts: {'; '.join(false) or 'none'}. {1 - len(lost) / len(found):.2%} keep `agree`; "
        "[the others](neutral-edits-findings.csv) are listed."
    )

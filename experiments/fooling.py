"""Can a wrong policy that still lands get past the judge, when one scale dwarfs another?"""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count

import numpy as np
from joblib import Parallel, delayed

import closed_form
from sdp_steering import Policy, Problem, SteeringError, Tolerances, instance, solve
from sdp_steering.model.policy import Answer

from . import misreadings, truth
from .common import markdown_table
from .misreadings import verdicts

FAMILIES = ("large-mean", "loose-bound", "lopsided-weights", "constant-state", "lopsided")
WAYS = ("one side", "both sides", "audit")
GOAL, WIDER_GOAL, SEED, BATCH = 1500, 200, 2026, 100
LANDS, OFF = Tolerances().landing / 2, 10 * Tolerances().policy


def _inputs(policy: Policy, mu: np.ndarray) -> np.ndarray:
    return (policy.K @ mu[:-1, :, None])[..., 0] + policy.v


def _on_path(K: np.ndarray, best: Policy, mu: np.ndarray) -> Policy:
    """Other gains, with offsets that keep the optimum's means."""
    return Policy(K, best.v + ((best.K - K) @ mu[:-1, :, None])[..., 0], best.V)


def _some_steps(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    return (np.arange(problem.N) == rng.integers(problem.N)) | (rng.random() < 0.4)


def another_weight(
    problem: Problem, best: Policy, taken: truth.Course, size: float, rng: np.random.Generator
) -> Policy:
    """The optimum of a tighter bound or of another cost: the LQR policy of another F, and it lands."""
    if problem.terminal == "at-most" and rng.random() < 0.7:
        reached = taken.covariances[-1]
        other = problem.replace(
            SigmaN=(reached + reached.T) / 2 * (1 - size / 2) + np.diag(~reached.any(axis=0) * np.diag(problem.SigmaN))
        )
    else:
        other = problem.replace(R=problem.R * (1 + size * rng.random((problem.N, 1, 1))))
    found = solve(other.replace(mu0=0, muN=0)).policy
    return Policy(found.K, _on_path(found.K, best, taken.means).v, found.V)


def scaled_gain(problem: Problem, best: Policy, taken: truth.Course, size: float, rng: np.random.Generator) -> Policy:
    factors = 1 + size * rng.choice([-1, 1]) * _some_steps(problem, rng)
    return _on_path(best.K * factors[:, None, None], best, taken.means)


def detour(problem: Problem, best: Policy, taken: truth.Course, size: float, rng: np.random.Generator) -> Policy:
    """Offsets that change the mean's path and not its end."""
    pushes = closed_form.transitions(problem.A + problem.B @ best.K)[1:] @ problem.B
    reach, change = np.hstack(list(pushes)), rng.standard_normal(best.v.size)
    change -= np.linalg.lstsq(reach, reach @ change)[0]
    return Policy(
        best.K, best.v + size * np.abs(_inputs(best, taken.means)).max() * change.reshape(best.v.shape), best.V
    )


def extra_noise(problem: Problem, best: Policy, taken: truth.Course, size: float, rng: np.random.Generator) -> Policy:
    usual = best.V if problem.epsilon else best.K @ taken.covariances[:-1] @ best.K.mT * np.eye(problem.m)
    return Policy(best.K, best.v, best.V + size * usual * _some_steps(problem, rng)[:, None, None])


PLANTS: dict[str, Callable[..., Policy]] = {
    "another F": another_weight,
    "a scaled gain": scaled_gain,
    "a detour of the mean": detour,
    "extra noise": extra_noise,
}


def trial(index: int, seed: int = SEED, plants: int = 2) -> list[tuple[str, str, list[str]]]:
    """For one problem: (instance, what was given, the three verdicts), for the optimum and for planted policies."""
    rng = np.random.default_rng([seed, index])
    n = int(rng.integers(2, 4))
    name = f"{FAMILIES[index % 5]}:{seed}:{index // 5}:n={n}:m={rng.integers(1, n + 1)}:N={rng.integers(4, 8)}"
    try:
        problem = instance(name)
        found = truth.optimum(problem)
    except (SteeringError, closed_form.SteeringFailed):
        return []

    def answer(policy: Policy) -> Answer:
        return Answer(policy, None, {"epsilon": found.epsilon})

    best = Policy(found.K, found.v, found.V)
    taken = truth.course(problem, best)
    results = [(name, "the optimum", verdicts(problem, answer(best), "closed-form"))] if taken.miss <= LANDS else []
    if found.epsilon != problem.epsilon:  # only a stand-in is known, so nothing can be called off by 1e-5
        return results
    for kind in rng.permutation(list(PLANTS)):
        with suppress(SteeringError, np.linalg.LinAlgError):
            wrong = PLANTS[kind](problem, best, taken, 10 ** rng.uniform(-4.8, 0), rng)
            if truth.offness(problem, best, taken, wrong) >= OFF and truth.course(problem, wrong).miss <= LANDS:
                results.append((name, str(kind), verdicts(problem, answer(wrong), lambda _: best)))
        if sum(given != "the optimum" for _, given, _ in results) == plants:
            break
    return results


def is_false(given: str, found: list[str]) -> bool:
    return bool({*found} & ({"fail", "disagree", "infeasible"} if given == "the optimum" else {"pass", "agree"}))


def _table(draw: Callable, kinds: Iterable[str], goal: int) -> tuple[str, str]:
    """Draws `goal` optima and as many planted policies. Returns the counts in words, and the outcome."""
    tallies = {given: [Counter() for _ in WAYS] for given in ("the optimum", *kinds)}
    false, optima, planted = [], 0, 0
    for start in count(0, BATCH):
        if min(optima, planted) >= goal:
            break
        batch = Parallel(n_jobs=-1)(delayed(draw)(index, SEED, 1) for index in range(start, start + BATCH))
        for name, given, found in (result for results in batch for result in results):
            optima, planted = optima + (given == "the optimum"), planted + (given != "the optimum")
            false += [f"`{name}`, {given}: {', '.join(found)}"] * is_false(given, found)
            for tally, verdict in zip(tallies[given], found, strict=True):
                tally[verdict] += 1
        print(f"  {optima} optima, {planted} planted, {len(false)} false", flush=True)
    rows = [
        [given, *(", ".join(f"{total:,} {verdict}" for verdict, total in tally.most_common()) for tally in ways)]
        for given, ways in tallies.items()
    ]
    outcome = "No wrong policy got `pass` or `agree`, and no optimum got `fail` or `disagree`."
    if false:
        outcome = f"{len(false)} verdicts are false:\n\n" + "\n".join(f"- {line}" for line in false)
    counts = f"{start:,} draws gave {optima:,} optima and {planted:,} planted policies that are off by {OFF:g} or more"
    return counts, "\n\n".join([outcome, markdown_table(["given", *WAYS], rows)])


def _listed(families: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in families)


def run() -> str:
    counts, outcome = _table(trial, PLANTS, GOAL)
    method = (
        f"Of the families {_listed(FAMILIES)}, at n = 2 or 3 and N = 4 to 7, {counts}. All of them land. "
        "Each is given as one side, as both sides and to `audit`. "
        "[The truth](../experiments/truth.py) is the closed form at 256 bits, "
        "measured by code that shares nothing with the judge. "
        "A change counts only where it moves the next state by more than 1e-11 of its terms. "
        "Nothing is planted where vanishing noise stands in for the optimum at ε = 0."
    )
    counts, wider_outcome = _table(misreadings.trial, misreadings.MISREADINGS, WIDER_GOAL)
    wider = (
        f"With constraints, measurements and soft targets: of the families {_listed(misreadings.FAMILIES)}, at n = 2, "
        f"{counts}. Each planted policy is the optimum of a misread problem, and as both sides it brings that "
        f"problem's multipliers. The optimum is what the two sides return, where they match to {misreadings.SAME:g} "
        "by the study's own measure."
    )
    return "\n\n".join([method, outcome, wider, wider_outcome])

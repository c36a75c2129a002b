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
from .common import save_table, tally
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


def _outcome(draw: Callable, kinds: Iterable[str], goal: int, name: str) -> str:
    """Draws `goal` optima and as many planted policies."""
    tallies = {given: [Counter() for _ in WAYS] for given in ("the optimum", *kinds)}
    false, optima, planted = [], 0, 0
    for start in count(0, BATCH):
        if min(optima, planted) >= goal:
            break
        batch = Parallel(n_jobs=-1)(delayed(draw)(index, SEED, 1) for index in range(start, start + BATCH))
        for instance_name, given, found in (result for results in batch for result in results):
            optima, planted = optima + (given == "the optimum"), planted + (given != "the optimum")
            false += [f"`{instance_name}`, {given}: {', '.join(found)}"] * is_false(given, found)
            for counts, verdict in zip(tallies[given], found, strict=True):
                counts[verdict] += 1
        print(f"  {optima} optima, {planted} planted, {len(false)} false", flush=True)
    save_table(name, ["given", *WAYS], [[given, *map(tally, ways)] for given, ways in tallies.items()])
    outcome = f"{len(false)} false verdicts: {'; '.join(false)}" if false else "no false verdict"
    return f"[{optima:,} optima and {planted:,} wrong policies]({name}.csv) get {outcome}"


def run() -> str:
    return (
        f"Optima, and policies that are off by {OFF:g} or more, are given as one side, as both sides and to `audit`. "
        "On badly scaled problems, where each policy meets the target and [the truth](../experiments/truth.py) has 256 "
        f"bits, {_outcome(trial, PLANTS, GOAL, 'fooling')}. With constraints, measurements and soft targets, where "
        "each wrong policy solves a misread problem and brings its multipliers, "
        f"{_outcome(misreadings.trial, misreadings.MISREADINGS, WIDER_GOAL, 'fooling-wider')}."
    )

"""The fooling study with constraints, sensors and soft targets: it plants the optimum of a slightly misread problem.

Such a policy is the hardest to tell from the optimum. It is often feasible, and it comes with multipliers.
"""

from collections.abc import Callable
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from sdp_steering import Constraint, Policy, Problem, SteeringError, audit, compare, instance
from sdp_steering.model.policy import Answer
from sdp_steering.solvers.methods import METHODS

from . import truth

FAMILIES = (
    *("walls", "tubes", "constrained", "constrained-wider", "measured", "wasserstein", "kl", "free"),
    *("thrust", "ball", "joint", "any-law", "sigmas", "fuel", "mean-weights", "limits"),
)
# The two sides must match this well for their answer to count as the optimum, and a plant must be this far from it.
SAME, OFF = 1e-7, 1e-5


def _loosened(constraint: Constraint, factor: float) -> Constraint:
    for key, power in (("risk", 1), ("sigmas", -1), ("at_most", 1), ("value", 1)):
        if (value := getattr(constraint, key)) is not None:
            return replace(constraint, **{key: value * factor**power})
    raise ValueError(constraint.kind)


def _limits(problem: Problem, factor: float) -> Problem | None:
    return problem.constraints and problem.replace(constraints=[_loosened(c, factor) for c in problem.constraints])


def _scaled(problem: Problem, key: str, factor: float) -> Problem | None:
    value = getattr(problem, key)
    return problem.replace(**{key: value * factor}) if value is not None and np.any(value) else None


MISREADINGS: dict[str, Callable[[Problem, float], Problem | None]] = {
    "tighter limits": lambda p, factor: _limits(p, 1 / factor),
    "looser limits": _limits,
    "a noisier sensor": lambda p, factor: _scaled(p, "measurement_noise", factor),
    "another terminal price": lambda p, factor: _scaled(p, "weight", factor) or _scaled(p, "QN", factor),
    "another risk for the fuel": lambda p, factor: _scaled(p, "fuel_risk", factor) if p.fuel_weight else None,
    "dearer late inputs": lambda p, factor: p.replace(R=p.R * np.linspace(1, factor, p.N)[:, None, None]),
}


def verdicts(problem: Problem, answer: Answer, other: Callable | str) -> list[str]:
    """As one side; as both of our own solvers' answer, with its multipliers; and to `audit`."""
    one, audited = compare(problem, (other, lambda _: answer.policy)).verdict, audit(problem, answer.policy).verdict
    planted = {name: METHODS[name]._replace(run=lambda *_, **__: answer) for name in ("closed-form", "sdp")}
    with patch.dict(METHODS, planted):
        return [one, compare(problem.replace()).verdict, audited]


def _is_wrong(problem: Problem, best: Policy, policy: Policy) -> bool:
    apart, fuel = truth.inputs_apart(problem, best, policy)
    may_tie = problem.fuel_weight and np.linalg.eigvalsh(problem.R).min() <= 0
    # Where optima can tie, a difference must be large enough to have a price.
    return apart >= OFF and not (may_tie and abs(truth.inputs_apart(problem, policy, best)[1] / fuel - 1) < 1e-3)


def trial(index: int, seed: int, plants: int = 2) -> list[tuple[str, str, list[str]]]:
    """For one problem: (instance, what was given, the three verdicts), for the optimum and for planted policies."""
    rng, (number, place) = np.random.default_rng([seed, index]), divmod(index, len(FAMILIES))
    name = f"{FAMILIES[place]}:{seed}:{number}:n=2:m={rng.integers(1, 3)}:N={rng.integers(4, 8)}"
    try:
        problem = instance(name)
        best, other = (METHODS[method].run(problem) for method in rng.permutation(["closed-form", "sdp"]))
    except SteeringError:
        return []
    if best.stats["epsilon"] != problem.epsilon or truth.inputs_apart(problem, best.policy, other.policy)[0] > SAME:
        return []
    results = [(name, "the optimum", verdicts(problem, best, lambda _: other.policy))]
    for kind in map(str, rng.permutation(list(MISREADINGS))):
        try:
            misread = len(results) <= plants and MISREADINGS[kind](problem, 1 + 10 ** rng.uniform(-4, -0.5))
            wrong = misread and METHODS["closed-form"].run(misread)
        except SteeringError:
            continue
        if wrong and _is_wrong(problem, best.policy, wrong.policy):
            results.append((name, kind, verdicts(problem, wrong, lambda _: best.policy)))
    return results

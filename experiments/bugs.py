"""Is a bug inside one of our own solvers convicted, by name, while the same code with no bug agrees?"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from sdp_steering import Constraint, Problem, SteeringError, compare, instance
from sdp_steering.checks.results import Comparison
from sdp_steering.solvers.methods import METHODS

from . import truth
from .common import save_table, tally

FAMILIES = (
    *("generic", "at-most", "free", "kl", "wasserstein", "measured", "drift"),
    *("walls", "tubes", "constrained", "constrained-wider", "thrust", "ball", "joint", "fuel", "limits"),
    "multiplicative",
)
# A bug moves the optimum if it changes an input by this share of its peak, by code that is not the judge's.
MOVES = 1e-5
NO_OPTIMUM = "undecided, with the misread problem infeasible"


def _each(problem: Problem, change: Callable[[Constraint], dict]) -> dict:
    return {"constraints": [replace(one, **change(one)) for one in problem.constraints]}


def _bound(one: Constraint) -> dict:
    """Each a little looser, so that the misread problem has a policy."""
    key = next(key for key in ("radius", "at_most", "value", "b") if getattr(one, key) is not None)
    value = getattr(one, key)
    return {key: value + 0.02 * np.abs(value) if key == "b" else value * 1.02}


def _risk(one: Constraint) -> dict:
    return {key: getattr(one, key) * 0.9 for key in ("risk", "sigmas") if getattr(one, key) is not None}


def _a_step_early(one: Constraint, N: int) -> dict:
    steps = range(one.on == "state", N) if one.steps is None else one.steps
    return {"steps": [k - 1 for k in steps]} if min(steps) > 0 else {}


def _terms(problem: Problem, change: Callable[[np.ndarray], np.ndarray]) -> dict:
    terms = () if problem.noise_gains is None else change(problem.noise_gains).swapaxes(0, 1)
    return {"multiplicative_noise": [{"A": G[..., : problem.n], "B": G[..., problem.n :]} for G in terms]}


# What the solver takes each key to be.
BUGS: dict[str, Callable[[Problem], dict]] = {
    "R misread": lambda p: {"R": p.R * np.linspace(1, 1.1, p.N)[:, None, None]},
    "W misread": lambda p: {"W": p.W * 0.9} if p.noise_matrix is None else {"noise_matrix": p.noise_matrix * 0.95},
    "B misread": lambda p: {"B": p.B * 1.01},
    "a bound misread": lambda p: _each(p, _bound) if p.constraints or p.SigmaN is None else {"SigmaN": p.SigmaN * 1.02},
    "a risk misread": lambda p: _each(p, _risk) | ({"fuel_risk": p.fuel_risk / 2} if p.fuel_weight else {}),
    "a wrong sign": lambda p: {"drift": -p.drift} if p.drift.any() else {"B": p.B * np.r_[-1, np.ones(p.m - 1)]},
    "an index off by one": lambda p: _each(p, lambda one: _a_step_early(one, p.N)) | {"R": np.roll(p.R, 1, axis=0)},
    "multiplicative noise misread": lambda p: _terms(p, lambda G: G * 0.95),
    "multiplicative noise without its last term": lambda p: _terms(p, lambda G: G[:, :-1]),
}


def with_bug(problem: Problem, side: str, bug: Callable[[Problem], dict]) -> Comparison:
    """The solver does all its own work, and makes its own claim, on the problem as it has misread it."""
    method = METHODS[side]
    planted = method._replace(run=lambda given, **options: method.run(given.replace(**bug(given)), **options))
    with patch.dict(METHODS, {side: planted}):
        return compare(problem.replace())


def trial(name: str) -> list[tuple[str, str, str, str]]:
    """(instance, bug, side, outcome), for the control and for each bug that moves the optimum."""
    problem, found = instance(name), []
    control = with_bug(problem, "sdp", lambda _: {})
    if not control:
        return [(name, "no bug", "", control.verdict)]
    best = control.sides[0].solution
    for side in ("closed-form", "sdp"):
        for label, bug in BUGS.items():
            try:
                if problem.replace(**bug(problem)).digest == problem.digest:
                    continue
            except SteeringError:  # the misread problem cannot be stated
                continue
            result = with_bug(problem, side, bug)
            own = next(one.solution for one in result.sides if one.method == side)
            if own and truth.inputs_apart(problem, best.policy, own.policy)[0] < MOVES:
                continue
            if result.verdict == "undecided" and compare(problem.replace(**bug(problem))).verdict == "infeasible":
                found.append((name, label, side, NO_OPTIMUM))
                continue
            outcome = (
                "convicted by name" if (result.verdict, result.odd_one_out) == ("disagree", side) else result.verdict
            )
            lower, upper = result.cost_bounds or (np.inf, -np.inf)
            slack = 1e-8 * (1 + abs(best.cost))
            is_held = lower - slack <= best.cost and (best.cost <= upper + slack or control.optimality == "local")
            found.append((name, label, side, outcome if is_held else "bounds that miss the optimum"))
    return [(name, "no bug", "", "agree"), *found]


def run(count: int = 4) -> str:
    names = [f"{family}:2026:{index}:n=3:N=8" for family in FAMILIES for index in range(count)]
    rows = list(chain(*Parallel(n_jobs=-1)(map(delayed(trial), names))))
    outcomes = defaultdict(Counter)
    for _, bug, _, outcome in rows:
        outcomes[bug][outcome] += 1
    planted = Counter(outcome for _, bug, _, outcome in rows if bug != "no bug")
    lost = planted.pop(NO_OPTIMUM, 0)
    total, convicted = planted.total(), planted.pop("convicted by name")
    others = [row for row in rows if row[3] not in ("convicted by name", "agree" * (row[1] == "no bug"))]
    save_table("bugs", ["bug", "outcomes"], [[bug, tally(counts)] for bug, counts in outcomes.items()])
    save_table("bugs-findings", ["instance", "bug", "side", "outcome"], others)
    return (
        f"Each solver in turn runs with [one of {len(BUGS)} bugs](bugs.csv) on {len(names)} draws at n = 3 and N = 8, "
        f"with every kind of target and constraint. Of {total:,} bugs that move the optimum by {MOVES:g}, "
        f"{convicted / total:.1%} give `disagree` and name that side. [The others](bugs-findings.csv): "
        f"{tally(planted) or 'none'}. {lost} more make the problem infeasible, so the solver stalls and the verdict is "
        f"`undecided`. With no bug: {tally(outcomes['no bug'])}."
    )

"""Are planted faults caught, while the same code with no fault is not?"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain

import numpy as np
from joblib import Parallel, delayed

import closed_form
from closed_form import arithmetic
from sdp_steering import Policy, Problem, compare, instance, solve
from sdp_steering.checks.results import Comparison

from .common import ends, panels, save_figure, save_table, tally

FAMILIES = (
    "gentle",
    "generic",
    "unstable",
    "small-epsilon",
    "ill-conditioned",
    "mixed-units",
    "time-varying",
    "planted",
)
Plant = Callable[[bool], Policy]
CONVICTED = "convicted"
SIZES = [10.0**-power for power in range(1, 11)]


def on_branch(problem: Problem, branch: str) -> Policy:
    """Theorem 1 as printed, with enough bits that only the branch can be at fault."""
    with arithmetic.precision(512 + 12 * problem.N):
        A, B, Sigma0, SigmaN = map(arithmetic.widen, ends(problem)[:4])
        Q = closed_form.coupled_lyapunov(A, B, Sigma0, SigmaN, problem.epsilon, branch=branch)[1]
        K, V = map(arithmetic.narrow, closed_form.lyapunov_policy(A, B, Q, problem.epsilon))
    return Policy(K, V=(V + V.mT) / 2)


def faults(problem: Problem, method: str, rng: np.random.Generator) -> Iterator[tuple[str, Problem, Plant]]:
    """Each fault, the problem that it is planted in, and its code. Given False, that code plants nothing."""
    good = solve(problem, method).policy

    def misread(key: str, value: object) -> Plant:
        return lambda on: solve(problem.replace(**{key: value if on else getattr(problem, key)}), method).policy

    def gain_off(amount: float) -> Policy:
        K = good.K.copy()
        K[rng.integers(problem.N)] += amount * np.abs(K).max(axis=0) * rng.choice([-1, 1], K.shape[1:])
        return Policy(K, good.v, good.V)

    for size in SIZES:
        yield f"gain off by {size:.0e}", problem, lambda on, size=size: gain_off(size * on)
    yield "transposed A", problem, misread("A", problem.A.mT)
    yield "step index off by one", problem, lambda on: Policy(np.roll(good.K, int(on), axis=0), good.v, good.V)
    yield "dropped ½", problem, misread("R", 2.0)
    yield "ε in place of ε/2", problem, misread("epsilon", 2 * problem.epsilon)
    yield "mean off by 1e-5 σ", problem, misread("muN", problem.muN + 1e-5 * np.sqrt(np.diagonal(problem.SigmaN)))
    yield "NaN", problem, lambda on: Policy(good.K * (np.nan if on else 1), good.v, good.V)
    centred = problem.replace(mu0=0, muN=0)
    yield "plus branch", centred, lambda on: on_branch(centred, "plus" if on else "minus")


def outcome(result: Comparison) -> str:
    """The faulty side comes first. Only its conviction counts, and a crash is no catch."""
    is_convicted = result.verdict == "disagree" and [side.standing for side in result.sides] == ["wrong", "optimal"]
    return CONVICTED if is_convicted else result.verdict


def flagged(name: str) -> list[tuple[str, str, str]]:
    """For each fault on each side: the outcome, and that of its control."""
    rng, found = np.random.default_rng(list(name.encode())), []
    for side, other in (("closed-form", "sdp"), ("sdp", "closed-form")):
        honest = cache(lambda problem, other=other: solve(problem, other).policy)
        for fault, problem, plant in faults(instance(name), side, rng):
            results = (compare(problem, (lambda _, on=on, f=plant: f(on), honest)) for on in (True, False))
            found.append((fault, *map(outcome, results)))
    return found


def run() -> str:
    names = ["paper", *(f"{family}:0:{index}" for family in FAMILIES for index in range(6))]
    caught, controls = defaultdict(Counter), Counter()
    for fault, planted, control in chain(*Parallel(n_jobs=-1)(map(delayed(flagged), names))):
        caught[fault][planted] += 1
        controls[control] += 1
    shares = [caught[f"gain off by {size:.0e}"][CONVICTED] / (2 * len(names)) for size in SIZES]
    figure, axes = panels(1)
    axes.semilogx(SIZES, shares, "o-")
    axes.axvline(1e-6, color="black", linestyle="--", linewidth=0.8)
    axes.set(xlabel="relative fault in one step's gain (dashed: tolerance)", ylabel="share convicted")
    always = min(size for index, size in enumerate(SIZES) if min(shares[: index + 1]) == 1)
    save_figure(figure, "faults")
    save_table("faults", ["fault", "outcomes"], [[fault, tally(counts)] for fault, counts in caught.items()])
    slips = sum((counts for fault, counts in caught.items() if not fault.startswith("gain")), Counter())
    return (
        f"A user's solver makes [one mistake](faults.csv) on each of {len(names)} instances without constraints, and "
        f"counts as caught only if it alone is convicted. [A fault in one step's gain](faults.png) always is, down to "
        f"{always:.0e} of each entry's peak. Slips such as a transposed A, a dropped ½ or the wrong branch: "
        f"{tally(slips)}. A NaN is no policy, and gives `undecided`. With no fault: {tally(controls)}."
    )

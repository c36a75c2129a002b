"""Can the checker be fooled? Faults are planted in each side, and any verdict but `agree` catches them."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

import closed_form
from sdp_steering import Policy, Problem, compare, instance, solve

from .common import ends, markdown_table, panels, save_figure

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
SIZES = [10.0**-power for power in range(1, 11)]


def plus_branch(problem: Problem) -> Policy:
    Q = closed_form.coupled_lyapunov(*ends(problem), branch="plus")[1]
    K, V = closed_form.lyapunov_policy(problem.A, problem.B, Q, problem.epsilon)
    return Policy(K, V=V)


def faults(problem: Problem, method: str, rng: np.random.Generator) -> Iterator[tuple[str, Callable[[], Policy]]]:
    good = solve(problem, method).policy

    def misread(**changes: object) -> Callable[[], Policy]:
        return lambda: solve(problem.replace(**changes), method).policy

    def gain_off(amount: float) -> Policy:
        K = good.K.copy()
        K[rng.integers(problem.N)] += amount * np.abs(K).max(axis=0) * rng.choice([-1, 1], K.shape[1:])
        return Policy(K, good.v, good.V)

    for size in SIZES:
        yield f"gain off by {size:.0e}", lambda size=size: gain_off(size)
    yield "transposed A", misread(A=problem.A.mT)
    yield "step index off by one", lambda: Policy(np.roll(good.K, 1, axis=0), good.v, good.V)
    yield "dropped ½", misread(R=2.0)
    yield "ε in place of ε/2", misread(epsilon=2 * problem.epsilon)
    yield "plus branch", lambda: plus_branch(problem)
    yield "mean off by 1e-5 σ", misread(muN=problem.muN + 1e-5 * np.sqrt(np.diagonal(problem.SigmaN)))
    yield "NaN", lambda: Policy(good.K * np.nan, good.v, good.V)


def run() -> str:
    rng, caught = np.random.default_rng(0), defaultdict(list)
    names = ["paper", *(f"{family}:0:{index}" for family in FAMILIES for index in range(6))]
    for problem in map(instance, names):
        for side, other in (("closed-form", "sdp"), ("sdp", "closed-form")):
            honest = solve(problem, other).policy
            for name, faulty in faults(problem, side, rng):
                verdict = compare(problem, (lambda _, f=faulty: f(), lambda _, p=honest: p)).verdict
                caught[name].append(verdict != "agree")
    shares = [np.mean(caught[f"gain off by {size:.0e}"]) for size in SIZES]
    figure, axes = panels(1)
    axes.semilogx(SIZES, shares, "o-")
    axes.axvline(1e-6, color="black", linestyle="--", linewidth=0.8)
    axes.set(xlabel="relative fault in one step's gain (dashed: tolerance)", ylabel="share caught")
    always = min(size for index, size in enumerate(SIZES) if min(shares[: index + 1]) == 1)
    ever = min(size for size, share in zip(SIZES, shares, strict=True) if share)
    finding = (
        f"On {len(names)} instances and both sides, a fault in "
        f"one step's gain is always caught down to {always:.0e} of "
        f"each entry's peak over the horizon. The smallest that is ever caught is {ever:.0e}, by the landing check."
    )
    table = markdown_table(
        ["fault", "caught"], [[name, f"{sum(found)} of {len(found)}"] for name, found in caught.items()]
    )
    return "\n\n".join([finding, table, save_figure(figure, "faults")])

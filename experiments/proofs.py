"""How many feasible problems are proved, how tightly, and how fast?"""

import time

import numpy as np
from joblib import Parallel, delayed

from sdp_steering import SolverFailed, instance, prove

from .common import save_table

# The default families whose targets the enclosure covers. The lopsided ones are not drawn.
FAMILIES = (
    *("gentle", "generic", "unstable", "long", "small-epsilon", "ill-conditioned", "singular", "mixed-units"),
    *("time-varying", "planted", "state-cost", "process-noise", "at-most", "singular-start", "no-entropy"),
    *("planted-extended", "engineering", "drift", "reference", "cross-weight", "noise-matrix", "outputs", "free"),
    "measured",
    "combined",
)
COUNT, WIDTH, AT_ZERO = 40, 1e-12, 1e-40


def attempt(name: str) -> tuple[str, float | None, str | None]:
    """The name, the time if the problem is small, and what was not proved."""
    problem, started = instance(name), time.perf_counter()
    try:
        proof = prove(problem)
        low, high = proof.cost
        missing = proof.unproved or (None if high - low <= WIDTH * abs(low) + AT_ZERO else "The enclosure is too wide.")
    except SolverFailed as error:
        missing = str(error)
    return name, time.perf_counter() - started if problem.n <= 6 and problem.N <= 50 else None, missing


def run() -> str:
    names = [f"{family}:2026:{index}" for family in FAMILIES for index in range(COUNT)]
    results = Parallel(n_jobs=-1)(map(delayed(attempt), names))
    seconds, left = [time for _, time, _ in results if time], [[name, why] for name, _, why in results if why]
    save_table("proofs-findings", ["instance", "cause"], left)
    return (
        f"Of {len(names):,} draws, {COUNT} from each of {len(FAMILIES)} families, {len(names) - len(left)} have their "
        f"cost enclosed to {WIDTH:g}, relatively, or to {AT_ZERO:g} where it is 0. [The others](proofs-findings.csv) "
        f"are listed with their causes. At n ≤ 6 and N ≤ 50 the median time of `prove` is {np.median(seconds):.2f} s, "
        f"and the longest {max(seconds):.1f} s."
    )

"""How often are problems with multiplicative noise decided, and do samples have the judge's moments?"""

import numpy as np

from sdp_steering import evaluate, instance, simulate, solve

from .common import by_family, checked

SAMPLED, SAMPLES = 20, 50_000


def errors_of_moments(name: str) -> np.ndarray:
    """Of each mean and variance of the last state, in standard errors of the sample."""
    problem = instance(name)
    policy = solve(problem).policy
    found, last = evaluate(problem, policy), simulate(problem, policy, samples=SAMPLES).states[:, -1]
    off = last - found.mu[-1]
    terms = np.hstack([off, off**2 - np.diagonal(found.Sigma[-1])])
    return np.abs(terms.mean(axis=0)) / terms.std(axis=0) * SAMPLES**0.5


def run() -> str:
    entries = checked("multiplicative", "--count", "500", "--seed", "2026", "--referee")
    errors = np.concatenate([errors_of_moments(entry["name"]) for entry in entries[:SAMPLED]])
    return (
        f"{by_family('multiplicative', entries)} On the first {SAMPLED}, {(errors < 2.576).sum()} of {len(errors)} "
        f"terminal means and variances lie in the 99% intervals of {SAMPLES:,} sample paths."
    )

"""Recognizes a policy that is the optimum written in another convention."""

from itertools import product

import numpy as np

from ..model.policy import Policy
from ..numerics.linalg import times
from .assessment import Assessment
from .differences import distance
from .optimality.distance import Distance

NEGATED = "u = -Kx: the gains have the opposite sign. The convention here is u = Kx + v."
CENTRED = "Feedback on x - mu_k: v holds the mean input. The convention here is u = Kx + v, so subtract K_k mu_k."
REVERSED = "Time reversed: the last step comes first. The convention here is k = 0 first."
DEVIATION = "Standard deviation in place of covariance: V holds a square root. Give V V'."
TRANSPOSED = "Transposed gains: each K_k must be m by n, one row for each input."

# A reading explains a policy if it comes this near the optimum, and this much nearer than the policy as given.
_NEAR, _NEARER = 0.05, 30
# A policy nearer than this has no slip, and readings nearer each other than the second are the same.
_NO_SLIP, _SAME = 1e-4, 1e-9


def _explains(after: float, before: float) -> bool:
    return after < _NEAR and before > max(_NEARER * after, _NO_SLIP)


def find_slips(policy: Policy, optimum: Assessment) -> list[str]:
    """Each part is tested alone, so that a deterministic policy still has its gains recognized."""
    problem = optimum.problem

    def apart(candidate: Policy) -> Distance:
        return distance(optimum, candidate)

    readings = []
    for flips in sorted(product((False, True), repeat=3), key=sum):
        negated, backward, transposed = flips
        if not transposed or problem.n == problem.m:
            K = (-1 if negated else 1) * (policy.K.mT if transposed else policy.K)[:: -1 if backward else 1]
            readings.append((float(apart(Policy(K)).gain.max()), flips, K))
    best = min(reading[0] for reading in readings)
    gap, flips, K = next(reading for reading in readings if not reading[0] > 2 * best + _SAME)
    if not _explains(gap, readings[0][0]):
        _, flips, K = readings[0]
    slips = [slip for slip, found in zip((NEGATED, REVERSED, TRANSPOSED), flips, strict=True) if found]

    v, V = policy.v, policy.V
    given, turned = (apart(Policy(K, v[::step], V[::step])) for step in (1, -1))
    if flips[1] or _explains(turned.noise.max(), given.noise.max()):
        v, V, given = v[::-1], V[::-1], turned
        slips += [] if flips[1] else [REVERSED]
    other = apart(Policy(K, v - times(K, optimum.moments.path.mu[:-1]), V @ V.mT))
    slips += [CENTRED] if _explains(other.feedforward.max(), given.feedforward.max()) else []
    slips += [DEVIATION] if _explains(other.noise.max(), given.noise.max()) else []
    return slips


def is_transposed(policy: Policy, N: int, n: int, m: int) -> bool:
    return n != m and np.shape(policy.K) in ((n, m), (N, n, m)) and np.shape(policy.K) != (N, n)

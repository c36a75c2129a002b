"""Recognizes a policy that is the optimum written in another convention."""

from itertools import product

import numpy as np

from ..model import Policy
from ..numerics import Array, times
from .assessment import Assessment
from .differences import distance
from .facts.plant import quietly

NEGATED = "u = -Kx: the gains have the opposite sign. The convention here is u = Kx + v."
CENTRED = "Feedback on x - mu_k: v holds the mean input. The convention here is u = Kx + v, so subtract K_k mu_k."
REVERSED = "Time reversed: the last step comes first. The convention here is k = 0 first."
DEVIATION = "Standard deviation in place of covariance: V holds a square root. Give V V'."
TRANSPOSED = "Transposed gains: each K_k must be m by n, one row for each input."

# A convention explains a policy if it comes this near the optimum, and this much nearer than the policy as given.
_NEAR = 0.05
_NEARER = 30
# A policy nearer than this has no slip, and conventions nearer each other than the second are the same.
_NO_SLIP = 1e-4
_SAME = 1e-9


def _explains(after: float, before: float) -> bool:
    return after < _NEAR and before > max(_NEARER * after, _NO_SLIP)


@quietly
def find_slips(policy: Policy, optimum: Assessment) -> list[str]:
    """Each part is tested alone, so that a deterministic policy still has its gains recognized."""

    def apart(*law: Array) -> Array:
        """The largest differences in gain, feedforward and noise."""
        return np.array([part.max() for part in distance(optimum, Policy(*law))])

    tried = []
    for flips in sorted(product((False, True), repeat=3), key=sum):
        negated, backward, transposed = flips
        if not transposed or optimum.problem.n == optimum.problem.m:
            K = (-1 if negated else 1) * (policy.K.mT if transposed else policy.K)[:: -1 if backward else 1]
            tried.append((apart(K)[0], flips, K))
    gaps = [gap for gap, *_ in tried]
    simplest = next(one for one in tried if not one[0] > 2 * min(gaps) + _SAME)
    _, flips, K = simplest if _explains(simplest[0], gaps[0]) else tried[0]
    slips = [slip for slip, found in zip((NEGATED, REVERSED, TRANSPOSED), flips, strict=True) if found]

    v = policy.v
    V = policy.V
    given = apart(K, v, V)
    turned = apart(K, v[::-1], V[::-1])
    if flips[1] or _explains(turned[2], given[2]):
        v = v[::-1]
        V = V[::-1]
        given = turned
        slips += [] if flips[1] else [REVERSED]
    other = apart(K, v - times(K, optimum.path.mu[:-1]), V @ V.mT)
    return slips + [slip for part, slip in ((1, CENTRED), (2, DEVIATION)) if _explains(other[part], given[part])]


def is_transposed(policy: Policy, N: int, n: int, m: int) -> bool:
    return n != m and policy.K.shape in {(n, m), (N, n, m)} - {(N, n)}

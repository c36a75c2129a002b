"""Relations as researchers write them, with the outcome that each plainly has."""

import numpy as np
import pytest

from sdp_steering import Problem
from sdp_steering.theorems import at_most, check_claim, equal, psd_at_most

TURN = Problem([[0.8, -0.6], [0.6, 0.8]], np.eye(2), 3, 1, 1, 0.2)
CLAIMS = {
    "and": (lambda p: at_most(p.epsilon, 0) and at_most(0, 1), "undecided"),
    "or": (lambda p: at_most(p.epsilon, 0) or at_most(0, 1), "undecided"),
    "all": (lambda p: all(at_most(x, 0) for x in (1, 2)), "undecided"),
    "a list": (lambda p: [at_most(0, 1), at_most(p.epsilon, 0.1)], "fails"),
    "a generator": (lambda p: (at_most(p.epsilon, x) for x in (1, 2)), "holds"),
    "beside a huge bound": (lambda p: at_most([1.2, 1], [0.2, 1e9]), "fails"),
    "beside a huge floor": (lambda p: at_most([1.2, -1e12], [0.2, 1]), "fails"),
    "beside no limit": (lambda p: psd_at_most(p.Sigma0, np.diag([0.3, 1e40])), "fails"),
    "within no limit": (lambda p: psd_at_most(p.Sigma0, np.diag([1.3, 1e40])), "holds"),
    "below infinity": (lambda p: at_most(p.epsilon, np.inf), "holds"),
    "beside infinity": (lambda p: at_most([5, 5], [1, np.inf]), "fails"),
    "real eigenvalues": (lambda p: equal(x := np.linalg.eigvals(p.A[0].astype(float)), x.real), "fails"),
    "a complex inequality": (lambda p: at_most(np.linalg.eigvals(p.A[0]), 1), "undecided"),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_the_outcome(name):
    claim, outcome = CLAIMS[name]
    assert check_claim(claim, [TURN], search=0, jobs=1).verdict == outcome

import numpy as np

from sdp_steering.solvers.closed import optimum
from tests.helpers import relative


def test_the_means_follow_their_own_weights_and_the_gains_the_others(paper):
    base = paper.replace(mu0=[1.0, -2.0], muN=[0.5, 0.0], Q=0.3)
    both, gains, means = map(optimum, (base.replace(mean_Q=2.0, mean_R=5.0), base, base.replace(Q=2.0, R=5.0)))

    def inputs(found):
        mu, path = base.mu0, []
        for A, B, K, v in zip(base.A, base.B, found.K, found.v, strict=True):
            path.append(K @ mu + v)
            mu = A @ mu + B @ path[-1]
        return np.array(path)

    assert relative(both.K, gains.K) < 1e-12 and relative(inputs(both), inputs(means)) < 1e-10
    assert relative(inputs(both), inputs(gains)) > 1e-3

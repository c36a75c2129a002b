import numpy as np
import ot
import pytest

import closed_form
from tests.helpers import relative

ENDS = [1, -2], np.array([[2, 0.7], [0.7, 1]]), [0, 3], np.array([[0.5, -0.2], [-0.2, 3]])


def test_the_gaussian_test_of_dsbm():
    bridge = closed_form.brownian_bridge([-0.1] * 3, 1, [0.1] * 3, 1, sigma=1)
    assert relative(bridge.cross, (5**0.5 - 1) / 2 * np.eye(3)) < 1e-15


def test_it_is_the_limit_of_the_discrete_bridge():
    N, bridge = 4000, closed_form.brownian_bridge(*ENDS, sigma=0.7)
    A, B = np.tile(np.eye(2), (N, 1, 1)), np.tile(np.eye(2) / N**0.5, (N, 1, 1))
    steps, k, x = (
        closed_form.bridge(A, B, ENDS[1], ENDS[3], 0.49, np.array(ENDS[0]), np.array(ENDS[2])),
        1200,
        np.array([0.3, 2]),
    )
    assert relative(steps.coupling.covariance, bridge.coupling.covariance) < 1e-10
    assert relative(steps.covariance[k], bridge.marginal(0.3).covariance) < 1e-10
    assert relative((steps.K[k] @ x + steps.v[k]) * N**0.5, bridge.drift(0.3, x)) < 1e-9


def test_the_score_is_pots_distance():
    truth, samples = closed_form.brownian_bridge(*ENDS).marginal(1), np.random.default_rng(0).standard_normal((50, 2))
    distance = ot.gaussian.bures_wasserstein_distance(
        samples.mean(axis=0), truth.mean, np.cov(samples.T), truth.covariance
    )
    assert closed_form.bw_uvp(samples, truth) == pytest.approx(100 * distance**2 / 3.5, rel=1e-10)

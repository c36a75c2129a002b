import numpy as np
import pytest

import closed_form
from closed_form import arithmetic
from closed_form.stable import loop
from sdp_steering import instance
from tests.helpers import ends, relative


def test_splitting_the_horizon_changes_nothing(paper):
    whole, middle = closed_form.steer(*ends(paper)), closed_form.bridge(*ends(paper)).covariance[20]
    late = closed_form.steer(paper.A[20:], paper.B[20:], middle, paper.SigmaN, 1.0)
    assert relative(late.K, whole.K[20:]) < 1e-11


def test_reversing_time_gives_the_same_bridge(paper):
    A, B = paper.A[:12], paper.B[:12]
    back = np.linalg.inv(A)
    forward = closed_form.bridge(A, B, paper.Sigma0, paper.SigmaN)
    assert (
        relative(closed_form.bridge(back, back @ B, paper.SigmaN, paper.Sigma0).covariance[::-1], forward.covariance)
        < 1e-11
    )


def test_the_estimate_sees_a_wrong_gain_that_lands(paper, monkeypatch):
    """Float64 sweeps for a slightly wrong state cost, as rounding might cause: the policy lands, and K is off."""
    truth, real = closed_form.steer(*ends(paper)), loop.riccati_sweep

    def faulty(A, B, F, Q, R, S):
        return real(A, B, F, Q if A.dtype == object else np.tile(1e-7 * np.eye(2), (len(A), 1, 1)), R, S)

    monkeypatch.setattr(loop, "riccati_sweep", faulty)
    found = closed_form.steer(*ends(paper))
    assert found.bits > 53 and relative(found.K, truth.K) < 1e-13


@pytest.mark.parametrize("index", range(12))
def test_the_estimate_tracks_the_true_error(index):
    problem = instance(f"small-epsilon:3:{2 * index}")
    found, truth = closed_form.steer(*ends(problem)), closed_form.steer(*ends(problem), bits=1024)
    assert relative(found.K, truth.K) <= 10 * found.error <= 2e-10


def test_an_unreachable_target_raises(paper):
    with pytest.raises(closed_form.SteeringFailed):
        closed_form.steer(*ends(paper.replace(N=1)))


def test_the_wide_square_root_resolves_tiny_eigenvalues():
    with arithmetic.precision(4096):
        turn = arithmetic.widen(np.array([[1.0, 2, 0], [0, 1, 3], [1, 0, 1]]))
        X = turn @ arithmetic.widen(np.diag([1e150, 1, 1e-150])) @ turn.T
        root = arithmetic.sqrtm(X @ X)
        assert np.abs(arithmetic.narrow(arithmetic.solve(X, root)) - np.eye(3)).max() < 1e-30

"""Against python-control, SciPy and POT."""

import control
import numpy as np
import ot
import pytest
from scipy import linalg

import closed_form
from tests.helpers import relative

A, B = np.array([[0.7, 0.4], [-0.3, 0.5]]), np.array([[0.2], [1.0]])


def stacked(N, *matrices):
    return [np.tile(X, (N, 1, 1)) for X in matrices]


def test_the_sweep_converges_to_the_algebraic_riccati_solution():
    unstable, Q = 2 * A, np.diag([1.0, 3.0])
    As, Bs, Qs = stacked(200, unstable, B, Q)
    sweep = closed_form.riccati_sweep(As, Bs, np.zeros((2, 2)), Qs)
    assert relative(sweep.Pi[0], linalg.solve_discrete_are(unstable, B, Q, 1)) < 1e-12
    assert relative(-sweep.K[0], control.dlqr(unstable, B, Q, 1)[0]) < 1e-12


def test_an_inadmissible_weight_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="step 4"):
        closed_form.riccati_sweep(*stacked(5, A, B), -10 * np.eye(2))


def test_the_gramians_match_the_reachability_matrix_and_the_lyapunov_limit():
    reach, back = control.ctrb(A, B), np.linalg.inv(2 * A)
    assert relative(closed_form.reachability_gramian(*stacked(2, A, B)), reach @ reach.T) < 1e-14
    assert relative(closed_form.reachability_gramian(*stacked(200, A, B)), control.dlyap(A, B @ B.T)) < 1e-13
    limit = linalg.solve_discrete_lyapunov(back, back @ B @ B.T @ back.T)
    assert relative(closed_form.controllability_gramian(*stacked(200, 2 * A, B)), limit) < 1e-13


def test_the_coupling_is_sinkhorns_on_a_grid():
    As, Bs = stacked(3, A, B)
    Sigma0, SigmaN, epsilon = np.array([[1, 0.3], [0.3, 0.8]]), np.array([[0.7, -0.2], [-0.2, 1.1]]), 2.0
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 37)] * 2), axis=-1).reshape(-1, 2)
    weights = [np.exp(-np.einsum("si,ij,sj->s", grid, np.linalg.inv(S), grid) / 2) for S in (Sigma0, SigmaN)]
    reach = control.ctrb(A, B)
    white = np.linalg.inv(np.linalg.cholesky(reach @ reach.T + (A @ A @ B) @ (A @ A @ B).T))
    effort = ot.dist(grid @ (white @ A @ A @ A).T, grid @ white.T) / 2
    plan = ot.sinkhorn(*(w / w.sum() for w in weights), effort, epsilon, stopThr=1e-12)
    cross = closed_form.bridge(As, Bs, Sigma0, SigmaN, epsilon).coupling.covariance[:2, 2:]
    assert relative(cross, grid.T @ plan @ grid) < 1e-6


@pytest.mark.parametrize(("epsilon", "tolerance"), [(1e-4, 1e-3), (1e-9, 1e-8), (0, 1e-12)])
def test_the_limit_is_the_bures_wasserstein_map(paper, epsilon, tolerance):
    As, Bs = paper.A[:6], paper.B[:6]
    white = np.linalg.inv(np.linalg.cholesky(closed_form.reachability_gramian(As, Bs)))
    start, zero = white @ np.linalg.matrix_power(As[0], 6), np.zeros(2)
    monge = ot.gaussian.bures_wasserstein_mapping(
        zero, zero, start @ paper.Sigma0 @ start.T, white @ paper.SigmaN @ white.T
    )[0]
    cross = closed_form.bridge(As, Bs, paper.Sigma0, paper.SigmaN, epsilon).coupling.covariance[2:, :2]
    assert relative(cross, np.linalg.solve(white, monge @ start) @ paper.Sigma0) < tolerance

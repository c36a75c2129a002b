"""The examples of docs/paper.md."""

import numpy as np
import pytest

import closed_form


@pytest.mark.parametrize(
    ("signs", "Q0"),
    [((-1, -1), (-1, -1 / 2)), ((1, -1), (1 / 4, -1 / 2)), ((-1, 1), (-1, 1 / 5)), ((1, 1), (1 / 4, 1 / 5))],
)
def test_every_choice_of_signs_solves_the_boundary_problem_and_one_is_valid(signs, Q0):
    eye = np.eye(2)[None]
    P, Q = closed_form.coupled_lyapunov(eye, eye, eye[0], np.diag([6.0, 12.0]), 1.0, signs)
    assert np.allclose(Q[0], np.diag(Q0))
    assert np.allclose(np.linalg.inv(P) + np.linalg.inv(Q), [np.eye(2), np.diag([1 / 6, 1 / 12])])
    assert (np.diagonal(closed_form.lyapunov_policy(eye, eye, Q, 1.0)[1][0]) > 0).all() == (signs == (-1, -1))


def test_the_backward_formula_needs_two_factors_of_S0():
    one, S0, R = np.ones((1, 1, 1)), 2.0, 3.5
    Q0 = closed_form.coupled_lyapunov(one, one, S0 * one[0], 6 * one[0], 1.0)[1][0].item()
    printed, corrected = (1 - S0 / (-S0 + factor / (R - 0.5) + S0) for factor in (1, S0**2))
    assert (printed, corrected, 1 / Q0) == pytest.approx((-5, -0.5, -0.5))


def test_the_identity_of_appendix_D_needs_a_transpose():
    A, B = np.array([[1.0, 1], [0, 1]]), np.array([[0.0], [1]])
    share = B @ B.T / 2
    back = np.linalg.inv(A - share @ A)
    assert np.allclose(share @ back.T, back.T - np.linalg.inv(A).T)
    assert not np.allclose(share @ back, back.T - np.linalg.inv(A).T)

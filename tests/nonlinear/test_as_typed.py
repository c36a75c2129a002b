"""Obstacles and Jacobians as people type them."""

import numpy as np
import pytest

from sdp_steering import Constraint, InputWarning, NonlinearProblem, Problem, compare, solve

FACES, BOUNDS = np.array([[0, -1], [1, 1], [-1, 1]]), np.array([8, 90, -50])


def past(a, b):
    obstacle = Constraint("keep-out", E=np.eye(2, 4), risk=0.01, a=a, b=b)
    A, B = np.eye(4) + np.eye(4, k=2), np.vstack([0.5 * np.eye(2), np.eye(2)])
    keys = {"muN": [100, 0, 0, 0], "W": 1e-3, "terminal": "at-most", "constraints": obstacle}
    return Problem(A, B, 12, [1, 1, 0.01, 0.01], 1, 0.01, **keys)


def test_solve_returns_what_compare_agrees_on():
    result = compare(past(FACES, BOUNDS))
    assert result and solve(past(FACES, BOUNDS)).cost == pytest.approx(result.cost_bounds[1], rel=1e-8)


def test_an_obstacle_with_its_signs_flipped_gets_a_note():
    with pytest.warns(InputWarning, match="No point is inside"):
        past(-FACES, -BOUNDS)


@pytest.mark.parametrize("pair", [tuple, list])
def test_a_jacobian_may_be_a_list_or_a_tuple(pair):
    def jacobian(x, u, k):
        return pair([np.array([[1, 0.1], [-0.1 * np.cos(x[0]), 1]]), np.array([[0], [0.1]])])

    keys = {"N": 8, "epsilon": 0.01, "mu0": [0, 0], "Sigma0": 1e-3, "muN": [1, 0], "SigmaN": 5e-4, "samples": 0}
    swing = NonlinearProblem(
        lambda x, u, k: x + 0.1 * np.array([x[1], u[0] - np.sin(x[0])]), 1, jacobian=jacobian, **keys
    )
    assert solve(swing).stats["derivatives"] == "the user's Jacobian"

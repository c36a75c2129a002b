import numpy as np
import pytest

from sdp_steering import InputWarning, InvalidProblem, Problem, solve


def test_a_weight_formed_in_float32_is_accepted_with_a_note(paper):
    C = np.array([[0.3, 0.7]], dtype=np.float32)
    assert np.linalg.det((C.T @ C).astype(float)) < 0
    with pytest.warns(InputWarning, match="float32"):
        problem = paper.replace(Q=C.T @ C)
    assert solve(problem).cost == pytest.approx(solve(paper.replace(Q=np.outer([0.3, 0.7], [0.3, 0.7]))).cost, rel=1e-6)
    with pytest.raises(InvalidProblem, match="not positive semidefinite"):
        paper.replace(Q=C.T @ C - np.float32(1e-4) * np.eye(2, dtype=np.float32))


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_a_free_input_gives_the_deadbeat_policy(method):
    problem = Problem(2, 1, 3, 1, epsilon=0, Q=1, R=0, QN=1, terminal="free")
    solution = solve(problem, method)
    assert solution.cost == pytest.approx(0.5) and solution.policy.K[0].item() == pytest.approx(-2)


def test_a_free_input_that_costs_nothing_later_is_refused():
    with pytest.raises(InvalidProblem, match="costs nothing and changes nothing"):
        Problem(2, 1, 3, 1, epsilon=1, R=0, terminal="free")

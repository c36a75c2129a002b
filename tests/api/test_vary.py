import numpy as np
import pytest

from sdp_steering import (
    Constraint,
    InvalidProblem,
    MixtureProblem,
    Policy,
    Problem,
    SolverFailed,
    evaluate,
    solve,
    vary,
)
from sdp_steering.api import vary as module

STEP = Problem(A=1, B=1, N=1, Sigma0=0, mu0=2, SigmaN=1, epsilon=1)
CART = Problem(
    [[1, 0.25], [0, 1]], [0.03, 0.25], 8, [0.09, 0.01], [0.02, 0.1], 0.01, [-2, 0], W=1e-4, terminal="at-most"
)


def limited(speed, risk=0.05):
    return CART.replace(constraints=Constraint("chance", a=[0, 1], b=speed, risk=risk))


def test_each_part_of_one_scalar_step_by_hand():
    keys = {"mu0": 1, "muN": 0.5, "Q": 4, "R": 2, "mean_R": 6, "cross_weight": 1, "W": 0.5, "reference": -1}
    problem = Problem(2, 1, 1, 3, epsilon=0.5, terminal="free", QN=2, fuel_weight=10, fuel_risk=0.05, **keys)
    found = evaluate(problem, Policy(K=-1, v=0.5, V=1))
    entropy = -0.25 * np.log(2 * np.pi * np.e)
    expected = [(0.75, 4), (8 - 1, 6 - 3), (0, entropy), (1, 4.5), (5, 20 * 1.959963984540)]
    assert np.array(found.parts) == pytest.approx(np.array(expected))
    assert sum(part.total for part in found.parts) == pytest.approx(found.cost, rel=1e-12)


def test_a_grid_has_a_row_for_each_point_with_the_last_key_fastest():
    """From a known start the policy is its noise: V = SigmaN."""
    table = vary(STEP, epsilon=[1, 2], SigmaN=np.array([1.0, 4.0, 9.0]))
    assert list(table.epsilon) == [1, 1, 1, 2, 2, 2] and set(table.verdict) == {"pass"}
    assert list(table.effort_mean) == pytest.approx([2] * 6)
    assert list(table.effort_covariance) == pytest.approx(list(table.SigmaN / 2))
    entropy = -table.epsilon * np.log(2 * np.pi * np.e * table.SigmaN) / 2
    assert list(table.cost) == pytest.approx(list(2 + table.SigmaN / 2 + entropy))
    assert list(table.entropy_cost) == pytest.approx(list(entropy)) and (table.seconds > 0).all()


def test_an_infeasible_point_is_a_row_and_warm_starts_change_no_cost():
    table = vary(limited, speed=[1.5, 0.5, 1.55])
    assert list(table.verdict) == ["pass", "infeasible", "pass"] and table.reason[1] and np.isnan(table.cost[1])
    assert table.cost[2] == pytest.approx(solve(limited(1.55)).cost, rel=1e-8)


def test_each_point_starts_from_its_neighbour_and_skips_a_failure(monkeypatch):
    solved, starts = {}, []

    def recorded(problem, method, start):
        starts.append(solved.get(id(start), [None])[0])
        if problem.SigmaN == 2 and problem.epsilon == 1:
            raise SolverFailed("it stalls")
        solution = solve(problem)
        solved[id(solution)] = (problem.epsilon, problem.SigmaN.item()), solution
        return solution

    monkeypatch.setattr(module, "solve", recorded)
    table = vary(STEP, epsilon=[1, 2], SigmaN=[1, 2, 3])
    assert starts == [None, (1, 1), (1, 1), (1, 1), (2, 1), (2, 2)]
    assert (table.verdict[1], table.reason[1]) == ("undecided", "it stalls")


def test_a_wrong_solver_gets_no_pass():
    def timid(problem):
        best = solve(problem).policy
        return Policy(best.K, best.v, 0.9 * best.V)

    assert list(vary(limited, speed=[1.5], method=timid).verdict) == ["fail"]


def test_a_mixtures_parts_sum_to_its_cost():
    problem = MixtureProblem(1, 1, 2, weights0=[0.3, 0.7], mu0=[-3, 1], Sigma0=[0.1, 0.2], SigmaN=0.1, epsilon=0.1)
    table = vary(problem, Q=[0, 1])
    assert list(table.filter(like="_cost").sum(axis=1)) == pytest.approx(list(table.cost))


@pytest.mark.parametrize(
    ("problem", "keys", "message"),
    [
        (STEP, {}, "nothing to vary"),
        (STEP, {"epsilon": 0.1}, "epsilon must be a list"),
        (STEP, {"terminal": "free"}, "terminal must be a list"),
        (STEP, {"epsilon": [1, -1]}, "At epsilon = -1: epsilon is -1"),
        (STEP, {"epsilom": [1]}, "epsilon"),
        (STEP, {"Q": range(101), "R": range(100)}, "10,100 points"),
        (lambda cost: STEP, {"cost": [1]}, "another name"),
        (lambda x: None, {"x": [1]}, "At x = 1: Expected a Problem"),
        ("paper", {"N": [1]}, "Expected a Problem"),
    ],
)
def test_a_bad_grid_is_refused_before_any_solve(problem, keys, message):
    with pytest.raises(InvalidProblem, match=message):
        vary(problem, method=lambda problem: pytest.fail("it solved"), **keys)


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_any_start_gives_the_same_cost(method):
    problem = limited(1.5)
    cold = solve(problem, method)
    starts = [cold, solve(STEP, method), solve(limited(1.7).replace(N=9), method), solve(limited(1.6))]
    assert [solve(problem, method, start=start).cost for start in starts] == pytest.approx([cold.cost] * 4, rel=1e-8)
    with pytest.raises(InvalidProblem, match="start is a Policy"):
        solve(problem, start=cold.policy)

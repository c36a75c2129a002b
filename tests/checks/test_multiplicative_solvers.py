"""Both solvers under multiplicative noise. Expected values come from a dynamic program, Clarabel and sampling."""

import numpy as np
import pytest

from closed_form.constrained import sweep
from sdp_steering import InvalidProblem, Problem, compare, instance, solve
from sdp_steering.sdp import build_model, program
from tests.judge.test_multiplicative import each_case, known_optimum


@each_case
def test_each_side_finds_the_known_optimum(case):
    problem, policy, _, cost, _ = known_optimum(**case)
    result = compare(problem, referee=True)
    assert result.verdict == "agree" and result.cost_bounds == pytest.approx((cost, cost), rel=1e-8)
    for side in result.sides:
        assert np.allclose(side.solution.policy.K, policy.K, atol=1e-6) and side.true_error < 1e-6
        assert np.allclose(side.solution.policy.v, policy.v, atol=1e-6)


@each_case
def test_the_cvxpy_model_has_the_known_cost(case):
    problem, _, _, cost, _ = known_optimum(**case)
    assert build_model(problem).solve()[2]["objective"] == pytest.approx(cost, rel=1e-4)


def test_scs_gives_its_opinion():
    result = compare(known_optimum("at-most", 0.1)[0], methods=["closed-form", "sdp", "scs"])
    assert result.verdict == "agree" and result.sides[2].standing == "optimal"


@pytest.mark.parametrize("index", range(12))
def test_draws_agree(index):
    assert compare(instance(f"multiplicative:0:{index}")).verdict == "agree"


def test_terms_that_are_zero_change_nothing():
    problem = instance("corridor")
    zero = problem.replace(multiplicative_noise=[{"A": 0 * problem.A[0], "B": 0 * problem.B[0]}])
    for method in ("closed-form", "sdp"):
        assert np.array_equal(solve(zero, method).policy.K, solve(problem, method).policy.K)


def test_a_misread_term_convicts_the_closed_form(monkeypatch):
    real = sweep.Feedback.none
    monkeypatch.setattr(sweep.Feedback, "none", lambda A, B, G=None: real(A, B, G if G is None else 0.9 * G))
    result = compare(known_optimum("at-most", 0.1)[0])
    assert (result.verdict, result.odd_one_out) == ("disagree", "closed-form")


def test_a_misread_term_convicts_the_sdp(monkeypatch):
    real = program.Program.__init__

    def misreading(self, problem, convention=None):
        terms = [{key: 0.9 * X for key, X in term.items()} for term in problem.multiplicative_noise]
        real(self, problem.replace(multiplicative_noise=terms), convention)

    monkeypatch.setattr(program.Program, "__init__", misreading)
    result = compare(known_optimum("at-most", 0.1)[0])
    assert (result.verdict, result.odd_one_out) == ("disagree", "sdp")


@pytest.mark.parametrize("terminal", ["at-most", "equal"])
def test_noise_that_grows_with_the_input_puts_a_target_out_of_reach(terminal):
    def trip(SigmaN):
        return Problem(1, 1, 4, 0, SigmaN, 0.01, 0, 4, terminal=terminal, multiplicative_noise=[{"B": 0.5}])

    # Feedback removes 1/(1 + 0.25) of each step's error, so the least variance is 16·0.2⁴/(1 − 0.2⁴).
    least = 16 * 0.2**4 / (1 - 0.2**4)
    assert compare(trip(1.05 * least)).verdict == "agree"
    result = compare(trip(0.95 * least))
    assert result.verdict == "infeasible" and "multiplicative_noise" in result.reason


def test_a_singular_target_is_refused():
    with pytest.raises(InvalidProblem, match="singular SigmaN"):
        Problem(1, 1, 1, 0, 0, 0, 1, terminal="at-most", multiplicative_noise=[{"B": 0.1}])


def test_a_known_start_and_an_exact_target_need_no_huge_gain():
    assert compare(Problem(1, 1, 2, 0, 1, 0, 1, multiplicative_noise=[{"B": 0.1}])).verdict == "agree"


def test_means_that_conflict_have_a_witness():
    # 2 m in 2 s, at no more than 0.9 m/s.
    keys = {"multiplicative_noise": [{"B": [0.00025, 0.005]}], "terminal": "at-most"}
    limit = {"kind": "chance", "a": [0, 1], "b": 0.9, "risk": 0.05}
    cart = Problem([[1, 0.1], [0, 1]], [0.005, 0.1], 20, 0.01, 0.01, 0, [-2, 0], constraints=limit, **keys)
    assert compare(cart).verdict == "infeasible"

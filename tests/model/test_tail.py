"""The rest of a problem."""

import warnings

import numpy as np
import pytest

from sdp_steering import InputWarning, InvalidProblem, MixtureProblem, Problem, evaluate, solve
from sdp_steering.model.constraints import limits
from sdp_steering.model.stacks import STACKS
from tests.files.test_round_trip import Maker

TIME = np.arange(6.0)
CART = Problem(
    [[[1, dt], [0, 1]] for dt in 0.2 + TIME / 50],
    [0.02, 0.2],
    Sigma0=[0.09, 0.01],
    mu0=[-1, 0],
    Q=1,
    W=1e-4,
    reference=np.outer(TIME / 6 - 1, [1, 0]),
    drift=np.outer(TIME, [0, -0.01]),
    epsilon=0.01,
    terminal="free",
    QN=100,
    constraints=[
        {"kind": "mean", "steps": [2, 4], "E": [1, 0], "value": [-0.85, -0.45]},
        {"kind": "chance", "on": "input", "a": 1, "b": 2.4 + TIME / 10, "risk": 0.05},
        {"kind": "covariance", "steps": "N-1:N", "E": [1, 0], "at_most": 0.011},
    ],
)


def test_the_tail_of_an_optimum_from_its_own_moments_is_the_tails_optimum():
    best = solve(CART)
    moments = evaluate(CART, best.policy)
    assert all(report.binds for report in best.constraints)
    for k in range(1, CART.N):
        rest = solve(CART.tail(k, mu0=moments.mu[k], Sigma0=moments.Sigma[k])).policy
        assert all(np.allclose(getattr(rest, key), getattr(best.policy, key)[k:], 1e-4, 1e-6) for key in "KvV"), k


def by_step(problem, k):
    """Each constraint's numbers at each step from k on, but for the state at k."""
    found = limits(problem.constraints, problem.N, problem.n, problem.m)
    return [
        (one.kind, one.step - k, one.on_input, one.name, *map(repr, one[4:9]))
        for one in found
        if one.step - k >= (not one.on_input)
    ]


@pytest.mark.filterwarnings("ignore:.*keeps its whole risk")
def test_every_key_and_kind_moves_with_the_start():
    problems = [problem for seed in range(60) if (problem := Maker(seed).problem("x")).N > 1]
    assert {type(problem) for problem in problems} == {Problem, MixtureProblem}
    for problem, k in [(each, k) for each in problems for k in range(1, each.N)]:
        tail = problem.tail(k)
        assert (type(tail), tail.N, by_step(tail, 0)) == (type(problem), problem.N - k, by_step(problem, k))
        for key, value in problem.given.items():
            if key == "multiplicative_noise":
                assert problem.noise_gains is None or np.array_equal(tail.noise_gains, problem.noise_gains[k:])
            elif key not in ("N", "constraints"):
                assert np.array_equal(getattr(tail, key), getattr(problem, key)[k:] if key in STACKS else value), key


def test_tails_compose_and_warn_of_nothing():
    with warnings.catch_warnings(action="error"):
        assert CART.tail(2).tail(3).digest == CART.tail(5).digest and CART.tail(0).digest == CART.digest
    for k, message in ((6, "the last tail starts at step 5"), (-1, "at least 0"), (1.5, "whole number")):
        with pytest.raises(InvalidProblem, match=message):
            CART.tail(k)


def test_a_joint_risk_is_not_spent_again_in_silence():
    problem = CART.replace(constraints={"kind": "joint", "a": [0, 1], "b": 2, "risk": 0.1, "steps": "3:N"})
    assert not problem.tail(2).notes
    with pytest.warns(InputWarning, match="keeps its whole risk"):
        assert len(problem.tail(3).notes) == 1


def test_a_new_horizon_says_what_stays_behind_and_names_the_tail():
    plain = Problem(1, 1, 6, 1, 1, 1, constraints={"kind": "mean", "steps": [3], "value": 1})
    with pytest.warns(InputWarning, match=r"constraint 0 stays at step 3.*tail\(k\)"):
        assert plain.replace(N=5).constraints[0].steps == (3,)
    for problem in (plain, CART, plain.replace(constraints={"kind": "mean", "value": 1})):
        with pytest.raises(InvalidProblem, match=r"use tail\(k\)"):
            problem.replace(N=1)

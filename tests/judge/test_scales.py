"""The judge's own estimates and preconditioners follow the units of the problem, and keep their digits."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from sdp_steering import NonlinearProblem, Policy, Problem
from sdp_steering.judge.assessment import Assessment
from sdp_steering.judge.differences import differences
from sdp_steering.judge.infeasibility import Witness, exact, rounding
from sdp_steering.judge.optimality import certificate, optimum
from sdp_steering.judge.wording import share_beyond, strain
from sdp_steering.nonlinear.judging import linearized
from sdp_steering.verifier.certificate import _states


def test_the_error_of_a_derivative_is_free_of_units():
    def error(unit):
        problem = NonlinearProblem(
            lambda x, u, k: x + abs(x) / 2 + u, 1, N=1, epsilon=0, Sigma0=unit**2, SigmaN=unit**2, R=unit**-2
        )
        return linearized(problem, Policy([[[-0.5]]])).error

    assert error(1) > 0.1 and error(1e-6) == pytest.approx(error(1), rel=1e-3)


def test_the_path_that_bounds_rounding_is_the_lqr_of_the_plants_own_units():
    """Each step pushes a variance of 4·¼ + 2 + 3² + 4, and an input of ½ costs N."""
    problem = Problem(1, 2, 200, 4, epsilon=0, R=4, W=2, drift=[3], terminal="free")
    Q, R = 1 / (16 * 200), 4 * 200
    P = Q
    for _ in range(199):
        P = Q + P * R / (R + 4 * P)
    assert float(rounding._gains(problem)[0][0, 0]) == pytest.approx(-2 * P / (R + 4 * P), rel=1e-9)


def test_states_that_zeros_cut_off_are_tried_first():
    problem = Problem(np.eye(2), [1, 0], 2, 1, 2, 0)
    assert len(list(exact.blind_spots(problem))) == 2 * len(list(exact.blind_spots(problem.replace(B=[1, 1]))))


@pytest.mark.parametrize(("epsilon", "R"), [(0, 0), (0, 1), (1, 0)])
@pytest.mark.parametrize("weight", [1e-12, 1e-4])
def test_a_weight_on_a_slack_bound_bounds_the_cost_and_certifies_nothing(epsilon, R, weight):
    problem = Problem(1, 1, 2, 1, 4, epsilon, R=R, Q=1, terminal="at-most", fuel_weight=1)
    case = Assessment(problem, Policy([[[-0.5]], [[-0.5]]], V=[[[epsilon]]] * 2))
    with np.errstate(all="ignore"):
        *_, trial = certificate._Search(case, certificate.lagrangian_of(case)).trials(np.array([[weight]]))
    assert np.isfinite(trial.gap) and trial.doubt(case.tolerances) == np.inf


def test_a_plain_difference_is_relative_to_the_first_policy_and_needs_no_certificate():
    problem = Problem(1, 1, 1, 1, epsilon=0, terminal="free", QN=1)
    one, other = (Assessment(problem, Policy([[[gain]]])) for gain in (-0.25, -0.3))
    assert differences(one, other).policy == pytest.approx(0.2)
    assert "certificate" not in vars(one)


def test_a_gain_on_a_state_that_never_occurs_is_dropped_if_it_dwarfs_the_later_ones():
    problem = Problem(np.eye(2), np.eye(2), 3, [1, 0], epsilon=0, terminal="free")
    K = np.array([[[1.0, 1e6], [0, 0]], [[1, 1e6], [0, 0]], [[1, 1], [0, 0]]])
    spread = SimpleNamespace(K=K.copy(), Sigma=np.tile(np.diag([1.0, 0]), (4, 1, 1)))
    assert optimum._without_idle_gains(problem, spread)[:, 0, 1].tolist() == [0, 0, 1]


@pytest.mark.parametrize(("start", "fix"), [(1e9, "move the origin"), (0.85e9, "widen the target")])
def test_a_far_target_is_blamed_on_the_origin_only_if_the_mean_travels_little(start, fix):
    problem = Problem(1, 1, 2, 1, 1, 0, [start], [1e9])
    policy = Policy(np.zeros((2, 1, 1)), np.full((2, 1), (1e9 - start) / 2))
    assert fix in strain(Assessment(problem, policy))


def test_a_witness_prints_just_enough_digits_to_tell_its_numbers_apart():
    assert " 0.1000000000000001 " in str(Witness("noise", (1.0,), 1, 0.1000000000000001, 0.1000000000000002))
    assert " 0.1000000000000001 " in str(Witness("noise", (1.0,), 1, 0.10000000000000007, 0.1000000000000002))


@pytest.mark.parametrize(("ulps", "holds"), [(0, True), (2, True), (3, False)])
def test_a_stated_enclosure_may_be_wider_by_the_rounding_of_both_ends(ulps, holds):
    assert _states([1.5 - ulps * math.ulp(1.5), 1.5], [1.5, 1.5]) == holds


@pytest.mark.parametrize(
    ("value", "tolerance", "text"),
    [
        (0.07, 1e-6, "7.0%"),
        (0.009, 1e-6, "9.0e-03"),
        (0.01, 1e-6, "1.0%"),
        (10, 1e-6, "1.0e+01"),
        (0.19, 0.1, "1.9e-01"),
        (0.2, 0.1, "20.0%"),
    ],
)
def test_a_difference_is_a_percentage_only_where_that_is_clear(value, tolerance, text):
    assert share_beyond(value, tolerance) == text

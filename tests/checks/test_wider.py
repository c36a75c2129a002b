"""Drift, tracking, outputs, soft targets and measurements, against outside references and planted faults."""

from dataclasses import replace

import numpy as np
import pytest

from sdp_steering import (
    InvalidProblem,
    Policy,
    Problem,
    audit,
    compare,
    evaluate,
    instance,
    simulate,
    solve,
    verify_witness,
)
from sdp_steering.solvers import methods
from tests.helpers import relative

SIDES = pytest.mark.parametrize("method", ["closed-form", "sdp"])
A, B = np.array([[1, 0.1], [0, 1.0]]), np.array([[0.005], [0.1]])
CART = Problem(A, B, 12, [1, 0.5], [0.2, 0.3], 0.1, mu0=[-2, 0], Q=[1, 0.5], W=1e-3)
MEASURED = {"measurement_matrix": [[1, 0]], "measurement_noise": 0.01}
# Each feature, and a slightly wrong reading of it.
FEATURES = {
    "drift": ({"drift": [0, -0.1]}, {"drift": [0, -0.1001]}),
    "reference": ({"reference": [1, 0]}, {"reference": [1.001, 0]}),
    "cross_weight": ({"cross_weight": [[0.2], [0.1]]}, {"cross_weight": [[0.2], [0.101]]}),
    "noise_matrix": ({"noise_matrix": [[0.01], [0.05]]}, {"noise_matrix": [[0.01], [0.0501]]}),
    "outputs": ({"outputs": [[1, 0.5]], "SigmaN": 0.2}, {"outputs": [[1, 0.501]]}),
    "singular": ({"SigmaN": [0.2, 0], "epsilon": 0, "W": 0}, {"SigmaN": [0.2, 1e-6]}),
    "free": ({"terminal": "free", "QN": [5, 1]}, {"QN": [5.01, 1]}),
    "wasserstein": ({"terminal": "wasserstein", "weight": 10}, {"weight": 10.01}),
    "kl": ({"terminal": "kl", "weight": 10}, {"weight": 10.01}),
    "measured": (MEASURED, {"measurement_noise": 0.01001}),
}


@SIDES
@pytest.mark.parametrize("feature", FEATURES)
def test_a_side_that_misreads_a_feature_is_caught(feature, method, monkeypatch):
    keys, misread = FEATURES[feature]
    problem, real = CART.replace(**keys), methods.METHODS[method]
    assert compare(problem).verdict == "agree"
    wrong = solve(problem.replace(**misread), method).policy
    assert audit(problem, wrong).verdict == "fail"
    assert compare(problem, (lambda _: wrong, lambda _: wrong)).verdict != "agree"
    monkeypatch.setitem(methods.METHODS, method, real._replace(run=lambda p: real.run(p.replace(**misread))))
    result = compare(problem)
    assert f"{method} is wrong" in result.reason or f"{method} has no answer" in result.reason


@SIDES
def test_a_long_free_horizon_is_dlqr(method):
    import control

    Q, R, S = np.diag([2.0, 1.0]), np.array([[0.5]]), np.array([[0.3], [0.2]])
    problem = Problem(A, B, 400, 1, epsilon=0.1, Q=Q, R=R, cross_weight=S, terminal="free")
    assert relative(-solve(problem, method).policy.K[0], control.dlqr(A, B, Q, R, S)[0]) < 1e-10


@SIDES
def test_the_filter_settles_at_dlqe(method):
    import control

    problem = Problem(A, B, 400, 1, epsilon=0.1, Q=1, W=[1e-3, 1e-2], terminal="free", **MEASURED)
    predictor = control.dlqe(A, np.eye(2), np.array([[1.0, 0]]), problem.W[0], 0.01)[0]
    assert relative(A @ solve(problem, method).policy.filter_gains[-1], predictor) < 1e-10


def test_the_soft_costs_are_pots_distance_and_the_gaussian_kl():
    import ot

    policy, free = solve(CART.replace(SigmaN=[[1, 0.3], [0.3, 0.4]], muN=[1, 1])).policy, CART.replace(terminal="free")
    ends = evaluate(free, policy)
    mu, Sigma, inverse = ends.mu[-1], ends.Sigma[-1], np.linalg.inv(CART.SigmaN)
    distance = ot.gaussian.bures_wasserstein_distance(mu, CART.muN, Sigma, CART.SigmaN)
    kl = (np.trace(inverse @ Sigma) + mu @ inverse @ mu - 2 - np.linalg.slogdet(inverse @ Sigma)[1]) / 2
    for terminal, price in (("wasserstein", distance**2), ("kl", kl)):
        soft = evaluate(CART.replace(terminal=terminal, weight=3), policy)
        assert soft.cost - ends.cost == pytest.approx(3 * price, rel=1e-10)


@SIDES
@pytest.mark.parametrize("terminal", ["wasserstein", "kl"])
def test_a_soft_target_tends_to_the_hard_one(method, terminal):
    hard = solve(CART).policy.K
    apart = [relative(solve(CART.replace(terminal=terminal, weight=w), method).policy.K, hard) for w in (1e4, 1e6, 1e8)]
    assert apart[0] / apart[1] == pytest.approx(100, rel=0.1) == apart[1] / apart[2]


@SIDES
def test_drift_is_a_constant_state(method):
    drift, problem = np.array([[0], [-0.1]]), CART.replace(Q=0, W=0, terminal="at-most")
    lifted = Problem(
        np.block([[A, drift], [0, 0, 1]]),
        [*B[:, 0], 0],
        12,
        [1, 0.5, 0],
        [0.2, 0.3, 1],
        0.1,
        [-2, 0, 1],
        [0, 0, 1],
        terminal="at-most",
    )
    ours, theirs = solve(problem.replace(drift=drift[:, 0]), method), solve(lifted)
    assert (ours.cost, ours.kl) == pytest.approx((theirs.cost, theirs.kl), rel=1e-10)


@pytest.mark.parametrize("keys", [{}, MEASURED], ids=["state", "measured"])
def test_samples_have_the_judges_moments_and_cost(keys):
    problem = CART.replace(drift=[0, -0.1], reference=[1, 0], cross_weight=[[0.2], [0.1]], **keys)
    policy, count = solve(problem).policy, 200_000
    if keys:  # the judge must follow a filter that is not the best one
        policy = replace(policy, filter_gains=policy.filter_gains * 0.7)
    (x, u), measures = simulate(problem, policy, samples=count, seed=1), evaluate(problem, policy)
    for k in (1, 6, 12):
        white = np.linalg.solve(np.linalg.cholesky(measures.Sigma[k]), (x[:, k] - measures.mu[k]).T)
        assert (
            np.abs(white.mean(axis=1)).max() < 4 / count**0.5
            and np.abs(np.cov(white) - np.eye(2)).max() < 6 / count**0.5
        )
    off = x[:, :-1] - [1, 0]
    costs = ((off**2 @ [1, 0.5] + u[..., 0] ** 2) / 2 + off @ [0.2, 0.1] * u[..., 0]).sum(axis=1)
    entropy = np.log(2 * np.pi * np.e * policy.V).sum() / 2
    assert costs.mean() - 0.1 * entropy == pytest.approx(measures.cost, abs=4 * costs.std() / count**0.5)


def test_a_wrong_filter_fails_the_audit():
    problem = CART.replace(terminal="free", **MEASURED)
    policy = solve(problem).policy
    assert audit(problem, Policy(policy.K, policy.v, policy.V)).verdict == "pass"
    assert audit(problem, replace(policy, filter_gains=policy.filter_gains * 1.001)).verdict == "fail"


def test_a_target_below_the_filters_error_is_infeasible():
    problem = CART.replace(SigmaN=[1e-3, 1], state_names=["range", "rate"], **MEASURED | {"measurement_noise": 1})
    result = compare(problem)
    assert result.verdict == "infeasible" and verify_witness(problem, result.witness)
    assert "range" in result.reason and "measurement_noise" in result.reason
    assert not verify_witness(problem.replace(measurement_noise=1e-6, W=1e-6), result.witness)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weight": 1}, "weight"),
        ({"terminal": "kl"}, "weight"),
        ({"QN": 1}, "QN"),
        ({"measurement_matrix": [[1, 0]]}, "measurement_noise"),
        ({"noise_matrix": [[1], [0]], "W": 1}, "noise_matrix"),
        ({"cross_weight": [[9], [9]]}, "cross_weight"),
        ({"drift": [1, 2, 3]}, "drift"),
        ({"state_names": ["x"]}, "state_names"),
        ({"outputs": [[1, 0, 0]]}, "outputs"),
        ({"SigmaN": [1, 0], "W": 0}, "SigmaN"),
        ({"R": 0, "Q": 0, "terminal": "free"}, "R"),
    ],
)
def test_keys_that_contradict_or_do_not_fit_are_named(keys, message):
    with pytest.raises(InvalidProblem, match=message):
        CART.replace(**keys)


@pytest.mark.parametrize("index", range(12))
def test_features_combine(index):
    assert compare(instance(f"wider:3:{index}")).verdict == "agree"

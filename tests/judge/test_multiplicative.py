"""The judge under multiplicative noise, against a dynamic program on the second moments of (1, x)."""

import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag

from closed_form import vanishing
from sdp_steering import Policy, Problem, evaluate
from sdp_steering.judge.assessment import Assessment, doubt
from sdp_steering.judge.evidence import Evidence
from sdp_steering.judge.facts.moments import Moments
from sdp_steering.judge.optimality.conditions import Start
from sdp_steering.judge.optimality.optimum import optimum
from sdp_steering.judge.verdict import standing
from sdp_steering.model.policy import Multipliers
from sdp_steering.model.tolerances import DEFAULT


def known_optimum(terminal, epsilon, n=3, m=2, N=5, seed=0, sign=1):
    """Picks the terminal weight, and makes the target wherever that weight's regulator ends."""
    rng = np.random.default_rng(seed)
    A, B = np.eye(n) + 0.3 * rng.normal(size=(n, n)), rng.normal(size=(n, m))
    terms = [{"A": 0.1 * rng.normal(size=(n, n)), "B": 0.2 * rng.normal(size=(n, m))} for _ in range(2)]
    drift, mu0, goal = rng.normal(size=(3, n))
    F, W = np.diag([0.02 * sign, *rng.uniform(1, 3, n - 1)]), 0.01 * np.eye(n)

    # On y = (1, x), with z = (y, u).
    maps = [np.block([[np.eye(1, 1 + n + m)], [drift[:, None], A, B]])]
    maps += [block_diag(0, np.hstack([term["A"], term["B"]])) for term in terms]
    stage, off = block_diag(0, 0.5 * np.eye(n), np.eye(m)), np.column_stack([-goal, np.eye(n)])
    P, laws = off.T @ F @ off, []
    for _ in range(N):
        H = stage + sum(G.T @ P @ G for G in maps)
        gain = -np.linalg.solve(H[-m:, -m:], H[-m:, :-m])
        P = H[:-m, :-m] + H[:-m, -m:] @ gain
        laws.insert(0, (gain, epsilon * np.linalg.inv(H[-m:, -m:])))
    Y, cost = np.outer([1, *mu0], [1, *mu0]) + block_diag(0, 0.2 * np.eye(n)), 0.0
    for gain, V in laws:
        lift = np.vstack([np.eye(1 + n), gain])
        Z = lift @ Y @ lift.T + block_diag(np.zeros((1 + n, 1 + n)), V)
        cost += np.sum(stage * Z) / 2 - (epsilon and epsilon * np.linalg.slogdet(2 * np.pi * np.e * V)[1] / 2)
        Y = sum(G @ Z @ G.T for G in maps) + block_diag(0, W)

    muN, SigmaN = Y[1:, 0], Y[1:, 1:] - np.outer(Y[1:, 0], Y[1:, 0])
    end = {"SigmaN": SigmaN, "muN": muN}
    if terminal == "free":
        end, cost = {"QN": F, "muN": goal}, cost + np.sum(off.T @ F @ off * Y) / 2
    keys = {"Q": 0.5, "W": W, "drift": drift, "mu0": mu0, "terminal": terminal, "multiplicative_noise": terms}
    problem = Problem(A, B, N, 0.2, epsilon=epsilon, **keys, **end)
    gains, V = map(np.array, zip(*laws, strict=True))
    return problem, Policy(gains[:, :, 1:], gains[:, :, 0], V), Multipliers(F * (terminal != "free")), cost, SigmaN


CASES = [
    {"terminal": terminal, "epsilon": epsilon, "sign": sign, "n": n}
    for terminal, sign in (("equal", 1), ("equal", -1), ("at-most", 1), ("free", 1))
    for epsilon, n in ((0.1, 3), (0, 5))
]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case.values())))


@each_case
def test_the_moments_are_the_true_ones_in_either_arithmetic(case):
    problem, policy, _, cost, SigmaN = known_optimum(**case)
    measures, exact = evaluate(problem, policy), Moments(problem, policy, DEFAULT, exactly=True).spread
    assert measures.cost == pytest.approx(cost, rel=1e-11) and measures.kl_states is None
    for found in (measures.Sigma[-1], exact.exact.states[-1].astype(float)):
        assert np.allclose(found, SigmaN, rtol=1e-9, atol=1e-10)
    assert pickle.loads(pickle.dumps(measures)).cost == measures.cost
    assert not np.allclose(evaluate(problem.replace(multiplicative_noise=None), policy).Sigma[-1], SigmaN, rtol=0.01)


@each_case
def test_the_optimum_is_certified_and_its_cost_bracketed(case):
    problem, policy, multipliers, cost, _ = known_optimum(**case)
    judged = Assessment(problem, policy, estimate=multipliers)
    assert judged.is_feasible and not doubt(judged) and judged.optimality == "global"
    assert Evidence(DEFAULT, [judged]).cost_bounds == pytest.approx((cost, cost), rel=1e-9)


@pytest.mark.parametrize("part", ["K", "v", "V"])
def test_a_policy_that_is_slightly_off_is_wrong_and_bounds_the_optimum(part):
    problem, policy, multipliers, cost, _ = known_optimum("free", 0.1)
    off = Assessment(problem, Policy(*(getattr(policy, key) * (1 + 1e-3 * (key == part)) for key in "KvV")))
    assert doubt(off) and off.lower_bound == pytest.approx(cost, rel=1e-10) and off.cost > cost
    assert standing(Evidence(DEFAULT, [Assessment(problem, policy, estimate=multipliers)], [off]), off).word == "wrong"


@each_case
def test_the_referee_finds_the_optimum_from_a_weight_that_is_off(case):
    problem, policy, multipliers, *_ = known_optimum(**case)
    L = Assessment(problem, policy).target.L
    found = optimum(problem, Start(L.T @ multipliers.terminal @ L * 1.01, 0.0, 256), vanishing).policy
    assert np.allclose(found.K, policy.K, atol=1e-7) and np.allclose(found.v, policy.v, atol=1e-7)

"""Two equal plants share a joint risk, so the even split is stationary. It is a minimum only if one plant's cost is
convex in its own risk, which three solves with a plain wall show."""

import numpy as np
import pytest
from scipy.stats import norm

from sdp_steering import Constraint, Policy, Problem, audit, solve
from sdp_steering.judge.assessment import Assessment, doubt
from sdp_steering.judge.kinds.base import DualEstimate
from sdp_steering.judge.kinds.hessian import Changes
from sdp_steering.judge.kinds.targets import target_of
from sdp_steering.solvers.methods import METHODS

RISK = 0.2
FREE = {"terminal": "free", "QN": 10}


def plants(count, start, keys, limits, others):
    keys = {"epsilon": 0.005, "W": 0.01, "Sigma0": 1, "mu0": [start] * count, "N": 3} | keys
    if "measurement_noise" in keys:
        keys["measurement_matrix"] = np.eye(count)
    return Problem(np.eye(count), np.eye(count), constraints=[*limits, *others(np.eye(count))], **keys)


def walls(count, risk):
    return [Constraint("chance", "input", [0], a=row, b=1, risk=risk) for row in np.eye(count)]


def bend_of_cost(start, keys, others):
    costs = [solve(plants(1, start, keys, walls(1, RISK * share), others)).cost for share in (0.98, 1, 1.02)]
    return np.diff(costs, 2)[0]


def even_split(start, keys, others):
    apart = plants(2, start, keys, walls(2, RISK), others)
    policy, _, _, given, *_ = METHODS["closed-form"].run(apart)
    sigma = Assessment(apart, policy).constraint_values[0].sigma[0]
    estimate = given._replace(
        limits=[np.ravel(given.limits[:2]), *given.limits[2:]],
        variances=[np.ravel(given.variances[:2]), *given.variances[2:]],
        risks=[np.ravel(given.limits[0])[0] * sigma / norm.pdf(norm.isf(RISK))],
    )
    joint = Constraint("joint", "input", [0], a=np.eye(2), b=[1, 1], risk=2 * RISK)
    return Assessment(plants(2, start, keys, [joint], others), policy, estimate=estimate)


def nothing(rows):
    return []


def each(kind, on, step, **keys):
    return lambda rows: [
        Constraint(kind, on, [step], **{"a" if kind == "chance" else "E": row}, **keys) for row in rows
    ]


@pytest.mark.parametrize(
    ("keys", "others", "edge"),
    [
        (FREE, nothing, -3.150),
        (FREE | {"epsilon": 0}, nothing, -3.125),
        (FREE | {"measurement_noise": 0.2}, nothing, -3.150),
        ({"SigmaN": 0.3}, nothing, -3.059),
        ({"SigmaN": 0.05, "terminal": "at-most"}, nothing, -3.046),
        ({"SigmaN": 0.3, "terminal": "kl", "weight": 1}, nothing, -3.376),
        ({"SigmaN": 0.3, "terminal": "wasserstein", "weight": 2}, nothing, -3.321),
        (FREE, each("mean", "state", 2, value=[0]), -1.944),
        (FREE, each("covariance", "state", 2, at_most=[[0.1]]), -3.339),
        (FREE, each("chance", "input", 1, b=1.3, risk=0.05), -3.087),
        (FREE, each("norm", "input", 1, radius=1.4, risk=0.05), -3.129),
    ],
)
def test_the_even_split_is_certified_only_while_the_cost_is_convex_in_the_risk(keys, others, edge):
    near, far = 0.997 * edge, 1.003 * edge
    assert bend_of_cost(near, keys, others) > 0 > bend_of_cost(far, keys, others)
    assert doubt(even_split(near, keys, others)) is None
    assert "saddle" in doubt(even_split(far, keys, others))


def test_a_saturated_input_that_leaves_the_risk_unused_does_not_pass():
    """Feedback at one step, with all of the risk, costs 78.918. An even split would leave u = 1 optimal, at 79."""
    limit = Constraint("joint", "input", a=[[1]], b=[1], risk=0.05)
    problem = Problem(1, 1, 2, Sigma0=1, mu0=-2.6, W=0.1, QN=100, terminal="free", epsilon=0, constraints=limit)
    halves = problem.replace(constraints=Constraint("chance", "input", a=[1], b=1, risk=0.025))
    policy, _, _, given, *_ = METHODS["sdp"].run(halves)
    dust = (
        max(Assessment(halves, policy).constraint_values[0].sigma)
        * np.ravel(given.limits)[0]
        / norm.pdf(norm.isf(0.025))
    )
    assert doubt(Assessment(halves, policy, estimate=given)) is None
    assert doubt(Assessment(problem, policy, estimate=given._replace(risks=[dust])))
    assert audit(problem, Policy(np.zeros((2, 1, 1)), np.ones((2, 1)))).verdict != "pass"


def test_a_minimum_that_is_too_large_to_test_is_not_certified(monkeypatch):
    monkeypatch.setattr("sdp_steering.judge.optimality.curvature.MAX_ENTRIES", 2)
    assert doubt(even_split(-3, FREE, nothing)) is None
    monkeypatch.setattr("sdp_steering.judge.optimality.curvature.MAX_ENTRIES", 1)
    assert "too large" in doubt(even_split(-3, FREE, nothing))


def curvature_of(hessian_term):
    return sum(np.square(X).sum() for X in hessian_term.up) - sum(np.square(X).sum() for X in hessian_term.down)


@pytest.mark.parametrize("terminal", ["kl", "wasserstein"])
def test_a_soft_target_curves_as_its_cost_does(terminal):
    target = target_of(Problem(np.eye(2), np.eye(2), 1, 1, [[2, 0.5], [0.5, 1]], 1, terminal=terminal, weight=3))
    Sigma, change, h = np.array([[1, -0.3], [-0.3, 0.7]]), np.array([[0.4, 1], [1, -0.2]]), 1e-3
    costs = [target.spread_cost(np.linalg.cholesky(Sigma + t * change)) for t in (-h, 0, h)]
    changes = Changes(np.zeros((1, 0, 1)), (target.left @ change @ target.left.T)[None, ..., None])
    hessian_term = target.hessian_term(changes, np.eye(2), np.linalg.cholesky(Sigma), 1e-6)
    assert curvature_of(hessian_term) == pytest.approx(np.diff(costs, 2)[0] / h**2, rel=1e-4)


def test_fuel_curves_across_the_mean_input_and_not_along_it():
    """2‖u‖ at u = [3, 4] has the curvature 2/5 across. The stiffness is the Lagrangian's, and is taken back."""
    problem = Problem(np.eye(2), np.eye(2), 1, 1, epsilon=0, terminal="free", fuel_weight=2)
    (fuel,) = Assessment(problem, Policy(np.zeros((2, 2)), [3, 4])).constraint_values
    dual = fuel.dual(DualEstimate(np.array([[2, 1.2, 1.6]]), np.zeros((1, 2, 2))), 1e-6, retaken=False)
    for change, curvature in (([0.6, 0.8], 0), ([-0.8, 0.6], 0.4)):
        hessian_term = fuel.hessian_term(dual, Changes(np.reshape(change, (1, 2, 1)), np.zeros((1, 2, 2, 1))))
        assert curvature_of(hessian_term) + dual.stiffness[0, 0] == pytest.approx(curvature) and not len(
            hessian_term.held
        )

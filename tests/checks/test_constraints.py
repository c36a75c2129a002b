"""Waypoints, tubes and chance constraints, against the convex response form, samples and planted faults."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

from sdp_steering import (
    Constraint,
    InvalidProblem,
    Problem,
    Tolerances,
    audit,
    box,
    compare,
    instance,
    simulate,
    solve,
    verify_witness,
)
from sdp_steering.sdp import build_model

SIDES = pytest.mark.parametrize("method", ["closed-form", "sdp"])
WALL = Constraint("chance", a=[0, 1], b=1.8, risk=0.05)
LIMIT = Constraint("chance", on="input", a=[-1], b=2.6, risk=0.1)
WAYPOINT = Constraint("mean", steps=[4], E=[[1, 0]], value=[-1.6])
TUBE = Constraint("covariance", steps=[5], E=[[1, 0]], at_most=0.03)
FREE = Problem(
    [[1, 0.25], [0, 1]], [[0.03125], [0.25]], 10, [0.1, 0.05], 0.05, 0.02, [-3, 0], Q=0.1, W=1e-3, terminal="at-most"
)
CART = FREE.replace(constraints=[WALL, LIMIT])


def response_form(problem):
    """The cost at ε = 0 with inputs affine in the start and the past noise, where every constraint is convex."""
    N, n, m = problem.N, problem.n, problem.m
    sources = np.eye(n * (N + 1)).reshape(N + 1, n, -1)
    mu, X, cost, constraints = (
        cp.Constant(problem.mu0),
        cp.Constant(np.linalg.cholesky(problem.Sigma0) @ sources[0]),
        0,
        [],
    )
    moments = {}
    for k in range(N):
        u, U = cp.Variable(m), cp.Variable((m, n * (k + 1))) @ np.vstack(sources[: k + 1])
        moments["state", k], moments["input", k] = (mu, X), (u, U)
        cost += (0.1 * (cp.sum_squares(mu) + cp.sum_squares(X)) + cp.sum_squares(u) + cp.sum_squares(U)) / 2
        mu = problem.A[k] @ mu + problem.B[k] @ u
        X = problem.A[k] @ X + problem.B[k] @ U + np.linalg.cholesky(problem.W[k]) @ sources[k + 1]
    constraints += [mu == problem.muN, cp.sigma_max(np.linalg.inv(np.linalg.cholesky(problem.SigmaN)) @ X) <= 1]
    for each in problem.constraints:
        for k in each.steps or range(each.on == "state", N):
            mean, root = moments[each.on, k]
            if each.kind == "chance":
                constraints.append(each.a @ mean + norm.isf(each.risk) * cp.norm(each.a @ root) <= each.b)
            elif each.kind == "mean":
                constraints.append(each.E @ mean == each.value)
            else:
                constraints.append(cp.sum_squares(each.E @ root) <= each.at_most.item())
    return cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL")


@pytest.mark.parametrize(
    "constraints", [[WALL], [replace(LIMIT, b=2)], [WAYPOINT], [TUBE], [WALL, LIMIT, WAYPOINT, TUBE]]
)
def test_the_cost_is_that_of_the_convex_response_form(constraints):
    problem = FREE.replace(epsilon=0, constraints=constraints)
    result, expected = compare(problem), response_form(problem)
    assert (result.verdict, result.optimality) == ("agree", "global")
    assert expected > solve(problem.replace(constraints=None)).cost * 1.001
    assert [side.solution.cost for side in result.sides] == pytest.approx([expected] * 2, rel=1e-6)


def test_samples_cross_each_active_wall_at_its_risk():
    solution, count = solve(CART), 400_000
    x, u = simulate(CART, solution.policy, samples=count, seed=2)
    for wall, report, z in zip((WALL, LIMIT), solution.constraints, (x, u), strict=True):
        crossed = (z @ np.array(wall.a) > wall.b).mean(axis=0)
        error = 4 * np.sqrt(wall.risk / count)
        assert report.binds and crossed[list(report.binds)] == pytest.approx(wall.risk, abs=error)
        assert crossed[list(report.steps)] == pytest.approx(report.risk, abs=error)


@SIDES
def test_a_multiplier_is_the_price_of_its_bound(method):
    costs = [solve(FREE.replace(constraints=[replace(WALL, b=WALL.b + h), LIMIT]), method).cost for h in (-1e-5, 1e-5)]
    assert solve(CART, method).constraints[0].multiplier.sum() == pytest.approx((costs[0] - costs[1]) / 2e-5, rel=1e-5)


def misread(*constraints):
    return solve(FREE.replace(constraints=constraints)).policy


def single_tangent():
    return build_model(CART, tangents=[0.3] * 9 + [0.8] * 10).solve()[0]


@pytest.mark.parametrize(
    ("plant", "finding"),
    [
        (lambda: misread(WALL, LIMIT), "optimal"),
        (lambda: misread(replace(WALL, risk=0.025), LIMIT), "suboptimal"),
        (lambda: misread(replace(WALL, risk=0.0501), LIMIT), "violates"),
        (lambda: misread(WALL, replace(LIMIT, steps=range(9))), "violates"),
        (lambda: misread(WALL), "violates"),
    ],
    ids=["control", "two-sided quantile", "rounded quantile", "a step short", "dropped"],
)
def test_audit_tells_the_faults_apart(plant, finding):
    policy = plant()
    result = audit(CART, policy)
    assert result.finding == finding
    assert ("too cautious" in result.reason) == (finding == "suboptimal")
    assert ("true risk" in result.reason) == (finding == "violates")
    for other in ("sdp", lambda _: policy):
        assert (compare(CART, (other, lambda _: policy)).verdict == "agree") == (finding == "optimal")


def test_a_waypoint_one_step_off_is_caught():
    result = audit(FREE.replace(constraints=[WAYPOINT]), misread(replace(WAYPOINT, steps=[5])))
    assert result.finding == "violates" and "step 4" in result.reason


def test_a_single_tangent_is_too_cautious():
    result = audit(CART, single_tangent(), tolerances=Tolerances(landing=1e-5))
    assert result.finding == "suboptimal" and result.excess_cost > 1e-3


@pytest.mark.parametrize("epsilon", [0, 0.02])
def test_repeated_and_far_constraints_change_nothing(epsilon):
    problem = CART.replace(epsilon=epsilon)
    again = [replace(WALL, a=[0, 1000], b=1800), WAYPOINT, replace(WALL, b=1e12)]
    result = compare(problem.replace(constraints=[WALL, LIMIT, WAYPOINT, *again]))
    expected = solve(problem.replace(constraints=[WALL, LIMIT, WAYPOINT])).cost
    assert result.verdict == "agree" and result.sides[1].solution.cost == pytest.approx(expected, rel=1e-9)


def test_a_wall_with_no_spread_is_a_wall_on_the_mean():
    problem = CART.replace(Sigma0=0, W=0, epsilon=0, constraints=[replace(WALL, b=1.5)])
    result = compare(problem)
    assert result.verdict == "agree"
    assert result.sides[0].measures.mu[:, 1].max() == pytest.approx(1.5, abs=1e-8)


def test_a_conflict_has_a_witness_that_names_it():
    problem = FREE.replace(constraints=[LIMIT, WAYPOINT, Constraint("chance", steps=[4], a=[1, 0], b=-1.7, risk=0.1)])
    result = compare(problem)
    assert result.verdict == "infeasible" and verify_witness(problem, result.witness)
    assert {(1, 4), (2, 4)} <= set(result.witness.conflict)
    feasible = problem.replace(constraints=[*problem.constraints[:2], replace(problem.constraints[2], b=-1)])
    assert compare(feasible).verdict == "agree" and not verify_witness(feasible, result.witness)


@pytest.mark.parametrize("name", ["conflict:1223:3", "conflict:1223:21:n=2:N=4"])
def test_a_tube_narrower_than_the_noise_is_found_beside_walls(name):
    problem = instance(name)
    witness = compare(problem).witness
    assert witness.conflict == ((2, problem.constraints[2].steps[0]),) and verify_witness(problem, witness)


def test_a_box_divides_its_risk_among_its_faces():
    faces = box([-1, None], [2, 3], 0.06)
    assert [(*face.a, face.b, face.risk) for face in faces] == [(-1, 0, 1, 0.02), (1, 0, 2, 0.02), (0, 1, 3, 0.02)]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (replace(WALL, risk=0.95), "probability of crossing"),
        (replace(WALL, steps=[11]), "from 0 to 10"),
        (replace(WALL, a=[1, 0, 0]), "a has shape"),
        ({"kind": "mean", "b": 1}, "does not belong"),
        ({"kind": "wall"}, "kind is"),
    ],
)
def test_a_bad_constraint_is_named(constraint, message):
    with pytest.raises(InvalidProblem, match=rf"constraints\[1\]: .*{message}"):
        FREE.replace(constraints=[WALL, constraint])


def test_the_waypoints_plant_costs_what_its_convex_form_does():
    result = compare(instance("waypoints"))
    assert result.verdict == "agree" and result.sides[0].solution.cost == pytest.approx(71.36, abs=0.005)


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
@pytest.mark.parametrize("keys", [{}, {"epsilon": 0.01}, {"R": 0, "fuel_weight": 1}])
def test_no_limit_on_the_last_spread_costs_what_a_slack_one_does(method, keys):
    keys = {"epsilon": 0, "W": [0, 1e-3], "terminal": "at-most", "mu0": [-5, 0]} | keys
    limit = box(-1.4, 1.4, on="input", risk=0.02)
    slack = Problem([[1, 0.5], [0, 1]], [0.125, 0.5], 8, [0.04, 0.01], 100, constraints=limit, **keys)
    assert solve(slack.replace(SigmaN=np.inf), method).cost == pytest.approx(solve(slack, "sdp").cost, rel=1e-8)

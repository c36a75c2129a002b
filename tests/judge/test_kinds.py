"""Each kind of constraint and target by hand: its margin, its risk, its price and its term in the gap."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2, ncx2, norm

from sdp_steering import Constraint, Policy, Problem, SolverFailed, audit, compare, evaluate
from sdp_steering.judge.assessment import Assessment
from sdp_steering.judge.kinds import cones, constraints, targets
from sdp_steering.judge.kinds.base import DualEstimate, Slack
from sdp_steering.judge.kinds.chance import is_corner, tangency
from sdp_steering.model.policy import Multipliers
from sdp_steering.numerics.arrays import EPS, ROUNDING

# Under this policy x_1 ~ N([3, 4], diag(4, 1)), after a travel of [3, 4]; and u_0 ~ N([3, 4], diag(3, 0)).
PLANE = Problem(np.eye(2), np.eye(2), 1, 1, epsilon=0, terminal="free", state_names=["east", "north"])
POLICY = Policy(np.zeros((2, 2)), [3, 4], np.diag([3.0, 0]))
ARRAY = np.array


def judged(kind, policy=POLICY, problem=PLANE, **keys):
    return Assessment(problem.replace(constraints=Constraint(kind, **{"steps": [1]} | keys)), policy)


def evaluated(kind, **keys):
    return judged(kind, **keys).constraint_values[0]


def estimate(limits, variances=0.0, risk=0.0):
    return DualEstimate(ARRAY([limits], dtype=float), ARRAY([variances], dtype=float), risk)


@pytest.mark.parametrize(
    ("kind", "keys", "margin", "risk"),
    [
        ("mean", {"value": [4, 7]}, -3, None),
        ("mean", {"value": 4, "E": [[1, 0]]}, -0.5, None),
        ("mean", {"value": 6, "E": [[0, 1]], "on": "input", "steps": [0]}, -0.5, None),
        ("covariance", {"at_most": [16, 16]}, 0.5, None),
        ("covariance", {"at_most": 0.25, "E": [[0, 1]]}, -1, None),
        ("covariance", {"at_most": 1e30}, 1, None),
        ("chance", {"a": [1, 0], "b": 9, "risk": 0.05}, 3 - norm.isf(0.05), norm.sf(3)),
        ("chance", {"a": [1, 0], "b": 9, "sigmas": 42}, -39, norm.sf(3)),
        ("chance", {"a": [1, 0], "b": 9, "risk": 0.2, "distribution": "any"}, 1, norm.sf(3)),
        ("chance", {"a": [0, 1], "b": 3, "risk": 0.1, "on": "input", "steps": [0]}, -0.25, 1),
        ("chance", {"a": [0, 1], "b": 4, "risk": 0.1, "on": "input", "steps": [0]}, 0, 0),
        ("norm", {"E": [[1, 0]], "center": 1, "radius": 8, "sigmas": 2}, 1, norm.sf(3) + norm.sf(5)),
        ("norm", {"E": np.diag([1, 2]), "center": [0, 4], "radius": 9, "risk": 0.1}, 2 - chi2.isf(0.1, 2) ** 0.5, None),
        ("norm", {"radius": 15, "risk": 0.125, "distribution": "any"}, 1, None),
        ("norm", {"E": [[0, 1]], "radius": 3, "risk": 0.1, "on": "input", "steps": [0]}, -0.25, 1),
        ("joint", {"a": np.eye(2), "b": [7, 6], "risk": 0.1}, 2 - norm.isf(0.05), 2 * norm.sf(2)),
        ("joint", {"a": np.eye(2), "b": [5, 1e9], "risk": 0.1}, 1 - norm.isf(0.1), norm.sf(1)),
        ("joint", {"a": np.eye(2), "b": [1e9, 3], "risk": 0.1, "on": "input", "steps": [0]}, -0.25, 1),
    ],
)
def test_the_margin_and_the_risk(kind, keys, margin, risk):
    found = judged(kind, **keys)
    assert found.reports[0].margin == pytest.approx([margin]) and found.violation == pytest.approx(max(-margin, 0))
    assert found.is_feasible == (margin >= 0) == (not found.faults())
    assert risk is None or found.reports[0].risk == pytest.approx([risk], rel=1e-8)


def test_the_exact_risk_of_a_norm_limit():
    found = judged("norm", E=np.diag([1, 2]), center=[0, 4], radius=9, risk=0.1)
    assert found.reports[0].risk == pytest.approx([ncx2.sf(81 / 4, 2, 25 / 4)], rel=1e-9)
    assert "but the bound on it is above the limit 0.1" in found.faults()[0]


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("covariance", {"at_most": 1 / 1.07, "E": [[0, 1]]}, "at step 1, on north, by 0.034 standard deviations: "),
        ("covariance", {"at_most": 1 / 1.07, "E": [[0, 1]]}, "its variance is 7% above the bound"),
        ("chance", {"a": [1, 1], "b": 7, "risk": 0.05}, "on east and north, by 1.6 standard deviations"),
        ("chance", {"a": [1, 1], "b": 7, "risk": 0.05}, "the true risk is 0.5, and the limit 0.05"),
        ("chance", {"a": [1, 1], "b": 7, "sigmas": 3, "name": "fence"}, 'constraint 0 "fence" (chance, on the state)'),
        ("chance", {"a": [1, 1], "b": 7, "sigmas": 3}, "the limit 3 sigmas"),
        (
            "mean",
            {"value": [1, 1], "steps": [0, 1]},
            "at step 1, on east and north, by 3 standard deviations (and at 1 more",
        ),
        ("joint", {"a": np.eye(2), "b": [3, 4], "risk": 0.1, "steps": [1, 0]}, "at step 1"),
        ("joint", {"a": np.eye(2), "b": [3, 4], "risk": 0.1}, "sum to 1, and the limit is 0.1"),
    ],
)
def test_a_violation_in_words(kind, keys, words):
    (fault,) = judged(kind, **keys).faults()
    assert words in fault and ("more of" in fault) == (kind == "mean")


@pytest.mark.parametrize("sigma", [1, 1e-5, 1e-9])
@pytest.mark.parametrize("kind", ["chance", "norm", "joint"])
def test_a_small_sigma_is_not_zero(kind, sigma):
    keys = {"E": [[0, 1]], "radius": 4 + sigma} if kind == "norm" else {"a": [0, 1], "b": 4 + sigma}
    found = judged(kind, problem=PLANE.replace(Sigma0=[1e6, sigma**2]), risk=0.05, **keys)
    assert found.reports[0].risk == pytest.approx([norm.sf(1)], rel=2e-3) and found.violation > 0.6


def test_rounding_is_no_violation_and_a_later_excursion_no_excuse():
    cart = Problem(1, 1, 2, 0, epsilon=0, mu0=0.1, terminal="free")
    for v, feasible in (([0.2, 0], True), ([0.2 + 1e-7, 0], False), ([0.2 + 1e-7, 1e9], False)):
        assert judged("mean", Policy(0, v), cart, value=0.3).is_feasible == feasible
    assert judged("mean", Policy(0), cart.replace(mu0=0.1 + 0.2), value=0.3).is_feasible


@pytest.mark.parametrize(
    ("origin", "violation", "feasible"), [(1e6, 3e-8, True), (1e6, 1e-6, False), (1e11, 1e-3, False)]
)
def test_a_far_origin_excuses_only_its_rounding(origin, violation, feasible):
    cart = Problem(1, 1, 1, 1, epsilon=0, mu0=origin, terminal="free")
    assert judged("chance", Policy(0), cart, a=1, b=origin + 1 - violation, sigmas=1).is_feasible == feasible


def test_a_huge_gain_buys_no_violation():
    cart = Problem(1, 1, 1, 0, epsilon=0, mu0=1, terminal="free")
    wall = {"on": "input", "steps": [0], "a": 1, "b": 0.999, "risk": 0.5}
    assert not judged("chance", Policy(2.0**50, 1 - 2.0**50), cart, **wall).is_feasible


def test_the_judges_rounding_does_not_decide_a_violation():
    """In float64, A + BK comes out as 1, and it is 1 − 5.6e-7."""
    cart = Problem(1e10 + 1, 0.1, 1, 1, epsilon=0, terminal="free")
    assert judged("covariance", Policy(-1e11), cart, at_most=1).reports[0].margin == pytest.approx([5.55e-7], 1e-2)
    narrow = PLANE.replace(Sigma0=[[1e4 + 1e-6, 1e4], [1e4, 1e4]])
    assert judged("chance", Policy(np.zeros((2, 2))), narrow, a=[1, -1], b=1e-3, sigmas=1).spread.exact
    assert not judged("chance", Policy(np.zeros((2, 2))), narrow, a=[1, -1], b=1e3, sigmas=1).spread.exact
    assert not judged("chance", a=[1, 0], b=7, sigmas=2).spread.exact


def test_the_size_and_the_rounding_of_rows_by_hand():
    cart = Problem(1, 1, 3, 4, epsilon=0, mu0=10, drift=1, terminal="free")
    policy, wall = Policy([[-0.5], [0], [0]], [7, -7, 100]), {"b": 1e3, "risk": 0.5}
    for a, factor in ((1, 1), ([[1], [2]], 2)):
        rows = judged("chance", policy, cart, a=a, steps=[1, 2], **wall).constraint_values[0].rows
        assert rows.mean.ravel() == pytest.approx([13, 7 * factor])
        assert rows.size.ravel() == pytest.approx([2 + 3, (2 + 6) * factor])
        assert rows.resolution.ravel() / EPS == pytest.approx([256 * 18 + 4, (256 * 18 + 4) * factor])
        inputs = judged("chance", policy, cart, a=a, on="input", steps=[0, 1], **wall).constraint_values[0].rows
        assert inputs.size.ravel() == pytest.approx([1 + 107, 108 * factor])
        assert inputs.resolution.ravel() / EPS == pytest.approx([256 * 105 + 4, 256 * 100 * factor])
    # The terms of x_0 and x_1 are 12 and 26, and the closed loop halves the first.
    assert rows.error[0, 0] / EPS == pytest.approx((6**2 + 2 * 26**2) ** 0.5 + 1)
    assert np.array_equal(rows.scale, rows.size)


def test_an_idle_row_is_measured_by_the_largest_input():
    dust = Policy(np.zeros((2, 2)), [1, 1e-12])
    rows = judged("mean", dust, E=[[0, 1]], value=0, on="input", steps=[0]).constraint_values[0].rows
    assert rows.resolution[0, 0] == pytest.approx(ROUNDING, 1e-6, 0)
    assert rows.scale[0, 0] == pytest.approx(1e-4 + 1e6 * ROUNDING, 1e-6, 0)


def test_room_has_a_dead_zone_on_each_side():
    slack = Slack(ARRAY([-0.2, -0.05, 0.25, 0.4]), *np.ones((4, 4)) * ARRAY([[2], [2e7], [0.1], [0]]))
    assert slack.margin() == pytest.approx([-0.1, 0, 0, 0.2])


def test_a_tangent_must_be_as_steep_as_the_norm_except_at_a_corner():
    pull, asked, sigma = ARRAY([2.0, 2, 2, 2, 0]), ARRAY([2, 3, 1, 1, 0]), ARRAY([8, 8, 8, 0.1, 8])
    gap, distance = tangency(pull, asked, sigma, np.full(5, 10.0))
    assert gap == pytest.approx([0, 10, 0, 0, 0]) and distance == pytest.approx([0, 0.5, 0.5, 0.01, 0])
    sigma, two = ARRAY([0, 1e-8, 1e-8, 1e-5]), np.full(4, 2.0)
    corner = is_corner(two, ARRAY([2, 1.5, 2, 1]), sigma, two)
    assert corner.tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("sigma", "noisy", "factor"), [(0, False, 1), (1e-8, False, 2e-9 / EPS), (1e-8, True, 1), (1, False, 1)]
)
def test_the_weight_at_a_corner_is_raised_until_sigma_is_rounding(sigma, noisy, factor):
    """The wall's scale is 5."""
    wall = evaluated("chance", a=[1, 0], b=9, sigmas=3)
    found = wall.unknowns(wall.dual(estimate([2], 1), 1e-6, False), np.full((1, 1, 1), sigma), noisy)
    assert found.dual.weight.item() == pytest.approx(factor)


def test_a_wall_is_priced_only_where_it_binds():
    wall, given = evaluated("chance", a=[1, 0], b=9, sigmas=3), estimate([2], 1)
    dual, retaken = wall.dual(given, 1e-6, False), wall.dual(given, 1e-6, True)
    assert (dual.linear.item(), dual.weight.item(), dual.stiffness.item()) == (2, 1, 0.4)
    assert retaken.weight.item() == 1.5 and wall.slackness(retaken, wall.rows.root) == pytest.approx((0, 0))
    assert wall.slackness(dual, wall.rows.root) == pytest.approx((4, 1 / 3))
    assert wall.slackness(retaken, wall.rows.root * 1.5) == pytest.approx((15, 0.5))
    assert wall.slackness(replace(dual, linear=ARRAY([[-1.0]]), weight=dual.weight * 0), wall.rows.root) == (5, 0.5)
    assert (
        not wall.dual(estimate([-2], 1), 1e-6, False).is_active and not wall.dual(estimate([2], -1), 1e-6, False).weight
    )
    slack = evaluated("chance", a=[1, 0], b=9.5, sigmas=3)
    assert not slack.dual(given, 0.09, False).is_active
    assert slack.slackness(slack.dual(given, 0.11, True), slack.rows.root) == pytest.approx((1, 0.1))


def test_a_waypoint_and_a_tube_pay_for_their_slack():
    point = evaluated("mean", value=[4, 4])
    dual = point.dual(estimate([-2, 5]), 1e-6, False)
    assert dual.stiffness[0] == pytest.approx([0.4, 1]) and point.slackness(dual, None) == pytest.approx((2, 0.2))
    tube = evaluated("covariance", at_most=[4, 2])
    dual = tube.dual(estimate([[3, 1], [1, 5]]), 1e-6, False)
    assert np.allclose(dual.weight, np.diag([12, 0])) and tube.slackness(dual, None) == pytest.approx((0, 0))
    assert tube.slackness(tube.dual(estimate(np.diag([3, 2])), 0.6, False), None) == pytest.approx((2, 0.125))
    assert tube.slackness(replace(dual, weight=-dual.weight), None).distance == 1
    assert not tube.dual(estimate(np.diag([-3, 2])), 1e-6, False).is_active


def test_a_multiplier_loses_its_negative_part_even_beside_a_large_one():
    assert np.allclose(cones.semidefinite(ARRAY([[0.0, 2], [2, 0]])), 1)
    assert np.array_equal(cones.semidefinite(np.diag([1e12, -1e-9, 1e-9])), np.diag([1e12, 0, 1e-9]))
    bound = targets.target_of(Problem(np.eye(2), np.eye(2), 1, 1, 1, 0, terminal="at-most"))
    assert bound.wrong_sign(np.diag([-1.0, 4]), np.eye(2)) == 0.25
    assert bound.wrong_sign(np.eye(2), np.diag([0.1, 1.5])) == 0.5
    assert np.allclose(cones.complementarity(np.diag([2.0, 4]), np.diag([3.0, 1])), np.diag([1, 0]))


def test_a_norm_limit_is_priced_along_its_mean_and_its_widest_axis():
    ball, best = evaluated("norm", radius=11, sigmas=3), estimate([10, 6, 8], np.diag([7.5, 0]))
    dual, root, scale = ball.dual(best, 1e-6, False), ball.rows.root, 50**0.5
    assert ball.slackness(dual, root) == pytest.approx((0, 0)) and np.allclose(dual.stiffness, 10 / scale)
    retaken = ball.dual(estimate([10, 1, 0], np.eye(2)), 1e-6, True)
    assert np.allclose(retaken.linear, dual.linear) and np.allclose(retaken.weight, dual.weight)
    for wrong, expected in [
        (estimate([10, 8, 6], np.diag([7.5, 0])), (2, 0.08**0.5)),
        (estimate([10, 5.4, 7.2], np.diag([7.5, 0])), (5, 0.1)),
        (estimate([10, 6, 8], np.diag([6.75, 0])), (6, 0.1)),
        (estimate([10, 6, 8], np.diag([7, 1])), (2, 0.1)),
    ]:
        assert ball.slackness(ball.dual(wrong, 1e-6, False), root) == pytest.approx(expected)
    slack = evaluated("norm", radius=12, sigmas=3)
    assert not slack.dual(best, 0.1, False).is_active
    assert slack.slackness(slack.dual(best, 0.2, False), root) == pytest.approx((10, 1 / scale))


def test_fuel_is_a_cost_whose_prices_may_not_be_steeper_than_it():
    found, r = Assessment(PLANE.replace(fuel_weight=10, fuel_risk=0.1), POLICY), chi2.isf(0.1, 2) ** 0.5
    assert (found.mean_cost, found.spread_cost) == pytest.approx((12.5 + 50, 1.5 + 10 * r * 3**0.5))
    assert found.reports == () and found.is_feasible
    (fuel,), weight = found.constraint_values, np.diag([5 * r / 3**0.5, 0])
    for factor, gap in ((1, 0), (1 + 1e-7, 1e-7 * (100 + 10 * r * 3**0.5)), (1.1, np.inf)):
        dual = fuel.dual(estimate([0, 6 * factor, 8 * factor], weight), 1e-6, False)
        assert fuel.slackness(dual, fuel.rows.root).gap == pytest.approx(gap, rel=1e-5, abs=1e-12)
    assert fuel.slackness(fuel.zero_dual(), fuel.rows.root).gap == pytest.approx(sum(fuel.costs))


def test_a_joint_risk_is_divided_where_its_price_is_equal():
    total, z, sigma = norm.sf(2) + norm.sf(3), ARRAY([2, 3]), ARRAY([2, 1])
    joint, equal = evaluated("joint", a=np.eye(2), b=[7, 7], risk=total), 5 * norm.pdf(z) / sigma
    for given, retaken in ((equal, False), (equal * [1, 2], False), (equal * 0, False), (equal * (1 + 1e-7), True)):
        dual = joint.dual(estimate(given, equal * z / sigma / 2, 5), 1e-6, retaken)
        assert np.allclose(dual.linear.ravel(), equal, rtol=1e-9) and dual.risk
        assert joint.slackness(dual, joint.rows.root) == pytest.approx((0, 0), abs=1e-10)
    uneven = replace(dual, linear=dual.linear * ARRAY([[1], [norm.pdf(2.5) / norm.pdf(3)]]))
    uneven = replace(uneven, weight=ARRAY([equal[0] / 2, 5 * norm.pdf(2.5) * 1.25])[:, None, None])
    gap = 5 * (norm.pdf(2.5) * 0.5 + norm.sf(2.5) - norm.sf(3))
    assert joint.slackness(uneven, joint.rows.root) == pytest.approx((gap, 0.1))
    assert (
        evaluated("joint", a=np.eye(2), b=[7, 7], risk=total * 1.001).dual(estimate(equal, equal, 5), 1e-6, False).risk
        == 0
    )


def test_hints_that_do_not_fit_are_none():
    wall = Constraint("chance", steps=[0, 1], a=[1, 0], b=9, risk=0.1)
    joint = Constraint("joint", steps=[1], a=np.eye(2), b=[9, 9], risk=0.1)
    case = Assessment(PLANE.replace(constraints=[wall, joint]), POLICY)
    given = Multipliers(None, ([1], [np.nan], [3, 4]), (0, 0, [5, 6]), (7,))
    (_, first), (_, second) = case.with_multipliers(given).estimates
    assert first is None and (second.limits.tolist(), second.variances.tolist(), second.risk) == ([[3, 4]], [[5, 6]], 7)
    assert [part for _, part in case.with_multipliers(given._replace(variances=())).estimates] == [None, None]


@pytest.mark.parametrize("lacks", ["kind", "key", "target"])
def test_what_the_tables_lack_is_refused(lacks, monkeypatch):
    problem = PLANE.replace(constraints=Constraint("chance", steps=[1], a=[1, 0], b=9, sigmas=1))
    policy = Policy(np.zeros((2, 2)))
    assert audit(problem, policy).verdict == "pass"
    if lacks == "key":
        monkeypatch.setattr(constraints.Wall, "keys", ("a", "b", "risk"))
    else:
        monkeypatch.delitem(*((constraints.KINDS, "chance") if lacks == "kind" else (targets._KINDS, "free")))
    for result in (audit(problem.replace(), policy), compare(problem.replace())):
        assert result.verdict == "undecided" and "does not know" in result.reason
    with pytest.raises(SolverFailed, match="does not know"):
        evaluate(problem.replace(), policy)


@pytest.mark.parametrize(
    ("terminal", "cost", "weight", "gap", "mismatch"),
    [
        ("kl", 1.5 * (3 - np.log(4)), 2.25, 1.5 * (1 - np.log(2)), 1),
        ("wasserstein", 12, 12, 4, 1.25),
    ],
)
def test_a_soft_target_by_hand(terminal, cost, weight, gap, mismatch):
    """The target's σ is 2 and the policy's 4. Half of the right weight leaves a gap."""
    target = targets.target_of(Problem(1, 1, 1, 1, 4, 0, terminal=terminal, weight=3))
    ends, excess = ARRAY([[4.0]]), ARRAY([[3.0]])
    (F,) = target.natural_weights(ends)
    assert (target.spread_cost(ends), F.item()) == pytest.approx((cost, weight))
    assert target.gap(F, excess, ends) == pytest.approx((0, 0), abs=1e-12)
    assert target.residual(F, excess + 1).item() == pytest.approx(0, abs=1e-12)
    other = F * (2 / 3 if terminal == "kl" else 0.5)
    assert target.gap(other, excess, ends) == pytest.approx((gap, mismatch))
    assert target.mean_weight().item() == (0.75 if terminal == "kl" else 6)


def test_a_bound_pays_for_slack_and_for_a_negative_weight():
    target, excess = (
        targets.target_of(Problem(np.eye(2), np.eye(2), 1, 1, 1, 0, terminal="at-most")),
        np.diag([0, -0.5]),
    )
    assert target.gap(np.diag([-3.0, 4]), excess, None) == (2.5, 0)
    assert np.array_equal(target.complementary(np.full((2, 2), 3.0), excess, 0.4), np.diag([3, 0]))
    assert [target.binding(excess, tolerance).shape[1] for tolerance in (0.4, 0.6)] == [1, 2]
    assert [target.is_convex(np.diag([1, low])) for low in (0, -EPS, -1e-9)] == [True, True, False]


@pytest.mark.parametrize("on", ["state", "input"])
@pytest.mark.parametrize("risk", [0.2, 1e-9])
def test_the_true_joint_risk_of_independent_and_of_repeated_faces(on, risk):
    problem, q = Problem(0, 1, 2, 1, epsilon=0, terminal="free"), 2 * norm.isf(risk)
    steps = [1, 2] if on == "state" else [0, 1]
    joint = Constraint("joint", on, steps, a=[[1], [2]], b=[q + 1, 2 * q + 2], risk=0.5)
    (found,) = evaluate(problem.replace(constraints=joint), Policy(0, 1, 4)).joint_risks
    truth = 1 - (1 - risk) ** 2 if risk > 0.1 else 2 * risk
    assert found.bound == pytest.approx(4 * risk, 1e-9, 0) and found.estimate == pytest.approx(truth, rel=0.01, abs=0)
    assert 0.99 * truth < found.low < truth < found.high < 1.01 * truth and "true joint risk" in found.describe()


def test_the_true_joint_risk_follows_the_feedback():
    """u_1 = −x_1 = −x_0 − u_0 with u_0 = x_0, so the two faces are one event."""
    joint = Constraint("joint", "input", a=[[[1]], [[-1]]], b=[[1], [2]], risk=0.5)
    problem = Problem(1, 1, 2, 1, epsilon=0, terminal="free", constraints=joint)
    assert evaluate(problem, Policy([[1], [-1]])).joint_risks[0].estimate == pytest.approx(norm.sf(1))
    assert evaluate(problem, Policy(0, 3)).joint_risks[0][1:] == (1, 1, 1, 1)


def test_the_fuel_that_is_used_is_below_its_bound():
    problem = Problem(0, 1, 4, 1, epsilon=0, terminal="free", fuel_weight=3, fuel_risk=0.05)
    fuel, truth = evaluate(problem, Policy(0, 10, 1)).fuel, 40 + 2 * norm.isf(0.05)
    assert fuel.bound == pytest.approx(40 + 4 * norm.isf(0.025)) and "quantile" in fuel.describe()
    assert truth - 0.2 < fuel.low < truth < fuel.high < truth + 0.2 and fuel.low < fuel.quantile < fuel.high
    assert fuel.high - fuel.low == pytest.approx(4 * 2.576 * (0.05 * 0.95 / 2e4) ** 0.5 / norm.pdf(1.645), rel=0.25)
    assert evaluate(PLANE, POLICY).fuel is None


def test_a_flat_wasserstein_target_prices_its_missing_direction():
    problem = Problem(np.eye(2), np.eye(2), 1, [4, 9], [1, 0], 0, terminal="wasserstein", weight=1.5)
    assert np.allclose(targets.target_of(problem).fixed_weight(), np.diag([0, 3]))
    assert audit(problem, Policy(np.diag([-3 / 8, -3 / 4]))).verdict == "pass"


def test_a_norm_limits_weight_may_have_no_negative_part():
    ball = evaluated("norm", E=np.diag([1, 2]), center=[0, 4], radius=11, sigmas=3)
    dual = ball.dual(estimate([10, 6, 8], np.diag([7.5, 0])), 1e-6, False)
    assert ball.slackness(replace(dual, weight=np.diag([6, -1.5])[None]), ball.rows.root).distance == pytest.approx(0.2)


@pytest.mark.parametrize(("tilt", "is_kept"), [(1e-13, True), (1e-7, False)])
def test_a_huge_weight_is_not_turned_by_the_rounding_of_the_slack_axes(tilt, is_kept):
    slack = ARRAY([tilt, 0, 1])
    found = cones.semidefinite_off(np.diag([1e10, 1, 2]), -np.outer(slack, slack), 1e-6)
    assert found[1, 1] == pytest.approx(1) and found[2, 2] < 1e-3
    assert found[0, 2] == pytest.approx(0 if is_kept else -1e10 * tilt, abs=1e-3 * (not is_kept) + 1e-9)

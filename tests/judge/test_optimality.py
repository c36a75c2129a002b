"""The price, the certificate and the referee, on problems whose optimum is known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

from closed_form import vanishing
from sdp_steering import Constraint, Policy, Problem, SolverFailed, Tolerances, evaluate
from sdp_steering.judge.assessment import Assessment, doubt
from sdp_steering.judge.differences import differences, excess_by_step, excess_cost
from sdp_steering.judge.evidence import Evidence
from sdp_steering.judge.optimality import certificate, conditions, optimum, sizes
from sdp_steering.judge.optimality.means import Means, Terms
from sdp_steering.judge.optimality.sensitivity import effect_of_residual
from sdp_steering.judge.verdict import standing
from sdp_steering.model.policy import Multipliers
from sdp_steering.numerics.arrays import ROUNDING

# H = 1 + 3, so K = −3/4, V = ε/4 and the mean input is −6.
STEP = Problem(1, 1, 1, 4, epsilon=2, mu0=8, terminal="free", QN=3)
BEST = Policy(-0.75, 0, 0.5)
I2 = np.eye(2)


def apart(problem, best, policy):
    best = Assessment(problem, best)
    return differences(best, Assessment(problem, policy), best.sizes_as_optimum)


@pytest.mark.parametrize(
    ("policy", "part", "excess"),
    [
        (Policy(-0.75 * 1.07, 0.42, 0.5), 0, 2 * (0.07 * 1.5) ** 2),
        (Policy(-0.75, -0.42, 0.5), 1, 2 * 0.42**2),
        (Policy(-0.75, 0, 0.535), 2, 0.07 - np.log(1.07)),
    ],
)
def test_seven_percent_reads_as_seven_percent_and_has_its_excess_cost(policy, part, excess):
    best, judged, expected = Assessment(STEP, BEST), Assessment(STEP, policy), np.eye(3)[part]
    found = differences(best, judged, best.sizes_as_optimum)
    assert np.ravel(found.by_step) == pytest.approx(0.07 * expected) and found.policy == pytest.approx(0.07)
    assert excess_by_step(judged, best).ravel() == pytest.approx(excess * expected)
    assert (judged.cost - best.cost, judged.certificate.gap, excess_cost(judged, best)) == pytest.approx([excess] * 3)
    assert judged.lower_bound == pytest.approx(best.cost) and judged.lower_bound < best.cost
    assert found.cost == pytest.approx(excess / (24 if part == 1 else 3.5), rel=0.05)
    assert f"of its {'mean' if part == 1 else 'covariance'} is" in doubt(judged) and doubt(best) is None


def test_the_sizes_by_hand():
    found = Assessment(STEP, BEST).sizes_as_optimum
    assert (found.feedback.item(), found.mean.item(), found.noise.item()) == pytest.approx((1.5, 6, 2**0.5))
    assert (found.spread_cost, found.mean_cost, found.mean_effort) == pytest.approx((3.5, 24, 18))
    assert (found.least_feedback.item(), found.least_mean.item()) == pytest.approx(
        (3e6 * ROUNDING, 18e6 * ROUNDING), 1e-6, 0
    )
    assert found.cost == pytest.approx(27.5) and sizes.nearby(np.array([5, 1, 0, 0, 2])).tolist() == [5, 5, 1, 2, 2]


def test_the_cost_and_the_kl_are_compared_part_by_part():
    found = apart(STEP, BEST, Policy(-0.75, -0.6, 0.5))
    assert (found.cost, found.kl) == pytest.approx((0.72 / 24, 0.21))
    assert found.beyond(Tolerances(cost=0.05, kl=0.5)) == ["policy by 10.0% (the feedforward at step 0)"]
    assert found.beyond(Tolerances(policy=0.5)) == ["cost by 3.0%", "KL by 21.0%"]
    assert apart(STEP, BEST, Policy(-1, 2, 0.5)).cost == pytest.approx(0.5 / 3.5)
    assert apart(STEP, BEST, Policy(-1, 2, 0.5)).kl == pytest.approx(0.4375)
    assert apart(STEP, BEST, Policy(-1, 2, -1)).policy == np.inf


@pytest.mark.parametrize("ratio", [1e-6, 1, 1e6])
@pytest.mark.parametrize("part", ["K", "v", "V"])
def test_a_larger_problem_beside_it_hides_nothing(part, ratio):
    problem = Problem(I2, I2, 1, [4, 4 * ratio**2], epsilon=2, mu0=[8, 8 * ratio], terminal="free", QN=3)
    best = Policy(-0.75 * I2, V=0.5 * I2)
    wrong = {
        "K": Policy(np.diag([-0.75, -0.75 * 1.0001]), [0, 6e-4 * ratio], best.V),
        "v": replace(best, v=[0, 6e-4 * ratio]),
        "V": replace(best, V=np.diag([0.5, 0.50005])),
    }[part]
    found = apart(problem, best, wrong)
    assert (found.policy, found.worst_input) == (pytest.approx(1e-4), 1) and doubt(Assessment(problem, wrong))


@pytest.mark.parametrize(("effect", "allowed"), [(0, 15e-8), (1e3, 4e-11)])
def test_an_idle_input_may_do_what_neither_the_cost_nor_the_state_would_notice(effect, allowed):
    """Input 0 has the price ½·4·7.5². Input 1 moves a state that nothing prices, whose terms have a spread of 4."""
    problem = Problem(I2, np.diag([1, effect]), 1, 4, epsilon=0, mu0=[8, 0], terminal="free", QN=[3, 0])
    best = Policy(np.diag([-0.75, 1e-14]))
    assert not doubt(Assessment(problem, best))
    assert apart(problem, best, replace(best, v=[0, allowed])).policy == pytest.approx(1e-6)
    assert apart(problem, best, Policy(np.diag([-0.75, allowed / 2]))).policy == pytest.approx(1e-6, rel=1e-3)
    assert apart(problem, best, replace(best, V=np.diag([0, (1e4 * allowed) ** 2]))).policy == pytest.approx(1e-6, 1e-3)


def test_where_the_optimum_does_nothing_an_input_is_measured_by_the_state():
    """The tracking regulator halves the state, so its terms have a spread of 2 + 1, which B = ½ moves with 6."""
    problem = Problem(1, 0.5, 1, 4, 100, 0, terminal="at-most")
    assert apart(problem, Policy(0), Policy(0, 1e-7)).policy == pytest.approx(1e-7 / 0.06)


def test_constraints_fix_an_input_only_to_the_landing_tolerance_of_its_peak():
    """Only step 0 has anything to correct."""
    problem = Problem(np.eye(4)[0][:, None, None], 1, 4, 4, epsilon=0, mu0=8, Q=3, terminal="free")
    best, tied = Policy([[-0.75], [0], [0], [0]]), problem.replace(constraints=Constraint("covariance", at_most=99))
    found = Assessment(tied, best).sizes_as_optimum
    assert (found.feedback[3, 0], found.mean[3, 0], found.noise[3, 0, 0]) == pytest.approx(
        (0.015, 0.075, 1 / 0.015), 1e-3
    )
    assert Assessment(problem, best).sizes_as_optimum.mean[3, 0] < 1e-6


@pytest.mark.parametrize("K", [0, 0.6, -1])
def test_optima_that_tie_are_all_certified_and_alike(K):
    problem, policy = Problem(0, 1, 1, 1, 1, 0), Policy(K, V=1 - K**2)
    assert not doubt(Assessment(problem, policy)) and apart(problem, Policy(0, V=1), policy).policy < 1e-8


@pytest.mark.parametrize(("V", "needed"), [(0, False), (0.008, False), (0.012, True)])
def test_noise_is_needed_if_it_supplies_a_share_of_the_target(V, needed):
    problem = Problem(1, 2, 1, 4, 9, 0)
    assert Assessment(problem, Policy(0, V=V)).is_regularized == needed
    assert not Assessment(problem.replace(epsilon=1), Policy(0, V=1)).is_regularized


def test_another_realization_of_a_controller_is_the_same_policy():
    problem = STEP.replace(mu0=0, measurement_matrix=1, measurement_noise=4)
    same, other = Policy(-0.375, 0, 0.5, [[1]]), Policy(-0.75, 0, 0.5, [[0.55]])
    assert apart(problem, BEST, same).policy < 1e-14 and not doubt(Assessment(problem, same))
    assert apart(problem, BEST, other).policy == pytest.approx(0.1)
    assert evaluate(problem, other).gap == pytest.approx(evaluate(problem, other).cost - evaluate(problem, BEST).cost)


def test_a_gain_counts_on_the_states_of_either_policy():
    """The optimum is deadbeat, so only the other policy's own history shows its second gain."""
    problem = Problem(1, 1, 2, 1, epsilon=0, Q=1, QN=1, R=1e-30, terminal="free")
    assert apart(problem, Policy(-1), Policy([[-1 + 1e-7], [1e7]])).by_step.gain == pytest.approx([1e-7, 1], rel=1e-5)


def test_an_excess_below_the_rounding_of_the_cost_is_still_positive():
    problem = STEP.replace(Q=1e15)
    best, judged = Assessment(problem, BEST), Assessment(problem, Policy(-0.75, 1e-3, 0.5))
    assert judged.cost == best.cost and excess_cost(judged, best) == pytest.approx(2e-6)
    assert "on its mean have a residual of 1.7e-04" in doubt(judged)
    assert standing(Evidence(best.tolerances, [best]), judged).word == "wrong"


def test_the_rounding_of_a_huge_offset_is_neither_right_nor_wrong():
    problem = Problem(1, 1, 1, 0, epsilon=0, mu0=1, terminal="free", QN=0.5)
    best, judged = Assessment(problem, Policy(0, -1 / 3)), Assessment(problem, Policy(2.0**36, -1 / 3 - 2.0**36))
    evidence = Evidence(best.tolerances, [best])
    assert standing(evidence, judged).word == "unknown" and "an offset is so large" in standing(evidence, judged).reason
    far = Assessment(problem, Policy(2.0**36, -0.34 - 2.0**36))
    assert standing(evidence, far).word == "wrong"


def test_the_means_step_goes_to_the_optimum_and_prices_the_miss():
    """From 4 to 0 in two steps: the optimum takes −2 twice, and the path given ends at 1."""
    mu, u, problem = np.array([[4.0], [4], [1]]), np.array([[0.0], [-3]]), Problem(1, 1, 2, 1, 1, 0, mu0=4)
    step = Means(problem, 53).step(mu, u)
    assert (u + step.inputs).ravel() == pytest.approx([-2, -2]) and (mu + step.states).ravel() == pytest.approx(
        [4, 2, 0]
    )
    assert (step.gap, step.worth) == pytest.approx((3, 2))
    linear, stiff = (
        Terms(np.array([[0.0], [2], [0]]), u * 0),
        Terms(np.array([0.0, 2, 0])[:, None, None], u[..., None] * 0),
    )
    assert (u + Means(problem, 53).step(mu, u, linear).inputs).ravel() == pytest.approx([-3, -1])
    assert (u + Means(problem, 53, stiff).step(mu, u, linear).inputs).ravel() == pytest.approx([-1.5, -2.5])


def test_a_policy_that_saves_by_missing_lowers_no_bound_and_raises_none():
    """The Monge map from σ = 2 to 1 costs ½, and the mean's move from 4 costs 8."""
    problem = Problem(1, 1, 1, 4, 1, 0, mu0=4)
    for policy in (Policy(-0.5, -2.01), Policy(-0.51, -1.96), Policy(-0.5, -2)):
        judged = Assessment(problem, policy, estimate=Multipliers(np.eye(1)))
        assert 8.5 - 3 * abs(judged.cost - 8.5) - 1e-11 < judged.lower_bound < 8.5


def test_the_effect_of_a_miss_is_the_change_to_the_optimum():
    """With H = 1 + F: K = −F/H, V = ε/H and Σ_1 = (4 + εH)/H², which at ε = 2 is 2 for H = 2."""
    problem, H = Problem(1, 1, 1, 4, 2, 2), 2 - 1e-5
    judged = Assessment(problem, Policy(1 / H - 1, V=2 / H), estimate=Multipliers(np.array([[H - 1]])))
    moved, widened = effect_of_residual(judged, np.eye(1), np.full((1, 1, 1), H**-0.5))
    assert (moved.item(), widened.item()) == pytest.approx((2 * (1 / H - 0.5), 2 / H - 1), rel=1e-4)
    assert judged.certificate.errors[0, 1] == pytest.approx(5e-6, rel=1e-3)
    assert judged.cost_shift() == pytest.approx(7.5e-6 / 2, rel=1e-3)


def test_a_soft_target_is_missed_when_the_policy_ends_elsewhere_than_its_weight_asks():
    problem = Problem(1, 1, 1, 4, 1, 0, terminal="kl", weight=4)
    judged = Assessment(problem, Policy(-0.5), estimate=Multipliers(np.eye(1)))
    assert judged.cost_shift() == pytest.approx(2 * (-0.25 - np.log(0.75)) / 0.5) and doubt(judged)
    assert Assessment(problem, Policy(-0.5), estimate=Multipliers(np.eye(1) * 9)).cost_shift() == 0


# x_1 = x_0 + u from N(4, 4), at the cost ½u² alone. Each limit is met by moving the mean by −a and σ by −b.
FREE = Problem(1, 1, 1, 4, epsilon=0, mu0=4, terminal="free")
TOTAL = float(norm.sf(2))
LIMITS = {
    "waypoint": (Constraint("mean", steps=[1], value=1), 3, 0, ([3],), (0,)),
    "tube": (Constraint("covariance", steps=[1], at_most=1), 0, 1, ([[0.5]],), (0,)),
    "wall": (Constraint("chance", steps=[1], a=1, b=5.5, sigmas=2), 0.5, 1, ([0.5],), (0.5,)),
    "corner": (Constraint("chance", steps=[1], a=1, b=0, sigmas=2), 4, 2, ([4],), (1e14,)),
    "norm": (Constraint("norm", steps=[1], center=1, radius=4.5, sigmas=2), 0.5, 1, ([0.5, 0.5],), ([[0.5]],)),
    "centre": (Constraint("norm", steps=[1], center=3.8, radius=2, sigmas=2), 0.2, 1, ([0.5, 0.2],), ([[0.5]],)),
    "joint": (Constraint("joint", steps=[1], a=1, b=5.5, risk=TOTAL), 0.5, 1, ([0.5],), ([0.5],)),
}


def limited(name, off=0.0, scale=1.0):
    constraint, a, b, limits, variances = LIMITS[name]
    estimate = Multipliers(np.zeros((1, 1)), limits, variances, (0.5 / norm.pdf(2),))
    estimate = estimate._replace(limits=np.multiply(limits, scale), variances=np.multiply(variances, scale))
    K = -b / 2 * (1 + off)
    return Assessment(FREE.replace(constraints=constraint), Policy(K, -a * (1 + off) - 4 * K), estimate=estimate), (
        a**2 + b**2
    ) / 2


@pytest.mark.parametrize("name", LIMITS)
def test_each_kind_certifies_its_optimum_and_nothing_near_it(name):
    judged, cost = limited(name)
    assert judged.is_feasible and not doubt(judged) and judged.cost == pytest.approx(cost)
    assert judged.optimality == ("local" if name == "joint" else "global")
    assert judged.lower_bound == (-np.inf if name == "joint" else pytest.approx(cost))
    for other in (limited(name, off=1e-5)[0], limited(name, off=1e-5, scale=1 + 1e-5)[0], limited(name, scale=0)[0]):
        assert (
            (name == "joint" and other.is_feasible and other.cost == judged.cost)
            or not other.is_feasible
            or doubt(other)
        )
        assert other.lower_bound <= cost


@pytest.mark.parametrize("name", LIMITS)
def test_the_referee_corrects_a_start_to_the_optimum_of_each_kind(name):
    judged, (_, a, b, *_) = limited(name, scale=1.02)[0], LIMITS[name]
    found = optimum.optimum(judged.problem, conditions.Start(np.zeros((0, 0)), 0.0, 256, judged), vanishing)
    K, v = found.policy.K.item(), found.policy.v.item()
    assert (2 * K, 4 * K + v) == pytest.approx((-b, -a), abs=1e-13)
    assert judged.constraint_values[0].slackness(*found.duals[0]).distance < 1e-9


def test_a_corner_whose_price_is_too_low_is_no_optimum():
    """At b = 3.5 the optimum keeps some spread. A huge weight imitates a corner, but asks for more than λq."""
    problem = FREE.replace(constraints=Constraint("chance", steps=[1], a=1, b=3.5, sigmas=2))
    judged = Assessment(problem, Policy(-1, 3.5), estimate=Multipliers(np.zeros((1, 1)), ([0.5],), (1e14,)))
    assert judged.is_feasible and "its constraints" in doubt(judged) and judged.lower_bound <= 4.5**2 / 10


def test_a_wall_that_holds_up_a_concave_cost_is_only_local():
    """F = −2 alone would make H negative. The wall's weight 2ρ = 2 and the target cancel."""
    problem = Problem(1, 1, 1, 1, 1, 0, constraints=Constraint("chance", steps=[1], a=1, b=1, sigmas=1))
    for F, optimality in ((-2.0, "local"), (-0.5, "global")):
        case = Assessment(problem, Policy(0), estimate=Multipliers(np.array([[F]]), ([-F],), (-F / 2,)))
        trial = next(certificate._trials(case, case, 53))
        assert trial.doubt(case.tolerances) < 1 and trial.is_global == (optimality == "global")


def test_fuel_optima_that_tie_differ_by_their_price_only():
    """Any split of the way from 4 to 0 uses the same fuel, unless it overshoots."""
    problem = Problem(1, 1, 2, 0, 1, 0, mu0=4, R=0, terminal="at-most", fuel_weight=2)
    estimate = Multipliers(np.zeros((1, 1)), ([2, -2],) * 2, ([[0]],) * 2)
    even, early, wasteful = (
        Assessment(problem, Policy(0, v), estimate=estimate) for v in ([-2, -2], [-4, 0], [-4.1, 0.1])
    )
    assert not doubt(even) and not doubt(early) and doubt(wasteful) and even.cost_scale == pytest.approx(8, rel=1e-3)
    tie = differences(even, early, even.sizes_as_optimum)
    assert bool(tie.tie) and not tie.beyond(Tolerances()) and differences(even, wasteful).policy > 1
    for over, is_tie in ((1e-8, True), (4e-8, False)):
        found = differences(even, Assessment(problem, Policy(0, [-4 - over, over])))
        assert bool(found.tie) == is_tie and found.policy == pytest.approx(50 * over if is_tie else 1, rel=1e-5)
    for R, is_tie in ((1e-5, True), (1e-3, False)):
        pair = (Assessment(problem.replace(R=R), Policy(0, v)) for v in ([-2, -2], [-2.001, -1.999]))
        assert bool(differences(*pair).tie) == is_tie


def test_the_referee_finds_the_optimum_with_fuel():
    """‖mean‖ and r·σ are each soft-thresholded."""
    problem = Problem(1, 1, 1, 4, epsilon=0, mu0=4, terminal="free", QN=3, fuel_weight=2, fuel_risk=2 * TOTAL)
    estimate = Multipliers(np.zeros((1, 1)), ([2, -2],), ([[3.0]],))
    judged = Assessment(problem, Policy(-0.26, -1.4), estimate=estimate)
    start = conditions.Start(np.zeros((0, 0)), 0.0, 256, judged)
    policy = optimum.optimum(problem, start, vanishing).policy
    assert (policy.K.item(), policy.v.item()) == pytest.approx((-0.25, -1.5), abs=1e-13)
    assert not doubt(Assessment(problem, policy, estimate=estimate))


@pytest.mark.parametrize("terminal", ["equal", "at-most", "kl", "wasserstein"])
@pytest.mark.parametrize("measured", [False, True])
def test_the_referee_corrects_a_start_for_each_target(terminal, measured):
    keys = {"measurement_matrix": 1, "measurement_noise": 0.25} if measured else {}
    keys |= {"weight": 3} if terminal in ("kl", "wasserstein") else {}
    problem = Problem(1, 1, 1, 4, 2, 0.5, W=0.1, terminal=terminal, **keys)
    seen = 4**2 / 4.25 if measured else 4

    def policy(H):
        return Policy(1 / H - 1, V=0.5 / H)

    if keys.get("weight"):
        H = minimize_scalar(lambda H: evaluate(problem, policy(H)).cost, (1, 2), tol=1e-10).x
    else:
        H = brentq(lambda H: seen / H**2 + 0.5 / H + 4 - seen + 0.1 - 2, 1, 9)
    found = optimum.optimum(problem, conditions.Start(np.array([[2.1 * (H - 1)]]), 0.5, 256), vanishing)
    assert (found.policy.K.item(), found.policy.V.item(), found.terminal.item()) == pytest.approx(
        (1 / H - 1, 0.5 / H, H - 1)
    )


def test_the_referee_refuses_a_negative_multiplier_and_a_target_out_of_reach():
    start = conditions.Start(np.array([[-0.4]]), 0.0, 256)
    for problem in (Problem(1, 1, 1, 1, 4, 0, terminal="at-most"), Problem(1, 1, 1, 1, 1, 0, W=2)):
        with pytest.raises(SolverFailed, match="keep a residual"):
            optimum.optimum(problem, start._replace(F=start.F * 5 if problem.W.sum() == 0 else -start.F), vanishing)


def test_the_referee_follows_the_convention_for_vanishing_noise():
    """From a known start the noise is all that there is: V = 9/4, and the effort is R·V."""
    problem, level = Problem(1, 2, 1, 0, 9, 0, R=3), vanishing.level(6.75, 6.75, 6.75)
    found = optimum.optimum(problem, conditions.Start(np.array([[-6.75 + 2 * level]]), 2 * level, 384), vanishing)
    assert found.policy.V.item() == pytest.approx(2.25) and found.terminal.item() + 0.75 == pytest.approx(
        level / 9, 1e-3, 0
    )
    start = conditions.Start(np.array([[1.0]]), 1e-9, 384)
    assert not optimum.optimum(Problem(1, 1, 1, 4, 1, 0), start, vanishing).policy.V.any()


def test_the_effort_of_a_unit_move_counts_indirect_steps_a_millionth():
    chain = Problem([[1, 1], [0, 1]], [0, 2], 4, 1, 1, 0, R=4)
    assert conditions._unit_cost(chain, np.eye(2)) == pytest.approx(0.25)
    assert conditions._unit_cost(chain, np.eye(1, 2)) == pytest.approx(1e6)
    assert conditions._unit_cost(chain.replace(A=np.eye(2)), np.eye(1, 2)) == 1


def test_a_certificate_that_float64_cannot_give_is_tried_again_with_more_bits(monkeypatch):
    """A pinned direction has a price that float64 cannot hold."""
    problem = Problem(1, 1, 2, 4, 0, 0)
    assert not doubt(Assessment(problem, Policy([[-0.5], [-1]]))) and doubt(
        Assessment(problem, Policy([[-0.501], [-1]]))
    )
    monkeypatch.setattr(certificate, "MAX_PRECISE_WORK", 15)
    assert (
        doubt(Assessment(problem, Policy([[-0.5], [-1]])))
        == "no multipliers were found for which the Lagrangian is convex"
    )


def test_a_nan_is_within_no_tolerance():
    assert certificate.Certificate(np.array([[0, 0], [0, 0], [2e-8, 3e-6]])).doubt(Tolerances()) == pytest.approx(3)
    assert certificate.Certificate(np.array([[0, 0], [0, np.nan], [0, 0]])).doubt(Tolerances()) == np.inf
    found = apart(STEP, BEST, BEST)._replace(cost=np.nan)
    assert found.beyond(Tolerances()) == ["cost by nan"]


@pytest.mark.parametrize("part", ["gain", "feedforward"])
def test_a_dear_combination_of_cheap_inputs_counts_by_its_price(part):
    """The sum of the inputs is cheap and weak, and their difference is dear and strong. Both are used as much."""
    mix = np.array([[1e-5, 1e-5], [1, -1]])
    problem = Problem(I2, mix, 1, 4, epsilon=0, mu0=[8, 8], R=mix.T @ mix, terminal="free", QN=3, Q=1e12)
    best, wrong = (np.linalg.solve(mix, np.diag([-0.75, -0.75 * factor])) for factor in (1, 1.01))
    shift = (wrong - best) @ problem.mu0
    found = apart(problem, Policy(best), Policy(wrong, -shift) if part == "gain" else Policy(best, shift))
    assert getattr(found.by_step, part).item() == found.policy == pytest.approx(0.01 / 2**0.5, rel=1e-3)


@pytest.mark.parametrize(("over", "certified"), [(2e-9, True), (2e-8, False)])
def test_with_free_fuel_the_gap_alone_certifies(over, certified):
    """The path bends by 1e-4, which costs 1e-8."""
    problem = Problem(I2, I2, 2, 0, 1, 0, mu0=[4, 0], R=0, terminal="at-most", fuel_weight=2)
    estimate = Multipliers(np.zeros((2, 2)), ([2, -2, 0],) * 2, (0 * I2,) * 2)
    judged = Assessment(
        problem, Policy(0 * I2, [[-2, (8 * over) ** 0.5], [-2, -((8 * over) ** 0.5)]]), estimate=estimate
    )
    assert judged.cost == pytest.approx(8 * (1 + over), rel=1e-12) and (not doubt(judged)) == certified


def test_only_a_certificate_that_holds_lends_its_sizes():
    wrong = Assessment(STEP, Policy(-1.5, 6, 0.5))
    assert wrong.sizes_as_optimum.feedback.item() == pytest.approx(3)
    assert (
        Assessment(STEP, BEST).sizes_as_optimum.least_feedback
        == Assessment(STEP, BEST).certificate.sizes.least_feedback
    )
    wrong = Assessment(STEP, BEST)
    wrong.certificate = certificate.Certificate()
    assert wrong.sizes_as_optimum is wrong.sizes


def test_the_usual_curvature_by_hand():
    problem, policy = Problem(I2, I2, 1, 0, epsilon=0, R=[2, 0], terminal="free", QN=[3, 4]), Policy(0 * I2, [3, 4])
    for given, expected in (
        (problem, [7, 4]),
        (problem.replace(fuel_weight=10), [4, 2]),
        (problem.replace(R=2), [2, 2]),
    ):
        assert np.allclose(sizes.usual_curvature(Assessment(given, policy)), np.diag(expected))


def test_a_cost_that_cancels_is_measured_by_its_rounding():
    """The state sits on its reference, so all that is left of the cost is the square of its rounding."""
    problem = Problem(1, 0, 1, 0, epsilon=0, mu0=3, reference=3, Q=2, terminal="free")
    assert Assessment(problem, Policy(0)).sizes.mean_cost == pytest.approx(2e8 * (6 * ROUNDING) ** 2, 1e-6, 0)
    ends = problem.replace(Q=0, QN=2, muN=3)
    assert Assessment(ends, Policy(0)).sizes.mean_cost == pytest.approx(2e8 * (3 * ROUNDING) ** 2, 1e-6, 0)
    spread = Problem(I2, [0, 0], 1, np.ones((2, 2)), epsilon=0, Q=[[2, -2], [-2, 2]], terminal="free")
    assert Assessment(spread, Policy([[0, 0]])).sizes.spread_cost == pytest.approx(8e8 * ROUNDING, 1e-6, 0)


def test_a_bound_that_is_too_tight_in_a_slack_direction_still_gets_a_tight_gap():
    """The policy narrows σ from 2 to 0.99 where 1 would do, so no axis binds, and only a fit on all of them helps."""
    judged = Assessment(Problem(1, 1, 1, 4, 1, 0, terminal="at-most"), Policy(-0.505))
    assert judged.cost - 0.5 <= judged.certificate.gap < 1.1 * (judged.cost - 0.5)


@pytest.mark.parametrize(("R", "mean_R", "paid"), [(0, 1, 8), (1, 0, 16), (1, 1, 0)])
def test_fuel_can_tie_where_either_weight_leaves_an_input_free(R, mean_R, paid):
    problem = Problem(1, 1, 1, 0, 1, 0, mu0=4, R=R, mean_R=mean_R, terminal="at-most", fuel_weight=2)
    found = certificate.linear_cost(Assessment(problem, Policy(0, -4)))
    assert (0 if found is None else found[1]) == paid


def test_the_referee_pins_a_direction_without_bias():
    start = conditions.Start(np.zeros((0, 0)), 0.0, 384)
    K = optimum.optimum(Problem(1, 1, 2, 4, 0, 0), start, vanishing).policy.K
    assert K.ravel().tolist() == [-0.5, -1]


@pytest.mark.parametrize(("weight", "is_free"), [(1e9, True), (0.5e9, False)])
def test_the_referee_holds_a_norms_weight_only_at_a_corner(weight, is_free):
    """σ is 1e-9, and λr = 2 needs the weight 1e9. With less, the corner is what holds σ there."""
    ball = Constraint("norm", steps=[1], radius=4 + 2e-9, sigmas=2)
    judged = Assessment(FREE.replace(constraints=ball), Policy(0.5e-9 - 1, 4 - 2e-9))
    estimate = Multipliers(None, ([1, 1],), ([[weight * (1 + 1e-6)]],))
    ((evaluated, dual),) = certificate.lagrangian_of(judged.with_multipliers(estimate)).duals
    assert evaluated.unknowns(dual, evaluated.rows.root, False).weight.item() == is_free

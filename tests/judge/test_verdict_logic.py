"""What `compare` and `audit` make of answers that are planted as our own sides', on one scalar step."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from sdp_steering import (
    Constraint,
    HypothesisNotMet,
    Infeasible,
    Policy,
    Problem,
    SolverFailed,
    Tolerances,
    audit,
    compare,
    evaluate,
    solve,
)
from sdp_steering.checks import gathering, referee, solving
from sdp_steering.judge import evidence, slips
from sdp_steering.judge.assessment import Assessment, doubt
from sdp_steering.model.policy import Answer, Multipliers
from sdp_steering.numerics.arrays import EPS
from sdp_steering.solvers.methods import METHODS

STEP = Problem(1, 1, 1, 4, epsilon=2, mu0=8, terminal="free", QN=3)
BEST, OFF = Policy(-0.75, 0, 0.5), Policy(-0.75, -0.6, 0.5)
MONGE = Problem(1, 1, 1, 4, 1, 0)
# The optimum moves the mean by −½ and σ by −1, with λ = ρ = ½.
WALLED = Problem(
    1, 1, 1, 4, epsilon=0, mu0=4, terminal="free", constraints=Constraint("chance", steps=[1], a=1, b=5.5, sigmas=2)
)
NO_WEIGHT = Multipliers(np.zeros((1, 1)))


def walled(a=0.5, b=1.0, price=0.5, weight=0.5):
    return answer(Policy(-b / 2, 2 * b - a), NO_WEIGHT._replace(limits=(np.array([price]),), variances=(weight,)))


def answer(policy, estimate=NO_WEIGHT, **stats):
    return Answer(policy, None, {"epsilon": 0.0} | stats, estimate)


def given(policy):
    def mine(_):
        return policy

    return mine


def raising(error):
    def mine(*_):
        raise error

    return mine


@pytest.fixture
def no_referee(monkeypatch):
    monkeypatch.setattr(gathering, "true_optimum", raising(SolverFailed("it is too large")))


@pytest.fixture
def plant(monkeypatch):
    """Makes methods return these answers, or raise these errors."""

    def planted(**answers):
        for name, found in answers.items():

            def run(problem, found=found, **_):
                if isinstance(found, Exception):
                    raise found
                return found

            name = name.replace("_", "-")
            solving.own_run.cache_clear()
            monkeypatch.setitem(METHODS, name, METHODS[name]._replace(run=run))

    yield planted
    solving.own_run.cache_clear()
    referee.true_optimum.cache_clear()


def test_an_audit_has_one_value_for_each_quantity():
    result = audit(STEP.replace(input_names=["thrust"]), OFF)
    assert result.reason == (
        "it is feasible but costs 0.72 more than the optimum; it differs from the optimum in policy by 10.0% "
        "(the feedforward at step 0), cost by 3.0%, KL by 21.0%"
    )
    assert (result.policy_difference, result.excess_cost, *result.feedforward) == pytest.approx((0.1, 0.72, 0.72))
    assert (result.finding, result.steps, result.optimality, result.lands) == ("suboptimal", (0,), "global", True)
    assert result.without_entropy == pytest.approx((6.6**2 + 1.5**2 + 0.5) / 2) and "1.0e-01" in repr(result)
    assert (*result.gain, *result.noise) == pytest.approx((0, 0)) and audit(STEP, BEST).steps == ()


def test_an_audit_names_the_worst_input_and_the_worst_step_first():
    problem = Problem(np.zeros((2, 2)), np.eye(2), 2, 1, epsilon=1, terminal="free", input_names=["left", "right"])
    result = audit(problem, Policy(np.zeros((2, 2, 2)), V=[np.diag([1.1, 1]), np.diag([1, 1.2])]))
    assert result.steps == (1, 0) and result.reason.endswith("most of all in right")


@pytest.mark.parametrize(
    ("policy", "verdict", "finding", "words"),
    [
        (walled().policy, "pass", "optimal", ""),
        (walled(a=0.6).policy, "fail", "suboptimal", "too cautious: it costs 0.055 more"),
        (walled(a=0.4).policy, "fail", "violates", "the true risk is 0.0287"),
        (walled(a=0.5 + 2e-5, b=1 - 1e-5).policy, "fail", "suboptimal", "feasible but costs 2.5e-10 more"),
    ],
)
def test_an_audit_tells_optimal_violating_and_too_cautious_apart(policy, verdict, finding, words):
    result = audit(WALLED, policy)
    assert (result.verdict, result.finding) == (verdict, finding) and words in result.reason


def test_without_an_optimum_only_its_own_certificate_passes_a_policy(plant, no_referee):
    plant(closed_form=SolverFailed("first"), sdp=KeyError("second"))
    results = [audit(STEP.replace(), BEST), audit(STEP.replace(), OFF), audit(MONGE.replace(), Policy(0))]
    assert [(result.verdict, result.finding) for result in results] == [
        ("pass", "optimal"),
        ("undecided", None),
        ("fail", "misses"),
    ]
    assert results[0].optimality == "global" and all(
        "compare it with: first" in result.reason for result in results[1:]
    )


def test_an_answer_that_is_not_certified_is_no_reference(plant, no_referee):
    plant(closed_form=answer(OFF), sdp=answer(BEST))
    assert audit(STEP.replace(), OFF).verdict == "fail"
    plant(sdp=answer(OFF))
    assert "compare it with: the relative duality gap of its mean is 2.9e-02" in audit(STEP.replace(), OFF).reason


def test_only_the_referee_decides_between_two_certified_policies(plant, request):
    """Each is as far to its own side of the optimum as a certificate allows."""
    problem, flat = WALLED.replace(Q=1e9), 8e-7
    plant(closed_form=walled(a=0.5 + flat / 2), sdp=walled(a=0.5 - flat / 2, b=1 + flat / 4))
    other = METHODS["sdp"].run(problem).policy
    assert compare(problem).verdict == "agree" and audit(problem, other).verdict == "pass"
    request.getfixturevalue("no_referee")
    result = compare(problem)
    assert [side.standing for side in result.sides] == ["optimal", "unknown"] and result.verdict == "undecided"
    assert "would agree at the tolerances landing=1e-07, policy=1e-05, cost=1e-07, kl=1e-07" in result.reason
    assert "the referee cannot confirm" in audit(problem, other).reason


@pytest.mark.parametrize("side", ["closed-form", "sdp"])
@pytest.mark.parametrize(
    ("found", "standing", "verdicts"),
    [
        (walled(), "optimal", ("agree", "agree")),
        (walled(a=0.6), "wrong", ("disagree", "undecided")),
        (walled(a=0.4), "wrong", ("disagree", "undecided")),
    ],
)
def test_a_policy_has_one_standing_and_only_a_claim_convicts(side, found, standing, verdicts, plant):
    for status, verdict in zip(("converged", "it stalls"), verdicts, strict=True):
        plant(**{side: found._replace(status=status)})
        result = compare(WALLED)
        assert (result.verdict, result.odd_one_out) == (verdict, side if verdict == "disagree" else None)
        assert {one.method: one.standing for one in result.sides}[side] == standing
        assert result.cost_bounds == pytest.approx((0.625, 0.625), rel=1e-9)
        assert ("it stalls" in result.reason) == (verdict == "undecided") and bool(result) == (verdict == "agree")
    assert compare(WALLED, (given(found.policy), given(walled().policy))).sides[0].standing == standing
    assert bool(audit(WALLED, found.policy)) == (standing == "optimal")


def test_without_an_optimum_the_bounds_still_hold_it_and_a_dearer_policy_is_wrong(plant, no_referee):
    plant(closed_form=walled(a=0.6), sdp=walled(a=0.7))
    result = compare(WALLED)
    assert (result.verdict, result.odd_one_out) == ("disagree", "sdp") and "costs less" in result.reason
    assert -np.inf < result.cost_bounds[0] <= 0.625 <= (0.6**2 + 1) / 2 <= result.cost_bounds[1] < 0.8
    plant(closed_form=SolverFailed("no"), sdp=SolverFailed("no"))
    assert compare(WALLED).cost_bounds == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("error", "standing", "verdict"),
    [
        (NotImplementedError("no W"), "skipped", "agree"),
        (HypothesisNotMet("no W"), "skipped", "agree"),
        (SolverFailed("no luck"), "no answer", "undecided"),
        (KeyError("a crash"), "no answer", "undecided"),
        (Infeasible("so it says"), "wrong", "disagree"),
    ],
)
def test_what_a_users_solver_raises_is_its_standing(error, standing, verdict):
    result = compare(STEP, ("closed-form", "sdp", raising(error)))
    assert (result.sides[2].standing, result.verdict) == (standing, verdict)
    assert ("in mine" in (result.sides[2].traceback or "")) == isinstance(error, KeyError)
    assert compare(STEP, ("closed-form", raising(error))).verdict != "agree"


def test_a_users_solver_is_run_on_an_infeasible_problem_too():
    solvers = "sdp", raising(Infeasible("no")), given(Policy(0)), raising(KeyError())
    result = compare(MONGE.replace(W=2), solvers)
    assert [side.standing for side in result.sides] == ["skipped", "infeasible", "wrong", "no answer"]
    assert (result.verdict, result.cost_bounds) == ("infeasible", None)


def test_a_users_own_stats_are_kept():
    assert compare(STEP, ("sdp", given((BEST, {"iterations": 7})))).sides[1].solution.stats["iterations"] == 7


@pytest.mark.parametrize(("ulps", "verdict"), [(2, "undecided"), (200, "fail")])
def test_a_miss_that_rounding_explains_convicts_no_one(ulps, verdict, plant):
    problem, best = Problem(1, 1, 1, 1, 1, 0, mu0=2.0**30, muN=2.0**30 + 2**14), Policy(0, 2**14)
    policy = Policy(0, 2**14 + ulps * 2**30 * EPS)
    plant(closed_form=answer(best))
    result = audit(problem, policy)
    assert result.verdict == verdict and ("rounding to float64 explains" in result.reason) == (ulps == 2)
    assert compare(problem, (given(best), given(policy))).verdict == verdict.replace("fail", "disagree")
    plant(closed_form=SolverFailed("no"), sdp=SolverFailed("no"))
    assert audit(problem.replace(), policy).verdict == verdict


def test_a_policy_that_is_cheaper_within_the_tolerance_is_not_called_wrong():
    loose = Tolerances(landing=1e-3)
    result = audit(MONGE, Policy(-0.4999), tolerances=loose)
    assert result.verdict == "undecided" and "is feasible and costs no more" in result.reason
    assert audit(MONGE, Policy(-0.5001), tolerances=loose).finding == "suboptimal"


@pytest.mark.parametrize(
    ("policies", "verdict", "words", "odd"),
    [
        ((BEST, BEST, BEST), "agree", "", None),
        ((OFF, BEST), "disagree", "mine is wrong: it differs from the optimum in policy by 10.0%", "mine"),
        ((OFF, OFF), "disagree", "mine is wrong", None),
        ((BEST, OFF, BEST), "disagree", "KL by 21.0%; mine is right; mine is right", "mine"),
        ((BEST, OFF, replace(OFF, v=1)), "disagree", "mine is right", None),
        ((BEST, None), "undecided", "mine has no answer: it returned a NoneType", None),
        ((BEST, BEST, None), "undecided", "mine has no answer", None),
    ],
)
def test_the_verdict_on_given_policies(policies, verdict, words, odd):
    result = compare(STEP, list(map(given, policies)))
    assert (result.verdict, result.odd_one_out) == (verdict, odd) and words in result.reason
    assert result.optimality == ("global" if verdict == "agree" else None)


def test_a_disagreement_has_the_largest_differences_and_each_sides_true_error():
    result = compare(STEP, list(map(given, (BEST, OFF, Policy(-0.75, -0.3, 0.5)))))
    assert (result.policy_difference, result.cost_difference, result.kl_difference) == pytest.approx((0.1, 0.03, 0.21))
    assert [side.true_error for side in result.sides] == pytest.approx([0, 0.1, 0.05]) and result.landing_error == 0


def test_a_miss_convicts_however_near_the_policy_is():
    assert [side.standing for side in compare(MONGE, [given(Policy(0))] * 2).sides] == ["wrong", "wrong"]
    result = compare(MONGE, [given(Policy(-0.5)), given(Policy(-0.5 + 1e-8))], tolerances=Tolerances(cost=1e-3))
    assert result.reason == "mine is wrong: it misses the target by 4.0e-08; mine is right"


def test_two_answers_on_either_side_of_the_optimum_agree():
    result = compare(STEP, [given(Policy(-0.75, v, 0.5)) for v in (-5e-6, 5e-6)], tolerances=Tolerances(kl=1e-3))
    assert result.verdict == "agree" and result.policy_difference > 1e-6 > max(side.error for side in result.sides)


def test_the_referee_overturns_a_certificate_that_is_fooled(plant, monkeypatch):
    plant(closed_form=answer(OFF), sdp=answer(OFF))
    monkeypatch.setattr(evidence, "doubt", lambda *_, **__: None)
    assert compare(STEP).verdict == "agree"
    result = compare(STEP, referee=True)
    assert (result.verdict, result.optimality) == ("disagree", None)


@pytest.mark.parametrize(
    ("policy", "verdict"), [(Policy(-0.75, 0.006, 0.5), "agree"), (OFF, "disagree"), (None, "agree")]
)
def test_an_outside_opinion_is_held_to_its_own_accuracy_and_may_abstain(policy, verdict, plant):
    plant(scs=answer(policy, accuracy=0.01) if policy else SolverFailed("it gave up"))
    result = compare(STEP, (given(BEST), "scs", given(BEST)))
    assert (result.verdict, result.policy_difference) == (verdict, 0)
    if policy:
        assert (result.sides[1].accuracy, result.sides[1].difference) == pytest.approx(
            (0.01, abs(policy.v.item()) / 6), 0.15
        )
    else:
        assert result.reason == "scs has no answer: it gave up"


def test_given_policies_borrow_the_multipliers_of_constraints():
    assert compare(WALLED, [given(walled().policy)] * 2).verdict == "agree"
    assert compare(WALLED, [given(walled(a=0.6).policy)] * 2).verdict == "disagree"


def refereed(problem):
    """From whatever our two solvers answer."""
    runs = [solving.own_run(problem, name, Tolerances()) for name in gathering.SOLVERS]
    return referee.true_optimum(problem, Tolerances(), *(done.judged for done in runs if done.judged))


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (walled(a=0, b=0, price=0, weight=0), "the wrong constraints binding: it violates"),
        (answer(Policy(0), None), "a solver gave no start"),
        (ValueError("a crash"), "no solver gave a start"),
    ],
)
def test_the_referee_has_no_answer_from_a_start_that_binds_wrongly(start, words, plant):
    plant(closed_form=start, sdp=start)
    with pytest.raises(SolverFailed, match=words):
        refereed(WALLED.replace())
    plant(sdp=walled(a=0.7, b=0.9))
    assert refereed(WALLED.replace()).cost == pytest.approx(0.625, rel=1e-14)


def test_the_referee_refuses_a_wall_that_pulls(plant):
    problem = WALLED.replace(constraints=Constraint("chance", steps=[1], a=1, b=5, risk=0.5))
    plant(closed_form=walled(a=-1, b=0), sdp=walled(a=-1, b=0))
    with pytest.raises(SolverFailed, match="wrong sign"):
        refereed(problem)


@pytest.mark.parametrize(
    ("problem", "found", "words"),
    [
        (MONGE, answer(Policy(0)), r"misses the target by 3.0e\+00 \(largest gain"),
        (WALLED, walled(a=0.4), r"the limit 2 sigmas$"),
        (WALLED, walled(a=0.6), "cannot certify its policy"),
        (MONGE, answer(Policy(-0.5 + 2e-9), Multipliers(np.eye(1))), "changes it by 8.0e-09"),
    ],
)
def test_our_own_sides_vouch_only_for_what_the_judge_accepts(problem, found, words, plant, monkeypatch):
    monkeypatch.setattr(solving, "check_conflict", lambda *_: None)
    plant(sdp=found)
    with pytest.raises(SolverFailed, match=words):
        solving.attempt(problem, METHODS["sdp"], Tolerances())


def test_a_start_and_a_callback_reach_our_own_methods_only():
    seen, first = [], answer(BEST)

    def run(problem, **options):
        seen.append(options)
        return first

    for role in ("checked", "user"):
        judged = solving.attempt(STEP, METHODS["sdp"]._replace(run=run, role=role), Tolerances(), first, print)[1]
    assert seen == [{"start": first, "progress": print}, {}] and judged.answer is first


@pytest.mark.parametrize("constant", [0, 1e13])
@pytest.mark.parametrize(("a", "b"), [(0.6, 1.0), (0.3, 1.1), (0.5, 1.2)])
def test_the_excess_cost_keeps_its_digits_beside_a_huge_constant(a, b, constant):
    result = audit(WALLED.replace(Q=constant), walled(a, b).policy)
    assert result.excess_cost == pytest.approx((a**2 + b**2 - 1.25) / 2)


@pytest.mark.parametrize("keys", [{"terminal": "kl", "weight": 2}, {"terminal": "at-most"}])
def test_the_excess_cost_counts_the_target_and_the_means_own_weights(keys):
    """The last state is a constant, and so is its cost."""
    weights = {"Q": [1, 0], "mean_R": 3, "cross_weight": [[0.3], [0]], "mean_Q": [2, 0], "outputs": [[1, 0]]}
    problem = Problem(np.eye(2), [1, 0], 2, [4, 0], 0.5, 0.1, mu0=[2, 1], **weights | keys)
    best = solve(problem.replace(SigmaN=0.4, R=2, mean_R=1)).policy
    excess = evaluate(problem, best).cost - solve(problem).cost
    assert audit(problem.replace(mean_Q=[2, 1e13]), best).excess_cost == pytest.approx(excess)


def test_a_result_can_be_pickled_whatever_a_side_or_high_precision_left_in_it(plant):
    """A + BK cancels ten digits, so the judge takes more bits."""
    problem, policy = Problem(2.0**33, 1, 1, 4, 1, 0), Policy(0.5 - 2.0**33)
    plant(sdp=answer(policy, None)._replace(iterate=np))
    result = compare(problem, ("sdp", given(policy)))
    assert result.sides[0].measures._assessment.spread.exact
    assert pickle.loads(pickle.dumps(result)).sides[0].measures.Sigma.ravel() == pytest.approx([4, 1])


def test_fuel_that_is_rounding_beside_a_coasting_state_is_no_doubt():
    problem = Problem(1, 1, 2, 0, 1, 0, mu0=8, muN=8, R=0, terminal="at-most", fuel_weight=1)
    estimate = Multipliers(np.zeros((1, 1)), ([1, 0],) * 2, ([[0]],) * 2)
    for dust, certified in ((1e-15, True), (1e-9, False)):
        assert (not doubt(Assessment(problem, Policy(0, [dust, -dust]), estimate=estimate))) == certified


def test_vanishing_noise_that_no_weight_certifies_needs_the_referee(monkeypatch, request):
    problem = Problem(1, 1, 2, 0, 1, 0, Q=1)
    monkeypatch.setattr(evidence, "doubt", lambda trial, by_cost_alone: doubt(trial, True) if by_cost_alone else "flat")
    assert compare(problem).verdict == "agree"
    request.getfixturevalue("no_referee")
    assert compare(problem).verdict == "undecided"


def test_a_policy_that_cannot_be_applied_does_not_land():
    result = audit(Problem(np.eye(2), [1, 0], 3, 1, epsilon=0, terminal="free"), Policy([[0], [0]]))
    assert (result.verdict, result.lands) == ("fail", False) and result.reason.endswith("would pass")


def test_time_that_runs_backward_is_seen_in_the_noise_alone():
    problem = Problem(1, 1, 2, 1, epsilon=1, R=[[[1]], [[4]]], terminal="free")
    assert audit(problem, Policy(0, V=[0.25, 1])).slips == (slips.REVERSED,)


@pytest.mark.parametrize(("ulps", "verdict"), [(2, "undecided"), (1e4, "fail")])
def test_a_violation_that_the_rounding_of_offsets_explains_convicts_no_one(ulps, verdict):
    """A speed limit, at the radius of a geostationary orbit."""
    limit, far = Constraint("chance", a=[0, 1], b=0.8, sigmas=3), np.array([4.2e7, 0])
    near = Problem([[1, 1], [0, 1]], [0.5, 1], 12, [0.1, 1e-3], 0.01, 1e-4, mu0=[-7, 0], W=1e-5, constraints=limit)
    best, moved = solve(near).policy, near.replace(mu0=near.mu0 + far, muN=far)
    v = best.v - best.K @ far
    v += ulps * np.spacing(np.abs(v))
    found = audit(moved, Policy(best.K, v, best.V))
    assert found.verdict == verdict and found.measures.violation > 1e-8


@pytest.mark.parametrize("trip", [1, 1e5, 3e5])
def test_the_fuel_of_a_long_trip_hides_no_dear_gain(trip):
    thrust = Constraint("norm", on="input", radius=2 * trip, risk=0.01)
    keys = {"W": [0, 1e-3], "R": 0, "fuel_weight": 1, "terminal": "at-most", "constraints": thrust}
    problem = Problem([[1, 0.5], [0, 1]], [0.125, 0.5], 8, [0.04, 0.01], 0.01, 0, [-5 * trip, 0], **keys)
    assert audit(problem, solve(problem, "sdp").policy).verdict == "pass"
    assert audit(problem, solve(problem.replace(SigmaN=0.0099), "sdp").policy).verdict == "fail"

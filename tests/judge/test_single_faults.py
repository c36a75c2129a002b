"""Facts that a one-token fault could change with no other test noticing."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from sdp_steering import (
    Constraint,
    Infeasible,
    Policy,
    Problem,
    SolverFailed,
    audit,
    compare,
    prove,
    solve,
    verify_proof,
    verify_witness,
)
from sdp_steering.checks import feasibility
from sdp_steering.judge import slips
from sdp_steering.judge.assessment import Assessment
from sdp_steering.judge.facts.loop import Covariances, covariances_under, loop_of
from sdp_steering.judge.infeasibility import exact, target
from sdp_steering.judge.infeasibility.conflict_search import find_conflict
from sdp_steering.judge.kinds.targets import target_of
from sdp_steering.judge.optimality.sizes import usual_curvature
from sdp_steering.model.policy import Multipliers
from sdp_steering.model.tolerances import DEFAULT
from sdp_steering.numerics.wide import lift, precision
from sdp_steering.proving.proved import Claim, marked
from sdp_steering.verifier.balls import is_sharp, number

STEP = Problem(1, 1, 1, 1, None, 0, [2], terminal="free", QN=1)
# An input of standard deviation ½ must take the variance from 1 to ¼.
SQUEEZE = Problem(1, 1, 1, 1, 0.25, 0, terminal="at-most")


def slab(b, on="state", steps=(2,), **caution):
    return [Constraint("chance", on, steps, a=[sign], b=b, **caution) for sign in (1, -1)]


def test_walls_closer_than_the_noise_conflict():
    q = stats.norm.isf(0.1)
    for share in (0.99, 1.01):
        problem = Problem(1, 1, 3, 1, None, 0, W=4, terminal="free", constraints=slab(2 * q * share, risk=0.1))
        assert (compare(problem).witness is not None) == (share < 1)


def test_the_noise_behind_a_wall_goes_back_to_the_last_input_that_acts():
    """The last input is idle, so two steps of noise reach the walls."""
    walls = slab(1.4, steps=[3], sigmas=1)
    problem = Problem(1, np.reshape([1, 1, 0], (3, 1, 1)), 3, 1, None, 0, W=1, terminal="free", constraints=walls)
    assert compare(problem).witness and not compare(problem.replace(B=1)).witness


def test_the_size_of_a_wall_out_of_reach_does_not_hide_a_conflict():
    """The second wall is crossed, and is written 1e20 times smaller than the first."""
    walls = [Constraint("chance", steps=[1], a=[0, size], b=b * size, risk=0.5) for size, b in ((1, 3), (1e-20, 1))]
    problem = Problem(np.eye(2), [1, 0], 2, 1, None, 0, [0, 2], terminal="free", constraints=walls)
    assert compare(problem).witness.conflict == ((1, 1),)


def test_a_margin_below_one_sigma_can_conflict_through_the_variances():
    problem = SQUEEZE.replace(constraints=slab(0.24, "input", [0], sigmas=0.5))
    ray = Multipliers(np.array([[2.0]]), (np.ones(1), np.ones(1)), (0.5, 0.5))
    assert find_conflict(problem, ray, 1e-8).conflict == ((0, 0), (1, 0))


def test_diverging_multipliers_prove_a_conflict():
    tube = Constraint("covariance", steps=[1], at_most=0.5)
    problem = Problem(1, 1, 2, 1, 2, 0.1, W=1, constraints=tube)
    with pytest.raises(Infeasible):
        feasibility.check_conflict(problem, DEFAULT, Multipliers(np.zeros((1, 1)), (np.eye(1),), (0.0,)))
    for method in ("closed-form", "sdp"):
        with pytest.raises(Infeasible):
            solve(problem, method)


def test_a_target_s_witness_says_nothing_of_a_soft_target():
    problem = Problem(1, 1, 1, 1, 1, 0, W=2)
    witness = compare(problem).witness
    assert verify_witness(problem, witness) and not verify_witness(problem.replace(terminal="kl", weight=1), witness)


def test_a_mean_of_zero_survives_the_rounding_of_its_direction():
    """No input moves 3x[0] − x[1], and a third is no float."""
    problem = Problem(np.eye(2), [1, 3], 2, 1, 1, 0, [1, 0], [1, 3])
    witness = target.obstacle(problem)[0]
    assert witness.kind == "mean" and verify_witness(problem, replace(witness, asked=witness.asked + 1e-12))
    assert not verify_witness(problem, replace(witness, asked=witness.asked + 1e-3))


def test_residues_keep_the_last_bit():
    values, prime = [0.1, -1 / 3, 1 + 2**-52, 2.0**200], 2_097_143
    due = [x.numerator * pow(x.denominator, -1, prime) % prime for x in map(Fraction, values)]
    assert exact.residues(np.array(values)).tolist() == due


def test_a_ball_is_sharp_only_for_its_own_size():
    with precision(512):
        wide = [number(x).union(x * (1 + number(2) ** -bits)) for x, bits in ((1e-20, 60), (1e40, 120))]
        assert list(map(is_sharp, wide)) == [False, True]


def test_an_enclosure_may_not_call_itself_a_lower_bound():
    data = prove(STEP).data
    assert verify_proof(STEP, data) and not verify_proof(STEP, data | {"unproved": "The rest."})


@pytest.mark.parametrize(("count", "opening"), [(1, "the policy is"), (2, "each policy is")])
def test_a_proved_verdict_counts_its_policies(count, opening):
    assert marked(STEP, "agree", [Claim("it", Policy(-0.5), 1e-6)] * count).reason.startswith(opening)


def test_a_policy_that_cannot_be_applied_does_not_land():
    problem = Problem(np.eye(2), [1, 1], 3, 1, None, 0, terminal="free")
    result = audit(problem, Policy(np.zeros((3, 2, 1))))
    assert (result.verdict, result.lands) == ("fail", False)


def test_noise_alone_can_be_reversed_in_time(with_means, optimum):
    assert slips.REVERSED in audit(with_means, replace(optimum, V=optimum.V[::-1])).slips


def test_an_input_s_covariance_follows_the_state_s_at_its_own_step():
    problem = Problem(1, 1, 3, 64, None, 0, terminal="free")
    found = covariances_under(loop_of(problem, np.full((3, 1, 1), -0.5), None), np.zeros((3, 1, 1)))
    assert np.square(found.inputs).sum(axis=(1, 2)) == pytest.approx([16, 4, 1])


def test_a_precise_covariance_keeps_each_row_that_has_a_variance():
    X = lift(np.array([np.diag([4.0, 0]), np.diag([0.0, 9]), np.diag([1.0, 1])]), 128)
    root = Covariances(X, X).root_of(False, np.arange(3), np.broadcast_to(np.eye(2), (3, 2, 2)))
    assert np.square(root).sum(axis=2) == pytest.approx(np.array([[4, 0], [0, 9], [1, 1]]))


def test_wasserstein_prices_a_direction_without_variance_by_its_square():
    """weight·x² is ½x'Fx with F = 2·weight."""
    problem = Problem(np.eye(2), np.eye(2), 1, 1, [1, 0], 0, terminal="wasserstein", weight=3)
    assert target_of(problem).fixed_weight() == pytest.approx(np.diag([0, 6]))


def test_a_free_input_s_curvature_does_not_couple_it_to_another():
    problem = Problem(np.eye(2), np.diag([1, 5]), 1, 1, None, 0, R=0, terminal="free", QN=1)
    [curvature] = usual_curvature(Assessment(problem, Policy(-np.diag([1, 0.2]))))
    assert curvature == pytest.approx(np.diag([1, 25]))


def test_a_negative_noise_has_sizes_and_no_certificate():
    judged = Assessment(STEP, Policy(0, 0, -1))
    assert judged.certificate.H_root is None and judged.sizes_as_optimum is judged.sizes


def test_a_reference_that_is_followed_exactly_leaves_a_far_origin_no_cost_to_hide_in():
    near, far = (STEP.replace(mu0=[x], reference=[x], muN=[x + 1], Q=1) for x in (0, 1e6))
    scales = [Assessment(problem, Policy(0, 0.5)).sizes.mean_cost for problem in (near, far.replace(QN=0))]
    assert scales[1] <= 100 * scales[0]


def test_fuel_optima_that_tie_are_told_apart_by_their_price_alone():
    """Any split of the way between the two steps takes the same fuel. R prices the spread only."""
    problem = Problem(1, 1, 2, 0, 1, 0, muN=[2], terminal="at-most", mean_R=0, fuel_weight=1)
    assert [audit(problem, Policy(0, v)).verdict for v in ([0.5, 1.5], [2.5, -0.5])] == ["pass", "fail"]


def test_noise_that_fills_the_target_leaves_no_room_for_entropy():
    full = Problem(1, 1, 1, 1, 1, 1, W=1)
    with pytest.raises(SolverFailed, match="on the edge"):
        feasibility.check_feasible(full, DEFAULT)
    assert feasibility.check_feasible(full.replace(epsilon=0), DEFAULT) is None


def test_a_miss_of_an_output_is_not_given_the_name_of_a_state():
    problem = Problem(np.eye(2), np.eye(2), 1, 1, 0.25, 0, outputs=[[0, 1]], state_names=["east", "north"])
    result = audit(problem, Policy(np.zeros((2, 2))))
    assert result.finding == "misses" and "east" not in result.reason.partition(";")[0]

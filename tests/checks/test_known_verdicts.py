"""Small inputs on which an earlier judge gave a false or a needless verdict, each with its right result."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from sdp_steering import audit, compare, evaluate, load, load_policy

FOLDER = Path(__file__).parent / "verdicts"


def pair(name):
    problem = load(FOLDER / f"{name}.json")
    return problem, load_policy(FOLDER / f"{name}.policy.json", problem)


def test_a_weak_input_has_its_own_spread():
    problem, policy = pair("weak-input-violates")
    result = audit(problem, policy)
    risk = norm.sf(1, loc=policy.v[0, 0] - 1000 * policy.K[0, 0, 0], scale=1000 * abs(policy.K[0, 0, 0]))
    assert (result.verdict, result.finding) == ("fail", "violates") and "the true risk is 0.2104" in result.reason
    assert result.measures.constraints[0].risk == pytest.approx([risk], rel=1e-9)


def test_a_weak_input_has_its_own_optimum():
    problem, policy = pair("weak-input-optimal")
    assert audit(problem, policy).verdict == "pass"
    result = compare(problem, ("closed-form", lambda _: policy), referee=True)
    assert result.verdict == "agree" and result.sides[1].true_error < 1e-9


def test_a_cheap_input_counts_by_its_effect():
    result = audit(*pair("cheap-input"))
    assert (result.verdict, result.finding) == ("fail", "suboptimal")
    assert (result.excess_cost, result.policy_difference) == pytest.approx((1.5, 1), rel=1e-5)


def test_a_narrow_direction_has_its_own_risk():
    assert evaluate(*pair("risk-zero")).constraints[0].risk[1] == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize("name", ["same-controller", "tie", "idle-gain"])
def test_a_difference_with_no_price_is_no_fault(name):
    problem, policy = pair(name)
    assert audit(problem, policy).verdict == "pass"
    assert compare(problem, ("closed-form", lambda _: policy)).verdict == "agree"


@pytest.mark.parametrize("name", ["rounding-waypoint", "zero-mean-wall", "free-waypoint", "soft-measured", "zero-R"])
def test_the_sides_agree(name):
    result = compare(load(FOLDER / f"{name}.json"), referee=True)
    assert (result.verdict, result.reason) == ("agree", "")
    assert np.max([side.true_error for side in result.sides]) < 1e-7

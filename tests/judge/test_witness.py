from dataclasses import replace

import numpy as np
import pytest

from sdp_steering import Problem, compare, instance, verify_witness

# x[0] + x[1] is halved and negated at each step, whatever the input.
HIDDEN_MODE = Problem([[4, 3], [-4.5, -3.5]], [1, -1], 3, 1, 1, 1)


def test_the_noise_floor_is_the_one_computed_by_hand(paper):
    witness = compare(paper.replace(W=[0.2, 0])).witness
    assert (witness.kind, witness.direction, witness.asked, witness.horizon) == ("noise", (1, 0), 0.3, None)
    assert witness.reachable == pytest.approx(0.2 + 0.81 * 0.2)


def test_an_unreachable_variance_or_mean_is_named_and_a_matching_one_is_solved():
    witness = compare(HIDDEN_MODE).witness
    assert (witness.kind, witness.horizon) == ("variance", None)
    assert (*witness.direction, witness.asked, witness.reachable) == pytest.approx((1, 1, 2, 2 / 64))
    matching = HIDDEN_MODE.replace(SigmaN=1 / 64)
    assert compare(matching).verdict == compare(matching.replace(mu0=[8, 0], muN=[3, -4])).verdict == "agree"
    assert compare(HIDDEN_MODE.replace(terminal="at-most")).verdict == "agree"
    witness = compare(matching.replace(mu0=[8, 0])).witness
    assert (witness.kind, witness.asked, witness.reachable) == ("mean", 0, pytest.approx(-1))


def test_a_longer_horizon_is_offered_only_where_it_helps(paper):
    assert "N = 2 is enough" in compare(paper.replace(N=1)).reason
    bounded = HIDDEN_MODE.replace(SigmaN=1e-3, terminal="at-most")
    assert compare(bounded.replace(N=compare(bounded).witness.horizon)).verdict == "agree"


@pytest.mark.parametrize(
    "corruption",
    [
        {"direction": (1.0, 0.1)},
        {"direction": (0.0, 0.0)},
        {"direction": (np.nan, 0.0)},
        {"direction": (1.0,)},
        {"step": 10},
        {"step": 50},
        {"reachable": 0.5},
        {"asked": 0.1},
        {"kind": "mean"},
    ],
)
def test_a_corrupted_witness_is_rejected(paper, corruption):
    problem = paper.replace(W=[0.2, 0])
    witness = compare(problem).witness
    assert verify_witness(problem, witness)
    assert not verify_witness(problem, replace(witness, **corruption))
    assert not verify_witness(problem.replace(SigmaN=0.4), witness)


@pytest.mark.parametrize(
    ("margin", "verdict"), [(-1e-6, "infeasible"), (-1e-10, "undecided"), (1e-13, "undecided"), (1e-4, "agree")]
)
def test_near_the_boundary_the_verdict_is_undecided(paper, margin, verdict):
    assert compare(paper.replace(N=10, W=[0.2, 0], SigmaN=0.362 * (1 + margin))).verdict == verdict


@pytest.mark.parametrize("coupling", [1e-6, 1e-15, 1e-40])
def test_a_barely_reachable_system_is_never_infeasible(coupling):
    assert compare(Problem([[0.9, coupling], [0, 0.5]], [0, 1], 6, 1, 1, 1)).verdict in ("agree", "undecided")


@pytest.mark.parametrize("index", range(12))
def test_the_infeasible_family_is_infeasible(index):
    assert compare(instance(f"infeasible:1:{index}")).verdict == "infeasible"


def test_a_witness_blames_either_the_horizon_or_the_inputs():
    reason = compare(instance("infeasible:0:1")).reason
    assert "no input moves it" not in reason and "longer" in reason

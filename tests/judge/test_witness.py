from dataclasses import replace

import numpy as np
import pytest

from sdp_steering import Problem, compare, instance, prove, verify_witness
from sdp_steering.judge.infeasibility.target import obstacle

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
        {"kind": "variance"},
        {"kind": "floor"},
        {"reachable": np.inf},
        {"asked": np.nan},
        {"measured": True},
        {"conflict": ((0, 1),)},
    ],
)
def test_a_corrupted_witness_is_rejected(paper, corruption):
    problem = paper.replace(W=[0.2, 0])
    witness = compare(problem).witness
    assert verify_witness(problem, witness)
    assert not verify_witness(problem, replace(witness, **corruption))
    assert not verify_witness(problem.replace(SigmaN=0.4), witness)


@pytest.mark.parametrize(
    ("margin", "verdicts"),
    [(-1e-6, {"infeasible"}), (-1e-10, {"undecided"}), (1e-13, {"agree", "undecided"}), (1e-6, {"agree"})],
)
def test_near_the_boundary_the_verdict_is_undecided_or_proved(paper, margin, verdicts):
    """At 1e-13 inside, one rounding of a gain moves the cost by 1e-3, so only luck in the last bits gives `agree`."""
    problem = paper.replace(N=10, W=[0.2, 0], SigmaN=0.362 * (1 + margin))
    result = compare(problem)
    assert result.verdict in verdicts
    for side in result.sides if result.verdict == "agree" else ():
        assert side.solution.cost == pytest.approx(prove(problem).cost[0], rel=1e-9)


@pytest.mark.parametrize("coupling", [1e-6, 1e-15, 1e-40])
def test_a_barely_reachable_system_is_never_infeasible(coupling):
    assert compare(Problem([[0.9, coupling], [0, 0.5]], [0, 1], 6, 1, 1, 1)).verdict in ("agree", "undecided")


@pytest.mark.parametrize("index", range(12))
def test_the_infeasible_family_is_infeasible(index):
    assert compare(instance(f"infeasible:1:{index}")).verdict == "infeasible"


def test_a_witness_blames_either_the_horizon_or_the_inputs():
    reason = compare(instance("infeasible:0:1")).reason
    assert "no input moves it" not in reason and "longer" in reason


def held(start, target, **keys):
    """The input moves x[2] alone, and x[0] ends at its start plus a tenth of x[1]."""
    A, keys = [[1, 0.1, 0], [0, 0, 0], [0, 0, 1]], {"Sigma0": [0, 0, 1], "SigmaN": [0, 0, 1]} | keys
    return Problem(A, [0, 0, 1], 2, epsilon=0, mu0=[*start, 0], muN=[target, 0, 0], **keys)


@pytest.mark.parametrize(("start", "target"), [([0.1, 2], 0.3), ([0.3, -3], 0), ([1e12 + 0.1, 0.1], 1e12 + 0.11)])
@pytest.mark.parametrize("variance", [0, 1e-20])
def test_a_mean_that_misses_by_rounding_is_no_obstacle(start, target, variance):
    keys = {"SigmaN": [variance, 0, 1], "terminal": "at-most"}
    assert obstacle(held(start, target, **keys))[1] < 0
    assert obstacle(held(start, target + 10, **keys))[0].kind == "mean"


@pytest.mark.parametrize("angle", np.linspace(0.1, 1.5, 6))
def test_a_variance_that_misses_by_rounding_is_no_obstacle(angle):
    """The noise and the target lie along one line, in turned axes that the input does not reach."""
    line = np.outer(*[[np.cos(angle), np.sin(angle), 0]] * 2)
    problem = Problem(np.eye(3), [0, 0, 1], 3, [0, 0, 1], 0.9 * line + np.diag([0, 0, 1]), 0, W=0.3 * line)
    assert obstacle(problem)[1] <= 0 and obstacle(problem.replace(terminal="at-most"))[1] <= 0
    assert obstacle(problem.replace(W=0.3 * line + 1e-6 * np.eye(3)))[1] > 1


def test_a_witness_may_not_promise_a_horizon_that_does_not_help(paper):
    short = paper.replace(N=1)
    witness, hidden = compare(short).witness, compare(HIDDEN_MODE).witness
    assert verify_witness(short, witness) and verify_witness(HIDDEN_MODE, hidden)
    assert not any(verify_witness(short, replace(witness, horizon=N)) for N in (None, 1, 10**9))
    assert not verify_witness(HIDDEN_MODE, replace(hidden, horizon=6))
    bounded = HIDDEN_MODE.replace(SigmaN=1e-3, terminal="at-most")
    assert not verify_witness(bounded, replace(compare(bounded).witness, reached_later=True))


@pytest.mark.parametrize("terminal", ["equal", "at-most"])
def test_no_edit_of_a_witness_proves_a_feasible_target_unreachable(terminal):
    """Each edit restates the true variance or mean along its direction, of the start or of the noise."""
    problem = HIDDEN_MODE.replace(W=1, SigmaN=1 / 64 + 21 / 16 + (terminal == "at-most"), terminal=terminal)
    rng, witness = np.random.default_rng(19), compare(HIDDEN_MODE).witness
    for _ in range(100):
        c = rng.choice([1, -3, 1e-150, 1e150]) * (1 + rng.choice([0, 1e-9, 1]) * rng.normal(size=2))
        kind, step = rng.choice(["variance", "noise", "mean"]), int(rng.integers(4))
        reachable = c @ c * rng.choice([1, 5 / 4, 21 / 16, 1 / 64 + 21 / 16, 9, np.nan, np.inf])
        forged = replace(
            witness, kind=kind, direction=tuple(c), step=step, asked=c @ problem.SigmaN @ c, reachable=reachable
        )
        assert not verify_witness(problem, forged, 0.0)

"""Constraints as people write them in Python."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy import inf

from sdp_steering import (
    Constraint,
    InputWarning,
    InvalidProblem,
    Problem,
    SolverFailed,
    box,
    load,
    polytope,
    save,
    solve,
)
from sdp_steering.model.views import limits_of, missing_gap

CART = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "N": 10, "Sigma0": 0.1, "SigmaN": 0.05, "epsilon": 0.01}
WALL = {"kind": "chance", "a": [0, 1], "b": 1.6, "risk": 0.05}
THRUST = {"kind": "norm", "on": "input", "radius": 3, "risk": 0.01}


def cart(*constraints, **keys):
    return Problem(**CART | keys, constraints=constraints)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ("3:5", [3, 4, 5]),
        ("1:N", range(1, 11)),
        ("all", range(11)),
        ("N - 1 : end", [9, 10]),
        ("2:3:9", [2, 5, 8]),
        (["1:2", 7, range(9, 11)], [1, 2, 7, 9, 10]),
        ("[3; 4]", [3, 4]),
        (np.arange(11) >= 8, [8, 9, 10]),
        ([False] * 10 + [True], [10]),
        ([0, 1], [0, 1]),
        ([1, 1], [1, 1]),
        (["1:3", "3:4"], [1, 2, 3, 4]),
        ("1:10:N", [1]),
        ("3:-1:1", [3, 2, 1]),
        (np.array([0.1, 0.2, 0.1 + 0.2]) / 0.1, [1, 2, 3]),
    ],
)
def test_steps_are_read_as_written(steps, expected):
    assert cart(WALL | {"steps": steps}).constraints[0].steps == tuple(expected)


def test_an_inputs_steps_end_one_earlier():
    for steps in ("all", "0:end", "0:N-1", np.ones(10, dtype=bool)):
        assert cart(THRUST | {"steps": steps}).constraints[0].steps == tuple(range(10))


@pytest.mark.parametrize("steps", ["1:N", "N", "all", [2, "N-2:end"], [range(2), "N"], "3:5"])
@pytest.mark.parametrize("N", [6, 30])
def test_steps_follow_the_horizon_as_they_were_written(steps, N, tmp_path):
    problem, fresh = cart(WALL | {"steps": steps}), cart(WALL | {"steps": steps}, N=N)
    save(problem, tmp_path / "cart.yaml")
    for copy in (problem, pickle.loads(pickle.dumps(problem)), load(tmp_path / "cart.yaml")):
        assert copy.replace(N=N).digest == fresh.digest
    assert fresh.digest == cart(WALL | {"steps": list(fresh.constraints[0].steps)}, N=N).digest


def test_no_limit_does_not_become_a_target():
    problem = cart(SigmaN=[1, inf], terminal="at-most")
    with pytest.raises(InvalidProblem, match="means no limit"):
        problem.replace(terminal="equal")
    assert problem.replace(terminal="free").terminal == "free"


def test_a_mask_of_numbers_is_read_with_a_warning():
    with pytest.warns(InputWarning, match="read as a mask"):
        assert cart(WALL | {"steps": 1.0 * (np.arange(11) >= 9)}).constraints[0].steps == (9, 10)


SAME = {
    "nested lists": ([[WALL, [THRUST]], []], [WALL, THRUST]),
    "a name": ([WALL | {"name": "speed"}], [WALL]),
    "a column for E": ([{"kind": "mean", "E": [[1], [0]], "value": 2}], [{"kind": "mean", "E": [1, 0], "value": 2}]),
    "one side of a box": (box(None, [None, 1.6], 0.05), [WALL]),
    "a box of columns": (box([[-inf], [-inf]], np.array([[inf], [1.6]]), 0.05), [WALL]),
    "a number for a side": (box(-1, [1, 2], 0.1), box([-1, -1], [1, 2], 0.1)),
    "a box as a table": ([{"kind": "box", "on": "state", "upper": 2, "risk": 0.1}], box(None, [2, 2], 0.1)),
    "a box that moves": (
        box(None, [[inf, 1], [inf, 2], [inf, 3]], 0.05, steps="1:3"),
        [WALL | {"b": [1, 2, 3], "steps": [1, 2, 3]}],
    ),
    "a polytope of columns": (polytope([[0], [1]], [1.6], 0.05), [WALL]),
    "a face with no limit": (polytope([[1, 0], [0, 1]], [inf, 1.6], 0.05), [WALL]),
    "a box for any law": (box(None, [inf, 1.6], 0.05, distribution="any"), [WALL | {"distribution": "any"}]),
    "a joint box": (
        box([None, -1], [None, 2], 0.05, joint=True),
        [{"kind": "joint", "a": [[0, -1], [0, 1]], "b": [1, 2], "risk": 0.05}],
    ),
    "no limit at all": ([WALL | {"b": inf}, THRUST | {"radius": inf}, {"kind": "covariance", "at_most": inf}], []),
    "a wall at times": (
        [WALL | {"steps": "2:4", "b": [1, inf, 2], "risk": [0.1, 0.2, 0.3]}],
        [WALL | {"steps": [2, 4], "b": [1, 2], "risk": [0.1, 0.3]}],
    ),
    "a radius at times": ([THRUST | {"radius": [3] + [inf] * 9}], [THRUST | {"steps": 0}]),
    "a tube on one state": (
        [{"kind": "covariance", "at_most": [inf, 0.2]}],
        [{"kind": "covariance", "E": [0, 1], "at_most": 0.2}],
    ),
    "a joint risk on one face": (
        [{"kind": "joint", "a": np.eye(2), "b": [[inf, 1], [inf, inf], [inf, 2]], "risk": 0.1, "steps": "1:3"}],
        [{"kind": "joint", "a": [0, 1], "b": [1, 2], "risk": 0.1, "steps": [1, 3]}],
    ),
}


@pytest.mark.parametrize("case", SAME)
def test_two_ways_to_write_it_are_one_problem(case):
    one, other = (cart(*constraints) for constraints in SAME[case])
    assert one.digest == other.digest == one.replace().digest


def test_a_box_divides_its_risk_among_the_faces_that_limit_each_step():
    problem = cart(box(None, [[1, inf], [1, 2], [1, 2]], 0.1, steps="1:3"))
    risks = [[limit.risk for limit in limits_of(problem) if limit.step == step] for step in (1, 2, 3)]
    assert risks == [[0.1], [0.05, 0.05], [0.05, 0.05]]


def test_a_box_that_is_mostly_left_gets_a_warning():
    with pytest.warns(InputWarning, match="you probably meant 0.05"):
        box([-1], [1], risk=0.95)
    with warnings.catch_warnings(action="error"):
        box([-1], [1], risk=0.5)


def test_messages_use_a_constraints_name():
    assert str(limits_of(cart(WALL | {"name": "speed"}))[0]).startswith('constraint 0 "speed" (chance')
    with pytest.raises(InvalidProblem, match=r"constraints\[1\]\[0\] \('speed'\): risk is 2"):
        cart(WALL, [WALL | {"name": "speed", "risk": 2}])


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (box([-3], [3], 0.1), 'add on = "input"'),
        (WALL | {"a": [1]}, 'add on = "input"'),
        ({"kind": "box", "upper": [1, 2, 3], "risk": 0.1}, r"upper has shape \(3,\); it must be \(2,\)"),
        (WALL | {"a": np.eye(2), "b": [1, 2]}, 'use kind = "polytope"'),
        (WALL | {"b": [1] * 10}, r"or \(9,\) with one a step.*it holds at steps 1 to 9"),
        (WALL | {"steps": [1, 11]}, "Steps count from 0, and the last state is 10"),
        (THRUST | {"steps": "1:N"}, "Steps count from 0, and the last input is 9"),
        (WALL | {"steps": [-1]}, 'write "N"'),
        (WALL | {"steps": [True] * 10}, "mask of 10 entries; it needs one for each state from step 0 to 10"),
        (WALL | {"steps": [False] * 11}, "chooses no step"),
        (WALL | {"steps": "0:10:2"}, "stride goes in the middle"),
        ({"kind": "mean", "value": 1}, r"or \(9, 2\) with one a step.*It has the size"),
        ({"kind": "covariance", "at_most": [3, 2, 1], "steps": "1:3"}, "a whole vector or matrix"),
        (WALL | {"steps": "5:3"}, "empty"),
        (WALL | {"steps": "3-5"}, '"3:10"'),
        (WALL | {"steps": "3:"}, "both ends"),
        (WALL | {"sense": ">="}, "negate both a and b"),
        (WALL | {"rsik": 1}, "Did you mean risk?"),
        (WALL | {"b": -inf}, "or inf for no limit"),
        (WALL | {"name": 3}, "must be text"),
        (WALL | {"sigmas": 3}, "risk and sigmas both set the margin; keep one"),
        (WALL | {"risk": None}, "Give risk, such as 0.01, or a margin in sigmas"),
        (WALL | {"risk": None, "sigmas": -1}, "must be 0 or more"),
        (WALL | {"distribution": "uniform"}, '"gaussian" or "any"'),
        (THRUST | {"radius": 0}, "radius is 0; it must be above 0"),
        (THRUST | {"kind": "keep-out", "radius": inf}, "must be finite"),
        (THRUST | {"a": [1]}, "does not belong. A norm constraint takes radius"),
        ({"kind": "joint", "a": [0, 1], "b": 1, "risk": [0.1] * 9}, "must be a single number"),
        ({"kind": "covariance", "at_most": [[1, inf], [inf, inf]]}, "off its diagonal"),
        ({"kind": "box", "lower": [inf, 0], "risk": 0.1}, "or -inf for no limit"),
        ({"kind": "box", "lower": 2, "upper": [3, 1], "risk": 0.1}, "lower is 2 at entry 1, above upper"),
        ({"kind": "box", "risk": 0.1}, "give lower, upper or both"),
        ({"kind": "box", "upper": [1, 2], "risk": 0.1, "joint": True, "distribution": "any"}, "Gaussian law only"),
    ],
)
def test_a_bad_constraint_gets_the_cause_and_the_fix(constraint, message):
    with pytest.raises(InvalidProblem, match=rf"constraints\[1\].*: .*{message}"):
        cart(WALL, constraint)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sigmaN": 1}, "'sigmaN' is unknown. Did you mean SigmaN?"),
        ({"eps": 1}, "Did you mean epsilon?"),
        ({"weights0": [1]}, "use MixtureProblem"),
        ({"Qf": 1}, "rename it QN"),
        ({"SigmaN": [1, inf]}, 'Set terminal = "at-most"'),
        ({"R": 0}, "costs nothing.*Give it a cost in R, set fuel_weight"),
        ({"mean_R": 0}, "mean_R is not positive definite"),
        ({"Q": 1, "mean_Q": 0, "cross_weight": [0.1, 0]}, "too large for mean_Q and R"),
        ({"fuel_weight": -1}, "must be 0 or more"),
        ({"fuel_weight": 1, "fuel_risk": 0.99}, "such as 0.01"),
        ({"fuel_risk": 0.01}, "no meaning without fuel_weight"),
        ({"noise_matrix": [[0, 1]]}, r"must be \(2, 1\).*transpose it"),
    ],
)
def test_a_bad_key_gets_the_cause_and_the_fix(keys, message):
    with pytest.raises(InvalidProblem, match=message):
        cart(**keys)


@pytest.mark.parametrize(
    ("keys", "m"),
    [
        ({"kind": "box", "lower": -4, "upper": 4, "on": "input"}, 2),
        ({"kind": "box", "lower": -4, "upper": 4, "on": "input", "joint": True}, 2),
        ({"kind": "box", "lower": -4, "upper": [3, 2, 1], "on": "input", "steps": "1:3"}, 1),
        ({"kind": "box", "lower": -4, "upper": [4, 5], "risk": None, "sigmas": 3}, 1),
        ({"kind": "polytope", "a": [[0, 1]], "b": [1, 2, 3], "steps": "2:4"}, 1),
    ],
)
def test_a_set_reads_alike_as_a_call_and_as_a_table(keys, m):
    keys = {"risk": 0.1} | keys
    called = {"box": box, "polytope": polytope}[keys["kind"]](**{k: x for k, x in keys.items() if k != "kind"})
    ways = [keys], [Constraint(**keys)], [called], called
    assert len({cart(*way, B=np.eye(2)[:, -m:]).digest for way in ways}) == 1


def test_a_polytopes_faces_are_never_taken_for_steps():
    with pytest.raises(InvalidProblem, match="transpose it"):
        cart(*polytope([1, -1], 3, 0.1, on="input", steps=[2, 3]))


def test_faces_that_were_changed_or_picked_stand_for_themselves():
    below, above = box([None, -1], [None, 1], 0.1)
    assert [one.b for one in cart(below, replace(above, b=2)).constraints] == [1, 2]
    assert len(cart(below).constraints) == 1 and cart(above, below).constraints[0].a.tolist() == [0, 1]


def test_a_single_inputs_weight_may_be_a_number_for_each_step():
    assert cart(R=np.arange(1, 11)).R[:, 0, 0].tolist() == list(range(1, 11))


def test_fuel_prices_an_input_and_can_be_taken_away():
    problem = cart(R=0, fuel_weight=1, fuel_risk=0.05)
    assert problem.replace(R=1, fuel_weight=None).digest == cart().digest
    assert problem.replace(R=1, fuel_weight=0).replace(fuel_weight=2).fuel_risk == 0.05


@pytest.mark.parametrize(
    "constraints",
    [
        [{"kind": "unread"}] * 1_000_000,
        [{"kind": "unread"}] * 30_000,
        [{"kind": "unread", "steps": ["1:N"] * 30_000}],
        [{"kind": "unread", "steps": [2] * 300_000}],
        [{"kind": "unread", "steps": [1, 2, 3] * 10}] * 7_000,
        [{"kind": "unread", "steps": "1:N"}] * 21_000,
    ],
    ids=["many", "many with their steps", "a long range", "a long list", "many short lists", "many ranges"],
)
def test_constraints_are_counted_before_they_are_validated(constraints):
    with pytest.raises(InvalidProblem, match="more than the limit of 200,000"):
        Problem(**CART, constraints=constraints)


def test_an_obstacle_reaches_no_solver():
    problem = cart(Constraint("keep-out", center=[1, 0], radius=0.5, sigmas=3))
    with pytest.raises(InvalidProblem, match="keep-out"):
        limits_of(problem)


@pytest.mark.parametrize("steps", [[[1, 3], [5, 7]], np.array([[1, 3], [5, 7]])])
def test_a_table_of_steps_keeps_its_released_meaning_with_a_warning(steps):
    with pytest.warns(InputWarning, match="both rows and columns"):
        assert cart(WALL | {"steps": steps}).constraints[0].steps == (1, 3, 5, 7)


def test_nan_in_a_box_keeps_its_released_meaning_with_a_warning():
    with pytest.warns(InputWarning, match="lower holds NaN"):
        found = cart(box(np.array([None, -1], dtype=float), [None, 1], 0.1))
    assert found.digest == cart(box([None, -1], [None, 1], 0.1)).digest


PINS = {
    "a box": box(0, 0, 0.05, on="input"),
    "a joint box": box(1, 1, 0.05, on="input", steps=[3], joint=True),
    "a state": box([None, 1], [None, 1], 0.05, steps=[4]),
    "two walls": [WALL | {"a": [2, 4], "b": 1}, WALL | {"a": [-3, -6], "b": -1.5, "steps": [4]}],
}


@pytest.mark.parametrize("walls", PINS.values(), ids=PINS)
def test_walls_with_no_gap_are_blamed_only_where_entropy_needs_noise(walls):
    assert "leave no gap" in missing_gap(cart(walls))
    assert missing_gap(cart(walls, epsilon=0)) is None


def test_a_pinned_input_is_the_reason_for_no_answer():
    with pytest.raises(SolverFailed, match=r"leave no gap.*set epsilon = 0"):
        solve(Problem(1, 1, 1, 1, terminal="free", epsilon=1, constraints=box(0, 0, 0.05, on="input")))


def test_walls_with_no_gap_may_hold_a_mean_or_a_state_that_no_input_moves():
    assert not missing_gap(cart(box(0, 0, on="input", sigmas=0)))
    assert not missing_gap(cart(box([0, None], [0, None], 0.05, steps=[1]), B=[0, 0.1]))
    assert not missing_gap(cart(box(1e9, 1e9 + 1e-3, 0.05, on="input")))


def test_a_huge_bound_that_takes_a_share_of_the_risk_is_pointed_out():
    with pytest.warns(InputWarning, match="bound of 1e\\+20.*write inf"):
        found = cart(box(upper=[1e20, 1.7], lower=None, risk=0.04))
    assert [wall.risk for wall in found.constraints] == [0.02, 0.02]

import numpy as np
import pytest
from numpy import inf

from sdp_steering import InputWarning, InvalidProblem, Problem

E = np.eye(2, 3)


def stated(**keys):
    constraints = {"kind": "keep-out", "risk": 0.05} | keys
    return Problem(np.eye(3), np.eye(3), 4, 1, 1, 0.1, constraints=constraints)


@pytest.mark.parametrize(
    "keys",
    [
        {"E": E, "lower": [1, 2], "upper": [3, inf]},
        {"lower": [1, 2, None], "upper": [3, None, None]},
        {"E": E, "a": [[-1, 0], [0, -1], [1, 0], [0, 1]], "b": [-1, -2, 3, inf]},
        {"a": [[-1, 0, 0], [0, -1, 0], [1, 0, 0]], "b": [-1, -2, 3]},
    ],
)
def test_a_box_and_a_polytope_read_back_as_faces_on_the_whole_state(keys):
    problem = stated(**keys)
    [found] = problem.constraints
    assert found.a.tolist() == [[-1, 0, 0], [0, -1, 0], [1, 0, 0]] and found.b.tolist() == [-1, -2, 3]
    assert (found.E, found.radius, found.center, found.lower, found.upper, found.risk) == (*[None] * 5, 0.05)
    assert problem.replace().digest == problem.digest


def test_a_box_may_move():
    [found] = stated(E=E[0], lower=[0, 1, 2], upper=[1, 2, inf]).constraints
    assert found.b.tolist() == [[0, 1], [-1, 2], [-2, 1e40]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "It has no shape. A keep-out is a ball"),
        ({"center": [0, 0, 0]}, "It has center. A keep-out is a ball, with center and radius"),
        ({"radius": 1, "a": E, "b": 1}, "It has a, b, radius"),
        ({"a": E}, "a polytope, with a and b"),
        ({"a": E, "b": inf}, "nothing is outside it"),
        ({"E": E, "lower": [1, 2], "upper": [3, 1]}, "lower is 2 at entry 1, above upper"),
        ({"a": E, "b": 1, "risk": 0.9}, "at most 0.5"),
    ],
)
def test_a_bad_obstacle_gets_the_cause(keys, message):
    with pytest.raises(InvalidProblem, match=message):
        stated(**keys)


def test_a_ball_with_no_center_is_about_zero_with_a_note():
    with pytest.warns(InputWarning, match="no center"):
        problem = stated(radius=1)
    assert problem.digest == stated(radius=1, center=0).digest and len(problem.notes) == 1
    assert not stated(radius=1, center=0).notes

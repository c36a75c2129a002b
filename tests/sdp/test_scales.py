"""A small problem beside one that costs up to 1e12 times as much has the optimum that it has alone."""

import numpy as np
import pytest

from experiments.edits import side_by_side
from experiments.neutral_edits import FEASIBLE, cases
from sdp_steering import Constraint, Problem, compare, instance, solve

DRAWS = {
    "a bound at zero entropy": "lopsided:2026:5:n=3:m=2:N=6",
    "a soft target": "wasserstein:2026:12:n=2:m=1:N=5",
    "a guess that outweighs R": "lopsided:2026:19:n=3:m=3:N=7",
    "walls": "walls:2026:15:n=2:m=2:N=5",
}


@pytest.mark.parametrize("name", DRAWS)
def test_the_small_part_is_solved_as_if_it_were_alone(name):
    small = instance(DRAWS[name])
    alone = solve(small, "closed-form").policy
    both = solve(side_by_side(small, alone, np.random.default_rng(4))[0], "sdp").policy
    assert both.K[:, :-1, :-1] == pytest.approx(alone.K, rel=1e-7, abs=1e-7)
    assert both.V[:, :-1, :-1] == pytest.approx(alone.V, rel=1e-7, abs=1e-12)


def test_a_dear_state_that_nothing_touches_gets_no_feedback_from_a_singular_start():
    start = np.zeros((3, 3))
    start[:2, :2], start[2, 2] = np.outer([3, 5], [3, 5]), 1e4
    A, wall = [[1, 0.5, 0], [0, 1, 0], [0, 0, 0.9]], Constraint("chance", "input", a=1, b=2, risk=0.05)
    keys = {"W": [0.01, 0.01, 0], "Q": [0, 0, 1e8], "QN": [1, 1, 0], "terminal": "free", "constraints": wall}
    assert not solve(Problem(A, [0.125, 0.5, 0], 5, start, epsilon=0.01, **keys), "sdp").policy.K[..., 2].any()


def test_axes_in_which_the_float64_sweep_breaks_down_change_no_verdict():
    number = 18 * len(FEASIBLE) + FEASIBLE.index("mixed-units")
    (problem,) = (found[2] for found in cases(number) if found[1] == "axes and units of the state")
    assert compare(problem).verdict == "agree"


def test_a_tube_is_solved_to_the_last_digits():
    one, other = (solve(instance("corridor"), method).policy.K for method in ("closed-form", "sdp"))
    assert np.abs(one - other).max() < 1e-10

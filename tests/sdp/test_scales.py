"""A small problem beside one that costs up to 1e12 times as much has the optimum that it has alone."""

import numpy as np
import pytest

from experiments.edits import side_by_side
from sdp_steering import instance, solve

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

"""Published set-ups, at costs from the convex form in Clarabel or as printed by their authors."""

import pytest

from experiments import setups
from sdp_steering import compare


@pytest.mark.parametrize(
    ("problem", "cost"),
    [
        (setups.liu(), 4053.69269),
        (setups.walled_rendezvous(), 6494721.948),
        (setups.fuel_rendezvous(), 6.2002359),
        (setups.fuel_rendezvous(length=1000, time=1), 6.2002359 / 300),
    ],
    ids=["liu", "walls", "fuel", "fuel in km and s"],
)
def test_a_published_problem_agrees_at_its_cost(problem, cost):
    result = compare(problem)
    assert result.verdict == "agree", result.reason
    assert [side.solution.cost for side in result.sides] == pytest.approx([cost] * 2, rel=1e-7)

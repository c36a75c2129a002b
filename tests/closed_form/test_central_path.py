"""The closed form's central paths, against the high-precision referee."""

import pytest

from closed_form.constrained import solver
from sdp_steering import Constraint, compare, instance, solve
from sdp_steering.solvers.closed import spec_of


def true_error(name):
    result = compare(instance(name), referee=True)
    assert result.verdict == "agree", result.reason
    return result.sides[0].true_error


@pytest.mark.parametrize("name", ["constrained-wider:1223:203:n=2:N=4", "constrained-wider:1223:234:n=3:N=5"])
def test_a_wall_with_room_ends_without_a_pull(name):
    assert true_error(name) < 1e-9


@pytest.mark.parametrize("name", ["walls:1223:84:n=3:N=5", "tubes:1223:117:n=2:N=4", "constrained:1223:100:n=3:N=5"])
def test_a_high_first_level_leaves_no_rounding_in_the_policy(name):
    assert true_error(name) < 1e-12


@pytest.mark.parametrize(
    "name", ["engineering:1223:42:n=3:N=5", "engineering:1223:494:n=3:N=5", "constant-state:1223:20"]
)
def test_a_bound_that_needs_a_heavy_weight_is_reached(name):
    assert true_error(name) < 1e-10


def test_an_input_that_a_wall_holds_still_keeps_the_digits_of_its_noise():
    assert true_error("saturated:2026:39") < 1e-10


def test_a_pinned_direction_leaves_no_rounding_of_its_weight_in_the_policy():
    problem = instance("singular-target:2026:14:n=2:m=1:N=6")
    found, exact = solver.solve(spec_of(problem)), solve(problem, "sdp").policy
    assert pytest.approx(exact.K, abs=1e-7) == found.K


def test_a_limit_with_slack_leaves_an_optimum_that_needs_high_precision_as_it_is():
    problem = instance("no-entropy:2026:17:n=2:m=2:N=5")
    far = Constraint("chance", a=[1, 0], b=1e4, risk=0.1)
    assert pytest.approx(solve(problem, "sdp").policy.K, abs=1e-6) == solve(problem.replace(constraints=far)).policy.K


def test_the_path_to_a_vanishing_epsilon_gains_a_decade_in_a_few_steps():
    found = solve(instance("wasserstein:7:0:n=2:N=5")).stats
    assert found["epsilon"] < 1e-10 and found["newton_steps"] < 5 * 11

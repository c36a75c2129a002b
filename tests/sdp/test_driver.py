"""The driver and the cones by themselves, and the edge cases of a target alone."""

import numpy as np
import pytest

from sdp_steering import Problem, compare, instance, solve
from sdp_steering.numerics.linalg import pack, times
from sdp_steering.sdp.driver import Settings, Status, minimize
from sdp_steering.sdp.kinds.algebra import complementarity


class Bounded:
    """Minimize ½(x − goal)² over x ≥ 0, at the point (x, z)."""

    deviation = residual = 0.0

    def __init__(self, point, goal):
        self.point, self.goal, self.barrier = point, goal, point.prod()

    def step(self, aim, predictor=None, share=0.0):
        (x, z), second = self.point, 0.0 if predictor is None else share * predictor.prod()
        return np.linalg.solve([[1, -1], [z, x]], [self.goal + z - x, aim - x * z - second])

    def error(self, predictor):
        return np.abs(predictor).max()

    def infeasibility(self, predictor):
        return 0.0

    def fall(self, step):
        return (-step / self.point).max()

    def moved(self, step, length):
        return self.point + length * step


def run(kind, goal):
    return minimize(lambda point: kind(point, goal), np.ones(2), Settings(), lambda _: None)


@pytest.mark.parametrize(("goal", "optimum"), [(3, [3, 0]), (-2, [0, 2]), (0, [0, 0])])
def test_the_driver_solves_a_problem_that_has_nothing_to_do_with_steering(goal, optimum):
    outcome = run(Bounded, goal)
    assert outcome.status is Status.SOLVED and outcome.point == pytest.approx(optimum, abs=1e-10)


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ({"moved": lambda *_: None}, Status.JAMMED),
        ({"error": lambda *_: np.nan}, Status.SINGULAR),
        ({"step": lambda *_: np.linalg.inv(np.zeros((2, 2)))}, Status.SINGULAR),
        ({"error": lambda *_: 1e-9}, Status.STALLED),
        ({"moved": lambda self, *_: self.point * 100}, Status.DIVERGED),
    ],
)
def test_each_failure_is_a_status(fault, status):
    assert run(type("Faulty", (Bounded,), fault), 3).status is status


def inside(rng, vector, size):
    tail, root = rng.standard_normal((5, vector - 1)), rng.standard_normal((5, size, size + 2))
    return np.column_stack([np.linalg.norm(tail, axis=1) + rng.random(5), tail, pack(root @ root.mT)])


@pytest.mark.parametrize(("vector", "size"), [(1, 1), (2, 1), (1, 3), (4, 2)])
def test_the_predictor_of_a_pair_of_cones_closes_their_gap_to_first_order(vector, size):
    rng = np.random.default_rng(0)
    primal, dual = inside(rng, vector, size), inside(rng, vector, size)
    pair, step = complementarity(primal, dual, np.ones(5), vector, size), rng.standard_normal(primal.shape)
    other = np.linalg.solve(pair.of_dual, (pair.wanted(0.0) - times(pair.of_primal, step))[..., None])[..., 0]
    assert np.sum(primal * other + dual * step, axis=1) == pytest.approx(-np.sum(primal * dual, axis=1))
    assert pair.fall(-2 * primal, 0.5 * dual) == pytest.approx(2)


def test_one_rounding_of_the_noise_is_not_mistaken_for_the_optimum():
    # The last step's noise has a variance of 1e-9 beside a W whose least eigenvalue is 4e-17.
    assert compare(instance("boundary:1223:530:n=3:N=5")).verdict == "agree"


def test_steps_that_the_neighbourhood_cuts_short_are_not_a_stall():
    # Near the edge of what is feasible, the error stays at 1 for twenty steps while the multiplier grows.
    assert compare(instance("boundary:2026:0")).verdict == "agree"


def test_a_bound_that_is_only_touched_has_no_multiplier():
    # With no feedback the variance ends at 0.1 + 4·0.05.
    sensors = {"measurement_matrix": np.eye(2), "measurement_noise": 0.01}
    answer = solve(Problem(np.eye(2), np.eye(2), 4, 0.1, 0.3, 0.05, terminal="at-most", **sensors), "sdp")
    assert np.abs(answer.policy.K).max() < 1e-9


def test_a_soft_target_may_be_narrower_than_the_sensors_can_see():
    sensors = {"measurement_matrix": [[1, 0]], "measurement_noise": 1}
    problem = Problem([[1, 0.5], [0, 1]], [0.125, 0.5], 5, 1, 0.1, 0, terminal="kl", weight=1, **sensors)
    assert compare(problem).verdict == "agree"

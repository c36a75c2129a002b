"""The transport problem alone: HiGHS against POT, and the certificate against plans that are known to be wrong."""

from itertools import permutations

import numpy as np
import ot
import pytest

from sdp_steering.mixtures.plan_certificate import PairCosts, check_plan
from sdp_steering.mixtures.transport import best_plan, overloaded_starts

HALVES = np.array([0.5, 0.5])


def exactly(costs):
    return PairCosts(costs, costs, np.abs(costs), np.abs(costs))


@pytest.mark.parametrize("seed", range(5))
def test_the_plan_is_that_of_pot_and_its_duals_give_its_cost(seed):
    rng = np.random.default_rng(seed)
    a, b, costs = rng.dirichlet(np.ones(7)), rng.dirichlet(np.ones(11)), rng.normal(size=(7, 11))
    plan = best_plan(costs, a, b)
    assert plan == pytest.approx(ot.emd(a, b, costs), abs=1e-14)
    f, g = check_plan(plan, exactly(costs), 1e-8).duals
    assert (f[:, None] + g <= costs + 1e-14).all() and a @ f + b @ g == pytest.approx(np.sum(plan * costs), abs=1e-7)


def test_of_all_permutations_only_the_cheapest_is_certified():
    costs = np.random.default_rng(0).random((4, 4))
    plans = [np.eye(4)[list(order)] / 4 for order in permutations(range(4))]
    checks = [check_plan(plan, exactly(costs), 1e-8) for plan in sorted(plans, key=lambda plan: np.sum(plan * costs))]
    assert checks[0].duals and all(check.word == "wrong" and not check.duals for check in checks[1:])


@pytest.mark.parametrize(("far", "light"), [(1e15, 0.2), (1.0, 1e-11), (1e15, 1e-11)])
def test_a_costly_or_heavy_pair_hides_no_other(far, light):
    costs = np.array([[far, 9 * far, 9 * far], [9 * far, 1.001, 1.0], [9 * far, 1.0, 1.001]])
    weights = np.array([1 - 2 * light, light, light])
    right, wrong = np.diag(weights)[:, [0, 2, 1]], np.diag(weights)
    assert best_plan(costs, weights, weights) == pytest.approx(right, rel=1e-4, abs=0)
    assert check_plan(right, exactly(costs), 1e-8).duals
    assert "from 1→1, 2→2 to 1→2, 2→1" in check_plan(wrong, exactly(costs), 1e-8).reason


def test_a_trace_of_mass_passes_only_where_it_wastes_nothing():
    plan = np.eye(2) / 2 + 1e-11 * np.array([[-1, 1], [1, -1]])
    assert check_plan(plan, exactly(np.array([[1.0, 2], [2, 1]])), 1e-8).duals
    assert check_plan(plan, exactly(np.array([[1.0, 1e9], [1e9, 1]])), 1e-8).word == "wrong"


@pytest.mark.parametrize("bound", [0.5, -np.inf, np.nan])
def test_an_unused_pair_that_might_be_cheaper_leaves_the_plan_in_doubt(bound):
    costs = np.array([[1.0, 1.1], [1.1, 1.0]])
    check = check_plan(np.eye(2) / 2, exactly(costs)._replace(lower=np.array([[1.0, bound], [1.1, 1.0]])), 1e-8)
    assert not check.duals and check.word == "unknown"


def test_weights_that_balance_only_to_rounding_have_a_plan():
    costs = np.array([[1, np.inf], [1, np.inf], [np.inf, 1]])
    assert best_plan(costs, np.array([0.1, 0.2, 0.7]), np.array([0.3, 0.7])).sum(axis=0) == pytest.approx([0.3, 0.7])
    assert best_plan(costs, np.array([0.1, 0.2, 0.7]), HALVES) is None
    assert overloaded_starts(np.isfinite(costs), np.array([0.1, 0.2, 0.7]), HALVES) == (2,)

"""Problems whose optimum does nothing, so that every size of its own is rounding."""

import numpy as np
import pytest

from sdp_steering import Constraint, Policy, Problem, Tolerances, audit, box, compare, solve

CART = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "N": 10, "epsilon": 0, "Sigma0": 0, "terminal": "at-most"}


@pytest.mark.parametrize("terms", [[], [{"B": [0.0005, 0.01]}]])
@pytest.mark.parametrize("x", [0, 1, 3.7, 1000])
def test_holding_a_known_position_costs_nothing(x, terms):
    problem = Problem(**CART, SigmaN=0.02, mu0=[x, 0], muN=[x, 0], multiplicative_noise=terms)
    assert compare(problem).verdict == "agree"
    assert [solve(problem, method).cost for method in ("closed-form", "sdp")] == pytest.approx([0, 0], abs=1e-16)


def test_a_hold_passes_and_a_drift_under_a_loose_bound_fails():
    problem = Problem(**CART, SigmaN=np.inf, mu0=[3.7, 0], muN=[3.7, 0])
    assert audit(problem, Policy(np.tile([-0.3, -2], (10, 1, 1)), np.full((10, 1), 1.11))).verdict == "pass"
    assert audit(problem, Policy(np.zeros((10, 1, 2)), np.full((10, 1), 1e-9))).verdict == "fail"


QUIET = {"Sigma0": 0, "epsilon": 0, "terminal": "free"}
COASTING = Problem([[1, 0.5], [0, 1]], [0.125, 0.5], 10, Q=[1, 0.1], R=0.1, QN=10, **QUIET)
HEATER = Problem(0.9, 0.1, 5, mu0=25, reference=10, Q=1, constraints=box(0, 5, 0.05, on="input"), **QUIET)
HEATER_OFF = np.sum((25 * 0.9 ** np.arange(5) - 10) ** 2) / 2


def wall(a, b, **keys):
    return Constraint("chance", a=a, b=b, risk=0.05, **keys)


HELD = {
    "a heater in a warm room": (HEATER, HEATER_OFF),
    "a cart against a wall": (
        COASTING.replace(reference=[1, 0], muN=[1, 0], constraints=wall([1, 0], 0, steps="1:N")),
        10 * 0.5 + 5,
    ),
    "no room to move": (
        COASTING.replace(reference=[1, 0], constraints=[wall([1, 0], 0, steps="1:N"), *HEATER.constraints]),
        10 * 0.5,
    ),
    # The costs of the next two are Clarabel's.
    "cruising at the limit": (COASTING.replace(mu0=[-4, 1.5], constraints=wall([0, 1], 1.5)), 19.28108794249),
    "free inputs and a bound": (
        Problem(1, 0.5, 5, 0, 1, 0, -1, Q=1, R=0, terminal="at-most", constraints=box(-3, 3, 0.05, on="input")),
        0.5,
    ),
}


@pytest.mark.parametrize("name", HELD)
def test_a_quantity_that_a_limit_holds_still_does_not_cross_it_by_rounding(name):
    problem, cost = HELD[name]
    assert [solve(problem, side).cost for side in ("closed-form", "sdp")] == pytest.approx([cost, cost], rel=1e-9)
    assert compare(problem).verdict == "agree"


def test_waypoints_may_hold_a_position():
    hold = Constraint("mean", steps=[1, 2, 3, 4], E=[1, 0], value=-2)
    later = solve(COASTING.replace(N=6, mu0=[-2, 0]))
    assert solve(COASTING.replace(mu0=[-2, 0], constraints=hold)).cost == pytest.approx(4 * 2 + later.cost, rel=1e-9)


@pytest.mark.parametrize(
    ("u", "verdict"), [(0, "pass"), (-1e-17, "pass"), (-4e-12, "undecided"), (-1e-7, "fail"), (1e-6, "fail")]
)
def test_an_idle_input_is_excused_its_rounding_and_no_more(u, verdict):
    assert audit(HEATER, Policy(0, u)).verdict == verdict


def test_doing_nothing_fails_where_the_optimum_acts():
    cold = HEATER.replace(mu0=5, constraints=[*HEATER.constraints, wall(-1, -3.9, steps=[4])])
    assert "violates constraint 2" in audit(cold, Policy(0, 0), tolerances=Tolerances.conic()).reason
    assert audit(cold, Policy(0, 0)).verdict == audit(HEATER.replace(mu0=5), Policy(0, 0)).verdict == "fail"

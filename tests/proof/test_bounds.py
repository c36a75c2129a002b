"""Lower bounds from multipliers that are known by hand, and forgeries of them."""

import copy

import mpmath
import numpy as np
import pytest
from scipy import stats

from sdp_steering import Constraint, Problem, SolverFailed, prove, verify_proof
from sdp_steering.verifier.balls import NotProved, exact, greatest, is_semidefinite, number, outward, written
from sdp_steering.verifier.certificate import derive
from sdp_steering.verifier.kinds import ball, wall

# x⁺ = x + u from N(2, 1), at the cost ½E(u² + x⁺²). With u = K(x − 2) + ū, that is ½(ū² + K² + (2 + ū)² + (1 + K)²).
STEP = Problem(1, 1, 1, 1, None, 0, [2], terminal="free", QN=1)
PRICE = 0.2


def cost(u, K, R=1):
    return (R * (u**2 + K**2) + (2 + u) ** 2 + (1 + K) ** 2) / 2


def bound(prices=(), factors=(), F=0.0, **more):
    data = {"kind": "lower bound", "bits": 256, "centre": [written(number(F))], "unproved": "The rest."}
    return data | {"prices": list(prices), "factors": list(factors), **more}


def cone(kind, q, **keys):
    """The limit −ū + q·|K| ≤ b, where b is such that its multiplier is PRICE."""
    u, K = (PRICE - 2) / 2, (PRICE * q - 1) / 2
    b, along = -u - q * K, (PRICE * q / (-2 * K)) ** 0.5
    keys |= {"chance": {"a": [-1], "b": b}, "joint": {"a": [[-1]], "b": [b]}, "norm": {"radius": b}}[kind]
    limited = STEP.replace(constraints=[Constraint(kind, "input", **keys)])
    return limited, bound([[-PRICE if kind == "norm" else PRICE]], [[[along]]]), cost(u, K)


def fuel(R):
    r, price = stats.norm.isf(0.005), PRICE * (1 - 1e-11)
    u, K = (PRICE - 2) / (1 + R), (PRICE * r - 1) / (1 + R)
    data = bound([[-price]], [[[(price * r / (-2 * K)) ** 0.5]]], proximal=1e-15)
    return STEP.replace(R=R, fuel_weight=PRICE), data, cost(u, K, R) - PRICE * (u + r * K)


def target(terminal, F, optimum, **keys):
    return STEP.replace(terminal=terminal, SigmaN=0.25, **keys), bound(F=F / 4), optimum


def limited(**keys):
    return STEP.replace(constraints=[Constraint(**keys)])


def kl_optimum():
    """At weight 1 the mean is 2/5, and the standard deviation s solves s − 1 + 4s − 1/s = 0."""
    s = (1 + 21**0.5) / 10
    return target("kl", 4 - s**-2, (1.6**2 + (1 - s) ** 2 + 4 * 0.4**2 + 4 * s**2 - 1 - np.log(4 * s**2)) / 2, weight=1)


CASES = {
    "wall": cone("chance", stats.norm.isf(0.1), risk=0.1),
    "wall for any law": cone("chance", 3, risk=0.1, distribution="any"),
    "wall in sigmas": cone("chance", 2.5, sigmas=2.5),
    "joint": cone("joint", stats.norm.isf(0.1), risk=0.1),
    "norm": cone("norm", stats.norm.isf(0.05), risk=0.1),
    "norm for any law": cone("norm", 10**0.5, risk=0.1, distribution="any"),
    "fuel": fuel(1),
    "fuel alone": fuel(0),
    "tube": (limited(kind="covariance", on="input", at_most=1 / 16), bound([[]], [[[1.0]]]), cost(-1, -0.25)),
    "waypoint": (limited(kind="mean", steps=[1], value=[0.5]), bound([[1.0]], [[]]), cost(-1.5, -0.5)),
    "means' weights": (STEP.replace(mean_R=3, mean_Q=5), bound(), cost(-0.5, -0.5) + 0.25 + 10),
    "equal": target("equal", 1, 2.125),
    "at-most": target("at-most", 1, 2.125),
    "wasserstein": target("wasserstein", 0.5, 4 / 3 + 1 / 12, weight=1),
    "kl": kl_optimum(),
}


def restated(problem, data):
    """The data with the claims that the verifier itself derives from it, as a forger would state them."""
    return data | {"digest": problem.digest} | derive(problem, data)[0]


@pytest.mark.parametrize("name", CASES)
def test_the_right_multipliers_prove_the_optimal_cost(name):
    problem, data, optimum = CASES[name]
    proof = restated(problem, data)
    assert proof["cost"][0] == pytest.approx(optimum, rel=1e-10) and verify_proof(problem, proof)
    for claim in ([optimum + 1e-9, None], [proof["cost"][0], optimum + 1], [np.nan, None], [-np.inf, None], []):
        assert not verify_proof(problem, proof | {"cost": claim})
    assert not verify_proof(problem, proof | {"unproved": None})


def edited(value, rng):
    if isinstance(value, list):
        more = copy.deepcopy(value[:1] or [rng.normal() if rng.integers(2) else [rng.normal()]])
        return [edited(entry, rng) for entry in value + more * (rng.random() < 0.15)]
    factors = [1, 1, -1, 0, rng.normal(1, 0.05), rng.normal(1, 0.5), 10 ** rng.uniform(-3, 3), 1e200, np.nan, np.inf]
    return value * factors[rng.integers(len(factors))]


@pytest.mark.parametrize("name", CASES)
def test_no_edit_proves_more_than_the_optimal_cost(name):
    (problem, data, optimum), rng, accepted = CASES[name], np.random.default_rng(19), 0
    for _ in range(150):
        forged = data | {key: edited(data.get(key, 1.0), rng) for key in ("prices", "factors", "proximal")}
        if problem.terminal != "free" or rng.random() < 0.2:
            forged["centre"] = [written(number(rng.normal() * 10 ** rng.uniform(-2, 1)))]
        try:
            forged = restated(problem, forged)
        except (NotProved, ValueError, TypeError):
            continue
        accepted += verify_proof(problem, forged)
        assert forged["cost"][0] <= optimum * (1 + 1e-14)
    assert accepted >= 3


def test_a_wall_at_even_odds_carries_no_weight_on_its_variance():
    """Its quantile is 0, and the weight that it would need is a NaN ball. The optimum is 13/12."""
    wall = Constraint("chance", a=[1], b=10, risk=0.5)
    problem = Problem(1, 1, 2, 1, None, 0, [1], W=1, terminal="free", QN=1, constraints=[wall])
    forged = bound([[4.916071428571443e-20]], [[[30.0]]]) | {"digest": problem.digest, "kl": None, "F": None}
    assert not verify_proof(problem, forged | {"cost": [1801.4166664355705, None]})
    with pytest.raises(NotProved):
        derive(problem, forged)
    assert prove(problem).cost[0] == pytest.approx(13 / 12, rel=1e-9)


def test_a_matrix_in_place_of_a_row_is_no_proof():
    """Both of its columns would weigh the variance, and only the first the tube's bound. The optimum is 21/16."""
    problem = CASES["tube"][0]
    forged = bound([[]], [[[[0.0, 1.0]]]]) | {"digest": problem.digest, "kl": None, "F": None}
    assert not verify_proof(problem, forged | {"cost": [1.37, None]})


def test_a_tangent_is_no_bound_where_the_rest_is_not_convex():
    """Spreading to a variance of 4 takes F < 0, and at F = −3 only the wall's weight keeps H positive."""
    wall = Constraint("chance", "input", a=[1], b=100, risk=0.1)
    with pytest.raises(NotProved, match="H at step 0"):
        derive(Problem(1, 1, 1, 1, 4, 0, constraints=[wall]), bound([[0.0]], [[[2.0]]], F=-12.0))


def test_a_key_or_a_target_that_no_proof_covers_is_not_ignored():
    problem = STEP.replace(name="unknown")
    problem.given["discount"] = 0.9
    with pytest.raises(NotProved, match="discount"):
        derive(problem, bound())
    problem = STEP.replace(name="unknown")
    problem.__dict__["terminal"] = "at-least"
    with pytest.raises(NotProved, match="at-least"):
        derive(problem, bound())
    with pytest.raises(SolverFailed, match="no proof"):
        prove(limited(kind="keep-out", steps=[1], center=[1], radius=0.1, risk=0.1))


@pytest.mark.parametrize("name", ["wall", "fuel", "kl"])
def test_an_enclosure_of_the_plain_problem_is_none_of_this_one(name):
    with pytest.raises(NotProved, match="does not cover"):
        derive(CASES[name][0], prove(STEP).data)


def test_the_means_own_weights_are_enclosed():
    free, _, optimum = CASES["means' weights"]
    assert prove(free).cost == pytest.approx((optimum, optimum), rel=1e-15)
    data = {"kind": "enclosure", "bits": 256, "centre": ["0x1p-2"], "radius": "0x1p-100"}
    landed = derive(free.replace(terminal="equal", SigmaN=0.25), data)[0]["cost"]
    assert landed == pytest.approx([6 + 10 + 0.125] * 2, rel=1e-15)


@pytest.mark.parametrize("risk", [0.5, 0.3, 1e-3, 1e-120])
def test_each_margin_is_a_hair_short_of_its_quantile(risk):
    with mpmath.workdps(60):
        q, r = (
            mpmath.ldexp(*map(int, x.man_exp())) for x in (wall.quantile(risk, False), ball.quantile(risk, False, 3))
        )
        for tail in (mpmath.ncdf(-q), mpmath.gammainc(1.5, r * r / 2, regularized=True)):
            assert risk <= tail <= risk * (1 + mpmath.mpf(1e-19))


def test_tests_on_balls_err_toward_no():
    wide, nothing = number(0).union(3), number(0) / 0
    assert greatest(2, wide) >= 3
    for refused in (lambda: greatest(1, nothing), lambda: outward(nothing), lambda: exact([np.inf])):
        with pytest.raises(NotProved):
            refused()
    matrices = ([[1, 2], [2, 4]], [[0, 0], [0, 1]], [[0, 1], [1, 1]], [[1, 2], [2, 3.9]], [[1, 0], [0, -1e-300]])
    assert [is_semidefinite(exact(X)) for X in matrices] == [True, True, False, False, False]

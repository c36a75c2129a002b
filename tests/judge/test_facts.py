"""Moments, costs and their rounding, against exact fractions and plain dense algebra."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import chi2, ncx2, norm

from sdp_steering import Policy, Problem, evaluate
from sdp_steering.judge.assessment import Assessment
from sdp_steering.judge.facts import moments
from sdp_steering.judge.facts.ball import leaving_probability
from sdp_steering.judge.facts.effects import effects_of
from sdp_steering.judge.facts.filtering import kalman, kalman_steps
from sdp_steering.judge.facts.loop import Covariances, covariances_under, filter_of, loop_of
from sdp_steering.judge.facts.plant import is_singular, late_reach, plant_of, work
from sdp_steering.judge.facts.regulator import gradients, riccati
from sdp_steering.judge.wording import beyond, strain
from sdp_steering.numerics import recursions
from sdp_steering.numerics.arrays import EPS
from sdp_steering.numerics.wide import lift, precision

MEASURED = {"measurement_matrix": [[1, 0.5]], "measurement_noise": 0.3}


def rich(**keys):
    """A problem with every term of the cost and the dynamics, and a policy that is not its optimum."""
    rng = np.random.default_rng(0)
    problem = Problem(
        rng.normal(size=(3, 2, 2)),
        rng.normal(size=(3, 2, 2)),
        Sigma0=[[2, 0.5], [0.5, 1]],
        epsilon=0.3,
        mu0=[1, -2],
        muN=[0.5, 3],
        Q=[2, 3],
        R=[[2, 0.5], [0.5, 1.5]],
        terminal="free",
        QN=[3, 0.5],
        drift=[0.3, -0.2],
        reference=[-1, 0.4],
        cross_weight=[[0.2, 0.1], [-0.3, 0.4]],
        noise_matrix=[[0.5], [-0.2]],
        mean_Q=[4, 1],
        mean_R=[3, 2],
        **keys,
    )
    L = rng.normal(size=(3, 2, 1)) if keys else None
    return problem, Policy(rng.normal(size=(3, 2, 2)), rng.normal(size=(3, 2)), [[0.5, 0.1], [0.1, 0.2]], L)


def by_responses(p, policy, other=None):
    """Each variable as [mean, response to each unit noise]. Returns the cost, and x, u and the two estimates."""
    units = iter(np.eye(30))

    def noise(root):
        return root @ np.array([next(units) for _ in root.T])

    one = next(units)
    x = np.outer(p.mu0, one) + noise(np.linalg.cholesky(p.Sigma0))
    estimates, cost, found = [np.outer(p.mu0, one)] * 2, 0.0, []
    for k in range(p.N):
        if p.measurement_matrix is None:
            estimates = [x, x]
        else:
            y = p.measurement_matrix[k] @ x + noise(np.sqrt(p.measurement_noise[k]))
            gains = policy.filter_gains, policy.filter_gains if other is None else other
            estimates = [z + L[k] @ (y - p.measurement_matrix[k] @ z) for z, L in zip(estimates, gains, strict=True)]
        V = np.broadcast_to(policy.V, (p.N, 2, 2))[k]
        u, off = policy.K[k] @ estimates[0] + np.outer(policy.v[k], one), x - np.outer(p.reference[k], one)
        u = u + noise(np.linalg.cholesky(V))
        for part, Q, R in ((slice(1), p.mean_Q, p.mean_R), (slice(1, None), p.Q, p.R)):
            z = np.vstack([off, u])[:, part]
            cost += np.sum(np.block([[Q[k], p.cross_weight[k]], [p.cross_weight[k].T, R[k]]]) @ z * z) / 2
        cost -= p.epsilon * np.linalg.slogdet(2 * np.pi * np.e * V)[1] / 2
        found.append((x, u, *estimates))
        pushed = p.B[k] @ u + np.outer(p.drift[k], one)
        x, estimates = p.A[k] @ x + pushed + noise(p.noise_matrix[k]), [p.A[k] @ z + pushed for z in estimates]
    off = x - np.outer(p.muN, one)
    return cost + np.sum(p.QN @ off * off) / 2, *map(np.array, zip(*found, strict=True))


def covariances(responses):
    return responses[..., 1:] @ responses[..., 1:].mT


@pytest.mark.parametrize("exactly", [False, True])
@pytest.mark.parametrize("keys", [{}, MEASURED], ids=["state", "measured"])
def test_the_moments_and_the_cost_are_those_of_the_responses(keys, exactly):
    problem, policy = rich(**keys)
    cost, x, u, *_ = by_responses(problem, policy)
    judged, measures = Assessment(problem, policy), evaluate(problem, policy)
    rough = judged.costs
    vars(judged).update(vars(moments.Moments(problem, judged.policy, judged.tolerances, exactly)))
    del judged.costs
    assert judged.cost == pytest.approx(cost, rel=1e-12) and judged.costs == pytest.approx(rough, rel=1e-12)
    assert judged._kl_parts() == pytest.approx(judged.kl_parts, rel=1e-12)
    assert np.allclose(measures.mu[:-1], x[..., 0]) and np.allclose(measures.Sigma[:-1], covariances(x))
    assert np.allclose(measures.input_mu, u[..., 0]) and np.allclose(measures.input_Sigma, covariances(u))
    assert (judged.spread.exact is not None, judged.path.is_exact) == (exactly, exactly)
    for on_input, responses in ((False, x), (True, u)):
        root = judged.spread.covariances.root_of(on_input, np.arange(3), np.ones((3, 1, 2)))
        assert np.allclose(np.square(root).sum(axis=(1, 2)), covariances(responses).sum(axis=(1, 2)))


def test_two_filters_are_followed_on_one_history():
    problem, policy = rich(**MEASURED)
    other = policy.filter_gains[::-1] / 2
    *_, own, theirs = by_responses(problem, policy, other)
    noise_root = np.broadcast_to(np.linalg.cholesky(policy.V), (3, 2, 2))
    loop = loop_of(problem, policy.K, policy.filter_gains, other=filter_of(problem, other))
    roots = loop.roots(noise_root)[:-1, : 2 * problem.n]
    assert np.allclose(roots @ roots.mT, covariances(np.concatenate([own, theirs - own], axis=1)))


def test_the_kalman_filter_by_hand():
    problem = Problem(2, 1, 2, 3, epsilon=0, W=1, terminal="free", measurement_matrix=1, measurement_noise=1)
    *_, priors = kalman_steps(problem, 53)
    assert np.allclose([X.ravel() for X in (*kalman(problem), priors)], [[0.75, 0.8], [0.75, 0.8], [4, 4.2]])


@pytest.mark.parametrize("n", [2, 5, 17])
def test_the_recursions_are_the_plain_loops(n):
    rng = np.random.default_rng(n)
    A, x, Sigma, pushes = rng.normal(size=(3, n, n)), rng.normal(size=n), np.eye(n), rng.normal(size=(3, n, 2))
    found = recursions.forward(A, x, pushes[..., 0]), recursions.covariances(A, Sigma, pushes @ pushes.mT)
    roots = recursions.square_roots(A, Sigma, [pushes])[0]
    for k in range(3):
        x, Sigma = A[k] @ x + pushes[k, :, 0], A[k] @ Sigma @ A[k].T + pushes[k] @ pushes[k].T
    assert np.allclose(found[0][-1], x) and np.allclose(found[1][-1], Sigma)
    assert np.allclose(roots[-1] @ roots[-1].T, Sigma)
    assert np.allclose(recursions.to_terminal(A, pushes[0].T)[0], pushes[0].T @ A[2] @ A[1] @ A[0])


def test_the_riccati_sweep_makes_the_gradient_vanish():
    plant, F = plant_of(rich()[0]), np.diag([3.0, 0.5])
    K, H, P = riccati(plant, F)
    slope, curvature = gradients(plant, K, F)
    assert np.allclose(slope, 0) and np.allclose(curvature, H) and np.array_equal(P[-1], F)
    assert np.allclose(H[-1] @ K[-1], -plant.B[-1].T @ F @ plant.A[-1] - plant.S[-1].T)
    with pytest.raises(np.linalg.LinAlgError):
        riccati(plant, -100 * F)


def test_what_inputs_can_do_by_hand():
    """The weight on the goal is 1/reach = 1/2, so H = 2 + 4/2 and K = −(2·3/2)/4."""
    problem = Problem(3, 2, 1, 4, 1, 0, R=2, W=0.25)
    effects = effects_of(problem)
    assert np.allclose([effects.K[0, 0, 0], effects.weights[0, 0], effects.answers[0, 0, 0]], [-0.75, 2, 0.75])
    assert np.allclose(effects.reach.ravel(), [0, 1]) and np.allclose(effects.sigma.ravel() ** 2, [4, 9.25])
    assert effects.largest(np.array([[3.0]])) == 6 and work(problem.replace(N=5)) == 40
    assert effects_of(problem.replace(fuel_weight=1)).weights[0, 0] == 1
    assert effects_of(problem.replace(fuel_weight=1)).K[0, 0, 0] == pytest.approx(-0.5)


def test_reach_is_summed_over_as_many_steps_as_it_takes():
    chain = Problem([[2, 1, 0], [0, 2, 0], [0, 0, 9]], [[0, 0, 0], [1, 0, 0], [0, 0, 0]], 5, 1, 1, 1, R=4)
    assert late_reach(plant_of(chain), np.eye(3)) == pytest.approx([0.25, 0.25, 0])
    assert late_reach(plant_of(Problem(np.diag([2, 3]), [1, 1], 5, 1, 1, 1, Q=1)), np.eye(2)) == pytest.approx(
        [5 / 3, 10 / 3]
    )
    free = Problem(1, [[1, 2]], 1, 1, 1, 1, R=[4, 0])
    assert late_reach(plant_of(free), np.eye(1)) == pytest.approx([0.5])


@pytest.mark.parametrize(("gap", "singular"), [(0, True), (4 * EPS, True), (16 * EPS, False)])
def test_singular_means_within_rounding(gap, singular):
    assert is_singular(np.array([[[1e20, 1 - gap], [1 - gap, 1e-20]]])) == singular


@pytest.mark.parametrize(
    ("keys", "policy", "expected"),
    [
        ({}, Policy(0, V=0.07), 0.07),
        ({"SigmaN": 2}, Policy(0), 0.5),
        ({"SigmaN": 2, "terminal": "at-most"}, Policy(0), 0),
        ({"terminal": "at-most"}, Policy(0, V=0.07), 0.07),
        ({"Sigma0": 4, "SigmaN": 4, "mu0": 100}, Policy(0, -99.5), 0.25),
        ({"SigmaN": 1e20, "terminal": "at-most", "mu0": 3}, Policy(0, -2), 0.25),
        ({"Sigma0": 4, "SigmaN": 0}, Policy(-0.9), 0.1),
        ({"terminal": "kl", "weight": 1, "mu0": 3}, Policy(0, V=1), 0),
        ({"Sigma0": 0, "SigmaN": 0, "mu0": 1, "muN": 1}, Policy(0, EPS), 1e-8 / 256),
    ],
)
def test_the_landing_error_by_hand(keys, policy, expected):
    problem = Problem(1, 1, 1, 1, 1, 0).replace(**keys)
    assert evaluate(problem, policy).landing_error == pytest.approx(expected, rel=1e-6, abs=1e-20)


@pytest.mark.parametrize(("dust", "lands"), [(1e-14, True), (1e-12, False)])
@pytest.mark.parametrize("part", ["mean", "spread"])
def test_an_idle_output_may_take_the_rounding_of_the_others(part, dust, lands):
    problem = Problem(np.eye(2), np.eye(2), 1, [1, 0], 0, 0, mu0=[1, 0])
    K, v = np.array([[-1, 0], [dust * (part == "spread"), 0]]), [0, dust if part == "mean" else -dust]
    assert Assessment(problem, Policy(K, v)).lands == lands


def test_the_rounding_bounds_by_hand():
    judged = Assessment(Problem(2, 3, 1, 4, 100, 0, mu0=5, muN=7, drift=1, W=9), Policy(-1, 2, 1))
    spread, path = judged.spread, judged.path
    assert spread.terms.ravel() == pytest.approx([2, 16]) and path.terms.ravel() == pytest.approx([5, 32])
    assert spread.rounding / EPS == pytest.approx(1.6 + 0.36 + 0.04 + 0.22) and path.rounding / EPS == [39]
    assert judged.landing_rounding / EPS == pytest.approx(39 / (22**0.5 + 5))


def test_the_judges_rounding_does_not_decide_the_means_landing():
    A, B, K = 1e10 + 1, 0.1, -1e11
    exact = float(Fraction(A) + Fraction(B) * Fraction(K) - 1)
    problem = Problem(A, B, 1, 0, 1, 0, mu0=1, muN=1, W=1)
    assert evaluate(problem, Policy(K)).landing_error == pytest.approx(abs(exact), rel=1e-9)


@pytest.mark.skipif(np.finfo(np.longdouble).eps == EPS, reason="long double is float64 here")
@pytest.mark.parametrize("miss", [0, 0.9e-8, 1.1e-8])
@pytest.mark.parametrize("outputs", [None, [[1, 0.3, 0], [0, 1, 2]]])
def test_long_double_decides_a_landing_that_float64_cannot(miss, outputs, monkeypatch):
    # Large terms that cancel in A + BK, with a closed loop that is known exactly.
    K = np.round(np.random.default_rng(0).standard_normal((4, 3, 3)) * 2**22)
    E, Sigma = np.eye(3) if outputs is None else np.array(outputs), np.diag([1.0, 2, 3]) / 4**4 + 85 / 64 * np.eye(3)
    target = E @ Sigma @ E.T / (1 + miss)
    problem = Problem(np.eye(3) / 2 - K, np.eye(3), 4, [1, 2, 3], target, 1, W=0.25, outputs=outputs)
    policy = Policy(K, V=0.75 * np.eye(3))
    monkeypatch.setattr(moments, "_LARGE", 0)
    monkeypatch.setattr(moments, "precise_spread", lambda *_: pytest.fail("flint"))
    assert evaluate(problem, policy).landing_error == pytest.approx(miss, abs=1e-11)
    monkeypatch.setattr(moments, "excess_in_long_double", lambda *given: (given[-1].excess, given[-1].rounding))
    with pytest.raises(pytest.fail.Exception, match="flint"):
        evaluate(problem.replace(), policy)


@pytest.mark.parametrize("rows", [1, 2, 5])
@pytest.mark.parametrize(("offset", "radius"), [(0, 0.1), (0, 3), (0, 20), (2, 1), (2, 6), (30, 28), (30, 36)])
def test_the_risk_of_a_round_gaussian_is_the_noncentral_chi_squared_tail(rows, offset, radius):
    found = leaving_probability(3 * offset * np.eye(1, rows), 9 * np.eye(rows)[None], np.array([3.0 * radius]))
    assert found == pytest.approx(
        [ncx2.sf(radius**2, rows, offset**2) if offset else chi2.sf(radius**2, rows)], 1e-9, 0
    )


@pytest.mark.parametrize(("along", "across"), [(0, 0), (1, 3), (1e6, 0), (0.5, 1e3)])
def test_the_risk_of_a_flat_gaussian_is_two_normal_tails(along, across):
    turn, reach = np.array([[0.6, -0.8], [0.8, 0.6]]), along + 4.0
    mean, covariance = turn @ [along, across], np.outer(turn[:, 0], turn[:, 0])
    found = leaving_probability(mean[None], covariance[None], np.array([np.hypot(reach, across)]))
    assert found == pytest.approx([norm.sf(4) + norm.sf(reach + along)], rel=1e-7)


@pytest.mark.parametrize("radius", [1e5, 5e6])
def test_a_mean_far_outside_the_ball_along_a_narrow_axis_leaves_it_for_certain(radius):
    assert leaving_probability(np.array([[0, 1e7]]), np.diag([1, 1e-6])[None], np.array([radius])) == [1]


def test_a_figure_has_the_digits_that_show_it_beyond_its_tolerance():
    assert [beyond(value, 1e-8) for value in (0.07, 1.0004e-8, 1e-8)] == ["7.0e-02", "1.0004e-08", "1.0e-08"]


@pytest.mark.parametrize(
    ("keys", "policy", "words"),
    [
        ({}, Policy(3), "largest gain 3.0e+00"),
        ({"mu0": 1e9, "muN": 1e9}, Policy(0, 1), "1e+09 standard deviations of the target from the origin, too far"),
        ({"mu0": 1e9, "muN": 1e9}, Policy(0, 1), "move the origin"),
        ({"mu0": 1e9}, Policy(0, 1 - 1e9), "widen the target"),
        ({"A": 1e4, "Sigma0": 1e-8}, Policy(0, 1), "amplifies its rounding 1e+04 times"),
        ({"B": [[1, 1]]}, Policy([[0], [0]], V=np.diag([1, 1e-9])), "condition number of V 1e+09"),
    ],
)
def test_the_cause_of_a_miss_is_named(keys, policy, words):
    judged = Assessment(Problem(1, 1, 1, 1, 1, 0).replace(**keys), policy)
    assert words in strain(judged)


@pytest.mark.parametrize(
    ("terminal", "policy", "name"),
    [("equal", Policy(np.diag([-0.5, 0.1])), "range"), ("at-most", Policy(np.diag([-0.5, 0.1])), "rate")],
)
def test_the_state_that_misses_most_is_named(terminal, policy, name):
    problem = Problem(np.eye(2), np.eye(2), 1, [4, 9], [4, 9], 0, terminal=terminal, state_names=["range", "rate"])
    assert Assessment(problem, policy).faults()[0].endswith(f"most of all in {name}")
    assert Assessment(problem, replace(policy, v=[0, 3])).faults()[0].endswith("most of all in rate")


def test_a_policy_that_is_none_has_infinite_measures():
    problem = Problem(1, 1, 2, 1, 1, 1, constraints={"kind": "mean", "value": 0})
    for policy, words in ((Policy(0, V=[1, -1]), "at step 1"), (Policy(1e99, V=1), "overflows")):
        judged = Assessment(problem, policy)
        assert words in judged.faults()[0] and (judged.optimality, judged.lower_bound) == (None, -np.inf)
        assert {judged.cost, judged.kl, judged.kl_states, judged.violation, judged.cost_scale} == {np.inf}


def test_the_rounding_of_the_entropy_grows_with_the_condition_of_V():
    judged = Assessment(Problem(1, [[1, 1]], 1, 1, 1, 1), Policy([[0], [0]], V=[[4, 1], [1, 1]]))
    assert judged.kl_rounding / EPS == pytest.approx(10 / 3)


@pytest.mark.parametrize("bits", [53, 128])
@pytest.mark.parametrize("keys", [{}, MEASURED], ids=["state", "measured"])
def test_the_covariances_under_any_gains_are_those_of_the_responses(keys, bits):
    problem, policy = rich(**keys)
    _, x, u, *_ = by_responses(problem, policy)
    rows, V = np.broadcast_to(np.diag([1.0, 0])[::-1], (3, 2, 2)), np.broadcast_to(policy.V, (3, 2, 2))
    with precision(bits):
        found = covariances_under(loop_of(problem, policy.K, policy.filter_gains, bits), lift(V, bits))
    for on_input, responses in ((False, x), (True, u)):
        root = found.root_of(on_input, np.arange(3), rows)
        assert np.allclose(root @ root.mT, rows @ covariances(responses) @ rows.mT)


def test_a_variance_that_rounding_made_negative_is_zero():
    with precision(128):
        found = Covariances(*[lift(np.diag([4, -1e-17])[None], 128)] * 2)
    root = found.root_of(False, np.arange(1), np.eye(2)[None])
    assert np.square(root[0]).sum(axis=1).tolist() == [pytest.approx(4), 0]

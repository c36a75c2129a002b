import numpy as np
import pytest

import closed_form
from experiments.bridge_kl import process_of, sampled, standard_errors
from sdp_steering import Policy, evaluate, instance, solve
from tests.helpers import relative


@pytest.mark.parametrize("name", ["gentle:0:1:N=8", "singular:0:1:N=8", "time-varying:0:1:n=3:m=1:N=6"])
def test_the_pinned_process_is_the_dense_conditional(name):
    p = instance(name)
    maps, free = [np.zeros((p.n, p.N * p.m))], [p.mu0]
    for k in range(p.N):
        maps.append(p.A[k] @ maps[-1])
        maps[-1][:, k * p.m : (k + 1) * p.m] += p.B[k]
        free.append(p.A[k] @ free[-1])
    maps, least = np.array(maps), np.linalg.pinv(maps[-1])
    pinned = closed_form.pinned_process(p.A, p.B, p.mu0, p.muN, p.epsilon)
    assert relative(pinned.mean, free + maps @ least @ (p.muN - free[-1])) < 1e-10
    assert relative(pinned.covariance, p.epsilon * maps @ (np.eye(p.N * p.m) - least @ maps[-1]) @ maps.mT) < 1e-10


def test_every_pinned_sample_arrives_on_a_long_unstable_horizon(paper):
    long = paper.replace(N=400)
    pinned = closed_form.pinned_process(long.A, long.B, [-2, 4], [1, 0])
    x, u = pinned.sample(50, seed=3)
    assert np.abs(x[:, -1] - [1, 0]).max() < 1e-12 and x[:, 200, 1].std() > 0.1
    assert np.array_equal(pinned.sample(50, seed=3)[1], u) and not np.array_equal(pinned.sample(50, seed=4)[1], u)


def test_an_unreachable_endpoint_raises(paper):
    with pytest.raises(closed_form.SteeringFailed, match="cannot be reached"):
        closed_form.pinned_process(paper.A[:1], paper.B[:1], [0, 0], [1, 0])


def test_the_kl_splits_into_the_coupling_and_the_pinned_part():
    problem = instance("gentle:0:1:n=3:m=2:N=10")
    best = solve(problem).policy
    endpoints, pinned = closed_form.kl_split(process_of(problem, best), problem.epsilon)
    assert endpoints == pytest.approx(evaluate(problem, best).kl, rel=1e-11) and abs(pinned) < 1e-9
    other = Policy(0.9 * best.K, best.v + 0.1, 2 * best.V)
    endpoints, pinned = closed_form.kl_split(process_of(problem, other), problem.epsilon)
    assert endpoints + pinned == pytest.approx(evaluate(problem, other).kl, rel=1e-11) and pinned > 1


def test_monte_carlo_is_within_four_standard_errors(with_means, optimum):
    found = sampled(with_means, optimum, 20_000)
    assert max(standard_errors(found)) < 4
    assert standard_errors({"biased": (found["KL"][0], 1.03 * found["KL"][1])})[0] > 4


def test_the_coupling_samples_its_own_law(paper):
    coupling = closed_form.bridge(paper.A[:5], paper.B[:5], paper.Sigma0, paper.SigmaN, mu0=[1, 2]).coupling
    samples = coupling.sample(100_000)
    assert np.abs(samples.mean(axis=0) - [1, 2, 0, 0]).max() < 0.05
    assert relative(np.cov(samples.T), coupling.covariance) < 0.02


def test_a_direction_that_is_barely_reached_is_pinned_too():
    """x₂ has one input, so that input is fixed by the end point, however little it does."""
    pinned = closed_form.pinned_process(np.eye(2)[None], np.diag([1, 1e-50])[None], [0, 0], [0, 0])
    assert np.abs(pinned.V).max() < 1e-30

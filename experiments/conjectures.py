"""Are true conjectures told from false ones, where float64 itself is in trouble?"""

import numpy as np
from scipy import linalg

from sdp_steering import Problem, SolverFailed, instance, solve
from sdp_steering.theorems import at_most, check_claim, equal, psd_at_most

from .common import save_table

FAMILIES = "gentle", "unstable", "ill-conditioned"
COUNT, SEARCH, RATE_COUNT = 10, 10.0, 300


def gramian(problem: Problem):
    G = np.zeros((problem.n, problem.n))
    for A, B in zip(problem.A, problem.B, strict=True):
        G = A @ G @ A.T + B @ B.T
    return G


def covariances(problem: Problem):
    policy, Sigma = solve(problem).policy, [problem.Sigma0]
    for A, B, K, V in zip(problem.A, problem.B, policy.K, policy.V, strict=True):
        Sigma.append((A + B @ K) @ Sigma[-1] @ (A + B @ K).T + B @ V @ B.T)
    return Sigma


def cost_of_moving(problem: Problem):
    """What it adds to the cost to take the mean from 0 to (1, …, 1)."""
    rest = problem.replace(mu0=None, muN=None)
    return solve(rest.replace(muN=np.ones(problem.n))).cost - solve(rest).cost


def moving_costs_the_gramian_s_form(problem):
    d = np.ones(problem.n)
    return equal(cost_of_moving(problem), d @ np.linalg.solve(gramian(problem), d) / 2, tolerance=1e-6)


def moving_costs_the_least_norm_input(problem):
    """It fills a float64 array and calls SciPy, whose pseudo-inverse drops the slow modes of an unstable plant."""
    reach, Phi = np.zeros((problem.n, problem.N, problem.m)), np.eye(problem.n)
    for k in reversed(range(problem.N)):
        reach[:, k], Phi = Phi @ problem.B[k], Phi @ problem.A[k]
    u = linalg.pinv(reach.reshape(problem.n, -1)) @ np.ones(problem.n)
    return equal(cost_of_moving(problem), u @ u / 2, tolerance=1e-6)


def the_slope_in_epsilon_is_the_entropy(problem):
    epsilon = problem.epsilon
    above, below = (solve(problem.replace(epsilon=epsilon * factor)).cost for factor in (1 + 1e-6, 1 - 1e-6))
    entropy = np.linalg.slogdet(2 * np.pi * np.e * solve(problem).policy.V)[1].sum() / 2
    return equal((above - below) / (2e-6 * epsilon), -entropy, tolerance=1e-6)


def the_cost_is_concave_in_epsilon(problem):
    low, high = (solve(problem.replace(epsilon=problem.epsilon * factor)).cost for factor in (0.5, 1.5))
    return at_most((low + high) / 2, solve(problem).cost)


def a_bound_is_cheaper_than_a_target(problem):
    return at_most(solve(problem.replace(terminal="at-most")).cost, solve(problem).cost)


def the_covariance_meets_the_target(problem):
    return equal(covariances(problem)[-1], problem.SigmaN)


def the_gains_ignore_the_scale_of_the_noise(problem):
    wider = problem.replace(Sigma0=3 * problem.Sigma0, SigmaN=3 * problem.SigmaN, epsilon=3 * problem.epsilon)
    return equal(solve(wider).policy.K, solve(problem).policy.K, tolerance=1e-6)


def more_time_lowers_the_inverse_gramian(problem):
    return psd_at_most(np.linalg.inv(gramian(problem.replace(N=problem.N + 1))), np.linalg.inv(gramian(problem)))


def determinants_multiply(problem):
    A = problem.A[0]
    return equal(np.linalg.det(np.linalg.matrix_power(A, problem.N)), np.linalg.det(A) ** problem.N)


def a_bound_never_widens_the_noise(problem):
    return psd_at_most(solve(problem.replace(terminal="at-most")).policy.V, problem.epsilon)


def more_time_is_cheaper(problem):
    return at_most(solve(problem.replace(N=problem.N + 1)).kl, solve(problem).kl)


def moving_costs_twice_the_gramian_s_form(problem):
    d = np.ones(problem.n)
    return equal(cost_of_moving(problem), d @ np.linalg.solve(gramian(problem), d), tolerance=1e-6)


def the_cost_falls_with_epsilon(problem):
    return at_most(solve(problem.replace(epsilon=2 * problem.epsilon)).cost, solve(problem).cost)


def a_target_never_widens_the_noise(problem):
    return psd_at_most(solve(problem).policy.V, problem.epsilon)


def the_gains_ignore_epsilon(problem):
    return equal(solve(problem.replace(epsilon=2 * problem.epsilon)).policy.K, solve(problem).policy.K, tolerance=1e-6)


def the_ends_can_be_swapped(problem):
    swapped = problem.replace(Sigma0=problem.SigmaN, SigmaN=problem.Sigma0)
    return equal(solve(swapped).cost, solve(problem).cost)


def the_covariance_stays_below_both_ends_together(problem):
    return psd_at_most(covariances(problem)[problem.N // 2], problem.Sigma0 + problem.SigmaN)


def a_wider_target_is_cheaper(problem):
    return at_most(solve(problem.replace(SigmaN=2 * problem.SigmaN)).cost, solve(problem).cost)


def some_last_input_is_at_most_twice_as_noisy(problem):
    return at_most(np.linalg.eigvalsh(solve(problem).policy.V[-1])[0], 2 * problem.epsilon)


def the_closed_loop_at_most_doubles_midway(problem):
    k = problem.N // 2
    closed = problem.A[k] + problem.B[k] @ solve(problem).policy.K[k]
    return at_most(np.abs(np.linalg.eigvals(closed)).max(), 2)


TRUE = (
    moving_costs_the_gramian_s_form,
    moving_costs_the_least_norm_input,
    the_slope_in_epsilon_is_the_entropy,
    the_cost_is_concave_in_epsilon,
    a_bound_is_cheaper_than_a_target,
    the_covariance_meets_the_target,
    the_gains_ignore_the_scale_of_the_noise,
    more_time_lowers_the_inverse_gramian,
    determinants_multiply,
    a_bound_never_widens_the_noise,
)
RARELY_FALSE = some_last_input_is_at_most_twice_as_noisy, the_closed_loop_at_most_doubles_midway
FALSE = (
    more_time_is_cheaper,
    moving_costs_twice_the_gramian_s_form,
    the_cost_falls_with_epsilon,
    a_target_never_widens_the_noise,
    the_gains_ignore_epsilon,
    the_ends_can_be_swapped,
    the_covariance_stays_below_both_ends_together,
    a_wider_target_is_cheaper,
    *RARELY_FALSE,
)


def is_violated(claim, name: str) -> bool:
    try:
        return claim(instance(name)).margin > 0
    except SolverFailed:
        return False


def run() -> str:
    rows, refuted = [], dict.fromkeys((True, False), 0)
    for claim in (*TRUE, *FALSE):
        row = [claim.__name__, "true" if claim in TRUE else "false"]
        for family in FAMILIES:
            found = check_claim(claim, family, count=COUNT, seed=2026, search=SEARCH)
            refuted[claim in TRUE] += found.verdict == "fails"
            row.append(f"{found.verdict} ({', '.join(str(found.counts[x]) for x in ('holds', 'fails', 'undecided'))})")
        rows.append(row)
    names = [f"{family}:2026:{index}" for family in FAMILIES for index in range(RATE_COUNT)]
    rates = " and ".join(str(sum(is_violated(claim, name) for name in names)) for claim in RARELY_FALSE)
    finding = (
        f"Each claim is run on each family by itself, with {COUNT} draws and a search of {SEARCH:g} s. "
        f"Of {len(FAMILIES) * len(TRUE)} runs of a true claim, {refuted[True]} refute it. "
        f"Of {len(FAMILIES) * len(FALSE)} runs of a false one, {refuted[False]} do. "
        f"The last two claims fail on {rates} of {len(names)} draws. "
    )
    columns = ["claim", "truth", *(f"{family} (holds, fails, undecided)" for family in FAMILIES)]
    return f"{finding} {save_table('conjectures', columns, rows)}"

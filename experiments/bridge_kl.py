"""Is the bridge's KL the same computed three ways, and does Monte Carlo agree with the exact values?"""

import numpy as np

import closed_form
from sdp_steering import Policy, Problem, evaluate, instance, solve

from .common import panels, save_figure, save_table

SAMPLES = 200_000


def process_of(problem: Problem, policy: Policy) -> closed_form.Process:
    return closed_form.controlled_process(
        problem.A, problem.B, policy.K, policy.v, policy.V, problem.Sigma0, problem.mu0
    )


def sampled(problem: Problem, policy: Policy, count: int) -> dict[str, tuple[np.ndarray, float]]:
    """For each quantity, its value on every sample path and its exact expectation. For Q = 0, R = I and W = 0."""
    x, u = process_of(problem, policy).sample(count)
    exact, epsilon, m = evaluate(problem, policy), problem.epsilon, problem.m
    noise = u - np.einsum("kij,skj->ski", policy.K, x[:, :-1]) - policy.v
    log_policy = (
        -(
            np.einsum("ski,kij,skj->s", noise, np.linalg.inv(policy.V), noise, optimize=True)
            + np.linalg.slogdet(2 * np.pi * policy.V)[1].sum()
        )
        / 2
    )
    effort = np.square(u).sum(axis=(1, 2)) / 2
    log_reference = -effort / epsilon - problem.N * m * np.log(2 * np.pi * epsilon) / 2
    found = {"cost": (effort + epsilon * log_policy, exact.cost), "KL": (log_policy - log_reference, exact.kl)}
    for k in (problem.N // 2, problem.N):
        centred = x[:, k] - exact.mu[k]
        for i in range(problem.n):
            found[f"mean {k} {i}"] = x[:, k, i], exact.mu[k, i]
            found |= {
                f"covariance {k} {i} {j}": (centred[:, i] * centred[:, j], exact.Sigma[k, i, j]) for j in range(i + 1)
            }
    return found


def standard_errors(found: dict[str, tuple[np.ndarray, float]]) -> list[float]:
    return [abs(values.mean() - exact) / (values.std() / np.sqrt(len(values))) for values, exact in found.values()]


def run() -> str:
    problem = instance("paper").replace(mu0=[-2, 4], muN=[1, 0])
    optimum = solve(problem).policy
    table, apart = [], 0.0
    for name, policy in (
        ("optimal", optimum),
        ("optimal, with V doubled", Policy(optimum.K, optimum.v, 2 * optimum.V)),
    ):
        measures, (endpoints, pinned) = (
            evaluate(problem, policy),
            closed_form.kl_split(process_of(problem, policy), problem.epsilon),
        )
        ways = measures.kl, measures.kl_states, endpoints + pinned
        table.append([name, *(f"{x:.9f}" for x in (*ways[:2], endpoints, abs(pinned)))])
        apart = max(apart, np.ptp(ways) / ways[0])
    found = sampled(problem, optimum, SAMPLES)
    values, exact = found["KL"]
    counts = np.unique(np.logspace(1, np.log10(SAMPLES), 200).astype(int))
    figure, axes = panels(1)
    axes.semilogx(counts, np.cumsum(values)[counts - 1] / counts, label="Monte Carlo")
    band = 4 * values.std() / np.sqrt(counts)
    axes.fill_between(counts, exact - band, exact + band, alpha=0.2, label="exact ± 4 standard errors")
    axes.set(xlabel="sample paths", ylabel="KL")
    axes.legend(frameon=False)
    data = save_table("bridge-kl", ["policy", "over controls", "over transitions", "coupling", "pinned part"], table)
    return (
        f"On the paper's example with means the KL is {exact:.6f}. Taken over controls, over transitions, and as the "
        f"endpoints' coupling plus a pinned part, it matches to {apart:.0e}, also with V doubled. {SAMPLES:,} paths "
        f"put the cost, the KL and {len(found) - 2} moments within {max(standard_errors(found)):.1f} standard errors "
        f"of their exact values. {data}\n\n{save_figure(figure, 'bridge-kl')}"
    )

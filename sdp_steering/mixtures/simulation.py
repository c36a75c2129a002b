"""`simulate` for mixtures: the policy that draws its pair once, and the Markov one that draws it at every step."""

import numpy as np

from ..model.policy import over_horizon
from ..numerics.arrays import Array
from ..numerics.linalg import root, times
from ..sampling import simulation
from ..sampling.simulation import Samples, generator, sample_count
from .measures import evaluate, require_state_feedback
from .plan_certificate import margin_error
from .problem import MixturePolicy, MixtureProblem, require_mixture_policy

# Sampling would need some 1e8 paths to tell a miss of a margin that is smaller than this.
_UNSEEN = 1e-4


def simulate(
    problem: MixtureProblem, policy: MixturePolicy, *, samples: int = 1000, seed: int = 0, markov: bool = False
) -> Samples:
    require_mixture_policy(problem, policy)
    count, rng = sample_count(problem.pair(0, 0), samples), generator(seed)
    if not markov and margin_error(problem, policy.plan)[0] <= _UNSEEN:
        return _by_pair(problem, policy, count, rng)
    require_state_feedback(problem)
    measures, plant = evaluate(problem, policy), problem.pair(0, 0)
    laws = [over_horizon(law, plant) for law in policy.policies.values()]

    def noise(roots: Array) -> Array:
        return times(roots, rng.standard_normal((count, roots.shape[-1])))

    x, u = np.empty((problem.N + 1, count, problem.n)), np.empty((problem.N, count, problem.m))
    start = rng.choice(problem.shape[0], count, p=problem.weights0)
    x[0], drawn = problem.mu0[start] + noise(root(problem.Sigma0)[start]), np.zeros(count, int)
    for k in range(problem.N):
        if markov or not k:
            below = measures.posterior(k, x[k]).cumsum(axis=1)
            drawn = (below[:, :-1] <= rng.random((count, 1))).sum(axis=1)
        K, v, V = (np.array([getattr(law, key)[k] for law in laws]) for key in ("K", "v", "V"))
        u[k] = times(K[drawn], x[k]) + v[drawn] + noise(root(V)[drawn])
        x[k + 1] = x[k] @ plant.A[k].T + u[k] @ plant.B[k].T + plant.drift[k] + noise(root(plant.W[k])[None])
    return Samples(x.swapaxes(0, 1), u.swapaxes(0, 1))


def _by_pair(problem: MixtureProblem, policy: MixturePolicy, count: int, rng: np.random.Generator) -> Samples:
    """With the right margins, drawing the pair first and then x_0 gives the same law, and allows for measurements."""
    masses = np.array([policy.plan[pair] for pair in policy.policies])
    counts, order = rng.multinomial(count, masses / masses.sum()), rng.permutation(count)
    parts = [
        simulation.simulate(problem.pair(*pair), law, samples=some, seed=int(rng.integers(2**53)))
        for (pair, law), some in zip(policy.policies.items(), counts, strict=True)
        if some
    ]
    return Samples(*(np.concatenate(stacks)[order] for stacks in zip(*parts, strict=True)))

"""`simulate` for mixtures: the policy that draws its pair once, and the Markov one that draws it at every step."""

import numpy as np

from ..judge import as_controller
from ..numerics import Array, root, times
from ..sampling import loop
from ..sampling.loop import Paths, System
from ..sampling.sources import Sources
from .measures import MixtureMeasures, require_state_feedback
from .plan_certificate import margin_error
from .problem import MixturePolicy, MixtureProblem, require_mixture_policy

# Sampling would need some 1e8 paths to tell a miss of a margin that is smaller than this.
_UNSEEN = 1e-4


def simulate(
    problem: MixtureProblem, policy: MixturePolicy, sources: Sources, plant: MixtureProblem, markov: bool
) -> Paths:
    """The controller draws its pair by the law that the state has in `problem`, whatever it has in the `plant`."""
    require_mixture_policy(problem, policy)
    is_own_start = sources.starts is None and has_same_start(problem, plant)
    if is_own_start and not markov and margin_error(problem, policy.plan)[0] <= _UNSEEN:
        return _by_pair(problem, policy, sources, plant)
    require_state_feedback(problem)
    measures = MixtureMeasures(problem, policy)
    rng = sources.rng
    K, v, V = (np.array([getattr(one.policy, key) for one in measures.pairs.values()]) for key in "KvV")
    drawn = np.zeros(sources.count, int)

    def controller(k: int, x: Array) -> Array:
        if markov or not k:
            below = measures.posterior(k, x).cumsum(axis=1)
            drawn[:] = (below[:, :-1] <= rng.random((sources.count, 1))).sum(axis=1)
        return np.asarray(times(K[drawn, k], x) + v[drawn, k] + sources.draw(root(V[:, k])[drawn]))

    component = rng.choice(plant.shape[0], sources.count, p=plant.weights0)
    start = sources.start(plant.mu0[component], root(plant.Sigma0)[component])
    return loop.run(System(plant.pair(0, 0)), start, controller, sources)


def has_same_start(problem: MixtureProblem, plant: MixtureProblem) -> bool:
    return all(np.array_equal(getattr(problem, key), getattr(plant, key)) for key in ("weights0", "mu0", "Sigma0"))


def _by_pair(problem: MixtureProblem, policy: MixturePolicy, sources: Sources, plant: MixtureProblem) -> Paths:
    """With the right margins, drawing the pair first and then x_0 gives the same law, and allows for measurements."""
    masses = policy.plan[policy.plan > 0]
    drawn = sources.rng.choice(len(masses), sources.count, p=masses / masses.sum())
    states = np.empty((len(drawn), problem.N + 1, problem.n))
    inputs = np.empty((len(drawn), problem.N, problem.m))
    for index, ((i, j), law) in enumerate(policy.policies.items()):
        if (own := drawn == index).any():
            noise = sources.noise[own] if isinstance(sources.noise, np.ndarray) else sources.noise
            model = problem.pair(i, j)
            some = sources._replace(count=int(own.sum()), noise=noise)
            states[own], inputs[own] = loop.simulate(
                System(model), as_controller(law, model), some, System(plant.pair(i, 0))
            )
    return Paths(states, inputs)

"""A policy on a plant that is not the model it was made for. The cost, the target and the constraints stay the same."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..judge import Assessment, Measures, as_controller, quietly
from ..mixtures.problem import MixtureProblem
from ..mixtures.simulation import has_same_start
from ..model import InvalidProblem, Policy, Problem, output_matrix
from ..numerics import root, times
from ..sensitivity.lagrangian import with_end

# What a problem asks for. Its other keys say what is there: the start, the dynamics and the sensors.
_GOALS = {"epsilon", "Q", "R", "reference", "cross_weight", "mean_Q", "mean_R", "fuel_weight", "fuel_risk"}
_GOALS |= {"outputs", "weightsN", "muN", "SigmaN", "QN", "weight", "constraints"}


def sizes_in_words(problem: Any) -> str:
    """What a plant must share with the problem that it stands in for."""
    C = problem.given.get("measurement_matrix")
    kind = f"a mixture from {problem.shape[0]} components" if isinstance(problem, MixtureProblem) else "one"
    seen = "its state seen" if C is None else f"{C.shape[-2]} measurements"
    return f"{kind} with n = {problem.n}, m = {problem.m}, N = {problem.N} and {seen}"


def with_goals(problem: Any, plant: Any) -> Any:
    """The plant, asked for what the problem asks."""
    if isinstance(plant, MixtureProblem) and not has_same_start(problem, plant):
        raise InvalidProblem("From another start, the state of a mixture's policy is no mixture. Use simulate.")
    keys = _GOALS & {*problem.given, *plant.given}
    return plant.replace(terminal=problem.terminal, **{key: problem.given.get(key) for key in keys})


def with_filter(model: Any, policy: Policy, real: Any) -> tuple[Problem, Policy]:
    """The loop as state feedback on (x, x̂), where x moves as in `real`, and x̂ is filtered by the `model`.

    With hats for the model, x̂⁺ = (I − LĈ)(Âx̂ + B̂u + d̂) + L(Cx⁺ + noise).
    """
    if not (isinstance(model, Problem) and isinstance(real, Problem)):
        raise InvalidProblem("With measurements, evaluate takes a plant only for linear problems. Use simulate.")
    policy = as_controller(policy, model)
    # Each for k = 0..N. Nothing is measured at step N.
    sensors = policy.filter_gains, real.measurement_matrix, model.measurement_matrix, real.measurement_noise
    L, C, expected, noise = (with_end(X) for X in sensors if X is not None)
    state, estimate = np.split(np.eye(2 * model.n), 2)
    # How the state, its prediction and the sensors' noise enter (x, x̂).
    sensed = estimate.T @ L
    moved = state.T + sensed @ C
    predicted = estimate.T - sensed @ expected
    sensed = sensed @ root(noise)
    start = np.hstack([moved[0] @ root(real.Sigma0), sensed[0]])
    constraints = []
    for one in real.constraints:
        if one.on == "input":
            constraints.append(one)
        elif one.a is None:
            constraints.append(replace(one, E=state if one.E is None else one.E @ state))
        else:
            constraints.append(replace(one, a=one.a @ state))
    by_state = moved[1:]
    by_prediction = predicted[1:]
    loop = real.replace(
        A=by_state @ real.A @ state + by_prediction @ model.A @ estimate,
        B=by_state @ real.B + by_prediction @ model.B,
        drift=times(by_state, real.drift) + times(by_prediction, model.drift),
        noise_matrix=np.dstack([by_state @ root(real.W), sensed[1:]]),
        mu0=moved[0] @ real.mu0 + predicted[0] @ model.mu0,
        Sigma0=start @ start.T,
        measurement_matrix=None,
        measurement_noise=None,
        Q=state.T @ real.Q @ state,
        mean_Q=None if real.mean_Q is None else state.T @ real.mean_Q @ state,
        reference=real.reference @ state,
        cross_weight=state.T @ real.cross_weight,
        outputs=output_matrix(real) @ state,
        constraints=constraints,
    )
    return loop, Policy(policy.K @ estimate, policy.v, policy.V)


class FilteredMeasures(Measures):
    """Those of the loop of `with_filter`, which shows the state alone."""

    kl_states = None
    gap = np.inf

    @quietly
    def __init__(self, judged: Assessment, n: int) -> None:
        super().__init__(judged)
        self.mu = self.mu[:, :n]
        self.Sigma = self.Sigma[:, :n, :n]

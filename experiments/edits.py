"""Neutral edits. Each restates a problem and its policies and changes nothing, so no verdict may change either.

An edit takes a problem, its optimum and a random stream. It returns the new problem and the map of its policies, or
None where it does not apply.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sdp_steering import Constraint, Policy, Problem, solve
from sdp_steering.catalog.families.known import moments_of
from sdp_steering.model.stacks import STACKS
from sdp_steering.model.views import output_matrix
from sdp_steering.numerics.linalg import root, sym

Edited = tuple[Problem, Callable[[Policy], Policy]] | None


def _changed(problem: Problem, maps: dict[str, Callable[[Any], Any]], **keys: Any) -> Problem:
    """Applies each map to the key of its name, where the problem has one."""
    values = {key: change(value) for key, change in maps.items() if (value := getattr(problem, key)) is not None}
    terms = problem.multiplicative_noise  # each changes as the A or B that it goes with
    values["multiplicative_noise"] = [{key: maps.get(key, np.array)(X) for key, X in one.items()} for one in terms]
    values |= keys
    if "noise_matrix" in values:
        values.pop("W", None)
    return problem.replace(**values)


def _rows_key(constraint: Constraint) -> str:
    return "E" if constraint.a is None else "a"


def _rows(problem: Problem, constraint: Constraint) -> np.ndarray:
    rows = getattr(constraint, _rows_key(constraint))
    return np.eye(problem.m if constraint.on == "input" else problem.n) if rows is None else rows


def _read_through(problem: Problem, **back: np.ndarray) -> list[Constraint]:
    """The constraints on new variables, from which the old "state" or "input" is `back` times the new."""
    return [
        replace(each, **{_rows_key(each): _rows(problem, each) @ back[each.on]}) if each.on in back else each
        for each in problem.constraints
    ]


def _congruent(T: np.ndarray, X: np.ndarray) -> np.ndarray:
    """TXT'. Where T turns the axes it goes through a root, or rounding could make a singular X indefinite."""
    if np.count_nonzero(T) == len(T):
        return sym(T @ X @ T.T)
    factor = T @ root(X)
    return sym(factor @ factor.mT)


def _in_states(problem: Problem, T: np.ndarray, back: np.ndarray) -> Edited:
    weight, covariance = partial(_congruent, back.T), partial(_congruent, T)
    maps = {"A": lambda A: T @ A @ back, "cross_weight": lambda S: back.T @ S, "measurement_matrix": lambda C: C @ back}
    maps |= dict.fromkeys(("B", "noise_matrix", "mu0"), lambda X: T @ X)
    maps |= dict.fromkeys(("drift", "reference"), lambda X: X @ T.T)
    maps |= {"Q": weight, "mean_Q": weight, "W": covariance, "Sigma0": covariance}
    keys = {"constraints": _read_through(problem, state=back)}
    # A distance has the outputs' own units. And float64 cannot turn a bound that is huge along one axis alone.
    is_lost = problem.SigmaN is not None and np.count_nonzero(T) > len(T) and np.linalg.cond(problem.SigmaN) > 1e7
    if problem.outputs is not None or problem.terminal == "wasserstein" or is_lost:
        keys["outputs"] = output_matrix(problem) @ back
    else:
        maps |= {"muN": lambda mu: T @ mu, "SigmaN": covariance, "QN": weight}

    def policy(p: Policy) -> Policy:
        return Policy(p.K @ back, p.v, p.V, None if p.filter_gains is None else T @ p.filter_gains)

    return _changed(problem, maps, **keys), policy


def state_units(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    units = 10 ** rng.uniform(-8, 8, problem.n)
    return _in_states(problem, np.diag(units), np.diag(1 / units))


def state_axes(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    turn, units = np.linalg.qr(rng.standard_normal((problem.n, problem.n)))[0], 10 ** rng.uniform(-8, 8, problem.n)
    return _in_states(problem, units[:, None] * turn, turn.T / units)


def input_units(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    # Fuel is a length, so its inputs share one unit.
    units = 10 ** rng.uniform(-8, 8, 1 if problem.fuel_weight else problem.m) * np.ones(problem.m)
    both = np.outer(units, units)
    maps = dict.fromkeys(("B", "cross_weight"), lambda X: X / units) | dict.fromkeys(
        ("R", "mean_R"), lambda R: R / both
    )
    keys = {"constraints": _read_through(problem, input=np.diag(1 / units))}
    edited = _changed(problem, maps, fuel_weight=problem.fuel_weight / units[0], **keys)
    return edited, lambda p: Policy(units[:, None] * p.K, units * p.v, both * p.V, p.filter_gains)


def cost_units(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    unit = 10 ** rng.uniform(-8, 8)
    keys = ("Q", "R", "cross_weight", "mean_Q", "mean_R", "QN", "weight", "epsilon", "fuel_weight")
    return _changed(problem, dict.fromkeys(keys, lambda X: unit * X)), lambda p: p


def origin(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    if any("A" in term for term in problem.multiplicative_noise):  # noise in proportion to the state fixes its origin
        return None
    sigmas = np.sqrt(np.abs(np.diagonal(moments_of(problem, best).covariances["state"][-1])))
    shift = np.where(sigmas > 1e-9, sigmas, 1e-3) * 10 ** rng.uniform(1, 6) * rng.uniform(-1, 1, problem.n)

    def moved(each: Constraint) -> Constraint:
        key = next((key for key in ("value", "b", "center") if getattr(each, key) is not None), None)
        if each.on == "input" or key is None:
            return each
        return replace(each, **{key: getattr(each, key) + _rows(problem, each) @ shift})

    edited = problem.replace(
        mu0=problem.mu0 + shift,
        muN=problem.muN + output_matrix(problem) @ shift,
        reference=problem.reference + shift,
        drift=problem.drift + (shift - problem.A @ shift),
        constraints=list(map(moved, problem.constraints)),
    )
    return edited, lambda p: Policy(p.K, p.v - p.K @ shift, p.V, p.filter_gains)


def _far_limit(problem: Problem, best: Policy, rng: np.random.Generator) -> tuple[str, np.ndarray, float, float]:
    """What a limit is on, its row, the largest mean of that row, and 100 to 1e12 of its standard deviations."""
    on, taken = rng.choice(["state", "input"] if problem.N > 1 else ["input"]), moments_of(problem, best)
    a = rng.standard_normal(problem.m if on == "input" else problem.n)
    means, sigma = taken.means[on] @ a, np.sqrt(np.abs(taken.covariances[on] @ a @ a).max())
    return str(on), a, means.max(), (sigma or np.abs(means).max() or 1.0) * 10 ** rng.uniform(2, 12)


def _with(problem: Problem, constraint: Constraint) -> Edited:
    if problem.noise_gains is not None and problem.terminal == "equal":  # no constraint combines with these
        return None
    return problem.replace(constraints=[*problem.constraints, constraint]), lambda p: p


def far_wall(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    on, a, mean, distance = _far_limit(problem, best, rng)
    return _with(problem, Constraint("chance", on, a=a, b=mean + distance, risk=0.01))


def far_tube(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    on, a, _, distance = _far_limit(problem, best, rng)
    return _with(problem, Constraint("covariance", on, E=[a], at_most=distance**2))


def twice(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    return _with(problem, problem.constraints[rng.integers(len(problem.constraints))]) if problem.constraints else None


def _corner(X: np.ndarray, rows: int, columns: int, value: float = 0.0) -> np.ndarray:
    """Each matrix with one more row or column or both, all zero but for `value` where they meet."""
    grown = np.pad(X, [(0, 0)] * (X.ndim - 2) + [(0, rows), (0, columns)])
    grown[..., -1, -1] += value
    return grown


def _grown(rows: int, columns: int, value: float = 0.0) -> Callable[[np.ndarray], np.ndarray]:
    return lambda X: _corner(X, rows, columns, value)


def _longer(value: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.concatenate([x, np.full((*x.shape[:-1], 1), value)], axis=-1)


def idle_state(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    """It is wide or narrow, dear or cheap, and no input or target has to do with it."""
    n, (width, price) = problem.n, 10 ** rng.uniform(-8, 8, 2)
    maps = {"A": _grown(1, 1, rng.uniform(0.5, 1)), "Sigma0": _grown(1, 1, width), "W": _grown(1, 1)}
    maps |= dict.fromkeys(("Q", "mean_Q"), _grown(1, 1, price)) | {"measurement_matrix": _grown(0, 1)}
    maps |= dict.fromkeys(("B", "cross_weight", "noise_matrix"), _grown(1, 0))
    maps |= dict.fromkeys(("drift", "reference"), _longer(0)) | {"mu0": _longer(width**0.5 * rng.integers(2))}
    back = np.eye(n, n + 1)
    keys = {"outputs": output_matrix(problem) @ back, "constraints": _read_through(problem, state=back)}

    def policy(p: Policy) -> Policy:
        return Policy(p.K @ back, p.v, p.V, None if p.filter_gains is None else back.T @ p.filter_gains)

    return _changed(problem, maps, **keys), policy


def idle_input(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    if problem.fuel_weight:  # one more input would change the fuel's quantile
        return None
    price, back = 10 ** rng.uniform(-8, 8), np.eye(problem.m, problem.m + 1)
    maps = dict.fromkeys(("B", "cross_weight"), _grown(0, 1)) | dict.fromkeys(("R", "mean_R"), _grown(1, 1, price))
    edited = _changed(problem, maps, constraints=_read_through(problem, input=back))
    return edited, lambda p: Policy(
        back.T @ p.K, p.v @ back, _corner(p.V, 1, 1, problem.epsilon / price), p.filter_gains
    )


def unused_sensor(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    if problem.measurement_matrix is None:
        return None
    maps = {"measurement_matrix": _grown(1, 0), "measurement_noise": _grown(1, 1, 10 ** rng.uniform(-8, 8))}
    return _changed(problem, maps), lambda p: Policy(p.K, p.v, p.V, _corner(p.filter_gains, 0, 1))


def _beside(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return block_diag(X, Y) if X.ndim == 2 else np.array([block_diag(x, y) for x, y in zip(X, Y, strict=True)])


def side_by_side(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    """The other problem has one state, which is up to a million times as wide and as far from its target."""
    if problem.fuel_weight:  # the length of both inputs together would tie the problems to each other
        return None
    size = 10 ** rng.uniform(3, 6)
    own = {"SigmaN": size**2 / 9, "QN": 1.0, "measurement_matrix": 1.0, "measurement_noise": size**2 / 100}
    own |= {"mean_Q": 2.0, "mean_R": 2.0, "weight": problem.weight}
    own = {key: value for key, value in own.items() if getattr(problem, key) is not None}
    other = Problem(1.05, 1, problem.N, size**2, epsilon=problem.epsilon, mu0=size, terminal=problem.terminal, **own)
    second = solve(other).policy

    matrices = [key for key, axes in STACKS.items() if axes == 3 and key != "noise_matrix"] + ["Sigma0", "SigmaN", "QN"]
    keys = {key: _beside(X, getattr(other, key)) for key in matrices if (X := getattr(problem, key)) is not None}
    for key in ("drift", "reference", "mu0", "muN"):
        keys[key] = np.concatenate([getattr(problem, key), getattr(other, key)], axis=-1)
    keys["outputs"] = None if problem.outputs is None else block_diag(problem.outputs, 1)
    terms = problem.multiplicative_noise
    keys["multiplicative_noise"] = [{key: _corner(X, 1, 1) for key, X in term.items()} for term in terms]
    back = {"state": np.eye(problem.n, problem.n + 1), "input": np.eye(problem.m, problem.m + 1)}

    def policy(p: Policy) -> Policy:
        L = None if p.filter_gains is None else _beside(p.filter_gains, second.filter_gains)
        return Policy(_beside(p.K, second.K), np.hstack([p.v, second.v]), _beside(p.V, second.V), L)

    return problem.replace(constraints=_read_through(problem, **back), **keys), policy


def written_out(problem: Problem, best: Policy, rng: np.random.Generator) -> Edited:
    """Every constant for each step, and W by a root."""
    keys = {key: np.array(X) for key in STACKS if key != "W" and (X := getattr(problem, key)) is not None}
    return problem.replace(**(keys | {"noise_matrix": root(problem.W)})), lambda p: p


EDITS: dict[str, Callable[[Problem, Policy, np.random.Generator], Edited]] = {
    "units of the state": state_units,
    "axes and units of the state": state_axes,
    "units of the inputs": input_units,
    "units of the cost": cost_units,
    "the origin": origin,
    "a wall that never binds": far_wall,
    "a tube that never binds": far_tube,
    "a constraint given twice": twice,
    "a state that nothing touches": idle_state,
    "an input that does nothing": idle_input,
    "an unused sensor": unused_sensor,
    "beside a far larger problem": side_by_side,
    "constants for each step, W by a root": written_out,
}

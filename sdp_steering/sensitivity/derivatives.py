"""The partial derivative of the Lagrangian by each key, which is the derivative of the optimal cost."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..judge import Assessment, entropy_cost, fuel_quantile, parts_of, target_of
from ..model import Constraint, InvalidProblem, Multipliers, Table, stacks_of
from ..model.kinds import KINDS
from ..numerics import FLOAT_BITS, Array, lengths, lower, precision, root, sym, times
from .kinks import kinks_of
from .lagrangian import Lagrangian, Term

# The relative step in a risk over which its quantile is differenced: about the root of that quantile's accuracy.
_STEP = 1e-7
# Enough for a weight that is 1e32 times the others.
_BITS = 192

Slopes: TypeAlias = Table  # by key


class Gradient(Table):
    """For each numeric key, the derivative of the optimal cost, in the shape of that key.

    `["constraints"]` and `["multiplicative_noise"]` have such a dict for each entry. `prices` has each constraint's
    shadow price at each of its steps: the cost of tightening its bound by one unit. `kinks` has each key whose entry
    may hold for one direction of change only, or for none, with the reason.
    """

    prices: tuple[Array | None, ...]
    kinks: dict[str, str]


def gradient_at(judged: Assessment, multipliers: Multipliers) -> Gradient:
    problem = judged.problem
    risks = iter(multipliers.risks)
    # A constraint or a target that leaves no variance has a weight without bound.
    bits = _BITS if multipliers.limits or len(target_of(problem).pinned) else FLOAT_BITS
    with precision(bits):
        at = Lagrangian(judged, multipliers, bits)
        slopes = _by_dynamics(at) | _by_costs(at) | _by_target(at)
        found = Gradient(
            {key: X for key, X in slopes.items() if getattr(problem, key) is not None},
            # Without entropy the optimal noise is singular, and the cost leaves ε = 0 as −ε·log ε does.
            epsilon=entropy_cost(1.0, judged.policy) if problem.epsilon else np.inf,
            constraints=tuple(_by_constraint(at, *each, risks) for each in enumerate(problem.constraints)),
            multiplicative_noise=tuple(_by_noise_term(at, *each) for each in enumerate(problem.multiplicative_noise)),
        )
        found.prices = tuple(report.multiplier for report in judged.reports)
        found.kinks = kinks_of(at, list(found))
    return found


def _outer(x: Array, y: Array) -> Array:
    return x[..., :, None] * y[..., None, :]


def _by_dynamics(at: Lagrangian) -> Slopes:
    problem = at.problem
    p = at.p
    P = lower(at.P)
    found = {}
    A, B = np.dsplit(2 * lower(at.P[1:] @ at.G @ at.Z[:-1]) + _outer(p[1:], at.mean[:-1]), [at.n])
    prior = np.zeros_like(P)
    D = problem.noise_matrix
    if at.filter and (C := problem.measurement_matrix) is not None:
        # The filter's error is (I − LC)·(its prior error) − L·(the noise). These are the costates of the two errors.
        L = at.filter.gains
        error = at.filter.errors
        posterior = at.gains_part.copy()
        for k in reversed(range(problem.N)):
            posterior[k] += problem.A[k].T @ prior[k + 1] @ problem.A[k]
            kept = np.eye(at.n) - L[k] @ C[k]
            prior[k] = kept.T @ posterior[k] @ kept
        A = A + 2 * prior[1:] @ problem.A @ error
        P = P + prior
        found = {"measurement_matrix": -2 * L.mT @ posterior @ error, "measurement_noise": sym(L.mT @ posterior @ L)}
    if D is not None:
        found["noise_matrix"] = 2 * lower((at.P[1:] + prior[1:]) @ D)
    return found | {"A": A, "B": B, "drift": p[1:], "W": sym(P[1:]), "mu0": p[0], "Sigma0": sym(P[0])}


def _by_noise_term(at: Lagrangian, index: int, term: Mapping[str, Array]) -> Slopes:
    by_gains = 2 * lower(at.P[1:] @ at.noise_gains[:, index] @ (at.Z + _outer(at.mean, at.mean))[:-1])
    slopes = dict(zip("AB", np.dsplit(by_gains, [at.n]), strict=True))
    return {key: slopes[key] if X.ndim == 3 else slopes[key].sum(axis=0) for key, X in term.items()}


def _by_costs(at: Lagrangian) -> Slopes:
    problem = at.problem
    mu, Sigma, u, input_Sigma, cross = at.moments
    off = mu[:-1] - problem.reference
    widest = np.sqrt(np.abs(np.linalg.eigvalsh(input_Sigma)[:, -1])).sum()
    mean_Q = _outer(off, off) / 2
    mean_R = _outer(u, u) / 2
    return {
        "Q": Sigma[:-1] / 2 + mean_Q * (problem.mean_Q is None),
        "R": input_Sigma / 2 + mean_R * (problem.mean_R is None),
        "mean_Q": mean_Q,
        "mean_R": mean_R,
        "cross_weight": cross + _outer(off, u),
        "reference": -times(at.plant.mean_Q, off) - times(problem.cross_weight, u),
        "fuel_weight": lengths(u).sum() + fuel_quantile(problem.fuel_risk, problem.m) * widest,
        "fuel_risk": problem.fuel_weight * widest * _slope(fuel_quantile, problem.fuel_risk, problem.m),
    }


def _by_target(at: Lagrangian) -> Slopes:
    problem = at.problem
    target = at.target
    mean, Sigma = at.seen(target)
    second = Sigma + _outer(mean - problem.muN, mean - problem.muN)
    found: Slopes = {
        "muN": -target.linear,
        "outputs": _by_rows(at, target),
        "SigmaN": -lower(target.weight),
        "QN": second / 2,
    }
    if problem.terminal == "free":
        found["SigmaN"] = 0 * Sigma
    elif problem.weight and problem.SigmaN is not None:
        found["weight"] = parts_of(problem, at.moments).terminal.total / problem.weight
        if problem.terminal == "kl":
            inverse = np.linalg.inv(problem.SigmaN)
            found["SigmaN"] = problem.weight * sym(inverse - inverse @ second @ inverse) / 2
        else:  # I − T, where T transports the target to what is reached: T·SigmaN·T = Sigma
            L = root(problem.SigmaN)
            axes, values, _ = np.linalg.svd(L.T @ root(Sigma))
            left = np.linalg.pinv(L).T @ axes
            found["SigmaN"] = problem.weight * (np.eye(len(L)) - left * values @ left.T)
    return found


def _by_rows(at: Lagrangian, term: Term) -> Array:
    k = term.limit.step
    slope = _outer(term.linear, at.mean[k]) + 2 * lower(term.weight @ (term.E @ at.Z[k]))
    return np.hsplit(slope, [at.n])[term.limit.on_input]


def _by_constraint(at: Lagrangian, index: int, constraint: Constraint, risks: Iterator[float]) -> Slopes:
    if constraint.kind not in ("mean", "covariance", "chance", "joint", "norm"):
        raise InvalidProblem(f'gradient does not know constraints of the kind "{constraint.kind}".')
    kind = KINDS[constraint.kind]
    by_step = []
    for term in at.terms:
        if term.limit.source != index:
            continue
        limit = term.limit
        by_quantile = term.multiplier * np.sqrt(abs(np.linalg.eigvalsh(at.seen(term)[1])[-1]))
        slopes = {"E": _by_rows(at, term), "radius": -term.multiplier, "sigmas": by_quantile}
        slopes |= {"a": slopes["E"], kind.bound: -(term.weight if limit.bound.ndim == 2 else term.linear)}
        if kind.quantile and constraint.risk is not None:
            slopes["risk"] = by_quantile * _slope(
                kind.quantile, limit.risk, len(limit.rows), constraint.distribution == "any"
            )
        by_step.append(slopes)
    found = {}
    stacks = stacks_of(constraint)
    for key in by_step[0]:
        if (given := getattr(constraint, key)) is not None:
            X = np.array([slopes[key] for slopes in by_step])
            found[key] = (X if key in stacks else X.sum(axis=0)).reshape(np.shape(given))[()]
    # A risk that no quantile turns into a margin is shared by all steps, and has a multiplier of its own.
    return found | {"risk": -next(risks)} if constraint.risk is not None and not kind.quantile else found


def _slope(quantile: Callable[..., float], risk: float, *others: Any) -> float:
    return (quantile(risk, *others) - quantile(risk * (1 - _STEP), *others)) / (risk * _STEP)

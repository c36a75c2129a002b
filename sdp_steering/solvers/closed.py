"""The `closed-form` method: a Problem as the plain arrays that `closed_form` takes, and its result as an Answer."""

from typing import Any

import numpy as np

from closed_form.constrained import solver as constrained
from closed_form.constrained.choice import demands
from closed_form.constrained.kinds import KINDS
from closed_form.constrained.packing import packed_size
from closed_form.stable.optimum import Optimum, SteeringFailed
from closed_form.stable.response import may_be_factored
from closed_form.stable.spec import Limits, Spec
from closed_form.unconstrained import unconstrained

from ..model import (
    CONVERGED,
    Answer,
    Diverged,
    OnProgress,
    Policy,
    Problem,
    SolverFailed,
    Table,
    output_matrix,
    stacked_limits,
    stages_of,
    unstacked,
    uses,
)
from ..numerics import FLOAT_BITS

_SAME_NAMES = "terminal", "Q", "R", "QN", "weight", "mean_Q", "mean_R", "measurement_noise"


def spec_of(problem: Problem) -> Spec:
    stages = stages_of(problem)
    optional: Table = {key: getattr(problem, key) for key in _SAME_NAMES if uses(problem, key)}
    optional |= {"S": stages.S, "W": stages.W, "G": problem.noise_gains, "C": problem.measurement_matrix}
    limits = tuple((kind, Limits._make(fields)) for kind, *fields in stacked_limits(problem))
    ends = problem.Sigma0, problem.SigmaN, problem.epsilon, problem.mu0, problem.muN
    return Spec(
        problem.A, problem.B, *ends, output_matrix(problem), problem.drift, problem.reference, limits=limits, **optional
    )


def optimum(
    problem: Problem,
    bits: int = FLOAT_BITS,
    with_offsets: bool = True,
    start: Answer | None = None,
    progress: OnProgress | None = None,
) -> Optimum:
    """With constraints, fuel or multiplicative noise it works in float64 alone."""
    spec = spec_of(problem)
    try:
        if spec.limits or spec.G is not None:
            return constrained.solve(spec, start and start.iterate, progress)
        return unconstrained(spec, bits, with_offsets, progress)
    except constrained.Diverged as error:
        raise Diverged(str(error), unstacked(error.on_outputs, error.multipliers)) from None
    except SteeringFailed as error:
        raise SolverFailed(str(error)) from None


def solve_closed_form(problem: Problem, start: Answer | None = None, progress: OnProgress | None = None) -> Answer:
    found = optimum(problem, start=start, progress=progress)
    stats = {key: getattr(found, key) for key in ("route", "newton_steps", "epsilon", "bits")}
    multipliers = unstacked(found.on_outputs, found.multipliers)
    policy = Policy(found.K, found.v, found.V, found.filter_gains)
    stats["error_estimate"] = found.error
    return Answer(policy, found.F, stats, multipliers, found.iterate, status=found.stalled or CONVERGED)


def memory(problem: Problem) -> float:
    """The bytes that it needs if every limit binds."""
    N, n, m = problem.N, problem.n, problem.m
    limits = stacked_limits(problem)
    sweeps = 8.0 * 24 * N * (n + m) ** 2 + 2000.0 * (N + sum(len(x.step) for x in limits))
    rows = 0 if problem.SigmaN is None else len(problem.SigmaN)
    is_multiplied = problem.noise_gains is not None
    if not (limits or is_multiplied):
        if not uses(problem, "W", "noise_matrix", "measurement_matrix", "terminal"):
            return sweeps / 2
        return sweeps + 8.0 * 6 * packed_size(rows) ** 2 * (may_be_factored(rows) or problem.terminal == "at-most")
    is_random = problem.epsilon or problem.Sigma0.any() or uses(problem, "W", "noise_matrix") or rows
    sizes: list[Any] = [[[N], [n], [packed_size(rows)]]]
    for x in (x for x in limits if x.kind in KINDS):
        kind = KINDS[x.kind]
        size = x.rows.shape[1]
        # Each face of a coupled kind is a member of its own.
        steps, size = (x.step.repeat(size), 1) if kind.is_coupled else (x.step, size)
        sizes.append(np.broadcast_arrays(steps, size * kind.on_mean, packed_size(size) * kind.on_covariance))
    step, means, entries = np.hstack(sizes)
    dense, stagewise, iterative = demands(problem.B.shape, step, means, entries * bool(is_random))
    return sweeps + (stagewise if is_multiplied else min(dense, stagewise, iterative)).memory

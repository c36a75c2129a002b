"""`prove`: searches for the data of a proof, and hands it to the verifier, which alone decides."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..checks.feasibility import check_feasible
from ..judge import Assessment
from ..model import DEFAULT, InvalidProblem, Policy, Problem, SolverFailed, Table, over_horizon
from ..numerics import Array, lower, precision, sym, times
from ..verifier import certificate
from ..verifier.balls import NotProved, Stack
from ..verifier.deviation import deviation
from ..verifier.enclosure import Enclosure
from . import proof_search


def _nearest(matrices: Stack) -> Array:
    """In float64. A ball about zero is zero: its midpoint would give an idle input a size."""
    return lower([[[0.0 if x.contains(0) else x for x in row] for row in X.tolist()] for X in matrices])


class Proof:
    """What ball arithmetic has proved of a problem's true optimum.

    `cost` and `kl` are (low, high), and `F` is a pair of matrices, each rounded outward. Where only a lower bound on
    the cost is proved, `cost` ends in infinity, `kl` and `F` are None, and `unproved` says what is missing. `data` is
    the whole proof as plain lists and numbers, for `verify_proof`.
    """

    def __init__(self, problem: Problem, data: Table, enclosure: Enclosure | None) -> None:
        self._problem = problem
        self._enclosure = enclosure
        self.data = data
        low, high = data["cost"]
        self.cost: tuple[float, float] = (low, math.inf if high is None else high)
        self.kl: tuple[float, float] | None = data["kl"] and tuple(data["kl"])
        self.F: tuple[Array, Array] | None = data["F"] and tuple(np.moveaxis(data["F"], -1, 0))
        self.unproved: str | None = data.get("unproved")

    def distance(self, policy: Policy) -> float:
        """An upper bound on the policy's relative difference from the true optimum, on the optimum's history.

        It is the verdicts' policy measure: each input at each step, against the optimum's own use of it.
        It is infinite where only a lower bound is proved, or the enclosure is too wide to tell.
        """
        if not isinstance(policy, Policy):
            raise InvalidProblem("distance takes a Policy; for a Solution, pass its .policy.")
        policy = over_horizon(policy, self._problem)
        if self._enclosure is None:
            return math.inf
        # The sizes only define the measure, so the rounded optimum's serve.
        sizes = self._rounded.sizes_as_optimum
        of_gain, of_mean = (np.eye(self._problem.m) / size[..., None] for size in (sizes.feedback, sizes.mean))
        of_gain = of_gain if sizes.curved is None else of_gain @ sizes.curved
        with precision(self.data["bits"]), suppress(NotProved):
            return deviation(self._enclosure, policy, of_gain, of_mean, sizes.noise)
        return math.inf

    @cached_property
    def _rounded(self) -> Assessment:
        found = self._enclosure
        assert found is not None
        K, H_inv, mu, u = map(_nearest, (found.loop.K, found.loop.H_inv, found.path.mu, found.path.u))
        policy = Policy(K, u[..., 0] - times(K, mu[:-1, :, 0]), sym(H_inv) * self._problem.epsilon)
        return Assessment(self._problem, policy)

    def __repr__(self) -> str:
        return f"Proof(cost={self.cost!r}{f', unproved={self.unproved!r}' if self.unproved else ''})"


def _require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InvalidProblem(
            f"A proof is of a Problem, which is linear and between two Gaussians, not of a {type(problem).__name__}. "
            "To read a file, call load; to check any other problem, call compare."
        )


def prove(problem: Problem) -> Proof:
    """Enclose the true optimum in ball arithmetic, or where that is not covered, bound its cost from below.

    Raises SolverFailed with the reason if neither goes through, and Infeasible if no policy exists.
    """
    _require_problem(problem)
    check_feasible(problem, DEFAULT)
    try:
        certificate.require_covered(problem)
    except NotProved as error:
        raise SolverFailed(str(error)) from None
    cause = ""
    for search in proof_search.searches(problem):
        try:
            data = {"format": 2, "digest": problem.digest, **search()}
            claims, enclosure = certificate.derive(problem, data)
        except (NotProved, SolverFailed) as error:
            cause = cause or str(error)
        else:
            return Proof(problem, data | claims, enclosure)
    raise SolverFailed(f"no proof: {cause}")


def rejection(problem: Problem, data: Any) -> str | None:
    """Why the data is no proof for this problem, if it is not."""
    _require_problem(problem)
    return certificate.rejection(problem, data)


def verify_proof(problem: Problem, proof: Proof | Mapping[str, Any]) -> bool:
    """Whether a proof, or its stored `data`, holds for this problem. No solver is run."""
    return rejection(problem, proof.data if isinstance(proof, Proof) else proof) is None

"""Name → solver. The one place where the two sides meet."""

import importlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import closed_form
from closed_form import vanishing

from ..model import (
    PAPER_KEYS,
    Answer,
    InvalidProblem,
    Multipliers,
    Policy,
    Problem,
    Solution,
    SolverFailed,
    present,
    suggestion,
)
from ..numerics import sym, times
from ..sdp.conic.model import build_model
from ..sdp.conic.outside import solve_with_scs
from ..sdp.memory import memory as sdp_memory
from ..sdp.solver import solve_sdp
from . import closed, memory

Solver: TypeAlias = Callable[[Problem], Policy | Solution | tuple[Policy, Mapping[str, Any]]]


class Method(NamedTuple):
    """`role` is "checked" (one of our two solvers), "outside" (held to its own residual, and may abstain), "diagnostic"
    (returns what it got) or "user".

    `run` takes the problem. That of a checked method also takes the keywords `start` and `progress`.
    """

    name: str
    run: Callable[..., Answer]
    role: str
    memory: Callable[[Problem], float]  # in bytes

    def given(self, **options: object) -> "Method":
        """A checked method with those keywords that are not None. Any other takes none, and stays as it is."""
        return self._replace(run=partial(self.run, **present(options))) if self.role == "checked" else self


def _lyapunov(problem: Problem) -> Answer:
    if beyond := [key for key in problem.given if key not in PAPER_KEYS]:
        raise SolverFailed(f"Proposition 3 does not cover {', '.join(beyond)}; use closed-form")
    A = problem.A
    B = problem.B
    assert problem.SigmaN is not None
    try:
        with np.errstate(all="ignore"):
            _, Q = closed_form.coupled_lyapunov(A, B, problem.Sigma0, problem.SigmaN, problem.epsilon)
            K, V = closed_form.lyapunov_policy(A, B, Q, problem.epsilon)
            u, mu = closed_form.mean_steering(A, B, problem.mu0, problem.muN)
            F = sym(np.linalg.inv(Q[-1]))
            return Answer(Policy(K, u - times(K, mu[:-1]), V), F, {}, Multipliers(F))
    except (np.linalg.LinAlgError, InvalidProblem):
        raise SolverFailed("the printed formulas meet a matrix that is singular in float64") from None


# At default settings a conic solver's σ is no better than this, so its tangents settle no further.
_ROUGHLY = 1e-3

METHODS = {
    method.name: method
    for method in (
        Method("closed-form", closed.solve_closed_form, "checked", closed.memory),
        Method("sdp", partial(solve_sdp, convention=vanishing), "checked", sdp_memory),
        Method("scs", solve_with_scs, "outside", memory.model),
        Method("lyapunov", _lyapunov, "diagnostic", memory.sweep),
        Method("sdp-scs", lambda problem: build_model(problem).settle("SCS", _ROUGHLY), "diagnostic", memory.model),
        Method(
            "sdp-clarabel",
            lambda problem: build_model(problem).settle("CLARABEL", _ROUGHLY),
            "diagnostic",
            memory.model,
        ),
    )
}


def import_object(path: str) -> Any:
    """The object that `package.module:name` names."""
    module, _, attribute = path.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (Exception, SystemExit) as error:
        raise InvalidProblem(
            f"Cannot load {path}: {type(error).__name__}: {error}. Write it as package.module:name, with the "
            "module installed or in the current folder."
        ) from error


def find_method(method: str | Solver | Method) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    function = import_object(method) if isinstance(method, str) and ":" in method else method
    if not callable(function):
        close = suggestion(str(method), [*METHODS])
        hint = f" Did you mean {close}?" if close else ""
        raise InvalidProblem(
            f"There is no method {method!r}.{hint} Use {', '.join(METHODS)}, or package.module:function."
        )

    def run(problem: Problem) -> Answer:
        answer = function(problem)
        policy = answer
        stats: Mapping[str, Any] = {}
        if isinstance(answer, Solution | Answer):
            policy = answer.policy
            stats = answer.stats
        elif isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Mapping):
            policy, stats = answer
        if not isinstance(policy, Policy):
            raise SolverFailed(f"it returned a {type(answer).__name__}, not a Policy")
        return Answer(policy, None, dict(stats))

    name = method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
    return Method(name, run, "user", memory.sweep)


def check_memory(problem: Problem, method: Method) -> None:
    """Refuses, before anything runs, a problem that the method could not hold."""
    if problem.A.dtype == object:  # a conjecture that is being tried again in high precision
        raise InvalidProblem("The methods take float64 problems only.")
    if (needed := method.memory(problem)) > memory.MAX_BYTES:
        raise InvalidProblem(
            f"{method.name} would need about {needed / 1e9:.0f} GB, above the limit of "
            f"{memory.MAX_BYTES / 1e9:.0f} GB, for " + memory.what_is_large(problem, method.memory)
        )

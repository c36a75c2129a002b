"""A problem in high precision, and the precisions that are enough for it."""

import copy
from functools import lru_cache
from typing import Any

import numpy as np

from closed_form import arithmetic, reachability_gramian, transitions
from closed_form.arithmetic import Wide, inv, largest, narrow, pinv, precision, scalar, widen

from ..judge import surely_reachable
from ..model import Problem, sweep_work

# N (n + m)³ bits^1.5 at which one evaluation takes about a minute.
_MAX_WORK = 3e11


def _solve(X: Any, Y: Any) -> Any:
    return arithmetic.solve(X, Y[:, None])[..., 0] if Y.ndim == 1 else arithmetic.solve(X, Y)


def _det(X: Any) -> Any:
    from flint import arb_mat

    return arb_mat(X.tolist()).mid().det().mid()


_LINALG: dict[Any, Any] = {
    np.linalg.solve: _solve,
    np.linalg.inv: inv,
    np.linalg.cholesky: arithmetic.cholesky,
    np.linalg.det: _det,
    np.linalg.slogdet: lambda X: (_det(X).sgn(), abs(_det(X)).log()),
}


class ForNumPy(np.ndarray[Any, np.dtype[Any]]):
    """High-precision numbers that a claim written for NumPy can take, its commonest factorizations included."""

    __array_priority__ = 20.0

    def __array_function__(self, function: Any, types: Any, arguments: Any, keys: Any) -> Any:
        if function not in _LINALG:
            return super().__array_function__(function, types, arguments, keys)
        found = _LINALG[function](*arguments, **keys)
        return found.view(ForNumPy) if isinstance(found, Wide) else found


def narrowed(problem: Problem) -> Problem:
    return getattr(problem, "_narrow", problem)


@lru_cache(maxsize=8)
def widened(problem: Problem, bits: int, kind: Any) -> Problem:
    """The same problem with arrays of this `kind`. One for each precision, since results are cached by problem."""
    from flint import arb

    def replace(**changes: Any) -> Problem:
        rounded = {key: narrow(X) for key, X in changes.items() if isinstance(X, ForNumPy | arb)}
        return widened(problem.replace(**changes | rounded), bits, kind)

    wide = copy.copy(problem)
    arrays = {key: widen(X).view(kind) for key, X in vars(wide).items() if isinstance(X, np.ndarray)}
    epsilon = scalar(problem.epsilon, arrays["A"])
    vars(wide).update(arrays, epsilon=epsilon, given=problem.given, replace=replace, _narrow=problem)
    return wide


def is_affordable(problem: Problem, bits: int) -> bool:
    return bool(sweep_work(problem) * bits**1.5 <= _MAX_WORK)


@lru_cache(maxsize=2)
def ladder(problem: Problem) -> list[int]:
    """Precisions whose last two are enough: the printed formulas lose a few times the digits of cond Φ(N,0)."""
    with precision(256):
        A = widen(problem.A)
        lost = float((largest(transitions(A)) + 1).log())
        try:
            lost += float(largest(transitions(inv(A)[::-1])).log())
        except np.linalg.LinAlgError:
            lost *= 2
    bits = [256, 512]
    while bits[-2] < 256 + 8 * lost / np.log(2) or _loses_gramian(problem, bits[-2]):
        bits.append(2 * bits[-1])
    return bits


def _loses_gramian(problem: Problem, bits: int) -> bool:
    """Two precisions that both lose a weakly reachable direction match, and are wrong. G⁺G − I shows that."""
    if not (is_affordable(problem, bits) and surely_reachable(problem)):
        return False
    with precision(bits):
        G = reachability_gramian(widen(problem.A), widen(problem.B))
        return not largest(pinv(G) @ G - np.eye(problem.n)) < arithmetic.EPS

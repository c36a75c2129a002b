"""`vary`: a grid of problems, each solved from its neighbour, as a table."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ..judge import Measures, Parts
from ..model import Infeasible, InvalidProblem, Solution, SolverFailed, Table
from ..solvers.methods import Solver, find_method
from .verbs import AnyProblem, audit, solve, verbs_of

if TYPE_CHECKING:
    import pandas

MAX_POINTS = 10_000
_PARTS = [f"{part}_{share}" for share in ("cost", "mean", "covariance") for part in Parts._fields]
MEASURES = ("cost", "kl", *_PARTS)
_COLUMNS = ("verdict", *MEASURES, "seconds", "reason")


def grid(problem: Any, keys: Mapping[str, Any]) -> list[tuple[Table, AnyProblem]]:
    """Each point and its problem, with the last key changing fastest. `problem` may be a function of the keys."""
    if not callable(problem):
        verbs_of(problem)
    if not keys:
        raise InvalidProblem("There is nothing to vary. Give a key and its values, such as epsilon=[0.1, 1].")
    axes = {}
    for key, values in keys.items():
        if key in _COLUMNS:
            raise InvalidProblem(f"{key} is a column of the result; give the parameter another name.")
        axes[key] = list(values) if np.iterable(values) and not isinstance(values, str | Mapping) else []
        if not axes[key]:
            raise InvalidProblem(f"{key} must be a list of the values to try, with at least one.")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InvalidProblem(f"The grid has {count:,} points, above the limit of {MAX_POINTS:,}; use fewer values.")
    found = []
    for values in product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        try:
            made = (problem if callable(problem) else problem.replace)(**point)
            verbs_of(made)
        except InvalidProblem as error:
            raise InvalidProblem(f"At {', '.join(f'{key} = {x}' for key, x in point.items())}: {error}") from None
        found.append((point, made))
    return found


def measures_of(problem: AnyProblem, solution: Solution) -> dict[str, float | None]:
    """A value for each of MEASURES. A mixture's parts are averages over its pairs."""
    verbs = verbs_of(problem)
    pieces = verbs.pieces(verbs.assess(problem, solution.policy))
    means, covariances = np.sum([mass * np.array(Measures(judged).parts) for mass, judged in pieces], axis=0).T
    parts = np.concatenate([means + covariances, means, covariances]).tolist()
    return dict(zip(MEASURES, [solution.cost, solution.kl, *parts], strict=True))


def vary(
    problem: AnyProblem | Callable[..., AnyProblem],
    /,
    *,
    method: str | Solver = "closed-form",
    progress: bool = True,
    **keys: Iterable[Any],
) -> "pandas.DataFrame":
    """Solve the problem at every combination of the values of `keys`, and give a row for each.

    `problem` may be a function from those keys to a problem. The `verdict` is "pass" where the judge certifies the
    policy as optimal, and otherwise "infeasible", "undecided" or "fail", with a `reason`. Each part of the cost has a
    column, such as `effort_cost`, which is the sum of `effort_mean` and `effort_covariance`.
    """
    import pandas
    from rich.console import Console
    from rich.progress import track

    points = grid(problem, keys)
    console = Console(stderr=True)
    rows = []
    is_shown = progress and (console.is_terminal or console.is_jupyter)
    # For each key, the solution that a change of that key starts from.
    starts: list[Solution | None] = [None] * len(keys)
    before = points[0][0]
    for point, one in track(points, "vary", console=console, transient=True, disable=not is_shown):
        axis = next((i for i, key in enumerate(point) if point[key] is not before[key]), 0)
        started = time.perf_counter()
        solution, row = _row(one, method, starts[axis])
        starts[axis:] = [solution or starts[axis]] * (len(keys) - axis)
        before = point
        rows.append(point | row | {"seconds": time.perf_counter() - started})
    return pandas.DataFrame(rows, columns=[*keys, *_COLUMNS]).astype(dict.fromkeys(MEASURES, float))


def _row(problem: AnyProblem, method: str | Solver, start: Solution | None) -> tuple[Solution | None, Table]:
    try:
        solution = solve(problem, method, start=start)
    except (Infeasible, SolverFailed) as error:
        return None, {"verdict": "infeasible" if isinstance(error, Infeasible) else "undecided", "reason": str(error)}
    row = {"verdict": "pass", "reason": ""}
    # With constraints, our own methods return only what the judge has certified.
    is_certified = problem.constraints and find_method(method).role == "checked"
    if not is_certified and not (result := audit(problem, solution.policy)):
        row = {"verdict": result.verdict, "reason": result.reason}
    return solution, row | measures_of(problem, solution) if math.isfinite(solution.cost) else row

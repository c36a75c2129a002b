"""One instance's record in run.json."""

import shlex
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..checks.comparison import DEFAULT_METHODS, Comparison, Side, compare
from ..files.problems import problem_table
from ..files.runs import Entry
from ..files.writing import plain
from ..judge.distance import unit_input
from ..judge.measures import Measures
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.linalg import norms, times
from .instances import Instance

MEASURES = ("policy_difference", "cost_difference", "kl_difference", "landing_error")


@dataclass(frozen=True)
class Settings:
    """Everything but the instances that can change a result."""

    methods: tuple[str, ...] = DEFAULT_METHODS
    tolerances: Tolerances = DEFAULT
    referee: bool = False
    time_limit: float = 280.0

    def __post_init__(self) -> None:
        if not 0 < self.time_limit <= 1e6:
            raise InvalidProblem(f"The time limit is {self.time_limit:g}; it must be above 0 and at most 1e6 seconds.")

    def rerun(self, source: str) -> str:
        words = ["sdp-steering", "check", f"./{source}" if source.startswith("-") else source]
        if self.methods != DEFAULT_METHODS:
            words += ["--methods", ",".join(self.methods)]
        for key, value in asdict(self.tolerances).items():
            words += ["--tolerance", f"{key}={value!r}"] if value != getattr(DEFAULT, key) else []
        return shlex.join(words + ["--referee"] * self.referee)


def outcome(problem: Problem, settings: Settings) -> Entry:
    """The part of an entry that comes from running the methods."""
    return _recorded(compare(problem, settings.methods, tolerances=settings.tolerances, referee=settings.referee))


def no_outcome(reason: str, settings: Settings) -> Entry:
    return _recorded(Comparison("undecided", reason, tuple(map(Side, settings.methods)), settings.tolerances))


def _recorded(result: Comparison) -> Entry:
    record: Entry = {
        "verdict": result.verdict,
        "reason": result.reason,
        "measures": {key: getattr(result, key) for key in MEASURES},
        "sides": [_side(side) for side in result.sides],
    }
    if result.witness:
        record["witness"] = asdict(result.witness)
    if result.verdict != "agree" and result.by_step is not None:
        record["by_step"] = {key: [float(f"{x:.2e}") for x in part] for key, part in result.by_step._asdict().items()}
    return dict(plain(record))


def _side(side: Side) -> dict[str, Any]:
    measures = side.measures
    return {
        "method": side.method,
        "seconds": round(side.seconds, 6) if side.seconds else None,
        **{key: measures and getattr(measures, key) for key in ("cost", "kl", "landing_error")},
        "true_error": side.true_error,
        "failure": side.failure,
        "cost_scale": measures and measures._cost_scale,
        "fingerprint": _fingerprint(measures) if measures and not measures.defect else None,
        "stats": {
            key: value
            for key, value in (side.solution.stats if side.solution else {}).items()
            if key not in ("seconds", "landing_error")
        },
    }


def _fingerprint(measures: Measures) -> list[float]:
    """Three numbers that move with the gains, the noise and the offsets. A cost moves only to second order."""
    problem, policy, moments = measures._problem, measures._policy, measures._moments
    R = moments.R_root
    parts = (
        norms(R @ policy.K @ moments.T[:-1]),
        norms(R @ moments.noise_root),
        norms(times(R, moments.u_mean)[:, None]),
    )
    sums = np.array(parts) @ (1.5 + np.sin(np.arange(problem.N)))
    return [float(x) for x in sums / (sums.sum() + 1e-2 * unit_input(problem, moments))]


def entry(instance: Instance, problem: Problem | None, settings: Settings, result: Entry) -> Entry:
    names = {"name": instance.name, "family": instance.family, "rerun": settings.rerun(instance.source)}
    sizes = {key: problem and getattr(problem, key) for key in ("n", "m", "N", "epsilon")}
    content = {"digest": problem and problem.digest, "problem": problem and plain(problem_table(problem))}
    return names | sizes | result | content

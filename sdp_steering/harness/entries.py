"""One instance's record in run.json."""

import shlex
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..checks.comparison import DEFAULT_METHODS, contest
from ..checks.proved import Claim, marked
from ..checks.results import Comparison, Side
from ..files.problems import problem_table
from ..files.runs import Entry
from ..files.writing import plain
from ..judge.assessment import Assessment
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.linalg import norms, times
from .instances import Instance
from .pictures import picture
from .plants import PLANTS

MEASURES = ("policy_difference", "cost_difference", "kl_difference", "landing_error")
# Keeps the fingerprint of a policy that does nothing at zero.
_OF_UNIT_INPUT = 1e-2


@dataclass(frozen=True)
class Settings:
    """Everything but the instances that can change a result."""

    methods: tuple[str, ...] = DEFAULT_METHODS
    tolerances: Tolerances = DEFAULT
    referee: bool = False
    time_limit: float = 280.0
    prove: bool = False
    outside: bool = False  # adds `scs` on the plants

    def __post_init__(self) -> None:
        if not 0 < self.time_limit <= 1e6:
            raise InvalidProblem(f"The time limit is {self.time_limit:g}; it must be above 0 and at most 1e6 seconds.")

    def stored(self) -> dict[str, Any]:
        """Newer settings are left out at their defaults, so that a run without them is as format 1 had it."""
        return {key: value for key, value in asdict(self).items() if value or key not in ("prove", "outside")}

    def of(self, instance: Instance) -> "Settings":
        return replace(self, methods=(*self.methods, "scs")) if self.outside and instance.source in PLANTS else self

    def rerun(self, source: str) -> str:
        words = ["sdp-steering", "check", f"./{source}" if source.startswith("-") else source]
        if self.methods != DEFAULT_METHODS:
            words += ["--methods", ",".join(self.methods)]
        for key, value in asdict(self.tolerances).items():
            words += ["--tolerance", f"{key}={value!r}"] if value != getattr(DEFAULT, key) else []
        return shlex.join(words + ["--referee"] * self.referee + ["--prove"] * self.prove)


def outcome(problem: Problem, settings: Settings) -> Entry:
    """The part of an entry that comes from running the methods."""
    result, entrants = contest(problem, settings.methods, settings.tolerances, settings.referee)
    assessments = [entrant.judged for entrant in entrants]
    record = _recorded(result, assessments)
    return record | _proved(problem, result, assessments) if settings.prove else record


def _proved(problem: Problem, result: Comparison, assessments: list[Assessment | None]) -> Entry:
    claims = [
        Claim(side.method, judged.policy, judged.tolerances.policy)
        for side, judged in zip(result.sides, assessments, strict=True)
        if judged and not side.failure
    ]
    mark = marked(problem, result.verdict, claims)
    proof = {"proved": mark.proved, "reason": mark.reason, "distances": mark.distances, "data": mark.data}
    overturned = {"verdict": "disagree", "reason": f"false agree, by proof: {mark.reason}"} if mark.overturned else {}
    return {"proof": plain(proof)} | overturned


def no_outcome(reason: str, settings: Settings) -> Entry:
    sides = tuple(map(Side, settings.methods))
    return _recorded(Comparison("undecided", reason, sides, settings.tolerances), [None] * len(sides))


def _recorded(result: Comparison, assessments: list[Assessment | None]) -> Entry:
    record: Entry = {
        "verdict": result.verdict,
        "reason": result.reason,
        "measures": {key: getattr(result, key) for key in MEASURES},
        "sides": list(map(_side, result.sides, assessments)),
    }
    if result.witness:
        record["witness"] = asdict(result.witness)
    if drawn := picture(assessments, result.by_step):
        record["picture"] = drawn
    if result.verdict != "agree" and result.by_step is not None:
        parts = zip(result.by_step._fields, result.by_step, strict=True)
        record["by_step"] = {key: [float(f"{x:.2e}") for x in part] for key, part in parts}
    return dict(plain(record))


def _side(side: Side, judged: Assessment | None) -> dict[str, Any]:
    sound = judged if judged and not judged.defect else None
    return {
        "method": side.method,
        "seconds": round(side.seconds, 6) if side.seconds else None,
        **{key: judged and getattr(judged, key) for key in ("cost", "kl", "landing_error")},
        "true_error": side.true_error,
        "failure": side.failure,
        **({"difference": side.difference} if side.accuracy else {}),
        "cost_scale": sound and sound.scales.cost,
        "fingerprint": sound and _fingerprint(sound),
        "stats": {
            key: value
            for key, value in (side.solution.stats if side.solution else {}).items()
            if key not in ("seconds", "landing_error")
        },
    }


def _fingerprint(judged: Assessment) -> list[float]:
    """Three numbers that move with the gains, the noise and the offsets. A cost moves only to second order.

    Stored runs are compared by these, so their definition is part of the format.
    """
    problem, moments = judged.problem, judged.moments
    R = moments.metric
    parts = (
        norms(R @ judged.policy.K @ moments.spread.T[:-1]),
        norms(R @ moments.noise_root),
        norms(times(R, moments.path.u)[:, None]),
    )
    sums = np.array(parts) @ (1.5 + np.sin(np.arange(problem.N)))
    effect = norms(moments.target.left @ moments.carry[1:] @ problem.B @ np.linalg.inv(R)).max()
    return [float(x) for x in sums / (sums.sum() + _OF_UNIT_INPUT / (effect or 1.0))]


def entry(instance: Instance, problem: Problem | None, settings: Settings, result: Entry) -> Entry:
    names = {"name": instance.name, "family": instance.family, "rerun": settings.rerun(instance.source)}
    sizes = {key: problem and getattr(problem, key) for key in ("n", "m", "N", "epsilon")}
    content = {"digest": problem and problem.digest, "problem": problem and plain(problem_table(problem))}
    return names | sizes | result | content

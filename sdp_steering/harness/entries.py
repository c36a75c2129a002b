"""One instance's record in run.json."""

import shlex
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ..api.verbs import AnyProblem, Pieces, contest, verbs_of
from ..catalog.instances import Instance
from ..checks.comparison import DEFAULT_METHODS
from ..checks.results import Comparison, Side
from ..files.problems import problem_table
from ..files.runs import Entry
from ..files.writing import plain
from ..model.errors import InvalidProblem
from ..model.tolerances import DEFAULT, Tolerances
from ..proving.proved import Claim
from .fingerprint import fingerprint
from .pictures import picture

MEASURES = ("policy_difference", "cost_difference", "kl_difference", "landing_error")
_QUICK_FOR_SCS = ("paper", "double-integrator", "input-delay", "corridor")


@dataclass(frozen=True)
class Settings:
    """Everything but the instances that can change a result."""

    methods: tuple[str, ...] = DEFAULT_METHODS
    tolerances: Tolerances = DEFAULT
    referee: bool = False
    time_limit: float = 280.0
    prove: bool = False
    outside: bool = False  # adds `scs` on the plants where it is quick
    dynamics: str | None = None  # module:function, for the files of nonlinear problems

    def __post_init__(self) -> None:
        if not 0 < self.time_limit <= 1e6:
            raise InvalidProblem(f"The time limit is {self.time_limit:g}; it must be above 0 and at most 1e6 seconds.")

    def stored(self) -> dict[str, Any]:
        """Newer settings are left out at their defaults, so that a run without them is as format 1 had it."""
        return {
            key: value for key, value in asdict(self).items() if value or key not in ("prove", "outside", "dynamics")
        }

    def of(self, instance: Instance) -> "Settings":
        methods = (*self.methods, "scs") if self.outside and instance.source in _QUICK_FOR_SCS else self.methods
        return replace(self, methods=methods, dynamics=self.dynamics if Path(instance.source).suffix else None)

    def rerun(self, source: str) -> str:
        words = ["sdp-steering", "check", f"./{source}" if source.startswith("-") else source]
        if self.methods != DEFAULT_METHODS:
            words += ["--methods", ",".join(self.methods)]
        words += ["--dynamics", self.dynamics] if self.dynamics else []
        for key, value in asdict(self.tolerances).items():
            words += ["--tolerance", f"{key}={value!r}"] if value != getattr(DEFAULT, key) else []
        return shlex.join(words + ["--referee"] * self.referee + ["--prove"] * self.prove)


def outcome(problem: AnyProblem, settings: Settings) -> Entry:
    """The part of an entry that comes from running the methods."""
    verbs = verbs_of(problem)
    result, entrants = contest(problem, settings.methods, settings.tolerances, settings.referee)
    assessments = [entrant.judged for entrant in entrants]
    sound = {index: verbs.pieces(judged) for index, judged in enumerate(assessments) if judged and not judged.defect}
    record = _recorded(result, assessments, sound)
    if drawn := picture(problem, sound, result.by_step):
        record["picture"] = plain(drawn)
    if details := verbs.details(problem, result):
        record["details"] = [list(line) for line in details]
    return record | _proved(problem, result, assessments) if settings.prove else record


def _proved(problem: AnyProblem, result: Comparison, assessments: list[Any]) -> Entry:
    claims = [
        Claim(side.method, judged.policy, judged.tolerances.policy)
        for side, judged in zip(result.sides, assessments, strict=True)
        if judged and not side.failure
    ]
    mark = verbs_of(problem).marked(problem, result.verdict, claims)
    proof = {"proved": mark.proved, "reason": mark.reason, "distances": mark.distances, "data": mark.data}
    overturned = {"verdict": "disagree", "reason": f"false agree, by proof: {mark.reason}"} if mark.overturned else {}
    return {"proof": plain(proof)} | overturned


def no_outcome(reason: str, settings: Settings) -> Entry:
    sides = tuple(map(Side, settings.methods))
    return _recorded(Comparison("undecided", reason, sides, settings.tolerances), [None] * len(sides), {})


def _recorded(result: Comparison, assessments: list[Any], sound: dict[int, Pieces]) -> Entry:
    record: Entry = {
        "verdict": result.verdict,
        "reason": result.reason,
        "measures": {key: getattr(result, key) for key in MEASURES},
        "sides": [_side(side, assessments[index], sound.get(index)) for index, side in enumerate(result.sides)],
    }
    if result.witness:
        record["witness"] = asdict(result.witness)
    if result.verdict != "agree" and result.by_step is not None:
        parts = zip(result.by_step._fields, result.by_step, strict=True)
        record["by_step"] = {key: [float(f"{x:.2e}") for x in part] for key, part in parts}
    return dict(plain(record))


def _side(side: Side, judged: Any, pieces: Pieces | None) -> dict[str, Any]:
    return {
        "method": side.method,
        "seconds": round(side.seconds, 6) if side.seconds else None,
        **{key: judged and getattr(judged, key) for key in ("cost", "kl", "landing_error")},
        "true_error": side.true_error,
        "failure": side.failure,
        **({"difference": side.difference} if side.accuracy else {}),
        "cost_scale": pieces and sum(mass * piece.cost_scale for mass, piece in pieces),
        "fingerprint": pieces and sum(mass * fingerprint(piece) for mass, piece in pieces),
        "stats": {
            key: value
            for key, value in (side.solution.stats if side.solution else {}).items()
            if key not in ("seconds", "landing_error")
        },
    }


def entry(instance: Instance, problem: AnyProblem | None, settings: Settings, result: Entry) -> Entry:
    names = {"name": instance.name, "family": instance.family, "rerun": settings.rerun(instance.source)}
    sizes = {key: problem and getattr(problem, key) for key in ("n", "m", "N", "epsilon")}
    content = {"digest": problem and problem.digest, "problem": problem and plain(problem_table(problem))}
    return names | sizes | result | content

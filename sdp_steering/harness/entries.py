"""One instance's record in run.json."""

import json
import math
import re
import reprlib
import shlex
import traceback
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NoReturn

from ..api.vary import measures_of
from ..api.verbs import AnyProblem, Pieces, contest, verbs_of
from ..catalog.instances import Instance
from ..catalog.plants import paper
from ..checks.comparison import DEFAULT_METHODS, find_methods
from ..checks.results import Comparison, Side
from ..checks.solving import in_words
from ..files.problems import problem_table
from ..files.runs import Entry
from ..files.writing import json_line, plain
from ..model.errors import SolverFailed
from ..model.tolerances import DEFAULT, Tolerances
from ..pictures.stored import picture
from ..proving.proved import Claim
from ..workers.pool import TIME_LIMIT, Lost, check_time_limit
from .fingerprint import fingerprint

# The differences between the sides, each with the tolerance that it is held to.
MEASURES = {"policy_difference": "policy", "cost_difference": "cost", "kl_difference": "kl", "landing_error": "landing"}
_LEFT_OUT_IF_EMPTY = ("point", "cost_bounds", "witness", "by_step", "picture", "details")
_LONGEST_STAT = 10_000  # in characters
_QUICK_FOR_SCS = ("paper", "double-integrator", "input-delay", "corridor")

Task = tuple[int, Instance]  # with its position in the run


@dataclass(frozen=True)
class Settings:
    """Everything but the instances that can change a result."""

    methods: tuple[str, ...] = DEFAULT_METHODS
    tolerances: Tolerances = DEFAULT
    referee: bool = False
    time_limit: float = TIME_LIMIT
    prove: bool = False
    outside: bool = False  # adds `scs` on the plants where it is quick
    dynamics: str | None = None  # module:function, for the files of nonlinear problems

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit)

    def stored(self) -> dict[str, Any]:
        """Newer settings are left out at their defaults, so that a run without them is as format 1 had it."""
        return {
            key: value for key, value in asdict(self).items() if value or key not in ("prove", "outside", "dynamics")
        }

    def of(self, instance: Instance) -> "Settings":
        methods = (*self.methods, "scs") if self.outside and instance.source in _QUICK_FOR_SCS else self.methods
        return replace(self, methods=methods, dynamics=instance.dynamics)

    def rerun(self, instance: Instance) -> str:
        source = instance.source
        words = ["sdp-steering", "check", f"./{source}" if source.startswith("-") else source]
        words += [word for setting in point_words(instance.point) for word in ("--vary", setting)]
        if self.methods != DEFAULT_METHODS:
            words += ["--methods", ",".join(self.methods)]
        words += ["--dynamics", self.dynamics] if self.dynamics else []
        changed = [f"{key}={value!r}" for key, value in vars(self.tolerances).items() if value != vars(DEFAULT)[key]]
        for setting in ["conic"] if self.tolerances == Tolerances.conic() else changed:
            words += ["--tolerance", setting]
        return shlex.join(words + ["--referee"] * self.referee + ["--prove"] * self.prove)


def point_words(point: dict[str, Any]) -> list[str]:
    """As `--vary` takes them, with no quotes and no point after a whole number."""
    return [re.sub(r'"|\.0\b', "", f"{key}={json_line(value)}") for key, value in point.items()]


def warm_up(settings: Settings) -> None:
    """So that imports are part of nobody's time."""
    find_methods(settings.methods)
    _outcome(paper().replace(N=3), Settings())


def run_instance(settings: Settings, task: Task, lost: Lost | None = None) -> Entry:
    """Once a try is `lost`, the users' solvers are taken to be the cause, and the others are run without them."""
    instance = task[1]
    try:
        instance = replace(instance, loaded=(problem := instance.problem()))
    except Exception as error:
        return lost_entry(settings, instance, Lost(f"it cannot be built: {in_words(error)}", traceback.format_exc()))
    if lost and not any(":" in method for method in settings.methods):
        return lost_entry(settings, instance, lost)
    record = _outcome(problem, settings.of(instance), lost, with_parts=bool(instance.point))
    for side in record["sides"]:
        if lost and ":" in side["method"]:
            side["traceback"] = lost.traceback
    return _entry(instance, settings, record)


def lost_entry(settings: Settings, instance: Instance, lost: Lost) -> Entry:
    sides = tuple(
        Side(method, failure=lost.reason, standing="no answer", traceback=lost.traceback)
        for method in settings.of(instance).methods
    )
    result = Comparison("undecided", lost.reason, sides, DEFAULT, cost_bounds=(-math.inf, math.inf))
    return _entry(instance, settings, _recorded(result, {}, {}))


def _raise(lost: Lost, problem: object) -> NoReturn:
    raise SolverFailed(lost.reason)


def _outcome(problem: AnyProblem, settings: Settings, lost: Lost | None = None, with_parts: bool = False) -> Entry:
    """The part of an entry that comes from running the methods."""
    methods: list[Any] = [
        method._replace(run=partial(_raise, lost)) if lost and method.role == "user" else method
        for method in find_methods(settings.methods)
    ]
    verbs = verbs_of(problem)
    result, entrants = contest(problem, methods, settings.tolerances, settings.referee)
    judged = {index: entrant.judged for index, entrant in enumerate(entrants) if entrant.judged}
    sound = {index: verbs.pieces(one) for index, one in judged.items() if not one.defect}
    record = _recorded(result, judged, sound)
    record |= {"picture": picture(problem, sound, result.by_step), "details": verbs.details(problem, result)}
    best = next((side.solution for side in result.sides if side.standing == "optimal"), None)
    if with_parts and best:
        record["optimum"] = measures_of(problem, best)
    if settings.prove:
        claims = [
            Claim(side.method, judged[index].policy, judged[index].tolerances.policy)
            for index, side in enumerate(result.sides)
            if index in judged and not side.failure
        ]
        mark = verbs.marked(problem, result.verdict, claims)
        record["proof"] = {key: getattr(mark, key) for key in ("proved", "reason", "distances", "data")}
        if mark.overturned:
            record |= {"verdict": "disagree", "reason": f"false agree, by proof: {mark.reason}"}
    return record


def _recorded(result: Comparison, judged: dict[int, Any], sound: dict[int, Pieces]) -> Entry:
    by_step = result.by_step._asdict() if result.by_step and not result else {}
    return {
        "verdict": result.verdict,
        "reason": result.reason,
        "measures": {key: getattr(result, key) for key in MEASURES},
        "sides": [_side(side, judged.get(index), sound.get(index)) for index, side in enumerate(result.sides)],
        "cost_bounds": result.cost_bounds,
        "witness": result.witness and asdict(result.witness),
        "by_step": {key: [float(f"{x:.2e}") for x in part] for key, part in by_step.items()},
    }


def _side(side: Side, judged: Any, pieces: Pieces | None) -> dict[str, Any]:
    return {
        "method": side.method,
        "standing": "not run" if side.standing == "skipped" and not side.failure else side.standing,
        **{
            key: getattr(side, key)
            for key in ("error", "cost_error", "true_error", "difference", "failure", "traceback")
        },
        "seconds": round(side.seconds, 6) if side.seconds else None,
        **{key: judged and getattr(judged, key) for key in ("cost", "kl", "landing_error")},
        "cost_scale": pieces and sum(mass * piece.cost_scale for mass, piece in pieces),
        "fingerprint": pieces and sum(mass * fingerprint(piece) for mass, piece in pieces),
        "stats": {
            str(key): _storable(value)
            for key, value in (side.solution.stats if side.solution else {}).items()
            if key not in ("seconds", "landing_error")
        },
    }


def _storable(stat: Any) -> Any:
    """A user's stats may hold anything. What is not small and plain is stored in a few words."""
    with suppress(TypeError, ValueError, RecursionError):
        if len(text := json_line(stat)) <= _LONGEST_STAT:
            return json.loads(text)
    return reprlib.repr(stat)


def held_to(side: Entry, tolerance: float) -> float:
    """An outside solver is held to what its own residual supports."""
    accuracy = side["stats"].get("accuracy") if side.get("method") == "scs" else None
    return max(tolerance, accuracy) if isinstance(accuracy, float) and accuracy < 1 else tolerance


def _entry(instance: Instance, settings: Settings, record: Entry) -> Entry:
    problem = instance.loaded
    entry = {
        **{key: getattr(instance, key) for key in ("name", "family", "point")},
        "rerun": settings.of(instance).rerun(instance),
        **{key: problem and getattr(problem, key) for key in ("n", "m", "N", "epsilon", "digest")},
        **record,
        "problem": problem and problem_table(problem),
    }
    return {key: plain(value) for key, value in entry.items() if value or key not in _LEFT_OUT_IF_EMPTY}

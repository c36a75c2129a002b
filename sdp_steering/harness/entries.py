"""One instance's record in run.json."""

import json
import reprlib
import shlex
import traceback
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any, NoReturn

from ..api.vary import measures_of
from ..api.verbs import Pieces, contest, verbs_of
from ..catalog.instances import Instance
from ..catalog.plants import paper
from ..checks.comparison import DEFAULT_METHODS, find_methods
from ..checks.results import Comparison, Side
from ..checks.solving import in_words
from ..files.problems import problem_table
from ..files.runs import Entry
from ..files.writing import json_line, plain
from ..model import DEFAULT, SolverFailed, Tolerances
from ..pictures.stored import picture
from ..proving.proved import Claim
from ..workers.pool import TIME_LIMIT, Lost, check_time_limit
from .fingerprint import fingerprint
from .suites import point_words

# The differences between the sides, each with the tolerance that it is held to.
MEASURES = {"policy_difference": "policy", "cost_difference": "cost", "kl_difference": "kl", "landing_error": "landing"}
_LEFT_OUT_IF_EMPTY = ("point", "cost_bounds", "witness", "by_step", "picture", "details")
_LONGEST_STAT = 10_000  # in characters
_QUICK_FOR_SCS = ("paper", "double-integrator", "input-delay", "corridor")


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

    def methods_for(self, instance: Instance) -> tuple[str, ...]:
        return (*self.methods, "scs") if self.outside and instance.source in _QUICK_FOR_SCS else self.methods

    def rerun(self, instance: Instance) -> str:
        """The command that runs this instance alone."""
        source = instance.source
        methods = self.methods_for(instance)
        changed = [f"{key}={value!r}" for key, value in vars(self.tolerances).items() if value != vars(DEFAULT)[key]]
        words = ["sdp-steering", "check", f"./{source}" if source.startswith("-") else source]
        for setting in point_words(instance.point):
            words += "--vary", setting
        if methods != DEFAULT_METHODS:
            words += "--methods", ",".join(methods)
        if instance.dynamics:
            words += "--dynamics", instance.dynamics
        for setting in ["conic"] if self.tolerances == Tolerances.conic() else changed:
            words += "--tolerance", setting
        return shlex.join(words + ["--referee"] * self.referee + ["--prove"] * self.prove)


def warm_up(settings: Settings) -> None:
    """So that imports are part of nobody's time."""
    find_methods(settings.methods)
    run_instance(Settings(), (0, Instance("", "", "", paper().replace(N=3))))


def run_instance(settings: Settings, task: tuple[int, Instance], lost: Lost | None = None) -> Entry:
    """`task` is an instance after its position in the run.

    Once a try is `lost`, the users' solvers are taken to be the cause, and the others are run without them.
    """
    instance = task[1]
    try:
        instance = replace(instance, loaded=(problem := instance.problem()))
    except Exception as error:
        return lost_entry(settings, instance, Lost(f"it cannot be built: {in_words(error)}", traceback.format_exc()))
    if lost and not any(":" in method for method in settings.methods):
        return lost_entry(settings, instance, lost)
    methods: list[Any] = [
        method._replace(run=partial(_raise, lost)) if lost and method.role == "user" else method
        for method in find_methods(settings.methods_for(instance))
    ]
    verbs = verbs_of(problem)
    result, entrants = contest(problem, methods, settings.tolerances, settings.referee)

    sides, drawn, claims = [], {}, []
    for index, (side, entrant) in enumerate(zip_longest(result.sides, entrants)):
        judged = entrant and entrant.judged
        if judged and not judged.defect:
            drawn[index] = verbs.pieces(judged)
        if judged and not side.failure:
            claims.append(Claim(side.method, judged.policy, judged.tolerances.policy))
        if lost and ":" in side.method:
            side = replace(side, traceback=lost.traceback)
        sides.append(_side(side, judged, drawn.get(index)))

    more: Entry = {"picture": picture(problem, drawn, result.by_step), "details": verbs.details(problem, result)}
    best = next((side.solution for side in result.sides if side.standing == "optimal"), None)
    if instance.point and best:
        more["optimum"] = measures_of(problem, best)
    if settings.prove:
        mark = verbs.marked(problem, result.verdict, claims)
        more["proof"] = _attributes(mark, "proved", "reason", "distances", "data")
        if mark.overturned:
            more |= {"verdict": "disagree", "reason": f"false agree, by proof: {mark.reason}"}
    return _entry(settings, instance, result, sides, **more)


def lost_entry(settings: Settings, instance: Instance, lost: Lost) -> Entry:
    sides = [
        _side(Side(method, failure=lost.reason, standing="no answer", traceback=lost.traceback))
        for method in settings.methods_for(instance)
    ]
    return _entry(
        settings, instance, Comparison("undecided", lost.reason, (), DEFAULT), sides, cost_bounds=(None, None)
    )


def _raise(lost: Lost, problem: object) -> NoReturn:
    raise SolverFailed(lost.reason)


def _attributes(value: object, *names: str) -> Entry:
    """Each is None where the value itself is."""
    return {name: None if value is None else getattr(value, name) for name in names}


def _entry(settings: Settings, instance: Instance, result: Comparison, sides: list[Entry], **more: object) -> Entry:
    problem = instance.loaded
    by_step = result.by_step._asdict() if result.by_step and not result else {}
    entry = {
        **_attributes(instance, "name", "family", "point"),
        "rerun": settings.rerun(instance),
        **_attributes(problem, "n", "m", "N", "epsilon", "digest"),
        **_attributes(result, "verdict", "reason"),
        "measures": _attributes(result, *MEASURES),
        "sides": sides,
        "cost_bounds": result.cost_bounds,
        "witness": result.witness and asdict(result.witness),
        "by_step": {key: [float(f"{x:.2e}") for x in part] for key, part in by_step.items()},
        **more,
        "problem": problem and problem_table(problem),
    }
    return {key: plain(value) for key, value in entry.items() if value or key not in _LEFT_OUT_IF_EMPTY}


def _side(side: Side, judged: object = None, pieces: Pieces | None = None) -> Entry:
    return {
        "method": side.method,
        "standing": "not run" if side.standing == "skipped" and not side.failure else side.standing,
        **_attributes(side, "error", "cost_error", "true_error", "difference", "failure", "traceback"),
        "seconds": round(side.seconds, 6) if side.seconds else None,
        **_attributes(judged, "cost", "kl", "landing_error"),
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

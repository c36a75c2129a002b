"""A run from start to run.json. Each finished instance is saved at once, and the same call resumes."""

import hashlib
import os
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from ..api.verbs import verbs_of
from ..catalog.families import FAMILIES
from ..catalog.instances import Draws, Instance
from ..checks.comparison import find_methods
from ..files.reading import FORMAT, about
from ..files.runs import Journal, Run, write_run
from ..files.writing import plain
from ..model import InvalidProblem, Table
from ..workers.pool import Lost, mapped
from .entries import Settings, lost_entry, run_instance, warm_up
from .suites import Plan

_PACKAGES = ("sdp-steering", "numpy", "scipy", "cvxpy", "scs", "clarabel", "python-flint")


def environment() -> Table:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    cpu = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        cpu = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {"versions": versions, "system": platform.system(), "cpu": cpu, "cores": os.cpu_count()}


def _header(plan: Plan, settings: Settings) -> Table:
    # Newer settings are left out at their defaults, so that a run without them is as format 1 had it.
    stated = {
        key: value for key, value in asdict(settings).items() if value or key not in ("prove", "outside", "dynamics")
    }
    stated["targets"] = [
        vars(part) if isinstance(part, Draws) else {"name": part.source, "digest": part.problem().digest}
        for part in plan.parts
    ]
    if point := next(iter(plan)).point:
        stated["vary"] = list(point)
    header = {"format": FORMAT, "environment": environment(), "settings": stated}
    families = [part.family for part in plan.parts if isinstance(part, Draws)]
    if names := [name for name in (*settings.methods, *families, settings.dynamics or "") if ":" in name]:
        header["solvers"] = {name: _source_digest(name) for name in dict.fromkeys(names)}
    return dict(plain(header))  # as it will be read back


def _source_digest(name: str) -> str:
    """A hash of a user's code: its module or its whole package, and the modules imported from the current folder."""
    top = sys.modules[name.rpartition("=")[2].partition(":")[0].partition(".")[0]]
    files = {file for folder in getattr(top, "__path__", ()) for file in Path(folder).rglob("*.py")}
    files |= {file for module, file in imported_files() if module is top or file.parent == Path.cwd()}
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files) if file.is_file())).hexdigest()[:20]


def imported_files() -> Iterator[tuple[ModuleType, Path]]:
    for module in list(sys.modules.values()):
        if isinstance(module, ModuleType) and isinstance(file := vars(module).get("__file__"), str):
            yield module, Path(file)


def check_plan(plan: Plan, settings: Settings) -> None:
    """Refuse, before anything runs, what could only fail. Of our families at stated sizes, one draw is looked at."""
    methods = find_methods(settings.methods)
    sized = {
        str((part.family, part.fixed)): next(iter(part))
        for part in plan.parts
        if isinstance(part, Draws) and part.family in FAMILIES and part.fixed.keys() - {"epsilon"}
    }
    for instance in [*(part for part in plan.parts if isinstance(part, Instance) and part.loaded), *sized.values()]:
        with about(instance.source):
            problem = instance.problem()
            for method in methods:
                verbs_of(problem).check_memory(problem, method)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    with about(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            (lock := FileLock(folder / ".lock", timeout=0)).acquire()
        except Timeout:
            raise InvalidProblem("Another run is writing there. Wait for it, or choose another folder.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / ".lock").unlink()
        lock.release()


def _conflict(folder: Path, journal: Journal, header: Table) -> str | None:
    """What is in the folder that this run must not silently replace."""
    wanted = header["settings"]
    try:
        if journal.path.exists():
            before = journal.header()
            if before["environment"]["versions"] != header["environment"]["versions"]:
                return "a run begun with other package versions"
            if before.get("solvers", header.get("solvers")) != header.get("solvers"):
                return "a run begun before the source of your solver, family or dynamics was edited"
            settings = before["settings"]
        else:
            settings = Run(folder).settings if (folder / "run.json").exists() else wanted
        changed = [key for key in wanted | settings if settings.get(key) != wanted.get(key)]
    except (InvalidProblem, KeyError, TypeError):
        return "a run that cannot be read"
    return f"a run with other settings ({', '.join(changed)})" if changed else None


@contextmanager
def executed(
    plan: Plan, settings: Settings, folder: Path, progress: Callable[[int], None], overwrite: bool, **where: Any
) -> Iterator[Run]:
    """The finished run. Its journal goes only at the end of the `with` block, once the reports are written.

    `progress` hears how many instances are done. `where` has the `jobs` and the `scheduler` of `mapped`.
    """
    header = _header(plan, settings)
    with _claimed(folder):
        journal = Journal(folder)
        if (conflict := _conflict(folder, journal, header)) and not overwrite:
            raise InvalidProblem(f"{folder} holds {conflict}. Choose another folder, or pass --overwrite.")
        # A finished run is computed again, never reused: the code may have changed since.
        if journal.path.exists() and not conflict:
            journal.recover(len(plan))
        else:
            journal.start(header)
        progress(journal.finished)
        tasks = (task for task in enumerate(plan) if not journal.has(task[0]))
        run_one = partial(run_instance, settings)
        pool = mapped(
            run_one,
            tasks,
            time_limit=settings.time_limit,
            prepare=partial(warm_up, settings),
            fallback=run_one,
            **where,
        )
        with closing(pool):
            for (position, instance), result in pool:
                entry = lost_entry(settings, instance, result) if isinstance(result, Lost) else result
                try:
                    journal.append(position, entry)
                except OSError as error:
                    raise InvalidProblem(
                        f"Cannot write to {folder}: {error.strerror}. The {journal.finished} finished instances "
                        "are saved; make room and repeat the command to resume."
                    ) from None
                progress(journal.finished)
        write_run(folder / "run.json", header, journal)
        yield Run(folder / "run.json")
        journal.path.unlink()

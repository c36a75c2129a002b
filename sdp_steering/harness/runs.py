"""A run from start to run.json. Each finished instance is saved at once, and the same call resumes."""

import hashlib
import json
import os
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from ..api.verbs import verbs_of
from ..catalog.instances import Draws
from ..checks.comparison import find_methods
from ..files.runs import Journal, Run, write_run
from ..files.tables import FORMAT, about
from ..files.writing import json_line
from ..model.errors import InvalidProblem
from .entries import Settings
from .executors import locally, on_cluster
from .suites import Plan

_PACKAGES = ("sdp-steering", "numpy", "scipy", "cvxpy", "scs", "clarabel", "python-flint")


def environment() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    cpu = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        cpu = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {"versions": versions, "system": platform.system(), "cpu": cpu, "cores": os.cpu_count()}


def _header(plan: Plan, settings: Settings) -> dict[str, Any]:
    targets = [
        asdict(part) if isinstance(part, Draws) else {"name": part.source, "digest": part.problem().digest}
        for part in plan.parts
    ]
    header: dict[str, Any] = {
        "format": FORMAT,
        "environment": environment(),
        "settings": settings.stored() | {"targets": targets},
    }
    if solvers := _own_solvers([*settings.methods, settings.dynamics or ""]):
        header["solvers"] = solvers
    return dict(json.loads(json_line(header)))


def _own_solvers(methods: Sequence[str]) -> dict[str, str]:
    """A hash of the source of each solver or dynamics of a user's: its module, or every module of its package."""
    digests = {}
    for method in (method for method in methods if ":" in method):
        top = sys.modules[method.partition(":")[0].partition(".")[0]]
        files = [file for folder in getattr(top, "__path__", ()) for file in sorted(Path(folder).rglob("*.py"))]
        files = files or [Path(file) for file in [getattr(top, "__file__", None)] if file]
        files += _beside(files)
        digests[method] = hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()[
            :20
        ]
    return digests


def _beside(files: list[Path]) -> list[Path]:
    """For a solver in the current folder, the modules there that it has imported."""
    here = Path.cwd()
    loaded = (
        Path(file)
        for module in list(sys.modules.values())
        if isinstance(file := getattr(module, "__file__", None), str)
    )
    return sorted({file for file in loaded if file.parent == here}) if files and files[0].parent == here else []


def check_plan(plan: Plan, settings: Settings) -> None:
    """Refuse, before anything runs, what could only fail."""
    for method in find_methods(settings.methods):
        for part in plan.parts:
            if not isinstance(part, Draws) and part.loaded:
                with about(part.source):
                    verbs_of(part.loaded).check_memory(part.loaded, method)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    with about(folder):
        if folder.exists() and not folder.is_dir():
            raise InvalidProblem("It is a file; --out takes a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InvalidProblem("Another run is writing there. Wait for it, or choose another folder.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / ".lock").unlink()
        lock.release()


def _obstacle(folder: Path, journal: Journal, header: dict[str, Any]) -> str | None:
    """What is in the folder that this run must not silently replace."""
    try:
        if journal.path.exists():
            before = journal.header()
            if before["environment"]["versions"] != header["environment"]["versions"]:
                return "a run begun with other package versions"
            if before.get("solvers", header.get("solvers")) != header.get("solvers"):
                return "a run begun before your solver's source was edited"
            settings = before["settings"]
        else:
            settings = Run(folder).settings if (folder / "run.json").exists() else header["settings"]
        changed = [key for key in header["settings"] | settings if settings.get(key) != header["settings"].get(key)]
    except (InvalidProblem, KeyError, TypeError):
        return "a run that cannot be read"
    return f"a run with other settings ({', '.join(changed)})" if changed else None


def _open_journal(folder: Path, header: dict[str, Any], count: int, overwrite: bool) -> Journal:
    journal = Journal(folder)
    if (obstacle := _obstacle(folder, journal, header)) and not overwrite:
        raise InvalidProblem(f"{folder} holds {obstacle}. Choose another folder, or pass --overwrite.")
    # A finished run is computed again, never reused: the code may have changed since.
    if journal.path.exists() and not obstacle:
        journal.recover(count)
    else:
        journal.start(header)
    return journal


def execute(
    plan: Plan,
    settings: Settings,
    folder: Path,
    *,
    jobs: int,
    scheduler: str | None,
    overwrite: bool,
    progress: Callable[[int], None],
    finish: Callable[[Run], None],
) -> Run:
    """`progress` hears how many instances are done. The journal goes only once `finish` has written the reports."""
    header = _header(plan, settings)
    with _claimed(folder):
        journal = _open_journal(folder, header, len(plan), overwrite)
        progress(journal.finished)
        tasks = (task for task in enumerate(plan) if not journal.has(task[0]))
        jobs = max(1, min(jobs, len(plan) - journal.finished))
        with closing(
            on_cluster(tasks, settings, scheduler) if scheduler else locally(tasks, settings, jobs)
        ) as results:
            for position, entry in results:
                try:
                    journal.append(position, entry)
                except OSError as error:
                    raise InvalidProblem(
                        f"Cannot write to {folder}: {error.strerror}. The {journal.finished} finished instances "
                        "are saved; make room and repeat the command to resume."
                    ) from None
                progress(journal.finished)
        write_run(folder / "run.json", header, journal)
        run = Run(folder / "run.json")
        finish(run)
        journal.path.unlink()
    return run

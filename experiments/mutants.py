"""Do the tests notice a one-token fault in the code that gives verdicts?"""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

from .common import save_table

ROOT = Path(__file__).parent.parent
COUNT, SEED = 300, 19
SOURCES = ("judge/**/*.py", "verifier/**/*.py", "checks/*.py", "proving/*.py")
# The library's other operators mostly put a shift or an `is` between floats, which any test would notice.
_ARITHMETIC, _ORDER = "(Add|Sub|Mul|Div)", "(Eq|NotEq|Lt|LtE|Gt|GtE)"
OPERATORS = re.compile(
    rf"core/(ReplaceBinaryOperator_(({_ARITHMETIC}|Pow)_{_ARITHMETIC}|BitAnd_BitOr)"
    rf"|ReplaceComparisonOperator_({_ORDER}_{_ORDER}|Is_IsNot|IsNot_Is)|ReplaceUnaryOperator_Delete_\w+"
    r"|AddNot|NumberReplacer|ZeroIterationForLoop|Replace\w+With\w+)"
)


class Mutant(NamedTuple):
    file: str
    line: int
    operator: str
    occurrence: int


def _rank(*keys: Any) -> str:
    """A draw that depends on a line's text and not on its number, so that edits elsewhere leave the sample as it is."""
    return hashlib.sha256(repr(keys).encode()).hexdigest()


def _places(path: Path, seed: int) -> Iterator[tuple[str, Mutant]]:
    """One mutant for each place in the file, with the place's rank."""
    source, file = path.read_text(encoding="utf-8"), path.relative_to(ROOT).as_posix()
    nodes, lines, places = list(ast_nodes(get_ast(source))), source.splitlines(), {}
    for name in filter(OPERATORS.fullmatch, plugins.operator_names()):
        operator = plugins.get_operator(name)()
        starts = (start for node in nodes for start, _ in operator.mutation_positions(node))
        for occurrence, (line, column) in enumerate(starts):
            key = file, lines[line - 1], column, name.split("_")[0]
            places.setdefault((line, key), []).append(Mutant(file, line, name, occurrence))
    for (_, key), mutants in places.items():
        yield _rank(seed, key), mutants[int(_rank(key, seed), 16) % len(mutants)]


def sample(seed: int = SEED, count: int = COUNT) -> list[Mutant]:
    paths = sorted({path for pattern in SOURCES for path in (ROOT / "sdp_steering").glob(pattern)})
    ranked = sorted(found for path in paths for found in _places(path, seed))
    return list(islice(filter(_compiles, (mutant for _, mutant in ranked)), count))


def _compiles(mutant: Mutant) -> bool:
    try:
        compile(_job(mutant)["source"], mutant.file, "exec")
    except SyntaxError:
        return False
    return True


def _job(mutant: Mutant) -> dict[str, Any]:
    source = (ROOT / mutant.file).read_text(encoding="utf-8")
    changed = mutate_code(source, plugins.get_operator(mutant.operator)(), mutant.occurrence)
    pairs = zip(source.splitlines(), changed.splitlines(), strict=False)
    before, after = next((one.strip(), other.strip()) for one, other in pairs if one != other)
    return {"file": mutant.file, "line": mutant.line, "source": changed, "before": before, "after": after}


def outcomes(mutants: Sequence[Mutant], scratch: Path, *arguments: str) -> list[dict[str, Any]]:
    """Runs the mutants on a copy of the project in `scratch`. A folder that is used again keeps its coverage."""
    for name in ("sdp_steering", "closed_form", "experiments", "tests", "docs"):
        shutil.copytree(ROOT / name, scratch / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    shutil.copy(ROOT / "pyproject.toml", scratch)
    (scratch / "jobs.json").write_text(json.dumps(list(map(_job, mutants))), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "experiments.mutant_runner", *arguments], cwd=scratch, check=True)
    return [json.loads(line) for line in (scratch / "outcomes.jsonl").read_text(encoding="utf-8").splitlines()]


def run() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        found = outcomes(sample(), Path(scratch))
    left = sorted((one for one in found if one["outcome"] not in ("failed", "hung")), key=lambda one: one["file"])
    rows = [(f"{one['file']}:{one['line']}", one["before"], one["after"]) for one in left]
    save_table("mutants", ("place", "line", "mutant"), rows)
    return (
        f"The tests kill {len(found) - len(left)} of {len(found)} mutants of the judge, the verifier and the verdict "
        "logic. Each is a sign, comparison or constant that cosmic-ray changes at a random place. Only tests that run "
        "its line are tried, for up to 15 s. Tests were written for earlier survivors, so a fresh sample would score "
        "lower. [The survivors](mutants.csv) are listed."
    )

"""`python -m experiments [STUDY ...]` rewrites results/, or the named studies' part of it."""

import re
import subprocess
import sys
import warnings
from importlib import import_module

from filelock import FileLock
from threadpoolctl import threadpool_limits

from .common import RESULTS, machine

# Each chapter's studies, with their headings.
CHAPTERS = {
    "Can the verdict be trusted?": {
        "agreement": "Agreement",
        "engineering": "Mechanical plants",
        "constrained": "Constraints",
        "limits": "Thrust and fuel",
        "practical": "Problems as engineers write them",
        "multiplicative": "Multiplicative noise",
        "standings": "One standing",
        "neutral_edits": "Neutral edits",
        "fooling": "Fooling the judge",
        "bugs": "Planted bugs",
        "faults": "Planted faults",
        "mutants": "Mutants",
        "proofs": "Proofs",
        "gradients": "Gradients",
        "sweep": "Sweep",
        "regression_baseline": "Regression baseline",
    },
    "How fast is it?": {
        "benchmark": "Speed without constraints",
        "benchmark_wider": "Speed with constraints",
        "benchmark_multiplicative": "Speed with multiplicative noise",
        "warm_starts": "Warm starts",
        "faces": "Many faces",
        "benchmark_nonlinear": "Speed with nonlinear dynamics",
    },
    "Published results": {
        "published": "Printed numbers beside ours",
        "figure_1": "Figure 1 of the paper",
        "figure_2": "Figure 2 of the paper",
        "corridor": "A corridor",
    },
    "Mixtures, continuous time and nonlinear dynamics": {
        "mixtures": "Mixtures",
        "mixture_bounds": "Bounds on the true bridge",
        "continuous_time": "Continuous time",
        "stiff_bridges": "Stiff bridges",
        "nonlinear": "Nonlinear dynamics",
        "dynamics_as_given": "Published nonlinear problems",
        "obstacles": "Obstacles",
        "wide_start": "Where the linearization stops holding",
    },
    "What goes wrong with the usual methods?": {
        "printed_formulas": "The printed formulas",
        "conic_tolerance": "Conic tolerance",
        "conic_preset": "The conic preset",
        "single_tangent": "A single tangent",
    },
    "Questions of theory": {
        "small_epsilon": "Vanishing entropy",
        "hypotheses": "Hypotheses",
        "bridge_kl": "The KL three ways",
        "conjectures": "Conjectures",
    },
}
STUDIES = {name: heading for studies in CHAPTERS.values() for name, heading in studies.items()}
INDEX = RESULTS / "README.md"
INTRODUCTION = """\
Each study ends with its name and the commit that it measured. `python -m experiments NAME` repeats it, and with no name
rewrites this folder in about 90 minutes. The machine: {machine}

The two *sides* are our solvers, `closed-form` and `sdp`. The *referee* solves the optimality conditions in high
precision, and a *true error* is a policy's relative distance from its answer. It *overturns* a verdict if the sides
match and one is wrong. [The verdicts](../docs/verdicts.md) have their own page."""
# So that the page takes five minutes. Tables and lists of instances go to CSV files.
_MOST_WORDS = 80


def _commit() -> str:
    """The last that changed the product, so that recording one study does not outdate the next."""
    command = ["git", "log", "-1", "--format=%h", "--", "sdp_steering", "closed_form"]
    found = subprocess.run(command, capture_output=True, text=True, cwd=RESULTS.parent)
    return found.stdout.strip() or "unknown"


def _write(name: str, section: str) -> None:
    """Replaces one study's section. The page keeps the others as they are."""
    old = INDEX.read_text(encoding="utf-8") if INDEX.exists() else ""
    found = re.findall(r"(?ms)^### [^\n]*\n\n(.*?^\[`(\w+)`\]\(\.\./experiments/\2\.py\) at \w+\.$)", old)
    sections = {key: text for text, key in found} | {name: section}
    parts = ["# Results", INTRODUCTION.format(machine=machine())]
    for chapter, studies in CHAPTERS.items():
        parts += [f"## {chapter}", *(f"### {studies[key]}\n\n{sections[key]}" for key in studies if key in sections)]
    INDEX.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(STUDIES):
        raise SystemExit(f"There is no study {unknown.pop()}. The studies are {', '.join(STUDIES)}.")
    RESULTS.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")  # cvxpy warns of the very inaccuracy that is being measured
    commit = _commit()
    for name in names or STUDIES:
        print(name, flush=True)
        study = import_module(f"{__package__}.{name}")
        with threadpool_limits(1):
            finding = study.run().strip()
        if (words := len(finding.split())) > _MOST_WORDS:
            print(f"{name} has {words} words; keep it to {_MOST_WORDS}.", file=sys.stderr)
        with FileLock(RESULTS / ".lock"):  # studies may run side by side
            _write(name, f"{finding}\n\n[`{name}`](../experiments/{name}.py) at {commit}.")


if __name__ == "__main__":
    main(sys.argv[1:])

"""`python -m experiments [STUDY ...]` rewrites results/, or the named studies' part of it."""

import re
import sys
import warnings
from importlib import import_module

from threadpoolctl import threadpool_limits

from .common import RESULTS

STUDIES = (
    "figure_1",
    "figure_2",
    "corridor",
    "agreement",
    "benchmark",
    "benchmark_wider",
    "engineering",
    "constrained",
    "single_tangent",
    "proofs",
    "faults",
    "fooling",
    "printed_formulas",
    "conic_tolerance",
    "small_epsilon",
    "hypotheses",
    "bridge_kl",
    "regression_baseline",
)
# These take hours, and run only when named.
LONG = ("sweep",)
ALL = (*STUDIES, *LONG)
OPENING = (
    "# Results\n\n`python -m experiments` rewrites this folder, this page included, in about an hour on two cores. It "
    "leaves out [the long sweep](#sweep), which has its own command.\n"
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(ALL):
        raise SystemExit(f"There is no study {unknown.pop()}. The studies are {', '.join(ALL)}.")
    index = RESULTS / "README.md"
    RESULTS.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")  # cvxpy warns of the very inaccuracy that is being measured
    for name in names or STUDIES:
        print(name, flush=True)
        study = import_module(f"{__package__}.{name}")
        with threadpool_limits(1):
            finding = study.run()
        old = index.read_text(encoding="utf-8") if index.exists() else ""
        sections = dict(re.findall(r"(?ms)^## (\w+)\n(.*?)(?=^## |\Z)", old))
        sections[name] = f"\n**{study.__doc__}**\n\n{finding}\n\nCommand: `python -m experiments {name}`\n\n"
        page = OPENING + "\n" + "".join(f"## {key}\n{sections[key].rstrip()}\n\n" for key in ALL if key in sections)
        index.write_text(page.rstrip() + "\n", encoding="utf-8")


main(sys.argv[1:])

"""What happens on many small instances from every linear family, with the referee on?"""

import csv
import re
import shutil
import subprocess
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

from sdp_steering.catalog.families import CONSTRAINED_FAMILIES, LINEAR_FAMILIES
from sdp_steering.files.runs import Entry, Run
from sdp_steering.report.summary import Summary

from .common import RESULTS, markdown_table, save_table, tally

# An interrupted sweep resumes from here.
FOLDER = RESULTS.parent / "runs" / "sweep"
SEED = 1223
SMALL = ((2, 4), (3, 5))  # n and N
# Draws from each family at each size. A draw with constraints costs five others.
PLAIN, CONSTRAINED = 40, 10
_SAMPLE_SECONDS = 2
# A finding goes under the first cause whose pattern its reason holds.
CAUSES = {
    "the referee overturns `agree`": "false agree",
    "the target is within the landing tolerance of the edge of what is feasible": "on the edge of what is feasible",
    "so near that edge, the landing's rounding moves the cost past its tolerance": "so sensitive to the target",
    "the mean is too many standard deviations from the origin for float64": "too far for float64",
    "rounded to float64, a policy misses its target or breaks a constraint": "rounded to float64",
    "the judge cannot certify a policy": "cannot certify|not proved optimal",
    "the multipliers grow without end, and no witness of a conflict is found": "without end",
    "a solver breaks down or does not converge": "(closed-form|sdp) has no answer",
    "rounding hides whether the sides match": "as far as can be told|cannot be judged",
    "the sides differ": "the answers differ",
    "other": "",
}


def suites(folder: Path) -> list[str]:
    sizes = "sizes = [" + ", ".join(f"{{n = {n}, N = {N}}}" for n, N in SMALL) + "]"
    parts = {
        "constrained": (list(CONSTRAINED_FAMILIES), CONSTRAINED),
        "plain": ([name for name in LINEAR_FAMILIES if name not in CONSTRAINED_FAMILIES], PLAIN),
    }
    for name, (families, count) in parts.items():
        text = f"families = {families}\nseeds = [{SEED}]\ncount = {count}\nreferee = true\n{sizes}\n"
        (folder / f"{name}.toml").write_text(text)
    return [str(folder / f"{name}.toml") for name in parts]


def megabytes(pid: int) -> list[float]:
    """The resident memory of a process, and then of each of its children. Linux only."""
    threads = Path(f"/proc/{pid}/task").iterdir()
    children = [int(child) for thread in threads for child in (thread / "children").read_text().split()]
    pages = (int(Path(f"/proc/{each}/statm").read_text().split()[1]) for each in (pid, *children))
    return [count * 4096 / 1e6 for count in pages]


def check_and_watch(folder: Path) -> None:
    """Runs `check`, and notes its memory against the size of its journal."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "sdp_steering", "check", *suites(folder), "--out", str(folder / "run")]
    journal = folder / "run" / "journal.jsonl"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process, open(folder / "memory.csv", "a") as notes:
        while process.returncode is None:
            try:
                process.wait(_SAMPLE_SECONDS)
            except subprocess.TimeoutExpired:
                try:
                    parent, *workers = megabytes(process.pid)
                    csv.writer(notes).writerow([journal.stat().st_size, parent, max(workers, default=0)])
                except OSError:  # a process or the journal has just gone
                    continue
                notes.flush()
    if process.returncode not in (0, 1, 3):
        raise SystemExit(process.returncode)


def memory(folder: Path) -> str:
    with open(folder / "memory.csv") as notes:
        samples = [[float(x) for x in row] for row in csv.reader(notes)]
    rows = []
    for share in (0.1, 0.25, 0.5, 0.75, 1):
        so_far = [sample for sample in samples if sample[0] <= share * samples[-1][0]] or samples[:1]
        rows.append([f"{share:.0%}", *(f"{max(sample[i] for sample in so_far):.0f} MB" for i in (1, 2))])
    return markdown_table(["share of the journal written", "peak memory: main process", "largest worker"], rows)


def opening(page: Path, count: int) -> str:
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        return "The HTML report was not opened, for want of Chromium."
    with sync_playwright() as playwright:
        offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        tab, errors = playwright.chromium.launch(executable_path=chromium, args=offline).new_page(), []
        tab.on("pageerror", lambda error: errors.append(error))
        started = time.perf_counter()
        tab.goto(page.resolve().as_uri(), timeout=300_000)
        opens, seconds = tab.inner_text("#shown").endswith(f"of {count}") and not errors, time.perf_counter() - started
    outcome = f"opens in Chromium in {seconds:.0f} s" if opens else "fails to open in Chromium"
    return f"The HTML report has {page.stat().st_size / 1e6:.1f} MB and {outcome}."


def cause(entry: Entry) -> str:
    return next(name for name, pattern in CAUSES.items() if re.search(pattern, entry["reason"]))


def findings(entries: list[Entry]) -> str:
    families: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for entry in entries:
        families[entry["verdict"], cause(entry)][f"`{entry['family']}`"] += 1
    order = sorted(families, key=lambda key: (key[0], -families[key].total()))
    table = [[*key, families[key].total(), tally(families[key])] for key in order]
    rows = [[entry["name"], entry["verdict"], entry["reason"]] for entry in entries]
    data = save_table("sweep-findings", ["name", "verdict", "reason"], rows)
    return f"{markdown_table(['verdict', 'cause', 'count', 'families'], table)}\n\n{data}"


def run() -> str:
    if not (FOLDER / "run" / "journal.jsonl").exists():
        shutil.rmtree(FOLDER, ignore_errors=True)
    check_and_watch(FOLDER)
    finished = Run(FOLDER / "run")
    summary, found, unrefereed = Summary(finished), [], 0
    for entry in finished:
        if entry["verdict"] in ("disagree", "undecided"):
            found.append({key: entry[key] for key in ("name", "family", "verdict", "reason")})
        unrefereed += entry["verdict"] == "agree" and entry["sides"][0]["true_error"] is None
    counts = save_table("sweep", summary.columns, summary.table)
    sizes = " and at ".join(f"n = {n}, N = {N}" for n, N in SMALL)
    return "\n\n".join(
        [
            f"Of {summary.counts.total():,} instances: {tally(summary.counts)}. The referee had no answer for "
            f"{unrefereed:,} that are `agree`. {counts}",
            f"The instances are small, at {sizes}, where corners are most common. At each size, each of the "
            f"{len(LINEAR_FAMILIES)} families gives {PLAIN} draws, or {CONSTRAINED} if it has constraints.",
            findings(found),
            memory(FOLDER),
            opening(FOLDER / "run" / "report.html", summary.counts.total()),
        ]
    )

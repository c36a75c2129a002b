"""What happens on many small instances from every linear family, with the referee on?"""

import csv
import shutil
import subprocess
import sys
import time
from pathlib import Path

from sdp_steering.catalog.families import CONSTRAINED_FAMILIES, LINEAR_FAMILIES
from sdp_steering.files.runs import Run
from sdp_steering.report.summary import Summary

from .common import RESULTS, causes, refereeing, save_table, tally

# An interrupted sweep resumes from here.
FOLDER = RESULTS.parent / "runs" / "sweep"
SEED = 1223
SMALL = ((2, 4), (3, 5))  # n and N; corners are most common in small problems
# Draws from each family at each size. A draw with constraints costs five others.
PLAIN, CONSTRAINED = 40, 10
_SAMPLE_SECONDS = 2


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
    early = [sample for sample in samples if sample[0] <= samples[-1][0] / 10] or samples[:1]
    main, worker = (max(sample[i] for sample in samples) for i in (1, 2))
    return (
        f"The main process peaks at {max(sample[1] for sample in early):.0f} MB in the first tenth and {main:.0f} MB "
        f"in all, and a worker at {worker:.0f} MB."
    )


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
    return f"The {page.stat().st_size / 1e6:.1f} MB report {outcome}."


def run() -> str:
    if not (FOLDER / "run" / "journal.jsonl").exists():
        shutil.rmtree(FOLDER, ignore_errors=True)
    check_and_watch(FOLDER)
    finished = Run(FOLDER / "run")
    summary = Summary(finished)
    entries = [{key: entry[key] for key in ("name", "verdict", "reason", "measures", "sides")} for entry in finished]
    save_table("sweep", summary.columns, summary.table)
    sentences = [
        f"Of [{len(entries):,} instances](sweep.csv) from {len(LINEAR_FAMILIES)} linear families, at "
        f"{' and '.join(f'n={n}, N={N}' for n, N in SMALL)}: {tally(summary.counts)}.",
        refereeing(entries),
        causes("sweep-findings", [entry for entry in entries if entry["verdict"] != "infeasible"]),
        memory(FOLDER),
        opening(FOLDER / "run" / "report.html", len(entries)),
    ]
    return " ".join(filter(None, sentences))

"""What does the default `check` give today? `.ci/run` diffs a fresh run against this one."""

import json
import shutil
import tempfile
from collections import Counter
from pathlib import Path

from .common import RESULTS, check


def run() -> str:
    kept = RESULTS / "baseline"
    kept.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        check("--out", folder)
        for name in ("run.json", "report.md"):
            shutil.copy(Path(folder, name), kept)
    verdicts = Counter(entry["verdict"] for entry in json.loads((kept / "run.json").read_text())["instances"])
    return (
        ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        + ". See [its table](baseline/report.md)."
    )

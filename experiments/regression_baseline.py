"""What does the default `check` give today? `.ci/run` diffs a fresh run against this one."""

import shutil
import tempfile
from pathlib import Path

from sdp_steering.files.runs import Run

from .common import RESULTS, check, verdicts


def run() -> str:
    kept = RESULTS / "baseline"
    kept.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        check("--out", folder)
        for name in ("run.json", "report.md"):
            shutil.copy(Path(folder, name), kept)
    counts = verdicts(list(Run(kept)))
    return f"[The default `check`](baseline/report.md) gives {counts}. `.ci/run` diffs a fresh run against it."

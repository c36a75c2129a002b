import json
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT.parent / "shared" / "cases"
COMMAND = [sys.executable, "-m", "sdp_steering"]
PAPER = {
    "A": [[0.9, 0.1], [0.05, 1.2]],
    "B": [[0], [0.22]],
    "N": 50,
    "Sigma0": [[7, 3], [3, 5]],
    "SigmaN": [[0.3, 0], [0, 0.3]],
    "epsilon": 1,
}


def cases(folder):
    """Parametrizes over a folder of reference cases. Without them the list is empty, and pytest skips."""
    return pytest.mark.parametrize("path", sorted((CASES / folder).glob("*")), ids=lambda path: path.stem)


def relative(X, Y):
    return np.abs(np.subtract(X, Y)).max() / np.abs(Y).max()


def ends(problem):
    return problem.A, problem.B, problem.Sigma0, problem.SigmaN, problem.epsilon


def entries(folder):
    return json.loads((Path(folder) / "run.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)["instances"]


def without_times(folder):
    found = entries(folder)
    for entry in found:
        for side in entry["sides"]:
            del side["seconds"]
    return found

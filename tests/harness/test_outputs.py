"""No command writes over one of its inputs, or finds out only after the work that it cannot write."""

import os
import shutil
from pathlib import Path

import pytest

from sdp_steering import save, solve
from tests.helpers import ROOT


@pytest.fixture
def files(cli, paper, monkeypatch):
    """The content of every file in a folder of inputs. A solve is an error."""
    save(problem := paper.replace(N=3), "a.json")
    save(solve(problem), "policy.json")
    for name in ("old/run.json", "old.json"):
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / "tests/files/format2/run.json", name)
    save(problem, "out/run.json")
    Path("suite.toml").write_text('problems = ["out/run.json"]', encoding="utf-8")
    Path("suites").mkdir()
    Path("suites/run.json").write_text('{"problems": ["paper"]}', encoding="utf-8")
    os.link("a.json", "hard.json")
    try:
        os.symlink("a.json", "soft.json")
        os.symlink("old", "alias", target_is_directory=True)
    except OSError:
        pytest.skip("needs symbolic links")
    for target in ("api.verbs.solve_reporting", "api.verbs.audit", "harness.runs.mapped"):
        monkeypatch.setattr(f"sdp_steering.{target}", lambda *_, **__: pytest.fail("it was solved"))
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("diff old.json old --markdown old.json", "would replace the input"),
        ("diff old.json old --junit old/run.json", "would replace the input"),
        ("diff old.json old --markdown alias/run.json", "would replace the input"),
        ("diff old.json old --markdown absent/../old.json", "would replace the input"),
        ("diff old.json old --markdown new.txt --junit ./new.txt", "would replace the output"),
        ("solve a.json --out hard.json", "would replace the input"),
        ("solve soft.json --out a.json", "would replace the input"),
        ("solve a.json --out soft.json", "would replace the input"),
        ("audit a.json policy.json --prove --proof old/../policy.json", "would replace the input"),
        ("template a.json --out soft.json --overwrite", "would replace the input"),
        ("check out/run.json --out out --overwrite", "would replace the input"),
        ("check out/run.json --vary N=3,4 --out out --overwrite", "would replace the input"),
        ("check suite.toml --out out --overwrite", "would replace the input"),
        ("check suites/run.json --out suites --overwrite", "would replace the input"),
        ("plot a.json --out a.png --samples 1000000000", "above the limit"),
        ("plot a.json --out a.png --coordinates 0,2", "0 to 1"),
        ("plot a.json --out a.png --dt 0", "above 0"),
        ("check a.json --vary N=3,100000000", "above the limit"),
        ("check paper at-most:n=400:N=2", "GB"),
        ("check paper --out a.json", "not a folder"),
        ("solve paper --out a.json/b.json", "not a folder"),
        ("diff old old --markdown out", "is a folder"),
    ],
)
def test_it_is_refused_before_any_solve(cli, files, command, words):
    before = files()
    status, printed = cli(*command.split())
    assert status == 2 and words in printed and files() == before


def test_a_solvers_module_is_an_input(cli, files):
    Path("guarded.py").write_text("from sdp_steering import solve as steer\n", encoding="utf-8")
    os.link("guarded.py", "b.json")
    status, printed = cli("solve", "a.json", "--method", "guarded:steer", "--out", "b.json")
    assert status == 2 and "guarded.py" in printed


def test_another_name_in_a_runs_folder_is_written(cli, files):
    assert cli("diff", "old.json", "old", "--markdown", "old/diff.md")[0] == 0 and Path("old/diff.md").exists()

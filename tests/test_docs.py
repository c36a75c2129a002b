"""Runs each page's examples in order. A block whose first line is `# name.ext` is saved as that file."""

import re
import shlex
import shutil
import subprocess
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

from sdp_steering import Problem
from sdp_steering.model.constraint_list import FORMS
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|sh)", page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, cli):
    ran, names = 0, {}
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8")):
        if name := re.match(r"# (\w+\.\w+)\n", block):
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
            ran += 1
        elif language == "matlab":
            if not shutil.which("octave"):
                pytest.skip("needs Octave")
            subprocess.run(["octave", "--no-gui", "--quiet", "--eval", block], check=True)
        elif language == "sh":
            for line in re.findall(r"(?m)^sdp-steering (.*)", block):
                status, printed = cli(*shlex.split(line, comments=True))
                assert status == ("# exits 1" in line), printed
                ran += 1
    assert ran
    for counterexample in Path().glob("counterexample-*.json"):
        from sdp_steering import load

        assert load(counterexample).n <= 2 and load(counterexample).N <= 3


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "results" / "README.md", ROOT / "docs" / "examples" / "README.md"],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    ):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            assert anchor in [
                h.lower().replace(" ", "-") for h in re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
            ]


def examples(heading):
    """The TOML in the tables of one section of problems.md, row by row."""
    page = (ROOT / "docs" / "problems.md").read_text(encoding="utf-8")
    cells = re.findall(r"(?m)^\| `.*\| (`[^|]*`) \|$", page.partition(f"# {heading}\n")[2].partition("\n##")[0])
    return [tomllib.loads(re.sub("^{", "constraints = {", "\n".join(re.findall("`(.*?)`", cell)))) for cell in cells]


def test_every_key_and_kind_has_an_example_that_is_valid():
    rows = examples("Keys")
    together = {key: value for row in rows for key, value in row.items()}
    assert {*together, "QN", "weight"} == {field.name for field in fields(Problem)}
    apart = ("outputs", "W", "mean_Q", "multiplicative_noise")
    cart = Problem(**{key: value for key, value in together.items() if key not in apart})
    assert Problem(**{key: together[key] for key in ("A", "B", "N", "Sigma0", "SigmaN", "epsilon", apart[-1])}).N
    cart.replace(outputs=together["outputs"], muN=0, SigmaN=1, W=together["W"])
    kinds = [row["constraints"] for row in examples("Kinds")]
    assert {kind["kind"] for kind in kinds} == set(FORMS) and cart.replace(constraints=kinds)

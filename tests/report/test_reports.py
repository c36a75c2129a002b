import io
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from sdp_steering import audit, compare, plot, solve
from sdp_steering.files.runs import Run, write_run
from sdp_steering.report.documents import write_reports
from tests.helpers import PAPER, ROOT, entries

NAMES = ["<script>alert(1)</script>", "=1+1", "[bold]a|b"]
pytestmark = pytest.mark.usefixtures("inline")


@pytest.fixture
def findings(cli, monkeypatch):
    """What `check` printed for three oddly named problems that disagree. The run is in `run`."""
    monkeypatch.syspath_prepend(ROOT)
    for index, name in enumerate(NAMES):
        Path(f"{index}.json").write_text(json.dumps(PAPER | {"name": name, "N": 20 + index}))
    status, printed = cli(
        "check", "0.json", "1.json", "2.json", "--methods", "closed-form,tests.solvers:wrong", "--out", "run"
    )
    assert status == 1
    return printed


def table_cells(path):
    html = MarkdownIt().enable("table").render(Path(path).read_text(encoding="utf-8"))
    return [cell.text for cell in ElementTree.fromstring(f"<div>{html}</div>").iter("td")]


def test_names_stay_text_in_every_format(findings, cli):
    cli("check", "paper", "--out", "other")
    status, printed = cli("diff", "run", "other", "--markdown", "diff.md", "--junit", "diff.xml")
    failed = [
        case.get("name") for case in ElementTree.parse("diff.xml").iter("testcase") if case.find("failure") is not None
    ]
    assert status == 1 and failed == NAMES
    for name in NAMES:
        assert name in findings and name in printed
        assert name in table_cells("run/report.md") and name in table_cells("diff.md")
    table = pd.read_csv("run/instances.csv")
    assert list(table["name"][::2]) == [NAMES[0], "'=1+1", NAMES[2]]
    assert list(table["standing"][:2]) == ["optimal", "wrong"] and table["error"][0] < 1e-9 < 1e-3 < table["error"][1]
    assert list(table["method"][:2]) == ["closed-form", "tests.solvers:wrong"]
    assert table["cost"].dtype == table["policy_difference"].dtype == float


def test_control_characters_are_spelt_out(cli):
    Path("odd.json").write_text(json.dumps(PAPER | {"name": "a\x1b[2J\nb\ud800"}))
    status, printed = cli("check", "odd.json", "--out", "run")
    assert status == 0 and "a\\x1b[2J\\nb\\ud800" in printed


def test_the_reports_are_a_function_of_run_json(findings, tmp_path):
    write_reports(Run("run"), tmp_path / "again")
    for name in ("report.md", "report.html", "instances.csv"):
        assert Path("again", name).read_bytes() == Path("run", name).read_bytes()


def test_the_html_report_works_in_a_browser_with_10000_instances(findings, tmp_path, page):
    run, real = Run("run"), entries("run")
    copies = (
        real[0] | {"name": f"copy:{i}", "family": "copies", "verdict": "agree", "by_step": None, "N": i + 1}
        for i in range(9997)
    )
    write_run(
        tmp_path / "big/run.json",
        {"format": 1, "environment": run.environment, "settings": run.settings},
        [*real, *copies],
    )
    write_reports(Run("big"), tmp_path / "big")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "big/report.html").as_uri())
    names = page.locator("#instances tr.row td:first-child")
    assert names.all_text_contents()[:3] == NAMES and names.count() == 25
    assert page.locator("#findings canvas").count() == 12 and "sdp-steering check 0.json" in page.inner_text(
        "#findings"
    )
    page.get_by_text("N", exact=True).click()
    assert names.first.inner_text() == "copy:9996"
    page.fill("#search", "copy:123")
    assert names.count() == 11
    page.fill("#search", "")
    page.select_option("#verdict", "disagree")
    assert names.count() == 3
    page.set_viewport_size({"width": 420, "height": 800})
    page.wait_for_function("() => document.querySelector('#scatter canvas').width <= 2 * 420")
    assert len(requests) == 1


def test_the_last_ellipse_lies_on_the_target(paper):
    lines = {line.get_label(): line.get_xydata() for line in plot(paper, solve(paper).policy).axes[0].lines}
    assert np.allclose(np.linalg.norm(lines["reached, 3σ"], axis=1), 3 * np.sqrt(0.3))


@pytest.mark.parametrize(
    ("name", "out", "start"),
    [("paper", "a.svg", b"<?xml"), ("input-delay", "a.pdf", b"%PDF"), ("generic:0:1:n=1:N=1", "a.png", b"\x89PNG")],
)
def test_plot_writes_each_format(cli, name, out, start):
    assert cli("plot", name, "--out", out, "--samples", 20)[0] == 0
    assert Path(out).read_bytes().startswith(start)


def test_results_display_as_short_summaries_and_names_stay_text(paper):
    problem = paper.replace(name="<b>mine</b>", state_names=["<i>", "$x_"])
    solution = solve(problem)
    for value, word in (
        (problem, "mine"),
        (solution, "cost"),
        (compare(problem), "agree"),
        (audit(problem, solution.policy), "pass"),
    ):
        assert word in repr(value) and len(repr(value).splitlines()) < 15
        assert word in value._repr_html_() and "<b>mine" not in value._repr_html_() and "<i>" not in value._repr_html_()
    plot(problem, solution.policy).savefig(io.BytesIO())


@pytest.mark.parametrize(
    "name", ["corridor", "constrained-wider:0:1", "outputs:0:1", "free:0:1", "measured:0:1", "singular-target:0:1"]
)
def test_plot_draws_every_kind_of_problem(cli, name):
    assert cli("plot", name, "--out", "a.png", "--samples", 5)[0] == 0 and Path("a.png").stat().st_size > 10_000


def test_findings_come_last_and_only_they_have_a_rerun_command(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    assert "sdp-steering check" not in cli("check", "paper", "gentle:0:0")[1]
    printed = cli("check", "paper", "--methods", "sdp,tests.solvers:wrong")[1]
    assert printed.index("sdp-steering check paper") > printed.index("landing")

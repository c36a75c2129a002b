"""`sdp-steering diff` compares two stored runs."""

import click

from ..files.runs import Run
from ..harness.diff import diff as diff_runs
from ..report import documents, terminal
from .shared import check_outputs, exit_status


@click.command(short_help="Find regressions between two runs.")
@click.argument("old")
@click.argument("new")
@click.option("--markdown", metavar="FILE", help="Also write Markdown, for a pull request.")
@click.option("--junit", metavar="FILE", help="Also write JUnit XML.")
@click.option(
    "--max-slowdown",
    type=click.FloatRange(0, min_open=True),
    help="Fail if a method's time grew by more than this factor.",
)
def diff(old: str, new: str, markdown: str | None, junit: str | None, max_slowdown: float | None) -> int:
    """Compare two runs, each a folder or a run.json."""
    runs = Run(old), Run(new)
    check_outputs([markdown, junit], [run.path for run in runs])
    result = diff_runs(*runs, max_slowdown)
    documents.write_diff(result, markdown, junit)
    terminal.show_diff(result)
    return exit_status(len(result.regressions), 0)

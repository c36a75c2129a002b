"""`sdp-steering diff` compares two stored runs."""

import click

from ..files.runs import Run
from ..harness import diff as rules
from ..report import documents, terminal
from .shared import check_outputs, exit_status


@click.command(short_help="Find regressions between two runs.")
@click.argument("old")
@click.argument("new")
@click.option("--markdown", metavar="FILE", help="Also write Markdown, for a pull request.")
@click.option("--junit", metavar="FILE", help="Also write JUnit XML.")
@click.option("--max-slowdown", type=float, help="Fail if a method's time grew by more than this factor.")
@click.option(
    "--factor", default=rules.FACTOR, show_default=True, help="An error or a time has changed from this factor on."
)
@click.option(
    "--margin",
    default=rules.MARGIN,
    show_default=True,
    help="An error that grew fails only above this share of its tolerance. With 0, every one does.",
)
def diff(old: str, new: str, markdown: str | None, junit: str | None, **thresholds: float) -> int:
    """Compare two runs, each a folder or a run.json."""
    before, after = Run(old), Run(new)
    check_outputs([markdown, junit], [before.path, after.path])
    result = rules.diff(before, after, **thresholds)
    if markdown:
        documents.render("diff.md", markdown, diff=result)
    if junit:
        documents.render("diff.xml", junit, diff=result)
    terminal.show_diff(result)
    return exit_status(len(result.regressions))

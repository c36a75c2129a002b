"""The commands that read stored results, and solve nothing: `diff` and `verify`."""

import click

from ..catalog.instances import instance
from ..files.proofs import load_proof
from ..files.runs import Run
from ..harness import diff as rules
from ..harness.verification import verified
from ..model import InvalidProblem
from ..proving.proving import rejection
from ..report import documents, terminal
from .shared import check_outputs, exit_status


@click.command(short_help="Find regressions between two runs.")
@click.argument("old")
@click.argument("new")
@click.option("--markdown", metavar="FILE", help="Also write Markdown, for a pull request.")
@click.option("--junit", metavar="FILE", help="Also write JUnit XML.")
@click.option("--max-slowdown", type=float, help="Fail if a method's time grew by more than this factor.")
@click.option("--factor", default=rules.FACTOR, help="An error or a time has changed from this factor on.")
@click.option(
    "--margin",
    default=rules.MARGIN,
    help="An error that grew fails only above this share of its tolerance. With 0, every one does.",
)
def diff(old: str, new: str, markdown: str | None, junit: str | None, **thresholds: float) -> int:
    """Compare two runs, each a folder or a run.json."""
    before = Run(old)
    after = Run(new)
    check_outputs([markdown, junit], [before.path, after.path])
    result = rules.diff(before, after, **thresholds)
    if markdown:
        documents.render("diff.md", markdown, diff=result)
    if junit:
        documents.render("diff.xml", junit, diff=result)
    terminal.show_diff(result)
    return exit_status(len(result.regressions))


@click.command(short_help="Check stored proofs and witnesses again.")
@click.argument("source")
@click.argument("proof", required=False)
def verify(source: str, proof: str | None) -> int:
    """Check the proofs and witnesses stored in the run SOURCE, or the PROOF file for the problem SOURCE."""
    found = [(source, rejection(instance(source), load_proof(proof)))] if proof else list(verified(Run(source)))
    if not found:
        raise InvalidProblem(f"{source} holds no proof. Write one with `sdp-steering check --prove --out DIR`.")
    rejected = [(name, why) for name, why in found if why]
    terminal.say(f"{len(found) - len(rejected)} verified, {len(rejected)} rejected.", "bold")
    for name, why in rejected:
        terminal.say(f"{name}: rejected: {why}", "red")
    return exit_status(len(rejected))

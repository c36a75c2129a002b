"""`sdp-steering verify` checks stored proofs again, with no solver."""

import click

from ..catalog.instances import instance
from ..files.proofs import load_proof
from ..files.runs import Run
from ..harness.verification import verified
from ..model import InvalidProblem
from ..proving.proving import rejection
from ..report import terminal
from .shared import exit_status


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

"""`sdp-steering audit` judges a policy file."""

from dataclasses import replace

import click

from ..api import verbs
from ..catalog.instances import named
from ..files import problems, proofs
from ..model import InvalidProblem
from ..proving.proved import Claim
from ..report import terminal
from .shared import check_outputs, dynamics_option, exit_status, prove_option, tolerance_option, with_tolerances


@click.command(short_help="Judge a policy of your own.")
@click.argument("file")
@click.argument("policy")
@tolerance_option
@prove_option
@click.option("--proof", "proof_file", metavar="FILE", help="With --prove, store the proof in this .json file.")
@dynamics_option
def audit(
    file: str, policy: str, tolerance: tuple[str, ...], prove: bool, proof_file: str | None, dynamics: str | None
) -> int:
    """Judge a POLICY that was computed elsewhere for the problem in FILE."""
    if proof_file and not (prove and proof_file.lower().endswith(".json")):
        raise InvalidProblem("--proof takes a .json file, and goes with --prove.")
    problem, tolerances = named(file, dynamics).problem(), with_tolerances(tolerance)
    check_outputs([proof_file], [file, policy])
    given = problems.load_policy(policy, problem)
    own, result, mark = verbs.verbs_of(problem), verbs.audit(problem, given, tolerances=tolerances), None
    if prove:
        mark = own.marked(
            problem, result.verdict, [Claim("the policy", given, tolerances.policy)] * bool(result.measures)
        )
        if mark.overturned:
            result = replace(result, verdict="fail", reason=f"by proof, {mark.reason}")
        if proof_file and mark.data:
            proofs.save_proof(mark.data, proof_file)
    terminal.show_audit(result, own.details(problem, result), mark)
    return exit_status(result.verdict == "fail", result.verdict == "undecided")

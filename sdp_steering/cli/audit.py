"""`sdp-steering audit` judges a policy file."""

import click

from ..checks import auditing
from ..files import problems
from ..harness.instances import instance
from ..report import terminal
from .shared import exit_status, tolerance_option, with_tolerances


@click.command()
@click.argument("file")
@click.argument("policy")
@tolerance_option
def audit(file: str, policy: str, tolerance: tuple[str, ...]) -> int:
    """Judge a POLICY that was computed elsewhere for the problem in FILE."""
    problem = instance(file)
    result = auditing.audit(problem, problems.load_policy(policy, problem), tolerances=with_tolerances(tolerance))
    terminal.show_audit(result)
    return exit_status(result.verdict == "fail", result.verdict == "undecided")

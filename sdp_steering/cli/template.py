"""`sdp-steering template` writes a problem file to start from."""

from pathlib import Path

import click

from ..catalog.starter import starter
from ..files import writing
from ..model import InvalidProblem
from ..report import terminal
from .shared import NAMES, OK, check_outputs


@click.command(short_help="Write a problem file to start from.", epilog=NAMES)
@click.argument("name", default="paper")
@click.option(
    "--out", metavar="FILE", help="A .toml or .yaml file; other formats hold no comments.  [default: print TOML]"
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def template(name: str, out: str | None, overwrite: bool) -> int:
    """Write a commented problem file to start from, for a plant or an instance."""
    table, comments = starter(name)
    if out is None:
        click.echo(writing.table_text(table, ".toml", comments), nl=False)
        return OK
    check_outputs([out], [name])
    if Path(out).exists() and not overwrite:
        raise InvalidProblem(f"{out} exists. Choose another name, or pass --overwrite.")
    writing.write_table(table, out, comments)
    terminal.say(f"Wrote {out}")
    return OK

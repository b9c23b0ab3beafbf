"""The commands that judge a classifier of your own."""

import json
from pathlib import Path
from typing import Any

import click


def _shares(
    ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    shares = {}
    for text in (part for each in texts for part in each.split(",")):
        name, _, share = text.rpartition("=")
        try:
            shares[name or text] = float(share if name else "")
        except ValueError:
            raise click.BadParameter(f"write it as AF=0.02, not {text!r}.") from None
    return shares


@click.command()
@click.argument("table", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print one object of JSON.")
@click.option("--report", type=Path, metavar="DIR", help="Write an HTML page and SVG figures here.")
@click.option("--error", default=0.02, show_default=True, help="To tolerate among accepted ECGs.")
@click.option(
    "--measure",
    default="highest_output",
    show_default=True,
    metavar="NAME",
    help="The uncertainty to set a threshold on, such as your own column u_NAME.",
)
@click.option("--by", multiple=True, metavar="COLUMN,...", help="Give the rates for these groups.")
@click.option(
    "--prevalence",
    multiple=True,
    callback=_shares,
    metavar="NAME=SHARE",
    help="Give the rates where a class has this share of the patients.",
)
@click.option("--seed", default=0, help="For the resamples, and for the split if there is none.")
def audit(
    table: Path, as_json: bool, report: Path | None, by: tuple[str, ...], **settings: Any
) -> None:
    """Say when a classifier can be trusted, from a TABLE of its predictions and the labels."""
    from ecglib.audit import audit as run_audit
    from ecglib.audit.report import in_words, write_audit

    found = run_audit(
        table, by=[name for each in by for name in each.split(",") if name], **settings
    )
    click.echo(json.dumps(found.as_json(), allow_nan=False) if as_json else in_words(found))
    if report:
        click.echo(f"report: {write_audit(found, table.name, report)}", err=as_json)

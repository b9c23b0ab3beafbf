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


def _names(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    return [name for each in texts for name in each.split(",") if name]


def _refuse_to_replace(output: Path | None, *inputs: Path | None) -> None:
    if output and output.exists() and any(each and output.samefile(each) for each in inputs):
        raise ValueError(f"{output} is one of the inputs. Give the output another name.")


@click.command()
@click.argument("table", type=Path)
@click.argument("other_table", type=Path, required=False)
@click.option("--json", "as_json", is_flag=True, help="Print one object of JSON.")
@click.option("--report", type=Path, metavar="DIR", help="Write an HTML page and SVG figures here.")
@click.option("--save", type=Path, metavar="RULE.json", help="Write the rule, for ecglib apply.")
@click.option("--error", default=0.02, show_default=True, help="To tolerate among accepted ECGs.")
@click.option("--miss", default=0.05, show_default=True, help="Of the cases, to be called absent.")
@click.option("--label", metavar="COLUMN", help="Where the truth is.")
@click.option(
    "--scores", multiple=True, callback=_names, metavar="COLUMN,...", help="Probabilities."
)
@click.option("--patient", metavar="COLUMN", help="Which ECGs are one person's.")
@click.option("--labels", type=Path, metavar="TABLE", help="A second file, with the truth.")
@click.option(
    "--measure",
    default="highest_output",
    show_default=True,
    metavar="NAME",
    help="For one class of several, the uncertainty to set a threshold on, such as u_NAME.",
)
@click.option("--by", multiple=True, callback=_names, metavar="COLUMN,...", help="Groups to rate.")
@click.option(
    "--prevalence",
    multiple=True,
    callback=_shares,
    metavar="NAME=SHARE",
    help="Give the rates where a class has this share of the patients.",
)
@click.option("--seed", default=0, help="For the resamples, and for the split if there is none.")
def audit(
    table: Path,
    other_table: Path | None,
    as_json: bool,
    report: Path | None,
    save: Path | None,
    **settings: Any,
) -> None:
    """Say when a classifier can be trusted, from a TABLE of its predictions and the labels.

    With an OTHER_TABLE of the same ECGs, also compare the two.
    """
    from ecglib.audit import analysis, paired, wording
    from ecglib.audit.report import in_words, write_audit

    if save and other_table:
        raise click.UsageError("--save takes one table.")
    _refuse_to_replace(save, table, settings["labels"])
    if other_table:
        both = paired.compare(table, other_table, **settings)
        audits = list(zip([table, other_table], both.models, strict=True))
        changes = [f"{table.name} minus {other_table.name}:", *wording.differences(both)]
        result = both.as_json()
        text = "\n".join(changes + [f"\n{file.name}\n{in_words(each)}" for file, each in audits])
    else:
        found = analysis.audit(table, **settings)
        audits = [(table, found)]
        changes = []
        result = found.as_json()
        text = in_words(found)
    click.echo(json.dumps(result, allow_nan=False) if as_json else text)
    for file, each in audits:
        if save:
            each.rule.save(save)
            click.echo(f"rule: {save}", err=as_json)
        if report:
            click.echo(f"report: {write_audit(each, file.name, report, changes)}", err=as_json)


@click.command()
@click.argument("rule", type=Path)
@click.argument("table", type=Path)
@click.option("--csv", "output", type=Path, required=True, metavar="FILE", help="Where to write.")
def apply(rule: Path, table: Path, output: Path) -> None:
    """Put a saved RULE to a TABLE of new predictions, which needs no labels."""
    from ecglib.audit import load_rule
    from ecglib.io.table import write_table

    _refuse_to_replace(output, rule, table)
    decided = load_rule(rule).apply(table)
    write_table(decided, output)
    click.echo(f"{len(decided):,} rows: {output}")


@click.command("stress-set")
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--fs", default=100, show_default=True, help="The sampling rate, in Hz.")
def stress_set(folder: Path, fs: int) -> None:
    """Write the book's exam to DIR, for a model in another environment or language."""
    from ecglib.audit.exam import write_stress_set

    if taken := [name for name in ("ecgs.h5", "labels.csv") if (folder / name).exists()]:
        raise ValueError(f"{folder} holds a {taken[0]} already. Choose another folder.")
    click.echo(f"{write_stress_set(folder, fs):,} ECGs in {folder / 'ecgs.h5'}")
    click.echo(f"Next: ecglib audit PREDICTIONS --labels {folder / 'labels.csv'}")

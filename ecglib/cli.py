"""The ``ecglib`` command. Each subcommand imports what it needs, so that help is instant."""

from pathlib import Path
from typing import Any

import click

from ecglib.datasets.catalogue import SOURCES


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort):
            raise
        except (ValueError, OSError, RuntimeError) as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands)
def main() -> None:
    """When can an ECG classifier be trusted? For research and teaching: not a medical device."""


@main.command()
@click.argument("names", nargs=-1, required=True, type=click.Choice(list(SOURCES)))
@click.option("--500hz", "high_rate", is_flag=True, help="Add PTB-XL's 500 Hz records (2.6 GB).")
def fetch(names: tuple[str, ...], high_rate: bool) -> None:
    """Download data sets from PhysioNet into $ECGLIB_DATA. Run it again to resume or repair."""
    from ecglib.datasets.fetch import fetch as download

    if high_rate and "ptb-xl" not in names:
        raise click.UsageError("--500hz applies only to ptb-xl.")
    for name in names:
        click.echo(download(name, high_rate))


@main.command()
@click.argument("chapters", nargs=-1)
@click.option(
    "--data",
    type=click.Choice(["auto", "real", "simulated"]),
    help="auto, the default, uses real data where it has been fetched.",
)
@click.option("--full", is_flag=True, help="Run at full size, not the quick one.")
@click.option("--record", is_flag=True, help="Write the results to book/results. Needs --full.")
@click.option("--out", type=Path, default="_build", show_default=True, help="Folder for the book.")
@click.option(
    "-p",
    "parameters",
    type=(str, str),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a chapter parameter.",
)
def book(
    chapters: tuple[str, ...],
    data: str | None,
    full: bool,
    record: bool,
    out: Path,
    parameters: tuple[tuple[str, str], ...],
) -> None:
    """Run CHAPTERS (by default all), build the book, and print the path of its first page."""
    from ecglib.build import build_book

    flags = {"data": data, "full": full, "record": record}
    values = {name: str(value) for name, value in flags.items() if value} | dict(parameters)
    click.echo(build_book(chapters, values, out))


@main.command()
def sync() -> None:
    """Make each chapter's .ipynb twin, or carry edits between it and the .py file."""
    from ecglib.chapters import chapter_names, sync_twin

    for name in chapter_names():
        sync_twin(name)

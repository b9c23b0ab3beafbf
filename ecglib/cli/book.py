"""The commands that run the book."""

import csv
import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from ecglib.cli.options import cluster_option, jobs_option
from ecglib.datasets.catalogue import SOURCES


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SOURCES)))
@click.option("--500hz", "high_rate", is_flag=True, help="Add PTB-XL's 500 Hz records (2.6 GB).")
@click.option("--sample", is_flag=True, help="Under 100 MB in all: enough for every quick run.")
def fetch(names: tuple[str, ...], high_rate: bool, sample: bool) -> None:
    """Download data sets into $ECGLIB_DATA. Run it again to resume or repair."""
    from ecglib.datasets.fetch import fetch as download

    if not names and not sample:
        raise click.UsageError(f"Name data sets from {', '.join(SOURCES)}, or give --sample.")
    if high_rate and (sample or "ptb-xl" not in names):
        raise click.UsageError("--500hz applies only to the whole of ptb-xl.")
    failures = []
    for name in names or [name for name, entry in SOURCES.items() if entry.sample]:
        try:
            click.echo(download(name, high_rate, sample))
        except OSError as error:  # the others may well work
            failures.append(str(error))
    if failures:
        raise click.ClickException("\n".join(failures))


@click.command()
@click.argument("chapters", nargs=-1)
@click.option(
    "--data",
    type=click.Choice(["auto", "real", "simulated"]),
    help="auto, the default, uses real data where it has been fetched.",
)
@click.option("--full", is_flag=True, help="Run at full size, not the quick one.")
@click.option("--record", is_flag=True, help="Write the results to book/results. Needs --full.")
@click.option("--check", is_flag=True, help="Fail on drift from the recorded run. Needs --full.")
@click.option("--out", type=Path, default="_build", show_default=True, help="Folder for the book.")
@click.option(
    "-p",
    "parameters",
    type=(str, str),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a chapter parameter.",
)
@jobs_option
@click.option(
    "--force", is_flag=True, help="Run chapters even if nothing that they use has changed."
)
@cluster_option
def book(
    chapters: tuple[str, ...],
    data: str | None,
    full: bool,
    record: bool,
    check: bool,
    out: Path,
    parameters: tuple[tuple[str, str], ...],
    jobs: int | None,
    force: bool,
) -> None:
    """Run those of CHAPTERS (by default all) that are stale, and print the book's first page."""
    from ecglib.publishing.build import build_book

    if check and (record or not full):
        raise click.UsageError("--check needs --full, and cannot go with --record.")
    flags = {"data": data, "full": full, "record": record}
    values = {name: str(value) for name, value in flags.items() if value} | dict(parameters)
    click.echo(build_book(chapters, values, out, check, jobs, force))


@click.command()
@click.argument("chapters", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Only say which are left to record.")
@click.option("--check", is_flag=True, help="Record nothing: run each again, and fail on drift.")
@jobs_option
@click.option("--force", is_flag=True, help="Record the current ones too.")
@cluster_option
def reference(
    chapters: tuple[str, ...], only_list: bool, check: bool, jobs: int | None, force: bool
) -> None:
    """Record the reference runs of CHAPTERS (by default all). It resumes if stopped."""
    from ecglib.publishing import reference as runs

    if check:
        runs.check(chapters, jobs)
        click.echo("Every figure is within its tolerance of the recorded one.")
        return
    click.echo("\n".join(runs.status(chapters)))
    if not only_list:
        runs.record(chapters, jobs, force)


@click.command()
@click.argument("chapter")
@click.option(
    "-p",
    "parameters",
    type=(str, str),
    multiple=True,
    required=True,
    metavar="NAME VALUE,VALUE...",
    help="Values to try. Several -p give every combination. Quote a value that holds a comma.",
)
@click.option(
    "--csv",
    "file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the table here.",
)
@click.option("--data", type=click.Choice(["auto", "real", "simulated"]), help="As for book.")
@click.option("--full", is_flag=True, help="Run at full size, not the quick one.")
@jobs_option
@cluster_option
def sweep(
    chapter: str,
    parameters: tuple[tuple[str, str], ...],
    file: Path | None,
    data: str | None,
    full: bool,
    jobs: int | None,
) -> None:
    """Run CHAPTER at several values of its parameters, and tabulate its headline figures."""
    from ecglib.io.table import write_table
    from ecglib.publishing.sweep import sweep as run_sweep

    values: dict[str, list[str]] = {}
    for name, text in parameters:
        values.setdefault(name, []).extend(next(csv.reader([text], skipinitialspace=True)) or [""])
    values |= {name: [str(flag)] for name, flag in {"data": data, "full": full}.items() if flag}
    with redirect_stdout(sys.stderr):  # so that the table alone can be piped
        table = run_sweep(chapter, values, jobs)
    table = table.drop(
        columns=[name for name in ("data", "full") if len(values.get(name, "")) == 1]
    )
    click.echo(table.to_string(index=False, na_rep=""))
    if file:
        write_table(table, file)
    if "failure" in table:
        raise SystemExit(1)


@click.command()
def sync() -> None:
    """Make each chapter's .ipynb twin, or carry edits between it and the .py file."""
    from ecglib.publishing.chapters import chapter_names, sync_twin
    from ecglib.publishing.edits import unedited_home

    unedited_home()  # outside git, this is when the book is first seen
    for name in chapter_names():
        sync_twin(name)

"""The ``ecglib`` command. Each subcommand imports what it needs, so that help is instant."""

import csv
import gc
import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from ecglib.datasets.catalogue import SOURCES


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except (ValueError, OSError, RuntimeError) as error:
            raise click.ClickException(str(error)) from error


def _use_cluster(ctx: click.Context, option: click.Parameter, address: str | None) -> None:
    if address:  # in the environment, so that a chapter's kernel sees it too
        os.environ["ECGLIB_CLUSTER"] = address


_cluster = click.option(
    "--cluster",
    metavar="ADDRESS",
    expose_value=False,
    callback=_use_cluster,
    help="Send the work to this Dask scheduler.",
)
_jobs = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1),
    help="Chapters at a time. By default, one for each core.",
)


@click.group(cls=_Commands)
@click.version_option(package_name="confident-ecg", prog_name="ecglib")
def main() -> None:
    """When can an ECG classifier be trusted? For research and teaching: not a medical device."""
    # A Windows pipe has a narrow code page, and a file's name may lie outside it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@main.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SOURCES)))
@click.option("--500hz", "high_rate", is_flag=True, help="Add PTB-XL's 500 Hz records (2.6 GB).")
@click.option("--sample", is_flag=True, help="Under 100 MB in all: enough for every quick run.")
def fetch(names: tuple[str, ...], high_rate: bool, sample: bool) -> None:
    """Download data sets from PhysioNet into $ECGLIB_DATA. Run it again to resume or repair."""
    from ecglib.datasets.fetch import fetch as download

    if not names and not sample:
        raise click.UsageError(f"Name data sets from {', '.join(SOURCES)}, or give --sample.")
    if high_rate and (sample or "ptb-xl" not in names):
        raise click.UsageError("--500hz applies only to the whole of ptb-xl.")
    for name in names or [name for name, entry in SOURCES.items() if entry.sample]:
        click.echo(download(name, high_rate, sample))


@main.command()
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
@_jobs
@click.option(
    "--force", is_flag=True, help="Run chapters even if nothing that they use has changed."
)
@_cluster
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


@main.command()
@click.argument("chapters", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Only say which recordings are stale.")
@click.option("--check", is_flag=True, help="The same, and fail if any is.")
@click.option(
    "--renew",
    is_flag=True,
    help="Record nothing, but keep each stale recording whose quick run has not changed.",
)
@_jobs
@click.option("--force", is_flag=True, help="Record the current ones too.")
@_cluster
def reference(
    chapters: tuple[str, ...],
    only_list: bool,
    check: bool,
    renew: bool,
    jobs: int | None,
    force: bool,
) -> None:
    """Record the stale reference runs of CHAPTERS (by default all). It resumes if stopped."""
    from ecglib.publishing.reference import record_stale, renew_stale, status

    if renew and (only_list or check or force):
        raise click.UsageError("--renew cannot go with --list, --check or --force.")
    lines = list(status(chapters))
    click.echo("\n".join(lines))
    if check and any(line.startswith("stale") for line in lines):
        raise click.ClickException("Some recordings are stale. Try `ecglib reference --renew`.")
    if renew:
        refused = renew_stale(chapters, jobs)
        if refused:
            raise click.ClickException("\n".join(refused))
    elif not only_list and not check:
        record_stale(chapters, jobs, force)


@main.command()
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
@_jobs
@_cluster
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


@main.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each file.")
@click.option("--report", type=Path, metavar="DIR", help="Write an HTML page for each file here.")
@click.option("--fs", type=float, metavar="HZ", help="The rate, for files that do not state it.")
@click.option(
    "--units",
    type=click.Choice(["mV", "uV", "µV", "V"]),
    help="The unit, for files that do not state it.",
)
@click.option(
    "--gain",
    type=click.FloatRange(0, min_open=True),
    metavar="COUNTS_PER_MV",
    help="For files of a converter's raw counts.",
)
@click.option("--leads", metavar="I,II,...", help="A name for each channel; - leaves one out.")
@click.option(
    "--model",
    "models",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path),
    help="A model of your own, to use beside the shipped ones.",
)
@_cluster
def interpret(files: tuple[str, ...], as_json: bool, report: Path | None, **settings: Any) -> None:
    """Read FILES, or the recordings in folders, and say what is found and what to refer."""
    if settings["gain"] and settings["units"]:
        raise click.UsageError("Give --gain for raw counts, or --units for voltages, not both.")
    with _starting_up():
        if len(files) == 1 and not report:
            _skip_compiling_if_short(files[0], settings)
        from ecglib.interpret.batch import Options, interpret_files
        from ecglib.interpret.wording import result_in_words

    reporter = None
    if report:
        from ecglib.publishing.report import write_page

        report.mkdir(parents=True, exist_ok=True)
        reporter = partial(write_page, folder=report.absolute())
    failed = False
    for result in interpret_files(files, Options(**settings), reporter):
        if report and "report" in result:
            result["report"] = str(report / Path(result["report"]).name)
        failed |= "error" in result
        text = json.dumps(result) if as_json else result_in_words(result)
        click.echo(text, err="error" in result and not as_json)
    if not as_json:
        click.echo("For research and teaching. Not a medical device.")
    if failed:
        raise SystemExit(1)


@contextmanager
def _starting_up() -> Iterator[None]:
    """What imports make lasts to the end, so searching it for garbage only adds to the wait."""
    if "ecglib.interpret" in sys.modules or not gc.isenabled():  # inside another program
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _skip_compiling_if_short(file: str, settings: dict[str, Any]) -> None:
    """On first use Numba compiles for longer than plain Python takes over one short ECG."""
    from ecglib.io.read import open_recording

    if "numba" in sys.modules or (Path(file).is_file() and Path(file).stat().st_size > 2e6):
        return
    with suppress(ValueError, OSError):  # reported when the file is read in earnest
        if (
            open_recording(file, **{k: v for k, v in settings.items() if k != "models"}).duration
            < 45
        ):
            os.environ.setdefault("NUMBA_DISABLE_JIT", "1")


@main.command()
@click.argument("file", type=Path)
def simulate(file: Path) -> None:
    """Write a simulated twelve-lead ECG to FILE, as a table to try `interpret` on."""
    from ecglib.datasets.example import write_example

    write_example(file)
    click.echo(f"{file}: a simulated ECG")


@main.command()
def sync() -> None:
    """Make each chapter's .ipynb twin, or carry edits between it and the .py file."""
    from ecglib.publishing.chapters import chapter_names, sync_twin

    for name in chapter_names():
        sync_twin(name)

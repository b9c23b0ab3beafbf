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
from ecglib.threads import use_few_threads

_MOST_SKIPPED = 20  # files to name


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
    use_few_threads()
    # A Windows pipe has a narrow code page, and a file's name may lie outside it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@main.command()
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


def _reading_options(command: Any) -> Any:
    options = [
        click.option(
            "--fs", type=float, metavar="HZ", help="The rate, for files that do not state it."
        ),
        click.option(
            "--units",
            type=click.Choice(["mV", "uV", "µV", "V"]),
            help="The unit, for files that do not state it.",
        ),
        click.option(
            "--gain",
            type=click.FloatRange(0, min_open=True),
            metavar="COUNTS_PER_MV",
            help="For files of a converter's raw counts.",
        ),
        click.option(
            "--leads", metavar="I,II,...", help="A name for each channel; - leaves one out."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _is_replaceable(table: Path) -> bool:
    with table.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(len("file,priority")) in ("", "file,priority")


def _model_files(
    ctx: click.Context, option: click.Parameter, paths: tuple[Path, ...]
) -> tuple[Path, ...]:
    files = [sorted(path.glob("*.json")) if path.is_dir() else [path] for path in paths]
    if not all(files):
        raise click.BadParameter(f"{paths[files.index([])]} holds no model.")
    return tuple(file for found in files for file in found)


@main.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each ECG.")
@click.option("--report", type=Path, metavar="DIR", help="Write an HTML page for each ECG here.")
@click.option(
    "--csv",
    "table",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write a row for each ECG here, the most urgent first.",
)
@_reading_options
@click.option(
    "--age", type=click.FloatRange(0, 130), metavar="YEARS", help="In place of the file's."
)
@click.option(
    "--sex",
    type=click.Choice(["female", "male"], case_sensitive=False),
    help="In place of the file's.",
)
@click.option(
    "--model",
    "models",
    multiple=True,
    type=click.Path(exists=True, resolve_path=True, path_type=Path),
    callback=_model_files,
    help="A model of your own, or a folder of them, to use beside the shipped ones.",
)
@_cluster
def interpret(
    files: tuple[str, ...], as_json: bool, report: Path | None, table: Path | None, **settings: Any
) -> None:
    """Read FILES, or the recordings in folders, and say what is found and what to refer."""
    if settings["gain"] and settings["units"]:
        raise click.UsageError("Give --gain for raw counts, or --units for voltages, not both.")
    if table and table.exists() and not _is_replaceable(table):
        raise click.UsageError(
            f"{table} is not an earlier table of results, and would be replaced."
        )
    with _starting_up():
        if len(files) == 1:
            _skip_compiling_if_short(files[0], settings)
        from ecglib.interpret import cohort
        from ecglib.interpret.batch import Options, interpret_files
        from ecglib.interpret.wording import printable, result_in_words
        from ecglib.io.table import write_table

    reporter = None
    if report:
        from ecglib.publishing.report import write_page

        reporter = partial(write_page, folder=report.absolute())
    failed, rows, skipped = False, [], list[Path]()
    for result in interpret_files(files, Options(**settings), reporter, skipped.append):
        if table and Path(result["file"]).absolute() == table.absolute():
            continue
        if report and "report" in result:
            result["report"] = str(report / Path(result["report"]).name)
        failed |= "error" in result
        if as_json:
            click.echo(json.dumps(result))
        elif "findings" in result:
            click.echo(result_in_words(result))
        if "error" in result and not as_json:
            click.echo(printable(result["error"]), err=True)
        if table:
            rows.append(cohort.as_row(result))
    for file in skipped[:_MOST_SKIPPED]:
        click.echo(printable(f"Skipped {file}: it is in no format that is read."), err=True)
    if skipped[_MOST_SKIPPED:]:
        suffixes = ", ".join(sorted({file.suffix or "none" for file in skipped[_MOST_SKIPPED:]}))
        click.echo(
            printable(
                f"Skipped {len(skipped) - _MOST_SKIPPED:,} more, with the suffixes {suffixes}."
            ),
            err=True,
        )
    if table:
        write_table(cohort.cohort_table(rows), table)
    if not as_json:
        click.echo("For research and teaching. Not a medical device.")
    if failed:
        raise SystemExit(1)


@main.command()
@click.argument("folder", type=Path)
@click.argument("labels", type=Path)
@click.option("--out", type=Path, required=True, metavar="DIR", help="Write the new models here.")
@click.option("--error", default=0.05, show_default=True, help="The share of errors to tolerate.")
@_reading_options
@_cluster
def calibrate(folder: Path, labels: Path, out: Path, error: float, **reading: Any) -> None:
    """Set the shipped thresholds again, on the ECGs in FOLDER and a table of their LABELS."""
    from ecglib.interpret.local import calibrate_locally
    from ecglib.interpret.wording import printable
    from ecglib.trained.files import save_model

    for task in ("diagnosis", "statements"):
        if (out / f"{task}.json").exists():
            raise FileExistsError(f"{out} already has a model {task}. Choose another --out.")
    found = calibrate_locally(folder, labels, error, **reading)
    click.echo(f"One diagnosis for each ECG\n{found.diagnosis.to_string()}\n")
    click.echo(f"Statements\n{found.statements.to_string()}\n")
    for note in found.notes:
        click.echo(printable(note))
    for model in found.models:
        save_model(model, out / f"{model.task}.json")
    click.echo(
        "These counts are of the ECGs that set the thresholds, so new ones may fare a little worse."
    )
    click.echo(f"To use them: ecglib interpret FILE --model {out}")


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


@main.command()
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
    from ecglib.publishing.audit_report import in_words, write_audit

    found = run_audit(
        table, by=[name for each in by for name in each.split(",") if name], **settings
    )
    click.echo(json.dumps(found.as_json(), allow_nan=False) if as_json else in_words(found))
    if report:
        click.echo(f"report: {write_audit(found, table.name, report)}", err=as_json)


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
    reading = {name: settings[name] for name in ("fs", "units", "leads", "gain")}
    with suppress(ValueError, OSError):  # reported when the file is read in earnest
        if open_recording(file, **reading).duration < 45:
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

"""The commands that read ECGs."""

import codecs
import gc
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from ecglib.cli.options import cluster_option, reading_options

_MOST_SKIPPED = 20  # files to name


def _check_table(table: Path) -> None:
    """Now, and not when all the work is done."""
    try:
        table.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=table.parent).close()
        start = table.read_bytes()[:20].removeprefix(codecs.BOM_UTF8) if table.exists() else b""
    except OSError as error:
        raise click.UsageError(f"{table} cannot be written: {error.strerror}.") from None
    if start and not start.startswith(b"file,priority"):
        raise click.UsageError(
            f"{table} is not an earlier table of results, and would be replaced."
        )


@contextmanager
def _rows_for(table: Path | None) -> Iterator[list[dict[str, Any]]]:
    """They are written even if the run is stopped, but then never over an earlier table."""
    from ecglib.interpret.cohort import cohort_table
    from ecglib.io.table import write_table

    rows: list[dict[str, Any]] = []
    try:
        yield rows
    except BaseException:
        if table and rows:
            place = table.with_suffix(".partial.csv") if table.exists() else table
            write_table(cohort_table(rows), place)
            click.echo(f"Stopped early. {place} has the {len(rows):,} rows so far.", err=True)
        raise
    if table:
        write_table(cohort_table(rows), table)


def _model_files(
    ctx: click.Context, option: click.Parameter, paths: tuple[Path, ...]
) -> tuple[Path, ...]:
    files = [sorted(path.glob("*.json")) if path.is_dir() else [path] for path in paths]
    if not all(files):
        raise click.BadParameter(f"{paths[files.index([])]} holds no model.")
    return tuple(file for found in files for file in found)


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each ECG.")
@click.option("--report", type=Path, metavar="DIR", help="Write an HTML page for each ECG here.")
@click.option(
    "--csv",
    "table",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write a row for each ECG here, the most urgent first.",
)
@reading_options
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
@cluster_option
def interpret(
    files: tuple[str, ...], as_json: bool, report: Path | None, table: Path | None, **settings: Any
) -> None:
    """Read FILES, or the recordings in folders, and say what is found and what to refer."""
    if settings["gain"] and settings["units"]:
        raise click.UsageError("Give --gain for raw counts, or --units for voltages, not both.")
    if table:
        _check_table(table)
    with _starting_up():
        if len(files) == 1:
            _skip_compiling_if_short(files[0], settings)
        from ecglib.interpret import cohort
        from ecglib.interpret.batch import Options, interpret_files
        from ecglib.interpret.wording import printable, result_in_words

    reporter = None
    if report:
        from ecglib.interpret.report import write_page

        reporter = partial(write_page, folder=report.absolute())
    failed = False
    skipped: list[Path] = []
    with _rows_for(table) as rows:
        for result in interpret_files(files, Options(**settings), reporter, skipped.append):
            if table and Path(result["file"]).absolute() == table.absolute():
                continue
            if report and "report" in result:
                result["report"] = str(report / Path(result["report"]).name)
            if table:
                rows.append(cohort.as_row(result))
            failed |= "error" in result
            if as_json:
                click.echo(json.dumps(result))
            elif "findings" in result:
                click.echo(result_in_words(result))
            if "error" in result and not as_json:
                click.echo(printable(result["error"]), err=True)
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
    if not as_json:
        click.echo("For research and teaching. Not a medical device.")
    if failed:
        raise SystemExit(1)


@click.command()
@click.argument("folder", type=Path)
@click.argument("labels", type=Path)
@click.option("--out", type=Path, required=True, metavar="DIR", help="Write the new models here.")
@click.option("--error", default=0.05, show_default=True, help="The share of errors to tolerate.")
@reading_options
@cluster_option
def calibrate(folder: Path, labels: Path, out: Path, error: float, **reading: Any) -> None:
    """Set the shipped thresholds again, on the ECGs in FOLDER and a table of their LABELS."""
    from ecglib.interpret.local import calibrate_locally
    from ecglib.interpret.wording import printable
    from ecglib.trained.files import save_model

    if (out / "statements.json").exists():
        raise FileExistsError(f"{out} already has a model statements. Choose another --out.")
    found = calibrate_locally(folder, labels, error, **reading)
    click.echo(f"{found.statements.to_string()}\n")
    for note in found.notes:
        click.echo(printable(note))
    for model in found.models:
        save_model(model, out / f"{model.task}.json")
    click.echo(
        "These counts are of the ECGs that set the thresholds, so new ones may fare a little worse."
    )
    click.echo(f"To use them: ecglib interpret FILE --model {out}")


@click.command()
@click.argument("file", type=Path)
def simulate(file: Path) -> None:
    """Write a simulated twelve-lead ECG to FILE, as a table to try `interpret` on."""
    from ecglib.datasets.example import write_example

    write_example(file)
    click.echo(f"{file}: a simulated ECG")


@contextmanager
def _starting_up() -> Iterator[None]:
    """Shortens the wait for imports, unless the command runs inside another program."""
    if "ecglib.interpret.findings" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()  # what imports make lasts to the end, so there is no garbage to find
    try:
        from ecglib.workers import allow_forking

        allow_forking()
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

"""The ``ecglib`` command. Each subcommand imports what it needs, so that help is instant."""

import io
import sys
from typing import Any

import click

from ecglib.cli import audit, book, interpret
from ecglib.threads import use_few_threads


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except MemoryError:
            raise click.ClickException("The memory ran out. Allow more, or give less.") from None
        except (ValueError, OSError, RuntimeError) as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands)
@click.version_option(package_name="confident-ecg", prog_name="ecglib")
def main() -> None:
    """When can an ECG classifier be trusted? For research and teaching: not a medical device."""
    use_few_threads()
    # A Windows pipe has a narrow code page, and a file's name may lie outside it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


for command in [
    *(book.fetch, book.book, book.reference, book.sweep, book.sync),
    *(interpret.interpret, interpret.calibrate, interpret.simulate),
    *(audit.audit, audit.apply, audit.stress_set),
]:
    main.add_command(command)

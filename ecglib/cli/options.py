"""Options that several commands share."""

import os
from typing import Any

import click


def _use_cluster(ctx: click.Context, option: click.Parameter, address: str | None) -> None:
    if address:  # in the environment, so that a chapter's kernel sees it too
        os.environ["ECGLIB_CLUSTER"] = address


cluster_option = click.option(
    "--cluster",
    metavar="ADDRESS",
    expose_value=False,
    callback=_use_cluster,
    help="Send the work to this Dask scheduler.",
)


jobs_option = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1),
    help="Chapters at a time. By default, one for each core.",
)


def reading_options(command: Any) -> Any:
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

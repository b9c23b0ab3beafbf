"""Running chapters through papermill, one or several at a time."""

import io
import json
import logging
import os
import re
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

from ecglib.cache import watch
from ecglib.publishing.chapters import chapter_path, read_chapter


class BuildError(RuntimeError):
    """A chapter or the book failed."""


def execute(name: str, parameters: Mapping[str, Any], folder: Path) -> watch.Files:
    """Run one chapter into ``folder``, never over its own files. Gives the files that it read."""
    # papermill takes a second to import, and a build with nothing to run should not wait for it.
    from papermill import PapermillExecutionError, execute_notebook

    label = " ".join([name, *(f"{k}={v}" for k, v in parameters.items())])
    print(f"Running {label}\n", end="", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    start, failed = time.perf_counter(), folder / f"{name}.failed.ipynb"
    os.environ["ECGLIB_BUILDING"] = "1"
    os.environ["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # or older kernels warn of their debugger
    logging.getLogger("papermill").setLevel(logging.ERROR)  # or it repeats what stderr shows
    log = folder.absolute() / f"{name}.read.json"
    start_up = [
        f"__import__('sys').path.append({str(chapter_path(name).parent)!r})",  # as in JupyterLab
        f"__import__('ecglib.cache').cache.watch.log_each_cell({str(log)!r})",
    ]
    try:
        execute_notebook(
            read_chapter(name),
            failed,
            dict(parameters),
            progress_bar=False,
            log_output=True,
            stderr_file=_Relay(name),
            request_save_on_cell_execute=False,
            config=_kernel_config(),
            extra_arguments=[
                "--IPKernelApp.log_level=CRITICAL",
                *(f"--IPKernelApp.exec_lines={line}" for line in start_up),
            ],
        )
    except PapermillExecutionError as error:
        cause = f"{name} failed in cell {error.exec_count}: {error.ename}: {error.evalue}"
        raise BuildError(f"{cause}\nThe traceback is in {failed}.") from error
    failed.replace(folder / f"{name}.ipynb")
    print(f"Ran {name} in {time.perf_counter() - start:.0f} s\n", end="", flush=True)
    files = json.loads(log.read_bytes())
    log.unlink()
    return watch.without_temporary(files)


@contextmanager
def executed_aside(name: str, parameters: Mapping[str, Any]) -> Iterator[Path]:
    """Run a chapter into a temporary folder, which stays only if it holds a traceback."""
    folder = Path(tempfile.mkdtemp(prefix="ecglib-"))
    execute(name, parameters, folder)
    try:
        yield folder
    finally:
        shutil.rmtree(folder)


def side_by_side(tasks: Sequence[Callable[[], None]], jobs: int) -> None:
    """Do the tasks, ``jobs`` at a time, with the cores shared out between their kernels.

    After a failure no further task starts, and those under way finish.
    """
    errors: list[Exception] = []

    def attempt(task: Callable[[], None]) -> None:
        try:
            if not errors:
                task()
        except Exception as error:
            errors.append(error)

    if (jobs := min(jobs, len(tasks))) < 1:
        return
    share = str(max(usable_cores() // jobs, 1))
    limits = dict.fromkeys(["OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"], share) if jobs > 1 else {}
    # These threads do not outlive an interrupt, and a kernel ends when this process does.
    with with_environment(limits), ThreadPool(jobs) as pool:
        pool.map(attempt, tasks, chunksize=1)
    if errors:
        raise errors[0]


def usable_cores() -> int:
    """As joblib counts them, which heeds a container's limit and ``$LOKY_MAX_CPU_COUNT``."""
    from joblib import cpu_count

    return cpu_count()


class _Relay(io.StringIO):
    """Passes on a kernel's progress and warnings, a whole line at a time, under its name."""

    def __init__(self, name: str):
        super().__init__()
        self.label = name

    def write(self, text: str) -> int:
        for line in filter(str.strip, re.split(r"[\r\n]", text)):
            print(f"  {self.label}: {line.rstrip()}\n", end="", file=sys.stderr, flush=True)
        return len(text)


@contextmanager
def with_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """For the kernels that start meanwhile."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _kernel_config() -> Any:
    """Talk to the kernel through files in the temporary folder, not through open ports."""
    from traitlets.config import Config

    socket = str(Path(tempfile.gettempdir()) / f"ecglib-{uuid.uuid4().hex[:8]}")
    return Config(
        {"KernelManager": {"transport": "ipc", "ip": socket}} if os.name == "posix" else {}
    )

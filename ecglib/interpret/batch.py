"""Interpreting many files: a line for each, in order, in constant memory."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ecglib import workers
from ecglib.cache import cached
from ecglib.datasets.cohort import Records
from ecglib.interpret.findings import Interpretation, interpret
from ecglib.io.read import find_recordings, list_records, open_recording
from ecglib.io.recording import Recording, UnusableFileError
from ecglib.record import ECG
from ecglib.trained.files import load_model
from ecglib.trained.model import Model

Reporter = Callable[[str, Recording, Interpretation], Path]
_BATCH = 20  # files for a worker at a time
_FEW = 5  # batches, which take less time than starting workers


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_ecg``, your own models' paths, and the patient's age and sex."""

    fs: float | None = None
    units: str | None = None
    leads: Sequence[str] | None = None
    models: tuple[Path, ...] = ()
    gain: float | None = None
    age: float | None = None
    sex: str | None = None


class _Item(NamedTuple):
    """One ECG to read. A worker may start in another folder, so its path is a full one."""

    name: str
    path: Path
    position: int | None = None  # in a file of several
    id: str = ""


def interpret_files(
    paths: Iterable[str | Path],
    options: Options | None = None,
    report: Reporter | None = None,
    skipped: Callable[[Path], None] | None = None,
) -> Iterator[dict[str, Any]]:
    """The result for each file, and for each ECG inside a folder or a file of several.

    One that cannot be read gives ``{"file": ..., "error": ...}``, and the rest go on. ``report``
    is given each file's name, recording and interpretation, and returns the path of its page.

    Args:
        skipped: Is told of each file in a folder that is in no format that we read.

    Yields:
        What ``interpret --json`` prints.
    """
    options = options or Options()
    _models(options)  # a bad model should stop the run, not fail every file
    work = functools.partial(_interpret_batch, options=options, report=report)
    files = (item for path in paths for item in _expand(path, options, skipped))
    size = 2 if report else _BATCH
    batches = iter(lambda: list(itertools.islice(files, size)), [])
    first = list(itertools.islice(batches, _FEW + 1))
    results = workers.results(work, itertools.chain(first, batches), is_long=len(first) > _FEW)
    return itertools.chain.from_iterable(results)


@cached
def interpret_records(records: Records, models: Sequence[Model] = ()) -> list[dict[str, Any]]:
    """The same for each ECG of a cohort, cached. One that is refused gives ``{"error": ...}``."""
    return records.map(functools.partial(_interpret_ecg, models=models), "Interpreting")


def _interpret_ecg(ecg: ECG, models: Sequence[Model]) -> dict[str, Any]:
    try:
        return interpret(ecg, models).as_json()
    except ValueError as error:
        return {"error": str(error)}


def _expand(
    path: str | Path, options: Options, skipped: Callable[[Path], None] | None
) -> Iterator[_Item]:
    found = find_recordings(Path(path), skipped) if Path(path).is_dir() else iter([])
    for file in itertools.chain([next(found, path)], found):
        try:
            ids = list_records(file, options.fs, options.leads, options.gain)
        except (ValueError, OSError):  # which is reported when it is read in earnest
            ids = []
        if not ids:
            yield _Item(str(file), Path(file).absolute())
        for position, name in enumerate(ids):
            yield _Item(f"{file}#{name}", Path(file).absolute(), position, name)


def _interpret_batch(
    items: list[_Item], options: Options, report: Reporter | None
) -> list[dict[str, Any]]:
    return [_interpret_item(item, options, report) for item in items]


def _interpret_item(item: _Item, options: Options, report: Reporter | None) -> dict[str, Any]:
    path = item.path
    named = {"file": item.name} if item.position is None else {"file": item.name, "id": item.id}
    try:
        if path.is_dir():
            raise ValueError(f"The folder {path} holds no file in a format that is read.")
        reading = options.fs, options.units, options.leads, options.gain
        recording = open_recording(path, *reading, record=item.position)
    except (ValueError, OSError) as error:
        return {**named, "error": str(error).replace(str(path), item.name)}
    recording.age = recording.age if options.age is None else options.age
    recording.sex = options.sex or recording.sex
    try:
        result = interpret(recording, _models(options))
    except UnusableFileError as error:
        return {**named, "error": f"Cannot read {item.name}: {error}."}
    except Exception as error:  # so that the other files still get their answers
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return {**named, "error": f"ecglib itself failed while it interpreted {item.name}. {cause}"}
    title = f"{path.name}#{item.id}" if item.id else path.name
    try:
        page = {"report": str(report(title, recording, result))} if report else {}
    except (ValueError, OSError) as error:
        page = {"error": f"No report for {item.name}: {error}"}
    return {**named, **result.as_json(), **page}


def _models(options: Options) -> list[Model]:
    return [_load(path.absolute(), path.stat().st_mtime_ns) for path in options.models]


@functools.lru_cache(maxsize=16)
def _load(path: Path, _changed: int) -> Model:
    return load_model(path)

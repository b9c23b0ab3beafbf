"""Which records the reference runs had, and a view of a fuller download that holds only those."""

import itertools
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from ecglib.datasets.catalogue import SOURCES, is_available, locate
from ecglib.publishing.edits import digest
from ecglib.publishing.execution import with_environment
from ecglib.storage import atomic_path, book_home, cache_home

_NUMBERED = re.compile(r"(\D*)(\d+)(.*)")


def present_records(name: str) -> set[str]:
    """The names of a data set's records that are on this computer."""
    return {file.stem for file in _files(locate(name)) if file.suffix == ".hea"}


def note_records(names: Iterable[str]) -> None:
    """Write down the records of these data sets, in ``book/records``."""
    for name in names:
        lines = list(_as_ranges(present_records(name)))
        if lines:
            with atomic_path(_list_of(name)) as scratch:
                scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def recorded_records(name: str) -> set[str] | None:
    """Those that the reference runs had, or None if that is not written down."""
    if not _list_of(name).exists():
        return None
    records = set()
    for line in _list_of(name).read_text(encoding="utf-8-sig").split():
        first, _, last = line.partition("..")
        if not last:
            records.add(first)
            continue
        (before, start, after), (_, stop, _) = _parts(first), _parts(last)
        records |= {f"{before}{n:0{len(start)}}{after}" for n in range(int(start), int(stop) + 1)}
    return records


def has_the_recorded_records(names: Iterable[str]) -> bool:
    """Of these data sets, but for the few that a later version may have withdrawn."""
    for name in names:
        ours = recorded_records(name) or set()
        if not is_available(name) or len(ours - present_records(name)) > 0.02 * len(ours):
            return False
    return True


@contextmanager
def only_the_recorded_records() -> Iterator[None]:
    """Point ``$ECGLIB_DATA`` at links to the local data, without any records beyond ours."""
    extra = {}
    for name in filter(is_available, SOURCES):
        ours, here = recorded_records(name), present_records(name)
        extra[name] = set() if ours is None else here - ours
    if not any(extra.values()):
        yield
        return
    counts = ", ".join(f"{len(records):,} of {name}" for name, records in extra.items() if records)
    print(f"Leaving out the records that the reference runs lacked: {counts}", flush=True)
    view = cache_home() / "as-recorded"
    for name, records in extra.items():
        _link(name, view / name, records)
    with with_environment({"ECGLIB_DATA": str(view), "ECGLIB_CACHE": str(cache_home())}):
        yield


def _link(name: str, target: Path, left_out: set[str]) -> None:
    source = locate(name)
    if not left_out and name == "code-test":  # its other files lie above the ones that mark it
        source = source.parent.parent
    files = sorted(file for file in _files(source) if file.stem not in left_out)
    note, stamp = target / ".linked", digest(list(map(str, files)))
    target.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(target.with_name(f".{name}.lock")):
        if note.exists() and note.read_text() == stamp:
            return
        shutil.rmtree(target, ignore_errors=True)
        for file in files:
            link = target / file.relative_to(source)
            link.parent.mkdir(parents=True, exist_ok=True)
            try:
                link.symlink_to(file.absolute())
            except OSError:  # Windows allows that only to some users
                shutil.copy2(file, link)
        note.write_text(stamp)


def _files(folder: Path) -> Iterator[Path]:
    for parent, _, names in os.walk(folder, followlinks=True):
        yield from (Path(parent, name) for name in names if not name.startswith("."))


def _as_ranges(records: set[str]) -> Iterator[str]:
    """Such as ``00001_lr..00136_lr``."""
    yield from sorted(record for record in records if not _NUMBERED.fullmatch(record))
    numbered = [(_parts(record), record) for record in records if _NUMBERED.fullmatch(record)]
    ordered = sorted(
        (before, after, len(n), int(n), record) for (before, n, after), record in numbered
    )
    runs = itertools.groupby(enumerate(ordered), lambda pair: (*pair[1][:3], pair[1][3] - pair[0]))
    for _, run in runs:
        names = [entry[-1] for _, entry in run]
        yield names[0] if len(names) == 1 else f"{names[0]}..{names[-1]}"


def _parts(record: str) -> tuple[str, ...]:
    found = _NUMBERED.fullmatch(record)
    if not found:
        raise ValueError(f"A range of records cannot end in {record!r}.")
    return found.groups()


def _list_of(name: str) -> Path:
    return book_home() / "book" / "records" / f"{name}.txt"

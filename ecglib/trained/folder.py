"""A reader's own cohort: a folder of recordings, and a table of their patients and labels."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from ecglib import workers
from ecglib.datasets.cohort import Records
from ecglib.io.read import find_recordings, main_file, open_recording
from ecglib.io.table import read_columns
from ecglib.progress import progress
from ecglib.record import ECG
from ecglib.trained.scan import usable_part, why_not_resting


@dataclass(frozen=True, eq=False)
class Folder(Records):
    """Used as a :class:`~ecglib.datasets.cohort.Cohort` is, but reads each file as it is needed.

    Args:
        table: ``file``, ``patient`` and ``label`` as listed, the ``path`` found, and a ``digest``
            of the signal, by which the cache knows when it has changed.
        reading: Arguments for ``read_ecg``.
    """

    table: pd.DataFrame
    reading: Mapping[str, Any]
    name: str = "your cohort"

    def __iter__(self) -> Iterator[ECG]:
        return (usable_part(open_recording(path, **self.reading)) for path in self.table["path"])


def load_folder(
    folder: str | Path, labels: str | Path | pd.DataFrame, min_patients: int = 10, **reading: Any
) -> tuple[Folder, pd.DataFrame]:
    """The resting twelve-lead ECGs that can be used, and the ``problem`` with each other ``file``.

    Args:
        folder: Searched with all its subfolders.
        labels: A table with the columns ``file``, ``patient`` and ``label``. A file is named by
            its path in the folder or, where that is unambiguous, its name with or without suffix.
        min_patients: A class with fewer is too small to learn.
        reading: ``fs``, ``units``, ``leads`` and ``gain``, as for ``read_ecg``.
    """
    if not (folder := Path(folder).expanduser().absolute()).is_dir():
        raise FileNotFoundError(f"There is no folder {folder}.")
    present = list(find_recordings(folder))
    if isinstance(labels, pd.DataFrame):
        table = labels[["file", "patient", "label"]].astype(str)
    else:
        table = read_columns(labels, ["file", "patient", "label"])
        present = [path for path in present if not path.samefile(Path(labels).expanduser())]
    for column in ("patient", "label"):  # "p1" and "P1" must not land on both sides of a split
        table[column] = table[column].groupby(table[column].str.casefold()).transform("first")
    by_name = defaultdict(set)
    for path in present:
        for name in (path.name, path.stem, path.relative_to(folder).with_suffix("").as_posix()):
            by_name[name.casefold()].add(path)
    matches = [_matches(folder, name, by_name) for name in table["file"]]
    checked = workers.results(lambda paths: _check(paths, reading), matches, len(matches) > 1000)
    table[["path", "digest", "problem"]] = list(progress(checked, "Reading", len(matches)))
    table["problem"] = table["problem"].str.replace(f"{folder}/", "")

    copies = table[table["problem"] == ""].groupby("digest")
    disputed = copies[["patient", "label"]].transform("nunique").max(axis=1) > 1
    table.loc[(copies.cumcount() > 0).loc[lambda again: again].index, "problem"] = "listed twice"
    table.loc[disputed.index[disputed], "problem"] = "the same signal has another patient or label"
    sizes = table[table["problem"] == ""].groupby("label")["patient"].transform("nunique")
    for row, size in sizes[sizes < min_patients].items():
        needs = f"a class needs {min_patients} patients, and {table['label'][row]} has {size}"
        table.loc[row, "problem"] = needs

    listed = set().union(*matches)
    unlisted = [path.relative_to(folder).as_posix() for path in present if path not in listed]
    extras = pd.DataFrame({"file": unlisted, "problem": "not in the table"})
    problems = pd.concat([table.loc[table["problem"] != "", ["file", "problem"]], extras])
    usable = table[table["problem"] == ""].drop(columns="problem")
    return Folder(usable, reading), problems.reset_index(drop=True)


def _matches(folder: Path, name: str, by_name: Mapping[str, set[Path]]) -> set[Path]:
    relative = PurePosixPath(name.replace("\\", "/"))
    if (direct := main_file(folder / relative)).is_file():
        return {direct}
    return by_name.get(str(relative).casefold(), set())


def _check(paths: set[Path], reading: Mapping[str, Any]) -> tuple[str, str, str]:
    if len(paths) != 1:
        return "", "", "several files have this name" if paths else "not in the folder"
    (path,) = paths
    try:
        recording = open_recording(path, **reading)
        if why_not := why_not_resting(recording):
            return str(path), "", f"each method {why_not}"
        content = usable_part(recording).signal.tobytes()
    except (ValueError, OSError) as error:
        return str(path), "", str(error)
    return str(path), hashlib.sha256(content).hexdigest(), ""

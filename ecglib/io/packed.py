"""Gzip, workbooks and Parquet, unpacked to a plain file. A small one can hide gigabytes."""

import gzip
import json
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np

from ecglib.io.recording import MOST_CHANNELS

GZIP_MB, WORKBOOK_MB, WORKBOOK_TEXT_MB = 500, 200, 20  # once expanded
PARQUET_VALUES = 100_000_000


def gunzip(path: Path, folder: Path) -> Path:
    """The content, under the file's name without ``.gz``."""
    plain = folder / (re.sub(r"(?i)\.gz$", "", path.name) or "table")
    with gzip.open(path) as source, plain.open("wb") as target:
        while piece := source.read(1 << 22):
            if target.tell() + len(piece) > GZIP_MB * 1e6:
                raise ValueError(
                    f"it expands to more than the limit of {GZIP_MB} MB. Unpack it first"
                )
            target.write(piece)
    return plain


def sheet_as_table(path: Path, folder: Path) -> tuple[Path, list[str]]:
    """The sheet with the most numbers in its first rows, and a note if there was a choice."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        raise ValueError("it is an archive, and no workbook. Unpack it first")
    held = sum(size for name, size in sizes.items() if not name.startswith("xl/worksheets/"))
    for size, limit, what in [
        (sum(sizes.values()), WORKBOOK_MB, "it expands"),
        (held, WORKBOOK_TEXT_MB, "its text and pictures expand"),
    ]:
        if size > limit * 1e6:
            raise ValueError(f"{what} to more than the limit of {limit} MB. Save it as CSV")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles
        sheets = load_workbook(file, read_only=True, data_only=True).worksheets
        numbers = []
        for sheet in sheets:
            sheet.reset_dimensions()  # which some programs write wrongly
            rows = sheet.iter_rows(max_row=400, max_col=MOST_CHANNELS, values_only=True)
            numbers.append(sum(isinstance(cell, int | float) for row in rows for cell in row))
        chosen, width = numbers.index(max(numbers)), 0
        with (plain := folder / "sheet.tsv").open("w", encoding="utf-8") as table:
            for row in sheets[chosen].iter_rows(values_only=True):
                line = "\t".join(map(_as_text, row)).rstrip("\t")
                if line.count("\t") >= MOST_CHANNELS:
                    raise ValueError(
                        "it has too many columns. Each lead must be a column, not a row"
                    )
                # Empty cells at the end of a row are not stored, and are gaps.
                width = max(line.count("\t"), width)
                table.write(line + "\t" * (width - line.count("\t")) + "\n")
    rivals = sum(n >= 200 for n in numbers) > 1
    return plain, [f"Several sheets hold numbers, and sheet {chosen + 1} was read."] * rivals


def parquet_as_table(path: Path, folder: Path) -> Path:
    """A row for each sample, under any rate or unit that the file's own notes state."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    file = parquet.ParquetFile(path)
    schema = file.schema_arrow
    if any(pa.types.is_nested(column.type) for column in schema):
        raise ValueError(
            "its cells hold lists. It needs a row for each sample, and a column for each lead"
        )
    if file.metadata.num_rows * len(schema) > PARQUET_VALUES:
        raise ValueError(f"it holds more than the limit of {PARQUET_VALUES:,} values")
    notes = {
        key.decode(): value.decode(errors="replace")
        for key, value in (schema.metadata or {}).items()
    }
    notes |= json.loads(notes.pop("PANDAS_ATTRS", "{}"))
    titles = [
        f"{key}: {value}\n"
        for key, value in notes.items()
        if re.fullmatch(r"[^\n{]{1,40}", str(value))
    ]
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in schema.names]
    is_duration = [pa.types.is_duration(column.type) for column in schema]
    names = [
        "time (s)" if is_time else name for name, is_time in zip(names, is_duration, strict=True)
    ]
    style = csv.WriteOptions(include_header=False, delimiter="\t")
    with (plain := folder / "parquet.tsv").open("wb") as table:
        table.write("".join([*titles, "\t".join(names), "\n"]).encode())
        for batch in file.iter_batches():
            columns = [
                pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
                if is_time
                else column
                for column, is_time in zip(batch.columns, is_duration, strict=True)
            ]
            csv.write_csv(pa.record_batch(columns, names=schema.names), table, style)
    return plain


def _as_text(cell: object) -> str:
    if isinstance(cell, float):  # 1.250 could be taken for thousands, and 1.2500 cannot
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).split())

"""The commonest kind of WFDB record, read directly: 16-bit samples of every lead in one file.

The library reads any record, but takes longer over a header than ``interpret`` takes over the
networks. A header that is not entirely plain is left to it.
"""

import re
from pathlib import Path

import numpy as np
import wfdb

from ecglib.record import Array

_MISSING = -32768
_RECORD = re.compile(r"[\w-]+ (?P<n_signals>\d+) (?P<fs>[1-9]\d*) (?P<length>[1-9]\d*)")
_SIGNAL = re.compile(
    r"(?P<file>[\w-]+\.dat) 16 (?P<gain>[1-9]\d*\.?\d*)\((?P<baseline>-?\d+)\)/(?P<unit>[a-zA-Z]+)"
    r"( -?\d+){5} (?P<name>\w+)"
)


class PlainRecord(wfdb.Record):
    """A header that :func:`plain_header` has read."""

    def samples(self, folder: Path, start: int, stop: int, channels: list[int]) -> list[Array]:
        """Each of these channels between two sample numbers, in its own unit."""
        counts = np.fromfile(
            folder / self.file_name[0],
            "<i2",
            count=(stop - start) * self.n_sig,
            offset=2 * start * self.n_sig,
        ).reshape(stop - start, self.n_sig)
        values = np.where(counts == _MISSING, np.nan, counts.astype(float))
        return [(values[:, i] - self.baseline[i]) / self.adc_gain[i] for i in channels]


def plain_header(content: bytes) -> PlainRecord | None:
    """What the library would make of this header, or None if it is of any other kind."""
    if not content.isascii():
        return None
    lines = [line.strip() for line in content.decode().splitlines() if line.strip()]
    comments = [line.strip(" \t#") for line in lines if line.startswith("#")]
    fields = [line for line in lines if not line.startswith("#")]
    record = _RECORD.fullmatch(fields[0]) if fields else None
    signals = [found for found in map(_SIGNAL.fullmatch, fields[1:]) if found]
    if not record or not len(signals) == len(fields) - 1 == int(record["n_signals"]):
        return None
    if len({signal["file"] for signal in signals}) != 1:
        return None
    return PlainRecord(
        n_sig=len(signals),
        fs=int(record["fs"]),
        sig_len=int(record["length"]),
        file_name=[signal["file"] for signal in signals],
        fmt=["16"] * len(signals),
        samps_per_frame=[1] * len(signals),
        byte_offset=[None] * len(signals),
        adc_gain=[float(signal["gain"]) for signal in signals],
        baseline=[int(signal["baseline"]) for signal in signals],
        units=[signal["unit"] for signal in signals],
        sig_name=[signal["name"] for signal in signals],
        comments=comments,
    )

"""Formats for which there is no well-kept library: Kardia, GE CardioSoft and OpenSignals."""

import json
import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecglib.io.layout import Layout
from ecglib.io.person import facts_in_xml
from ecglib.io.recording import Channels, check_size
from ecglib.io.samples import open_table
from ecglib.io.table import open_text
from ecglib.io.units import millivolts_per
from ecglib.record import TWELVE_LEADS, Array

_KARDIA_LEADS = {
    f"ecg{n}".encode(): lead for n, lead in zip(" 23456789abc", TWELVE_LEADS, strict=True)
}


def open_kardia(path: Path) -> Channels:
    """An ``.atc`` file: blocks of a name, a length, a body, and the sum of all those bytes."""
    check_size(path)
    content, at, blocks = path.read_bytes(), 12, {}
    while content[at:].strip(b"\0"):
        name, length = struct.unpack_from("<4sI", content, at)
        end = at + 8 + length
        if end + 4 > len(content):
            raise ValueError("it is cut short")
        if name == b"fmt " or name in _KARDIA_LEADS:
            total = int(np.frombuffer(content[at:end], np.uint8).sum(dtype=np.uint64))
            if total % 2**32 != struct.unpack_from("<I", content, end)[0]:
                raise ValueError("it is damaged: its checksum does not match")
            blocks[name] = content[at + 8 : end]
        at = end + 4
    counts = {
        lead: np.frombuffer(blocks[k], "<i2") for k, lead in _KARDIA_LEADS.items() if blocks.get(k)
    }
    if b"fmt " not in blocks or not counts:
        raise ValueError("it lacks its format block or its samples")
    kind, fs, nanovolts = struct.unpack_from("<BHH", blocks[b"fmt "])
    if kind != 1 or not nanovolts:
        raise ValueError(f"its samples are in format {kind} at {nanovolts} nV, and 1 is read")
    return _from_counts(counts, nanovolts / 1e6, fs, missing=32767)


def open_cardiosoft(path: Path) -> Channels:
    """The strip, and never the median beat that comes before it."""
    from defusedxml.ElementTree import parse

    check_size(path)
    root = parse(path).getroot()
    strip = root.find(".//{*}StripData")
    if strip is None or not (groups := strip.findall(".//{*}WaveformData/..")):
        raise ValueError("it has no StripData. Export it from CardioSoft again, with the strip")
    resolution, rate = strip.find(".//{*}Resolution"), strip.findtext(".//{*}SampleRate")
    unit = (
        ""
        if resolution is None
        else re.sub(r"(?i)\s*(per|/)\s*lsb", "", resolution.get("units", "uV"))
    )
    if not (size := millivolts_per(unit)):
        raise ValueError("it gives no scale, so the size of the signal is unknown")
    counts = {
        wave.get("lead", ""): np.array(re.findall(r"[^\s,;]+", wave.text or ""), float)
        for wave in groups[0].findall("{*}WaveformData")
    }
    scale, fs = size * float(resolution.text.replace(",", ".")), float(rate) if rate else None
    channels = _from_counts({k: v for k, v in counts.items() if len(v)}, scale, fs, missing=-32768)
    others = [f"Only the first of its {len(groups)} strips was read."] * (len(groups) > 1)
    return replace(channels, notes=[*channels.notes, *others], facts=facts_in_xml(root))


def open_opensignals(path: Path, leads: Sequence[str] | None) -> Channels:
    """A text log whose second line describes each device. Its ECG sensors' counts become mV."""
    with open_text(path) as file:
        titles = [file.readline(1_000_000) for _ in range(3)]
    devices = sorted(
        json.loads(titles[1].lstrip("# ")).values(), key=lambda d: d.get("position", 0)
    )
    sensors: dict[int, tuple[str, str, float, float]] = {}
    width = 0
    for device in devices:
        columns, n_sensors = device["column"], len(device["sensor"])
        bits = np.resize(np.atleast_1d(device["resolution"])[-n_sensors:], n_sensors)
        # The supply in volts over the sensor's gain in thousands.
        span = 3.3 / 1.1 if "bitalino" in device.get("device", "").lower() else 3 / 1.019
        for number, (sensor, n_bits) in enumerate(zip(device["sensor"], bits, strict=True)):
            column, is_ecg = width + len(columns) - n_sensors + number, "ECG" in sensor.upper()
            is_raw = is_ecg and not device.get("convertedValues")
            slope, offset = (span / 2.0**n_bits, -span / 2) if is_raw else (1.0, 0.0)
            sensors[column] = "ECG" if is_ecg else sensor, "mV" * is_ecg, slope, offset
        width += len(columns)
    labels, units = ([sensors.get(i, ("", ""))[k] for i in range(width)] for k in (0, 1))
    layout = Layout(3, " ", ".", labels, units, float(devices[0]["sampling rate"]), list(sensors))  # type: ignore[arg-type]
    table = open_table(path, None, leads, layout)
    slopes, offsets = np.array([sensor[2:] for sensor in sensors.values()]).T

    def read(start: int, stop: int, channels: list[int]) -> Array:
        return table.read(start, stop, channels) * slopes[channels] + offsets[channels]

    return replace(table, read=read)


def _from_counts(
    counts: dict[str, Array], millivolts: float, fs: float | None, missing: int
) -> Channels:
    lengths = list(map(len, counts.values()))
    signal = np.column_stack([values[: min(lengths)] for values in counts.values()])
    signal = np.where(signal == missing, np.nan, signal * millivolts)
    notes = ["Its leads differ in length, so all were cut to the shortest."] * (
        len(set(lengths)) > 1
    )
    return replace(Channels.of(signal, list(counts), ["mV"] * len(counts), fs), notes=notes)

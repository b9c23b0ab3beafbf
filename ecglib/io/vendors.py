"""DICOM, SCP-ECG, ISHNE, MFER, and the XML of GE MUSE, Philips and HL7, through ecgdatakit.

It reads only the first group of leads in a file, so it gets each group as a file of its own.
"""

import io
import struct
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, tostring

import numpy as np
from defusedxml.ElementTree import parse
from ecgdatakit import ChecksumWarning, FileParser

from ecglib.io import scp
from ecglib.io.leads import name_channels
from ecglib.io.person import Facts, facts_in_xml, is_about_the_person
from ecglib.io.recording import Channels, check_size
from ecglib.io.units import millivolts_per
from ecglib.record import Array

_SHORTEST_STRIP = 2  # seconds: anything shorter is a median beat, whatever it is called
_MOST_GROUPS = 32
_DICOM_FACTS = ("PatientAge", "PatientBirthDate", "AcquisitionDateTime", "ContentDate", "StudyDate")
_ISHNE_HEADER = 522  # bytes, before the remarks
_ISHNE_FAULT = -32768


@dataclass(frozen=True)
class _Group:
    start: Any
    record: Any
    fs: float

    @property
    def seconds(self) -> float:
        return len(self.record.leads[0].samples) / (self.fs or 1)


def is_vendor_file(path: Path) -> bool:
    """Whether ecgdatakit recognises it."""
    return FileParser.detect_format(path) is not None


def open_vendor_file(path: Path) -> Channels:
    """The leads that were recorded together. Of the patient, only the age and the sex are kept."""
    kind = (FileParser.detect_format(path) or {}).get("name", "").upper()
    if "ISHNE" in kind:
        return _open_ishne(path)
    check_size(path)
    facts: Facts = []
    if "DICOM" in kind:
        groups, facts = _dicom_groups(path)
    elif "SCP" in kind:
        content = path.read_bytes()
        groups = _by_first_sample(_group(0, scp.counted_from_one(content) or path))
        facts = scp.facts(content)
    else:
        groups = list(_hl7_groups(path)) if "HL7" in kind else [_group(0, path)]
        with suppress(ParseError):  # since some of these formats are binary
            facts = facts_in_xml(parse(path).getroot())
    groups = [group for group in groups if group.record.leads]
    if not (groups := [g for g in groups if g.seconds >= _SHORTEST_STRIP] or groups[:1]):
        raise ValueError("it holds no strip of ECG, and at most a median beat")
    together = defaultdict(list)
    for group in groups:
        together[group.start, group.fs, round(group.seconds, 1)].append(group)
    chosen = max(together.values(), key=lambda same: len(_leads(same)) * same[0].seconds)
    leads = _leads(chosen)
    if any(lead.is_raw for lead in leads):
        raise ValueError("it gives no scale, so the size of the signal is unknown")
    if any(len({(x.sampling_rate, len(x.samples)) for x in g.record.leads}) > 1 for g in chosen):
        raise ValueError("its leads differ in rate or length, so they were not recorded together")
    length = min(len(lead.samples) for lead in leads)
    signal = np.column_stack([lead.samples[:length] for lead in leads])
    channels = Channels.of(
        signal, [x.label for x in leads], [x.units for x in leads], chosen[0].fs or None
    )
    notes = [_left_out(same) for same in together.values() if same is not chosen]
    return replace(channels, facts=_with_parsed(facts, chosen[0].record), notes=notes)


def _with_parsed(facts: Facts, record: Any) -> Facts:
    """The parser knows the order of a date, but loses a partial one, and an age in months."""
    patient = record.patient
    dates = [("birth", patient.birth_date), ("date", record.recording.date)]
    rest = [("age", patient.age), ("sex", patient.sex), *record.raw_metadata.items()]
    return [*dates, *facts, *(fact for fact in rest if is_about_the_person(fact[0]))]


def _open_ishne(path: Path) -> Channels:
    """The parser is given the header and one sample. The others are read as they are needed."""
    with path.open("rb") as file:
        header = file.read(_ISHNE_HEADER)
        n_remarks, n_leads = struct.unpack_from("<i142xh", header, 10)
        header += file.read(min(n_remarks, 1_000_000))
    fields = np.frombuffer(header, "<i2", _ISHNE_HEADER // 2)
    record = _parsed(header + bytes(2 * abs(n_leads)), ".ecg")
    nanovolts = fields[103 : 103 + n_leads]
    if (nanovolts <= 0).any():
        raise ValueError("it gives no scale, so the size of the signal is unknown")

    def read(start: int, stop: int, columns: list[int]) -> Array:
        skipped = len(header) + 2 * n_leads * start
        counts = np.fromfile(path, "<i2", n_leads * (stop - start), offset=skipped)
        counts = counts.reshape(-1, n_leads)[:, columns]
        return np.where(counts == _ISHNE_FAULT, np.nan, counts * (nanovolts[columns] / 1e6))

    days = {"birth": fields[66:69], "date": fields[69:72]}
    facts = [(name, "{2}-{1}-{0}".format(*day.clip(0))) for name, day in days.items()]
    n_samples = (path.stat().st_size - len(header)) // (2 * n_leads)
    labels, fs = [lead.label for lead in record.leads], record.leads[0].sampling_rate
    return Channels(labels, ["mV"] * n_leads, fs, n_samples, read, _with_parsed(facts, record))


def _by_first_sample(group: _Group) -> list[_Group]:
    """SCP-ECG holds all leads in one group, even if they were recorded one after another."""
    leads = defaultdict(list)
    for lead in group.record.leads:
        leads[lead.annotations.get("start_sample"), len(lead.samples)].append(lead)
    return [
        _Group(start, replace(group.record, leads=own), group.fs)
        for (start, _), own in leads.items()
    ]


def _leads(groups: list[_Group]) -> list[Any]:
    """A lead that two groups have is taken from the first."""
    leads: dict[str, Any] = {}
    for lead in (lead for group in groups for lead in group.record.leads):
        leads.setdefault(lead.label, lead)
    return list(leads.values())


def _left_out(groups: list[_Group]) -> str:
    names = "other channels"
    with suppress(ValueError):  # only standard names may travel, since free text could identify
        names = " ".join(name_channels([lead.label for lead in _leads(groups)]).values())
    return f"Left out, as not recorded with the rest: {groups[0].seconds:.3g} s of {names}."


def _group(start: Any, source: Path | bytes, suffix: str = ".scp", fs: float = 0) -> _Group:
    record = _parsed(source, suffix)
    record.leads = _without_other_signals(record.leads)
    return _Group(start, record, fs or (record.leads[0].sampling_rate if record.leads else 0))


def _parsed(source: Path | bytes, suffix: str) -> Any:
    if isinstance(source, bytes):
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, f"group{suffix}")).write_bytes(source)
            return _parsed(file, suffix)
    # The parsers' warnings can quote identifiers, so none is passed on.
    with warnings.catch_warnings(record=True, action="always") as caught:
        record = FileParser.parse(source, units="mV")
    if any(issubclass(warning.category, ChecksumWarning) for warning in caught):
        raise ValueError("it is damaged: its checksum does not match")
    return record


def _without_other_signals(channels: list[Any]) -> list[Any]:
    """A monitor also stores pressures and breathing, at other rates and often with no scale."""
    with suppress(ValueError):  # which is raised again for the whole file
        names = name_channels([channel.label for channel in channels])
        leads = [channels[position] for position in names]
        if all(name.startswith("ch") for name in names.values()):  # then only the unit can tell
            leads = [lead for lead in leads if not lead.is_raw and millivolts_per(lead.units)]
        return leads or channels
    return channels


def _dicom_groups(path: Path) -> tuple[list[_Group], Facts]:
    import pydicom

    with warnings.catch_warnings(action="ignore"):
        dataset, parts = pydicom.dcmread(path, force=True), []
        facts = [(key, dataset.get(key)) for key in _DICOM_FACTS]
        groups = list(dataset.get("WaveformSequence") or [])
        dataset.pop("WaveformAnnotationSequence", None)
        for group in _few(groups):
            fs = float(group.get("SamplingFrequency") or 0)
            is_short = (group.get("NumberOfWaveformSamples") or 0) < _SHORTEST_STRIP * fs
            if group.get("WaveformData") and not (
                is_short and group.get("WaveformOriginality") == "DERIVED"
            ):
                # Zero is also a voltage. Zeros that do fill out the ends are cut off later.
                if not any(group.get("WaveformPaddingValue") or b""):
                    group.pop("WaveformPaddingValue", None)
                dataset.WaveformSequence = [group]
                dataset.save_as(content := io.BytesIO())
                parts.append(
                    (float(group.get("MultiplexGroupTimeOffset") or 0), content.getvalue(), fs)
                )
    return [_group(round(start), content, ".dcm", fs) for start, content, fs in parts], facts


def _hl7_groups(path: Path) -> Iterator[_Group]:
    root = parse(path).getroot()
    sets = []
    for holder in root.findall("{*}component/{*}series/.."):
        root.remove(holder)
        series = holder.find("{*}series")
        components = series.findall("{*}component/{*}sequenceSet/..")
        for child in [
            *components,
            *series.findall("{*}derivation"),
            *series.findall("{*}subjectOf"),
        ]:
            series.remove(child)
        if series.find("{*}code[@code='REPRESENTATIVE_BEAT']") is None:
            sets += [(holder, series, component) for component in components]
    for holder, series, component in _few(sets):
        root.append(holder)
        series.append(component)
        yield _group(_hl7_start(series, component), tostring(root, encoding="utf-8"), ".xml")
        series.remove(component)
        root.remove(holder)


def _hl7_start(series: Any, component: Any) -> tuple[str, float]:
    """A date and time without its trailing zeros, and the seconds after that."""
    head, began = component.find(".//{*}head"), series.find("{*}effectiveTime/{*}low")
    if head is not None and not head.get("unit"):
        began, head = head, None
    stamp = "" if began is None else began.get("value", "").replace(".", "").rstrip("0")
    delay = 0 if head is None else float(head.get("value") or 0)
    return stamp, round(delay / (1000 if head is not None and head.get("unit") == "ms" else 1), 3)


def _few(groups: list[Any]) -> list[Any]:
    if len(groups) > _MOST_GROUPS:
        raise ValueError(f"it has {len(groups)} groups of leads, and the limit is {_MOST_GROUPS}")
    return groups

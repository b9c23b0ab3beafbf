"""Data sets from other hospitals and devices: twelve leads, hand-held ECGs, and real noise.

Their labels are their makers' work. The translation into PTB-XL's statements, which lets one set
of label functions serve them all, is model-labelled.
"""

import re
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.io import loadmat

from ecglib.datasets.annotated import naming_damage
from ecglib.datasets.catalogue import locate, report_absent
from ecglib.datasets.cohort import Cohort, Listed, store_signals
from ecglib.progress import progress
from ecglib.record import ECG, TWELVE_LEADS
from ecglib.signal.filters import resample

NOISES = {"bw": "baseline wander", "em": "electrode motion", "ma": "muscle"}
_HOSPITALS = {"shaoxing": ("Chapman-Shaoxing", 10_646), "ningbo": ("Ningbo", 34_506)}
_LAST_OF_SHAOXING = 10_646
_FLUTTER = "164890007"
_BRUGADA_CLASSES = ("control", "Brugada", "atypical")
_HANDHELD_SIZE = 8_528
_HANDHELD_CLASSES = {"N": "normal", "A": "AF", "O": "other", "~": "noisy"}
_SINUS = {"426783006": "SR", "426177001": "SBRAD", "427084000": "STACH", "427393009": "SARRH"}
_SCP = _SINUS | {
    "164889003": "AFIB",
    "164890007": "AFLT",
    "270492004": "1AVB",
    "164909002": "CLBBB",
    "59118001": "CRBBB",
    "284470004": "PAC",
    "251173003": "PAC",  # atrial bigeminy
    "55827005": "VCLVH",
    "17338001": "PVC",
    "429622005": "STD_",
    "164873001": "LVH",
    "251268003": "PACE",
    "10370003": "PACE",
    # Ningbo's
    "713427006": "CRBBB",
    "733534002": "CLBBB",
    "427172004": "PVC",
}


def load_chapman(
    root: str | Path | None = None, hospital: str = "shaoxing", fs: int = 500
) -> Cohort:
    """Twelve leads, one record for each patient, in the form of PTB-XL (Zheng et al. 2020).

    ``fold`` runs from 1 to 10. It is ours, and follows from the record's name alone.

    ``codes`` holds PTB-XL's statement where there is one, and otherwise the data set's own name.
    A sinus rhythm of any rate with no other statement also gets ``NORM``.

    The download holds two hospitals, which labelled differently. Ningbo coded all fibrillation as
    flutter, so there such a record gets both ``AFIB`` and ``AFLT``, and either answer is right.

    Args:
        root: Its folder, if that is not under ``$ECGLIB_DATA``.
        hospital: ``"shaoxing"`` or ``"ningbo"``.
        fs: The rate to bring it to, in Hz. It was recorded at 500.
    """
    if hospital.lower() not in _HOSPITALS:
        raise ValueError(f"hospital must be shaoxing or ningbo, not {hospital!r}.")
    title, size = _HOSPITALS[hospital.lower()]
    is_ningbo = hospital.lower() == "ningbo"
    folder = locate("chapman", root)
    listing = pd.read_csv(
        folder / "ConditionNames_SNOMED-CT.csv", dtype=str, encoding_errors="replace"
    )
    names = dict(
        zip(
            listing["Snomed_CT"].str.strip(),
            listing["Full Name"].str.strip().str.lower(),
            strict=True,
        )
    )
    rows = {}
    for header in sorted(folder.rglob(f"JS{'[0-9]' * 5}.hea"), key=lambda path: path.stem):
        if (int(header.stem[2:]) > _LAST_OF_SHAOXING) != is_ningbo:
            continue
        text, source = header.read_text(encoding="utf-8", errors="replace"), _source(header)
        listed = re.search(r"^#\s*Dx:(.*)", text, re.MULTILINE)
        if listed and source[1] >= 2 * 5000 * len(TWELVE_LEADS):
            found = set(re.findall(r"\d+", listed[1]))
            codes = [_SCP.get(code) or names.get(code, code) for code in sorted(found)]
            if found and found <= set(_SINUS):
                codes.append("NORM")
            if is_ningbo and _FLUTTER in found:
                codes.append("AFIB")
            rows[header.stem] = {
                "source": source,
                "codes": dict.fromkeys(codes, 100),
                "fold": zlib.crc32(header.stem.encode()) % 10 + 1,
                **_age_and_sex(text),
            }
    report_absent("chapman", len(rows), size)
    table = _one_each(rows)
    sources = list(table.pop("source"))
    ecgs = (_read(each, 500, TWELVE_LEADS, "chapman") for each in progress(sources, "Reading"))
    store = store_signals([str(sources), fs, _read], (resample(ecg, fs).signal for ecg in ecgs))
    return Cohort(f"{title} 1.0.0", table.assign(row=range(len(table))), fs, 10 * fs, store)


def load_brugada(root: str | Path | None = None) -> Cohort:
    """The first ten seconds of people who were examined for Brugada syndrome (Brugada-HUCA).

    ``label`` is the diagnosis of the person, whose resting ECG may show nothing: ``Brugada``,
    ``atypical`` or ``control``. The controls were under suspicion too. No age or sex is published.
    """
    folder = locate("brugada", root)
    listed = pd.read_csv(folder / "metadata.csv", index_col="patient_id")
    stems = {name: folder / "files" / str(name) / str(name) for name in listed.index}
    present = listed[[stem.with_suffix(".dat").is_file() for stem in stems.values()]]
    report_absent("brugada", len(present), len(listed))
    signals = []
    for name in present.index:
        with naming_damage(stems[name], "brugada"):
            record = wfdb.rdrecord(str(stems[name]), sampto=1000)
        signals.append(ECG(record.p_signal, record.fs, record.sig_name).pick(*TWELVE_LEADS).signal)
    table = present["brugada"].map(dict(enumerate(_BRUGADA_CLASSES))).to_frame("label")
    table = table.assign(patient=table.index, age=np.nan, sex=None, row=range(len(table)))
    return Cohort("Brugada-HUCA 1.0.0", table, 100, 1000, store_signals(signals, signals))


def load_cinc2017(root: str | Path | None = None) -> Listed:
    """Hand-held single-lead recordings at 300 Hz, some upside down (Clifford et al. 2017).

    ``label`` is normal, AF, other or noisy. No patient numbers are published, so each record counts
    as one patient. ``fold`` runs from 1 to 10, and does not depend on which are present.
    """
    folder = locate("cinc2017", root)
    # The organisers corrected the labels after they had packed the archive.
    latest = [place / "REFERENCE-v3.csv" for place in (folder, folder.parent)]
    tables = [*latest, folder / "REFERENCE.csv"]
    if not (file := next(filter(Path.is_file, tables), None)):
        raise ValueError(f"{folder} lacks REFERENCE.csv. Run `ecglib fetch cinc2017`.")
    listed = re.findall(r"(A\d{5})\W+?([NAO~])", file.read_text(encoding="utf-8-sig"))
    headers = {path.stem: path for path in folder.rglob("A?????.hea")}
    rows = {}
    for name, label in listed:
        if name in headers and (source := _source(headers[name]))[1]:
            length = re.match(r"\S+ 1 300 (\d+)", headers[name].read_text(errors="replace"))
            if length and source[1] >= 2 * int(length[1]):
                fold = int(name[1:]) // 4 % 10 + 1
                rows[name] = {"source": source, "label": _HANDHELD_CLASSES[label], "fold": fold}
    report_absent("cinc2017", len(rows), _HANDHELD_SIZE)
    read = partial(_read, fs=300, leads=["I"], dataset="cinc2017")
    return Listed("The 2017 challenge", _one_each(rows), read)


def load_nstdb(root: str | Path | None = None) -> dict[str, ECG]:
    """Half an hour of each kind of noise in two channels, with no heartbeat (Moody et al. 1984)."""
    folder, noises = locate("nstdb", root), {}
    for stem, name in NOISES.items():
        with naming_damage(folder / stem, "nstdb"):
            record = wfdb.rdrecord(str(folder / stem))
        noises[name] = ECG(record.p_signal, record.fs, ["noise 1", "noise 2"])
    return noises


def _age_and_sex(header: str) -> dict[str, float | str | None]:
    age = re.search(r"^#\s*Age:\s*([1-9]\d*)", header, re.MULTILINE)  # 0 stands for unknown
    sex = re.search(r"^#\s*Sex:\s*(Male|Female)", header, re.MULTILINE)
    return {"age": float(age[1]) if age else np.nan, "sex": sex[1].lower() if sex else None}


def _source(header: Path) -> tuple[str, int, int]:
    """With the file's size and date, by which the cache sees a change."""
    if not (samples := header.with_suffix(".mat")).is_file():
        return "", 0, 0
    return str(samples), samples.stat().st_size, samples.stat().st_mtime_ns


def _one_each(rows: dict[str, dict]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), list(rows)).assign(patient=list(rows))


def _read(source: tuple[str, int, int], fs: int, leads: Sequence[str], dataset: str) -> ECG:
    """Both store microvolts. The header is not needed, and one of Chapman's is malformed."""
    with naming_damage(Path(source[0]), dataset):
        counts = loadmat(source[0])["val"].T
        return ECG(np.where(counts == -32768, np.nan, counts / 1000), fs, leads)

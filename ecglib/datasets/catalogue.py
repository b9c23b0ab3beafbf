"""The public data sets: where they come from, and where a copy is on this computer."""

import fnmatch
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from ecglib.storage import cache_home, data_home

_SEARCH_DEPTH = 7  # wget -r leaves CPSC2018 this far down
# Every twentieth record of PTB-XL holds too few findings to train a network on. So its sample also
# has 50 of each of Vranken's findings, drawn from the training folds alone.
_RARER = "|".join(Path(__file__).with_name("ptbxl_sample.txt").read_text().split())


@dataclass(frozen=True)
class Source:
    """A public data set.

    Args:
        project: Its folder on the host, which on PhysioNet is under ``/files/``.
        wanted: A regular expression for the paths to download.
        marker: A file pattern by which a local copy is recognised.
        megabytes: Approximate size of the wanted files.
        credit: Its makers and licence.
        sample: The same as ``wanted`` for ``--sample``: enough for a quick run.
        sample_megabytes: Their size, with that of the list of checksums.
        host: Its address, if that is not PhysioNet's.
        checksums: A file beside this module that lists them, if the host has none.
        unlisted: The paths to take unverified, should the host's list of checksums be missing.
    """

    project: str
    wanted: str
    marker: str
    megabytes: int
    credit: str
    sample: str = ""
    sample_megabytes: int = 0
    host: str = ""
    checksums: str = ""
    unlisted: tuple[str, ...] = ()


SOURCES = {
    "mitdb": Source(
        "mitdb/1.0.0",
        r"\d{3}\.(hea|dat|atr)",
        "[12][0-9][0-9].atr",
        95,
        "Moody and Mark 2001, ODC-By 1.0",
        r"(107|109|118|207|208|209|212|214|233)\.(hea|dat|atr)",
        18,
    ),
    "ptb-xl": Source(
        "ptb-xl/1.0.3",
        r"[^/]+\.(csv|txt)|records100/.+",
        "ptbxl_database.csv",
        545,
        "Wagner et al. 2020, CC BY 4.0",
        rf"[^/]+\.csv|LICENSE\.txt|records100/\d+/(\d+[02468]0|{_RARER})_lr\.(hea|dat)",
        52,
    ),
    "ludb": Source(
        "ludb/1.0.1",
        r"data/.+|ludb\.csv|LICENSE\.txt",
        "[0-9]*.avf",
        25,
        "Kalyakulina et al. 2020, ODC-By 1.0",
        r"data/1?\d\.\w+|LICENSE\.txt",
        3,
    ),
    "cpsc2018": Source(
        "challenge-2021/1.0.3",
        r"training/cpsc_2018/g\d+/A\d+\.(hea|mat)",
        "A[0-9][0-9][0-9][0-9].hea",
        1320,
        "Liu et al. 2018, CC BY 4.0",
    ),
    "chapman": Source(
        "ecg-arrhythmia/1.0.0",
        r"ConditionNames_SNOMED-CT\.csv|LICENSE\.txt|WFDBRecords/.+\.(hea|mat)",
        "ConditionNames_SNOMED-CT.csv",
        5500,
        "Zheng et al. 2020, CC BY 4.0",
        r"ConditionNames_SNOMED-CT\.csv|LICENSE\.txt|WFDBRecords/.+/JS0[0-4][02468]00\.(hea|mat)",
        12,
    ),
    "cinc2017": Source(
        "challenge-2017/1.0.0",
        r"training2017\.zip|(training/)?REFERENCE-v3\.csv",
        "A0[0-9][0-9][0-9][0-9].hea",
        95,
        "Clifford et al. 2017, ODC-By 1.0",
        r"training/A00/A00[01]\d\d\.(hea|mat)|(training/)?REFERENCE(-v3)?\.csv",
        6,
        unlisted=("training2017.zip", "REFERENCE-v3.csv"),
    ),
    "svdb": Source(
        "svdb/1.0.0",
        r"8\d\d\.(hea|dat|atr)",
        "8[0-9][0-9].atr",
        55,
        "Greenwald 1990, ODC-By 1.0",
        r"(801|821|824|852)\.(hea|dat|atr)",
        3,
    ),
    "nstdb": Source(
        "nstdb/1.0.0",
        r"(bw|em|ma)\.(hea|dat)",
        "em.hea",
        6,
        "Moody, Muldrow and Mark 1984, ODC-By 1.0",
        r"(bw|em|ma)\.(hea|dat)",
        6,
    ),
    "brugada": Source(
        "brugada-huca/1.0.0",
        r"metadata(_dictionary)?\.csv|LICENSE\.txt|files/.+\.(hea|dat)",
        "metadata_dictionary.csv",
        11,
        "Costa Cortez and García Iglesias 2026, CC BY-SA 4.0",
    ),
    "code-test": Source(
        "antonior92/automatic-ecg-diagnosis/403934867cea25a85b54faca025ac65b1ac18a45",
        r".+",
        "gold_standard.csv",
        1,
        "Ribeiro et al. 2020, MIT",
        r".+",
        1,
        host="https://raw.githubusercontent.com",
        checksums="code_test.sha256",
    ),
}


class MissingDataError(FileNotFoundError):
    """A data set has not been downloaded."""


class PartialDataWarning(UserWarning):
    """Some of a data set's records are absent."""


def source(name: str) -> Source:
    """The catalogue entry for a name."""
    if name not in SOURCES:
        raise ValueError(f"Unknown data set {name!r}: choose from {', '.join(SOURCES)}.")
    return SOURCES[name]


def locate(name: str, root: str | Path | None = None) -> Path:
    """The folder that holds a data set, however deep a download or an unzip left it."""
    marker = source(name).marker
    places = [Path(root).expanduser()] if root else [data_home() / name, data_home()]
    for place in places:
        found = _folders_with(marker, place)
        # Some are spread over numbered folders: g1 to g7, or A00 to A08.
        found = sorted({f.parent if re.fullmatch(r"g\d|A\d\d", f.name) else f for f in found})
        # The 2017 challenge repeats some of its records as a validation set and as a sample.
        found = [f for f in found if not re.match("validation|sample", f.name)] or found
        if len(found) > 1:
            raise ValueError(
                f"There are several copies of {name}: {', '.join(map(str, found))}. "
                f"Keep the one to use, and no other, in {data_home() / name}."
            )
        if found:
            return found[0]
    raise MissingDataError(
        f"No copy of {name} under {places[-1]}. Run `ecglib fetch {name}`, "
        "or set ECGLIB_DATA to the folder that holds it."
    )


def is_available(name: str) -> bool:
    """Whether there is a local copy, whole or partial."""
    try:
        locate(name)
    except MissingDataError:
        return False
    return True


def report_absent(name: str, found: int, listed: int) -> None:
    """Warn of a partial copy, and refuse an empty one."""
    if not found:
        raise MissingDataError(
            f"The copy of {name} has no whole record. Run `ecglib fetch {name}`."
        )
    if found < listed:
        message = (
            f"{name}: {listed - found:,} of {listed:,} listed records are absent or incomplete."
        )
        warnings.warn(message, PartialDataWarning, stacklevel=3)


def _folders_with(marker: str, top: Path) -> list[Path]:
    found, bulky = [], {"records100", "records500", "WFDBRecords", cache_home().name}
    for folder, subfolders, files in os.walk(top, followlinks=True):
        if fnmatch.filter(files, marker):
            found.append(Path(folder))
            subfolders.clear()
        elif len(Path(folder).relative_to(top).parts) >= _SEARCH_DEPTH:
            subfolders.clear()
        subfolders[:] = sorted(s for s in subfolders if s not in bulky and not s.startswith("."))
    return found

"""Which channels of a file are ECG leads, whatever it calls them."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

from ecglib.record import CHEST_LEADS, LIMB_LEADS, TWELVE_LEADS, Array

_ALIASES = {lead.upper(): lead for lead in (*LIMB_LEADS, *CHEST_LEADS)}
_ALIASES |= {prefix + lead: lead for prefix in "DL" for lead in ("I", "II", "III")}
_ALIASES |= {f"C{n}": f"V{n}" for n in range(1, 7)} | {f"V{end}": f"aV{end}" for end in "RLF"}
_NUMBERED = {p + str(n): "I" * n for p in ("", "D", "L") for n in (1, 2, 3)}
_PREFIX = re.compile(r"^(MDC)?(E[CK]G)?(LEAD|ABLEITUNG|D[EÉ]RIVATION|DERIVACI[OÓ]N)?")
_EAST_ASIAN_LEAD = "导联|導聯|導程|誘導|유도"
# Not all of NFKC, which would also spoil a micro sign from the wrong code page.
_TYPESET = re.compile(r"[\u2160-\u217f\u3000\u3380-\u33df\uff01-\uff5e]")
_OTHER_LEADS = re.compile(r"ML(I|II|III)|V[1-9]?R?|V?[XYZ]|MCL[1-6]?|C[CMS][1-6]|MV[1-6]|D[1-3]")
_ELECTRODES = {"LARA": "I", "LLRA": "II", "LLLA": "III", "VXRL": "V"}
_BETWEEN = re.compile(r"(?<![A-Z])(L[AL]|VX)[-_ ]?(RA|LA|RL)(?![A-Z])", re.I)
# Places of the 10-20 system, perhaps against a reference. C1 to C6 are also names of chest leads.
_SCALP = re.compile(r"(FP|AF|FC|CP|PO|FT|TP|[FOPT])(\d{1,2}|Z).*|CZ.*|[AM][12]|C\d(\D.*)|[LR]OC.*")
# A hyphen is a minus sign unless it only joins two words, as in "ECG-aVR" and "ECG - aVR".
_INVERTED_AVR = re.compile(
    r"(?:(?<![a-z\d])[-–]|^\W*[-–]\s|−\s?|(?:minus|neg|negative|inv|inverted)[\s_.-]?)aVR"
    r"|aVR[\s_-]?(?:neg|inv)|aVR-$",
    re.I,
)
_NOT_ECG = re.compile(
    r"E[EMO]G|EDA|GSR|RESP|PLETH|PPG|SPO2|ACC|TEMP|GYR|MAG|STATUS|\b(ABP|ART|BP|HR)\b", re.I
)


def name_channels(
    labels: Sequence[str], given: Sequence[str] | None = None, spare: Collection[int] = ()
) -> dict[int, str]:
    """The position and name of each ECG channel.

    Beside known leads, other channels are left out. If none is known, those that could be an ECG
    become ``ch1``, ``ch2``, ..., so that no free text from a file travels with the signal.

    Args:
        labels: What the file calls its channels.
        given: Names that replace those. ``-`` leaves a channel out.
        spare: Channels that are no leads unless ``given`` says so. It need not count them.
    """
    if given is not None and spare and len(given) == len(labels) - len(spare):
        names_given = iter(given)
        given = ["-" if i in spare else next(names_given) for i in range(len(labels))]
    if given is not None and len(given) != len(labels):
        raise ValueError(f"it has {len(labels)} channels, but --leads names {len(given)}")
    keys = [
        _key(label) if given or i not in spare else "-" for i, label in enumerate(given or labels)
    ]
    cores = [_PREFIX.sub("", key) for key in keys]
    found_leads = {_ALIASES.get(core) for core in cores}
    # Beside V1 to V6, "Lead 1" is lead I. Otherwise it may be only the first channel.
    aliases = _ALIASES | (_NUMBERED if set(CHEST_LEADS) <= found_leads else {})
    others = {i for i, key in enumerate(keys) if key == "-" or _is_other_signal(labels[i], key)}
    has_limbs, has_ecg = (
        bool(found_leads & set(LIMB_LEADS)),
        any(k[:3] in ("ECG", "EKG") for k in keys),
    )
    if not given:
        on_scalp = {i for i, key in enumerate(keys) if re.fullmatch(r"C\d", key)}
        is_eeg = any(_SCALP.fullmatch(key) or key.startswith("EEG") for key in keys)
        is_whole = set(CHEST_LEADS) <= found_leads and (has_limbs or not is_eeg)
        if not is_whole and (is_eeg or not has_limbs):
            others |= on_scalp
        # Beside a channel called ECG, X, Y and Z are an accelerometer's.
        others |= {i for i, key in enumerate(keys) if key in ("X", "Y", "Z") and has_ecg}
    names = {}
    for position, (key, core) in enumerate(zip(keys, cores, strict=True)):
        if position in others and not given:
            continue
        if core in aliases:
            names[position] = aliases[core]
        elif _OTHER_LEADS.fullmatch(core):
            names[position] = core
        elif numbered := re.match(r"E[CK]G\D*(\d{0,2})", key):
            names[position] = f"ECG{numbered[1]}"
        elif given and key != "-":
            raise ValueError(f"--leads has {given[position]!r}: use {', '.join(TWELVE_LEADS)}, ECG")
    if not names and not given:
        names = {i: f"ch{i + 1}" for i in range(len(labels)) if i not in others}
    if not names:
        raise ValueError("none of its channels is an ECG lead. If one is, name it with --leads")
    found = list(names.values())
    if twice := [name for name in found if found.count(name) > 1]:
        if not twice[0].startswith("ECG"):
            raise ValueError(f"two channels are named {twice[0]}. Name them all with --leads")
        names = {i: f"ECG{i + 1}" if n.startswith("ECG") else n for i, n in names.items()}
    return names


def is_standard_lead(label: str) -> bool:
    """Whether it is a name for one of the twelve."""
    return _PREFIX.sub("", _key(label)) in _ALIASES


def plain_letters(text: str) -> str:
    """Without full-width forms, or the single characters for Roman numerals and for units."""
    return _TYPESET.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)


def _is_other_signal(label: str, key: str) -> bool:
    is_ecg = key.startswith(("ECG", "EKG")) or _PREFIX.sub("", key) in _ALIASES
    return not is_ecg and bool(_NOT_ECG.search(label) or _SCALP.fullmatch(key))


def _key(label: str) -> str:
    label = re.sub(_EAST_ASIAN_LEAD, "", plain_letters(label))
    if (pair := _BETWEEN.search(label)) and (lead := _ELECTRODES.get((pair[1] + pair[2]).upper())):
        return lead
    if _INVERTED_AVR.search(label):
        return "-AVR"
    return re.sub(r"[\s_'\".:]|(?<=.)-", "", label.upper())


def standard_order(names: Sequence[str]) -> tuple[str, ...]:
    """With six chest and two limb leads, the usual twelve come first. Other sets stay as given."""
    limbs = {name.lstrip("-") for name in names if name in LIMB_LEADS}
    if len(limbs) < 2 or not set(CHEST_LEADS) <= set(names):
        return tuple(names)
    return (*TWELVE_LEADS, *(n for n in names if n not in TWELVE_LEADS and n != "-aVR"))


def arrange(signal: Array, names: Sequence[str]) -> Array:
    """The columns in :func:`standard_order`. Absent limb leads follow from two that are present."""
    if (order := standard_order(names)) == tuple(names):
        return signal
    columns = dict(zip(names, signal.T, strict=True))
    pair = [lead for lead in LIMB_LEADS if lead in columns][:2]
    unmix = np.linalg.inv([LIMB_LEADS[lead] for lead in pair])
    for lead in set(order) - set(columns):
        first, second = LIMB_LEADS[lead] @ unmix
        columns[lead] = first * columns[pair[0]] + second * columns[pair[1]]
    return np.column_stack([columns[lead] for lead in order])

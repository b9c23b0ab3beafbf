"""From SCP statements to the classes of each task.

The statements are those of PTB-XL's cardiologists. The groupings here are model-labelled: a
language model wrote them, and no clinician has reviewed them. A statement counts whatever its
likelihood, because 0 means unstated. Every function takes the ``codes`` column of a cohort, and
gives None for a record that has no label.
"""

from collections.abc import Collection, Mapping

import pandas as pd


def _sets(**groups: str) -> dict[str, frozenset[str]]:
    return {name.replace("_", "-"): frozenset(codes.split()) for name, codes in groups.items()}


# The publishers' own grouping, from scp_statements.csv.
SUPERCLASSES = _sets(
    NORM="NORM",
    MI="IMI ASMI ILMI AMI ALMI INJAS LMI INJAL IPLMI IPMI INJIN INJLA PMI INJIL",
    STTC="NDT NST_ DIG LNGQT ISC_ ISCAL ISCIN ISCIL ISCAS ISCLA ANEUR EL ISCAN",
    CD="LAFB IRBBB 1AVB IVCD CRBBB CLBBB LPFB WPW ILBBB 3AVB 2AVB",
    HYP="LVH LAO/LAE RVH RAO/RAE SEHYP",
)
DIAGNOSES = _sets(
    NORM="NORM",
    AF="AFIB",
    I_AVB="1AVB",
    LBBB="CLBBB",
    RBBB="CRBBB",
    PAC="PAC",
    PVC="PVC",
    STD="STD_",
    STE="STE_",
)
STRUCTURES = _sets(LVH="LVH", RVH="RVH", AMI="AMI ASMI ALMI", IMI="IMI ILMI IPMI IPLMI")
# Each is one yes-or-no question. NORM also needs the absence of what follows.
STATEMENTS = {name: DIAGNOSES[name] for name in DIAGNOSES if name != "STE"} | _sets(
    AF="AFIB AFLT", AMI="AMI ASMI ALMI", IMI="IMI ILMI IPMI IPLMI", LVH="LVH", PACED="PACE"
)
_NOT_NORMAL = frozenset(
    {"AFLT", "PACE", "SVTAC", "PSVT", "SVARR", "BIGU", "TRIGU", "PRC(S)"}.union(*DIAGNOSES.values())
    - {"NORM"}
)
ACUTE_ARRHYTHMIAS = frozenset({"SVTAC", "PSVT", "3AVB"})
# From least to most urgent.
TRIAGE = {
    "normal": frozenset({"NORM", "SR", "SARRH", "SBRAD"}),
    "not acute": frozenset(
        (SUPERCLASSES["CD"] - {"WPW", "2AVB", "3AVB"})
        | SUPERCLASSES["HYP"]
        | {"IMI", "ASMI", "ILMI", "AMI", "ALMI", "LMI", "IPLMI", "IPMI", "PMI", "ANEUR"}
        | {"NDT", "NST_", "DIG", "ISC_", "ABQRS", "QWAVE", "VCLVH", "LVOLT", "HVOLT", "LPR"}
        | {"STD_", "STE_", "LOWT", "NT_", "INVT", "TAB_"}
        | {"PAC", "PVC", "PRC(S)", "BIGU", "TRIGU", "STACH", "SVARR", "PACE"}
    ),
    "subacute": frozenset(
        {"AFIB", "AFLT", "WPW", "LNGQT", "EL", "ISCAL", "ISCIN", "ISCIL", "ISCAS", "ISCLA", "ISCAN"}
    ),
    "acute": ACUTE_ARRHYTHMIAS | {"2AVB", "INJAS", "INJAL", "INJIN", "INJLA", "INJIL"},
}


def _present(codes: Collection[str], groups: Mapping[str, frozenset[str]]) -> list[str]:
    return [name for name, members in groups.items() if not members.isdisjoint(codes)]


def diagnosis(codes: pd.Series) -> pd.Series:
    """Vranken's classes. A finding outranks NORM; a record with two findings gets no label."""

    def label(statements: Collection[str]) -> str | None:
        present = _present(statements, DIAGNOSES)
        findings = [name for name in present if name != "NORM"] or present
        return findings[0] if len(findings) == 1 else None

    return codes.map(label)


def triage(codes: pd.Series) -> pd.Series:
    """The most urgent level among a record's statements."""
    return codes.map(lambda statements: next(reversed(_present(statements, TRIAGE)), None))


def structure(codes: pd.Series) -> pd.Series:
    """De Chazal's classes. Hypertrophy together with any infarct statement gets no label."""
    names = {("LVH", "RVH"): "BVH", ("AMI", "IMI"): "MIX"}

    def label(statements: Collection[str]) -> str | None:
        present, broad = _present(statements, STRUCTURES), _present(statements, SUPERCLASSES)
        if broad == ["NORM"]:
            return "NOR"
        if "MI" in broad and {"LVH", "RVH"} & set(present):
            return None
        return present[0] if len(present) == 1 else names.get(tuple(present))  # type: ignore[arg-type]

    return codes.map(label)


def anterior_infarction(codes: pd.Series) -> pd.Series:
    """Holst's groups: any anterior infarct, against normal ECGs and inferior infarcts alone."""

    def label(statements: Collection[str]) -> str | None:
        infarcts = SUPERCLASSES["MI"].intersection(statements)
        if infarcts & STRUCTURES["AMI"]:
            return "AMI"
        inferior_only = infarcts and infarcts <= STRUCTURES["IMI"]
        return (
            "control" if inferior_only or _present(statements, SUPERCLASSES) == ["NORM"] else None
        )

    return codes.map(label)


def superclass(codes: pd.Series) -> pd.DataFrame:
    """A 0/1 column per superclass, for the records that have at least one."""
    table = has_any(codes, SUPERCLASSES).astype(int)
    return table[table.any(axis=1)]


def statements(codes: pd.Series) -> pd.DataFrame:
    """For every record, whether each of ``STATEMENTS`` is true of it."""
    normal = codes.map(lambda found: "NORM" in found and _NOT_NORMAL.isdisjoint(found))
    return has_any(codes, STATEMENTS).assign(NORM=normal.astype(bool))


def carried(codes: pd.Series, task: str) -> pd.DataFrame:
    """For every record, which of a task's answers would be right. There may be several, or none.

    NORM is right only where the readers called the ECG normal, and named no arrhythmia and none of
    ``DIAGNOSES`` beside that. NOR also allows no statement of another superclass, however minor.
    ``control`` is right on any ECG with no anterior infarct.
    """
    true = statements(codes)
    anterior, inferior = true["AMI"], true["IMI"]
    if task == "anterior_infarction":
        return pd.DataFrame({"control": ~anterior, "AMI": anterior})
    if task == "structure":
        infarcts = {
            "AMI": anterior & ~inferior,
            "IMI": inferior & ~anterior,
            "MIX": anterior & inferior,
        }
        normal = true["NORM"] & (has_any(codes, SUPERCLASSES).sum(axis=1) == 1)
        return pd.DataFrame({"NOR": normal, **has_any(codes, STRUCTURES), **infarcts})
    if task != "diagnosis":
        raise ValueError(f"task must be diagnosis, structure or anterior_infarction, not {task!r}.")
    return has_any(codes, DIAGNOSES).drop(columns="STE").assign(NORM=true["NORM"])


def has_any(codes: pd.Series, groups: Mapping[str, Collection[str]]) -> pd.DataFrame:
    """For every record and group, whether it has one of the group's statements."""
    found = {k: [any(code in c for code in group) for c in codes] for k, group in groups.items()}
    return pd.DataFrame(found, codes.index, dtype=bool)

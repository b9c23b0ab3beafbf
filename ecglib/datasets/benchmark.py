"""The six tasks of PTB-XL's benchmark (Strodthoff et al. 2021).

Each maps its labels to SCP statements. The groups are the publishers' own, from
``scp_statements.csv``.
"""

from collections.abc import Iterable

from ecglib.datasets.labels import SUPERCLASSES

_DIAGNOSTIC = frozenset[str]().union(*SUPERCLASSES.values())
_FORM = {
    *("NDT", "NST_", "DIG", "LNGQT", "ABQRS", "PVC", "STD_", "VCLVH", "QWAVE", "LOWT"),
    *("NT_", "PAC", "LPR", "INVT", "LVOLT", "HVOLT", "TAB_", "STE_", "PRC(S)"),
}
_RHYTHM = {
    *("SR", "AFIB", "STACH", "SARRH", "SBRAD", "PACE"),
    *("SVARR", "BIGU", "AFLT", "SVTAC", "PSVT", "TRIGU"),
}
# Every other diagnostic statement is a subclass by itself.
_JOINT_SUBCLASSES = {
    "AMI": frozenset({"ASMI", "AMI", "ALMI", "INJAS", "INJAL", "INJLA"}),
    "IMI": frozenset({"IMI", "ILMI", "IPLMI", "IPMI", "INJIN", "INJIL"}),
    "ISCA": frozenset({"ISCAL", "ISCAS", "ISCLA", "ISCAN"}),
    "ISCI": frozenset({"ISCIN", "ISCIL"}),
    "LAFB/LPFB": frozenset({"LAFB", "LPFB"}),
    "STTC": frozenset({"NDT", "DIG", "LNGQT", "ANEUR", "EL"}),
    "_AVB": frozenset({"1AVB", "2AVB", "3AVB"}),
}


def _each_alone(statements: Iterable[str]) -> dict[str, frozenset[str]]:
    return {name: frozenset([name]) for name in sorted(statements)}


def _joint(level: str, groups: dict[str, frozenset[str]]) -> dict[str, frozenset[str]]:
    """A group may bear the name of one of its statements, so its level is part of its label."""
    return {f"{level} {name}": statements for name, statements in groups.items()}


_SINGLE_SUBCLASSES = _each_alone(_DIAGNOSTIC.difference(*_JOINT_SUBCLASSES.values()))
TASKS = {
    "all statements": _each_alone(_DIAGNOSTIC | _FORM | _RHYTHM),
    "diagnostic": _each_alone(_DIAGNOSTIC),
    "subclasses": _SINGLE_SUBCLASSES | _joint("subclass", _JOINT_SUBCLASSES),
    "superclasses": _joint("superclass", SUPERCLASSES),
    "form": _each_alone(_FORM),
    "rhythm": _each_alone(_RHYTHM),
}
LABELS = {name: statements for task in TASKS.values() for name, statements in task.items()}

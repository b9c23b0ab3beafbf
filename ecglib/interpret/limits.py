"""The adult's normal range of each measurement. Anything outside it stops a normal answer."""

from collections.abc import Iterator

from ecglib.interpret.result import Gravity, Reason
from ecglib.signal.intervals import Intervals, neighbouring

# The textbook's limits, moved to where at most about one in fifty of the normal ECGs in PTB-XL's
# fold 9 lies outside each, as we measure them.
RANGES = {
    "heart rate": (50, 100),
    "PR interval": (100, 210),
    "QRS duration": (60, 115),
    "QTc": (340, 450),
    "axis": (-30, 100),
}
_UNITS = {"heart rate": " a minute", "axis": "°"}
_RAISED_ST = {"V1": 0.1, "V2": 0.2, "V3": 0.2, "V4": 0.1}  # mV
_RAISED_ST_IN_WOMEN = _RAISED_ST | {"V2": 0.15, "V3": 0.15}
_RAISED_ST_ELSEWHERE = 0.07
_LOWERED_ST = -0.06
_TALL_T = 1.3
_STEEP_T = 0.011  # mV of height for each ms of width
_NARROW_T_MS = 86
_NARROW_T_FROM = 0.7  # mV


def departures(found: Intervals, heart_rate: float | None, sex: str | None) -> Iterator[Reason]:
    """A phrase for each measurement of a resting twelve-lead ECG that is not known to be normal."""
    values = [heart_rate, found.pr_ms, found.qrs_ms, found.qtc_ms, found.axis_deg]
    for (name, (low, high)), value in zip(RANGES.items(), values, strict=True):
        unit = _UNITS.get(name, " ms")
        if value is None:
            yield Reason(Gravity.POSSIBLE, f"the {name} cannot be measured")
        elif not low <= round(value) <= high:
            yield Reason(
                Gravity.MEASUREMENT, f"the {name} is {round(value)}{unit} (normal: {low} to {high})"
            )

    limits = _RAISED_ST_IN_WOMEN if sex == "female" else _RAISED_ST
    levels = found.st_mv
    raised = neighbouring(
        [k for k, mv in levels.items() if mv >= limits.get(k, _RAISED_ST_ELSEWHERE)]
    )
    for words, leads in {"raised": raised, "lowered": _lowered(found)}.items():
        if leads:
            most = max(abs(levels[lead]) for lead in leads)
            yield Reason(
                Gravity.MEASUREMENT,
                f"the ST segment is {words} in {' '.join(leads)}, by up to {most:.2f} mV",
            )
    if _has_peaked_t_waves(found):
        yield Reason(
            Gravity.MEASUREMENT,
            f"the T waves are tall or peaked, at up to {max(found.t_mv.values()):.1f} mV",
        )


def suggested(found: Intervals) -> list[str]:
    """The statements that a measurement speaks for, and that therefore cannot be absent."""
    is_slow = found.pr_ms is not None and round(found.pr_ms) > RANGES["PR interval"][1]
    signs = {"I-AVB": is_slow, "STD": bool(_lowered(found))}
    return [name for name, is_seen in signs.items() if is_seen]


def _lowered(found: Intervals) -> list[str]:
    return neighbouring([lead for lead, mv in found.st_mv.items() if mv <= _LOWERED_ST])


def _has_peaked_t_waves(found: Intervals) -> bool:
    if not found.t_mv or not found.t_width_ms:
        return False
    height = max(found.t_mv.values())
    is_narrow = found.t_width_ms <= _NARROW_T_MS and height >= _NARROW_T_FROM
    return is_narrow or height > _TALL_T or height / found.t_width_ms >= _STEEP_T

"""What a table's columns hold, judged by their names and by their first rows."""

import re

import numpy as np

from ecglib.record import Array

TIME_UNITS = {
    name: seconds
    for seconds, names in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec msecs millis millisecond milliseconds",
        1e-6: "us µs μs usec micros microsecond microseconds",
        1e-9: "ns nsec nanos nanosecond nanoseconds",
    }.items()
    for name in names.split()
}
TIME = re.compile(
    rf".*(time|stamp|epoch|unix|clock).*|(elapsed|zeit|temps|tiempo|tempo|date).*|ts?|{'|'.join(TIME_UNITS)}",
    re.I,
)
INDEX = re.compile(r"index|idx|sample(s|\W*(#|no|nr|number|index))?|n[or]?|row|#|unnamed.*", re.I)
_HOUSEKEEPING = re.compile(
    r"status|state|flag|counter|packet|pkt|seq|frame|marker|event|trigger|annot|label|batt|rssi"
    r"|quality|contact|lead.?off|checksum|crc|(?<![a-z])(cnt|id|idx|hr|rr|rri|ibi|bpm|peaks?)(?![a-z])",
    re.I,
)


def is_named_as_no_lead(label: str) -> bool:
    """Such as ``ECG_status``, which would otherwise pass for one."""
    return bool(_HOUSEKEEPING.search(label))


def why_no_lead(values: Array) -> str:
    """What these first values are, if they cannot be an ECG. NaN stands for an empty cell."""
    known = values[np.isfinite(values)]
    if len(values) < 50:
        return ""
    if len(known) < len(values) / 2:
        return "is mostly empty"
    steps = np.diff(known)
    moves = steps[steps != 0]
    if (known % 1 != 0).any():
        return "only counts up" if len(moves) > 20 and (moves > 0).all() else ""
    if len(moves) > 3 and (step := np.median(moves)) > 0:
        wraps = (moves < 0) & (-moves > 0.9 * np.ptp(known))
        if ((moves > 0) | wraps).all() and (len(moves) > 20 or (moves[~wraps] == step).all()):
            return "only counts up"
    return (
        "holds only a status"
        if len(np.unique(known)) <= 4 and len(moves) < 0.1 * len(steps)
        else ""
    )

"""Plain words for the classes, the alerts and the faults."""

STATEMENTS = {
    "NORM": "normal",
    "AF": "atrial fibrillation or flutter",
    "I-AVB": "first-degree AV block",
    "LBBB": "left bundle branch block",
    "RBBB": "right bundle branch block",
    "PAC": "premature atrial beats",
    "PVC": "premature ventricular beats",
    "STD": "ST depression",
    "AMI": "anterior infarct",
    "IMI": "inferior infarct",
    "LVH": "left ventricular hypertrophy",
    "PACED": "paced rhythm",
}
# Dangerous findings that are too rare to be called present or absent, by their SCP statement.
RARE_DANGERS = {
    "ACUTE": "an acute infarct",
    "WPW": "WPW pre-excitation",
    "LNGQT": "a long QT interval",
}
# The most urgent first.
ALERTS = {
    "ventricular_run": "a fast run from the ventricles",
    "st_elevation": "ST elevation, as in an acute infarct",
    "pause": "no beat for 3 seconds or more",
    "fast": "over 150 beats a minute",
    "slow": "under 40 beats a minute",
    "long_qt": "a QTc of 500 ms or more",
    "dropped_beat": "a dropped beat",
    "paced": "a pacemaker's rhythm",
}
BEATS = {
    "N": "ordinary",
    "L": "with a left bundle branch block",
    "R": "with a right bundle branch block",
    "A": "early from the atria",
    "V": "from the ventricles",
}
FAULTS = {
    "gaps": "missing",
    "flat": "flat",
    "clipped": "clipped",
    "noisy": "very noisy",
    "huge": "too large",
    "tiny": "too small",
    "inconsistent": "inconsistent between leads",
}

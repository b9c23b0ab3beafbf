"""Plain words for the classes, the alerts and the faults."""

# For the classes of the shipped models.
NAMES = {
    "NOR": "normal",
    "NORM": "normal",
    "LVH": "left ventricular hypertrophy",
    "RVH": "right ventricular hypertrophy",
    "AMI": "anterior infarct",
    "IMI": "inferior infarct",
    "MIX": "anterior and inferior infarct",
    "control": "no anterior infarct",
    "AF": "atrial fibrillation",
    "I-AVB": "first-degree AV block",
    "LBBB": "left bundle branch block",
    "RBBB": "right bundle branch block",
    "PAC": "premature atrial beats",
    "PVC": "premature ventricular beats",
    "STD": "ST depression",
    "MI": "infarct",
    "STTC": "ST or T change",
    "CD": "conduction disturbance",
    "HYP": "hypertrophy",
    "PACED": "paced rhythm",
}
STATEMENTS = NAMES | {"AF": "atrial fibrillation or flutter"}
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

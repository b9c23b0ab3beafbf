"""Plain words for the classes, the alerts and the faults."""

HAS_FAULT = "the recording has a fault"
IS_A_CHILD = "the patient is under 18, and the models learnt from adults"
# The gravest first.
STATEMENTS = {
    "AF": "atrial fibrillation or flutter",
    "AMI": "anterior infarct",
    "IMI": "inferior infarct",
    "LBBB": "left bundle branch block",
    "PACED": "paced rhythm",
    "RBBB": "right bundle branch block",
    "LVH": "left ventricular hypertrophy",
    "STD": "ST depression",
    "I-AVB": "first-degree AV block",
    "PVC": "premature ventricular beats",
    "PAC": "premature atrial beats",
    "NORM": "normal",
}
MINOR = ("I-AVB", "PVC", "PAC")
FAST_FIBRILLATION = "fast atrial fibrillation or flutter"
# Dangerous findings that are too rare to be called present or absent, by their SCP statement.
RARE_DANGERS = {"WPW": "WPW pre-excitation", "LNGQT": "a long QT interval"}
# The most urgent first. Each says what was found, and none is a diagnosis.
ALERTS = {
    "ventricular_run": "a fast run from the ventricles",
    "st_elevation": "a raised ST segment",
    "pause": "no beat for 3 seconds or more",
    "fast": "over 150 beats a minute",
    "slow": "under 40 beats a minute",
    "av_block": "a slow rhythm that no P wave leads",
    "suspected_infarct": "the network cannot rule out an acute infarct",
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

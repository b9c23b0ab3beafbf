# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The ECGs
#
# A classifier's error rate is a statement about the people it was tested on. Who are they, and what was
# recorded from them?
#
# **What we found.** The open data sets are large in beats and small in people. MIT-BIH has
# {headline}`ecg_data mitdb_beats ,.0f` annotated beats, but its rarer kinds come from a handful of hearts.
# Shuffling PTB-XL's records would put a known patient behind {headline}`ecg_data leak .0f`% of the test ECGs.
# So our own tests keep one rule, wherever patients can be told apart: nobody is in both the training set and the test set.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # this chapter has only one size, but recording asks for True
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
from collections import Counter

import numpy as np
import pandas as pd

from ecglib import charts, detect_beats
from ecglib.charts import say
from ecglib.datasets import labels, simulate
from ecglib.datasets.annotated import LINH_CLASSES, load_ludb, load_mitdb
from ecglib.datasets.example import (
    HOLTER_CREDIT,
    RESTING_CREDIT,
    holter_example,
    resting_example,
)
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.evaluation.splits import split_folds
from ecglib.publishing.run import Run
from ecglib.signal.filters import resample

run = Run("ecg_data", globals(), needs=["mitdb", "ptb-xl", "ludb"])
holters = load_mitdb() if run.real else simulate.simulate_mitdb()
cohort = load_ptbxl() if run.real else simulate.simulate_ptbxl()
run.opening(
    [
        ("trace", "A recording", "of one to twelve leads"),
        ("decision", "A reader's statements", "grouped into classes"),
        ("people", "A split by patient", "into training, tuning and test"),
        ("gauge", "An error rate", "for people like those tested"),
    ],
    "Every error rate in this book is made this way, and is only as good as each step.",
)

# %% [markdown]
# ## Reading an ECG
#
# Each heartbeat is a wave of electrical activation. A {term}`lead` is the voltage that it raises between
# electrodes on the skin. A small **P wave** marks the atria contracting. The sharp **QRS complex** marks the
# ventricles contracting, and the broad **T wave** their recovery.
#
# On ECG paper a large square is 0.2 s wide and 0.5 mV tall. Hover for values, drag to pan, and hold Shift and
# scroll to zoom.

# %% tags=["hide-input"]
ecg = resting_example()
start = detect_beats(ecg)[2] / ecg.fs - 0.5
marks = pd.DataFrame(
    {"time": [0.37, 0.5, 0.77], "kind": "wave", "text": ["P", "QRS", "T"]}
)
charts.figure(
    charts.ecg_paper(ecg.pick("II").crop(start, start + 3), marks),
    caption=f"""A normal rhythm repeats the same three waves at an even pace. The hump after the second QRS
    complex is an artefact. {RESTING_CREDIT}""",
)

# %% tags=["hide-input"]
charts.figure(
    charts.ecg_paper(holter_example().crop(60, 65)),
    caption=f"""The fourth beat began in a ventricle. It comes early, has no P wave, and is wide, because it
    spread from cell to cell instead of along the heart's fast fibres. {HOLTER_CREDIT}""",
)

# %% [markdown]
# A hospital ECG has twelve leads, which view the same activity from twelve directions. Six are from the limbs,
# and V1 to V6 are from across the chest. Which leads look wrong says *where* the heart is damaged.

# %% tags=["hide-input"]
charts.figure(
    charts.ecg_paper(resample(ecg, 250).crop(0, 5)),
    caption=f"The same beats in twelve leads. The QRS complex turns from downward in V1 to upward in V6. {RESTING_CREDIT}",
)

# %% [markdown]
# Four of the limb leads are sums of I and II, so the classifiers use only the other eight. That redundancy is also
# a free check that a file was read correctly: III must equal II minus I.

# %%
mismatch = ecg.lead("III") - (ecg.lead("II") - ecg.lead("I"))
print(f"Largest mismatch: {1000 * np.abs(mismatch).max():.0f} µV")

# %% [markdown]
# ## Three main data sets
#
# | Data set | What it is | Marked by | Used for |
# |---|---|---|---|
# | MIT-BIH {cite:p}`moody2001` | Half-hour two-lead recordings, 360 Hz | Cardiologists, beat by beat | Beat detection and beat types |
# | PTB-XL {cite:p}`wagner2020` | Ten-second twelve-lead ECGs, 100 and 500 Hz | Cardiologists or the ECG machine, as statements | Diagnosis |
# | LUDB {cite:p}`kalyakulina2020` | Ten-second twelve-lead ECGs, 500 Hz | Cardiologists, wave by wave | Wave boundaries |
#
# All are published by PhysioNet {cite:p}`goldberger2000`. The [data guide](../book/guide/data.md) says how to get
# them, and covers the five others that later chapters use.

# %% tags=["hide-input"]
marked = load_ludb() if run.real else simulate.simulate_ludb()
sizes = pd.DataFrame(
    [
        (
            name,
            len(group),
            len({r.patient for r in group}),
            sum(r.ecg.duration for r in group),
        )
        for name, group in {"MIT-BIH": holters, "LUDB": marked}.items()
    ]
    + [("PTB-XL", len(cohort), cohort.table["patient"].nunique(), 10 * len(cohort))],
    columns=["data set", "records", "patients", "hours"],
).set_index("data set")
run.compare(
    "sizes",
    sizes.assign(hours=sizes["hours"] / 3600),
    digits=1,
    caption="PTB-XL has few hours of signal for its many people, and MIT-BIH the reverse.",
)

# %% [markdown]
# The reference run had a partial copy. It lacked the waveforms of PTB-XL's fold 8, and every fourth
# LUDB record. Those are a fresh test set for anyone who wants to check this book.
#
# ## Many beats, few people
#
# MIT-BIH looks large when it is counted in beats. Count instead how many people it takes to supply
# nine tenths of each type.


# %% tags=["hide-input"]
def beat_census(symbol: str) -> dict[str, int]:
    per_patient = Counter(
        h.patient for h in holters for found in h.symbols if found == symbol
    )
    running = np.cumsum(sorted(per_patient.values(), reverse=True) or [0])
    return {
        "beats": running[-1],
        "patients": len(per_patient),
        "patients with 90%": np.sum(running < 0.9 * running[-1]) + bool(per_patient),
    }


census = pd.DataFrame(
    {name: beat_census(symbol) for symbol, name in LINH_CLASSES.items()}
).T
run.compare(
    "beat_types",
    census.rename_axis("type"),
    caption="Apart from normal and ventricular beats, each type comes from very few people.",
)

# %% tags=["remove-input"]
types = run.reference("beat_types")
say(f"""
    The types are normal (N), left and right bundle branch block (L, R), atrial premature (A),
    ventricular premature (V), ventricular flutter wave (I) and ventricular escape (E).
    All {types.loc["L", "beats"]:,} L beats come from {types.loc["L", "patients"]} people, and all
    {types.loc["I", "beats"]} flutter waves from {types.loc["I", "patients"]}. A classifier can
    score well on such classes by recognising the person.
""")

# %% [markdown]
# ## Splitting by patient
#
# PTB-XL comes in ten {term}`folds <fold>` that keep each patient's records together. We train on
# folds 1 to 7, tune and calibrate on fold 9, and test on fold 10. Compare that with shuffling the
# records, which is what most tutorials do.

# %% tags=["hide-input"]
train, validation, test = split_folds(cohort)
shuffled = cohort.table["patient"].sample(frac=1, random_state=seed)
splits = {
    "shuffled records": (shuffled.iloc[: len(train)], shuffled.iloc[-len(test) :]),
    "by patient": (train.table["patient"], test.table["patient"]),
}
leaks = {
    name: 100 * tested.isin(trained).mean()
    for name, (trained, tested) in splits.items()
}
leaks = pd.Series(leaks, name="test ECGs of a patient seen in training, %").rename_axis(
    "split"
)
run.compare(
    "leaks",
    leaks.to_frame(),
    digits=1,
    caption="Shuffling lets a classifier meet some of its test patients beforehand.",
)

# %% [markdown]
# MIT-BIH has a customary division into DS1 and DS2 {cite:p}`dechazal2004`, with one flaw: records
# 201 and 202 are the same man, one on each side. Where a classifier is trained on DS1, we leave 202
# out of the test.
#
# ## From statements to classes
#
# Each PTB-XL record carries a few {term}`SCP statements <SCP statement>`. Each paper needs its own
# classes, so `ecglib.datasets.labels` groups the statements. The statements are the data set's;
# the groupings are model-labelled, and no clinician has reviewed them.

# %% tags=["hide-input"]
tasks = [labels.structure, labels.anterior_infarction, labels.diagnosis, labels.triage]
counts = pd.concat({t.__name__: t(cohort.table["codes"]).value_counts() for t in tasks})
run.figure(
    "classes",
    counts.rename_axis(["task", "class"]).to_frame("records"),
    lambda t: {
        task.replace("_", " "): charts.dots(own, "records", "class", log_x=True)
        for task, own in t.groupby("task", sort=False)
    },
    caption="Normal ECGs outnumber most diseases many times over. The scales are logarithmic.",
)

# %% tags=["remove-input"]
classes = run.reference("classes")["records"]
say(f"""
    A class with fewer than 30 records can be neither learned nor tested, and is left out. That
    removes biventricular hypertrophy (BVH, {classes["structure", "BVH"]} records) and ST elevation
    (STE, {classes["diagnosis", "STE"]}). The [glossary](../book/glossary.md) spells out the rest.
""")

# %% [markdown]
# These labels are readings *of the ECG*. Holst and de Chazal had diagnoses from catheterisation
# and echocardiography, which include disease that leaves no trace on the ECG. Their task was
# not the same as ours, so a higher or lower score here does not mean a better or worse classifier.
#
# ## The simulator
#
# With no download, the book runs on a simulator: a three-dimensional heart vector traces five
# lobes for each beat, and is projected onto the twelve leads. A diagnosis bends those lobes by a
# random amount, so that the classes overlap. It gives the tests a known truth, and nothing that it
# produces is quoted as a result.

# %% tags=["hide-input"]
simulated = simulate.simulate_ecg("NNVNAN", fs=250, seed=seed)
truth = {
    "time": simulated.samples / 250,
    "kind": "simulated beat",
    "text": simulated.symbols,
}
charts.figure(
    charts.ecg_paper(simulated.ecg.pick("II", "V1"), pd.DataFrame(truth)),
    caption="A simulated ECG is tidier than a real one. It has one ventricular (V) and one atrial (A) premature beat.",
)

# %% [markdown]
# ## Exercises
#
# 1. Measure the heart rate in Figure 2 by counting the large squares between beats. Then check it.

# %% tags=["solution", "hide-cell"]
interval = np.median(np.diff(detect_beats(ecg))) / ecg.fs
print(
    f"300 divided by {interval / 0.2:.1f} squares is {60 / interval:.0f} beats a minute."
)

# %% [markdown]
# 2. `cohort.table["validated"]` says whether a person checked the report. Why are folds 9 and 10 the right ones to
#    test on?

# %% tags=["solution", "hide-cell"]
print(cohort.table.groupby("fold")["validated"].mean().round(2).to_dict())
print("In PTB-XL, they are the only folds in which a person checked every report.")

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters))
run.uses("LUDB 1.0.1", records=len(marked))
run.uses(cohort.name, records=len(cohort))
run.finish(
    leak=leaks["shuffled records"],
    ptbxl_records=len(cohort),
    ptbxl_patients=cohort.table["patient"].nunique(),
    mitdb_beats=sum(len(holter.beats) for holter in holters),
)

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
# A classifier's error rate is a statement about the people it was tested on. Who are they, and what was recorded from
# them? This chapter assumes that you have never read an ECG.
#
# ## Setting up
#
# Every chapter starts like this. The parameters can be set from the command line, as the
# [guide](../book/guide/running.md) explains. `run` decides whether real data is at hand, and keeps each table of
# results.

# %% tags=["parameters"]
data = "auto"  # auto, real or simulated
full = False  # this chapter has only one size, but recording asks for True
record = False  # write the results to book/results
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run

run = Run("ecg_data", globals(), needs=["mitdb", "ptb-xl", "ludb"])

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** The open data sets are large in beats and small in people. MIT-BIH has {mitdb_beats; ,.0f}
    annotated beats, but its rarer kinds come from a handful of hearts. Shuffling PTB-XL's records would put a known
    patient behind {leak; .0f %} of the test ECGs. So our own tests keep one rule, wherever patients can be told
    apart: nobody is in both the training set and the test set.
""")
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
# ## One heartbeat
#
# The heart has four chambers. Two small ones at the top, the **atria**, collect blood and push it into two large ones
# below, the **ventricles**. Those pump it to the lungs and round the body.
#
# Muscle contracts when a wave of electrical activation passes through it. That wave raises about a millivolt between
# two electrodes on the skin, and the electrocardiogram (ECG) is a plot of that voltage. Each beat draws three shapes.
#
# 1. The wave starts in a natural pacemaker in the right atrium, and spreads over both atria. They have little muscle,
#    so they draw only the small **P wave**.
# 2. After a short delay, fast fibres carry the wave to all parts of the ventricles at once. That draws the tall, sharp
#    **QRS complex**.
# 3. The ventricles then recover, slowly, to be ready for the next beat. That draws the broad **T wave**.
#
# Here is a real ECG. In this book an `ECG` holds its samples in millivolts, its rate, and the names of its
# [leads](../book/glossary.md#lead).

# %%
from ecglib.datasets import resting_example

ecg = resting_example()
print(ecg)

# %% tags=["display", "hide-input"]
from ecglib import detect_beats
from ecglib.datasets import HOLTER_CREDIT, RESTING_CREDIT, holter_example

start = detect_beats(ecg)[2] / ecg.fs - 0.5
waves = {
    "time": [0.365, 0.5, 0.745],
    "kind": "",
    "lead": "II",
    "text": ["P", "QRS", "T"],
}
charts.figure(
    charts.ecg_paper(ecg.pick("II").crop(start, start + 1.2), pd.DataFrame(waves)),
    caption=f"One beat draws three waves: P for the atria, QRS for the ventricles, and T for their recovery. {RESTING_CREDIT}",
)

# %% [markdown]
# ECGs are always drawn on the same paper. A large square is 0.2 s wide and 0.5 mV tall, so a reader can measure by
# eye. In our figures you can also hover for values, drag to pan, and hold Shift and scroll to zoom.
#
# In a healthy heart the same beat repeats at an even pace. In the next recording, one does not.

# %% tags=["display", "hide-input"]
early = pd.DataFrame(
    {"time": [2.17], "kind": "", "lead": "MLII", "text": "early and wide"}
)
charts.figure(
    charts.ecg_paper(holter_example().crop(60, 65), early),
    caption=f"""The marked beat began in a ventricle. It comes early, and it is wide because it spread from cell to cell
    instead of along the fast fibres. {HOLTER_CREDIT}""",
)

# %% [markdown]
# ## Twelve views
#
# A hospital ECG has twelve leads, which view the same beat from twelve directions. A wave that travels towards a lead
# draws upwards in it. Six leads come from the limbs, and V1 to V6 from across the chest. Which leads look wrong says
# *where* the heart is damaged.

# %% tags=["display", "hide-input"]
from ecglib.signal import resample

beat = resample(ecg, 250).crop(start, start + 1.2)
charts.figure(
    {
        "From the limbs": charts.ecg_paper(beat.pick(*ecg.leads[:6])),
        "From the chest": charts.ecg_paper(beat.pick(*ecg.leads[6:])),
    },
    caption=f"The beat of Figure 2 in twelve leads. The QRS complex turns from downward in V1 to upward in V6. {RESTING_CREDIT}",
)

# %% [markdown]
# The six limb leads come from only three electrodes, so four of them can be computed from I and II. The classifiers
# therefore use just eight leads. That redundancy is also a free check that a file was read correctly, because
#
# $$ \text{III} = \text{II} - \text{I} \tag{1} $$

# %%
mismatch = ecg.lead("III") - (ecg.lead("II") - ecg.lead("I"))
print(f"Largest mismatch: {1000 * np.abs(mismatch).max():.0f} µV")

# %% [markdown]
# ## Three main data sets
#
# | Data set | What it is | Marked by | Used for |
# |---|---|---|---|
# | MIT-BIH ([Moody and Mark 2001](../book/bibliography.md#moody2001)) | Half-hour two-lead recordings, 360 Hz | Cardiologists, beat by beat | Beat detection and beat types |
# | PTB-XL ([Wagner et al. 2020](../book/bibliography.md#wagner2020)) | Ten-second twelve-lead ECGs, 100 and 500 Hz | Cardiologists or the ECG machine, as statements | Diagnosis |
# | LUDB ([Kalyakulina et al. 2020](../book/bibliography.md#kalyakulina2020)) | Ten-second twelve-lead ECGs, 500 Hz | Cardiologists, wave by wave | Wave boundaries |
#
# All are published by PhysioNet ([Goldberger et al. 2000](../book/bibliography.md#goldberger2000)). The
# [data guide](../book/guide/data.md) says how to get them, and covers the others that later chapters use. Without
# them, a simulator stands in.

# %% tags=["experiment"]
from ecglib.datasets import load_ludb, load_mitdb, load_ptbxl, simulate

holters = load_mitdb() if run.real else simulate.simulate_mitdb()
marked = load_ludb() if run.real else simulate.simulate_ludb()
cohort = load_ptbxl() if run.real else simulate.simulate_ptbxl()

sizes = {}
for name, records in {"MIT-BIH": holters, "LUDB": marked}.items():
    hours = sum(each.ecg.duration for each in records) / 3600
    sizes[name] = len(records), len({each.patient for each in records}), hours
sizes["PTB-XL"] = len(cohort), cohort.table["patient"].nunique(), len(cohort) / 360
sizes = pd.DataFrame(sizes.values(), list(sizes), ["records", "patients", "hours"])
run.keep("sizes", sizes.rename_axis("data set"))

# %% tags=["display", "hide-input"]
run.table(
    "sizes",
    caption="MIT-BIH has half an hour from each of a few people. PTB-XL has ten seconds from each of very many.",
    digits=1,
)

# %% [markdown]
# The reference run had a partial copy. It lacked the waveforms of PTB-XL's fold 8, and every fourth LUDB record. Those
# are a fresh test set for anyone who wants to check this book.
#
# ## Many beats, few people
#
# MIT-BIH looks large when it is counted in beats. Count instead how many people it takes to supply nine tenths of each
# type. The [Linh chapter](linh_hermite_tsk.ipynb#the-data) explains the types.

# %% tags=["experiment"]
from ecglib.datasets.annotated import LINH_CLASSES

beats = pd.concat(
    pd.DataFrame({"patient": holter.patient, "symbol": holter.symbols})
    for holter in holters
)
census = {}
for symbol, name in LINH_CLASSES.items():
    per_patient = beats.loc[beats["symbol"] == symbol, "patient"].value_counts()
    before_each = per_patient.cumsum() - per_patient
    census[name] = {
        "beats": per_patient.sum(),
        "patients": len(per_patient),
        "patients with 90%": np.sum(before_each < 0.9 * per_patient.sum()),
    }
run.keep("beat_types", pd.DataFrame(census).T.rename_axis("type"))

# %% tags=["display", "hide-input"]
run.table(
    "beat_types",
    caption="Apart from normal (N) and ventricular (V) beats, each type comes from very few people.",
)

# %% tags=["display", "remove-input"]
run.say("""
    All {beat_types; L; beats; ,.0f} beats with a left bundle branch block (L) come from {beat_types; L; patients; .0f}
    people, and all {beat_types; I; beats; .0f} flutter waves (I) from {beat_types; I; patients; .0f}. A classifier can
    score well on such a class without learning anything about the disease. It only has to recognise the person.
""")

# %% [markdown]
# ## Splitting by patient
#
# A test should ask how the classifier will do on the next patient, whom it has never met. Most tutorials shuffle the
# records and cut the pile in two. But some patients have several records, and those then land on both sides.
#
# PTB-XL comes in ten [folds](../book/glossary.md#fold) that keep each patient's records together. We train on folds 1
# to 7, make our choices on fold 9, and test on fold 10.

# %% tags=["experiment"]
from ecglib.evaluation import split_folds


def leak(trained: pd.Series, tested: pd.Series) -> float:
    return 100 * tested.isin(trained).mean()


train, validation, test = split_folds(cohort)
shuffled = cohort.table["patient"].sample(frac=1, random_state=seed)
leaks = {
    "shuffled records": leak(shuffled.head(len(train)), shuffled.tail(len(test))),
    "by patient": leak(train.table["patient"], test.table["patient"]),
}
table = pd.Series(leaks).to_frame("test ECGs of a patient seen in training, %")
run.keep("leaks", table.rename_axis("split"))

# %% tags=["display", "hide-input"]
run.table(
    "leaks",
    caption="Shuffling lets a classifier meet some of its test patients beforehand.",
    digits=1,
)

# %% [markdown]
# MIT-BIH has a customary division into two halves, DS1 and DS2
# ([de Chazal et al. 2004](../book/bibliography.md#dechazal2004)). It has one flaw: records 201 and 202 are the same
# man, one on each side. Where a classifier is trained on DS1, we leave 202 out of the test.
#
# ## From statements to classes
#
# Each PTB-XL record carries a few [SCP statements](../book/glossary.md#scp-statement), which are standard codes such as
# `AFIB`. Each paper needs its own classes, so `labels` groups the statements into four tasks. The statements are the
# data set's. The groupings are model-labelled, and no clinician has reviewed them.

# %% tags=["experiment"]
from ecglib.datasets import labels

codes = cohort.table["codes"]
counts = {
    "structure": labels.structure(codes).value_counts(),
    "anterior infarction": labels.anterior_infarction(codes).value_counts(),
    "diagnosis": labels.diagnosis(codes).value_counts(),
    "triage": labels.triage(codes).value_counts(),
}
run.keep("classes", pd.concat(counts, names=["task", "class"]).to_frame("records"))

# %% tags=["display", "hide-input"]
run.chart(
    "classes",
    lambda table: {
        task: charts.dots(rows, "records", "class", log_x=True)
        for task, rows in table.groupby("task", sort=False)
    },
    caption="Normal ECGs outnumber most diseases many times over.",
    note="The scales are logarithmic. The glossary spells out the classes.",
)

# %% tags=["display", "remove-input"]
run.say("""
    A class with fewer than 30 records can be neither learnt nor tested, and is left out. That removes hypertrophy of
    both ventricles (BVH, {classes; structure; BVH; records; .0f} records) and ST elevation (STE,
    {classes; diagnosis; STE; records; .0f}).
""")

# %% [markdown]
# These labels are readings *of the ECG*. Holst and de Chazal had diagnoses from looking at the heart itself, by
# catheter or ultrasound, and those include disease that leaves no trace on the ECG. Their task was not the same as
# ours. So a higher or lower score here does not mean a better or worse classifier.
#
# ## The simulator
#
# With no download, a chapter runs on simulated ECGs. The simulator moves an electrical vector through the shapes of a
# beat, and views it from the twelve directions. A diagnosis bends those shapes by a random amount, so that the classes
# overlap. It gives our software tests a known truth, and nothing that it produces is quoted as a result.

# %%
simulated = simulate.simulate_ecg("NNVNAN", fs=250, seed=seed)

# %% tags=["display", "hide-input"]
truth = {"time": simulated.samples / 250, "kind": "", "text": simulated.symbols}
charts.figure(
    charts.ecg_paper(simulated.ecg.pick("II", "V1"), pd.DataFrame(truth)),
    caption="A simulated ECG is tidier than a real one. This has one early beat from the ventricles (V), and one from the atria (A).",
)

# %% [markdown]
# ## Exercises
#
# 1. A minute is 300 large squares. In Figure 3, count the squares between two ordinary beats, and work out the heart
#    rate. Then check it.

# %% tags=["solution", "hide-cell"]
from ecglib import detect_beats
from ecglib.datasets import holter_example

strip = holter_example().crop(60, 65)
squares = np.median(np.diff(detect_beats(strip))) / strip.fs / 0.2
print(f"300 divided by {squares:.1f} squares is {300 / squares:.0f} beats a minute.")

# %% [markdown]
# 2. `cohort.table["validated"]` says whether a person checked the report. Why are folds 9 and 10 the right ones to
#    test on?

# %% tags=["solution", "hide-cell"]
checked = 100 * cohort.table.groupby("fold")["validated"].mean()
run.keep("exercise_2", checked.to_frame("checked by a person, %"))
run.table(
    "exercise_2",
    caption="They are the only folds in which a person checked every report.",
    digits=0,
)

# %% tags=["experiment", "remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters))
run.uses("LUDB 1.0.1", records=len(marked))
run.uses(cohort.name, records=len(cohort))
run.finish(
    leak=leaks["shuffled records"],
    ptbxl_records=len(cohort),
    ptbxl_patients=cohort.table["patient"].nunique(),
    mitdb_beats=sum(len(holter.beats) for holter in holters),
)

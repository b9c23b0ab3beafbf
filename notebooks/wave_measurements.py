# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Measuring the waves
#
# A cardiologist suspects an old infarct when a Q wave lasts 40 ms. That is one small square of the
# paper, so a program that applies such rules has to know where each wave begins and ends to within
# a few milliseconds. Holst's network takes these measurements as its input. His program is not
# public, so this chapter builds one and checks it against cardiologists.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True measures all of PTB-XL
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
import time

import pandas as pd

from ecglib import charts, delineate
from ecglib.charts import say
from ecglib.datasets import simulate
from ecglib.datasets.annotated import load_ludb
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.evaluation.detection import boundary_errors
from ecglib.features.measurements import measure, measure_cohort
from ecglib.models import criteria
from ecglib.publishing.run import Run
from ecglib.signal.averaging import dominant_beat
from ecglib.signal.waves import BOUNDARIES

run = Run("wave_measurements", globals(), needs=["ludb", "ptb-xl"])
run

# %% [markdown]
# ## Average first
#
# Noise differs from beat to beat, and the heart's signal hardly does. So the beats are sorted by
# shape, aligned to within 2 ms by correlation, and averaged. Ten beats leave about a third of the
# noise, and an ectopic beat goes into an average of its own.

# %%
marked = load_ludb() if run.real else simulate.simulate_ludb()
unseen = [r for r in marked if r.group == "test"]
ANTERIOR = ["V2", "V3", "V4"]
average = dominant_beat(unseen[0].ecg)
charts.panels(
    {
        "As recorded": charts.ecg_paper(unseen[0].ecg.pick(*ANTERIOR).crop(2, 4)),
        f"The average of {len(average.members)} beats": charts.ecg_paper(
            average.ecg.pick(*ANTERIOR)
        ),
    }
)

# %% [markdown]
# ## Three boundaries
#
# From the steepest part of the QRS complex we walk outwards until all leads together have been
# quiet for 10 ms. Each lead then moves that **onset** or **offset** some way towards its own.
#
# A T wave fades out, and has no such moment. Its **end** is the corner where its last limb meets
# the baseline: the point that makes the largest trapezium between the steepest part of that limb
# and a point well after it {cite:p}`vazquez2011`. A very small T wave is drawn towards the usual
# place for the heart rate.


# %% tags=["hide-input"]
def show_marks(recording, leads: list[str], start: float, seconds: float = 3):
    marks = pd.concat(
        waves.melt("lead", BOUNDARIES, "boundary", "time").assign(kind=who)
        for who, waves in {
            "reference": recording.waves,
            "ecglib": delineate(recording.ecg),
        }.items()
    )
    marks["time"] = marks["time"] / recording.ecg.fs - start
    return charts.ecg_paper(
        recording.ecg.pick(*leads).crop(start, start + seconds), marks
    )


show_marks(unseen[0], ANTERIOR, start=2)

# %% [markdown]
# ## Against the cardiologists
#
# In LUDB {cite:p}`kalyakulina2020`, cardiologists marked every boundary in every lead. Our
# constants were tuned on the records numbered 1, 5, 9 and so on, and are scored here on the others.
# One rule, that a paced complex starts after its spike, was added once paced beats had proved to be
# the largest onset errors in both groups. The onset figure is therefore a little optimistic.
# A mark is *found* if we have one within 150 ms. The mean is the bias, positive when we are late,
# and the standard deviation (SD) is pooled over all marks.


# %% tags=["hide-input"]
errors = pd.concat(
    boundary_errors(recording, delineate(recording.ecg)).assign(position=position)
    for position, recording in enumerate(unseen)
)


def agreement(marks: pd.DataFrame) -> pd.DataFrame:
    groups = marks.groupby("boundary", sort=False)["error"]
    found = 100 * groups.count() / groups.size()
    return pd.DataFrame(
        {"found %": found, "mean ms": groups.mean(), "SD ms": groups.std()}
    )


anterior = agreement(errors[errors["lead"].isin(ANTERIOR)])
run.compare("anterior_leads", anterior, digits=1)

# %% [markdown]
# That is for V2 to V4, the leads that Holst uses. The limb leads have smaller waves, and all twelve
# together give:

# %%
run.compare("twelve_leads", agreement(errors), digits=1)

# %% tags=["remove-input"]
sd = run.reference("anterior_leads")["SD ms"]
say(f"""
    In V2 to V4 our marks scatter round the cardiologists' by {sd["qrs_onset"]:.1f} ms at
    QRS onset, {sd["qrs_offset"]:.1f} ms at its offset and {sd["t_end"]:.1f} ms
    at T end. The {{doc}}`benchmarks <benchmarks>` put NeuroKit2 beside this.
""")

# %% [markdown]
# ## The worst cases
#
# An SD hides what goes wrong. For each boundary, here is the mark on which we differ most from the
# reference.

# %% tags=["hide-input"]
ours = errors[errors["lead"].isin(ANTERIOR)].reset_index()
worst = {}
for _, mark in ours.loc[
    ours["error"].abs().groupby(ours["boundary"]).idxmax()
].iterrows():
    recording = unseen[mark["position"]]
    caption = f"{mark['boundary']}, record {recording.name}: {mark['error']:+.0f} ms"
    start = max(mark["sample"] / recording.ecg.fs - 0.8, 0)
    worst[caption] = show_marks(recording, [mark["lead"]], start, seconds=1.6)
charts.panels(worst)

# %% [markdown]
# ## From boundaries to measurements
#
# We follow the conventions of the {cite:t}`cse1985`. Amplitudes count from the level at QRS onset,
# which is the same instant in every lead. A wave must stay beyond 20 µV for 6 ms, or it does not
# exist and measures 0. A complex with no upward wave is all Q, and one with no downward wave is all
# R. The three ST-T amplitudes are Holst's: one, three and five sixths of the way from QRS offset to
# T end.

# %%
charts.table(measure(average, ANTERIOR))

# %% [markdown]
# Now the same for PTB-XL. A record that cannot be measured keeps its row, with the reason.

# %%
cohort = load_ptbxl() if run.real else simulate.simulate_ptbxl()
cohort = cohort if full else cohort.select(cohort.table.index[:400])
began = time.perf_counter()
measured = measure_cohort.__wrapped__(
    cohort, criteria.LEADS
)  # past the cache, to time it
seconds = time.perf_counter() - began
outcomes = (
    measured["problem"].replace("", "measured").value_counts().rename_axis("outcome")
)
run.keep("time", pd.DataFrame({"records": [len(cohort)], "seconds": [seconds]}))
run.compare("outcomes", outcomes.to_frame("records"))

# %% tags=["remove-input"]
timing = run.reference("time").iloc[0]
say(f"""
    The reference run took {timing["seconds"]:.0f} s on two cores for {timing["records"]:,.0f}
    records. These are the 100 Hz files, in which a Q wave is only a few samples wide, so they are
    interpolated to 500 Hz first. The Holst chapter measures what that costs.
""")

# %% [markdown]
# ## Limits
#
# - Beats of one shape share their boundaries, so a QT interval that changes from beat to beat is
#   smoothed over.
# - Below 500 Hz a pacemaker spike is blurred, and may be taken for the start of the complex. A
#   very large one can be taken for the complex itself.
# - Only the first Q, R and S are measured. A second R wave is ignored.
#
# ## Exercises
#
# 1. Delineate V2 alone, with `ecg.pick("V2")`. How much of the accuracy came from the other leads?
# 2. The cardiologists marked each beat separately. How much do their own marks vary between beats
#    of one record, and what does that leave for any program to gain?

# %% tags=["remove-input"]
run.uses("LUDB 1.0.1", records=len(unseen))
run.uses(cohort.name, records=len(cohort))
run.finish(
    **{f"{name}_sd": anterior.loc[name, "SD ms"] for name in BOUNDARIES},
    least_found=anterior["found %"].min(),
    ptbxl_seconds=seconds,
)

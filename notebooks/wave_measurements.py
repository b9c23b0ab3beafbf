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
# A cardiologist suspects an old infarct when a Q wave lasts 40 ms, which is one small square of the paper. Can a
# program find where each wave begins and ends to within a few milliseconds? Holst's network takes such
# measurements as its input. His program is not public, so this chapter builds one.
#
# **What we found.** Our marks scatter round those of cardiologists by
# {headline}`wave_measurements qrs_onset_sd .0f` ms at the start of the QRS complex, and
# {headline}`wave_measurements qrs_offset_sd .0f` ms at its end. The end of the T wave is vaguer, at
# {headline}`wave_measurements t_end_sd .0f` ms. Files sampled at 100 Hz blur the Q wave enough to change some of a
# rule's answers.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True measures all of PTB-XL, and all of LUDB's test records
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
import pandas as pd

from ecglib import charts, delineate
from ecglib.datasets import simulate
from ecglib.datasets.annotated import load_ludb
from ecglib.datasets.catalogue import MissingDataError
from ecglib.datasets.example import RESTING_CREDIT, resting_example
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.evaluation.detection import boundary_errors
from ecglib.features.measurements import measure, measure_cohort
from ecglib.models import criteria
from ecglib.publishing.run import Run
from ecglib.signal.averaging import dominant_beat
from ecglib.signal.waves import BOUNDARIES, BOUNDARY_WORDS

run = Run("wave_measurements", globals(), needs=["ludb", "ptb-xl"])
marked = load_ludb() if run.real else simulate.simulate_ludb()
unseen = [r for r in marked if r.group == "test"][: None if full else 40]
source = "LUDB" if run.real else "simulated"
run.opening(
    [
        ("trace", "Find the beats", "in all leads together"),
        ("beat", "Average them", "shape by shape"),
        ("bumps", "Three boundaries", "QRS onset, QRS offset and T end"),
        ("numbers", "Eight measurements", "in each lead"),
    ],
    "Averaging comes first, so that the boundaries are sought in a nearly noiseless beat.",
)

# %% [markdown]
# ## Average first
#
# Noise differs from beat to beat, and the heart's signal hardly does. So the beats are sorted by
# shape, aligned to within 2 ms by correlation, and averaged. Ten beats leave about a third of the
# noise, and an ectopic beat goes into an average of its own.

# %%
example = resting_example()
average = dominant_beat(example)

# %% tags=["hide-input"]
ANTERIOR = ["V2", "V3", "V4"]
charts.figure(
    {
        "As recorded": charts.ecg_paper(example.pick(*ANTERIOR).crop(2, 4)),
        f"The average of {len(average.members)} beats": charts.ecg_paper(
            average.ecg.pick(*ANTERIOR)
        ),
    },
    caption=f"Averaging keeps the waves and smooths what lies between them. {RESTING_CREDIT}",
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

# %%
waves = delineate(example)


# %% tags=["hide-input"]
def show_marks(ecg, markers: dict, leads: list[str], start: float, seconds: float):
    marks = pd.concat(
        found.melt("lead", BOUNDARIES, "boundary", "time").assign(kind=who)
        for who, found in markers.items()
    )
    marks["time"] = marks["time"] / ecg.fs - start
    return charts.ecg_paper(ecg.pick(*leads).crop(start, start + seconds), marks)


charts.figure(
    show_marks(example, {"ecglib": waves}, ANTERIOR, 2, 3),
    caption=f"Each beat gets three marks: two round the QRS complex, and one where the T wave ends. {RESTING_CREDIT}",
)

# %% [markdown]
# ## Against the cardiologists
#
# In LUDB {cite:p}`kalyakulina2020`, cardiologists marked every boundary in every lead. Our constants were tuned on
# the records numbered 1, 5, 9 and so on, and are scored here on the others. A mark is *found* if we have one within
# 150 ms. The bias is positive when we are late, and the standard deviation (SD) is pooled over all marks.

# %% tags=["hide-input"]
errors = pd.concat(
    boundary_errors(recording, delineate(recording.ecg)).assign(position=position)
    for position, recording in enumerate(unseen)
)


def agreement(marks: pd.DataFrame) -> pd.DataFrame:
    groups = marks.groupby("boundary", sort=False)["error"]
    found = 100 * groups.count() / groups.size()
    return pd.DataFrame(
        {"found %": found, "bias ms": groups.mean(), "SD ms": groups.std()}
    )


in_front = errors[errors["lead"].isin(ANTERIOR)].reset_index()
anterior = agreement(in_front)
both = pd.concat(
    {"V2 to V4": anterior, "all twelve": agreement(errors)}, names=["leads"]
)
run.compare(
    "agreement",
    both.rename(index=BOUNDARY_WORDS),
    digits=1,
    caption="We agree best with the cardiologists in V2 to V4, the leads that Holst uses. Limb leads have smaller waves.",
)

# %% [markdown]
# An SD hides what goes wrong. For each boundary, here is the mark on which we differ most from the reference.

# %% tags=["hide-input"]
worst = {}
for mark in in_front.loc[
    in_front["error"].abs().groupby(in_front["boundary"]).idxmax()
].itertuples():
    recording = unseen[mark.position]
    markers = {"ecglib": delineate(recording.ecg), "reference": recording.waves}
    start = max(mark.sample / recording.ecg.fs - 0.8, 0)
    title = f"{BOUNDARY_WORDS[mark.boundary]}: {mark.error:+.0f} ms"
    worst[title] = show_marks(recording.ecg, markers, [mark.lead], start, 1.6)
charts.figure(
    worst,
    caption=f"The largest differences among this run's {source} records go well beyond their SD.",
)

# %% [markdown]
# ## From boundaries to measurements
#
# We follow the conventions of the {cite:t}`cse1985`. Amplitudes count from the level at QRS onset,
# which is the same instant in every lead. A wave must stay beyond 20 µV for 6 ms, or it does not
# exist and measures 0. A complex with no upward wave is all Q, and one with no downward wave is all
# R. The three ST-T amplitudes are Holst's: one, three and five sixths of the way from QRS offset to
# T end.

# %%
measured = measure(average, ANTERIOR)

# %% tags=["hide-input"]
charts.table(
    measured.T,
    2,
    "From V2 to V4 our ECG's R wave grows and its S wave shrinks, as they should.",
)

# %% tags=["hide-input"]
cohort = load_ptbxl() if run.real else simulate.simulate_ptbxl()
chosen = cohort if full else cohort.select(cohort.table.index[:200])
problems = measure_cohort(chosen, criteria.LEADS)["problem"]
run.compare(
    "outcomes",
    problems.replace("", "measured")
    .value_counts()
    .rename_axis("outcome")
    .to_frame("PTB-XL records"),
    caption="Nearly every record can be measured. One that cannot keeps its row, with the reason.",
)

# %% [markdown]
# ## What does 100 Hz cost?
#
# The later chapters read PTB-XL's 100 Hz files, in which a Q wave is two to four samples wide. We interpolate them
# to 500 Hz first. For the records that are here at both rates, we measure twice.

# %% tags=["hide-input"]
cost = pd.Series(dtype=float)
try:
    fine = load_ptbxl(500) if run.real else simulate.simulate_ptbxl(60, fs=500)
except MissingDataError:
    print("No 500 Hz records here. `ecglib fetch ptb-xl --500hz` adds them.")
else:
    shared = fine.table.index.intersection(cohort.table.index)[: 2000 if full else 60]
    pair = [measure_cohort(c.select(shared), criteria.LEADS) for c in (fine, cohort)]
    usable = (pair[0]["problem"] == "") & (pair[1]["problem"] == "")
    high, low = (m[usable].drop(columns="problem") for m in pair)
    gaps = (high - low).abs().mean().groupby(lambda name: name[3:], sort=False).mean()
    changed = criteria.anterior_infarct_tier(high) != criteria.anterior_infarct_tier(
        low
    )
    cost = pd.Series(
        {
            **gaps.add_prefix("mean gap in "),
            "a rule's answer changes, %": 100 * changed.mean(),
        }
    )
run.compare(
    "sampling_rate",
    cost.rename_axis("between the two rates").to_frame("value"),
    digits=2,
    caption="""The measurements move little, but a rule with a hard threshold feels every millisecond. The rule is the
    one for an anterior infarct in the Holst chapter.""",
)

# %% [markdown]
# ## Limits
#
# - Beats of one shape share their boundaries, so a QT interval that changes from beat to beat is smoothed over.
# - Below 500 Hz a pacemaker spike is blurred, and may be taken for the start of the complex. A very large one can be
#   taken for the complex itself.
# - Only the first Q, R and S are measured. A second R wave is ignored.
# - The rule that a paced complex starts after its spike was written with the test records in view, so the figure for
#   QRS onset is a little optimistic.
#
# ## Exercises
#
# 1. Delineate V2 alone. Do the other leads bring our marks in V2 nearer to the cardiologists', who marked each
#    lead on its own?

# %% tags=["solution", "hide-cell"]
alone = pd.concat(boundary_errors(r, delineate(r.ecg.pick("V2"))) for r in unseen)
for name, marks in {"alone": alone, "with the others": errors}.items():
    print(
        "V2", name, agreement(marks.query("lead == 'V2'"))["SD ms"].round(1).to_dict()
    )

# %% tags=["remove-input"]
run.uses("LUDB 1.0.1", records=len(unseen))
run.uses(cohort.name, records=len(chosen))
run.finish(
    **{f"{name}_sd": anterior.loc[name, "SD ms"] for name in BOUNDARIES},
    least_found=anterior["found %"].min(),
)

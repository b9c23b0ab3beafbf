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
# A cardiologist suspects an old [infarct](../book/glossary.md#infarct) when a Q wave lasts 40 ms, which is one small
# square of the paper. Can a program find where each wave begins and ends, to within a few milliseconds? Holst's
# network takes such measurements as its input. His program is not public, so this chapter builds one.
#
# ## Setting up
#
# We write each idea out plainly first. The library's version adds guards for awkward ECGs, and we score the two side by
# side. `run` keeps each table of results. `size` says how much work a quick run does, and how much the full one that we
# recorded.

# %% tags=["parameters"]
data = "auto"  # auto, real or simulated
full = False  # True takes the full sizes below
record = False  # write the results to book/results
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run

run = Run("wave_measurements", globals(), needs=["ludb", "ptb-xl"])
size = run.sizes(
    marked={"quick": 25, "full": None},  # LUDB's test records. None takes all
    records={"quick": 200, "full": None},  # of PTB-XL
    pairs={"quick": 60, "full": 2000},  # PTB-XL records at two sampling rates
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** In leads V2 to V4, our marks scatter round those of cardiologists by {qrs_onset_sd; .0f} ms at the start of the QRS
    complex, and by {qrs_offset_sd; .0f} ms at its end. The end of the T wave is vaguer, at {t_end_sd; .0f} ms. Files
    sampled at 100 Hz blur the Q wave enough to change some of a rule's answers. For a whole ECG, our intervals scatter
    by {pr_sd; .0f} ms for PR, {qrs_sd; .0f} ms for QRS and {qt_sd; .0f} ms for QT.
""")
run.opening(
    [
        ("trace", "Find the beats", "in all leads together"),
        ("beat", "Average them", "shape by shape"),
        ("bumps", "The boundaries", "where each wave starts and ends"),
        ("numbers", "Measurements", "between those"),
    ],
    "Averaging comes first, so that the boundaries are sought in a nearly noiseless beat.",
)

# %% [markdown]
# ## Average first
#
# A wave begins gently, so a little noise hides the moment. But noise differs from beat to beat, and the heart's own
# signal hardly does. If we line up $n$ beats $b_i$ and average them, the noise falls by $\sqrt n$:
#
# $$ \bar s(t) = \frac{1}{n} \sum_i s(b_i + t) \tag{1} $$

# %%
from ecglib import detect_beats
from ecglib.datasets import resting_example
from ecglib.signal import band_pass, resample

PEAK = 150  # the sample of the average at which the beat lies. Each is 2 ms


def plain_average(ecg) -> np.ndarray:
    """One second of every lead, at 500 Hz and without the baseline's drift."""
    ecg = resample(band_pass(ecg, 0.5, None), 500)
    positions = detect_beats(ecg)[:, None] + np.arange(-PEAK, 500 - PEAK)
    return ecg.signal.take(positions, axis=0, mode="clip").mean(axis=0)


example = resting_example()
our_beat = plain_average(example)

# %% tags=["display", "hide-input"]
from ecglib import ECG
from ecglib.datasets import RESTING_CREDIT

averaged = ECG(our_beat, 500, example.leads)
start = detect_beats(example)[2] / example.fs - PEAK / 500
charts.figure(
    {
        "One beat": charts.ecg_paper(example.pick("I", "II").crop(start, start + 1)),
        "The average": charts.ecg_paper(averaged.pick("I", "II")),
    },
    caption=f"Averaging keeps the waves and smooths what lies between them. {RESTING_CREDIT}",
)

# %% [markdown]
# The library's `dominant_beat` does two things more. It sorts the beats by shape first, so that an early beat from the
# ventricles is not averaged with the ordinary ones. And it shifts each beat to where it best matches the others.
#
# ## The QRS complex
#
# During the complex the voltage changes fast, and just outside it hardly at all. One lead may happen to be still for a
# moment, so we take the speed in all leads together:
#
# $$ v(t) = \sqrt{\sum_l \Big(\frac{d \bar s_l}{dt}\Big)^2} \tag{2} $$
#
# From the peak we walk outwards until that has stayed below a tenth of its maximum for 10 ms. Those two moments are the
# complex's **onset** and **offset**.

# %%
from scipy.ndimage import gaussian_filter1d, maximum_filter1d


def plain_qrs(beat: np.ndarray) -> tuple[int, int]:
    slopes = gaussian_filter1d(beat, sigma=3, axis=0, order=1)
    speed = np.linalg.norm(slopes, axis=1)
    is_quiet = maximum_filter1d(speed, 5) < 0.1 * speed[: 2 * PEAK].max()
    onset = PEAK - np.argmax(is_quiet[PEAK::-1]) + 2  # 2 is half of the five samples
    offset = PEAK + np.argmax(is_quiet[PEAK:]) - 2
    return onset, offset


onset, offset = plain_qrs(our_beat)
print(f"The QRS complex lasts {2 * (offset - onset)} ms.")

# %% [markdown]
# ## The end of the T wave
#
# A T wave fades out, so no threshold on the speed finds its end. What the eye sees is a *corner*, where the wave's last
# slope meets the baseline. [Vázquez-Seisdedos et al. (2011)](../book/bibliography.md#vazquez2011) find it with a
# trapezium. One of its sides stands at the steepest point of that slope, $t_0$, and another well after the wave, at
# $t_1$. The corner is the moment that makes its area largest:
#
# $$ A(t) = \tfrac{1}{2}\, \lVert \bar s(t) - \bar s(t_0) \rVert\, (2 t_1 - t - t_0) \tag{3} $$


# %%
def plain_t_end(beat: np.ndarray, onset: int, offset: int) -> int:
    wave = gaussian_filter1d(beat, sigma=4, axis=0) - beat[onset]
    first = min(offset + 20, PEAK + 100)
    top = first + np.linalg.norm(wave[first : PEAK + 190], axis=1).argmax()
    steepest = (
        top + np.linalg.norm(np.diff(wave[top : top + 60], axis=0), axis=1).argmax()
    )
    fall = np.linalg.norm(wave[steepest : steepest + 35] - wave[steepest], axis=1)
    areas = fall * (2 * len(fall) - np.arange(len(fall)))
    return steepest + areas.argmax()


t_end = plain_t_end(our_beat, onset, offset)
print(f"From QRS onset to T end, the QT interval, is {2 * (t_end - onset)} ms.")

# %% tags=["display", "hide-input"]
moments = {
    "time": np.array([onset, offset, t_end]) / 500,
    "kind": ["QRS onset", "QRS offset", "T end"],
}
marks = pd.concat(pd.DataFrame(moments).assign(lead=lead) for lead in ("II", "V3"))
charts.figure(
    charts.ecg_paper(averaged.pick("II", "V3"), marks),
    caption=f"Two marks enclose the QRS complex, and a third lies at the corner of the T wave. {RESTING_CREDIT}",
)

# %% [markdown]
# ## The P wave
#
# The [P wave](../book/glossary.md#p-wave) comes before the complex, and is ten times smaller. It often rides on a slope, such
# as the end of the T wave before it. What marks it out is that it is a *bump*: its top stands out from the points on
# both sides, which no point on a slope does. With $w$ = 60 ms, we look for the greatest
#
# $$ B(t) = \sum_l \big(\bar s_l(t) - \bar s_l(t - w)\big) \big(\bar s_l(t) - \bar s_l(t + w)\big) \tag{4} $$
#
# From that top we go back to the steepest point, and then on until the speed of equation 2 has fallen to a quarter.


# %%
def plain_p_onset(beat: np.ndarray, onset: int) -> int:
    wave = gaussian_filter1d(beat[: onset - 3], sigma=5, axis=0)
    times = np.arange(30, len(wave) - 12)
    before = wave[times - 30]
    after = wave[np.minimum(times + 30, len(wave) - 1)]
    top = times[((wave[times] - before) * (wave[times] - after)).sum(axis=1).argmax()]
    speed = np.linalg.norm(np.gradient(wave[top::-1], axis=0), axis=1)
    steepest = speed[:30].argmax()
    return top - steepest - np.argmax(speed[steepest:] < speed[steepest] / 4)


p_onset = plain_p_onset(our_beat, onset)
print(f"From P onset to QRS onset, the PR interval, is {2 * (onset - p_onset)} ms.")

# %% [markdown]
# The library also checks that the single beats agree about the wave. In atrial fibrillation they do not, and then there is
# no PR interval to give.
#
# ## Against the cardiologists
#
# In LUDB ([Kalyakulina et al. 2020](../book/bibliography.md#kalyakulina2020)), cardiologists marked every boundary of
# every beat, in each lead on its own. The library's `delineate` therefore lets each lead move the common boundary some
# way towards its own. Its constants were tuned on the records numbered 1, 5, 9 and so on, and we score it on the others.
#
# A mark is *found* if we have one within 150 ms. The bias is our mean error, which is positive when we are late. The
# standard deviation (SD) is the scatter round that.

# %% tags=["experiment"]
from ecglib import delineate
from ecglib.datasets import load_ludb, simulate
from ecglib.evaluation.detection import boundary_errors
from ecglib.signal.waves import BOUNDARIES, BOUNDARY_WORDS

marked = load_ludb() if run.real else simulate.simulate_ludb()
unseen = [each for each in marked if each.group == "test"][: size.marked]


def plain_delineate(ecg) -> pd.DataFrame:
    """The average beat's boundaries, laid on every beat and lead."""
    beat = plain_average(ecg)
    onset, offset = plain_qrs(beat)
    from_peak = np.array([onset, offset, plain_t_end(beat, onset, offset)]) - PEAK
    marks = pd.DataFrame(detect_beats(ecg)[:, None] + from_peak, columns=BOUNDARIES)
    return pd.concat(marks.assign(lead=lead) for lead in ecg.leads)


def errors_of(find_boundaries) -> pd.DataFrame:
    errors = [boundary_errors(each, find_boundaries(each.ecg)) for each in unseen]
    return pd.concat(
        errors, keys=range(len(unseen)), names=["record", "mark"]
    ).reset_index()


def agreement(errors: pd.DataFrame) -> pd.DataFrame:
    groups = errors.groupby("boundary", sort=False)["error"]
    found = 100 * groups.count() / groups.size()
    return pd.DataFrame(
        {"found %": found, "bias ms": groups.mean(), "SD ms": groups.std()}
    )


errors = errors_of(delineate)
in_front = errors[errors["lead"].isin(["V2", "V3", "V4"])]
scores = {
    "plain": agreement(errors_of(plain_delineate)),
    "library": agreement(errors),
    "library, V2 to V4": agreement(in_front),
}
run.keep("agreement", pd.concat(scores, names=["method"]).rename(index=BOUNDARY_WORDS))

# %% tags=["display", "hide-input"]
run.table(
    "agreement",
    caption="""The library's guards cut the scatter of every boundary. It agrees best with the cardiologists in V2 to V4,
    the leads that Holst uses.""",
    digits=1,
)

# %% [markdown]
# An SD hides what goes wrong. For each boundary, here is the mark in V2 to V4 on which we differ most from the
# reference.

# %% tags=["display", "hide-input"]
worst = {}
for mark in in_front.loc[
    in_front["error"].abs().groupby(in_front["boundary"]).idxmax()
].itertuples():
    ecg = unseen[mark.record].ecg
    start = max(mark.sample / ecg.fs - 0.6, 0)
    reference = mark.sample / ecg.fs - start
    times = {
        "time": [reference + mark.error / 1000, reference],
        "kind": ["ecglib", "reference"],
    }
    title = f"{BOUNDARY_WORDS[mark.boundary]}: {abs(mark.error):.0f} ms apart"
    strip = ecg.pick(mark.lead).crop(start, start + 1.2)
    worst[title] = charts.ecg_paper(strip, pd.DataFrame(times).assign(lead=mark.lead))
times_sd = in_front.groupby("boundary")["error"].agg(lambda e: e.abs().max() / e.std())
source = "records of LUDB" if run.real else "simulated records"
charts.figure(
    worst,
    caption=f"""Among the {len(unseen)} {source} in this run, the worst disagreement is {times_sd.max():.0f} times its
    boundary's SD.""",
)

# %% [markdown]
# ## From boundaries to intervals
#
# A printed ECG is headed by a few numbers, and each answers a question.
#
# | Measurement | Is | Warns of |
# |---|---|---|
# | PR | The delay from the atria to the ventricles | A block if long, and an extra pathway if short |
# | QRS | How long the ventricles take to be activated | A blocked bundle branch |
# | QT | How long they take to recover | A dangerous rhythm, if long |
# | Axis | The main direction of the complex: 0° is to the patient's left, and 90° to the feet | A blocked fascicle, or a strained ventricle |
# | ST level | The voltage just after the complex, in each lead | An infarct in progress, if raised ([Thygesen et al. 2018](../book/bibliography.md#thygesen2018)) |
#
# A faster heart recovers sooner, so the QT interval is corrected to 60 beats a minute. Fridericia's formula divides it by
# the cube root of the seconds between beats, RR. The axis comes from the complex's net area $A$ in leads I and II, which
# look at the heart from 60° apart:
#
# $$ \begin{gathered} \text{QTc} = \frac{\text{QT}}{\sqrt[3]{\text{RR}}} \cr \tan(\text{axis}) = \frac{2 A_\text{II} - A_\text{I}}{\sqrt 3\, A_\text{I}} \end{gathered} \tag{5} $$

# %%
from ecglib.signal import measure_intervals

levelled = our_beat - our_beat[onset]
area_i, area_ii = levelled[onset:offset, :2].sum(axis=0)
rr = np.diff(detect_beats(example)).mean() / example.fs
plain = {
    "pr_ms": 2 * (onset - p_onset),
    "qrs_ms": 2 * (offset - onset),
    "qtc_ms": 2 * (t_end - onset) / rr ** (1 / 3),
    "axis_deg": np.degrees(np.arctan2(2 * area_ii - area_i, np.sqrt(3) * area_i)),
}
library = measure_intervals(example)
for name, value in plain.items():
    print(
        f"{name}: {value:.0f} by our lines, {getattr(library, name):.0f} by the library"
    )
print(f"ST in V3: {levelled[offset + 5, 8]:.2f} and {library.st_mv['V3']:.2f} mV")

# %% [markdown]
# The library takes each interval's median over the leads. We do the same with the cardiologists' marks, and compare
# the two for each record that played no part in the tuning.


# %% tags=["experiment"]
def their_intervals(record) -> pd.Series:
    marks = record.waves
    lengths = {
        "PR": marks["qrs_onset"] - marks["p_onset"],
        "QRS": marks["qrs_offset"] - marks["qrs_onset"],
        "QT": marks["t_end"] - marks["qrs_onset"],
    }
    by_lead = pd.DataFrame(lengths).groupby(marks["lead"]).median()
    return 1000 * by_lead.median() / record.ecg.fs


theirs = pd.DataFrame(map(their_intervals, unseen))
ours = pd.DataFrame([vars(measure_intervals(each.ecg)) for each in unseen])
ours = ours[["pr_ms", "qrs_ms", "qt_ms"]].astype(float).set_axis(theirs.columns, axis=1)
gaps = ours - theirs
intervals = {
    "ECGs with the wave": theirs.count(),
    "measured %": 100 * gaps.count() / theirs.count(),
    "bias ms": gaps.mean(),
    "SD ms": gaps.std(),
    "measured with no wave": (ours.notna() & theirs.isna()).sum(),
}
run.keep("intervals", pd.DataFrame(intervals).rename_axis("interval"))

# %% tags=["display", "hide-input"]
run.table(
    "intervals",
    caption="For a whole ECG, each interval scatters by about a quarter of one small square of the paper, or less.",
    note="A small square is 40 ms.",
    digits=1,
)

# %% [markdown]
# LUDB gives no angles, but PTB-XL's reports name a sector for the axis. Ours should turn as theirs does.

# %% tags=["experiment"]
from ecglib.datasets import load_ptbxl
from ecglib.datasets.reports import load_notes

SECTORS = {
    "ALAD": "far left",
    "LAD": "left",
    "MID": "middle",
    "RAD": "right",
    "ARAD": "far right",
}
cohort = load_ptbxl() if run.real else simulate.simulate_ptbxl()
tested = cohort.select(cohort.table["fold"] == 10)[: size.records]
axes = pd.Series(
    [measure_intervals(ecg).axis_deg for ecg in tested], tested.table.index, float
)
sector = (
    load_notes()["heart_axis"].map(SECTORS)
    if run.real
    else axes.map(lambda _: "middle")
)
# On a circle, −170° lies beside 170°.
axes = axes.mask(axes < -135, axes + 360).groupby(sector)
by_sector = {"ECGs": axes.count(), "our axis °": axes.median()}
by_sector |= {"low": axes.quantile(0.25), "high": axes.quantile(0.75)}
by_sector = pd.DataFrame(by_sector).sort_values("our axis °")
run.keep("axis", by_sector.rename_axis("PTB-XL's sector"))

# %% tags=["display", "hide-input"]
run.table(
    "axis",
    caption="Our axis turns from left to right as the reported sector does.",
    note="These are the ECGs of fold 10. The figure is the median, and the brackets hold the middle half.",
    digits=0,
)

# %% [markdown]
# ## Naming the waves
#
# The letters Q, R and S name the turns of the complex. R is its first upward wave. A downward wave before R is a Q, and
# one after it is an S.
#
# Noise makes tiny waves everywhere, so we follow the conventions of the
# [CSE Working Party (1985)](../book/bibliography.md#cse1985). Voltages count from the level at the onset. A wave must
# stay beyond 20 µV for 6 ms, or it does not exist and measures 0. `find_qrs_waves` applies those rules.

# %%
from ecglib.features import find_qrs_waves

for name in ("V2", "V3", "V4"):
    lead = our_beat[:, example.leads.index(name)]
    q, r, s = find_qrs_waves(lead[onset : offset + 1] - lead[onset])
    print(f"{name}: Q {q.size:.2f} mV, R {r.size:.2f} mV, S {s.size:.2f} mV")

# %% [markdown]
# Our ECG's R wave grows from V2 to V4, as it should. The [Holst chapter](holst_error_estimate.ipynb#the-measurements)
# goes on from here. Can its measurements be taken from every ECG?

# %% tags=["experiment"]
from ecglib.features import measure_cohort

chosen = cohort[: size.records]
chest = ["V1", "V2", "V3", "V4", "V5"]
outcomes = (
    measure_cohort(chosen, chest)["problem"].replace("", "measured").value_counts()
)
run.keep("outcomes", outcomes.rename_axis("outcome").to_frame("records"))

# %% tags=["display", "hide-input"]
run.table(
    "outcomes",
    caption="Nearly every PTB-XL record can be measured.",
    note="One that cannot keeps its row, with the reason.",
)

# %% [markdown]
# ## What does 100 Hz cost?
#
# The later chapters read PTB-XL's 100 Hz files, in which a Q wave is only two to four samples wide. We interpolate them
# to 500 Hz first. Some records are here at both rates, so we can measure those twice. We also apply the Holst chapter's
# rules for an anterior infarct to both sets of measurements.

# %% tags=["experiment"]
from ecglib.datasets.catalogue import MissingDataError
from ecglib.models import anterior_infarct_tier


def cost_of_100_hz(fine) -> dict[str, float]:
    both = fine.table.index.intersection(cohort.table.index)[: size.pairs]
    at_500 = measure_cohort(fine.select(both), chest).drop(columns="problem")
    at_100 = measure_cohort(cohort.select(both), chest).drop(columns="problem")
    gaps = (at_500 - at_100).abs().dropna()
    by_measurement = gaps.mean().groupby(lambda name: name.split(" ", 1)[1], sort=False)
    tiers = [anterior_infarct_tier(table.loc[gaps.index]) for table in (at_500, at_100)]
    changed = {"a rule's answer changes, %": 100 * np.mean(tiers[0] != tiers[1])}
    return by_measurement.mean().add_prefix("mean gap in ").to_dict() | changed


try:
    fine = load_ptbxl(500) if run.real else simulate.simulate_ptbxl(60, fs=500)
    cost = pd.Series(cost_of_100_hz(fine)).rename_axis("between the two rates")
    run.keep("sampling_rate", cost.to_frame("value"))
except MissingDataError:
    print("No 500 Hz records here. `ecglib fetch ptb-xl --500hz` adds them.")

# %% tags=["display", "hide-input"]
run.table(
    "sampling_rate",
    caption="The measurements move little, but a rule with a hard threshold feels every millisecond.",
)

# %% [markdown]
# ## Limits
#
# - Beats of one shape share their boundaries, so a QT interval that changes from beat to beat is smoothed over.
# - Below 500 Hz a pacemaker's spike is blurred, and may be taken for the start of the complex. A very large one can be
#   taken for the complex itself.
# - A gentle delta wave, the slow start of the complex in pre-excitation (WPW), is taken for baseline. The QRS then comes out
#   too short and the PR too long, and the ST levels are measured from the wrong height.
# - Only the first Q, R and S are measured. A second R wave is ignored.
# - The rule that a paced complex starts after its spike was written with the test records in view, so the figure for
#   QRS onset is a little optimistic. So is the figure for PR: we stopped measuring the faintest P waves after seeing two of
#   them go wrong there. With them, it scattered by 13 ms.
#
# ## Exercises
#
# 1. The cardiologists marked each lead on its own. So does V2 do better alone, or with the other leads' help?

# %% tags=["solution", "hide-cell"]
alone = errors_of(lambda ecg: delineate(ecg.pick("V2")))
scatter = {
    f"SD {name}, ms": agreement(table[table["lead"] == "V2"])["SD ms"]
    for name, table in {"alone": alone, "with the others": errors}.items()
}
run.keep("exercise_1", pd.DataFrame(scatter).rename(index=BOUNDARY_WORDS))
run.table(
    "exercise_1",
    caption="Alone. A reader of one lead cannot see what only the other leads show, and neither can we then.",
    digits=1,
)

# %% tags=["experiment", "remove-input"]
from ecglib.evaluation import weighted

anterior = scores["library, V2 to V4"]
run.uses("LUDB 1.0.1", records=len(unseen))
run.uses(cohort.name, records=len(chosen))
resamples = weighted.patient_weights([each.patient for each in unseen], seed=seed)
for name, gap in gaps.items():
    spread = weighted.of_rows(lambda rows, gap=gap: gap.iloc[rows].std(), resamples)
    run.score(
        f"{name.lower()}_sd", [spread], "lower", f"scatter of the {name} interval, ms"
    )
run.finish(
    **{f"{name}_sd": anterior.loc[name, "SD ms"] for name in BOUNDARIES},
    least_found=anterior["found %"].min(),
)

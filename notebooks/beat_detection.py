# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Finding the beats
#
# Where are the heartbeats? A missed beat looks like a pause, and a false one like a premature beat, so a detector's
# mistakes become a classifier's diagnoses. The four papers take a detector for granted. This one is ours.
#
# **What we found.** From one lead it finds {headline}`beat_detection se_first_lead .2f`% of MIT-BIH's beats, and
# {headline}`beat_detection ppv_first_lead .2f`% of what it finds are beats. A few noisy recordings hold most of the
# errors. It ignores polarity, works from 100 to 1000 Hz, and can run as the samples arrive.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True uses every record for the last experiments
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import resample_poly

from ecglib import charts, detect_beats
from ecglib.datasets import simulate
from ecglib.datasets.annotated import load_ludb, load_mitdb, load_svdb
from ecglib.datasets.catalogue import is_available
from ecglib.datasets.example import HOLTER_CREDIT, holter_example
from ecglib.datasets.variations import excerpt
from ecglib.evaluation.detection import (
    detection_counts,
    detection_errors,
    detection_rates,
)
from ecglib.progress import progress
from ecglib.publishing.run import Run
from ecglib.signal.beats import BeatStream
from ecglib.signal.envelope import decimation, envelope_filters, qrs_envelope
from ecglib.signal.peaks import Settings

run = Run("beat_detection", globals(), needs=["mitdb", "ludb"])
holters = load_mitdb() if run.real else simulate.simulate_mitdb()
holters = holters if full else [excerpt(holter, 0, 300) for holter in holters]
run.opening(
    [
        ("trace", "Any leads", "either way up"),
        ("bumps", "An envelope", "of the fast wiggles"),
        ("votes", "A vote", "in which noisy leads count less"),
        ("decision", "A threshold", "that follows the rhythm"),
    ],
    "The detector looks for speed, not for height, since a T wave can be taller than its QRS complex.",
)

# %% [markdown]
# ## From a trace to a row of bumps
#
# A QRS complex can point up, down or both ways, and a T wave can be taller. What sets it apart is
# speed. So we keep only the band in which it has energy and the slower waves do not, square that
# to forget the sign, and smooth over about the width of a complex:
#
# $$ e_l(t) = \sqrt{\,\text{smooth}\big[(\text{bandpass} * x_l)^2\big](t)\,} $$ (envelope)

# %%
ecg, settings = holter_example().crop(60, 65), Settings()
step, band = decimation(ecg.fs), (settings.low_hz, settings.high_hz)
filters = envelope_filters(ecg.fs / step, band, settings.smoothing)
envelope = qrs_envelope(ecg.signal, step, *filters)[0]

# %% tags=["hide-input"]
bumps = pd.DataFrame(
    {"seconds": np.arange(len(envelope)) * step / ecg.fs, "envelope, mV": envelope}
)
found = pd.DataFrame({"time": detect_beats(ecg) / ecg.fs, "kind": "detected"})
charts.figure(
    [charts.ecg_paper(ecg, found), charts.lines(bumps, *bumps).properties(height=130)],
    caption=f"Narrow or wide, each QRS complex becomes one bump, and the T waves all but vanish. {HOLTER_CREDIT}",
)

# %% [markdown]
# ## Letting the leads vote
#
# Noise rarely hits every lead at once. Each lead's envelope is weighted by the height $h_l$ of its
# recent beats, over the square of its noise floor $n_l$ in the surrounding second and a half:
#
# $$ e(t) = \sum_l \frac{h_l}{n_l^2}\, e_l(t) $$ (lead-weights)
#
# A lead that turns noisy, or goes flat, loses its vote within a beat. A peak of $e$ is then a beat
# if it rises far enough from the floor towards the height of recent beats. "Far enough" depends on
# the rhythm, an idea that goes back to {cite:t}`pan1985`: more during the last beat's T wave, or
# if the peak would split an ordinary interval in two, and less once a beat is overdue.
#
# A tall T wave can still clear the threshold. So a peak that follows a beat closely must also be at least about half
# as sharp as that beat. In a fast rhythm the shortest gap between beats shrinks, to follow 300 a minute.
#
# ## How often is it right?
#
# A detection counts if it is within 150 ms of an annotated beat, and each can count only once.
# Episodes of ventricular flutter have no beats to find, and are not scored. {term}`Sensitivity`
# (Se) is the percentage of beats found, and {term}`positive predictivity` (+P) the percentage of
# detections that are beats.
#
# The constants were tuned on DS1 and on the training part of the supraventricular database (SVDB), with tall T
# waves, fast rhythms and pure noise as constraints. The total for MIT-BIH was in view, so DS2 is not a blind test.

# %% tags=["hide-input"]
marked = load_ludb() if run.real else simulate.simulate_ludb()
first_leads = [holter.ecg.pick(holter.ecg.leads[0]) for holter in holters]
on_first = [detect_beats(ecg) for ecg in first_leads]
counts = {
    "first lead": detection_counts(holters, on_first),
    "all leads": detection_counts(
        holters, [detect_beats(holter.ecg) for holter in holters]
    ),
}
scores = {
    (leads, name): detection_rates(part)
    for leads, table in counts.items()
    for name, part in [*table.groupby("group"), ("all MIT-BIH", table)]
}
others = {"LUDB": (marked if full else marked[:40], "II")}
if run.real and is_available("svdb"):
    others["SVDB, held out"] = (
        [h for h in load_svdb() if h.group == "test"][: None if full else 2],
        "ECG1",
    )
for name, (records, first) in others.items():
    for leads, names in {
        "first lead": [first],
        "all leads": records[0].ecg.leads,
    }.items():
        found = [detect_beats(r.ecg.pick(*names)) for r in records]
        scores[leads, name] = detection_rates(detection_counts(records, found))
scores = pd.DataFrame(scores).T.rename_axis(["leads", "records"])
scores = scores.sort_index(level=0, ascending=False, sort_remaining=False)
WORDS = {"Se": "sensitivity %", "+P": "positive predictivity %"}
run.compare(
    "accuracy",
    scores[["beats", *WORDS]].astype({"beats": int}).rename(columns=WORDS),
    caption="""One lead is enough for all but one or two beats in a thousand. In MIT-BIH a second lead finds more
    beats, and also a few more false ones.""",
)

# %% [markdown]
# ## Where it fails
#
# The errors are not spread evenly.

# %% tags=["hide-input"]
errors = (
    pd.concat(counts, names=["leads"])
    .eval("errors = missed + false")
    .reset_index("leads")
)
worst = errors.query("leads == 'first lead'").nlargest(8, "errors")["record"]
run.figure(
    "worst_records",
    errors.set_index("record").loc[worst, ["leads", "errors"]],
    lambda table: charts.dots(table, "errors", "record", by="leads"),
    caption="A few records of MIT-BIH hold most of the errors, and the second lead rescues some of them.",
)

# %% tags=["hide-input"]
position = worst.index[0]
holter, detected = holters[position], on_first[position]
wrong = np.sort(np.concatenate(detection_errors(holter, detected)[1:])) / holter.ecg.fs
crowd = np.searchsorted(wrong, wrong + 4) - np.arange(len(wrong))
start = max(wrong[crowd.argmax()] - 0.5, 0) if len(wrong) else 0
marks = pd.concat(
    pd.DataFrame({"time": samples / holter.ecg.fs - start, "kind": kind})
    for kind, samples in {"annotated": holter.beats, "detected": detected}.items()
)
source = (
    f"MIT-BIH record {holter.name} (Moody and Mark 2001)"
    if run.real
    else "a simulated record"
)
charts.figure(
    charts.ecg_paper(first_leads[position].crop(start, start + 5), marks),
    caption=f"The worst five seconds of this run, from {source}. A mark with no partner is an error.",
)

# %% [markdown]
# ## Other sampling rates, and other constants
#
# Every constant is in seconds or hertz, so the sampling rate should not matter. We resample DS2
# to find out.


# %% tags=["hide-input"]
def resampled(holter, fs: int):
    ratio = fs / holter.ecg.fs
    signal = resample_poly(
        holter.ecg.signal[:, 0], fs, int(holter.ecg.fs), padtype="line"
    )
    return replace(
        holter,
        ecg=replace(holter.ecg, signal=signal, fs=fs, leads=holter.ecg.leads[:1]),
        samples=np.rint(holter.samples * ratio).astype(int),
        unscored=[(start * ratio, stop * ratio) for start, stop in holter.unscored],
    )


ds1, ds2 = (
    [h for h in holters if h.group == g][: None if full else 5] for g in ("DS1", "DS2")
)
by_rate = {}
for fs in progress([100, 128, 250, 500, 1000], "Rates"):
    copies = [resampled(holter, fs) for holter in ds2]
    by_rate[fs] = detection_rates(
        detection_counts(copies, [detect_beats(c.ecg) for c in copies])
    )
run.compare(
    "rates",
    pd.DataFrame(by_rate)
    .T[list(WORDS)]
    .rename_axis("rate")
    .rename("{} Hz".format)
    .rename(columns=WORDS),
    caption="The sampling rate hardly matters.",
)

# %% [markdown]
# A detector that works only at one exact setting has been fitted to its data. Here each constant
# is moved by a fifth either way, and the errors on DS1 are counted again.


# %% tags=["hide-input"]
def count_errors(settings: Settings) -> int:
    found = [
        detect_beats(holter.ecg.pick(holter.ecg.leads[0]), settings) for holter in ds1
    ]
    return int(detection_counts(ds1, found)[["missed", "false"]].sum().sum())


tuned = count_errors(settings)
moved = [
    (name, label, count_errors(settings._replace(**{name: factor * value})) - tuned)
    for name, value in progress(settings._asdict().items(), "Constants")
    for label, factor in {"20% lower": 0.8, "20% higher": 1.2}.items()
]
run.figure(
    "constants",
    pd.DataFrame(moved, columns=["constant", "change", "extra errors"]),
    lambda table: charts.dots(table, "extra errors", "constant", by="change"),
    caption="Most constants can move by a fifth for the price of a few beats. Those that concern the T wave matter most.",
)

# %% [markdown]
# ## As the samples arrive
#
# `detect_beats` is itself a stream that is given everything at once, so chunks of any size give
# the same beats. After two seconds spent learning how tall a beat is, none waits longer than
# `delay`.

# %%
minute = holter_example().crop(0, 60)
stream = BeatStream(minute.fs, n_leads=1)
streamed = [stream.push(chunk) for chunk in np.array_split(minute.signal, 1000)] + [
    stream.finish()
]
print("Same beats:", np.array_equal(np.concatenate(streamed), detect_beats(minute)))
print(f"Longest wait: {stream.delay:.2f} s")

# %% [markdown]
# ## Limits
#
# - Beats less than 160 ms apart count as one, and in a slow rhythm less than 200 ms.
# - Ventricular flutter and fibrillation have no sharp complexes, so silence from the detector does not mean that the
#   heart has stopped. The {doc}`alerts <holter>` look for those rhythms in another way.
# - A pacemaker spike or an electrode pop can look like a beat in every lead at once.
#
# ## Exercises
#
# 1. Run the detector on the second lead alone. Which records suffer most?

# %% tags=["solution", "hide-cell"]
second = detection_counts(ds2, [detect_beats(h.ecg.pick(h.ecg.leads[1])) for h in ds2])
print(second.set_index("record").eval("missed + false").nlargest(3).to_dict())

# %% [markdown]
# 2. Add a second lead of pure noise. How many beats does that cost?

# %% tags=["solution", "hide-cell"]
noise = np.random.default_rng(seed).normal(0, 1, minute.signal.shape)
noisy = replace(minute, signal=np.hstack([minute.signal, noise]), leads=["MLII", "V1"])
print(
    len(detect_beats(minute)),
    "beats without it, and",
    len(detect_beats(noisy)),
    "with it",
)

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters))
run.uses("LUDB 1.0.1", records=len(marked))
run.finish(
    **{
        f"{short}_{name}": scores.loc[(leads, "all MIT-BIH"), rate]
        for leads, name in zip(counts, ["first_lead", "both_leads"], strict=True)
        for short, rate in {"se": "Se", "ppv": "+P"}.items()
    },
)

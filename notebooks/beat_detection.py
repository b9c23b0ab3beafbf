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
# Every classical method in this book starts by asking where the heartbeats are. A missed beat
# looks like a pause, and a false one like a premature beat, so the detector's mistakes become the
# classifier's diagnoses. The four papers take a detector for granted. This one is ours: it uses all
# leads together, ignores polarity, works from 100 to 1000 Hz, and can run as the samples arrive.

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
from ecglib.charts import say
from ecglib.datasets import simulate
from ecglib.datasets.annotated import load_ludb, load_mitdb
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
run

# %% [markdown]
# ## From a trace to a row of bumps
#
# A QRS complex can point up, down or both ways, and a T wave can be taller. What sets it apart is
# speed. So we keep only the band in which it has energy and the slower waves do not, square that
# to forget the sign, and smooth over about the width of a complex:
#
# $$ e_l(t) = \sqrt{\,\text{smooth}\big[(\text{bandpass} * x_l)^2\big](t)\,} $$ (envelope)

# %%
holters = load_mitdb() if run.real else simulate.simulate_mitdb()
example = next((holter for holter in holters if holter.name == "208"), holters[0])
ecg, settings = example.ecg.crop(10, 15), Settings()
charts.ecg_paper(
    ecg, pd.DataFrame({"time": detect_beats(ecg) / ecg.fs, "kind": "detected"})
)

# %%
step = decimation(ecg.fs)
filters = envelope_filters(
    ecg.fs / step, (settings.low_hz, settings.high_hz), settings.smoothing
)
envelope = pd.DataFrame(qrs_envelope(ecg.signal, step, *filters).T, columns=ecg.leads)
envelope["seconds"] = envelope.index * step / ecg.fs
envelope = envelope.melt("seconds", var_name="lead", value_name="envelope, mV")
charts.lines(envelope, "seconds", "envelope, mV", by="lead")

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
# ## How often is it right?
#
# A detection counts if it is within 150 ms of an annotated beat, and each can count only once.
# Episodes of ventricular flutter have no beats to find, and are not scored. {term}`Sensitivity`
# (Se) is the percentage of beats found, and {term}`positive predictivity` (+P) the percentage of
# detections that are beats.
#
# The constants were tuned on DS1, with simulated tall T waves and pure noise as constraints. The
# other rows played no part in that.

# %% tags=["hide-input"]
marked = load_ludb() if run.real else simulate.simulate_ludb()
first_leads = [holter.ecg.pick(holter.ecg.leads[0]) for holter in holters]
on_first = [detect_beats(ecg) for ecg in first_leads]
counts = {
    "first lead": detection_counts(holters, on_first),
    "both leads": detection_counts(
        holters, [detect_beats(holter.ecg) for holter in holters]
    ),
}
scores = {
    (leads, name): detection_rates(part)
    for leads, table in counts.items()
    for name, part in [*table.groupby("group"), ("all MIT-BIH", table)]
}
for leads, names in {"lead II": ["II"], "twelve leads": marked[0].ecg.leads}.items():
    found = [detect_beats(r.ecg.pick(*names)) for r in marked]
    scores[leads, "LUDB"] = detection_rates(detection_counts(marked, found))
scores = pd.DataFrame(scores).T.rename_axis(["leads", "records"])
run.compare("accuracy", scores[["beats", "Se", "+P"]].astype({"beats": int}))

# %% tags=["remove-input"]
recorded = run.reference("accuracy")
one, two = (recorded.loc[leads, "all MIT-BIH"] for leads in counts)
unseen = recorded.loc["first lead", "DS2"]
say(f"""
    On all {one["beats"]:,.0f} beats, one lead gives Se {one["Se"]:.2f}% and +P {one["+P"]:.2f}%,
    and both give {two["Se"]:.2f}% and {two["+P"]:.2f}%. On DS2, which the tuning never saw, one
    lead gives {unseen["Se"]:.2f}% and {unseen["+P"]:.2f}%. The {{doc}}`benchmarks <benchmarks>`
    put three other detectors beside it.
""")

# %% [markdown]
# ## Where it fails
#
# The errors are not spread evenly. A few records hold most of them.

# %%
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
)

# %% [markdown]
# Here are the five seconds with the most errors in the worst record, seen with one lead.

# %%
position = worst.index[0]
holter, detected = holters[position], on_first[position]
wrong = np.sort(np.concatenate(detection_errors(holter, detected)[1:])) / holter.ecg.fs
crowd = np.searchsorted(wrong, wrong + 4) - np.arange(len(wrong))
start = max(wrong[crowd.argmax()] - 0.5, 0) if len(wrong) else 0
marks = pd.concat(
    pd.DataFrame({"time": samples / holter.ecg.fs - start, "kind": kind})
    for kind, samples in {"annotated": holter.beats, "detected": detected}.items()
)
charts.ecg_paper(first_leads[position].crop(start, start + 5), marks)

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
    pd.DataFrame(by_rate).T[["Se", "+P"]].rename_axis("Hz").rename("{} Hz".format),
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
)

# %% [markdown]
# Most changes move the count by a handful of beats either way. The lower edge of the band and the
# length of the T wave matter most.
#
# ## As the samples arrive
#
# `detect_beats` is itself a stream that is given everything at once, so chunks of any size give
# the same beats. After two seconds spent learning how tall a beat is, none waits longer than
# `delay`.

# %%
minute = example.ecg.crop(0, 60)
stream = BeatStream(minute.fs, n_leads=2)
streamed = [stream.push(chunk) for chunk in np.array_split(minute.signal, 1000)] + [
    stream.finish()
]
print("Same beats:", np.array_equal(np.concatenate(streamed), detect_beats(minute)))
print(f"Longest wait: {stream.delay:.2f} s")

# %% [markdown]
# ## Limits
#
# - Beats less than 200 ms apart count as one. With a single lead, wide complexes above about 140
#   beats a minute leave little quiet between them, and some are missed.
# - The detector cannot tell ventricular flutter from noise, so silence from it does not mean that
#   the heart has stopped.
# - A pacemaker spike or an electrode pop can look like a beat in every lead at once.
#
# ## Exercises
#
# 1. Run the detector on the second lead alone. Which records suffer, and what do they look like?
# 2. Replace one lead of a record with noise. How loud must it be before the two-lead result is
#    worse than that of the clean lead alone?
# 3. Tighten the tolerance from 150 ms to 30 ms. Which beat types are placed differently by the
#    detector and by the cardiologists?

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters))
run.uses("LUDB 1.0.1", records=len(marked))
run.finish(
    **{
        f"{short}_{leads.replace(' ', '_')}": scores.loc[(leads, "all MIT-BIH"), rate]
        for leads in counts
        for short, rate in {"se": "Se", "ppv": "+P"}.items()
    },
)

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
# Where are the heartbeats? A missed beat looks like a pause, and a false one like an early beat, so a detector's
# mistakes become a classifier's diagnoses. The four papers take a detector for granted. We build a plain one in a few
# lines, see where it fails, and set it beside the fast one that the rest of the book uses.
#
# ## Setting up
#
# `run` keeps each table of results. `size` says how much work a quick run does, and how much the full one that we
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

run = Run("beat_detection", globals(), needs=["mitdb", "ludb"])
size = run.sizes(
    seconds={"quick": 300, "full": 2000},  # of each MIT-BIH record, which has 1,806
    records={"quick": 5, "full": None},  # for the later experiments. None takes all
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** A plain detector already finds {plain; plain; sensitivity %; .1f %} of MIT-BIH's beats. The fast
    one also follows the rhythm. From one lead it finds {se_first_lead; .2f %} of the beats, and {ppv_first_lead; .2f %}
    of what it finds are beats. A few noisy recordings hold most of its errors. It works either way up, from 100 to
    1000 Hz, and as the samples arrive.
""")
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
# We cannot just look for the tallest peaks. A [QRS complex](../book/glossary.md#qrs-complex) can point up, down or both
# ways, and the [T wave](../book/glossary.md#t-wave) after it can be taller. What sets the complex apart is its speed.
#
# So we keep only the band from about 9 to 31 Hz, where the complex has energy and the slower waves do not. Squaring
# then forgets the sign. Smoothing over the width of a complex merges its wiggles into one bump. The result is called
# the *envelope*:
#
# $$ e(t) = \sqrt{\,\text{smooth}\big[\,\text{bandpass}(x)^2\,\big](t)\,} \tag{1} $$

# %%
from scipy.signal import butter, find_peaks, sosfiltfilt

from ecglib.datasets import holter_example


def envelope(lead: np.ndarray, fs: float) -> np.ndarray:
    fast = sosfiltfilt(butter(2, (9, 31), "bandpass", fs=fs, output="sos"), lead)
    window = np.hanning(round(0.13 * fs))
    return np.sqrt(np.convolve(fast**2, window / window.sum(), mode="same"))


strip = holter_example().crop(60, 65)
bumps = envelope(strip.lead("MLII"), strip.fs)

# %% [markdown]
# ## A plain detector
#
# Every beat is now a peak of the envelope, but so is every ripple of noise. Two rules tell them apart. A heart cannot
# beat twice within 200 ms, so of two peaks that close we keep the taller. And a beat should be nearly as tall as its
# neighbours. With $h$ the upper quartile of the heights of the 21 nearest peaks, a peak at $t$ is a beat if
#
# $$ e(t) > 0.35\, h \tag{2} $$


# %%
def plain_detector(lead: np.ndarray, fs: float, share: float = 0.35) -> np.ndarray:
    bumps = envelope(lead, fs)
    peaks, _ = find_peaks(bumps, distance=0.2 * fs)
    heights = pd.Series(bumps[peaks])
    usual = heights.rolling(21, center=True, min_periods=1).quantile(0.75)
    return peaks[heights > share * usual]


found = plain_detector(strip.lead("MLII"), strip.fs)
(found / strip.fs).round(2)  # seconds

# %% tags=["display", "hide-input"]
from ecglib.datasets import HOLTER_CREDIT

curve = pd.DataFrame(
    {"seconds": np.arange(len(bumps)) / strip.fs, "envelope, mV": bumps}
)
charts.figure(
    [
        charts.ecg_paper(
            strip, pd.DataFrame({"time": found / strip.fs, "kind": "detected"})
        ),
        charts.lines(curve[::3], *curve).properties(height=130),
    ],
    caption=f"Narrow or wide, each QRS complex becomes one bump, and the T waves all but vanish. {HOLTER_CREDIT}",
)

# %% [markdown]
# ## What the fast detector adds
#
# The library's `detect_beats` starts from the same kind of envelope. It is a compiled loop that decides one peak at a
# time, and it knows three more things about hearts.
#
# **The rhythm says when to expect a beat.** This idea goes back to
# [Pan and Tompkins (1985)](../book/bibliography.md#pan1985). The threshold is higher during the last beat's T wave, or
# if the peak would split an ordinary interval in two. It is lower once a beat is overdue.
#
# **A T wave is blunt.** A tall one can still clear the threshold. So a peak that follows a beat closely must also be at
# least about half as sharp as that beat.
#
# **Noise seldom hits every lead at once.** Each lead's envelope is weighted by the height $h_l$ of its recent beats,
# over the square of the noise $n_l$ round about. A lead that turns noisy, or goes flat, loses its vote within a beat.
#
# $$ e(t) = \sum_l \frac{h_l}{n_l^2}\, e_l(t) \tag{3} $$

# %%
from ecglib import detect_beats

(detect_beats(strip) / strip.fs).round(2)

# %% [markdown]
# ## How often are they right?
#
# In MIT-BIH, cardiologists marked every beat. A detection counts if it is within 150 ms of a mark, and each mark can be
# found only once. Episodes of ventricular flutter have no beats to find, and are not scored.
#
# There are two ways to be wrong, so there are two scores. [Sensitivity](../book/glossary.md#sensitivity) is the share
# of the beats that are found. [Positive predictive value](../book/glossary.md#positive-predictive-value) is the share of the
# detections that are beats.

# %% tags=["experiment"]
from ecglib.datasets import load_mitdb, simulate
from ecglib.datasets.variations import excerpt
from ecglib.evaluation.detection import detection_counts, detection_rates

holters = load_mitdb() if run.real else simulate.simulate_mitdb()
holters = [excerpt(holter, 0, size.seconds) for holter in holters]
detectors = {
    "plain": lambda ecg: plain_detector(ecg.signal[:, 0], ecg.fs),
    "fast, first lead": lambda ecg: detect_beats(ecg.pick(ecg.leads[0])),
    "fast, all leads": detect_beats,
}


def count(records: list, detector) -> pd.DataFrame:
    """For each record, the beats found and missed, and the false ones."""
    return detection_counts(records, [detector(each.ecg) for each in records])


def scores(counts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.DataFrame(
        {name: detection_rates(part) for name, part in counts.items()}
    ).T
    table = table.astype({"beats": int, "missed": int, "false": int})
    return table.rename(
        columns={"Se": "sensitivity %", "+P": "positive predictive value %"}
    )


counts = {name: count(holters, detector) for name, detector in detectors.items()}
on_mitdb = scores(counts).rename_axis("detector")
run.keep("plain", on_mitdb.drop(columns="beats"))

# %% tags=["display", "hide-input"]
run.table(
    "plain",
    caption="""On MIT-BIH the plain detector is right nearly all the time, but the fast one makes several times fewer
    errors. A second lead finds more beats, and also a few more false ones.""",
)

# %% [markdown]
# The fast detector's constants were tuned on one half of MIT-BIH, DS1, and on the training part of the supraventricular
# database (SVDB). The total for MIT-BIH was in view, so its other half, DS2, is not a blind test. LUDB and the rest of
# SVDB are.

# %% tags=["experiment"]
from ecglib.datasets import is_available, load_ludb, load_svdb

marked = load_ludb() if run.real else simulate.simulate_ludb()
groups = {name: [h for h in holters if h.group == name] for name in ("DS1", "DS2")}
groups["LUDB"] = marked[: size.records]
if run.real and is_available("svdb"):
    groups["SVDB, held out"] = [h for h in load_svdb() if h.group == "test"][
        : size.records
    ]
elsewhere = {
    (group, name): count(records, detectors[name])
    for group, records in groups.items()
    for name in detectors
}
accuracy = scores(elsewhere).drop(columns=["missed", "false"])
run.keep("accuracy", accuracy.rename_axis(["records", "detector"]))

# %% tags=["display", "hide-input"]
run.table(
    "accuracy",
    caption="The fast detector does as well on records that played no part in its tuning.",
)

# %% [markdown]
# ## Where it fails
#
# An average hides where the errors are. Here are the records on which the fast detector does worst.

# %% tags=["experiment"]
errors = {
    name: table.eval("missed + false").to_numpy() for name, table in counts.items()
}
errors = pd.DataFrame(errors, pd.Index([h.name for h in holters], name="record"))
worst = errors.drop(columns="plain").nlargest(8, "fast, first lead")
run.keep(
    "worst_records", worst.rename_axis(columns="detector").stack().to_frame("errors")
)

# %% tags=["display", "hide-input"]
run.chart(
    "worst_records",
    lambda table: charts.dots(table, "errors", "record", by="detector"),
    caption="These eight of MIT-BIH's 48 records hold most of the errors. The second lead rescues some, and spoils others.",
)

# %% tags=["display", "hide-input"]
from ecglib.evaluation.detection import detection_errors

hardest = holters[errors["fast, first lead"].argmax()]
lead = hardest.ecg.pick(hardest.ecg.leads[0])
detected = detect_beats(lead)
_, missed, false = detection_errors(hardest, detected)
wrong = np.sort(np.append(missed, false)) / lead.fs
in_next_four_seconds = np.searchsorted(wrong, wrong + 4) - np.arange(len(wrong))
start = max(wrong[in_next_four_seconds.argmax()] - 0.5, 0) if len(wrong) else 0
marks = pd.concat(
    pd.DataFrame({"time": samples / lead.fs - start, "kind": kind})
    for kind, samples in {"annotated": hardest.beats, "detected": detected}.items()
)
source = (
    f"MIT-BIH record {hardest.name} (Moody and Mark 2001)"
    if run.real
    else "a simulated record"
)
charts.figure(
    charts.ecg_paper(lead.crop(start, start + 5), marks),
    caption=f"The worst five seconds of this run, from {source}. A mark with no partner is an error.",
)

# %% [markdown]
# ## Other sampling rates
#
# Every constant is in seconds or hertz, so the sampling rate should not matter. We resample DS2 to find out.

# %% tags=["experiment"]
from ecglib.signal import resample


def at_rate(fs: float):
    def detector(ecg) -> np.ndarray:
        beats = detect_beats(resample(ecg.pick(ecg.leads[0]), fs))
        return np.rint(beats * ecg.fs / fs).astype(int)

    return detector


ds2 = groups["DS2"][: size.records]
by_rate = scores(
    {f"{fs} Hz": count(ds2, at_rate(fs)) for fs in (100, 128, 250, 500, 1000)}
)
run.keep("rates", by_rate.drop(columns="beats").rename_axis("rate"))

# %% tags=["display", "hide-input"]
run.table("rates", caption="The sampling rate hardly matters.")

# %% [markdown]
# ## Other constants
#
# A detector that works only at one exact setting has been fitted to its data. So we move each of its `Settings` by a
# fifth either way, and count the errors on DS1 again.

# %% tags=["experiment"]
from ecglib.signal.peaks import Settings


def errors_with(settings: Settings) -> int:
    def detector(ecg) -> np.ndarray:
        return detect_beats(ecg.pick(ecg.leads[0]), settings)

    return count(groups["DS1"][: size.records], detector).eval("missed + false").sum()


as_tuned = errors_with(Settings())
moved = pd.DataFrame(
    {
        "constant": name,
        "change": change,
        "extra errors": errors_with(Settings(**{name: factor * value})) - as_tuned,
    }
    for name, value in Settings()._asdict().items()
    for change, factor in {"20% lower": 0.8, "20% higher": 1.2}.items()
)
run.keep("constants", moved)

# %% tags=["display", "hide-input"]
WORDS = {
    "low_hz": "band's lower edge",
    "high_hz": "band's upper edge",
    "smoothing": "smoothing time",
    "threshold": "usual threshold",
    "early_threshold": "threshold in a T wave",
    "overdue_threshold": "threshold if overdue",
    "extra_threshold": "threshold if extra",
    "t_wave": "length of a T wave",
    "shadow": "height of a P wave",
    "shadow_length": "lead of a P wave",
    "contrast": "height over noise",
    "first_contrast": "the same, at first",
    "patience": "wait in a pause",
    "shortest": "shortest interval",
    "blunt": "bluntness of a T wave",
    "latest_t": "latest T wave",
}
run.chart(
    "constants",
    lambda table: charts.dots(
        table.replace(WORDS), "extra errors", "constant", by="change"
    ),
    caption="Most constants can move by a fifth for the price of a few beats. Those that concern the T wave matter most.",
)

# %% [markdown]
# ## As the samples arrive
#
# A monitor cannot wait for the end of the recording. `BeatStream` is the same detector for samples that come in
# chunks, and gives the same beats whatever their size. It first spends two seconds learning how tall a beat is.

# %%
from ecglib.signal import BeatStream

minute = holter_example().crop(0, 60)
stream = BeatStream(minute.fs, n_leads=1)
streamed = [stream.push(chunk) for chunk in np.array_split(minute.signal, 1000)]
streamed.append(stream.finish())
print("Same beats:", np.array_equal(np.concatenate(streamed), detect_beats(minute)))
print(f"Longest wait: {stream.delay:.2f} s")

# %% [markdown]
# ## Limits
#
# - Beats less than 160 ms apart count as one. In a slow rhythm, that is 200 ms.
# - Ventricular flutter and fibrillation have no sharp complexes, so silence from the detector does not mean that the
#   heart has stopped. The [alerts](holter.ipynb) look for those rhythms in another way.
# - A pacemaker's spike, or the pop of a loose electrode, can look like a beat in every lead at once.
#
# ## Exercises
#
# 1. Move the plain detector's threshold in equation 2. Can any value bring both kinds of error down to the fast
#    detector's?

# %% tags=["solution", "hide-cell"]
from functools import partial


def plain_at(share: float, ecg) -> np.ndarray:
    return plain_detector(ecg.signal[:, 0], ecg.fs, share)


tried = {
    f"{share} h": count(holters, partial(plain_at, share))
    for share in (0.25, 0.35, 0.45)
}
run.keep("exercise_1", scores(tried)[["missed", "false"]].rename_axis("threshold"))
run.table(
    "exercise_1",
    caption="No. A fixed threshold only trades one kind of error for the other.",
)

# %% [markdown]
# 2. Add a second lead of pure noise to our minute of ECG. How many beats does that cost the fast detector?

# %% tags=["solution", "hide-cell"]
from ecglib import ECG

noise = np.random.default_rng(seed).normal(0, 1, minute.signal.shape)
noisy = ECG(np.hstack([minute.signal, noise]), minute.fs, ["MLII", "V1"])
print(
    f"{len(detect_beats(minute))} beats without it, and {len(detect_beats(noisy))} with it"
)

# %% tags=["experiment", "remove-input"]
from ecglib.evaluation import patient_weights

run.uses("MIT-BIH 1.0.0", records=len(holters))
run.uses("LUDB 1.0.1", records=len(groups["LUDB"]))
for leads, key in {"first lead": "first_lead", "all leads": "both_leads"}.items():
    found = counts[f"fast, {leads}"]
    resamples = patient_weights([each.patient for each in holters], seed=seed)
    hits, missed, false = found[["found", "missed", "false"]].to_numpy().T @ resamples
    run.score(
        f"se_{key}",
        [100 * hits / (hits + missed)],
        "higher",
        f"sensitivity, {leads}, %",
    )
    title = f"positive predictive value, {leads}, %"
    run.score(f"ppv_{key}", [100 * hits / (hits + false)], "higher", title)
run.finish()

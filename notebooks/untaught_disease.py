# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The disease that nobody taught it
#
# No training set holds every disease. Sooner or later a classifier meets one that it has never seen. If it then says
# *normal*, and is sure of it, nobody looks at that ECG again. Can anything warn us?
#
# This is called *out-of-distribution detection*. We try it on real patients, by hiding one diagnosis at a time from a
# network. Its own measures of doubt then meet two rivals that learn no disease at all: a ruler, and a model of normal
# ECGs.
#
# ## Setting up
#
# The book [stores the predictions](../book/guide/predictions.md), so this chapter needs no download. Set `train` to
# make them afresh. A quick run then withholds only two diagnoses.

# %% tags=["parameters"]
data = "auto"  # for training: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the results to book/results, and the model of normal to ecglib/pretrained
train = False  # True trains everything, even if its predictions are stored
false_alarms = 0.1  # the share of normal ECGs that each detector may stop
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run

run = Run("untaught_disease", globals(), needs=["ptb-xl"])
size = run.sizes(
    seeds={"quick": 3, "full": 3},
    members={"quick": 2, "full": 3},  # networks in an ensemble
    epochs={"quick": 3, "full": 5},
    training={"quick": 300, "full": None},  # ECGs. None takes them all
    normal={"quick": 800, "full": None},  # ECGs that fit the model of normal
    others={
        "quick": 100,
        "full": 1000,
    },  # ECGs in each set of test ECGs without the diagnosis
    cases={"quick": 20, "full": 300},  # of each diagnosis, at most
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** A network calls {called_normal; .0f %} of the cases of a withheld diagnosis normal. Its own doubt
    stops {saved; softmax: doubt; stopped %; .0f %} of those. A model that has seen only normal ECGs stops
    {saved; model of normal; stopped %; .0f % with interval}. No detector stops them all, and none can tell that a disease is
    *new*. A long QT is the hardest: a plain limit on the QTc finds only {exercise_2; long QT; over the limit %; .0f % with interval}
    of the real cases.
""")
run.opening(
    [
        ("people", "Withhold a diagnosis", "with every patient who has it"),
        ("network", "Train without it", "and a control with it"),
        ("beat", "Learn what is normal", "from normal ECGs alone"),
        ("gauge", "Every detector", "may stop a tenth of normal ECGs"),
        ("decision", "Count the cases", "that each one stops"),
    ],
    "Every detector raises as many false alarms as the others, so none can win by being more cautious.",
)

# %% [markdown]
# ## Ten diagnoses
#
# Each diagnosis is a group of PTB-XL's [SCP statements](../book/glossary.md#scp-statement). Some change every beat, and
# some only the rhythm. Some are plain to see, and some are subtle.
#
# The rare ones need more test cases than fold 10 holds. So this chapter trains on [folds](../book/glossary.md#fold) 1
# to 4 alone, and takes its cases from folds 6, 7 and 10. Folds 5 and 9 set the limits.

# %% tags=["experiment"]
DIAGNOSES = {
    "left bundle branch block": ["CLBBB"],
    "atrial fibrillation or flutter": ["AFIB", "AFLT"],
    "right bundle branch block": ["CRBBB"],
    "paced rhythm": ["PACE"],
    "premature ventricular beats": ["PVC"],
    "first-degree block": ["1AVB"],
    "second- or third-degree block": ["2AVB", "3AVB"],
    "pre-excitation (WPW)": ["WPW"],
    "long QT": ["LNGQT"],
    "acute infarct": ["ACUTE"],
}

# %% [markdown]
# The network puts each ECG into one of six broad classes, such as *normal*, *infarct* or *conduction*. The folded cell
# has those, and divides the patients. A *known disease* is any other than the ten.

# %% tags=["experiment", "hide-input"]
from functools import cache

from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl, with_reports
from ecglib.datasets.reports import load_notes
from ecglib.evaluation import random_subset

# An ECG gets the first class that fits it. The last takes all the rest.
CLASSES = {
    "arrhythmia": {"AFIB", "AFLT", "PACE", "SVTAC", "PSVT", "SVARR", "PAC", "PVC"},
    "infarct": labels.SUPERCLASSES["MI"],
    "conduction": labels.SUPERCLASSES["CD"],
    "hypertrophy": labels.SUPERCLASSES["HYP"],
}
LAST_CLASS = "ST-T or other"
SINUS = {"SR", "SBRAD", "SARRH"}


@cache
def everyone():
    """PTB-XL with a class for each ECG, and a column for each diagnosis."""
    ptbxl = with_reports(load_ptbxl()) if run.real else simulate_ptbxl()
    codes = ptbxl.table["codes"]
    fits = labels.has_any(codes, CLASSES).assign(**{LAST_CLASS: True})
    label = fits.idxmax(axis=1).mask(labels.statements(codes)["NORM"], "normal")
    has = labels.has_any(codes, DIAGNOSES)
    if run.real:
        has["acute infarct"] = load_notes()["infarction_stadium1"] == "Stadium I"
    return ptbxl.labelled(label, min_count=1), has


def some(folds: list[int], wanted: pd.Series, count: int | None):
    ptbxl, _ = everyone()
    return random_subset(
        ptbxl.select(ptbxl.table["fold"].isin(folds) & wanted), count, seed
    )


def training_set(withheld: str | None):
    ptbxl, has = everyone()
    patient = ptbxl.table["patient"]
    ill = patient[has[withheld]] if withheld else []
    return some([1, 2, 3, 4], ~patient.isin(ill), size.training)


def plainly_normal(folds: list[int]):
    """The readers were sure that they are normal, and noted nothing else."""
    codes = everyone()[0].table["codes"]
    is_plain = codes.map(lambda c: c.get("NORM") == 100 and set(c) - SINUS == {"NORM"})
    return some(folds, is_plain, size.normal)


def test_sets(diagnoses) -> dict:
    ptbxl, has = everyone()
    is_normal = ptbxl.table["label"] == "normal"
    sets = {
        "calibration": some([9], is_normal, size.others),
        "normal": some([10], is_normal, size.others),
        "known disease": some([10], ~is_normal & ~has.any(axis=1), size.others),
    }
    sets |= {name: some([6, 7, 10], has[name], size.cases) for name in diagnoses}
    return {name: ecgs for name, ecgs in sets.items() if len(ecgs)}


# %% [markdown]
# ## A model of normal
#
# A classifier learns what tells its classes apart, and is free to ignore everything else. A model of normal has no such
# freedom. It must describe the whole beat, so any change to it may show. This one is **ours**, and it is the one that
# [`ecglib interpret`](../book/guide/your_data.md) uses.
#
# ### The same places of every beat
#
# First, beats must be made comparable. `sample_cycles` reads the eight independent leads at 55 times of each beat,
# from before the P wave to just before the next. The times stretch with the heart rate, so that a T wave always falls
# on about the same samples. The *median beat* is the median over the beats, at each of those samples.

# %%
from ecglib.datasets import resting_example
from ecglib.features import find_beats, sample_cycles, standardise
from ecglib.features.cycles import PARTS, Cycles


def cycles_of(ecg) -> Cycles:
    filtered = standardise(ecg)
    return sample_cycles(filtered, find_beats(filtered))


ours = cycles_of(resting_example())
our_beat = np.median(ours.waves, axis=0)
print("beats, times and leads:", ours.waves.shape)

# %% [markdown]
# ### A cloud of normal beats
#
# A median beat is now a point $x$ with 55 × 8 coordinates. We describe the normal ones by a Gaussian cloud, with the
# mean $\mu$ and the covariance $\Sigma$. The squared *Mahalanobis distance* says how far a beat lies from it:
#
# $$ d^2(x) = (x - \mu)^\top \Sigma^{-1} (x - \mu) \tag{1} $$
#
# It forgives the ways in which normal beats differ, and counts the others heavily. Three details help.
#
# - Tall waves are compressed, since the sign of a T wave says more than its height.
# - A little noise is added to $\Sigma$, so that no direction counts without limit.
# - The oddest twentieth of the beats is left out, since some of them are artefacts.

# %%
from typing import NamedTuple


class Cloud(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray  # the inverse of the covariance


def points(beats: np.ndarray, knee: float = 0.25) -> np.ndarray:
    return (knee * np.arcsinh(beats / knee)).reshape(len(beats), -1)


def squared_distances(cloud: Cloud, beats: np.ndarray) -> np.ndarray:
    offsets = points(beats) - cloud.mean
    return np.sum(offsets @ cloud.precision * offsets, axis=1)


def fit_cloud(beats: np.ndarray, noise: float = 0.015) -> Cloud:
    kept = points(beats)
    for _ in range(3):
        covariance = np.cov(kept.T) + noise**2 * np.eye(kept.shape[1])
        cloud = Cloud(kept.mean(axis=0), np.linalg.inv(covariance))
        far = squared_distances(cloud, beats)
        kept = points(beats[far < np.quantile(far, 0.95)])
    return cloud


# %% [markdown]
# ### Where is it odd?
#
# The distance adds up 440 small oddities, which can drown one real change. A disease usually alters one place of the
# beat. So we ask a sharper question. How much nearer would the beat come, if we could take away one smooth *bump* $b$,
# with any height $h$ in each lead?
#
# $$ \text{gain}(b) = d^2(x) - \min_h d^2(x - b\,h) \tag{2} $$
#
# We try bumps of three widths at every time. The distance is quadratic in $h$, so the best heights solve a small linear
# system. The bump with the greatest gain names the wave, and its heights name the lead.

# %%
SAMPLES = np.arange(55)
BUMPS = np.array(
    [
        np.exp(-0.5 * ((SAMPLES - centre) / width) ** 2)
        for width in (1.5, 3, 6)
        for centre in SAMPLES[:: int(width)]
    ]
)


def bump_gains(cloud: Cloud, beats: np.ndarray) -> np.ndarray:
    """A row for each beat, and a column for each bump."""
    slopes = (points(beats) - cloud.mean) @ cloud.precision
    slopes = (BUMPS @ slopes.reshape(beats.shape)).transpose(1, 2, 0)
    blocks = cloud.precision.reshape(55, 8, 55, 8)
    curvatures = np.einsum("bt,tiuj,bu->bij", BUMPS, blocks, BUMPS, optimize=True)
    heights = np.linalg.solve(curvatures, slopes)
    return (heights * slopes).sum(axis=1).T


# %% [markdown]
# One danger needs a shape of its own. In *2:1 block*, every second P wave fails to start a beat. The blocked wave is
# small, and normal ECGs have small waves there too. But it is a copy of the patient's own P wave, halfway to the next.
# So we try taking away just that. Where the rhythm is uneven, we try each beat's own halfway point too.


# %%
def blocked_p_gain(cloud: Cloud, cycles: Cycles) -> float:
    beat = np.median(cycles.waves, axis=0)
    p_times, p_wave = cycles.times[PARTS["P wave"]], beat[PARTS["P wave"]]
    p_wave = p_wave - np.linspace(p_wave[0], p_wave[-1], len(p_wave))

    def copy(delay: float) -> np.ndarray:
        leads = [np.interp(cycles.times - delay, p_times, lead) for lead in p_wave.T]
        return np.transpose(leads)

    own = np.append(np.diff(cycles.centres), cycles.interval)
    gains = []
    for beats, intervals in [(cycles.waves, own), (beat[None], own[-1:])]:
        as_it_is = squared_distances(cloud, beats)
        for shift in np.linspace(-0.045, 0.015, 5):
            without = beats - [copy(interval / 2 + shift) for interval in intervals]
            gains.append(np.mean(as_it_is - squared_distances(cloud, without)))
    return max(gains)


# %% [markdown]
# ### Is every beat like the others?
#
# A median hides whatever happens in only a few beats. So we also compare each beat with the median beat, one wave at a
# time, and score the two oddest beats. A difference counts against the lead's noise, which we measure after the T wave.
# The QRS complex is too steep to subtract, so we compare its size.
#
# Artefacts make two odd beats common, so those limits have to be wide. A slighter change counts if it *alternates*,
# so that a beat is more like the next but one than like the next.
#
# Waves that run through every beat, as in flutter, would pass for noise. So the *baseline* around the P wave must be
# steady too. Last comes the timing of the beats.


# %%
WAVES = ["P wave", "QRS complex", "ST segment", "T wave"]


def rms(waves: np.ndarray, part: str) -> np.ndarray:
    return np.sqrt(np.mean(waves[..., PARTS[part], :] ** 2, axis=-2))


def unlike_the_others(cycles: Cycles, part: str) -> float:
    beat = np.median(cycles.waves, axis=0)
    if part == "QRS complex":
        change = np.abs(rms(cycles.waves, part) - rms(beat, part)).mean(axis=1)
        odd = change / (rms(beat, part).mean() + 0.01)
    else:
        noise = rms(cycles.waves - beat, "stretch after the T wave")
        odd = rms(cycles.waves - beat, part) / ((noise + noise.mean(axis=0)) / 2 + 0.01)
    return np.sort(odd, axis=0)[-2:].mean(axis=0).max()


def alternation(cycles: Cycles) -> float:
    steps = [cycles.waves[n:] - cycles.waves[:-n] for n in (1, 2)]
    ratios = []
    for part in WAVES:
        one, two = (np.median(rms(each, part), axis=0) for each in steps)
        ratios.append(one / (two + 0.01))
    return np.max(ratios)


def unsteadiness(cycles: Cycles) -> float:
    differences = cycles.waves - np.median(cycles.waves, axis=0)
    return np.median(differences[:, PARTS["P wave"]].std(axis=1), axis=0).max()


def unevenness(cycles: Cycles) -> float:
    ratios = np.diff(cycles.edges) / cycles.interval
    ratios[[0, -1]] = ratios[[0, -1]].clip(1)  # the recording cuts these two short
    return np.abs(np.log(ratios)).max()


print({wave: round(float(unlike_the_others(ours, wave)), 2) for wave in WAVES})

# %% [markdown]
# ### Where to draw the line
#
# That makes nine checks. Each gets a limit from other normal ECGs than those of the cloud. The shape may stop 7% of
# them, and each other check 1%. An ECG's score is its worst check, as a multiple of that check's limit.

# %%
from ecglib.models import ModelOfNormal


def median_beats(ecgs: list[Cycles]) -> np.ndarray:
    return np.array([np.median(cycles.waves, axis=0) for cycles in ecgs])


def checks(cloud: Cloud, usual_gains: np.ndarray, ecgs: list[Cycles]) -> pd.DataFrame:
    found = {"shape": (bump_gains(cloud, median_beats(ecgs)) / usual_gains).max(axis=1)}
    found["blocked P wave"] = [blocked_p_gain(cloud, cycles) for cycles in ecgs]
    found |= {wave: [unlike_the_others(each, wave) for each in ecgs] for wave in WAVES}
    found["alternation"] = list(map(alternation, ecgs))
    found["baseline"] = list(map(unsteadiness, ecgs))
    return pd.DataFrame(found | {"timing": list(map(unevenness, ecgs))})


def fit_normal(for_cloud: list[Cycles], for_limits: list[Cycles]) -> ModelOfNormal:
    cloud = fit_cloud(median_beats(for_cloud))
    usual_gains = np.quantile(bump_gains(cloud, median_beats(for_cloud)), 0.97, axis=0)
    scores = checks(cloud, usual_gains, for_limits)
    limits = scores.quantile(0.99).to_dict() | {"shape": scores["shape"].quantile(0.93)}
    return ModelOfNormal(*cloud, usual_gains, limits)


# %% tags=["display", "hide-input"]
from dataclasses import replace

from ecglib.datasets import RESTING_CREDIT
from ecglib.evaluation import disease
from ecglib.trained.files import shipped_model_of_normal

recorded = standardise(resting_example())
PAINTED = {
    "A peaked T wave": disease.peaked_t,
    "A delta wave": disease.delta_wave,
    "A dropped beat": disease.dropped_beat,
}


def with_its_oddest_place(change):
    ecg = replace(recorded, signal=change(recorded, np.random.default_rng(11)))
    oddest = max(
        shipped_model_of_normal().oddities(cycles_of(ecg)), key=lambda o: o.score
    )
    start = min(max(oddest.start - 1.5, 0), ecg.duration - 4)
    times = start + np.linspace(0, 4, 200)
    is_there = (times >= oddest.start) & (times <= oddest.end)
    shown = ecg.pick(oddest.lead).crop(start, start + 4)
    return charts.ecg_paper(shown, shading=0.6 * is_there)


charts.figure(
    charts.tabs({name: with_its_oddest_place(f) for name, f in PAINTED.items()}),
    caption=f"""The shipped model shades the place that we altered. Each tab is one real ECG with a simulated change, in the
    lead that the model names. {RESTING_CREDIT}""",
)

# %% [markdown]
# ## A ruler
#
# The other rival [measures the ECG](wave_measurements.ipynb#from-boundaries-to-intervals), and compares the numbers with
# the textbook's ranges. Its score is the measurement that lies furthest out. At 1, that is on the edge of its range.

# %%
from ecglib.signal import detect_beats, measure_intervals

RANGES = {
    "rate": (50, 100),
    "pr_ms": (100, 210),
    "qrs_ms": (60, 120),
    "qtc_ms": (340, 460),
    "st": (-0.2, 0.2),
}


def measurements(ecg) -> dict[str, float]:
    beats = detect_beats(ecg)
    found = measure_intervals(ecg, beats)
    rate = 60 * ecg.fs / np.diff(beats).mean() if len(beats) > 1 else None
    return vars(found) | {
        "rate": rate,
        "st": max(found.st_mv.values(), key=abs, default=None),
    }


def out_of_range(measured: pd.DataFrame) -> pd.Series:
    low, high = pd.DataFrame(RANGES).to_numpy()
    apart = (2 * measured[list(RANGES)].astype(float) - low - high).abs() / (high - low)
    return apart.fillna(2).max(axis=1)  # what cannot be measured is far out


out_of_range(pd.DataFrame([measurements(resting_example())])).round(2).item()

# %% [markdown]
# ## The experiment
#
# For each diagnosis we take every patient who has it out of the training set. Then we train an ensemble of
# [Vranken's compact network](vranken_uncertainty.ipynb), once for each seed. The *control* is the same ensemble, trained
# on everyone. We keep the logits, and the distance from an ECG to its ten nearest training ECGs, as the first network's
# last layer sees them.

# %% tags=["experiment"]
from sklearn.neighbors import NearestNeighbors

from ecglib.confidence import Method, fit_together
from ecglib.evaluation import Predictions, describe_ecgs
from ecglib.record import INDEPENDENT_LEADS


def read_by_networks(withheld: str | None, sets: dict) -> dict[str, Predictions]:
    from ecglib.confidence import embedding  # PyTorch is slow to import

    training = training_set(withheld)
    X = training.signals(INDEPENDENT_LEADS)
    logits, distances = {name: [] for name in sets}, {name: [] for name in sets}
    for repeat in range(size.seeds):
        team = Method("ensemble", members=size.members).networks(
            size.epochs, 10 * (seed + repeat)
        )
        fit_together(team, X, training.table["label"])
        nearest = NearestNeighbors(n_neighbors=10).fit(embedding(team[0], X[:3000]))
        for name, ecgs in sets.items():
            new = ecgs.signals(INDEPENDENT_LEADS)
            logits[name].append([member.draw(new).logits[0] for member in team])
            distances[name].append(
                nearest.kneighbors(embedding(team[0], new))[0].mean(axis=1)
            )
    notes = {"data": training.name, "training ECGs": len(training)}
    return {
        name: Predictions(
            team[0].classes_,
            describe_ecgs(ecgs.table),
            np.array(logits[name]),
            {"distance": np.array(distances[name])},
            notes=notes,
        )
        for name, ecgs in sets.items()
    }


# %% [markdown]
# The two rivals read the same ECGs. One in which too few beats are found fails every check. The folded cell has that,
# and the hand-over to the stored predictions.

# %% tags=["experiment", "hide-input"]
from ecglib.datasets import load_brugada
from ecglib.datasets.catalogue import SOURCES
from ecglib.signal import UnmeasurableError

FAILED = 100.0  # times the limit


def measurable(ecgs) -> pd.Series:
    def attempt(ecg):
        try:
            return cycles_of(ecg)
        except UnmeasurableError:
            return None

    return pd.Series(dict(enumerate(map(attempt, ecgs))), dtype=object).dropna()


@cache
def model_of_normal() -> ModelOfNormal:
    for_cloud, for_limits = plainly_normal([1, 2, 3, 4]), plainly_normal([5, 9])
    return fit_normal(list(measurable(for_cloud)), list(measurable(for_limits)))


def read_by_rivals(sets: dict) -> dict[str, Predictions]:
    model, parts = model_of_normal(), {}
    for name, ecgs in sets.items():
        cycles = measurable(ecgs)
        cloud = Cloud(model.mean, model.precision)
        scores = checks(cloud, model.usual_gains, list(cycles)) / pd.Series(
            model.limits
        )
        scores = scores.set_axis(cycles.index).reindex(
            range(len(ecgs)), fill_value=FAILED
        )
        measured = pd.DataFrame(map(measurements, ecgs))
        scores["ruler"] = out_of_range(measured)
        scores["QTc"] = measured["qtc_ms"].astype(float).fillna(0) - RANGES["qtc_ms"][1]
        no_answer = np.zeros((1, 1, len(ecgs), 1))
        kept = {key: values.to_numpy()[None] for key, values in scores.items()}
        parts[name] = Predictions(["none"], describe_ecgs(ecgs.table), no_answer, kept)
    return parts


def without(withheld: str) -> dict[str, Predictions]:
    return read_by_networks(withheld, test_sets([withheld]))


def control() -> dict[str, Predictions]:
    return read_by_networks(None, test_sets(DIAGNOSES))


def rivals() -> dict[str, Predictions]:
    return read_by_rivals(test_sets(DIAGNOSES))


def at_brugada_huca() -> dict[str, Predictions]:
    """In a file of their own, because of the data set's share-alike licence."""
    people = load_brugada()
    sets = {
        k: people.select(people.table["label"] == k) for k in ("Brugada", "control")
    }
    parts = {f"networks, {k}": part for k, part in read_by_networks(None, sets).items()}
    parts |= {f"rivals, {k}": part for k, part in read_by_rivals(sets).items()}
    notes = {"data": people.name, "credit": SOURCES["brugada"].credit}
    return {name: replace(part, notes=notes) for name, part in parts.items()}


calls = {name: [without, name] for name in DIAGNOSES}
calls |= {"control": [control], "rivals": [rivals], "Brugada-HUCA": [at_brugada_huca]}
made = run.paired_predictions(calls, slow=[*list(DIAGNOSES)[2:], "Brugada-HUCA"])
withheld = [name for name in DIAGNOSES if name in made]

# %% [markdown]
# ## The detectors
#
# A detector gives each ECG a score, and a high score stops it. Five come from the networks. The first is no measure of
# doubt, but the network's own answer.
#
# **To try a detector of your own,** add a line here. Nothing is trained.

# %%
from scipy.special import logsumexp, softmax

from ecglib.models.normal import CHECKS


def detectors(networks: Predictions, others: Predictions) -> dict[str, np.ndarray]:
    """Each score, with a row for each seed and a column for each ECG."""
    p = softmax(networks.logits, axis=-1)  # seeds, members, ECGs, classes
    first = p[:, 0]
    worst_check = np.max([others.measures[check] for check in CHECKS], axis=0)
    return {
        "softmax: not normal": 1 - first[..., networks.classes.index("normal")],
        "softmax: doubt": 1 - first.max(axis=-1),
        "ensemble": p.var(axis=1).sum(axis=-1),
        "energy": -logsumexp(networks.logits[:, 0], axis=-1),
        "distance": networks.measures["distance"],
        "ruler": others.measures["ruler"].repeat(len(p), axis=0),
        "model of normal": worst_check.repeat(len(p), axis=0),
    }


# %% [markdown]
# Each threshold is set to stop a tenth of fold 9's normal ECGs.

# %% tags=["experiment"]
from ecglib.evaluation import (
    DIFFERENCE,
    FRACTION,
    PERCENT,
    across_seeds,
    metrics,
    named,
    weighted,
)


def scores_of(networks: str, ecgs: str) -> dict[str, np.ndarray]:
    return detectors(made[networks][ecgs], made["rivals"][ecgs])


def stopped(networks: str, scores: dict) -> dict[str, np.ndarray]:
    """Whether each detector stops each ECG, with each seed."""
    normal = scores_of(networks, "calibration")
    return {
        name: np.array(
            [
                metrics.referred_at(*pair, false_alarms)
                for pair in zip(values, normal[name], strict=True)
            ]
        )
        for name, values in scores.items()
    }


def percent(hits: np.ndarray, patients, among=None) -> np.ndarray:
    """A row for each seed. The first column is the data, and the rest are resamples."""
    weights = weighted.patient_weights(patients, 300, seed)
    among = np.ones(hits.shape) if among is None else among
    return 100 * np.array(
        [weighted.mean(h, weights, a) for h, a in zip(hits, among, strict=True)]
    )


def share(hits: np.ndarray, patients, among=None) -> dict[str, float]:
    found = across_seeds(percent(hits, patients, among), PERCENT)
    # Resampling cannot doubt all or none, but three cases could have escaped any sample.
    margin = min(
        300 / max(hits.shape[1] if among is None else among.sum() / len(hits), 1), 100
    )
    return found | {
        "low": min(found["low"], 100 - margin),
        "high": max(found["high"], margin),
    }


stops = {name: stopped(name, scores_of(name, name)) for name in withheld}
patients = {name: part.ecgs["patient"] for name, part in made["rivals"].items()}
table = {
    (name, detector): named("stopped %", share(hits, patients[name]))
    for name in withheld
    for detector, hits in stops[name].items()
}
for detector, hits in stopped("control", scores_of("control", "normal")).items():
    table["normal ECGs", detector] = named("stopped %", share(hits, patients["normal"]))
run.keep("stopped", pd.DataFrame(table).T.rename_axis(["ECGs", "detector"]))

# %% tags=["display", "hide-input"]
run.chart(
    "stopped",
    lambda t: charts.heatmap(t, "detector", "ECGs", "stopped %"),
    caption="""The model of normal stops most cases of every diagnosis but a long QT, though it has seen none. So does the network's
    answer, once it may stop a tenth of normal ECGs. Its doubt does far worse, since it is often sure of some other disease.""",
    note="""Each row is a network that never saw that diagnosis. The last row has the control, on fold 10's normal ECGs. The CSV has
    the 95% intervals, which cover the seeds and the choice of patients.""",
)

# %% [markdown]
# ## Did withholding matter?
#
# An ill heart often shows several findings, so a network may stop a new disease for an old reason. The control tells the
# two apart. Here is how often each network's first answer is *normal*.


# %% tags=["experiment"]
def called_normal(networks: str, ecgs: str) -> np.ndarray:
    part = made[networks][ecgs]
    return part.logits[:, 0].argmax(axis=-1) == part.classes.index("normal")


table = {}
for name in withheld:
    untaught, taught = (
        percent(called_normal(k, name), patients[name]) for k in (name, "control")
    )
    table[name] = {
        "cases": len(patients[name]),
        "if taught %": taught[:, 0].mean(),
        "if withheld %": untaught[:, 0].mean(),
        **named("difference", across_seeds(untaught - taught, (-100, 100))),
    }
run.keep("called_normal", pd.DataFrame(table).T.rename_axis("called normal"))

# %% tags=["display", "hide-input"]
run.table(
    "called_normal",
    caption="""Withholding clearly matters only for atrial fibrillation. Most diagnoses come with other signs that the network knows.
    It misses about three in ten of WPW and of long QT, whether it was taught them or not.""",
    digits=0,
)

# %% [markdown]
# ## Who catches what the network calls normal?
#
# Those cases are the ones that do harm. We pool them over the diagnoses, and ask which detector would have saved them.

# %% tags=["experiment"]
missed = np.hstack([called_normal(name, name) for name in withheld])
whose = pd.concat([patients[name] for name in withheld])
pooled = {
    key: np.hstack([stops[name][key] for name in withheld])
    for key in stops[withheld[0]]
}
table = {
    key: named("stopped %", share(hits, whose, missed)) for key, hits in pooled.items()
}
lead = percent(pooled["model of normal"], whose, missed)
for key, hits in pooled.items():
    behind = across_seeds(lead - percent(hits, whose, missed), (-100, 100))
    table[key] |= named("behind the model of normal", behind)
run.keep("saved", pd.DataFrame(table).T.rename_axis("detector"))

# %% tags=["display", "hide-input"]
run.table(
    "saved",
    caption="""Of the cases that the network calls normal, the model of normal stops the most. It is clearly ahead of the softmax,
    the ensemble and the distance, but not of the energy or the ruler.""",
    note="A detector that knew nothing would stop a tenth. The last column is a paired difference, in percentage points.",
    digits=0,
)

# %% [markdown]
# ## Does the network know that a disease is new?
#
# So far the cases stood against normal ECGs. A measure of doubt claims more: that it can tell a new disease from a known
# one. We score that by the [AUROC](../book/glossary.md#auroc), averaged over the diagnoses. The control has learnt
# them all, so whatever it scores is owed to the ECGs, and not to their being new.


# %% tags=["experiment"]
def novelty(networks: str, name: str) -> dict[str, np.ndarray]:
    new, known = scores_of(networks, name), scores_of(networks, "known disease")
    both = pd.concat([patients[name], patients["known disease"]])
    weights = weighted.patient_weights(both, 300, seed)
    is_new = np.arange(len(both)) < len(patients[name])
    return {
        key: np.array(
            [
                weighted.auroc(is_new, u, weights)
                for u in np.hstack([new[key], known[key]])
            ]
        )
        for key in new
    }


untaught = [novelty(name, name) for name in withheld]
taught = [novelty("control", name) for name in withheld]
table = {}
for key in ("softmax: doubt", "ensemble", "energy", "distance"):
    new, old = (
        np.mean([each[key] for each in side], axis=0) for side in (untaught, taught)
    )
    table[key] = {
        **named("if withheld", across_seeds(new, FRACTION)),
        "if taught": old[:, 0].mean(),
        **named("difference", across_seeds(new - old, DIFFERENCE)),
    }
run.keep("novelty", pd.DataFrame(table).T.rename_axis("AUROC against known diseases"))

# %% tags=["display", "hide-input"]
run.table(
    "novelty",
    caption="""No measure of doubt knows that a disease is new. The distance picks these diagnoses out well, but just as well when
    they were taught.""",
    note="A half is chance.",
)

# %% [markdown]
# ## A disease from another hospital
#
# *Brugada syndrome* is an inherited cause of sudden death, and PTB-XL has no label for it. Its sign is a raised, dome-shaped
# ST segment in V1 and V2. Brugada-HUCA ([Costa Cortez and García Iglesias 2026](../book/bibliography.md#costa2026)) holds
# the ECGs of people who were examined for it in Spain. We keep every threshold as it is.

# %% tags=["experiment"]
if "Brugada-HUCA" in made:
    huca = made["Brugada-HUCA"]
    groups = {"cases": "Brugada", "controls": "control"}
    scores = {
        k: detectors(huca[f"networks, {g}"], huca[f"rivals, {g}"])
        for k, g in groups.items()
    }
    counts = {k: len(huca[f"rivals, {g}"].ecgs) for k, g in groups.items()}
    is_case = np.arange(sum(counts.values())) < counts["cases"]
    weights = weighted.patient_weights(np.arange(len(is_case)), 300, seed)
    table = {key: {} for key in scores["cases"]}
    for group, own in scores.items():
        for key, hits in stopped("control", own).items():
            table[key] |= named(
                f"{group} stopped %", share(hits, np.arange(counts[group]))
            )
    for key, row in table.items():
        areas = [
            weighted.auroc(is_case, u, weights)
            for u in np.hstack([own[key] for own in scores.values()])
        ]
        row |= named("AUROC", across_seeds(np.array(areas), FRACTION))
    run.keep("brugada", pd.DataFrame(table).T.rename_axis("detector"))
    run.uses(huca["rivals, Brugada"].notes["data"], **counts)

# %% tags=["display", "hide-input"]
from IPython.display import display

if "Brugada-HUCA" in made:
    display(
        run.table(
            "brugada",
            caption="""The model of normal and the ruler stop at least nine cases in ten, but also over half of the controls. The ensemble
    and the energy stop fewer than half of the cases.""",
            digits={"AUROC": 2, "": 0},
        )
    )

# %% [markdown]
# The label is a diagnosis of the person, whose resting ECG may show nothing. The controls were under suspicion too, and
# many have a raised ST segment. So they are no healthy population, and stopping one is not always a false alarm.
#
# ## Limits
#
# - A detector that stops an ECG has not named its disease. It only hands the ECG to a person.
# - The networks are small, and learn from four folds. A larger one may behave otherwise.
# - We chose the design of the model of normal with [simulated changes](shipped_models.ipynb#diseases-painted-on). We also
#   watched how it did on real WPW, long QT and acute infarcts of folds 1 to 9. So those three rows are not wholly blind.
# - The ruler's ranges were written for these very diagnoses. It cannot notice what nobody told it to measure.
# - The grouping into classes and diagnoses is model-labelled. The statements are those of PTB-XL's readers.
#
# ## Exercises
#
# 1. Which of the nine checks notices each diagnosis? Use the limits that ship.

# %% tags=["solution", "hide-cell"]
table = {}
for name in ["normal", *withheld]:
    fails = {check: made["rivals"][name].measures[check][0] > 1 for check in CHECKS}
    fails["any"] = np.any(list(fails.values()), axis=0)
    table |= {(name, check): 100 * each.mean() for check, each in fails.items()}
run.keep(
    "exercise_1", pd.Series(table).rename_axis(["ECGs", "check"]).to_frame("stopped %")
)
run.chart(
    "exercise_1",
    lambda t: charts.heatmap(t, "check", "ECGs", "stopped %"),
    caption="The shape of the median beat does most of the work. The timing adds fibrillation, and the QRS complex the ventricular beats.",
)

# %% [markdown]
# 2. A long QT is defined by one measurement. How many real cases does a plain limit of 460 ms on the QTc find?

# %% tags=["solution", "hide-cell"]
table = {
    name: metrics.rate(made["rivals"][name].measures["QTc"][0] >= 0, "over the limit %")
    for name in ("long QT", "normal")
    if name in made["rivals"]
}
run.keep("exercise_2", pd.DataFrame(table).T.rename_axis("ECGs"))
run.table(
    "exercise_2",
    caption="Only about a quarter. As we measure them, most of the ECGs that the readers coded as long QT are under that limit.",
    digits=0,
)

# %% [markdown]
# 3. Stop an ECG if the network calls it abnormal, *or* the ruler or the model of normal objects. How many cases are left?


# %% tags=["solution", "hide-cell"]
def left_over(hits: dict, is_called_normal: np.ndarray, people) -> dict[str, float]:
    passed = is_called_normal * (1 - hits["ruler"]) * (1 - hits["model of normal"])
    return {"by the network %": 100 * is_called_normal.mean()} | named(
        "by all three %", share(passed, people)
    )


healthy = (
    stopped("control", scores_of("control", "normal")),
    called_normal("control", "normal"),
)
table = {
    "withheld diagnoses": left_over(pooled, missed, whose),
    "normal ECGs": left_over(*healthy, patients["normal"]),
}
run.keep("exercise_3", pd.DataFrame(table).T.rename_axis("called normal"))
run.table(
    "exercise_3",
    caption="About one case in seventy is left, where the network alone leaves one in ten. The price is a sixth of the normal ECGs.",
    digits=1,
)

# %% tags=["experiment", "remove-input"]
from ecglib.trained.files import ship_model_of_normal

if record:
    ship_model_of_normal(model_of_normal())
notes = made["control"]["normal"].notes
run.uses(
    notes["data"],
    train=notes["training ECGs"],
    **{k: len(v) for k, v in patients.items()},
)
for key, name in {
    "model of normal": "likeness",
    "ruler": "ruler",
    "softmax: doubt": "doubt",
}.items():
    run.score(
        f"stopped_by_{name}",
        percent(pooled[key], whose),
        "higher",
        f"cases stopped by {key}, %",
    )
run.score(
    "called_normal",
    percent(missed, whose),
    "lower",
    "cases that the network calls normal, %",
)
run.finish()

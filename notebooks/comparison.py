# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Every measure, on the same patients
#
# Which measure of doubt should you use? Each paper tried its own on its own classifier and its own patients, so none
# of them can say. Here all four classifiers meet every measure that applies to them.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 400 records: it shows the steps, not the results
record = False  # write the results to book/results
task = "anterior_infarction"  # or structure
seed = 0

# %% tags=["hide-input"]
from functools import cache, partial

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import charts
from ecglib.cache import cached, cpu_seconds
from ecglib.confidence import baselines
from ecglib.confidence.beats import pool_beats
from ecglib.confidence.clusters import ClusterErrorEstimate
from ecglib.confidence.saliency import embedding
from ecglib.confidence.sampling import ABLATIONS, ENSEMBLE_SIZE, METHODS, fit_together
from ecglib.datasets import labels
from ecglib.datasets.catalogue import is_available
from ecglib.datasets.elsewhere import load_nstdb
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_nstdb, simulate_ptbxl
from ecglib.datasets.variations import with_noise
from ecglib.evaluation import metrics, stress
from ecglib.evaluation.bootstrap import over_seeds
from ecglib.evaluation.splits import (
    check_disjoint,
    split_folds,
    split_validation,
    subsample,
)
from ecglib.features.measurements import MEASUREMENTS
from ecglib.features.samples import cohort_samples
from ecglib.features.summaries import hermite_summary, measurement_summary
from ecglib.models.langevin import LangevinMLP
from ecglib.models.lda import SHRINKAGES, RegularisedLDA
from ecglib.models.tsk import TSKClassifier
from ecglib.progress import progress
from ecglib.publishing.run import Run, require
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal.averaging import UnmeasurableError, dominant_beat

require("task", task, ["anterior_infarction", "structure"])
run = Run("comparison", globals(), needs=["ptb-xl"], variants=["task"])
size = run.sizes(
    seeds={"quick": 1, "full": 3},
    train={"quick": 400, "full": None},
    validation={"quick": 180, "full": None},
    test={"quick": 100, "full": None},
    epochs={"quick": 3, "full": 5},
    members={"quick": 2, "full": 5},
    draws={"quick": 4, "full": 25},
    smallest_cluster={"quick": 5, "full": 20},
    timed={"quick": 20, "full": 128},
    resamples={"quick": 10, "full": 300},
    stressed={"quick": 24, "full": 600},
    decibels={"quick": [-24, 0], "full": [-30, -24, -18, -12, -6, 0]},
)
seeds = range(seed, seed + size.seeds)

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** On ordinary ECGs, nothing clearly beats the classifier's own highest output. The deep network's
    output spots its errors with an [AUROC](../book/glossary.md#auroc) of {deep_error_auroc; .2f}. It also refers more
    ECGs as they get noisier or stranger, which the older classifiers do not do reliably. No measure can be counted on
    to catch swapped electrodes.
""")
run.opening(
    [
        ("people", "One set of patients", "split once for all"),
        ("network", "Four classifiers", "one from each paper"),
        ("gauge", "Every measure", "that each one allows"),
        ("decision", "Equal referral", "of a quarter of the ECGs"),
        ("trace", "Then trouble", "noise, faults and a new disease"),
    ],
    "Every measure refers the same share of ordinary ECGs, so none can win by being more cautious.",
)

# %% [markdown]
# ## Which should I use, and when?

# %% tags=["display", "remove-input"]
run.say("""
    | If | Use | Because, on `anterior_infarction` |
    |---|---|---|
    | You have any classifier, and ordinary ECGs | Its highest output | Referring a quarter cuts the network's errors from {scores; network, highest output; error %; .1f %} to {scores; network, highest output; with a quarter referred; .1f %}, with nothing more to train. |
    | You can afford five networks | The highest output of their mean | It spots errors with an AUROC of {scores; network, ENS highest output; error AUROC; .2f}. The variance of their logit has {scores; network, ENS; error AUROC; .2f}, which is worse than chance. |
    | A simple classifier may meet unknown diseases | Holst's clusters, beside its highest output | Of an unknown disease, the LDA's output refers {stress; LDA, highest output; new disease; referred %; .0f %} and its clusters {stress; LDA, clusters; new disease; referred %; .0f %}. Test it first: on this task the MLP's clusters do worse than its output. |
    | Your classifier reads each beat, and recordings are noisy | The disagreement between beats | It refers {stress; LDA, beats disagree; noise; referred %; .0f %} of the noisy ECGs, against {stress; LDA, highest output; noise; referred %; .0f %} for the LDA's output. |
    | You need a promised error rate | [A calibrated threshold](referral.ipynb) | The size of a conformal set is too coarse to rank by: its AUROC is {scores; network, conformal set; error AUROC; .2f}. |
    | Electrodes may be swapped | [A check of the recording](shipped_models.ipynb) | The network's output refers only {stress; network, highest output; swapped arms; referred %; .0f %} of ECGs with the arms swapped. |
""")

# %% [markdown]
# ## One test bed
#
# The tasks are Holst's, `anterior_infarction`, and de Chazal's, `structure`. One run of this chapter is
# one task. Everything trains on folds 1 to 7 and is tested on fold 10. A third of fold 9's patients tune
# the temperatures and measure the clusters' errors, and the rest calibrate the conformal sets and the
# referral thresholds.
#
# All of those come from PTB-XL's three largest recording sites. The other sites are withheld, to play
# the part of another hospital. Every model is trained with three seeds.

# %% tags=["hide-input"]
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(getattr(labels, task)(ptbxl.table["codes"]))
at_home = cohort.table["site"].isin([0, 1, 2] if run.real else [0, 1])
train, validation, test = split_folds(cohort.select(at_home))
train = subsample(train, size.train, seed)
validation = subsample(validation, size.validation, seed)
test = subsample(test, size.test, seed)
tuning, calibration = split_validation(validation, seed)
check_disjoint(*(part.table["patient"] for part in (train, tuning, calibration, test)))
classes = np.unique(train.table["label"])


def truth_of(ecgs) -> np.ndarray:
    return metrics.class_indices(ecgs.table["label"], classes)


# %% [markdown]
# ## Four classifiers
#
# They are Linh's fuzzy network (TSK), de Chazal's linear discriminant (LDA), Holst's small network (MLP), and Vranken's
# deep *network*. Each yields probabilities, and the features that Holst's estimate clusters. Linh's method is made for
# single beats, so we give it the average beat: eight Hermite coefficients for each of eight leads, without
# the scaling that would discard the amplitudes. Holst's network gets all eight leads for `structure`,
# because an inferior infarct cannot be seen from V2 to V4.
#
# An ECG that a method cannot measure is always referred.

# %% tags=["hide-input"]
HOLST_LEADS = (
    ["V2", "V3", "V4"] if task == "anterior_infarction" else list(INDEPENDENT_LEADS)
)


def describe_beat(ecg) -> dict[str, np.ndarray]:
    found = {
        "TSK": np.full(64, np.nan),
        "MLP": np.full(len(HOLST_LEADS) * len(MEASUREMENTS), np.nan),
    }
    try:
        average = dominant_beat(ecg)
        found["TSK"] = hermite_summary(average)
        found["MLP"] = measurement_summary(average, HOLST_LEADS)
    except UnmeasurableError:
        pass  # what is still NaN is referred
    return found


@cached
def beat_features(ecgs) -> dict[str, np.ndarray]:
    rows = ecgs.map(describe_beat, "Measuring")
    return {name: np.array([row[name] for row in rows]) for name in ("TSK", "MLP")}


@cached
def classical(name: str, seed: int):
    if name == "LDA":
        X, records = cohort_samples(train)
        people = train.table.loc[records]
        y = metrics.class_indices(people["label"], classes)
        return RegularisedLDA(SHRINKAGES, random_state=seed).fit(
            X, y, records, people["patient"]
        )
    X = beat_features(train)[name]
    known = ~np.isnan(X).any(axis=1)
    if name == "TSK":
        last, extras = TSKClassifier(n_rules=5, ridge=1.0, random_state=seed), {}
    else:
        last = LangevinMLP(random_state=seed)
        extras = {"langevinmlp__patients": train.table["patient"][known]}
    model = make_pipeline(SimpleImputer(), StandardScaler(), last)
    return model.fit(X[known], truth_of(train)[known], **extras)


# %% tags=["hide-input"]
X_train = train.signals(INDEPENDENT_LEADS)
SAMPLED = {
    k: (METHODS | ABLATIONS)[k]
    for k in ["none", "MCD", "VI+BD", "ENS", "ENS (probabilities)", "ENS+AUX"]
}


def untrained(method: str, seed: int) -> list:
    return SAMPLED[method].networks(size.epochs, ENSEMBLE_SIZE * seed)[: size.members]


@cache
def networks(method: str, seed: int) -> list:
    return fit_together(untrained(method, seed), X_train, truth_of(train))


@cached
def draws(network, ecgs, dropout: bool):
    network.fit(X_train, truth_of(train))  # from the cache
    return network.draw(
        ecgs.signals(INDEPENDENT_LEADS),
        dropout,
        size.draws,
        mixed_precision=True,
    )


@cache
def sampled(method: str, ecgs, seed: int):
    return SAMPLED[method].summarise(
        [draws(n, ecgs, method == "MCD") for n in untrained(method, seed)]
    )


@cache
def outputs(name: str, ecgs, seed: int) -> tuple:
    """Probabilities, features (NaN if unmeasurable), and any disagreement between beats."""
    if name == "network":
        features = embedding(networks("none", seed)[0], ecgs.signals(INDEPENDENT_LEADS))
        return sampled("none", ecgs, seed).probabilities, features, None
    if name != "LDA":
        X = beat_features(ecgs)[name]
        return classical(name, seed).predict_proba(X), X, None
    X, records = cohort_samples(ecgs)
    found, p, disagreement = pool_beats(classical(name, seed).predict_proba(X), records)
    rows = pd.Index(found).get_indexer(ecgs.table.index)
    features = pd.DataFrame(X[:, :-2]).groupby(records).mean().reindex(ecgs.table.index)
    return (
        np.where(rows[:, None] < 0, 1 / len(classes), p[rows]),
        features.to_numpy(),
        disagreement[rows],
    )


# %% [markdown]
# ## The measures
#
# Beside those of the papers stand two of today's standards. **Temperature scaling** ([Guo et al. 2017](../book/bibliography.md#guo2017))
# divides the logits by one fitted number. A **conformal set**, here from MAPIE ([Cordier et al. 2023](../book/bibliography.md#cordier2023)),
# lists enough classes to hold the truth 95% of the time, and its size is the uncertainty.

# %% tags=["hide-input"]
CLASSIFIERS, some_of_train = (
    ["TSK", "LDA", "MLP", "network"],
    subsample(train, 3000, seed),
)


def beside_features(name: str, ecgs, seed: int) -> np.ndarray:
    return np.nan_to_num(np.hstack(outputs(name, ecgs, seed)[:2]))


@cache
def cluster_estimate(name: str, seed: int) -> ClusterErrorEstimate:
    k = len(classes)
    settings = {
        "min_cases": size.smallest_cluster,
        "embed": lambda X: X[:, k:],
        "random_state": seed,
    }
    estimate = ClusterErrorEstimate(baselines.Precomputed(k).fit(), **settings)
    known, held_out = (
        beside_features(name, part, seed) for part in (some_of_train, tuning)
    )
    return estimate.fit(known, held_out, truth_of(tuning))


def sets_of(name: str, ecgs, seed: int) -> np.ndarray:
    known = outputs(name, calibration, seed)[0], truth_of(calibration)
    return baselines.conformal_sets(*known, outputs(name, ecgs, seed)[0], coverage=0.95)


# %%
def measures(name: str, ecgs, seed: int) -> dict[str, np.ndarray]:
    p, _, disagreement = outputs(name, ecgs, seed)
    tuned = baselines.fit_temperature(outputs(name, tuning, seed)[0], truth_of(tuning))
    clusters = cluster_estimate(name, seed)
    return {
        "highest output": 1 - p.max(axis=1),
        "temperature": 1 - baselines.with_temperature(p, tuned).max(axis=1),
        "conformal set": baselines.set_uncertainty(sets_of(name, ecgs, seed)),
        "clusters": clusters.uncertainty(beside_features(name, ecgs, seed)),
    } | ({} if disagreement is None else {"beats disagree": disagreement})


# %% tags=["hide-input"]
@cache
def answers(ecgs, seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The chosen classes and the uncertainty of every pair of classifier and measure."""
    pairs = {}
    for name in CLASSIFIERS:
        p, features, _ = outputs(name, ecgs, seed)
        for measure, u in measures(name, ecgs, seed).items():
            pairs[f"{name}, {measure}"] = (
                p.argmax(axis=1),
                np.where(np.isnan(features).any(axis=1), np.inf, u),
            )
    for method in list(SAMPLED)[1:]:
        result = sampled(method, ecgs, seed)
        pairs[f"network, {method}"] = (
            result.probabilities.argmax(axis=1),
            result.uncertainty,
        )
    p = sampled("ENS", ecgs, seed).probabilities
    return pairs | {
        "network, ENS highest output": (p.argmax(axis=1), 1 - p.max(axis=1))
    }


def cpu_time(function, *arguments) -> float:
    began = cpu_seconds()
    function(*arguments)
    return cpu_seconds() - began


def warm_time(function, *arguments) -> float:
    function(*arguments)  # which also compiles, and prepares the processor's kernels
    return cpu_time(function, *arguments)


costs, few = {}, subsample(test, size.timed, seed)
for name in progress(CLASSIFIERS[:3], "Classical models"):
    extract = cohort_samples if name == "LDA" else beat_features
    extract(train)
    training = cpu_time(classical, name, seed)
    X = extract(few)[0 if name == "LDA" else name]
    extracting = warm_time(extract.__wrapped__, few)  # past the cache
    costs[name] = (
        training,
        extracting + warm_time(classical(name, seed).predict_proba, X),
    )
for method in progress(["none", "MCD", "ENS", "VI+BD", "ENS+AUX"], "Networks"):
    # MCD and ENS reuse the first network, so its cost is theirs too.
    training = costs["network"][0] if method in ("MCD", "ENS") else 0
    training += cpu_time(networks, method, seed)
    X = few.signals(INDEPENDENT_LEADS)
    passes = sum(warm_time(n.draw, X, method == "MCD") for n in networks(method, seed))
    costs[f"network, {method}".removesuffix(", none")] = training, passes
costs = pd.DataFrame(costs, ["training, CPU s", "each ECG, CPU ms"]).T
costs["each ECG, CPU ms"] *= 1000 / len(few)

# %% [markdown]
# ## On ordinary ECGs
#
# *Error AUROC* is the chance that a wrong answer gets a higher uncertainty than a right one. That judges the measure,
# not the classifier. So we also give what a user feels: the error that is left once exactly a quarter of the ECGs are
# referred. Where a measure ties, as the sizes of sets do, the tied ECGs share the referrals evenly.

# %% tags=["hide-input"]
PAIRS = list(answers(test, seed))
wrong = {k: [answers(test, s)[k][0] != truth_of(test) for s in seeds] for k in PAIRS}
doubt = {k: [answers(test, s)[k][1] for s in seeds] for k in PAIRS}
scores = pd.DataFrame(
    {
        "error %": [100 * np.mean(wrong[k]) for k in PAIRS],
        "with a quarter referred": [
            100
            * np.mean(
                [
                    metrics.risk_after_referral(w, u, 0.25)
                    for w, u in zip(wrong[k], doubt[k], strict=True)
                ]
            )
            for k in PAIRS
        ],
        "error AUROC": [
            np.mean(list(map(metrics.auroc, wrong[k], doubt[k]))) for k in PAIRS
        ],
    },
    pd.Index(PAIRS, name="classifier and measure"),
)
run.compare(
    "scores",
    scores,
    digits={"error AUROC": 2, "": 1},
    show=lambda t: t[t.index.str.contains("highest output|clusters")],
    caption="The network makes the fewest errors. Holst's clusters come near the highest output only on the network's own features.",
)


# %% tags=["hide-input"]
def gain(pair: str) -> dict[str, float]:
    plain = f"{pair.split(',')[0]}, highest output"

    def difference(i: int, rows: np.ndarray) -> float:
        own, base = (
            metrics.auroc(wrong[k][i][rows], doubt[k][i][rows]) for k in (pair, plain)
        )
        return own - base

    return over_seeds(difference, len(seeds), test.table["patient"], size.resamples)


others = [k for k in PAIRS if not k.endswith(", highest output")]
run.figure(
    "gains",
    pd.DataFrame(map(gain, others), pd.Index(others, name="pair")).rename(
        columns={"value": "gain in error AUROC"}
    ),
    lambda t: charts.dots(
        t, "gain in error AUROC", "pair", interval=("low", "high"), mark=0
    ),
    caption="""No measure is clearly right of zero, where it would beat its classifier's highest output. The 95%
    intervals cover both the seeds and the choice of patients.""",
)

# %% tags=["hide-input"]
curves = pd.concat(
    metrics.referral_curves(w, {name: u})
    for name in CLASSIFIERS
    for w, u in zip(
        *(of[f"{name}, highest output"] for of in (wrong, doubt)), strict=True
    )
)
run.figure(
    "risk",
    curves.groupby(["measure", "referred %"], sort=False).mean(),
    lambda t: charts.referral(t, "error %", by="measure"),
    caption="Referring by the highest output cuts the errors of all four classifiers. Drag the slider to read them.",
)

# %% tags=["hide-input"]
run.keep("costs", costs.rename_axis("model"), timed=True)
run.table(
    "costs",
    digits=1,
    caption="""Asking a network many times multiplies its cost. The time for each ECG includes the signal processing,
    and the time for training does not.""",
)


# %% [markdown]
# ## When things go wrong
#
# Each measure's threshold is now fixed, to refer exactly a quarter of the calibration ECGs. Then the ECGs change. A good
# measure refers more of them as its classifier gets worse, so that the error among the accepted ones stays put.
#
# The faults are added to real test ECGs: 0.1 mV of noise, 0.5 mV of baseline wander, the arm electrodes swapped, or V2
# dead. The *new site* is the withheld one. The *new disease* is left bundle branch block, which none of the classes
# describes, so there the right thing is to refer.


# %%
def referred(pair: str, ecgs, seed: int) -> np.ndarray:
    """Each ECG's chance of referral: a tie at the threshold is settled by lot."""
    new, known = (answers(part, seed)[pair][1] for part in (ecgs, calibration))
    return metrics.referred_at(new, known, share=0.25)


# %% tags=["hide-input"]
def outcome(pair: str, ecgs) -> dict[str, float]:
    kept = np.concatenate([1 - referred(pair, ecgs, s) for s in seeds])
    rates = {"referred %": 100 - 100 * kept.mean()}
    if "label" in ecgs.table:
        errors = np.concatenate(
            [answers(ecgs, s)[pair][0] != truth_of(ecgs) for s in seeds]
        )
        rates["wrong %"] = 100 * errors.mean()
        rates["wrong if accepted %"] = (
            100 * kept @ errors / kept.sum() if kept.sum() >= 10 else np.nan
        )
    return rates


def outcomes_of(conditions: dict) -> pd.DataFrame:
    found = {
        (k, name): outcome(k, ecgs)
        for name, ecgs in progress(conditions.items(), "Conditions")
        for k in PAIRS
    }
    return pd.DataFrame(found).T.rename_axis(["pair", "condition"])


clean = subsample(test, size.stressed, seed)
strangers = ~ptbxl.table["patient"].isin(
    pd.concat([train.table, validation.table])["patient"]
)
elsewhere = cohort.select(
    ~at_home & strangers[cohort.table.index] & cohort.table["validated"]
)
blocked = ptbxl.table["codes"].map(lambda codes: "CLBBB" in codes) & strangers
conditions = {
    "clean": clean,
    "new site": subsample(elsewhere, size.stressed, seed),
    "noise": stress.with_fault(clean, stress.muscle_noise, seed),
    "wander": stress.with_fault(clean, stress.baseline_wander, seed),
    "swapped arms": stress.with_fault(clean, stress.swapped_arms),
    "dead lead": stress.with_fault(clean, stress.dead_lead),
    "new disease": ptbxl.select(
        ptbxl.table.index[blocked].difference(cohort.table.index)[: size.stressed]
    ),
}
stressed = outcomes_of(conditions)
run.figure(
    "stress",
    stressed,
    lambda t: charts.tabs(
        {
            column: charts.heatmap(
                t[~t["pair"].str.contains("temperature")], "condition", "pair", column
            )
            for column in ("referred %", "wrong if accepted %")
        }
    ),
    caption="""No measure notices every change. The second tab shows the cost. The network's highest output keeps its
    accepted ECGs right after a fault, and most other measures do not.""",
)


# %% [markdown]
# ### Does doubt rise before the errors do?
#
# We add real electrode motion from the Noise Stress Test ([Moody et al. 1984](../book/bibliography.md#moody1984)), louder and louder. At 0 dB it is as strong
# as the ECG.


# %% tags=["hide-input"]
def shaken(ecg, rng, noise, decibels: float) -> np.ndarray:
    return with_noise(ecg, noise, decibels, rng).signal


if run.real and not is_available("nstdb"):
    print("No noise recordings here. `ecglib fetch nstdb` adds them.")
    ladder = run.reference("noise")[:0]
else:
    motion = (load_nstdb() if run.real else simulate_nstdb())["electrode motion"]
    levels = size.decibels
    ladder = outcomes_of(
        {
            db: stress.with_fault(
                clean, partial(shaken, noise=motion, decibels=-db), seed
            )
            for db in levels
        }
    )
    ladder = (
        ladder.rename_axis(index=["pair", "noise over signal, dB"], columns="what")
        .stack()
        .to_frame("%")
    )
run.figure(
    "noise",
    ladder,
    lambda t: charts.lines(t, "noise over signal, dB", "%", by="what", slider="pair"),
    caption="""For the network and the LDA, the highest output refers more ECGs before the errors rise. For the TSK and the
    MLP it does not keep up, and the accepted ECGs go wrong. Drag the slider through the measures.""",
)

# %% [markdown]
# ## Who is referred, and who is wronged?
#
# One threshold for everybody does not give everybody the same service.

# %% tags=["hide-input"]
ages = pd.cut(
    test.table["age"], [0, 49, 69, 200], labels=["under 50", "50 to 69", "70 and over"]
)
people = {}
for name in ("network", "LDA", "MLP", "TSK"):
    pair = f"{name}, highest output"
    kept, errors = (
        np.array([1 - referred(pair, test, s) for s in seeds]),
        np.array(wrong[pair]),
    )
    for by in (test.table["sex"], ages):
        for group in by.dropna().sort_values().unique():
            k, e = (values[:, (by == group).to_numpy()] for values in (kept, errors))
            people[name, group] = (
                e.mean(),
                1 - k.mean(),
                np.sum(k * e) / max(k.sum(), 1),
            )
people = 100 * pd.DataFrame(people, ["wrong %", "referred %", "wrong if accepted %"]).T
run.compare(
    "people",
    people.rename_axis(["classifier", "group"]),
    digits=1,
    show=lambda t: t[:10],
    caption="""Sex makes little difference, and age a great deal. The old are referred far more than the young, and are
    still left with more errors. The measure is the highest output.""",
)

# %% [markdown]
# ## Does the advice hold on a harder task?

# %% tags=["display", "remove-input"]
run.say("""
    All of the above is `anterior_infarction`, which has two classes. We ran the same chapter on `structure`, where
    the network gets {@comparison task=structure; scores; network, highest output; error %; .0f %} of the ECGs wrong.

    - **The highest output is still hard to beat.** The network's output spots its errors with an AUROC of
      {@comparison task=structure; scores; network, highest output; error AUROC; .2f}. Only a temperature clearly gains, and by very little:
      at best {@comparison task=structure; gains; TSK, temperature; gain in error AUROC; .3f with interval}, for the TSK.
    - **The variance of a logit still fails**, with an AUROC of {@comparison task=structure; scores; network, ENS; error AUROC; .2f}.
    - **Holst's clusters catch the unknown disease**, here for all three classical models. The LDA's refer
      {@comparison task=structure; stress; LDA, clusters; new disease; referred %; .0f %} of it, and its output
      {@comparison task=structure; stress; LDA, highest output; new disease; referred %; .0f %}.
    - **Swapped arms still get through.** The network's output refers only
      {@comparison task=structure; stress; network, highest output; swapped arms; referred %; .0f %} of them.
""")

# %% [markdown]
# ## Limits
#
# - The withheld sites belong to the same data set, with the same labelling. [Another hospital](other_hospital.ipynb) is
#   a harder test.
# - One unknown disease is one example. The clusters flag it only when it falls near a cluster that happened to have many
#   errors, because their weights sum to 1 however far away an ECG is.
# - Each task keeps only the ECGs that have one of its labels. That is fair for comparing measures, but
#   [flatters every error rate](referral.ipynb).
#
# ## Exercises
#
# 1. Refer an ECG if *either* the LDA's highest output or its clusters say so. What does that catch, and cost?

# %% tags=["solution", "hide-cell"]
for name in ("clean", "new disease"):
    either = [
        referred(f"LDA, {k}", conditions[name], seed)
        for k in ("highest output", "clusters")
    ]
    print(f"{name}: {np.max(either, axis=0).mean():.0%} referred")

# %% [markdown]
# 2. Conformal sets promise a rate of coverage, not a ranking. Do they keep that promise?

# %% tags=["solution", "hide-cell"]
for name in CLASSIFIERS:
    covered = sets_of(name, test, seed)[np.arange(len(test)), truth_of(test)].mean()
    print(f"{name}: the set holds the truth for {covered:.1%} of the ECGs")

# %% tags=["remove-input"]
sizes = {
    "train": train,
    "tuning": tuning,
    "calibration": calibration,
    "test": test,
    **conditions,
}
run.uses(cohort.name, **{name: len(part) for name, part in sizes.items()})
run.finish(
    **{
        f"{name.replace('network', 'deep')}_accuracy": 1
        - scores.loc[f"{name}, highest output", "error %"] / 100
        for name in CLASSIFIERS
    },
    deep_error_auroc=scores.loc["network, highest output", "error AUROC"],
    deep_cluster_error_auroc=scores.loc["network, clusters", "error AUROC"],
)

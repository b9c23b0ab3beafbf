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
# Each paper tried its own confidence measure on its own classifier and its own patients, so none of
# them can say which to use. Here all four classifiers meet every measure that applies to them.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 600 records: it shows the steps, not the results
record = False  # write the results to book/results
task = "anterior_infarction"  # or structure
seed = 0

# %% tags=["hide-input"]
from functools import cache

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import charts
from ecglib.cache import cached, cpu_seconds
from ecglib.charts import say
from ecglib.confidence import baselines
from ecglib.confidence.beats import pool_beats
from ecglib.confidence.clusters import ClusterErrorEstimate
from ecglib.confidence.saliency import embedding
from ecglib.confidence.sampling import METHODS, fit_together
from ecglib.datasets import labels
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics, stress
from ecglib.evaluation.bootstrap import bootstrap, interval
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
run

# %% [markdown]
# ## Which should I use, and when?


# %% tags=["remove-input"]
def both(table: str, row, column: str, style: str = ".0f", unit: str = "%") -> str:
    """One recorded figure for each task."""
    tables = run.across_variants(table).values()
    return " / ".join(f"{t.loc[row, column]:{style}}{unit}" for t in tables)


def area(pair: str) -> str:
    return both("scores", pair, "error AUROC", ".2f", "")


def under(pair: str, condition: str, column: str = "referred %") -> str:
    return both("stress", (pair, condition), column)


say(f"""
    **Start with the classifier's own highest output.** On ordinary ECGs, no other measure spotted errors
    usefully better. Figures are for anterior infarction / structure.

    | If you | Use | Because |
    |---|---|---|
    | Can train a network | Its highest output, averaged over an ensemble if you can afford five | It spots errors with an AUROC of {area("deep, ENS highest output")}. The variance of the same ensemble gets {area("deep, ENS")}, and MC dropout {area("deep, MCD")}. |
    | Use a classical model, and may meet diseases that it never saw | Holst's clusters as a second check | The LDA's output referred {under("LDA, highest output", "new disease")} of an unknown disease, and its clusters {under("LDA, clusters", "new disease")}. But they can fail outright: on the MLP, {under("MLP, clusters", "new disease")}. |
    | Expect noisy recordings | Disagreement between beats | Under noise the LDA referred {under("LDA, beats disagree", "noise")} by it, against {under("LDA, highest output", "noise")} by its output. |
    | Need a list of possible diagnoses | Conformal sets | They keep their promised coverage, but rank errors poorly: {area("deep, conformal set")}. |
    | Need a stated error rate | {{doc}}`A calibrated threshold <referral>` | No measure comes with one. |

    **Do not rely on any of them to catch a technical fault.** With the arm electrodes swapped, the error
    among the ECGs that the LDA accepted went from {under("LDA, highest output", "clean", "error %")} to
    {under("LDA, highest output", "swapped arms", "error %")}. Check the recording itself. And avoid the learned
    variance of ENS+AUX, whose AUROC was {area("deep, ENS+AUX")}.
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
# the part of another hospital.

# %%
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(getattr(labels, task)(ptbxl.table["codes"]))
at_home = cohort.table["site"].isin([0, 1, 2] if run.real else [0, 1])
train, validation, test = split_folds(cohort.select(at_home))
if not full:
    train, validation, test = (
        subsample(part, n, seed)
        for part, n in [(train, 600), (validation, 240), (test, 150)]
    )
tuning, calibration = split_validation(validation, seed)
check_disjoint(*(part.table["patient"] for part in (train, tuning, calibration, test)))
classes = np.unique(train.table["label"])


def truth_of(ecgs) -> np.ndarray:
    return metrics.class_indices(ecgs.table["label"], classes)


# %% [markdown]
# ## Four classifiers
#
# Each yields probabilities, and the features that Holst's estimate clusters. Linh's method is made for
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
def classical(name: str):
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


@cache
def networks(method: str) -> list:
    return fit_together(METHODS[method].networks(5, seed), X_train, truth_of(train))


@cached
def draws(network, ecgs, dropout: bool):
    network.fit(X_train, truth_of(train))  # from the cache
    return network.draw(ecgs.signals(INDEPENDENT_LEADS), dropout, 25 if full else 4)


@cache
def sampled(method: str, ecgs):
    members = METHODS[method].networks(5, seed)
    return METHODS[method].summarise([draws(n, ecgs, method == "MCD") for n in members])


@cache
def outputs(name: str, ecgs) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Probabilities, features (NaN if unmeasurable), and any disagreement between beats."""
    if name == "deep":
        features = embedding(networks("none")[0], ecgs.signals(INDEPENDENT_LEADS))
        return sampled("none", ecgs).probabilities, features, None
    if name != "LDA":
        X = beat_features(ecgs)[name]
        return classical(name).predict_proba(X), X, None
    X, records = cohort_samples(ecgs)
    found, p, disagreement = pool_beats(classical(name).predict_proba(X), records)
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
# Beside those of the papers stand two of today's standards. **Temperature scaling** {cite:p}`guo2017`
# divides the logits by one fitted number. A **conformal set**, here from MAPIE {cite:p}`cordier2023`,
# lists enough classes to hold the truth 95% of the time, and its size is the uncertainty.


# %% tags=["hide-input"]
@cache
def cluster_estimate(name: str) -> ClusterErrorEstimate:
    k = len(classes)
    known, held_out = (
        np.nan_to_num(np.hstack(outputs(name, part)[:2]))
        for part in (subsample(train, 3000, seed), tuning)
    )
    estimate = ClusterErrorEstimate(
        baselines.Precomputed(k).fit(),
        min_cases=20 if full else 5,
        embed=lambda X: X[:, k:],
        random_state=seed,
    )
    return estimate.fit(known, held_out, truth_of(tuning))


def sets_of(name: str, ecgs) -> np.ndarray:
    known = outputs(name, calibration)[0], truth_of(calibration)
    return baselines.conformal_sets(*known, outputs(name, ecgs)[0], coverage=0.95)


@cache
def answers(ecgs) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The probabilities and the uncertainty of every pair of classifier and measure."""
    pairs = {}
    for name in CLASSIFIERS:
        p, features, disagreement = outputs(name, ecgs)
        temperature = baselines.fit_temperature(
            outputs(name, tuning)[0], truth_of(tuning)
        )
        scaled = baselines.with_temperature(p, temperature)
        measures = {
            "highest output": (p, 1 - p.max(axis=1)),
            "temperature": (scaled, 1 - scaled.max(axis=1)),
            "conformal set": (p, baselines.set_uncertainty(sets_of(name, ecgs))),
            "clusters": (
                p,
                cluster_estimate(name).uncertainty(
                    np.nan_to_num(np.hstack([p, features]))
                ),
            ),
        }
        if disagreement is not None:
            measures["beats disagree"] = p, disagreement
        failed = np.isnan(features).any(axis=1)
        pairs |= {
            f"{name}, {k}": (q, np.where(failed, np.inf, u))
            for k, (q, u) in measures.items()
        }
    for method in ["MCD", "ENS", "VI+BD", "ENS+AUX"]:
        result = sampled(method, ecgs)
        pairs[f"deep, {method}"] = result.probabilities, result.uncertainty
    p = sampled("ENS", ecgs).probabilities
    return pairs | {"deep, ENS highest output": (p, 1 - p.max(axis=1))}


CLASSIFIERS = ["TSK", "LDA", "MLP", "deep"]

# %% [markdown]
# ## What each costs
#
# Training time is for the model alone. Prediction time includes the signal processing; the TSK and the MLP
# share one pass over the average beat, and are each charged for all of it.


# %% tags=["hide-input"]
def cpu_time(function, *arguments) -> float:
    began = cpu_seconds()
    function(*arguments)
    return cpu_seconds() - began


costs, few = {}, subsample(test, 128 if full else 20, seed)
for name in progress(CLASSIFIERS[:3], "Classical models"):
    extract = cohort_samples if name == "LDA" else beat_features
    extract(train)
    training = cpu_time(classical, name)
    X = extract(few)[0 if name == "LDA" else name]
    extracting = cpu_time(extract.__wrapped__, few)  # past the cache
    costs[name] = training, extracting + cpu_time(classical(name).predict_proba, X)
X = few.signals(INDEPENDENT_LEADS)
for method in progress(["none", "MCD", "ENS", "VI+BD", "ENS+AUX"], "Networks"):
    # MCD and ENS reuse the first network, so its cost is theirs too.
    shared = costs["deep, none"][0] if method in ("MCD", "ENS") else 0
    training = shared + cpu_time(networks, method)
    passes = [cpu_time(n.draw, X, method == "MCD") for n in networks(method)]
    costs[f"deep, {method}"] = training, sum(passes)
costs = pd.DataFrame(costs, ["training, CPU s", "per ECG, CPU ms"]).T
costs["per ECG, CPU ms"] *= 1000 / len(few)
run.compare("costs", costs.rename_axis("model"), digits=1)

# %% [markdown]
# ## On ordinary ECGs
#
# *Error AUROC* is the chance that a wrong answer gets a higher uncertainty than a right one.
# {term}`AUCO` and {term}`ECE` are as in the Vranken chapter, and lower is better. These judge the
# measure, not the classifier, so the last column gives what a user feels: the error that is left once
# the least certain quarter is referred.


# %% tags=["hide-input"]
def scorer(p: np.ndarray, u: np.ndarray):
    truth = truth_of(test)
    wrong, brier, confidence = (
        p.argmax(axis=1) != truth,
        metrics.brier_scores(truth, p),
        p.max(axis=1),
    )
    return lambda rows=slice(None): [
        1 - wrong[rows].mean(),
        metrics.auroc(wrong[rows], u[rows]),
        metrics.auco(brier[rows], u[rows]),
        metrics.ece(~wrong[rows], confidence[rows]),
        metrics.risk_after_referral(wrong[rows], u[rows], 0.25),
    ]


SCORES = ["accuracy", "error AUROC", "AUCO", "ECE", "error at 25% referred"]
scorers = {pair: scorer(*answer) for pair, answer in answers(test).items()}
scores = pd.DataFrame(
    [score() for score in scorers.values()], pd.Index(scorers, name="pair"), SCORES
)
run.compare("scores", scores, digits=3)

# %% [markdown]
# Does any measure beat simply reading the classifier's highest output? The chart shows the gain in error
# AUROC over that, with a 95% interval from resampling the same patients for both. Right of zero is better.

# %% tags=["hide-input"]
resampled = {
    pair: bootstrap(score, test.table["patient"], 500 if full else 20, seed)
    for pair, score in progress(scorers.items(), "Bootstrap")
}
intervals = {}
for pair, values in resampled.items():
    plain = f"{pair.split(',')[0]}, highest output"
    for name, own, gain in zip(
        SCORES, values.T, (values - resampled[plain]).T, strict=True
    ):
        difference = scores.loc[pair, name] - scores.loc[plain, name]
        intervals[name, pair] = [*interval(own), difference, *interval(gain)]
columns = ["low", "high", "gain", "gain low", "gain high"]
intervals = pd.DataFrame(intervals, columns).T.rename_axis(["score", "pair"])
run.figure(
    "gains",
    intervals.loc["error AUROC"].drop(
        [f"{name}, highest output" for name in CLASSIFIERS]
    ),
    lambda table: charts.dots(
        table, "gain", "pair", interval=("gain low", "gain high")
    ),
)

# %% tags=["hide-cell"]
run.compare("intervals", intervals.loc[SCORES], digits=3)

# %% [markdown]
# The risk-coverage curves show the same at every threshold, for the four highest outputs and two of the
# papers' measures.

# %% tags=["hide-input"]
SHOWN = [
    *(f"{name}, highest output" for name in CLASSIFIERS),
    "MLP, clusters",
    "deep, VI+BD",
]
wrong = {
    pair: p.argmax(axis=1) != truth_of(test) for pair, (p, _) in answers(test).items()
}
curves = pd.concat(
    metrics.referral_curves(wrong[k], {k: u}) for k, (_, u) in answers(test).items()
)
run.figure(
    "risk",
    curves,
    lambda t: charts.referral(t[t["measure"].isin(SHOWN)], "error %", by="measure"),
)

# %% [markdown]
# Conformal sets promise something different: not a ranking, but a rate of coverage. They keep it, give or take the luck of
# a calibration set of this size.

# %%
coverage = {}
for name in CLASSIFIERS:
    sets = sets_of(name, test)
    coverage[name] = (
        sets[np.arange(len(test)), truth_of(test)].mean(),
        sets.sum(axis=1).mean(),
    )
coverage = pd.DataFrame(coverage, ["holds the truth", "mean size"]).T.rename_axis(
    "classifier"
)
run.compare("conformal", coverage, digits=3)

# %% [markdown]
# ## When things go wrong
#
# Each measure's threshold is now fixed, to refer at most a quarter of the calibration ECGs. Then the ECGs
# change. A good measure refers more of them as its classifier gets worse, so that the error among the
# accepted ones stays put.
#
# The faults are added to real test ECGs: 0.1 mV of noise, 0.5 mV of baseline wander, the arm electrodes
# swapped, or V2 dead. The *new site* is the withheld one. The *new disease* is left bundle branch block,
# which none of the classes describes and no training ECG has alone, so there the right thing is to refer.

# %% tags=["hide-input"]
size = 600 if full else 40
clean = subsample(test, size, seed)
strangers = ~ptbxl.table["patient"].isin(
    pd.concat([train.table, validation.table])["patient"]
)
elsewhere = cohort.select(
    ~at_home & strangers[cohort.table.index] & cohort.table["validated"]
)
blocked = ptbxl.table["codes"].map(lambda codes: "CLBBB" in codes) & strangers
blocked = ptbxl.table.index[blocked].difference(cohort.table.index)[:size]
conditions = {
    "clean": clean,
    "new site": subsample(elsewhere, size, seed),
    "noise": stress.with_fault(clean, stress.muscle_noise, seed),
    "wander": stress.with_fault(clean, stress.baseline_wander, seed),
    "swapped arms": stress.with_fault(clean, stress.swapped_arms),
    "dead lead": stress.with_fault(clean, stress.dead_lead),
    "new disease": ptbxl.select(blocked),
}

# %%
limits = {
    k: np.quantile(u, 0.75, method="higher")
    for k, (_, u) in answers(calibration).items()
}

outcomes = {}
for condition, ecgs in progress(conditions.items(), "Conditions"):
    for pair, (p, u) in answers(ecgs).items():
        referred = (u > limits[pair]) | np.isinf(u)
        scored = "label" in ecgs.table and not referred.all()
        error = (
            np.mean((p.argmax(axis=1) != truth_of(ecgs))[~referred])
            if scored
            else np.nan
        )
        outcomes[pair, condition] = 100 * referred.mean(), 100 * error
outcomes = pd.DataFrame(outcomes, ["referred %", "error %"]).T.rename_axis(
    ["pair", "condition"]
)
run.figure(
    "stress", outcomes, lambda t: charts.heatmap(t, "condition", "pair", "referred %")
)

# %% [markdown]
# That was the percentage referred. This is the percentage wrong among the rest.

# %%
run.figure(
    "stress", outcomes, lambda t: charts.heatmap(t, "condition", "pair", "error %")
)

# %% [markdown]
# ## Who is referred, and who is wronged?
#
# One threshold for everybody does not give everybody the same service. Here is the highest output at that
# threshold, by sex and age.

# %% tags=["hide-input"]
ages = pd.cut(
    test.table["age"], [0, 49, 69, 200], labels=["under 50", "50 to 69", "70 and over"]
)
groups = {
    name: (by == name).to_numpy()
    for by in (test.table["sex"], ages)
    for name in by.dropna().sort_values().unique()
}
people = {}
for name in CLASSIFIERS:
    pair = f"{name}, highest output"
    referred = answers(test)[pair][1] > limits[pair]
    for group, rows in groups.items():
        rates = [wrong[pair][rows], referred[rows], wrong[pair][rows & ~referred]]
        people[name, group] = [100 * pd.Series(rate).mean() for rate in rates]
people = pd.DataFrame(people, ["error %", "referred %", "error if accepted %"]).T
run.compare("people", people.rename_axis(["classifier", "group"]), digits=1)


# %% tags=["remove-input"]
def by_age(column: str, group: str) -> str:
    return both("people", ("LDA", group), column)


say(f"""
    Sex makes little difference, and age a great deal. The LDA refers {by_age("referred %", "under 50")} of the
    patients under 50, and {by_age("referred %", "70 and over")} of those from 70. Even so, the old are left with
    more errors: {by_age("error if accepted %", "70 and over")} against
    {by_age("error if accepted %", "under 50")}. Referral narrows the gap between groups, and does not close it.
""")

# %% [markdown]
# ## The other task
#
# The sections above show one task. This is the reference run of both, for the figures that matter most.

# %% tags=["hide-input"]
names = {"": "anterior infarction", "task=structure": "structure"}
referred = run.across_variants("stress")
summary = {
    names[variant]: pd.DataFrame(
        {
            "accuracy": table["accuracy"],
            "error AUROC": table["error AUROC"],
            "new disease referred": referred[variant]["referred %"].xs(
                "new disease", level=1
            )
            / 100,
        }
    )
    for variant, table in run.across_variants("scores").items()
}
charts.table(pd.concat(summary, axis=1))

# %% [markdown]
# ## Limits
#
# - Each model was trained with one seed, and the intervals cover only the choice of patients.
# - The withheld sites belong to the same data set, with the same labelling. A real second hospital is a
#   harder test.
# - One unknown disease is one example. The clusters flag it only when it falls near a cluster that happened to
#   have many errors, because their weights sum to 1 however far away an ECG is.
#
# ## Exercises
#
# 1. Refer an ECG if *either* the highest output or the clusters say so. What does that cost on clean ECGs?
# 2. Use the distance to the nearest cluster as the uncertainty. Is it more dependable on the new disease?
# 3. Set a threshold for each age group, so that the errors are equal. Who pays for it?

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
        f"{name}_accuracy": scores.loc[f"{name}, highest output", "accuracy"]
        for name in CLASSIFIERS
    },
    deep_error_auroc=scores.loc["deep, highest output", "error AUROC"],
    deep_cluster_error_auroc=scores.loc["deep, clusters", "error AUROC"],
)

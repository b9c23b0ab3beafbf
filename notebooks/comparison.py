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
# Which measure of doubt should you use? Each paper tried its own, on its own classifier and its own patients, so none
# of them can say. Here all four classifiers meet every measure that applies to them.
#
# ## Setting up
#
# The chapter has two halves. The first trains the classifiers, and ends in a table of their predictions. The book
# [stores that table](../book/guide/predictions.md), so the second half runs on real patients in seconds, with no
# download. Set `train` to make the predictions afresh, at the size that `size` gives.

# %% tags=["parameters"]
data = "auto"  # for training: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the results to book/results
train = False  # True trains the classifiers, even if their predictions are stored
task = "anterior_infarction"  # or structure
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, require

require("task", task, ["anterior_infarction", "structure"])
run = Run("comparison", globals(), needs=["ptb-xl"], variants=["task"], inputs=["task"])
size = run.sizes(
    seeds={"quick": 3, "full": 3},
    training={"quick": 1000, "full": None},  # ECGs. None takes them all
    validation={"quick": 240, "full": None},
    test={"quick": 400, "full": None},
    changed={"quick": 12, "full": 300},  # ECGs for each kind of trouble
    decibels={"quick": [-24, 0], "full": [-24, -18, -12, -6, 0]},
    epochs={"quick": 5, "full": 5},
    members={"quick": 2, "full": 5},
    draws={"quick": 3, "full": 25},
    smallest_cluster={"quick": 10, "full": 20},
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** On ordinary ECGs, nothing clearly beats the classifier's own highest output. The deep network's
    output spots its errors with an [AUROC](../book/glossary.md#auroc) of {deep_error_auroc; .2f}. But no measure
    notices every kind of trouble. Of normal ECGs that are given the ST elevation of a heart attack, that output refers only
    {stress; network, highest output; ST elevation; referred %; .0f %}.
""")
run.opening(
    [
        ("people", "One set of patients", "split once for all"),
        ("network", "Four classifiers", "one from each paper"),
        ("numbers", "A table of predictions", "which the book stores"),
        ("gauge", "Every measure", "refers a quarter of the ECGs"),
        ("trace", "Then trouble", "noise, faults and new diseases"),
    ],
    "Every measure refers the same share of ordinary ECGs, so none can win by being more cautious.",
)

# %% [markdown]
# ## Which should I use, and when?

# %% tags=["display", "remove-input"]
run.say("""
    | If | Use | Because |
    |---|---|---|
    | You have any classifier, and ordinary ECGs | Its highest output | Referring a quarter cuts the network's errors from {scores; network, highest output; error %; .1f %} to {scores; network, highest output; with a quarter referred; .1f %}, with nothing more to train. |
    | You can afford five networks | The highest output of their mean | It spots errors with an AUROC of {scores; ensemble, highest output; error AUROC; .2f}. |
    | Unknown diseases may come | The distance from the training set, beside the highest output | Of a bundle branch block that it never saw, a linear classifier's output refers {stress; LDA, highest output; new disease; referred %; .0f %} and its distance {stress; LDA, distance; new disease; referred %; .0f %}. |
    | A dangerous finding is not among the classes | [A model of normal ECGs](untaught_disease.ipynb), and plain measurements | Of the untaught diseases that a network calls normal, its own doubt stops {@untaught_disease; saved; softmax: doubt; stopped %; .0f %}, and the model of normal {@untaught_disease; saved; model of normal; stopped %; .0f %}. |
    | You need a promised error rate | [A threshold with a guarantee](referral.ipynb) | A measure only ranks the ECGs. It takes a test on other patients to say how far down that ranking is safe. |
    | Electrodes may be swapped | [A check of the recording](shipped_models.ipynb) | The network's output refers {stress; network, highest output; swapped arms; referred %; .0f %} of ECGs with the arms swapped, and accepts the rest with no warning. |
""")

# %% [markdown]
# ## One test bed
#
# The task is Holst's, `anterior_infarction`, or de Chazal's, `structure`. Everything trains on PTB-XL's
# [folds](../book/glossary.md#fold) 1 to 7, with three seeds, and is tested on fold 10. Fold 9 is divided in two. Its
# *tuning* patients are there for any measure that has something to fit. Its *calibration* patients set the thresholds.
#
# All of those come from the three largest recording sites. The other sites are withheld, to play another hospital.

# %% tags=["experiment"]
from functools import cache, partial

from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl, with_reports
from ecglib.evaluation import split_folds, split_validation, subsample


@cache
def patients(task: str) -> dict:
    ptbxl = with_reports(load_ptbxl()) if run.real else simulate_ptbxl()
    labelling = labels.structure if task == "structure" else labels.anterior_infarction
    cohort = ptbxl.labelled(labelling(ptbxl.table["codes"]))
    at_home = cohort.table["site"].isin([0, 1, 2] if run.real else [0, 1])
    training, validation, test = split_folds(cohort.select(at_home))
    met = pd.concat([training.table, validation.table])["patient"]
    strangers = ptbxl.table[~ptbxl.table["patient"].isin(met)]
    checked = strangers.index[strangers["validated"]]
    blocked = strangers.index[strangers["codes"].map(lambda codes: "CLBBB" in codes)]
    validation = subsample(validation, size.validation, seed)
    tuning, calibration = split_validation(validation, seed)
    elsewhere = cohort.select(~at_home & cohort.table.index.isin(checked))
    return {
        "training": subsample(training, size.training, seed),
        "tuning": tuning,
        "calibration": calibration,
        "test": subsample(test, size.test, seed),
        "new site": subsample(elsewhere, size.changed, seed),
        "new disease": ptbxl.select(
            blocked.difference(cohort.table.index)[: size.changed]
        ),
    }


# %% [markdown]
# Each classifier also reads ECGs with three kinds of trouble, which we come back to below.
#
# - **Faults** are added to real test ECGs: muscle noise, baseline wander, swapped arm electrodes, or a dead lead.
# - **Real noise** from a moving electrode ([Moody et al. 1984](../book/bibliography.md#moody1984)) is added, louder and
#   louder.
# - **Diseases** that no class describes are painted onto real normal ECGs. These changes are simulated.
#
# [Your own classifier](your_classifier.ipynb) can sit the same exam.

# %% tags=["experiment"]
from ecglib.datasets import is_available, load_nstdb, simulate_nstdb
from ecglib.evaluation import (
    DISEASES,
    FAULTS,
    with_diseases,
    with_faults,
    with_real_noise,
)


@cache
def conditions(task: str) -> dict:
    """Every set of ECGs that a trained classifier is given."""
    sets = {name: ecgs for name, ecgs in patients(task).items() if name != "training"}
    sets["clean"] = subsample(sets["test"], size.changed, seed)
    sets |= with_faults(sets["clean"], seed)
    sets |= with_diseases(sets["test"], size.changed, seed)
    if task == "anterior_infarction" and (is_available("nstdb") or not run.real):
        motion = (load_nstdb() if run.real else simulate_nstdb())["electrode motion"]
        sets |= with_real_noise(sets["clean"], motion, size.decibels, seed)
    return sets


# %% [markdown]
# ## Four classifiers
#
# A classifier is a function that learns from the training ECGs, and returns another function that reads new ones. A
# reading holds the logits: a network's raw outputs, or else the logs of the probabilities. It may also hold the features
# that the classifier saw, and uncertainties of its own.
#
# Linh's fuzzy network, the **TSK**, is made for single beats. So we give it the average beat, as eight Hermite
# coefficients for each of eight leads. Holst's small network, the **MLP**, gets his measurements. For `structure` it
# gets them from all eight leads, because an inferior infarct cannot be seen from V2 to V4.

# %% tags=["experiment"]
from typing import Any, NamedTuple

from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib.cache import cached
from ecglib.features import hermite_summary, measurement_summary
from ecglib.models import LangevinMLP, TSKClassifier
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal import UnmeasurableError, dominant_beat


class Reading(NamedTuple):
    logits: np.ndarray  # (members, ECGs, classes), and NaN for an ECG that is refused
    features: Any = None
    own: dict | None = None
    store_features: bool = False


@cached
def summaries(ecgs, summarise) -> np.ndarray:
    def of_one(ecg) -> list:
        try:
            return list(summarise(dominant_beat(ecg)))
        except UnmeasurableError:
            return []

    return pd.DataFrame(ecgs.map(of_one, "Measuring")).to_numpy(float)


@cached
def fitted(model, X: np.ndarray, y, *more, **named):
    return model.fit(X, y, *more, **named)


def on_average_beats(training, summarise, model, by_patient: str = ""):
    X = summaries(training, summarise)
    known = training.table[~np.isnan(X).any(axis=1)]
    extras = {by_patient: known["patient"].to_numpy()} if by_patient else {}
    model = make_pipeline(StandardScaler(), model)
    model = fitted(
        model, X[~np.isnan(X).any(axis=1)], known["label"].to_numpy(str), **extras
    )

    def read(ecgs) -> Reading:
        X = summaries(ecgs, summarise)
        if not X.size:  # none of them could be measured
            X = np.full((len(ecgs), model.n_features_in_), np.nan)
        logits = np.log(model.predict_proba(np.nan_to_num(X)).clip(1e-9))
        logits[np.isnan(X).any(axis=1)] = np.nan
        return Reading(logits[None], X)

    return read


def linh(training, seed: int):
    model = TSKClassifier(n_rules=5, ridge=1.0, random_state=seed)
    return on_average_beats(training, hermite_summary, model)


def holst(training, seed: int):
    is_anterior = training.table["label"].nunique() == 2
    leads = ["V2", "V3", "V4"] if is_anterior else INDEPENDENT_LEADS
    measure = partial(measurement_summary, leads=leads)
    model = LangevinMLP(random_state=seed)
    return on_average_beats(training, measure, model, "langevinmlp__patients")


# %% [markdown]
# De Chazal's linear discriminant, the **LDA**, reads each beat. That gives it a measure of its own: how much the beats
# disagree. Vranken's deep **network** comes plain, and with four of the paper's methods.

# %% tags=["experiment"]
from dataclasses import replace

from ecglib.confidence import Method, fit_together, pool_beats
from ecglib.features import cohort_samples
from ecglib.models import SHRINKAGES, RegularisedLDA


def de_chazal(training, seed: int):
    X, records = cohort_samples(training)
    known = training.table.loc[records]
    model = RegularisedLDA(SHRINKAGES, random_state=seed)
    people = known["patient"].to_numpy()
    model = fitted(model, X, known["label"].to_numpy(str), records, people)

    def read(ecgs) -> Reading:
        X, records = cohort_samples(ecgs)
        found, p, disagreement = pool_beats(model.predict_proba(X), records)
        p = pd.DataFrame(p, found).reindex(ecgs.table.index)
        own = {"beats disagree": pd.Series(disagreement, found).reindex(p.index)}
        features = pd.DataFrame(X[:, :-2]).groupby(records).mean().reindex(p.index)
        return Reading(np.log(p.to_numpy().clip(1e-9))[None], features.to_numpy(), own)

    return read


def vranken(training, seed: int, method: Method, measure: str = ""):
    team = replace(method, members=size.members).networks(size.epochs, 5 * seed)
    fit_together(team, training.signals(INDEPENDENT_LEADS), training.table["label"])

    def read(ecgs) -> Reading:
        from ecglib.confidence import embedding  # PyTorch is slow to import

        X = ecgs.signals(INDEPENDENT_LEADS)
        draws = [n.draw(X, method.source == "dropout", size.draws, True) for n in team]
        logits = np.concatenate([each.logits for each in draws])
        if method.source == "one":
            return Reading(logits, embedding(team[0], X), store_features=True)
        return Reading(logits, own={measure: method.summarise(draws).uncertainty})

    return read


# %% [markdown]
# **To add a fifth paper,** write such a function, and give it a line here. It alone is then trained, on the same
# patients as the stored ones, and appears in every table. [The guide](../book/guide/editing.md#adding-a-paper) walks through one.


# %% tags=["experiment"]
def deep(measure: str, *method: str):
    return partial(vranken, method=Method(*method), measure=measure)


CLASSIFIERS = {
    "TSK": linh,
    "LDA": de_chazal,
    "MLP": holst,
    "network": deep("", "one"),
    "dropout": deep("variance (MCD)", "dropout"),
    "random weights": deep("decomposition (VI+BD)", "weights", "decomposed"),
    "ensemble": deep("variance (ENS)", "ensemble"),
    "ensemble with AUX": deep("sum (ENS+AUX)", "ensemble", "learned"),
}

# %% [markdown]
# ## The table of predictions
#
# Two measures need the classifier's features, of which we store only the plain network's. So they are computed now. One is Holst's
# [estimate from clusters](holst_error_estimate.ipynb#the-error-estimate). The other is **ours**: the distance from an ECG
# to the ten nearest training ECGs ([Sun et al. 2022](../book/bibliography.md#sun2022)). It asks how strange an ECG is, and
# not how hard.

# %%
from scipy.special import softmax
from sklearn.neighbors import NearestNeighbors

from ecglib.confidence import ClusterErrorEstimate, Precomputed


def distance(familiar: Reading, tuning: Reading, truth: np.ndarray):
    scaler = StandardScaler().fit(familiar.features)

    def scaled(reading: Reading) -> np.ndarray:
        return np.nan_to_num(scaler.transform(reading.features))

    nearest = NearestNeighbors(n_neighbors=10).fit(scaled(familiar))
    return lambda reading: nearest.kneighbors(scaled(reading))[0].mean(axis=1)


def clusters(familiar: Reading, tuning: Reading, truth: np.ndarray):
    def columns(reading: Reading) -> np.ndarray:
        p = softmax(reading.logits, axis=-1).mean(axis=0)
        return np.nan_to_num(np.hstack([p, reading.features]))

    n_classes = tuning.logits.shape[-1]
    estimate = ClusterErrorEstimate(
        Precomputed(n_classes).fit(),
        min_cases=size.smallest_cluster,
        embed=lambda X: X[:, n_classes:],
        random_state=seed,
    )
    estimate.fit(columns(familiar), columns(tuning), truth)
    return lambda reading: estimate.uncertainty(columns(reading))


# %% [markdown]
# `predict` trains one classifier with each seed, and has it read every set of ECGs.

# %% tags=["experiment"]
from ecglib.cache import Stopwatch
from ecglib.evaluation import Predictions, describe_ecgs
from ecglib.evaluation.metrics import class_indices


def predict(classifier, task: str) -> dict[str, Predictions]:
    training, sets = patients(task)["training"], conditions(task)
    classes = np.unique(training.table["label"].to_numpy(str))
    truth = class_indices(sets["tuning"].table["label"], classes)
    familiar = subsample(training, 3000, seed)
    by_seed = []
    for repeat in range(size.seeds):
        with Stopwatch() as learning:
            read = classifier(training, seed + repeat)
        with Stopwatch() as reading:
            readings = {name: read(ecgs) for name, ecgs in sets.items()}
        if readings["tuning"].features is not None:
            known = read(familiar), readings["tuning"], truth
            extras = {"clusters": clusters(*known), "distance": distance(*known)}
            for name, each in readings.items():
                found = {key: measure(each) for key, measure in extras.items()}
                readings[name] = each._replace(own=found | (each.own or {}))
            if readings["tuning"].store_features:
                readings["training"] = known[0]
        by_seed.append(readings)

    notes = {"data": training.name, "training ECGs": len(training)}
    notes["training, CPU s"] = learning.seconds
    notes["each ECG, CPU ms"] = 1000 * reading.seconds / sum(map(len, sets.values()))

    def table_of(ecgs, seeds: list[Reading]) -> Predictions:
        own = {k: np.array([each.own[k] for each in seeds]) for k in seeds[0].own or {}}
        logits = np.array([each.logits for each in seeds])
        features = (
            np.array([each.features for each in seeds])
            if seeds[0].store_features
            else None
        )
        return Predictions(
            classes, describe_ecgs(ecgs.table), logits, own, None, notes, features
        )

    sets = sets | {"training": familiar}
    return {name: table_of(sets[name], [r[name] for r in by_seed]) for name in readings}


# %% [markdown]
# This is the hand-over. `run.paired_predictions` reads what each call gave in the reference run, or makes the call if
# anything above has changed. It never mixes sizes: after an edit, a quick run trains them all small.

# %% tags=["experiment"]
calls = {f"{task} {name}": [predict, each, task] for name, each in CLASSIFIERS.items()}
made = run.paired_predictions(calls)
predictions = {name: made[f"{task} {name}"] for name in CLASSIFIERS}


# %% [markdown]
# From here on we need no ECG. This is the top of one classifier's table. [Your own classifier](your_classifier.ipynb)
# can be audited from a table of the same form.

# %%
from ecglib.evaluation import answers_of, as_table

top = as_table(predictions["network"]["test"]).head(4)
print(top.filter(regex="^(id|label|age|p_|u_)").round(2).to_string(index=False))

# %% [markdown]
# ## The measures
#
# A measure is given a classifier's `answers` on some ECGs, and its answers on the `known` tuning patients. It returns a
# number for each ECG, in which higher means less trust. The plainest is one minus the highest probability.
#
# Two others are today's standards. **Temperature scaling** ([Guo et al. 2017](../book/bibliography.md#guo2017)) first
# divides the logits by one fitted number. A **conformal set**, here from MAPIE
# ([Cordier et al. 2023](../book/bibliography.md#cordier2023)), lists enough classes to hold the truth 95% of the time. Its
# size is the uncertainty.
#
# **To try a measure of your own,** write a function and add it to `MEASURES`. It appears in every table below, and
# nothing is trained. Beside `probabilities`, the answers hold the raw `logits`. The plain network's also hold its
# `features`, and its answers on 3,000 `training` ECGs. Return `None` for a classifier that lacks what you need. The
# last two exercises are examples.

# %%
from ecglib.confidence import baselines


def highest_output(answers, known) -> np.ndarray:
    return 1 - answers.probabilities.max(axis=1)


def temperature(answers, known) -> np.ndarray:
    fitted = baselines.fit_temperature(known.probabilities, known.truth)
    return 1 - baselines.with_temperature(answers.probabilities, fitted).max(axis=1)


def conformal_set(answers, known) -> np.ndarray:
    given = known.probabilities, known.truth, answers.probabilities
    return baselines.set_uncertainty(baselines.conformal_sets(*given, coverage=0.95))


MEASURES = [highest_output, temperature, conformal_set]

# %% [markdown]
# We now pair every classifier with every measure, and with those that came in its table. An ECG that a classifier could
# not read counts as wrong, and is always referred.

# %% tags=["experiment"]
answers = {
    name: {
        condition: answers_of(part, parts.get("training"))
        for condition, part in parts.items()
        if condition != "training"
    }
    for name, parts in predictions.items()
}


def doubts_of(name: str, condition: str, measures: list) -> dict[str, np.ndarray]:
    """For each measure, a row for each seed and a column for each ECG."""
    by_seed = []
    for own, known in zip(
        answers[name][condition], answers[name]["tuning"], strict=True
    ):
        found = {f.__name__.replace("_", " "): f(own, known) for f in measures}
        found |= own.own
        found = {key: u for key, u in found.items() if u is not None}
        by_seed.append({key: own.referring_refusals(u) for key, u in found.items()})
    return {key: np.array([each[key] for each in by_seed]) for key in by_seed[0]}


wrong, doubt = {}, {}
for name, sets in answers.items():
    for condition in sets:
        for measure, values in doubts_of(name, condition, MEASURES).items():
            pair = f"{name}, {measure}"
            doubt[pair, condition] = values
            wrong[pair, condition] = np.array([each.wrong for each in sets[condition]])
PAIRS = [pair for pair, condition in doubt if condition == "test"]

# %% [markdown]
# ## On ordinary ECGs
#
# There are three ways to score a measure.
#
# - The **error AUROC** is the chance that a wrong answer gets more doubt than a right one. A half is chance.
# - The **error with a quarter referred** is what a user would feel.
# - The **AUGRC** ([Traub et al. 2024](../book/bibliography.md#traub2024)) is the share of all ECGs that are accepted and
#   wrong, averaged over every threshold. It judges the classifier and the measure together, and lower is better.

# %% tags=["experiment"]
from ecglib.evaluation import (
    DIFFERENCE,
    FRACTION,
    across_seeds,
    metrics,
    named,
    weighted,
)


@cache
def test_ecgs(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """A classifier's test ECGs, and 300 resamples of their patients."""
    ecgs = predictions[name]["test"].ecgs
    return ecgs, weighted.patient_weights(ecgs["patient"], 300, seed)


def scored(score, pair: str, doubts=None) -> np.ndarray:
    """A row for each seed. The first column is the data, and the rest are resamples."""
    _, weights = test_ecgs(pair.split(",")[0])
    doubts = doubt[pair, "test"] if doubts is None else doubts
    cases = zip(wrong[pair, "test"], doubts, strict=True)
    return np.array([score(errors, u, weights) for errors, u in cases])


scores, gains = {}, {}
for pair in PAIRS:
    areas = scored(weighted.auroc, pair)
    cases = zip(wrong[pair, "test"], doubt[pair, "test"], strict=True)
    left = [metrics.risk_after_referral(errors, u, 0.25) for errors, u in cases]
    scores[pair] = {
        "error %": 100 * wrong[pair, "test"].mean(),
        "with a quarter referred": 100 * np.mean(left),
        **named("error AUROC", across_seeds(areas, FRACTION)),
        "AUGRC %": 100 * scored(weighted.augrc, pair)[:, 0].mean(),
    }
    plain = f"{pair.split(',')[0]}, highest output"
    if pair != plain:
        gain = across_seeds(areas - scored(weighted.auroc, plain), DIFFERENCE)
        gains[pair] = named("gain in error AUROC", gain)
scores = pd.DataFrame(scores).T.rename_axis("classifier and measure")
run.keep("scores", scores)
run.keep("gains", pd.DataFrame(gains).T.rename_axis("pair"))

# %% tags=["display", "hide-input"]
run.table(
    "scores",
    caption="The deep networks make the fewest errors, and know best which answers those are.",
    note="The whole table has every measure.",
    digits={"error AUROC": 2, "AUGRC %": 2, "": 1},
    show=lambda t: t[t.index.str.endswith("highest output")],
)

# %% tags=["display", "hide-input"]
ends = ("gain in error AUROC low", "gain in error AUROC high")
run.chart(
    "gains",
    lambda t: charts.dots(t, "gain in error AUROC", "pair", interval=ends, mark=0),
    caption="No measure lies clearly to the right of zero, where it would beat its classifier's highest output.",
    note="The 95% intervals cover both the seeds and the choice of patients.",
)

# %% tags=["display", "remove-input"]
run.say("""
    The network's distance ranks the errors backwards, with an AUROC of {scores; network, distance; error AUROC; .2f}. A
    likely reason is that a plain infarct lies far from the crowd of normal ECGs, and is easy. A distance is a measure for
    strange ECGs, and not for hard ones.
""")

# %% tags=["experiment", "hide-input"]
curves = pd.concat(
    metrics.referral_curves(errors, {pair: u})
    for pair in PAIRS
    for errors, u in zip(wrong[pair, "test"], doubt[pair, "test"], strict=True)
)
run.keep("risk", curves.groupby(["measure", "referred %"], sort=False).mean())
notes = pd.DataFrame({name: parts["test"].notes for name, parts in predictions.items()})
costs = notes.T[["training, CPU s", "each ECG, CPU ms"]].astype(float)
run.keep("costs", costs.rename_axis("classifier"))

# %% tags=["display", "hide-input"]
FOUR = [f"{name}, highest output" for name in ("TSK", "LDA", "MLP", "network")]
run.chart(
    "risk",
    lambda t: charts.referral(t[t["measure"].isin(FOUR)], "error %", by="measure"),
    caption="Referring by the highest output cuts the errors of all four classifiers.",
    note="Drag the slider to read the curves.",
)

# %% tags=["display", "hide-input"]
run.table(
    "costs",
    caption="Asking a network many times multiplies its cost.",
    note="Both times include the signal processing.",
    digits=1,
)

# %% [markdown]
# ## When things go wrong
#
# Each measure's threshold is now fixed, to refer exactly a quarter of the calibration ECGs. Then the ECGs change. A good
# measure refers more of them as its classifier gets worse, so that the error among the accepted ones stays put.
#
# Beside the four faults there is the withheld *new site*. There is also a *new disease*: real ECGs with a left bundle
# branch block, which none of the classes describes. For those, and for the three painted diseases, the only right thing
# is to refer. The [next chapter](untaught_disease.ipynb) tries ten real diseases.


# %% tags=["experiment"]
def referred(pair: str, condition: str) -> np.ndarray:
    """Each ECG's chance of referral, for each seed. A tie is settled by lot."""
    cases = zip(doubt[pair, condition], doubt[pair, "calibration"], strict=True)
    return np.array([metrics.referred_at(new, known, 0.25) for new, known in cases])


def outcomes(names: list) -> pd.DataFrame:
    rows = {}
    for pair, condition in doubt:
        if condition in names:
            kept = 1 - referred(pair, condition)
            row = rows[pair, condition] = {"referred %": 100 - 100 * kept.mean()}
            if condition not in ["new disease", *DISEASES]:
                errors = wrong[pair, condition]
                row["wrong %"] = 100 * errors.mean()
                if kept.sum() >= 10:
                    row["wrong if accepted %"] = 100 * np.average(errors, weights=kept)
    return pd.DataFrame(rows).T.rename_axis(["pair", "condition"])


run.keep("stress", outcomes(["clean", "new site", *FAULTS, "new disease", *DISEASES]))

# %% tags=["display", "hide-input"]
PAIR = {"pair": "classifier and measure"}
run.chart(
    "stress",
    lambda t: charts.tabs(
        {
            column: charts.heatmap(
                t.rename(columns=PAIR), "condition", PAIR["pair"], column
            )
            for column in ("referred %", "wrong if accepted %")
        }
    ),
    caption="""No measure notices every change. For the three older classifiers, the distance notices the new disease
    and the highest output often does not. The network's highest output keeps its accepted ECGs right after every fault,
    but notices none of the painted diseases.""",
    note="The second tab shows what each failure to refer costs.",
)

# %% [markdown]
# ### Does doubt rise before the errors do?
#
# Now the real noise of a moving electrode grows, step by step. At 0 dB it is as strong as the ECG itself.

# %% tags=["experiment"]
levels = [condition for condition in answers["network"] if condition.endswith(" dB")]
if levels:
    ladder = outcomes(levels).rename(index=lambda name: name.removesuffix(" dB"))
    ladder = ladder.rename_axis(index=["pair", "dB"], columns="what").stack()
    run.keep("noise", ladder.dropna().to_frame("%"))

# %% tags=["display", "hide-input"]
from IPython.display import display

LEVEL = "noise over signal, dB"
if levels:
    display(
        run.chart(
            "noise",
            lambda t: charts.lines(
                t.assign(**{LEVEL: t["dB"].astype(int)}).rename(columns=PAIR),
                LEVEL,
                "%",
                by="what",
                slider=PAIR["pair"],
            ),
            caption="""For the network and the LDA, the highest output refers more ECGs as the noise grows. For the TSK and the MLP
    it does not keep up, and the accepted ECGs go wrong.""",
            note="Drag the slider through the classifiers and their measures.",
        )
    )

# %% [markdown]
# ## Who is referred, and who is wronged?
#
# One threshold for everybody does not give everybody the same service.


# %% tags=["experiment"]
def service(pair: str, is_member: np.ndarray) -> dict[str, float]:
    _, weights = test_ecgs(pair.split(",")[0])
    cases = list(zip(wrong[pair, "test"], 1 - referred(pair, "test"), strict=True))
    left = [weighted.mean(errors, weights, kept * is_member) for errors, kept in cases]
    error = across_seeds(100 * np.array(left), (0, 100))
    # Resampling cannot doubt a rate of zero, but three errors could have escaped any sample.
    n_accepted = np.mean([kept @ is_member for _, kept in cases])
    error["high"] = max(error["high"], min(300 / max(n_accepted, 1), 100))
    return {
        "ECGs": is_member.sum(),
        "wrong %": 100 * wrong[pair, "test"][:, is_member].mean(),
        "referred %": 100 * referred(pair, "test")[:, is_member].mean(),
        **named("wrong if accepted %", error),
    }


people = {}
for pair in PAIRS:
    ecgs, _ = test_ecgs(pair.split(",")[0])
    groups = {
        band: ecgs["age"] == band for band in ("under 50", "50 to 69", "70 and over")
    }
    groups |= {sex: ecgs["sex"] == sex for sex in ("female", "male")}
    groups |= {f"site {n:.0f}": ecgs["site"] == n for n in np.unique(ecgs["site"])}
    for group, is_member in groups.items():
        if is_member.any():
            people[pair, group] = service(pair, is_member.to_numpy())
run.keep("people", pd.DataFrame(people).T.rename_axis(["pair", "group"]))

# %% tags=["display", "hide-input"]
run.table(
    "people",
    caption="""Sex makes little difference, and age and site a great deal. Referral keeps the accepted answers about equally
    good, but only by handing over five times as many of the old as of the young.""",
    note="This is the network with its highest output. The whole table has every pair.",
    digits=1,
    show=lambda t: t.loc["network, highest output"],
)

# %% [markdown]
# ## Does the advice hold on a harder task?

# %% tags=["display", "remove-input"]
run.say("""
    The task `anterior_infarction` has two classes. We ran the same chapter on `structure`, which has six. There the
    network gets {@comparison task=structure; scores; network, highest output; error %; .0f %} of the ECGs wrong.

    - **The highest output is still hard to beat.** That of the network spots its errors with an AUROC of
      {@comparison task=structure; scores; network, highest output; error AUROC; .2f}.
    - **The distance still catches the new disease.** The LDA's distance refers
      {@comparison task=structure; stress; LDA, distance; new disease; referred %; .0f %} of it, and its output
      {@comparison task=structure; stress; LDA, highest output; new disease; referred %; .0f %}.
""")

# %% [markdown]
# ## Limits
#
# - The withheld sites belong to the same data set, with the same labelling. [Another hospital](other_hospital.ipynb) is
#   a harder test.
# - The three diseases are painted on. Real ones are more varied, and seldom come alone.
# - Each task keeps only the ECGs that have one of its labels. That is fair for comparing measures, but
#   [flatters every error rate](referral.ipynb).
#
# ## Exercises
#
# 1. Write a measure of your own: the *margin* between the two highest probabilities. Does it beat the highest output?


# %% tags=["solution", "hide-cell"]
def margin(answers, known):
    ranked = np.sort(answers.probabilities, axis=1)
    return ranked[:, -2] - ranked[:, -1]  # a narrow margin means more doubt


plain = "network, highest output"
own = scored(weighted.auroc, plain, doubts_of("network", "test", [margin])["margin"])
gain = named("gain", across_seeds(own - scored(weighted.auroc, plain), DIFFERENCE))
run.keep("exercise_1", pd.DataFrame(gain, pd.Index(["margin"], name="measure")))
run.table(
    "exercise_1",
    caption="With two classes it is the same ranking, so it cannot. Try it on the task structure.",
    digits=3,
)

# %% [markdown]
# 2. Refer an ECG if *either* the network's highest output or its distance says so. What does that catch, and cost?

# %% tags=["solution", "hide-cell"]
either = {}
for condition in ("clean", "swapped arms", "new disease", "long QT"):
    by_output = referred("network, highest output", condition)
    by_distance = referred("network, distance", condition)
    either[condition] = {
        "by the output %": 100 * by_output.mean(),
        "by either %": 100 * np.maximum(by_output, by_distance).mean(),
    }
run.keep("exercise_2", pd.DataFrame(either).T.rename_axis("referred"))
run.table(
    "exercise_2",
    caption="It catches more of the trouble, at the price of more clean ECGs for a person to read.",
    digits=0,
)

# %% [markdown]
# 3. The softmax forgets how large the logits were. Their *energy*, $-\log \sum_k e^{z_k}$, keeps that, and should be
#    high for a strange ECG ([Liu et al. 2020](../book/bibliography.md#liu2020)). Does it notice more trouble?

# %% tags=["solution", "hide-cell"]
from collections import defaultdict

from scipy.special import logsumexp


def energy(answers, known):
    return -logsumexp(answers.logits, axis=-1).mean(axis=0)


def beside_the_output(measure) -> pd.DataFrame:
    """The network's AUROC for errors, and the share of each trouble that it refers."""
    troubles = ["noise", "swapped arms", "new disease", "long QT"]
    rows = defaultdict(dict)
    for condition in ["calibration", "test", *troubles]:
        for name, u in doubts_of(
            "network", condition, [highest_output, measure]
        ).items():
            rows[name][condition] = u
    table = {}
    for name in ("highest output", measure.__name__):
        areas = scored(weighted.auroc, plain, rows[name]["test"])
        table[name] = named("error AUROC", across_seeds(areas, FRACTION))
        for trouble in troubles:
            cases = zip(rows[name][trouble], rows[name]["calibration"], strict=True)
            shares = [metrics.referred_at(new, known, 0.25) for new, known in cases]
            table[name][f"{trouble} %"] = 100 * np.mean(shares)
    return pd.DataFrame(table).T.rename_axis("measure")


run.keep("exercise_3", beside_the_output(energy))
run.table(
    "exercise_3",
    caption="No. It spots the errors about as well as the highest output, and refers no more of the trouble.",
    note="The last four columns give the share that is referred, where a quarter of ordinary ECGs are.",
    digits={"error AUROC": 2, "": 0},
)

# %% [markdown]
# 4. Picture each class's training features as a Gaussian cloud, and measure the *Mahalanobis distance* to the nearest
#    ([Lee et al. 2018](../book/bibliography.md#lee2018)). What does that notice?

# %% tags=["solution", "hide-cell"]
from sklearn.covariance import LedoitWolf


def mahalanobis(answers, known):
    if answers.features is None:
        return None
    training = answers.training
    centres = pd.DataFrame(training.features).groupby(training.truth).mean()
    cloud = LedoitWolf(assume_centered=True)
    cloud.fit(training.features - centres.loc[training.truth].to_numpy())
    to_each = [cloud.mahalanobis(answers.features - c) for c in centres.to_numpy()]
    return np.min(to_each, axis=0)


run.keep("exercise_4", beside_the_output(mahalanobis))
run.table(
    "exercise_4",
    caption="It notices most of the new disease, though the highest output notices more. It misses the swapped arms, and cannot rank the errors.",
    note="The columns are as in the last exercise.",
    digits={"error AUROC": 2, "": 0},
)

# %% tags=["experiment", "remove-input"]
notes = predictions["network"]["test"].notes
counts = {name: len(part[0]) for name, part in answers["network"].items()}
run.uses(
    notes["data"],
    train=notes["training ECGs"],
    **{name: count for name, count in counts.items() if name not in levels},
)
for name in CLASSIFIERS:
    key = "deep" if name == "network" else name.replace(" ", "_")
    pair = f"{name}, highest output"
    right = [weighted.mean(~each, test_ecgs(name)[1]) for each in wrong[pair, "test"]]
    run.score(f"{key}_accuracy", right, "higher", f"{name}: share right")
    areas = scored(weighted.auroc, pair)
    run.score(f"{key}_error_auroc", areas, "higher", f"{name}: AUROC for errors")
for name, measure in [
    ("deep_cluster_error_auroc", "clusters"),
    ("deep_distance_error_auroc", "distance"),
]:
    areas = scored(weighted.auroc, f"network, {measure}")
    run.score(name, areas, "higher", f"network: AUROC of its {measure} for errors")
run.finish()

# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does 80% sure mean 80% right?
#
# A referral needs only a ranking: the doubtful ECGs last. But a doctor who reads "80%" beside an answer
# expects four in five such answers to be right. That is [calibration](../book/glossary.md#calibration). Can a network's number be taken at its word?
#
# ## Setting up
#
# This chapter starts from [stored predictions](../book/guide/predictions.md), so it runs on real patients with no
# download. Set `train` to make them afresh, at the size that `size` gives.

# %% tags=["parameters"]
data = "auto"  # for training: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the results to book/results
train = False  # True trains the networks, even if their predictions are stored
task = "triage"  # or diagnosis
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, require

require("task", task, ["triage", "diagnosis"])
run = Run(
    "calibration", globals(), needs=["ptb-xl"], variants=["task"], inputs=["task"]
)
size = run.sizes(
    seeds={"quick": 3, "full": 3},
    smallest_class={"quick": 10, "full": 30},
    training={"quick": 1500, "full": None},  # ECGs. None takes them all
    held_out={"quick": 800, "full": None},
    epochs={"quick": 4, "full": None},  # None is as in the Vranken chapter
    few={"quick": 60, "full": 1000},  # ECGs to overtrain on
    epochs_on_few={"quick": 20, "full": 60},
    members={"quick": 2, "full": 5},
    draws={"quick": 6, "full": 25},
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** Not without a correction. The way in which a network is trained decides whether it is too timid or
    too sure. Vranken's remedy is to ask it many times. That helps a network that is too sure, but not one that is timid.
    A simple curve, fitted on other patients, helps both. It cuts the average gap between confidence and accuracy, the
    [ECE](../book/glossary.md#ece), from {softmax_ece; .3f} to {picked_ece; .3f}. Chance alone would leave
    {ece_by_chance; .3f}.
""")
run.opening(
    [
        ("network", "A network", "gives an answer and its probability"),
        ("people", "Other patients", "show how often such answers are right"),
        ("gauge", "A fitted curve", "turns the probability into that rate"),
        ("decision", "A confidence", "that can be taken at its word"),
    ],
    "Calibration leaves the answer alone. It changes only how sure the network says it is.",
)

# %% [markdown]
# ## Too timid, or too sure?
#
# We take the network of the [Vranken chapter](vranken_uncertainty.ipynb), on its harder task. Triage gives every ECG one
# of four model-labelled levels of urgency.
#
# That network's [focal loss](vranken_uncertainty.ipynb#the-focal-loss) *focuses* on the hard ECGs, by an exponent
# $\gamma = 1$. It stops caring about an answer once that is fairly sure, which might leave it timid. As controls, we also
# train it with half that focus, and with none. The last control is *overtrained*: it sees 1,000 ECGs sixty times over.

# %% tags=["experiment"]
from dataclasses import replace
from functools import cache

from ecglib.confidence import Method, fit_together
from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl, with_reports
from ecglib.evaluation import (
    Predictions,
    describe_ecgs,
    random_subset,
    split_folds,
    subsample,
)
from ecglib.record import INDEPENDENT_LEADS


@cache
def patients(task: str) -> tuple:
    ptbxl = with_reports(load_ptbxl()) if run.real else simulate_ptbxl()
    labelling = labels.diagnosis if task == "diagnosis" else labels.triage
    cohort = ptbxl.labelled(labelling(ptbxl.table["codes"]), size.smallest_class)
    training, *held_out = split_folds(cohort)
    held_out = [random_subset(ecgs, size.held_out, seed) for ecgs in held_out]
    return subsample(training, size.training, seed), *held_out


def predict(task: str, focus: float, overtrained: bool, name: str) -> dict:
    from ecglib.models.deep.classifier import PRESETS  # PyTorch is slow to import

    training, validation, test = patients(task)
    epochs = size.epochs or {"triage": 5, "diagnosis": 8}[task]
    if overtrained:
        training, epochs = subsample(training, size.few, seed), size.epochs_on_few
    preset = PRESETS["compact"]
    preset = replace(preset, schedule=replace(preset.schedule, focus=focus))
    source = {"softmax": "one", "MCD": "dropout", "ENS": "ensemble"}[name]
    method = Method(source, members=size.members)
    teams = [method.networks(epochs, seed + 5 * i, preset) for i in range(size.seeds)]
    everyone = [network for team in teams for network in team]
    fit_together(everyone, training.signals(INDEPENDENT_LEADS), training.table["label"])
    notes = {"data": training.name, "training ECGs": len(training)}

    def on(cohort) -> Predictions:
        X = cohort.signals(INDEPENDENT_LEADS)
        how = {"dropout": name == "MCD", "n_draws": size.draws, "mixed_precision": True}
        p = [
            method.summarise([n.draw(X, **how) for n in team]).probabilities
            for team in teams
        ]
        logits = np.log(np.clip(p, 1e-12, 1))[:, None]
        return Predictions(
            everyone[0].classes_, describe_ecgs(cohort.table), logits, notes=notes
        )

    return {"validation": on(validation), "test": on(test)}


CONTROLS = {  # the focus, whether it is overtrained, and the methods to try on it
    "half the focus": (0.5, False, ["softmax"]),
    "no focus": (0.0, False, ["softmax", "MCD", "ENS"]),
    "overtrained": (1.0, True, ["softmax", "MCD", "ENS"]),
}
calls = {
    (training, name): [predict, task, *how, name]
    for training, (*how, names) in CONTROLS.items()
    for name in names
}
made = run.paired_predictions({" ".join([task, *key]): calls[key] for key in calls})
controls = dict(zip(calls, made.values(), strict=True))

# %% [markdown]
# The networks that are trained as usual are those of the Vranken chapter, so we read what it stored. We keep each
# method's pooled probabilities, for each seed, on [folds](../book/glossary.md#fold) 9 and 10.

# %% tags=["experiment"]
from scipy.special import softmax

from ecglib.evaluation import metrics

SOURCES = {  # the file of each method. VI+BD has the same probabilities as VI
    "softmax": "single",
    "MCD": "dropout",
    "VI": "weights",
    "ENS": "ensemble",
    "SSE": "snapshots",
    "AUX": "single-noisy-logits",
    "MCD+AUX": "dropout-noisy-logits",
    "ENS+AUX": "ensemble-noisy-logits",
    "SSE+AUX": "snapshots-noisy-logits",
}
if run.stored or record:
    usual = {
        k: run.stored_predictions(f"vranken_uncertainty/{task}-{v}")
        for k, v in SOURCES.items()
    }
else:  # so that they are trained like the controls beside them
    calls = {
        f"{task} as usual {name}": [predict, task, 1.0, False, name]
        for name in ("softmax", "MCD")
    }
    usual = dict(zip(SOURCES, run.paired_predictions(calls).values(), strict=False))
predictions = {("as usual", name): parts for name, parts in usual.items()} | controls


outputs = {
    (training, name, fold): softmax(parts[part].logits, axis=-1).mean(axis=1)
    for (training, name), parts in predictions.items()
    for fold, part in [(9, "validation"), (10, "test")]
}
validation, test = usual["softmax"]["validation"], usual["softmax"]["test"]
classes, seeds = test.classes, range(len(test.logits))
truth_9 = metrics.class_indices(validation.ecgs["label"], classes)
truth_10 = metrics.class_indices(test.ecgs["label"], classes)

# %% [markdown]
# Two numbers describe calibration. *Confidence minus accuracy* says which way the network leans. The
# [ECE](../book/glossary.md#ece) sorts the answers into ten bins by their confidence, and averages the size of that gap
# over the bins. Every figure is a mean of three seeds, with a 95% interval for both the seeds and the patients.

# %% tags=["experiment"]
from ecglib.evaluation import FRACTION, across_seeds, named, weighted
from ecglib.evaluation.bootstrap import ANY

weights = weighted.patient_weights(test.ecgs["patient"], 300, seed)


def judged(probabilities, confidences=None) -> list:
    """For each seed, which answers of fold 10 are right, and their confidence."""
    confidences = probabilities.max(axis=-1) if confidences is None else confidences
    return list(
        zip(probabilities.argmax(axis=-1) == truth_10, confidences, strict=True)
    )


def measured(score, answers: list, minus: list = (), within=ANY) -> dict[str, float]:
    values = np.array([score(*each, weights) for each in answers])
    if minus:
        values -= [score(*each, weights) for each in minus]
    return across_seeds(values, within)


def too_sure(right, confidence, weights) -> np.ndarray:
    is_counted = ~np.isnan(confidence)
    return 100 * weighted.mean(np.nan_to_num(confidence) - right, weights, is_counted)


GAP, CHANGE = "confidence minus accuracy, points", "ECE minus the softmax's"
raw = {key[:2]: judged(p) for key, p in outputs.items() if key[2] == 10}
plain = {
    training: named("ECE", measured(weighted.ece, answers, within=FRACTION))
    | named(GAP, measured(too_sure, answers, within=(-100, 100)))
    for (training, name), answers in raw.items()
    if name == "softmax"
}
run.keep("plain", pd.DataFrame(plain).T.rename_axis("training"))

# %% tags=["display", "hide-input"]
run.table(
    "plain",
    caption="With the usual focus the network is too timid. With none, or when overtrained, it is too sure.",
    digits={GAP: 1, "": 3},
)

# %% [markdown]
# ## The paper's remedy: ask many times
#
# For triage, [Vranken et al. (2021)](../book/bibliography.md#vranken2021) report an ECE of 0.11 for the plain network, and 0.03 to 0.08 for their nine methods.
# We take each method's ECE minus that of the plain [softmax](../book/glossary.md#softmax), for the same ECGs, seed and training.

# %% tags=["hide-input"]
changes = pd.DataFrame(
    {
        (training, name): measured(weighted.ece, answers, raw[training, "softmax"])
        for (training, name), answers in raw.items()
        if name != "softmax"
    }
).T.rename(columns={"value": CHANGE})
run.keep("methods", changes.rename_axis(["training", "method"]))
run.chart(
    "methods",
    lambda t: charts.dots(t, CHANGE, "method", "training", ("low", "high"), mark=0),
    caption="""With the usual training, no method lies clearly to the left of zero, where it would be better calibrated than the
    softmax. Dropout (MCD) helps both networks that are too sure, and the ensemble (ENS) helps the overtrained one most.""",
)


# %% [markdown]
# An average of answers that differ is milder than the boldest of them. That suits a network that is too sure, but
# not one that is already timid. So the paper's remedy works for one fault only. Check first which you have.
#
# ## Four remedies and a cheat
#
# **Ours:** keep the plain network, and correct its confidence afterwards, on patients whom it has not seen.
#
# | Confidence | What is fitted |
# |---|---|
# | softmax | Nothing: it is the network's highest probability. |
# | temperature | One number that divides all the [logits](../book/glossary.md#logit) ([Guo et al. 2017](../book/bibliography.md#guo2017)) |
# | isotonic | A rising staircase from the highest probability to the share that was right ([Zadrozny and Elkan 2002](../book/bibliography.md#zadrozny2002)) |
# | logistic | A smooth S-shaped curve in place of the staircase |
# | logistic by answer | The same curve, shifted for each answer that the network can give |
# | constant | The overall accuracy, stated for every ECG. This cheat is our control. |


# %%
from scipy.special import logit
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression

from ecglib.confidence import fit_temperature, with_temperature


# Each learns from known outputs and their truth, and gives a confidence for new outputs.
def temperature(known, truth, new):
    return with_temperature(new, fit_temperature(known, truth)).max(axis=1)


def isotonic(known, truth, new):
    steps = IsotonicRegression(out_of_bounds="clip")
    steps.fit(known.max(axis=1), known.argmax(axis=1) == truth)
    return steps.predict(new.max(axis=1))


def logistic(known, truth, new, by_answer=False):
    def inputs(p):
        answer = np.eye(len(classes))[p.argmax(axis=1)] * by_answer
        return np.column_stack([logit(p.max(axis=1).clip(max=1 - 1e-6)), answer])

    curve = LogisticRegression().fit(inputs(known), known.argmax(axis=1) == truth)
    return curve.predict_proba(inputs(new))[:, 1]


def constant(known, truth, new):
    return np.full(len(new), np.mean(known.argmax(axis=1) == truth))


REMEDIES = {
    "softmax": lambda known, truth, new: new.max(axis=1),
    "temperature": temperature,
    "isotonic": isotonic,
    "logistic": logistic,
    "logistic by answer": lambda *given: logistic(*given, by_answer=True),
    "constant": constant,
}


# %% [markdown]
# ## Choosing without the test set
#
# A flexible curve looks perfect on the ECGs that it was fitted to. So we fit each on half of fold 9's patients, and
# judge it on the other half, twenty times over.
#
# There are two scores, and lower is better for both. One is the ECE. The other is the *squared error*, which compares
# each confidence with 1 if its answer was right, and with 0 if it was wrong. That also rewards telling the two
# apart, so we choose by it.


# %% tags=["experiment"]
from sklearn.model_selection import GroupShuffleSplit


def squared_error(right, confidence, weights) -> np.ndarray:
    return weighted.mean((confidence - right) ** 2, weights)


SCORES = {"ECE": weighted.ece, "squared error": squared_error}
halves = GroupShuffleSplit(20, test_size=0.5, random_state=seed)
trials = []
for fit, judge in halves.split(truth_9, groups=validation.ecgs["patient"]):
    for p in outputs["as usual", "softmax", 9]:
        right = p[judge].argmax(axis=1) == truth_9[judge]
        for name, remedy in REMEDIES.items():
            confidence = remedy(p[fit], truth_9[fit], p[judge])
            once = np.ones((len(judge), 1))  # a weight for each ECG
            trials.append(
                [name, *(f(right, confidence, once)[0] for f in SCORES.values())]
            )
trials = pd.DataFrame(trials, columns=["confidence", *SCORES])
choice = trials.groupby("confidence", sort=False).mean()
picked = choice["squared error"].idxmin()

# %% tags=["hide-input"]
run.keep("choice", choice)
run.table(
    "choice",
    digits=3,
    caption="""On fold 9 the constant has the best ECE, although it says nothing about any one ECG. The squared error
    exposes it, and picks the logistic curve by answer.""",
)


# %% [markdown]
# ## On new patients
#
# Now each remedy is fitted on all of fold 9, and tested on fold 10.


# %% tags=["hide-input"]
def corrected(remedy: str, method: str = "softmax", training: str = "as usual") -> list:
    known, new = (outputs[training, method, fold] for fold in (9, 10))
    return judged(new, [REMEDIES[remedy](known[i], truth_9, new[i]) for i in seeds])


stated = {name: corrected(name) for name in REMEDIES}
SHOWN = dict.fromkeys(["softmax", "temperature", picked])
FEWEST = 30 if len(truth_10) > 1000 else 5  # ECGs in a bin
bins = pd.concat(
    {
        name: metrics.calibration_bins(*map(np.hstack, zip(*stated[name], strict=True)))
        for name in SHOWN
    },
    names=["remedy", "bin"],
)
bins = 100 * bins.loc[bins["n"] >= FEWEST * len(seeds), ["confidence", "accuracy"]]
run.keep("reliability", bins.set_axis(["stated confidence %", "right %"], axis=1))
run.chart(
    "reliability",
    lambda t: charts.lines(
        t, "stated confidence %", "right %", by="remedy", diagonal=True
    ),
    caption="""The plain network lies above the diagonal: it is right more often than it says. The logistic curve by answer
    mends most of that. Bins with fewer than 30 ECGs for each seed are left out.""",
)


# %% [markdown]
# ## How low can the ECE go?
#
# Even a perfectly calibrated confidence has an ECE above zero, just as a fair coin seldom gives exactly half heads.
# Let the $n$ answers have confidences $c_i$. The number that are right in a bin $b$ then has a variance
# of $\sum_{i \in b} c_i (1 - c_i)$. It is nearly normal, so the ECE that chance alone gives is about
#
# $$ \frac{1}{n} \sum_b \sqrt{\frac{2}{\pi} \sum_{i \in b} c_i (1 - c_i)} \tag{1} $$


# %%
def ece_by_chance(confidence: np.ndarray) -> float:
    variances = np.bincount(
        np.ceil(10 * confidence).astype(int), confidence * (1 - confidence)
    )
    return np.sqrt(2 / np.pi * variances).sum() / len(confidence)


# %% tags=["hide-input"]
names = pd.Index(REMEDIES, name="confidence")
errors = pd.DataFrame(
    [measured(weighted.ece, stated[name], within=FRACTION) for name in names], names
)
errors = errors.rename(columns={"value": "ECE"})
errors["by chance alone"] = [
    np.mean([ece_by_chance(confidence) for _, confidence in stated[name]])
    for name in names
]
run.keep("errors", errors)
run.table(
    "errors",
    digits=3,
    caption="""On fold 10 the temperature and the two logistic curves do about equally well. The intervals are wide,
    and chance alone would give most of what is left.""",
)

# %% [markdown]
# The curve is fitted on about as many ECGs as it is tested on, so it has luck of its own. That raises what
# chance gives by a factor of up to $\sqrt 2$, which could account for all that is left. Starting from another network does not
# remove it either.

# %% tags=["hide-input"]
elsewhere = pd.DataFrame(
    {key: measured(weighted.ece, corrected(picked, key[1], key[0])) for key in raw}
).T
elsewhere = elsewhere.rename(columns={"value": "ECE"}).clip(lower=0)
run.keep("elsewhere", elsewhere.rename_axis(["training", "method"]))
run.table(
    "elsewhere",
    digits=3,
    show=lambda t: t[t.index.isin(["softmax", "MCD", "ENS"], level="method")],
    caption="""With the logistic curve by answer, the intervals overlap, whether a network began too timid or too sure.
    What is left is little more than chance would give.""",
)

# %% [markdown]
# ## Is the gain real?
#
# These are paired differences from the softmax. The last score is the [AUROC](../book/glossary.md#auroc) with which the confidence tells
# right answers from wrong ones, and there higher is better.

# %% tags=["hide-input"]
gains = pd.DataFrame(
    {
        (title, name): measured(score, stated[name], minus=stated["softmax"])
        for title, score in (SCORES | {"AUROC for errors": weighted.auroc}).items()
        for name in names.drop(["softmax", "constant"])
    }
).T.rename_axis(["score", "remedy"])
run.keep("gains", gains.rename(columns={"value": "minus the softmax's"}))
run.table(
    "gains",
    digits=3,
    caption="""Every remedy but the isotonic one clearly lowers the ECE. Only the curve by answer
    clearly spots errors better, and by little.""",
)

# %% [markdown]
# ## Each answer has its own bias

# %% tags=["display", "remove-input"]
run.say("""
    One rising curve cannot change the order of the ECGs, but a curve for each answer can. When the network says
    *normal*, its confidence is about right. When it says *not acute*, its confidence minus its accuracy is
    {by_answer; not acute; softmax; confidence minus accuracy, points; .0f with interval} points.
""")


# %% tags=["hide-input"]
def overconfidence(name: str, answer: int) -> dict[str, float]:
    only = [np.where(said[i] == answer, stated[name][i][1], np.nan) for i in seeds]
    return measured(too_sure, judged(outputs["as usual", "softmax", 10], only))


said = [p.argmax(axis=1) for p in outputs["as usual", "softmax", 10]]
times_said = pd.DataFrame(np.bincount(s, minlength=len(classes)) for s in said)
run.keep(
    "answers",
    pd.DataFrame(
        {"times given": times_said.mean().to_numpy()}, pd.Index(classes, name="answer")
    ),
)
by_answer = pd.DataFrame(
    {
        (classes[answer], name): overconfidence(name, answer)
        for answer in np.flatnonzero(times_said.min() >= FEWEST)
        for name in SHOWN
    }
).T.rename_axis(["answer", "remedy"])
run.keep("by_answer", by_answer.rename(columns={"value": GAP}))
run.chart(
    "by_answer",
    lambda t: charts.dots(t, GAP, "answer", "remedy", ("low", "high"), mark=0),
    caption="""The network is timid only about its abnormal answers, and one temperature mends little of that. With a
    shift for each answer, every interval includes zero.""",
)

# %% [markdown]
# ## Limits

# %% tags=["display", "remove-input"]
run.say("""
    - The network says *acute* only about {answers; acute; times given; .0f} times in fold 10. So the answer that
      matters most is too rare to be checked.
    - Fold 10 is not blind. Its poor ECE prompted this chapter, and we chose the controls with its results in view.
      The curves are fitted and chosen on fold 9 alone.
    - The ECE's intervals are rough, since chance widens a small gap more than it narrows it. They are cut off at zero.
    - A calibrated confidence is no guarantee, and holds only for patients like those it was fitted on. The
      [next chapter](referral.ipynb) sets a threshold with a guarantee.
""")

# %% [markdown]
# ## Exercises
#
# 1. Check equation 1 with simulated outcomes: let each answer be right with exactly its stated chance.

# %% tags=["solution", "hide-cell"]
confidence, lots = stated[picked][0][1], np.random.default_rng(seed)
drawn = [
    metrics.ece(lots.random(len(confidence)) < confidence, confidence)
    for _ in range(500)
]
both = {
    "by simulated outcomes": np.mean(drawn),
    "by equation 1": ece_by_chance(confidence),
}
run.keep("exercise_1", pd.Series(both).rename_axis("chance alone").to_frame("ECE"))
run.table("exercise_1", caption="The formula agrees with the simulation.", digits=3)

# %% [markdown]
# 2. Does the ECE depend on the number of bins?

# %% tags=["solution", "hide-cell"]
by_bins = {n: metrics.ece(*stated[picked][0], n) for n in (1, 5, 10, 20, 50)}
run.keep("exercise_2", pd.Series(by_bins).rename_axis("bins").to_frame("ECE"))
run.table(
    "exercise_2",
    caption="It grows with them, since a smaller bin holds more luck.",
    digits=3,
)

# %% tags=["remove-input"]
run.uses(
    test.notes["data"],
    train=test.notes["training ECGs"],
    validation=len(truth_9),
    test=len(truth_10),
)
for name, remedy in {"softmax_ece": "softmax", "picked_ece": picked}.items():
    by_seed = [weighted.ece(*each, weights) for each in stated[remedy]]
    run.score(name, by_seed, "lower", f"ECE, {remedy}")
run.finish(
    ece_by_chance=errors.loc[picked, "by chance alone"],
)

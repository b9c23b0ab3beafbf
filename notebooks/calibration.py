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

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 400 records: it shows the steps, not the results
record = False  # write the results to book/results
task = "triage"  # or diagnosis
seed = 0

# %% tags=["hide-input"]
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupShuffleSplit

from ecglib import charts
from ecglib.cache import cached
from ecglib.confidence.baselines import fit_temperature, with_temperature
from ecglib.confidence.sampling import ENSEMBLE_SIZE, METHODS, fit_together
from ecglib.datasets import labels
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import over_seeds
from ecglib.evaluation.splits import random_subset, split_folds, subsample
from ecglib.models.deep import PRESETS
from ecglib.progress import progress
from ecglib.publishing.run import Run, require
from ecglib.record import INDEPENDENT_LEADS

require("task", task, ["triage", "diagnosis"])
run = Run("calibration", globals(), needs=["ptb-xl"], variants=["task"])
size = run.sizes(
    smallest_class={"quick": 10, "full": 30},
    train={"quick": 400, "full": None},
    held_out={"quick": 300, "full": None},
    seeds={"quick": 1, "full": 3},
    epochs={
        "quick": {"triage": 4, "diagnosis": 4},
        "full": {"triage": 5, "diagnosis": 8},
    },
    few={"quick": 60, "full": 1000},
    epochs_on_few={"quick": 20, "full": 60},
    controls={"quick": ["MCD"], "full": ["MCD", "ENS"]},
    methods={"quick": 1, "full": 9},
    draws={"quick": 6, "full": 25},
    resamples={"quick": 10, "full": 300},
    fewest_in_bin={"quick": 5, "full": 30},
)

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** Not as it comes: the loss decides whether the network is too timid or too sure. Asking it many
    times, as Vranken does, clearly helped only networks that we had overtrained. A curve fitted on other patients
    takes the average gap between confidence and accuracy, the [ECE](../book/glossary.md#ece), from {softmax_ece; .3f}
    to {picked_ece; .3f}. Our test set is too small to prove that gain, and chance alone would leave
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
# We take the network of the [Vranken chapter](vranken_uncertainty.ipynb), which is well calibrated for diagnosis but not for
# triage. Triage gives every ECG one of four model-labelled levels of urgency. All figures are means of three
# seeds, with 95% intervals for both the seeds and the patients.
#
# That network's focal loss, equation 1 there, *focuses* on the hard ECGs by the factor $1 - p$. As controls, we also
# train it with the square root of that factor, which is half the focus, and without it. The last control is *overtrained*: it sees 1,000
# ECGs sixty times over.

# %% tags=["hide-input"]
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(
    getattr(labels, task)(ptbxl.table["codes"]), size.smallest_class
)
train, validation, test = split_folds(cohort)
train = subsample(train, size.train, seed)
validation, test = (
    random_subset(validation, size.held_out, seed),
    random_subset(test, size.held_out, seed),
)
classes, seeds = np.unique(train.table["label"]), range(size.seeds)
truth_9, truth_10 = (
    metrics.class_indices(ecgs.table["label"], classes) for ecgs in (validation, test)
)
epochs, compact = size.epochs[task], PRESETS["compact"]
halved, unfocused = (
    replace(compact, schedule=replace(compact.schedule, focus=focus))
    for focus in (0.5, 0.0)
)
few, controls = subsample(train, size.few, seed), size.controls
TRAININGS = {  # the ECGs, the epochs, the preset, and the methods beside the softmax
    "as usual": (train, epochs, "compact", list(METHODS)[1 : 1 + size.methods]),
    "half the focus": (train, epochs, halved, []),
    "no focus": (train, epochs, unfocused, controls),
    "overtrained": (few, size.epochs_on_few, "compact", controls),
}


@cached
def asked(network, training_set, ecgs, dropout: bool):
    network.fit(training_set.signals(INDEPENDENT_LEADS), training_set.table["label"])
    return network.draw(ecgs.signals(INDEPENDENT_LEADS), dropout, size.draws)


outputs = {}
for training, (training_set, n_epochs, preset, others) in TRAININGS.items():
    for name in progress(["softmax", *others], "Methods"):
        method = METHODS[name.replace("softmax", "none")]
        teams = [
            method.networks(n_epochs, seed + ENSEMBLE_SIZE * i, preset) for i in seeds
        ]
        signals = training_set.signals(INDEPENDENT_LEADS)
        fit_together(
            [n for team in teams for n in team], signals, training_set.table["label"]
        )
        for fold, ecgs in [(9, validation), (10, test)]:
            outputs[training, name, fold] = [
                method.summarise(
                    [
                        asked(n, training_set, ecgs, method.source == "dropout")
                        for n in team
                    ]
                ).probabilities
                for team in teams
            ]


# %% tags=["hide-input"]
def judged(probabilities: list, confidences: list | None = None) -> list:
    """For each seed, which answers of fold 10 are right, and their confidence."""
    confidences = confidences or [p.max(axis=1) for p in probabilities]
    return [
        (p.argmax(axis=1) == truth_10, c)
        for p, c in zip(probabilities, confidences, strict=True)
    ]


def measured(score, answers: list, minus: list | None = None) -> dict[str, float]:
    def statistic(i: int, rows: np.ndarray) -> float:
        own = score(*(column[rows] for column in answers[i]))
        return own - score(*(column[rows] for column in minus[i])) if minus else own

    return over_seeds(statistic, len(seeds), test.table["patient"], size.resamples)


def too_sure(right: np.ndarray, confidence: np.ndarray) -> float:
    return 100 * pd.Series(confidence - right).mean()


GAP, CHANGE = "confidence minus accuracy, points", "ECE minus the softmax's"
raw = {key[:2]: judged(p) for key, p in outputs.items() if key[2] == 10}
plain = {}
for training in TRAININGS:
    on_9 = [
        metrics.ece(p.argmax(axis=1) == truth_9, p.max(axis=1))
        for p in outputs[training, "softmax", 9]
    ]
    on_10 = measured(metrics.ece, raw[training, "softmax"])
    plain[training] = {
        "ECE on fold 9": np.mean(on_9),
        "ECE": on_10["value"],
        "ECE low": max(on_10["low"], 0),
        "ECE high": on_10["high"],
    } | measured(too_sure, raw[training, "softmax"])
plain = pd.DataFrame(plain).T.rename(columns={"value": GAP})
run.compare(
    "plain",
    plain.rename_axis("training"),
    digits={GAP: 1, "": 3},
    caption="""With the usual focus the network is too timid. With none, or when overtrained, it is too sure. The figures are
    from fold 10, except where a heading says fold 9.""",
)

# %% [markdown]
# ## The paper's remedy: ask many times
#
# For triage, [Vranken et al. (2021)](../book/bibliography.md#vranken2021) report an ECE of 0.11 for the plain network, and 0.03 to 0.08 for their nine methods.
# We take each method's ECE minus that of the plain [softmax](../book/glossary.md#softmax), for the same ECGs, seed and training.

# %% tags=["hide-input"]
changes = pd.DataFrame(
    {
        (training, name): measured(metrics.ece, answers, raw[training, "softmax"])
        for (training, name), answers in raw.items()
        if name != "softmax"
    }
).T.rename(columns={"value": CHANGE})
run.figure(
    "methods",
    changes.rename_axis(["training", "method"]),
    lambda t: charts.dots(t, CHANGE, "method", "training", ("low", "high"), mark=0),
    caption="""With the usual training, no method is left of zero, where it would be better calibrated than the softmax.
    Dropout (MCD) and the ensemble (ENS) do help the overtrained networks.""",
)


# %% [markdown]
# An average of answers that differ is milder than the boldest of them. That suits a network that is too sure, but
# not one that is already timid. So the paper's remedy can work, but check first which fault you have.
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


# %%
def squared_error(right: np.ndarray, confidence: np.ndarray) -> float:
    return np.mean((confidence - right) ** 2)


SCORES = {"ECE": metrics.ece, "squared error": squared_error}
halves = GroupShuffleSplit(20, test_size=0.5, random_state=seed)
trials = []
for fit, judge in halves.split(truth_9, groups=validation.table["patient"]):
    for p in outputs["as usual", "softmax", 9]:
        right = p[judge].argmax(axis=1) == truth_9[judge]
        for name, remedy in REMEDIES.items():
            confidence = remedy(p[fit], truth_9[fit], p[judge])
            trials.append([name, *(f(right, confidence) for f in SCORES.values())])
trials = pd.DataFrame(trials, columns=["confidence", *SCORES])
choice = trials.groupby("confidence", sort=False).mean()
picked = choice["squared error"].idxmin()

# %% tags=["hide-input"]
run.compare(
    "choice",
    choice,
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
SHOWN, FEWEST = dict.fromkeys(["softmax", "temperature", picked]), size.fewest_in_bin
bins = pd.concat(
    {
        name: metrics.calibration_bins(*map(np.hstack, zip(*stated[name], strict=True)))
        for name in SHOWN
    },
    names=["remedy", "bin"],
)
bins = 100 * bins.loc[bins["n"] >= FEWEST * len(seeds), ["confidence", "accuracy"]]
run.figure(
    "reliability",
    bins.set_axis(["stated confidence %", "right %"], axis=1),
    lambda t: charts.lines(
        t, "stated confidence %", "right %", by="remedy", diagonal=True
    ),
    caption="""The plain network lies above the diagonal: it is right more often than it says. The logistic curve by answer mends
    the confident end, but stays timid below 70%. Bins with fewer than 30 ECGs for each seed are left out.""",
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
errors = pd.DataFrame([measured(metrics.ece, stated[name]) for name in names], names)
errors = errors.rename(columns={"value": "ECE"}).clip(lower=0)
errors["by chance alone"] = [
    np.mean([ece_by_chance(confidence) for _, confidence in stated[name]])
    for name in names
]
run.compare(
    "errors",
    errors,
    digits=3,
    caption="""The remedy that fold 9 picked has the lowest ECE on fold 10, apart from the cheat. But the intervals are wide,
    and chance alone would give most of what is left.""",
)

# %% [markdown]
# The curve is fitted on about as many ECGs as it is tested on, so it has luck of its own. That raises what
# chance gives by a factor of up to $\sqrt 2$, which could account for all that is left. Starting from another network does not
# remove it either.

# %% tags=["hide-input"]
elsewhere = pd.DataFrame(
    {key: measured(metrics.ece, corrected(picked, key[1], key[0])) for key in raw}
).T
elsewhere = elsewhere.rename(columns={"value": "ECE"}).clip(lower=0)
run.compare(
    "elsewhere",
    elsewhere.rename_axis(["training", "method"]),
    digits=3,
    show=lambda t: t[t.index.isin(["softmax", "MCD", "ENS"], level="method")],
    caption="""With the logistic curve by answer, the intervals overlap, whether a network began too timid or too sure.
    None has an ECE below 0.02.""",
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
        for title, score in (SCORES | {"AUROC for errors": metrics.auroc}).items()
        for name in names.drop(["softmax", "constant"])
    }
).T.rename_axis(["score", "remedy"])
run.compare(
    "gains",
    gains.rename(columns={"value": "minus the softmax's"}),
    digits=3,
    caption="""Every remedy lowers the ECE, but each of those intervals includes zero. Only the curve by answer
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
run.figure(
    "by_answer",
    by_answer.rename(columns={"value": GAP}),
    lambda t: charts.dots(t, GAP, "answer", "remedy", ("low", "high"), mark=0),
    caption="""The network is timid only about its abnormal answers, and one temperature hardly changes that. With a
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
print(f"{np.mean(drawn):.3f} by simulation, {ece_by_chance(confidence):.3f} by formula")

# %% [markdown]
# 2. Does the ECE depend on the number of bins?

# %% tags=["solution", "hide-cell"]
for n_bins in (1, 5, 10, 20, 50):
    print(n_bins, f"{metrics.ece(*stated[picked][0], n_bins):.3f}", sep="\t")

# %% tags=["remove-input"]
run.uses(cohort.name, train=len(train), validation=len(validation), test=len(test))
run.finish(
    softmax_ece=errors.loc["softmax", "ECE"],
    picked_ece=errors.loc[picked, "ECE"],
    ece_by_chance=errors.loc[picked, "by chance alone"],
)

# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Vranken 2021: asking a deep network many times
#
# A deep network reads the raw ECG, and will name a diagnosis for anything it is shown. Can it be made
# to say "ask a cardiologist" instead? [Vranken et al. (2021)](../book/bibliography.md#vranken2021) compared nine ways, and recommended two.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 400 records for a few seconds: it shows the steps, not the results
record = False  # write the results to book/results
task = "diagnosis"  # or triage
dataset = "ptb-xl"  # or cpsc2018, for diagnosis
withhold = False  # keep one class out of training
train_size = 0  # training records, or 0 for all
preset = "compact"  # or paper
methods = "all"  # or names with commas, such as "none,MCD"
repeats = 0  # seeds. With 0, a full run of compact has three, and any other run one
readers = ""  # a table of test records with the columns record, reader_1 and reader_2
seed = 0

# %% tags=["hide-input"]
from functools import cache

import numpy as np
import pandas as pd
from IPython.display import display

from ecglib import charts
from ecglib.cache import cached, cpu_seconds
from ecglib.confidence.baselines import fit_temperature, with_temperature
from ecglib.confidence.sampling import (
    ABLATIONS,
    ENSEMBLE_SIZE,
    METHODS,
    Method,
    fit_together,
)
from ecglib.datasets import labels
from ecglib.datasets.cpsc import load_cpsc2018
from ecglib.datasets.example import RESTING_CREDIT, resting_example
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import over_seeds
from ecglib.evaluation.readers import (
    read_readers,
    reader_agreement,
    uncertainty_by_doubt,
)
from ecglib.evaluation.splits import split_folds, subsample
from ecglib.models.deep import PRESETS
from ecglib.progress import progress
from ecglib.publishing.run import Run, published, require
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal.filters import resample

require("dataset", dataset, ["ptb-xl", "cpsc2018"])
require("task", task, ["diagnosis", "triage"] if dataset == "ptb-xl" else ["diagnosis"])
require("preset", preset, PRESETS)
SETTINGS = ["task", "withhold", "train_size", "preset", "methods", "repeats"]
run = Run("vranken_uncertainty", globals(), [dataset], variants=SETTINGS)
size = run.sizes(
    ablations={"quick": 3, "full": 4},
    seeds={"quick": 1, "full": 3},
    smallest_class={"quick": 10, "full": 30},
    train={"quick": 400, "full": None},
    validation={"quick": 120, "full": None},
    test={"quick": 200, "full": None},
    epochs={"quick": 4, "full": None},
    draws={"quick": 6, "full": 25},
    resamples={"quick": 10, "full": 300},
)
known = METHODS | ABLATIONS
# Kendall and Gal's loss needs networks of its own, so only the main run has it.
asked = list(known)[: len(METHODS) + (2 if run.variant else size.ablations)]
asked = asked if methods == "all" else ["none", *map(str.strip, methods.split(","))]
chosen = {
    require("methods", k, known).replace("none", "softmax"): known[k] for k in asked
}
n_seeds = repeats or (size.seeds if preset == "compact" else 1)

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** Referral works: handing the least certain quarter of the ECGs to a person raises the share that
    are right from {scores; softmax; 0%; .0%} to {scores; softmax; 25%; .0%}. Over three seeds, no method clearly
    ranks the errors better than the plain [softmax](../book/glossary.md#softmax), which costs nothing. Of the paper's
    two recommended methods, VI+BD equals it and ENS+AUX falls behind. Two details of the code, which the paper does
    not mention, decide whether a method works at all.
""")
run.opening(
    [
        ("trace", "Eight raw leads", "with no beat detection and no features"),
        ("network", "A residual network", "gives each class a probability"),
        ("votes", "Many answers", "from dropout, random weights or five networks"),
        ("gauge", "Their spread", "is the uncertainty"),
        ("decision", "Referral", "of the least certain ECGs"),
    ],
    "The paper's idea: a network that is asked many times disagrees with itself where it is unsure.",
)

# %% [markdown]
# ## Two tasks
#
# The Utrecht ECGs are private, so we rebuild both tasks on PTB-XL. **Diagnosis** has the paper's classes,
# except ST elevation, which is too rare here. As in the paper, an ECG must have exactly one of them, which
# [flatters every error rate](referral.ipynb). **Triage** asks how soon a cardiologist should look, by a
# model-labelled table in `labels.TRIAGE` that no clinician has reviewed.
#
# One run of this chapter is one task in one setting. `withhold` keeps a disease out of training: atrial
# fibrillation for diagnosis, and the acute arrhythmias for triage.

# %% tags=["hide-input"]
if dataset == "cpsc2018":
    if not run.real:
        raise ValueError("CPSC2018 is not simulated. Run `ecglib fetch cpsc2018`.")
    cohort = load_cpsc2018()
else:
    ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
    cohort = ptbxl.labelled(
        getattr(labels, task)(ptbxl.table["codes"]), size.smallest_class
    )
if task == "diagnosis":
    unseen = cohort.table["label"] == "AF"
else:
    unseen = ~cohort.table["codes"].map(labels.ACUTE_ARRHYTHMIAS.isdisjoint)
everything, validation, test = split_folds(cohort)
everything = subsample(everything, train_size or size.train, seed)
validation = subsample(validation, size.validation, seed)
test = subsample(test, size.test, seed)
learn = everything.select(~unseen[everything.table.index]) if withhold else everything
classes = np.unique(learn.table["label"])
epochs = PRESETS[preset].schedule.epochs
if preset == "compact":  # about as many steps, whatever the task
    epochs = 20 if len(learn) < 3000 else 5 if task == "triage" else epochs
epochs = size.epochs or epochs


# %% [markdown]
# ## The network, and ten ways to be unsure
#
# Each residual block has two branches: one looks at neighbouring samples, and a dilated one at
# neighbouring beats. The loss is the focal loss, which spends less effort on ECGs that are already right:
#
# $$ L = -(1 - p_\text{true}) \log p_\text{true} \tag{1} $$
#
# The preset `paper` is the network of the authors' code. The preset `compact` keeps its design, and is small
# enough to train hundreds of times. The paper calls doubt from a lack of data
# [epistemic](../book/glossary.md#epistemic-uncertainty), and doubt from an ambiguous ECG
# [aleatoric](../book/glossary.md#aleatoric-uncertainty). We compute each method as the authors' code does.
#
# | Method | The many answers | The uncertainty about the winning class |
# |---|---|---|
# | softmax | One answer | One minus its probability |
# | MCD | 25 passes with dropout on | The variance of its probability |
# | VI | 25 draws of Gaussian weights | The same |
# | ENS | Five networks | The variance of its *logit* |
# | SSE | Five snapshots of one training | The same |
# | AUX | One answer, with a second output | That output: a learned variance |
# | MCD+AUX, ENS+AUX, SSE+AUX | As above, with AUX networks | The sum of the two |
# | VI+BD | As VI | The sum in 2 ([Kwon et al. 2020](../book/bibliography.md#kwon2020)) |
#
# $$ \operatorname{Var}_s(p_s) + \operatorname{Mean}_s\big(p_s (1 - p_s)\big) = \bar p\,(1 - \bar p) \tag{2} $$
#
# That identity matters. VI+BD's total is a function of the averaged probability $\bar p$ alone, so wherever
# $\bar p$ is above one half it *cannot* rank ECGs otherwise than that probability does.


# %%
def networks_of(method: Method, repeat: int) -> list:
    return method.networks(epochs, seed + ENSEMBLE_SIZE * repeat, preset)


@cached
def draws_of(network, training_set, ecgs, dropout: bool):
    network.fit(training_set.signals(INDEPENDENT_LEADS), training_set.table["label"])
    signals, n_draws = ecgs.signals(INDEPENDENT_LEADS), size.draws
    return network.draw(signals, dropout, n_draws, mixed_precision=True)


@cache
def predict(method: Method, repeat: int, ecgs, training_set=learn):
    dropout, members = method.source == "dropout", networks_of(method, repeat)
    return method.summarise([draws_of(n, training_set, ecgs, dropout) for n in members])


# %% tags=["hide-input"]
seeds, began = range(n_seeds), cpu_seconds()
needed = {repr(n): n for m in chosen.values() for i in seeds for n in networks_of(m, i)}
for training_set in [everything] * withhold + [learn]:
    fit_together(
        list(needed.values()),
        training_set.signals(INDEPENDENT_LEADS),
        training_set.table["label"],
    )
effort = {"networks": len(needed), "ECGs seen": epochs * len(learn)}
effort["share of the paper's"] = (
    effort["ECGs seen"] / published("vranken_2021_training").loc[task].prod()
)
effort["CPU minutes"] = (cpu_seconds() - began) / 60
run.keep("effort", pd.DataFrame(effort, pd.Index(["all"], name="methods")), timed=True)
predictions = {
    k: [predict(m, i, test) for i in seeds]
    for k, m in progress(chosen.items(), "Methods")
}

# %% [markdown]
# ## One ECG, asked five times
#
# Here is an ECG that is in none of our data sets. We show it to each network of the ensemble, and then
# add more and more noise.

# %% tags=["hide-input"]
example = resample(resting_example(), 100).pick(*INDEPENDENT_LEADS)
charts.figure(
    charts.ecg_paper(example.pick("II", "V1", "V5").crop(0, 6)),
    caption=f"Three of the eight leads that the network reads. The rhythm is regular. {RESTING_CREDIT}",
)

# %% tags=["hide-input"]
noise, levels = (
    np.random.default_rng(seed).normal(size=example.signal.shape),
    np.arange(9) / 20,
)
members = [needed[repr(n)] for n in networks_of(chosen.get("ENS", METHODS["none"]), 0)]
votes = pd.concat(
    {
        (f"{level:.2f} mV of noise", f"member {number}"): pd.Series(p, classes)
        for number, member in enumerate(members, 1)
        for level, p in zip(
            levels,
            member.predict_proba(example.signal + levels[:, None, None] * noise),
            strict=True,
        )
    },
    names=["noise", "member", "class"],
)
run.figure(
    "example",
    votes.to_frame("probability"),
    lambda t: charts.dots(t, "probability", "class", by="member", slider="noise"),
    caption="""The five networks agree on the clean ECG. Drag the slider: as noise hides the signal, their
    answers spread out, and that spread is the ensemble's uncertainty.""",
)

# %% [markdown]
# ## Does any method beat the softmax?
#
# A good uncertainty puts the bad answers last. The paper measures that by [AUCO](../book/glossary.md#auco), where lower is
# better. We take each method's AUCO minus the softmax's, on the same ECGs and for the same seed.

# %%
truth = metrics.class_indices(test.table["label"], classes)


def auco(prediction, rows=slice(None), truth=truth) -> float:
    losses = metrics.brier_scores(truth[rows], prediction.probabilities[rows])
    return metrics.auco(losses, prediction.uncertainty[rows])


def gap(name: str) -> dict[str, float]:
    def difference(i: int, rows: np.ndarray) -> float:
        return auco(predictions[name][i], rows) - auco(predictions["softmax"][i], rows)

    return over_seeds(difference, n_seeds, test.table["patient"], size.resamples)


# %% tags=["hide-input"]
gaps = pd.DataFrame(map(gap, chosen), pd.Index(chosen, name="method"))
run.figure(
    "gaps",
    gaps.rename(columns={"value": "AUCO minus the softmax's"}),
    lambda t: charts.dots(
        t, "AUCO minus the softmax's", "method", interval=("low", "high"), mark=0
    ),
    caption="""No method is clearly left of zero, where it would rank errors better than the softmax. The 95%
    intervals cover both the seeds and the choice of patients. The rows with brackets are explained below.""",
)

# %% [markdown]
# The table adds how good the answers are ([AUROC](../book/glossary.md#auroc)), and whether 80% confidence means 80% right
# ([ECE](../book/glossary.md#ece)). **Ours:** the focal loss makes a network timid, so the last column divides the logits by one
# temperature, fitted on fold 9 ([Guo et al. 2017](../book/bibliography.md#guo2017)).

# %% tags=["hide-input"]
known_truth = metrics.class_indices(validation.table["label"], classes)
REFERRED, rows = ["0%", "25%", "50%", "75%"], {}
for name, method in chosen.items():
    for i, prediction in enumerate(predictions[name]):
        p, tuning = prediction.probabilities, predict(method, i, validation)
        right, inside = p.argmax(axis=1) == truth, known_truth >= 0
        warmed = with_temperature(
            p, fit_temperature(tuning.probabilities[inside], known_truth[inside])
        )
        kept = metrics.risk_after_referral(
            right, prediction.uncertainty, np.arange(4) / 4
        )
        rows[name, i] = {
            "AUROC": metrics.pairwise_auroc(truth, p),
            "AUCO": auco(prediction),
            "ECE": metrics.ece(right, p.max(axis=1)),
            "ECE with a temperature": metrics.ece(right, warmed.max(axis=1)),
            "AUCO on fold 9": auco(tuning, truth=known_truth),
            **dict(zip(REFERRED, kept, strict=True)),
        }
scores = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean().rename_axis("method")
is_small = task == "diagnosis" and (train_size or dataset == "cpsc2018")
setting = ("small" if is_small else task) + " with a class withheld" * withhold
paper = published("vranken_2021_tables_3_to_6", ["setting", "method"]).loc[setting]
run.compare(
    "scores",
    scores,
    paper,
    digits=3,
    show=lambda t: t.iloc[: len(METHODS), :4],
    caption="""The methods are about equally accurate, and a temperature calibrates them all. These are
    means over the seeds, beside the paper's Tables 3 and 4.""",
)

# %% [markdown]
# ## One word in the loss
#
# AUX adds noise of the learned size to the logits 100 times, and averages. But averages *what*? The paper
# cites [Kendall and Gal (2017)](../book/bibliography.md#kendall2017), who average the probabilities after the softmax. The authors' code averages the
# logits before it. We train both.

# %% tags=["hide-input"]
sizes = []
for name in [k for k in ("AUX", "AUX (Kendall)") if k in chosen] or ["softmax"]:
    p = pd.concat(
        pd.DataFrame(
            {"confidence": own.probabilities.max(axis=1), "size": own.aleatoric}
        ).rank(pct=True)
        for own in predictions[name]
    )
    means = 100 * p.groupby(np.ceil(10 * p["confidence"])).mean()
    sizes.append(
        means.set_axis(
            ["confidence, percentile", "learned variance, percentile"], axis=1
        ).assign(loss=name)
    )
run.figure(
    "losses",
    pd.concat(sizes, ignore_index=True),
    lambda t: charts.lines(t, *t.columns[-3:-1], by="loss"),
    caption="""With the authors' loss the variance falls as the confidence rises, as it should. With Kendall
    and Gal's it rises, so the safest ECGs would be referred first. Each line is the mean of three seeds.""",
)

# %% tags=["display", "remove-input"]
run.say("""
    AUX's AUCO is {scores; AUX; AUCO; .3f} with the authors' loss, and {scores; AUX (Kendall); AUCO; .3f} with Kendall
    and Gal's. An ensemble does not mend that. ENS+AUX has {scores; ENS+AUX; AUCO; .3f} with the authors' loss, and
    {scores; ENS+AUX (Kendall); AUCO; .3f} with the other, which ranks the ECGs backwards. Referring three quarters of
    them *lowers* its accuracy, from {scores; ENS+AUX (Kendall); 0%; .0%} to {scores; ENS+AUX (Kendall); 75%; .0%}.
""")

# %% [markdown]
# A likely reason is that averaging probabilities
# makes noise a useful way to soften a wide margin, so the variance can grow with the margin. Averaging logits makes noise
# a pure cost, which the network cuts wherever it can. The lesson is general: **run the authors' code before you report
# that their method fails.**

# %% [markdown]
# ## The variance of what?
#
# The ensembles do far worse here than in the paper. The authors' code takes the variance of a [logit](../book/glossary.md#logit).
# But adding one number to all the logits leaves the probabilities as they were, so two networks can differ
# widely in a logit and still agree. **Ours**, as a control: the same networks, with the variance of the
# probability.

# %% tags=["display", "remove-input"]
run.say("""
    That takes the AUCO of ENS from {scores; ENS; AUCO; .3f} to {scores; ENS (probabilities); AUCO; .3f}, and of
    ENS+AUX to {scores; ENS+AUX (probabilities); AUCO; .3f}. The softmax has {scores; softmax; AUCO; .3f}. So the
    ensemble's disagreement is informative, and the logit hides it. For triage the change helps less: ENS stays behind
    the softmax by
    {@vranken_uncertainty task=triage; gaps; ENS (probabilities); AUCO minus the softmax's; .3f with interval}. The
    authors' much larger networks may not have this weakness: we could not afford five of them.
""")

# %% [markdown]
# ## In the clinic
#
# The least certain ECGs go to a cardiologist, and the network keeps the rest.

# %% tags=["hide-input"]
curves = pd.concat(
    metrics.referral_curves(
        p.probabilities.argmax(axis=1) != truth, {name: p.uncertainty}
    )
    for name in chosen
    for p in predictions[name]
)
SHOWN = ["softmax", "MCD", "ENS", "VI+BD", "ENS+AUX"]
run.figure(
    "referral",
    curves.groupby(["measure", "referred %"], sort=False).mean(),
    lambda t: charts.referral(t[t["measure"].isin(SHOWN)], "error %", by="measure"),
    caption="""With the softmax, MCD and VI+BD, errors fall steeply as ECGs are referred, as in the paper's figure 4.
    With ENS they do not. Drag the slider to read the curves.""",
)

# %% tags=["hide-input"]
WORDS = {share: f"right with {share} referred" for share in REFERRED}
run.compare(
    "accuracy",
    scores[REFERRED].rename(columns=WORDS),
    paper.rename(columns=WORDS),
    digits=3,
    show=lambda t: t.iloc[: len(METHODS), :2],
    caption="""With most methods, referring a quarter raises the accuracy, as in the paper's Tables 5 and 6. The methods that rest on
    the variance of a logit gain little or nothing.""",
)

# %% tags=["hide-input"]
followed = "VI+BD" if "VI+BD" in chosen else "softmax"


def points_gained(i: int, rows: np.ndarray) -> float:
    own = predictions[followed][i]
    right = (own.probabilities.argmax(axis=1) == truth)[rows]
    return 100 * (
        metrics.risk_after_referral(right, own.uncertainty[rows], 0.25) - right.mean()
    )


gained = over_seeds(points_gained, n_seeds, test.table["patient"], size.resamples)
gained = pd.DataFrame(gained, pd.Index([followed], name="method"))
run.keep("referral_gain", gained.rename(columns={"value": "points"}))
place = pd.Series(predictions[followed][0].uncertainty, test.table.index).rank(pct=True)
kept = {
    s: 100 * (place <= 1 - s / 100).groupby(test.table["label"]).mean()
    for s in range(0, 91, 5)
}
run.figure(
    "per_class",
    pd.DataFrame(kept)
    .rename_axis(index="class", columns="referred %")
    .stack()
    .to_frame("kept %"),
    lambda t: charts.lines(t, "referred %", "kept %", by="class"),
    caption="""Referral falls unevenly, as in the paper's figure 5: VI+BD keeps the normal ECGs longest. It
    hands over the subtle findings first: early atrial beats, ST depression and first-degree block.""",
)

# %% [markdown]
# ## A disease that it never saw
#
# The paper finds that a withheld disease gets a high uncertainty. But a hard disease would get one even if
# it had been trained on. So it needs a **control**: networks that did learn that disease. The paper's figure 5
# compares the two as curves. We score both on the same ECGs of folds 9 and 10, so that the gain over the
# control has a size and an interval. Only that gain shows that novelty was noticed.

# %% tags=["hide-input"]
if withhold:
    both = pd.concat([validation.table, test.table])
    is_new, flagged = unseen[both.index].to_numpy(), {}
    for name, method in progress(chosen.items(), "Control"):
        never, control = (
            [
                np.concatenate(
                    [
                        predict(method, i, e, training_set).uncertainty
                        for e in (validation, test)
                    ]
                )
                for i in seeds
            ]
            for training_set in (learn, everything)
        )

        def gain(i, rows, never=never, control=control):
            return metrics.auroc(is_new[rows], never[i][rows]) - metrics.auroc(
                is_new[rows], control[i][rows]
            )

        flagged[name] = {
            "withheld": np.mean([metrics.auroc(is_new, u) for u in never]),
            "trained on": np.mean([metrics.auroc(is_new, u) for u in control]),
        } | over_seeds(gain, n_seeds, both["patient"], size.resamples)
    flagged = (
        pd.DataFrame(flagged).T.rename(columns={"value": "gain"}).rename_axis("method")
    )
if withhold:
    display(
        run.compare(
            "withheld",
            flagged,
            caption="""The AUROC with which each uncertainty picks out the withheld disease. Only the gain over
            a network that was trained on it is due to its being new.""",
        )
    )
elif (flagged := run.across_variants("withheld").get("withhold=True")) is not None:
    display(
        charts.table(
            flagged,
            2,
            caption="""The AUROC with which each uncertainty picks out withheld atrial fibrillation, in the
            reference run. Much of it is there even when the disease was trained on.""",
        )
    )

# %% tags=["display", "remove-input"]
run.say("""
    For atrial fibrillation the claim survives the control. Withholding it raises VI+BD's AUROC by
    {@vranken_uncertainty withhold=True; withheld; VI+BD; gain; .2f with interval}. But the plain softmax gains as
    much, {@vranken_uncertainty withhold=True; withheld; softmax; gain; .2f with interval}, and the methods that rest
    on the variance of a logit gain nothing.
""")

# %% [markdown]
# VI+BD shows no gain in the other two settings:

# %% tags=["display", "remove-input"]
run.say("""
    - With 1,000 training ECGs its gain is {@vranken_uncertainty withhold=True train_size=1000; withheld; VI+BD; gain; .2f with interval}.
      Those networks are unsure of fibrillation even when they have learnt it: the control's AUROC is already
      {@vranken_uncertainty withhold=True train_size=1000; withheld; VI+BD; trained on; .2f}.
    - For triage, without the acute arrhythmias, it is {@vranken_uncertainty task=triage withhold=True; withheld; VI+BD; gain; .2f with interval}.
      That is a loss: the network is *surer* of them when it has never seen them. The softmax loses too, with {@vranken_uncertainty task=triage withhold=True; withheld; softmax; gain; .2f with interval}.
""")

# %% [markdown]
# The authors report limits too. They saw no rise for triage, and on their small data set the withheld disease was
# not always the most uncertain. So a low uncertainty does not show that the network knows the disease.
#
# ## Unsure where people are unsure?
#
# The paper's figure 6 compares ECGs on which two cardiologists agreed and disagreed. Give the parameter
# `readers` a table of two readers' labels, and that is what runs here. PTB-XL has no second reading, so the
# reference run uses a **proxy**: a statement whose likelihood is below 100.

# %% tags=["hide-input"]
u = pd.Series(predictions[followed][0].uncertainty, test.table.index)
if readers:
    readings = read_readers(readers, test.table.index)
    print(reader_agreement(readings).round(3).to_dict())
    hedged = readings["reader_1"] != readings["reader_2"]
else:
    stated = test.table.get("codes", pd.Series([{}] * len(test), test.table.index))
    hedged = stated.map(lambda codes: any(0 < v < 100 for v in codes.values()))
doubt = uncertainty_by_doubt(u[hedged.index], hedged, test.table["label"][hedged.index])
COLUMNS = {
    "median clear": "median if clear",
    "median doubt": "median if hedged",
    "p": "p value",
}
run.compare(
    "doubt",
    doubt.rename(columns=COLUMNS),
    digits=3,
    show=lambda t: t[list(COLUMNS.values())],
    caption="""VI+BD is less certain of ECGs whose readers hedged. Within most classes the difference
    vanishes, so much of it is the mix of classes. A p value of 0.000 is below 0.0005.""",
)

# %% [markdown]
# ## In every setting

# %% tags=["display", "remove-input"]
run.say("""
    We ran six settings: diagnosis, diagnosis from 1,000 training ECGs, and triage, each with and without a withheld
    class. Triage is the hardest. Referring a quarter by the softmax raises the share that are right from
    {@vranken_uncertainty task=triage; scores; softmax; 0%; .0%} to only
    {@vranken_uncertainty task=triage; scores; softmax; 25%; .0%}. Its calibration is worse too, and has
    [a chapter of its own](calibration.ipynb).
""")

# %% tags=["hide-input"]
RUNS = {
    "diagnosis": "",
    "diagnosis, withheld": "withhold=True",
    "small": "train_size=1000",
    "small, withheld": "withhold=True train_size=1000",
    "triage": "task=triage",
    "triage, withheld": "task=triage withhold=True",
}
recorded = run.across_variants("gaps")
all_gaps = pd.concat(
    {k: recorded[v] for k, v in RUNS.items() if v in recorded}, names=["setting"]
)
verdicts = pd.DataFrame({"better": all_gaps["high"] < 0, "worse": all_gaps["low"] > 0})
verdicts.insert(1, "cannot tell", ~verdicts.any(axis=1))
verdicts = verdicts.groupby("method", sort=False).sum()
charts.table(
    verdicts[verdicts.index.isin(METHODS)],
    caption="""No method ranks errors better than the softmax in any setting, and the four ensembles are worse in
    all six. A difference counts if its interval leaves out zero. These are the reference runs.""",
)

# %% [markdown]
# ## The authors' own network

# %% tags=["display", "remove-input"]
run.say("""
    We also trained the preset `paper` once, with the authors' schedule of 20 epochs. That took
    {@vranken_uncertainty preset=paper methods=none; effort; all; CPU minutes; .0f} CPU minutes. Our training set is
    far smaller than theirs, so the network saw
    {@vranken_uncertainty preset=paper methods=none; effort; all; share of the paper's; .0%} as many ECGs as theirs
    did. Its AUROC is {@vranken_uncertainty preset=paper methods=none; scores; softmax; AUROC; .3f}, against
    {softmax_auc; .3f} for `compact`. With one seed and so little data, that says nothing against their network.

    Referral works here too. Handing over a quarter by the softmax raises the share that are right from
    {@vranken_uncertainty preset=paper methods=none; scores; softmax; 0%; .0%} to
    {@vranken_uncertainty preset=paper methods=none; scores; softmax; 25%; .0%}.
""")

# %% [markdown]
# ## What replicates, and what we changed
#
# Referring uncertain ECGs raises accuracy, and the learned variance is useful with the authors' loss. A withheld
# disease raises VI+BD's uncertainty for diagnosis but not for triage, as in the paper. It does not raise that of ENS+AUX.
# That the methods rank errors *better than the softmax* does not replicate. The paper's own Table 3 already has the
# softmax first or equal first on its two large data sets, when no class is withheld. It shows gains on its small
# one, which we do not see with 1,000 training ECGs. For triage, the methods [improve the calibration](calibration.ipynb)
# only of a network that is too sure. All of this is about a small network on public data.
#
# | Departure | Why |
# |---|---|
# | PTB-XL at 100 Hz, with our own label tables | The Utrecht data is private. For `paper` we interpolate to 500 Hz. |
# | `compact` has four blocks, a stem with stride 5, dropout 0.1, and pooled heads | It has to train 39 times for each setting. |
# | `compact` uses a cosine schedule, random crops and gains, and draws rare classes more often, with the loss corrected | Without these a short training hardly learns the rare classes. |
# | The KL term of VI is weighted by 0.01 | The network has far more weights than there are ECGs. |
# | Snapshots use Adam and a quarter more epochs | The authors use plain SGD. Each of five short cycles has to converge. |
# | The base row is ranked by its highest probability | The paper does not say what it used. |
#
# ## Exercises
#
# 1. An uncertainty should fall as the confidence rises. Does the variance of the ensemble's logit do so?

# %% tags=["solution", "hide-cell"]
for name in [k for k in ("ENS", "ENS (probabilities)") if k in chosen]:
    own = predictions[name][0]
    pair = pd.DataFrame([own.uncertainty, own.probabilities.max(axis=1)]).T
    print(f"{name}: a rank correlation of {pair.corr('spearman').iloc[0, 1]:.2f}")

# %% [markdown]
# 2. Check equation 2 on the test ECGs.

# %% tags=["solution", "hide-cell"]
if "VI+BD" in chosen:
    p = predictions["VI+BD"][0].probabilities.max(axis=1)
    print(np.allclose(predictions["VI+BD"][0].uncertainty, p * (1 - p)))

# %% tags=["remove-input"]
best = scores["AUCO on fold 9"].idxmin()  # so that the test set does not pick it
run.uses(cohort.name, train=len(learn), validation=len(validation), test=len(test))
run.finish(
    softmax_auc=scores.loc["softmax", "AUROC"],
    largest_auc_gap=(scores["AUROC"] - scores.loc["softmax", "AUROC"]).abs().max(),
    picked_ece=scores.loc[best, "ECE"],
    picked_ece_with_temperature=scores.loc[best, "ECE with a temperature"],
    picked_accuracy_after_referring_a_quarter=scores.loc[best, "25%"],
)

# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Referral with a stated error rate
#
# Holst ends by asking how an error estimate could become a decision, and Vranken by asking for thresholds
# for each class, for several labels at once, and for a picture of the doubt. This chapter goes past both
# papers, to the question that a clinic would ask: *I can tolerate 2% errors. Which ECGs may the machine
# read alone?*

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 600 records: it shows the steps, not the results
record = False  # write the results to book/results
tolerated_error = 0.02
confidence = 0.9  # the chance that the guarantee holds
seed = 0

# %% tags=["hide-input"]
import warnings

import numpy as np
import pandas as pd
import torch
from IPython.display import display

from ecglib import charts
from ecglib.cache import cpu_seconds
from ecglib.charts import say
from ecglib.confidence.referral import Referral
from ecglib.confidence.saliency import doubt_map
from ecglib.confidence.sampling import METHODS, Method, fit_together
from ecglib.datasets import labels
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates
from ecglib.evaluation.splits import (
    check_disjoint,
    one_per_patient,
    split_folds,
    split_validation,
    subsample,
)
from ecglib.models.deep.classifier import DeepClassifier, Draws, Preset
from ecglib.models.deep.network import Architecture
from ecglib.models.deep.training import Schedule
from ecglib.publishing.run import Run
from ecglib.record import INDEPENDENT_LEADS

run = Run("referral", globals(), needs=["ptb-xl"])
run

# %% [markdown]
# ## The classifier
#
# We take the Vranken chapter's ensemble for `diagnosis`, with one minus its highest probability as the
# uncertainty. Fold 9 is divided by patient: one third proposes thresholds, and one ECG from each of the
# other patients tests them.

# %%
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
train, validation, test = split_folds(
    ptbxl.labelled(labels.diagnosis(ptbxl.table["codes"]))
)
train = train if full else subsample(train, 600, seed)
tuning, calibration = split_validation(validation, seed)
check_disjoint(*(part.table["patient"] for part in (train, tuning, calibration, test)))
X_train = train.signals(INDEPENDENT_LEADS)
ensemble = METHODS["ENS"].networks(8 if full else 5, seed)
fit_together(ensemble, X_train, train.table["label"])


# %% tags=["hide-input"]
def read(ecgs) -> pd.DataFrame:
    signals = ecgs.signals(INDEPENDENT_LEADS)
    p = np.mean([network.predict_proba(signals) for network in ensemble], axis=0)
    answers = ecgs.table.assign(
        uncertainty=1 - p.max(axis=1), said=ensemble[0].classes_[p.argmax(axis=1)]
    )
    return answers.assign(wrong=answers["said"] != answers["label"])


pilot, known, tested = read(tuning), read(calibration), read(test)

# %% [markdown]
# ## A threshold with a guarantee
#
# The obvious rule is to accept as much as keeps the *observed* error at 2%. That breaks its promise about
# half of the time, since the calibration set is as likely to have been lucky as unlucky.
#
# Instead, make each threshold prove itself {cite:p}`angelopoulos2021`. If it accepts $n$ calibration ECGs
# with $k$ errors, it passes only if so few errors would be rare at the tolerated rate $\alpha$:
#
# $$ P\big[\operatorname{Binomial}(n, \alpha) \le k\big] \le \delta $$ (binomial-test)
#
# Thresholds are tried from strict to lenient, stopping at the first failure. Then, with probability
# $1 - \delta$, the true error among accepted ECGs is at most $\alpha$. If not even the first passes, every
# ECG is referred, and a warning says so.


# %%
def apply(rule: Referral) -> pd.DataFrame:
    rule.fit(
        known["uncertainty"],
        known["said"],
        known["label"],
        (pilot["uncertainty"], pilot["said"]),
    )
    return tested.assign(accepted=~rule.refer(tested["uncertainty"], tested["said"]))


with warnings.catch_warnings(record=True) as notices:
    decided = apply(Referral(tolerated_error, confidence))
for notice in notices:
    print(notice.message)

# %% tags=["hide-input"]
statistics = {
    "accepted %": lambda rows: 100 * decided["accepted"].iloc[rows].mean(),
    "error if accepted %": lambda rows: (
        100 * decided.iloc[rows].query("accepted")["wrong"].mean()
    ),
    "error with no referral %": lambda rows: 100 * decided["wrong"].iloc[rows].mean(),
}
outcome = estimates(statistics, decided["patient"], 500 if full else 20, seed)
run.compare("outcome", outcome, digits=1)

# %% tags=["remove-input"]
result = run.reference("outcome")["value"]
say(f"""
    Asked for at most 2% errors with 90% confidence, the rule accepts {result["accepted %"]:.1f}% of fold 10
    and gets {result["error if accepted %"]:.1f}% of those wrong, down from
    {result["error with no referral %"]:.1f}%.
""")

# %% [markdown]
# That is much more cautious than was asked. The caution is the price of a small calibration set: the rule must
# allow for having been lucky. We added two rows after seeing this. One spends all of fold 9 on calibration, and
# lets training ECGs propose the thresholds. The other is the obvious rule, with no guarantee.

# %% tags=["hide-input"]
everyone = one_per_patient(pd.concat([pilot, known]), seed)
proposals = read(subsample(train, 1000 if full else 200, seed))
larger = Referral(tolerated_error, confidence).fit(
    everyone["uncertainty"],
    everyone["said"],
    everyone["label"],
    (proposals["uncertainty"], proposals["said"]),
)
observed = metrics.risk_curve(known["wrong"], known["uncertainty"])
limit = np.sort(known["uncertainty"])[observed <= tolerated_error].max(initial=-1)
accepted = {
    "guaranteed": decided["accepted"],
    "guaranteed, from all of fold 9": ~larger.refer(
        tested["uncertainty"], tested["said"]
    ),
    "observed error, no guarantee": tested["uncertainty"] <= limit,
}
rules = pd.DataFrame(
    {k: [a.mean(), tested["wrong"][a].mean()] for k, a in accepted.items()}
)
rules = 100 * rules.set_axis(["accepted %", "error if accepted %"]).T.rename_axis(
    "rule"
)
run.compare("rules", rules, digits=1)

# %% tags=["remove-input"]
_, second, naive = run.reference("rules").to_numpy()
say(f"""
    With all of fold 9 the rule accepts {second[0]:.1f}% and gets {second[1]:.1f}% wrong. As a second attempt on
    overlapping patients, its guarantee is weaker than stated: at worst, the two chances of failure add up. The
    obvious rule lands at {naive[1]:.1f}% errors, right on the line.
""")

# %% [markdown]
# Back with the first rule, here is what other tolerances would buy.

# %%
warnings.filterwarnings("ignore", "No threshold")  # the zeros below say the same
trade = [
    (
        100 * tolerance,
        f"{level:.0%} confidence",
        100 * apply(Referral(tolerance, level))["accepted"].mean(),
    )
    for level in (0.8, 0.9, 0.99)
    for tolerance in (0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1)
]
run.figure(
    "trade",
    pd.DataFrame(trade, columns=["tolerated error %", "level", "accepted %"]),
    lambda table: charts.lines(table, "tolerated error %", "accepted %", by="level"),
)

# %% [markdown]
# :::{warning}
# The guarantee is about ECGs from the same population as the calibration set. **It does not carry to
# another hospital**, another device or another mix of diseases: the {doc}`comparison <comparison>` shows how far errors can move.
# Calibrate again there. It also assumes that the calibration patients influenced nothing else. They did not
# touch the weights or the choice of uncertainty, but the sizes of the `compact` network were chosen among
# about a dozen by their scores on all of fold 9.
# :::
#
# ## A threshold for each class
#
# An overall 2% can hide a much higher error among the rare answers. With `per_class=True` each predicted
# class gets its own threshold, and the guarantee holds for all of them at once. We ask for only 10% here.

# %%
by_class = {
    "overall rule": decided,
    "10% for each class": apply(Referral(0.1, confidence, per_class=True)),
}
by_class = {
    name: 100
    * pd.DataFrame(
        {
            "accepted %": d.groupby("said")["accepted"].mean(),
            "error if accepted %": d[d["accepted"]].groupby("said")["wrong"].mean(),
        }
    ).astype(float)
    for name, d in by_class.items()
}
by_class = pd.concat(by_class, names=["rule", "answer"])
by_class["calibration ECGs"] = (
    known["said"].value_counts().reindex(by_class.index, level="answer", fill_value=0)
)
run.compare("by_class", by_class, digits=1)

# %% [markdown]
# In the reference run only NORM can be guaranteed. For the findings, a few dozen calibration ECGs cannot prove
# even 10%, so they are all referred. The overall rule hides the same shortage: most of what it accepts is normal.
#
# ## What the doubt looks like
#
# Here are the most confident right answer among the findings, the most confident wrong answer, and the least
# certain ECG. The tint is a Grad-CAM map {cite:p}`draelos2020` of the evidence *against* the answer, which is
# what the uncertainty measures. It is scaled to each ECG's own peak, so in a confident case it marks a doubt
# that is very slight. It shows where the network looked, not what a cardiologist would see.

# %% tags=["hide-input"]
ranked = decided.sort_values("uncertainty")
cases = {
    "Confidently right": ranked[~ranked["wrong"] & (ranked["said"] != "NORM")][:1],
    "Confidently wrong": ranked[ranked["wrong"]][:1],
    "Least certain": ranked[-1:],
}
for title, rows in cases.items():
    for case in rows.itertuples():
        ecg = test.ecg(case.Index)
        heat = doubt_map(ensemble, ecg.pick(*INDEPENDENT_LEADS).signal)
        action = "accepted" if case.accepted else "referred"
        caption = f"{title}, {action}: said {case.said} ({1 - case.uncertainty:.1%}), labelled {case.label}"
        display(
            charts.panels(
                {caption: charts.ecg_paper(ecg.pick("II", "V1", "V5"), shading=heat)}
            )
        )

# %% [markdown]
# ## Several labels at once
#
# Real ECGs often show more than one thing, and the `diagnosis` task left those out. PTB-XL's standard
# benchmark {cite:p}`strodthoff2021` keeps them: five superclasses, each present or absent. We train an ensemble
# with a sigmoid for each label, on short random crops, with age and sex as extra inputs. It has one training
# fold fewer than the published models, which used the ECG alone.


# %%
def short_crop(batch: torch.Tensor) -> torch.Tensor:
    """A random 2.56 s, which costs a quarter of the whole, with a random gain for each lead."""
    start = int(torch.randint(batch.shape[1] - 255, ()))
    gain = (0.1 * torch.randn(len(batch), 1, batch.shape[2], device=batch.device)).exp()
    gain[:, :, 8:] = 1  # age and sex
    return batch[:, start : start + 256] * gain


# %% tags=["hide-input"]
def with_person(ecgs) -> np.ndarray:
    """The eight leads, then age and sex as two constant channels."""
    signals, people = ecgs.signals(INDEPENDENT_LEADS), ecgs.table
    person = np.column_stack(
        [(people["age"].fillna(60) - 60) / 50, (people["sex"] == "male") / 3]
    )
    return np.concatenate(
        [signals, np.repeat(person[:, None].astype("f4"), ecgs.n_samples, 1)], 2
    )


def window_draws(network: DeepClassifier, X: np.ndarray) -> Draws:
    """The mean answer over seven overlapping windows."""
    windows = [
        network.predict_proba(X[:, start : start + 256]) for start in range(0, 745, 124)
    ]
    return Draws(np.mean(windows, axis=0)[None])


# %%
targets = labels.superclass(ptbxl.table["codes"])
learn, _, examine = split_folds(ptbxl.select(targets.index))
if not full:
    learn, examine = (part.select(part.table.index[:400]) for part in (learn, examine))
preset = Preset(
    Architecture(
        (32, 64), (64, 64, 128, 128), (2, 1, 2, 1), 1, 2, 128, 0.1, max_pool=True
    ),
    Schedule(20 if full else 6, 128, 6e-3, cycles=1, focus=0.0, weight_decay=0.05),
    short_crop,
)
X_learn, began = with_person(learn), cpu_seconds()
members = [
    DeepClassifier(preset, random_state=seed + i) for i in range(4 if full else 2)
]
fit_together(members, X_learn, targets.loc[learn.table.index])
cpu_minutes = (cpu_seconds() - began) / 60

# %% tags=["hide-input"]
X_examine, truth = with_person(examine), targets.loc[examine.table.index].to_numpy()
votes = [window_draws(member, X_examine) for member in members]
prediction = Method("ensemble", "decomposed").summarise(votes, multilabel=True)


def macro_area(p: np.ndarray):
    return lambda rows: np.mean(
        [metrics.auroc(t, s) for t, s in zip(truth[rows].T, p[rows].T, strict=True)]
    )


models = {
    "one network": votes[0].probabilities[0],
    "ensemble": prediction.probabilities,
}
areas = {name: macro_area(p) for name, p in models.items()}
benchmark = estimates(areas, examine.table["patient"], 500 if full else 20, seed)
run.keep("training", pd.DataFrame({"CPU minutes": [cpu_minutes]}))
run.compare(
    "superclass",
    benchmark,
    paper=pd.DataFrame({"value": [0.930]}, ["one network"]),
    digits=3,
)

# %% tags=["remove-input"]
area, minutes = (
    run.reference("superclass").loc["ensemble"],
    run.reference("training").iloc[0, 0],
)
say(f"""
    The ensemble's macro AUROC on fold 10 is {area["value"]:.3f} ({area["low"]:.3f} to {area["high"]:.3f}),
    from {minutes:.0f} CPU minutes of training. The published figure is that of the benchmark's best single
    model, and lies inside our interval.
""")

# %% [markdown]
# Each label has its own uncertainty, by equation {eq}`kwon` over the ensemble, so the model can be sure about
# the conduction and unsure about the infarct in the same ECG.

# %% tags=["hide-input"]
mistakes = (prediction.probabilities > 0.5) != truth
per_label = pd.DataFrame(
    {
        name: {
            "AUROC": metrics.auroc(t, p),
            "error AUROC": metrics.auroc(wrong, u),
            "error": wrong.mean(),
            "error at 25% referred": metrics.risk_after_referral(wrong, u, 0.25),
        }
        for name, t, p, u, wrong in zip(
            targets,
            truth.T,
            prediction.probabilities.T,
            prediction.uncertainty.T,
            mistakes.T,
            strict=True,
        )
    }
).T.rename_axis("label")
run.compare("per_label", per_label, digits=3)

# %% [markdown]
# ## Exercises
#
# 1. With no errors at all, how many accepted calibration ECGs does equation {eq}`binomial-test` need for 1% at
#    99% confidence? How many patients with a rare disease does that mean?
# 2. Fit the rule, then apply it to `stress.with_fault(test, stress.muscle_noise)`. Is the promise kept?
# 3. A missed infarct is worse than a false alarm. Use `per_class` on the label MI to bound the error among the
#    ECGs that are called free of it.

# %% tags=["remove-input"]
parts = {
    "train": train,
    "tuning": tuning,
    "calibration": calibration,
    "test": test,
    "superclass_train": learn,
    "superclass_test": examine,
}
run.uses(ptbxl.name, **{name: len(part) for name, part in parts.items()})
run.finish(
    accepted=outcome.loc["accepted %", "value"],
    error_if_accepted=outcome.loc["error if accepted %", "value"],
    accepted_with_all_of_fold_9=rules["accepted %"].iloc[1],
    superclass_auroc=benchmark.loc["ensemble", "value"],
    superclass_cpu_minutes=cpu_minutes,
)

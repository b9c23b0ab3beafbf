# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Safe to rule out?
#
# A classifier says that an ECG shows no bundle branch block. May the patient go home? A low error rate cannot tell us,
# because the block is rare: "no" is nearly always right, whoever says it. This chapter builds a rule that limits the
# *missed cases* instead, which is to guarantee the [sensitivity](../book/glossary.md#sensitivity). It tries that rule on each statement that `ecglib interpret` makes.
#
# ## Setting up
#
# It starts from [stored predictions](../book/guide/predictions.md), so it runs on real patients with no download. Set
# `train` to have the shipped model read the ECGs afresh.

# %% tags=["parameters"]
data = "auto"  # for reading afresh: auto, real or simulated
full = False  # True reads all of folds 9 and 10
record = False  # write the results to book/results
train = False  # True reads the ECGs, even if the predictions are stored
miss = 0.05  # the share of the cases that may be called absent
precision = 0.8  # the share of the calls of present that must be right
confidence = 0.9  # the chance that a promise holds
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, require

require("miss", miss, above=0, below=1)
require("precision", precision, above=0, below=1)
require("confidence", confidence, above=0, below=1)
run = Run("several_labels", globals(), needs=["ptb-xl"])
size = run.sizes(ecgs={"quick": 150, "full": None})  # of each fold. None takes all

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** A coin toss earns a guarantee of 2% errors for a finding that one patient in a hundred has, and
    misses {overall; a coin toss; cases missed %; .0f %} of the cases. A rule that limits the missed cases lets it rule out nobody. The same rule lets our own model
    rule out fibrillation in {promises; AF; ruled out %; .0f %} of all patients, and miss
    {promises; AF; missed %; .1f % with interval} of those who have it. No such promise can be made with fewer than 45
    known cases.
""")
run.opening(
    [
        ("numbers", "A probability", "for each yes-or-no question"),
        ("people", "Known cases", "set the lower cut-off"),
        ("gauge", "Known alarms", "set the upper one"),
        ("decision", "Three answers", "absent, refer or present"),
    ],
    "The lower cut-off looks only at the patients who are ill, so the healthy cannot flatter it.",
)

# %% [markdown]
# ## Twelve questions
#
# A real ECG often shows more than one thing. So the [shipped model](shipped_models.ipynb) gives a probability for each
# of twelve statements. We take those for every ECG of PTB-XL's [folds](../book/glossary.md#fold) 9 and 10, from which it
# did not learn. Fold 9 sets the rules, and fold 10 tests them.

# %% tags=["experiment", "hide-input"]
from scipy.special import expit, logit

from ecglib.datasets import labels, simulate_ptbxl
from ecglib.evaluation import (
    Predictions,
    book_split,
    describe_ecgs,
    one_per_patient,
    random_subset,
    split_folds,
)
from ecglib.trained import fitting, shipped


def read_by_the_shipped_model() -> dict[str, Predictions]:
    _, validation, test = book_split() if run.real else split_folds(simulate_ptbxl())
    model = shipped("statements")
    parts = {}
    for name, fold in {"calibration": validation, "test": test}.items():
        ecgs = random_subset(fold, size.ecgs, seed)
        rows = fitting.describe_cohort(ecgs, model.features, model.encoder)
        p = pd.DataFrame(model.probabilities(rows.to_numpy()), rows.index)
        logits = logit(p.reindex(ecgs.table.index).clip(1e-6, 1 - 1e-6).to_numpy())
        truth = labels.statements(ecgs.table["codes"]).add_prefix("y_")
        known = describe_ecgs(ecgs.table).join(truth)
        notes = {"data": ecgs.name}
        parts[name] = Predictions(model.classes, known, logits[None, None], notes=notes)
    return parts


stored = run.predictions("statements", read_by_the_shipped_model)

# %% [markdown]
# A promise needs independent patients, so we keep one ECG of each. We also add a control: a **simulated** finding that
# one patient in a hundred has, with a model that only tosses a coin.

# %% tags=["experiment"]
rng = np.random.default_rng(seed)


def questions_of(part: Predictions) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each statement, the patients' probabilities, and whether it is true of them."""
    ecgs = one_per_patient(part.ecgs, seed)
    p = pd.DataFrame(expit(part.logits[0, 0]), part.ecgs.index, part.classes)
    p = p.loc[ecgs.index]
    found = {k: (p[k].to_numpy(), ecgs[f"y_{k}"].to_numpy(bool)) for k in p}
    coin = rng.uniform(0, 0.02, len(ecgs)), rng.random(len(ecgs)) < 0.01
    return found | {"a coin toss": coin}


known = questions_of(stored["calibration"])
new = questions_of(stored["test"])

# %% [markdown]
# ## Why the overall error misleads
#
# First we do what [the chapter on referral](referral.ipynb) does. We answer yes above one half, and accept as many
# answers as a guarantee of 2% errors allows.

# %% tags=["experiment"]
from ecglib.confidence import safe_threshold
from ecglib.evaluation.metrics import rate


def by_overall_error(name: str) -> dict[str, float]:
    p, is_case = known[name]
    limit = safe_threshold(np.minimum(p, 1 - p), (p > 0.5) != is_case, 0.02)
    p, is_case = new[name]
    accepted = np.minimum(p, 1 - p) < limit
    wrong = (p > 0.5) != is_case
    return {
        "patients with it %": 100 * is_case.mean(),
        "accepted %": 100 * accepted.mean(),
        **rate(wrong[accepted], "wrong if accepted %"),
        **rate((accepted & wrong)[is_case], "cases missed %"),
    }


overall = pd.DataFrame({name: by_overall_error(name) for name in known}).T
run.keep("overall", overall.rename_axis("statement"))

# %% tags=["display", "hide-input"]
run.table(
    "overall",
    caption="Every row errs about 2% of the time or less. Yet from a twentieth to a third of the cases of each disease are missed, and the coin toss misses all.",
    note="A case is missed if it is accepted with the answer no. Brackets hold 95% intervals.",
    digits={"accepted %": 0, "cases missed %": 0, "": 1},
)

# %% [markdown]
# The arithmetic is simple. If a share $s$ of the patients is ill, then missing *every* one of them is an error of only
# $s$. A limit on the overall error protects the ill only if it lies far below their share.
#
# ## The lower cut-off
#
# So we look at the cases alone. Put the probabilities of $n$ known cases in rising order, and call a new ECG *absent* if
# it lies below the $k$-th of them. How many future cases does that miss?
#
# Suppose that it misses more than a share $m$. Then fewer than $k$ of our $n$ cases fell among the lowest $m$ of all
# cases. The chance of such bad luck is
#
# $$ \sum_{i=0}^{k-1} \binom{n}{i} m^i (1 - m)^{n - i} \tag{1} $$
#
# We take the largest $k$ for which that is at most one minus the confidence.

# %%
from scipy.stats import binom


def absent_below(of_cases: np.ndarray, miss: float) -> float:
    in_order = np.sort(of_cases)
    k = np.arange(1, len(in_order) + 1)
    bad_luck = binom.cdf(k - 1, len(in_order), miss)
    return in_order[bad_luck <= 1 - confidence].max(initial=0)


# %% [markdown]
# Even $k = 1$ needs $(1 - m)^n$ to be that small. For 5% and a confidence of 90%, that takes 45 cases. With fewer, the
# cut-off is 0 and nothing is ruled out, however good the model looks.
#
# The tempting short cut is the plain 5% quantile of the known cases. To compare the two, we let the patients with
# fibrillation stand for all who have it, and draw our known cases from them again and again.

# %% tags=["experiment"]
all_cases = np.concatenate([p[is_case] for p, is_case in (known["AF"], new["AF"])])
WAYS = {"the plain quantile": np.quantile, "equation 1": absent_below}

broken = {}
for n in (20, 45, 75, 100, 150, 200):
    draws = rng.choice(all_cases, (500, n))
    for way, cutoff_of in WAYS.items():
        missed = np.array([np.mean(all_cases < cutoff_of(x, miss)) for x in draws])
        broken[way, n] = {"promise broken %": 100 * np.mean(missed > miss)}
run.keep("broken", pd.DataFrame(broken).T.rename_axis(["cut-off", "known cases"]))

# %% tags=["display", "hide-input"]
run.chart(
    "broken",
    lambda t: charts.lines(t, "known cases", "promise broken %", by="cut-off"),
    caption="The plain quantile breaks its promise about half of the time, or more. Equation 1 keeps that below one time in ten.",
    note="Each point rests on 500 draws. The promise is broken if the cut-off misses too many of all the cases.",
)

# %% [markdown]
# ## The upper cut-off
#
# A call of *present* does harm of another kind: a false alarm. So here we count among the calls, and ask that
#
# $$ \frac{\text{false alarms}}{\text{calls of present}} \le 1 - \text{precision} \tag{2} $$
#
# The precision is also called the [positive predictive value](../book/glossary.md#positive-predictive-value). So this is an error rate among accepted answers, which `safe_threshold` can guarantee. The surest call is the one with
# the highest probability.


# %%
def present_above(p: np.ndarray, is_case: np.ndarray, precision: float) -> float:
    is_likely = p > 0.5
    doubt, is_false = -p[is_likely], ~is_case[is_likely]
    limit = safe_threshold(doubt, is_false, 1 - precision, 1 - confidence)
    return np.clip(-limit, 0.5, 1)


# %% [markdown]
# ## What each statement can promise
#
# Between the two cut-offs, the ECG goes to a person. If they overlap, present wins, since a missed case is the worse error.

# %% tags=["experiment"]
from ecglib.evaluation import weighted


def decisions(name: str, miss: float = miss) -> np.ndarray:
    p, is_case = known[name]
    low = absent_below(p[is_case], miss)
    high = present_above(p, is_case, precision)
    p, _ = new[name]
    return np.select([p > high, p < low], ["present", "absent"], "refer")


def promise(name: str) -> dict[str, float]:
    decided = decisions(name)
    _, is_case = new[name]
    return {
        "known cases": known[name][1].sum(),
        "ruled out %": 100 * np.mean(decided == "absent"),
        **rate(decided[is_case] == "absent", "missed %"),
        **rate(is_case[decided == "present"], "right if present %"),
        "referred %": 100 * np.mean(decided == "refer"),
    }


promises = pd.DataFrame({name: promise(name) for name in known}).T
run.keep("promises", promises.rename_axis("statement"))

# %% tags=["display", "hide-input"]
run.table(
    "promises",
    caption="No statement misses more than 5% of its cases. Pacing and the coin toss have too few known cases to rule anything out, and two statements can promise no call of present.",
    note="The cut-offs are set on fold 9, and the rates are of fold 10. The glossary spells out the names.",
    digits={"missed %": 1, "": 0},
)

# %% [markdown]
# `interpret` itself does better for the rare findings, because it sets its cut-offs on eight folds, and not on one.
#
# [`ecglib audit`](your_classifier.ipynb) and `ecglib calibrate` use these two steps, with two more guards. With enough
# cases, even a coin toss may rule out a few patients, so a call of absent must make the finding five times less likely.
# And `audit` draws both cut-offs back until its limit on the overall error holds too.
#
# ## Limits
#
# - A promise holds for patients like the known ones, and for the labels that they were given. It may not
#   [travel](other_hospital.ipynb).
# - Each promise may fail one time in ten. Among two dozen of them, some probably do.
# - A rule that misses 5% of the cases may miss most of one kind, such as the mild ones.
# - Fold 9 also helped to choose the shipped model's design, which may make its cases look a little easy.
#
# ## Exercises
#
# 1. Allow only 1% of the cases to be missed. Which statements can still rule anything out?

# %% tags=["solution", "hide-cell"]
strict = {name: 100 * np.mean(decisions(name, 0.01) == "absent") for name in known}
strict = promises[["known cases"]].assign(**{"ruled out %": strict})
run.keep("exercise_1", strict.rename_axis("statement"))
run.table(
    "exercise_1",
    caption="Only the commonest, since that promise takes 230 known cases.",
    digits=0,
)

# %% [markdown]
# 2. Each statement is decided for many patients. On how many ECGs are all twelve?

# %% tags=["solution", "hide-cell"]
STATEMENTS = stored["test"].classes
n_referred = pd.Series(sum(decisions(name) == "refer" for name in STATEMENTS))
shares = 100 * n_referred.clip(upper=6).value_counts(normalize=True).sort_index()
run.keep("exercise_2", shares.rename_axis("statements referred").to_frame("ECGs %"))
run.table(
    "exercise_2",
    caption="On none, chiefly because pacing is never ruled out. Most ECGs leave two to four questions open.",
    note="The last row stands for six or more.",
    digits=0,
)

# %% tags=["experiment", "remove-input"]
n_patients = len(new["AF"][0])
run.uses(stored["test"].notes["data"], calibration=len(known["AF"][0]), test=n_patients)
resamples = weighted.patient_weights(np.arange(n_patients), seed=seed)
calls = np.array([decisions(name) for name in STATEMENTS])
cases = np.array([new[name][1] for name in STATEMENTS])


def pooled(hits: np.ndarray, among: np.ndarray) -> list[np.ndarray]:
    """A percentage over all the statements, in each resample of the patients."""
    counts = [
        weighted.mean(each.sum(axis=0), resamples) for each in (hits & among, among)
    ]
    return [100 * counts[0] / np.where(counts[1] > 0, counts[1], np.nan)]


everyone = np.ones_like(cases)
run.score("decided", pooled(calls != "refer", everyone), "higher", "decided, %")
run.score("missed", pooled(calls == "absent", cases), "lower", "cases missed, %")
run.score("right", pooled(cases, calls == "present"), "higher", "right if present, %")
run.finish()

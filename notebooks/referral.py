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
# A clinic would ask: *I can tolerate 2% errors. Which ECGs may the machine read alone?* Holst and Vranken both end
# on that question, and neither answers it.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 400 records: it shows the steps, not the results
record = False  # write the results to book/results
tolerated_error = 0.02
confidence = 0.9  # the chance that the guarantee holds
seed = 0

# %% tags=["hide-input"]
import warnings

import numpy as np
import pandas as pd

from ecglib import charts
from ecglib.cache import cached
from ecglib.confidence.referral import Referral
from ecglib.confidence.saliency import doubt_map
from ecglib.confidence.sampling import METHODS, fit_together
from ecglib.datasets import labels
from ecglib.datasets.example import RESTING_CREDIT, resting_example
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics, outcomes
from ecglib.evaluation.splits import (
    check_disjoint,
    one_per_patient,
    random_subset,
    split_folds,
    subsample,
)
from ecglib.progress import progress
from ecglib.publishing.run import Run
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal.filters import resample
from ecglib.trained.files import shipped
from ecglib.trained.fitting import describe_cohort

run = Run("referral", globals(), needs=["ptb-xl"])
size = run.sizes(
    train={"quick": 400, "full": None},
    held_out={"quick": 500, "full": None},
    epochs={"quick": 4, "full": 8},
    members={"quick": 2, "full": 5},
    splits={"quick": 10, "full": 200},
)
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
label = labels.diagnosis(ptbxl.table["codes"])
train = split_folds(ptbxl.labelled(label))[0]
train = subsample(train, size.train, seed)
held_out = ptbxl.select(ptbxl.table["fold"] >= 9)
held_out = random_subset(held_out, size.held_out, seed)
check_disjoint(train.table["patient"], held_out.table["patient"])
warnings.filterwarnings("ignore", "No threshold")  # a zero in a table says the same

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** A statistical test turns any uncertainty into a threshold with a guarantee. Over
    {n_splits; .0f} splits of the patients, it accepts a median of {median_accepted; .0f %} of the ECGs. But that
    holds only for ECGs that were picked for having exactly one of the known labels. On all comers, the same threshold
    is wrong {all_comers_error; .0f %} of the time.
""")
run.opening(
    [
        ("network", "A classifier", "with any uncertainty"),
        ("people", "Calibration patients", "whom it has never seen"),
        ("gauge", "A binomial test", "of each threshold in turn"),
        ("decision", "Accept or refer", "at the last one that passed"),
    ],
    "The guarantee comes from the calibration patients, so it holds only for patients like them.",
)

# %% [markdown]
# ## Two classifiers
#
# One is the Vranken chapter's ensemble for `diagnosis`. The other averages that with the
# [network that ships](shipped_models.ipynb), made to choose among the same classes. All of them learnt from folds 1
# to 7. The uncertainty is one minus the highest probability.

# %% tags=["hide-input"]
ensemble = METHODS["ENS"].networks(size.epochs, seed)[: size.members]
fit_together(ensemble, train.signals(INDEPENDENT_LEADS), train.table["label"])
strong = shipped("diagnosis")


@cached
def mean_answer(networks: list, training_set, ecgs) -> pd.DataFrame:
    signals = ecgs.signals(INDEPENDENT_LEADS)
    p = np.mean([network.predict_proba(signals) for network in networks], axis=0)
    return pd.DataFrame(p, ecgs.table.index, networks[0].classes_)


def answers_of(p: pd.DataFrame) -> pd.DataFrame:
    answers = held_out.table.assign(
        uncertainty=1 - p.max(axis=1), said=p.idxmax(axis=1), label=label
    )
    return answers.assign(wrong=answers["said"] != answers["label"])


rows = describe_cohort(held_out, strong.features, strong.encoder)
chances = pd.DataFrame(
    strong.probabilities(rows.to_numpy()), rows.index, strong.classes
)
odds = chances / (1 - chances).clip(1e-6)
first = mean_answer(ensemble, train, held_out)
second = first.add(odds.div(odds.sum(axis=1), axis=0), fill_value=0) / 2
everyone = {"ensemble": answers_of(first), "both": answers_of(second)}
# As in the paper, for now: only ECGs that have exactly one of the classes.
filtered = {name: a[a["label"].isin(strong.classes)] for name, a in everyone.items()}


# %% [markdown]
# ## A threshold with a guarantee
#
# The obvious rule is to accept as much as keeps the *observed* error at 2%. That breaks its promise about
# half of the time, since the calibration set is as likely to have been lucky as unlucky.
#
# Instead, make each threshold prove itself ([Angelopoulos et al. 2021](../book/bibliography.md#angelopoulos2021)). If it accepts $n$ calibration ECGs
# with $k$ errors, it passes only if so few errors would be rare at the tolerated rate $\alpha$:
#
# $$ P\big[\operatorname{Binomial}(n, \alpha) \le k\big] \le \delta \tag{1} $$
#
# Thresholds are tried from strict to lenient, stopping at the first failure. Then, with probability
# $1 - \delta$, the true error among accepted ECGs is at most $\alpha$. If not even the first passes, every
# ECG is referred. The thresholds to try must be fixed beforehand, so a few *pilot* patients propose them.


# %%
def guaranteed(known: pd.DataFrame, pilot_share: float = 0.05, **changes) -> Referral:
    known = one_per_patient(known, seed)
    pilot = known.sample(frac=pilot_share, random_state=seed)
    rest = known.drop(pilot.index)
    settings = {
        "tolerated_error": tolerated_error,
        "confidence": confidence,
        "step": 0.01,
    } | changes
    proposals = pilot["uncertainty"], pilot["said"]
    return Referral(**settings).fit(
        rest["uncertainty"], rest["said"], rest["label"], proposals
    )


def accepted(rule: Referral, ecgs: pd.DataFrame) -> np.ndarray:
    return ~rule.refer(ecgs["uncertainty"], ecgs["said"])


# %% [markdown]
# ## How much does it accept?
#
# One split of the patients gives one draw, and the draws differ widely. So we pool folds 9 and 10, and divide their
# patients at random into a calibration half and a test half, again and again.


# %% tags=["hide-input"]
def halves(answers: pd.DataFrame, split: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    people = np.random.default_rng([seed, split]).permutation(
        answers["patient"].unique()
    )
    calibrates = answers["patient"].isin(people[: len(people) // 2])
    return answers[calibrates], answers[~calibrates]


def observed(known: pd.DataFrame) -> Referral:
    rule, curve = Referral(), metrics.risk_curve(known["wrong"], known["uncertainty"])
    rule.thresholds_ = {
        "all": np.sort(known["uncertainty"])[curve <= tolerated_error].max(initial=0)
    }
    return rule


RULES = {
    "a third as pilot, coarse steps": (
        "ensemble",
        lambda k: guaranteed(k, 1 / 3, step=0.025),
    ),
    "a twentieth as pilot, fine steps": ("ensemble", guaranteed),
    "and the better classifier": ("both", guaranteed),
    "the obvious rule, no guarantee": ("both", observed),
}
splits, trials = range(size.splits), {}
for name, (classifier, make) in progress(RULES.items(), "Rules"):
    pool = filtered[classifier][["patient", "uncertainty", "said", "label", "wrong"]]
    for split in splits:
        known, new = halves(pool, split)
        rule = make(known)
        trials[name, split] = {
            "accepted %": 100 * accepted(rule, new).mean(),
            "error": new["wrong"][accepted(rule, new)].mean(),
            "pooled error": pool["wrong"][accepted(rule, pool)].mean(),
        }
trials = pd.DataFrame(trials).T.astype(float).groupby(level=0, sort=False)
spread = trials["accepted %"].quantile([0.5, 0.05, 0.95]).unstack()
spread = spread.set_axis(["median accepted %", "low", "high"], axis=1).rename_axis(
    "rule"
)
run.figure(
    "spread",
    spread,
    lambda t: charts.dots(t, "median accepted %", "rule", interval=("low", "high")),
    caption="""A better classifier and a larger calibration set both let more ECGs through. Each line covers nine tenths
    of the splits, so any single split can mislead.""",
)


# %% tags=["hide-input"]
def too_often(errors: pd.Series) -> float:
    return 100 * np.mean(errors > tolerated_error)


failures = pd.DataFrame(
    {
        "median error %": 100 * trials["error"].median(),
        "splits over the tolerance on the test half %": trials["error"].agg(too_often),
        "and on both halves %": trials["pooled error"].agg(too_often),
    }
)
run.compare(
    "failures",
    failures.rename_axis("rule"),
    digits=1,
    caption="The guaranteed rules seldom exceed their tolerance. The obvious rule does so about half of the time.",
)

# %% [markdown]
# The guarantee is about the true error, which nobody can see, so the last two columns bracket it. The test half
# overstates the failures, because it has luck of its own. Both halves together understate them, because one of
# them set the threshold.

# %% tags=["hide-input"]
pool = filtered["both"]
fold_9, fold_10 = (pool[pool["fold"] == fold] for fold in (9, 10))
trade = [
    (100 * tolerance, f"{level:.0%} confidence", 100 * accepted(rule, fold_10).mean())
    for level in (0.8, 0.9, 0.99)
    for tolerance in (0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1)
    for rule in [guaranteed(fold_9, tolerated_error=tolerance, confidence=level)]
]
run.figure(
    "trade",
    pd.DataFrame(trade, columns=["tolerated error %", "level", "accepted %"]),
    lambda table: charts.lines(table, "tolerated error %", "accepted %", by="level"),
    caption="Below 2%, each further step of safety costs many ECGs. This is one split: fold 9 against fold 10.",
)

# %% [markdown]
# ## The trap: who was left out?
#
# So far every ECG had exactly one of eight labels, as in Vranken's paper. But nobody knows that of a new ECG. A
# clinic also sends infarcts, pacemakers, and ECGs with two findings. We now keep the threshold, and let in all of
# fold 10. An answer counts as right if the ECG carries it.

# %%
carried = labels.carried(held_out.table["codes"], "diagnosis")


def all_comers(answers: pd.DataFrame) -> pd.DataFrame:
    right = (
        answers["said"].to_numpy()[:, None] == carried.columns.to_numpy()
    ) & carried
    right = right.any(axis=1)
    return answers.assign(wrong=~right, label=answers["said"].where(right, "none"))


# %% tags=["hide-input"]
plain, taught = all_comers(everyone["ensemble"]), all_comers(answers_of(chances))
picked = filtered["ensemble"]
STEPS = {
    "set and tested on filtered ECGs": (picked, picked),
    "the same threshold, on all comers": (picked, plain),
    "calibrated on all comers": (plain, plain),
    "and taught “none of these”": (taught, taught),
}
trap = {}
for tolerance in (0.02, 0.05):
    for name, (known, new) in STEPS.items():
        rule, new = (
            guaranteed(known[known["fold"] == 9], tolerated_error=tolerance),
            new[new["fold"] == 10],
        )
        trap[f"{tolerance:.0%}", name] = outcomes.task_rates(
            new.assign(accepted=accepted(rule, new))
        )
trap = pd.DataFrame(trap).T.rename_axis(["tolerance", "step"])
run.compare(
    "trap",
    trap,
    digits=1,
    caption="A guarantee from filtered ECGs fails on all comers. Calibrating on all comers repairs it, by accepting far less.",
)

# %% [markdown]
# A softmax has to name one of its classes, so it calls an infarct with a normal rhythm *normal*, and is sure of it.
# No threshold can undo that. The repair has two parts. Calibrate on everything that comes in, so that the rule knows
# of those errors. Then teach the classifier that an ECG can be none of its classes, so that it can avoid them. The
# [shipped models](shipped_models.ipynb) do both. Even so, one fold of patients is too few to guarantee 2%.
#
# > **Warning.** Even then the guarantee is about ECGs like the calibration set. [Another hospital](other_hospital.ipynb) has to
# > calibrate again. It also assumes that those patients influenced nothing else, but the sizes of our networks were
# > chosen on fold 9, and the better classifier and the finer steps with these splits in view.
#
# ## A threshold for each class
#
# An overall 2% can hide a much higher error among the rare answers. With `per_class=True` each answer gets its own
# threshold, and the guarantee holds for all of them at once. We ask for only 10% here, on the filtered ECGs.

# %% tags=["hide-input"]
each = guaranteed(fold_9, 0.2, tolerated_error=0.1, per_class=True)
overall = accepted(guaranteed(fold_9), fold_10)
by_class = pd.DataFrame(
    {
        "calibration ECGs": fold_9["said"].value_counts(),
        "accepted by the overall rule %": 100
        * fold_10.assign(a=overall).groupby("said")["a"].mean(),
        "wrong among those %": 100 * fold_10[overall].groupby("said")["wrong"].mean(),
        "accepted by its own rule %": 100
        * fold_10.assign(a=accepted(each, fold_10)).groupby("said")["a"].mean(),
    }
)
run.compare(
    "by_class",
    by_class.rename_axis("answer"),
    digits=0,
    caption="A few dozen calibration ECGs cannot prove even 10%, so most findings get no guarantee of their own.",
)

# %% [markdown]
# ## What the doubt looks like
#
# Vranken also asks for a picture of the doubt. The tint below is a HiResCAM map ([Draelos and Carin 2020](../book/bibliography.md#draelos2020)), a sharper form of Grad-CAM, of the evidence
# *against* the ensemble's answer. It shows where the network looked, not what a cardiologist would see.
# The map always comes from this run. In a build with no data, its networks have seen only simulated ECGs.

# %%
example = resample(resting_example(), 100)
heat = doubt_map(ensemble, example.pick(*INDEPENDENT_LEADS).signal)

# %% tags=["hide-input"]
charts.figure(
    charts.ecg_paper(example.pick("II", "V1", "V5"), shading=heat),
    caption=f"""Where this run's ensemble finds reason to doubt its answer. The tint is scaled to its own peak, so it
    may mark a doubt that is very slight. {RESTING_CREDIT}""",
)

# %% [markdown]
# ## Exercises
#
# 1. With no errors at all, how many accepted calibration ECGs does equation 1 need for 1% at 99%
#    confidence?

# %% tags=["solution", "hide-cell"]
print(
    int(np.ceil(np.log(0.01) / np.log(0.99))),
    "for each answer that is to be guaranteed",
)

# %% [markdown]
# 2. On all comers, what is wrong with the ECGs that the filtered threshold accepts as normal?

# %% tags=["solution", "hide-cell"]
missed = plain[
    accepted(guaranteed(picked), plain) & plain["wrong"] & (plain["said"] == "NORM")
]
print(labels.has_any(missed["codes"], labels.SUPERCLASSES).sum().to_dict())

# %% tags=["remove-input"]
run.uses(ptbxl.name, train=len(train), all_comers=len(held_out), filtered=len(pool))
median, low, high = spread.loc["and the better classifier"]
run.finish(
    n_splits=len(splits),
    median_accepted=median,
    accepted_low=low,
    accepted_high=high,
    accepted=trap["accepted %"].iloc[0],
    error_if_accepted=trap["wrong if accepted %"].iloc[0],
    all_comers_error=trap["wrong if accepted %"].iloc[1],
)

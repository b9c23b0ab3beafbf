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
# A clinic would ask: *I can tolerate 2% errors. Which ECGs may the machine read alone?* Holst and Vranken both end on
# that question, and neither answers it. The field calls this *selective prediction*. The share of the ECGs that the machine
# accepts is its [coverage](../book/glossary.md#coverage).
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
tolerated_error = 0.02
confidence = 0.9  # the chance that the guarantee holds
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, require

run = Run("referral", globals(), needs=["ptb-xl"])
require("tolerated_error", tolerated_error, above=0, below=1)
require("confidence", confidence, above=0, below=1)
size = run.sizes(
    training={"quick": 3000, "full": None},  # ECGs. None takes them all
    held_out={"quick": None, "full": None},
    epochs={"quick": 8, "full": 12},
    members={"quick": 2, "full": 5},
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** A statistical test turns any uncertainty into a threshold with a guarantee. Asked for at most 2%
    errors, it accepts {accepted; .0f %} of the test ECGs, and {error_if_accepted; .1f %} of those are wrong. But those
    ECGs were picked for having exactly one of the known labels. On all comers, the very same threshold is wrong
    {all_comers_error; .0f %} of the time.
""")
run.opening(
    [
        ("network", "A classifier", "with any uncertainty"),
        ("people", "Calibration patients", "whom it has never seen"),
        ("gauge", "A binomial test", "of each threshold"),
        ("decision", "Accept or refer", "at the most lenient one that passed"),
    ],
    "The guarantee comes from the calibration patients, so it holds only for patients like them.",
)

# %% [markdown]
# ## Two classifiers
#
# Both are ensembles of five of the [Vranken chapter](vranken_uncertainty.ipynb)'s networks, for its task `diagnosis`.
#
# - The **softmax** learns as in the paper, from ECGs that have exactly one of eight labels. It must name one of them.
# - The **yes-or-no** network learns from every ECG, and gives each label a probability of its own. So it can say that
#   none of them is likely.
#
# Each answers with its most probable label, and its uncertainty is one minus that probability. Both then read *every*
# ECG of [folds](../book/glossary.md#fold) 9 and 10.

# %% tags=["experiment"]
from ecglib.datasets import (
    labels,
    load_ptbxl,
    resting_example,
    simulate_ptbxl,
    with_reports,
)
from ecglib.evaluation import (
    Predictions,
    describe_ecgs,
    random_subset,
    split_folds,
    subsample,
)
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal import resample

example = resample(resting_example(), 100)


def predict(kind: str) -> dict[str, Predictions]:
    from ecglib.confidence.saliency import doubt_map  # PyTorch is slow to import
    from ecglib.confidence.sampling import fit_together
    from ecglib.models.deep.classifier import DeepClassifier

    ptbxl = with_reports(load_ptbxl()) if run.real else simulate_ptbxl()
    codes = ptbxl.table["codes"]
    carried = labels.carried(codes, "diagnosis")
    picked = ptbxl.labelled(labels.diagnosis(codes))
    if kind == "softmax":
        training = subsample(split_folds(picked)[0], size.training, seed)
        y = training.table["label"]
    else:
        training = random_subset(split_folds(ptbxl)[0], size.training, seed)
        y = carried.loc[training.table.index].to_numpy()
    team = [
        DeepClassifier(epochs=size.epochs, random_state=seed + i)
        for i in range(size.members)
    ]
    fit_together(team, training.signals(INDEPENDENT_LEADS), y)
    notes = {"data": ptbxl.name, "training ECGs": len(training)}
    if kind == "softmax":
        signal = example.pick(*INDEPENDENT_LEADS).signal
        notes["doubt"] = doubt_map(team, signal).round(2)

    def on(cohort) -> Predictions:
        cohort = random_subset(cohort, size.held_out, seed)
        signals = cohort.signals(INDEPENDENT_LEADS)
        logits = np.concatenate([each.draw(signals).logits for each in team])
        ecgs = describe_ecgs(cohort.table).assign(label=picked.table["label"])
        ecgs = ecgs.join(carried.astype(int).add_prefix("carries "))
        ecgs = ecgs.join(
            labels.has_any(codes, labels.SUPERCLASSES).astype(int).add_prefix("is ")
        )
        classes = team[0].classes_ if kind == "softmax" else list(carried)
        return Predictions(classes, ecgs, logits[None], notes=notes)

    _, validation, test = split_folds(ptbxl)
    return {"validation": on(validation), "test": on(test)}


predictions = run.paired_predictions(
    {kind: [predict, kind] for kind in ("softmax", "yes or no")}
)

# %% [markdown]
# On all comers, an answer is right if the ECG carries that label. For now we do as the paper did, and keep only the
# *picked* ECGs: those with exactly one of the eight.

# %% tags=["experiment"]
from scipy.special import expit, softmax


def all_comers(kind: str) -> pd.DataFrame:
    tables = []
    for fold, part in zip((9, 10), predictions[kind].values(), strict=True):
        logits = part.logits[0]
        members = softmax(logits, axis=-1) if kind == "softmax" else expit(logits)
        p = pd.DataFrame(members.mean(axis=0), part.ecgs.index, part.classes)
        table = part.ecgs.assign(
            fold=fold, said=p.idxmax(axis=1), uncertainty=1 - p.max(axis=1)
        )
        right = [
            table.at[ecg, f"carries {said}"] for ecg, said in table["said"].items()
        ]
        tables.append(table.assign(wrong=np.equal(right, 0)))
    return pd.concat(tables)


everyone = {kind: all_comers(kind) for kind in predictions}
picked = everyone["softmax"].dropna(subset="label")
picked = picked.assign(wrong=picked["said"] != picked["label"])

# %% [markdown]
# ## A threshold with a guarantee
#
# The obvious rule is to accept as much as keeps the *observed* error at 2%. That breaks its promise about half of the
# time, since the calibration patients are as likely to have been lucky as unlucky.


# %%
def observed_threshold(uncertainty, wrong, error: float) -> float:
    order = np.argsort(uncertainty)
    so_far = np.cumsum(wrong[order]) / np.arange(1, len(order) + 1)
    return uncertainty[order][so_far <= error].max(initial=-np.inf)


# %% [markdown]
# Instead, make a threshold prove itself ([Angelopoulos et al. 2021](../book/bibliography.md#angelopoulos2021)). Say that
# it accepts $n$ calibration ECGs, with $k$ errors. It passes only if so few errors would be rare at the tolerated rate
# $\alpha$:
#
# $$ P\big[\operatorname{Binomial}(n, \alpha) \le k\big] \le \delta' \tag{1} $$
#
# For a single threshold, $\delta'$ could be the whole risk that we are prepared to run, $\delta = 10\%$. But we try
# forty, and the more we try, the likelier it is that one passes by luck. So $\delta'$ must be smaller. How much? Imagine
# a classifier whose every answer errs at exactly the rate $\alpha$. We choose $\delta'$ so that it would pass *any* of
# the tests only 10% of the time. `error_limits` works that out exactly, and gives the most errors that each of these
# *strict* tests allows.
#
# Once a threshold has passed, we walk on to the next ones, and stop at the first that fails. A walk that stops at its
# first failure has few chances to be lucky, so its tests may be *mild*, with $\delta'$ nearly as large as $\delta$.

# %%
from ecglib.confidence.referral import error_limits


def guaranteed_threshold(
    uncertainty, wrong, error: float, risk=1 - confidence
) -> float:
    order = np.argsort(uncertainty)
    n_accepted = np.ceil(np.arange(1, 41) / 40 * len(order) - 1e-9).astype(int)
    n_errors = np.cumsum(wrong[order])[n_accepted - 1]
    strict, mild = error_limits(n_accepted, error, risk)
    if not any(n_errors <= strict):
        return -np.inf
    last = np.flatnonzero(n_errors <= strict)[-1]
    while last < 39 and n_errors[last + 1] <= mild[last + 1]:
        last += 1
    return np.append(uncertainty[order], np.inf)[n_accepted[last]]  # the first to refer


counts = np.array([200, 400, 800, 1600])
for n, strict, mild in zip(counts, *error_limits(counts, 0.02), strict=True):
    print(f"{n:>4} ECGs prove 2% with up to {strict} errors, or {mild} in a mild test")

# %% [markdown]
# One early error cannot end this search, since every threshold gets its test. The library's `Referral` does the same,
# and also takes care of ties.
#
# ## Does it keep its promise?
#
# On real patients we never see a threshold's true error, so first we check on **simulated** ones. Each has an
# uncertainty $u$ between 0 and 1, and is wrong with a chance that we choose. We ask for 5% errors. The hardest case is a
# classifier that is *just* too poor everywhere, since then accepting anything at all is a failure.

# %% tags=["experiment"]
RULES = {"observed": observed_threshold, "guaranteed": guaranteed_threshold}
WORLDS = {  # the chance of an error is floor + rise × u³
    "a good classifier": {"floor": 0.005, "rise": 0.6},
    "one that is just too poor": {"floor": 0.051, "rise": 0.0},
}


def simulate(rule, n: int, floor: float, rise: float) -> dict:
    rng = np.random.default_rng(seed)
    u = rng.random((1000, n))
    wrong = rng.random(u.shape) < floor + rise * u**3
    limits = np.clip([rule(*cases, 0.05) for cases in zip(u, wrong, strict=True)], 0, 1)
    true_errors = floor + rise * limits**3 / 4
    broken = (limits > 0) & (true_errors > 0.05)
    return {"accepted %": 100 * limits.mean(), "promise broken %": 100 * broken.mean()}


trials = {
    (world, n, name): simulate(rule, n, **chances)
    for world, chances in WORLDS.items()
    for n in (200, 2000)
    for name, rule in RULES.items()
}
run.keep(
    "simulation", pd.DataFrame(trials).T.rename_axis(["simulated", "patients", "rule"])
)

# %% tags=["display", "hide-input"]
run.table(
    "simulation",
    caption="""Simulated: the guaranteed rule breaks its promise at most about one time in ten, as it may. It pays for that
    by accepting less, above all with few patients.""",
    note="Each row is 1,000 simulated sets of calibration patients. It checks the rule, and says nothing about ECGs.",
    digits=0,
)

# %% [markdown]
# ## How much does it accept?
#
# Now the real patients. One split of them gives one draw, and draws differ widely. So we pool folds 9 and 10, and divide
# their patients at random into a calibration half and a test half, 200 times. The test supposes that its cases are
# independent, so each calibration patient gives only one ECG.

# %% tags=["experiment"]
from ecglib.evaluation import one_per_patient


def threshold(
    known: pd.DataFrame, error: float, rule=guaranteed_threshold, **how
) -> float:
    known = one_per_patient(known, seed)
    return rule(
        known["uncertainty"].to_numpy(), known["wrong"].to_numpy(), error, **how
    )


cases, trials = picked[["patient", "uncertainty", "wrong"]], []
for split in range(200):
    people = np.random.default_rng([seed, split]).permutation(cases["patient"].unique())
    calibrates = cases["patient"].isin(people[: len(people) // 2])
    known, new = cases[calibrates], cases[~calibrates]
    for name, rule in RULES.items():
        accepted = new["uncertainty"] < threshold(known, tolerated_error, rule)
        trials.append([name, 100 * accepted.mean(), new["wrong"][accepted].mean()])
trials = pd.DataFrame(trials, columns=["rule", "accepted", "error"]).astype(
    {"error": float}
)
trials["over"] = trials["error"] > tolerated_error
by_rule = trials.groupby("rule", sort=False)
spread = pd.DataFrame(
    {
        "median accepted %": by_rule["accepted"].median(),
        "low": by_rule["accepted"].quantile(0.05),
        "high": by_rule["accepted"].quantile(0.95),
        "median error %": 100 * by_rule["error"].median(),
        "splits over the tolerance %": 100 * by_rule["over"].mean(),
    }
)
run.keep("spread", spread)

# %% tags=["display", "hide-input"]
run.table(
    "spread",
    caption="The guaranteed rule seldom exceeds its tolerance on the test half. The observed rule does so about half of the time.",
    note="""The brackets cover nine tenths of the splits. The last column overstates the failures a little, because the test
    half has luck of its own.""",
    digits=1,
)

# %% [markdown]
# What does more safety cost? From here on, fold 9 calibrates and fold 10 tests.

# %% tags=["experiment"]
fold_9, fold_10 = picked[picked["fold"] == 9], picked[picked["fold"] == 10]
trade = []
for level in (0.8, 0.9, 0.99):
    for error in (0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1):
        accepted = fold_10["uncertainty"] < threshold(fold_9, error, risk=1 - level)
        trade.append([100 * error, f"{level:.0%} confidence", 100 * accepted.mean()])
run.keep(
    "trade", pd.DataFrame(trade, columns=["tolerated error %", "level", "accepted %"])
)

# %% tags=["display", "hide-input"]
run.chart(
    "trade",
    lambda table: charts.lines(table, "tolerated error %", "accepted %", by="level"),
    caption="Below 3%, each further step of safety costs many ECGs.",
)

# %% [markdown]
# ## The trap: who was left out?
#
# So far every ECG had exactly one of eight labels. But nobody knows that of a new ECG. A clinic also sends infarcts,
# pacemakers, and ECGs with two findings. We now keep the threshold, and let in all of fold 10.

# %% tags=["experiment"]
from ecglib.evaluation.metrics import rate

plain, taught = everyone["softmax"], everyone["yes or no"]
STEPS = {  # the ECGs that calibrate, and those that test
    "set and tested on picked ECGs": (picked, picked),
    "the same threshold, on all comers": (picked, plain),
    "calibrated on all comers": (plain, plain),
    "and taught “none of these”": (taught, taught),
}
trap = {}
for error in dict.fromkeys([tolerated_error, 0.1]):
    for name, (known, new) in STEPS.items():
        new = new[new["fold"] == 10]
        accepted = new["uncertainty"] < threshold(known[known["fold"] == 9], error)
        errors = rate(new["wrong"][accepted], "wrong if accepted %")
        trap[f"{100 * error:g}%", name] = rate(accepted, "accepted %") | errors
trap = pd.DataFrame(trap).T.rename_axis(["tolerance", "step"])
run.keep("trap", trap)

# %% tags=["display", "hide-input"]
run.table(
    "trap",
    caption="A guarantee from picked ECGs fails on all comers. Calibrating on all comers repairs it, by accepting far less, or nothing.",
    digits=1,
)

# %% [markdown]
# A softmax has to name one of its classes. So it calls an infarct with a normal rhythm *normal*, and is sure of it. No
# threshold can undo that.
#
# The repair has two parts. Calibrate on everything that comes in, so that the rule knows of those errors. Then teach the
# classifier that an ECG can be none of its classes, so that it can avoid them. The
# [shipped models](shipped_models.ipynb) do both.
#
# > **Warning.** Even then, the guarantee is about ECGs like the calibration set.
# > [Another hospital](other_hospital.ipynb) has to calibrate again. It also supposes that those patients influenced
# > nothing else, but the sizes of our networks were chosen on fold 9.
#
# ## A threshold for each answer
#
# An overall 2% can hide a much higher error among the rare answers. With `per_class=True`, the library's `Referral`
# gives each answer its own threshold, and guarantees them all at once. We ask for only 10% here, on the picked ECGs.

# %% tags=["experiment"]
import warnings

from ecglib.confidence import Referral

known = one_per_patient(fold_9, seed)
with warnings.catch_warnings(action="ignore"):  # that some answers are never accepted
    each = Referral(0.1, confidence, per_class=True)
    each.fit(known["uncertainty"], known["said"], known["label"])
overall = fold_10["uncertainty"] < threshold(fold_9, tolerated_error)
by_its_own = pd.Series(
    ~each.refer(fold_10["uncertainty"], fold_10["said"]), fold_10.index
)
by_class = {
    "calibration ECGs": known["said"].value_counts(),
    "accepted by the overall rule %": 100 * overall.groupby(fold_10["said"]).mean(),
    "wrong among those %": 100 * fold_10[overall].groupby("said")["wrong"].mean(),
    "accepted by its own rule %": 100 * by_its_own.groupby(fold_10["said"]).mean(),
}
run.keep("by_class", pd.DataFrame(by_class).rename_axis("answer"))

# %% tags=["display", "hide-input"]
run.table(
    "by_class",
    caption="A few dozen calibration ECGs can seldom prove even 10%, so most findings get no guarantee of their own.",
    digits=0,
)

# %% [markdown]
# ## What the doubt looks like
#
# Vranken also asks for a picture of the doubt. The tint below marks the evidence *against* the ensemble's answer. It
# comes from the gradients inside the networks, by the method HiResCAM
# ([Draelos and Carin 2020](../book/bibliography.md#draelos2020)). It shows where the network looked, which need not be
# where a cardiologist would.

# %% tags=["display", "hide-input"]
from ecglib.datasets import RESTING_CREDIT

notes = predictions["softmax"]["test"].notes
charts.figure(
    charts.ecg_paper(example.pick("II", "V1", "V5"), shading=np.array(notes["doubt"])),
    caption=f"""Where networks that learnt from {notes["data"]} find reason to doubt their answer. The tint is scaled to its
    own peak, so it may mark a doubt that is very slight. {RESTING_CREDIT}""",
)

# %% [markdown]
# ## Exercises
#
# 1. Your hospital has only 200 labelled ECGs like ours. What could they guarantee, and how many more would 2% need?

# %% tags=["solution", "hide-cell"]
from ecglib.confidence.referral import shortfall

few = known.sample(min(200, len(known)), random_state=seed)
lacking = shortfall(few["uncertainty"], few["wrong"], 0.02)
answer = {
    "possible error %": 100 * (lacking.possible_error or np.nan),
    "more ECGs": lacking.more_cases,
}
run.keep(
    "exercise_1", pd.DataFrame(answer, pd.Index([len(few)], name="ECGs"), dtype=float)
)
run.table("exercise_1", caption="So few can promise only a looser rate.", digits=1)

# %% [markdown]
# 2. On all comers, what is wrong with the ECGs that the picked threshold accepts as normal?

# %% tags=["solution", "hide-cell"]
is_accepted = plain["uncertainty"] < threshold(fold_9, tolerated_error)
missed = plain[is_accepted & plain["wrong"] & (plain["said"] == "NORM")]
kinds = {
    "MI": "infarct",
    "STTC": "ST or T change",
    "CD": "conduction",
    "HYP": "hypertrophy",
}
counts = {words: missed[f"is {name}"].sum() for name, words in kinds.items()}
run.keep(
    "exercise_2", pd.Series(counts).rename_axis("the readers saw").to_frame("ECGs")
)
run.table(
    "exercise_2",
    caption="They have diseases that are not among the eight labels, infarcts included.",
)

# %% tags=["experiment", "remove-input"]
from ecglib.evaluation import weighted

about = predictions["softmax"]["test"].notes
run.uses(
    about["data"],
    train=about["training ECGs"],
    all_comers=len(plain),
    picked=len(picked),
)
limit = threshold(fold_9, tolerated_error)
for ecgs, name, title in [
    (fold_10, "error_if_accepted", "picked ECGs"),
    (plain[plain["fold"] == 10], "all_comers_error", "all comers"),
]:
    resamples = weighted.patient_weights(ecgs["patient"], seed=seed)
    is_accepted = (ecgs["uncertainty"] < limit).to_numpy()
    errors = 100 * weighted.mean(ecgs["wrong"].to_numpy(), resamples, is_accepted)
    run.score(name, [errors], "lower", f"wrong if accepted, {title}, %")
    if ecgs is fold_10:
        shares = 100 * weighted.mean(is_accepted, resamples)
        run.score("accepted", [shares], "higher", f"accepted, {title}, %")
run.finish(
    n_splits=len(trials) // len(RULES),
    median_accepted=spread.loc["guaranteed", "median accepted %"],
    accepted_low=spread.loc["guaranteed", "low"],
    accepted_high=spread.loc["guaranteed", "high"],
)

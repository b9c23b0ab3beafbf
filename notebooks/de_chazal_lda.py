# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # De Chazal 2001: diagnosis from the raw samples
#
# Is this heart normal, thickened, or scarred by an infarct? The usual program measures the waves
# first, and inherits every mistake in that. This paper {cite:p}`dechazal2001` skips the measuring:
#
# 1. Filter the ECG and find the beats.
# 2. Take 33 samples of each beat in each of eight leads, and add age and sex: 266 features.
# 3. Classify them with linear discriminant analysis (LDA).
# 4. With 500 patients, this overfits badly: 55% accuracy.
# 5. Train on every beat, shrink the covariance, or add roughly labelled records: up to 75%.
#
# The paper has no confidence measure, so we add two.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True makes ten runs of ten-fold cross-validation, and uses all records
record = False  # write the results to book/results
label_noise = 0.25  # the share of wrong labels in the ablation
seed = 0

# %% tags=["hide-input"]
from itertools import product

import numpy as np
import pandas as pd

from ecglib import charts, detect_beats
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.confidence.beats import pool_beats
from ecglib.datasets import labels
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates
from ecglib.evaluation.splits import (
    check_disjoint,
    draw_counts,
    one_per_patient,
    split_folds,
    subsample,
)
from ecglib.features.samples import SAMPLE_TIMES, cohort_samples
from ecglib.models.folds import patient_folds
from ecglib.models.lda import SHRINKAGES, RegularisedLDA
from ecglib.progress import parallel_map, progress
from ecglib.publishing.run import Run
from ecglib.signal.filters import band_pass

run = Run("de_chazal_lda", globals(), needs=["ptb-xl"])
run

# %% [markdown]
# ## The patients
#
# The classes are normal (NOR), left, right and biventricular hypertrophy (LVH, RVH, BVH), and
# anterior, inferior and combined infarction (AMI, IMI, MIX). PTB-XL can fill all but BVH. Its labels
# are readings of the ECG, where the paper's came from catheterisation and echocardiography, so the
# two accuracies are not directly comparable. The effects of the three techniques are.

# %%
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(labels.structure(ptbxl.table["codes"]))
cohort = cohort if full else subsample(cohort, 1500, seed)
PAPER_COUNTS = {
    "NOR": 155,
    "LVH": 79,
    "RVH": 21,
    "BVH": 25,
    "AMI": 77,
    "IMI": 111,
    "MIX": 32,
}
CLASSES = [name for name in PAPER_COUNTS if name in set(cohort.table["label"])]

# %% [markdown]
# ## 266 features
#
# A 0.5 to 40 Hz filter removes drift and hum. It runs forwards and backwards, so no wave moves in
# time. Each beat is then sampled at 80 Hz for 150 ms either side of its peak, and at 20 Hz from
# there to 600 ms.

# %%
ecg = band_pass(cohort.ecg(cohort.table.index[0]))
peak = detect_beats(ecg)[2] / ecg.fs
marks = pd.DataFrame({"time": 0.6 + SAMPLE_TIMES, "kind": "sample", "lead": "V2"})
charts.ecg_paper(ecg.pick("V2").crop(peak - 0.6, peak + 1.4), marks)

# %%
X, record_of_beat = cohort_samples(cohort)
has_beats = cohort.table.index.isin(record_of_beat)
print(
    f"{len(X):,} beats. Records left out for having no whole beat: {np.sum(~has_beats)}"
)
train, _, test = (part.table for part in split_folds(cohort.select(has_beats)))
beats_of = pd.Series(record_of_beat).groupby(record_of_beat).indices

# %% [markdown]
# ## The classifier
#
# LDA models each class as a Gaussian cloud, with a covariance $\Sigma$ that all classes share. For
# 266 features that is 35,511 numbers, too many to learn from 450 patients. The three techniques all
# address this.
#
# **Multi-beat** training makes each beat an example, and averages a record's probabilities over its
# beats. **Rough labels** add records that only a computer has read. **Shrinkage** pulls the
# covariance of the standardised features towards the identity:
#
# $$ \Sigma(\alpha) = (1 - \alpha)\,\Sigma + \alpha I $$ (shrinkage)
#
# An inner cross-validation picks $\alpha$, scoring only the records that a person validated.


# %%
def rows_of(records: pd.DataFrame, multi_beat: bool) -> np.ndarray:
    """Every beat of these records, or the middle beat of each."""
    beats = [beats_of[name] for name in records.index]
    return (
        np.concatenate(beats)
        if multi_beat
        else np.array([b[len(b) // 2] for b in beats])
    )


# %%
def fit(
    records: pd.DataFrame, multi_beat: bool, shrink: bool, X: np.ndarray = X
) -> RegularisedLDA:
    rows = rows_of(records, multi_beat)
    of_beat = records.loc[record_of_beat[rows]]
    model = RegularisedLDA(SHRINKAGES if shrink else 0.0, 10 if full else 3, seed)
    return model.fit(
        X[rows],
        of_beat["label"].to_numpy(str),
        of_beat.index,
        of_beat["patient"],
        of_beat["validated"],
    )


# %% tags=["hide-input"]
def answer(
    model: RegularisedLDA, records: pd.DataFrame, multi_beat: bool, X: np.ndarray = X
) -> pd.DataFrame:
    rows = rows_of(records, multi_beat)
    names, p, disagreement = pool_beats(
        model.predict_proba(X[rows]), record_of_beat[rows]
    )
    said = model.classes_[p.argmax(axis=1)]
    columns = {
        "said": said,
        "posterior": 1 - p.max(axis=1),
        "disagreement": disagreement,
    }
    answers = records.loc[names, ["patient", "label"]].assign(**columns)
    return answers.assign(right=answers["said"] == answers["label"])


# %% [markdown]
# ## The paper's experiment
#
# Each run draws validated records at the paper's class counts, and a second set whose reports came
# from the ECG machine and were never checked. Those play the part of the paper's computer-labelled
# records, and are only ever trained on. Every record is from a different patient in folds 1 to 7.


# %%
def draw(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    people = one_per_patient(train, seed)
    parts = []
    for validated, share in [(True, 1), (False, 426 / 500)]:
        pool = people[people["validated"] == validated]
        counts = {name: (round(share * PAPER_COUNTS[name]),) for name in CLASSES}
        parts.append(pool.iloc[draw_counts(pool["label"], counts, seed)[0]])
    return parts[0], parts[1]


# %% tags=["hide-input"]
def spoil(records: pd.DataFrame, share: float, seed: int) -> pd.DataFrame:
    """Give this share of the records one of the other labels."""
    rng, truth = (
        np.random.default_rng(seed),
        metrics.class_indices(records["label"], CLASSES),
    )
    shift = rng.integers(1, len(CLASSES), len(truth)) * (rng.random(len(truth)) < share)
    return records.assign(label=np.array(CLASSES)[(truth + shift) % len(CLASSES)])


# %%
def one_run(repeat: int, multi_beat: bool, rough: bool, shrink: bool, noise: float):
    sure, extra = draw(seed + repeat)
    extra = spoil(extra, noise, seed + repeat) if rough else extra[:0]
    n_folds, results = 10 if full else 5, []
    folds = patient_folds(sure["label"], sure["patient"], n_folds, seed + repeat)
    for fold in np.unique(folds):
        learn, held_out = pd.concat([sure[folds != fold], extra]), sure[folds == fold]
        check_disjoint(learn["patient"], held_out["patient"])
        model = fit(learn, multi_beat, shrink)
        training = answer(model, sure[folds != fold], multi_beat)["right"].mean()
        notes = {"run": repeat, "training": training, "alpha": model.shrinkage_}
        results.append(answer(model, held_out, multi_beat).assign(**notes))
    return pd.concat(results)


@cached
def cross_validate(multi_beat: bool, rough: bool, shrink: bool, noise: float = 0):
    def numbered(repeat: int) -> pd.DataFrame:
        return one_run(repeat, multi_beat, rough, shrink, noise)

    return pd.concat(parallel_map(numbered, range(10 if full else 1), "Runs"))


# %%
TECHNIQUES = ["multi-beat", "rough labels", "shrinkage"]
combinations = {
    " + ".join(np.compress(used, TECHNIQUES)) or "baseline": used
    for used in sorted(product([True, False], repeat=3), key=sum)
}
answers = {
    name: cross_validate(*used)
    for name, used in progress(combinations.items(), "Table 1")
}

# %% tags=["hide-input"]
table_1 = pd.DataFrame(
    {
        name: {
            "accuracy %": 100 * a["right"].mean(),
            "SD over runs": 100 * a.groupby("run")["right"].mean().std(),
            "on training set %": 100 * a["training"].mean(),
        }
        for name, a in answers.items()
    }
).T.rename_axis("techniques")
published = pd.DataFrame(
    {
        "accuracy %": [55.2, 69.6, 69.6, 72.5, 72.6, 75.4, 72.8, 74.4],
        "on training set %": [99.7, *[np.nan] * 7],
    },
    index=table_1.index,
)
run.compare("table_1", table_1, paper=published, digits=1)

# %% tags=["remove-input"]
recorded = run.reference("table_1")
accuracy = recorded["accuracy %"]
say(f"""
    The overfit replicates: the baseline gets {recorded.loc["baseline", "on training set %"]:.1f}% of
    its training records right, and {accuracy["baseline"]:.1f}% of new ones. So does the cure. Alone,
    multi-beat training gives {accuracy["multi-beat"]:.1f}%, rough labels
    {accuracy["rough labels"]:.1f}% and shrinkage {accuracy["shrinkage"]:.1f}%. The paper's best pair,
    multi-beat with shrinkage, gives {accuracy["multi-beat + shrinkage"]:.1f}%, and all three together
    {accuracy.iloc[-1]:.1f}%.
""")

# %% [markdown]
# The rest of the paper's Table 1 is each class's {term}`sensitivity`, in percent.

# %% tags=["hide-input"]
sensitivities = pd.DataFrame(
    {
        name: 100 * a.groupby("label")["right"].mean().reindex(CLASSES)
        for name, a in answers.items()
    }
).T.rename_axis("techniques")
published_sensitivities = [
    [74, 49, 15, 24, 51, 60, np.nan],
    [90, 62, 20, 33, 70, 75, 33],
    [93, 53, 24, 28, 72, 78, 23],
    [94, 57, 36, 43, 71, 78, 38],
    [94, 59, 30, 39, 73, 79, 33],
    [95, 63, 44, 47, 70, 82, 43],
    [95, 56, 42, 48, 71, 77, 33],
    [95, 58, 42, 51, 72, 81, 38],
]
paper = pd.DataFrame(published_sensitivities, table_1.index, list(PAPER_COUNTS))
run.compare("sensitivities", sensitivities, paper=paper, digits=0)

# %% [markdown]
# Its Table 2 shows where each class goes under multi-beat with shrinkage. The printed axis titles
# are swapped: the rows sum to 100, so they are the true classes.

# %% tags=["hide-input"]
published_confusion = [
    [95, 1, 1, 0, 0, 3, 0],
    [6, 63, 2, 7, 5, 13, 5],
    [30, 0, 44, 21, 0, 5, 0],
    [16, 20, 13, 47, 4, 0, 0],
    [11, 6, 0, 1, 70, 4, 8],
    [8, 7, 0, 1, 1, 82, 1],
    [1, 2, 4, 2, 36, 13, 43],
]
cells = pd.MultiIndex.from_product(
    [PAPER_COUNTS, PAPER_COUNTS], names=["true", "predicted"]
)
best = answers["multi-beat + shrinkage"]
run.figure(
    "table_2",
    metrics.confusion(best["label"], best["said"], CLASSES),
    lambda table: charts.heatmap(table, "predicted", "true", "%"),
    paper=pd.DataFrame({"%": np.ravel(published_confusion)}, cells),
)

# %% [markdown]
# ## How rough can the labels be?
#
# A quarter of the paper's rough labels were known to be wrong. We do not know how often PTB-XL's
# machine reports are, so we spoil a further quarter on purpose.

# %%
noisy = {
    name: {
        "no extra records": answers[name]["right"].mean(),
        "machine labels": cross_validate(multi_beat, True, shrink)["right"].mean(),
        "spoiled labels": cross_validate(multi_beat, True, shrink, label_noise)[
            "right"
        ].mean(),
    }
    for name, (multi_beat, _, shrink) in combinations.items()
    if name in ("baseline", "multi-beat + shrinkage")
}
run.compare("label_noise", 100 * pd.DataFrame(noisy).rename_axis("added"), digits=1)

# %% tags=["remove-input"]
weak, strong = run.reference("label_noise").T.to_numpy()
say(f"""
    Even spoiled labels help the baseline, from {weak[0]:.1f}% to {weak[2]:.1f}%, because any ECG
    teaches it the covariance. They take the regularised classifier from {strong[0]:.1f}% to
    {strong[2]:.1f}%, where the labels as they are give {strong[1]:.1f}%. The paper also found that
    rough labels add little or nothing once the other two techniques are in use.
""")

# %% [markdown]
# ## With twenty times the patients
#
# Now we train on more and more of folds 1 to 7, and test on fold 10. The class mix is PTB-XL's own,
# with far more normal ECGs than the paper's, so these accuracies are on another scale.


# %%
@cached
def trained_on(size: int, multi_beat: bool, shrink: bool) -> RegularisedLDA:
    return fit(
        subsample(cohort.select(train.index), size, seed).table, multi_beat, shrink
    )


# %% tags=["hide-input"]
curve = []
sizes = [size for size in (300, 500, 1000, 2000, 4000) if size < len(train)] + [
    len(train)
]
for size, name in progress(
    list(product(sizes, ["baseline", "multi-beat + shrinkage"])), "Sizes"
):
    multi_beat, _, shrink = combinations[name]
    final = answer(trained_on(size, multi_beat, shrink), test, multi_beat)
    curve.append((size, name, 100 * final["right"].mean()))
run.figure(
    "learning_curve",
    pd.DataFrame(curve, columns=["training records", "techniques", "accuracy %"]),
    lambda table: charts.lines(
        table, "training records", "accuracy %", "techniques", log_x=True
    ),
)

# %% [markdown]
# The curve is flat beyond a thousand patients, so what limits it is the linear model. To that model a
# Q wave deepening from 0 to 0.1 mV is the same step as an R wave growing from 2 to 2.1 mV, though only
# the first means anything. **Ours:** add a copy of each sample $x$ compressed as
# $\operatorname{asinh}(x / 0.1\,\text{mV})$, which magnifies what happens near the baseline. This
# was the best of three such ideas on fold 9.


# %%
def balanced_accuracy(answers: pd.DataFrame) -> float:
    return answers.groupby("label")["right"].mean().mean()


X_ours = np.hstack([np.arcsinh(X[:, :-2] / 0.1), X])
ours = answer(cached(fit)(train, True, True, X_ours), test, True, X_ours)
right, wrong = final["right"].to_numpy(), ~final["right"].to_numpy()
statistics = {
    "accuracy": lambda rows: right[rows].mean(),
    "balanced accuracy": lambda rows: balanced_accuracy(final.iloc[rows]),
    "ours: accuracy": lambda rows: ours["right"].iloc[rows].mean(),
    "ours: balanced accuracy": lambda rows: balanced_accuracy(ours.iloc[rows]),
    "always answering NOR": lambda rows: np.mean(final["label"].iloc[rows] == "NOR"),
}
fold_10 = 100 * estimates(statistics, final["patient"], 1000 if full else 100, seed)
run.compare("fold_10", fold_10, digits=1)

# %% tags=["remove-input"]
score = run.reference("fold_10")["value"]
say(f"""
    With every record the accuracy is {score["accuracy"]:.1f}%, where always answering NOR would get
    {score["always answering NOR"]:.1f}%. The {{term}}`balanced accuracy` is only
    {score["balanced accuracy"]:.1f}%: a classifier that is mostly right can still miss much of the
    disease. The compressed copy raises the two to {score["ours: accuracy"]:.1f}% and
    {score["ours: balanced accuracy"]:.1f}%. *Low* and *high* are the 95% {{term}}`bootstrap interval`.
""")

# %% [markdown]
# ## Ours: does it know when it is wrong?
#
# The classifier offers two signs of doubt for free. One is a low **posterior** probability. The
# other is **disagreement** between the beats of a record: the standard deviation of the probability
# that they give to the chosen class.

# %%
measures = {name: final[name].to_numpy() for name in ["posterior", "disagreement"]}
areas = {
    name: lambda rows, u=u: metrics.auroc(wrong[rows], u[rows])
    for name, u in measures.items()
}
run.compare(
    "error_auroc",
    estimates(areas, final["patient"], 1000 if full else 100, seed),
    digits=3,
)

# %%
run.figure(
    "referral",
    metrics.referral_curves(wrong, measures),
    lambda table: charts.referral(table, "error %", by="measure"),
)

# %% tags=["remove-input"]
area = run.reference("error_auroc")["value"]
left = run.reference("referral").set_index(["measure", "referred %"])["error %"]
say(f"""
    Both rank the errors, with an {{term}}`AUROC` of {area["posterior"]:.2f} for the posterior and
    {area["disagreement"]:.2f} for disagreement. Referring half of the ECGs by the posterior takes the
    error from {left["posterior", 0]:.1f}% to {left["posterior", 50]:.1f}%. Disagreement can only see
    noise: when every beat is misread in the same way, it is silent.
""")

# %% [markdown]
# ## Making the search cheap
#
# Ten runs of ten folds, each with ten inner folds and 18 values of $\alpha$, is 18,000 classifiers
# for one row of Table 1. But if $\Sigma = U \Lambda U^\top$, then
#
# $$ \Sigma(\alpha)^{-1} = U \big[(1 - \alpha)\Lambda + \alpha I\big]^{-1} U^\top $$ (shrinkage-path)
#
# so one decomposition serves every $\alpha$. An inner fold is left out by subtracting its sums from
# the total. The {doc}`benchmarks <benchmarks>` time this beside scikit-learn's search.

# %% [markdown]
# ## What replicates, and what we changed
#
# The overfit replicates, and so does the gain from each of the three techniques. The paper's
# accuracy of 75% at its own sample size does not: on these labels every row of Table 1 is lower.
#
# | Departure | Why |
# |---|---|
# | Six classes | PTB-XL has almost no biventricular hypertrophy. The code takes any number. |
# | Each of the ten runs draws new patients | The spread then includes the luck of the sample, not only of the folds. |
# | Our own detector and filter design | The paper describes neither. |
# | The single beat is the middle one | The paper does not say which. |
# | A missing age is the mean age of the outer training fold | Some of PTB-XL's ages are blank. |
# | 100 Hz files, interpolated | The features hold nothing above 40 Hz. |
#
# The paper's one equation is {eq}`shrinkage`, and both of its tables are above. Its figure 1 is not redrawn:
# it is a diagram of the two loops in `one_run` and `RegularisedLDA.fit`.
#
# ## Exercises
#
# 1. Split the *beats* at random into folds, instead of the patients. What accuracy does multi-beat
#    training appear to have?
# 2. Plot `accuracies_` against `SHRINKAGES` for a small and a large training set. Why does the best
#    value fall?
# 3. LDA uses the classes' frequencies as priors. Make them equal: what happens to accuracy, and to
#    balanced accuracy?

# %% tags=["remove-input"]
run.uses(cohort.name, training_records=len(train), test_records=len(test), beats=len(X))
run.finish(
    baseline_accuracy=table_1.loc["baseline", "accuracy %"],
    paper_size_accuracy=table_1.loc["multi-beat + shrinkage", "accuracy %"],
    accuracy=fold_10.loc["accuracy", "value"],
    balanced_accuracy=fold_10.loc["balanced accuracy", "value"],
    our_accuracy=fold_10.loc["ours: accuracy", "value"],
    our_balanced_accuracy=fold_10.loc["ours: balanced accuracy", "value"],
)

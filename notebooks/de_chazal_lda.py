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
# Is this heart normal, thickened, or scarred by an infarct? The usual program measures the waves first,
# and inherits every mistake in that. The method of {cite:t}`dechazal2001` skips the measuring, and hands the samples
# themselves to a linear classifier.
#
# **What we found.** With as many patients as the paper had, its best method is right on
# {headline}`de_chazal_lda paper_size_accuracy .0f`% of ECGs, where the paper reports 75%. Its three cures
# for overfitting all work. Features of our own raise the figure to
# {headline}`de_chazal_lda paper_size_our_accuracy .0f`%, and the rest of the gap goes when we keep
# only the firmly stated labels. The paper has no confidence measure, so we add two.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True makes ten runs of ten-fold cross-validation, and uses all records
record = False  # write the results to book/results
label_noise = 0.25  # the share of wrong labels in the ablation
seed = 0

# %% tags=["hide-input"]
from copy import copy
from itertools import product

import numpy as np
import pandas as pd

from ecglib import charts, detect_beats
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.confidence.beats import pool_beats
from ecglib.datasets import labels
from ecglib.datasets.example import RESTING_CREDIT, resting_example
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates, mean_interval
from ecglib.evaluation.splits import (
    check_disjoint,
    draw_counts,
    one_per_patient,
    split_folds,
    subsample,
)
from ecglib.features.samples import SAMPLE_TIMES, beat_samples, cohort_samples
from ecglib.models.folds import patient_folds
from ecglib.models.lda import SHRINKAGES, RegularisedLDA
from ecglib.progress import parallel_map, progress
from ecglib.publishing.run import Run, published
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal.filters import band_pass

run = Run("de_chazal_lda", globals(), needs=["ptb-xl"])
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(labels.structure(ptbxl.table["codes"]))
cohort = cohort if full else subsample(cohort, 1500, seed)
paper_table_1, paper_table_2 = (published(f"de_chazal_2001_table_{n}") for n in (1, 2))
paper_counts = paper_table_2.pop("patients")
CLASSES = [name for name in paper_counts.index if name in set(cohort.table["label"])]
run.opening(
    [
        ("trace", "Eight leads", "filtered, with the beats found"),
        ("numbers", "266 numbers a beat", "raw samples, age and sex"),
        ("line", "A linear classifier", "with its covariance shrunk"),
        ("votes", "Each beat votes", "and the votes are averaged"),
        ("gauge", "Ours: two doubts", "a low average, or a split vote"),
    ],
    "No wave is measured: the classifier weighs the samples of each beat directly.",
)

# %% [markdown]
# ## 266 features
#
# The classes are normal (NOR), left, right and biventricular hypertrophy (LVH, RVH, BVH), and anterior,
# inferior and combined infarction (AMI, IMI, MIX). PTB-XL can fill all but BVH.
#
# A 0.5 to 40 Hz filter removes drift and hum. Each beat is then sampled at 80 Hz for 150 ms either side of
# its peak, and at 20 Hz from there to 600 ms. We will follow one ECG through every step.

# %% tags=["hide-input"]
example = resting_example()
filtered = band_pass(example)
peak = detect_beats(filtered)[2] / filtered.fs
marks = pd.DataFrame({"time": 0.6 + SAMPLE_TIMES, "kind": "sample", "lead": "V2"})
charts.figure(
    charts.ecg_paper(filtered.pick("V2").crop(peak - 0.6, peak + 1.4), marks),
    caption=f"""The 33 samples of one beat in one lead lie closest where the signal changes fastest. Eight such
    leads, with age and sex, make 266 features. {RESTING_CREDIT}""",
)

# %%
X, record_of_beat = cohort_samples(cohort)

# %% tags=["hide-input"]
has_beats = cohort.table.index.isin(record_of_beat)
train, _, test = (part.table for part in split_folds(cohort.select(has_beats)))
beats_of = pd.Series(record_of_beat).groupby(record_of_beat).indices
means = {
    (lead, name): X[np.isin(record_of_beat, own.index), 33 * i : 33 * (i + 1)].mean(
        axis=0
    )
    for i, lead in enumerate(INDEPENDENT_LEADS)
    for name, own in train.groupby("label")
    if name in ("NOR", "LVH", "AMI", "IMI")
}
means = pd.DataFrame(means, pd.Index(1000 * SAMPLE_TIMES, name="ms")).rename_axis(
    columns=["lead", "class"]
)
run.figure(
    "class_means",
    means.unstack().to_frame("mV"),
    lambda t: charts.lines(t, "ms", "mV", by="class", slider="lead"),
    caption="""The average beat of four classes in PTB-XL (Wagner et al. 2020). Drag to V3, where an anterior
    infarct has lost its R wave, and to V5, where hypertrophy has a taller one.""",
)

# %% [markdown]
# ## The classifier
#
# Linear discriminant analysis (LDA) models each class as a Gaussian cloud, with a covariance $\Sigma$ that
# all classes share. For 266 features that is 35,511 numbers, too many to learn from 450 patients. The paper
# has three cures.
#
# - **Multi-beat** training makes each beat an example, and averages a record's probabilities.
# - **Rough labels** add records that only a computer has read.
# - **Shrinkage** pulls the covariance of the standardised features towards the identity:
#
# $$ \Sigma(\alpha) = (1 - \alpha)\,\Sigma + \alpha I $$ (shrinkage)
#
# An inner cross-validation picks $\alpha$, scoring only the records that a person validated. Shrinking keeps
# the eigenvectors of $\Sigma$, so one decomposition serves every $\alpha$.


# %%
def rows_of(records: pd.DataFrame, multi_beat: bool) -> np.ndarray:
    """Every beat of these records, or the middle beat of each."""
    beats = [beats_of[name] for name in records.index]
    return np.concatenate([b if multi_beat else b[[len(b) // 2]] for b in beats])


def fit(records: pd.DataFrame, multi_beat: bool, shrink: bool, X=X) -> RegularisedLDA:
    rows = rows_of(records, multi_beat)
    own = records.loc[record_of_beat[rows]]
    model = RegularisedLDA(SHRINKAGES if shrink else 0.0, 10 if full else 3, seed)
    y = own["label"].to_numpy(str)
    return model.fit(X[rows], y, own.index, own["patient"], own["validated"])


# %% tags=["hide-input"]
def answer(model, records: pd.DataFrame, multi_beat: bool, X=X) -> pd.DataFrame:
    rows = rows_of(records, multi_beat)
    names, p, disagreement = pool_beats(
        model.predict_proba(X[rows]), record_of_beat[rows]
    )
    said = model.classes_[p.argmax(axis=1)]
    columns = {
        "said": said,
        "posterior": 1 - p.max(axis=1),
        "beats disagree": disagreement,
    }
    answers = records.loc[names, ["patient", "label"]].assign(**columns)
    return answers.assign(right=answers["said"] == answers["label"])


def draw(seed: int, records: pd.DataFrame = train) -> list[pd.DataFrame]:
    """Validated records at the paper's class counts, and as many machine-read ones as it had."""
    people, parts = one_per_patient(records, seed), []
    for validated, share in [(True, 1), (False, 426 / 500)]:
        pool = people[people["validated"] == validated]
        counts = {name: (round(share * paper_counts[name]),) for name in CLASSES}
        parts.append(pool.iloc[draw_counts(pool["label"], counts, seed)[0]])
    return parts


few, weights = draw(seed)[0], {}
rows = rows_of(few, multi_beat=False)
for alpha in (0, 0.001, 0.01, 0.03, 0.1, 0.3, 0.6, 1):
    model = RegularisedLDA(alpha).fit(X[rows], few["label"].to_numpy(str))
    of_class = dict(zip(model.classes_, model.weights_.T, strict=True))
    in_v3 = (of_class["AMI"] - of_class["NOR"])[4 * 33 : 5 * 33]
    score = answer(model, train[~train["patient"].isin(few["patient"])], False)[
        "right"
    ].mean()
    weights[f"α = {alpha}: {score:.0%} right on other patients"] = (
        in_v3 / np.abs(in_v3).max()
    )
weights = pd.DataFrame(weights, pd.Index(1000 * SAMPLE_TIMES, name="ms")).rename_axis(
    columns="shrinkage"
)
run.figure(
    "weights",
    weights.unstack().to_frame("weight, scaled"),
    lambda t: charts.lines(t, "ms", "weight, scaled", slider="shrinkage"),
    caption="""What the classifier looks for in V3, to tell an anterior infarct from a normal ECG. With no
    shrinkage the weights chase noise. Drag the slider, and they settle into the shape of a missing R wave.""",
)

# %% [markdown]
# ## The paper's experiment
#
# Each run draws validated records at the paper's class counts, one for each patient, from folds 1 to 7. It
# also draws records whose reports came from the ECG machine and were never checked. Those play the part of
# the paper's computer-labelled records, and are only ever trained on.


# %% tags=["hide-input"]
def spoil(records: pd.DataFrame, share: float, seed: int) -> pd.DataFrame:
    """Give this share of the records one of the other labels."""
    rng, truth = (
        np.random.default_rng(seed),
        metrics.class_indices(records["label"], CLASSES),
    )
    shift = rng.integers(1, len(CLASSES), len(truth)) * (rng.random(len(truth)) < share)
    return records.assign(label=np.array(CLASSES)[(truth + shift) % len(CLASSES)])


@cached
def cross_validate(
    multi_beat, rough, shrink, noise=0, X=X, records=train
) -> pd.DataFrame:
    def one_run(repeat: int) -> pd.DataFrame:
        sure, extra = draw(seed + repeat, records)
        extra = spoil(extra, noise, seed + repeat) if rough else extra[:0]
        folds = patient_folds(
            sure["label"], sure["patient"], 10 if full else 3, seed + repeat
        )
        results = []
        for fold in np.unique(folds):
            learn, held_out = (
                pd.concat([sure[folds != fold], extra]),
                sure[folds == fold],
            )
            check_disjoint(learn["patient"], held_out["patient"])
            model = fit(learn, multi_beat, shrink, X)
            training = answer(model, sure[folds != fold], multi_beat, X)["right"].mean()
            results.append(
                answer(model, held_out, multi_beat, X).assign(
                    run=repeat, training=training
                )
            )
        return pd.concat(results)

    return pd.concat(parallel_map(one_run, range(10 if full else 1), "Runs"))


def at_paper_mix(answers: pd.DataFrame) -> float:
    """The accuracy, with each class weighted as in the paper."""
    found = answers.groupby("label")["right"].mean()
    return 100 * np.average(found, weights=paper_counts[found.index])


def by_run(answers: pd.DataFrame) -> pd.Series:
    return answers.groupby("run")[["label", "right"]].apply(at_paper_mix)


# %%
TECHNIQUES = ["multi-beat", "rough labels", "shrinkage"]
combinations = {
    " + ".join(np.compress(used, TECHNIQUES)) or "baseline": used
    for used in sorted(product([True, False], repeat=3), key=sum)
}
answers = {name: cross_validate(*used) for name, used in combinations.items()}

# %% tags=["hide-input"]
table_1 = {
    name: mean_interval(by_run(a))
    | {"on training set %": 100 * a["training"].mean()}
    | dict(100 * a.groupby("label")["right"].mean().reindex(CLASSES))
    for name, a in answers.items()
}
table_1 = (
    pd.DataFrame(table_1)
    .T.rename(columns={"value": "accuracy %"})
    .rename_axis("techniques")
)
run.compare(
    "table_1",
    table_1,
    paper_table_1,
    digits=1,
    show=lambda t: t[["accuracy %", "low", "high"]],
    caption="""Each cure helps, as in the paper's Table 1, but every row is lower than theirs. The 95% intervals
    are over ten draws of patients. The whole table adds each class's sensitivity.""",
)

# %% tags=["remove-input"]
recorded = run.reference("table_1").loc["baseline"]
say(f"""
    The overfit replicates: the baseline gets {recorded["on training set %"]:.1f}% of its training records right,
    and {recorded["accuracy %"]:.1f}% of new ones. The paper's Table 2 shows where each class goes under its best
    pair of cures. Its printed axis titles are swapped: the rows sum to 100, so they are the true classes.
""")

# %% tags=["hide-input"]
best = answers["multi-beat + shrinkage"]
run.figure(
    "table_2",
    metrics.confusion(best["label"], best["said"], CLASSES),
    lambda table: charts.heatmap(table, "predicted", "true", "%"),
    paper=paper_table_2.rename_axis(columns="predicted").stack().to_frame("%"),
    caption="More of our infarcts are called normal than the paper's. Each row is in percent.",
)

# %% [markdown]
# A quarter of the paper's rough labels were known to be wrong. We do not know how often PTB-XL's machine
# reports are, so we spoil a further quarter on purpose.

# %% tags=["hide-input"]
noisy = {
    name: {
        "no extra records": at_paper_mix(answers[name]),
        "machine labels": at_paper_mix(cross_validate(multi_beat, True, shrink)),
        "spoiled labels": at_paper_mix(
            cross_validate(multi_beat, True, shrink, label_noise)
        ),
    }
    for name, (multi_beat, _, shrink) in combinations.items()
    if name in ("baseline", "multi-beat + shrinkage")
}
run.compare(
    "label_noise",
    pd.DataFrame(noisy).rename_axis("accuracy % with"),
    digits=1,
    caption="""Even spoiled labels help the baseline, because any ECG teaches it the covariance. As the paper
    found, they add little or nothing once the other two cures are in use.""",
)

# %% [markdown]
# ## Where do ten points go?
#
# One suspect is the linear model. To it, a Q wave that deepens from 0 to 0.1 mV is the same step as an R wave
# that grows from 2 to 2.1 mV, though only the first means anything. **Ours:** compress each sample, which
# magnifies what happens near the baseline. Do so in all twelve leads, and add each lead's highest and lowest
# point.


# %%
def our_features(X: np.ndarray) -> np.ndarray:
    leads = X[:, :-2].reshape(len(X), 8, 33)
    limb = np.array([[-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]], "f4") @ leads[:, :2]
    leads = np.hstack([leads, limb])  # with III, aVR, aVL and aVF
    peaks = np.hstack([leads[:, :, 7:18].max(axis=2), leads[:, :, 7:18].min(axis=2)])
    samples = leads.reshape(len(X), -1)
    return np.hstack([np.arcsinh(samples / 0.1), np.arcsinh(peaks / 0.3), X[:, -2:]])


# %% [markdown]
# The other suspect is the labels. The paper's came from catheterisation and echocardiography. PTB-XL's are
# readings of the ECG, and many are hedged, as in "cannot exclude an infarct". So we also try the records
# whose readers gave a likelihood of 80 or more. Right hypertrophy is too rare to be thinned so.

# %% tags=["hide-input"]
X_ours = our_features(X)
stated = {"NORM"}.union(*(labels.STRUCTURES[name] for name in ("LVH", "AMI", "IMI")))
firm = train[
    train["codes"].map(lambda c: all(c[code] >= 80 for code in stated & set(c)))
]
ladder = {
    "the paper's method": best,
    "our features": cross_validate(True, False, True, X=X_ours),
    "firm labels": cross_validate(True, False, True, records=firm),
    "our features and firm labels": cross_validate(
        True, False, True, X=X_ours, records=firm
    ),
}
ladder = pd.DataFrame({name: mean_interval(by_run(a)) for name, a in ladder.items()}).T
run.figure(
    "gap",
    ladder.rename(columns={"value": "accuracy %"}).rename_axis("change"),
    lambda t: charts.dots(
        t,
        "accuracy %",
        "change",
        interval=("low", "high"),
        mark=paper_table_1["accuracy %"].max(),
    ),
    caption="""At the paper's size, better features and firmer labels each close half of the gap to the paper's
    figure, the dashed line. Firm labels make an easier test, not a better classifier.""",
)

# %% [markdown]
# Would more patients do instead? We train on more and more of folds 1 to 7, and test on fold 10. PTB-XL is
# mostly normal ECGs, which flatters any classifier, so we also weight the classes as the paper's were.


# %% tags=["hide-input"]
@cached
def trained_on(size: int, X: np.ndarray) -> RegularisedLDA:
    return fit(subsample(cohort.select(train.index), size, seed).table, True, True, X)


def with_priors(model: RegularisedLDA, wanted: pd.Series) -> RegularisedLDA:
    changed = copy(model)
    ratio = wanted / train["label"].value_counts()
    changed.offsets_ = model.offsets_ + np.log(ratio[model.classes_].to_numpy())
    return changed


curve = {}
sizes = [size for size in (500, 1000, 2000, 4000) if size < len(train)] + [len(train)]
for size in progress(sizes, "Sizes"):
    for name, features in {"LDA": X, "LDA, our features": X_ours}.items():
        model = trained_on(size, features)
        weighted = answer(with_priors(model, paper_counts), test, True, features)
        curve["The paper's mix", name, size] = at_paper_mix(weighted)
        curve["PTB-XL's mix", name, size] = (
            100 * answer(model, test, True, features)["right"].mean()
        )
curve = pd.Series(curve).rename_axis(["mix", "method", "training records"])
run.figure(
    "learning_curve",
    curve.to_frame("accuracy %"),
    lambda t: {
        mix: charts.lines(own, "training records", "accuracy %", "method", log_x=True)
        for mix, own in t.groupby("mix", sort=False)
    },
    caption="""More patients do not bring the paper's method to 75% at the paper's mix. It gets there only on
    PTB-XL's own, easier mix.""",
)

# %% tags=["hide-input"]
model = trained_on(len(train), X)
final = answer(model, test, True)
ours = answer(trained_on(len(train), X_ours), test, True, X_ours)
statistics = {
    "accuracy": lambda rows: final["right"].iloc[rows].mean(),
    "balanced accuracy": lambda rows: (
        final.iloc[rows].groupby("label")["right"].mean().mean()
    ),
    "ours: accuracy": lambda rows: ours["right"].iloc[rows].mean(),
    "ours: balanced accuracy": lambda rows: (
        ours.iloc[rows].groupby("label")["right"].mean().mean()
    ),
    "always answering NOR": lambda rows: np.mean(final["label"].iloc[rows] == "NOR"),
}
fold_10 = 100 * estimates(statistics, final["patient"], 1000 if full else 50, seed)
run.compare(
    "fold_10",
    fold_10.rename(columns={"value": "on fold 10, %"}),
    digits=1,
    caption="""Trained on every record, the classifier is mostly right and still misses much of the disease.
    Balanced accuracy counts each class alike.""",
)

# %% [markdown]
# ## Ours: does it know when it is wrong?
#
# The classifier offers two signs of doubt for free. One is a low **posterior** probability. The other is that
# the **beats disagree**: the standard deviation of the probability that they give to the chosen class. Here are
# the votes of our ECG's beats.

# %%
votes = pd.DataFrame(model.predict_proba(beat_samples(example)), columns=model.classes_)

# %% tags=["hide-input"]
run.figure(
    "example",
    votes.rename_axis(index="beat", columns="class").stack().to_frame("probability"),
    lambda t: charts.dots(t, "probability", "class"),
    caption="Each dot is one beat of our ECG. They nearly agree, and their mean is the answer.",
)

# %% tags=["hide-input"]
wrong = ~final["right"].to_numpy()
measures = {name: final[name].to_numpy() for name in ["posterior", "beats disagree"]}
areas = {
    name: lambda rows, u=u: metrics.auroc(wrong[rows], u[rows])
    for name, u in measures.items()
}
run.keep("error_auroc", estimates(areas, final["patient"], 1000 if full else 50, seed))
run.figure(
    "referral",
    metrics.referral_curves(wrong, measures),
    lambda table: charts.referral(table, "error %", by="measure"),
    caption="Referring by either doubt lowers the error on fold 10. Drag the slider to read how much.",
)

# %% tags=["remove-input"]
area = run.reference("error_auroc")["value"]
say(f"""
    The posterior ranks the errors with an {{term}}`AUROC` of {area["posterior"]:.2f}, and disagreement with
    {area["beats disagree"]:.2f}. Disagreement can only see noise: when every beat is misread in the same way, it
    is silent.
""")

# %% [markdown]
# ## What replicates, and what we changed
#
# The overfit replicates, and so does the gain from each cure. The accuracy of 75% is not reached by the paper's
# method on these labels. Since its own labels were of another kind, that is no evidence against its figure.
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
# Our features are the best of several designs on draws like those above, so only their score on fold 10 is a blind one.
#
# ## Exercises
#
# 1. Split the *beats* at random, instead of the patients. What accuracy does multi-beat training appear to have?

# %% tags=["solution", "hide-cell"]
rows = np.random.default_rng(seed).permutation(rows_of(few, multi_beat=True))
y = few.loc[record_of_beat[rows], "label"].to_numpy(str)
leaky = RegularisedLDA().fit(X[rows[500:]], y[500:]).score(X[rows[:500]], y[:500])
print(f"{leaky:.0%}, because the other beats of each test patient were trained on.")

# %% [markdown]
# 2. LDA uses the classes' frequencies as priors. Make them equal. What happens to the accuracy, and to the
#    {term}`balanced accuracy`?

# %% tags=["solution", "hide-cell"]
for name, lda in {
    "as they are": model,
    "equal": with_priors(model, pd.Series(1, CLASSES)),
}.items():
    right = answer(lda, test, True).set_index("label")["right"]
    print(
        f"Priors {name}: {right.mean():.0%}, and balanced {right.groupby('label').mean().mean():.0%}"
    )

# %% tags=["remove-input"]
run.uses(cohort.name, training_records=len(train), test_records=len(test), beats=len(X))
run.finish(
    baseline_accuracy=table_1.loc["baseline", "accuracy %"],
    paper_size_accuracy=table_1.loc["multi-beat + shrinkage", "accuracy %"],
    paper_size_accuracy_low=table_1.loc["multi-beat + shrinkage", "low"],
    paper_size_accuracy_high=table_1.loc["multi-beat + shrinkage", "high"],
    paper_size_our_accuracy=ladder.loc["our features", "value"],
    firm_our_accuracy=ladder.loc["our features and firm labels", "value"],
    accuracy=fold_10.loc["accuracy", "value"],
    balanced_accuracy=fold_10.loc["balanced accuracy", "value"],
    our_accuracy=fold_10.loc["ours: accuracy", "value"],
    our_balanced_accuracy=fold_10.loc["ours: balanced accuracy", "value"],
)

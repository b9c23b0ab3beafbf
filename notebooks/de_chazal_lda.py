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
# Is this heart normal, thickened, or scarred by an [infarct](../book/glossary.md#infarct)? The usual program measures
# the waves first, and inherits every mistake in that. [De Chazal (2001)](../book/bibliography.md#dechazal2001)
# skips the measuring, and hands the samples themselves to a linear classifier.
#
# ## Setting up
#
# Every step of the method is written out below, and those very lines are what the experiments run. Change one, or
# one of these parameters, and the results follow. `run` keeps each table of results. `size` says how much work a
# quick run does, and how much the full one that we recorded.

# %% tags=["parameters"]
data = "auto"  # auto, real or simulated
full = False  # True takes the full sizes below
record = False  # write the results to book/results
label_noise = 0.25  # the share of wrong labels in the ablation
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, published, require

run = Run("de_chazal_lda", globals(), needs=["ptb-xl"])
require("label_noise", label_noise, above=0, below=1)
size = run.sizes(
    records={"quick": 1200, "full": None},  # None takes them all
    runs={"quick": 1, "full": 10},  # of cross-validation, each on new patients
    judging_runs={"quick": 6, "full": 10},  # for the figures that judge an edit
    folds={"quick": 2, "full": 10},  # in the outer loop, and in the inner one
    resamples={"quick": 200, "full": 1000},  # for an interval on fold 10
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** With as many patients as the paper had, its best method is right on
    {paper_size_accuracy; .0f %} of ECGs, where the paper reports 75%. Its three cures for overfitting all work.
    Features of our own add {blind; the gain; accuracy %; .1f with interval} points, on patients that played no part
    in choosing them. Hedged labels explain about as much of the gap again. The paper has no confidence measure, so we
    add two.
""")
run.opening(
    [
        ("trace", "Eight leads", "filtered, with the beats found"),
        ("numbers", "Samples of each beat", "with age and sex"),
        ("line", "A linear classifier", "with its covariance shrunk"),
        ("votes", "Each beat votes", "and the votes are averaged"),
        ("gauge", "Ours: two doubts", "a low average, or a split vote"),
    ],
    "No wave is measured: the classifier weighs the samples of each beat directly.",
)

# %% [markdown]
# ## Filtering
#
# We will try each step on one real ECG, which is in none of our data sets.
#
# If the samples themselves are the features, then anything that moves them is noise. Breathing makes the baseline
# drift, below 0.5 Hz, and the mains adds a hum at 50 or 60 Hz. The paper keeps what lies between 0.5 and 40 Hz.
#
# An ordinary filter $H$ delays some frequencies more than others, which would bend the waves. So we run it forwards
# and then backwards. The two delays cancel, and each frequency $f$ is only scaled:
#
# $$ Y(f) = \lvert H(f) \rvert^2\, X(f) \tag{1} $$

# %%
from dataclasses import replace

from scipy.signal import butter, sosfiltfilt

from ecglib.datasets import resting_example


def band_pass(ecg):
    above = butter(2, 0.5, "highpass", fs=ecg.fs, output="sos")
    below = butter(4, 40, "lowpass", fs=ecg.fs, output="sos")
    both = np.vstack([above, below])
    mirrored = round(2 * ecg.fs)  # samples added at each end, for it to settle
    signal = sosfiltfilt(both, ecg.signal, axis=0, padtype="even", padlen=mirrored)
    return replace(ecg, signal=signal)


example = resting_example()
filtered = band_pass(example)

# %% tags=["display", "hide-input"]
from ecglib.datasets import RESTING_CREDIT

charts.figure(
    {
        "As recorded": charts.ecg_paper(example.pick("I").crop(0.1, 2.5)),
        "Filtered": charts.ecg_paper(filtered.pick("I").crop(0.1, 2.5)),
    },
    caption=f"The filter smooths the trace, and leaves each wave where it was. {RESTING_CREDIT}",
)

# %% [markdown]
# ## Sampling each beat
#
# [Our detector](beat_detection.ipynb) finds each beat $b$. The features are then just the voltage $s_l$ of each lead,
# at fixed times from it:
#
# $$ x_{l,k} = s_l(b + t_k) \tag{2} $$
#
# The [QRS complex](../book/glossary.md#qrs-complex) changes fast, so it is sampled 80 times a second. The T wave
# after it is slow, and 20 are enough. The library's `beat_samples` applies our two steps to the eight independent
# leads, and adds the patient's age and sex.

# %%
from ecglib.features import beat_samples

qrs_times = -0.15 + np.arange(24) / 80  # seconds from the beat
t_wave_times = 0.15 + np.arange(9) / 20
times = np.concatenate([qrs_times, t_wave_times])


def sample_beats(signal: np.ndarray, beats: np.ndarray, fs: float) -> np.ndarray:
    """(beats, leads, times), without any beat that is too near an end."""
    positions = beats[:, None] + np.rint(times * fs).astype(int)
    is_whole = (positions[:, 0] >= 0) & (positions[:, -1] < len(signal))
    return signal[positions[is_whole]].transpose(0, 2, 1)


def describe(ecg) -> np.ndarray:
    """A row of features for each beat."""
    return beat_samples(ecg, band_pass=band_pass, sample_beats=sample_beats)


our_beats = describe(example)
print(f"{len(our_beats)} beats, with {our_beats.shape[1]} features each")

# %% tags=["display", "hide-input"]
from ecglib import detect_beats

peak = detect_beats(filtered)[2] / filtered.fs
marks = pd.DataFrame({"time": 0.4 + times, "kind": "sample", "lead": "V2"})
charts.figure(
    charts.ecg_paper(filtered.pick("V2").crop(peak - 0.4, peak + 0.8), marks),
    caption=f"The {len(times)} samples of one beat in one lead lie closest where it changes fastest. {RESTING_CREDIT}",
)

# %% [markdown]
# ## The data
#
# The paper's ECGs are private, so we use PTB-XL ([Wagner et al. 2020](../book/bibliography.md#wagner2020)). We learn
# from its [folds](../book/glossary.md#fold) 1 to 7, and keep fold 10 for a final test. It can fill six of the paper's
# seven classes.
#
# | Class | The heart |
# |---|---|
# | NOR | Is normal |
# | LVH, RVH | Has a thickened left or right ventricle, which is called hypertrophy |
# | AMI, IMI | Has an infarct in its front wall (anterior), or in its lower wall (inferior) |
# | MIX | Has both infarcts |
#
# `X` gets a row for every beat, and `record_of_beat` says which ECG each came from.

# %% tags=["experiment"]
from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl
from ecglib.evaluation import split_folds, subsample
from ecglib.features import cohort_samples

ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(labels.structure(ptbxl.table["codes"]))
cohort = subsample(cohort, size.records, seed)
X, record_of_beat = cohort_samples(cohort, describe)
beats_of = pd.Series(record_of_beat).groupby(record_of_beat).indices
train, _, test = (part.table for part in split_folds(cohort.select(list(beats_of))))


def rows_of(records: pd.DataFrame, multi_beat: bool = True) -> np.ndarray:
    """The rows of `X` for every beat of these records, or for the middle one of each."""
    beats = [beats_of[name] for name in records.index]
    if multi_beat:
        return np.concatenate(beats)
    return np.array([rows[len(rows) // 2] for rows in beats])


# %% tags=["experiment", "hide-input"]
from ecglib.record import INDEPENDENT_LEADS

samples = pd.MultiIndex.from_product(
    [INDEPENDENT_LEADS, 1000 * times], names=["lead", "ms"]
)
class_means = {
    name: X[rows_of(train[train["label"] == name]), :-2].mean(axis=0)
    for name in ("NOR", "LVH", "AMI", "IMI")
}
class_means = pd.DataFrame(class_means, samples).rename_axis(columns="class")
run.keep("class_means", class_means.stack().to_frame("mV"))

# %% tags=["display", "hide-input"]
run.chart(
    "class_means",
    lambda table: charts.lines(table, "ms", "mV", by="class", slider="lead"),
    caption="Drag to V3, where an anterior infarct has lost its R wave, and to V5, where LVH has a taller one.",
    note="Each line is the average beat of one class.",
)

# %% [markdown]
# The paper had 500 patients whose diagnosis was certain, and 426 more whom only computers had diagnosed. We draw as
# many, in the paper's mix of classes and with one record for each patient. For the second group we take the PTB-XL
# records whose report came from the ECG machine and was never checked.

# %% tags=["experiment"]
from ecglib.evaluation import draw_counts, one_per_patient

paper_counts = published("de_chazal_2001_table_2")["patients"]
classes = [name for name in paper_counts.index if name in set(train["label"])]


def draw(number: int, records=train, validated: bool = True) -> pd.DataFrame:
    people = one_per_patient(records, seed + number)
    pool = people[people["validated"] == validated]
    share = 1 if validated else 426 / 500
    wanted = {name: (round(share * paper_counts[name]),) for name in classes}
    (rows,) = draw_counts(pool["label"], wanted, seed + number)
    return pool.iloc[rows]


few = draw(0)

# %% [markdown]
# ## One cloud for each class
#
# Linear discriminant analysis (LDA) pictures each class $k$ as a cloud of points round its mean $\mu_k$. It assumes
# that all the clouds have the same shape. That shape is the *pooled covariance*, which is measured on every beat's
# distance from its own class's mean:
#
# $$ \Sigma = \frac{1}{n} \sum_i (x_i - \mu_{y_i})(x_i - \mu_{y_i})^\mathsf{T} \tag{3} $$


# %%
def pooled_covariance(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each class, and the covariance that they share."""
    names, class_of_row = np.unique(y, return_inverse=True)
    means = np.array([X[y == name].mean(axis=0) for name in names])
    residuals = X - means[class_of_row]
    return means, residuals.T @ residuals / len(X)


# %% [markdown]
# ## Shrinking the cloud's shape
#
# For 266 features, $\Sigma$ holds 35,511 different numbers. A few hundred patients cannot pin them down. By chance
# the cloud will look very thin in some directions, and the classifier will take any step in those directions for
# strong evidence.
#
# The paper's cure is *shrinkage*. It scales each feature to a variance of 1, and then mixes the covariance with the
# identity $I$, which is a perfectly round cloud:
#
# $$ \Sigma(\alpha) = (1 - \alpha)\,\Sigma + \alpha I \tag{4} $$


# %%
def shrink(covariance: np.ndarray, alpha: float) -> np.ndarray:
    return (1 - alpha) * covariance + alpha * np.eye(len(covariance))


# %% [markdown]
# The variances along the cloud's own axes are the eigenvalues of $\Sigma$. Here they are for our draw of patients,
# with one beat from each.

# %% tags=["experiment"]
from sklearn.preprocessing import scale

one_beat_each = X[rows_of(few, multi_beat=False)]
few_labels = few["label"].to_numpy(str)
standardised = np.nan_to_num(scale(one_beat_each.astype(float)))
_, covariance = pooled_covariance(standardised, few_labels)
variances = {
    f"α = {alpha}": np.linalg.eigvalsh(shrink(covariance, alpha))[::-1]
    for alpha in (0, 0.01, 0.3)
}
powers = np.log10(pd.DataFrame(variances).clip(lower=1e-9))
powers = powers.rename_axis(index="axis, from the widest", columns="shrinkage")
run.keep("spectrum", powers[::5].stack().to_frame("variance, power of ten"))

# %% tags=["display", "hide-input"]
run.chart(
    "spectrum",
    lambda t: charts.lines(
        t, "axis, from the widest", "variance, power of ten", "shrinkage"
    ),
    caption="""With no shrinkage, the thinnest axes have less than a hundred-thousandth of the variance of the widest. Shrinkage
    puts a floor of α under them all.""",
)

# %% [markdown]
# ## The discriminant
#
# Which cloud did a new beat most likely come from? Bayes' rule answers that. Because the clouds share one shape, the
# answer is a weighted sum of the features. With $\pi_k$ the share of the beats that are in class $k$, its score is
#
# $$ \begin{gathered} g_k(x) = x^\mathsf{T} w_k - \tfrac{1}{2}\, \mu_k^\mathsf{T} w_k + \log \pi_k \cr w_k = \Sigma^{-1} \mu_k \end{gathered} \tag{5} $$
#
# The [softmax](../book/glossary.md#softmax) turns the scores into probabilities. The inverse in $w_k$ is why a thin
# axis does such harm: it divides by that tiny variance.


# %%
def discriminant(means, covariance, priors) -> tuple[np.ndarray, np.ndarray]:
    """Weights with a column for each class, and an offset for each class."""
    invertible = covariance + 1e-12 * np.eye(len(covariance))
    weights = np.linalg.solve(invertible, means.T)
    offsets = np.log(priors) - (means.T * weights).sum(axis=0) / 2
    return weights, offsets


# %% [markdown]
# The library's `RegularisedLDA` scales the features, and then calls our three steps. We train it on our draw at
# several values of $\alpha$, and ask it about the first beat of our ECG.

# %% tags=["experiment"]
from ecglib.models import RegularisedLDA

steps = {
    "pooled_covariance": pooled_covariance,
    "shrink": shrink,
    "discriminant": discriminant,
}
by_alpha = {
    alpha: RegularisedLDA(alpha, **steps).fit(one_beat_each, few_labels)
    for alpha in (0, 0.001, 0.01, 0.03, 0.1, 0.3, 0.6, 1)
}
said = [by_alpha[alpha].predict_proba(our_beats[:1])[0] for alpha in (0, 0.01, 0.3)]
said = pd.DataFrame(said, pd.Index(variances, name="shrinkage"), by_alpha[0].classes_)
run.keep("first_beat", said[classes])

# %% tags=["display", "hide-input"]
run.table(
    "first_beat",
    caption="With no shrinkage, the classifier leaves no room for doubt. Shrinkage keeps the answer, and makes it a little milder.",
    digits=3,
    note="Each row holds the probabilities for the first beat of our ECG.",
)

# %% [markdown]
# ## Letting the beats vote
#
# The paper's second cure is to use every beat, not one. In training, that gives about ten times as many examples. In
# testing, each of a record's $B$ beats gets its own probabilities, and the record gets their mean:
#
# $$ P(k \mid \text{record}) = \frac{1}{B} \sum_b P(k \mid x_b) \tag{6} $$
#
# **Ours:** this offers two signs of doubt for free. One is a low probability for the chosen class. The other is that
# the beats disagree, which `pool_beats` measures as the standard deviation of their probabilities for that class.

# %%
from ecglib.confidence import pool_beats


def combine_beats(probabilities: np.ndarray) -> np.ndarray:
    """From a row for each beat of one record, to one row."""
    return probabilities.mean(axis=0)


def answer(model, records, multi_beat: bool = True, X=X) -> pd.DataFrame:
    """A row for each record, with the class that it is given and two doubts."""
    rows = rows_of(records, multi_beat)
    votes = model.predict_proba(X[rows])
    names, p, disagreement = pool_beats(
        votes, record_of_beat[rows], model.combine_beats
    )
    answers = records.loc[names, ["patient", "label"]]
    answers["said"] = model.classes_[p.argmax(axis=1)]
    answers["right"] = answers["said"] == answers["label"]
    answers["low probability"] = 1 - p.max(axis=1)
    answers["beats disagree"] = disagreement
    return answers


# %% [markdown]
# PTB-XL is mostly normal ECGs, which flatters any classifier. To compare with the paper, we weigh each class as it
# was weighted there. Every accuracy below is at the paper's mix, unless it says otherwise.


# %% tags=["experiment"]
def at_paper_mix(answers: pd.DataFrame) -> float:
    found = answers.groupby("label")["right"].mean()
    return 100 * np.average(found, weights=paper_counts[found.index])


# %% tags=["experiment", "hide-input"]
others = train[~train["patient"].isin(few["patient"])]
weights = {}
for alpha, model in by_alpha.items():
    by_class = pd.DataFrame(model.weights_[:-2], samples, model.classes_)
    in_v3 = (by_class["AMI"] - by_class["NOR"]).loc["V3"]
    accuracy = at_paper_mix(answer(model, others, multi_beat=False))
    weights[f"α = {alpha}: {accuracy:.0f}% right"] = in_v3 / in_v3.abs().max()
weights = pd.DataFrame(weights).rename_axis(columns="shrinkage")
run.keep("weights", weights.unstack().to_frame("weight, scaled"))

# %% tags=["display", "hide-input"]
run.chart(
    "weights",
    lambda table: charts.lines(table, "ms", "weight, scaled", slider="shrinkage"),
    caption="With no shrinkage the weights jump from one sample to the next, chasing noise. Drag the slider: they grow smoother, and the accuracy rises and then falls.",
    note="""These are the weights in V3 that tell an anterior infarct from a normal ECG. The accuracy is on other
    patients, from one beat each, at the paper's mix.""",
)

# %% [markdown]
# ## Two loops
#
# Which $\alpha$ is best? We could try each and report the best score, but that score would be too kind: we would have
# picked the value that was luckiest on those very patients. So the paper nests two loops of
# [cross-validation](../book/glossary.md#cross-validation).
#
# The *inner* loop picks $\alpha$. It holds out each fold $f$ of the training patients in turn, and counts the records
# that are right:
#
# $$ \hat\alpha = \arg\max_\alpha \sum_f \text{right}_f(\alpha) \tag{7} $$

# %%
from ecglib.models import SHRINKAGES


def choose_shrinkage(alphas, folds, count_right) -> float:
    """`count_right` trains on some rows, tests on others, and scores each alpha."""
    right = np.zeros(len(alphas))
    for fold in np.unique(folds):
        right += count_right(learn=folds != fold, test=folds == fold)
    return alphas[right == right.max()].max()  # of equals, the most cautious


steps |= {"combine_beats": combine_beats, "choose_shrinkage": choose_shrinkage}


def fit(records, multi_beat=True, shrinkage=True, X=X, steps=steps) -> RegularisedLDA:
    """Records that nobody validated are learnt from, but never scored."""
    rows = rows_of(records, multi_beat)
    beats = records.loc[record_of_beat[rows]]
    model = RegularisedLDA(SHRINKAGES if shrinkage else 0, size.folds, seed, **steps)
    y = beats["label"].to_numpy(str)
    return model.fit(X[rows], y, beats.index, beats["patient"], beats["validated"])


# %% [markdown]
# The *outer* loop tests the whole procedure, inner loop included, on patients that it never saw. It also holds the
# paper's third cure: the roughly labelled records, which join every training set.

# %%
from ecglib.evaluation import check_disjoint
from ecglib.models import patient_folds


def outer_loop(sure, rough, number, multi_beat, shrinkage, X, steps) -> pd.DataFrame:
    """An answer for each of the sure records, from a model that never saw it."""
    folds = patient_folds(sure["label"], sure["patient"], size.folds, seed + number)
    answers = []
    for fold in np.unique(folds):
        learning = pd.concat([sure[folds != fold], rough])
        held_out = sure[folds == fold]
        check_disjoint(learning["patient"], held_out["patient"])
        model = fit(learning, multi_beat, shrinkage, X, steps)
        seen = answer(model, sure[folds != fold], multi_beat, X)["right"].mean()
        answers.append(answer(model, held_out, multi_beat, X).assign(training=seen))
    return pd.concat(answers).assign(run=number)


# %% [markdown]
# ## The paper's experiment
#
# The paper tries its three cures alone and in every combination. We run each on several draws of patients.
# `parallel_map` shares the draws between the processor's cores, and `@cached` keeps a result on disk until you change
# something that it depends on.

# %% tags=["experiment"]
from itertools import product

from ecglib.cache import cached
from ecglib.evaluation import PERCENT, mean_interval
from ecglib.progress import parallel_map


def spoil(records: pd.DataFrame, share: float, number: int) -> pd.DataFrame:
    """Give this share of the records one of the other labels."""
    rng = np.random.default_rng(seed + number)
    truth = pd.Index(classes).get_indexer(records["label"])
    shift = rng.integers(1, len(classes), len(truth)) * (rng.random(len(truth)) < share)
    return records.assign(label=np.array(classes)[(truth + shift) % len(classes)])


@cached
def experiment(
    multi_beat=True,
    rough=False,
    shrinkage=True,
    noise=0,
    X=X,
    records=train,
    steps=steps,
    runs=size.runs,
) -> pd.DataFrame:
    def one_run(number: int) -> pd.DataFrame:
        sure = draw(number, records)
        extra = spoil(draw(number, records, validated=False), noise, number)
        extra = extra if rough else extra[:0]
        return outer_loop(sure, extra, number, multi_beat, shrinkage, X, steps)

    return pd.concat(parallel_map(one_run, range(runs), "Runs"))


def by_run(answers: pd.DataFrame) -> list[float]:
    return [at_paper_mix(one) for _, one in answers.groupby("run")]


def accuracies(experiments: dict) -> pd.DataFrame:
    """For each, the mean over the runs and its 95% interval."""
    rows = [mean_interval(by_run(each), PERCENT) for each in experiments.values()]
    table = pd.DataFrame(rows, pd.Index(experiments, name="method"))
    return table.rename(columns={"value": "accuracy %"})


cures = np.array(["multi-beat", "rough labels", "shrinkage"])
results = {
    " + ".join(cures[list(used)]) or "baseline": experiment(*used)
    for used in sorted(product([True, False], repeat=3), key=sum)
}
table_1 = accuracies(results)
for name, answers in results.items():
    table_1.loc[name, "on training set %"] = 100 * answers["training"].mean()
    table_1.loc[name, classes] = 100 * answers.groupby("label")["right"].mean()
run.keep("table_1", table_1)

# %% tags=["display", "hide-input"]
paper_table_1 = published("de_chazal_2001_table_1")
run.table(
    "table_1",
    caption="Each cure helps, as in the paper's Table 1, but every row is lower than theirs.",
    note="Brackets hold the 95% interval over the runs. The whole table adds each class's sensitivity.",
    paper=paper_table_1,
    digits=1,
    show=lambda table: table[["accuracy %", "low", "high"]],
)

# %% tags=["display", "remove-input"]
run.say("""
    The baseline has none of the cures, and overfits just as the paper's did. It gets
    {table_1; baseline; on training set %; .1f %} of its training records right, but only
    {table_1; baseline; accuracy %; .1f %} of new ones.

    The paper's Table 2 shows where each class goes under its best pair of cures. Its printed axis titles are swapped:
    the rows sum to 100, so they must be the true classes.
""")

# %% tags=["experiment"]
from ecglib.evaluation import metrics

best = results["multi-beat + shrinkage"]
run.keep("table_2", metrics.confusion(best["label"], best["said"], classes))

# %% tags=["display", "hide-input"]
paper_table_2 = published("de_chazal_2001_table_2").drop(columns="patients")
run.chart(
    "table_2",
    lambda table: charts.heatmap(table, "predicted", "true", "%"),
    caption="More of our infarcts are called normal than the paper's. We lack its class BVH, hypertrophy of both ventricles.",
    note="Each row is one true class, and sums to 100%.",
    paper=paper_table_2.rename_axis(columns="predicted").stack().to_frame("%"),
)

# %% [markdown]
# A quarter of the paper's rough labels were known to be wrong. We do not know how often PTB-XL's machine reports
# are, so we spoil a further share of them on purpose.

# %% tags=["experiment"]
noisy = {}
for name, cured in {"baseline": False, "multi-beat + shrinkage": True}.items():
    noisy[name] = {
        "no extra records": at_paper_mix(results[name]),
        "machine labels": at_paper_mix(experiment(cured, True, cured)),
        "spoiled labels": at_paper_mix(experiment(cured, True, cured, label_noise)),
    }
run.keep("label_noise", pd.DataFrame(noisy).rename_axis("accuracy % with"))

# %% tags=["display", "hide-input"]
run.table(
    "label_noise",
    caption="""Even spoiled labels help the baseline, because any ECG teaches it the covariance. As the paper found,
    they add little or nothing once the other two cures are in use.""",
    digits=1,
)

# %% [markdown]
# ## Where do ten points go?
#
# One suspect is the linear model. To it, a Q wave that deepens from 0 to 0.1 mV is the same step as an R wave that
# grows from 2 to 2.1 mV, though only the first means anything. **Ours:** compress each sample with `arcsinh`, which
# magnifies what happens near the baseline. Do so in all twelve leads, and add each lead's highest and lowest point.


# %%
def our_features(X: np.ndarray) -> np.ndarray:
    eight = X[:, :-2].reshape(len(X), 8, len(times))
    from_i_and_ii = np.array([[-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]], "f4")
    twelve = np.hstack([eight, from_i_and_ii @ eight[:, :2]])  # III, aVR, aVL, aVF
    qrs = twelve[:, :, np.abs(times) < 0.07]
    peaks = np.hstack([qrs.max(axis=2), qrs.min(axis=2)])
    samples = twelve.reshape(len(X), -1)
    return np.hstack([np.arcsinh(samples / 0.1), np.arcsinh(peaks / 0.3), X[:, -2:]])


# %% [markdown]
# The other suspect is the labels. The paper's came from looking at the heart itself, by catheter or ultrasound.
# PTB-XL's are readings of the ECG, and many are hedged, as in "cannot exclude an infarct". So we also try only the
# records whose readers gave a likelihood of 80% or more. RVH is too rare to be thinned in that way.

# %% tags=["experiment"]
X_ours = our_features(X)
judged = {"NORM"}.union(*(labels.STRUCTURES[name] for name in ("LVH", "AMI", "IMI")))


def is_firm(likelihoods: dict) -> bool:
    return all(likelihoods[code] >= 80 for code in judged & set(likelihoods))


firm = train[train["codes"].map(is_firm)]
gap = accuracies(
    {
        "the paper's method": best,
        "our features": experiment(X=X_ours),
        "firm labels": experiment(records=firm),
        "our features and firm labels": experiment(X=X_ours, records=firm),
    }
)
run.keep("gap", gap)

# %% tags=["display", "hide-input"]
papers_best = paper_table_1["accuracy %"].max()
run.chart(
    "gap",
    lambda t: charts.dots(
        t, "accuracy %", "method", interval=("low", "high"), mark=papers_best
    ),
    caption="""Better features and firmer labels each close half of the gap. Firm labels make an easier test, not a
    better classifier.""",
    note="The dashed line is the paper's best figure.",
)

# %% [markdown]
# We chose our features as the best of several designs, on draws like those. So that gain may be luck. For a blind
# test, we train on the same draws and test on fold 10, which played no part in the choice.

# %% tags=["experiment"]
both_features = {"the paper's features": X, "our features": X_ours}


def on_fold_10(number: int) -> dict[str, float]:
    return {
        name: at_paper_mix(answer(fit(draw(number), X=features), test, X=features))
        for name, features in both_features.items()
    }


scores = pd.DataFrame(parallel_map(on_fold_10, range(size.runs), "Runs"))
blind = {name: mean_interval(scores[name], PERCENT) for name in both_features}
gains = scores["our features"] - scores["the paper's features"]
blind["the gain"] = mean_interval(gains, (-100, 100))
blind = pd.DataFrame(blind).T.rename(columns={"value": "accuracy %"})
run.keep("blind", blind.rename_axis("on fold 10"))

# %% tags=["display", "hide-input"]
run.table(
    "blind",
    caption="Trained at the paper's size, our features also gain on patients that did not help to choose them.",
    note="The intervals cover the draws of training patients. The test patients are the same for all.",
    digits=1,
)

# %% [markdown]
# Would more patients do instead? We train on more and more of folds 1 to 7, as they come, and test on fold 10. The
# classifier then expects PTB-XL's mix of classes. For the paper's mix, we swap the $\pi_k$ of equation 5.

# %% tags=["experiment"]
from copy import copy


@cached
def trained_on(n_records: int, X: np.ndarray) -> RegularisedLDA:
    return fit(subsample(cohort.select(train.index), n_records, seed).table, X=X)


def with_priors(model: RegularisedLDA, wanted: pd.Series) -> RegularisedLDA:
    ratio = wanted / train["label"].value_counts()
    changed = copy(model)
    changed.offsets_ = model.offsets_ + np.log(ratio[model.classes_].to_numpy())
    return changed


curve = {}
for n_records in [n for n in (500, 1000, 2000, 4000) if n < len(train)] + [len(train)]:
    for name, features in both_features.items():
        model = trained_on(n_records, features)
        as_it_comes = answer(model, test, X=features)
        reweighted = answer(with_priors(model, paper_counts), test, X=features)
        curve["The paper's mix", name, n_records] = at_paper_mix(reweighted)
        curve["PTB-XL's mix", name, n_records] = 100 * as_it_comes["right"].mean()
curve = pd.Series(curve).rename_axis(["mix", "features", "training records"])
run.keep("learning_curve", curve.to_frame("accuracy %"))

# %% tags=["display", "hide-input"]
run.chart(
    "learning_curve",
    lambda table: {
        mix: charts.lines(
            rows, "training records", "accuracy %", "features", log_x=True
        )
        for mix, rows in table.groupby("mix", sort=False)
    },
    caption="More patients do not bring the paper's method to 75% at the paper's mix. It gets there only on PTB-XL's easier mix.",
    note="""Each point is one draw. At PTB-XL's mix, 500 records hold far fewer diseased hearts than the paper's
    500 did.""",
)

# %% [markdown]
# Accuracy hides the rare classes. The [balanced accuracy](../book/glossary.md#balanced-accuracy) counts each class
# alike. `estimates` gives each figure an interval, by resampling the patients of fold 10.

# %% tags=["experiment"]
from ecglib.evaluation import estimates

model = trained_on(len(train), X)
final = answer(model, test)
ours = answer(trained_on(len(train), X_ours), test, X=X_ours)


def balanced(answers: pd.DataFrame) -> float:
    return answers.groupby("label")["right"].mean().mean()


statistics = {
    "accuracy": lambda rows: final["right"].iloc[rows].mean(),
    "balanced accuracy": lambda rows: balanced(final.iloc[rows]),
    "ours: accuracy": lambda rows: ours["right"].iloc[rows].mean(),
    "ours: balanced accuracy": lambda rows: balanced(ours.iloc[rows]),
    "always answering NOR": lambda rows: np.mean(final["label"].iloc[rows] == "NOR"),
}
fold_10 = 100 * estimates(statistics, final["patient"], size.resamples, seed)
run.keep("fold_10", fold_10.rename(columns={"value": "on fold 10, %"}))

# %% tags=["display", "hide-input"]
run.table(
    "fold_10",
    caption="Trained on every record, the classifier is mostly right, and still misses much of the disease.",
    note="These figures are at PTB-XL's own mix.",
    digits=1,
)

# %% [markdown]
# ## Ours: does it know when it is wrong?
#
# Here are the votes of our ECG's beats, from that last classifier.

# %% tags=["experiment"]
votes = pd.DataFrame(model.predict_proba(our_beats), columns=model.classes_)
votes = votes.rename_axis(index="beat", columns="class")
run.keep("example", votes.stack().to_frame("probability"))

# %% tags=["display", "hide-input"]
run.chart(
    "example",
    lambda table: charts.dots(table, "probability", "class"),
    caption="The beats of our ECG nearly agree, so both doubts are low.",
    note="Each dot is one beat. Their mean is the answer.",
)

# %% [markdown]
# A useful doubt is higher on the wrong answers than on the right ones. The [AUROC](../book/glossary.md#auroc) is the
# chance of that for a random pair. We also hand the most doubtful ECGs to a person, and count the errors that remain.

# %% tags=["experiment"]
wrong = ~final["right"].to_numpy()
doubts = {
    name: final[name].to_numpy() for name in ("low probability", "beats disagree")
}
areas = {
    name: lambda rows, doubt=doubt: metrics.auroc(wrong[rows], doubt[rows])
    for name, doubt in doubts.items()
}
run.keep("error_auroc", estimates(areas, final["patient"], size.resamples, seed))
run.keep("referral", metrics.referral_curves(wrong, doubts))

# %% tags=["display", "hide-input"]
run.chart(
    "referral",
    lambda table: charts.referral(table, "error %", by="measure"),
    caption="Referring by either doubt lowers the error on fold 10.",
    note="Drag the slider to read the curves.",
)

# %% tags=["display", "remove-input"]
run.say("""
    A low probability picks out the errors with an AUROC of {error_auroc; low probability; value; .2f with interval},
    and disagreement with {error_auroc; beats disagree; value; .2f with interval}. Disagreement has a blind spot. If
    every beat is misread in the same way, the beats agree, and it gives no warning.
""")

# %% [markdown]
# ## What replicates, and what we changed
#
# The overfit replicates, and so does the gain from each cure. The paper's method does not reach its accuracy of 75%
# here. But its labels were of another kind, so that is no evidence against its figure.
#
# | Departure | Why |
# |---|---|
# | Six classes | PTB-XL has almost no hypertrophy of both ventricles. The code takes any number. |
# | Each of the ten runs draws new patients | The spread then includes the luck of the sample, not only of the folds. |
# | Our own detector and filter design | The paper describes neither. |
# | The single beat is the middle one | The paper does not say which. |
# | A missing age is the mean age of the outer training fold | Some of PTB-XL's ages are blank. |
# | 100 Hz files, interpolated | The features hold nothing above 40 Hz. |
#
# ## Exercises
#
# 1. Replace the mean in equation 6 with a majority vote, in which each beat names one class. Is anything lost?


# %% tags=["solution", "hide-cell"]
def majority(probabilities):
    winners = probabilities.argmax(axis=1)
    return np.bincount(winners, minlength=probabilities.shape[1]) / len(winners)


voted = experiment(steps=steps | {"combine_beats": majority})
run.keep("exercise_1", accuracies({"equation 6": best, "a majority vote": voted}))
run.table(
    "exercise_1",
    caption="Little changes, since the beats of a record seldom disagree.",
    digits=1,
)

# %% [markdown]
# 2. Drop the term $\log \pi_k$ from equation 5, so that no class is favoured for being common. What happens to the
#    accuracy, and to the balanced accuracy?


# %% tags=["solution", "hide-cell"]
def without_priors(means, covariance, priors):
    return discriminant(means, covariance, np.ones_like(priors))


even = experiment(steps=steps | {"discriminant": without_priors})
table = accuracies({"equation 5": best, "without the priors": even})
table["balanced accuracy %"] = [100 * balanced(best), 100 * balanced(even)]
run.keep("exercise_2", table)
run.table(
    "exercise_2",
    caption="The priors hardly matter: the evidence of 266 features outweighs them.",
    digits=1,
)

# %% [markdown]
# 3. Shrinkage pulls towards a round cloud. Instead, keep the cloud's widest axes as they are, and raise only those
#    whose variance is below $\alpha$. Is that floor all that shrinkage does?


# %% tags=["solution", "hide-cell"]
def with_floor(covariance, alpha):
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.maximum(variances, alpha)) @ axes.T


floored = experiment(steps=steps | {"shrink": with_floor})
run.keep("exercise_3", accuracies({"equation 4": best, "a floor alone": floored}))
run.table(
    "exercise_3",
    caption="The floor alone does as well, so the thin axes were the trouble.",
    digits=1,
)

# %% tags=["experiment", "remove-input"]
from ecglib.evaluation import weighted

run.uses(cohort.name, training_records=len(train), test_records=len(test), beats=len(X))
plain = experiment(multi_beat=False, shrinkage=False, runs=size.judging_runs)
title = "right with none of the cures, %"
run.score("baseline_accuracy", by_run(plain), "higher", title)
title = "right with every beat and shrinkage, %"
cured = by_run(experiment(runs=size.judging_runs))
interval = mean_interval(cured, PERCENT)
run.score("paper_size_accuracy", cured, "higher", title)
resamples = weighted.patient_weights(final["patient"], size.resamples, seed)
title = "right on fold 10, trained on every record, %"
run.score("accuracy", [100 * weighted.mean(~wrong, resamples)], "higher", title)
area = weighted.auroc(wrong, doubts["low probability"], resamples)
run.score("error_auroc", [area], "higher", "AUROC of the doubt for errors, fold 10")
run.finish(
    paper_size_accuracy_low=interval["low"],
    paper_size_accuracy_high=interval["high"],
    paper_size_our_accuracy=gap.loc["our features", "accuracy %"],
    firm_our_accuracy=gap.loc["our features and firm labels", "accuracy %"],
    balanced_accuracy=fold_10.loc["balanced accuracy", "value"],
    our_accuracy=fold_10.loc["ours: accuracy", "value"],
    our_balanced_accuracy=fold_10.loc["ours: balanced accuracy", "value"],
)

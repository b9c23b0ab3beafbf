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
# to say "ask a cardiologist" instead? {cite:t}`vranken2021` compared the candidates:
#
# 1. Train a residual network to diagnose or triage twelve-lead ECGs.
# 2. Get many answers for each ECG, from dropout, random weights or several networks.
# 3. Call their variance {term}`epistemic uncertainty`, and estimate {term}`aleatoric uncertainty` too.
# 4. Check the ranking, the calibration, and the response to a disease that it never saw.
# 5. Methods that estimate both kinds did best, and were unsure where cardiologists disagreed.
#
# One run of this chapter is one task in one setting. The last sections gather all the recorded runs.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 600 records for a few seconds: it shows the steps, not the results
record = False  # write the results to book/results
task = "diagnosis"  # or triage
dataset = "ptb-xl"  # or cpsc2018, for diagnosis
withhold = False  # keep one class out of training
train_size = 0  # training records, or 0 for all
preset = "compact"  # or paper
methods = "all"  # or names with commas, such as "none,MCD"
repeats = 1  # how often to train everything with new seeds
readers = ""  # a table of test records with the columns record, reader_1 and reader_2
seed = 0

# %% tags=["hide-input"]
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from ecglib import charts
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.confidence.baselines import fit_temperature, with_temperature
from ecglib.confidence.sampling import ENSEMBLE_SIZE, METHODS, Prediction, fit_together
from ecglib.datasets import labels
from ecglib.datasets.cpsc import load_cpsc2018
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import bootstrap, interval
from ecglib.evaluation.readers import (
    read_readers,
    reader_agreement,
    uncertainty_by_doubt,
)
from ecglib.evaluation.splits import check_disjoint, split_folds, subsample
from ecglib.models.deep.classifier import PRESETS, DeepClassifier
from ecglib.models.deep.network import ResidualNetwork
from ecglib.progress import progress
from ecglib.publishing.run import Run, require
from ecglib.record import INDEPENDENT_LEADS

require("dataset", dataset, ["ptb-xl", "cpsc2018"])
require("task", task, ["diagnosis", "triage"] if dataset == "ptb-xl" else ["diagnosis"])
require("preset", preset, PRESETS)
asked = METHODS if methods == "all" else ["none", *map(str.strip, methods.split(","))]
chosen = {require("methods", name, METHODS): METHODS[name] for name in asked}
run = Run(
    "vranken_uncertainty",
    globals(),
    needs=[dataset],
    variants=["task", "withhold", "train_size", "preset", "methods", "repeats"],
)
run

# %% [markdown]
# ## Two tasks
#
# The Utrecht ECGs are private, so we rebuild both tasks on PTB-XL.
#
# **Diagnosis** has the paper's classes, except ST elevation, which is too rare here. Each ECG gets
# one: a finding outranks "normal", and an ECG with two of the findings, or none of the classes, is
# left out. **Triage** asks how soon a cardiologist should look, and takes an ECG's most urgent
# statement from the table below. That table is model-labelled, and no clinician has reviewed it.
# PTB-XL's infarcts are mostly old, so they count as not acute.

# %% tags=["hide-input"]
levels = {level: " ".join(sorted(codes)) for level, codes in labels.TRIAGE.items()}
charts.table(pd.Series(levels).to_frame("SCP statements"))

# %%
if dataset == "cpsc2018":
    if not run.real:
        raise ValueError("CPSC2018 is not simulated. Run `ecglib fetch cpsc2018`.")
    cohort = load_cpsc2018()
else:
    ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
    cohort = ptbxl.labelled(getattr(labels, task)(ptbxl.table["codes"]))

# %% [markdown]
# To see what happens when a new disease arrives, `withhold` keeps one out of training: atrial
# fibrillation for diagnosis, and the acute arrhythmias for triage. Those are so rare that, like the
# paper, we move them all to the test set, and take their patients out of the other sets.

# %% tags=["hide-input"]
table = cohort.table
if not withhold:
    unseen = pd.Series(False, table.index)
elif task == "diagnosis":
    unseen = table["label"] == "AF"
else:
    unseen = table["codes"].map(
        lambda codes: not labels.ACUTE_ARRHYTHMIAS.isdisjoint(codes)
    )
if task == "triage":
    moved = table["patient"].isin(table["patient"][unseen]) & (table["fold"] != 10)
    table = table.assign(fold=table["fold"].mask(moved, 10))[unseen | ~moved]
learn, validation, test = split_folds(replace(cohort, table=table))
learn, validation = (
    part.select(~unseen[part.table.index]) for part in (learn, validation)
)
if train_size or not full:
    learn = subsample(learn, train_size or 600, seed)
if not full:
    validation, test = subsample(validation, 200, seed), subsample(test, 300, seed)
check_disjoint(
    learn.table["patient"], validation.table["patient"], test.table["patient"]
)
print(
    f"{len(learn):,} ECGs to train on, {len(validation):,} to validate, {len(test):,} to test"
)

# %% [markdown]
# ## The network
#
# Each residual block has two branches: one looks at neighbouring samples, and a dilated one at
# neighbouring beats. The loss is the focal loss, which spends less effort on ECGs that are already
# right:
#
# $$ L = -(1 - p_\text{true})^\gamma \log p_\text{true}, \qquad \gamma = 1 $$ (focal)
#
# The preset `paper` has the published size and schedule. The preset `compact` keeps the design but is
# small enough to train many times on a laptop, and is the one that the reference run uses.

# %% tags=["hide-input"]
sizes = {
    name: {
        "weights": sum(w.numel() for w in ResidualNetwork(p.sizes, 8, 8).parameters()),
        "blocks": len(p.sizes.widths) * p.sizes.blocks_per_group,
        "widest block": max(p.sizes.widths),
        "epochs": p.schedule.epochs,
        "batch": p.schedule.batch_size,
    }
    for name, p in PRESETS.items()
}
charts.table(pd.DataFrame(sizes).T)

# %% [markdown]
# ## Ten ways to be unsure
#
# | Method | Where the many answers come from | Uncertainty |
# |---|---|---|
# | none | One answer: the plain softmax | One minus its highest probability |
# | MCD | 25 passes with dropout on, and batch statistics frozen | Epistemic |
# | VI | 25 draws of weights that were trained as Gaussians | Epistemic |
# | ENS | Five networks, trained independently | Epistemic |
# | SSE | Five snapshots of one training, one per cosine cycle | Epistemic |
# | AUX | One answer, with a learned variance for each logit | Aleatoric |
# | MCD+AUX, ENS+AUX, SSE+AUX | As above, with AUX networks | The sum |
# | VI+BD | As VI | The sum, by Bayesian decomposition |
#
# With $p_s$ the probability of the winning class in answer $s$, the decomposition
# {cite:p}`kwon2020` is
#
# $$ \text{epistemic} = \operatorname{Var}_s(p_s), \qquad \text{aleatoric} = \operatorname{Mean}_s\big(p_s (1 - p_s)\big) $$ (kwon)
#
# AUX adds Gaussian noise of the learned variance to the logits 100 times, and averages the
# probabilities {cite:p}`kendall2017`. Its aleatoric uncertainty is the variance of the winning logit.
#
# The ten rows need 13 trainings, since the single networks are members of the ensembles. Each is
# cached when it finishes, so a run that is killed resumes.

# %%
X_learn = learn.signals(INDEPENDENT_LEADS)
classes = np.unique(learn.table["label"])
epochs = PRESETS[preset].schedule.epochs
if preset == "compact" and full:  # about as many steps, whatever the task
    epochs = 20 if len(learn) < 3000 else 5 if task == "triage" else epochs
elif not full:
    epochs = 5
needed = {
    repr(network): network
    for method in chosen.values()
    for i in range(repeats)
    for network in method.networks(epochs, seed + ENSEMBLE_SIZE * i, preset)
}
fit_together(list(needed.values()), X_learn, learn.table["label"])


# %%
@cached
def draws_of(network: DeepClassifier, ecgs, dropout: bool):
    network.fit(X_learn, learn.table["label"])  # from the cache
    return network.draw(
        ecgs.signals(INDEPENDENT_LEADS), dropout, n_draws=25 if full else 8
    )


@cache
def predict(name: str, ecgs, offset: int = 0) -> Prediction:
    method = METHODS[name]
    networks = method.networks(epochs, seed + offset, preset)
    return method.summarise(
        [draws_of(n, ecgs, method.source == "dropout") for n in networks]
    )


predictions = {name: predict(name, test) for name in progress(chosen, "Methods")}

# %% [markdown]
# ## Scoring
#
# Three questions are asked of each method. Are the answers good (macro one-against-one
# {term}`AUC <AUROC>`)? Does the uncertainty put the bad answers last ({term}`AUCO`)? Does 80% confidence
# mean 80% right ({term}`ECE`)? Lower is better for the last two.


# %% tags=["hide-input"]
def scorer(prediction: Prediction, ecgs):
    """The scores of some rows of these ECGs."""
    truth, p = (
        metrics.class_indices(ecgs.table["label"], classes),
        prediction.probabilities,
    )
    right, brier = p.argmax(axis=1) == truth, metrics.brier_scores(truth, p)
    new, u, confidence = (
        unseen[ecgs.table.index].to_numpy(),
        prediction.uncertainty,
        p.max(axis=1),
    )

    def scores(rows=slice(None)) -> pd.Series:
        kept = metrics.risk_after_referral(
            right[rows], u[rows], np.array([0, 0.25, 0.5, 0.75])
        )
        return pd.Series(
            {
                "AUC": metrics.pairwise_auroc(truth[rows], p[rows]),
                "AUCO": metrics.auco(brier[rows], u[rows]),
                "ECE": metrics.ece(right[rows], confidence[rows]),
                **dict(zip(["0%", "25%", "50%", "75%"], kept, strict=True)),
                "AUCO by confidence": metrics.auco(brier[rows], -confidence[rows]),
                "withheld AUROC": metrics.auroc(new[rows], u[rows]),
            }
        )

    return scores


scorers = {name: scorer(prediction, test) for name, prediction in predictions.items()}
scores = pd.DataFrame({name: score() for name, score in scorers.items()}).T.rename_axis(
    "method"
)

# %% tags=["hide-input"]
# The paper's Tables 3 to 6. Each entry is AUCO, ECE, and the accuracy after referring 0, 25, 50 and
# 75%, in hundredths, in the order of METHODS. Its CPSC2018 column stands beside our small sample.
PUBLISHED = {
    (
        "triage",
        False,
    ): "5 11 - - - -, 11 8 82 86 88 90, 8 7 80 85 91 98, 11 6 81 85 88 90, 11 5 81 83 88 93, 10 4 81 84 88 96, 9 7 82 85 89 95, 6 7 80 88 93 98, 8 8 82 87 93 96, 12 3 78 81 87 94",
    (
        "triage",
        True,
    ): "7 10 - - - -, 15 5 80 82 83 87, 10 8 81 86 90 93, 10 7 82 87 89 93, 10 4 80 85 90 93, 9 5 80 85 91 96, 12 7 80 84 89 92, 7 8 81 88 93 97, 10 7 81 88 90 93, 10 3 79 83 90 95",
    (
        "diagnosis",
        False,
    ): "2 9 - - - -, 3 6 92 96 98 100, 2 2 91 97 99 100, 2 3 92 97 99 100, 3 4 91 96 99 100, 7 2 92 95 95 95, 3 3 92 96 99 100, 2 2 91 98 99 100, 2 4 92 98 99 100, 5 4 91 95 97 99",
    (
        "diagnosis",
        True,
    ): "4 3 - - - -, 3 4 82 94 99 100, 4 6 81 93 98 100, 4 4 83 92 98 100, 4 4 82 92 98 100, 8 5 82 92 95 96, 4 4 82 94 99 99, 4 6 81 93 99 100, 4 4 83 93 99 100, 4 4 82 93 98 99",
    (
        "small",
        False,
    ): "21 17 - - - -, 15 7 69 76 88 93, 20 9 70 74 77 87, 14 9 73 82 91 93, 24 6 66 65 71 73, 18 18 71 75 87 93, 18 14 72 79 85 93, 20 9 70 73 79 89, 16 6 73 77 83 95, 26 6 66 67 75 81",
    (
        "small",
        True,
    ): "28 25 - - - -, 20 12 59 66 80 88, 17 11 61 70 79 93, 22 18 62 69 83 88, 28 9 56 56 61 77, 23 26 60 68 78 85, 31 24 57 63 71 81, 15 11 61 72 84 93, 26 6 61 60 62 84, 42 7 58 57 57 53",
}
REFERRED = ["0%", "25%", "50%", "75%"]


def published(key: tuple[str, bool]) -> pd.DataFrame:
    cells = pd.DataFrame(
        map(str.split, PUBLISHED[key].split(",")),
        pd.Index(list(METHODS)[:10], name="method"),
    )
    return (
        cells.replace("-", np.nan)
        .astype(float)
        .set_axis(["AUCO", "ECE", *REFERRED], axis=1)
        / 100
    )


is_small = task == "diagnosis" and (train_size or dataset == "cpsc2018")
paper = published(("small" if is_small else task, withhold))
run.keep("scores", scores)
run.compare(
    "tables_3_and_4", scores[["AUC", "AUCO", "ECE"]], paper[["AUCO", "ECE"]], digits=3
)

# %% [markdown]
# ## How much of that is noise?
#
# A third decimal means nothing until we know how far it moves by chance. There are two kinds of
# chance. One is which patients were tested: we resample them, and take each method's AUCO minus the
# plain softmax's on the same resample. Left of zero is better than the softmax.

# %% tags=["hide-input"]
resampled = {
    name: pd.DataFrame(
        bootstrap(score, test.table["patient"], 400 if full else 20, seed),
        columns=scores.columns,
    )
    for name, score in progress(scorers.items(), "Bootstrap")
}
intervals = (
    pd.DataFrame(
        [
            (
                name,
                metric,
                scores.loc[name, metric],
                *interval(values[metric].to_numpy()),
            )
            for name, values in resampled.items()
            for metric in ["AUC", "AUCO", "ECE", "25%", "withheld AUROC"]
        ],
        columns=["method", "metric", "value", "low", "high"],
    )
    .set_index(["metric", "method"])
    .dropna()
    .sort_index(level=0, sort_remaining=False)
)
gaps = pd.DataFrame(
    [
        interval((values - resampled["none"])["AUCO"].to_numpy())
        for values in resampled.values()
    ],
    scores.index,
    ["low", "high"],
).assign(**{"AUCO minus softmax": scores["AUCO"] - scores.loc["none", "AUCO"]})
run.figure(
    "gaps",
    gaps,
    lambda t: charts.dots(t, "AUCO minus softmax", "method", interval=("low", "high")),
)

# %% tags=["hide-cell"]
run.compare("intervals", intervals, digits=3)

# %% [markdown]
# The other is the seed. Methods that use one ordinary network are repeated on three of the ensemble's
# members at no cost. The rest are repeated only when `repeats` is above 1, as in the recorded run on
# the small sample. Each point is one seed.


# %% tags=["hide-input"]
def offsets(name: str) -> range:
    if METHODS[name].source in ("one", "dropout") and preset == "compact":
        return range(3)
    return range(0, ENSEMBLE_SIZE * repeats, ENSEMBLE_SIZE)


by_seed = pd.DataFrame(
    {
        (name, i): scorer(predict(name, test, i), test)()
        for name in progress(chosen, "Seeds")
        for i in offsets(name)
    }
).T.rename_axis(["method", "seed"])[["AUC", "AUCO", "ECE"]]
run.figure("seeds", by_seed, lambda t: charts.dots(t, "AUCO", "method"))

# %% [markdown]
# ## Ranking and calibration, drawn
#
# AUCO is the area under these curves: the mean {term}`Brier score` that is left after referral, beyond
# what an oracle would leave. Click a name in the legend to pick it out.

# %% tags=["hide-input"]
truth, shares = metrics.class_indices(test.table["label"], classes), np.arange(0, 91, 5)
wrong = {
    name: p.probabilities.argmax(axis=1) != truth for name, p in predictions.items()
}
curves = []
for name, p in predictions.items():
    brier = metrics.brier_scores(truth, p.probabilities)
    left, oracle = (
        metrics.risk_after_referral(brier, u, shares / 100)
        for u in (p.uncertainty, brier)
    )
    accuracy = 1 - metrics.risk_after_referral(wrong[name], p.uncertainty, shares / 100)
    curve = {
        "referred %": shares,
        "excess Brier score": left - oracle,
        "accuracy": accuracy,
    }
    curves.append(pd.DataFrame(curve).assign(method=name))
curves = pd.concat(curves)
run.figure(
    "ranking",
    curves.drop(columns="accuracy"),
    lambda t: charts.lines(t, "referred %", "excess Brier score", by="method"),
)

# %% [markdown]
# In a calibration plot (the paper's figure 3), a point below the diagonal is overconfident. Bins with
# fewer than ten ECGs are not drawn.

# %% tags=["hide-input"]
bins = pd.concat(
    metrics.calibration_bins(~wrong[name], p.probabilities.max(axis=1)).assign(
        method=name
    )
    for name, p in predictions.items()
    if name in ("none", "MCD", "VI+BD", "ENS", "ENS+AUX")
)
run.figure(
    "calibration",
    bins,
    lambda t: charts.lines(
        t[t["n"] >= 10], "confidence", "accuracy", by="method", diagonal=True
    ),
)

# %% [markdown]
# Does each kind of uncertainty at least fall as the confidence rises? It should, and then the rank
# correlation below is near −1.

# %% tags=["hide-input"]
falls = {
    name: spearmanr(p.uncertainty, p.probabilities.max(axis=1)).statistic
    for name, p in predictions.items()
}
falls = scores[["AUCO", "AUCO by confidence"]].assign(correlation=falls)
run.compare("against_confidence", falls, digits=3)

# %% [markdown]
# ## In the clinic
#
# The least certain ECGs go to a cardiologist, and the network keeps the rest. Drag the threshold to see
# how accurate it is on those that it keeps (figure 4). The table is the paper's Table 5, or Table 6
# when a class is withheld.

# %%
run.figure(
    "referral",
    curves.drop(columns="excess Brier score"),
    lambda t: charts.referral(t, "accuracy", by="method"),
)

# %%
run.compare("tables_5_and_6", scores[REFERRED], paper[REFERRED].dropna(), digits=3)

# %% [markdown]
# Picking the best of ten on the test set would flatter it. So we pick the lowest AUCO on the validation
# set, and look up that method's test scores. **Ours:** the focal loss makes a network timid, and
# averaging makes it more so, so the second row also divides the logits by one temperature, fitted on
# the validation set {cite:p}`guo2017`.

# %%
on_validation = {
    name: scorer(predict(name, validation), validation)()["AUCO"] for name in chosen
}
best = min(on_validation, key=on_validation.get)
truth_known = metrics.class_indices(validation.table["label"], classes)
temperature = fit_temperature(predict(best, validation).probabilities, truth_known)
scaled = with_temperature(predictions[best].probabilities, temperature)
picked = {
    best: scores.loc[best],
    f"ours: {best} with a temperature": scorer(
        replace(predictions[best], probabilities=scaled), test
    )(),
}
picked = pd.DataFrame(picked).T.rename_axis("method")[["AUC", "ECE", "25%"]]
run.compare("picked", picked, digits=3)

# %% [markdown]
# Whose ECGs are referred? Figure 5 follows each class as the threshold tightens, here for VI+BD.

# %% tags=["hide-input"]
followed = "VI+BD" if "VI+BD" in chosen else "none"
group = test.table["label"].mask(unseen[test.table.index], "withheld")
remaining = []
for name in {"ENS+AUX", followed} & set(chosen):
    place = pd.Series(predictions[name].uncertainty, group.index).rank(pct=True)
    kept = pd.DataFrame(
        {s: 100 * (place <= 1 - s / 100).groupby(group).mean() for s in shares}
    )
    kept = (
        kept.rename_axis(index="class", columns="referred %").stack().to_frame("kept %")
    )
    remaining.append(kept.reset_index().assign(method=name))


def class_curves(table: pd.DataFrame, method: str = followed):
    return charts.lines(
        table[table["method"] == method], "referred %", "kept %", by="class"
    )


run.figure(
    "per_class", pd.concat(remaining).sort_values("method", kind="stable"), class_curves
)

# %% [markdown]
# And here are the paper's two recommended methods when atrial fibrillation was never trained on. A curve
# that falls early is a class that is referred first.

# %% tags=["hide-input"]
af_withheld = run.reference("per_class", "withhold=True")
charts.panels(
    {f"{m}, reference run": class_curves(af_withheld, m) for m in ("VI+BD", "ENS+AUX")}
)

# %% [markdown]
# ## Unsure where people are unsure?
#
# The paper's figure 6 compares the uncertainty on ECGs where two cardiologists agreed and disagreed.
# Give the parameter `readers` a table of two readers' labels, and that is what runs here.
#
# PTB-XL has no second reading, so the reference run uses two **proxies** for doubt: the flag that a
# second opinion was sought, and a statement with a likelihood below 100. Neither is disagreement, and
# Cohen's kappa cannot be computed from them.

# %% tags=["hide-input"]
u = pd.Series(predictions[followed].uncertainty, test.table.index)
signs = {}
if readers:
    readings = read_readers(readers, test.table.index)
    print(reader_agreement(readings).round(3).to_dict())
    signs["readers disagree"] = readings["reader_1"] != readings["reader_2"]
elif dataset == "ptb-xl":
    signs["proxy: second opinion"] = test.table["second_opinion"]
    signs["proxy: likelihood below 100"] = test.table["codes"].map(
        lambda c: any(0 < v < 100 for v in c.values())
    )
doubt = {
    name: uncertainty_by_doubt(u[sign.index], sign, test.table["label"][sign.index])
    for name, sign in signs.items()
}
run.compare(
    "doubt", pd.concat(doubt, names=["sign"]), digits=3
) if doubt else "No table of readers."

# %% [markdown]
# ## All the recorded runs
#
# The reference run is seven runs of this chapter: diagnosis on all records, diagnosis on 1,000, and
# triage, each with and without a withheld class, and the `paper` preset once.

# %% tags=["hide-input"]
SETTINGS = {
    "diagnosis": "",
    "diagnosis, withheld": "withhold=True",
    "small": "train_size=1000 repeats=3",
    "small, withheld": "withhold=True train_size=1000",
    "triage": "task=triage",
    "triage, withheld": "task=triage withhold=True",
}
PAPER_PRESET = "preset=paper methods=none"
recorded = run.across_variants("scores")
complete = {*SETTINGS.values(), PAPER_PRESET} <= set(recorded)
recorded = pd.concat(
    {k: recorded.get(v, scores * np.nan) for k, v in SETTINGS.items()},
    names=["setting"],
)
in_paper = pd.concat(
    {k: published((k.split(",")[0], "," in k)) for k in SETTINGS}, names=["setting"]
)
charts.panels(
    {
        f"{metric}, {source}": charts.heatmap(
            values.reset_index(), "setting", "method", metric, digits
        )
        for metric in ("AUCO", "ECE")
        for source, values, digits in [
            ("paper", in_paper, 2),
            ("reference run", recorded, 3),
        ]
    }
)

# %% [markdown]
# Those are the paper's Tables 3 and 4 beside ours; its CPSC2018 columns stand in for "small". The next
# table counts the settings in which a method's AUCO differs from the plain softmax's by more than its
# paired 95% interval. That interval leaves out the seeds, so a lone entry is weak evidence.

# %% tags=["hide-input"]
all_gaps = run.across_variants("gaps")
all_gaps = pd.concat(
    {k: all_gaps.get(v, gaps * np.nan) for k, v in SETTINGS.items()}, names=["setting"]
)
verdicts = pd.DataFrame({"better": all_gaps["high"] < 0, "worse": all_gaps["low"] > 0})
verdicts = verdicts.groupby("method", sort=False).sum().drop("none")
verdicts.insert(1, "cannot tell", len(SETTINGS) - verdicts.sum(axis=1))
charts.table(verdicts)


# %% tags=["remove-input"]
def findings():
    main, small, new = (
        recorded.loc[k] for k in ("diagnosis", "small", "diagnosis, withheld")
    )
    area = recorded["AUC"].unstack("method")
    apart = area.sub(area["none"], axis=0).abs().max(axis=1)
    pick, warmed = run.reference("picked").to_numpy()
    variance = run.reference("against_confidence").loc["AUX"]
    sign = run.reference("doubt").xs("all", level="class")
    large = run.reference("scores", PAPER_PRESET).loc["none"]
    spread = run.reference("seeds", SETTINGS["small"]).loc["none", "AUCO"]
    return say(f"""
        **The comparison is fair on diagnosis.** The base network's AUC is {main.loc["none", "AUC"]:.3f},
        and no method is more than {apart["diagnosis"]:.3f} from it. They are further apart on triage (up to
        {apart[["triage", "triage, withheld"]].max():.3f}, for SSE+AUX, whose cycles are short) and on the small sample (up to
        {apart[["small", "small, withheld"]].max():.3f}), where the seed alone moves the base network as far. The
        full-size `paper` network reaches only {large["AUC"]:.3f}: it was designed for twenty times as many
        ECGs, and has none of `compact`'s help with the rare classes.

        **Referral works.** The method picked on the validation set is right on {pick[2]:.1%} of the
        diagnoses that remain once a quarter are referred. Its ECE is {pick[1]:.3f}, or {warmed[1]:.3f} with
        a temperature.

        **The plain softmax is hard to beat.** It keeps {main.loc["none", "25%"]:.1%} right at the same
        threshold, with an ECE of {main.loc["none", "ECE"]:.3f}. VI+BD, one of the paper's two
        recommendations, is the only method that is regularly its equal. Even the withheld atrial
        fibrillation is flagged as well by the softmax (AUROC {new.loc["none", "withheld AUROC"]:.2f}) as by
        VI+BD ({new.loc["VI+BD", "withheld AUROC"]:.2f}) or the ensemble
        ({new.loc["ENS", "withheld AUROC"]:.2f}).

        **The learned variance points the wrong way.** Its rank correlation with the confidence is
        {variance["correlation"]:+.2f}, so the AUX rows tend to refer the *easy* ECGs first, the paper's other
        recommendation included. The networks are sound: ranked by their confidence, AUX's AUCO is
        {variance["AUCO by confidence"]:.3f} and not {variance["AUCO"]:.3f}. A likely reason is that noise on a
        logit costs nothing where the margin is wide, so nothing holds the variance down there. And since a
        logit's variance dwarfs a probability's, it swamps the sum.

        **Small data and large data** point the way that the paper says. On all records, adding the aleatoric
        part takes VI's AUCO from {main.loc["VI", "AUCO"]:.3f} to {main.loc["VI+BD", "AUCO"]:.3f} for diagnosis,
        and from {recorded.loc[("triage", "VI"), "AUCO"]:.3f} to {recorded.loc[("triage", "VI+BD"), "AUCO"]:.3f}
        for triage. On 1,000 records the purely epistemic ensemble
        ({small.loc["ENS", "AUCO"]:.3f}) does as well as VI+BD ({small.loc["VI+BD", "AUCO"]:.3f}). But there the seed alone moves the
        softmax between {spread.min():.3f} and {spread.max():.3f}, so we name no winner.

        **Doubt.** The median uncertainty is {sign["median doubt"].iloc[1]:.3f} on ECGs with a likelihood below
        100, against {sign["median clear"].iloc[1]:.3f} on the others. Much of that is the mix of classes, since
        within most classes the difference vanishes. Only {sign["n doubt"].iloc[0]:.0f} test ECGs had a second
        opinion, too few to tell (p = {sign["p"].iloc[0]:.2f}).
    """)


findings() if complete else None

# %% [markdown]
# ## What replicates, and what we changed
#
# Referring uncertain ECGs raises accuracy, and a withheld disease is referred early. That the sampling
# methods rank or calibrate *better than the softmax* does not replicate, and neither does the usefulness
# of the learned variance. The paper's own Table 3 already has the softmax first or equal first on its two
# large data sets in distribution. All of this is about a small network on public data, and may differ with
# theirs.
#
# | Departure | Why |
# |---|---|
# | PTB-XL at 100 Hz, with our own label tables | The Utrecht data is private, and 500 Hz costs five times as much. |
# | `compact` has four blocks, a stem with stride 5, dropout 0.1, and pools by maximum as well as mean | It has to train 13 times per setting on two cores. |
# | `compact` uses a cosine schedule, random crops and gains, and draws rare classes more often, with the loss corrected for that | Without these a short training hardly learns the rare classes. |
# | The KL term of VI is weighted by 0.01 | The network has far more weights than there are ECGs to constrain them. |
# | AUX averages probabilities, not logits | The authors' code averages the noisy logits first, which all but cancels the variance. |
# | Snapshot training gets a quarter more epochs | Each of five cycles has to converge. |
# | The base row is ranked by its highest probability | The paper does not say what it used. |
#
# | In the paper | Here |
# |---|---|
# | Table 1 | "Ten ways to be unsure" |
# | Table 2 | Not reproduced: it describes the private data. Our class counts are in {doc}`ecg_data`. |
# | Tables 3 to 6, and figures 3 to 5 | Above, with PTB-XL in place of the Utrecht data |
# | Figure 6 | With proxies only, since PTB-XL has no second reading |
# | Figures 1 and 2 | Not redrawn: diagrams of the methods and of referral |
#
# ## Exercises
#
# 1. Add `Method("ensemble", "decomposed")` to `METHODS`. It needs no new training. Does it beat VI+BD?
# 2. Divide AUX's variance by the squared margin between the two highest logits. Does the ranking recover?
# 3. Withhold LBBB instead of AF. Is a class that looks like nothing else easier to flag, or harder?

# %% tags=["remove-input"]
run.uses(cohort.name, train=len(learn), validation=len(validation), test=len(test))
run.finish(
    softmax_auc=scores.loc["none", "AUC"],
    largest_auc_gap=(scores["AUC"] - scores.loc["none", "AUC"]).abs().max(),
    picked_ece=scores.loc[best, "ECE"],
    picked_ece_with_temperature=picked["ECE"].iloc[1],
    picked_accuracy_after_referring_a_quarter=scores.loc[best, "25%"],
)

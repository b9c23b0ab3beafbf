# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Holst 1999: how wrong was it on ECGs like this one?
#
# A colleague can say "this is a typical infarct", or "I have not seen one quite like this". A
# network that outputs 0.98 sounds the same in both cases. {cite:t}`holst1999` gave it the second
# voice:
#
# 1. Train a small network to recognise a healed anterior infarct from 24 measurements.
# 2. Cluster the training ECGs.
# 3. Measure the network's error in each cluster, on patients that it has not seen.
# 4. Give a new ECG the error of the clusters that it is near.
# 5. The quarter with the lowest estimate is classified almost perfectly: better than the quarter
#    with the most extreme outputs.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True makes 50 draws at the paper's size, and uses all records
record = False  # write the results to book/results
n_hidden = 5  # units in the hidden layer
n_clusters = 20  # the first K to try
temperature = 1.0  # T
seed = 0

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
from sklearn.metrics import roc_curve
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import charts
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.confidence.clusters import ClusterErrorEstimate
from ecglib.datasets import labels
from ecglib.datasets.catalogue import MissingDataError
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates
from ecglib.evaluation.splits import (
    draw_counts,
    one_per_patient,
    split_folds,
    subsample,
)
from ecglib.features.measurements import MEASUREMENTS, measure_cohort
from ecglib.models import criteria
from ecglib.models.langevin import LangevinMLP
from ecglib.progress import progress
from ecglib.publishing.run import Run
from ecglib.signal.averaging import dominant_beat

run = Run("holst_error_estimate", globals(), needs=["ptb-xl"])
run

# %% [markdown]
# ## The patients and their measurements
#
# As in the paper, the infarct group has an anterior infarct with or without an inferior one, and the
# controls are normal or have only an inferior one. Holst knew the truth from catheterisation. Our
# labels are readings of the ECG, which makes the task easier, so expect higher scores than his.
#
# The inputs are the eight {doc}`wave measurements <wave_measurements>` of leads V2, V3 and V4.

# %%
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(labels.anterior_infarction(ptbxl.table["codes"]))
cohort = cohort if full else subsample(cohort, 1600, seed)
ANTERIOR = ["V2", "V3", "V4"]
INPUTS = [f"{lead} {name}" for lead in ANTERIOR for name in MEASUREMENTS]
records = cohort.table.join(measure_cohort(cohort, criteria.LEADS))
records["infarct"] = records["label"] == "AMI"
left_out = records["problem"][records["problem"] != ""]
print(
    f"{len(records):,} records. Not measurable, and left out:",
    left_out.value_counts().to_dict(),
)
records = records.drop(left_out.index)
folds = [
    records.loc[part.table.index] for part in split_folds(cohort.select(records.index))
]

# %% [markdown]
# ## The network
#
# It has 24 inputs, five hidden units and one output. *Langevin* updating {cite:p}`rognvaldsson1994`
# is back-propagation with Gaussian noise $\xi$ added to every step:
#
# $$ \Delta w_t = -\eta\, \nabla E + 0.7\, \Delta w_{t-1} + \xi_t $$ (langevin)
#
# The learning rate $\eta$ falls geometrically from 0.5 to 0.1. Training stops when the error reaches
# the level at which threefold cross-validation began to get worse.


# %%
@cached
def train_network(train: pd.DataFrame, noise: float = 0.01):
    mlp = LangevinMLP(n_hidden, noise=noise, random_state=seed)
    model = make_pipeline(StandardScaler(), mlp)
    return model.fit(
        train[INPUTS], train["infarct"], langevinmlp__patients=train["patient"]
    )


# %% [markdown]
# ## The error estimate
#
# K-means divides the training ECGs into clusters with centres $y_a$. $K$ is lowered until each has
# at least 20 validation cases. If $E_k$ is the distance between output and target for such a case,
# then cluster $a$, with $n_a$ cases, has a mean error and a "confidence limit" (the paper's
# equations 1 and 2):
#
# $$ E_a = \frac{1}{n_a} \sum_{k \in a} E_k \qquad CL_a = \frac{1.96\, E_a}{\sqrt{n_a}} $$ (cluster-error)
#
# A new ECG $x$ gets the limits of the clusters, weighted by closeness (equations 3 and 4):
#
# $$ P_a \propto e^{-\lVert x - y_a \rVert^2 / T} \qquad CL(x) = \sum_a P_a\, CL_a $$ (error-estimate)


# %%
def answer(train, validation, test, noise: float = 0.01, **changes) -> pd.DataFrame:
    network = train_network(train[[*INPUTS, "infarct", "patient"]], noise)
    settings = {"n_clusters": n_clusters, "temperature": temperature, **changes}
    estimate = ClusterErrorEstimate(network, random_state=seed, **settings)
    estimate.fit(train[INPUTS], validation[INPUTS], validation["infarct"])
    output = network.predict_proba(test[INPUTS])[:, 1]
    return test[["patient", "infarct"]].assign(
        output=output,
        wrong=(output > 0.5) != test["infarct"],
        estimate=estimate.uncertainty(test[INPUTS]),
        doubt=np.minimum(output, 1 - output),
        K=len(estimate.centres_),
    )


# %% tags=["hide-input"]
def subgroups(answers: pd.DataFrame) -> dict[str, pd.DataFrame]:
    surest = answers["estimate"].rank(method="first", pct=True) <= 0.25
    extreme = answers["doubt"].rank(method="first", pct=True) <= 0.25
    return {
        "all": answers,
        "lowest estimates": answers[surest],
        "the rest": answers[~surest],
        "most extreme outputs": answers[extreme],
    }


def describe(answers: pd.DataFrame) -> pd.DataFrame:
    rows = {
        name: {
            "ROC area": metrics.auroc(group["infarct"], group["output"]),
            "error %": 100 * group["wrong"].mean(),
            "infarcts %": 100 * group["infarct"].mean(),
        }
        for name, group in subgroups(answers).items()
    }
    return pd.DataFrame(rows).T.rename_axis("group")


# %% [markdown]
# ## At the paper's size
#
# Its Table 1 has 432 patients for training, 400 for validation and 417 for testing, a third of them
# with an infarct. We draw such sets many times from folds 1 to 7, with one record per patient.
#
# A subgroup that holds only one class has no ROC area, so the table also says in how many draws there
# was one, and gives the error rate, which always exists.

# %% tags=["hide-input"]
TABLE_1 = {"AMI": (145, 129, 140), "control": (287, 271, 277)}
draws = []
for i in range(50 if full else 3):
    people = one_per_patient(folds[0], seed + i)
    draws.append(
        [people.iloc[rows] for rows in draw_counts(people["label"], TABLE_1, seed + i)]
    )
small = [answer(*draw) for draw in progress(draws, "Draws")]
by_group = pd.concat(map(describe, small)).groupby("group", sort=False)
paper_size = by_group.mean().assign(
    **{"draws with an area": by_group["ROC area"].count()}
)
published = pd.DataFrame(
    [
        [0.887, 0.845, 0.922],
        [0.995, 0.982, 1.0],
        [0.796, 0.728, 0.858],
        [0.928, 0.853, 0.981],
    ],
    paper_size.index,
    ["ROC area", "low", "high"],
)
run.compare("paper_size", paper_size, paper=published[["ROC area"]], digits=3)

# %% tags=["remove-input"]
mean = run.reference("paper_size")
say(f"""
    The estimate helps, but far less than in the paper: the quarter with the lowest estimates has
    {mean.loc["lowest estimates", "error %"]:.1f}% errors, against {mean.loc["all", "error %"]:.1f}%
    overall, and its ROC area is no better. The quarter with the most extreme outputs, which needs no
    clusters and no validation set, has only {mean.loc["most extreme outputs", "error %"]:.1f}%. At this
    size **the paper's ordering is reversed.**
""")

# %% [markdown]
# ## At full size
#
# Now we train on folds 1 to 7, measure the clusters' errors on fold 9, and test on fold 10. *Low* and
# *high* are the 95% {term}`bootstrap interval` of the ROC area.

# %% tags=["hide-input"]
answers = answer(*folds)
groups = subgroups(answers)
areas = pd.concat(
    estimates(
        {
            name: lambda rows, g=g: metrics.auroc(
                *g[["infarct", "output"]].to_numpy(float)[rows].T
            )
        },
        g["patient"],
        1000 if full else 100,
        seed,
    )
    for name, g in groups.items()
)
full_size = describe(answers).join(areas[["low", "high"]])
run.compare(
    "full_size",
    full_size[["ROC area", "low", "high", "error %", "infarcts %"]],
    published,
    3,
)

# %% tags=["remove-input"]
big = run.reference("full_size")
say(f"""
    The network reaches an area of {big.loc["all", "ROC area"]:.3f}, with
    {big.loc["all", "error %"]:.1f}% errors. With more validation cases there can be more clusters, and
    now the method works as advertised: the surest quarter has
    {big.loc["lowest estimates", "error %"]:.1f}% errors. The most extreme outputs have
    {big.loc["most extreme outputs", "error %"]:.1f}%. Each of those is a handful of ECGs, so neither
    can be called better.
""")

# %% [markdown]
# Figure 2 plots each test ECG's estimate against its output. We bin the points, and show the count by
# area. Figure 3 has the ROC curves, for the groups that have one.

# %% tags=["hide-input"]
binned = pd.DataFrame(
    {
        "output": (25 * answers["output"]).round() / 25,
        "error estimate": answers["estimate"].round(3),
        "truth": answers["infarct"].map({True: "infarct", False: "control"}),
    }
)
run.figure(
    "figure_2",
    binned.value_counts().sort_index().to_frame("ECGs"),
    lambda table: charts.scatter(
        table, "output", "error estimate", by="truth", size="ECGs"
    ),
)

# %%
curves = []
for name, group in groups.items():
    if group["infarct"].nunique() == 2:
        false_alarms, found, _ = roc_curve(group["infarct"], group["output"])
        curve = {"1 − specificity": false_alarms, "sensitivity": found, "group": name}
        curves.append(pd.DataFrame(curve).round(2).drop_duplicates())
run.figure(
    "figure_3",
    pd.concat(curves),
    lambda table: charts.lines(
        table, "1 − specificity", "sensitivity", by="group", diagonal=True
    ),
)

# %% [markdown]
# Figure 1 shows three ECGs that the network calls infarcts: one rightly with a low estimate, one
# wrongly with a high estimate as a warning, and one wrongly with little warning.

# %% tags=["hide-input"]
called = answers[answers["output"] > 0.5].sort_values("estimate")
cases = [
    called[~called["wrong"]][:1],
    called[called["wrong"]][-1:],
    called[called["wrong"]][:1],
]
charts.panels(
    {
        f"{'Infarct' if case.infarct else 'Control'}: output {case.output:.2f}, estimate {case.estimate:.3f}": charts.ecg_paper(
            dominant_beat(cohort.ecg(case.Index)).ecg.pick(*ANTERIOR)
        )
        for case in pd.concat(cases).itertuples()
    }
)

# %% [markdown]
# ## Against rules
#
# Conventional programs grade their statements as definite, probable or possible. Holst found that
# dropping the hedged statements did not make his rule-based program any more accurate. Its thresholds
# are not public, so our rules follow the three tiers of Q-wave patterns in the Minnesota code
# {cite:p}`prineas2010`, on V1 to V5. The table gives the percentage of each group in each tier.

# %%
test = folds[2]
tier = criteria.anterior_infarct_tier(test)
graded = tier.replace(["probable", "possible"], "probable or possible")
shares = 100 * pd.crosstab(graded, test["label"], normalize="columns")
counts = pd.DataFrame({"AMI": [57, 24, 59], "control": [4, 5, 268]})
counts.index = pd.Index(["definite", "probable or possible", "none"], name="tier")
run.compare(
    "rules", shares.reindex(counts.index, fill_value=0), 100 * counts / counts.sum(), 1
)

# %%
rule_right = (tier != "none") == test["infarct"]
unhedged = rule_right[tier.isin(["definite", "none"])]
statements = pd.Index(["all", "without the hedged ones"], name="statements")
run.compare(
    "rule_accuracy",
    pd.DataFrame(
        {"accuracy %": [100 * rule_right.mean(), 100 * unhedged.mean()]}, statements
    ),
    paper=pd.DataFrame({"accuracy %": [83.7, 83.8]}, statements),
    digits=1,
)

# %% [markdown]
# ## What matters?
#
# Each row changes one thing, and is averaged over the draws at the paper's size. The last column is
# the {term}`AUROC` with which the estimate picks out the errors, which uses the whole ranking and
# not one quarter of it.

# %% tags=["hide-input"]
variants = {"as described": {}, "ours: no root in eq. 2": {"root": False}}
variants |= {f"at most {k} clusters": {"n_clusters": k} for k in (2, 4)}
variants["smaller clusters (5 cases)"] = {"n_clusters": 30, "min_cases": 5}
variants |= {f"T = {t}": {"temperature": t} for t in (0.1, 10, 100)}
variants["plain back-propagation"] = {"noise": 0.0}


def score(answers: pd.DataFrame) -> dict[str, float]:
    return {
        "K": answers["K"].mean(),
        "ROC area": metrics.auroc(answers["infarct"], answers["output"]),
        "error in surest quarter %": 100
        * subgroups(answers)["lowest estimates"]["wrong"].mean(),
        "AUROC for errors": metrics.auroc(answers["wrong"], answers["estimate"]),
    }


trials = {
    name: [answer(*draw, **changes) for draw in draws]
    for name, changes in progress(variants.items(), "Ablations")
}
trials["the output alone"] = [a.assign(estimate=a["doubt"], K=np.nan) for a in small]
ablations = pd.DataFrame(
    {name: pd.DataFrame(map(score, t)).mean() for name, t in trials.items()}
)
run.compare("ablations", ablations.T.rename_axis("variant"), digits=3)

# %% tags=["remove-input"]
ranks, area = (
    run.reference("ablations")[name] for name in ("AUROC for errors", "ROC area")
)
say(f"""
    Equation 2 divides by the root of a cluster's size, so a large cluster looks reliable whatever
    its error. Without the root the AUROC is {ranks["ours: no root in eq. 2"]:.2f}, against
    {ranks["as described"]:.2f} with it. No setting comes near the output alone, at
    {ranks["the output alone"]:.2f}. Smaller clusters help most: the rule of 20 cases leaves only about
    {run.reference("ablations").loc["as described", "K"]:.0f} here, where the paper had 7. The Langevin
    noise does not help: the ROC area is
    {area["as described"]:.3f} with it and {area["plain back-propagation"]:.3f} without.
""")

# %% [markdown]
# ## What does 100 Hz cost?
#
# At 100 Hz a Q wave is two to four samples wide. For the records that are here at both rates, we
# measure twice, and pass both versions through the full-size network and the rules.

# %% tags=["hide-input"]
try:
    fine = load_ptbxl(500) if run.real else simulate_ptbxl(100, fs=500)
except MissingDataError:
    print("No 500 Hz records here. `ecglib fetch ptb-xl --500hz` adds them.")
    cost = pd.Series(dtype=float)
else:
    fine = fine.select(
        fine.table.index.intersection(ptbxl.table.index)[: 2000 if full else 100]
    )
    pair = [
        measure_cohort(c, criteria.LEADS)
        for c in (fine, ptbxl.select(fine.table.index))
    ]
    high, low = (
        m[(pair[0]["problem"] == "") & (pair[1]["problem"] == "")] for m in pair
    )
    gaps = (
        (high[INPUTS] - low[INPUTS])
        .abs()
        .mean()
        .groupby(lambda name: name[3:], sort=False)
    )
    network = train_network(folds[0][[*INPUTS, "infarct", "patient"]])
    judges = {
        "network": lambda m: network.predict(m[INPUTS]),
        "rules": criteria.anterior_infarct_tier,
    }
    changed = {
        f"{k}: answers changed, %": 100 * np.mean(f(high) != f(low))
        for k, f in judges.items()
    }
    cost = pd.Series(
        {"records": len(high), **gaps.mean().add_prefix("mean gap in "), **changed}
    )
run.compare(
    "sampling_rate", cost.rename_axis("between the rates").to_frame("value"), digits=3
)

# %% tags=["remove-input"]
gap = run.reference("sampling_rate")["value"]
say(f"""
    On {gap["records"]:.0f} records, Q durations differ between the rates by
    {gap["mean gap in Q ms"]:.1f} ms on average, and R amplitudes by {gap["mean gap in R mV"]:.2f} mV,
    since sharp peaks are filtered away. That changes {gap["network: answers changed, %"]:.0f}% of the
    network's answers, but {gap["rules: answers changed, %"]:.0f}% of the rules' tiers: a hard threshold
    feels every millisecond. Read the rules' scores above with that in mind.
""")

# %% [markdown]
# ## What replicates, and what we changed
#
# Given enough validation cases, the error estimate does find ECGs that are almost always classified
# correctly. That it does so better than the network's own output does not replicate, and neither does
# the finding that a rule-based program gains nothing by dropping its hedged statements. One likely reason is the labels: Holst's included
# infarcts that leave no trace on the ECG, which no output can warn of, while ours are visible by
# definition.
#
# | Departure | Why |
# |---|---|
# | Our own measurements, from interpolated 100 Hz files | His program and data are not public. |
# | Inputs are standardised, for the network and the clusters | The paper does not say, and T = 1 needs a scale. |
# | Batches of 10, at most 100 epochs, noise falling from 0.01 | The paper gives none of these. |
# | Ordinary k-means from random training points | The paper's "modified" k-means is not described. |
# | Minnesota-style tiers as the rules | See above. They are not a certified coder. |
#
# The paper's four equations and three figures are above. Its one table gives the sizes of our draws.
#
# ## Exercises
#
# 1. Pass a bundle branch block, which is in neither group, through the network. Does the estimate
#    rise? Equation {eq}`error-estimate` makes the weights sum to 1: what does that mean for an ECG
#    far from *every* cluster?
# 2. Add the network's output to the features that are clustered, with the argument `embed`. Does
#    the combination beat the output alone?

# %% tags=["remove-input"]
run.uses(
    cohort.name,
    **dict(zip(["train", "validation", "test"], map(len, folds), strict=True)),
    unmeasurable=len(left_out),
)
run.finish(
    roc_area=full_size.loc["all", "ROC area"],
    error=full_size.loc["all", "error %"],
    surest_quarter_error=full_size.loc["lowest estimates", "error %"],
    extreme_quarter_error=full_size.loc["most extreme outputs", "error %"],
)

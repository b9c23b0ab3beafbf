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
# A colleague can say "this is a typical infarct", or "I have not seen one quite like this". A network that
# outputs 0.98 sounds the same in both cases. {cite:t}`holst1999` gave it the second voice, and found that
# this picked out the safe answers better than the output itself.
#
# **What we found.** The estimate does pick out safer answers. At the paper's size, errors fall from
# {headline}`holst_error_estimate paper_size_error .1f`% to
# {headline}`holst_error_estimate paper_size_surest_error .1f`% in its surest quarter. But the network's own
# output does better, at {headline}`holst_error_estimate paper_size_extreme_error .1f`%, and needs no clusters.
# That stays so when we keep only the firmly stated infarcts.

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
from sklearn.decomposition import PCA
from sklearn.metrics import roc_curve
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import charts
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.confidence.clusters import ClusterErrorEstimate, soft_assignments
from ecglib.datasets import labels
from ecglib.datasets.example import RESTING_CREDIT, resting_example
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates, mean_interval
from ecglib.evaluation.splits import (
    draw_counts,
    one_per_patient,
    split_folds,
    subsample,
)
from ecglib.features.measurements import MEASUREMENTS, measure, measure_cohort
from ecglib.models import criteria
from ecglib.models.langevin import LangevinMLP
from ecglib.progress import progress
from ecglib.publishing.run import Run, published
from ecglib.signal.averaging import dominant_beat

run = Run("holst_error_estimate", globals(), needs=["ptb-xl"])
run.opening(
    [
        ("beat", "An average beat", "in V2, V3 and V4"),
        ("numbers", "24 measurements", "of its waves"),
        ("network", "A small network", "says infarct or not"),
        ("clusters", "Similar ECGs", "on which its errors are known"),
        ("gauge", "An error estimate", "borrowed from them"),
    ],
    "The estimate never looks at the network's output. It asks how the network fared on similar ECGs.",
)

# %% [markdown]
# ## The patients and their measurements
#
# As in the paper, the infarct group has an anterior infarct with or without an inferior one. The controls are
# normal, or have only an inferior one. Holst knew the truth from catheterisation. Our labels are readings of
# the ECG, so our scores are not directly comparable with his.
#
# The inputs are the eight {doc}`wave measurements <wave_measurements>` of leads V2, V3 and V4. We will follow
# one ECG through every step.

# %% tags=["hide-input"]
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(labels.anterior_infarction(ptbxl.table["codes"]))
cohort = cohort if full else subsample(cohort, 1600, seed)
ANTERIOR = ["V2", "V3", "V4"]
INPUTS = [f"{lead} {name}" for lead in ANTERIOR for name in MEASUREMENTS]
records = cohort.table.join(measure_cohort(cohort, criteria.LEADS))
records["infarct"] = records["label"] == "AMI"
left_out = records.index[records["problem"] != ""]
records = records.drop(left_out)
folds = [
    records.loc[part.table.index] for part in split_folds(cohort.select(records.index))
]
average = dominant_beat(resting_example())
charts.figure(
    charts.ecg_paper(average.ecg.pick(*ANTERIOR)),
    caption=f"Our ECG's average beat has an R wave in each lead, and no Q wave to speak of. {RESTING_CREDIT}",
)

# %%
measured = measure(average, ANTERIOR)

# %% tags=["hide-input"]
charts.table(measured.T, 2, "The 24 numbers that the network is given for our ECG.")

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
def estimator(train, validation, noise: float = 0.01, **changes):
    network = train_network(train[[*INPUTS, "infarct", "patient"]], noise)
    settings = {"n_clusters": n_clusters, "temperature": temperature, **changes}
    estimate = ClusterErrorEstimate(network, random_state=seed, **settings)
    return estimate.fit(train[INPUTS], validation[INPUTS], validation["infarct"])


fitted = estimator(folds[0], folds[1])
x = pd.DataFrame([measured.to_numpy().ravel()], columns=INPUTS)
point = fitted.scaler_.transform(x.to_numpy())
weights = soft_assignments(point, fitted.centres_, temperature)[0]

# %% tags=["hide-input"]
ours = {
    "output": fitted.classifier.predict_proba(x)[0, 1],
    "estimate": fitted.uncertainty(x)[0],
}
run.keep("example", pd.DataFrame([ours]))
steps = pd.DataFrame(
    {
        "validation cases": fitted.sizes_,
        "mean error E": fitted.errors_,
        "limit CL": fitted.limits_,
        "weight P": weights,
        "P × CL": weights * fitted.limits_,
    },
    pd.Index(1 + np.arange(len(weights)), name="cluster"),
)
run.compare(
    "example_clusters",
    steps.sort_values("weight P", ascending=False),
    digits=4,
    show=lambda t: t[:5],
    caption="""The five clusters nearest to our ECG, after training on folds 1 to 7 and measuring the errors on fold 9.
    Nearly all the weight falls on the nearest.""",
)

# %% tags=["remove-input"]
ours = run.reference("example").iloc[0]
say(f"""
    The network's output for our ECG is {ours["output"]:.3f}, where 1 would be an infarct. The last column adds up
    to its error estimate, {ours["estimate"]:.4f}. Now move an ECG yourself.
""")

# %% tags=["hide-input"]
AXES = ["first principal component", "second principal component"]
plane = PCA(2, svd_solver="full").fit(
    fitted.scaler_.transform(folds[0][INPUTS].to_numpy())
)
flat = pd.DataFrame(plane.transform(fitted.centres_), columns=AXES)
run.figure(
    "clusters",
    flat.assign(limit=fitted.limits_),
    lambda t: charts.among_clusters(t, *AXES, "limit"),
    caption="""The diamond takes its estimate from the nearest clusters, here flattened to two dimensions. Slide it far
    from them all: it keeps the nearest one's estimate, however far off that is. So the method cannot notice an unfamiliar ECG.""",
)

# %% [markdown]
# ## At the paper's size
#
# Its Table 1 has 432 patients for training, 400 for validation and 417 for testing, a third of them with an
# infarct. We draw such sets fifty times from folds 1 to 7, with one record for each patient. The paper compares
# the quarter of the test ECGs with the lowest estimates against the quarter with the most extreme outputs.


# %% tags=["hide-input"]
def answer(train, validation, test, **changes) -> pd.DataFrame:
    estimate = estimator(train, validation, **changes)
    output = estimate.classifier.predict_proba(test[INPUTS])[:, 1]
    return test[["patient", "infarct"]].assign(
        output=output,
        wrong=(output > 0.5) != test["infarct"],
        estimate=estimate.uncertainty(test[INPUTS]),
        doubt=np.minimum(output, 1 - output),
        K=len(estimate.centres_),
    )


def subgroups(answers: pd.DataFrame) -> dict[str, pd.DataFrame]:
    surest = answers["estimate"].rank(method="first", pct=True) <= 0.25
    extreme = answers["doubt"].rank(method="first", pct=True) <= 0.25
    return {
        "all": answers,
        "lowest estimates": answers[surest],
        "the rest": answers[~surest],
        "most extreme outputs": answers[extreme],
    }


def named(name: str, estimate) -> dict[str, float]:
    return dict(
        zip([name, f"{name} low", f"{name} high"], dict(estimate).values(), strict=True)
    )


def over_draws(trials: list[pd.DataFrame]) -> pd.DataFrame:
    groups, rows = list(map(subgroups, trials)), {}
    for name in groups[0]:
        areas = [metrics.auroc(g[name]["infarct"], g[name]["output"]) for g in groups]
        errors = [100 * g[name]["wrong"].mean() for g in groups]
        rows[name] = named("ROC area", mean_interval(areas)) | named(
            "error %", mean_interval(errors)
        )
        rows[name]["draws with an area"] = np.isfinite(areas).sum()
    return pd.DataFrame(rows).T.rename_axis("group")


def draws_from(records: pd.DataFrame) -> list[list[pd.DataFrame]]:
    counts = {
        name: tuple(row) for name, row in published("holst_1999_table_1").iterrows()
    }
    people = [one_per_patient(records, seed + i) for i in range(50 if full else 2)]
    return [
        [p.iloc[rows] for rows in draw_counts(p["label"], counts, seed + i)]
        for i, p in enumerate(people)
    ]


draws, paper_areas = draws_from(folds[0]), published("holst_1999_areas")
small = [answer(*draw) for draw in progress(draws, "Draws")]
paper_size = over_draws(small)
run.compare(
    "paper_size",
    paper_size,
    paper_areas,
    digits={"ROC area": 3, "error %": 1, "": 0},
    show=lambda t: t.iloc[:, :-1],
    caption="""The paper's ordering is reversed: the most extreme outputs hold fewer errors than the lowest estimates.
    Our intervals are for the mean of the draws. A quarter that holds only one class has no ROC area.""",
)

# %% [markdown]
# ## What matters?
#
# Could the labels be to blame? Over a third of PTB-XL's anterior infarcts are hedged, with a likelihood of 50 or
# less. One row below uses only the firm ones. Another is a **control**, which shuffles the estimates between the
# ECGs. We score by the {term}`AUROC` with which a measure picks out the errors, which uses the whole ranking.

# %% tags=["hide-input"]
likelihood = folds[0]["codes"].map(
    lambda c: max(c.get(code, -1) for code in labels.STRUCTURES["AMI"])
)
firm = folds[0][~likelihood.between(0, 50)]
variants = {
    "no root in eq. 2 (ours)": {"root": False},
    "at most 2 clusters": {"n_clusters": 2},
}
variants["clusters of 5 cases"] = {"n_clusters": 30, "min_cases": 5}
variants |= {f"T = {t}": {"temperature": t} for t in (0.1, 10)}
variants["plain back-propagation"] = {"noise": 0.0}
trials = {
    "as described": small,
    "firm labels": [answer(*d) for d in progress(draws_from(firm), "Firm")],
}
for name, changes in progress(variants.items(), "Ablations"):
    trials[name] = [answer(*draw, **changes) for draw in draws]
shuffled = np.random.default_rng(seed).permutation
trials["control: shuffled"] = [
    a.assign(estimate=shuffled(a["estimate"])) for a in small
]
ablations = {
    (name, measure): mean_interval(
        [metrics.auroc(a["wrong"], a[column]) for a in trial]
    )
    | {"K": np.mean([a["K"].mean() for a in trial])}
    | {"error %": 100 * np.mean([a["wrong"].mean() for a in trial])}
    for name, trial in trials.items()
    for measure, column in {"clusters": "estimate", "highest output": "doubt"}.items()
}
ablations = pd.DataFrame(ablations).T.rename_axis(["variant", "measure"])
run.figure(
    "ablations",
    ablations.rename(columns={"value": "AUROC for errors"}),
    lambda t: charts.dots(
        t, "AUROC for errors", "variant", "measure", ("low", "high"), mark=0.5
    ),
    caption="""With more than two clusters the estimate beats chance, and in every variant it loses to the output. The lines are 95%
    intervals over the draws.""",
)

# %% tags=["remove-input"]
rows = run.reference("ablations").xs("clusters", level="measure")
ranks = rows["AUROC for errors"]
say(f"""
    Firm labels cut the network's errors from {rows.loc["as described", "error %"]:.1f}% to
    {rows.loc["firm labels", "error %"]:.1f}%, but do not change which measure wins. The paper's equation 2 divides by the root of a
    cluster's size, so a large cluster looks reliable whatever its error. Without the root the AUROC is
    {ranks["no root in eq. 2 (ours)"]:.2f}, against {ranks["as described"]:.2f} with it. Smaller clusters help most: the
    rule of 20 cases leaves only about {rows.loc["as described", "K"]:.0f} here, where the paper had 7.
""")

# %% [markdown]
# ## At full size
#
# With folds 1 to 7 for training and fold 9 for validation, there can be more clusters. We test on fold 10.

# %% tags=["hide-input"]
answers = answer(*folds)
groups, full_size = subgroups(answers), {}
for name, group in groups.items():
    truth, output = group["infarct"].to_numpy(), group["output"].to_numpy()
    area = {name: lambda rows, t=truth, o=output: metrics.auroc(t[rows], o[rows])}
    area = estimates(area, group["patient"], 1000 if full else 50, seed).iloc[0]
    full_size[name] = named("ROC area", area) | metrics.rate(group["wrong"], "error %")
full_size = pd.DataFrame(full_size).T.rename_axis("group")
run.compare(
    "full_size",
    full_size,
    paper_areas,
    {"ROC area": 3, "": 1},
    caption="""Now the surest quarter is almost free of errors, as in the paper. So is the quarter with the most
    extreme outputs, and neither can be called better.""",
)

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
    lambda t: charts.scatter(t, "output", "error estimate", by="truth", size="ECGs"),
    caption="""As in the paper's figure 2, the lowest estimates belong to ECGs with an extreme output. A larger mark
    stands for more ECGs.""",
)

# %% tags=["hide-input"]
curves = []
for name, group in groups.items():
    if group["infarct"].nunique() == 2:
        false_alarms, found, _ = roc_curve(group["infarct"], group["output"])
        curve = {"1 − specificity": false_alarms, "sensitivity": found, "group": name}
        curves.append(pd.DataFrame(curve).round(2).drop_duplicates())
run.figure(
    "figure_3",
    pd.concat(curves),
    lambda t: charts.lines(
        t, "1 − specificity", "sensitivity", by="group", diagonal=True
    ),
    caption="The paper's figure 3 on our data. All the curves lie near the corner, which leaves little to gain.",
)

# %% [markdown]
# ## Against rules
#
# Conventional programs grade their statements as definite, probable or possible. Holst found that
# dropping the hedged statements did not make his rule-based program any more accurate. Its thresholds
# are not public, so our rules follow the three tiers of Q-wave patterns in the Minnesota code
# {cite:p}`prineas2010`, on V1 to V5.

# %%
tier = criteria.anterior_infarct_tier(folds[2])

# %% tags=["hide-input"]
graded = tier.replace(["probable", "possible"], "probable or possible")
theirs = published("holst_1999_rules")
counts = pd.crosstab(graded, folds[2]["label"]).reindex_like(theirs).fillna(0)


def rule_table(counts: pd.DataFrame) -> pd.DataFrame:
    right = counts["AMI"].mask(counts.index == "none", counts["control"])
    rows = {"all": counts.index, "without the hedged ones": ["definite", "none"]}
    table = {
        name: {
            "accuracy %": 100 * right[kept].sum() / counts.loc[kept].sum(axis=None),
            "share of the ECGs %": 100
            * counts.loc[kept].sum(axis=None)
            / counts.sum(axis=None),
        }
        for name, kept in rows.items()
    }
    return pd.DataFrame(table).T.rename_axis("statements")


rules = rule_table(counts)
run.compare(
    "rule_accuracy",
    rules,
    rule_table(theirs).round(1),
    digits=1,
    caption="Our rules do gain by dropping their hedged statements. They are other rules, so this does not test his.",
)

# %% [markdown]
# ## What replicates, and what we changed
#
# Given enough validation cases, the error estimate finds ECGs that are almost always classified correctly. That it
# does so better than the network's own output does not replicate. One likely reason is the labels. Holst's included
# infarcts that leave no trace on the ECG, which no output can warn of, while ours are visible by definition. His
# own two intervals also barely part. No code was published to check ours against.
#
# | Departure | Why |
# |---|---|
# | Our own measurements, from interpolated 100 Hz files | His program and data are not public. {doc}`wave_measurements` gives the cost. |
# | Inputs are standardised, for the network and the clusters | The paper does not say, and T = 1 needs a scale. |
# | Batches of 10, at most 100 epochs, noise falling from 0.01 | The paper gives none of these. |
# | Ordinary k-means from random training points | The paper's "modified" k-means is not described. |
# | Minnesota-style tiers as the rules | See above. They are not a certified coder. |
#
# ## Exercises
#
# 1. The paper's figure 1 shows ECGs that the network calls infarcts. Draw the wrong one that had the least warning.

# %% tags=["solution", "hide-cell"]
case = (
    answers[answers["output"] > 0.5]
    .sort_values(["wrong", "estimate"], ascending=[False, True])
    .iloc[0]
)
charts.figure(
    charts.ecg_paper(dominant_beat(cohort.ecg(case.name)).ecg.pick(*ANTERIOR)),
    caption=f"""{"An infarct" if case["infarct"] else "A control"} from {cohort.name}, with an output of
    {case["output"]:.2f} and an estimate of {case["estimate"]:.3f}.""",
)

# %% [markdown]
# 2. Add the network's output to the features that are clustered, with the argument `embed`. Does the combination
#    beat the output alone?


# %% tags=["solution", "hide-cell"]
def with_output(X):
    return np.hstack([X, np.tile(fitted.classifier.predict_proba(X)[:, 1:], 24)])


both = answer(*folds, embed=with_output)
print(
    {k: f"{metrics.auroc(both['wrong'], both[k]):.2f}" for k in ("estimate", "doubt")}
)

# %% tags=["remove-input"]
run.uses(
    cohort.name,
    **dict(zip(["train", "validation", "test"], map(len, folds), strict=True)),
    unmeasurable=len(left_out),
)
run.finish(
    paper_size_error=paper_size.loc["all", "error %"],
    paper_size_surest_error=paper_size.loc["lowest estimates", "error %"],
    paper_size_extreme_error=paper_size.loc["most extreme outputs", "error %"],
    roc_area=full_size.loc["all", "ROC area"],
    error=full_size.loc["all", "error %"],
    surest_quarter_error=full_size.loc["lowest estimates", "error %"],
    extreme_quarter_error=full_size.loc["most extreme outputs", "error %"],
)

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
# A colleague can say "this is a typical infarct", or "I have not seen one quite like this". A network that outputs
# 0.98 sounds the same in both cases. [Holst et al. (1999)](../book/bibliography.md#holst1999) gave it the second
# voice, and found that this picked out the safe answers better than the output itself.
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
n_hidden = 5  # units in the hidden layer
n_clusters = 20  # the first K to try
temperature = 1.0  # T
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, published, require

run = Run("holst_error_estimate", globals(), needs=["ptb-xl"])
require("n_hidden", n_hidden, above=0)
require("n_clusters", n_clusters, above=0)
require("temperature", temperature, above=0)
size = run.sizes(
    records={"quick": 3000, "full": None},  # None takes them all
    draws={"quick": 10, "full": 50},  # of as many patients as the paper had
    ablation_draws={"quick": 3, "full": 50},
    resamples={"quick": 200, "full": 1000},  # for an interval on fold 10
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** The estimate does pick out safer answers. With as many patients as the paper had, errors fall
    from {paper_size_error; .1f %} to {paper_size_surest_error; .1f %} in its surest quarter. With his seven clusters they
    fall to {paper_size; lowest estimates, seven clusters; error %; .1f %}. But the network's own
    output does better, at {paper_size_extreme_error; .1f %}, and needs no clusters. That stays so when we keep only
    the firmly stated infarcts.
""")
run.opening(
    [
        ("beat", "An average beat", "in V2, V3 and V4"),
        ("numbers", "Measurements", "of its waves"),
        ("network", "A small network", "says infarct or not"),
        ("clusters", "Similar ECGs", "on which its errors are known"),
        ("gauge", "An error estimate", "borrowed from them"),
    ],
    "The estimate never looks at the network's output. It asks how the network fared on similar ECGs.",
)

# %% [markdown]
# ## The average beat
#
# The question is whether the heart's front wall has an old [infarct](../book/glossary.md#infarct). Dead muscle makes
# no voltage. So the leads that face it, V2 to V4, lose their upward R wave, and start with a downward Q wave instead.
#
# We will try each step on one real ECG, which is in none of our data sets. Its beats are first averaged, to cancel
# the noise. Then three moments are found in the average: the onset and the offset of the QRS complex, and the end of
# the T wave. [Measuring the waves](wave_measurements.ipynb) shows how.

# %%
from ecglib.datasets import resting_example
from ecglib.features import common_boundaries
from ecglib.signal import dominant_beat, lead_boundaries

leads = ["V2", "V3", "V4"]
average = dominant_beat(resting_example())
onset, offset, t_end = common_boundaries(lead_boundaries(average))

# %% tags=["display", "hide-input"]
from ecglib.datasets import RESTING_CREDIT

moments = {"QRS onset": onset, "QRS offset": offset, "T end": t_end}
marks = pd.DataFrame(
    {"time": sample / average.ecg.fs, "kind": kind, "lead": lead}
    for kind, sample in moments.items()
    for lead in leads
)
charts.figure(
    charts.ecg_paper(average.ecg.pick(*leads), marks),
    caption=f"Our ECG's average beat starts upwards in each lead, so it has no Q wave. {RESTING_CREDIT}",
)

# %% [markdown]
# ## The measurements
#
# Each lead gives eight numbers. Five describe the complex: the sizes of its Q, R and S waves, and how long Q and R
# last. An infarct also changes the recovery that follows. So the other three are voltages on the way from the QRS
# offset to the end of the T wave:
#
# $$ \text{ST}_k = s\Big(t_\text{offset} + \frac{k}{6}\,(t_\text{T end} - t_\text{offset})\Big) \qquad k = 1, 3, 5 \tag{1} $$
#
# All voltages count from the level at the onset, when the ventricles are still at rest.

# %%
from ecglib.features import find_qrs_waves, measure


def measure_lead(lead: np.ndarray, onset: int, offset: int, t_end: int) -> list:
    levelled = lead - lead[onset - 2 : onset + 1].mean()
    q, r, s = find_qrs_waves(levelled[onset : offset + 1])
    st_t = levelled[offset + (t_end - offset) * np.array([1, 3, 5]) // 6]
    return [q.size, r.size, s.size, q.duration, r.duration, *st_t]


measured = measure(average, leads, measure_lead)
print(measured.T.round(2))

# %% [markdown]
# ## The network
#
# Those 24 numbers, each scaled to the same spread, go into a small neural network. A hidden unit takes a weighted sum
# of them, and squashes it between −1 and 1 with $\tanh$. The output does the same to the hidden units, but between 0
# and 1, with the sigmoid $\sigma$. It should be 1 for an infarct.
#
# $$ h = \tanh(W_1 x + b_1) \qquad y = \sigma(W_2 h + b_2) \tag{2} $$

# %%
from scipy.special import expit as sigmoid


def forward(weights, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hidden units and the output. The last column of a layer is its bias."""
    first, second = weights
    hidden = np.tanh(X @ first[:, :-1].T + first[:, -1])
    return hidden, sigmoid(hidden @ second[:, :-1].T + second[:, -1])


# %% [markdown]
# Training lowers the error $E = \frac{1}{2}(y - t)^2$ between the output and the target $t$. For that it needs the
# *gradient*, which says how $E$ changes with each weight. Back-propagation finds it by passing the blame $\delta$ from
# the output back to the hidden units:
#
# $$ \begin{gathered} \delta_2 = (y - t)\, y\, (1 - y) \cr \delta_1 = (W_2^\mathsf{T} \delta_2)\,(1 - h^2) \end{gathered} \tag{3} $$
#
# A weight's gradient is then its unit's blame, times the input that it carried.


# %%
def gradients(weights, X: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
    """For each layer, averaged over a batch of ECGs."""
    hidden, outputs = forward(weights, X)
    output_blame = (outputs - targets) * outputs * (1 - outputs) / len(X)
    hidden_blame = output_blame @ weights[1][:, :-1] * (1 - hidden**2)
    bias = np.ones((len(X), 1))
    return [
        hidden_blame.T @ np.concatenate([X, bias], axis=1),
        output_blame.T @ np.concatenate([hidden, bias], axis=1),
    ]


# %% [markdown]
# If you change equation 2, then equation 3 must change with it. This check nudges each weight of an untrained network,
# and sees whether the error on our ECG moves as the gradient says it will. It stops the chapter if not.

# %%
from scipy.optimize import approx_fprime

our_inputs = measured.to_numpy().reshape(1, -1)
rng = np.random.default_rng(seed)
first = rng.normal(0, 0.02, (n_hidden, our_inputs.size + 1))
second = rng.normal(0, 1, (1, n_hidden + 1))


def error_with(flat: np.ndarray) -> float:
    weights = flat[: first.size].reshape(first.shape), flat[first.size :][None]
    _, output = forward(weights, our_inputs)
    return output.item() ** 2 / 2  # for a target of 0


by_nudging = approx_fprime(np.append(first, second), error_with)
by_equation = np.append(*gradients([first, second], our_inputs, np.zeros((1, 1))))
assert np.allclose(by_nudging, by_equation, atol=1e-4), (
    "gradients does not match forward"
)
print(f"All {len(by_equation)} gradients agree.")

# %% [markdown]
# ## The Langevin step
#
# Each step moves the weights down the gradient, by the learning rate $\eta$. It also repeats 70% of the last step,
# which is called momentum. *Langevin* updating ([Rögnvaldsson 1994](../book/bibliography.md#rognvaldsson1994)) adds a
# little Gaussian noise $\xi$, to shake the weights out of places where the gradient is nearly flat:
#
# $$ \Delta w_t = 0.7\, \Delta w_{t-1} - \eta\, \nabla E + \xi_t \tag{4} $$
#
# The library's `LangevinMLP` repeats our steps over the training set, while $\eta$ falls from 0.5 to 0.1. It stops
# at the error below which threefold [cross-validation](../book/glossary.md#cross-validation) began to get worse.

# %%
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib.cache import cached
from ecglib.models import LangevinMLP


def langevin_step(last_step, gradient, rate, momentum, noise) -> np.ndarray:
    return momentum * last_step - rate * gradient + noise


@cached  # keeps the result on disk, until you change something that it depends on
def train_network(X, infarct, patients, **changes):
    network = LangevinMLP(
        n_hidden, random_state=seed, forward=forward, gradients=gradients
    )
    network.set_params(langevin_step=langevin_step).set_params(**changes)
    model = make_pipeline(StandardScaler(), network)
    return model.fit(X, infarct, langevinmlp__patients=patients)


# %% [markdown]
# ## How wrong is it in each cluster?
#
# Now for the paper's own idea. The network is likely to be good at some kinds of ECG and poor at others. To find those
# kinds, k-means divides the training ECGs into $K$ clusters of similar measurements.
#
# The network's errors are then measured on a *validation* set, which it never learnt from. The error $E_k$ of a case
# is the distance between its output and its target. A cluster $a$ with $n_a$ such cases gets their mean, and from
# that a "confidence limit":
#
# $$ \begin{gathered} E_a = \frac{1}{n_a} \sum_{k \in a} E_k \cr CL_a = \frac{1.96\, E_a}{\sqrt{n_a}} \end{gathered} \tag{5} $$
#
# A mean of a few cases would be mostly luck, so $K$ is lowered until every cluster has at least 20.


# %%
def cluster_limits(errors: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """From each validation case's error and cluster, a limit for each cluster."""
    sizes = np.bincount(clusters)
    mean_errors = np.bincount(clusters, weights=errors) / sizes
    return 1.96 * mean_errors / np.sqrt(sizes)


# %% [markdown]
# ## Soft clusters
#
# A new ECG $x$ may lie between two clusters, and should not have to choose. So it belongs to each by a weight that
# falls with its distance from the centre $y_a$. The temperature $T$ sets how fast.
#
# $$ P_a = \frac{e^{-\lVert x - y_a \rVert^2 / T}}{\sum_b e^{-\lVert x - y_b \rVert^2 / T}} \tag{6} $$


# %%
def soft_assignments(points, centres, temperature: float) -> np.ndarray:
    """A row for each ECG and a column for each cluster. Each row sums to 1."""
    squared_distances = ((points[:, None] - centres) ** 2).sum(axis=2)
    nearest = squared_distances.min(axis=1, keepdims=True)  # which cancels out
    closeness = np.exp(-(squared_distances - nearest) / temperature)
    return closeness / closeness.sum(axis=1, keepdims=True)


# %% [markdown]
# ## The error estimate
#
# The new ECG borrows the limits of the clusters, by those weights:
#
# $$ CL(x) = \sum_a P_a\, CL_a \tag{7} $$
#
# That is the paper's measure of doubt. The library's `ClusterErrorEstimate` runs k-means, and then calls our three
# steps.

# %%
from ecglib.confidence import ClusterErrorEstimate


def error_estimate(assignments: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return assignments @ limits


def estimator(network, **changes) -> ClusterErrorEstimate:
    """The estimate for a trained network, with any settings or steps changed."""
    estimate = ClusterErrorEstimate(
        network,
        n_clusters=n_clusters,
        temperature=temperature,
        random_state=seed,
        cluster_limits=cluster_limits,
        soft_assignments=soft_assignments,
        error_estimate=error_estimate,
    )
    return estimate.set_params(**changes)


# %% [markdown]
# ## The data
#
# The paper's ECGs are private, so we use PTB-XL ([Wagner et al. 2020](../book/bibliography.md#wagner2020)). As in the
# paper, the infarct group has an anterior infarct, with or without one of the lower wall. The controls are normal, or
# have only that inferior infarct.
#
# Holst knew the truth from catheterisation, which looks at the heart itself. Our labels are readings of the ECG, so
# our scores are not directly comparable with his. We also measure V1 and V5, for some rules at the end.

# %% tags=["experiment"]
from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl
from ecglib.evaluation import split_folds, subsample
from ecglib.features import measure_cohort

ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
cohort = ptbxl.labelled(labels.anterior_infarction(ptbxl.table["codes"]))
cohort = subsample(cohort, size.records, seed)
all_leads = sorted({*leads, "V1", "V2", "V3", "V4", "V5"})
records = cohort.table.join(measure_cohort(cohort, all_leads, measure_lead))
records["infarct"] = records["label"] == "AMI"
measurable = cohort.select(records["problem"] == "")
train, validation, test = (
    records.loc[part.table.index] for part in split_folds(measurable)
)
inputs = [f"{lead} {name}" for lead in leads for name in measured]


def fit(train, validation, network_changes=None, **changes) -> ClusterErrorEstimate:
    X = train[inputs].to_numpy()
    infarct = train["infarct"].to_numpy()
    network = train_network(
        X, infarct, train["patient"].to_numpy(), **network_changes or {}
    )
    X_validation = validation[inputs].to_numpy()
    return estimator(network, **changes).fit(X, X_validation, validation["infarct"])


# %% [markdown]
# We train on PTB-XL's [folds](../book/glossary.md#fold) 1 to 7, and measure the clusters' errors on fold 9. Then we
# follow our ECG through equations 2 and 5 to 7.

# %% tags=["experiment"]
fitted = fit(train, validation)
our_point = fitted.scaler_.transform(our_inputs)
(our_weights,) = soft_assignments(our_point, fitted.centres_, temperature)
clusters = pd.DataFrame(
    {
        "validation cases": fitted.sizes_,
        "mean error": fitted.errors_,
        "limit": fitted.limits_,
        "our ECG's weight": our_weights,
    },
    pd.RangeIndex(1, len(our_weights) + 1, name="cluster"),
)
run.keep("example_clusters", clusters.sort_values("our ECG's weight", ascending=False))
ours = {
    "output": fitted.classifier.predict_proba(our_inputs)[:, 1],
    "estimate": fitted.uncertainty(our_inputs),
}
run.keep("example", pd.DataFrame(ours, pd.Index(["ours"], name="ECG")))

# %% tags=["display", "hide-input"]
run.table(
    "example_clusters",
    caption="Nearly all of our ECG's weight falls on the nearest cluster, so at T = 1 the clusters are hardly soft.",
    note="These are the five nearest.",
    digits=3,
    show=lambda table: table[:5],
)

# %% tags=["display", "remove-input"]
run.say("""
    The network's output for our ECG is {example; ours; output; .3f}, where 1 would be an infarct. Its error estimate
    is {example; ours; estimate; .3f}. In the next figure you can move an ECG yourself.
""")

# %% tags=["experiment", "hide-input"]
from sklearn.decomposition import PCA

plane = PCA(2, svd_solver="full").fit(
    fitted.scaler_.transform(train[inputs].to_numpy())
)
axes = ["first principal component", "second principal component"]
centres = pd.DataFrame(plane.transform(fitted.centres_), columns=axes)
run.keep("clusters", centres.assign(limit=fitted.limits_))

# %% tags=["display", "remove-input"]
import altair as alt

from ecglib.charts.plots import channel
from ecglib.charts.theme import colours_of


def among_clusters(clusters: pd.DataFrame, x: str, y: str, error: str):
    """Holst's estimate for a point that the reader moves. ``x`` and ``y`` are standardised."""
    data = clusters[[x, y, error]].set_axis(["x", "y", "error"], axis=1).round(4)
    limit = float(np.ceil(data[["x", "y"]].abs().max(axis=None) + 2))
    controls = [
        alt.param(
            name=name,
            value=value,
            bind=alt.binding_range(min=low, max=high, step=0.05, name=label),
        )
        for name, value, low, high, label in [
            ("across", 0, -limit, limit, "left or right "),
            ("up", 0, -limit, limit, "down or up "),
            ("temperature", 1, 0.1, 4, "temperature T "),
        ]
    ]
    scale = alt.Scale(domain=[-limit, limit], nice=False)
    position = [
        channel(kind, name, scale=scale).title(channel(kind, title)["title"])
        for kind, name, title in [(alt.X, "x", x), (alt.Y, "y", y)]
    ]
    chart = (
        alt.Chart(data)
        .transform_calculate(far="pow(datum.x - across, 2) + pow(datum.y - up, 2)")
        .transform_joinaggregate(nearest="min(far)")
        .transform_calculate(near="exp((datum.nearest - datum.far) / temperature)")
        .transform_joinaggregate(total="sum(near)")
        .transform_calculate(weight="datum.near / datum.total", px="across", py="up")
        .transform_calculate(part="datum.weight * datum.error")
        .encode(*position)
    )
    width = alt.StrokeWidth(
        "weight:Q", scale=alt.Scale(domain=[0, 1], range=[0, 14]), legend=None
    )
    pulls = chart.mark_rule(color="gray", opacity=0.7).encode(
        x2="px:Q", y2="py:Q", strokeWidth=width
    )
    area = alt.Size("error:Q", scale=alt.Scale(range=[40, 900]), legend=None)
    centres = chart.mark_circle(color=colours_of(["clusters"])[0], opacity=1).encode(
        size=area, tooltip=alt.Tooltip("error:Q", title="limit")
    )
    labels = chart.transform_filter("datum.near == 1").mark_text(dy=-24, fontSize=12)
    labels = labels.encode(text=alt.Text("error:Q", format=".2r"))
    point = chart.transform_aggregate(estimate="sum(part)", x="mean(px)", y="mean(py)")
    point = point.transform_calculate(
        words="'error estimate ' + format(datum.estimate, '.2r')"
    )
    readout = point.mark_text(align="left", fontSize=13, fontWeight="bold")
    readout = readout.encode(x=alt.value(0), y=alt.value(-12), text="words:N")
    layers = (
        pulls,
        centres,
        labels,
        point.mark_point(shape="diamond", size=200, filled=True),
        readout,
    )
    about = f"Cluster centres by {x} and {y}, and a movable point that each pulls on"
    return (
        alt.layer(*layers)
        .add_params(*controls)
        .properties(width="container", height=340, description=about)
    )


# %% tags=["display", "hide-input"]
run.chart(
    "clusters",
    lambda table: among_clusters(table, *axes, "limit"),
    caption="""Slide the diamond into an empty corner, and it simply keeps the limit of the nearest cluster. The weights
    always sum to 1, so the method cannot notice that an ECG is unlike all the others.""",
    note="Each circle is a cluster, flattened to two dimensions, and its area shows its limit. The diamond is an ECG. The nearest cluster is labelled.",
)

# %% [markdown]
# ## At the paper's size
#
# The paper had 432 patients for training, 400 for validation and 417 for testing, and a third of them had an infarct.
# With so few, one draw of patients says little. So we draw such sets many times from folds 1 to 7, with one record for
# each patient. `parallel_map` shares the draws between the processor's cores.
#
# The estimate has a rival that costs nothing. An output near 0 or 1 looks surer than one near a half, so we also note
# how far each output is from the nearer end.

# %% tags=["experiment"]
from ecglib.evaluation import draw_counts, one_per_patient
from ecglib.progress import parallel_map

counts = published("holst_1999_table_1").apply(tuple, axis=1).to_dict()


def answer(estimate: ClusterErrorEstimate, test: pd.DataFrame) -> pd.DataFrame:
    X = test[inputs].to_numpy()
    answers = test[["patient", "infarct"]].assign(K=len(estimate.centres_))
    answers["output"] = estimate.classifier.predict_proba(X)[:, 1]
    answers["wrong"] = (answers["output"] > 0.5) != answers["infarct"]
    answers["the error estimate"] = estimate.uncertainty(X)
    answers["the output"] = np.minimum(answers["output"], 1 - answers["output"])
    return answers


def trials(pool=train, n_draws=size.ablation_draws, **changes) -> list[pd.DataFrame]:
    """The answers on the test patients of each draw."""

    def one_draw(number: int) -> pd.DataFrame:
        people = one_per_patient(pool, seed + number)
        parts = draw_counts(people["label"], counts, seed + number)
        learning, validating, testing = (people.iloc[rows] for rows in parts)
        return answer(fit(learning, validating, **changes), testing)

    return parallel_map(one_draw, range(n_draws), "Draws")


as_described = trials(n_draws=size.draws)

# %% [markdown]
# The rule of 20 cases left Holst with seven clusters. Our ECGs form a few small clusters of outliers, so the same rule
# leaves us with fewer. We therefore also run his seven, however few cases they get.

# %% tags=["experiment"]
with_seven = trials(n_draws=size.draws, n_clusters=7, min_cases=1)

# %% [markdown]
# The paper compares two quarters of the test ECGs: that with the lowest estimates, and that with the most extreme
# outputs. It scores each by the area under its ROC curve, the [AUROC](../book/glossary.md#auroc), which is the chance
# that an infarct gets a higher output than a control. We add the plain share of wrong answers.

# %% tags=["experiment"]
from ecglib.evaluation import FRACTION, PERCENT, mean_interval, metrics, named


def subgroups(answers: pd.DataFrame) -> dict[str, pd.DataFrame]:
    surest = answers["the error estimate"].rank(method="first", pct=True) <= 0.25
    extreme = answers["the output"].rank(method="first", pct=True) <= 0.25
    return {
        "all": answers,
        "lowest estimates": answers[surest],
        "the rest": answers[~surest],
        "most extreme outputs": answers[extreme],
    }


each_draw = [subgroups(answers) for answers in as_described]
by_name = {name: [draw[name] for draw in each_draw] for name in each_draw[0]}
SEVEN = "lowest estimates, seven clusters"
by_name[SEVEN] = [subgroups(answers)["lowest estimates"] for answers in with_seven]
whole = [metrics.auroc(group["infarct"], group["output"]) for group in by_name["all"]]
rows = {}
for name, groups in by_name.items():
    areas = [metrics.auroc(group["infarct"], group["output"]) for group in groups]
    errors = [100 * group["wrong"].mean() for group in groups]
    rows[name] = {
        **named("ROC area", mean_interval(areas, FRACTION)),
        **named("rise", mean_interval(np.subtract(areas, whole), (-1, 1))),
        **named("error %", mean_interval(errors, PERCENT)),
        "draws with an area": np.isfinite(areas).sum(),
    }
paper_size = pd.DataFrame(rows).T.rename_axis("group")
run.keep("paper_size", paper_size)

# %% tags=["display", "hide-input"]
paper_areas = published("holst_1999_areas")
run.table(
    "paper_size",
    caption="""The paper's order is reversed. The lowest estimates hold fewer errors than the rest, above all with seven
    clusters. But the most extreme outputs hold fewer still, and no quarter's ROC area clearly rises.""",
    note="The rise is over the area for all ECGs of the same draw. Our intervals are for the mean of the draws. A quarter that holds only one class has no ROC area.",
    paper=paper_areas,
    digits={"ROC area": 3, "rise": 3, "error %": 1, "": 0},
    show=lambda table: table.drop(columns="draws with an area"),
)

# %% [markdown]
# ## What matters?
#
# Before we trust a failure to replicate, we change one thing at a time. Could the labels be to blame? Over a third of
# PTB-XL's anterior infarcts are hedged, with a likelihood of 50% or less, so one variant uses only the firm ones.
# Another is a *control*. It shuffles the estimates between the ECGs, so it shows what a useless measure would score.
#
# The score is now the AUROC with which a measure tells wrong answers from right ones. That uses the whole ranking, and
# not just one quarter of it.


# %% tags=["experiment"]
def is_hedged(likelihoods: dict) -> bool:
    stated = [likelihoods[code] for code in labels.STRUCTURES["AMI"] & set(likelihoods)]
    return bool(stated) and max(stated) <= 50


def error_aurocs(variants: dict) -> pd.DataFrame:
    rows = {}
    for name, every_draw in variants.items():
        draws = every_draw[: size.ablation_draws]
        pooled = pd.concat(draws)
        for doubt in ("the error estimate", "the output"):
            areas = [metrics.auroc(draw["wrong"], draw[doubt]) for draw in draws]
            rows[name, doubt] = named(
                "AUROC for errors", mean_interval(areas, FRACTION)
            )
            rows[name, doubt] |= {
                "K": pooled["K"].mean(),
                "error %": 100 * pooled["wrong"].mean(),
            }
    return pd.DataFrame(rows).T.rename_axis(["variant", "measure"])


shuffle = np.random.default_rng(seed).permutation
variants = {
    "as described": as_described,
    "his seven clusters": with_seven,
    "firm labels": trials(train[~train["codes"].map(is_hedged)]),
    "ours: no root in equation 5": trials(root=False),
    "at most 2 clusters": trials(n_clusters=2),
    "clusters of 5 cases": trials(n_clusters=30, min_cases=5),
    "T = 0.1": trials(temperature=0.1),
    "T = 10": trials(temperature=10),
    "no Langevin noise": trials(network_changes={"noise": 0.0}),
    "control: shuffled": [
        answers.assign(**{"the error estimate": shuffle(answers["the error estimate"])})
        for answers in as_described
    ],
}
run.keep("ablations", error_aurocs(variants))

# %% tags=["display", "hide-input"]
ends = ("AUROC for errors low", "AUROC for errors high")
run.chart(
    "ablations",
    lambda table: charts.dots(
        table, "AUROC for errors", "variant", "measure", ends, mark=0.5
    ),
    caption="With more than two clusters the estimate beats chance, but in every variant it loses to the output.",
    note="The dashed line is chance. The solid lines are 95% intervals over the draws.",
)

# %% tags=["display", "remove-input"]
run.say("""
    As described, the estimate has an AUROC of
    {ablations; as described; the error estimate; AUROC for errors; .2f with interval}, and the output
    {ablations; as described; the output; AUROC for errors; .2f with interval}. Firm labels cut the network's errors
    from {ablations; as described; the output; error %; .1f %} to {ablations; firm labels; the output; error %; .1f %},
    but do not change which measure wins.

    Equation 5 divides by the root of a cluster's size, so a large cluster looks reliable whatever its error. Without
    the root, the AUROC is {ablations; ours: no root in equation 5; the error estimate; AUROC for errors; .2f}. Smaller
    clusters help most. The rule of 20 cases leaves only about {ablations; as described; the output; K; .0f} clusters
    here. With the paper's seven, the AUROC is
    {ablations; his seven clusters; the error estimate; AUROC for errors; .2f with interval}.
""")

# %% [markdown]
# ## With many more patients
#
# Now back to the network that read our ECG. It learnt from all of folds 1 to 7, and had fold 9 for validation. So many
# patients allow more clusters. We test it on fold 10, and `estimates` resamples those patients for an interval.

# %% tags=["experiment"]
from ecglib.evaluation import estimates


def roc_area(group: pd.DataFrame) -> dict[str, float]:
    def area(rows: np.ndarray) -> float:
        return metrics.auroc(group["infarct"].iloc[rows], group["output"].iloc[rows])

    found = estimates({"area": area}, group["patient"], size.resamples, seed)
    return named("ROC area", found.loc["area"])


answers = answer(fitted, test)
groups = subgroups(answers)
rows = {
    name: roc_area(group) | metrics.rate(group["wrong"], "error %")
    for name, group in groups.items()
}
full_size = pd.DataFrame(rows).T.rename_axis("group")
run.keep("full_size", full_size)

# %% tags=["display", "hide-input"]
run.table(
    "full_size",
    caption="""Now the surest quarter is almost free of errors, as in the paper. But so is the quarter with the most
    extreme outputs, and neither can be called better.""",
    paper=paper_areas,
    digits={"ROC area": 3, "": 1},
)

# %% [markdown]
# The paper's figure 1 shows three ECGs that the network calls an infarct, with almost the same output. One is a typical
# infarct. One is a control that the estimate rightly doubts. The third is a control that it does not doubt. We look for
# the same three among the outputs above 0.9.

# %% tags=["experiment"]
sure = answers[answers["output"] > 0.9].sort_values("the error estimate")
infarcts, controls = sure[sure["infarct"]], sure[~sure["infarct"]]
three = {
    "an infarct, trusted": infarcts[:1],
    "a control, doubted": controls[-1:],
    "a control, trusted": controls[:-1][:1],
}
three = pd.concat(three, names=["ECG", "record"])[["output", "the error estimate"]]
run.keep("figure_1", three)

# %% tags=["display", "hide-input"]
run.table(
    "figure_1",
    caption="As in the paper, three outputs of nearly 1 come with very different estimates. One wrong answer is doubted, and another is not.",
    digits=3,
)

# %% tags=["display", "hide-input"]
recorded = run.reference("figure_1")
is_at_hand = run.real and recorded.index.isin(ptbxl.table.index, level="record").all()
shown = recorded if is_at_hand else three
beats = {}
for (kind, record), output, estimate in shown.itertuples():
    beat = dominant_beat(ptbxl.ecg(record)).ecg.pick(*leads)
    title = f"{kind.capitalize()}: output {output:.3f}, estimate {estimate:.3f}"
    beats[title] = charts.ecg_paper(beat)
caption = """The reference run's three average beats get the same output, though only the first is labelled as an anterior infarct.
PTB-XL, Wagner et al. 2020."""
if not is_at_hand:
    source = "ECGs of PTB-XL" if run.real else "simulated ECGs"
    caption = f"The reference run's records are not here. These are the {source} that this run picked in the same way."
charts.figure(beats, caption) if beats else None

# %% tags=["experiment", "hide-input"]
from sklearn.metrics import roc_curve

binned = pd.DataFrame(
    {
        "output": (25 * answers["output"]).round() / 25,
        "error estimate": answers["the error estimate"].round(3),
        "truth": answers["infarct"].map({True: "infarct", False: "control"}),
    }
)
run.keep("figure_2", binned.value_counts().sort_index().to_frame("ECGs"))

curves = []
for name, group in groups.items():
    if group["infarct"].nunique() == 2:
        false_alarms, found, _ = roc_curve(group["infarct"], group["output"])
        curve = {"1 − specificity": false_alarms, "sensitivity": found, "group": name}
        curves.append(pd.DataFrame(curve).round(2).drop_duplicates())
run.keep("figure_3", pd.concat(curves))

# %% tags=["display", "hide-input"]
run.chart(
    "figure_2",
    lambda table: charts.scatter(
        table, "output", "error estimate", by="truth", size="ECGs"
    ),
    caption="""The estimates lie in bands, one for each cluster. The lowest bands hold mostly extreme outputs, as in the
    paper's figure 2.""",
    note="A larger mark stands for more ECGs.",
)

# %% tags=["display", "hide-input"]
run.chart(
    "figure_3",
    lambda t: charts.lines(
        t, "1 − specificity", "sensitivity", by="group", diagonal=True
    ),
    caption="All the ROC curves lie near the corner, which leaves little to gain. This is the paper's figure 3 on our data.",
    note="Each curve shows the share of infarcts found against the share of false alarms, as the threshold moves.",
)

# %% [markdown]
# ## Against rules
#
# Conventional programs grade their statements as definite, probable or possible. Holst found that dropping the hedged
# statements did not make his rule-based program any more accurate. Its thresholds are not public. Our rules follow the
# three tiers of Q-wave patterns in the Minnesota code ([Prineas et al. 2010](../book/bibliography.md#prineas2010)).

# %% tags=["experiment"]
from ecglib.models import anterior_infarct_tier

tier = anterior_infarct_tier(test)
is_right = (tier != "none") == test["infarct"]
is_plain = tier.isin(["definite", "none"])
rules = {
    "all": [is_right.mean(), 1],
    "without the hedged ones": [is_right[is_plain].mean(), is_plain.mean()],
}
rules = 100 * pd.DataFrame(rules, ["accuracy %", "share of the ECGs %"]).T
run.keep("rule_accuracy", rules.rename_axis("statements"))

# %% tags=["display", "hide-input"]
his = published("holst_1999_rules")
his_right = his["AMI"].mask(his.index == "none", his["control"])
his_rules = {
    name: [
        his_right[kept].sum() / his.loc[kept].sum(axis=None),
        his.loc[kept].sum(axis=None) / his.sum(axis=None),
    ]
    for name, kept in zip(rules.index, [his.index, ["definite", "none"]], strict=True)
}
run.table(
    "rule_accuracy",
    caption="Our rules do gain by dropping their hedged statements. They are other rules, so this does not test his.",
    paper=(100 * pd.DataFrame(his_rules, rules.columns).T).round(1),
    digits=1,
)

# %% [markdown]
# ## What replicates, and what we changed
#
# At the paper's size and with its seven clusters, the lowest estimates mark a quarter with less than half the errors. It
# is nearly faultless only with many more patients. At neither size do they beat the network's own output.
#
# One likely reason is the labels. Holst's included infarcts that leave no trace on the ECG, and no output can warn of
# those. Ours are visible by definition. His own evidence is also slim: the intervals of his two quarters nearly touch.
# No code was published to check ours against.
#
# | Departure | Why |
# |---|---|
# | Our own measurements, from interpolated 100 Hz files | His program and data are not public. [Measuring the waves](wave_measurements.ipynb) gives the cost. |
# | Inputs are standardised, for the network and the clusters | The paper does not say, and T = 1 needs a scale. |
# | Batches of 10, at most 100 passes, noise falling from 0.01 | The paper gives none of these. |
# | Ordinary k-means from random training points | The paper's "modified" k-means is not described. |
# | Fewer than seven clusters at the paper's size | The rule of 20 cases allows no more here. We run his seven beside them. |
# | Minnesota-style tiers as the rules | See above. They are not a certified coder. |
#
# ## Exercises
#
# Each exercise replaces one step. This function runs the experiment with your step, and sets the result beside the
# method as the paper describes it.


# %% tags=["experiment"]
def against_the_paper(name: str, **changes) -> pd.DataFrame:
    table = error_aurocs({"as described": as_described, name: trials(**changes)})
    return table.drop(columns="K")


# %% [markdown]
# 1. Replace equation 6 with hard clusters, so that an ECG takes the limit of its nearest cluster alone. What did
#    softness add?


# %% tags=["solution", "hide-cell"]
def nearest_only(points, centres, temperature):
    squared_distances = ((points[:, None] - centres) ** 2).sum(axis=2)
    return np.eye(len(centres))[squared_distances.argmin(axis=1)]


run.keep(
    "exercise_1", against_the_paper("hard clusters", soft_assignments=nearest_only)
)
run.table("exercise_1", caption="Softness adds almost nothing at this temperature.")

# %% [markdown]
# 2. Equation 5 makes a limit *smaller* when a cluster has more cases, and can give nearly 0. A true upper limit adds
#    the margin to the mean: $E_a + 1.96\, s_a / \sqrt{n_a}$, where $s_a$ is the standard deviation of the errors. Does
#    that rank the errors better?


# %% tags=["solution", "hide-cell"]
def upper_limits(errors, clusters):
    by_cluster = pd.Series(errors).groupby(clusters)
    return (by_cluster.mean() + 1.96 * by_cluster.sem()).to_numpy()


run.keep("exercise_2", against_the_paper("upper limits", cluster_limits=upper_limits))
run.table("exercise_2", caption="It helps a little, and the output still wins.")

# %% [markdown]
# 3. Remove the momentum from equation 4. Does the network suffer?


# %% tags=["solution", "hide-cell"]
def without_momentum(last_step, gradient, rate, momentum, noise):
    return -rate * gradient + noise


changes = {"langevin_step": without_momentum}
run.keep("exercise_3", against_the_paper("no momentum", network_changes=changes))
run.table(
    "exercise_3",
    caption="It does not. Momentum also piles up the noise, so without it the steps are calmer.",
)

# %% tags=["experiment", "remove-input"]
run.uses(
    cohort.name,
    train=len(train),
    validation=len(validation),
    test=len(test),
    unmeasurable=len(cohort) - len(measurable),
)
for name, group in {
    "paper_size_error": "all",
    "paper_size_surest_error": "lowest estimates",
    "paper_size_extreme_error": "most extreme outputs",
}.items():
    errors = [100 * draw[group]["wrong"].mean() for draw in each_draw]
    run.score(name, errors, "lower", f"errors at the paper's size, {group}, %")
areas = [metrics.auroc(d["wrong"], d["the error estimate"]) for d in as_described]
run.score("estimate_auroc", areas, "higher", "AUROC of the estimate for errors")
run.finish(
    clusters=np.mean([draw["K"].mean() for draw in as_described]),
    roc_area=full_size.loc["all", "ROC area"],
    error=full_size.loc["all", "error %"],
    surest_quarter_error=full_size.loc["lowest estimates", "error %"],
    extreme_quarter_error=full_size.loc["most extreme outputs", "error %"],
)

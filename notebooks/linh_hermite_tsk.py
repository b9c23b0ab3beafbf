# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Linh 2003: naming each beat
#
# A day of [Holter](../book/glossary.md#holter) recording holds about a hundred thousand beats, and nobody reads
# them all. Can a program name each one as it happens, and stay silent when it does not know?
# [Linh et al. (2003)](../book/bibliography.md#linh2003) report under 4% errors on seven types of beat.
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
n_functions = 15  # Hermite functions
width = 8.0  # their width in samples
n_rules = 21  # fuzzy clusters
fuzziness = 2.0  # the exponent m
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, published, require

run = Run("linh_hermite_tsk", globals(), needs=["mitdb"])
require("n_functions", n_functions, above=0, below=100)
require("width", width, above=0)
require("n_rules", n_rules, above=0)
require("fuzziness", fuzziness, above=1)
size = run.sizes(
    draws={"quick": 4, "full": 10},  # of the paper's test, and of new patients
    new_step={"quick": 16, "full": 1},  # new patients are tested on every n-th beat
    ablations={"quick": 3, "full": None},  # None takes them all
    ablation_draws={"quick": 1, "full": 5},
    ablation_step={"quick": 4, "full": 1},  # ablations learn from every n-th beat
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** On the paper's own test, the method makes {test_error; .1f %} errors, so the result
    replicates. But that test shares its patients with the training set. On new patients the error is
    {new_patient_error; .0f %} at the paper's mix of beat types, and {new_patient_natural_error; .0f %} at the
    mix of a real recording. The rule for staying silent helps far less there.
""")
run.opening(
    [
        ("beat", "Cut 250 ms", "around each QRS complex"),
        (
            "numbers",
            f"{n_functions + 2} features",
            f"{n_functions} for its shape, and two intervals",
        ),
        ("clusters", f"{n_rules} fuzzy clusters", "each with a linear classifier"),
        ("gauge", "The highest output", "names the beat"),
        ("decision", "Silence", "if that output is low"),
    ],
    "The paper's method blends many small linear classifiers, and trusts their highest output.",
)

# %% [markdown]
# ## The beat that we follow
#
# We will try each step on one real beat. It comes from five minutes of a Holter recording, in which
# [our detector](beat_detection.ipynb) finds the beats. We pick one that comes early.

# %%
from ecglib import detect_beats
from ecglib.datasets import holter_example

example = holter_example()
our_lead = example.lead("MLII")
our_beats = detect_beats(example)
followed = np.searchsorted(our_beats, 62.0 * example.fs)  # the first after 62 s

# %% tags=["display", "hide-input"]
from ecglib.datasets import HOLTER_CREDIT

at = our_beats[followed] / example.fs
pointer = pd.DataFrame({"time": [3.0], "kind": "", "lead": "MLII", "text": "our beat"})
charts.figure(
    charts.ecg_paper(example.crop(at - 3, at + 2), pointer),
    caption=f"Our beat comes early, and is wider than its neighbours. {HOLTER_CREDIT}",
)

# %% [markdown]
# ## Cutting it out
#
# The type of a beat shows in the shape of its [QRS complex](../book/glossary.md#qrs-complex). Its height and its
# baseline say more about the electrodes than about the heart, so we remove both. The window is 45 samples on each
# side of the peak, which is 250 ms at 360 Hz. With $b$ the mean of its first and last sample,
#
# $$ x(t) = \frac{s(t) - b}{\max_t \lvert s(t) - b \rvert} \tag{1} $$
#
# Then 45 zeros are added at each end, so that the fit in the next step dies away there.


# %%
def cut_windows(lead: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """A row of 181 samples for each beat."""
    windows = lead.take(beats[:, None] + np.arange(-45, 46), mode="clip")
    windows = windows - (windows[:, :1] + windows[:, -1:]) / 2
    peaks = np.abs(windows).max(axis=1, keepdims=True)
    windows = windows / np.where(peaks > 0, peaks, 1)  # a flat window stays flat
    return np.pad(windows, [(0, 0), (45, 45)])


our_window = cut_windows(our_lead, our_beats)[followed]
our_window[70:111:8].round(2)  # six samples across the peak

# %% [markdown]
# ## Its shape as a few numbers
#
# 181 samples are too many inputs for a small classifier, and neighbouring samples say nearly the same thing. So we
# describe the window as a sum of a few standard shapes. The paper chose Hermite functions, because they look like
# QRS complexes to begin with. Each is a Gaussian bump of width $\sigma$, multiplied by a polynomial $H_n$ that
# makes it cross zero $n$ times:
#
# $$ \phi_n(t) = \frac{e^{-t^2/2\sigma^2}\, H_n(t/\sigma)}{\sqrt{\sigma\, 2^n\, n!\, \sqrt\pi}} \tag{2} $$

# %%
from scipy.special import eval_hermite, factorial


def hermite_basis(n_functions: int, width: float) -> np.ndarray:
    """A column for each function, over the 181 samples of a window."""
    n = np.arange(n_functions)
    t = np.arange(-90, 91)[:, None] / width
    norm = np.sqrt(width * 2.0**n * factorial(n) * np.sqrt(np.pi))
    return np.exp(-(t**2) / 2) * eval_hermite(n, t) / norm


# %% [markdown]
# The beat's shape is then the coefficients $a_n$ that bring the sum closest to the window. That is a least-squares
# problem, and the pseudo-inverse of the basis solves it for every beat at once.
#
# $$ \min_a \Big\lVert x - \sum_n a_n \phi_n \Big\rVert^2 \tag{3} $$


# %%
def hermite_coefficients(windows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return windows @ np.linalg.pinv(basis).T


hermite_coefficients(our_window, hermite_basis(n_functions, width)).round(1)

# %% tags=["display", "remove-input"]
import altair as alt

from ecglib.charts.plots import base_chart, field, number, series


def reconstruction(
    window: np.ndarray, fits: dict[int, np.ndarray], fs: float = 360, start: int = 6
):
    """A beat, and its approximation by a chosen number of functions."""
    time = 1000 * (np.arange(len(window)) - len(window) // 2) / fs
    data = pd.concat(
        pd.DataFrame(
            {"ms": time, "scaled amplitude": y, "n": n, "curve": "fit" if n else "beat"}
        )
        for n, y in {0: window, **fits}.items()
    )
    control = alt.binding_range(min=min(fits), max=max(fits), step=1, name="functions ")
    chosen = alt.param(name="functions", value=start, bind=control)
    chart = base_chart(
        data.round(3), "ms", "scaled amplitude", "curve", "n"
    ).mark_line()
    y = number(alt.Y, "scaled amplitude", domain=[-1.2, 1.2])
    chart = chart.encode(
        x=number(alt.X, "ms"), y=y, **series(data, "curve", "strokeDash")
    )
    chart = chart.transform_filter("datum.n == 0 || datum.n == functions").add_params(
        chosen
    )
    return chart.properties(
        width="container", description="A beat and its Hermite approximation"
    )


# %% tags=["display", "hide-input"]
bases = {n: hermite_basis(n, width) for n in range(1, 21)}
fits = {
    n: basis @ hermite_coefficients(our_window, basis) for n, basis in bases.items()
}
charts.figure(
    reconstruction(our_window, fits, start=3),
    caption="""Each added function captures a faster wiggle. Drag the slider until the fit follows our beat.
    The paper settled on fifteen.""",
)

# %% [markdown]
# ## Its timing
#
# A beat that starts early in the atria has an ordinary QRS complex, so shape alone cannot find it. Two more features
# give its timing: the last [RR interval](../book/glossary.md#rr-interval), and the mean of the last ten. A beat is
# early when the first is much shorter than the second.


# %%
def intervals(beats: np.ndarray) -> np.ndarray:
    """In seconds. The first beat has no past, and gets a resting 0.8 s."""
    last = pd.Series(beats).diff() / 360
    recent = last.rolling(10, min_periods=1).mean()
    return np.nan_to_num(np.column_stack([last, recent]), nan=0.8)


def describe(lead, beats, n_functions=n_functions, width=width) -> np.ndarray:
    """A row of features for each beat."""
    basis = hermite_basis(n_functions, width)
    shape = hermite_coefficients(cut_windows(lead, beats), basis)
    return np.hstack([shape, intervals(beats)])


our_features = describe(our_lead, our_beats)
our_features[followed, -2:].round(2)

# %% [markdown]
# ## How far is a beat from a cluster?
#
# Beats of one type do not form one cloud of points, because every heart has its own shapes. The paper therefore
# divides the beats into clusters, and gives each cluster a simple classifier of its own.
#
# A cluster $i$ has a centre $c_i$ and a covariance $F_i$, which describes how it is stretched. A step along its long
# axis should count for less than a step across it. The distance of
# [Gustafson and Kessel (1979)](../book/bibliography.md#gustafson1979) does that with the inverse of $F_i$:
#
# $$ d_i^2 = (x - c_i)^\mathsf{T} \sqrt[N]{\det F_i}\; F_i^{-1} (x - c_i) \tag{4} $$
#
# Here $N$ is the number of features. The determinant holds every cluster to the same volume. Without it, one cluster
# could grow until every beat was near it.


# %%
def squared_distance(points, centre, covariance) -> np.ndarray:
    """From each point to one cluster."""
    volume = np.linalg.det(covariance) ** (1 / len(centre))
    offsets = points - centre
    return ((offsets @ (volume * np.linalg.inv(covariance))) * offsets).sum(axis=1)


# %% [markdown]
# ## Which cluster does it belong to?
#
# To all of them, but mostly to the nearest. That is what *fuzzy* means. Its membership of cluster $i$ is
#
# $$ \mu_i = \frac{d_i^{-2/(m-1)}}{\sum_k d_k^{-2/(m-1)}} \tag{5} $$
#
# The fuzziness $m$ sets how evenly it is shared. Near 1, the nearest cluster takes all.


# %%
def memberships(squared_distances: np.ndarray, m: float) -> np.ndarray:
    """A row for each beat and a column for each cluster. Each row sums to 1."""
    nearest = squared_distances.min(axis=1, keepdims=True)  # which cancels out
    closeness = (nearest / squared_distances) ** (1 / (m - 1))
    return closeness / closeness.sum(axis=1, keepdims=True)


# %% [markdown]
# ## Finding the clusters
#
# The memberships need the clusters, and the clusters need the memberships. So we start from random beats as
# centres, and take turns. In its turn, each cluster moves to the mean and covariance of the beats, weighted by
# $w = \mu_i^m$:
#
# $$ \begin{gathered} c_i = \frac{\sum w\, x}{\sum w} \cr F_i = \frac{\sum w\, (x - c_i)(x - c_i)^\mathsf{T}}{\sum w} \end{gathered} \tag{6} $$
#
# The library's `GustafsonKessel` only takes those turns, until the memberships stop changing. We hand it our three
# steps. To see them work, we ask for three clusters in our recording's first two coefficients.

# %%
from ecglib.models import GustafsonKessel


def fit_cluster(points, membership, m: float) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the covariance of one cluster."""
    weights = membership**m + 1e-100  # so that an empty cluster has a centre too
    weights = weights / weights.sum()
    centre = weights @ points
    offsets = points - centre
    return centre, (offsets.T * weights) @ offsets


clustering = {
    "squared_distance": squared_distance,
    "memberships": memberships,
    "fit_cluster": fit_cluster,
}
plane = hermite_coefficients(cut_windows(our_lead, our_beats), hermite_basis(2, width))
three = GustafsonKessel(3, fuzziness, random_state=seed, **clustering).fit(plane)
our_memberships = three.transform(plane[[followed]])
print("Distances:", np.sqrt(three.squared_distances(plane[[followed]])).round(2))
print("Memberships:", our_memberships.round(2))

# %% tags=["display", "remove-input"]
from ecglib.charts.plots import ORDER
from ecglib.charts.theme import COLOURS


def ellipses(
    points: pd.DataFrame, centres: np.ndarray, covariances: np.ndarray, ours: int
):
    """Columns x, y and a class, with lines at one and two standard deviations of each cluster."""
    x, y, by = points.columns
    angles = np.linspace(0, 2 * np.pi, 40)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = pd.concat(
        pd.DataFrame(
            centre + radius * circle @ np.linalg.cholesky(covariance).T, columns=[x, y]
        ).assign(ring=f"cluster {i + 1}, {radius} SD")
        for i, (centre, covariance) in enumerate(zip(centres, covariances, strict=True))
        for radius in (1, 2)
    )
    outline = base_chart(rings, *rings).mark_line(
        color="gray", strokeWidth=1, clip=True
    )
    outline = outline.encode(
        number(alt.X, x), number(alt.Y, y), detail="ring", order=ORDER
    )
    about = f"Points of {y} against {x}, with ellipses round their clusters"
    lone = base_chart(points.loc[[ours]].assign(**{by: "our beat"}), x, y, by)
    lone = lone.encode(number(alt.X, x), number(alt.Y, y))
    ring = lone.mark_point(size=200, color=COLOURS[4], strokeWidth=2.5, clip=True)
    name = lone.mark_text(dy=-42, fontWeight="bold", clip=True).encode(text=field(by))
    stem = lone.mark_rule(y2Offset=-34, yOffset=-8, color=COLOURS[4], clip=True).encode(
        y2=field(y)
    )
    chart = charts.scatter(points, x, y, by) + outline + ring + stem + name
    return chart.properties(height=320, description=about)


# %% tags=["display", "hide-input"]
points = pd.DataFrame(plane, columns=["coefficient 0", "coefficient 1"])
points["cluster"] = [f"cluster {i + 1}" for i in three.transform(plane).argmax(axis=1)]
charts.figure(
    ellipses(
        points.sort_values("cluster"), three.centres_, three.covariances_, followed
    ),
    caption="""Each cluster stretches to follow its beats. The grey lines lie at one and two standard deviations from
    its centre.""",
)

# %% [markdown]
# ## From clusters to an answer
#
# Each cluster is one *rule* of a Takagi-Sugeno-Kang (TSK) network: "if the beat is near this centre, use this
# linear model". The output for a type of beat blends all the rules, each by the beat's membership:
#
# $$ y(x) = \sum_i \mu_i(x) \Big(p_{i0} + \sum_j p_{ij} x_j\Big) \tag{7} $$
#
# Multiply out the bracket, and every term is one parameter $p$ times a number that we know: $\mu_i$, or
# $\mu_i x_j$. We list those numbers in a row. With three rules and two features, our beat has nine.


# %%
def rule_inputs(points: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """For each rule, its membership times 1 and times each feature."""
    with_constant = np.column_stack([np.ones(len(points)), points])
    return np.hstack([share[:, None] * with_constant for share in memberships.T])


rule_inputs(plane[[followed]], our_memberships).round(2)

# %% [markdown]
# Stack those rows into a matrix $A$, and the outputs are simply $Ap$. We want them to match the targets $T$, which
# are 1 for a beat's true type and 0 for the others. So training is one more least-squares problem, with no gradient
# descent.
#
# $$ \min_p \lVert A p - T \rVert^2 \tag{8} $$


# %%
def least_squares(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The parameters, with a column for each type of beat."""
    parameters, *_ = np.linalg.lstsq(inputs, targets, rcond=1e-10)
    return parameters


# %% [markdown]
# ## When to stay silent
#
# The type with the highest output names the beat. If no rule recognises the beat, then no output should come near 1.
# So the paper rejects a beat whose highest output is below a threshold. This book turns every such measure into an
# [uncertainty](../book/glossary.md#uncertainty), where higher means less trust:
#
# $$ u(x) = 1 - \max_\text{types} y(x) \tag{9} $$
#
# That completes the method. `tsk` puts the steps together, after a scaler that gives each feature the same spread.
# `fitted` trains a copy, and `@cached` keeps it on disk until you change something that it depends on.

# %%
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib.cache import cached
from ecglib.models import TSKClassifier


def doubt(outputs: np.ndarray) -> np.ndarray:
    return 1 - outputs.max(axis=1)


def tsk(**changes):
    """The untrained method, with any settings or steps changed."""
    network = TSKClassifier(n_rules, fuzziness, random_state=seed, **clustering)
    network.set_params(
        rule_inputs=rule_inputs, least_squares=least_squares, doubt=doubt
    )
    return make_pipeline(StandardScaler(), network.set_params(**changes))


@cached
def fitted(model, X: np.ndarray, y: np.ndarray):
    return clone(model).fit(X, y)


# %% [markdown]
# ## The data
#
# Cardiologists named every beat of the MIT-BIH database ([Moody and Mark 2001](../book/bibliography.md#moody2001)).
# We use its records that have no pacemaker, and the paper's seven types.
#
# | Type | The beat |
# |---|---|
# | N | Is normal |
# | L, R | Reaches the left or the right ventricle late, because a bundle branch is blocked |
# | A | Comes early, from the atria |
# | V | Comes early, from the ventricles |
# | I | Is one wave of ventricular flutter, a very fast and dangerous rhythm |
# | E | Comes late, from the ventricles, when no other beat has arrived |

# %% tags=["experiment"]
from ecglib.datasets import load_mitdb, simulate_mitdb
from ecglib.datasets.annotated import LINH_CLASSES

everyone = load_mitdb() if run.real else simulate_mitdb()
holters = [holter for holter in everyone if holter.group != "paced"]
symbols = np.concatenate([holter.symbols for holter in holters])
types = pd.Series(symbols).map(LINH_CLASSES).fillna("other").to_numpy(str)
patients = np.concatenate([[h.patient] * len(h.samples) for h in holters])


def all_features(**settings) -> np.ndarray:
    rows = [describe(h.ecg.lead(h.main_lead), h.samples, **settings) for h in holters]
    return np.vstack(rows)


X = all_features()

# %% tags=["experiment", "hide-input"]
# A fifth of the beats is plenty for a percentile.
windows = [cut_windows(h.ecg.lead(h.main_lead), h.samples[::5]) for h in holters]
their_symbols = pd.Series(np.concatenate([h.symbols[::5] for h in holters]))
by_type = pd.DataFrame(np.vstack(windows)).groupby(their_symbols.map(LINH_CLASSES))
PERCENTILES = {"median": 0.5, "10th percentile": 0.1, "90th percentile": 0.9}
shapes = pd.concat(
    {
        name: by_type.quantile(share).reindex(LINH_CLASSES.values())
        for name, share in PERCENTILES.items()
    },
    names=["line", "type"],
)
shapes.columns = 1000 * (shapes.columns - len(shapes.columns) // 2) / 360
shapes = shapes.loc[:, -125:125].iloc[:, ::2].rename_axis(columns="ms")
run.keep("shapes", shapes.stack().to_frame("scaled amplitude").round(3))

# %% tags=["display", "hide-input"]
run.chart(
    "shapes",
    lambda t: charts.tabs(
        {
            "The seven types": charts.lines(
                t[t["line"] == "median"], "ms", "scaled amplitude", by="type"
            ),
            "The spread of each": charts.lines(
                t, "ms", "scaled amplitude", by="line", slider="type"
            ),
        }
    ),
    caption="""The types that start in the ventricles are the widest. A is as narrow as N, and is known by its timing. As in
    the paper's figures 9 and 10, beats of one type differ widely.""",
    note="The first tab has each type's median window. Click a name in the legend to pick it out.",
)

# %% [markdown]
# A good feature is steady within a type, and differs between types. The paper's figure 6 shows two of the coefficients
# for one patient, and finds those of R and E steady and well apart. Only record 207 has all six of the abnormal types.
# We draw that record beside all the patients.

# %% tags=["experiment", "hide-input"]
of_207 = np.concatenate([[h.name == "207"] * len(h.samples) for h in holters])
spread = {}
for who, rows in {"record 207": of_207, "all patients": types != ""}.items():
    for n in {0, min(4, n_functions - 1)}:
        for name in LINH_CLASSES.values():
            values = pd.Series(X[rows & (types == name), n])
            spread[f"coefficient {n}", who, name] = values.quantile([0.5, 0.1, 0.9])
spread = pd.DataFrame(spread).T.dropna().set_axis(["value", "low", "high"], axis=1)
run.keep("spread", spread.rename_axis(["coefficient", "beats of", "type"]))

# %% tags=["display", "hide-input"]
run.chart(
    "spread",
    lambda table: {
        name: charts.dots(rows, "value", "type", "beats of", ("low", "high"))
        for name, rows in table.groupby("coefficient")
    },
    caption="""In one patient, R and E are steady and well apart, as the paper says. Across patients most types overlap, and the first
    coefficient of L even changes its sign.""",
    note="Each dot is a median, and its line holds four beats in five.",
)

# %% [markdown]
# ## The paper's test
#
# The paper draws a learning set and a test set from one pool of beats. Its Table I gives the number of each type in
# both. We draw the same numbers, several times over, and train a network on each draw.

# %% tags=["experiment"]
from ecglib.evaluation import draw_counts

paper = published("linh_2003_table_1")
counts = paper[["learning beats", "test beats"]].apply(tuple, axis=1).to_dict()
draws = [draw_counts(types, counts, seed + number) for number in range(size.draws)]


def train_on(draw):
    learning, _ = draw
    return fitted(tsk(), X[learning], types[learning])


models = [train_on(draw) for draw in draws]

# %% [markdown]
# Now we count the errors for each type. `mean_interval` averages the draws, and gives a 95% interval.

# %% tags=["experiment"]
from ecglib.evaluation import PERCENT, mean_interval


def errors_by_type(model, rows: np.ndarray) -> pd.Series:
    wrong = pd.Series(100.0 * (model.predict(X[rows]) != types[rows]))
    errors = wrong.groupby(types[rows]).mean().reindex(paper.index)
    errors["all"] = wrong.mean()
    return errors


learning_sets, test_sets = zip(*draws, strict=True)
in_learning = pd.DataFrame(map(errors_by_type, models, learning_sets))
in_testing = pd.DataFrame(map(errors_by_type, models, test_sets))
table_1 = in_testing.apply(lambda errors: pd.Series(mean_interval(errors, PERCENT))).T
table_1 = table_1.rename(columns={"value": "test error %"})
table_1.insert(0, "learning error %", in_learning.mean())
run.keep("table_1", table_1)

# %% tags=["display", "hide-input"]
totals = pd.concat([paper, paper.sum().to_frame("all").T])
paper_errors = {
    f"{part} error %": 100 * totals[f"{part} errors"] / totals[f"{part} beats"]
    for part in ("learning", "test")
}
run.table(
    "table_1",
    caption="The overall error matches the paper's Table I, though the types differ.",
    note="Brackets hold the 95% interval over the draws.",
    paper=pd.DataFrame(paper_errors),
    digits=1,
)

# %% [markdown]
# Back to our beat. Here is what the first of those networks makes of it.

# %% tags=["experiment"]
scaler, network = models[0]
our_outputs = network.outputs(scaler.transform(our_features[[followed]]))
answer = pd.DataFrame({"type": network.classes_, "output": our_outputs[0]})
run.keep("example", answer.set_index("type"))

# %% tags=["display", "hide-input"]
run.chart(
    "example",
    lambda table: charts.dots(table, "output", "type", mark=0.5),
    caption="""The output for V is near 1, so our beat is named ventricular with little doubt. But its patient is in
    the learning set, like every patient in the paper's test.""",
    note="The dashed line is a threshold of one half.",
)

# %% [markdown]
# ## The test that the paper lacks
#
# Every test beat above had neighbours from the same heart in the learning set, often only seconds away. A new patient
# has none. So we split the *patients* in half. We learn from one half, and test twice: on that half's other beats,
# as a control, and on the other half. Types I and E drop out, since nearly all of them belong to one patient.

# %% tags=["experiment"]
from ecglib.evaluation import check_disjoint
from ecglib.models import patient_folds

common = {name: counts[name] for name in "NLRAV"}
is_common = np.isin(types, list(common))
usual_type = pd.crosstab(patients[is_common], types[is_common]).idxmax(axis=1)


def answers(model, rows: np.ndarray) -> pd.DataFrame:
    scaler, network = model
    table = pd.DataFrame({"true": types[rows], "said": model.predict(X[rows])})
    table["wrong"] = table["true"] != table["said"]
    table["uncertainty"] = network.uncertainty(scaler.transform(X[rows]))
    return table


def split_patients(number: int) -> tuple:
    """The beats to learn from, others of the same patients, and those of new ones."""
    # Each half gets its share of the patients with each usual type of beat.
    half = patient_folds(usual_type, usual_type.index, 2, seed + number)
    is_known = np.isin(patients, usual_type.index[half == 0])
    learning, same = draw_counts(np.where(is_known, types, ""), common, seed + number)
    new = np.flatnonzero(is_common & ~is_known)[:: size.new_step]
    check_disjoint(patients[learning], patients[new])
    return learning, same, new


def test_on_split(number: int) -> pd.DataFrame:
    learning, same, new = split_patients(number)
    model = fitted(tsk(), X[learning], types[learning])
    tests = {"same patients": answers(model, same), "new patients": answers(model, new)}
    return pd.concat(tests, names=["test", "beat"]).assign(split=number)


splits = [test_on_split(number) for number in range(size.draws)]
answered = pd.concat(splits).reset_index()

# %% [markdown]
# The paper's mix of types is rich in rare beats, whereas a real recording is mostly N. So we weigh each type's errors
# in both ways.

# %% tags=["experiment"]
mixes = {
    "the paper's mix": paper["test beats"],
    "the natural mix": pd.Series(types).value_counts(),
}


def error_at(mix: str, beats: pd.DataFrame) -> float:
    by_type = beats.groupby("true")["wrong"].mean()
    return 100 * np.average(by_type, weights=mixes[mix][by_type.index])


errors = pd.DataFrame(
    {"test": f"{test}, {mix}", "split": split, "error %": error_at(mix, beats)}
    for (test, split), beats in answered.groupby(["test", "split"], sort=False)
    for mix in mixes
)
by_test = errors.groupby("test", sort=False)["error %"]
new_patients = by_test.apply(mean_interval, PERCENT).unstack()
run.keep("splits", errors)
run.keep("new_patients", new_patients.join(by_test.agg(["min", "max"])))

# %% tags=["display", "hide-input"]
run.chart(
    "splits",
    lambda table: charts.dots(table, "error %", "test"),
    caption="New patients multiply the error at either mix.",
    note="Each dot is one split of the patients.",
)

# %% tags=["display", "remove-input"]
run.say("""
    At the paper's mix, the error on new patients is
    {new_patients; new patients, the paper's mix; value; .0f % with interval}. The control, on other beats of the
    same patients, has {new_patients; same patients, the paper's mix; value; .1f % with interval}. At the natural
    mix, new patients have {new_patients; new patients, the natural mix; value; .0f % with interval}. The brackets are
    95% intervals for the mean over the splits.
""")

# %% tags=["experiment"]
from ecglib.evaluation import metrics

new = answered[answered["test"] == "new patients"]
run.keep("confusion", metrics.confusion(new["true"], new["said"], list(common)))

# %% tags=["display", "hide-input"]
run.chart(
    "confusion",
    lambda table: charts.heatmap(table, "predicted", "true", "%"),
    caption="In new patients, the blocks (L and R) and the atrial beats (A) are often given the wrong name.",
    note="Each row is one true type, and sums to 100%.",
)

# %% [markdown]
# ## Does it know when it is wrong?
#
# Raise the threshold, and more beats are rejected. If the measure works, the wrong answers go first, and the error
# among the remaining beats falls. The [AUROC](../book/glossary.md#auroc) puts that in one number: the chance that a
# wrong answer is more uncertain than a right one.

# %% tags=["experiment"]
from ecglib.evaluation import FRACTION, named

curves = []
areas = {"same patients": [], "new patients": []}
for (test, _), beats in answered.groupby(["test", "split"], sort=False):
    curves.append(metrics.referral_curves(beats["wrong"], {test: beats["uncertainty"]}))
    areas[test].append(metrics.auroc(beats["wrong"], beats["uncertainty"]))
ranking = {test: mean_interval(values, FRACTION) for test, values in areas.items()}
run.keep("ranking", pd.DataFrame(ranking).T.rename_axis("test"))
run.keep("rejection", pd.concat(curves).groupby(["measure", "referred %"]).mean())

# %% tags=["display", "hide-input"]
run.chart(
    "rejection",
    lambda table: charts.referral(table, "error %", by="measure"),
    caption="Rejection removes nearly all errors in known patients. In new ones many remain, however much is rejected.",
    note="The new patients' beats are at their natural mix. Drag the slider to read the curves.",
)

# %% tags=["display", "remove-input"]
run.say("""
    The AUROC is {ranking; same patients; value; .2f} in known patients, and {ranking; new patients; value; .2f} in
    new ones. The reason lies in equation 7. A linear model carries on rising past the beats that it learnt from, so
    an unfamiliar beat can get an output that is high, and even above 1. [A later chapter](rhythm_models.ipynb)
    builds features that carry over to new patients.
""")

# %% [markdown]
# ## A beat of an eighth type
#
# The paper gives its threshold another job too. A beat of any *other* type than its seven should get no answer. It reports
# no test of that, so this one is **ours**. MIT-BIH has such beats: paced ones, fusions of two beats, and some rarer kinds. We
# show them to the networks of the paper's test, and reject a beat if its highest output is under a half.

# %% tags=["experiment"]
OTHER_TYPES = {
    "paced": "/",
    "fusion of paced and normal": "f",
    "fusion of ventricular and normal": "F",
    "from the junction": "Jj",
    "atrial, with a changed shape": "a",
}
every_symbol = np.concatenate([h.symbols for h in everyone])
every_beat = np.vstack([describe(h.ecg.lead(h.main_lead), h.samples) for h in everyone])
strangers = {
    name: every_beat[np.isin(every_symbol, list(own))][:: size.new_step]
    for name, own in OTHER_TYPES.items()
}
trials = []
for (scaler, network), rows in zip(models, test_sets, strict=True):
    familiar = network.uncertainty(scaler.transform(X[rows]))
    for name, beats in ({"control: the seven types": X[rows]} | strangers).items():
        if len(beats):
            u = network.uncertainty(scaler.transform(beats))
            is_other = np.arange(len(u) + len(familiar)) < len(u)
            area = metrics.auroc(is_other, np.append(u, familiar))
            trials.append((name, len(u), 100 * np.mean(u > 0.5), area))
trials = pd.DataFrame(trials, columns=["type", "beats", "rejected %", "AUROC"])
other_types = {
    name: {"beats": own["beats"].max()}
    | named("rejected %", mean_interval(own["rejected %"], PERCENT))
    | named("AUROC", mean_interval(own["AUROC"], FRACTION))
    for name, own in trials.groupby("type", sort=False)
}
run.keep("other_types", pd.DataFrame(other_types).T.rename_axis("type"))

# %% tags=["display", "hide-input"]
run.table(
    "other_types",
    caption="Other types are rejected more often than the seven. But most of them, and five paced beats in six, are given a wrong name.",
    note="The AUROC is the chance that such a beat gets more doubt than one of the seven types. Brackets cover the draws.",
    digits={"AUROC": 2, "": 0},
)

# %% [markdown]
# ## What matters?
#
# An *ablation* changes one thing and repeats the paper's test. One of ours concerns the beats' positions. The paper
# takes them from the annotations, but in use a detector must supply them. A beat that it misses then counts as wrong.

# %% tags=["experiment"]
from functools import partial

from sklearn.ensemble import ExtraTreesClassifier
from sklearn.svm import SVC

from ecglib.evaluation.detection import TOLERANCE, match
from ecglib.progress import progress


def as_detected() -> np.ndarray:
    """For each annotated beat, the features of its detection, or NaN."""
    parts = []
    for holter in holters:
        found = detect_beats(holter.ecg.pick(holter.main_lead))
        rows = describe(holter.ecg.lead(holter.main_lead), found)
        partners = match(holter.samples, found, TOLERANCE * holter.ecg.fs)
        parts.append(np.where(partners[:, None] >= 0, rows[partners], np.nan))
    return np.vstack(parts)


with_log_intervals = np.hstack([X[:, :-2], np.log(X[:, -2:])])
variants = {  # a model, and its features or a function that makes them
    "as described": (tsk(), X),
    "no intervals": (tsk(), X[:, :-2]),
    "one rule: a linear model": (tsk(n_rules=1), X),
    "10 rules": (tsk(n_rules=10), X),
    "40 rules": (tsk(n_rules=40), X),
    "6 functions": (tsk(), partial(all_features, n_functions=6)),
    "20 functions": (tsk(), partial(all_features, n_functions=20)),
    "width 4": (tsk(), partial(all_features, width=4)),
    "width 14": (tsk(), partial(all_features, width=14)),
    "round clusters": (tsk(max_condition=1), X),
    "detected beats": (tsk(), as_detected),
    "ours: log intervals, m = 1.5": (tsk(fuzziness=1.5), with_log_intervals),
    "support vector machine": (make_pipeline(StandardScaler(), SVC(C=10)), X),
    "extra trees": (ExtraTreesClassifier(random_state=seed), X),
}


def test_error(model, features) -> dict[str, float]:
    features = features() if callable(features) else features
    was_found = ~np.isnan(features[:, 0])
    errors = []
    for learning, test in draws[: size.ablation_draws]:
        learning = learning[was_found[learning]][:: size.ablation_step]
        seen = test[was_found[test]]
        trained = fitted(model, features[learning], types[learning])
        said = trained.predict(features[seen])
        errors.append(100 * (1 - np.sum(said == types[seen]) / len(test)))
    return mean_interval(errors, PERCENT)


def compare(variants: dict) -> pd.DataFrame:
    rows = [
        test_error(*variant) for variant in progress(variants.values(), "Ablations")
    ]
    table = pd.DataFrame(rows, pd.Index(variants, name="variant"))
    return table.rename(columns={"value": "test error %"})


run.keep("ablations", compare(dict(list(variants.items())[: size.ablations])))

# %% tags=["display", "hide-input"]
run.chart(
    "ablations",
    lambda table: charts.dots(
        table, "test error %", "variant", interval=("low", "high")
    ),
    caption="""Having many rules matters most. The network itself is no longer special: two stock classifiers do
    better on the same features.""",
    note="""The lines are 95% intervals over the draws. A quick run tries only the first few variants, and learns from a
    quarter of the beats.""",
)

# %% [markdown]
# We found the row marked *ours* on other draws from the same pool of beats, so its gain may be overstated.
#
# ## As the samples arrive
#
# The paper's title says *on-line*. None of our steps looks further ahead than the end of a beat's window, so they can
# run on a live signal. Here a minute of our recording arrives a tenth of a second at a time.

# %%
from ecglib.models import OnlineClassifier

online = OnlineClassifier(models[0], example.fs, reject_below=0.5, describe=describe)
waits = []
for now in range(36, 60 * 360, 36):
    for beat in online.push(our_lead[now - 36 : now]):
        waits.append((now - beat.sample) / example.fs)
print(f"{len(waits)} beats, each answered within {max(waits):.2f} s")

# %% [markdown]
# ## What replicates, and what we changed
#
# The error rate replicates on the paper's own test. The paper also claims that its features are insensitive to
# differences in shape between ECGs, and that does not replicate. Neither the error rate nor the threshold for
# rejection carries over to new patients. The threshold also lets through most beats of other types.
#
# | Departure | Why |
# |---|---|
# | Beats are drawn at random from all unpaced records | The paper does not list its records or beats. |
# | The window is levelled before it is padded | In the paper's order the padding would be a step. |
# | All 17 features are standardised on the learning set | The paper scales the two intervals to [0, 1], which one long pause would squash. |
# | The width is 8 samples, and $m = 2$ | The paper fixes neither. It calls 2 usual, and describes such a width. |
# | A cluster's variances may differ by a factor of 10,000 at most | A flat cluster would have no inverse. |
# | The highest output wins | The paper rounds each output, and gives no threshold. We show them all. |
#
# ## Exercises
#
# 1. Replace equation 5 with memberships that fall off as a Gaussian, $\mu_i \propto e^{-d_i^2/2}$. Does the paper's
#    choice matter?

# %% tags=["solution", "hide-cell"]
from scipy.special import softmax


def gaussian_memberships(squared_distances, m):
    return softmax(-squared_distances / 2, axis=1)


gaussian = {"Gaussian": (tsk(memberships=gaussian_memberships), X)}
run.keep("exercise_1", compare({"equation 5": (tsk(), X), **gaussian}))
run.table(
    "exercise_1", caption="The shape of the memberships matters little.", digits=1
)

# %% [markdown]
# 2. Drop the linear part of equation 7, so that each rule gives one constant for each type. What is lost?


# %% tags=["solution", "hide-cell"]
def memberships_only(points, memberships):
    return memberships


constants = {"a constant for each rule": (tsk(rule_inputs=memberships_only), X)}
run.keep("exercise_2", compare({"equation 7": (tsk(), X), **constants}))
run.table(
    "exercise_2",
    caption="The linear parts do much of the work, because a cluster holds beats of several types.",
    digits=1,
)

# %% [markdown]
# 3. Equation 9 trusts an output of 3 more than one of 1, although the network was never taught to give 3. Let the
#    doubt be the distance of the highest output from 1. Does that spot the errors in new patients better?


# %% tags=["solution", "hide-cell"]
def distance_from_one(outputs):
    return np.abs(1 - outputs.max(axis=1))


def error_auroc(number: int) -> float:
    learning, _, new = split_patients(number)
    model = fitted(tsk(), X[learning], types[learning])  # from the cache
    model[-1].set_params(doubt=distance_from_one)  # which plays no part in training
    beats = answers(model, new)
    return metrics.auroc(beats["wrong"], beats["uncertainty"])


ours = np.array([error_auroc(number) for number in range(size.draws)])
gain = {
    "equation 9": ranking["new patients"],
    "distance from 1": mean_interval(ours, FRACTION),
    "the gain": mean_interval(ours - areas["new patients"], (-1, 1)),
}
gain = pd.DataFrame(gain).T.rename(columns={"value": "AUROC for errors"})
run.keep("exercise_3", gain.rename_axis("doubt"))
run.table("exercise_3", caption="No. The interval of the gain includes zero.", digits=3)

# %% tags=["experiment", "remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters), beats=len(types))
run.score("test_error", in_testing["all"], "lower", "errors on the paper's test, %")
for name, test in {
    "same_patient_error": "same patients, the paper's mix",
    "new_patient_error": "new patients, the paper's mix",
    "new_patient_natural_error": "new patients, the natural mix",
}.items():
    run.score(name, by_test.get_group(test), "lower", f"errors, {test}, %")
title = "AUROC of the doubt for errors, new patients"
run.score("error_auroc", areas["new patients"], "higher", title)
run.finish()

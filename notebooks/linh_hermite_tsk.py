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
# A day of Holter recording holds about a hundred thousand beats, and nobody reads them all. Can a
# program name each one as it happens, and stay silent when it does not know? {cite:t}`linh2003` report
# under 4% errors on seven beat types.
#
# **What we found.** On the paper's own test, the method makes {headline}`linh_hermite_tsk test_error .1f`%
# errors, so the result replicates. But that test shares its patients with the training set. On new
# patients the error is {headline}`linh_hermite_tsk new_patient_error .0f`% at the paper's mix of beat types,
# and {headline}`linh_hermite_tsk new_patient_natural_error .0f`% at the natural mix. Its rule for staying
# silent helps far less there.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True makes ten draws, and all the ablations
record = False  # write the results to book/results
n_functions = 15  # Hermite functions
width = 8.0  # their width in samples
n_rules = 21  # fuzzy clusters
fuzziness = 2.0  # the exponent m
seed = 0

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from ecglib import charts, detect_beats
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.datasets.annotated import LINH_CLASSES, load_mitdb
from ecglib.datasets.example import HOLTER_CREDIT, holter_example
from ecglib.datasets.simulate import simulate_mitdb
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import mean_interval
from ecglib.evaluation.detection import TOLERANCE, match
from ecglib.evaluation.splits import check_disjoint, draw_counts
from ecglib.features import hermite
from ecglib.models.folds import patient_folds
from ecglib.models.fuzzy import GustafsonKessel
from ecglib.models.online import OnlineClassifier
from ecglib.models.tsk import TSKClassifier
from ecglib.progress import parallel_map, progress
from ecglib.publishing.run import Run, published

run = Run("linh_hermite_tsk", globals(), needs=["mitdb"])
holters = [
    h for h in (load_mitdb() if run.real else simulate_mitdb()) if h.group != "paced"
]
patients = np.concatenate([[h.patient] * len(h.samples) for h in holters])
types = np.array([LINH_CLASSES.get(s, "other") for h in holters for s in h.symbols])
CLASSES = list(LINH_CLASSES.values())
run.opening(
    [
        ("beat", "Cut 250 ms", "around each QRS complex"),
        ("numbers", "17 features", "15 for its shape, and two intervals"),
        ("clusters", "21 fuzzy clusters", "each with a linear classifier"),
        ("gauge", "The highest output", "names the beat"),
        ("decision", "Silence", "if that output is low"),
    ],
    "The paper's method blends many small linear classifiers, and trusts their highest output.",
)

# %% [markdown]
# ## The beats
#
# We use lead MLII of MIT-BIH's unpaced records. The types are normal (N), left and right bundle branch
# block (L, R), atrial premature (A), ventricular premature (V), ventricular flutter wave (I) and ventricular
# escape (E). Each window is levelled, scaled to a peak of 1, and padded with zeros.

# %%
windows = np.vstack(
    [hermite.qrs_windows(h.ecg.lead(h.main_lead), h.samples) for h in holters]
)
rr = np.vstack([hermite.rr_features(h.samples, h.ecg.fs) for h in holters])

# %% tags=["hide-input"]
milliseconds = 1000 * np.arange(-45, 46) / hermite.RATE
shapes = pd.concat(
    pd.DataFrame(
        {
            "ms": milliseconds,
            "scaled amplitude": np.median(rows, axis=0)[45:-45],
            "type": name,
        }
    )
    for name in CLASSES
    if len(rows := windows[types == name])
)
run.figure(
    "shapes",
    shapes.round(3),
    lambda t: charts.lines(t, "ms", "scaled amplitude", by="type"),
    caption="""The median shape of each type in MIT-BIH (Moody and Mark 2001). The ventricular types are the widest. A is as
    narrow as N, and is known by its timing. Click a name in the legend to pick it out.""",
)

# %% [markdown]
# We will follow one beat through every step.

# %% tags=["hide-input"]
example = holter_example().crop(54, 68)
found = detect_beats(example)
followed = 8 + np.diff(found)[7:-3].argmin()  # an early one
at = found[followed] / example.fs
charts.figure(
    charts.ecg_paper(
        example.crop(at - 3, at + 2), pd.DataFrame({"time": [3.0], "kind": "our beat"})
    ),
    caption=f"The marked beat comes early, and is wider than its neighbours. {HOLTER_CREDIT}",
)

# %% [markdown]
# ## Shape as fifteen numbers
#
# Hermite functions are a Gaussian multiplied by polynomials $H_n$, so they look like QRS complexes to
# begin with:
#
# $$ \phi_n(t) = \frac{e^{-t^2/2\sigma^2}\, H_n(t/\sigma)}{\sqrt{\sigma\, 2^n\, n!\, \sqrt\pi}} $$ (hermite)
#
# A beat is approximated by $\sum_n a_n \phi_n(t)$, and one pseudo-inverse gives the least-squares $a_n$.

# %%
window = hermite.qrs_windows(example.lead("MLII"), found)[followed]
fits = {n: hermite.reconstruct(window, n, width) for n in range(1, 21)}

# %% tags=["hide-input"]
charts.figure(
    charts.reconstruction(window, fits, start=3),
    caption="""Each added function captures a faster wiggle. Drag the slider until the fit follows our beat:
    fifteen numbers are enough.""",
)

# %% [markdown]
# The 17 features are those coefficients, the last {term}`RR interval`, and the mean of the last ten.


# %%
def features(n_functions: int = n_functions, width: float = width) -> np.ndarray:
    return np.hstack([hermite.coefficients(windows, n_functions, width), rr])


# %% [markdown]
# ## Fuzzy rules
#
# Gustafson-Kessel clustering {cite:p}`gustafson1979` gives each cluster a centre $c_i$ and a covariance
# $F_i$, and measures distance along that cluster's own axes. A beat belongs to every cluster, to a degree
# $\mu_i$ that falls with the distance:
#
# $$ d_i^2 = (x - c_i)^\top \sqrt[N]{\det F_i}\; F_i^{-1} (x - c_i) $$ (gk-distance)
#
# $$ \mu_i = 1 \Big/ \sum_k (d_i / d_k)^{2/(m-1)} $$ (gk-membership)

# %% tags=["hide-input"]
whole = holter_example()
pair = hermite.beat_features(whole.lead("MLII"), detect_beats(whole))[:, [0, 4]]
clusters = GustafsonKessel(n_clusters=3, random_state=seed).fit(pair)
points = pd.DataFrame(pair, columns=["coefficient 0", "coefficient 4"])
points["cluster"] = [
    f"cluster {i + 1}" for i in clusters.transform(pair).argmax(axis=1)
]
charts.figure(
    charts.ellipses(
        points.sort_values("cluster"), clusters.centres_, clusters.covariances_
    ),
    caption="""In two of the 17 dimensions, three clusters stretch to follow the beats of our recording.
    The rings lie at one and two standard deviations.""",
)

# %% [markdown]
# Each cluster is one rule of a Takagi-Sugeno-Kang (TSK) network: *if the beat is near $c_i$, use this
# linear model*. The output for a class blends the rules:
#
# $$ y(x) = \sum_i \mu_i(x) \Big(p_{i0} + \sum_j p_{ij} x_j\Big) $$ (tsk)
#
# With the clusters frozen this is linear in $p$, so one singular value decomposition trains it.


# %%
def tsk(**changes):
    settings = {"n_rules": n_rules, "fuzziness": fuzziness, "random_state": seed}
    return make_pipeline(StandardScaler(), TSKClassifier(**settings | changes))


@cached
def fitted(model, X: np.ndarray, y: np.ndarray):
    return clone(model).fit(X, y)


# %% [markdown]
# ## The paper's test
#
# The paper draws a learning set and a test set from one pool of beats, with the class counts of its
# Table I. We do the same, ten times over.

# %%
paper = published("linh_2003_table_1")
COUNTS = {name: tuple(row.iloc[:2]) for name, row in paper.iterrows()}
draws = [draw_counts(types, COUNTS, seed + i) for i in range(10 if full else 2)]
X = features()
models = parallel_map(lambda d: fitted(tsk(), X[d[0]], types[d[0]]), draws, "Draws")


# %% tags=["hide-input"]
def error_by_type(model, X: np.ndarray, rows: np.ndarray) -> pd.Series:
    wrong = pd.Series(100.0 * (model.predict(X[rows]) != types[rows]))
    by_type = wrong.groupby(types[rows]).mean().reindex(CLASSES)
    return pd.concat([by_type, pd.Series({"all": wrong.mean()})]).rename_axis("type")


learning, testing = (
    pd.concat(
        [error_by_type(m, X, d[side]) for m, d in zip(models, draws, strict=True)],
        axis=1,
    )
    for side in (0, 1)
)
table_1 = testing.apply(mean_interval, axis=1, result_type="expand")
table_1 = table_1.rename(columns={"value": "test error %"})
table_1.insert(0, "learning error %", learning.mean(axis=1))
totals = pd.concat([paper, paper.sum().to_frame("all").T])
errors = {
    f"{s} error %": 100 * totals[f"{s} errors"] / totals[f"{s} beats"]
    for s in ("learning", "test")
}
run.compare(
    "table_1",
    table_1,
    pd.DataFrame(errors),
    digits=1,
    caption="The overall error matches the paper's Table I. Brackets hold the 95% interval over the draws.",
)

# %% [markdown]
# Back to our beat. Its outputs come from the first of those networks.

# %% tags=["hide-input"]
ours = hermite.beat_features(
    example.lead("MLII"), found, example.fs, n_functions, width
)
outputs = models[0][-1].outputs(models[0][0].transform(ours[[followed]]))[0]
run.figure(
    "example",
    pd.DataFrame({"output": outputs}, pd.Index(models[0].classes_, name="type")),
    lambda t: charts.dots(t, "output", "type", mark=0.5),
    caption="""The output for V is the highest, and clears a threshold of one half, so our beat is named
    ventricular. Its patient is in the learning set, like every patient in the paper's test.""",
)

# %% [markdown]
# ## The test that the paper lacks
#
# Every test beat above had neighbours from the same heart, seconds away, in the learning set. A new patient
# has none. So we split the *patients* in half, ten different ways. Each time we learn from one half, and test
# both on its other beats and on the other half. Types I and E drop out, since nearly all of them belong to one
# patient.
#
# The paper's mix of types is rich in rare beats. A real recording is mostly N, so we also weigh the errors
# by the natural mix.

# %%
COMMON = {name: COUNTS[name] for name in "NLRAV"}
is_common = np.isin(types, list(COMMON))
usual = (
    pd.Series(types[is_common]).groupby(patients[is_common]).agg(lambda t: t.mode()[0])
)


def split(number: int) -> dict[str, pd.DataFrame]:
    half = patient_folds(usual, usual.index, 2, seed + number)
    is_known = np.isin(patients, usual.index[half == 0])
    learn, same = draw_counts(np.where(is_known, types, ""), COMMON, seed + number)
    new = np.flatnonzero(is_common & ~is_known)
    check_disjoint(patients[learn], patients[new])
    model = fitted(tsk(), X[learn], types[learn])
    return {"same patients": answers(model, same), "new patients": answers(model, new)}


def answers(model, rows: np.ndarray) -> pd.DataFrame:
    doubt = model[-1].uncertainty(model[0].transform(X[rows]))
    said = {"said": model.predict(X[rows]), "uncertainty": doubt}
    return pd.DataFrame({"true": types[rows], **said}).eval("wrong = true != said")


# %% tags=["hide-input"]
splits = parallel_map(split, range(10 if full else 2), "Splits")
MIXES = {
    "the paper's mix": paper["test beats"][list(COMMON)],
    "the natural mix": pd.Series(types[is_common]).value_counts(),
}
drop = pd.DataFrame(
    (
        f"{test}, {mix}",
        number,
        100 * np.average(by_type, weights=weights[by_type.index]),
    )
    for number, tests in enumerate(splits)
    for test, answered in tests.items()
    for by_type in [answered.groupby("true")["wrong"].mean()]
    for mix, weights in MIXES.items()
).set_axis(["test", "split", "error %"], axis=1)
summary = drop.groupby("test", sort=False)["error %"].apply(mean_interval).unstack()
run.keep("new_patients", summary)
run.figure(
    "splits",
    drop,
    lambda t: charts.dots(t, "error %", "test"),
    caption="New patients multiply the error at either mix. Each dot is one split, and the split matters a lot.",
)

# %% tags=["remove-input"]
spread = run.reference("splits").groupby("test")["error %"].agg(["mean", "min", "max"])
hard, natural = (
    spread.loc[f"new patients, the {mix} mix"] for mix in ("paper's", "natural")
)
say(f"""
    At the paper's mix, the error on new patients is {hard["mean"]:.0f}%, and runs from {hard["min"]:.0f} to
    {hard["max"]:.0f}% with the split. At the natural mix it is {natural["mean"]:.0f}%, from {natural["min"]:.0f} to
    {natural["max"]:.0f}%. The control, on other beats of the same patients, is
    {spread["mean"]["same patients, the paper's mix"]:.1f}%.
""")

# %% tags=["hide-input"]
new = pd.concat(tests["new patients"] for tests in splits)
run.figure(
    "confusion",
    metrics.confusion(new["true"], new["said"], list(COMMON)),
    lambda table: charts.heatmap(table, "predicted", "true", "%"),
    caption="In new patients the blocks and the atrial beats are often lost. Each row sums to 100%.",
)

# %% [markdown]
# ## Does it know when it is wrong?
#
# The paper's confidence measure is a threshold on the highest output. Raising it rejects more beats. If the
# measure works, the error among the remaining beats falls.

# %% tags=["hide-input"]
curves, ranking = [], {}
for test in splits[0]:
    runs = [(tests[test]["wrong"], tests[test]["uncertainty"]) for tests in splits]
    curves += [metrics.referral_curves(wrong, {test: u}) for wrong, u in runs]
    ranking[test] = mean_interval([metrics.auroc(*pair) for pair in runs])
run.keep("ranking", pd.DataFrame(ranking).T.rename_axis("test"))
run.figure(
    "rejection",
    pd.concat(curves).groupby(["measure", "referred %"], sort=False).mean(),
    lambda t: charts.referral(t, "error %", by="measure"),
    caption="""Rejection removes nearly all errors in known patients. In new ones many remain, however much is rejected. The
    new patients' beats are at their natural mix.""",
)

# %% tags=["remove-input"]
area = run.reference("ranking")["value"]
say(f"""
    The {{term}}`AUROC` for spotting an error is {area["same patients"]:.2f} in known patients, and
    {area["new patients"]:.2f} in new ones. A linear model extrapolates: far from the learning set its output can
    be high, and even above 1. {{doc}}`A later chapter <rhythm_models>` builds features that carry over.
""")

# %% [markdown]
# ## What matters?
#
# Each row changes one thing, and repeats the paper's test on five draws. The paper takes each beat's position
# from the annotations. In use a detector supplies it, and a beat that is missed is a beat that is wrong.


# %% tags=["hide-input"]
def as_detected(holter) -> np.ndarray:
    """For each annotated beat, the features of its detection, or NaN if it was missed."""
    lead = holter.ecg.pick(holter.main_lead)
    found = detect_beats(lead)
    values = hermite.beat_features(
        lead.signal[:, 0], found, lead.fs, n_functions, width
    )
    partners = match(holter.samples, found, TOLERANCE * lead.fs)
    return np.where(partners[:, None] >= 0, values[partners], np.nan)


def test_error(model, X: np.ndarray, learn: np.ndarray, test: np.ndarray) -> float:
    learn, seen = (rows[~np.isnan(X[rows, 0])] for rows in (learn, test))
    right = fitted(model, X[learn], types[learn]).predict(X[seen]) == types[seen]
    return 100 * (1 - right.sum() / len(test))


variants = {"as described": (tsk(), X), "no intervals": (tsk(), X[:, :-2])}
variants["one rule: a linear model"] = tsk(n_rules=1), X
if full:
    variants |= {f"{n} rules": (tsk(n_rules=n), X) for n in (10, 40)}
    variants |= {f"{n} functions": (tsk(), features(n_functions=n)) for n in (6, 20)}
    variants |= {f"width {w}": (tsk(), features(width=w)) for w in (4, 14)}
    variants["round clusters"] = tsk(max_condition=1), X
    variants["detected beats"] = tsk(), np.vstack([as_detected(h) for h in holters])
    variants["ours: log intervals, m = 1.5"] = (
        tsk(fuzziness=1.5),
        np.hstack([X[:, :-2], np.log(rr)]),
    )
variants["support vector machine"] = make_pipeline(StandardScaler(), SVC(C=10)), X
variants["extra trees"] = ExtraTreesClassifier(random_state=seed), X
ablations = {
    name: mean_interval(
        [test_error(*variant, *draw) for draw in draws[: 5 if full else 1]]
    )
    for name, variant in progress(variants.items(), "Ablations")
}
run.figure(
    "ablations",
    pd.DataFrame(ablations)
    .T.rename(columns={"value": "test error %"})
    .rename_axis("variant"),
    lambda t: charts.dots(t, "test error %", "variant", interval=("low", "high")),
    caption="""The rules matter most. The network itself is no longer special: two stock classifiers do as well
    on the same features. The lines are 95% intervals over the draws.""",
)

# %% [markdown]
# ## What replicates, and what we changed
#
# The error rate replicates on the paper's protocol. The claim that the features are insensitive to differences
# between people does not, and neither the error rate nor the reject threshold carries over to new patients.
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
# The row marked *ours* was found on other draws from the same pool, so its gain may be overstated.
#
# ## Exercises
#
# 1. The paper's title says *on-line*. Feed our recording to `OnlineClassifier` a tenth of a second at a time.
#    How long does a beat wait for its name?

# %% tags=["solution", "hide-cell"]
online, waits = OnlineClassifier(models[0], example.fs, width, reject_below=0.5), []
for stop in range(36, len(example.signal) + 1, 36):
    named = online.push(example.signal[stop - 36 : stop])
    waits += [(stop - beat.sample) / example.fs for beat in named]
print(f"{len(waits)} beats, each named within {max(waits):.2f} s")

# %% [markdown]
# 2. Use the distance to the nearest cluster as the uncertainty. Does it spot the errors of the paper's test
#    better than the highest output?

# %% tags=["solution", "hide-cell"]
(scaler, network), rows = models[0], draws[0][1]
scaled = scaler.transform(X[rows])
wrong = network.predict(scaled) != types[rows]
distance = network.clusters_.squared_distances(scaled).min(axis=1)
for name, u in {"distance": distance, "output": network.uncertainty(scaled)}.items():
    print(name, round(metrics.auroc(wrong, u), 2))

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters), beats=len(types))
run.finish(
    test_error=table_1.loc["all", "test error %"],
    same_patient_error=summary.loc["same patients, the paper's mix", "value"],
    new_patient_error=summary.loc["new patients, the paper's mix", "value"],
    new_patient_natural_error=summary.loc["new patients, the natural mix", "value"],
)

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
# program name each one as it happens, and stay silent when it does not know?
#
# {cite:t}`linh2003` answer in five steps:
#
# 1. Cut 250 ms around each QRS complex.
# 2. Describe its shape by 15 Hermite coefficients, and its timing by two intervals.
# 3. Group similar beats into 21 fuzzy clusters.
# 4. Fit a linear classifier to each cluster, and blend them.
# 5. Give no answer when the highest output is low.
#
# They report 3.95% errors on seven beat types. We reproduce that, and then try new patients.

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
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.metrics import precision_recall_fscore_support
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from ecglib import charts, detect_beats
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.datasets.annotated import (
    AAMI_CLASSES,
    FLUTTER_WAVE,
    LINH_CLASSES,
    load_mitdb,
)
from ecglib.datasets.simulate import simulate_mitdb
from ecglib.evaluation import metrics
from ecglib.evaluation.detection import TOLERANCE, match
from ecglib.evaluation.splits import check_disjoint, draw_counts
from ecglib.features import hermite
from ecglib.features.context import rhythm_features, shape_features
from ecglib.models.fuzzy import GustafsonKessel
from ecglib.models.online import OnlineClassifier
from ecglib.models.tsk import TSKClassifier
from ecglib.progress import parallel_map, progress
from ecglib.publishing.run import Run

run = Run("linh_hermite_tsk", globals(), needs=["mitdb"])
run

# %% [markdown]
# ## The beats
#
# We use lead MLII of MIT-BIH's unpaced records. The types are normal (N), left and right bundle
# branch block (L, R), atrial premature (A), ventricular premature (V), ventricular flutter wave (I)
# and ventricular escape (E). Each window is levelled, scaled to a peak of 1, and padded with zeros.

# %%
holters = [
    h for h in (load_mitdb() if run.real else simulate_mitdb()) if h.group != "paced"
]
beats = pd.concat(
    pd.DataFrame(
        {"record": h.name, "patient": h.patient, "group": h.group, "symbol": h.symbols}
    )
    for h in holters
).reset_index(drop=True)
types = beats["symbol"].map(LINH_CLASSES).fillna("other").to_numpy(str)
windows = np.vstack(
    [hermite.qrs_windows(h.ecg.lead(h.main_lead), h.samples) for h in holters]
)
rr = np.vstack([hermite.rr_features(h.samples, h.ecg.fs) for h in holters])

# %% tags=["hide-input"]
CLASSES = list(LINH_CLASSES.values())
milliseconds = 1000 * np.arange(-45, 46) / hermite.RATE
shapes = pd.concat(
    pd.DataFrame(
        {"ms": milliseconds, "amplitude": np.median(rows, axis=0)[45:-45], "type": name}
    )
    for name in CLASSES
    if len(rows := windows[types == name])
)
charts.lines(shapes, "ms", "amplitude", by="type")

# %% [markdown]
# These are the median shapes. Click a name in the legend to pick it out. A looks just like N: only
# its timing gives it away.
#
# ## Shape as fifteen numbers
#
# Hermite functions are a Gaussian multiplied by polynomials $H_n$, so they look like QRS complexes
# to begin with (the paper's figure 4):
#
# $$ \phi_n(t) = \frac{e^{-t^2/2\sigma^2}\, H_n(t/\sigma)}{\sqrt{\sigma\, 2^n\, n!\, \sqrt\pi}} $$ (hermite)

# %%
t = np.linspace(-7, 7, 141)
basis = pd.DataFrame(
    hermite.hermite_functions(t, 15, width=1), pd.Index(t, name="t / σ")
)
basis = basis[[0, 1, 3, 14]].add_prefix("n = ").melt(ignore_index=False, value_name="φ")
charts.lines(basis.reset_index(), "t / σ", "φ", by="variable")

# %% [markdown]
# A beat is approximated by $\sum_n a_n \phi_n(t)$, and one pseudo-inverse gives the least-squares
# $a_n$ for every beat. Each added function captures a faster wiggle. Drag the slider until the fit
# follows the beat (figure 5 shows 6, 9 and 15).

# %%
window = windows[types == "R"][0]
fits = {n: hermite.reconstruct(window, n, width) for n in range(1, 21)}
charts.reconstruction(window, fits)

# %% [markdown]
# The 17 features are those coefficients, the last {term}`RR interval`, and the mean of the last
# ten. Figure 6 shows two coefficients for the beat types of a single patient. So do we, for the
# patient with the most types: the dot is the median, and the line covers the middle 80%.


# %% tags=["hide-input"]
def features(n_functions: int = n_functions, width: float = width) -> np.ndarray:
    return np.hstack([hermite.coefficients(windows, n_functions, width), rr])


pair = pd.DataFrame(
    hermite.coefficients(windows, 15, width)[:, [0, 4]], columns=["a0", "a4"]
)
known = beats.assign(type=types).query("type != 'other'")
varied = known[known["record"] == known.groupby("record")["type"].nunique().idxmax()]
spread = pair.groupby(varied["type"]).quantile([0.1, 0.5, 0.9]).unstack().stack(0)
spread = spread.set_axis(["10%", "coefficient", "90%"], axis=1).rename_axis(
    ["type", "n"]
)
spread = spread.reset_index().sort_values("n", kind="stable")
run.figure(
    "coefficients",
    spread.assign(row=spread["n"] + " of " + spread["type"]),
    lambda table: charts.dots(
        table, "coefficient", "row", by="n", interval=("10%", "90%")
    ),
)

# %% [markdown]
# ## Fuzzy rules
#
# Gustafson-Kessel clustering {cite:p}`gustafson1979` gives each cluster a centre $c_i$ and a
# covariance $F_i$, and measures distance along that cluster's own axes. A beat belongs to every
# cluster, to a degree $\mu_i$ that falls with the distance:
#
# $$ d_i^2 = (x - c_i)^\top \sqrt[N]{\det F_i}\; F_i^{-1} (x - c_i) $$ (gk-distance)
#
# $$ \mu_i = 1 \Big/ \sum_k (d_i / d_k)^{2/(m-1)} $$ (gk-membership)
#
# Figure 7 shows the idea in two dimensions. The ellipses stretch to follow that patient's beats.

# %%
points = pair.loc[varied.index].sample(min(len(varied), 500), random_state=seed)
clusters = GustafsonKessel(n_clusters=4, random_state=seed).fit(points.to_numpy())
charts.ellipses(
    points.assign(type=varied["type"]), clusters.centres_, clusters.covariances_
)

# %% [markdown]
# Each cluster is one rule of a Takagi-Sugeno-Kang (TSK) network: *if the beat is near $c_i$, use
# this linear model*. The output for a class blends the rules:
#
# $$ y(x) = \sum_i \mu_i(x) \Big(p_{i0} + \sum_j p_{ij} x_j\Big) $$ (tsk)
#
# With the clusters frozen this is linear in $p$, so one singular value decomposition trains it.


# %%
def tsk(**changes):
    settings = {
        "n_rules": n_rules,
        "fuzziness": fuzziness,
        "random_state": seed,
        **changes,
    }
    return make_pipeline(StandardScaler(), TSKClassifier(**settings))


@cached
def fitted(model, X: np.ndarray, y: np.ndarray):
    return clone(model).fit(X, y)


# %% [markdown]
# ## The paper's test
#
# The paper draws a learning set and a test set from the same pool of beats, with the class counts
# of its Table I. We do the same, ten times over in a full run.

# %%
PAPER = pd.DataFrame(
    {
        "learning beats": [1000, 700, 600, 484, 500, 272, 55],
        "test beats": [1500, 500, 500, 418, 500, 200, 50],
        "learning": [13, 25, 2, 28, 12, 3, 3],  # beats misclassified
        "test": [24, 55, 5, 38, 18, 3, 2],
    },
    index=pd.Index(CLASSES, name="type"),
)
COUNTS = {name: tuple(row.iloc[:2]) for name, row in PAPER.iterrows()}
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
table_1 = pd.DataFrame(
    {
        "learning error %": learning.mean(axis=1),
        "test error %": testing.mean(axis=1),
        "SD over draws": testing.std(axis=1),
    }
)
totals = pd.concat([PAPER, PAPER.sum().to_frame("all").T])
published = {
    f"{s} error %": 100 * totals[s] / totals[f"{s} beats"] for s in ("learning", "test")
}
run.compare("table_1", table_1, paper=pd.DataFrame(published))

# %% [markdown]
# The paper fixes neither the width nor the exponent $m$. Above we used $m = 2$, which it calls
# usual, and the width at which the highest function fills about half of the window, as it
# describes. **Ours:** let cross-validation inside each learning set choose $m$, and whether to use
# the logarithms of the intervals, in which a linear rule can express "30% early". (We arrived at
# these options on other draws from the same pool, so the gain may be slightly overstated.)


# %%
@cached
def best_setting(candidates: dict, y: np.ndarray) -> tuple:
    folds = StratifiedKFold(3, shuffle=True, random_state=seed)
    scores = {
        (scale, m): cross_val_score(tsk(fuzziness=m), X, y, cv=folds).mean()
        for scale, X in candidates.items()
        for m in ([1.5, 2.0] if full else [1.5])
    }
    return max(scores, key=scores.get)


# %% tags=["hide-input"]
scales, tuned = {"seconds": X, "logarithms": np.hstack([X[:, :-2], np.log(rr)])}, []
for learn, test in progress(draws if full else draws[:1], "Tuning"):
    scale, m = best_setting(
        {name: values[learn] for name, values in scales.items()}, types[learn]
    )
    model = fitted(tsk(fuzziness=m), scales[scale][learn], types[learn])
    tuned.append(error_by_type(model, scales[scale], test)["all"])
errors = {"as described": testing.loc["all"], "ours: tuned": pd.Series(tuned)}
summary = pd.DataFrame({name: e.agg(["mean", "std"]) for name, e in errors.items()}).T
summary = summary.set_axis(["test error %", "SD over draws"], axis=1).rename_axis(
    "settings"
)
run.compare("tuned", summary)

# %% tags=["remove-input"]
plain, ours = run.reference("tuned").to_numpy()
say(f"""
    As described, the method makes {plain[0]:.2f}% errors, with a standard deviation of
    {plain[1]:.2f} between draws. The paper's single draw, {published["test error %"]["all"]:.2f}%,
    is typical of these: **the result replicates.** Tuning brings it to {ours[0]:.2f}%.
""")

# %% [markdown]
# ## The test that the paper lacks
#
# Every test beat above had neighbours from the same heart, seconds away, in the learning set. A
# new patient has none. So we learn from DS1 alone, and test twice with the same mix of classes:
# on other beats of DS1, and on the people of DS2. Types I and E drop out, since nearly all of them
# belong to one patient.
#
# The paper also takes each beat's position from the annotations. In use a detector supplies it,
# and a beat that is missed is a beat that is wrong.


# %%
def as_detected(holter) -> np.ndarray:
    """For each annotated beat, the features of its detection, or NaN if it was missed."""
    lead = holter.ecg.pick(holter.main_lead)
    found = detect_beats(lead)
    values = hermite.beat_features(
        lead.signal[:, 0], found, lead.fs, n_functions, width
    )
    partners = match(holter.samples, found, TOLERANCE * lead.fs)
    return np.where(partners[:, None] >= 0, values[partners], np.nan)


X_detected = np.vstack([as_detected(holter) for holter in holters])
in_ds1 = (beats["group"] == "DS1").to_numpy()
unseen = (
    ~beats["patient"].isin(beats["patient"][in_ds1]).to_numpy()
)  # DS2 without record 202
check_disjoint(beats["patient"][in_ds1], beats["patient"][unseen])


# %%
def answers(model, X: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    values, missed = np.nan_to_num(X[rows]), np.isnan(X[rows]).any(axis=1)
    said = np.where(missed, "missed", model.predict(values))
    doubt = np.where(missed, np.inf, model[-1].uncertainty(model[0].transform(values)))
    return pd.DataFrame({"true": types[rows], "said": said, "uncertainty": doubt})


# %% tags=["hide-input"]
COMMON = {name: COUNTS[name] for name in "NLRAV"}
trials = {}
for i in progress(range(len(draws)), "New patients"):
    learn, same = draw_counts(np.where(in_ds1, types, ""), COMMON, seed + i)
    sizes = {name: (np.sum(types[same] == name),) for name in COMMON}
    (new,) = draw_counts(np.where(unseen, types, ""), sizes, seed + i)
    model = fitted(tsk(), X[learn], types[learn])
    trials["same patients", i] = answers(model, X, same)
    trials["same patients, detected beats", i] = answers(model, X_detected, same)
    relearn = learn[~np.isnan(X_detected[learn, 0])]
    adapted = fitted(tsk(), X_detected[relearn], types[relearn])
    trials["same patients, also trained on detected", i] = answers(
        adapted, X_detected, same
    )
    trials["new patients", i] = answers(model, X, new)
    trials["new patients, detected beats", i] = answers(model, X_detected, new)
trials = pd.concat(trials, names=["test", "draw"]).eval("wrong = true != said")
drop = 100 * trials.groupby(["test", "draw"], sort=False)["wrong"].mean()
drop = drop.groupby("test", sort=False).agg(
    **{"error %": "mean", "SD over draws": "std"}
)
run.compare("new_patients", drop, digits=1)

# %% tags=["remove-input"]
rate = run.reference("new_patients")["error %"]
say(f"""
    The error rises from {rate["same patients"]:.1f}% to **{rate["new patients"]:.1f}%** when the
    patients are new. Detected positions alone take it to
    {rate["same patients, detected beats"]:.1f}%, because the detector and the annotators may choose
    different peaks of one complex; training on detected beats too brings it back to
    {rate["same patients, also trained on detected"]:.1f}%. The next chart shows where the new patients' beats
    go, in percent of each true type.
""")

# %%
new_patients = trials.loc["new patients"]
run.figure(
    "confusion",
    metrics.confusion(new_patients["true"], new_patients["said"], list(COMMON)),
    lambda table: charts.heatmap(table, "predicted", "true", "%"),
)

# %% [markdown]
# ## Does it know when it is wrong?
#
# The paper's confidence measure is a threshold on the highest output. Raising it rejects more
# beats. If the measure works, the error among the remaining beats falls.

# %% tags=["hide-input"]
shares, curves, ranking = np.arange(0, 91, 5), [], {}
for name in ["same patients", "new patients"]:
    per_draw = [
        (d["wrong"], d["uncertainty"]) for _, d in trials.loc[name].groupby("draw")
    ]
    risk = np.mean(
        [metrics.risk_after_referral(*d, shares / 100) for d in per_draw], axis=0
    )
    curves.append(
        pd.DataFrame({"referred %": shares, "error %": 100 * risk, "test": name})
    )
    ranking[name] = np.mean([metrics.auroc(*d) for d in per_draw])
run.keep("ranking", pd.Series(ranking).rename_axis("test").to_frame("AUROC"))
run.figure(
    "rejection", pd.concat(curves), lambda t: charts.referral(t, "error %", by="test")
)

# %% tags=["remove-input"]
left = run.reference("rejection").set_index(["test", "referred %"])["error %"]
area = run.reference("ranking")["AUROC"]
say(f"""
    On known patients it works: rejecting a quarter of the beats leaves
    {left["same patients", 25]:.1f}% errors, and the {{term}}`AUROC` for spotting an error is
    {area["same patients"]:.2f}. On new patients the same rejection leaves
    {left["new patients", 25]:.1f}%, and the AUROC is {area["new patients"]:.2f}. A linear model
    extrapolates: far from the learning set its output can be high, and even above 1.
""")

# %% [markdown]
# ## On line
#
# `OnlineClassifier` joins the streaming detector to the trained network. Here it is fed a tenth of
# a second at a time, and marks a beat with `?` if its highest output is below one half.

# %%
holter = next(
    h for h in holters if h.group == "DS2" and np.sum(h.symbols[:80] == "V") > 3
)
lead = holter.ecg.pick(holter.main_lead).crop(0, 60)
online, labelled, waits = (
    OnlineClassifier(model, lead.fs, width, reject_below=0.5),
    [],
    [],
)
for stop in range(36, len(lead.signal) + 1, 36):
    for beat in online.push(lead.signal[stop - 36 : stop]):
        labelled.append(
            {"time": beat.sample / lead.fs, "kind": "label", "text": beat.label}
        )
        waits.append((stop - beat.sample) / lead.fs)
print(f"{len(waits)} beats, each labelled within {max(waits):.2f} s")
charts.ecg_paper(lead.crop(0, 7), pd.DataFrame(labelled))

# %% [markdown]
# ## What matters?
#
# Each row changes one thing and repeats the paper's test on five draws. The line spans one standard deviation
# either way. A quick run makes one draw of a third of the size, so its errors are higher.

# %%
variants = {"as described": (tsk(), X), "no RR features": (tsk(), X[:, :-2])}
for n in [3, 6, 9, 20] if full else [6]:
    variants[f"{n} functions"] = tsk(), features(n_functions=n)
for w in [4, 6, 10, 14] if full else [4]:
    variants[f"width {w}"] = tsk(), features(width=w)
for n in [1, 5, 10, 40] if full else [1, 5]:
    variants[f"rules: {n}"] = tsk(n_rules=n), X
variants["fuzzy c-means"] = tsk(max_condition=1), X
variants["support vector machine"] = make_pipeline(StandardScaler(), SVC(C=10)), X
variants["extra trees"] = ExtraTreesClassifier(random_state=seed), X

# %% tags=["hide-input"]
ablations = {}
for name, (candidate, values) in progress(variants.items(), "Ablations"):
    splits = draws[:5] if full else [(draws[0][0][::3], draws[0][1])]
    results = [
        error_by_type(fitted(candidate, values[a], types[a]), values, b)
        for a, b in splits
    ]
    mean, sd = np.mean([r["all"] for r in results]), np.std([r["all"] for r in results])
    ablations[name] = {"test error %": mean, "low": mean - sd, "high": mean + sd}
run.figure(
    "ablations",
    pd.DataFrame(ablations).T.rename_axis("variant"),
    lambda table: charts.dots(
        table, "test error %", "variant", interval=("low", "high")
    ),
)

# %% tags=["remove-input"]
error = run.reference("ablations")["test error %"]
say(f"""
    The rules matter most: one rule, which is a plain linear model, makes {error["rules: 1"]:.1f}%
    errors against {error["as described"]:.1f}%. Without the RR features the error is
    {error["no RR features"]:.1f}%, and with spherical clusters {error["fuzzy c-means"]:.1f}%. The
    network itself is no longer special: on the same features, scikit-learn's support vector machine
    makes {error["support vector machine"]:.1f}% errors and its extra trees
    {error["extra trees"]:.1f}%.
""")

# %% [markdown]
# ## Ours: features that carry over to new patients
#
# A beat's shape says more about the person than about the beat. What carries over is *change*: is this
# beat earlier than this patient's usual, and is it shaped differently from their dominant beat? So we
# extend Linh's features with ratios of RR intervals, the second lead, and differences from the
# patient's own nearby beats. None of that uses a label, though it does need the whole recording.
#
# The usual benchmark {cite:p}`dechazal2004` trains on DS1, tests on every beat of DS2, and merges
# the types into the AAMI classes: N (with L and R), supraventricular S, ventricular V and fusion F.


# %%
@cached
def extended_features(holter) -> pd.DataFrame:
    ecg = holter.ecg.pick(
        *sorted(holter.ecg.leads, key=lambda lead: lead != holter.main_lead)
    )
    parts = [rhythm_features(holter.beats, ecg.fs), shape_features(ecg, holter.beats)]
    return pd.concat(parts, axis=1)


is_beat = (beats["symbol"] != FLUTTER_WAVE).to_numpy()
aami = beats["symbol"].map(AAMI_CLASSES).fillna("").to_numpy(str)
X_extended = np.zeros((len(beats), extended_features(holters[0]).shape[1]))
X_extended[is_beat] = pd.concat(map(extended_features, progress(holters, "Features")))
# Most N beats are redundant, and thinning them gives the rare classes more weight.
thinned = (aami != "N") | (np.arange(len(beats)) % (5 if full else 20) == 0)


# %% tags=["hide-input"]
def aami_scores(rows: np.ndarray, said: np.ndarray) -> pd.DataFrame:
    scores = precision_recall_fscore_support(
        aami[rows], said, labels=["S", "V"], zero_division=0
    )
    table = pd.DataFrame(
        {"Se": scores[1], "+P": scores[0], "F1": scores[2]}, ["S", "V"]
    )
    return table.rename_axis("class")


def predicted(
    model, values: np.ndarray, learn: np.ndarray, test: np.ndarray
) -> np.ndarray:
    check_disjoint(beats["patient"][learn], beats["patient"][test])
    return fitted(model, values[learn & thinned], aami[learn & thinned]).predict(
        values[test]
    )


# %% [markdown]
# The classifier is chosen inside DS1, by four folds of patients and the mean F1 score of S and V.

# %% tags=["hide-input"]
candidates = {
    "Linh's features, TSK": (tsk(), X),
    "extended, TSK with 3 rules": (tsk(n_rules=3, ridge=1.0), X_extended),
    "extended, extra trees": (
        ExtraTreesClassifier(
            200 if full else 30, min_samples_leaf=2, random_state=seed
        ),
        X_extended,
    ),
}
if full:
    candidates["extended, support vector machine"] = (
        make_pipeline(StandardScaler(), SVC(gamma=0.01)),
        X_extended,
    )
    boosting = HistGradientBoostingClassifier(
        max_depth=4, max_features=0.3, early_stopping=False, random_state=seed
    )
    candidates["extended, gradient boosting"] = boosting, X_extended
ds1, fold = (
    in_ds1 & (aami != ""),
    pd.factorize(beats["patient"].where(in_ds1))[0] % (4 if full else 2),
)
inside_ds1 = {}
for name, candidate in progress(candidates.items(), "Candidates"):
    said, parts = np.empty_like(aami), [ds1 & (fold == k) for k in np.unique(fold[ds1])]
    outcomes = parallel_map(
        lambda part, c=candidate: predicted(*c, ds1 & ~part, part), parts, "Folds"
    )
    for part, outcome in zip(parts, outcomes, strict=True):
        said[part] = outcome
    inside_ds1[name] = aami_scores(ds1, said[ds1])["F1"].add_prefix("F1 for ")
inside_ds1 = pd.DataFrame(inside_ds1).T.rename_axis("candidate")
run.compare("inside_ds1", inside_ds1)

# %% [markdown]
# The winner is then scored on DS2, beside Linh's own method and the benchmark's first result. The
# published figures include record 202, which we leave out.

# %% tags=["hide-input"]
winner, ds2 = inside_ds1.mean(axis=1).idxmax(), unseen & (aami != "")
finalists = {
    "Linh's method": candidates["Linh's features, TSK"],
    "ours": candidates[winner],
}
said = {name: predicted(*finalist, ds1, ds2) for name, finalist in finalists.items()}
on_ds2 = pd.concat(
    {name: aami_scores(ds2, s) for name, s in said.items()}, names=["method"]
)
literature = pd.DataFrame(
    [["de Chazal 2004", "S", 0.759, 0.385], ["de Chazal 2004", "V", 0.777, 0.819]],
    columns=["method", "class", "Se", "+P"],
).set_index(["method", "class"])
literature["F1"] = 2 / (1 / literature["Se"] + 1 / literature["+P"])
found_s = pd.Series(said["ours"] == "S")[aami[ds2] == "S"].groupby(
    beats["record"][ds2 & (aami == "S")].to_numpy()
)
run.keep(
    "s_by_record",
    found_s.agg(beats="size", found="sum").nlargest(3, "beats").rename_axis("record"),
)
run.compare("on_ds2", on_ds2, paper=literature, digits=3)

# %% tags=["remove-input"]
f1, largest = (
    run.reference("on_ds2")["F1"],
    run.reference("s_by_record").reset_index().iloc[0],
)
say(f"""
    On new patients the F1 score for V rises from {f1["Linh's method", "V"]:.2f} to
    {f1["ours", "V"]:.2f}, and for S from {f1["Linh's method", "S"]:.2f} to {f1["ours", "S"]:.2f}.
    The score for S is below the published one, and well below our own estimate from DS1. One patient
    explains that. Record {largest["record"]} holds {largest["beats"]:,} of the S beats, and we find
    {largest["found"]:,}: most of that person's beats are S, so the "usual" beat that we compare with
    is the abnormal one. No patient in DS1 is like that, and to repair it now would be to tune on the
    test set.
""")

# %% [markdown]
# ## What replicates, and what we changed
#
# The error rate replicates on the paper's protocol. The claim that the features are insensitive to
# differences between people does not, and neither the error rate nor the reject threshold carries
# over to new patients.
#
# | Departure | Why |
# |---|---|
# | Beats are drawn at random from all unpaced records | The paper does not list its records or beats. |
# | The window is levelled before it is padded | In the paper's order the padding would be a step. |
# | All 17 features are standardised on the learning set | The paper scales the two intervals to [0, 1], which one long pause would squash. |
# | A cluster's variances may differ by a factor of 10,000 at most | A flat cluster would have no inverse. |
# | The highest output wins | The paper rounds each output, and gives no threshold. We show them all. |
#
# | In the paper | Here |
# |---|---|
# | Equations 1 to 4 | {eq}`hermite` and the fit below it. `hermite_functions` uses the recursion of equation 3. |
# | Equations 5, 6 and 9 to 11 | {eq}`tsk`, which is 11. The memberships sum to 1, so 9 and 10 reduce to it. |
# | Equations 7 and 8 | {eq}`gk-distance` and {eq}`gk-membership` |
# | Figures 1 and 2 | Traces like them open {doc}`ecg_data`. |
# | Figures 3 and 8 | Not redrawn: block diagrams of the five steps, and of {eq}`tsk` |
# | Figures 4 to 7, and Table I | Above, each under its number |
# | Figures 9 and 10 | The median shapes stand in, since the paper does not say which beats it shows. |
#
# ## Exercises
#
# 1. Run `ecglib book linh_hermite_tsk -p n_rules 10`. Does the gap between known and new patients
#    narrow with a smaller model?
# 2. Use the distance to the nearest cluster, `clusters_.squared_distances`, as the uncertainty. Does
#    it spot errors on new patients better than the highest output?
# 3. Scaling each window to a peak of 1 discards its amplitude. Add that back as a feature. Which
#    of the two tests gains more, and why is that a warning?

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters), beats=len(beats))
run.finish(
    test_error=summary.loc["as described", "test error %"],
    tuned_test_error=summary.loc["ours: tuned", "test error %"],
    same_patient_error=drop.loc["same patients", "error %"],
    new_patient_error=drop.loc["new patients", "error %"],
    f1_s=on_ds2.loc[("ours", "S"), "F1"],
    f1_v=on_ds2.loc[("ours", "V"), "F1"],
    new_patient_detected_error=drop.loc["new patients, detected beats", "error %"],
)

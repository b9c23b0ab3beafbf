# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %%

# %% [markdown]
# # Your cohort
#
# A threshold that was calibrated in one hospital promises nothing in another, and your
# question may not be one of ours. This chapter takes a folder of twelve-lead ECGs and a
# table of labels, trains each of the book's methods, and saves the best as a model for
# `ecglib interpret`:
#
# ```console
# ecglib book your_cohort --full -p folder ecgs \
#     -p labels labels.csv -p out my_model
# ecglib interpret new_ecg.xml --model my_model/cohort.json
# ```
#
# The table needs the columns `file`, `patient` and `label`; the
# [guide](../book/guide/your_data.md) has the details. Without a folder, the chapter makes
# an example from PTB-XL's fold 10, with the Vranken chapter's levels of urgency as labels.

# %% tags=["parameters", "hide-input"]
folder = ""  # the recordings, or nothing for an example
labels = ""  # the table of file, patient and label
out = "cohort_model"  # the folder for the model and its answers
task = "cohort"  # the model's name
fs = 0.0  # Hz, for files that do not say
units = ""  # mV, uV or V, for files that do not say
leads = ""  # names with commas, for files that do not say
gain = 0.0  # counts for each mV, for files of raw counts
tolerated_error = 0.1
confidence = 0.9  # the chance that the guarantee holds
min_patients = 10  # a class with fewer is left out
data = "auto"  # for the example: auto, real or simulated
full = False  # False barely trains the new network, and makes a small example
record = False  # write the example's results to book/results
seed = 0

# %% tags=["hide-input"]
import re
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from IPython.display import display
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import charts
from ecglib.confidence import ClusterErrorEstimate, Referral, pool_beats
from ecglib.confidence.referral import shortfall
from ecglib.datasets import load_ptbxl, simulate_ptbxl
from ecglib.datasets.example import write_cohort
from ecglib.datasets.labels import triage
from ecglib.evaluation import (
    check_disjoint,
    estimates,
    metrics,
    one_per_patient,
    subsample,
)
from ecglib.io import write_table
from ecglib.models import (
    SHRINKAGES,
    LangevinMLP,
    RegularisedLDA,
    TSKClassifier,
    patient_folds,
)
from ecglib.publishing import Run, require
from ecglib.trained import Model, fitting, load_folder, save_model, shipped

if bool(folder) != bool(labels):
    raise ValueError("Give both folder and labels, or neither for the example.")
if not re.fullmatch(r"\w[\w-]*", task) or min_patients < 6:
    raise ValueError("task must be a plain word, and min_patients at least 6.")
if folder and (Path(out) / f"{task}.json").exists():
    raise FileExistsError(
        f"{out} already has a model {task}. Choose another out or task."
    )
run = Run(
    "your_cohort", globals(), needs=[] if folder else ["ptb-xl"], compares=not folder
)
require("tolerated_error", tolerated_error, above=0, below=1)
require("confidence", confidence, above=0, below=1)
size = run.sizes(
    example={"quick": 120, "full": None},  # ECGs. None takes them all
    steps={"quick": 10, "full": 1500},  # of training, for the new network
    fewest_epochs={"quick": 1, "full": 10},
    networks={"quick": 1, "full": 2},
    resamples={"quick": 50, "full": 500},
)
is_example = not folder
if is_example:
    ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
    example = ptbxl.labelled(triage(ptbxl.table["codes"]))
    example = example.select(example.table["fold"] == 10) if run.real else example
    scratch = tempfile.TemporaryDirectory()
    folder, out = Path(scratch.name), Path(scratch.name) / "model"
    labels = write_cohort(subsample(example, size.example, seed), folder)


def show(name: str, table: pd.DataFrame, digits: int, caption: str):
    """The example stands beside its reference run. Your own cohort stands alone."""
    if is_example:
        run.keep(name, table)
        return run.table(name, caption, digits=digits)
    return charts.table(table, digits, caption)


# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** In that example the chosen model is wrong on {error; .0f %} of all ECGs. Asked for at most 10%,
    it accepts {accepted; .0f %} of them, and gets {error_if_accepted; .1f %} of those wrong.
""")
run.opening(
    [
        ("people", "Your ECGs and labels", "split by patient"),
        ("network", "Five classifiers", "of which one is chosen"),
        ("gauge", "A guaranteed threshold", "for the error that you tolerate"),
        ("decision", "A saved model", "for ecglib interpret"),
    ],
    "Four separate groups of patients train, choose, calibrate and test.",
)

# %% [markdown]
# ## What can be used?
#
# Every file is read before anything is trained. These are the ones that are left out, and
# why. The example has one that was cut short on purpose.
#
# This list and the printed lines on this page are always from the present run. A quick run has too few patients to prove
# any threshold, so its lines differ from the reference run's tables.

# %%
reading = {
    "fs": fs or None,
    "units": units or None,
    "leads": leads or None,
    "gain": gain or None,
}
cohort, problems = load_folder(folder, labels, min_patients, **reading)
print(f"{len(cohort):,} files can be used, and {len(problems):,} cannot.")

# %% tags=["hide-input"]
table = cohort.table
classes = sorted(table["label"].unique())
by_problem = problems.groupby("problem", sort=False)["file"].agg(
    files="size", first=lambda names: ", ".join(names[:3])
)
if len(problems):
    write_table(problems, Path(out) / f"{task}_left_out.csv")
    # Your files' problems reach the console at once. The example's are made on purpose.
    if not is_example:
        for problem, (n_files, first) in by_problem[:20].iterrows():
            print(f"Left out, {n_files} such as {first}: {problem}", file=sys.stderr)
    display(
        charts.table(
            by_problem.reset_index(),
            caption="These files are left out, each for the reason given.",
        )
    )
if len(classes) < 2:
    causes = "; ".join(by_problem.index[:3])
    raise ValueError(
        f"Two classes are needed, and {len(classes)} can be used. {causes}"
    )

# %% [markdown]
# We need four separate groups of patients, because whoever helped to make a choice can no longer judge it. Half of the
# patients train the classifiers. A sixth, the *tuning* patients, choose among them. Another sixth calibrate the
# threshold, and the last sixth test the result.

# %%
PARTS = np.array(["train", "train", "train", "tuning", "calibration", "test"])
part = PARTS[patient_folds(table["label"], table["patient"], len(PARTS), seed)]
train, tuning, calibration, test = (table[part == name] for name in PARTS[2:])
check_disjoint(*(t["patient"] for t in (train, tuning, calibration, test)))

# %% tags=["hide-input"]
parts = pd.crosstab(table["label"], part).reindex(columns=PARTS[2:], fill_value=0)
show(
    "parts",
    parts,
    0,
    caption="Each class is shared among the four parts in about the same proportions.",
)

# %% tags=["hide-input"]
calibration = one_per_patient(calibration, seed)
lowest = 1 - (1 - confidence) ** (1 / len(calibration))
print(
    f"With {len(calibration):,} calibration patients, even a classifier that makes no "
    f"mistake\ncan prove no less than {lowest:.1%} errors. You asked for {tolerated_error:.1%}."
)

# %% [markdown]
# ## Five classifiers
#
# Three are the classical methods, as in the [comparison](comparison.ipynb). The fourth is
# Vranken's network, trained here from nothing. The fifth keeps the
# [shipped network](shipped_models.ipynb) and trains only a new head, which needs far fewer
# patients. If your ECGs are in PTB-XL's folds 1 to 7, it has seen them already.

# %% tags=["hide-input"]
learn = cohort.select(train.index)
epochs = max(round(size.steps * 32 / len(train)), size.fewest_epochs)
seeds = range(seed, seed + size.networks)
new = fitting.train_encoder(learn, pd.get_dummies(train["label"]), epochs, seeds, 32)
METHODS = {
    "TSK": ("hermite", None),
    "LDA": ("samples", None),
    "MLP": ("measurements", None),
    "new network": ("network", new),
    "shipped network": ("measured", shipped("statements").encoder),
}
rows = {name: fitting.describe_cohort(cohort, *how) for name, how in METHODS.items()}


# %%
def fit(name: str, X: pd.DataFrame):
    y, patients = (train.loc[X.index, c].to_numpy(str) for c in ("label", "patient"))
    if name == "LDA":
        lda = RegularisedLDA(SHRINKAGES, n_folds=3, random_state=seed)
        return lda.fit(X.to_numpy(), y, X.index, patients)
    if name == "MLP":
        mlp = make_pipeline(StandardScaler(), LangevinMLP(random_state=seed))
        return mlp.fit(X.to_numpy(), y, langevinmlp__patients=patients)
    if name == "TSK":
        tsk = TSKClassifier(min(len(X) // 200 + 1, 5), ridge=10.0, random_state=seed)
        return make_pipeline(StandardScaler(), tsk).fit(X.to_numpy(), y)
    # A network gives hundreds of features, so the tuning patients say how far to shrink.
    heads = [fitting.linear_head(X, y, strength) for strength in (10, 100, 1000)]
    held_out = rows[name][rows[name].index.isin(tuning.index)]
    truth = tuning.loc[held_out.index, "label"].to_numpy(str)

    def loss(head) -> float:
        p = head.predict_proba(held_out.to_numpy())
        return -np.log(p[head.classes_ == truth[:, None]].clip(1e-9)).mean()

    return min(heads, key=loss)


models = {}
for name, (features, encoder) in METHODS.items():
    estimator = fit(name, rows[name][rows[name].index.isin(train.index)])
    models[name] = Model(task, name, features, classes, [estimator], encoder=encoder)


# %% [markdown]
# ## Which knows when it is wrong?
#
# Each classifier's highest output stands beside Holst's clusters, and the LDA's also beside
# the disagreement between its beats. *Error AUROC* is the chance that a wrong answer gets a
# higher uncertainty than a right one. An ECG that cannot be measured counts as wrong, and
# is referred first.


# %% tags=["hide-input"]
def measures(name: str) -> dict[str, pd.Series]:
    model, X = models[name], rows[name]
    means = X.groupby(level=0).mean().dropna(axis=1)
    known, held_out = (means[means.index.isin(t.index)] for t in (train, tuning))
    pooled = X.groupby(level=0).mean()
    clusters = ClusterErrorEstimate(
        model.estimators[0],
        min_cases=min(20, len(held_out)),
        embed=lambda values: values[:, means.columns],
        random_state=seed,
    ).fit(
        pooled.loc[known.index].to_numpy(),
        pooled.loc[held_out.index].to_numpy(),
        table["label"][held_out.index],
    )
    found = {
        "highest output": fitting.answer_records(model, X, test.index)["uncertainty"],
        "clusters": pd.Series(clusters.uncertainty(pooled.to_numpy()), pooled.index),
    }
    if name == "LDA":
        records, _, spread = pool_beats(model.probabilities(X.to_numpy()), X.index)
        found["beats disagree"] = pd.Series(spread, records)
    return {k: u.reindex(test.index, fill_value=np.inf) for k, u in found.items()}


scores, curves = {}, []
for name, model in models.items():
    wrong = (
        fitting.answer_records(model, rows[name], test.index)["said"] != test["label"]
    )
    uncertainties = measures(name)
    curves.append(
        metrics.referral_curves(wrong, {name: uncertainties["highest output"]})
    )
    for measure, u in uncertainties.items():
        scores[name, measure] = {
            "error %": 100 * wrong.mean(),
            "error AUROC": metrics.auroc(wrong, u),
            "error % at 25% referred": 100
            * metrics.risk_after_referral(wrong, u, 0.25),
        }
scores = pd.DataFrame(scores).T.rename_axis(["classifier", "measure"])
show(
    "scores",
    scores,
    2,
    caption="The shipped network with a new head makes the fewest errors. Each classifier's highest output spots its errors best."
    if is_example
    else "A measure is useful where its error AUROC is well above one half.",
)

# %% tags=["hide-input"]
draw, curves = partial(charts.referral, y="error %", by="measure"), pd.concat(curves)
run.keep("risk", curves)
run.chart(
    "risk",
    draw,
    caption="""The shipped network leaves the fewest errors at most rates of referral. Each classifier is
    referred by its highest output.""",
) if is_example else charts.figure(
    draw(curves),
    caption="The lower a curve, the fewer errors that classifier leaves. Each is referred by its highest output.",
)

# %% [markdown]
# ## Choose, calibrate and save
#
# The choice must not use the test patients. It goes to the classifier whose errors on the
# tuning patients are lowest, averaged over all rates of referral by its highest output. The
# [guaranteed rule](referral.ipynb) then sets the threshold.

# %%
piloted = {
    k: fitting.answer_records(m, rows[k], tuning.index) for k, m in models.items()
}
risks = {
    name: metrics.risk_curve(a["said"] != tuning["label"], a["uncertainty"]).mean()
    for name, a in piloted.items()
}
best = min(reversed(risks), key=risks.get)
known = fitting.answer_records(models[best], rows[best], calibration.index)
rule = Referral(tolerated_error, confidence)
if is_example:  # the page says so below, and a clean build prints no warning
    warnings.filterwarnings("ignore", "No threshold")
model = fitting.calibrate(models[best], rule, known, table["label"], piloted[best])
print(f"Chosen: {best}. It refers from an uncertainty of {model.threshold:.3f}.")
known_wrong = (known["said"] != calibration["label"]).to_numpy()
if not model.threshold:
    print(shortfall(known["uncertainty"], known_wrong, tolerated_error, 1 - confidence))

# %% tags=["hide-input"]
answers = test.join(fitting.answer_records(model, rows[best], test.index))
answers["refer"] = answers["uncertainty"] >= model.threshold
wrong, accepted = answers["said"] != answers["label"], ~answers["refer"]
statistics = {
    "accepted %": lambda r: 100 * accepted.iloc[r].mean(),
    "error if accepted %": lambda r: (
        100 * wrong[accepted].reindex(test.index[r]).mean()
    ),
    "error with no referral %": lambda r: 100 * wrong.iloc[r].mean(),
}
outcome = estimates(statistics, test["patient"], size.resamples, seed)
show(
    "outcome",
    outcome,
    1,
    caption="On the test patients, the saved model keeps its promise by referring about half of the ECGs. Brackets hold 95% intervals."
    if is_example
    else "What the saved model does on the test patients, with 95% intervals.",
)

# %% tags=["display", "remove-input"]
if not model.threshold:
    run.say("""
        In *this run*, which has too few patients, no threshold keeps the promise. So its model refers every ECG.
        Bring more patients, or raise `tolerated_error`.
    """)

# %% [markdown]
# The model holds no name and no waveform. The table of answers does name your files and
# patients.

# %%
about = {**model.about, "training_records": len(train)}
files = save_model(replace(model, about=about), Path(out) / f"{task}.json")
columns = ["file", "patient", "label", "said", "uncertainty", "refer"]
write_table(answers[columns], Path(out) / f"{task}_test_answers.csv")
print("Saved:", *(file.name for file in files))

# %% [markdown]
# ## Exercises
#
# 1. How many more ECGs would the model accept if you tolerated more errors?

# %% tags=["solution", "hide-cell"]
warnings.filterwarnings("ignore", "No threshold")  # the table shows that
rates = {}
for error in (0.1, 0.15, 0.2):
    rule = Referral(error, confidence)
    limit = fitting.calibrate(
        model, rule, known, table["label"], piloted[best]
    ).threshold
    is_accepted = answers["uncertainty"] < limit
    rates[f"{error:.0%}"] = metrics.rate(is_accepted, "accepted %")
    rates[f"{error:.0%}"] |= metrics.rate(wrong[is_accepted], "wrong if accepted %")
show(
    "exercise_1",
    pd.DataFrame(rates).T.rename_axis("tolerated"),
    1,
    caption="A looser promise is easier to prove, so it accepts more.",
)

# %% tags=["remove-input"]
from ecglib.evaluation import weighted

if is_example:
    run.uses(ptbxl.name, records=len(cohort), test=len(test))
    resamples = weighted.patient_weights(test["patient"], size.resamples, seed)
    names = {"accepted": "higher", "error_if_accepted": "lower", "error": "lower"}
    for (name, better), title in zip(names.items(), statistics, strict=True):
        run.score(name, [weighted.of_rows(statistics[title], resamples)], better, title)
    display(run.finish())
    scratch.cleanup()

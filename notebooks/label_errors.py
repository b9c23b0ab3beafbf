# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Is it the classifier, or the label?
#
# Every error rate in this book counts disagreements with a label. But people made those labels, and people have habits.
# Before we ask a classifier to know when it is wrong, we should ask how often the *label* is.
#
# ## Setting up
#
# This chapter starts from [stored predictions](../book/guide/predictions.md), and needs no download. Set `train` to make
# them afresh, at the size that `size` gives.

# %% tags=["parameters"]
data = "auto"  # for training: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the results to book/results
train = False  # True trains the networks, even if their predictions are stored
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run

run = Run("label_errors", globals(), needs=["ptb-xl"])
size = run.sizes(
    seeds={"quick": 3, "full": 3},
    training={"quick": 3000, "full": None},  # ECGs. None takes them all
    test={"quick": None, "full": None},
    epochs={"quick": 8, "full": 12},
)

# %% tags=["display", "summary", "remove-input"]

run.summary("""
    **What we found.** PTB-XL's codes for three findings depend on where the ECG was recorded. A network's false alarms
    of first-degree block are often no such thing: the written report names it for
    {overturned; I-AVB; named in the report %; .0f %} of them. Over all eight findings, that accounts for
    {errors_overturned; .0f %} of its errors. So the Vranken chapter's networks learn from labels that read the reports.
""")
run.opening(
    [
        ("people", "Cardiologists", "wrote a report on each ECG"),
        ("numbers", "Codes", "were taken from it, differently at each site"),
        ("network", "A network", "learns the codes, habits and all"),
        ("decision", "Its errors", "are checked against the reports"),
    ],
    "A label has been through two people before a classifier sees it: the one who read the ECG, and the one who coded that.",
)

# %% [markdown]
# ## Reading the reports
#
# PTB-XL ([Wagner et al. 2020](../book/bibliography.md#wagner2020)) gives each ECG a list of codes, and also the report
# that they came from, in German, English or Swedish. `named_in` looks in a report for three findings: early beats from
# the atria (PAC), first-degree block (1AVB), and ST depression (STD_).
#
# A report may also deny a finding, so the patterns watch for that. These sentences are made up, to show it.

# %%
from ecglib.datasets.reports import named_in

for report in [
    "Sinusrhythmus, AV-Block I, supraventrikuläre Extrasystolen",
    "Prolonged PR interval. No ST depression.",
    "The premature atrial beats are no longer present.",
]:
    print(sorted(named_in(report)), "from", repr(report))

# %% [markdown]
# `with_reports` adds what it finds to the codes, and takes none away. These labels are **model-labelled**: a language
# model wrote the patterns, and no clinician has reviewed them.
#
# ## The same network, on both sets of labels
#
# We train the [Vranken chapter](vranken_uncertainty.ipynb)'s small network twice, with three seeds each time. It answers
# yes or no for each of eight findings, and learns from every ECG of [folds](../book/glossary.md#fold) 1 to 7.

# %% tags=["experiment"]
from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl, with_reports
from ecglib.evaluation import Predictions, describe_ecgs, random_subset, split_folds
from ecglib.record import INDEPENDENT_LEADS


def predict(column: str) -> dict[str, Predictions]:
    from ecglib.confidence.sampling import fit_together  # PyTorch is slow to import
    from ecglib.models.deep.classifier import DeepClassifier

    ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
    ptbxl = with_reports(ptbxl, None if run.real else pd.Series("", ptbxl.table.index))
    true = {
        k: labels.carried(ptbxl.table[k], "diagnosis")
        for k in ("codes", "published codes")
    }
    training, _, test = split_folds(ptbxl)
    training = random_subset(training, size.training, seed)
    test = random_subset(test, size.test, seed)
    team = [
        DeepClassifier(epochs=size.epochs, random_state=seed + i)
        for i in range(size.seeds)
    ]
    y = true[column].loc[training.table.index].to_numpy()
    fit_together(team, training.signals(INDEPENDENT_LEADS), y)
    logits = np.array(
        [each.draw(test.signals(INDEPENDENT_LEADS)).logits for each in team]
    )

    ecgs = describe_ecgs(test.table)
    ecgs = ecgs.join(true["codes"].astype(int).add_prefix("y_"))
    ecgs = ecgs.join(true["published codes"].astype(int).add_prefix("coded "))
    at_large_sites = true[column][ptbxl.table["site"] < 3]
    shares = at_large_sites.groupby(ptbxl.table["site"]).mean().round(5)
    notes = {
        "data": ptbxl.name,
        "training ECGs": len(training),
        "by site": shares.to_dict("list"),
    }
    return {"test": Predictions(list(true[column]), ecgs, logits, notes=notes)}


calls = {"codes": [predict, "published codes"], "reports": [predict, "codes"]}
pair = run.paired_predictions(calls)
on_codes, on_reports = pair["codes"]["test"], pair["reports"]["test"]

# %% [markdown]
# ## The codes follow the site
#
# PTB-XL's three largest recording sites served different patients, so their rates may differ. But a common finding
# that is *never* coded at one site is a habit of that site.

# %% tags=["experiment"]
FINDINGS = ["PAC", "I-AVB", "STD"]
by_site = {
    name: 100 * pd.DataFrame(made.notes["by site"])[FINDINGS].rename("site {} %".format)
    for name, made in {"the codes": on_codes, "with the reports": on_reports}.items()
}
by_site = pd.concat(by_site, axis=1).T.swaplevel().loc[FINDINGS]
run.keep("by_site", by_site.rename_axis(["finding", "labels"]))

# %% tags=["display", "hide-input"]
run.table(
    "by_site",
    caption="""Early atrial beats (PAC) are coded almost only at site 1, and the reports even that out. They do not mend
    ST depression (STD): site 0 hardly ever wrote it down at all.""",
    note="Each figure is the share of that site's ECGs with the label.",
    digits=1,
)

# %% [markdown]
# ## How much of the error is the labels?
#
# Take the network that learnt the published codes, and look at its *false alarms*: it said yes, and the code said no.
# If the report names the finding after all, then the network was right.

# %% tags=["experiment"]
from scipy.special import expit

from ecglib.evaluation import metrics

ecgs, names = on_codes.ecgs, list(on_codes.classes)
coded = ecgs.filter(like="coded ").set_axis(names, axis=1) == 1
reported = ecgs.filter(like="y_").set_axis(names, axis=1) == 1
p = pd.DataFrame(expit(on_codes.logits).mean(axis=(0, 1)), ecgs.index, names)

overturned = {}
for name in FINDINGS:
    is_called = p[name].rank(ascending=False) <= reported[name].sum()
    alarms = is_called & ~coded[name]
    overturned[name] = {
        "false alarms": alarms.sum(),
        **metrics.rate(reported[name][alarms], "named in the report %"),
        "the same, among all ECGs %": 100 * reported[name][~coded[name]].mean(),
    }
is_wrong = (p > 0.5) != coded
errors_overturned = (
    100 * (is_wrong & (reported != coded)).sum(axis=None) / is_wrong.sum(axis=None)
)
run.keep("overturned", pd.DataFrame(overturned).T.rename_axis("finding"))

# %% tags=["display", "hide-input"]
run.table(
    "overturned",
    caption="Many of the network's false alarms are findings that the report names and the codes omit.",
    note="""The network calls as many ECGs as have the finding, the likeliest first. The last column is the control: what
    a random guess would score.""",
    digits=0,
)

# %% [markdown]
# Do better labels also teach better? We score both networks against both sets of labels, by their
# [AUROC](../book/glossary.md#auroc).

# %% tags=["experiment"]
from ecglib.evaluation import FRACTION, across_seeds, named, weighted

weights = weighted.patient_weights(ecgs["patient"], seed=seed)


def area(made: Predictions, truth: pd.DataFrame, name: str) -> dict:
    scores = made.logits[:, 0, :, names.index(name)]
    by_seed = [weighted.auroc(truth[name].to_numpy(), each, weights) for each in scores]
    return across_seeds(np.array(by_seed), FRACTION)


areas = {
    (name, taught): named("against the codes", area(made, coded, name))
    | named("against the reports", area(made, reported, name))
    for name in FINDINGS
    for taught, made in {"codes": on_codes, "reports": on_reports}.items()
}
run.keep("areas", pd.DataFrame(areas).T.rename_axis(["finding", "trained on"]))

# %% tags=["display", "hide-input"]
run.table(
    "areas",
    caption="""The network that learnt the reports scores as high or a little higher, but the intervals overlap.
    The labels matter more for judging a network than for teaching it.""",
    note="The 95% intervals cover both the seeds and the choice of patients.",
)

# %% [markdown]
# ## The 50 surest errors
#
# An error of which the network is sure is the kind that no measure of doubt can catch. Each ECG has eight answers, so we
# take the 50 ECGs whose worst answer is furthest from its code.

# %% tags=["experiment"]
miss = (p - coded).abs()
surest = miss.idxmax(axis=1)[miss.max(axis=1).nlargest(50).index]


def kind_of_error(ecg: int, name: str) -> str:
    if reported.loc[ecg, name] != coded.loc[ecg, name]:
        return "the report agrees with the network"
    return "missed" if coded.loc[ecg, name] else "a false alarm"


kinds = pd.Series(map(kind_of_error, surest.index, surest), surest.index, name="error")
listed = pd.DataFrame({"finding": surest, "error": kinds})
listed["the network said"] = [p.loc[ecg, name] for ecg, name in surest.items()]
run.keep("surest", pd.crosstab(listed["finding"], kinds).rename_axis(columns=None))
run.keep("surest_records", listed.rename_axis("record"))

# %% tags=["display", "hide-input"]
run.table(
    "surest",
    caption="Four in five of the surest errors are missed findings, and ST depression is the commonest. Our patterns for the reports overturn none.",
)

# %% tags=["display", "hide-input"]
run.table(
    "surest_records",
    caption="Here are the records, so that you can look at them yourself.",
    show=lambda table: table[:5],
)

# %% [markdown]
# `load_ptbxl().ecg(record)` gives each of these ECGs. We read the reports of all fifty, and looked at the five with fibrillation.
# This reading is model-labelled, and no cardiologist has checked it.
#
# - **The surest errors look like the label's.** Records 2549, 15796, 15180, 20674 and 19412 are coded as atrial
#   fibrillation, and their reports say so too. Yet four have a regular rhythm, and the fifth has P waves between its
#   ventricular beats. Reading a report cannot mend a report that is wrong.
# - **ST depression is often slight.** Several reports call it "minor", or "of doubtful significance". The same ECG at
#   another site would have had no code.
# - **A code can misread its report.** Record 1717 is coded as paced, and the network calls it a left bundle branch block.
#   Its report names that very block. The "pacemaker" there seems to be the heart's own, wandering within the atria.
#   And the report of record 5343 names the ventricular beats that the network found, which its codes omit.
#
# The most harmful kind would be a sick heart that is called normal. Among the six false alarms of *normal*, two have a
# possible infarct of the lower wall.
#
# ## Limits
#
# - A report can be wrong too, or silent. These labels are nearer to what the reader wrote, which is not yet the truth.
# - A machine wrote many of the reports in folds 1 to 7, and nobody checked them. A person checked all of fold 10's.
# - No set of labels can mend ST depression here. [`interpret`](shipped_models.ipynb) measures it instead.
#
# ## Exercises
#
# 1. If a label teaches the site, then a network's output should give the site away, even on ECGs that are normal. Does
#    it?

# %% tags=["solution", "hide-cell"]
is_normal = reported["NORM"].to_numpy()
at_site_1 = (ecgs["site"] == 1).to_numpy()[is_normal]
tells = {}
for name in ("STD", "PAC"):
    for taught, made in {"codes": on_codes, "reports": on_reports}.items():
        scores = made.logits[:, 0, is_normal, names.index(name)]
        by_seed = [
            weighted.auroc(at_site_1, each, weights[is_normal]) for each in scores
        ]
        tells[name, taught] = named(
            "AUROC for site 1", across_seeds(np.array(by_seed), FRACTION)
        )
run.keep("exercise_1", pd.DataFrame(tells).T.rename_axis(["output", "trained on"]))
run.table(
    "exercise_1",
    caption="It does, and less so with the reports. An AUROC of a half would say nothing of the site.",
)

# %% tags=["experiment", "remove-input"]
run.uses(on_codes.notes["data"], train=on_codes.notes["training ECGs"], test=len(ecgs))
for name in FINDINGS:
    by_seed = [
        weighted.auroc(reported[name].to_numpy(), each, weights)
        for each in on_reports.logits[:, 0, :, names.index(name)]
    ]
    run.score(f"{name}_auroc", by_seed, "higher", f"AUROC for {name}, with the reports")
run.finish(
    errors_overturned=errors_overturned,
    surest_overturned=(kinds == "the report agrees with the network").sum(),
    block_alarms_overturned=overturned["I-AVB"]["named in the report %"],
)

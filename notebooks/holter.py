# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A day of ECG: beats, fibrillation and alerts
#
# Nobody reads the hundred thousand beats of a Holter recording. Can a program count the odd ones, find
# atrial fibrillation, and show a person the few seconds that matter?
#
# ## Setting up
#
# The table `size`, in the folded code, says how much work a quick run does, and how much the full one that we recorded.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False reads five minutes of a few recordings
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
from dataclasses import replace

import numpy as np
import pandas as pd

from ecglib import charts
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.datasets import (
    HOLTER_CREDIT,
    holter_example,
    load_cinc2017,
    load_mitdb,
    load_svdb,
    simulate,
)
from ecglib.datasets.annotated import AAMI_CLASSES
from ecglib.datasets.variations import excerpt
from ecglib.evaluation import estimates, metrics, outcomes, random_subset
from ecglib.evaluation.detection import TOLERANCE, match
from ecglib.features import standardise
from ecglib.interpret import alerts, interpret, interpret_records
from ecglib.progress import progress
from ecglib.publishing import Run, published

run = Run("holter", globals(), needs=["mitdb", "svdb", "cinc2017"])
size = run.sizes(
    holters={"quick": 8, "full": 48},  # of each database
    seconds={"quick": 300, "full": 2000},  # of each, which has 1,806 at most
    handheld={"quick": 40, "full": None},  # None takes them all
    resamples={"quick": 100, "full": 500},
)
if run.real:
    mitdb, svdb, handheld = load_mitdb(), load_svdb(), load_cinc2017()
else:
    mitdb, svdb = simulate.simulate_mitdb(), simulate.simulate_svdb()
    handheld = simulate.simulate_cinc2017()
svdb = [h for h in svdb if h.group == "test"]
handheld = handheld.select(handheld.table["fold"] >= 8)
mitdb = [excerpt(holter, 0, size.seconds) for holter in mitdb[-size.holters :]]
svdb = [excerpt(holter, 0, size.seconds) for holter in svdb[-size.holters :]]
handheld = random_subset(handheld, size.handheld, seed)

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** In new patients the shipped model finds ventricular beats with an
    [F1 score](../book/glossary.md#f1-score) of {svdb_v; .2f}. For supraventricular ones, which come early from the atria,
    it has {beat_types; supraventricular; supraventricular database; F1 score; .2f with interval}. From one
    hand-held lead it calls {AF_missed; .0f %} of {one_lead; as recorded; ECGs with it; .0f} cases of fibrillation
    absent, and decides {AF_decided; .0f %} of the recordings. Its alerts are plain rules. Unseen Holter
    recordings get {false_alerts_per_hour; .1f} false ones an hour.
""")
run.opening(
    [
        ("trace", "Five minutes at a time", "so that a week fits in memory"),
        ("beat", "Name each beat", "and mark the doubtful ones"),
        ("gauge", "Judge the rhythm", "every half minute"),
        ("decision", "Raise alerts", "each of which refers the recording"),
    ],
    "Normal-looking beats are not enough: the rhythm and the alerts can each refer a recording.",
)

# %% [markdown]
# ## One recording
#
# Everything here goes through `interpret`, with the models of the [previous chapter](rhythm_models.ipynb).

# %%
example = holter_example()
result = interpret(example)

# %% tags=["hide-input"]
marks = result.beats.assign(
    time=result.beats["time"] - 60,
    kind="beat",
    text=result.beats["label"] + np.where(result.beats["doubtful"], "?", ""),
)
charts.figure(
    charts.ecg_paper(example.crop(60, 68), marks[["time", "kind", "text"]]),
    caption=f"""The wide, early beat is named V. This patient is among the model's training data,
    so this is a picture and no test. {HOLTER_CREDIT}""",
)


# %% [markdown]
# ## Beat types in new patients
#
# We test on the held-out part of the supraventricular database, and on MIT-BIH's DS2 without record
# 202, whose patient is in DS1. A beat that the detector misses counts as an error, and so does one
# that it invents. Fusion beats and unreadable ones are not scored, as is usual.


# %%
def paired(holter, beats: pd.DataFrame) -> pd.DataFrame:
    """A row for each annotated beat, and for each detection that matches none."""
    partners = match(
        holter.samples / holter.ecg.fs, beats["time"].to_numpy(), TOLERANCE
    )
    found = beats.reindex(partners).assign(symbol=holter.symbols)
    invented = beats.drop(partners[partners >= 0]).assign(symbol="none")
    return pd.concat([found, invented]).assign(patient=holter.name)


# %% tags=["hide-input"]
read = cached(interpret)
seen = {h.name: read(h.ecg) for h in progress(mitdb, "MIT-BIH")}
ds2 = [h for h in mitdb if h.group == "DS2" and h.name != "202"]
tests = {
    "supraventricular database": [paired(h, read(h.ecg).beats) for h in svdb],
    "DS2": [paired(h, seen[h.name].beats) for h in ds2],
    "DS2, one lead": [paired(h, read(h.ecg.pick(h.main_lead)).beats) for h in ds2],
}
KINDS, scores = {"S": "supraventricular", "V": "ventricular"}, {}
for name, parts in tests.items():
    beats = pd.concat(parts, ignore_index=True)
    beats["true"] = beats["symbol"].map(AAMI_CLASSES | {"B": "N", "none": "none"})
    beats["said"] = beats["label"].map(AAMI_CLASSES).fillna("missed")
    tests[name] = beats = beats[beats["true"].isin([*"NSV", "none"])]
    for kind, words in KINDS.items():
        true, said = (
            (beats["true"] == kind).to_numpy(),
            (beats["said"] == kind).to_numpy(),
        )
        score = {"F1": lambda rows, t=true, s=said: metrics.f1(t[rows], s[rows])}
        scores[words, name] = {
            "sensitivity": pd.Series(said[true]).mean(),
            "positive predictive value": pd.Series(true[said]).mean(),
            **estimates(score, beats["patient"], size.resamples, seed).iloc[0],
        }
scores = pd.DataFrame(scores).T.rename(columns={"value": "F1 score"})
scores = scores.rename_axis(["beats", "tested on"]).sort_index(
    level=0, sort_remaining=False
)
run.keep("beat_types", scores)
run.table(
    "beat_types",
    caption="""Ventricular beats are found more reliably than supraventricular ones. The intervals
    resample patients, and are wide because a few patients hold most of the odd beats.""",
)

# %% tags=["hide-input"]
errors = pd.concat([tests["supraventricular database"], tests["DS2"]]).query(
    "true != said"
)
worst = errors.groupby(["true", "said", "patient"]).size().groupby(["true", "said"])
worst = worst.agg(beats="sum", worst="max").nlargest(6, "beats")
worst["from one patient %"] = 100 * worst.pop("worst") / worst["beats"]
run.keep("mistakes", worst.rename_axis(["annotated", "named"]))
run.table(
    "mistakes",
    digits=0,
    caption="""Most errors confuse ordinary (N) and supraventricular (S) beats, which can differ only
    in a slight change of timing.""",
)

# %% tags=["remove-input"]
earlier = published("de_chazal_2004")
ours = run.reference("beat_types")["F1 score"]
f1 = 2 / (1 / earlier["sensitivity"] + 1 / earlier["positive predictive value"])
say(f"""
    The first result on DS2 ([de Chazal et al. 2004](../book/bibliography.md#dechazal2004)) was {f1["S"]:.2f} for supraventricular beats and
    {f1["V"]:.2f} for ventricular ones, from annotated positions and DS1 alone. Ours are
    {ours["supraventricular", "DS2"]:.2f} and {ours["ventricular", "DS2"]:.2f}.
""")

# %% [markdown]
# ## Is its doubt of any use?
#
# Doubt is useful if it falls on the wrong answers and on few of the others. Here a name is right only
# if it also gets a bundle branch block right.

# %% tags=["hide-input"]
named = tests["DS2"].dropna(subset="label")
exact = named["symbol"].replace(
    dict.fromkeys("aJS", "A") | dict.fromkeys("ej", "N") | {"E": "V"}
)
named = named.assign(
    wrong=named["label"] != exact, doubtful=named["doubtful"].astype(bool)
)
doubt = named.groupby(named["doubtful"].map({False: "not doubtful", True: "doubtful"}))[
    "wrong"
]
doubt = pd.DataFrame(
    {"share %": 100 * doubt.size() / len(named), "wrong %": 100 * doubt.mean()}
)
run.keep("doubt", doubt.rename_axis("beats of DS2"))
run.table(
    "doubt",
    digits=1,
    caption="Errors gather in the few beats that are marked doubtful.",
)

# %% tags=["hide-input"]
reasons = pd.Series(
    {name: r.findings[0].get("reason", "accepted") for name, r in seen.items()}
)
reasons = reasons.str.replace(r"\d+% of", "over a fifth of", regex=True)
run.keep(
    "referred",
    reasons.value_counts()
    .rename_axis("decision on the beats")
    .to_frame("MIT-BIH records"),
)
run.table(
    "referred",
    caption="""Most referrals are for an alert. MIT-BIH was chosen to be full of rare
    rhythms, and its training records are included here.""",
)


# %% [markdown]
# ## Fibrillation from one lead
#
# The hand-held recordings of folds 8 to 10 trained nothing and set no threshold. The noisy and the
# upside-down ones stay in. To see whether the way up matters, we also turn every one over.


# %%
def turned_over(source):
    ecg = handheld.read(source)
    return replace(ecg, signal=-ecg.signal)


results = {
    "as recorded": interpret_records(handheld),
    "turned over": interpret_records(replace(handheld, read=turned_over)),
}

# %% tags=["hide-input"]
true = (handheld.table[["label"]] == "AF").set_axis(["AF"], axis=1)
one_lead = pd.concat(
    {name: outcomes.statement_table(r, true) for name, r in results.items()},
    names=["recordings"],
).droplevel("statement")
run.keep("one_lead", one_lead)
run.table(
    "one_lead",
    digits={"AUROC": 3, "": 0},
    show=lambda t: t.drop(columns="ECGs with it"),
    caption="Little fibrillation is called absent, whichever way up the device was held.",
)

# %% tags=["hide-input"]
decisions = outcomes.statement_answers(results["as recorded"], "AF")["decision"]
as_normal = [not r["findings"][0]["refer"] for r in results["as recorded"]]
fates = pd.crosstab(handheld.table["label"].to_numpy(), decisions.to_numpy())
fates = fates.reindex(columns=["absent", "refer", "present"], fill_value=0).add_prefix(
    "AF "
)
fates["beats accepted"] = (
    pd.Series(as_normal).groupby(handheld.table["label"].to_numpy()).sum()
)
run.keep("fates", fates.rename_axis(index="the challenge's label", columns=None))
run.table(
    "fates",
    caption="""The beats of a fibrillating recording are hardly ever accepted, however ordinary each
    one looks. The numbers are recordings.""",
)

# %% [markdown]
# A long recording gets episodes, and a share of the time. An episode must last a minute, since among the
# thousands of half minutes in a day one always looks wrong.

# %% tags=["hide-input"]
burden = pd.DataFrame(
    (
        np.isin(
            h.rhythm_at(np.arange(0, len(h.ecg.signal), 360)), ["AFIB", "AFL"]
        ).mean(),
        (seen[h.name].fibrillation or {"share": np.nan})["share"],
    )
    for h in ds2
)
groups = pd.cut(burden[0], [-1, 0, 0.5, 1], labels=["none", "up to half", "over half"])
burden = (100 * burden).groupby(groups, observed=True)
burden = (
    burden.mean()
    .set_axis(["annotated %", "found %"], axis=1)
    .assign(records=burden.size())
)
run.keep("burden", burden.rename_axis("fibrillation in DS2"))
run.table(
    "burden",
    digits=1,
    caption="The mean share of time in fibrillation or flutter is close to the annotated one.",
)


# %% [markdown]
# ## Alerts
#
# An alert is a stretch that a person must look at. The [guide](../book/guide/your_data.md#alerts) gives
# each rule. To score them, we apply the same definitions to the annotated beats. An alert is false if
# no such event lies within two seconds of it.


# %% tags=["hide-input"]
def annotated_events(holter) -> dict[str, np.ndarray]:
    times, symbols = holter.samples / holter.ecg.fs, holter.symbols
    intervals, paced = np.diff(times), times[np.isin(symbols, ["/", "f"])]
    fast, slow = alerts.sustained_rates(times, intervals, holter.ecg.duration)
    runs = alerts.ventricular_runs(times, np.isin(symbols, list("VE!")).astype(float))
    flutter = np.reshape(holter.unscored, (-1, 2)) / holter.ecg.fs
    events = {
        "ventricular_run": np.vstack([runs, flutter]),
        "pause": alerts.spans(times[:-1], times[1:])[intervals >= alerts.PAUSE],
        "fast": fast,
        "slow": slow,
        "dropped_beat": alerts.dropped_beats(standardise(holter.ecg), times, intervals),
        "paced": alerts.joined(alerts.spans(paced, paced), 10),
    }
    return {kind: alerts.joined(rows) for kind, rows in events.items()}


def overlap(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return ((these[:, :1] < those[:, 1] + 2) & (these[:, 1:] > those[:, 0] - 2)).any(
        axis=1
    )


counts = []
for holter in mitdb:
    is_unseen = holter.group != "DS1" and holter.name not in ("102", "104", "202")
    for kind, events in annotated_events(holter).items():
        raised = [
            (a["start"], a["end"])
            for a in seen[holter.name].alerts
            if a["kind"] == kind
        ]
        raised = np.reshape(raised, (-1, 2))
        found, false = overlap(events, raised).sum(), np.sum(~overlap(raised, events))
        hours = holter.ecg.duration / 3600
        counts.append(
            (
                "unseen" if is_unseen else "trained on",
                kind,
                len(events),
                found,
                false,
                hours,
            )
        )
counts = pd.DataFrame(
    counts, columns=["records", "alert", "events", "found", "false", "hours"]
)
counts = (
    counts.groupby(["records", "alert"])
    .sum()
    .sort_index(level=0, ascending=False, sort_remaining=False)
)
counts["false per hour"] = counts["false"] / counts.pop("hours")
run.keep("alerts", counts)
run.table(
    "alerts",
    show=lambda table: table.rename(index=lambda name: name.replace("_", " ")),
    caption="False alerts are few on MIT-BIH. But for most kinds, so are the events by which to judge a rule.",
)

# %% [markdown]
# Two more alerts rest on measurements: a raised ST segment, and a long QT interval. MIT-BIH marks neither, so we can only
# count how often they are raised.

# %% tags=["hide-input"]
measured = {
    kind: sum(any(a["kind"] == kind for a in r.alerts) for r in seen.values())
    for kind in ("st_elevation", "long_qt")
}
measured = pd.DataFrame({"records with it": measured, "of": len(seen)})
run.keep("measured_alerts", measured.rename_axis("alert"))
run.table(
    "measured_alerts",
    show=lambda t: t.rename(
        index={"st_elevation": "ST elevation", "long_qt": "long QT"}
    ),
    caption="""Neither is raised in MIT-BIH. For the ST segment that proves little, since its rule needs two neighbouring
    leads, which a Holter seldom has.""",
)

# %% [markdown]
# ## Limits
#
# - The constants of the `ventricular_run` rule were set on DS1, the supraventricular training records
#   and intensive-care alarms of the 2015 challenge ([Clifford et al. 2015](../book/bibliography.md#clifford2015)). A ward is far noisier than
#   MIT-BIH, so expect more false alerts there.
# - The scores for beats are not blind: [some settings](rhythm_models.ipynb) were chosen with both test sets in view.
# - The score for supraventricular beats hangs on a few patients, so another set of them may give a much lower one. The
#   [cross-validation](rhythm_models.ipynb#two-votes-among-similar-beats) has more patients, and is the safer guide.
# - Beats are judged beside the patient's usual ones. Where the usual beats are wide and the ventricular ones narrower,
#   those are missed. One such record, 868, holds most of the ventricular beats missed in the supraventricular database.
# - A vote among similar beats spreads a mistake too: where most of them are misnamed, the rest follow.
# - Alerts do not use the votes, and give ordinary beats more weight instead. False runs in record 212 prompted that,
#   so the count of false runs is not blind.
# - A fast rhythm with wide complexes, such as a bundle branch block at over 100 a minute, can be taken for a ventricular one.
# - A pause is not reported where the signal is missing or perfectly flat. That is a fault, and it
#   refers the recording.
# - Pacing is missed if its spikes are filtered away and its complexes look ordinary.
#
# ## Exercises
#
# 1. Keep only the first minute of the example. Do the same beats get the same names?

# %% tags=["solution", "hide-cell"]
short = interpret(example.crop(0, 60)).beats
same = short["label"].to_numpy() == result.beats["label"][: len(short)].to_numpy()
print(
    f"{same.sum()} of {len(same)} do. With fewer neighbours, the usual beat is less well known."
)

# %% [markdown]
# 2. Replace four seconds of the example with faint noise. Which alert is raised?

# %% tags=["solution", "hide-cell"]
signal = example.crop(0, 30).signal.copy()
signal[3600:5040] = signal[3600] + np.random.default_rng(0).normal(0, 0.01, (1440, 1))
print(interpret(replace(example, signal=signal)).alerts)

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(mitdb), test=len(ds2))
run.uses("SVDB 1.0.0", test=len(svdb))
run.uses(handheld.name, test=len(handheld))
from ecglib.evaluation import weighted

SHORT = {"svdb": "supraventricular database", "ds2": "DS2"}
FIGURES = {"missed": "missed %", "found": "found %", "right": "right if present %"}
FIGURES |= {"decided": "decided %", "auroc": "AUROC"}
for short, name in SHORT.items():
    beats = tests[name]
    resamples = weighted.patient_weights(beats["patient"], size.resamples, seed)
    for kind, words in KINDS.items():
        true, said = (beats[column].to_numpy() == kind for column in ("true", "said"))
        f1 = weighted.f1(true, said, resamples)
        run.score(
            f"{short}_{kind.lower()}", [f1], "higher", f"F1, {words} beats, {name}"
        )
run.finish(
    **{f"AF_{k}": one_lead.loc["as recorded", column] for k, column in FIGURES.items()},
    false_alerts_per_hour=counts.loc["unseen", "false per hour"].sum(),
)

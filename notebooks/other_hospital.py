# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # When does a guarantee expire?
#
# A [guaranteed threshold](referral.ipynb) holds for patients like those on whom it was set. But hospitals differ,
# machines are replaced, and years pass. That is called *distribution shift*. Which promises survive it? Can you tell without
# labelling any ECG? And how many labels mend a broken one?
#
# ## Setting up
#
# The classifier is the [shipped one](shipped_models.ipynb), and nothing is trained here. `size` says how much work a quick run
# does, and how much the full one that we recorded.

# %% tags=["parameters"]
data = "auto"  # auto, real or simulated
full = False  # True takes the full sizes below
record = False  # write the results to book/results
missed = 0.05  # the share of the abnormal ECGs that may be cleared
wrong = 0.1  # the share of the cleared ECGs that may be abnormal
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, require

run = Run("other_hospital", globals(), needs=["ptb-xl", "chapman", "nstdb"])
require("missed", missed, above=0, below=1)
require("wrong", wrong, above=0, below=1)
size = run.sizes(
    at_home={"quick": 240, "full": None},  # ECGs of PTB-XL. None takes them all
    abroad={"quick": 80, "full": 5000},  # of Chapman-Shaoxing
    smallest_place={"quick": 50, "full": 250},  # patients
    draws={"quick": 3, "full": 100},  # of local labels
    noisy={"quick": 4, "full": 150},  # ECGs that get noise
    decibels={"quick": [12, 0], "full": [24, 18, 12, 6, 0, -6]},
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** A guarantee expires when the patients change. A threshold that may miss 5% of the abnormal ECGs
    misses up to {broken; few missed; site; worst error %; .0f %} at another site of the same archive. Time alone did little harm. Without
    labels, the classifier's own expected error gives a warning, but too low a figure. With 200 local labels a new guarantee
    fails only {repairs; few missed; guaranteed; 200; fails %; .0f %} of the time, where keeping the old threshold fails
    {repairs; few missed; none; 200; fails %; .0f %}.
""")
run.opening(
    [
        ("gauge", "Set a threshold", "with a guarantee, in one place"),
        ("people", "Move it", "to another site, device, period or country"),
        ("decision", "Count the errors", "against the promise"),
        ("numbers", "Repair it", "with a few local labels"),
    ],
    "A threshold is a promise about one population, so it has to be checked in another.",
)

# %% [markdown]
# ## Places
#
# We ask one question: may this ECG be *cleared* as normal? The classifier learnt from PTB-XL's
# [folds](../book/glossary.md#fold) 1 to 7, so we use folds 9 and 10, with one ECG of each patient. We divide those patients
# in three ways: by recording site, by device, and by period. Each such group is a *place*.
#
# One more place trained nothing at all. Chapman-Shaoxing ([Zheng et al. 2020](../book/bibliography.md#zheng2020)) is a Chinese
# hospital, twenty years later, with other machines and other readers. We translate its codes into PTB-XL's
# statements, by a model-labelled table. It has no label *normal*, so we count a sinus rhythm with no other finding as normal.

# %% tags=["experiment", "hide-input"]
from ecglib.cache import cached
from ecglib.datasets import labels, load_chapman, load_ptbxl, simulate, with_reports
from ecglib.datasets.reports import load_notes
from ecglib.evaluation import one_per_patient, random_subset
from ecglib.trained import describe, shipped

ptbxl = with_reports(load_ptbxl()) if run.real else simulate.simulate_ptbxl()
unseen = ptbxl.table[ptbxl.table["fold"] >= 9] if run.real else ptbxl.table
ptbxl = ptbxl.select(one_per_patient(unseen, seed).index)
ptbxl = random_subset(ptbxl, size.at_home, seed)
chapman = load_chapman() if run.real else simulate.simulate_chapman()
chapman = random_subset(chapman, size.abroad, seed)


@cached
def read(cohort, model) -> pd.DataFrame:
    """Each statement's probability, and whether the readers saw anything abnormal."""
    rows = cohort.map(lambda e: describe(e, model.features, model.encoder), "Reading")
    p = model.probabilities(np.vstack(rows))
    table = pd.DataFrame(p, cohort.table.index, model.classes)
    return table.assign(abnormal=~labels.statements(cohort.table["codes"])["NORM"])


home, abroad = (read(cohort, shipped("statements")) for cohort in (ptbxl, chapman))
ways = {"site": ptbxl.table["site"].map("site {:.0f}".format)}
if run.real:
    notes = load_notes().loc[home.index]
    ways["device"] = notes["device"].str.split().str.join(" ")
    years = notes["recording_date"].str[:4].astype(int)
    periods = ["up to 1990", "1991 to 1994", "from 1995"]
    ways["period"] = pd.cut(years, [0, 1990, 1994, 9999], labels=periods)
places = {
    (way, name): ecgs
    for way, names in ways.items()
    for name, ecgs in home.groupby(names, observed=True)
    if len(ecgs) >= size.smallest_place
}
moves = [(old, new) for old in places for new in places if old != new]
moves = [(old, new) for old, new in moves if old[0] == new[0]]
HOME, ABROAD = ("country", "PTB-XL"), ("country", "Shaoxing")
moves += [(old, ABROAD) for old in [HOME, *places] if old[0] in ("site", "country")]
places |= {HOME: home, ABROAD: abroad}
described = {
    place: {"patients": len(ecgs), "abnormal %": 100 * ecgs["abnormal"].mean()}
    for place, ecgs in places.items()
}
run.keep("places", pd.DataFrame(described).T.rename_axis(["divided by", "place"]))

# %% tags=["display", "hide-input"]
run.table(
    "places",
    caption="Sites and devices serve very different patients: from three in ten to two in three of their ECGs are abnormal. The periods differ little.",
    digits=0,
)

# %% [markdown]
# ## Two promises
#
# An ECG is cleared if its probability of being normal is above a threshold. There are two things to promise about that.
#
# | Promise | In words | Its usual name |
# |---|---|---|
# | Few missed | At most 5% of the abnormal ECGs are cleared | A [sensitivity](../book/glossary.md#sensitivity) of 95% |
# | Few wrong | At most 10% of the cleared ECGs are abnormal | A negative predictive value of 90% |
#
# They sound alike, but they count among different ECGs. The first looks at the ill alone, so it should not care how many are
# ill. The second must get worse as disease gets commoner. Each gets a threshold of its own, which keeps it with 90%
# confidence.

# %%
from ecglib.confidence.referral import rule_in_above, rule_out_below

PROMISES = {"few missed": missed, "few wrong": wrong}


def guaranteed(promise: str, known: pd.DataFrame) -> float:
    """The probability above which to clear. It is 1 if the labels can guarantee nothing."""
    p, abnormal = known["NORM"].to_numpy(), known["abnormal"].to_numpy()
    if promise == "few missed":
        return 1 - rule_out_below(1 - p[abnormal], missed, confidence=0.9)
    return min(rule_in_above(p, ~abnormal, 1 - wrong, confidence=0.9), 1)


def errors(promise: str, ecgs: pd.DataFrame, threshold: float) -> np.ndarray:
    """For each ECG that the promise counts, whether it is an error."""
    cleared, abnormal = ecgs["NORM"].to_numpy() > threshold, ecgs["abnormal"].to_numpy()
    return cleared[abnormal] if promise == "few missed" else abnormal[cleared]


# %% [markdown]
# ## Which promises break?
#
# A *move* sets the threshold on all the patients of one place, and tests it on those of another. A promise is *clearly
# broken* if the whole 95% interval of its error rate lies above the limit.
#
# The **control** stays where it is. It sets the threshold on a random half of a place, and tests it on the other half.

# %% tags=["experiment"]
from ecglib.evaluation import metrics


def tried(promise: str, known: pd.DataFrame, new: pd.DataFrame) -> dict:
    threshold = guaranteed(promise, known)
    rate = metrics.rate(errors(promise, new, threshold), "error %")
    is_broken = rate["error % low"] > 100 * PROMISES[promise]
    cleared = 100 * np.mean(new["NORM"] > threshold)
    return rate | {"cleared %": cleared, "clearly broken": float(is_broken)}


def move_name(old: tuple, new: tuple) -> str:
    return f"{old[1]} → {new[1]}"


moved = {
    (promise, new[0], move_name(old, new)): tried(promise, places[old], places[new])
    for promise in PROMISES
    for old, new in moves
}
moved = pd.DataFrame(moved).T.rename_axis(["promise", "another", "move"])
stayed = {}
for place, ecgs in places.items():
    for number in range(max(size.draws // 5, 1)):
        half = ecgs.sample(frac=0.5, random_state=seed + number)
        for promise in PROMISES:
            result = tried(promise, half, ecgs.drop(half.index))
            stayed[promise, "control: no move", f"{place} {number}"] = result
stayed = pd.DataFrame(stayed).T.rename_axis(moved.index.names)

made = pd.concat([stayed, moved]).query("`cleared %` > 0")
by_kind = made.groupby(["promise", "another"], sort=False)
broken = {
    "trials": by_kind.size(),
    "clearly broken %": 100 * by_kind["clearly broken"].mean(),
    "median error %": by_kind["error %"].median(),
    "worst error %": by_kind["error %"].max(),
}
run.keep("broken", pd.DataFrame(broken).sort_index(level=0, sort_remaining=False))
run.keep("moves", moved)

# %% tags=["display", "hide-input"]
run.table(
    "broken",
    caption="At home a promise is hardly ever clearly broken. At another site or on another device, the promise of few missed cases often is, and the other sometimes.",
    note="A trial counts only if its first place could guarantee a threshold.",
    digits={"median error %": 1, "worst error %": 1, "": 0},
)

# %% tags=["display", "hide-input"]
ENDS = ("error % low", "error % high")
run.chart(
    "moves",
    lambda table: charts.tabs(
        {
            promise.capitalize(): charts.dots(
                rows.dropna(),
                "error %",
                "move",
                "another",
                ENDS,
                mark=100 * PROMISES[promise],
            )
            for promise, rows in table.groupby("promise", sort=False)
        }
    ),
    caption="""The worst moves miss about four or five times as many abnormal ECGs as promised. They lead to the healthiest places, site 0 and
    the device CS-12 E. Too many wrong calls come from moves to the sickest ones.""",
    note="The dashed line is the promise, and the solid lines are 95% intervals.",
)

# %% [markdown]
# So the promise of few missed cases breaks too, though it looks at the ill alone. A likely reason is that where few are ill,
# the ill are also *mildly* ill, and so are harder to tell from the healthy. That is called the *spectrum effect*.
#
# ## Can it be seen without labels?
#
# Labels are dear, so it would be good to have an alarm that needs none. We try three.
#
# - **The places differ.** A small model tries to tell their ECGs apart, from the classifier's twelve probabilities. We take
#   its cross-validated [AUROC](../book/glossary.md#auroc).
# - **More is cleared** in the new place than in the old.
# - **The classifier expects more errors.** If its probabilities are right, they say how many of the cleared are abnormal.
#
# A good alarm is higher for the moves that break a promise. The score is the rank correlation between the alarm and the error
# rate, over all the moves.

# %% tags=["experiment"]
from scipy.special import logit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score


def told_apart(old: pd.DataFrame, new: pd.DataFrame) -> float:
    p = pd.concat([old, new]).drop(columns="abnormal").clip(1e-4, 1 - 1e-4)
    is_new = np.arange(len(p)) >= len(old)
    folds = StratifiedKFold(5, shuffle=True, random_state=seed)
    model = LogisticRegression(max_iter=1000)
    return cross_val_score(model, logit(p), is_new, cv=folds, scoring="roc_auc").mean()


def expected_error(promise: str, ecgs: pd.DataFrame, threshold: float) -> float:
    abnormal, cleared = 1 - ecgs["NORM"], ecgs["NORM"] > threshold
    counted = abnormal.sum() if promise == "few missed" else cleared.sum()
    return 100 * abnormal[cleared].sum() / max(counted, 1)


alarms = {}
for old, new in moves:
    difference = told_apart(places[old], places[new])
    for promise in PROMISES:
        threshold = guaranteed(promise, places[old])
        before, after = (np.mean(places[k]["NORM"] > threshold) for k in (old, new))
        alarms[promise, new[0], move_name(old, new)] = {
            "the places differ": difference,
            "more is cleared": after - before,
            "it expects more errors": expected_error(promise, places[new], threshold),
        }
alarms = pd.DataFrame(alarms).T.rename_axis(moved.index.names).join(moved["error %"])
correlations = {
    promise: rows.corr("spearman")["error %"].drop("error %")
    for promise, rows in alarms.dropna().groupby("promise", sort=False)
}
run.keep("alarms", pd.DataFrame(correlations, alarms.columns[:3]).rename_axis("alarm"))
run.keep("expected", alarms)

# %% tags=["display", "hide-input"]
run.table(
    "alarms",
    caption="That two places differ says nothing of whether a promise breaks. The error that the classifier expects is a good alarm.",
    note="1 would be a perfect alarm, and 0 a useless one. The moves share their places, so we give no interval. The last alarm also gains from knowing how strict each threshold is.",
)

# %% tags=["display", "hide-input"]
run.chart(
    "expected",
    lambda table: {
        promise.capitalize(): charts.scatter(
            rows.rename(columns={"it expects more errors": "expected error %"}),
            "expected error %",
            "error %",
            by="another",
        )
        for promise, rows in table.groupby("promise", sort=False)
    },
    caption="The expected error rises with the true one, but is often only half as large. It can raise an alarm, and cannot give the all-clear.",
    note="Each point is one move.",
)

# %% [markdown]
# ## Repairs
#
# Now the new place labels some of its ECGs, taken as they come. It has four choices.
#
# | Repair | The threshold is |
# |---|---|
# | None | The old one |
# | Observed | The lowest at which the local errors are within the limit |
# | Guaranteed | Set afresh on the local labels, with the guarantee |
# | Guaranteed, or else checked | The same. If the labels are too few for that, the old one stays, unless it errs too often on them. [`ecglib calibrate`](../book/guide/your_data.md#local-thresholds) works in this way. |


# %%
def keeps(promise: str, ecgs: pd.DataFrame, threshold: float) -> bool:
    found = errors(promise, ecgs, threshold)
    return found.sum() <= PROMISES[promise] * len(found)


def repairs(promise: str, old_threshold: float, labelled: pd.DataFrame) -> dict:
    candidates = np.quantile(labelled["NORM"], np.linspace(0, 1, 41))
    observed = next(t for t in candidates if keeps(promise, labelled, t))
    afresh = guaranteed(promise, labelled)
    checked = old_threshold if keeps(promise, labelled, old_threshold) else 1
    return {
        "none": old_threshold,
        "observed": observed,
        "guaranteed": afresh,
        "guaranteed, or else checked": afresh if afresh < 1 else checked,
    }


# %% [markdown]
# To judge a repair we need the true error rate. So we let a place's patients stand for its whole population, and draw the
# labelled ones from them with replacement. A repair *fails* if its error rate over all those patients is above the limit. We
# also count the normal ECGs that it still clears, since clearing none would keep any promise.

# %% tags=["experiment"]
from itertools import product

from ecglib.progress import parallel_map

LABELS = (50, 200, 500)


def repaired(move: tuple) -> list[tuple]:
    old, new = (places[place][["NORM", "abnormal"]] for place in move)
    old_thresholds = {promise: guaranteed(promise, old) for promise in PROMISES}
    of_normal, rows = new.loc[~new["abnormal"], "NORM"].to_numpy(), []
    for n, number in product(LABELS, range(max(size.draws // 4, 1))):
        labelled = new.sample(n, replace=True, random_state=seed + number)
        for promise, old_threshold in old_thresholds.items():
            for name, threshold in repairs(promise, old_threshold, labelled).items():
                fails = not keeps(promise, new, threshold)
                rows.append((promise, name, n, fails, np.mean(of_normal > threshold)))
    return rows


trials = pd.DataFrame(
    [row for rows in parallel_map(repaired, moves, "Repairs") for row in rows],
    columns=["promise", "repair", "local labels", "fails %", "normal ECGs cleared %"],
)
run.keep("repairs", 100 * trials.groupby(list(trials.columns[:3]), sort=False).mean())

# %% tags=["display", "hide-input"]
run.chart(
    "repairs",
    lambda table: charts.tabs(
        {
            promise.capitalize(): {
                title: charts.lines(rows, "local labels", column, by="repair")
                for title, column in [
                    ("How often it fails", "fails %"),
                    ("What it still clears", "normal ECGs cleared %"),
                ]
            }
            for promise, rows in table.groupby("promise", sort=False)
        }
    ),
    caption="""An observed threshold fails about a third of the time or more, even with 500 labels. A guaranteed one seldom fails, but clears
    next to nothing with 50. Checking the old threshold on those 50 is the useful middle way.""",
    note="These are means over all the moves. A guarantee with 90% confidence may fail one time in ten.",
)

# %% [markdown]
# ## All of `interpret`, at Shaoxing
#
# So far the probability decided alone. [`ecglib interpret`](../book/guide/your_data.md) adds its measurements and its model
# of normal, and has a threshold for each statement. Here it is at Shaoxing, unchanged.

# %%
from ecglib.evaluation import outcomes
from ecglib.interpret import interpret_records

results = interpret_records(chapman)
codes = chapman.table["codes"]

# %% tags=["hide-input"]
priority = pd.Series([r.get("priority", "review") for r in results], codes.index)
is_normal = labels.statements(codes)["NORM"]
counts = pd.crosstab(is_normal.map({True: "normal", False: "anything else"}), priority)
counts = counts.reindex(columns=["urgent", "review", "normal"], fill_value=0)
run.keep("priorities", counts.rename_axis(index="the readers said", columns=None)[::-1])
run.table(
    "priorities",
    caption="Over a third of the normal ECGs are cleared, which is fewer than at home. None of the others is. The figures count ECGs.",
)

# %% [markdown]
# The [model of normal](untaught_disease.ipynb#a-model-of-normal) knows only PTB-XL's normal ECGs. What does it cost here?


# %% tags=["hide-input"]
def is_only_unusual(result: dict) -> bool:
    """Whether nothing but the model of normal kept it from being cleared."""
    if not result.get("unusual"):
        return False
    statements = {each["name"]: each for each in result["statements"]}
    is_overruled = statements["NORM"].get("reason") == result["unusual"]["reason"]
    return is_overruled and all(s["decision"] != "present" for s in statements.values())


is_cleared = (priority == "normal").to_numpy()
calls = {
    "with the model of normal": is_cleared,
    "without it": is_cleared | np.array(list(map(is_only_unusual, results))),
}
cost = {
    name: metrics.rate(called[is_normal], "normal ECGs cleared %")
    | metrics.rate(is_normal[called], "right if cleared %")
    for name, called in calls.items()
}
run.keep("likeness", pd.DataFrame(cost).T.rename_axis("interpret"))
run.table(
    "likeness",
    caption="The model of normal costs almost a quarter of the normal ECGs that would be cleared here. It was fitted on another country's.",
    digits=1,
)

# %% tags=["hide-input"]
LABELLED = ["NORM", "AF", "I-AVB", "LBBB", "RBBB", "PAC", "PVC", "STD"]
true = labels.statements(codes)[LABELLED]
stated = outcomes.statement_table(results, true)
run.keep("statements", stated)
run.table(
    "statements",
    digits={"AUROC": 3, "": 0},
    show=lambda t: t.drop(columns="AUROC"),
    caption="""Fibrillation travels well. Half of the calls of early atrial beats (PAC) are disputed here, though they are few. Most
    of the left blocks are called absent, for a reason that we come to below.""",
)

# %% [markdown]
# ### Errors, or another way of labelling?
#
# Shaoxing's readers note things that PTB-XL's often allow on a normal ECG, such as a high voltage or a
# turned axis. So we look again at the ECGs that the probability alone would clear, and they did not. A model-labelled list says which of their
# findings are such variants. No cardiologist has checked it.

# %%
MINOR = {"SR", "SBRAD", "STACH", "SARRH", "VCLVH", "u wave"}
MINOR |= {"axis left shift", "axis right shift", "lower voltage qrs in all lead"}
MINOR |= {"early repolarization of the ventricles"}
MINOR |= {"countercolockwise rotation", "colockwise rotation"}  # as spelt there


def cause(found: dict) -> str:
    return "a normal variant" if set(found) <= MINOR else "a finding missed"


# %% tags=["hide-input"]
would_clear = abroad["NORM"] > shipped("statements").bounds["NORM"][1]
disputed = codes[would_clear & ~is_normal]
causes = pd.Series(map(cause, disputed), disputed.index, str)
counts = causes.value_counts().rename_axis("called normal, with").to_frame("ECGs")
counts.loc["no disagreement"] = would_clear.sum() - len(disputed)
run.keep("causes", counts)
run.table(
    "causes",
    caption="Few of those calls are disputed, and not all of those are errors.",
)


# %% [markdown]
# The way of labelling also explains the left bundle branch blocks. The data set gives one code to a block of the whole
# left bundle and to a block of just its front or back branch. Here are the median beats of the ECGs with that code,
# split by what the model said.


# %% tags=["hide-input"]
from ecglib import ECG
from ecglib.features import standardise
from ecglib.signal import dominant_beat


def median_beat(records: pd.Index, group: str) -> pd.DataFrame:
    beats = [
        dominant_beat(ecg).ecg.pick("V1", "V6").signal
        for ecg in chapman.select(records)
    ]
    return pd.DataFrame(np.nanmedian(beats, axis=0)[::2], columns=["V1", "V6"]).assign(
        group=f"{group} ({len(records)} ECGs)"
    )


decided = outcomes.statement_answers(results, "LBBB")["decision"].to_numpy()
groups = {
    "Normal": true["NORM"],
    "Labelled, and present or referred": true["LBBB"] & (decided != "absent"),
    "Labelled, but called absent": true["LBBB"] & (decided == "absent"),
}
# Only averages of several people are recorded.
medians = [
    median_beat(true.index[m][:60], k) for k, m in groups.items() if m.sum() >= 3
]
run.keep("blocks", pd.concat(medians).round(3))
run.chart(
    "blocks",
    lambda t: {
        name: charts.ecg_paper(
            ECG(beat[["V1", "V6"]].to_numpy()[25:225], 250, ["V1", "V6"])
        )
        for name, beat in t.groupby("group", sort=False)
    },
    caption="""The blocks that the model calls absent are about as narrow as a normal beat, so they are not the
    complete block that our statement means. Chapman-Shaoxing, Zheng et al. 2020.""",
)

# %% tags=["hide-input"]
examples = {
    f"{why.capitalize()}: labelled {', '.join(codes[name])}": charts.ecg_paper(
        standardise(chapman.ecg(name).pick("II", "V5")).crop(0, 3)
    )
    for name, why in causes.drop_duplicates().items()
}
charts.figure(
    examples,
    caption="One ECG of each kind that the probability would clear in this run. Judge for yourself who is right.",
) if run.real and examples else None

# %% [markdown]
# ### Real noise
#
# We add each of the Noise Stress Test's three noises ([Moody et al. 1984](../book/bibliography.md#moody1984)) to these ECGs, louder and
# louder. A useful measure of doubt rises *before* the errors do.

# %% tags=["hide-input"]
from ecglib.datasets import RESTING_CREDIT, load_nstdb, resting_example, with_noise

noises = load_nstdb() if run.real else simulate.simulate_nstdb()
# The beat model trained on the first half.
noises = {k: n.crop(n.duration / 2, n.duration) for k, n in noises.items()}
example, rng = resting_example().pick("II").crop(0, 3), np.random.default_rng(seed)
charts.figure(
    {
        f"{decibels} dB": charts.ecg_paper(
            standardise(with_noise(example, noises["electrode motion"], decibels, rng))
        )
        for decibels in (18, 0)
    },
    caption=f"""At 18 dB below the ECG the noise is slight, and at 0 dB it is as strong. {RESTING_CREDIT}
    The noise is {"real electrode motion" if run.real else "simulated"}.""",
)


# %% tags=["hide-input"]
from functools import partial

from ecglib.evaluation import with_fault
from ecglib.progress import progress
from ecglib.record import INDEPENDENT_LEADS, LIMB_LEADS


def noisy(ecg: ECG, rng, noise: ECG, decibels: float) -> np.ndarray:
    """The other limb leads follow from I and II, so their noise must too."""
    eight = with_noise(ecg.pick(*INDEPENDENT_LEADS), noise, decibels, rng)
    limbs = eight.pick("I", "II").signal
    leads = [
        limbs @ LIMB_LEADS[k] if k in LIMB_LEADS else eight.lead(k) for k in ecg.leads
    ]
    return np.column_stack(leads)


def measures(cohort) -> pd.DataFrame:
    found, encoder = interpret_records(cohort), shipped("statements").encoder
    logits = [
        encoder.logits(standardise(e.pick(*INDEPENDENT_LEADS)).signal) for e in cohort
    ]
    answers = {name: outcomes.statement_answers(found, name) for name in LABELLED}
    p = pd.DataFrame({name: each["probability"] for name, each in answers.items()})
    is_cleared = np.array([result.get("priority") == "normal" for result in found])
    spread = [(1 / (1 + np.exp(-z.mean(axis=1)))).std(axis=0).max() for z in logits]
    return pd.DataFrame(
        {
            "likeliest": p.idxmax(axis=1),
            "p": p.max(axis=1),
            "spread": spread,
            "warned": [bool(result["warnings"]) for result in found],
            "wrongly cleared": is_cleared & ~is_normal[cohort.table.index].to_numpy(),
        }
    )


few = random_subset(chapman, size.noisy, seed)
clean, ladder = measures(few), {}
levels = [(k, db) for k in noises for db in size.decibels]
for kind, decibels in progress(levels, "Noise"):
    fault = partial(noisy, noise=noises[kind], decibels=decibels)
    now = measures(with_fault(few, fault, seed))
    ladder[kind, decibels] = {
        "answer changed": (now["likeliest"] != clean["likeliest"]).mean(),
        "wrongly called normal": now["wrongly cleared"].mean(),
        "highest output": (now["p"] < clean["p"].quantile(0.1)).mean(),
        "ensemble's spread": (now["spread"] > clean["spread"].quantile(0.9)).mean(),
        "recording check": now["warned"].mean(),
    }
ladder = 100 * pd.DataFrame(ladder).T.rename_axis(
    index=["noise", "signal to noise, dB"], columns="what"
)
run.keep("noise", ladder.stack().to_frame("% of ECGs"))
run.chart(
    "noise",
    lambda t: charts.lines(
        t.assign(**{"noise over signal, dB": -t["signal to noise, dB"]}),
        "noise over signal, dB",
        "% of ECGs",
        by="what",
        slider="noise",
    ),
    caption="""The likeliest statement changes as the noise grows, but hardly any ECG is wrongly called normal. The two measures of
    doubt flag a tenth of clean ECGs by design. Drag the slider for each kind of noise.""",
)

# %% tags=["remove-input"]
run.say("""
    With electrode motion 6 dB below the ECG, the likeliest statement changes in
    {noise; electrode motion; 6; answer changed; % of ECGs; .0f %} of the ECGs. The highest output then flags
    {noise; electrode motion; 6; highest output; % of ECGs; .0f %}, the spread between the networks
    {noise; electrode motion; 6; ensemble's spread; % of ECGs; .0f %}, and the recording check
    {noise; electrode motion; 6; recording check; % of ECGs; .0f %}. The [comparison](comparison.ipynb) does the same for
    the four papers' measures.
""")

# %% [markdown]
# ## Advice for a hospital
#
# 1. **Do not take over another place's threshold unchecked,** not even from another ward with the same machines. Check again when the
#    patients or the devices change.
# 2. **Label 200 consecutive ECGs, or 500 if you can.** Take them as they come. For a rare finding, go on until you have 45 cases.
# 3. **Set the threshold with a guarantee,** and never by the errors that you observed.
# 4. **With only 50 labels,** use them to check the old threshold, and stop using it if it fails. That is no guarantee.
# 5. **Between audits, watch the error that the classifier expects.** If it rises, label again. If it does not, you are not yet safe.
#
# These two commands do steps 3 and 4 for the shipped models. [The guide](../book/guide/your_data.md#local-thresholds) has the details,
# and [`ecglib audit`](your_classifier.ipynb) does step 3 for a classifier of your own.
#
# ```console
# ecglib calibrate ecgs labels.csv --out local --error 0.05
# ecglib interpret new_ecgs --model local
# ```
#
# ## Limits
#
# - Within PTB-XL only the threshold moves. The classifier learnt from every site, device and period, so a classifier that is
#   new to the place would do worse.
# - Sites, devices and periods go together, so their moves are not independent trials.
# - A broken promise may be the readers' doing. Each site has [its own habits of labelling](label_errors.ipynb).
# - The reference run had a small part of Chapman-Shaoxing, so its intervals are wide.
# - Shaoxing's labels have no class for infarcts by site, so AMI and IMI are not tested here.
#
# ## Exercises
#
# 1. Count the minor variants as normal. How often is the probability alone right to clear an ECG then?

# %% tags=["solution", "hide-cell"]
is_harmless = is_normal | (codes.map(cause) == "a normal variant")
agreement = {
    name: metrics.rate(truth[would_clear], "right if cleared %")
    for name, truth in {
        "as labelled": is_normal,
        "variants allowed": is_harmless,
    }.items()
}
run.keep("exercise_1", pd.DataFrame(agreement).T.rename_axis("normal"))
run.table(
    "exercise_1",
    digits=1,
    caption="A little more often. With so few disputes, the difference is within the luck of the sample.",
)

# %% tags=["remove-input"]
from ecglib.evaluation import weighted

run.uses(ptbxl.name, patients=len(ptbxl))
run.uses(chapman.name, test=len(chapman))
run.uses("NSTDB 1.0.0", noises=len(noises))
resamples = weighted.patient_weights(chapman.table["patient"], seed=seed)
shares = 100 * weighted.mean(is_cleared, resamples, is_normal.to_numpy())
run.score("normals_cleared", [shares], "higher", "normal ECGs cleared, %")
right = 100 * weighted.mean(is_normal.to_numpy(), resamples, is_cleared)
run.score("right_if_normal", [right], "higher", "right if cleared, %")
run.finish(
    AF_missed=stated.loc["AF", "missed %"],
    RBBB_missed=stated.loc["RBBB", "missed %"],
)

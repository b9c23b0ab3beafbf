# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does trust travel?
#
# The shipped models learnt from one European archive of the 1990s. What are their promises worth in a
# Chinese hospital, twenty years later, with other machines and other readers?
#
# ## Setting up
#
# The table `size`, in the folded code, says how much work a quick run does, and how much the full one that we recorded.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False takes 100 ECGs
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]

from functools import partial

import numpy as np
import pandas as pd

from ecglib import ECG, charts
from ecglib.datasets import (
    RESTING_CREDIT,
    labels,
    load_chapman,
    load_nstdb,
    resting_example,
    simulate,
    with_noise,
)
from ecglib.evaluation import metrics, outcomes, random_subset, with_fault
from ecglib.features import standardise
from ecglib.interpret import interpret_records
from ecglib.progress import progress
from ecglib.publishing import Run
from ecglib.record import INDEPENDENT_LEADS, LIMB_LEADS
from ecglib.signal import dominant_beat
from ecglib.trained import shipped

run = Run("other_hospital", globals(), needs=["chapman", "nstdb"])
size = run.sizes(
    ecgs={"quick": 100, "full": 5000},
    draws={"quick": 10, "full": 300},  # of local labels
    noisy={"quick": 8, "full": 200},  # ECGs that get noise
    decibels={"quick": [12, 0], "full": [24, 18, 12, 6, 0, -6]},
)
chapman = load_chapman() if run.real else simulate.simulate_chapman()
chapman = random_subset(chapman, size.ecgs, seed)
noises = load_nstdb() if run.real else simulate.simulate_nstdb()
# The beat model trained on the first half.
noises = {
    k: noise.crop(noise.duration / 2, noise.duration) for k, noise in noises.items()
}

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** At Shaoxing, `interpret` clears {normals_cleared; .0f %} of the normal ECGs. The local readers agree
    with {right_if_normal; .0f %} of its calls of normal, against {@shipped_models; right_if_normal; .0f %} at home.
    So that promise travels, though fewer ECGs get its benefit. Setting a threshold again is harder: even 200 local labels
    seldom prove that 95% of such calls are right.
""")
run.opening(
    [
        ("people", "Another hospital", "which trained nothing and set no threshold"),
        ("network", "The shipped models", "unchanged, through interpret"),
        ("decision", "Their decisions", "against the local labels"),
        ("gauge", "New thresholds", "from a few local labels"),
    ],
    "A threshold is a promise about one population, so it has to be checked in another.",
)

# %% [markdown]
# ## The same models, other patients
#
# The Chapman-Shaoxing data set ([Zheng et al. 2020](../book/bibliography.md#zheng2020)) names each ECG's rhythm and any other findings. We
# translate those into PTB-XL's statements, by a model-labelled table. It has no label *normal*, so we
# count a sinus rhythm with no other finding as normal.

# %%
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
    caption="About half of the normal ECGs are cleared, and hardly any of the others. The figures count ECGs.",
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
    caption="""Fibrillation travels well. Most calls of early atrial beats (PAC) are disputed here, though they are few. Half
    of the left blocks are called absent, for a reason that we come to below.""",
)

# %% [markdown]
# ## Errors, or another way of labelling?
#
# Shaoxing's readers note things that PTB-XL's often allow on a normal ECG, such as a high voltage or a
# turned axis. So we look again at the ECGs that we cleared and they did not. A model-labelled list says which of their
# findings are such variants. No cardiologist has checked it.

# %%
MINOR = {"SR", "SBRAD", "STACH", "SARRH", "VCLVH", "u wave"}
MINOR |= {"axis left shift", "axis right shift", "lower voltage qrs in all lead"}
MINOR |= {"early repolarization of the ventricles"}
MINOR |= {"countercolockwise rotation", "colockwise rotation"}  # as spelt there


def cause(found: dict) -> str:
    return "a normal variant" if set(found) <= MINOR else "a finding missed"


# %% tags=["hide-input"]
disputed = codes[(priority == "normal") & ~is_normal]
causes = pd.Series(map(cause, disputed), disputed.index, str)
counts = causes.value_counts().rename_axis("called normal, with").to_frame("ECGs")
counts.loc["no disagreement"] = (priority == "normal").sum() - len(disputed)
run.keep("causes", counts)
run.table(
    "causes",
    caption="Very few calls of normal are disputed, and not all of those are errors.",
)


# %% [markdown]
# The way of labelling also explains the left bundle branch blocks. The data set gives one code to a block of the whole
# left bundle and to a block of just its front or back branch. Here are the median beats of the ECGs with that code,
# split by what the model said.


# %% tags=["hide-input"]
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
    caption="One ECG of each kind that this run cleared as normal. Judge for yourself who is right.",
) if run.real and examples else None

# %% [markdown]
# ## What do local labels buy?
#
# We draw a few ECGs as if a local reader had labelled them, and set the threshold of the statement NORM again, so that
# at most 5% of its calls are wrong. Then we test it on the rest. There are two ways to set it: by the errors that were
# *observed*, or by the [guaranteed rule](referral.ipynb) that `ecglib calibrate` uses.

# %%
from ecglib.confidence import set_cutoffs

p_normal = outcomes.statement_answers(results, "NORM")["probability"].to_numpy()
wrong = ~is_normal.to_numpy()


def thresholds(known: np.ndarray) -> dict[str, float]:
    """The probability above which an ECG is called normal."""
    p = p_normal[known]
    is_tolerable = metrics.risk_curve(wrong[known], -p) <= 0.05
    return {
        "shipped": shipped("statements").bounds["NORM"][1],
        "observed": np.sort(p)[::-1][is_tolerable].min(initial=1),
        "guaranteed": set_cutoffs(p, ~wrong[known], precision=0.95).present_above,
    }


# %% tags=["hide-input"]
rng, trials = np.random.default_rng(seed), []
for n in [n for n in (25, 50, 100, 200) if n < len(wrong)]:
    for _ in range(size.draws):
        known, rest = np.split(rng.permutation(len(wrong)), [n])
        for name, limit in thresholds(known).items():
            accepted = p_normal[rest] > limit
            trials.append(
                (
                    n,
                    name,
                    accepted.mean(),
                    wrong[rest][accepted].sum() > 0.05 * accepted.sum(),
                )
            )
trials = pd.DataFrame(
    trials,
    columns=["local labels", "threshold", "accepted %", "draws over 5% errors, %"],
)
run.keep(
    "local_labels",
    100 * trials.groupby(["threshold", "local labels"], sort=False).mean(),
)
run.chart(
    "local_labels",
    lambda t: {
        title: charts.lines(t, "local labels", column, by="threshold")
        for title, column in [
            ("What it accepts", "accepted %"),
            ("How often it fails", "draws over 5% errors, %"),
        ]
    },
    caption="""A threshold from the observed errors breaks its promise half of the time. The guaranteed one keeps it, but with so
    few labels only by accepting next to nothing. The shipped threshold alone is on the edge here: the other checks of interpret give it its margin.""",
)

# %% [markdown]
# ### On your own cohort
#
# List your files with their patient and their findings. Take the ECGs as they come, and do not pick them by diagnosis.
#
# ```console
# ecglib calibrate ecgs labels.csv --out local --error 0.05
# ecglib interpret new_ecgs --model local
# ```
#
# The first command sets every threshold that your labels can guarantee, and says how many more labels the others need.
# [The guide](../book/guide/your_data.md#local-thresholds) has the details.
#
# ## Real noise
#
# We add each of the Noise Stress Test's three noises ([Moody et al. 1984](../book/bibliography.md#moody1984)) to these ECGs, louder and
# louder. A useful measure of doubt rises *before* the errors do.

# %% tags=["hide-input"]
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
# ## Limits
#
# - The reference run had a small part of this data set, so its intervals are wide.
# - Shaoxing's labels have no class for infarcts by site, so AMI and IMI are not tested here.
#
# ## Exercises
#
# 1. Count the minor variants as normal. How often is a call of normal right then?

# %% tags=["solution", "hide-cell"]
is_harmless = is_normal | (codes.map(cause) == "a normal variant")
agreement = {
    name: metrics.rate(truth[priority == "normal"], "right if cleared %")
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

run.uses(chapman.name, test=len(chapman))
run.uses("NSTDB 1.0.0", noises=len(noises))
resamples = weighted.patient_weights(chapman.table["patient"], seed=seed)
is_cleared = (priority == "normal").to_numpy()
shares = 100 * weighted.mean(is_cleared, resamples, is_normal.to_numpy())
run.score("normals_cleared", [shares], "higher", "normal ECGs cleared, %")
right = 100 * weighted.mean(is_normal.to_numpy(), resamples, is_cleared)
run.score("right_if_normal", [right], "higher", "right if cleared, %")
run.finish(
    AF_missed=stated.loc["AF", "missed %"],
    RBBB_missed=stated.loc["RBBB", "missed %"],
)

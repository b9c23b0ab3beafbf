# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---


# %% [markdown]
# # The models that ship
#
# `ecglib interpret` has to work on a stranger's file, from a device that we have never
# seen. This chapter makes its models, and tests them through the same function that the
# command calls. Three lessons of the {doc}`comparison <comparison>` shape them:
#
# 1. An ensemble of networks, with its highest output as the confidence, was best.
# 2. No confidence measure reliably noticed a technical fault, so the recording is checked first.
# 3. A classifier names one of its classes whatever it is shown, so ours also learn the
#    answer "none of these".
#
# The [model card](../book/guide/models.md) is the short version.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 300 records: it shows the steps, not the results
record = False  # write the results to book/results, and the models to ecglib/pretrained
seed = 0

# %% tags=["hide-input"]
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import charts, read_ecg
from ecglib.cache import cached
from ecglib.charts import say
from ecglib.confidence.referral import Referral
from ecglib.datasets import labels, simulate
from ecglib.datasets.annotated import LINH_CLASSES, load_ludb, load_mitdb
from ecglib.datasets.catalogue import is_available, locate
from ecglib.datasets.cohort import store_signals
from ecglib.datasets.cpsc import load_cpsc2018
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.evaluation import metrics, stress
from ecglib.evaluation.bootstrap import estimates
from ecglib.evaluation.detection import TOLERANCE, match
from ecglib.evaluation.splits import check_disjoint, one_per_patient, split_folds
from ecglib.interpret import interpret
from ecglib.io.recording import Recording
from ecglib.progress import parallel_map, progress
from ecglib.publishing.run import Run
from ecglib.record import TWELVE_LEADS
from ecglib.trained import fitting
from ecglib.trained.files import PRETRAINED, save_model
from ecglib.trained.model import OUTSIDE, Model
from ecglib.trained.scan import scan

run = Run("shipped_models", globals(), needs=["ptb-xl", "mitdb", "ludb"])
run

# %% [markdown]
# ## One ensemble for four tasks
#
# The four twelve-lead tasks overlap, so one ensemble serves them all. It learns a yes or
# no for each of two dozen findings, from every ECG in folds 1 to 7. A tenth of the ECGs
# appear a second time with two electrodes exchanged, so that it also learns to spot that.


# %%
def some(cohort, size: int):
    table = cohort.table
    rows = table.sample(min(size, len(table)), random_state=seed)
    return cohort.select(rows.index.sort_values())


ptbxl = load_ptbxl() if run.real else simulate.simulate_ptbxl()
train, validation, test = split_folds(ptbxl)
if not full:
    train, validation, test = some(train, 300), some(validation, 80), some(test, 30)
copies = train.table.sample(frac=0.1, random_state=seed)
copies["electrodes"] = np.resize(["limb", "chest"], len(copies))
table = pd.concat([train.table.assign(electrodes="in place"), copies])
table = table.reset_index(drop=True)

# %% tags=["hide-input"]
SWAPS = {"limb": stress.swapped_limbs, "chest": stress.swapped_chest}
rng = np.random.default_rng(seed)
signals = (
    SWAPS[where](ecg, rng) if where in SWAPS else ecg.signal
    for ecg, where in zip(replace(train, table=table), table["electrodes"], strict=True)
)
store = store_signals([train, seed, SWAPS], signals)
lessons = replace(train, table=table.assign(row=table.index), store=store)

EXTRA = ["IRBBB", "LAFB", "PACE", "AFLT", "ISC_", "NDT", "STACH", "SARRH", "SBRAD"]
groups = labels.DIAGNOSES | labels.STRUCTURES | labels.SUPERCLASSES
groups |= {code: {code} for code in EXTRA}
targets = pd.DataFrame(
    {
        k: [not group.isdisjoint(c) for c in table["codes"]]
        for k, group in groups.items()
    }
    | {where: table["electrodes"] == where for where in SWAPS}
)

# %% [markdown]
# Every ECG is first brought to 100 Hz and 0.5 to 40 Hz, the band that nearly all devices
# keep. Then each training batch is a random five seconds, with its own random high-pass
# and low-pass filters, gains, noise and drift. The network is Vranken's design, at about
# the size that the {doc}`referral <referral>` chapter used for several labels.

# %%
seeds = range(seed, seed + (4 if full else 2))
encoder = fitting.train_encoder(lessons, targets, 28 if full else 4, seeds)
outputs = {
    name: fitting.describe_cohort(part, "network", encoder)
    for name, part in {"train": train, "validation": validation, "test": test}.items()
}

# %% [markdown]
# ## A head and a threshold for each task
#
# A task's *head* is a logistic regression on those outputs and on a summary of the
# {term}`RR intervals <RR interval>`. An ECG with none of the task's findings is trained as
# "none of these". Where that is more likely than not, the ECG is referred, so `diagnosis`
# is slow to call an infarct normal for want of a better word.

# %% tags=["hide-input"]
codes = ptbxl.table["codes"]
present = labels.superclass(codes)
truths = {
    task: ptbxl.labelled(getattr(labels, task)(codes)).table["label"]
    for task in ("structure", "anterior_infarction", "diagnosis")
}
FINDINGS = {"structure": labels.STRUCTURES, "diagnosis": labels.DIAGNOSES}
models = {}
for task, truth in truths.items():
    named = {code for group in FINDINGS.get(task, {}).values() for code in group}
    outside = codes.map((named - {"STE_"}).isdisjoint).map({True: OUTSIDE})
    # An ECG with several of the findings is neither, and is left out.
    lesson = truth.combine_first(outside).reindex(train.table.index).dropna()
    heads = [fitting.linear_head(outputs["train"].loc[lesson.index], lesson)]
    classes = list(truth.value_counts().index)
    models[task] = Model(task, "ensemble", "network", classes, heads, encoder=encoder)

known = train.table.index.intersection(present.index)
heads = [
    fitting.linear_head(outputs["train"].loc[known], present.loc[known, name])
    for name in present
]
models["superclass"] = Model(
    "superclass", "ensemble", "network", list(present), heads, 0, True, encoder
)
truths["superclass"] = present.apply(lambda row: "+".join(row.index[row > 0]), axis=1)

# %% [markdown]
# Each threshold comes from the {doc}`guaranteed rule <referral>`, on one ECG from each
# patient of fold 9 who has one of the task's classes. The tolerated error is 2% with 90%
# confidence. It is 5% for `structure`, where 2% would accept nothing, and for `superclass`,
# where all five labels must be right at once. We settled these tolerances and the form of
# the heads by looking at fold 9, so the guarantee is approximate. Fold 10 is the check.

# %%
TOLERATED = dict.fromkeys(models, 0.02) | {"structure": 0.05, "superclass": 0.05}
warnings.filterwarnings("ignore", "No threshold")  # a quick run has too few patients
for task, model in models.items():
    truth = truths[task]
    people = one_per_patient(
        validation.table.join(truth.rename("y"), how="inner"), seed
    )
    answers = fitting.answer_records(model, outputs["validation"], people.index)
    others = train.table.index.intersection(truth.index)
    pilot = fitting.answer_records(model, outputs["train"], others)
    rule = Referral(TOLERATED[task], confidence=0.9)
    models[task] = fitting.calibrate(model, rule, answers, truth, pilot)

# %% [markdown]
# That rule alone failed our first test at other hospitals, as the last table shows. In CPSC2018
# it called ST changes normal. It can afford those at home, where seven ECGs in
# ten are normal, but not where one in six is. So we added a **second rule** for `diagnosis`: an
# answer must also be 95% sure if all the classes are taken to be equally common.

# %%
first_rule = replace(models["diagnosis"], task="diagnosis, first rule")
lesson = truths["diagnosis"].reindex(train.table.index)
shares = (
    lesson.value_counts().reindex(first_rule.classes, fill_value=0) + 1
) / lesson.count()
models["diagnosis"] = replace(models["diagnosis"], prevalence=shares.tolist())
truths[first_rule.task] = truths["diagnosis"]

# %% [markdown]
# A fifth head says whether the electrodes are in place. Its threshold lets through 99% of
# fold 9 as it was recorded.

# %%
swapped = fitting.describe_cohort(
    lessons.select(table.index[len(train) :]), "network", encoder
)
head = fitting.linear_head(pd.concat([outputs["train"], swapped]), table["electrodes"])
places = ["in place", *SWAPS]
check = Model("electrodes", "ensemble", "network", places, [head], encoder=encoder)
suspicion = 1 - check.probabilities(outputs["validation"].to_numpy())[:, 0]
models["electrodes"] = replace(check, threshold=float(np.quantile(suspicion, 0.99)))

# %% [markdown]
# ## Naming the beats
#
# {doc}`Linh's classifier <linh_hermite_tsk>` failed on new patients, because MIT-BIH has
# so few. So we keep the Hermite coefficients, add that chapter's patient-relative
# features, and train a small network on more people:
#
# - DS1's annotated beats, where the detector finds them, in each lead, both in long
#   stretches and in ten-second strips.
# - Beats from PTB-XL's training folds, **model-labelled** by a rule. They take their
#   record's bundle branch block, or else N. From a record with premature beats only the
#   clearly early ones are taken: A if they look like the others, and V if they do not.


# %% tags=["hide-input"]
def beat_rows(ecg, start: float = 0) -> pd.DataFrame:
    """The features of each beat that `interpret` would find, under its time."""
    pieces = [p for p in scan(Recording.of(ecg)) if p.features is not None]
    parts = [piece.features.set_axis(start + piece.times) for piece in pieces]
    return pd.concat(parts or [pd.DataFrame()])


def annotated_types(holter, times: pd.Index) -> np.ndarray:
    partners = match(times.to_numpy(), holter.samples / holter.ecg.fs, TOLERANCE)
    types = pd.Series(holter.symbols).map(LINH_CLASSES).to_numpy(object)
    return np.where(partners >= 0, types[partners], None)


@cached
def annotated_beats(holter) -> pd.DataFrame:
    parts = []
    for lead in holter.ecg.leads:
        ecg = holter.ecg.pick(lead)
        starts = range(0, int(ecg.duration) - 10, 45)
        strips = pd.concat([beat_rows(ecg.crop(s, s + 10), s) for s in starts])
        for length, rows in {"long": beat_rows(ecg), "strips": strips}.items():
            view = f"{'main' if lead == holter.main_lead else 'other'}, {length}"
            rows = rows.assign(label=annotated_types(holter, rows.index), view=view)
            parts.append(rows.assign(patient=holter.patient).dropna())
    return pd.concat(parts, ignore_index=True)


def record_type(statements) -> str | None:
    mixed = {"PRC(S)", "SVARR", "PACE", "WPW", "IVCD", "ILBBB", "2AVB", "3AVB"}
    names = {"PVC": "V", "PAC": "A", "BIGU": None, "TRIGU": None}
    names |= {"CLBBB": "L", "CRBBB": "R"}
    if not mixed.isdisjoint(statements):
        return None
    return next((name for code, name in names.items() if code in statements), "N")


@cached
def rule_labelled_beats(cohort, most: int) -> pd.DataFrame:
    types = cohort.table["codes"].map(record_type).dropna()
    types = types.sample(frac=1, random_state=seed).groupby(types).head(most)
    views = [TWELVE_LEADS, TWELVE_LEADS, TWELVE_LEADS, ["II"], ["I"]]
    rows = pd.concat(
        beat_rows(ecg.pick(*views[i % 5])).assign(label=types.iloc[i])
        for i, ecg in enumerate(progress(cohort.select(types.index), "Beats"))
    )
    early, likeness = rows["before / after"] < -0.3, rows["1: QRS likeness"]
    is_a = early & (rows["before / near"] < -0.17) & (likeness > 0.8)
    is_v, label = early & (likeness < 0.7), rows["label"]
    return rows[((label != "A") | is_a) & ((label != "V") | is_v)]


# %% tags=["hide-input"]
holters = load_mitdb() if run.real else simulate.simulate_mitdb()
ds1 = [h for h in holters if h.group == "DS1"]
ds2 = [h for h in holters if h.group == "DS2" and h.name != "202"]
if not full:
    ds1, ds2 = (
        [replace(h, ecg=h.ecg.crop(0, 120)) for h in part[:4]] for part in (ds1, ds2)
    )
check_disjoint([h.patient for h in ds1], [h.patient for h in ds2])
marked = pd.concat(map(annotated_beats, progress(ds1, "DS1")), ignore_index=True)
ruled = rule_labelled_beats(train, 2500 if full else 20)
FEATURES, TYPES = list(ruled.columns.drop("label")), list(LINH_CLASSES.values())
fold = pd.Series(pd.factorize(marked["patient"])[0] % 4, marked.index)
# No one patient may supply much of a class.
shuffled = marked.sample(frac=1, random_state=seed)
thinned = shuffled.groupby(["patient", "label", "view"]).head(150)


def beat_network(left_out: int):
    rows = pd.concat([thinned[fold[thinned.index] != left_out], ruled])
    network = MLPClassifier(
        [64],
        alpha=0.1,
        learning_rate_init=2e-3,
        max_iter=15,
        random_state=seed + left_out,
    )
    with warnings.catch_warnings(action="ignore"):  # it is meant to stop early
        pipeline = make_pipeline(StandardScaler(), network)
        return pipeline.fit(rows[FEATURES].to_numpy("f4"), rows["label"].to_numpy(str))


# %% [markdown]
# Four networks each leave out a quarter of DS1's patients. Together they are the model,
# and their answers on the patients that they left out set its threshold: a beat is
# *doubtful* beyond the point where 5% were wrong. That is an observed rate and no
# guarantee, since one person's beats are far from independent. (We first tried 2%, which left half of
# DS2's beats doubtful.)

# %%
networks = parallel_map(beat_network, range(4), "Beat networks")
held_out = []
for k, network in enumerate(networks):
    rows = marked[(fold == k) & (marked["view"] == "main, long")]
    alone = Model("beats", "hermite", "beats", TYPES, [network])
    said, doubt = alone.answers(alone.probabilities(rows[FEATURES].to_numpy("f4")))
    held_out.append(pd.DataFrame({"wrong": said != rows["label"], "doubt": doubt}))
held_out = pd.concat(held_out).sort_values("doubt")
safe = held_out["doubt"][held_out["wrong"].expanding().mean() <= 0.05]
limit = float(safe.to_numpy().max(initial=0))
models["beats"] = replace(alone, estimators=networks, threshold=min(limit, 0.5))

# %% [markdown]
# ## On new patients
#
# From here on every ECG goes through `interpret`, with its checks on the recording. *Other
# ECGs* are those with none of a task's classes, or several. They cannot be scored.


# %% tags=["hide-input"]
def findings_of(ecg) -> dict:
    result = interpret(ecg, [*models.values(), first_rule])
    said = {f["task"]: (f["label"], f["refer"]) for f in result.findings}
    return said | {"warned": bool(result.warnings)}


def decisions(results: list[dict], truth: pd.Series, task: str) -> pd.DataFrame:
    said = pd.DataFrame([r[task] for r in results], truth.index, ["said", "refer"])
    return said.assign(wrong=said["said"] != truth, scored=truth.notna())


def rates(decided: pd.DataFrame) -> dict[str, float]:
    scored = decided[decided["scored"]]
    return {
        "ECGs": len(scored),
        "error %": 100 * scored["wrong"].mean(),
        "accepted %": 100 * (~scored["refer"]).mean(),
        "error if accepted %": 100 * scored["wrong"][~scored["refer"]].mean(),
        "other ECGs referred %": 100 * decided["refer"][~decided["scored"]].mean(),
    }


@cached
def findings_in(ecgs) -> list[dict]:
    return ecgs.map(findings_of, "Interpreting")


results = findings_in(test)
decided = {
    task: decisions(results, truth.reindex(test.table.index), task)
    for task, truth in truths.items()
}
at_home = pd.DataFrame([rates(d) for d in decided.values()], list(decided))
even_mix = {}
for task in ("diagnosis", first_rule.task):
    kept = decided[task].assign(true=truths[task]).dropna().eval("kept = ~refer")
    by_class = (
        kept.eval("missed = kept & wrong").groupby("true")[["missed", "kept"]].mean()
    )
    even_mix[task] = 100 * by_class["missed"].sum() / max(by_class["kept"].sum(), 1e-9)
run.keep(
    "even_mix", pd.Series(even_mix).rename_axis("task").to_frame("error if accepted %")
)
run.compare("fold_10", at_home.rename_axis("task"), digits=1)

# %% tags=["hide-input"]
scored = test.table.index.intersection(present.index)
p = models["superclass"].probabilities(outputs["test"].loc[scored].to_numpy())
y = present.loc[scored].to_numpy()
macro = {
    "superclass macro AUROC": lambda rows: np.nanmean(
        [metrics.auroc(*pair) for pair in zip(y[rows].T, p[rows].T, strict=True)]
    )
}
area = estimates(macro, test.table["patient"][scored], 500 if full else 20, seed)
run.compare("superclass", area, digits=3)

# %% [markdown]
# What is accepted is mostly the easy classes. The chart shows how much of each true class
# is accepted and right.

# %% tags=["hide-input"]
settled = pd.concat(
    {
        task: 100 * (~d["refer"] & ~d["wrong"]).groupby(truths[task]).mean()
        for task, d in decided.items()
        if task in ("structure", "anterior_infarction", "diagnosis")
    },
    names=["task", "label"],
).reset_index(name="accepted and right %")
settled["class"] = (
    settled["label"] + " (" + settled["task"].str[:9].str.strip("_") + ")"
)
run.figure(
    "classes",
    settled,
    lambda t: charts.dots(t, "accepted and right %", "class", "task"),
)

# %% [markdown]
# The beats are tested on DS2, without record 202. A beat that the detector misses is not
# counted here; the {doc}`detector's chapter <beat_detection>` counts those.

# %% tags=["hide-input"]
beats = pd.concat(
    (found := interpret(h.ecg, list(models.values())).beats).assign(
        true=annotated_types(h, pd.Index(found["time"]))
    )
    for h in progress(ds2, "DS2")
).dropna()
beats["wrong"] = beats["label"] != beats["true"]
by_type = {name: rows for name, rows in beats.groupby("true") if len(rows) > 10}
by_type = pd.DataFrame(
    {
        name: rates(rows.assign(refer=rows["doubtful"], scored=True))
        for name, rows in (by_type | {"all": beats}).items()
    }
).T.iloc[:, :4]
by_type = by_type.rename(columns={"ECGs": "beats"}).astype({"beats": int})
run.compare("ds2", by_type.rename_axis("true type"), digits=1)

# %% [markdown]
# ## On other devices, and with faults
#
# The same ECGs, changed as in the comparison. The first rows should hardly move. The last
# rows are faults, and should be referred. The figures are for `diagnosis`.

# %% tags=["hide-input"]
clean = some(test.labelled(truths["diagnosis"], min_count=1), 500 if full else 5)
changes = {
    "other filters": stress.other_filters,
    "gain off by a fifth": stress.other_gain,
    "baseline wander": stress.baseline_wander,
    "heavy noise": stress.muscle_noise,
    "dead lead": stress.dead_lead,
    "swapped arms": stress.swapped_arms,
    "any limb swap": stress.swapped_limbs,
    "any chest swap": stress.swapped_chest,
}
changed = {k: stress.with_fault(clean, change, seed) for k, change in changes.items()}
robustness = {}
for name, ecgs in progress(({"unchanged": clean} | changed).items(), "Changes"):
    results = findings_in(ecgs)
    robustness[name] = rates(decisions(results, clean.table["label"], "diagnosis"))
    robustness[name]["warned %"] = 100 * np.mean([r["warned"] for r in results])
robustness = pd.DataFrame(robustness).T.rename_axis("change")
robustness = robustness[["warned %", "accepted %", "error if accepted %"]]
run.compare("changes", robustness, digits=1)

# %% [markdown]
# ## At other hospitals
#
# Neither LUDB nor CPSC2018 was trained on. But we chose the second rule among 25 settings after seeing
# the first fail on them, so only the first is a clean test. CPSC2018 has the classes of `diagnosis`,
# and an answer is right if it is any of a record's labels. Its ST elevation, which the
# model lacks, is always wrong. LUDB's classes are model-labelled from its cardiologists'
# statements, by the table in the code.

# %% tags=["hide-input"]
PHRASES = {
    "AF": "Atrial fibrillation",
    "I-AVB": "#I degree AV block",
    "LBBB": "Complete left bundle",
    "RBBB": "Complete right bundle",
    "PAC": "Atrial extrasystole",
    "PVC": "Ventricular extrasystole",
}


def ludb_labels(name: str) -> list[str]:
    """Normal means a sinus rhythm, with no other statement than the axis."""
    text = (locate("ludb") / f"{name}.hea").read_text()
    notes = [line for line in text.splitlines() if line[:1] == "#" and "<" not in line]
    if all("Rhythm: Sinus" in note or "Electric axis" in note for note in notes):
        return ["NORM"]
    return [label for label, phrase in PHRASES.items() if phrase in text]


hospitals = {}
if run.real and full:
    hospitals["LUDB"] = [(r.ecg, ludb_labels(r.name)) for r in load_ludb()]
if run.real and is_available("cpsc2018"):
    found = load_cpsc2018().table["labels"][: 2000 if full else 8]
    files = {path.stem: path for path in locate("cpsc2018").rglob("*.hea")}
    hospitals["CPSC2018"] = [(read_ecg(files[k]), names) for k, names in found.items()]
stand_in = list(zip(clean, clean.table[["label"]].to_numpy().tolist(), strict=True))
elsewhere = {}
for name, cases in (hospitals or {"stand-in": stand_in}).items():
    results = [findings_of(ecg) for ecg, _ in cases]
    for row, task in {
        name: "diagnosis",
        f"{name}, first rule": first_rule.task,
    }.items():
        rows = pd.DataFrame([r[task] for r in results], columns=["said", "refer"])
        rows["wrong"] = [
            s not in c[1] for s, c in zip(rows["said"], cases, strict=True)
        ]
        rows["scored"] = [bool(names) for _, names in cases]
        kept = rows.query("scored and not refer")["wrong"]
        elsewhere[row] = rates(rows) | {"accepted": len(kept), "wrong": kept.sum()}
elsewhere = pd.DataFrame(list(elsewhere.values()), pd.Index(elsewhere, name="data set"))
shown = ["ECGs", "accepted", "wrong", "error if accepted %"]
run.compare("elsewhere", elsewhere[shown], digits=1)

# %% tags=["remove-input"]
counts = run.reference("elsewhere")[["wrong", "accepted"]]
is_first = counts.index.str.endswith("rule")
before, after = counts[is_first].sum(), counts[~is_first].sum()
low, high = binomtest(*map(int, after)).proportion_ci()
accepted = run.reference("fold_10")["accepted %"]
even = run.reference("even_mix").iloc[:, 0]
say(f"""
    Over both hospitals the first rule made {before["wrong"]} errors in {before["accepted"]} accepted
    ECGs, and the second makes {after["wrong"]} in {after["accepted"]}. **That misses our aim of
    5%**, though on too few ECGs to say by how much: the 95% interval is {low:.0%} to {high:.0%}.
    With all of CPSC2018 fetched, a full run tests on 2,000 of its records.

    The better evidence for the second rule is fold 10, weighted as if its classes were equally
    common. There it takes the error among the accepted from {even.iloc[1]:.1f}% to
    {even.iloc[0]:.1f}%. The price is that it accepts {accepted["diagnosis"]:.0f}% of fold 10
    instead of {accepted["diagnosis, first rule"]:.0f}%.
""")

# %% [markdown]
# ## Export
#
# A recorded run writes the models into the package. `make models` does that.

# %% tags=["hide-input"]
if record:
    written = []
    for task, model in models.items():
        data_sets = [f"{ptbxl.name}, folds 1 to 7"] + ["MIT-BIH 1.0.0, DS1"] * (
            task == "beats"
        )
        model = replace(model, about={**model.about, "trained_on": data_sets})
        written += save_model(model, PRETRAINED / f"{task}.json")
    for outdated in set(PRETRAINED.glob("*.npz")) - set(written):
        outdated.unlink()

# %% tags=["remove-input"]
run.uses(ptbxl.name, train=len(train), calibration=len(validation), test=len(test))
run.uses("MIT-BIH 1.0.0", train=len(ds1), test=len(ds2))
for name, cases in hospitals.items():
    run.uses(name, test=len(cases))
summary = pd.concat([at_home, by_type.loc[["all"]].set_axis(["beats"]), elsewhere])
SHORT = {"error %": "error", "accepted %": "accepted", "error if accepted %": "risk"}
run.finish(
    **{
        f"{k}_{v}": summary.loc[k, c]
        for k in summary.index
        if "rule" not in k
        for c, v in SHORT.items()
    },
    superclass_auroc=area["value"].iloc[0],
)

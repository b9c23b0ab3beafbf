# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Twelve leads, for all comers
#
# The papers tested their classifiers on ECGs that had one of a few known labels. `ecglib interpret` has no such luck. It
# must answer for whatever it is given, which may have two findings, or one that it was never taught. This chapter trains
# its twelve-lead models, and asks how often they are wrong when they say that they are sure.
#
# ## Setting up
#
# `size` says how much work a quick run does, and how much the full one that we recorded. A quick run shows the steps,
# but learns too little to give useful models.

# %% tags=["parameters"]
data = "auto"  # auto, real or simulated
full = False  # True takes the full sizes below
record = False  # write the results to book/results, and the models to ecglib/pretrained
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, published

run = Run("shipped_models", globals(), needs=["ptb-xl"])
size = run.sizes(
    train={"quick": 300, "full": None},  # ECGs. None takes them all
    validation={"quick": 60, "full": None},
    test={"quick": 40, "full": None},
    networks={"quick": 3, "full": 6},
    epochs={"quick": 2, "full": 28},
    heads={"quick": 2, "full": 4},  # of each kind
    head_epochs={"quick": 10, "full": 30},
    tree_seeds={"quick": 1, "full": 3},
    simulated={"quick": 20, "full": 300},
    changed={"quick": 3, "full": 300},  # ECGs that get each fault
    painted={"quick": 2, "full": 120},  # and each disease
    resamples={"quick": 20, "full": 500},
)

# %% tags=["display", "summary", "remove-input"]

run.summary("""
    **What we found.** On PTB-XL's test fold, `interpret` clears {normals_cleared; .0f %} of the normal ECGs as normal.
    It is right in {right_if_normal; .1f %} of those calls. It calls {urgent; acute infarcts; urgent %; .0f % with interval} of the acute infarcts urgent. Over all
    71 of the data set's statements, its [AUROC](../book/glossary.md#auroc) is {all_statements_auroc; .3f}. The statement on atrial fibrillation is decided for
    {AF_decided; .0f %} of all ECGs. The [model card](../book/guide/models.md) is the short version.
""")
run.opening(
    [
        ("trace", "Check the recording", "for flat, noisy or swapped leads"),
        ("network", "Six networks", "learn every statement of the data set"),
        ("numbers", "Measurements", "of the waves and the rhythm"),
        ("gauge", "Heads", "join both into probabilities"),
        ("decision", "Thresholds", "present, absent, or ask a person"),
    ],
    "The networks never decide alone. A fault of the recording, or a measurement out of range, overrules them.",
)

# %% [markdown]
# ## The questions
#
# PTB-XL ([Wagner et al. 2020](../book/bibliography.md#wagner2020)) describes its ECGs with 71
# [SCP statements](../book/glossary.md#scp-statement). We teach the models all of them, and also which infarcts are
# acute. A classifier can only be wary of a disease that it has been shown.
#
# The questions that `interpret` answers are groups of those statements. For them we use the model-labelled
# [labels that also read the reports](label_errors.ipynb). Every question is a yes or a no, so every ECG has an answer
# to each, and none has to be left out. The papers' classes are taught too, though `interpret` never asks for them.

# %% tags=["remove-input"]
# The labels of PTB-XL's benchmark, as the data set's publishers group them.
from ecglib.datasets.labels import SUPERCLASSES

DIAGNOSTIC = frozenset[str]().union(*SUPERCLASSES.values())
FORM = {
    *("NDT", "NST_", "DIG", "LNGQT", "ABQRS", "PVC", "STD_", "VCLVH", "QWAVE", "LOWT"),
    *("NT_", "PAC", "LPR", "INVT", "LVOLT", "HVOLT", "TAB_", "STE_", "PRC(S)"),
}
RHYTHM = {
    *("SR", "AFIB", "STACH", "SARRH", "SBRAD", "PACE"),
    *("SVARR", "BIGU", "AFLT", "SVTAC", "PSVT", "TRIGU"),
}
# Every other diagnostic statement is a subclass by itself.
JOINT_SUBCLASSES = {
    "AMI": frozenset({"ASMI", "AMI", "ALMI", "INJAS", "INJAL", "INJLA"}),
    "IMI": frozenset({"IMI", "ILMI", "IPLMI", "IPMI", "INJIN", "INJIL"}),
    "ISCA": frozenset({"ISCAL", "ISCAS", "ISCLA", "ISCAN"}),
    "ISCI": frozenset({"ISCIN", "ISCIL"}),
    "LAFB/LPFB": frozenset({"LAFB", "LPFB"}),
    "STTC": frozenset({"NDT", "DIG", "LNGQT", "ANEUR", "EL"}),
    "_AVB": frozenset({"1AVB", "2AVB", "3AVB"}),
}


def each_alone(statements: set[str]) -> dict[str, frozenset[str]]:
    return {name: frozenset([name]) for name in sorted(statements)}


def joint(level: str, groups: dict[str, frozenset[str]]) -> dict[str, frozenset[str]]:
    """A group may bear the name of one of its statements, so its level is part of its label."""
    return {f"{level} {name}": statements for name, statements in groups.items()}


SINGLE_SUBCLASSES = each_alone(DIAGNOSTIC.difference(*JOINT_SUBCLASSES.values()))
BENCHMARK_TASKS = {
    "all statements": each_alone(DIAGNOSTIC | FORM | RHYTHM),
    "diagnostic": each_alone(DIAGNOSTIC),
    "subclasses": SINGLE_SUBCLASSES | joint("subclass", JOINT_SUBCLASSES),
    "superclasses": joint("superclass", SUPERCLASSES),
    "form": each_alone(FORM),
    "rhythm": each_alone(RHYTHM),
}
BENCHMARK_LABELS = {
    name: statements
    for task in BENCHMARK_TASKS.values()
    for name, statements in task.items()
}

# %% tags=["experiment", "hide-input"]
from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl, with_reports
from ecglib.datasets.reports import load_notes
from ecglib.evaluation import random_subset, split_folds

ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
no_notes = pd.DataFrame("", ptbxl.table.index, ["report", "infarction_stadium1"])
notes = load_notes() if run.real else no_notes
ptbxl = with_reports(ptbxl, notes["report"])
train, validation, test = split_folds(ptbxl)
train = random_subset(train, size.train)
validation = random_subset(validation, size.validation)
test = random_subset(test, size.test)


def truth_of(cohort) -> pd.DataFrame:
    """A column for each question, in groups."""
    codes = cohort.table["codes"]
    is_acute = notes.loc[codes.index, "infarction_stadium1"] == "Stadium I"
    coded = labels.has_any(cohort.table["published codes"], BENCHMARK_LABELS)
    groups = {
        "scp_statements": coded.assign(ACUTE=is_acute),
        "statements": labels.statements(codes),
        "diagnosis": labels.carried(codes, "diagnosis"),
        "structure": labels.carried(codes, "structure"),
        "anterior_infarction": labels.carried(codes, "anterior_infarction"),
        "superclass": labels.has_any(codes, labels.SUPERCLASSES),
        "flutter": coded[["AFLT"]],
    }
    return pd.concat(groups, axis=1)


# %% [markdown]
# Two things are too rare in PTB-XL to learn well, so we add **simulated** copies of training ECGs.
#
# A nurse may put two electrodes in each other's place, which can make a healthy heart look scarred. So a tenth of the
# ECGs appear again with such a swap, and the networks learn to spot that too.
#
# In pre-excitation (WPW), an extra pathway starts the QRS complex early, with a slow slope: the *delta wave*. Nearly all
# of PTB-XL's few dozen cases are plain to see, so a network can take a slight one for normal. So a tenth of the normal
# ECGs appear again with a delta wave of 20 to 60 ms, and are labelled WPW. The count below is this run's.

# %% tags=["experiment", "hide-input"]
from dataclasses import replace

from ecglib.datasets.cohort import store_signals
from ecglib.evaluation import disease, stress
from ecglib.record import CHEST_LEADS, ECG


def rewired(ecg: ECG, order: list[int]) -> np.ndarray:
    """The twelve leads with the electrodes in another order than RA, LA, LL, V1 to V6."""
    limbs = np.column_stack([np.zeros(len(ecg.signal)), ecg.lead("I"), ecg.lead("II")])
    chest = ecg.pick(*CHEST_LEADS).signal + limbs.mean(axis=1, keepdims=True)
    return stress.as_leads(np.hstack([limbs, chest])[:, list(order)])


def swapped_limbs(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """The right arm, left arm and left leg electrodes in any of the five wrong orders."""
    orders = [(1, 0, 2), (2, 1, 0), (0, 2, 1), (1, 2, 0), (2, 0, 1)]
    return rewired(ecg, [*orders[rng.integers(len(orders))], *range(3, 9)])


def swapped_chest(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """Any two chest electrodes exchanged."""
    order = np.arange(9)
    pair = 3 + rng.choice(6, 2, replace=False)
    order[pair] = pair[::-1]
    return rewired(ecg, order.tolist())


SWAPS = {"limb": swapped_limbs, "chest": swapped_chest}
swapped = train.table.sample(frac=0.1, random_state=seed)
swapped["change"] = np.resize(list(SWAPS), len(swapped))


def any_delta_wave(ecg, rng) -> np.ndarray:
    return disease.delta_wave(ecg, rng, seconds=rng.uniform(0.02, 0.06))


def as_wpw(codes: dict) -> dict:
    return {code: codes[code] for code in codes if code != "NORM"} | {"WPW": 100}


normal = train.table[truth_of(train)["statements", "NORM"]]
with_delta = normal.sample(frac=0.1, random_state=seed).assign(change="delta wave")
for column in ("codes", "published codes"):
    with_delta[column] = with_delta[column].map(as_wpw)

table = pd.concat([train.table.assign(change="none"), swapped, with_delta])
targets = truth_of(replace(train, table=table))
table = table.reset_index(drop=True)
table["electrodes"] = table["change"].where(table["change"].isin(SWAPS), "in place")

CHANGES = SWAPS | {"delta wave": any_delta_wave}
rng = np.random.default_rng(seed)
changed = (
    CHANGES[name](ecg, rng) if name in CHANGES else ecg.signal
    for ecg, name in zip(replace(train, table=table), table["change"], strict=True)
)
store = store_signals([train, table[["row", "change"]], seed, CHANGES], changed)
training_set = replace(train, table=table.assign(row=table.index), store=store)
targets = np.hstack(
    [
        targets[["scp_statements", "statements", "superclass"]],
        targets[[("structure", "NOR")]],
        pd.get_dummies(table["electrodes"])[list(SWAPS)],
    ]
)
print(f"{len(targets):,} ECGs, each with {targets.shape[1]} answers")

# %% [markdown]
# ## One ensemble for every question
#
# Some statements fit half of all ECGs, and others only a dozen. With the usual loss, a network would gain next to nothing
# by learning a rare one. So a case of a statement with the share $s$ counts $w$ times:
#
# $$ \begin{gathered} L = -w\, y \log p - (1 - y) \log (1 - p) \cr w = \max\big(1, \sqrt[4]{0.1 / s}\,\big) \end{gathered} \tag{1} $$
#
# Here $y$ is 1 if the ECG has the statement, and $p$ is the network's probability for it.

# %%
import torch

counted = targets[table["change"] != "delta wave"]  # so that WPW still counts as rare
shares = (counted.sum(axis=0) + 1) / (len(counted) + 2)
case_weights = ((0.1 / shares) ** 0.25).clip(min=1).astype("f4")


def weighted_loss(log_p: torch.Tensor, truth: torch.Tensor, focus: float):
    """`log_p` holds the logarithms of the probabilities of no and of yes."""
    weights = torch.tensor(case_weights, device=truth.device)
    losses = (1 - truth) * log_p[..., 0] + weights * truth * log_p[..., 1]
    return -losses.mean()


# %% [markdown]
# The networks are small ones of [Vranken's design](vranken_uncertainty.ipynb#the-residual-block). Every ECG is first
# brought to 100 Hz and to the band from 0.5 to 40 Hz, which nearly all devices keep. In training, a network sees a random
# 2.56 seconds of it, with random filters, gains, noise and drift, as if from another device. The optimiser is Muon
# ([Jordan et al. 2024](../book/bibliography.md#jordan2024)), which learns more from each step than Adam does.
#
# Each of the six networks leaves out a sixth of the patients. So every training ECG has one *out-of-fold* output, from a
# network that never saw it.

# %% tags=["experiment", "hide-input"]
from ecglib.features import standardise
from ecglib.models.deep import Architecture, Schedule
from ecglib.models.deep.augment import other_device
from ecglib.record import INDEPENDENT_LEADS
from ecglib.trained import fitting

shape = Architecture(
    stem=(48, 48),
    widths=(64, 96, 128, 128),
    strides=(2, 2, 1, 2),
    blocks_per_group=1,
    dilation=2,
    dense_units=192,
    dropout=0.05,
    max_pool=True,
)
schedule = Schedule(
    size.epochs,
    batch_size=128,
    learning_rate=6e-3,
    cycles=1,
    weight_decay=0.15,
    orthogonal=True,
    focal_loss=weighted_loss,
)
filtered = (standardise(ecg.pick(*INDEPENDENT_LEADS)) for ecg in training_set)
signals = np.stack([ecg.signal.astype("f4") for ecg in filtered])
part = pd.factorize(table["patient"])[0] % size.networks
encoder = fitting.cross_fitted_encoder(
    signals,
    targets,
    part,
    shape,
    schedule,
    other_device,
    window=256,
    seed=seed,
    first_logits=np.log(case_weights * shares / (1 - shares)),
)

# %% [markdown]
# ## Heads that add the measurements
#
# A window of 2.56 seconds is too short to show a rhythm. And a network only estimates what a ruler can measure, such as
# the PR interval. So a second stage gives the final probabilities. We call its small models *heads*.
#
# A head reads the networks' outputs, the [wave measurements](wave_measurements.ipynb), and the timing of the beats. It
# learns from the out-of-fold outputs. On their own training ECGs the networks are nearly always right, and a head that
# learnt there would trust them blindly.

# %% tags=["experiment", "hide-input"]
unseen_rows = pd.concat(
    fitting.describe_cohort(
        training_set.select(part == k), "measured", encoder.member(k)
    )
    for k in np.unique(part)
).sort_index()
rows = unseen_rows[: len(train)].to_numpy("f4")  # without the copies
validation_rows = fitting.describe_cohort(validation, "measured", encoder).to_numpy()

# %% [markdown]
# There are two kinds of head, and we average them. One has a hidden layer, and can combine its inputs freely. The other
# is linear, which is safer for a statement with few cases. The heads also leave out some patients in turn, so that every
# training ECG gets an out-of-fold probability. We will set the thresholds on those, and on fold 9.

# %% tags=["experiment", "hide-input"]
import copy

from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from ecglib.models.deep.dense import NoisyMLP


def with_logistic_curves(
    head: NoisyMLP, rows: np.ndarray, truth: np.ndarray
) -> NoisyMLP:
    """A copy of a fitted multilabel head, with each logit stretched and shifted to fit the truth.

    Noise and weight decay leave a head with no hidden layer too timid: it gives 10% to a label that
    one ECG in a thousand has. The curves mend that, and are folded into its last layer.
    """
    logits = logit(head.predict_proba(rows).clip(1e-9, 1 - 1e-9))
    slopes = np.ones(len(head.classes_), np.float32)
    shifts = np.zeros(len(head.classes_), np.float32)
    for label, true in enumerate(truth.T):
        if true.any() and not true.all():
            curve = LogisticRegression(C=10).fit(logits[:, [label]], true)
            slopes[label], shifts[label] = curve.coef_.item(), curve.intercept_.item()
    *earlier, weights, bias = head.weights_
    fitted = copy.copy(head)
    fitted.weights_ = [*earlier, slopes[:, None] * weights, slopes * bias + shifts]
    return fitted


def two_heads(rows: np.ndarray, truth: np.ndarray, seed: int) -> list[NoisyMLP]:
    flexible = NoisyMLP((112,), noise=0.5, epochs=size.head_epochs, random_state=seed)
    linear = NoisyMLP((), noise=0.6, epochs=size.head_epochs, random_state=seed)
    return [
        flexible.fit(rows, truth),
        with_logistic_curves(linear.fit(rows, truth), rows, truth),
    ]


def mean_answer(heads: list[NoisyMLP], rows: np.ndarray) -> np.ndarray:
    return np.mean([head.predict_proba(rows) for head in heads], axis=0)


training_truth = truth_of(train).to_numpy()
left_out_by = pd.factorize(train.table["patient"])[0] % size.heads
heads = []
out_of_fold = np.zeros(training_truth.shape)
for k in np.unique(left_out_by):
    seen = left_out_by != k
    pair = two_heads(rows[seen], training_truth[seen], seed + k)
    out_of_fold[~seen] = mean_answer(pair, rows[~seen])
    heads += pair

true = pd.concat([truth_of(train), truth_of(validation)])
probabilities = np.vstack([out_of_fold, mean_answer(heads, validation_rows)])
probabilities = pd.DataFrame(probabilities, true.index, true.columns)

# %% [markdown]
# ## On the standard benchmark
#
# Before any threshold, how good are the probabilities? PTB-XL's benchmark
# ([Strodthoff et al. 2021](../book/bibliography.md#strodthoff2021)) has six tasks: all 71 statements, those that name a
# disease at three levels of detail, those on the form of the waves, and those on the rhythm. It scores each by the mean
# AUROC over its labels. To match it, we use the published codes, and leave out an ECG that has none of a task's labels.

# %% tags=["experiment", "hide-input"]
from ecglib.evaluation import FRACTION, across_seeds, estimate, named, weighted

test_truth = truth_of(test)
test_rows = fitting.describe_cohort(test, "measured", encoder).to_numpy()
test_probabilities = pd.DataFrame(mean_answer(heads, test_rows), columns=true.columns)
resamples = weighted.patient_weights(test.table["patient"], size.resamples, seed)


def macro_auroc(scores: pd.DataFrame, names: list[str]) -> np.ndarray:
    coded = test_truth["scp_statements"][names]
    kept = coded.any(axis=1).to_numpy()
    areas = [
        weighted.auroc(y.to_numpy()[kept], scores[k].to_numpy()[kept], resamples[kept])
        for k, y in coded.items()
    ]
    return pd.DataFrame(areas).mean().to_numpy()


names = test_truth["scp_statements"].columns
test_signals = [standardise(ecg.pick(*INDEPENDENT_LEADS)).signal for ecg in test]


def by_one_network(number: int) -> pd.DataFrame:
    member = encoder.member(number)
    outputs = [member.features(signal)[: len(names)] for signal in test_signals]
    return pd.DataFrame(outputs, columns=names)


singles = [by_one_network(number) for number in range(size.networks)]
on_benchmark = {}
for task, own in BENCHMARK_TASKS.items():
    each_alone_scores = np.array([macro_auroc(one, list(own)) for one in singles])
    shipped_scores = macro_auroc(test_probabilities["scp_statements"], list(own))
    on_benchmark[task] = {
        **named("one network", across_seeds(each_alone_scores, FRACTION)),
        **named("ensemble", estimate(shipped_scores)),
    }
on_benchmark = pd.DataFrame(on_benchmark).T.rename_axis("task")
run.keep("benchmark", on_benchmark)

# %% tags=["display", "hide-input"]
run.table(
    "benchmark",
    caption="""One of our networks alone is level with the benchmark's best on the diagnoses. It is behind on the form and the
    rhythm, and so over all the statements. The ensemble and its heads add up to about three points.""",
    note="""This is fold 10. One network is the mean of our six, each alone, beside the paper's best single network. Our
    ensemble is what ships, with its heads. Brackets hold 95% intervals. The paper's models also learnt from fold 8.""",
    paper=published("ptbxl_benchmark"),
    digits=3,
)

# %% [markdown]
# Networks that are first trained on far larger archives of ECGs are reported to do better than any of these.
#
# ## Statements
#
# One label for a whole ECG cannot describe two findings. A *statement* is one yes-or-no question, so it is right or wrong
# on every ECG. It has two thresholds, and between them it is referred.
#
# | Call | We promise | We set the threshold for |
# |---|---|---|
# | Absent | At most 5% of the cases are missed | 3.5% |
# | Present | At least 80% of these calls are right | 84% |
#
# The last column leaves a margin. Early atrial beats (PAC) are the hardest case, since an early beat can look like
# any other. So the 15% of ECGs that the heads suspect most get a second look, from boosted trees. The trees read the
# heads' inputs and their out-of-fold probability. `SecondLook` averages the two opinions.

# %% tags=["experiment", "hide-input"]
from sklearn.ensemble import GradientBoostingRegressor

from ecglib.cache import cached
from ecglib.evaluation import over_seeds
from ecglib.models.second_look import SecondLook

SUSPECTED = 0.15
is_fold_9 = np.arange(len(true)) >= len(train)
has_pac = true["statements", "PAC"].to_numpy()
first_look = probabilities["statements", "PAC"].to_numpy(copy=True)
suspect_above = float(np.quantile(first_look[~is_fold_9], 1 - SUSPECTED))
head_inputs = np.vstack([rows, validation_rows])
tree_part = np.append(left_out_by, np.full(len(validation), -1))  # -1 is fold 9


@cached
def trees_without(k: int, seed: int) -> GradientBoostingRegressor:
    seen = ~is_fold_9 & (tree_part != k)
    seen &= first_look >= np.quantile(first_look[seen], 1 - SUSPECTED)
    trees = GradientBoostingRegressor(init="zero", learning_rate=0.04, n_estimators=150)
    trees.set_params(max_depth=4, min_samples_leaf=20, max_features=0.15)
    trees.set_params(random_state=seed)
    return trees.fit(np.column_stack([head_inputs, first_look])[seen], has_pac[seen])


def second_look_out_of_fold(seed: int) -> np.ndarray:
    both = first_look.copy()
    for k in np.unique(tree_part):
        own = tree_part == k
        looking = SecondLook(above=suspect_above).with_trees(trees_without(k, seed))
        both[own] = looking.reconsider(head_inputs[own], first_look[own])
    return both


second_looks = [
    second_look_out_of_fold(seed + repeat) for repeat in range(size.tree_seeds)
]
probabilities["statements", "PAC"] = second_looks[0]

# %% tags=["experiment", "hide-input"]
everyone = np.arange(len(true))


def precision_of(p: np.ndarray, among: np.ndarray) -> float:
    once = np.ones((len(among), 1))
    return weighted.average_precision(has_pac[among], p[among], once)[0]


def gain(repeat: int, among: np.ndarray) -> float:
    return precision_of(second_looks[repeat], among) - precision_of(first_look, among)


patients = pd.concat([train.table, validation.table])["patient"].to_numpy()
looks = {
    "heads alone": precision_of(first_look, everyone),
    "with the trees": np.mean([precision_of(p, everyone) for p in second_looks]),
} | named("gain", over_seeds(gain, size.tree_seeds, patients, size.resamples, seed))
run.keep("second_look", pd.DataFrame({"PAC": looks}).T.rename_axis("statement"))

# %% tags=["display", "hide-input"]
run.table(
    "second_look",
    caption="The second look tells the true cases from their look-alikes a little better.",
    note="""The figures are the average precision, on folds 1 to 7 and 9. That is the share of right calls, averaged over
    the thresholds at which each case is found. The interval allows for the trees' seeds and for the choice of patients.""",
    digits=3,
)

# %% [markdown]
# `statement_bounds` now finds thresholds that keep the margins with 90% confidence, by the
# [guaranteed rule](referral.ipynb).

# %% tags=["experiment"]
from ecglib.confidence import statement_bounds

bounds = {
    name: statement_bounds(p, true["statements", name], missed=0.035, precision=0.84)
    for name, p in probabilities["statements"].items()
}

# %% tags=["experiment", "remove-input"]
from ecglib.trained import Model


def model_of(task: str, **kind) -> Model:
    own = [head.only(true.columns.isin([task], level=0)) for head in heads]
    kind |= {"multilabel": True, "encoder": encoder}
    return Model(task, "ensemble", "measured", list(true[task]), own, **kind)


models = {}
stating = model_of("statements", bounds=bounds)
looking = SecondLook(stating.estimators, stating.classes.index("PAC"), suspect_above)
looking = looking.with_trees(trees_without(-1, seed))
models["statements"] = replace(stating, estimators=[looking])

# %% [markdown]
# An acute infarct is too rare for such promises, and too dangerous to leave at that. Many have no raised ST segment that
# a ruler could find. So the probability ACUTE raises an [alert](../book/guide/your_data.md#alerts) of its own. Its limit
# is the highest that finds four in five of the acute infarcts in folds 1 to 7 and 9.

# %% tags=["experiment"]
of_acute = probabilities["scp_statements", "ACUTE"][true["scp_statements", "ACUTE"]]
acute_above = float(of_acute.quantile(0.2)) if len(of_acute) else 0.5
models["scp_statements"] = model_of(
    "scp_statements", bounds={"ACUTE": (0, acute_above)}
)

# %% [markdown]
# A last head says whether the electrodes are in place. Its threshold lets through 99% of fold 9.
#
# Two things look like a swap, and are none. One is a T wave that points down in only some chest leads, which is a sign
# of danger. The other is the simulator, whose chest leads differ from real ones. So this head also learns from
# **simulated** examples of both.


# %% tags=["experiment", "hide-input"]
def inverted_t_waves(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """In two to four neighbouring chest leads, and up to two and a half times as deep."""
    beat = disease.usual_beat(ecg)
    first = rng.integers(4)
    is_changed = np.isin(ecg.leads, CHEST_LEADS[first : first + rng.integers(2, 5)])
    t_wave = disease.part_of(beat, beat.qrs + 0.02, beat.qt)
    sizes = -(1 + rng.uniform(1, 2.5)) * is_changed
    return disease.added_to_each_beat(ecg, beat.onsets, lambda t: sizes * t_wave(t))


unseen_by_first = train.select(
    truth_of(train)["statements", "NORM"] & (part[: len(train)] == 0)
)
inverted = stress.with_fault(unseen_by_first, inverted_t_waves, seed)
made_up = pd.concat(
    [
        fitting.describe_cohort(inverted, "measured", encoder.member(0)),
        fitting.describe_cohort(simulate_ptbxl(size.simulated), "measured", encoder),
    ]
)
places = np.append(table["electrodes"].to_numpy(str), ["in place"] * len(made_up))
head = NoisyMLP((64,), noise=0.3, epochs=15, random_state=seed)
head.fit(np.vstack([unseen_rows, made_up]), places)
places = ["in place", *SWAPS]
check = Model("electrodes", "ensemble", "measured", places, [head], encoder=encoder)
suspicion = 1 - check.probabilities(validation_rows)[:, 0]
models["electrodes"] = replace(check, threshold=float(np.quantile(suspicion, 0.99)))

# %% [markdown]
# ## Normal must be earned
#
# The wrong answer that does most harm is *normal*, because then nobody looks again. So `interpret` says it only if the
# statement NORM is present, and no other is. Every [measurement](../book/guide/your_data.md#measurements) must be in its
# range. And the ECG must [look like normal ones](untaught_disease.ipynb#a-model-of-normal), in every part of every beat.
#
# NORM also gets a stricter threshold than the others. To set it, we pass fold 9 through all of those checks. We take the
# lowest probability at which 93% of the calls are right there. That is a measurement, and no guarantee.

# %% tags=["experiment"]
from ecglib.evaluation import metrics, outcomes
from ecglib.interpret import interpret_records


def priorities(results: list[dict]) -> np.ndarray:
    return np.array([result.get("priority", "review") for result in results])


piloted = interpret_records(validation, list(models.values()))
passed = priorities(piloted) == "normal"
doubt = 1 - outcomes.statement_answers(piloted, "NORM")["probability"][passed]
wrong = ~truth_of(validation)["statements", "NORM"].to_numpy()[passed]
safe = np.sort(doubt)[metrics.risk_curve(wrong, doubt) <= 0.07] if passed.any() else []
normal_above = 1 - max(safe, default=0.0)
bounds = bounds | {"NORM": (bounds["NORM"][0], normal_above)}
models["statements"] = replace(models["statements"], bounds=bounds)

# %% [markdown]
# ## On new patients
#
# Now every ECG of fold 10 goes through `interpret`. None is left out for its label. One that is refused, or has a
# fault, counts as referred. Brackets hold 95% intervals.

# %% tags=["experiment"]
results = interpret_records(test, list(models.values()))
priority = priorities(results)
is_normal = test_truth["statements", "NORM"].to_numpy()
PRIORITIES = ["urgent", "review", "normal"]

shares = {
    name: {"ECGs": group.sum()}
    | {f"{k} %": 100 * pd.Series(priority[group] == k).mean() for k in PRIORITIES}
    for name, group in {"normal": is_normal, "anything else": ~is_normal}.items()
}
run.keep("priorities", pd.DataFrame(shares).T.rename_axis("the readers said"))

# %% tags=["display", "hide-input"]
run.table(
    "priorities",
    caption="Over half of the normal ECGs are cleared. Nearly all the others go to review, and few raise an alert.",
    digits={"ECGs": 0, "": 1},
)

# %% tags=["experiment", "hide-input"]
stated = outcomes.statement_table(results, test_truth["statements"])
run.keep("statements", stated)

# %% tags=["display", "hide-input"]
run.table(
    "statements",
    caption="""No statement misses more than 5% of its cases. The calls of PAC fall just short of 80% right, well within their interval. Fibrillation, the bundle
    branch blocks and ventricular beats are decided for nine ECGs in ten.""",
    note="""“Missed” is the share of the cases that are called absent, and “found” the share that are called present. The
    glossary spells out the names.""",
    digits={"AUROC": 3, "": 0},
    show=lambda t: t.drop(columns="AUROC"),
)

# %% [markdown]
# ST depression (STD) is never called present. One of PTB-XL's sites [hardly ever wrote it down](label_errors.ipynb), so
# no model can agree with those labels often enough. `interpret` measures the ST level instead, and reports that.
#
# ## For whom?
#
# A promise about all patients is none about any one group. Disease is commoner in the old, so the same clean-looking ECG
# is less often normal there.

# %% tags=["experiment", "hide-input"]
from ecglib.evaluation import describe_ecgs

people = describe_ecgs(test.table)
test_sites = people.get("site", pd.Series(np.nan, people.index))
groups = {"everyone": np.ones(len(test), bool)}
groups |= {f"age {k}": people["age"] == k for k in people["age"].cat.categories}
groups |= {sex: people["sex"] == sex for sex in ("female", "male")}
LARGE_SITES = [0, 1, 2]
groups |= {f"site {k}": test_sites == k for k in LARGE_SITES}
groups["other sites"] = ~test_sites.isin(LARGE_SITES)


def rates_among(group: np.ndarray) -> dict[str, float]:
    is_cleared = priority == "normal"
    return {
        **metrics.rate(is_cleared[group & is_normal], "normal ECGs cleared %"),
        **metrics.rate(is_normal[group & is_cleared], "right if cleared %"),
    }


by_group = {name: rates_among(np.asarray(group)) for name, group in groups.items()}
by_group = pd.DataFrame(by_group).T.rename_axis("patients")
run.keep("groups", by_group)

# %% tags=["display", "hide-input"]
run.table(
    "groups",
    caption="""The old are cleared far less often than the young, and so a call of normal is about as safe for them. The sites
    differ too.""",
    digits=0,
)

# %% [markdown]
# ## The errors that would do most harm
#
# An average hides a rare disaster. So we count what happens to each dangerous finding. Fold 10 has only a few cases of
# each. The training folds have more, and there we can at least count how many the out-of-fold probability of NORM would let
# through, before any measurement.

# %% tags=["experiment", "hide-input"]
DANGERS = {
    "acute infarct": ["ACUTE"],
    "pre-excitation (WPW)": ["WPW"],
    "long QT": ["LNGQT"],
    "complete block": ["3AVB"],
    "second-degree block": ["2AVB"],
    "first-degree block": ["1AVB"],
    "ST elevation": ["STE_"],
    "any infarct": ["superclass MI"],
}
would_pass = probabilities["statements", "NORM"] > normal_above
dangers = {}
for name, codes in DANGERS.items():
    tested = test_truth["scp_statements"][codes].any(axis=1).to_numpy()
    trained = true["scp_statements"][codes].any(axis=1) & ~is_fold_9
    dangers[name] = {k: np.sum(priority[tested] == k) for k in PRIORITIES}
    dangers[name]["cases in training"] = trained.sum()
    dangers[name]["of those, let through"] = (trained & would_pass).sum()
run.keep("dangers", pd.DataFrame(dangers).T.rename_axis("finding"))

# %% tags=["display", "hide-input"]
run.table(
    "dangers",
    caption="""No acute infarct, long QT or higher block of fold 10 is called normal. A few ECGs with other findings are. Every higher
    block is urgent, and most acute infarcts.""",
    note="The first three columns count the ECGs of fold 10.",
)

# %% [markdown]
# An alert is worth having only if it is rare where it is not needed.

# %% tags=["experiment", "hide-input"]
alerted = {
    "acute infarcts": test_truth["scp_statements", "ACUTE"].to_numpy(),
    "normal ECGs": is_normal,
    "everyone": np.ones(len(test), bool),
}
urgent = {
    name: {"ECGs": among.sum()} | metrics.rate(priority[among] == "urgent", "urgent %")
    for name, among in alerted.items()
}
run.keep("urgent", pd.DataFrame(urgent).T.rename_axis("among"))

# %% tags=["display", "hide-input"]
run.table(
    "urgent",
    caption="Most acute infarcts are urgent, and few normal ECGs. With so few cases, the first figure is rough: each case is worth seven points.",
    digits={"ECGs": 0, "": 1},
)

# %% [markdown]
# We looked at two of the ECGs that were cleared. This reading is model-labelled. Record 19330
# is coded as WPW, but has an ordinary PR interval, and a narrow complex with no slurred start. Record 4059 has a slight ST elevation that stays below
# the limit for an infarct, and its own report calls it probably normal.
#
# The three acute infarcts that raised no alert all went to review. Their reports call them subacute, or possibly acute.
#
# Here is what the readers had seen in all the ECGs that were wrongly cleared.

# %% tags=["experiment", "hide-input"]
NAMES = {
    "MI": "infarct",
    "STTC": "ST or T change",
    "CD": "conduction disturbance",
    "HYP": "hypertrophy",
}

cleared_wrongly = test_truth[(priority == "normal") & ~is_normal]
seen_there = cleared_wrongly["superclass"].drop(columns="NORM").rename(columns=NAMES)
seen_there["only early beats, or another finding"] = ~seen_there.any(axis=1)
mistakes = seen_there.sum().sort_values(ascending=False)
run.keep("mistakes", mistakes.rename_axis("the readers saw").to_frame("ECGs"))

# %% tags=["display", "hide-input"]
run.table(
    "mistakes",
    caption="The commonest thing that a wrong call of normal overlooks is an infarct. None of those is an acute one.",
    note="An ECG may be in several rows.",
)

# %% [markdown]
# ## Diseases painted on
#
# A network [can call an ECG normal](untaught_disease.ipynb) if its one disease is of a kind that the network never met.
# Fold 10 has too few rare diseases to test `interpret` on. So we take real ECGs that it rightly cleared, and alter
# them as a disease would. These changes are **simulated**.
#
# We designed the checks with the first group of changes in view. The second group was made up afterwards, and nothing
# was tuned on it.

# %% tags=["experiment", "hide-input"]
from functools import partial

from ecglib.evaluation.disease import (
    added_to_each_beat,
    in_each_lead,
    part_of,
    usual_beat,
)


def drawn(sizes: dict, outline):
    """Adds a shape to each beat. `outline` maps its corners' times to their heights."""

    def change(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
        beat = usual_beat(ecg)
        corners = outline(beat.qrs, beat.qt)
        times, heights = list(corners), list(corners.values())
        return added_to_each_beat(
            ecg,
            beat.onsets,
            lambda t: np.outer(np.interp(t, times, heights), in_each_lead(ecg, sizes)),
        )

    return change


def p_wave_of(beat):
    return part_of(beat, -min(0.26, beat.interval - beat.qt), -0.02)


def two_to_one_block(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    beat = usual_beat(ecg)
    halfway = (beat.onsets[1:] + beat.onsets[:-1]) / 2
    return added_to_each_beat(ecg, halfway, p_wave_of(beat))


def no_p_waves(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    beat = usual_beat(ecg)
    return added_to_each_beat(ecg, beat.onsets, lambda t: -p_wave_of(beat)(t))


def alternans(ecg: ECG, rng: np.random.Generator, of_t_wave=False) -> np.ndarray:
    """Every second complex loses a third of its height, or every second T wave a half."""
    beat = usual_beat(ecg)
    wave = part_of(beat, beat.qrs, beat.qt) if of_t_wave else part_of(beat, 0, beat.qrs)
    loss = 1 / 2 if of_t_wave else 1 / 3
    return added_to_each_beat(ecg, beat.onsets[::2], lambda t: -loss * wave(t))


def passing_st_elevation(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """For the last four seconds."""
    is_late = np.arange(len(ecg.signal)) > len(ecg.signal) - 4 * ecg.fs
    return np.where(is_late[:, None], disease.st_elevation(ecg, rng), ecg.signal)


def flutter_waves(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """A sawtooth of 0.15 mV, four times in each beat."""
    turns = np.arange(len(ecg.signal)) / ecg.fs * 4 / usual_beat(ecg).interval
    sawtooth = np.interp(turns % 1, [0, 0.3, 1], [-0.5, 0.5, -0.5])
    return ecg.signal + np.outer(sawtooth, in_each_lead(ecg, {"II": 0.15, "V1": -0.1}))


FRONT = {"V1": 0.3, "V2": 1, "V3": 1, "V4": 0.6}
SIDE = {"I": 0.5, "II": 0.8, "V4": 1, "V5": 1, "V6": 0.8}
# We saw how the checks did on these while we designed them: with ECGs of fold 9, and for
# T-wave alternans and flutter with those of fold 10.
SEEN = {
    "ST raised by 0.15 mV": partial(disease.st_elevation, millivolts=0.15),
    "ST raised by 0.3 mV": partial(disease.st_elevation, millivolts=0.3),
    "ST raised for four seconds": passing_st_elevation,
    "a QTc of 480 ms": partial(disease.long_qt, corrected=0.48),
    "a QTc of 540 ms": partial(disease.long_qt, corrected=0.54),
    "a peak of 0.6 mV on the T wave": partial(disease.peaked_t, millivolts=0.6),
    "deeply inverted T waves": inverted_t_waves,
    "PR longer by 120 ms": disease.long_pr,
    "a dropped beat": disease.dropped_beat,
    "a delta wave of 30 ms": partial(disease.delta_wave, seconds=0.03),
    "2:1 block": two_to_one_block,
    "alternans of the QRS complex": alternans,
    "alternans of the T wave": partial(alternans, of_t_wave=True),
    "flutter waves": flutter_waves,
    "Wellens' T waves, up and then down": drawn(
        FRONT, lambda qrs, qt: {qt - 0.14: 0, qt - 0.06: -0.5, qt + 0.01: 0}
    ),
    "a coved ST segment in V1": drawn(
        {"V1": 1}, lambda qrs, qt: {qrs - 0.03: 0, qrs: 0.25, qt - 0.09: -0.1, qt: 0}
    ),
}
# These were made up afterwards.
UNSEEN = {
    "tall U waves": drawn(FRONT, lambda qrs, qt: {qt: 0, qt + 0.08: 0.3, qt + 0.16: 0}),
    "an Osborn wave after the QRS complex": drawn(
        SIDE, lambda qrs, qt: {qrs - 0.02: 0, qrs + 0.01: 0.3, qrs + 0.05: 0}
    ),
    "an epsilon wave in V1 to V3": drawn(
        {"V1": 1, "V2": 1, "V3": 0.7},
        lambda qrs, qt: {qrs + 0.01: 0, qrs + 0.03: 0.15, qrs + 0.05: 0},
    ),
    "de Winter's low ST and tall T": drawn(
        FRONT, lambda qrs, qt: {qrs - 0.02: 0, qrs: -0.2, qt - 0.1: 0.5, qt: 0}
    ),
    "Q waves in II, III and aVF": drawn(
        {"II": 1}, lambda qrs, qt: {-0.01: 0, 0.015: -0.35, 0.04: 0}
    ),
    "a lowered PQ segment": drawn(
        SIDE, lambda qrs, qt: {-0.11: 0, -0.08: -0.1, 0: -0.1, 0.03: 0}
    ),
    "a QTc of 310 ms": partial(disease.long_qt, corrected=0.31),
    "a bump late in the QRS complex": drawn(
        FRONT, lambda qrs, qt: {0.6 * qrs: 0, 0.75 * qrs: 0.5, 0.9 * qrs: 0}
    ),
    "tall P waves": drawn({"II": 1}, lambda qrs, qt: {-0.15: 0, -0.11: 0.25, -0.07: 0}),
    "no P waves": no_p_waves,
    "a split R wave in V1 and V2": drawn(
        {"V1": 1, "V2": 0.8},
        lambda qrs, qt: {qrs - 0.03: 0, qrs - 0.005: 0.7, qrs + 0.015: 0},
    ),
    "broad, tall T waves": drawn(
        FRONT, lambda qrs, qt: {qrs + 0.02: 0, qt - 0.14: 0.5, qt - 0.07: 0.6, qt: 0}
    ),
    "a notch in the T wave": drawn(
        FRONT, lambda qrs, qt: {qt - 0.13: 0, qt - 0.09: -0.15, qt - 0.05: 0}
    ),
}

# %% tags=["experiment", "hide-input"]
from ecglib.progress import progress


def after_each(changes: dict, cohort) -> dict[str, list[dict]]:
    """`interpret`'s results for the cohort as it is, and with each change."""
    changed = {k: stress.with_fault(cohort, f, seed) for k, f in changes.items()}
    return {
        name: interpret_records(ecgs, list(models.values()))
        for name, ecgs in progress(({"unchanged": cohort} | changed).items(), "Changes")
    }


healthy = test.select(is_normal & (priority == "normal"))
healthy = random_subset(healthy if len(healthy) else test, size.painted, seed)
painted = {
    ("afterwards" if name in UNSEEN else "in view", name): {
        **metrics.rate(priorities(found) == "normal", "called normal %"),
        "urgent %": 100 * np.mean(priorities(found) == "urgent"),
        "blamed on a fault %": 100 * np.mean([bool(r.get("warnings")) for r in found]),
    }
    for name, found in after_each(SEEN | UNSEEN, healthy).items()
    if name != "unchanged"
}
run.keep("painted", pd.DataFrame(painted).T.rename_axis(["made", "simulated disease"]))

# %% tags=["display", "hide-input"]
run.table(
    "painted",
    caption="Of each kind, at most one altered ECG in ten is still called normal. A raised ST segment, a very long QT and a dropped beat also raise an alert.",
    note="The networks learnt from delta waves that were made in the same way, and the check of the electrodes from inverted T waves.",
    digits=0,
    show=lambda t: t.loc["in view"],
)

# %% tags=["display", "hide-input"]
run.table(
    "painted",
    caption="""Most kinds that nothing was tuned on are stopped too. But a bump late in the QRS complex and a notch in the T wave
    get through nearly nine times in ten.""",
    digits=0,
    show=lambda t: t.loc["afterwards"],
)

# %% [markdown]
# ## On other devices, and with faults
#
# Next we change a random sample of fold 10. The first three changes mimic other devices, and should add no errors. The
# rest are faults of the recording, and should get a warning.

# %% tags=["experiment", "hide-input"]
from scipy.signal import butter, sosfilt


def other_filters(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """A ward monitor's filters: 0.5 to 30 Hz, run forwards only, which bends the ST segment."""
    sections = np.vstack(
        [
            butter(1, 0.5, "highpass", fs=ecg.fs, output="sos"),
            butter(2, 30, fs=ecg.fs, output="sos"),
        ]
    )
    return sosfilt(sections, ecg.signal - ecg.signal[0], axis=0)


def other_gain(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """An amplifier that is a fifth too weak or too strong."""
    return ecg.signal * rng.choice([0.8, 1.2])


FAULTS = {
    "other filters": other_filters,
    "gain off by a fifth": other_gain,
    "baseline wander": stress.baseline_wander,
    "heavy noise": stress.muscle_noise,
    "dead lead": stress.dead_lead,
    "swapped arms": stress.swapped_arms,
    "any limb swap": swapped_limbs,
    "any chest swap": swapped_chest,
}
sample = random_subset(test, size.changed, seed)
sample_is_normal = truth_of(sample)["statements", "NORM"].to_numpy()
robustness = {
    name: {
        "warned %": 100 * np.mean([bool(r.get("warnings", True)) for r in found]),
        "called normal": np.sum(priorities(found) == "normal"),
        "wrongly so": np.sum(priorities(found)[~sample_is_normal] == "normal"),
    }
    for name, found in after_each(FAULTS, sample).items()
}
run.keep("changes", pd.DataFrame(robustness).T.rename_axis("change"))

# %% tags=["display", "hide-input"]
run.table(
    "changes",
    caption="""With other devices, fewer ECGs are cleared. Most faults get a warning, but two chest swaps in five do not.""",
    digits=0,
)

# %% [markdown]
# A fault must not hide a danger that the other leads show. So we raise the ST segment of the cleared ECGs, and then
# spoil a lead or swap two electrodes.


# %% tags=["experiment", "hide-input"]
def noisy_lead(ecg: ECG, rng: np.random.Generator) -> np.ndarray:
    """White noise of 0.3 mV in V6."""
    return ecg.signal + rng.normal(0, 0.3, ecg.signal.shape) * np.isin(ecg.leads, "V6")


SPOILT = {"V2 flat": stress.dead_lead, "V6 noisy": noisy_lead}
SPOILT |= {"arms swapped": stress.swapped_arms}
raised = stress.with_fault(healthy, disease.st_elevation, seed)
kept = {
    name: metrics.rate(priorities(found) == "urgent", "urgent %")
    for name, found in after_each(SPOILT, raised).items()
}
run.keep("alerts_kept", pd.DataFrame(kept).T.rename_axis("ST raised, and"))

# %% tags=["display", "hide-input"]
run.table("alerts_kept", caption="The alert survives each fault.", digits=0)

# %% [markdown]
# `make models` records this chapter, which writes the models into the package. The
# [chapter on guarantees](other_hospital.ipynb) takes them to another country.
#
# ## Limits
#
# - The networks, the heads and the thresholds were fitted on folds 1 to 7 and 9. Fold 10 is the check, but it is not wholly
#   blind. Errors seen there prompted the checks on the measurements, and the rule that doubts a block if pacing is possible.
# - The limit for ACUTE and the checks for alternation and the baseline are not blind. We settled them with fold 10's results in view.
# - The simulated delta waves were chosen on folds 1 to 7 and 9, but WPW cases that were cleared in fold 10 prompted them.
# - The figures for early atrial beats (PAC) and first-degree block (I-AVB) are not blind either. Fold 10 prompted the margin and
#   the second look. Those were chosen on the other folds, but fold 10 was
#   consulted more than once.
# - The ensemble was trained once, so the intervals cover the choice of patients, and not the seed.
# - A few patients have several ECGs in fold 10, so the intervals of the rates are slightly too narrow.
# - A third of the training labels are a machine's, which no person validated.
#
# ## Exercises
#
# 1. Which statements leave a person the most to do?

# %% tags=["solution", "hide-cell"]
run.table(
    "statements",
    caption="Pacing and ST depression are referred on most ECGs, and the bundle branch blocks on hardly any.",
    digits=0,
    show=lambda t: t.filter(like="decided %").sort_values("decided %"),
)

# %% [markdown]
# 2. Let the probability of NORM decide alone, at the same threshold. What do `interpret`'s other checks cost, and what do
#    they buy, on real ECGs?

# %% tags=["solution", "hide-cell"]
calls = {
    "the probability alone": test_probabilities["statements", "NORM"].to_numpy()
    > normal_above,
    "with every check": priority == "normal",
}
tried = {
    name: metrics.rate(called[is_normal], "normal ECGs cleared %")
    | metrics.rate(is_normal[called], "right if cleared %")
    for name, called in calls.items()
}
run.keep("exercise_2", pd.DataFrame(tried).T.rename_axis("normal by"))
run.table(
    "exercise_2",
    caption="""They cost some normal ECGs, and buy little on average. Their worth lies in the rare diseases, which an
    average hides.""",
    digits=1,
)

# %% tags=["experiment", "remove-input"]
from ecglib.trained.files import ship

if record:
    sources = {task: [f"{ptbxl.name}, folds 1 to 7"] for task in models}
    sources["electrodes"].append("simulated ECGs")
    ship(
        replace(model, about={**model.about, "trained_on": sources[task]})
        for task, model in models.items()
    )
run.uses(ptbxl.name, train=len(train), calibration=len(validation), test=len(test))
STATEMENT = {
    "missed": "missed %",
    "found": "found %",
    "right": "right if present %",
    "decided": "decided %",
}
is_cleared = priority == "normal"
cleared = 100 * weighted.mean(is_cleared, resamples, is_normal)
run.score("normals_cleared", [cleared], "higher", "normal ECGs cleared, %")
right = 100 * weighted.mean(is_normal, resamples, is_cleared)
run.score("right_if_normal", [right], "higher", "right if cleared, %")
run.finish(
    all_statements_auroc=on_benchmark.loc["all statements", "ensemble"],
    superclass_auroc=on_benchmark.loc["superclasses", "ensemble"],
    **{
        f"{name}_{k}": stated.loc[name, column]
        for name in ("AF", "LBBB", "RBBB", "PVC")
        for k, column in STATEMENT.items()
    },
)

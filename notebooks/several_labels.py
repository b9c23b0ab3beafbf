# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Several labels at once
#
# A real ECG often shows more than one thing. Can a classifier be sure about the conduction and unsure about the
# infarct in the same ECG? Vranken asks for this, and PTB-XL's standard benchmark ([Strodthoff et al. 2021](../book/bibliography.md#strodthoff2021)) tests it.
#
# ## Setting up
#
# This chapter starts from [stored predictions](../book/guide/predictions.md), so it runs on real patients with no
# download. Set `train` to make them afresh, at the size that `size` gives.

# %% tags=["parameters"]
data = "auto"  # for training: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the results to book/results
train = False  # True trains the models, even if their predictions are stored
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, published

run = Run("several_labels", globals(), needs=["ptb-xl"])
size = run.sizes(
    training={"quick": 300, "full": None},  # ECGs. None takes them all
    held_out={"quick": 80, "full": None},
    epochs={"quick": 6, "full": 36},
    networks={"quick": 2, "full": 4},
    trees={"quick": 20, "full": 300},
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** With {cpu_minutes; .0f} CPU minutes of training, our model reaches a macro
    [AUROC](../book/glossary.md#auroc) of {auroc; .3f} on the benchmark's five labels. Wave measurements still add a
    little to what the networks find for themselves. Referring the least certain quarter of each label's answers
    removes most of its errors.
""")
run.opening(
    [
        ("trace", "Short windows", "of eight leads, with age and sex"),
        ("network", "Four networks", "with an output for each label"),
        ("numbers", "Wave measurements", "read by boosted trees"),
        ("gauge", "Five probabilities", "each with its own doubt"),
    ],
    "Two unlike readers of the same ECG make different mistakes, so their average beats either.",
)


# %% [markdown]
# ## Five labels
#
# The labels are normal (NORM), infarction (MI), a change of the ST segment or T wave (STTC), a disturbance of conduction
# (CD), and hypertrophy (HYP). An ECG may have any number of them. As in the benchmark, we leave out the few that have
# none.

# %% tags=["experiment"]
from functools import cache

from ecglib.datasets import labels, load_ptbxl, simulate_ptbxl
from ecglib.evaluation import Predictions, describe_ecgs, random_subset, split_folds


@cache
def patients() -> dict:
    ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
    training, validation, test = split_folds(ptbxl.select(truth_of(ptbxl).index))
    return {
        "training": random_subset(training, size.training),
        "validation": random_subset(validation, size.held_out),
        "test": random_subset(test, size.held_out),
    }


def truth_of(cohort) -> pd.DataFrame:
    return labels.superclass(cohort.table["codes"])


def predictions_of(logits_of, cpu_seconds: float) -> dict[str, Predictions]:
    """From a function that gives a cohort's logits, as (members, ECGs, labels)."""
    training = patients()["training"]
    notes = {
        "data": training.name,
        "training ECGs": len(training),
        "CPU s": cpu_seconds,
    }
    parts = {}
    for name in ("validation", "test"):
        cohort = patients()[name]
        truth = truth_of(cohort)
        ecgs = describe_ecgs(cohort.table).join(truth.add_prefix("y_"))
        parts[name] = Predictions(
            list(truth), ecgs, logits_of(cohort)[None], notes=notes
        )
    return parts


# %% [markdown]
# ## Networks on short windows
#
# A softmax shares one unit of probability between its classes. Here each label gets a *sigmoid* of its own instead, which
# turns its logit into a probability whatever the others say.
#
# These findings show in every beat, so each training step needs only a random 1.28 seconds. That costs an eighth of the
# whole ECG. Age and sex come along as two constant channels.

# %%
import torch

from ecglib.record import INDEPENDENT_LEADS


def with_person(cohort) -> np.ndarray:
    """The eight leads, then age and sex."""
    signals = cohort.signals(INDEPENDENT_LEADS)
    age = (cohort.table["age"].fillna(60) - 60) / 50
    person = np.column_stack([age, (cohort.table["sex"] == "male") / 3])
    person = np.repeat(person[:, None].astype("f4"), cohort.n_samples, axis=1)
    return np.dstack([signals - np.median(signals, axis=1, keepdims=True), person])


def short_crop(batch: torch.Tensor) -> torch.Tensor:
    """A random window, with a slightly other gain and level for each lead."""
    start = int(torch.randint(batch.shape[1] - 127, ()))
    gain = 0.05 * torch.randn(len(batch), 1, 10, device=batch.device)
    level = 0.03 * torch.randn(len(batch), 1, 10, device=batch.device)
    gain[:, :, 8:] = level[:, :, 8:] = 0  # age and sex
    return batch[:, start : start + 128] * gain.exp() + level


# %% [markdown]
# The networks also learn every detailed statement that has a hundred examples. Those answers are thrown away, but
# learning them teaches the five that we keep. The five are listed twice, to give them more weight. The optimiser is Muon
# ([Jordan et al. 2024](../book/bibliography.md#jordan2024)), which learns more from each step than Adam does.

# %% tags=["experiment"]
from ecglib.cache import Stopwatch
from ecglib.confidence import fit_together
from ecglib.models import DeepClassifier
from ecglib.models.deep import Architecture, Preset, Schedule


def networks() -> dict[str, Predictions]:
    shape = Architecture(
        stem=(32, 64),
        widths=(64, 64, 128, 128),
        strides=(2, 1, 2, 1),
        blocks_per_group=1,
        dilation=2,
        dense_units=128,
        dropout=0.1,
        max_pool=True,
    )
    schedule = Schedule(
        size.epochs,
        batch_size=128,
        learning_rate=6e-3,
        cycles=1,
        focus=0.0,
        weight_decay=0.3,
        orthogonal=True,
    )
    preset = Preset(shape, schedule, short_crop)
    team = [DeepClassifier(preset, random_state=seed + i) for i in range(size.networks)]
    training = patients()["training"]
    five = truth_of(training).to_numpy()
    details = pd.DataFrame(training.table["codes"].tolist()).notna()
    targets = np.hstack([five, five, details.loc[:, details.sum() >= 100]])
    with Stopwatch() as cost:
        fit_together(team, with_person(training), targets)

    def logits_of(cohort) -> np.ndarray:
        X = with_person(cohort)
        windows = [
            X[:, start : start + 128] for start in np.linspace(0, 872, 7, dtype=int)
        ]
        z = np.array(
            [[each.draw(w).logits[0, :, :10] for w in windows] for each in team]
        )
        return (z[..., :5] + z[..., 5:]).mean(axis=1) / 2

    return predictions_of(logits_of, cost.seconds)


# %% [markdown]
# ## Trees on measurements
#
# A cardiologist's criteria for hypertrophy are sums of amplitudes, which a network can only approximate. So a second
# model, of boosted decision trees, gets the [wave measurements](wave_measurements.ipynb) of all twelve leads.

# %% tags=["experiment"]
from sklearn.ensemble import HistGradientBoostingClassifier

from ecglib.cache import cached
from ecglib.features import measure
from ecglib.record import TWELVE_LEADS
from ecglib.signal import UnmeasurableError, dominant_beat, lead_boundaries


def measurements(ecg) -> np.ndarray:
    try:
        average = dominant_beat(ecg)
        waves = measure(average, TWELVE_LEADS).to_numpy().ravel()
    except UnmeasurableError:
        return np.full(162, np.nan)
    onset, offset, t_end = np.nanmedian(lead_boundaries(average), axis=0)
    beat = average.ecg.signal - average.ecg.signal[int(onset)]
    qrs = beat[int(onset) : int(offset)]
    p_wave = beat[60:130]
    extremes = [f(wave, axis=0) for wave in (qrs, p_wave) for f in (np.max, np.min)]
    sokolow = qrs[:, 10:].max() - qrs[:, 6].min()  # R in V5 or V6, and S in V1
    timing = [offset - onset, t_end - onset, average.next_beat]
    person = [ecg.age or np.nan, ecg.sex == "male"]
    return np.hstack([waves, *extremes, qrs.sum(axis=0), sokolow, timing, person])


@cached
def measured(cohort) -> np.ndarray:
    return np.array([measurements(ecg) for ecg in cohort])


def trees() -> dict[str, Predictions]:
    training = patients()["training"]
    with Stopwatch() as cost:
        forests = [
            HistGradientBoostingClassifier(
                learning_rate=0.05,
                max_iter=size.trees,
                max_leaf_nodes=16,
                min_samples_leaf=40,
                max_features=0.2,
                early_stopping=False,
                random_state=seed,
            ).fit(measured(training), truth)
            for _, truth in truth_of(training).items()
        ]

    def logits_of(cohort) -> np.ndarray:
        X = measured(cohort)
        return np.column_stack([forest.decision_function(X) for forest in forests])[
            None
        ]

    return predictions_of(logits_of, cost.seconds)


both = run.paired_predictions({"networks": [networks], "trees": [trees]})
from_networks, from_trees = both["networks"], both["trees"]

# %% [markdown]
# ## Against the benchmark
#
# The two models are combined by a weighted mean of their logits. Every choice, that weight included, was made on
# [fold](../book/glossary.md#fold) 9, and fold 10 is the test. The score is the mean of the five labels' AUROCs.

# %% tags=["experiment"]
from ecglib.evaluation import estimate, named, weighted


def logits(part: str) -> dict[str, np.ndarray]:
    each = from_networks[part].logits[0]
    forest = from_trees[part].logits[0, 0]
    return {
        "trees": forest,
        "one network": each[0],
        "ensemble": each.mean(axis=0),
        "ensemble and trees": 0.6 * each.mean(axis=0) + 0.4 * forest,
    }


def macro_area(part: str, z: np.ndarray) -> dict[str, float]:
    ecgs = from_networks[part].ecgs
    weights = weighted.patient_weights(ecgs["patient"], seed=seed)
    pairs = zip(ecgs.filter(like="y_").to_numpy(bool).T, z.T, strict=True)
    return estimate(np.mean([weighted.auroc(*pair, weights) for pair in pairs], axis=0))


benchmark = {
    name: named("macro AUROC", macro_area("test", z))
    | {"on fold 9": macro_area("validation", logits("validation")[name])["value"]}
    for name, z in logits("test").items()
}
benchmark = pd.DataFrame(benchmark).T.rename_axis("model")
run.keep("superclass", benchmark)

# %% tags=["display", "hide-input"]
run.table(
    "superclass",
    caption="Each step adds a little. The published models had one more fold to train on, but saw neither age nor sex.",
    paper=published("strodthoff_2021"),
    digits=3,
)

# %% [markdown]
# ## A doubt for each label
#
# A label is called present if its probability is above one half. Its uncertainty is how near that probability is to the
# half.

# %% tags=["experiment"]
from scipy.special import expit

from ecglib.evaluation import metrics

test = from_networks["test"]
p = pd.DataFrame(
    expit(logits("test")["ensemble and trees"]), test.ecgs.index, test.classes
)
doubt = np.minimum(p, 1 - p)
curves = [
    metrics.referral_curves(
        (p[name] > 0.5) != test.ecgs[f"y_{name}"], {name: doubt[name]}
    )
    for name in test.classes
]
run.keep("per_label", pd.concat(curves))

# %% tags=["display", "hide-input"]
run.chart(
    "per_label",
    lambda t: charts.referral(t, "error %", by="measure"),
    caption="For every label, the errors gather in the least certain answers.",
    note="Drag the slider to read the curves.",
)

# %% [markdown]
# ## Exercises
#
# 1. If each label refers its own least certain quarter, how many ECGs have no label referred at all?

# %% tags=["solution", "hide-cell"]
n_referred = (doubt.rank(pct=True) > 0.75).sum(axis=1).rename("labels referred")
shares = 100 * n_referred.value_counts(normalize=True).sort_index()
run.keep("exercise_1", shares.to_frame("ECGs %"))
run.table(
    "exercise_1",
    caption="Far fewer than three quarters, and a person would have to look at all the others.",
    digits=0,
)

# %% tags=["experiment", "remove-input"]
run.uses(
    test.notes["data"],
    train=test.notes["training ECGs"],
    validation=len(from_networks["validation"].ecgs),
    test=len(test.ecgs),
)
area, low, high, _ = benchmark.loc["ensemble and trees"]
cpu_minutes = (test.notes["CPU s"] + from_trees["test"].notes["CPU s"]) / 60
run.finish(auroc=area, auroc_low=low, auroc_high=high, cpu_minutes=cpu_minutes)

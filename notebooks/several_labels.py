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

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # False trains on 300 records: it shows the steps, not the results
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
import torch
from scipy.special import expit, logit
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from ecglib import charts
from ecglib.cache import cached, cpu_seconds
from ecglib.confidence.sampling import fit_together
from ecglib.datasets import labels
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates
from ecglib.evaluation.splits import random_subset, split_folds
from ecglib.features.measurements import measure
from ecglib.models.deep.classifier import DeepClassifier, Preset
from ecglib.models.deep.network import Architecture
from ecglib.models.deep.training import Schedule
from ecglib.publishing.run import Run, published
from ecglib.record import INDEPENDENT_LEADS, TWELVE_LEADS
from ecglib.signal.averaging import UnmeasurableError, dominant_beat
from ecglib.signal.waves import lead_boundaries

run = Run("several_labels", globals(), needs=["ptb-xl"])
size = run.sizes(
    train={"quick": 300, "full": None},
    held_out={"quick": 80, "full": None},
    epochs={"quick": 6, "full": 36},
    networks={"quick": 2, "full": 4},
    trees={"quick": 20, "full": 300},
    resamples={"quick": 20, "full": 500},
)
ptbxl = load_ptbxl() if run.real else simulate_ptbxl()
targets = labels.superclass(ptbxl.table["codes"])
train, validation, test = split_folds(ptbxl.select(targets.index))
train = random_subset(train, size.train)
validation, test = (
    random_subset(validation, size.held_out),
    random_subset(test, size.held_out),
)
y = targets.loc[train.table.index].to_numpy()

# %% tags=["display", "summary", "remove-input"]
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
# ## Networks on short windows
#
# The labels are normal (NORM), infarction (MI), ST-T change (STTC), conduction disturbance (CD) and hypertrophy (HYP).
# Each gets a sigmoid of its own, so any number can be present.
#
# These findings show in every beat, so each training step needs only a random 1.28 seconds. That costs an eighth of
# the whole ECG. The optimiser is Muon ([Jordan et al. 2024](../book/bibliography.md#jordan2024)), which learns more from each step than Adam does.


# %%
def short_crop(batch: torch.Tensor) -> torch.Tensor:
    start, shape = int(torch.randint(batch.shape[1] - 127, ())), (len(batch), 1, 10)
    gain, offset = (s * torch.randn(shape, device=batch.device) for s in (0.05, 0.03))
    gain[:, :, 8:] = offset[:, :, 8:] = 0  # age and sex
    return batch[:, start : start + 128] * gain.exp() + offset


sizes = Architecture(
    (32, 64), (64, 64, 128, 128), (2, 1, 2, 1), 1, 2, 128, 0.1, max_pool=True
)
schedule = Schedule(size.epochs, 128, 6e-3, 1, 0.0, 0.3, orthogonal=True)
preset = Preset(sizes, schedule, short_crop)


# %% [markdown]
# The networks also learn every detailed statement that has a hundred examples. Those answers are thrown away, but
# learning them teaches the five that we keep.


# %% tags=["hide-input"]
def with_person(ecgs) -> np.ndarray:
    """The eight leads, then age and sex as two constant channels."""
    signals, people = ecgs.signals(INDEPENDENT_LEADS), ecgs.table
    person = np.column_stack(
        [(people["age"].fillna(60) - 60) / 50, (people["sex"] == "male") / 3]
    )
    person = np.repeat(person[:, None].astype("f4"), ecgs.n_samples, axis=1)
    return np.dstack([signals - np.median(signals, axis=1, keepdims=True), person])


details = pd.DataFrame(train.table["codes"].tolist()).notna()
lessons = np.hstack([y, y, details.loc[:, details.sum() >= 100]])
began = cpu_seconds()
networks = [DeepClassifier(preset, random_state=seed + i) for i in range(size.networks)]
fit_together(networks, with_person(train), lessons)


def network_logits(network: DeepClassifier, ecgs) -> np.ndarray:
    X = with_person(ecgs)
    windows = [X[:, start : start + 128] for start in np.linspace(0, 872, 7, dtype=int)]
    p = np.array([network.predict_proba(window)[:, :10] for window in windows])
    return logit(p.clip(1e-7, 1 - 1e-7)).reshape(7, len(X), 2, 5).mean(axis=(0, 2))


# %% [markdown]
# ## Trees on measurements
#
# A cardiologist's criteria for hypertrophy are sums of amplitudes, which a network can only approximate. So boosted
# trees get the [wave measurements](wave_measurements.ipynb) of all twelve leads.


# %% tags=["hide-input"]
def measurements(ecg) -> np.ndarray:
    try:
        average = dominant_beat(ecg)
        waves = measure(average, TWELVE_LEADS).to_numpy().ravel()
    except UnmeasurableError:
        return np.full(162, np.nan)
    onset, offset, t_end = np.nanmedian(lead_boundaries(average), axis=0)
    beat = average.ecg.signal - average.ecg.signal[int(onset)]
    qrs, p_wave = beat[int(onset) : int(offset)], beat[60:130]
    extremes = [f(wave, axis=0) for wave in (qrs, p_wave) for f in (np.max, np.min)]
    sokolow = qrs[:, 10:].max() - qrs[:, 6].min()  # R in V5 or V6, and S in V1
    timing = [offset - onset, t_end - onset, average.next_beat]
    person = [ecg.age or np.nan, ecg.sex == "male"]
    return np.hstack([waves, *extremes, qrs.sum(axis=0), sokolow, timing, person])


@cached
def measured(ecgs) -> np.ndarray:
    return np.array(
        [measurements(ecg) for ecg in ecgs]
    )  # in this process, whose CPU time is counted


@cached
def boosted(X: np.ndarray, y: np.ndarray) -> list:
    settings = {
        "max_features": 0.2,
        "max_leaf_nodes": 16,
        "min_samples_leaf": 40,
        "early_stopping": False,
    }
    settings |= {
        "learning_rate": 0.05,
        "max_iter": size.trees,
        "random_state": seed,
    }
    with threadpool_limits(1):
        return [
            HistGradientBoostingClassifier(**settings).fit(X, column) for column in y.T
        ]


trees = boosted(measured(train), y)
cpu_minutes = (cpu_seconds() - began) / 60


# %%
def logits(ecgs) -> dict[str, np.ndarray]:
    each = [network_logits(network, ecgs) for network in networks]
    from_trees = np.column_stack(
        [tree.decision_function(measured(ecgs)) for tree in trees]
    )
    return {
        "trees": from_trees,
        "one network": each[0],
        "ensemble": np.mean(each, axis=0),
        "ensemble and trees": 0.6 * np.mean(each, axis=0) + 0.4 * from_trees,
    }


# %% [markdown]
# ## Against the benchmark
#
# Every choice above was made on fold 9, and fold 10 is the test.


# %% tags=["hide-input"]
def macro_area(ecgs, z: np.ndarray):
    truth = targets.loc[ecgs.table.index].to_numpy()
    return lambda rows: np.mean(
        [metrics.auroc(truth[rows, k], z[rows, k]) for k in range(5)]
    )


said = logits(test)
areas = {name: macro_area(test, z) for name, z in said.items()}
benchmark = estimates(areas, test.table["patient"], size.resamples, seed)
benchmark["on fold 9"] = [
    macro_area(validation, z)(slice(None)) for z in logits(validation).values()
]
run.compare(
    "superclass",
    benchmark.rename(columns={"value": "macro AUROC"}).rename_axis("model"),
    published("strodthoff_2021"),
    digits=3,
    caption="""Each step adds a little. The published models had one more fold to train on, but saw neither age nor
    sex.""",
)

# %% [markdown]
# ## A doubt for each label
#
# A label's uncertainty is how near its probability is to one half.

# %% tags=["hide-input"]
p, errors = expit(said["ensemble and trees"]), {}
for name, true, chance in zip(
    targets, targets.loc[test.table.index].to_numpy().T, p.T, strict=True
):
    errors[name] = metrics.referral_curves(
        (chance > 0.5) != true, {name: np.minimum(chance, 1 - chance)}
    )
run.figure(
    "per_label",
    pd.concat(errors.values()),
    lambda t: charts.referral(t, "error %", by="measure"),
    caption="For every label, the errors gather in the least certain answers. Drag the slider to read them.",
)

# %% [markdown]
# ## Exercises
#
# 1. If each label refers its own least certain quarter, how many ECGs have no label referred at all?

# %% tags=["solution", "hide-cell"]
doubt = pd.DataFrame(np.minimum(p, 1 - p)).rank(pct=True)
print(
    f"{(doubt <= 0.75).all(axis=1).mean():.0%}, so a person would still look at all the others."
)

# %% tags=["remove-input"]
run.uses(ptbxl.name, train=len(train), validation=len(validation), test=len(test))
area, low, high, _ = benchmark.loc["ensemble and trees"]
run.finish(auroc=area, auroc_low=low, auroc_high=high, cpu_minutes=cpu_minutes)

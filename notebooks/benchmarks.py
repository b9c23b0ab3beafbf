# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Speed and scale
#
# A method that takes a night to run is tried once, and its first result is believed. Is each step here cheap enough to
# repeat with many seeds, and does it stay cheap on an archive?
#
# ## Setting up
#
# The table `size`, in the folded code, says how much work a quick run does, and how much the full one that we recorded.

# %% tags=["parameters", "hide-input"]
data = "auto"  # auto, real or simulated
full = False  # True runs every peer on all the data, in 20 to 40 minutes
record = False  # write the results to book/results
seed = 0

# %% tags=["hide-input"]
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
import torch
import wfdb
from scipy.special import expit, softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits
from wfdb.processing import xqrs_detect

from ecglib import charts, delineate, detect_beats
from ecglib.datasets import labels, load_ludb, load_mitdb, load_ptbxl, simulate
from ecglib.datasets.catalogue import locate
from ecglib.datasets.variations import excerpt
from ecglib.evaluation import detection, metrics, split_folds, subsample
from ecglib.features import cohort_samples
from ecglib.models import SHRINKAGES, RegularisedLDA, patient_folds
from ecglib.models.deep.classifier import PRESETS, sample
from ecglib.models.deep.network import ResidualNetwork
from ecglib.models.deep.training import train
from ecglib.publishing import Run
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal.waves import BOUNDARIES
from ecglib.storage import book_home

run = Run("benchmarks", globals(), needs=["mitdb", "ludb", "ptb-xl"])
size = run.sizes(
    turns={"quick": 1, "full": 5},  # at most, of which the best counts
    peers={"quick": False, "full": True},
    seconds={"quick": 120, "full": 2000},  # of each Holter, which has 1,806
    marked={"quick": 10, "full": None},  # LUDB records. None takes them all
    patients={"quick": 60, "full": 475},
    new_patients={"quick": 60, "full": 1000},
    folds={"quick": 2, "full": 10},
    train={"quick": 200, "full": None},
    held_out={"quick": 60, "full": None},
    epochs={"quick": 2, "full": 8},
    whole_jobs={"quick": False, "full": True},  # from the paper's network on
)

# %% tags=["display", "summary", "remove-input"]
run.summary("""
    **What we found.** Beat detection is {beat_detection; .1f} times as fast as the fastest peer, and more accurate.
    Networks train {training_compact; .1f} times as fast as in plain PyTorch. From the shell, one ECG takes
    {waiting; one file; seconds; .1f} s, and a whole day of ECG {waiting; 24 hours; seconds; .0f} s. Memory hardly
    grows with the number of ECGs.
""")
run.opening(
    [
        ("trace", "The same input", "for us and for each peer"),
        ("gauge", "One run", "on one computer, taking turns"),
        ("numbers", "Time and accuracy", "side by side"),
    ],
    "A time means something only beside a peer's, measured on the same computer at the same moment.",
)


# %% [markdown]
# Times are CPU seconds, without compiling, and the best of several turns where a turn is
# short. The peers ([Brunner and Hofer 2023](../book/bibliography.md#brunner2023); [Makowski et al. 2021](../book/bibliography.md#makowski2021)) run only in a full run, after
# `make peers`; their recorded results are shown either way.


# %% tags=["hide-input"]
def race(contestants: dict, turns: int = 1) -> tuple[pd.Series, dict]:
    """The least CPU time of each, and what it returned. They take turns."""
    seconds, results = {name: [] for name in contestants}, {}
    for turn in range(min(turns, size.turns)):
        for name, contestant in contestants.items():
            if not turn or seconds[name][0] < 20:
                began = time.process_time()
                results[name] = contestant()
                seconds[name].append(time.process_time() - began)
    best = pd.Series({name: min(times) for name, times in seconds.items()})
    return best.rename("seconds").rename_axis("method"), results


def each(function, items: list):
    function(items[0])  # imports and compiles
    return lambda: [function(item) for item in items]


torch.set_num_threads(1)
threadpool_limits(1)
with_peers = size.peers and find_spec("neurokit2") and find_spec("sleepecg")
if with_peers:
    import neurokit2 as nk
    import sleepecg

# %% [markdown]
# ## Beat detection
#
# Every detector gets the first lead of all of MIT-BIH, and is scored as in
# [Finding the beats](beat_detection.ipynb). Ours averages the signal down to about 120 Hz before filtering, and
# looks closely only at the envelope's peaks. It was tuned on half of these records, so the
# last column leaves that half out.

# %% tags=["hide-input"]
holters = load_mitdb() if run.real else simulate.simulate_mitdb()
holters = [excerpt(h, 0, size.seconds) for h in holters]
first_leads = [h.ecg.pick(h.ecg.leads[0]) for h in holters]
detectors = {"ecglib": detect_beats}
if with_peers:
    detectors |= {
        "sleepecg": lambda e: sleepecg.detect_heartbeats(e.signal[:, 0], e.fs),
        "NeuroKit2": lambda e: nk.ecg_findpeaks(
            nk.ecg_clean(e.signal[:, 0], e.fs), e.fs
        )["ECG_R_Peaks"],
        "XQRS": lambda e: xqrs_detect(e.signal[:, 0], e.fs, verbose=False),
    }
seconds, found = race({k: each(d, first_leads) for k, d in detectors.items()}, turns=5)
beats = seconds.to_frame()
for name, marks in found.items():
    counts = detection.detection_counts(holters, marks)
    beats.loc[name, ["Se", "+P"]] = detection.detection_rates(counts)[["Se", "+P"]]
    beats.loc[name, "errors on DS2"] = (
        counts.query("group == 'DS2'").eval("missed + false").sum()
    )
run.keep(
    "detection",
    beats.astype({"errors on DS2": int}).rename(
        columns={"Se": "sensitivity %", "+P": "positive predictive value %"}
    ),
)
run.table(
    "detection", caption="Our detector is both the fastest and the most accurate."
)


# %% [markdown]
# ## Wave boundaries
#
# All twelve leads of LUDB's test records, scored as in [Measuring the waves](wave_measurements.ipynb). NeuroKit2's
# wavelet method sees one lead and one beat at a time. Ours looks once at the average beat.


# %% tags=["hide-input"]
def neurokit_waves(ecg) -> pd.DataFrame:
    names = ["ECG_R_Onsets", "ECG_R_Offsets", "ECG_T_Offsets"]
    tables = [pd.DataFrame(columns=["lead", *BOUNDARIES])]
    for lead in ecg.leads:
        with warnings.catch_warnings(action="ignore"):
            clean = nk.ecg_clean(ecg.lead(lead), ecg.fs)
            peaks = nk.ecg_findpeaks(clean, ecg.fs)["ECG_R_Peaks"]
            try:
                marks = nk.ecg_delineate(clean, peaks, ecg.fs, method="dwt")[1]
            except (ValueError, IndexError, KeyError, ZeroDivisionError):
                continue  # its marks in this lead count as not found
        columns = [pd.Series(marks[name], dtype=float) for name in names]
        tables.append(pd.concat(columns, axis=1, keys=BOUNDARIES).assign(lead=lead))
    return pd.concat(tables)


marked = load_ludb() if run.real else simulate.simulate_ludb()
marked = [r for r in marked if r.group == "test"][: size.marked]
methods = {"ecglib": delineate} | ({"NeuroKit2": neurokit_waves} if with_peers else {})
ecgs = [r.ecg for r in marked]
seconds, found = race({k: each(method, ecgs) for k, method in methods.items()}, turns=3)
waves = seconds.to_frame()
for name, tables in found.items():
    errors = pd.concat(map(detection.boundary_errors, marked, tables))
    waves.loc[name, "found %"] = 100 * errors["error"].notna().mean()
    spread = errors.groupby("boundary")["error"].std()[BOUNDARIES]
    waves.loc[name, ["onset SD ms", "offset SD ms", "T end SD ms"]] = spread.to_numpy()
run.keep("waves", waves)
run.table(
    "waves",
    digits=1,
    caption="Working on the average beat is far quicker, and scatters less.",
)

# %% [markdown]
# ## The shrinkage search
#
# One inner search of [the de Chazal chapter](de_chazal_lda.ipynb): 18 values of $\alpha$ by ten folds, on the beats of
# 475 patients. Both get the same rows and folds. Ours decomposes the covariance once per
# fold, since $\Sigma = U \Lambda U^\mathsf{T}$ gives
# $\Sigma(\alpha)^{-1} = U [(1 - \alpha)\Lambda + \alpha I]^{-1} U^\mathsf{T}$. The accuracy is per beat, on fold 9.

# %% tags=["hide-input"]
ptbxl = load_ptbxl() if run.real else simulate.simulate_ptbxl()
learn, held_out, _ = split_folds(ptbxl.labelled(labels.structure(ptbxl.table["codes"])))


def beat_table(cohort, n_records: int) -> tuple[np.ndarray, pd.DataFrame]:
    X, records = cohort_samples(subsample(cohort, n_records, seed))
    return np.nan_to_num(X.astype(float), nan=60), cohort.table.loc[records]


X, people = beat_table(learn, size.patients)
X_new, new_people = beat_table(held_out, size.new_patients)
y, patients, n_folds = (
    people["label"].to_numpy(str),
    people["patient"],
    size.folds,
)
grid = GridSearchCV(
    make_pipeline(StandardScaler(), LinearDiscriminantAnalysis(solver="lsqr")),
    {"lineardiscriminantanalysis__shrinkage": SHRINKAGES},
    cv=PredefinedSplit(patient_folds(y, patients, n_folds, seed)),
)
lda = RegularisedLDA(SHRINKAGES, n_folds, seed)
searches = {
    "ecglib": partial(lda.fit, X, y, patients=patients),
    "GridSearchCV": partial(grid.fit, X, y),
}
seconds, found = race(searches, turns=3)
accuracy = {
    k: 100 * model.score(X_new, new_people["label"]) for k, model in found.items()
}
search = seconds.to_frame().assign(**{"accuracy %": pd.Series(accuracy)})
run.keep("search", search)
run.table(
    "search",
    caption="The same search, with the same result, in a fraction of the time.",
)

# %% [markdown]
# ## Training
#
# The same network and training loop, as plain float32 `Conv1d` and in our form. Ours keeps
# the channels last, computes in bfloat16 where the processor has it natively, and does the
# normalisation, activation and dropout in one pass over memory. The reference run's processor lacks
# bfloat16, so there both forms use float32.
#
# The `compact` network gets its whole schedule on `diagnosis`, and is scored on fold 9. The `paper` network gets only
# a few steps. [The shipped models](shipped_models.ipynb) show what such training reaches on a standard benchmark.

# %% tags=["hide-input"]
diagnosed = ptbxl.labelled(labels.diagnosis(ptbxl.table["codes"]))
learn, held_out, _ = split_folds(diagnosed)
learn = subsample(learn, size.train, seed)
held_out = subsample(held_out, size.held_out, seed)
classes = np.unique(learn.table["label"])
(inputs, targets), (new_inputs, truth) = (
    (
        torch.tensor(part.signals(INDEPENDENT_LEADS)),
        metrics.class_indices(part.table["label"], classes),
    )
    for part in (learn, held_out)
)


def trained(preset, plain: bool, n_ecgs: int | None = None, **changes):
    torch.manual_seed(seed)
    network = ResidualNetwork(preset.sizes, 8, len(classes), plain)
    training_set = inputs[:n_ecgs], torch.tensor(targets[:n_ecgs])
    schedule = replace(preset.schedule, **changes)
    return train(network, *training_set, schedule, False, preset.augment, not plain)[-1]


def area(logits: torch.Tensor) -> float:
    return metrics.pairwise_auroc(truth, logits.softmax(-1).mean(0).double().numpy())


FORMS = {"ecglib": False, "plain Conv1d": True}
for plain in FORMS.values():  # the first step prepares the processor's kernels
    trained(PRESETS["compact"], plain, n_ecgs=64, epochs=1, balance=0)
compact = partial(trained, PRESETS["compact"], epochs=size.epochs)
seconds, networks = race({k: partial(compact, plain) for k, plain in FORMS.items()})
areas = {
    name: area(sample(network, new_inputs, 1)) for name, network in networks.items()
}
training = {"compact": seconds.to_frame().assign(AUROC=pd.Series(areas))}
if size.whole_jobs:
    large = partial(trained, PRESETS["paper"], n_ecgs=256, epochs=1)
    seconds, _ = race({k: partial(large, plain) for k, plain in FORMS.items()}, turns=2)
    training["paper"] = seconds.to_frame()
training = pd.concat(training, names=["network"])
run.keep("training", training)
run.table(
    "training",
    digits={"AUROC": 3, "": 1},
    caption="Our form is faster, and both learn about equally well.",
)


# %% [markdown]
# ## Asking many times
#
# MC dropout makes 25 passes over fold 9, and the ensemble one pass with each of five networks. The plain loop has the
# same weights, and each takes the batch size that suits it. Ours runs the layers before the first dropout only once, and like the
# chapters uses bfloat16 where the processor has it. Our second row always uses float32.


# %% tags=["hide-input"]
def as_plain(network) -> ResidualNetwork:
    plain = ResidualNetwork(PRESETS["compact"].sizes, 8, len(classes), plain=True)
    weights = network.state_dict()
    plain.load_state_dict(
        {k: weights[k].reshape(v.shape) for k, v in plain.state_dict().items()}
    )
    return plain


@torch.no_grad()
def plain_loop(network, inputs, n_draws: int, dropout: bool) -> torch.Tensor:
    for layer in network.modules():
        layer.training = dropout and isinstance(layer, torch.nn.Dropout)
    passes = (
        [network(batch)[0] for batch in inputs.split(128)] for _ in range(n_draws)
    )
    return torch.stack([torch.cat(outputs) for outputs in passes])


def ask(loop, members: list, n_draws: int) -> torch.Tensor:
    return torch.cat([loop(net, new_inputs, n_draws, n_draws > 1) for net in members])


# The time does not depend on the weights, so one network stands in for all five.
ours, plain = networks["ecglib"], as_plain(networks["ecglib"])
asking = {}
for job, (n_members, n_draws) in {"MC dropout": (1, 25), "ensemble": (5, 1)}.items():
    loops = {
        "ecglib": partial(
            ask, partial(sample, mixed_precision=True), [ours] * n_members, n_draws
        ),
        "ecglib, float32": partial(ask, sample, [ours] * n_members, n_draws),
        "plain loop": partial(ask, plain_loop, [plain] * n_members, n_draws),
    }
    seconds, found = race(loops, turns=5)
    asking[job] = seconds.to_frame().assign(
        AUROC=[area(logits) for logits in found.values()]
    )
asking = pd.concat(asking, names=["job"])
run.keep("asking", asking)
run.table(
    "asking",
    digits={"AUROC": 3, "": 2},
    caption="Ours gains most on MC dropout, and the AUROC hardly moves.",
)


# %% [markdown]
# ## Loading PTB-XL
#
# Every 100 Hz record into one array, with the files already in the system's memory. *Cold*
# starts with an empty ecglib cache, and checks each header instead of parsing it. *Cached*
# reads the one file that the cold load wrote. This and what follows need a full run, and
# otherwise show only the recorded one.


# %% tags=["hide-input"]
def load_cold() -> np.ndarray:
    with (
        tempfile.TemporaryDirectory() as empty,
        patch.dict(os.environ, ECGLIB_CACHE=empty),
    ):
        return load_ptbxl().signals()


def load_with_wfdb() -> np.ndarray:
    table = pd.read_csv(locate("ptb-xl") / "ptbxl_database.csv", index_col="ecg_id")
    stems = f"{locate('ptb-xl')}/" + table["filename_lr"][ptbxl.table.index]
    return np.array([wfdb.rdsamp(stem)[0] for stem in stems], np.float32)


measured = {
    "detection": beats,
    "waves": waves,
    "search": search,
    "training": training,
    "asking": asking,
}


def full_only(name: str, measure, digits: int | dict[str, int], caption: str):
    if size.whole_jobs and run.real:
        measured[name] = measure()
        run.keep(name, measured[name])
        return run.table(name, caption, digits=digits)
    if (table := run.across_variants(name).get("")) is None:
        return charts.note("This has not been recorded.")
    return charts.table(table, digits, f"{caption} This is the reference run.")


def loading() -> pd.DataFrame:
    loaders = {
        "ecglib, cold": load_cold,
        "ecglib, cached": lambda: load_ptbxl().signals(),
        "wfdb.rdsamp": load_with_wfdb,
    }
    seconds, found = race(loaders, turns=3)
    gaps = [np.abs(signals - found["wfdb.rdsamp"]).max() for signals in found.values()]
    return seconds.to_frame().assign(
        **{"largest difference, mV": np.array(gaps, float)}
    )


full_only("loading", loading, 2, caption="All three give the same samples.")

# %% [markdown]
# ## The gains together

# %% tags=["hide-input"]
JOBS = {  # the table of each, and its part where a table holds two races
    "beat detection": ("detection", None),
    "wave boundaries": ("waves", None),
    "shrinkage search": ("search", None),
    "training, compact": ("training", "compact"),
    "training, paper": ("training", "paper"),
    "MC dropout": ("asking", "MC dropout"),
    "ensemble": ("asking", "ensemble"),
    "loading": ("loading", None),
}


def against_peers(table_named) -> pd.DataFrame:
    """Our seconds and the fastest peer's, for each job in which a peer ran."""
    rows = {}
    for job, (name, part) in JOBS.items():
        table = table_named(name)
        if table is None or (part and part not in table.index):
            continue  # a quick run skips some
        seconds = table["seconds"][part] if part else table["seconds"]
        peers = seconds[~seconds.index.str.startswith("ecglib")]
        rows[job] = {"ecglib": seconds.iloc[0], "peer": peers.min()}
    return pd.DataFrame(rows).T.dropna().eval("gain = peer / ecglib")


times = against_peers(run.reference)
times["job"] = [f"{job} ({gain:.1f}×)" for job, gain in times["gain"].items()]
charts.figure(
    charts.dots(
        times.melt("job", ["ecglib", "peer"], "who", "CPU seconds"),
        "CPU seconds",
        "job",
        "who",
        log_x=True,
    ),
    caption="""In the reference run, every job is faster than its fastest peer, by the factor in brackets. The scale is
    logarithmic.""",
)

# %% [markdown]
# ## Waiting for `interpret`
#
# From here on the times are those on the clock, for a new process that may use every core. The memory is the peak of
# that process and its workers together. The short files are PTB-XL's at 500 Hz. The day is the two leads of MIT-BIH's 48
# records, end to end.

# %% tags=["hide-input"]


def cost(*arguments, **environment) -> dict[str, float]:
    began, peak = time.perf_counter(), 0
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    for limit in ("OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT", "PYTHONDONTWRITEBYTECODE"):
        variables.pop(limit, None)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(
        [sys.executable, *map(str, arguments)], env=variables, **quiet
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):  # it ended while it was being counted
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(min(0.02 + (time.perf_counter() - began) / 100, 0.5))
    if process.returncode:
        raise RuntimeError(f"{arguments[:3]} failed.")
    return {"seconds": time.perf_counter() - began, "peak MB": peak / 1e6}


def interpret_cost(n_files: int, *flags, **environment) -> dict[str, float]:
    headers = sorted(map(str, (locate("ptb-xl") / "records500").rglob("*.hea")))
    return cost(
        "-m", "ecglib", "interpret", *np.resize(headers, n_files), *flags, **environment
    )


def waiting() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        day = np.vstack([np.rint(200 * h.ecg.signal).astype("<i2") for h in holters])
        day.tofile(Path(folder, "day.dat"))
        channels = [f"day.dat 16 200 16 0 0 0 0 {lead}" for lead in ("MLII", "V1")]
        Path(folder, "day.hea").write_text(
            "\n".join([f"day 2 360 {len(day)}", *channels])
        )
        interpret_cost(12, "--report", folder)  # which fills the caches
        costs = {
            "ecglib --help": cost("-m", "ecglib", "--help"),
            "one file, first use": interpret_cost(1, NUMBA_CACHE_DIR=folder),
            "one file": interpret_cost(1),
            "1,000 files": interpret_cost(1000),
            "24 hours": cost("-m", "ecglib", "interpret", f"{folder}/day.hea"),
            "first report": interpret_cost(
                1, "--report", folder, ECGLIB_CACHE=f"{folder}/empty"
            ),
            "one report": interpret_cost(1, "--report", folder),
            "eleven reports": interpret_cost(11, "--report", folder),
        }
    return pd.DataFrame(costs).T.rename_axis("job")


full_only(
    "waiting",
    waiting,
    {"seconds": 2, "": 0},
    caption="Most of the wait for one file is start-up, so a thousand take only about ten times as long.",
)

# %% [markdown]
# ## Waiting for `audit`
#
# An audit resamples the patients for every interval, so its work grows with both the rows and the classes. These two
# tables of predictions are simulated, because only their size matters here.


# %% tags=["hide-input"]
def simulated_predictions(n_rows: int, n_classes: int, several: bool) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    names = [f"class{number}" for number in range(n_classes)]
    logits = rng.normal(-3, 3, (n_rows, n_classes))
    p = pd.DataFrame(
        expit(logits) if several else softmax(logits, axis=1), columns=names
    )
    table = p.add_prefix("p_").assign(patient=np.arange(n_rows) // 2)
    if several:
        return table.join((p > rng.random(p.shape)).astype(int).add_prefix("y_"))
    return table.assign(
        label=(p.cumsum(axis=1) > rng.random((n_rows, 1))).idxmax(axis=1)
    )


def auditing() -> pd.DataFrame:
    tables = {
        "100,000 rows, one of 10 classes": simulated_predictions(100_000, 10, False),
        "2,000 rows, any of 71 labels": simulated_predictions(2000, 71, True),
    }
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "predictions.csv")
        for name, table in tables.items():
            table.to_csv(file, index=False)
            costs[name] = cost("-m", "ecglib", "audit", file)
    return pd.DataFrame(costs).T.rename_axis("simulated table")


full_only(
    "auditing",
    auditing,
    {"seconds": 1, "": 0},
    caption="Even a large table is audited in seconds.",
)

# %% [markdown]
# ## Ten times the input
#
# An archive does not fit in memory, so each of these jobs reads from disk in batches. The records are repeated to make up
# the numbers. Training is one epoch of the network that [your cohort](your_cohort.ipynb) gets.

# %% tags=["hide-input"]
SETUP = """
import sys, dataclasses, numpy as np
from ecglib.datasets.ptbxl import load_ptbxl
cohort = load_ptbxl()
table = cohort.table.iloc[np.arange(int(sys.argv[1])) % len(cohort)]
cohort = dataclasses.replace(cohort, table=table.reset_index())
"""
MEASURE = """
from ecglib.features.measurements import measure_cohort
measure_cohort(cohort, ["V2", "V3", "V4"])
"""
TRAIN = """
from ecglib.datasets.labels import superclass
from ecglib.trained.fitting import SIZES, Schedule, train_from_disk
targets = superclass(cohort.table["codes"]).reindex(cohort.table.index, fill_value=0)
train_from_disk(cohort, targets.to_numpy(), SIZES, Schedule(1, 128, 1e-3), 0)
"""


def growth() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as empty:

        def script(text: str, n: int) -> dict[str, float]:
            return cost("-c", SETUP + text, n, ECGLIB_CACHE=empty)

        script("", 1)  # which puts the signals, and nothing else, in that cache
        jobs = {
            "wave measurements": (2500, partial(script, MEASURE)),
            "interpret": (400, interpret_cost),
            "training": (5000, partial(script, TRAIN)),
        }
        costs = {
            (k, n * fewest): job(n * fewest)
            for k, (fewest, job) in jobs.items()
            for n in (1, 10)
        }
    return pd.DataFrame(costs).T.rename_axis(["job", "ECGs"])


if size.whole_jobs and run.real:
    run.keep("growth", growth())
grown = run.reference("growth").reset_index()
charts.figure(
    {
        title: charts.lines(grown, "ECGs", y, "job", log_x=True)
        for title, y in [("Time", "seconds"), ("Memory", "peak MB")]
    },
    caption="""In the reference run, ten times the ECGs take several times as long, and at most about a tenth more
    memory. The axes do not start at zero.""",
)


# %% [markdown]
# What does grow is the result: a row of features for each ECG, or for each beat in de Chazal's method. The Vranken
# chapter's `DeepClassifier` also holds its training set in memory, at 32 kB for each ECG. For more cores than one
# computer has, see [clusters](../book/guide/clusters.md).
#
# ## Building this book
#
# We build a copy of the book on the real data. A *cold* build starts with no pages and an empty cache. Then we edit
# Linh's chapter as a reader would: first its words, and then its equation for the memberships.


# %% tags=["hide-input"]
def building() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        for name in ("book", "notebooks"):
            shutil.copytree(
                book_home() / name,
                home / name,
                ignore=shutil.ignore_patterns("*.ipynb"),
            )
        for name in ("_config.yml", "_toc.yml"):
            shutil.copy(book_home() / name, home)

        chapter = home / "notebooks" / "linh_hermite_tsk.py"
        out = home / "out"

        def build(old: str = "", new: str = "") -> dict[str, float]:
            source = chapter.read_text(encoding="utf-8")
            if old not in source:
                raise ValueError(f"Linh's chapter no longer has {old!r} to edit.")
            chapter.write_text(source.replace(old, new), encoding="utf-8")
            began = time.time()
            command = ["-m", "ecglib", "book", "--data", "real", "--out", out]
            spent = cost(*command, ECGLIB_BOOK=home, ECGLIB_CACHE=out / "cache")
            pages = out.glob("executed/*.ipynb")
            n_run = sum(page.stat().st_mtime > began for page in pages)
            return {"seconds": spent["seconds"], "chapters run": n_run}

        builds = {
            "cold": build(),
            "nothing changed": build(),
            "words edited": build("## Setting up", "## Getting ready"),
            "an equation edited": build("** (1 / (m - 1))", "** (2 / (m - 1))"),
        }
    return pd.DataFrame(builds).T.rename_axis("build")


full_only(
    "builds",
    building,
    0,
    caption="After the first build, only what an edit reaches runs again.",
)

# %% [markdown]
# ## Limits
#
# - The computer was a virtual one on a shared host. The same job there can take a third longer from one minute to the next,
#   and twice as long when the host is busy. A newer processor can be twice as fast. So the factors travel
#   better than the seconds.
# - `compact` is trained once in each form, so its factor is the least certain.
# - The factors for the networks belong to this processor, which lacks native bfloat16. Expect larger ones from a
#   processor that has it.
# - The networks are asked in a process that has just trained them, and still holds that memory. A new process on Linux
#   can lose the ensemble's whole gain in asking for fresh memory. [One setting](../book/guide/running.md#long-runs) restores it.
#
# ## Exercises
#
# 1. How does the detector's time for each second of ECG change between ten seconds and the whole of a record?

# %% tags=["solution", "hide-cell"]
print("On this computer, with", "a real ECG:" if run.real else "a simulated ECG:")
for ecg in (first_leads[0].crop(0, 10), first_leads[0]):
    seconds, _ = race({"ours": each(detect_beats, [ecg] * 20)})
    print(
        f"{ecg.duration:.0f} s: {1e6 * seconds.iloc[0] / 20 / ecg.duration:.0f} µs for each second"
    )

# %% tags=["remove-input"]
run.uses("MIT-BIH 1.0.0", records=len(holters))
run.uses("LUDB 1.0.1", records=len(marked))
run.uses(ptbxl.name, records=len(ptbxl))
gains = against_peers(measured.get)["gain"]
headline = {job.replace(",", "").replace(" ", "_"): gain for job, gain in gains.items()}
if "waiting" in measured:
    headline["one_file_seconds"] = measured["waiting"].loc["one file", "seconds"]
run.finish(**headline)

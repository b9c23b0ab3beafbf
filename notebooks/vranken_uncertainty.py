# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Vranken 2021: asking a deep network many times
#
# A deep network reads the raw ECG, and will name a diagnosis for anything that it is shown. Can it be made to say "ask
# a cardiologist" instead? [Vranken et al. (2021)](../book/bibliography.md#vranken2021) compared nine ways of measuring
# its doubt, and recommended two.
#
# ## Setting up
#
# The paper's experiment needs dozens of networks, which take most of an hour to train. So the book keeps what they
# answered, and this chapter starts from those [stored predictions](../book/guide/predictions.md). The lines below are
# the ones that trained them. If you edit a line that training uses, or set `train`, the chapter trains again, at the
# size that `size` gives. A quick run leaves out the random weights, ensembles and snapshots, unless `methods` names them. If you
# edit an uncertainty, you get its result on the real patients at once.

# %% tags=["parameters"]
data = "auto"  # for training: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the results to book/results
train = False  # True trains the networks, even if their predictions are stored
task = "diagnosis"  # or triage
dataset = "ptb-xl"  # or cpsc2018, for diagnosis
withhold = False  # keep one disease out of training
train_size = 0  # training records, or 0 for all
preset = "compact"  # or paper
methods = "all"  # or names with commas, such as "none,MCD"
repeats = 0  # seeds. With 0, compact has three, and paper one
readers = ""  # a table of test records with the columns record, reader_1 and reader_2
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run, published, require

require("dataset", dataset, ["ptb-xl", "cpsc2018"])
require("task", task, ["diagnosis", "triage"] if dataset == "ptb-xl" else ["diagnosis"])
require("preset", preset, ["compact", "paper"])
variants = ["task", "withhold", "train_size", "preset", "methods", "repeats"]
inputs = ["task", "dataset", "methods", "repeats", "readers"]
run = Run("vranken_uncertainty", globals(), [dataset], variants, inputs)
require("train_size", train_size, above=-1)
require("repeats", repeats, above=-1)
size = run.sizes(
    seeds={"quick": 3, "full": 3},
    smallest_class={"quick": 10, "full": 30},
    each_class={"quick": 400, "full": None},  # training ECGs. None takes them all
    validation={"quick": 300, "full": None},
    test={"quick": None, "full": None},
    ecgs_seen={"quick": 26_000, "full": None},  # None suits the epochs to the task
    draws={"quick": 6, "full": 25},  # from a network that answers at random
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** Referral works. Handing the least certain quarter of the ECGs to a person raises the share that
    are right from {scores; softmax; 0%; .0%} to {scores; softmax; 25%; .0%}. But over three seeds, no method clearly
    ranks the errors better than the network's plain output, the [softmax](../book/glossary.md#softmax), which costs
    nothing. Two small details decide whether a method works at all: what its loss averages, and what it takes the variance of.
""")
run.opening(
    [
        ("trace", "Eight raw leads", "with no beat detection and no features"),
        ("network", "A residual network", "gives each class a probability"),
        ("votes", "Many answers", "from dropout, random weights or five networks"),
        ("gauge", "Their spread", "is the uncertainty"),
        ("decision", "Referral", "of the least certain ECGs"),
    ],
    "The paper's idea: a network that is asked many times disagrees with itself where it is unsure.",
)

# %% [markdown]
# ## The input
#
# The other papers first find the beats and measure them. This network gets ten seconds of voltage, and has to work out
# for itself what matters. It reads eight leads, because the other four are sums of leads I and II and say nothing new.
# We follow one real ECG, which is in none of our data sets.

# %%
from ecglib.datasets import resting_example
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal import resample

our_ecg = resample(resting_example(), 100).pick(*INDEPENDENT_LEADS)
print(our_ecg.signal.shape)

# %% tags=["display", "hide-input"]
from ecglib.datasets import RESTING_CREDIT

charts.figure(
    charts.ecg_paper(our_ecg.pick("II", "V1", "V5").crop(0, 6)),
    caption=f"Three of the eight leads that the network reads. The rhythm is regular. {RESTING_CREDIT}",
)

# %% [markdown]
# ## The residual block
#
# A *convolution* slides a small pattern of weights along the signal, and reports how well it matches at each moment.
# Each pattern gives a new signal, called a *channel*. The network is a stack of blocks that turn channels into more
# abstract channels.
#
# A diagnosis may lie in the shape of one wave, or in the timing of several. So a block has two branches. The near one
# reads five neighbouring samples. The far one is *dilated*: it reads five samples with gaps between them. Their results
# are set side by side, and added to the block's own input:
#
# $$ y = x + \big[\, \text{near}(x),\ \text{far}(x) \,\big] \tag{1} $$
#
# That addition makes it *residual*. A block has only to learn a correction, which keeps a deep stack trainable.
#
# In the code, `layers` makes the parts. An *activation* scales each channel and cuts off its negative values.
# *Dropout* sets a random share of the values to zero during training. A `stride` of 2 keeps every second moment.

# %%
import torch
from torch import nn


class ResidualBlock(nn.Module):
    def __init__(self, layers, n_in: int, n_out: int, stride: int, dilation: int):
        super().__init__()

        def branch(spacing: int) -> nn.Module:
            half = n_out // 2
            return layers.chain(
                layers.convolution(n_in, half, kernel=1),
                layers.activation(half),
                layers.dropout(),
                layers.convolution(half, half, 5, stride, dilation=spacing),
            )

        self.activation = layers.activation(n_in)
        self.near = branch(spacing=1)
        self.far = branch(spacing=dilation)
        self.shortcut = nn.Identity()
        if n_in != n_out or stride > 1:  # then x must be brought to the shape of y
            self.shortcut = layers.convolution(n_in, n_out, 1, stride)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        active = self.activation(x)
        return self.shortcut(x) + torch.cat([self.near(active), self.far(active)], 1)


# %% [markdown]
# Here is our ECG going through one untrained block. It comes out with more channels, and half as long.

# %%
from ecglib.models.deep.network import Layers

block = ResidualBlock(Layers(plain=True, dropout=0.1), 8, 32, stride=2, dilation=2)
channels = torch.tensor(our_ecg.signal.T[None], dtype=torch.float32)
print(list(channels.shape[1:]), "becomes", list(block(channels).shape[1:]))

# %% [markdown]
# The preset `compact` stacks four of these blocks, and is small enough to train hundreds of times. The preset `paper`
# is the authors' own network. It has sixteen blocks of a slightly different form, which it takes from the library.
#
# ## The focal loss
#
# After the last block, the network gives each class a score $z$, called a [logit](../book/glossary.md#logit). The
# softmax turns those into probabilities, $p_k = e^{z_k} / \sum_j e^{z_j}$.
#
# Training punishes a low probability for the true class. Most ECGs are normal and easy, and together they could drown
# the rare hard ones. So the *focal* loss turns down the cases that are already right, by an exponent $\gamma = 1$:
#
# $$ L = -(1 - p_\text{true})^\gamma \log p_\text{true} \tag{2} $$


# %%
def focal_loss(log_p: torch.Tensor, truth: torch.Tensor, gamma: float) -> torch.Tensor:
    """log_p has a row for each ECG, and truth holds the column of its class."""
    log_p_true = log_p[torch.arange(len(truth)), truth]
    still_to_learn = (1 - log_p_true.exp()).clamp(min=1e-8)
    return -(still_to_learn**gamma * log_p_true).mean()


for p_true in (0.1, 0.5, 0.9):
    loss = focal_loss(torch.tensor([[p_true]]).log(), torch.tensor([0]), gamma=1)
    print(f"A probability of {p_true} costs {loss:.2f}")

# %% [markdown]
# ## A second output, for the doubt
#
# The paper tells two kinds of doubt apart. [Aleatoric](../book/glossary.md#aleatoric-uncertainty) doubt lies in the ECG
# itself, which may be noisy or borderline. [Epistemic](../book/glossary.md#epistemic-uncertainty) doubt lies in the
# network, which may have seen too few ECGs of the kind.
#
# For the first kind, the network gets an *auxiliary output*, **AUX**. Beside each logit it gives a number $s$, which
# the paper calls a log variance. Random noise $\epsilon$ of the size $e^s$ is added to the logit 100 times, and the
# results are averaged:
#
# $$ \hat z = \frac{1}{100} \sum_{t=1}^{100} \big(z + e^s \epsilon_t\big) \tag{3} $$
#
# The AUX loss is equation 2 for these noisy logits. Noise hurts a sure answer, so the network should learn to keep $s$
# low where it is sure.


# %%
def noisy_logits(logits: torch.Tensor, log_variances: torch.Tensor) -> torch.Tensor:
    noise = torch.randn(100, *logits.shape, device=logits.device)
    return (logits + log_variances.exp() * noise).mean(dim=0)


# %% [markdown]
# That is what the authors' code does. The paper cites
# [Kendall and Gal (2017)](../book/bibliography.md#kendall2017), who average the *probabilities*, after the softmax. It
# looks like a small difference, so we will train both.


# %%
def kendall_logits(logits: torch.Tensor, log_variances: torch.Tensor) -> torch.Tensor:
    noise = torch.randn(100, *logits.shape, device=logits.device)
    log_p = (logits + (log_variances / 2).exp() * noise).log_softmax(dim=-1)
    return log_p.logsumexp(dim=0) - np.log(100)  # the log of the mean probability


# %% [markdown]
# ## Four ways to get many answers
#
# For the second kind of doubt, the paper asks for many answers and sees how much they differ. Networks that have all
# learnt the same from plenty of data should agree.
#
# | Name | Stands for | The many answers come from |
# |---|---|---|
# | MCD | Monte Carlo dropout | One network, asked 25 times with its dropout left on |
# | VI | Variational inference | One network in which each weight is a Gaussian, drawn afresh 25 times |
# | ENS | Ensemble | Five networks, each trained from another random start |
# | SSE | Snapshot ensemble | One training that converges five times, with a copy kept each time |
#
# The library's `Method` says how many networks a source needs, and of what kind. We hand each our block and our losses.

# %%
from ecglib.confidence import Method


def networks(source: str, aux, block, preset: str, epochs: int, repeat: int) -> list:
    """The untrained networks that one source of answers needs."""
    method = Method(source, averaged=aux or "logits", members=5)
    team = method.networks(epochs, seed + 5 * repeat, preset)
    ours = {"block": block if preset == "compact" else None, "focal_loss": focal_loss}
    return [network.set_params(**ours) for network in team]


# %% [markdown]
# ## The data
#
# The Utrecht ECGs are private, so we rebuild the paper's two tasks on PTB-XL
# ([Wagner et al. 2020](../book/bibliography.md#wagner2020)), with the model-labelled
# [labels that also read its reports](label_errors.ipynb).
#
# **Diagnosis** has the paper's classes, except ST elevation, which is too rare here. As in the paper, an ECG must have
# exactly one of them, which [flatters every error rate](referral.ipynb). **Triage** asks how soon a cardiologist should
# look, by a model-labelled table that no clinician has reviewed.
#
# `withhold` keeps a disease out of training: atrial fibrillation for diagnosis, and the acute arrhythmias for triage.

# %% tags=["experiment"]
from dataclasses import replace
from functools import cache

from ecglib.datasets import (
    labels,
    load_cpsc2018,
    load_ptbxl,
    simulate_ptbxl,
    with_reports,
)
from ecglib.evaluation import split_folds, subsample


@cache
def patients(task: str, withhold: bool, train_size: int) -> tuple:
    """Those for training, validation and testing."""
    if dataset == "cpsc2018":
        if not run.real:
            raise ValueError("CPSC2018 is not simulated. Run `ecglib fetch cpsc2018`.")
        cohort = load_cpsc2018()
        cohort = cohort.select(cohort.table["label"].notna())
    else:
        ptbxl = with_reports(load_ptbxl()) if run.real else simulate_ptbxl()
        labelling = labels.diagnosis if task == "diagnosis" else labels.triage
        cohort = ptbxl.labelled(labelling(ptbxl.table["codes"]), size.smallest_class)
    if task == "diagnosis":
        has_it = cohort.table["label"] == "AF"
    else:
        has_it = ~cohort.table["codes"].map(labels.ACUTE_ARRHYTHMIAS.isdisjoint)
    cohort = replace(cohort, table=cohort.table.assign(withheld=has_it))
    training, validation, test = split_folds(cohort)
    if train_size:
        training = subsample(training, train_size, seed)
    elif size.each_class:  # most are normal, and a quick run needs few of those
        shuffled = training.table.sample(frac=1, random_state=seed)
        training = training.select(
            shuffled.groupby("label").head(size.each_class).index
        )
    return (
        training.select(~training.table["withheld"]) if withhold else training,
        subsample(validation, size.validation, seed),
        subsample(test, size.test, seed),
    )


# %% [markdown]
# `ask` trains the networks of one source, and keeps every logit that they give for the test patients. It also shows
# them our ECG, with more and more noise. On the validation patients we need only each method's answer, so the 25 draws
# are averaged there.

# %% tags=["experiment"]
from scipy.special import softmax

from ecglib.cache import Stopwatch
from ecglib.confidence import fit_together
from ecglib.evaluation import Predictions, describe_ecgs


def epochs_for(task: str, preset: str, n_ecgs: int) -> int:
    if size.ecgs_seen:
        return 1 if preset == "paper" else min(round(size.ecgs_seen / n_ecgs), 40) or 1
    if preset == "paper" or n_ecgs < 3000:
        return 20
    return {"diagnosis": 8, "triage": 5}[task]  # about as many steps


def ask(source: str, aux, block, task, withhold, train_size, preset) -> dict:
    training, validation, test = patients(task, withhold, train_size)
    epochs = epochs_for(task, preset, len(training))
    n_seeds = repeats or (size.seeds if preset == "compact" else 1)
    teams = [networks(source, aux, block, preset, epochs, i) for i in range(n_seeds)]
    everyone = [network for team in teams for network in team]
    with Stopwatch() as cost:
        X = training.signals(INDEPENDENT_LEADS)
        fit_together(everyone, X, training.table["label"])
    notes = {"data": training.name, "training ECGs": len(training), "epochs": epochs}
    notes["CPU minutes"] = cost.seconds / 60

    def answers(signals, ecgs: pd.DataFrame, averaged: bool = False) -> Predictions:
        how = {"dropout": source == "dropout", "mixed_precision": True}
        draws = [
            network.draw(signals, n_draws=size.draws, **how) for network in everyone
        ]
        classes = everyone[0].classes_
        shape = (n_seeds, -1, len(ecgs), len(classes))
        logits = np.reshape([each.logits for each in draws], shape)
        if averaged and source in ("dropout", "weights"):
            mean = softmax(logits, axis=-1).mean(axis=1, keepdims=True)
            logits = np.log(mean.clip(1e-12))
        log_variances = None
        if aux and not averaged:
            variances = np.reshape([each.logit_variances for each in draws], shape)
            log_variances = np.log(variances.clip(1e-30, 1e30))
        return Predictions(classes, ecgs, logits, {}, log_variances, notes)

    def on(cohort, averaged: bool) -> Predictions:
        ecgs = describe_ecgs(cohort.table).join(cohort.table["withheld"])
        return answers(cohort.signals(INDEPENDENT_LEADS), ecgs, averaged)

    levels = pd.DataFrame({"noise": np.arange(9) / 20})  # mV
    noise = np.random.default_rng(seed).normal(size=our_ecg.signal.shape)
    noisy = np.array([our_ecg.signal + level * noise for level in levels["noise"]])
    return {
        "validation": on(validation, averaged=True),
        "test": on(test, averaged=False),
        "our ECG": answers(noisy, levels),
    }


# %% [markdown]
# This is the hand-over. `predictions` reads what `ask` gave in the reference run, or calls it if anything above has
# changed. Networks that will be compared are asked for together, so that they all read the same ECGs. From here on, the
# chapter needs no ECG.


# %% tags=["experiment"]
def request(source: str, aux=None, block=ResidualBlock, withhold=withhold) -> tuple:
    """The name of these networks' stored answers, and the call that makes them."""
    name = [task, "single" if source == "one" else source]
    name += [
        step.__name__ for step in (aux, block) if step not in (None, ResidualBlock)
    ]
    name += ["withheld"] if withhold else []
    name += [f"from {train_size}"] if train_size else []
    name += [f"{repeats} seeds"] if repeats else []
    name += ["paper"] if preset == "paper" else []
    return " ".join(name), [ask, source, aux, block, task, withhold, train_size, preset]


def predictions(requests: dict, slow=()) -> dict:
    slow = [requests[key][0] for key in slow]
    made = run.paired_predictions(dict(requests.values()), slow)
    return {key: made[name] for key, (name, _) in requests.items() if name in made}


# %% [markdown]
# ## From many answers to one uncertainty
#
# First the answers are pooled into one, by the mean of their probabilities. For ensembles, the authors' code averages the
# logits instead. We keep that as a control.
#
# Each function below is given `logits`, with one layer for each answer, a row for each ECG and a column for each class.


# %%
def mean_probability(logits: np.ndarray) -> np.ndarray:
    return softmax(logits, axis=-1).mean(axis=0)


def mean_logit(logits: np.ndarray) -> np.ndarray:
    return softmax(logits.mean(axis=0), axis=-1)


# %% [markdown]
# The uncertainty is always about the class that wins. The baseline takes one minus its probability. The *epistemic*
# methods take the variance of that probability over the answers:
#
# $$ u_\text{MCD, VI, ENS, SSE} = \operatorname{Var}(p) \tag{4} $$
#
# That is what the paper's text says. For ensembles, the authors' code takes the variance of the logit.


# %%
def one_minus_probability(logits, log_variances) -> np.ndarray:
    return 1 - mean_probability(logits)


def probability_variance(logits, log_variances) -> np.ndarray:
    return softmax(logits, axis=-1).var(axis=0, ddof=1)


def logit_variance(logits, log_variances) -> np.ndarray:
    return logits.var(axis=0, ddof=1)


# %% [markdown]
# AUX reads its doubt straight from the second output, as $e^s$. Where there are many answers, that is averaged and
# added to their variance. With dropout, the authors average $s$ before they take the power.


# %%
def learned_variance(logits, log_variances) -> np.ndarray:
    return np.exp(log_variances).mean(axis=0)


def learned_variance_with_dropout(logits, log_variances) -> np.ndarray:
    return np.exp(log_variances.mean(axis=0))


# %% [markdown]
# The last method is **BD**, for Bayesian decomposition ([Kwon et al. 2020](../book/bibliography.md#kwon2020)). It gets
# an aleatoric part with no second output, from how undecided each answer is:
#
# $$ u_\text{BD} = \operatorname{Var}(p) + \operatorname{Mean}\big(p\,(1 - p)\big) \tag{5} $$
#
# Multiply that out, and it equals $\bar p\,(1 - \bar p)$, where $\bar p$ is the mean probability. So wherever $\bar p$
# is above one half, this method *cannot* rank ECGs otherwise than that probability does.


# %%
def bayesian_decomposition(logits, log_variances) -> np.ndarray:
    p = softmax(logits, axis=-1)
    return p.var(axis=0) + (p * (1 - p)).mean(axis=0)


# %% [markdown]
# A method is now a source of answers, a loss, a way of pooling, and the uncertainties to add up. The first ten are the
# paper's. The three with brackets are controls. Add a line, and it appears in every table below.

# %%
from ecglib.models.deep import Draws


def method(source: str, pool, uncertainties: list, aux=None) -> Method:
    return Method(source, "none", aux or "logits", pool, uncertainties)


with_dropout = [probability_variance, learned_variance_with_dropout]
of_logits = [logit_variance, learned_variance]
with_aux = [probability_variance, learned_variance]
METHODS = {
    "softmax": method("one", mean_probability, [one_minus_probability]),
    "MCD": method("dropout", mean_probability, [probability_variance]),
    "VI": method("weights", mean_probability, [probability_variance]),
    "ENS": method("ensemble", mean_probability, [probability_variance]),
    "SSE": method("snapshots", mean_probability, [probability_variance]),
    "AUX": method("one", mean_probability, [learned_variance], noisy_logits),
    "MCD+AUX": method("dropout", mean_probability, with_dropout, noisy_logits),
    "VI+BD": method("weights", mean_probability, [bayesian_decomposition]),
    "ENS+AUX": method("ensemble", mean_probability, with_aux, noisy_logits),
    "SSE+AUX": method("snapshots", mean_probability, with_aux, noisy_logits),
    "ENS (logits)": method("ensemble", mean_logit, [logit_variance]),
    "ENS+AUX (logits)": method("ensemble", mean_logit, of_logits, noisy_logits),
    "AUX (Kendall)": method("one", mean_logit, [learned_variance], kendall_logits),
}


def judge(method: Method, said: Predictions) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each seed, the pooled probabilities, and the uncertainty of the winner."""
    results = []
    for repeat, logits in enumerate(said.logits):
        variances = (
            None if said.log_variances is None else np.exp(said.log_variances[repeat])
        )
        pooled = method.summarise([Draws(softmax(logits, axis=-1), variances, logits)])
        results.append((pooled.probabilities, pooled.uncertainty))
    return results


# %% [markdown]
# We now fetch the answers of every method's networks.

# %% tags=["experiment"]
chosen = dict(METHODS)
if run.variant:  # Kendall and Gal's loss needs networks of its own
    del chosen["AUX (Kendall)"]
if methods != "all":
    slow = replace(METHODS["ENS+AUX"], averaged=kendall_logits)
    known = METHODS | {"none": METHODS["softmax"], "ENS+AUX (Kendall)": slow}
    names = [require("methods", name.strip(), known) for name in methods.split(",")]
    chosen = {name: known[name] for name in ["softmax", *names] if name != "none"}


def request_for(each: Method, **changes) -> tuple:
    aux = each.averaged if callable(each.averaged) else None
    return request(each.source, aux, **changes)


def is_slow(each: Method) -> bool:
    is_costly = each.source in ("weights", "ensemble", "snapshots")
    return methods == "all" and (is_costly or each.averaged is kendall_logits)


requests = {name: request_for(each) for name, each in chosen.items()}
slow = [name for name, each in chosen.items() if is_slow(each)]
if withhold:  # each method then needs a control, which was taught every class
    for name, each in chosen.items():
        requests[name, "control"] = request_for(each, withhold=False)
    slow += [(name, "control") for name in slow]
answers_of = predictions(requests, slow)
chosen = {name: each for name, each in chosen.items() if name in answers_of}
has_exercises = not run.variant and "ENS" in chosen
test = answers_of["softmax"]["test"]
print(f"{len(test.ecgs):,} test ECGs, of the classes", ", ".join(test.classes))

# %% [markdown]
# Here is what the ensemble makes of our ECG. Each of its five networks answers for itself.

# %% tags=["experiment"]
ours = answers_of["ENS" if "ENS" in chosen else "softmax"]["our ECG"]
grid = pd.MultiIndex.from_product(
    [
        [f"network {number + 1}" for number in range(ours.logits.shape[1])],
        [f"{level:.2f} mV of noise" for level in ours.ecgs["noise"]],
        ours.classes,
    ],
    names=["member", "noise", "class"],
)
votes = softmax(ours.logits[0], axis=-1).ravel()
run.keep("example", pd.DataFrame({"probability": votes}, grid))

# %% tags=["display", "hide-input"]
run.chart(
    "example",
    lambda t: charts.dots(t, "probability", "class", by="member", slider="noise"),
    caption="""The five networks agree on the clean ECG. As noise hides the signal their answers spread out, and that
    spread is the ensemble's uncertainty.""",
    note="Drag the slider to add noise. The glossary spells out the classes.",
)

# %% [markdown]
# ## Does any method beat the softmax?
#
# A good uncertainty puts the bad answers last. To score that, the paper refers more and more ECGs, the least certain
# first, and draws the error that is left. An oracle who knew each error would draw the lowest curve possible. The area
# between the two curves is the [AUCO](../book/glossary.md#auco), for *area under the confidence-oracle* error. Lower is
# better. The error here is the [Brier score](../book/glossary.md#brier-score), which also counts a timid right answer.

# %% tags=["experiment"]
from ecglib.evaluation import (
    DIFFERENCE,
    FRACTION,
    across_seeds,
    metrics,
    named,
    over_seeds,
    weighted,
)

truth = metrics.class_indices(test.ecgs["label"], test.classes)
people = test.ecgs["patient"]
n_seeds = len(test.logits)
results = {name: judge(chosen[name], answers_of[name]["test"]) for name in chosen}

shares = np.arange(0, 100, 5)
curves = {}
for name in chosen:
    losses = [metrics.brier_scores(truth, p) for p, _ in results[name]]
    rankings = {"confidence": [u for _, u in results[name]], "oracle": losses}
    for curve, doubts in rankings.items():
        left = [
            metrics.risk_after_referral(loss, doubt, shares / 100)
            for loss, doubt in zip(losses, doubts, strict=True)
        ]
        curves[name, curve] = pd.Series(np.mean(left, axis=0), shares)
curves = pd.concat(curves, names=["method", "curve", "referred %"])
run.keep("oracle", curves.to_frame("Brier score of the rest"))

# %% tags=["display", "hide-input"]
run.chart(
    "oracle",
    lambda t: charts.lines(
        t, "referred %", "Brier score of the rest", "curve", slider="method"
    ),
    caption="""Referring by the softmax removes most of the error, though the oracle does so sooner. With the variance of the
    logits the curve stays nearly flat.""",
    note="The AUCO is the mean gap between the two curves. Drag the slider through the methods.",
)

# %% [markdown]
# We take each method's AUCO minus the softmax's, on the same ECGs and for the same seed.

# %% tags=["experiment"]
resamples = weighted.patient_weights(people, 300, seed)


def aucos(judged: list) -> np.ndarray:
    """A row for each seed: on the test patients, and then on each resample of them."""

    def of_seed(p: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
        losses = metrics.brier_scores(truth, p)
        return weighted.of_rows(
            lambda rows: metrics.auco(losses[rows], uncertainty[rows]), resamples
        )

    return np.array([of_seed(p, uncertainty) for p, uncertainty in judged])


def auco_gaps(by_method: dict) -> pd.DataFrame:
    rows = {
        name: across_seeds(own - auco["softmax"]) for name, own in by_method.items()
    }
    table = pd.DataFrame(rows).T.rename(columns={"value": "AUCO minus the softmax's"})
    return table.rename_axis("method")


auco = {name: aucos(judged) for name, judged in results.items()}
run.keep("gaps", auco_gaps(auco))

# %% tags=["display", "hide-input"]
run.chart(
    "gaps",
    lambda t: charts.dots(
        t, "AUCO minus the softmax's", "method", interval=("low", "high"), mark=0
    ),
    caption="No method lies clearly to the left of zero, where it would rank errors better than the softmax.",
    note="The 95% intervals cover both the seeds and the choice of patients.",
)

# %% tags=["display", "remove-input"]
run.say("""
    Of the paper's two recommended methods, VI+BD differs from the softmax by
    {gaps; VI+BD; AUCO minus the softmax's; .3f with interval}, as equation 5 foretold. ENS+AUX differs by
    {gaps; ENS+AUX; AUCO minus the softmax's; .3f with interval}.
""")

# %% [markdown]
# The paper also asks how good the answers are, by their [AUROC](../book/glossary.md#auroc), and whether 80% sure means
# 80% right, by the expected calibration error or [ECE](../book/glossary.md#ece).
#
# **Ours:** the focal loss makes a network timid. So we also divide the logits by one number, the *temperature*, which is
# fitted on the validation patients ([Guo et al. 2017](../book/bibliography.md#guo2017)).

# %% tags=["experiment"]
from ecglib.confidence import fit_temperature, with_temperature

REFERRED = {"0%": 0, "25%": 0.25, "50%": 0.5, "75%": 0.75}
rows = {}
for name, each in chosen.items():
    known = answers_of[name]["validation"]
    known_truth = metrics.class_indices(known.ecgs["label"], known.classes)
    is_taught = known_truth >= 0
    for repeat, (p, uncertainty) in enumerate(results[name]):
        known_p = each.pooled(known.logits[repeat])
        temperature = fit_temperature(known_p[is_taught], known_truth[is_taught])
        right = p.argmax(axis=1) == truth
        kept = metrics.risk_after_referral(right, uncertainty, list(REFERRED.values()))
        rows[name, repeat] = {
            "AUROC": metrics.pairwise_auroc(truth, p),
            "AUCO": metrics.auco(metrics.brier_scores(truth, p), uncertainty),
            "ECE": metrics.ece(right, p.max(axis=1)),
            "ECE with a temperature": metrics.ece(
                right, with_temperature(p, temperature).max(axis=1)
            ),
            **dict(zip(REFERRED, kept, strict=True)),
        }
scores = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean().rename_axis("method")
run.keep("scores", scores)

# %% tags=["display", "hide-input"]
is_small = task == "diagnosis" and (train_size or dataset == "cpsc2018")
their_setting = "small" if is_small else task
if withhold:
    their_setting += " with a class withheld"
paper = published("vranken_2021_tables_3_to_6", ["setting", "method"]).loc[
    their_setting
]
run.table(
    "scores",
    caption="The methods are about equally accurate, and a temperature makes each better calibrated.",
    note="“Scaled” is with the temperature. These are means over the seeds, beside the paper's Tables 3 and 4.",
    paper=paper,
    digits=3,
    show=lambda t: t.iloc[:10, :4].set_axis([*t.columns[:3], "ECE, scaled"], axis=1),
)

# %% [markdown]
# ## One word in the loss
#
# Does it matter whether AUX averages logits or probabilities? An uncertainty should fall as the network's confidence
# rises. We rank the ECGs by both, and see whether it does.

# %% tags=["experiment"]
curves = []
for name in [name for name in ("AUX", "AUX (Kendall)") if name in chosen] or [
    "softmax"
]:
    ranks = pd.concat(
        pd.DataFrame({"confidence": p.max(axis=1), "uncertainty": u}).rank(pct=True)
        for p, u in results[name]
    )
    tenths = 100 * ranks.groupby(np.ceil(10 * ranks["confidence"])).mean()
    curves.append(tenths.add_suffix(", percentile").assign(loss=name))
run.keep("losses", pd.concat(curves, ignore_index=True))

# %% tags=["display", "hide-input"]
run.chart(
    "losses",
    lambda t: charts.lines(t, *t.columns[-3:-1], by="loss"),
    caption="""With the authors' loss the uncertainty falls as the confidence rises, as it should. With Kendall and Gal's
    it rises, so the safest ECGs would be referred first.""",
    note="Each line is the mean over the seeds.",
)

# %% tags=["display", "remove-input"]
run.say("""
    AUX's AUCO is {scores; AUX; AUCO; .3f} with the authors' loss, and {scores; AUX (Kendall); AUCO; .3f} with Kendall
    and Gal's. With the second, referring three quarters of the ECGs even lowers the accuracy, from
    {scores; AUX (Kendall); 0%; .0%} to {scores; AUX (Kendall); 75%; .0%}.
""")

# %% [markdown]
# Here is a likely reason. When probabilities are averaged, noise is a useful way to soften a wide margin, so the
# variance can grow with the margin. When logits are averaged, noise is a pure cost, which the network cuts wherever it
# can. The lesson is general: **run the authors' code before you report that their method fails.**
#
# ## The variance of what?
#
# The paper's text takes the variance of an ensemble's probabilities, and its code that of the logits. That looks like
# another small difference. But adding one number to all the logits leaves the probabilities as they were. So two networks
# can differ widely in a logit, and still agree entirely.

# %% tags=["display", "remove-input"]
run.say("""
    On the same networks, the AUCO of ENS is {scores; ENS; AUCO; .3f} with the probabilities, and
    {scores; ENS (logits); AUCO; .3f} with the logits. Referring a quarter leaves {scores; ENS; 25%; .1%} right with the
    first, and {scores; ENS (logits); 25%; .1%} with the second. The paper's Table 5 shows a gain like that of the first. So we
    take its text for the method, and its code for a control.
""")

# %% [markdown]
# ## In the clinic
#
# The least certain ECGs go to a cardiologist, and the network keeps the rest. We follow VI+BD, which the paper
# recommends, and also ask whose ECGs are handed over.

# %% tags=["experiment"]
curves = pd.concat(
    metrics.referral_curves(p.argmax(axis=1) != truth, {name: uncertainty})
    for name in chosen
    for p, uncertainty in results[name]
)
run.keep("referral", curves.groupby(["measure", "referred %"], sort=False).mean())

followed = "VI+BD" if "VI+BD" in chosen else "softmax"


def points_gained(repeat: int, rows: np.ndarray) -> float:
    p, uncertainty = results[followed][repeat]
    right = (p.argmax(axis=1) == truth)[rows]
    after = metrics.risk_after_referral(right, uncertainty[rows], referred=0.25)
    return 100 * (after - right.mean())


gained = named("points", over_seeds(points_gained, n_seeds, people, within=(-100, 100)))
run.keep("referral_gain", pd.DataFrame(gained, pd.Index([followed], name="method")))

doubt = pd.Series(results[followed][0][1], test.ecgs.index)
kept = {
    share: (doubt.rank(pct=True) <= 1 - share / 100).groupby(test.ecgs["label"]).mean()
    for share in range(0, 91, 5)
}
kept = 100 * pd.DataFrame(kept).rename_axis(index="class", columns="referred %")
run.keep("per_class", kept.stack().to_frame("kept %"))

# %% tags=["display", "hide-input"]
SHOWN = ["softmax", "MCD", "ENS", "VI+BD", "ENS+AUX"]
run.chart(
    "referral",
    lambda t: charts.referral(t[t["measure"].isin(SHOWN)], "error %", by="measure"),
    caption="With each of these methods, errors fall steeply as ECGs are referred, as in the paper's figure 4.",
    note="Drag the slider to read the curves.",
)

# %% tags=["display", "remove-input"]
run.say("""
    Referring a quarter by VI+BD raises the share that are right from {scores; VI+BD; 0%; .1%} to
    {scores; VI+BD; 25%; .1%}. That is a gain of {referral_gain; VI+BD; points; .1f with interval} points. The paper's
    rose from 91% to 98%.
""")

# %% tags=["display", "hide-input"]
run.chart(
    "per_class",
    lambda t: charts.lines(t, "referred %", "kept %", by="class"),
    caption="""Referral falls unevenly, as in the paper's figure 5. VI+BD keeps normal ECGs and left bundle branch blocks
    (LBBB) longest. It hands over the subtle findings first: ST depression (STD), early atrial beats (PAC) and first-degree block (I-AVB).""",
)

# %% [markdown]
# ## A disease that it never saw
#
# The paper finds that a withheld disease gets a high uncertainty. But a hard disease would get one even if it had been
# trained on. So the claim needs a **control**: networks that did learn that disease.
#
# We score how well each uncertainty picks the disease out of the test ECGs, by its AUROC. Only the gain over the
# control shows that novelty was noticed. Set `withhold` to compute this table for your own methods.

# %% tags=["experiment"]
is_withheld = test.ecgs["withheld"].to_numpy()


def novelty(name: str) -> dict:
    never = [uncertainty for _, uncertainty in results[name]]
    control = judge(chosen[name], answers_of[name, "control"]["test"])
    taught = [uncertainty for _, uncertainty in control]

    def area(doubts: list, repeat: int, rows=slice(None)) -> float:
        return metrics.auroc(is_withheld[rows], doubts[repeat][rows])

    def gain(repeat: int, rows: np.ndarray) -> float:
        return area(never, repeat, rows) - area(taught, repeat, rows)

    return {
        "cases": is_withheld.sum(),
        "withheld": np.mean([area(never, repeat) for repeat in range(n_seeds)]),
        "trained on": np.mean([area(taught, repeat) for repeat in range(n_seeds)]),
        **named("gain", over_seeds(gain, n_seeds, people, within=DIFFERENCE)),
    }


if withhold:
    noticed = pd.DataFrame(map(novelty, chosen), pd.Index(chosen, name="method"))
    run.keep("withheld", noticed)

# %% tags=["display", "hide-input"]
run.table(
    "withheld",
    caption="""Some doubt about atrial fibrillation is there even when the networks were trained on it. Withholding
    it clearly adds more for the softmax, MCD, VI, ENS, VI+BD and ENS+AUX. The methods with AUX have wide intervals.""",
    note="The figures are AUROCs for picking out the withheld disease.",
    digits={"cases": 0, "": 2},
    variant=None if withhold else "withhold=True",
)

# %% tags=["display", "remove-input"]
run.say("""
    For atrial fibrillation, withholding raises VI+BD's AUROC by
    {@vranken_uncertainty withhold=True; withheld; VI+BD; gain; .2f with interval}. But the plain softmax gains
    {@vranken_uncertainty withhold=True; withheld; softmax; gain; .2f with interval}, so no special method is needed for
    that. ENS+AUX has {@vranken_uncertainty withhold=True; withheld; ENS+AUX; gain; .2f with interval}.

    With 1,000 training ECGs, VI+BD shows no gain:
    {@vranken_uncertainty withhold=True train_size=1000; withheld; VI+BD; gain; .2f with interval}. So a low uncertainty does
    not show that the network knows the disease. Our test of triage is inconclusive, because fold 10 has only
    {@vranken_uncertainty task=triage withhold=True; withheld; VI+BD; cases; .0f} acute arrhythmias.
    [A later chapter](untaught_disease.ipynb) withholds ten diagnoses, with more cases of each.
""")

# %% [markdown]
# ## Unsure where people are unsure?
#
# The paper's last claim is that the network doubts the ECGs on which cardiologists disagree. PTB-XL has only one
# reading of each ECG. But [Ribeiro et al. (2020)](../book/bibliography.md#ribeiro2020) published their own network's
# predictions, from ten seeds, on 827 ECGs that two cardiologists read apart. `ecglib fetch code-test` brings those.
#
# Their network answers six yes-or-no questions, so we add up each uncertainty over the six. There are two traps.
#
# - The network does not decide at a probability of a half, but at thresholds from 0.05 to 0.39. It is least sure there,
#   so we centre its logits on those. The authors may have tuned them on these very ECGs. So we also try one common
#   threshold.
# - Most ECGs have no finding, and on those both the readers and the network are sure. So as a **control** we also score
#   the ECGs with a finding apart, going by the third cardiologist who settled the disputes.

# %% tags=["experiment"]
from scipy.special import logit

from ecglib.datasets import is_available, load_code_test
from ecglib.evaluation import estimates


def disputes() -> pd.DataFrame:
    code = load_code_test()
    first, second = code.readings["cardiologist 1"], code.readings["cardiologist 2"]
    disputed = (first != second).any(axis=1).to_numpy()
    has_a_finding = code.readings["gold standard"].any(axis=1).to_numpy()
    groups = {
        "all ECGs": np.ones(len(disputed), bool),
        "with no finding": ~has_a_finding,
        "with a finding": has_a_finding,
        "a reader saw a finding": (first | second).any(axis=1).to_numpy(),
    }

    def centred_on(thresholds) -> np.ndarray:
        """Logits of no and yes for each question, which are equal at its threshold."""
        yes = logit(code.seeds.clip(1e-9, 1 - 1e-9)) - logit(thresholds)
        return np.stack([np.zeros_like(yes), yes], axis=-1)

    def plain(logits: np.ndarray) -> np.ndarray:
        return one_minus_probability(logits[[code.published]], None).min(axis=-1)

    logits = centred_on(published("ribeiro_2020_thresholds")["threshold"].to_numpy())
    doubts = {
        "softmax": plain(logits),
        "softmax, from 0.15": plain(centred_on(0.15)),
        "softmax, from a half": plain(centred_on(0.5)),
        "ENS": probability_variance(logits, None)[..., 1],
        "ENS+BD": bayesian_decomposition(logits, None)[..., 1],
    }
    rows = {}
    for group, inside in groups.items():
        for name, each_question in doubts.items():
            pair = disputed[inside], each_question.sum(axis=1)[inside]

            def area(rows: np.ndarray, pair=pair) -> float:
                return metrics.auroc(pair[0][rows], pair[1][rows])

            found = estimates({name: area}, np.flatnonzero(inside)).loc[name]
            counts = {"ECGs": inside.sum(), "disputed": disputed[inside].sum()}
            rows[group, name] = counts | named("AUROC", found)
    return pd.DataFrame(rows).T.rename_axis(["ECGs scored", "method"])


if not run.variant and (record or is_available("code-test")):
    run.keep("disputes", disputes())

# %% tags=["display", "hide-input"]
run.table(
    "disputes",
    caption="""Over all the ECGs, the network is less sure where two cardiologists disagreed. That is weaker among the ECGs with a
    finding. It vanishes there if the doubt is measured from a half, where this network does not decide.""",
    note="The AUROC is the chance that a disputed ECG gets more doubt than an agreed one. ENS has ten networks here.",
    digits={"AUROC": 2, "": 0},
    show=lambda t: t.loc[["all ECGs", "with a finding"]],
    variant="" if run.variant else None,
)

# %% tags=["display", "remove-input"]
run.say("""
    So the claim holds, on another network and other readers. Its plain output picks out the disputed ECGs with
    an AUROC of {@vranken_uncertainty; disputes; all ECGs; softmax; AUROC; .2f with interval}. Among those with no
    finding that is {@vranken_uncertainty; disputes; with no finding; softmax; AUROC; .2f with interval}: the network
    sees what misled one reader. Among those with a finding it is
    {@vranken_uncertainty; disputes; with a finding; softmax; AUROC; .2f with interval}. With one common threshold, which
    nobody tuned, that is {@vranken_uncertainty; disputes; with a finding; softmax, from 0.15; AUROC; .2f with interval}.

    If you have two readings of PTB-XL's or CPSC2018's test ECGs, give them as the parameter `readers`.
""")

# %% tags=["experiment", "hide-input"]
from scipy.stats import mannwhitneyu
from sklearn.metrics import cohen_kappa_score

from ecglib.datasets import read_readers


def by_dispute(doubts: pd.Series, is_disputed: pd.Series) -> dict[str, float]:
    """The paper's figure 6, with a two-sided Mann-Whitney test."""
    groups = {"clear": doubts[~is_disputed], "doubt": doubts[is_disputed]}
    row = {}
    for group, values in groups.items():
        low, median, high = values.quantile([0.25, 0.5, 0.75])
        row[f"n {group}"] = len(values)
        row[f"median {group}"] = median
        row[f"IQR {group}"] = high - low
    has_both = all(map(len, groups.values()))
    return row | {"p": mannwhitneyu(*groups.values()).pvalue if has_both else np.nan}


if readers:
    first, second = (each for _, each in read_readers(readers, test.ecgs.index).items())
    kappa = cohen_kappa_score(first, second)
    print(f"The readers agree on {np.mean(first == second):.1%}. Kappa is {kappa:.3f}.")
    subsets = {"all": first.index} | first.groupby(test.ecgs["label"]).groups
    by_doubt = {
        name: by_dispute(doubt[records], (first != second)[records])
        for name, records in subsets.items()
    }
    by_doubt = pd.DataFrame(by_doubt).T.rename_axis("class")
    run.keep("doubt", by_doubt)
    print(by_doubt.round(3))

# %% [markdown]
# ## In every setting
#
# We recorded six settings: diagnosis, diagnosis from 1,000 training ECGs, and triage, each with and without a withheld
# disease. A difference from the softmax counts if its interval leaves out zero.

# %% tags=["display", "hide-input"]
SETTINGS = [
    *("", "train_size=1000", "task=triage"),
    *("withhold=True", "withhold=True train_size=1000", "task=triage withhold=True"),
]
recorded = run.across_variants("gaps")
all_gaps = pd.concat([recorded[name] for name in SETTINGS if name in recorded])
verdicts = pd.DataFrame({"better": all_gaps["high"] < 0, "worse": all_gaps["low"] > 0})
verdicts.insert(1, "cannot tell", ~verdicts.any(axis=1))
charts.table(
    verdicts.groupby("method", sort=False).sum()[1:10],
    caption="""No method ranks errors better than the softmax in any setting. The figures count settings, in the reference
    runs.""",
)

# %% tags=["display", "remove-input"]
run.say("""
    The paper's gains over the softmax are on its small data set. There MCD took the AUCO from 0.21 to 0.15, which is
    a gain of 29%. With 1,000 training ECGs, our softmax has
    {@vranken_uncertainty train_size=1000; scores; softmax; AUCO; .3f}, and MCD differs from it by
    {@vranken_uncertainty train_size=1000; gaps; MCD; AUCO minus the softmax's; .3f with interval}. That interval leaves
    out a gain of that share. The interval of ENS is too wide to show one or to rule it out, at
    {@vranken_uncertainty train_size=1000; gaps; ENS; AUCO minus the softmax's; .3f with interval}.

    Triage is the hardest task. Referring a quarter by the softmax raises the share that are right from
    {@vranken_uncertainty task=triage; scores; softmax; 0%; .0%} to only
    {@vranken_uncertainty task=triage; scores; softmax; 25%; .0%}. Its calibration has
    [a chapter of its own](calibration.ipynb).
""")

# %% [markdown]
# ## The authors' own network

# %% tags=["experiment", "remove-input"]
seen = test.notes["epochs"] * test.notes["training ECGs"]
effort = {
    "ECGs seen": seen,
    "share of the paper's": seen / published("vranken_2021_training").loc[task].prod(),
    "CPU minutes": test.notes["CPU minutes"] / n_seeds,
}
run.keep("effort", pd.DataFrame(effort, pd.Index(["all"], name="methods")))

# %% tags=["display", "remove-input"]
run.say("""
    We also trained the preset `paper` once, with the authors' schedule of 20 epochs. That took
    {@vranken_uncertainty preset=paper methods=none; effort; all; CPU minutes; .0f} CPU minutes. Our training set is
    far smaller than theirs, so the network saw
    {@vranken_uncertainty preset=paper methods=none; effort; all; share of the paper's; .0%} as many ECGs as theirs
    did. Its AUROC is {@vranken_uncertainty preset=paper methods=none; scores; softmax; AUROC; .3f}, against
    {@vranken_uncertainty; softmax_auc; .3f} for `compact`. With one seed and so little data, that says nothing against
    their network.

    Referral works here too. Handing over a quarter by the softmax raises the share that are right from
    {@vranken_uncertainty preset=paper methods=none; scores; softmax; 0%; .0%} to
    {@vranken_uncertainty preset=paper methods=none; scores; softmax; 25%; .0%}.
""")

# %% [markdown]
# ## What replicates, and what we changed
#
# Referring uncertain ECGs raises the accuracy, and doubt follows the cardiologists' disputes. That the methods
# rank errors *better than the softmax* does not replicate. The paper's own Table 3 already has the softmax first or
# equal first on its two large data sets, when no class is withheld. All of this is about a small network on public
# data. [The claims](../book/claims.md#vranken-2021) are set out one by one.
#
# | Departure | Why |
# |---|---|
# | PTB-XL at 100 Hz, with our own label tables | The Utrecht data is private. For `paper` we interpolate to 500 Hz. |
# | `compact` has four blocks whose branches share an activation, a first stride of 5, dropout 0.1, and pooled heads | It has to train 39 times for each setting. |
# | `compact` trains for 5 to 8 epochs, in batches of 64, at a peak rate of 0.008 | The paper's 20 epochs at a rate of 0.0005 would take four times as long. |
# | `compact` uses a cosine schedule, random crops and gains, and draws rare classes more often, with the loss corrected | Without these, a short training hardly learns the rare classes. |
# | VI's pull towards its prior is weighted by 0.01 | The network has far more weights than there are ECGs. |
# | Snapshots use Adam and a quarter more epochs | The authors use plain gradient descent. Each of five short cycles has to converge. |
# | ENS and SSE pool the probabilities | The paper's text and Table 5 do. Its code pools the logits, which is our control. |
# | The gradient flows through the focal weight | It does so in the loss that the paper cites. The authors' code detaches that weight, so their loss pushes less hard on the doubtful ECGs. |
# | No run on CPSC2018 is recorded | We had only 50 of its records. In its place, 1,000 ECGs of PTB-XL play the small data set. The parameter `dataset` runs it. |
# | The test set is PTB-XL's fold 10, with one reading of each ECG | The paper's test set for triage was read by a panel. For disputes we borrow another network and other readers. |
# | The baseline is ranked by its highest probability | The paper does not say what it used. |
#
# ## Exercises
#
# 1. The variance of a logit is spoilt by a shift that all classes share. Subtract each answer's mean logit first. Does
#    that mend the form in the authors' code?


# %% tags=["solution", "hide-cell"]
def centred_variance(logits, log_variances):
    return (logits - logits.mean(axis=-1, keepdims=True)).var(axis=0, ddof=1)


if has_exercises:
    centred = replace(METHODS["ENS (logits)"], uncertainties=[centred_variance])
    tried = {
        "ENS (logits)": judge(METHODS["ENS (logits)"], answers_of["ENS"]["test"]),
        "ENS (logits), centred": judge(centred, answers_of["ENS"]["test"]),
    }
    run.keep("exercise_1", auco_gaps({k: aucos(own) for k, own in tried.items()}))
run.table(
    "exercise_1",
    caption="It does not. A sure answer has a large logit, and large logits also vary more.",
    digits=3,
    variant=None if has_exercises else "",
)

# %% [markdown]
# 2. Every uncertainty above looks at the winning class alone. The *entropy* $-\sum_k \bar p_k \log \bar p_k$ looks at
#    them all. Does it rank the ensemble's errors better?


# %% tags=["solution", "hide-cell"]
def entropy(logits, log_variances):
    p = mean_probability(logits)
    total = -(p * np.log(p.clip(1e-12))).sum(axis=1, keepdims=True)
    return np.broadcast_to(total, p.shape)  # the same, whichever class wins


if has_exercises:
    tried = {
        name: judge(
            method("ensemble", mean_probability, [uncertainty]),
            answers_of["ENS"]["test"],
        )
        for name, uncertainty in [
            ("ENS, highest probability", one_minus_probability),
            ("ENS, entropy", entropy),
        ]
    }
    run.keep("exercise_2", auco_gaps({k: aucos(own) for k, own in tried.items()}))
run.table(
    "exercise_2",
    caption="No. The ensemble's highest probability does at least as well.",
    digits=3,
    variant=None if has_exercises else "",
)

# %% [markdown]
# 3. Take the gaps out of the far branch, so that both branches are near. What does the network lose? This one changes
#    the training, so your own version will train.


# %% tags=["solution", "hide-cell"]
class NearSighted(ResidualBlock):
    def __init__(self, layers, n_in, n_out, stride, dilation):
        super().__init__(layers, n_in, n_out, stride, dilation=1)


def macro_area(said: Predictions) -> dict:
    own = judge(METHODS["softmax"], said)
    labelled = metrics.class_indices(said.ecgs["label"], said.classes)

    def area(repeat: int, rows: np.ndarray) -> float:
        return metrics.pairwise_auroc(labelled[rows], own[repeat][0][rows])

    estimate = over_seeds(area, len(own), said.ecgs["patient"], 50, within=FRACTION)
    return named("AUROC", estimate)


if has_exercises:
    blocks = {"dilated": ResidualBlock, "not dilated": NearSighted}
    tried = predictions({k: request("one", block=b) for k, b in blocks.items()})
    areas = [macro_area(parts["test"]) for parts in tried.values()]
    run.keep("exercise_3", pd.DataFrame(areas, pd.Index(tried, name="branch")))
run.table(
    "exercise_3",
    caption="Nothing that we can measure. After its strides, even a near branch of this small network spans a beat.",
    digits=3,
    variant=None if has_exercises else "",
)

# %% tags=["experiment", "remove-input"]
import re
from itertools import permutations

run.uses(
    test.notes["data"],
    train=test.notes["training ECGs"],
    validation=len(answers_of["softmax"]["validation"].ecgs),
    test=len(test.ecgs),
)


def pairwise_areas(p: np.ndarray) -> np.ndarray:
    areas = []
    for first, second in permutations(np.unique(truth[truth >= 0]), 2):
        pair = np.isin(truth, [first, second])
        areas.append(
            weighted.auroc(truth[pair] == first, p[pair, first], resamples[pair])
        )
    return pd.DataFrame(areas).mean().to_numpy()


areas = [pairwise_areas(p) for p, _ in results["softmax"]]
run.score("softmax_auc", areas, "higher", "AUROC of the plain network")
for name in chosen:
    key = "_".join(re.findall(r"\w+", name.lower()))
    run.score(f"{key}_auco", auco[name], "lower", f"AUCO of {name}")
errors = [
    weighted.ece(p.argmax(axis=1) == truth, p.max(axis=1), resamples)
    for p, _ in results[followed]
]
run.score("picked_ece", errors, "lower", f"ECE of {followed}")
run.finish(
    largest_auc_gap=(scores["AUROC"] - scores.loc["softmax", "AUROC"]).abs().max(),
    picked_ece_with_temperature=scores.loc[followed, "ECE with a temperature"],
    picked_accuracy_after_referring_a_quarter=scores.loc[followed, "25%"],
)

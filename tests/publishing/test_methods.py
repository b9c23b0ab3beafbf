"""The steps that the paper chapters write out give what the library's own give."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import softmax
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression

from ecglib import detect_beats
from ecglib.confidence import safe_threshold, sampling, statement_bounds
from ecglib.confidence.beats import pool_beats
from ecglib.confidence.clusters import ClusterErrorEstimate
from ecglib.datasets.example import holter_example, resting_example
from ecglib.datasets.simulate import simulate_ecg
from ecglib.features import hermite, samples
from ecglib.features.measurements import measure
from ecglib.models import langevin, lda
from ecglib.models.deep import network, training
from ecglib.models.deep.classifier import Draws
from ecglib.models.tsk import TSKClassifier
from ecglib.signal.averaging import dominant_beat
from ecglib.trained.files import shipped_model_of_normal

X, Y = make_classification(240, 6, n_informative=4, n_redundant=0, n_classes=3, random_state=0)
RECORDS = np.unique(np.column_stack([Y, np.arange(240) % 20]), axis=0, return_inverse=True)[1]
assert_close = partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-6)


def steps_of(namespace, names):
    return {name: namespace[name] for name in names.split()}


@pytest.fixture(scope="module")
def linh(written_in):
    return written_in("linh_hermite_tsk", "clustering")


@pytest.fixture(scope="module")
def de_chazal(written_in):
    return written_in("de_chazal_lda", "qrs_times", "t_wave_times", "times")


@pytest.fixture(scope="module")
def holst(written_in):
    return written_in("holst_error_estimate")


def test_linhs_features(linh):
    ecg = holter_example()
    lead, beats = ecg.lead("MLII"), detect_beats(ecg)
    assert_close(linh["describe"](lead, beats), hermite.beat_features(lead, beats))


@pytest.mark.parametrize("fuzziness", [1.02, 2.0])
def test_linhs_network(linh, fuzziness):
    written = linh["tsk"](n_rules=4, fuzziness=fuzziness)[-1]
    assert None not in written.get_params().values()  # so every step is the chapter's
    default = TSKClassifier(4, fuzziness).fit(X, Y)
    assert_close(written.fit(X, Y).outputs(X), default.outputs(X))
    assert_close(written.uncertainty(X), default.uncertainty(X))


def test_de_chazals_features(de_chazal):
    ecg = resting_example()
    assert_close(de_chazal["describe"](ecg), samples.beat_samples(ecg))


def test_de_chazals_classifier(de_chazal):
    steps = steps_of(
        de_chazal, "pooled_covariance shrink discriminant combine_beats choose_shrinkage"
    )
    default = lda.RegularisedLDA(lda.SHRINKAGES, 4).fit(X, Y, RECORDS)
    for own in (steps, {"shrink": lda.shrink}):  # the second runs the library's plain steps
        written = lda.RegularisedLDA(lda.SHRINKAGES, 4, **own).fit(X, Y, RECORDS)
        assert written.shrinkage_ == default.shrinkage_
        assert_close(written.accuracies_, default.accuracies_)
        assert_close(written.predict_proba(X), default.predict_proba(X))
    votes = default.predict_proba(X)
    for ours, theirs in zip(
        pool_beats(votes, RECORDS, steps["combine_beats"]), pool_beats(votes, RECORDS), strict=True
    ):
        assert_close(ours, theirs)


def test_holsts_measurements(holst):
    average = dominant_beat(resting_example())
    leads = average.ecg.leads
    assert_close(measure(average, leads, holst["measure_lead"]), measure(average, leads))


def test_holsts_network(holst):
    default = langevin.LangevinMLP(max_epochs=15).fit(X, Y)
    for own in (
        steps_of(holst, "forward gradients langevin_step"),
        {"gradients": langevin.gradients},
    ):
        written = langevin.LangevinMLP(max_epochs=15, **own).fit(X, Y)
        assert_close(written.predict_proba(X), default.predict_proba(X))


def test_holsts_estimate(holst):
    classifier = LogisticRegression().fit(X[:100], Y[:100])
    written, default = holst["estimator"](classifier), ClusterErrorEstimate(classifier)
    for estimate in (written, default):
        estimate.fit(X[:100], X[100:], Y[100:])
    assert len(written.limits_) > 1
    assert_close(written.uncertainty(30 * X), default.uncertainty(30 * X))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            TSKClassifier(3, memberships=lambda d, m: d[:, :2]),
            r"memberships gave the shape \(240, 2\)",
        ),
        (TSKClassifier(3, memberships=lambda d, m: d * np.nan), "memberships gave NaN"),
        (langevin.LangevinMLP(forward=langevin.forward), "needs the gradients"),
    ],
)
def test_a_faulty_step_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


@pytest.fixture(scope="module")
def vranken(written_in):
    constants = ["with_dropout", "of_logits", "with_aux", "METHODS"]
    return written_in("vranken_uncertainty", *constants, softmax=softmax, Predictions=None)


def test_vrankens_block_and_losses(vranken):
    blocks = []
    for kind in (vranken["ResidualBlock"], network.Block):
        torch.manual_seed(0)
        blocks.append(kind(network.Layers(plain=True, dropout=0.1), 8, 16, 2, 3).eval())
    signal = torch.randn(2, 8, 100)
    torch.testing.assert_close(blocks[0](signal), blocks[1](signal))

    log_p, truth = torch.randn(9, 3).log_softmax(1), torch.arange(9) % 3
    losses = [loss(log_p, truth, 1) for loss in (vranken["focal_loss"], training.focal_loss)]
    torch.testing.assert_close(*losses)

    # These are random, so their means and spreads are compared.
    outputs = torch.tensor([1.0, -1.0, 1.5, 0.5]).repeat(5000, 1)
    for name, averaged in [("noisy_logits", "logits"), ("kendall_logits", "probabilities")]:
        written = vranken[name](*outputs.chunk(2, 1)).log_softmax(1)
        default = training.log_probabilities(outputs, True, averaged=averaged)
        for moment in (torch.mean, torch.std):
            torch.testing.assert_close(moment(written, 0), moment(default, 0), rtol=0.06, atol=0)


def test_vrankens_uncertainties(vranken):
    Method = sampling.Method
    library = {
        "softmax": Method("one", "softmax"),
        "MCD": Method("dropout"),
        "VI": Method("weights"),
        "ENS": Method("ensemble"),
        "SSE": Method("snapshots"),
        "AUX": Method("one", "learned"),
        "MCD+AUX": Method("dropout", "learned"),
        "VI+BD": Method("weights", "decomposed"),
        "ENS+AUX": Method("ensemble", "learned"),
        "SSE+AUX": Method("snapshots", "learned"),
        "ENS (logits)": Method("ensemble", pooled="logits"),
        "ENS+AUX (logits)": Method("ensemble", "learned", pooled="logits"),
        "AUX (Kendall)": Method("one", "learned", averaged="probabilities"),
    }
    for name, method in vranken["METHODS"].items():
        n_answers = 1 if method.source == "one" else 5
        logits, log_variances = np.random.default_rng(0).normal(size=(2, 1, n_answers, 30, 4))
        said = SimpleNamespace(logits=logits, log_variances=log_variances)
        ((p, uncertainty),) = vranken["judge"](method, said)
        draws = Draws(softmax(logits[0], axis=-1), np.exp(log_variances[0]), logits[0])
        default = library[name].summarise([draws])
        assert_close(p, default.probabilities, err_msg=name)
        assert_close(uncertainty, default.uncertainty, err_msg=name)


def test_the_ten_methods_share_thirteen_networks(vranken):
    methods = [each for name, each in vranken["METHODS"].items() if "(" not in name]
    networks = {repr(network) for each in methods for network in each.networks(epochs=8)}
    assert (len(methods), len(networks)) == (10, 13)


def test_the_rank_test_of_disputed_ecgs_on_paper(written_in):
    cells = written_in(
        "vranken_uncertainty", tags=[[], ["experiment", "hide-input"]], Predictions=None
    )
    row = cells["by_dispute"](pd.Series([1, 2, 3, 7, 8, 9]), pd.Series([False] * 3 + [True] * 3))
    # The most extreme of the 20 ways to choose three from six, in either direction.
    assert list(row.values()) == pytest.approx([3, 2, 1, 3, 8, 1, 2 / 20])


def test_the_two_cut_offs(written_in):
    steps = written_in("several_labels", safe_threshold=safe_threshold)
    p = np.random.default_rng(0).beta(0.3, 0.5, 2000)
    is_case = np.random.default_rng(1).random(2000) < p
    written = steps["absent_below"](p[is_case], 0.01), steps["present_above"](p, is_case, 0.9)
    assert written == statement_bounds(p, is_case, missed=0.01, precision=0.9)


def test_the_chapters_model_of_normal_is_the_one_that_ships(written_in):
    chapter = written_in("untaught_disease", "SAMPLES", "BUMPS", "WAVES")
    model = shipped_model_of_normal()
    ecgs = [resting_example(), simulate_ecg("NNNANNVNNNNN").ecg]
    cycles = list(map(chapter["cycles_of"], ecgs))
    cloud = chapter["Cloud"](model.mean, model.precision)
    theirs = chapter["checks"](cloud, model.usual_gains, cycles) / pd.Series(model.limits)
    ours = pd.DataFrame({o.check: o.score for o in model.oddities(each)} for each in cycles)
    np.testing.assert_allclose(theirs[ours.columns], ours, rtol=0.01, atol=0.01)
